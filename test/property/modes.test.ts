/**
 * After each commit, a random query's CONTINUOUS table, its FULL table, the SELECT itself and DuckDB all agree.
 *
 *   SEED=1 ROUNDS=250 QUERIES=80 bun test test/property/modes     20,000 queries
 *   SEED=7 QUERY=13 bun test test/property/modes                  replays one failure
 *
 * COMMITS, by default 3, says how many each query goes through. The engine restarts between two of them.
 * With BINARY=1 they go over HTTP to the built executable.
 */

import { expect, test } from "bun:test";
import { withSideWorker } from "../support/side-worker.ts";
import { randomJoinQuery } from "./joins.ts";
import { playRound } from "./round.ts";

const { SEED = "1", ROUNDS = "1", QUERIES = "24", QUERY } = process.env;
const ROUND_TIMEOUT_MS = 30 * 60_000;

const seeds = Array.from({ length: Number(ROUNDS) }, (_, round) => Number(SEED) + round);
const numbers = QUERY ? QUERY.split(",").map(Number) : [...Array(Number(QUERIES)).keys()];

test.each(seeds)(
  "every mode gives the same rows for seed %d",
  async (seed) => {
    withSideWorker();
    const { failures, ...counts } = await playRound(seed, numbers);
    if (process.env.ROUNDS) console.log(JSON.stringify({ seed, ...counts, failed: failures.length }));
    for (const failure of failures) console.error(`${failure}\n`);
    expect(failures.length).toBe(0);
    if (!QUERY) expect(counts.comparedWithDuckDb).toBeGreaterThan(counts.queries / 2);
  },
  ROUND_TIMEOUT_MS,
);

test.each(seeds)(
  "joins that are chosen by cost give the same rows for seed %d",
  async (seed) => {
    const chosen = QUERY ? numbers : numbers.slice(0, numbers.length / 2);
    const { failures, ...counts } = await playRound(seed, chosen, { generate: randomJoinQuery });
    if (process.env.ROUNDS) console.log(JSON.stringify({ seed, ...counts, failed: failures.length }));
    for (const failure of failures) console.error(`${failure}\n`);
    expect(failures.length).toBe(0);
    if (!QUERY) expect(counts.rewritten).toBeGreaterThan(counts.queries / 4);
  },
  ROUND_TIMEOUT_MS,
);
