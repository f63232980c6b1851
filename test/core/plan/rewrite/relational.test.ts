import { describe, expect, test } from "bun:test";
import { describeExpr } from "../../../../core/expression/describe.ts";
import { explain } from "../../../../core/plan/explain.ts";
import { isAppendOnly, uniqueKeys } from "../../../../core/plan/properties.ts";
import { relationReads } from "../../../../core/plan/reads.ts";
import { continuous, nodes, Run, snapshot } from "./planned.ts";

const namesOf = (fields) => fields.map((field) => field.name);

/** What each table's reader is asked for, as `table: columns where hints`. */
const reads = (plan) =>
  relationReads(plan).map(({ relation, columns, hints }) => {
    const names = namesOf(relation.columns);
    const where = hints.map((hint) => ` where ${describeExpr(hint, names)}`).join("");
    return `${relation.id}: ${columns.map((column) => names[column]).join(", ")}${where}`;
  });

test("a reader may leave out the rows that no FILTER passes, unless they would count or could be deleted", () => {
  const calls = "SUM(v) FILTER (WHERE k = 1), COUNT(*) FILTER (WHERE k = 7)";
  expect(reads(snapshot(`SELECT ${calls} FROM log`))[0]).toMatch(/ where .*k = 1.* OR .*k = 7/);
  for (const plan of [
    snapshot(`SELECT ${calls}, COUNT(*) FROM log`),
    snapshot(`SELECT ${calls} FROM log GROUP BY s`),
    continuous(`SELECT ${calls} FROM plain`),
  ]) {
    expect(reads(plan)[0]).not.toContain("where");
  }
});

describe("constants", () => {
  test("fold, unless they are volatile", () => {
    const { exprs } = continuous("SELECT UPPER('a') || 'b', CASE WHEN 1 > 2 THEN k ELSE 3 END, RAND(), NOW() FROM log");
    expect(exprs.map((expr) => expr.value ?? expr.name)).toEqual(["Ab", 3, "RAND", "NOW"]);
  });

  test("fail only when a row reaches them", () => {
    const run = new Run(continuous("SELECT CASE WHEN k > 0 THEN 1 / 0 ELSE 7 END FROM log"));
    expect(run.push("log", [[0, 0, ""]]).commit()).toEqual([[7]]);
    expect(() => run.push("log", [[1, 0, ""]]).commit()).toThrow("zero");
  });
});

test.each([
  ["SELECT COUNT(*) FROM log", ["log: "]],
  [
    "SELECT k FROM (SELECT k, SUM(v) AS t, MAX(s) FROM log GROUP BY k) WHERE k > 1 AND t > 2",
    ["log: k, v where k > 1"],
  ],
  ["SELECT a.v FROM a JOIN b ON a.k = b.k WHERE b.s = 'x'", ["a: k, v", "b: k, s where s = 'x'"]],
  ["SELECT a.v FROM a LEFT JOIN b ON a.k = b.k AND a.v = 1 AND b.v = 2", ["a: k, v", "b: k, v where v = 2"]],
  ["SELECT k FROM (TABLE a UNION ALL TABLE b) WHERE v = 1", ["a: k, v where v = 1", "b: k, v where v = 1"]],
  ["SELECT k FROM a WHERE v = 1 AND k = 2 UNION ALL SELECT k FROM a WHERE k = 2", ["a: k, v where k = 2"]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.v WHERE a.k = 1", ["a: k where k = 1", "b: v where v = 1"]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.v AND b.v = 1", ["a: k", "b: v where v = 1"]],
  ["SELECT v FROM keyed WHERE v = 1", ["keyed: k, v"]],
  ["SELECT k FROM log WHERE RAND() < 0.5 AND CAST(s AS INT) = 1", ["log: k, s"]],
])("%s reads no more than it needs", (sql, expected) => {
  expect(reads(continuous(sql))).toEqual(expected);
});

test.each([
  ["SELECT 1 FROM a, b, c WHERE a.k = c.k AND b.v = c.v", ["inner 1", "inner 1"]],
  ["SELECT 1 FROM a JOIN b ON a.k + 1 = b.k AND a.s IS NOT DISTINCT FROM b.s AND a.v < b.v", ["inner 2 and more"]],
  ["SELECT 1 FROM a, b WHERE (a.k = b.k AND a.v = 1) OR (a.k = b.k AND b.v = 2)", ["inner 1 and more"]],
  ["SELECT 1 FROM a, b WHERE CAST(a.s AS INT) = b.k", ["inner 1"]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.k WHERE b.v + 1 > 0", ["inner 1"]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.k WHERE b.v IS NULL OR b.v > 0", ["left 1"]],
  ["SELECT 1 FROM a FULL JOIN b ON a.k = b.k WHERE a.v IN (1, 2)", ["left 1"]],
  ["SELECT 1 FROM a WHERE k IN (SELECT k FROM b)", ["semi 1"]],
])("the joins of %s", (sql, expected) => {
  const joins = nodes(continuous(sql), "join");
  expect(joins.map(({ type, keys, condition }) => `${type} ${keys.length}${condition ? " and more" : ""}`)).toEqual(
    expected,
  );
});

test.each([
  "SELECT a.k FROM a JOIN b ON a.k = b.k WHERE CAST(a.s AS INT) = 5",
  "SELECT a.k FROM a JOIN b ON a.k = b.k AND CAST(a.s AS INT) = b.v",
  "SELECT k FROM (SELECT * FROM a WHERE v > 0) WHERE CAST(s AS INT) = 5",
  "SELECT k FROM (SELECT k, CAST(s AS INT) AS n FROM a WHERE v > 0) WHERE n = 5",
])("%s never casts a row that it discards", (sql) => {
  const run = new Run(continuous(sql)).push("a", [
    [1, 1, "5"],
    [2, null, "oops"],
  ]);
  expect(run.push("b", [[1, 5, ""]]).commit()).toEqual([[1]]);
});

describe("top-N", () => {
  const ranked =
    "(SELECT *, ROW_NUMBER() OVER (PARTITION BY k ORDER BY v) AS n, SUM(v) OVER (PARTITION BY s) AS t FROM a)";

  test.each([
    [`SELECT v FROM ${ranked} WHERE n <= 3`, { first: 1, last: 3, emitsRank: false }],
    [`SELECT n FROM ${ranked} WHERE 5 > n AND n > 1 AND v > 0`, { first: 2, last: 4, emitsRank: true }],
    ["SELECT k FROM a QUALIFY RANK() OVER (ORDER BY v) = 1", { ranking: "RANK", first: 1, last: 1 }],
    ["SELECT k FROM a ORDER BY v LIMIT 2 OFFSET 3", { first: 4, last: 5, partition: [] }],
  ])("%s", (sql, rank) => {
    const plan = continuous(sql);
    expect(nodes(plan, "rank")).toMatchObject([rank]);
    expect([...nodes(plan, "over"), ...nodes(plan, "sort")]).toEqual([]);
  });

  test("a table's LIMIT picks the same of tied rows in both modes", () => {
    const sql = "SELECT v FROM log ORDER BY k LIMIT 1";
    const rows = [
      [1, 7, ""],
      [1, 3, ""],
      [1, 5, ""],
    ];
    for (const plan of [continuous(sql), snapshot(sql, { unordered: true })])
      expect(new Run(plan).push("log", rows).commit()).toEqual([[3]]);
  });

  test("only the root of a snapshot is sorted", () => {
    const sql = "SELECT k FROM (SELECT * FROM a ORDER BY s) WHERE k > 0 ORDER BY v";
    expect([nodes(snapshot(sql), "sort").length, nodes(continuous(sql), "sort").length]).toEqual([1, 0]);
  });
});

test.each([
  ["SELECT k, v FROM log", true, []],
  ["SELECT DISTINCT v, k FROM log", true, [[0, 1]]],
  ["SELECT COUNT(*), k FROM log GROUP BY k", false, [[1]]],
  ["SELECT COUNT(*) FROM log", false, [[]]],
  ["SELECT x.k FROM log x JOIN log y ON x.k = y.k", true, []],
  ["SELECT x.k FROM log x LEFT JOIN log y ON x.k = y.k", false, []],
  ["SELECT x.k, y.s FROM keyed x LEFT JOIN keyed y ON x.v = y.k", false, [[0]]],
  ["SELECT x.k, y.k FROM keyed x JOIN keyed y ON x.v = y.v", false, [[0, 1]]],
  ["SELECT k, v FROM log QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY PROCTIME()) = 1", true, [[0]]],
  ["SELECT k, v FROM log QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY PROCTIME() DESC) = 1", false, [[0]]],
])("the changes and keys of %s", (sql, appendsOnly, keys) => {
  const plan = continuous(sql);
  expect([isAppendOnly(plan), uniqueKeys(plan)]).toEqual([appendsOnly, keys]);
});

test("a snapshot of a stored table arrives folded", () => {
  const plan = snapshot("SELECT v FROM keyed WHERE v > 1");
  expect([nodes(plan, "normalize"), reads(plan), isAppendOnly(plan)]).toEqual([[], ["keyed: v where v > 1"], true]);
});

test("EXPLAIN shows each operator, its changes and its state", () => {
  const sql = "SELECT log.s, MAX(a.v) AS top FROM log JOIN a ON log.k = a.k WHERE log.v > 1 GROUP BY log.s";
  expect(explain(continuous(sql, { stateTtlMs: 3_600_000 }), { changelogMode: true }).split("\n")).toEqual([
    "Project(s, MAX(v) AS top)  [changelog: retract]",
    "└─ Aggregate(group by s; MAX(v))  [changelog: retract; state: a row and the values of each group for 1 h]",
    "   └─ Project(s, v)  [changelog: retract]",
    "      └─ Join(inner; on k = k)  [changelog: retract; state: left rows for 1 h, right rows for 1 h]",
    "         ├─ Project(k, s)  [changelog: append]",
    "         │  └─ Filter(v > 1)  [changelog: append]",
    "         │     └─ Scan(log; k, v, s)  [changelog: append]",
    "         └─ Scan(a; k, v)  [changelog: retract]",
  ]);
  expect(explain(snapshot("SELECT COUNT(*) FROM log"), { placement: () => "here" })).not.toContain("state");
});
