import { expect, test } from "bun:test";
import { simulate } from "./simulation.ts";

const FIRST = Number(process.env.SEED ?? 1);
const SEEDS = Number(process.env.SEEDS ?? (process.env.SEED ? 1 : 10));

test(
  `${SEEDS} seeds from ${FIRST} lose nothing and double nothing`,
  async () => {
    const totals = {};
    const failures = [];
    for (let seed = FIRST; seed < FIRST + SEEDS; seed++) {
      try {
        const { counts } = await simulate(seed);
        for (const [kind, count] of Object.entries(counts)) totals[kind] = (totals[kind] ?? 0) + count;
      } catch (error) {
        console.error(error.message);
        failures.push(seed);
      }
    }
    if (process.env.SEEDS) console.log(totals);
    expect(failures).toEqual([]);
    expect(totals["verified recoveries"]).toBeGreaterThanOrEqual(SEEDS);
  },
  60_000 * SEEDS,
);

test("a seed takes the same course every time", async () => {
  // A process's first run waits for code to load, which is no part of the simulation.
  await simulate(FIRST);
  expect((await simulate(FIRST)).trace).toEqual((await simulate(FIRST)).trace);
});

test.each(["file", "folder", "commit"])("with the sync of a %s taken out, a seed fails", async (skipsSync) => {
  const fails = (seed, options) =>
    simulate(seed, options).then(
      () => false,
      () => true,
    );
  let seed = 1;
  while (!(await fails(seed, { skipsSync }))) expect(++seed).toBeLessThan(50);
  // With the sync it passes, so that was the cause.
  expect(await fails(seed)).toBe(false);
});
