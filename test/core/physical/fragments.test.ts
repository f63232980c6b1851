import { expect, test } from "bun:test";
import { scanFragmentsOf, shardedFragmentsOf } from "../../../core/physical/fragments.ts";
import { lower } from "../../../core/physical/lower.ts";
import { continuous } from "../plan/rewrite/planned.ts";

const fragments = (sql, options) => shardedFragmentsOf(lower(continuous(sql, options)), 2);
const heads = (sql, options) => fragments(sql, options).map(({ operators }) => operators[0].kind);
const JOINED = "(SELECT l.k, r.v, r.s FROM log l JOIN log r ON l.k = r.v)";

test("a fragment is a keyed operator with the stateless ones after it, and splits its rows for the next", () => {
  const [join, aggregate] = fragments(`SELECT UPPER(s), COUNT(*) + 1 FROM ${JOINED} GROUP BY UPPER(s)`);
  expect(join.operators.map(({ kind }) => kind)).toEqual(["join", "project"]);
  expect([join.inputs.length, join.output, join.feedsState]).toEqual([2, aggregate.inputs[0], true]);
  expect([aggregate.operators.length, aggregate.output, aggregate.feedsState]).toEqual([2, {}, false]);
});

test("the rows of a shared operator go back to the job's thread", () => {
  const [shared] = fragments(
    "WITH t AS (SELECT k, COUNT(*) AS n FROM log GROUP BY k) SELECT * FROM t JOIN t u ON t.n = u.k",
  );
  expect([shared.operators.length, shared.output]).toEqual([1, {}]);
});

test.each([
  "SELECT * FROM log WHERE k > 0",
  "SELECT COUNT(*) FROM log",
  "SELECT * FROM log l, log r WHERE l.k < r.k",
  "SELECT RANK() OVER (ORDER BY v) FROM log",
  "SELECT * FROM times WHERE instant > NOW()",
])("nothing is sharded in %s", (sql) => {
  expect(heads(sql)).toEqual([]);
});

test("nothing is sharded before an operator whose rows depend on the order of its input", () => {
  expect(heads(`SELECT s, SUM(v) FROM ${JOINED} GROUP BY s`)).toEqual(["join", "aggregate"]);
  expect(heads(`SELECT s, SUM(CAST(v AS DOUBLE)) FROM ${JOINED} GROUP BY s`)).toEqual(["aggregate"]);
  expect(heads(`SELECT VAR_POP(CAST(v AS DOUBLE)) FROM ${JOINED}`)).toEqual([]);
  expect(heads("SELECT r.s FROM bids l JOIN rates FOR SYSTEM_TIME AS OF l.ts r ON l.k = r.k")).toEqual([]);
  const twice = "SELECT n, COUNT(*) FROM (SELECT COUNT(*) AS n FROM log GROUP BY k) GROUP BY n";
  expect(heads(twice)).toEqual(["aggregate", "aggregate"]);
  expect(heads(twice, { stateTtlMs: 1 })).toEqual(["aggregate"]);
});

test("rows are numbered before they are divided", () => {
  expect(heads("SELECT k, LAST_VALUE(v) FROM a GROUP BY k")).toEqual(["normalize", "aggregate"]);
});

function scanFragment(sql) {
  const plan = lower(continuous(sql));
  return scanFragmentsOf(plan, plan.sources[0].relation.id)[0];
}

test.each([
  ["COUNT(*), SUM(v), MIN(s), AVG(v)", true],
  ["COUNT(DISTINCT v)", false],
  ["SUM(CAST(v AS DOUBLE))", false],
  ["LISTAGG(s)", false],
])("whether rows are combined for %s is %p", (calls, isCombined) => {
  expect(scanFragment(`SELECT ${calls} FROM log`).output.combinesFor !== undefined).toBe(isCombined);
});

test.each([
  ["UPPER(s)", ["scan", "project"]],
  ["v + RAND()", ["scan"]],
  ["NOW()", ["scan"]],
])("the fragment of a scan has only what gives the same rows anywhere: %s", (value, kinds) => {
  expect(scanFragment(`SELECT ${value} FROM log`).operators.map(({ kind }) => kind)).toEqual(kinds);
});
