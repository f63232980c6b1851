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
