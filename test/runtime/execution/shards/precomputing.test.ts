/** Whatever a side worker computes of a query, its rows, their order and its errors are those of one thread. */
import { expect, test } from "bun:test";
import { refused, TestEngine } from "../../../support/engine.ts";
import { setShards } from "../../../support/shards.ts";
import { withSideWorker } from "../../../support/side-worker.ts";

const [FILES, ROWS] = [4, 5000];
const WIDE = "9".repeat(38);

function row(n) {
  const sign = n < (FILES * ROWS) / 2 ? "" : "-";
  const s = n % 11 === 0 ? null : `text ${n % 1000}`;
  return [n, n % 7, s ?? "", `${sign}2147483647`, `${sign}${WIDE}`, 1000 + n - (n % 90)].join();
}

async function open(change = row, options = "") {
  const t = await TestEngine.open();
  for (let file = 0; file < FILES; file++) {
    t.addFile(
      `in/part=${file}/rows.csv`,
      Array.from({ length: ROWS }, (_, at) => change(file * ROWS + at)),
    );
  }
  await t.sql(`CREATE TABLE t (n INT, k INT, s STRING, big INT, wide DECIMAL(38, 0), seconds INT, part INT,
      ts AS TO_TIMESTAMP_LTZ(seconds, 0), WATERMARK FOR ts AS ts)
    PARTITIONED BY (part) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv', 'csv.null-literal' = '',
      'source.monitor-interval' = '1 s' ${options})`);
  return t;
}

const WINDOWS = `SELECT k, window_end, COUNT(*) AS n, MAX(s) AS s
  FROM HOP(TABLE t, DESCRIPTOR(ts), INTERVAL '30' MINUTE, INTERVAL '1' HOUR) GROUP BY k, window_start, window_end`;

const QUERIES = [
  "SELECT n, UPPER(s) AS s, part, 'same' AS c FROM t WHERE MOD(n, 3) > 0",
  "SELECT n FROM t WHERE k = 1 UNION ALL SELECT -n FROM t WHERE k = 2",
  // The sums of each file overflow their types, and the whole sums do not.
  "SELECT SUM(big) AS b, SUM(wide) AS w, COUNT(*) AS n, COUNT(s) AS c, MIN(s) AS s, MAX(n) FILTER (WHERE k = 3) AS m FROM t",
  "SELECT s, COUNT(*) AS n, AVG(n) AS a, MAX(n) FILTER (WHERE k = 9) AS m FROM t GROUP BY s",
  "SELECT n, SUM(k) AS k FROM t GROUP BY n",
  "SELECT k, part, COUNT(*) AS n FROM t GROUP BY ROLLUP (k, part)",
  "SELECT a.k, COUNT(*) AS n, SUM(b.k) AS s FROM t a JOIN t b ON a.n = b.n + 1 GROUP BY a.k",
  WINDOWS,
];

async function resultsOf(query, shards) {
  const t = await open();
  const selected = await t.sql(query);
  await t.sql(`${setShards(shards)} CREATE MATERIALIZED TABLE m AS ${query}; FLUSH`);
  const status = await t.sql("SELECT rows_read, late_rows, watermark FROM information_schema.materialized_tables");
  const scans = await t.sql("SELECT rows_out FROM information_schema.operators WHERE operator LIKE '%Scan%'");
  return { selected, status, scans, rows: await t.sorted("TABLE m") };
}

test.each(QUERIES.map((query, at) => [query, 1 + (at % 2) * 2]))("%s, in %d shards", async (query, shards) => {
  const alone = await resultsOf(query, 1);
  const side = withSideWorker();
  expect(await resultsOf(query, shards)).toEqual(alone);
  expect([alone.rows.length > 0, alone.scans.length > 0, side.precomputed]).toEqual([true, true, 2 * (FILES - 1)]);
});

test("a row that fails is met in its turn, and can be skipped", async () => {
  const side = withSideWorker();
  const t = await open((n) => row(n).replace("text ", [12_000, 17_000].includes(n) ? `bad${n} ` : ""));
  const query = "SELECT CAST(s AS INT) AS i FROM t";
  await refused(t, query, "'bad12000 0'");
  expect(await t.sql(`${query} LIMIT 8000`)).toHaveLength(8000);
  await refused(t, `CREATE MATERIALIZED TABLE m AS ${query} WHERE n < 15000; FLUSH`, "'bad12000 0'");
  await t.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true'); FLUSH");
  expect([await t.value("SELECT COUNT(*) FROM m"), await t.status("m", "skipped_rows")]).toEqual([14_999, 1]);
  expect(side.precomputed).toBeGreaterThan(0);
});

test("records that cannot be read and rows with no time are counted once", async () => {
  const side = withSideWorker();
  const spoilt = (n) => (n === 6000 ? '1,"open"x' : n === 12_000 ? row(n).replace(/\d+$/, "") : row(n));
  const counts = async () => {
    const t = await open(spoilt, ", 'csv.ignore-parse-errors' = 'true'");
    await t.sql(`CREATE MATERIALIZED TABLE m AS ${WINDOWS}; FLUSH`);
    return t.status("m", "skipped_rows");
  };
  expect([await counts(), side.precomputed]).toEqual([2, 2]);
});

test("the rows of a stored table are handed out, and come back in their order", async () => {
  const side = withSideWorker({ readAheadMs: 0, copiedBytesPerMs: Number.MAX_VALUE });
  const t = await TestEngine.open();
  const count = 500_000;
  t.addFile(
    "numbers/all.csv",
    Array.from({ length: count }, (_, n) => String(n)),
  );
  await t.sql(`CREATE TABLE numbers (n INT) WITH ('connector' = 'filesystem', 'path' = 'numbers', 'format' = 'csv');
    CREATE TABLE stored (n INT); SET 'execution.runtime-mode' = 'batch'; INSERT INTO stored SELECT * FROM numbers`);
  const thousands = Array.from({ length: count / 1000 }, (_, at) => [at]);
  // A filter that can fail is not one that the reader applies.
  const query = "SELECT n / 1000 AS k FROM stored WHERE MOD(CAST(CAST(n AS STRING) AS INT), 1000) = 7";
  for (const sql of [query, `CREATE MATERIALIZED TABLE m AS ${query}; FLUSH; SELECT * FROM m ORDER BY k`]) {
    const before = side.precomputed;
    expect(await t.sql(sql)).toEqual(thousands);
    expect(side.precomputed).toBeGreaterThan(before);
  }
  await refused(t, "SELECT SUM(CAST(IF(n < 400000, '1', 'x' || CAST(n AS STRING)) AS INT)) FROM stored", "'x400000'");
});
