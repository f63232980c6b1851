import { expect, test } from "bun:test";
import { lower } from "../../../core/physical/lower.ts";
import { keepsState } from "../../../core/physical/operators/registry.ts";
import { replayStart } from "../../../core/physical/plan.ts";
import { adoptState } from "../../../core/physical/state-reuse.ts";
import { nodesOf } from "../../../core/plan/nodes/plan.ts";
import { fromJson, toJson } from "../../../runtime/catalog/sqlite/plain-json.ts";
import { continuous } from "../plan/rewrite/planned.ts";

const lowered = (sql) => lower(continuous(sql));
const ofKind = (plan, kind) => plan.operators.filter((operator) => operator.kind === kind);
const twice = (query) => `WITH t AS (${query}) SELECT * FROM t JOIN t u ON t.n = u.n`;
const COUNTS = "SELECT k, COUNT(*) AS n FROM log GROUP BY k";

test("a subplan that keeps state is lowered once for all its consumers, unless it is volatile", () => {
  const plan = lowered(twice(COUNTS));
  const [{ id }, ...copies] = ofKind(plan, "aggregate");
  expect(copies).toEqual([]);
  expect(plan.operators.flatMap(({ inputs }) => inputs).filter(({ from }) => from === id)).toHaveLength(2);
  expect(ofKind(lowered(twice("SELECT k, SUM(RAND()) AS n FROM log GROUP BY k")), "aggregate")).toHaveLength(2);
});

test("a run of filters and projections is one operator", () => {
  const { operators } = lowered("SELECT v + 1 FROM log WHERE k > 1");
  expect(operators.map(({ kind, links }) => links?.map((link) => link.kind) ?? kind)).toEqual([
    "scan",
    ["filter", "project"],
  ]);
});

test("each operator knows the logical node that it computes", () => {
  const plan = continuous(`${twice(COUNTS)} JOIN (SELECT MAX(v) + 1 AS n FROM a WHERE k > 0) m ON m.n = t.n`);
  const nodes = [...nodesOf(plan)];
  const { operators } = lower(plan);
  expect(operators.map(({ origin }) => nodes[origin].kind)).toEqual(operators.map(({ kind }) => kind));
});

test.each([
  ["SELECT k + 1 FROM a", "project", ["any"]],
  ["SELECT s, SUM(v) FROM a GROUP BY s", "aggregate", ["hash s"]],
  ["SELECT SUM(v) FROM a", "aggregate", ["single"]],
  ["SELECT SUM(v) OVER (PARTITION BY s ORDER BY k) FROM a", "over", ["hash s"]],
  ["SELECT v FROM a ORDER BY v LIMIT 2", "rank", ["single"]],
  ["SELECT * FROM a JOIN b ON a.k = b.v", "join", ["hash k", "hash v"]],
  ["SELECT * FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.s = a.s AND b.k > a.k)", "join", ["hash s", "hash s"]],
  ["SELECT a.k FROM a LEFT JOIN b ON a.k < b.v", "join", ["hash k", "broadcast"]],
  ["SELECT a.k FROM a RIGHT JOIN b ON a.k < b.v", "join", ["broadcast", "hash v"]],
  ["SELECT a.k FROM a FULL JOIN b ON a.k < b.v", "join", ["single", "single"]],
])("the distribution of %s", (sql, kind, expected) => {
  const logical = continuous(sql);
  const plan = lower(logical);
  const described = ofKind(plan, kind)[0].inputs.map(({ from, distribution }) => {
    const { fields } = [...nodesOf(logical)][plan.operators.find(({ id }) => id === from).origin];
    return [distribution.kind, ...(distribution.columns ?? []).map((column) => fields[column].name)].join(" ");
  });
  expect(described).toEqual(expected);
});

test("a changed plan adopts the ids of the state that it can use, wherever that now stands", () => {
  const stateIds = ({ operators }) => operators.filter(keepsState).map(({ id }) => id);
  const distinct = "SELECT DISTINCT k FROM log";
  const old = fromJson(toJson(lowered(`SELECT k FROM bids UNION ALL ${distinct}`)));
  const moved = lowered(`${distinct} UNION ALL SELECT k + 1 FROM bids`);
  expect(stateIds(moved)).not.toEqual(stateIds(old));

  const adopted = adoptState(old, moved);
  expect(stateIds(adopted)).toEqual(stateIds(old));
  const ids = adopted.operators.map(({ id }) => id);
  expect(adopted.operators.flatMap(({ inputs }) => inputs).filter(({ from }) => !ids.includes(from))).toEqual([]);
  const sourceIds = ({ sources }) => Object.fromEntries(sources.map(({ id, relation }) => [relation.id, id]));
  expect(sourceIds(adopted)).toEqual(sourceIds(old));
});

test("an operator that adopts state keeps the variant that wrote it, though a cheaper one has come since", () => {
  const latest = (columns) => `SELECT ${columns} FROM log QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY v) = 1`;
  const old = fromJson(toJson(lower(continuous(latest("k, v")), "general")));
  const next = lowered(latest("k, v, v + 1"));
  expect([old, next].map((plan) => ofKind(plan, "rank")[0].variant)).toEqual(["updating", "leader"]);
  expect(ofKind(adoptState(old, next), "rank")).toEqual(ofKind(old, "rank"));
});

test.each([
  "SELECT k, COUNT(*) AS n FROM log WHERE v > 0 GROUP BY k",
  "SELECT k, COUNT(*) AS n FROM bids GROUP BY k",
  "SELECT k, COUNT(v) AS n FROM log GROUP BY k",
  `SELECT MAX(n) FROM (${COUNTS})`,
  "SELECT k FROM log",
])("%s cannot adopt the state of a count", (sql) => {
  expect(adoptState(lowered(COUNTS), lowered(sql))).toBeUndefined();
});

test("a result can be replayed only from one aggregate that has all its groups", () => {
  expect(replayStart(lowered(`SELECT n + 1 FROM (${COUNTS})`)).kind).toBe("aggregate");
  expect(replayStart(lowered(`${COUNTS} UNION ALL ${COUNTS}`))).toBeUndefined();
  expect(replayStart(lower(continuous(COUNTS, { stateTtlMs: 1 })))).toBeUndefined();
});
