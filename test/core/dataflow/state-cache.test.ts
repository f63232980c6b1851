/** A dataflow whose state is evicted gives the rows of one whose state is not, and stays near its budget. */

import { describe, expect, onTestFinished, test } from "bun:test";
import { BATCH_ROWS, pickColumns, totalWeight } from "../../../core/batch/batch.ts";
import { batchOf } from "../../../core/batch/values.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { memoryBudgetBytes, setMemoryBudget } from "../../../core/memory.ts";
import { lower } from "../../../core/physical/lower.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { MemoryStorage } from "../../support/memory-storage.ts";
import { Contents } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";
import { continuous } from "../plan/rewrite/planned.ts";

class Job {
  nowMs = 0;
  peakBytes = 0;
  #saved = [];

  /** Without storage it keeps all its state in memory. */
  constructor(plan, storage, output = new Contents()) {
    Object.assign(this, { plan, storage, output });
    this.restart();
  }

  restart() {
    this.kernel = newKernel();
    const { kernel, storage } = this;
    const options = { kernel, storage, timeZone: "UTC", nowMs: () => this.nowMs, random: Math.random };
    this.dataflow = new Dataflow(this.plan, options);
    for (const { table, batch } of this.#saved) this.dataflow.restore(table, batch);
  }

  /** Rows have all the relation's columns but its metadata. */
  push(id, rows, weights) {
    const { relation, columns } = this.dataflow.reads.find((read) => read.relation.id === id);
    const types = relation.columns.map(({ type }) => type);
    const rowTime = (at) => nanosFromMs(this.nowMs - 700 * (at % 7));
    const whole = rows.map((row, at) => types.map((_, column) => (column < row.length ? row[column] : rowTime(at))));
    const batch = pickColumns(batchOf(types, whole, weights), columns);
    this.#take(this.dataflow.push(id, batch, { unreadFromMs: Infinity }));
  }

  commit(ended = false) {
    for (const { relation } of this.dataflow.reads) this.#take(this.dataflow.drained(relation.id, { ended }));
    this.#take(this.dataflow.flush());
    const checkpoint = this.dataflow.checkpoint(() => false);
    if (this.storage) this.storage.commit(checkpoint);
    else this.#saved.push(...checkpoint);
  }

  #take(batches) {
    const measure = () => {
      this.peakBytes = Math.max(this.peakBytes, this.kernel.wasm.usedBytes());
    };
    for (const batch of batches) {
      this.output.add([batch]);
      measure();
    }
    measure();
  }
}

const WINDOW = "window_start, window_end";
const HOPS = "TABLE(HOP(TABLE bids, DESCRIPTOR(ts), INTERVAL '2' SECOND, INTERVAL '6' SECOND))";
/** Nobody declared its watermark, so late rows correct the result. */
const UNMARKED = "(SELECT k, v, $rowtime AS ts FROM log)";
const top = (count, source, partition, order, ranking = "ROW_NUMBER") =>
  `SELECT * FROM ${source} QUALIFY ${ranking}() OVER (${partition && `PARTITION BY ${partition}`} ORDER BY ${order}) <= ${count}`;
const AGGREGATES = "COUNT(*), COUNT(DISTINCT s), SUM(v), MIN(v), MAX(s)";

const QUERIES = [
  `SELECT k, ${AGGREGATES} FROM a GROUP BY k`,
  `SELECT ${AGGREGATES} FROM a`,
  "SELECT n, COUNT(*), MAX(k) FROM (SELECT s, MIN(k) AS k, COUNT(*) AS n FROM log GROUP BY s) GROUP BY n",
  "SELECT a.k, COUNT(*), MIN(b.s) FROM a FULL JOIN b ON a.v = b.v GROUP BY a.k",
  "SELECT l.k, r.n FROM keyed l LEFT JOIN (SELECT k, COUNT(*) AS n FROM keyed GROUP BY k) r ON l.v = r.k",
  "SELECT s FROM a WHERE v NOT IN (SELECT v FROM b WHERE v > 20)",
  top(3, "a", "", "v DESC, s, k"),
  top(2, "a", "k", "v", "RANK"),
  top(1, "bids", "k", "ts DESC"),
  top(2, "log", "k", "v, s"),
  "SELECT k, v FROM a ORDER BY v, k LIMIT 5 OFFSET 20",
  "SELECT v, SUM(k) OVER w, RANK() OVER w FROM a WINDOW w AS (ORDER BY v)",
  "SELECT v, SUM(k) OVER (ORDER BY v RANGE BETWEEN 3 PRECEDING AND CURRENT ROW) FROM a",
  "SELECT k, LAG(k, 2) OVER w, LEAD(k) OVER w FROM keyed WINDOW w AS (ORDER BY v, k)",
  "SELECT k, ts, COUNT(*) OVER (PARTITION BY k ORDER BY ts) FROM bids",
  `SELECT k, window_end, COUNT(DISTINCT other), MAX(ts) FROM ${HOPS} GROUP BY k, ${WINDOW}`,
  top(2, HOPS, WINDOW, "k, ts, other"),
  "SELECT * FROM TABLE(SESSION(TABLE bids PARTITION BY k, DESCRIPTOR(ts), INTERVAL '1' SECOND))",
  "SELECT * FROM bids l FULL JOIN asks r ON l.k = r.k AND r.ts BETWEEN l.ts AND l.ts + INTERVAL '1' SECOND",
  "SELECT l.*, r.s FROM bids l LEFT JOIN rates FOR SYSTEM_TIME AS OF l.ts r ON l.k = r.k",
  "SELECT l.*, r.s FROM moves l JOIN rates FOR SYSTEM_TIME AS OF l.ts r ON l.k / 6 = r.k",
  `SELECT l.v, r.v FROM ${UNMARKED} l JOIN ${UNMARKED} r ON l.k / 6 = r.k / 6
   AND r.ts BETWEEN l.ts - INTERVAL '1' SECOND AND l.ts`,
  `SELECT l.v, r.s FROM ${UNMARKED} l JOIN keyed FOR SYSTEM_TIME AS OF l.ts r ON l.k = r.k`,
  "SELECT l.v, r.s FROM (SELECT *, PROCTIME() AS pt FROM a) l JOIN keyed FOR SYSTEM_TIME AS OF l.pt r ON l.k = r.k",
  "SELECT * FROM bids WHERE other BETWEEN LOCALTIMESTAMP - INTERVAL '5' SECOND AND LOCALTIMESTAMP",
];
const EXPIRING = [
  "SELECT v, COUNT(DISTINCT s) FROM log GROUP BY v",
  "SELECT l.k, r.s FROM log l JOIN log r ON l.v = r.v",
  top(1, "log", "v", "k, s"),
  "SELECT v, COUNT(*) OVER (PARTITION BY v ORDER BY k) FROM log",
];
const COMMIT_MS = 3000;

/** Changes a relation's `rows`, and returns the changes. */
function changesOf(random, { id, columns, changes }, rows, nowMs) {
  const time = (spanMs) => nanosFromMs(nowMs + 100 * random.below(spanMs / 100));
  const values = {
    k: () => random.below(id === "keyed" ? 90 : 6),
    v: () => (random.chance(0.05) ? null : random.below(60)),
    s: () => `${random.pick(["", "a text that is too long for its cell "])}${random.below(25)}`,
    ts: () => time(COMMIT_MS),
    other: () => time(3 * COMMIT_MS),
  };
  const deleteShare = changes === "retract" ? random.pick([0, 0.2, 0.5]) : 0;
  const pairs = Array.from({ length: 1 + random.below(20) }, () => {
    if (rows.length > 0 && random.chance(deleteShare)) return [[rows.splice(random.below(rows.length), 1)[0], -1]];
    const row = columns.filter(({ name }) => name in values).map(({ name }) => values[name]());
    const old = id === "keyed" ? rows.findIndex(([k]) => k === row[0]) : -1;
    const replaced = old < 0 ? [] : [[rows.splice(old, 1)[0], -1]];
    rows.push(row);
    return [...replaced, [row, 1]];
  }).flat();
  return [
    pairs.map(([row]) => row),
    pairs.some(([, weight]) => weight < 0) ? pairs.map(([, weight]) => weight) : undefined,
  ];
}

function compareWithResident(plan, seed) {
  const random = seeded(seed);
  const storage = new MemoryStorage(0, 5);
  const jobs = [new Job(plan), new Job(plan, storage)];
  const tables = new Map(plan.sources.map(({ relation }) => [relation, []]));
  for (let commit = 0; commit < 8; commit++) {
    for (let push = 0; push < 3; push++) {
      const [relation, rows] = random.pick([...tables]);
      const changes = changesOf(random, relation, rows, commit * COMMIT_MS);
      storage.budgetBytes = random.pick([0, 0, Infinity]);
      for (const job of jobs) job.push(relation.id, ...changes);
    }
    for (const job of jobs) job.commit(commit === 7);
    expect(jobs[1].output.rows, `seed ${seed}, commit ${commit}`).toEqual(jobs[0].output.rows);
    expect(jobs[1].dataflow.stats().stateRows).toBe(jobs[0].dataflow.stats().stateRows);
    const restarts = random.chance(0.3);
    for (const job of jobs) {
      job.nowMs += COMMIT_MS;
      if (restarts) job.restart();
    }
  }
  expect([jobs[0].output.rows.length > 0, storage.rowsRead > 0]).toEqual([true, true]);
}

const SEEDS = [...Array(Number(process.env.ROUNDS ?? 1)).keys()];

test.each(QUERIES)("%s", (sql) => {
  for (const seed of SEEDS) compareWithResident(lower(continuous(sql)), seed);
});

test.each(EXPIRING)("with a TTL, %s", (sql) => {
  for (const seed of SEEDS) compareWithResident(lower(continuous(sql, { stateTtlMs: 2 * COMMIT_MS })), seed);
});

test("what was evicted since the last commit is forgotten by a restart", () => {
  const job = new Job(lower(continuous("SELECT COUNT(DISTINCT v) FROM log")), new MemoryStorage());
  job.push("log", [[0, 1, ""]]);
  job.commit();
  job.output = { add() {} };
  for (const v of [2, 3, 4]) job.push("log", [[0, v, ""]]);
  job.restart();
  job.output = new Contents();
  job.output.add(job.dataflow.replay());
  job.push("log", [[0, 2, ""]]);
  job.commit();
  expect(job.output.rows).toEqual([[2n]]);
});

describe("with a state of many times the budget", () => {
  const BUDGET_BYTES = 1 << 19;
  const ROWS = 12 * BATCH_ROWS;
  const text = (n) => `a text that is too long for its cell ${n}`;
  /** It counts the output, and keeps none of it. */
  const tally = () => ({
    rows: 0,
    changes: 0,
    add([batch]) {
      this.rows += totalWeight(batch);
      this.changes += batch.length;
    },
  });

  /** Loads the rows in one commit, and restarts. */
  function loaded(sql, id, rowOf, options) {
    const job = new Job(lower(continuous(sql, options)), new MemoryStorage(BUDGET_BYTES, 512), tally());
    for (let start = 0; start < ROWS; start += 1024) {
      job.push(
        id,
        Array.from({ length: 1024 }, (_, row) => rowOf(start + row)),
      );
    }
    job.commit();
    job.storage.rowsRead = 0;
    job.restart();
    return job;
  }

  const expectBounded = (job) => expect(job.peakBytes).toBeLessThan(3 * BUDGET_BYTES);

  test("an aggregate's first flush emits each group once, and a restart loads only what is asked for", () => {
    const job = loaded("SELECT s, COUNT(*) FROM log GROUP BY s", "log", (n) => [0, 0, text(n % (ROWS / 2))]);
    expect([job.output.changes, job.dataflow.stats().stateRows]).toEqual([ROWS / 2, ROWS / 2]);
    job.push("log", [[0, 0, text(7)]]);
    job.commit();
    expect([job.output.changes, job.storage.rowsRead]).toEqual([ROWS / 2 + 2, 1]);
    expectBounded(job);
  });

  test.each([
    ["SELECT COUNT(DISTINCT s) FROM a", 2],
    ["SELECT MAX(v), MIN(s) FROM a", 2],
    [top(3, "a", "", "v DESC"), 2],
    ["SELECT s, SUM(v) OVER (ORDER BY v) FROM a", 1],
  ])("a change to one hot key reads little of it: %s", (sql, changes) => {
    const job = loaded(sql, "a", (n) => [0, n, text(n)]);
    const before = job.output.changes;
    job.push("a", [[0, ROWS - 1, text(ROWS - 1)]], [-1]);
    job.commit();
    expect(job.output.changes - before).toBe(changes);
    expect(job.storage.rowsRead).toBeLessThan(ROWS / 10);
    expectBounded(job);
  });

  test("a join streams the rows of a hot key", () => {
    const job = loaded("SELECT a.s, b.s FROM a LEFT JOIN b ON a.k = b.k", "a", (n) => [0, n, text(n)]);
    const partners = [
      [0, 0, "x"],
      [0, 0, "y"],
    ];
    job.push("b", partners);
    job.commit();
    expect(job.output.rows).toBe(2 * ROWS);
    job.push("b", partners, [-1, -1]);
    job.commit();
    expect([job.output.rows, job.output.changes]).toEqual([ROWS, 7 * ROWS]);
    expectBounded(job);
  });

  test("a temporal join reads only the latest versions of a hot key", () => {
    const sql = "SELECT r.s FROM moves l JOIN rates FOR SYSTEM_TIME AS OF l.ts r ON l.k = r.k";
    const job = loaded(sql, "rates", (n) => [0, text(n), nanosFromMs(n)]);
    job.storage.rowsRead = 0;
    job.push("rates", [[1, "", nanosFromMs(2 * ROWS)]]);
    job.push("moves", [
      [0, nanosFromMs(ROWS - 10), 0n],
      [2, nanosFromMs(2 * ROWS), 0n],
    ]);
    job.commit();
    expect(job.output.rows).toBe(1);
    expect(job.storage.rowsRead).toBeLessThan(ROWS / 10);
    expectBounded(job);
  });

  test("a hot key that is needed whole is read once, and not for each batch", () => {
    const padded = "WITH padded AS (SELECT ts, RPAD(CAST(k AS STRING), 100, 'x') AS s FROM bids)";
    const sql = `${padded} SELECT * FROM TABLE(SESSION(TABLE padded, DESCRIPTOR(ts), INTERVAL '1' SECOND))`;
    const job = loaded(sql, "bids", (n) => [n, nanosFromMs(n), 0n]);
    job.commit(true);
    expect(job.output.rows).toBe(ROWS);
    expect(job.storage.rowsRead).toBeLessThan(4 * ROWS);
  });

  test("a window closes", () => {
    const tumbled = "TABLE(TUMBLE(TABLE bids, DESCRIPTOR(ts), INTERVAL '1' DAY))";
    const job = loaded(`SELECT k, COUNT(*) FROM ${tumbled} GROUP BY k, ${WINDOW}`, "bids", (n) => [n, 0n, 0n]);
    job.commit(true);
    expect([job.output.rows, job.dataflow.stats().stateRows]).toEqual([ROWS, 0]);
    expectBounded(job);
  });

  test("a TTL runs out", () => {
    const job = loaded("SELECT s, COUNT(*) FROM log GROUP BY s", "log", (n) => [0, 0, text(n)], { stateTtlMs: 10 });
    job.push("log", [[0, 0, text(7)]]);
    job.commit();
    expect([job.dataflow.nextTimerMs(), job.storage.rowsRead]).toEqual([10, 1]);
    job.nowMs = 10;
    job.commit();
    expect([job.dataflow.stats().stateRows, job.dataflow.nextTimerMs()]).toEqual([0, undefined]);
    expectBounded(job);
  });

  test("a join by processing time keeps the rows of a large commit in its state", () => {
    const usual = memoryBudgetBytes();
    onTestFinished(() => setMemoryBudget({ bytes: usual }));
    setMemoryBudget({ bytes: BUDGET_BYTES });
    const sql = `SELECT l.s, r.s FROM (SELECT *, PROCTIME() AS pt FROM log) l
      JOIN keyed FOR SYSTEM_TIME AS OF l.pt r ON l.k = r.k`;
    const job = new Job(lower(continuous(sql)), new MemoryStorage(BUDGET_BYTES, 1), tally());
    for (let n = 0; n < 200; n++) job.push("log", [[n % 2, 0, text(n).padEnd(100_000)]]);
    expect(job.dataflow.stats().stateRows).toBeGreaterThan(100);
    job.push("keyed", [[1, 0, "partner"]]);
    job.commit();
    expect([job.output.rows, job.dataflow.stats().stateRows]).toEqual([100, 1]);
    expectBounded(job);
  });

  test("evicted memory is used again", () => {
    const job = loaded("SELECT DISTINCT s FROM log", "log", (n) => [0, 0, text(n)]);
    const sizes = [0, 1, 2, 3].map((pass) => {
      for (let start = 0; start < ROWS; start += BATCH_ROWS) {
        job.push(
          "log",
          Array.from({ length: BATCH_ROWS }, (_, row) => [0, 0, text(pass * ROWS + start + row)]),
        );
      }
      return job.kernel.memoryBytes;
    });
    expect(sizes[3]).toBe(sizes[0]);
  });
});

test("after a restart, state that fits is read once and then never again", () => {
  const job = new Job(lower(continuous("SELECT k, COUNT(*) FROM log GROUP BY k")), new MemoryStorage(Infinity));
  const rows = Array.from({ length: 100 }, (_, k) => [k, 0, ""]);
  job.push("log", rows);
  job.commit();
  job.restart();
  job.storage.rowsRead = 0;
  job.push("log", rows.slice(0, 1));
  expect(job.storage.rowsRead).toBe(100);
  job.push("log", rows);
  expect(job.storage.rowsRead).toBe(100);
});
