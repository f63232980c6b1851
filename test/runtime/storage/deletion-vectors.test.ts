/** Aggregates read an updated table by deletion vectors, and a plain SELECT merges it. Both must see the same rows. */
import { expect, spyOn, test } from "bun:test";
import * as vectors from "../../../runtime/storage/tables/deletion-vectors.ts";
import { TestEngine } from "../../support/engine.ts";
import { seeded } from "../../support/random.ts";
import { withSideWorker } from "../../support/side-worker.ts";

const ROWS = 5000;
const COLUMNS = "k INT, v INT, s STRING, a ARRAY<INT>";
const KEYED = `(${COLUMNS}, PRIMARY KEY (k) NOT ENFORCED)`;

/** Each changes `input`, and is read as `t`. */
const TABLES = {
  upserts: `CREATE TABLE input ${KEYED}; CREATE VIEW t AS SELECT * FROM input`,
  "rows with no key": `CREATE TABLE input (${COLUMNS}); CREATE VIEW t AS SELECT * FROM input`,
  "a materialized table": `CREATE TABLE input ${KEYED}; CREATE MATERIALIZED TABLE t FRESHNESS = INTERVAL '1' SECOND AS
    SELECT k, SUM(v) AS v, MAX(s) AS s, ARRAY[SUM(v)] AS a FROM input GROUP BY k`,
  "a key of two columns, with NULLs": `CREATE TABLE input ${KEYED}; CREATE MATERIALIZED TABLE t FRESHNESS = INTERVAL '1' SECOND AS
    SELECT s, k, SUM(v) AS v, ARRAY[SUM(v)] AS a FROM input GROUP BY s, k`,
};

async function open() {
  withSideWorker({ sliceRows: 1500, sortedGroupBytes: 0, inlineBytes: 2000, slicedScanMs: 0 });
  return await TestEngine.open({ threads: false });
}

const rowOf = (k, v) => ({ k, v, s: v % 5 === 0 ? null : `s${v}`, a: [v] });
const firstRows = () => Array.from({ length: ROWS }, (_, k) => rowOf(k, k % 9));

test.each(Object.keys(TABLES))("%s: an aggregate has the rows that a merge gives", async (name) => {
  const t = await open();
  const { below, pick } = seeded(name.length);
  await t.sql(TABLES[name]);
  await t.engine.ingest("input", firstRows());
  using splitting = spyOn(vectors, "withDeletionVectors");
  for (let step = 0; step < 4; step++) {
    await t.sql("FLUSH");
    const some = `MOD(k, ${pick([29, 700])}) = ${below(3)}`;
    if (step % 3 === 0) await t.sql(`UPDATE input SET v = v + 1 WHERE ${some}`);
    else if (step % 3 === 1) await t.sql(`DELETE FROM input WHERE ${some}`);
    else
      await t.engine.ingest(
        "input",
        Array.from({ length: 50 }, () => rowOf(below(ROWS + 100), below(9))),
      );
    await t.sql("FLUSH");
    const rows = await t.sql("SELECT k, v, s, a[1] FROM t");
    const sum = (list, column) => list.reduce((total, row) => total + row[column], 0);
    const totals = (list) => [[list.length, sum(list, 0), sum(list, 1), sum(list, 3)]];
    const totalsWhere = async (condition) =>
      (await t.sql(`SELECT COUNT(*), SUM(k), SUM(v), SUM(a[1]) FROM t WHERE ${condition}`)).map((row) =>
        row.map(Number),
      );
    expect(await totalsWhere("TRUE")).toEqual(totals(rows));
    expect(await totalsWhere("v = 3")).toEqual(totals(rows.filter(([, v]) => v === 3)));
    expect(Number((await t.sql("SELECT COUNT(*) FROM t"))[0][0])).toBe(rows.length);
  }
  const parts = await Promise.all(splitting.mock.results.map(({ value }) => value));
  expect(parts.flat().some(({ slice }) => slice?.deletedRows.length > 0)).toBe(true);
});

test("whatever can see the order of the rows still gets them by key", async () => {
  const t = await open();
  await t.sql(TABLES.upserts);
  await t.engine.ingest("input", firstRows());
  await t.engine.ingest("input", [rowOf(1, 0)]);
  expect(await t.sql("SELECT SUM(k) FROM (SELECT k FROM t LIMIT 3)")).toEqual([[3]]);
  expect(await t.sql("SELECT k FROM t ORDER BY v LIMIT 3")).toEqual([[0], [1], [9]]);
});

test.each([
  ["FULL", "WHERE v = 3"],
  ["FULL", ""],
  ["CONTINUOUS", "WHERE v = 3"],
])("rows_read of a %s table counts the rows that reach no operator: %s", async (mode, where) => {
  const t = await open();
  await t.sql(`CREATE TABLE input ${KEYED}`);
  await t.engine.ingest("input", firstRows());
  await t.sql(`CREATE MATERIALIZED TABLE t FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS
    SELECT COUNT(*) AS n FROM input ${where}; FLUSH`);
  const [[rowsRead]] = await t.sql("SELECT rows_read FROM information_schema.materialized_tables");
  expect(Number(rowsRead)).toBe(ROWS);
});
