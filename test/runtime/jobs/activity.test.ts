import { expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";

const SOURCES = `CREATE TABLE a (k INT, v INT); INSERT INTO a VALUES (1, 1), (1, 2), (2, 3), (3, 4), (3, 5);
  CREATE TABLE b (k INT, name STRING); INSERT INTO b VALUES (1, 'one'), (2, 'two');`;

test.each(["CONTINUOUS", "FULL"])("a %s table counts its rows, refreshes and errors", async (mode) => {
  const t = await TestEngine.open();
  await t.sql(`${SOURCES} CREATE MATERIALIZED TABLE m REFRESH_MODE = ${mode} AS SELECT 60 / v AS n FROM a; FLUSH`);
  const counters =
    "SELECT rows_read, rows_written, refresh_count, error_count FROM information_schema.materialized_tables";
  expect(await t.sql(`FLUSH; ${counters}`)).toEqual([[5, 5, 1, 0]]);
  expect(await t.sql("SELECT table_name, rows_read, rows_written FROM information_schema.activity")).toEqual([
    ["m", 5, 5],
  ]);

  await t.refusal(`INSERT INTO a VALUES (4, 0); ${mode === "FULL" ? "ALTER MATERIALIZED TABLE m REFRESH;" : ""} FLUSH`);
  expect(await t.sql(counters)).toEqual([[5, 5, 1, 1]]);
  expect(await t.sql("DROP MATERIALIZED TABLE m; SELECT * FROM information_schema.activity")).toEqual([]);
});

test("each operator shows its own state, also after a restart", async () => {
  const t = await TestEngine.open();
  await t.sql(`${SOURCES} CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS
    SELECT name, total FROM (SELECT k, SUM(v) AS total FROM a GROUP BY k) AS s JOIN b ON s.k = b.k`);
  const stateful = "FLUSH; SELECT operator, state_rows FROM information_schema.operators WHERE state_bytes > 0";
  const before = await t.sql(stateful);
  expect(before).toEqual([
    ["Join", 5],
    ["Aggregate", 3],
  ]);
  expect(await t.value("SELECT SUM(state_bytes) FROM information_schema.operators")).toBe(
    await t.status("m", "state_bytes"),
  );
  await t.restart();
  expect(await t.sql(stateful)).toEqual(before);
});

test("each operator shows its rows, its time and its state on disk", async () => {
  const t = await TestEngine.open();
  await t.sql(`${SOURCES} CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS
    SELECT k, SUM(v) AS total FROM a WHERE v > 1 GROUP BY k; FLUSH; INSERT INTO a VALUES (1, 6), (4, 0); FLUSH`);
  const work = "SELECT operator, variant, rows_in, rows_out FROM information_schema.operators WHERE busy_ms > 0";
  expect(await t.sql(work)).toEqual([
    ["Project", "stateless", 5, 5],
    ["Aggregate", "updating", 5, 5],
    ["Filter", "stateless", 7, 5],
    ["Scan", "stateless", 7, 7],
  ]);
  expect(await t.value("EXPLAIN MATERIALIZED TABLE m")).toMatch(
    /Aggregate.* {2}\{updating; rows: 5 in, 5 out; time: [\d.]+ ms; kept: 3 rows; memory: [\d.]+ \w+; disk: \d+ bytes\}/,
  );
  const onDisk =
    "FLUSH; SELECT operator, state_disk_bytes FROM information_schema.operators WHERE state_disk_bytes > 0";
  const before = await t.sql(onDisk);
  expect(before).toEqual([["Aggregate", expect.any(Number)]]);
  await t.restart();
  expect(await t.sql(onDisk)).toEqual(before);
});

test("a shared subplan is measured where it first occurs", async () => {
  const t = await TestEngine.open();
  await t.sql(`${SOURCES} CREATE VIEW sums AS SELECT k, SUM(v) AS total FROM a GROUP BY k;
    CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS SELECT * FROM sums UNION ALL SELECT * FROM sums; FLUSH`);
  expect(
    await t.sql("SELECT rows_in, state_rows FROM information_schema.operators WHERE operator = 'Aggregate'"),
  ).toEqual([
    [5, 3],
    [null, 0],
  ]);
});
