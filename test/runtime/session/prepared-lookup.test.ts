/** A prepared read by key that finds its rows on the serving thread gives what a scan of the table does. */
import { expect, test } from "bun:test";
import { until } from "../../support/binary.ts";
import { TestEngine } from "../../support/engine.ts";
import { seeded } from "../../support/random.ts";

const KEYS = 30_000;

/** Executes the statement until its rows are at hand, which those of a key at the end of a row group never are. */
async function rowsAtHand(statement, key) {
  for (let tries = 0; tries < 12; tries++) {
    const rows = statement.rowsAtHand([key]);
    if (rows) return rows;
    await (await statement.executeTyped([key])).rows();
  }
}

test.each([
  ["a primary key", "t"],
  ["a materialized table's groups", "sums"],
])("by %s, through changes", async (_, table) => {
  const [db, random] = [await TestEngine.open(), seeded(Number(process.env.SEED ?? 1))];
  await db.sql(`CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, v INT, wide STRING);
    CREATE MATERIALIZED TABLE sums AS SELECT k, SUM(v) AS v, MAX(wide) AS wide FROM t GROUP BY k`);
  await db.engine.ingest(
    "t",
    Array.from({ length: KEYS / 2 }, (_, half) => ({ k: 2 * half, v: half, wide: `${half}`.padEnd(100, "x") })),
  );
  const statement = await db.engine.session().prepare(`SELECT v, k, v FROM ${table} WHERE k = $1`);
  const keys = [-1, 0, KEYS - 2, KEYS, ...Array.from({ length: 30 }, () => random.below(KEYS))];
  let found = 0;
  for (let round = 0; round < 4; round++) {
    const [changed, gone, added] = [0, 1, 2].map(() => [0, 1, 2].map(() => random.pick(keys)));
    await db.sql(`UPDATE t SET v = v + 1 WHERE k IN (${changed}); DELETE FROM t WHERE k IN (${gone});
      INSERT INTO t (k, v) VALUES ${added.map((key) => `(${key}, ${round})`)}; FLUSH`);
    const all = await db.engine.sql(`SELECT k, v FROM ${table} WHERE k + 0 IN (${keys})`);
    for (const key of keys) {
      const rows = await rowsAtHand(statement, key);
      if (rows) expect(rows).toEqual(all.filter(({ k }) => k === key).map(({ k, v }) => [v, k, v]));
      found += Number(rows !== undefined);
    }
  }
  expect(found).toBeGreaterThan(3 * keys.length);
});

test("it is not taken when the plan holds a value, or the name has come to mean another table", async () => {
  const db = await TestEngine.open();
  await db.sql("CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED); INSERT INTO t VALUES (1), (2); CREATE DATABASE other");
  const session = db.engine.session();
  expect(await rowsAtHand(await session.prepare("SELECT k FROM t WHERE k = $1::int"), 1)).toBeUndefined();
  const statement = await session.prepare("SELECT k FROM t WHERE k = $1");
  for (const script of ["USE other", "USE default_database; CREATE TEMPORARY VIEW t AS SELECT 7 AS k"]) {
    session.useDatabase("default_database");
    await until(() => rowsAtHand(statement, 1));
    await Array.fromAsync(session.execute(script));
    expect(statement.rowsAtHand([1])).toBeUndefined();
  }
});
