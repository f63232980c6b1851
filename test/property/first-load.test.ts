/** The same rows, cut into files, partitions and batches in any way, give the same first load, and none of them is late. */

import { expect, test } from "bun:test";
import { batchOf } from "../../core/batch/values.ts";
import { Dataflow } from "../../core/dataflow/dataflow.ts";
import { lower } from "../../core/physical/lower.ts";
import { nanosFromMs } from "../../core/types/calendar.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";
import { continuous } from "../core/plan/rewrite/planned.ts";
import { TestEngine } from "../support/engine.ts";
import { Contents } from "../support/operator.ts";
import { seeded } from "../support/random.ts";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const seeds = (count) => Array.from({ length: Number(process.env.ROUNDS ?? count) }, (_, round) => FIRST_SEED + round);

const START_MS = Date.UTC(2024, 0);
const HOUR_MS = 3_600_000;
const MAX_PARTITIONS = 4;
const windowed = (kind, lengths) => `${kind}(TABLE bids, DESCRIPTOR(ts), ${lengths})`;
const QUERIES = [
  `SELECT k, window_end, COUNT(*) FROM ${windowed("TUMBLE", "INTERVAL '1' HOUR")} GROUP BY k, window_start, window_end`,
  `SELECT k, ts FROM ${windowed("HOP", "INTERVAL '1' HOUR, INTERVAL '2' HOUR")}
   QUALIFY RANK() OVER (PARTITION BY window_start, window_end ORDER BY ts) = 1`,
  "SELECT k, COUNT(*), MIN(ts) FROM bids GROUP BY k, SESSION(ts, INTERVAL '1' MINUTE)",
  `SELECT a.k, a.ts, b.ts FROM bids a LEFT JOIN bids b
   ON a.k = b.k AND b.ts BETWEEN a.ts + INTERVAL '1' SECOND AND a.ts + INTERVAL '20' SECOND`,
];

/** Ten hours of rows, and a few with wrong dates. */
function randomRows(random, count) {
  const outliers = Array.from({ length: random.below(3) }, () => Date.UTC(2152 + random.below(3), 0));
  const times = Array.from({ length: count }, () => START_MS + random.below(10 * HOUR_MS));
  return [...times, ...outliers].map((timeMs) => ({ k: random.below(3), timeMs }));
}

function shuffled(random, items) {
  const keyed = items.map((item) => [random.next(), item]);
  return keyed.sort(([a], [b]) => a - b).map(([, item]) => item);
}

function cut(random, items, count) {
  const bounds = [0, ...Array.from({ length: count - 1 }, () => random.below(items.length)), items.length];
  return bounds.sort((a, b) => a - b).flatMap((end, index) => (index > 0 ? [items.slice(bounds[index - 1], end)] : []));
}

test.each(seeds(1))("in files, commits and restarts (SEED=%d)", async (seed) => {
  const random = seeded(seed);
  const rows = randomRows(random, 4500);
  const loads = [];
  for (const files of [
    [rows.toSorted((a, b) => a.timeMs - b.timeMs)],
    [rows],
    cut(random, shuffled(random, rows), 6),
  ]) {
    const db = await TestEngine.open();
    for (const [index, lines] of files.entries()) {
      const text = ({ k, timeMs }) => `${k},${new Date(timeMs).toISOString().replace("T", " ").slice(0, -1)}`;
      db.addFile(`bids/${index}.csv`, lines.map(text));
    }
    const tables = QUERIES.map(
      (query, n) => `CREATE MATERIALIZED TABLE t${n} FRESHNESS = INTERVAL '1' SECOND AS ${query}`,
    );
    await db.sql(`SET 'execution.checkpointing.interval' = '1 ms';
      CREATE TABLE bids (k INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts - INTERVAL '1' MINUTE)
      WITH ('connector' = 'filesystem', 'path' = 'bids', 'format' = 'csv', 'source.monitor-interval' = '1 s');
      ${tables.join(";")}`);
    if (random.chance(0.5)) await db.restart();
    await db.sql("FLUSH");
    expect(await db.sql("SELECT SUM(late_rows) FROM information_schema.materialized_tables")).toEqual([[0]]);
    loads.push(await Promise.all(QUERIES.map((_, n) => db.sorted(`SELECT * FROM t${n}`))));
  }
  expect(loads[0].every((table) => table.length > 0)).toBe(true);
  for (const load of loads.slice(1)) expect(load).toEqual(loads[0]);
});

/** Each partition gets one of the newest rows, since a window stays open until all of them have passed it. */
function loadPartitions(plan, random, rows, partitionCount) {
  const names = Array.from({ length: partitionCount }, (_, index) => `p${index}`);
  const partitions = { states: new Map(names.map((name) => [name, "read"])) };
  const closing = { k: null, timeMs: START_MS + 12 * HOUR_MS };
  const pieces = [
    ...cut(random, shuffled(random, rows), 1 + random.below(12)).map((piece) => [random.pick(names), piece]),
    ...Array.from({ length: MAX_PARTITIONS }, (_, index) => [names[index % partitionCount], [closing]]),
  ];
  const [output, saved] = [new Contents(), []];
  const open = () => {
    const opened = new Dataflow(lower(plan), {
      kernel: newKernel(),
      timeZone: "UTC",
      nowMs: Date.now,
      random: Math.random,
    });
    for (const { table, batch } of saved) opened.restore(table, batch);
    return opened;
  };
  let dataflow = open();
  const [{ relation, columns }] = dataflow.reads;
  const fields = columns.map((column) => relation.columns[column]);
  for (const [split, piece] of shuffled(random, pieces)) {
    const values = piece.map(({ k, timeMs }) => fields.map(({ name }) => (name === "k" ? k : nanosFromMs(timeMs))));
    const batch = batchOf(
      fields.map(({ type }) => type),
      values,
    );
    output.add(dataflow.push(relation.id, batch, { split, partitions }));
    if (random.chance(0.5)) continue;
    output.add(dataflow.flush());
    saved.push(...dataflow.checkpoint(() => false));
    if (random.chance(0.1)) dataflow = open();
  }
  output.add(dataflow.drained(relation.id, { ended: false, partitions }));
  output.add(dataflow.flush());
  return { rows: output.rows, lateRows: dataflow.stats().lateRows };
}

test.each(seeds(3))("in partitions and batches (SEED=%d)", (seed) => {
  const random = seeded(seed);
  const rows = randomRows(random, 200);
  for (const plan of QUERIES.map((query) => continuous(query))) {
    const whole = loadPartitions(plan, random, rows, 1);
    expect([whole.rows.length > 0, whole.lateRows]).toEqual([true, 0]);
    expect(loadPartitions(plan, random, rows, 2 + random.below(MAX_PARTITIONS - 1))).toEqual(whole);
  }
});
