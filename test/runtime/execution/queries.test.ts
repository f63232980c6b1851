import { expect, test } from "bun:test";
import { bindQuery } from "../../../core/plan/bind/index.ts";
import { placementOf } from "../../../core/plan/duckdb/placement.ts";
import { nodesOf } from "../../../core/plan/nodes/plan.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { planSnapshot } from "../../../core/plan/rewrite/planning.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { timestampLtz } from "../../../core/types/sql-type.ts";
import { seeded } from "../../support/random.ts";
import { FIELDS, randomTable, rowsBothWays } from "./both-ways.ts";

const schema = { columns: FIELDS.map((field) => ({ ...field, kind: "physical" })) };
const catalog = {
  resolve: ([id]) => ({
    kind: "table",
    id,
    name: ["c", "d", id],
    schema,
    metadata: { [ROWTIME]: timestampLtz(3) },
    changes: "append",
    stored: true,
  }),
};

const planOf = (sql) =>
  planSnapshot(bindQuery(parseQuery(sql), { catalog, timeZone: "UTC" }).plan, { timeZone: "UTC" });

/** Where the nodes that hold state run, from the scans up. */
function placementsOf(plan) {
  const placement = placementOf(plan);
  const heavy = [...nodesOf(plan)].filter(({ kind }) => ["aggregate", "join", "sort", "rank", "over"].includes(kind));
  return heavy.map((node) => `${node.kind}: ${placement(node)}`);
}

const QUERIES = [
  "SELECT k, COUNT(*), SUM(i), SUM(big), SUM(huge), AVG(price), AVG(tiny), MAX(s), MIN(fine) FROM a GROUP BY k",
  "SELECT k, COUNT(*), SUM(i), SUM(big), AVG(price), AVG(tiny), MAX(s), MIN(fine) FROM a GROUP BY k ORDER BY k",
  "SELECT k, AVG(i), MAX(d) FROM a GROUP BY k HAVING COUNT(*) > 1",
  "SELECT d, f, COUNT(DISTINCT s), SUM(DISTINCT price) FILTER (WHERE yes) FROM a GROUP BY d, f HAVING COUNT(*) > 1",
  "SELECT COUNT(*), COUNT(DISTINCT d), STDDEV_POP(tiny), MAX(dt) FROM a WHERE i > 0",
  "SELECT k, yes, GROUPING(k), SUM(small) FROM a GROUP BY CUBE (k, yes)",
  "SELECT n, COUNT(*) FROM (SELECT UPPER(s), COUNT(*) AS n FROM a GROUP BY UPPER(s)) GROUP BY n",
  "SELECT CHAR_LENGTH(m) AS n, SUM(total) FROM (SELECT MAX(s) AS m, SUM(i) AS total FROM a GROUP BY k) GROUP BY CHAR_LENGTH(m)",
  "SELECT DISTINCT list, bin FROM a",
  "SELECT k, LISTAGG(s), FIRST_VALUE(i), LAST_VALUE(price) FROM a GROUP BY k ORDER BY k",
  "SELECT a.k, LISTAGG(b.s) FROM a JOIN b ON a.k = b.k AND a.i = b.i GROUP BY a.k ORDER BY 1 DESC",
  "SELECT a.s, b.list, a.f FROM a JOIN b ON a.k = b.k AND a.price < b.i",
  "SELECT a.d, b.d FROM a JOIN b ON a.d = b.d",
  "SELECT a.s, b.s FROM a JOIN b ON a.k = b.k AND CHAR_LENGTH(a.s || b.s) > 2",
  "SELECT a.k, COUNT(b.s) FROM a FULL JOIN b ON a.k = b.k AND a.s || b.s LIKE 'a%' GROUP BY a.k",
  "SELECT a.ts, b.ts FROM a LEFT JOIN b ON a.k = b.k AND b.ts BETWEEN a.ts - INTERVAL '1' SECOND AND a.ts + INTERVAL '1' MINUTE",
  "SELECT x.k, y.s, b.tm FROM a x JOIN a y ON x.i = y.small RIGHT JOIN b ON b.k = y.k WHERE COALESCE(x.yes, TRUE)",
  "SELECT k, s FROM a WHERE i NOT IN (SELECT i FROM b WHERE b.k = a.k AND b.yes)",
  "SELECT k, i IN (SELECT i FROM b WHERE yes), EXISTS (SELECT 1 FROM b WHERE b.s > a.s) FROM a",
  "SELECT k, (SELECT MAX(price) FROM b WHERE b.k = a.k) FROM a WHERE tiny < (SELECT COUNT(*) FROM b)",
  "SELECT k, s FROM a UNION SELECT k, s FROM b",
  "SELECT k, yes FROM a EXCEPT ALL SELECT k, yes FROM b",
  "(SELECT k FROM a INTERSECT ALL SELECT k FROM b) UNION ALL (SELECT MAX(i) FROM a) UNION ALL (VALUES (7))",
  "SELECT * FROM (SELECT k, s, ts, ROW_NUMBER() OVER (PARTITION BY k ORDER BY ts DESC) AS n FROM a) WHERE n <= 2",
  "SELECT COUNT(*), SUM(tiny) FROM (SELECT tiny FROM a ORDER BY s DESC LIMIT 7 OFFSET 2)",
  "SELECT k, ts, SUM(i) OVER (PARTITION BY k ORDER BY ts RANGE INTERVAL '1' SECOND PRECEDING) FROM a",
  "SELECT dt, COUNT(*) OVER (ORDER BY dt RANGE BETWEEN INTERVAL '1' DAY PRECEDING AND CURRENT ROW) FROM a",
  "SELECT k, s, LAG(s, 1, 'none') OVER w, AVG(price) OVER w, RANK() OVER w FROM a WINDOW w AS (PARTITION BY k ORDER BY i)",
  "SELECT window_start, COUNT(*) FROM TABLE(HOP(TABLE a, DESCRIPTOR(ts), INTERVAL '1' SECOND, INTERVAL '2' SECOND)) GROUP BY window_start, window_end",
  "SELECT k, window_start, COUNT(*) FROM TABLE(SESSION(TABLE a PARTITION BY k, DESCRIPTOR(ts), INTERVAL '5' SECOND)) GROUP BY k, window_start, window_end",
  "SELECT item, COUNT(*) FROM (SELECT DISTINCT k, list FROM a) CROSS JOIN UNNEST(list) AS u(item) GROUP BY item",
  "SELECT LOWER(s), big FROM a ORDER BY huge DESC, s NULLS LAST",
  "SELECT k, COUNT(*) AS n FROM a GROUP BY k ORDER BY n DESC LIMIT 2",
];

test.each(QUERIES)(
  "DuckDB gives the dataflow's rows for %s",
  async (sql) => {
    const plan = planOf(sql);
    expect(placementsOf(plan).join()).toContain("DuckDB");
    const isOrdered = (plan.kind === "project" ? plan.input : plan).kind === "sort";
    for (const [seed, length] of [0, 5, 40].entries()) {
      const { pick } = seeded(seed);
      const tables = { a: randomTable(pick, length), b: randomTable(pick, pick([3, 20])) };
      const { duckDb, dataflow } = await rowsBothWays(plan, tables, { isOrdered });
      expect(duckDb).toEqual(dataflow);
    }
  },
  60_000,
);

test("a deeply nested query is planned in pieces", async () => {
  let sql = "SELECT k, i FROM a";
  for (let level = 0; level < 40; level++) sql = `SELECT k, MAX(i) + 1 AS i FROM (${sql}) GROUP BY k`;
  const { duckDb, dataflow } = await rowsBothWays(planOf(sql), { a: randomTable(seeded(1).pick, 20) });
  expect(duckDb).toEqual(dataflow);
}, 60_000);

test.each([
  ["SELECT k, SUM(i) FROM a GROUP BY k ORDER BY k", ["aggregate: dataflow, then DuckDB", "sort: DuckDB"]],
  ["SELECT k, SUM(huge) FROM a GROUP BY k", ["aggregate: dataflow, then DuckDB"]],
  ["SELECT SUM(a.d) FROM a JOIN b ON a.k = b.k", ["join: DuckDB", "aggregate: dataflow"]],
  ["SELECT LISTAGG(a.s) FROM a JOIN b ON a.k = b.k", ["join: DuckDB", "aggregate: dataflow"]],
  ["SELECT 1 FROM a JOIN b ON a.k = b.k AND a.s LIKE b.s", ["join: DuckDB, then dataflow"]],
  ["SELECT 1 FROM a LEFT JOIN b ON a.k = b.k AND a.s LIKE b.s", ["join: dataflow"]],
  ["SELECT k FROM a ORDER BY list", ["sort: dataflow"]],
])("what runs where in %s", (sql, expected) => {
  expect(placementsOf(planOf(sql))).toEqual(expected);
});
