import { expect, test } from "bun:test";
import { pickColumns } from "../../../core/batch/batch.ts";
import { batchOf } from "../../../core/batch/values.ts";
import { seeded } from "../../support/random.ts";
import { continuous, Run } from "../plan/rewrite/planned.ts";

const JOINS = [
  "JOIN # r ON l.k = r.k",
  "LEFT JOIN # r ON l.k = r.k",
  "LEFT JOIN # r ON r.k = l.k + 1 AND l.s = r.s",
  "LEFT JOIN # r ON CAST(l.k AS BIGINT) = r.k AND l.v < r.v",
  "LEFT JOIN # r ON l.s = r.s AND l.v > 1 AND r.v IS NULL",
  "JOIN # r ON l.k = r.k AND l.v = r.k AND r.s <> l.s",
];
const QUERIES = [
  "SELECT l.k, l.v, r.v AS w, r.s FROM % WHERE l.v <> 2",
  "SELECT r.s, COUNT(*), SUM(l.v) FROM % GROUP BY r.s",
  "SELECT COUNT(*) FROM % WHERE r.v IS NULL",
];

test.each(JOINS)("%s over a table that stays as it is equals an ordinary join", (join) => {
  const random = seeded(JOINS.indexOf(join) + 1);
  const number = () => random.pick([null, 0, 1, 2, 3]);
  const rowsOf = (count) => Array.from({ length: count }, () => [number(), number(), random.pick([null, "a", "A"])]);
  for (const [query, left] of QUERIES.flatMap((one) => ["log", "a"].map((table) => [one, table]))) {
    const planOf = (right) =>
      continuous(query.replace("%", `(SELECT *, PROCTIME() AS pt FROM ${left}) l ${join.replace("#", right)}`));
    const remote = rowsOf(300);
    // A source may answer with more than it was asked for.
    function* lookUp({ relation, columns }) {
      const types = relation.columns.slice(0, -1).map(({ type }) => type);
      yield* [];
      return pickColumns(batchOf(types, remote), columns);
    }
    const runs = [
      new Run(planOf("remote FOR SYSTEM_TIME AS OF l.pt"), { lookUp }),
      new Run(planOf("b")).push("b", remote),
    ];
    const rows = rowsOf(200);
    const deleted = left === "a" ? rows.slice(0, 120) : [];
    for (const run of runs) run.push(left, rows).commit();
    const weights = deleted.map(() => -1);
    const [found, expected] = runs.map((run) => run.push(left, deleted, weights).commit());
    expect(found).toEqual(expected);
  }
});
