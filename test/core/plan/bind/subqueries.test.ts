import { Database as Sqlite } from "bun:sqlite";
import { expect, test } from "bun:test";
import fc from "fast-check";
import { Database } from "../../../support/queries.ts";

const cell = fc.constantFrom(null, 0, 1, 2, 3);
const table = fc.array(fc.record({ row: fc.tuple(cell, cell), deleted: fc.boolean() }), { maxLength: 7 });
const text = (row) => row.map((value) => value ?? "NULL").join(", ");

/** A query, and SQLite's way to say it where that differs. */
const QUERIES = [
  "SELECT k, (SELECT COUNT(*) FROM b WHERE b.k = a.k) FROM a",
  "SELECT k, (SELECT COUNT(*) + a.v FROM b WHERE b.k = a.k AND b.v < a.v) FROM a",
  "SELECT k, (SELECT COUNT(*) FROM b WHERE b.k = a.k HAVING COUNT(*) < 2) FROM a",
  "SELECT k, (SELECT SUM(b.v * a.v) FROM b WHERE b.k <> a.k) FROM a",
  "SELECT k, (SELECT MAX(v) FROM b WHERE a.v > 1) FROM a",
  "SELECT k, (SELECT COUNT(*) FROM b WHERE b.k = a.k GROUP BY b.k) FROM a",
  "SELECT k, (SELECT v FROM b WHERE b.k = a.k ORDER BY v DESC LIMIT 1) FROM a",
  "SELECT k, (SELECT a.v + 1), (SELECT 7 WHERE a.k = 1) FROM a",
  "SELECT k, (SELECT COUNT(DISTINCT v) FROM b WHERE b.k + 1 = a.k - 1) FROM a",
  "SELECT k, (SELECT n + 1 FROM (SELECT COUNT(*) AS n FROM b WHERE b.k = a.k)) FROM a",
  "SELECT k, (SELECT MAX(r) FROM (SELECT RANK() OVER (ORDER BY v) AS r FROM b WHERE b.k <= a.k)) FROM a",
  "SELECT k, (SELECT COUNT(*) FROM (SELECT v FROM b WHERE b.k = a.k UNION SELECT v FROM c WHERE c.k > a.v)) FROM a",
  "SELECT k, (SELECT COUNT(*) FROM (SELECT v FROM b EXCEPT SELECT v FROM c WHERE c.k = a.k)) FROM a",
  "SELECT k, (SELECT COUNT(c.v) + 10 * COUNT(*) FROM b LEFT JOIN c ON b.k = c.k AND c.v = a.v) FROM a",
  "SELECT k, (SELECT COUNT(*) FROM (SELECT * FROM b WHERE v = a.v) x FULL JOIN c ON x.k = c.k) FROM a",
  "SELECT k, (SELECT COUNT(*) FROM b RIGHT JOIN (SELECT * FROM c WHERE v < a.v) y ON b.k = y.k) FROM a",
  "SELECT k, (WITH w AS (SELECT * FROM b WHERE b.k = a.k) SELECT COUNT(*) FROM w x, w y WHERE x.v <= y.v) FROM a",
  "SELECT k, (SELECT COUNT(*) + (SELECT COUNT(*) FROM c WHERE c.k = a.v) FROM b WHERE b.k = a.k) FROM a",
  "SELECT k, v IN (SELECT v FROM b), v NOT IN (SELECT v FROM b WHERE b.k = a.k) FROM a",
  "SELECT k, (k, v) IN (SELECT k, v FROM b) FROM a",
  "SELECT k, v IN (SELECT COUNT(*) FROM b WHERE b.k = a.k), 1 IN (SELECT a.v FROM b) FROM a",
  "SELECT k, EXISTS (SELECT 1 FROM b WHERE b.v > a.v), EXISTS (SELECT MAX(v) FROM b WHERE b.k = a.k) FROM a",
  "SELECT * FROM a WHERE (k, v) NOT IN (SELECT k, v FROM b)",
  "SELECT * FROM a WHERE v NOT IN (SELECT v FROM b WHERE b.k >= a.k)",
  "SELECT * FROM a WHERE v IN (SELECT v FROM b WHERE b.k = a.k) OR NOT EXISTS (SELECT 1 FROM c WHERE c.k = a.k)",
  "SELECT * FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.k = a.k AND NOT EXISTS (SELECT 1 FROM c WHERE c.k = b.v AND c.v = a.v))",
  "SELECT * FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.v > (SELECT COUNT(*) FROM c WHERE c.k = a.k AND c.v <> b.k))",
  "SELECT * FROM a WHERE (SELECT MIN(v) FROM b WHERE b.k = a.k) IN (SELECT v FROM c WHERE c.k < a.v)",
  "SELECT k, COUNT(*) FROM a GROUP BY k HAVING COUNT(*) > (SELECT COUNT(*) FROM b WHERE b.k = a.k)",
  "SELECT k, SUM(v) IN (SELECT v FROM b WHERE b.k < a.k), SUM((SELECT MAX(c.v) FROM c WHERE c.k = a.v)) FROM a GROUP BY k",
  "SELECT * FROM a LEFT JOIN b ON a.k = b.k AND b.v = (SELECT MAX(v) FROM c WHERE c.k = b.k)",
  "SELECT * FROM a JOIN b ON EXISTS (SELECT 1 FROM c WHERE c.k = a.k AND c.v = b.v)",
  [
    "SELECT k, v > ALL (SELECT v FROM b WHERE b.k = a.k) FROM a",
    "SELECT k, 0 NOT IN (SELECT a.v > b.v FROM b WHERE b.k = a.k) FROM a",
  ],
  ["SELECT k, v <> ANY (SELECT v FROM b) FROM a", "SELECT k, 1 IN (SELECT a.v <> b.v FROM b) FROM a"],
  [
    "SELECT k, n, m FROM a, LATERAL (SELECT COUNT(*) AS n, a.v AS m FROM b WHERE b.k = a.k)",
    "SELECT k, (SELECT COUNT(*) FROM b WHERE b.k = a.k), v FROM a",
  ],
  [
    "SELECT a.k, x.s FROM a LEFT JOIN LATERAL (SELECT b.v + a.v AS s FROM b WHERE b.k = a.k) x ON x.s > 1",
    "SELECT a.k, b.v + a.v FROM a LEFT JOIN b ON b.k = a.k AND b.v + a.v > 1",
  ],
  [
    "SELECT a.k, n FROM a, LATERAL (SELECT COUNT(*) AS n FROM b WHERE b.k = a.k GROUP BY ROLLUP (v))",
    `SELECT a.k, COUNT(*) FROM a JOIN b ON b.k = a.k GROUP BY a.rowid
     UNION ALL SELECT a.k, COUNT(*) FROM a JOIN b ON b.k = a.k GROUP BY a.rowid, b.v`,
  ],
];

test.each(QUERIES.map((query) => [query].flat()).map(([ours, theirs = ours]) => [ours, theirs]))(
  "agrees with SQLite under inserts and deletes: %s",
  (ours, theirs) => {
    const agrees = (tables) => {
      const database = new Database();
      using sqlite = new Sqlite(":memory:");
      for (const [name, entries] of Object.entries(tables)) {
        const deletes = entries.filter(({ deleted }, index) => deleted && index % 2 === 0);
        const changes = [...entries.map(({ row }) => text(row)), ...deletes.map(({ row }) => `- ${text(row)}`)];
        database.table(name, "k INT, v INT", changes, "unchecked");
        sqlite.run(`CREATE TABLE ${name} (k INT, v INT)`);
        for (const entry of entries)
          if (!deletes.includes(entry)) sqlite.run(`INSERT INTO ${name} VALUES (?, ?)`, entry.row);
      }
      const expected = sqlite.query(theirs).values().map(text).sort();
      for (const mode of ["snapshot", "continuous"]) {
        const rows = database.run(ours, mode).map((row) => row.replaceAll("TRUE", "1").replaceAll("FALSE", "0"));
        expect(rows.sort()).toEqual(expected);
      }
    };
    fc.assert(fc.property(fc.record({ a: table, b: table, c: table }), agrees), { numRuns: 4, seed: 1 });
  },
);

test("a scalar subquery fails on a second row only under a key that an outer row has", () => {
  const database = new Database().table("b", "k INT, v INT", ["1, 10", "2, 20", "2, 21"]);
  const query = "SELECT (SELECT v FROM b WHERE b.k = a.k) FROM a";
  expect(database.table("a", "k INT", ["1", "3"]).run(query)).toEqual(["10", "NULL"]);
  expect(() => database.table("a", "k INT", ["2"]).run(query)).toThrow("row");
});

test("an expression that can fail sees only the rows that its correlation keeps", () => {
  const database = new Database().table("a", "k INT", ["1"]).table("b", "k INT, v INT", ["1, 5", "2, 0"]);
  expect(database.run("SELECT (SELECT SUM(10 / v) FROM b WHERE b.k = a.k) FROM a")).toEqual(["2"]);
});

test("a subquery can unnest an outer column", () => {
  const database = new Database().table("a", "k INT, v INT", ["1, 2", "3, 4", "1, 2"]);
  const query = "SELECT k, (SELECT SUM(x) FROM UNNEST(ARRAY[a.k, a.v]) AS u (x)) FROM a";
  expect(database.run(query, "continuous")).toEqual(["1, 3", "1, 3", "3, 7"]);
});
