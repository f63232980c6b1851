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
  expect((await simulate(FIRST)).trace).toEqual((await simulate(FIRST)).trace);
});

test.each([
  ["file", /is damaged|The sink has/],
  ["folder", /it is missing|The sink has|does not exist/],
  ["commit", /and not one of|does not exist/],
])("with the sync of a %s taken out, it fails", async (skipsSync, loss) => {
  const untilFailure = async () => {
    for (let seed = 1; seed <= 30; seed++) await simulate(seed, { skipsSync });
  };
  const failure = await untilFailure().catch((error) => error);
  expect(failure?.cause.message).toMatch(loss);
});
