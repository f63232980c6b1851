/**
 * A random query gives the same rows in any number of shards, and across changes of that number, restarts and evictions.
 *
 *   SEED=1 ROUNDS=99 QUERIES=12 bun test test/property/shards     many short rounds, as the small budget slows a long one
 *   SEED=7 QUERY=13 bun test test/property/shards                 replays one failure
 */
import { expect, test } from "bun:test";
import { withSideWorker } from "../support/side-worker.ts";
import { playRound } from "./round.ts";

const { SEED = "1", ROUNDS = "1", QUERIES = "6", QUERY } = process.env;
const ROUND_TIMEOUT_MS = 30 * 60_000;
/** Each shard of each table starts a thread, so those rounds are shorter. */
const SHARE_ON_THREADS = 1 / 3;

/** The small budget evicts nearly every key. In process, a side worker runs the fragments of the scans. */
const ORDERS = [
  { shards: [1, 5, 2, 1], onBinary: false, memory: "4gb" },
  { shards: [2, 5, 5, 1], onBinary: false, memory: "1kb" },
  { shards: [2, 5, 1], onBinary: true, memory: "1kb" },
];
const rounds = Array.from({ length: Number(ROUNDS) }, (_, round) =>
  ORDERS.map((order, at) => ({ seed: 100 + (Number(SEED) + round) * ORDERS.length + at, ...order })),
).flat();

test.each(rounds)(
  "the rows are the same at $shards shards for seed $seed, in $memory, on real threads $onBinary",
  async ({ seed, ...options }) => {
    const { onBinary } = options;
    if (!onBinary) withSideWorker();
    const count = Math.ceil(Number(QUERIES) * (onBinary ? SHARE_ON_THREADS : 1));
    const numbers = QUERY ? QUERY.split(",").map(Number) : [...Array(count).keys()];
    const { failures, ...counts } = await playRound(seed, numbers, options);
    if (process.env.ROUNDS) console.log(JSON.stringify({ seed, ...counts, failed: failures.length }));
    for (const failure of failures) console.error(`${failure}\n`);
    expect(failures.length).toBe(0);
    if (!QUERY) expect(counts.sharded).toBeGreaterThan(0);
  },
  ROUND_TIMEOUT_MS,
);
