import { expect, test } from "bun:test";
import { withoutUnread } from "../../../core/plan/members.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import { planContinuous } from "../../../core/plan/rewrite/planning.ts";
import { typeName } from "../../../core/types/sql-type.ts";
import { TestEngine } from "../../support/engine.ts";
import { Database } from "../../support/queries.ts";

const ROW = "ROW<a INT, b STRING, c ROW<x INT, ts TIMESTAMP(3)>>";
const database = new Database().table("t", `k INT, r ${ROW}, ts AS r.c.ts, WATERMARK FOR ts AS ts`);

/** The type of `r` as a decoder sees it. */
function decoded(sql) {
  const [{ relation, members }] = relationReads(
    planContinuous(database.bind(sql).plan, { timeZone: "UTC", stateTtlMs: 0 }),
  );
  return typeName(withoutUnread(relation.columns[1], members).type).replaceAll("`", "");
}

test.each([
  ["SELECT r.a FROM t", "ROW<a INT, b NULL, c NULL>"],
  ["SELECT r.c.x FROM t WHERE r.b = 'b'", "ROW<a NULL, b STRING, c ROW<x INT, ts NULL>>"],
  ["SELECT k FROM t WHERE r.c IS NOT NULL", "ROW<a NULL, b NULL, c ROW<x NULL, ts NULL>>"],
  ["SELECT r.a FROM t UNION ALL SELECT r.c.x FROM t", "ROW<a INT, b NULL, c ROW<x INT, ts NULL>>"],
  ["SELECT r.a, r FROM t", ROW],
  ["SELECT r.a FROM (SELECT DISTINCT r FROM t)", ROW],
  [
    "SELECT SUM(a) FROM TABLE(TUMBLE((SELECT r.a AS a, ts FROM t), DESCRIPTOR(ts), INTERVAL '1' HOUR)) GROUP BY window_start, window_end",
    "ROW<a INT, b NULL, c ROW<x NULL, ts TIMESTAMP(3)>>",
  ],
])("%s decodes %s", (sql, type) => {
  expect(decoded(sql)).toBe(type);
});

test("a member that no query reads is not decoded, and tables over one file each get their own", async () => {
  const t = await TestEngine.open();
  t.addFile("in/1.json", [{ r: { a: 1, b: "one", c: { x: "no number" } } }, { r: { c: null, b: "two", a: 2 } }, {}]);
  await t.sql(`CREATE TABLE t (r ${ROW}) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    CREATE MATERIALIZED TABLE a FRESHNESS = INTERVAL '1' SECOND AS SELECT r.a FROM t;
    CREATE MATERIALIZED TABLE b FRESHNESS = INTERVAL '1' SECOND AS SELECT r.b FROM t WHERE r IS NOT NULL;
    FLUSH`);
  expect(await t.sorted("SELECT * FROM a")).toEqual([[1], [2], [null]]);
  expect(await t.sorted("SELECT * FROM b")).toEqual([["one"], ["two"]]);
  expect((await t.refusal("SELECT r.c.x FROM t")).message).toContain("no number");
});

test("a ROW that lacks a NOT NULL member is NULL, whichever members are read", async () => {
  const t = await TestEngine.open();
  t.addFile("in/1.json", [{ r: { a: 1, b: "whole" } }, { r: { a: "no number", b: "bad" } }, { r: { b: "lacking" } }]);
  await t.sql(`CREATE TABLE t (r ROW<a INT NOT NULL, b STRING>)
    WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'json.ignore-parse-errors' = 'true')`);
  expect(await t.sorted("SELECT r.a, r.b FROM t WHERE r IS NOT NULL")).toEqual([[1, "whole"]]);
  expect(await t.sorted("SELECT r.b FROM t WHERE r IS NOT NULL")).toEqual([["whole"]]);
});
