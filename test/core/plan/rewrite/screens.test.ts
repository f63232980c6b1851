import { expect, test } from "bun:test";
import { explain } from "../../../../core/plan/explain.ts";
import { nodesOf } from "../../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../../core/plan/properties.ts";
import { continuous } from "./planned.ts";

const joinsOf = (sql) => [...nodesOf(continuous(sql))].filter(({ kind }) => kind === "join");

test.each([
  ["SELECT 1 FROM a JOIN b ON a.k = b.k AND a.v + 1 = b.v", [2]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.k AND a.v = b.v * 2 - 1", [2]],
  ["SELECT 1 FROM a, c, b WHERE a.k + 1 = b.k AND ABS(b.v) = c.v", [1, 1]],
  ["SELECT 1 FROM a JOIN b ON a.k = b.k AND CAST(a.v / 2.5 AS TINYINT) = CAST(b.v AS TINYINT)", [2]],
  ["SELECT 1 FROM a JOIN b ON (a.k + 1 = b.k AND a.v < b.v) OR (a.k + 1 = b.k AND a.s = b.s)", [1]],
  ["SELECT 1 FROM a JOIN b ON CAST(a.k AS BIGINT) * 10000000000 + a.v = b.k AND a.v < b.v", [1]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.k AND a.v = COALESCE(b.v + 1, 0)", [2]],
  ["SELECT 1 FROM a, c, b WHERE COALESCE(a.k + 1, 0) = b.k AND COALESCE(b.v + 1, 0) = c.v AND a.v < b.v", [1, 1]],
])("an equality that can overflow is still a key in %s", (sql, keys) => {
  expect(joinsOf(sql).map((join) => join.keys.length)).toEqual(keys);
});

test("a filter that can overflow stays above a join, and a wider copy of it sinks", () => {
  expect(explain(continuous("SELECT a.s FROM a JOIN b ON a.k = b.k WHERE a.v * 2 > 5"))).toMatch(
    /Filter\(v \* 2 > 5\).*Join\(.*Filter\(CAST\(v AS BIGINT\) \* 2 > 5\)/s,
  );
});

test("such a filter still makes an outer join inner", () => {
  expect(isAppendOnly(continuous("SELECT 1 FROM log l LEFT JOIN log r ON l.k = r.k WHERE l.v + r.v > 5"))).toBe(true);
});

test("such a filter spares a projection the rows that it drops", () => {
  expect(explain(continuous("SELECT * FROM (SELECT k, v * 2 AS x FROM a) WHERE k + 1 = 2"))).toMatch(
    /^Project\(k, v \* 2 AS x\).*Filter\(k \+ 1 = 2\)/s,
  );
});
