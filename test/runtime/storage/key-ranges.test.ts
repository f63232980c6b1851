import { afterEach, expect, test } from "bun:test";
import { batchOf } from "../../../core/batch/values.ts";
import { BIGINT, INT } from "../../../core/types/sql-type.ts";
import { disjointGroups, keyRangeOf, overlapsEarlier } from "../../../runtime/storage/tables/key-ranges.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { TestEngine } from "../../support/engine.ts";
import { seeded } from "../../support/random.ts";

const usual = { ...LIMITS };
afterEach(() => Object.assign(LIMITS, usual));

const layoutOf = (type) => ({ fields: [{ name: "k", type }], key: [0] });
const layout = layoutOf(INT);
const segments = [
  [20, 30],
  [1, 5],
  [30, 35],
  [6, 9],
  [25, 26],
].map((keys, id) => ({
  id,
  keyRange: keyRangeOf(layout, [
    batchOf(
      [INT],
      keys.map((key) => [key]),
    ),
  ]),
}));
const idsOf = (groups) => groups.map((group) => group.map(({ id }) => id));

test("segments are grouped where their keys may meet", () => {
  expect(idsOf(disjointGroups(layout, segments))).toEqual([[1], [3], [0, 2, 4]]);
  expect(overlapsEarlier(layout, segments)).toEqual([false, false, true, false, true]);
});

test("a range that is missing, or is of another type, may meet any", () => {
  expect(idsOf(disjointGroups(layout, [...segments, { id: 5 }]))).toEqual([[0, 1, 2, 3, 4, 5]]);
  expect(overlapsEarlier(layoutOf(BIGINT), segments)).toEqual([false, true, true, true, true]);
});

test("a filter sees only the latest rows, of a table with a key and of an aggregate over it", async () => {
  LIMITS.inlineBytes = 0;
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, v INT);
    CREATE MATERIALIZED TABLE m AS SELECT k, SUM(v) AS v FROM t GROUP BY k`);
  const random = seeded(3);
  const latest = new Map();
  for (let round = 0; round < 12; round++) {
    const start = 10 * random.below(12);
    const rows = Array.from({ length: 1 + random.below(25) }, (_, row) => [start + row, random.below(4)]);
    for (const row of rows) latest.set(row[0], row);
    await t.engine.ingest(
      "t",
      rows.map(([k, v]) => ({ k, v })),
    );
    if (round % 4 === 3 && latest.delete(start)) await t.sql(`DELETE FROM t WHERE k = ${start}`);
    await t.sql("FLUSH");
    const expected = [...latest.values()].filter(([, v]) => v === 1).sort(([a], [b]) => a - b);
    for (const table of ["t", "m"])
      expect(await t.sql(`SELECT * FROM ${table} WHERE v = 1 ORDER BY k`)).toEqual(expected);
  }
});
