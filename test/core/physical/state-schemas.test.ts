/**
 * The state of every operator is part of the format on disk. If a released line of `state-schemas.txt` changes or goes, stored
 * jobs have such state, and need a step in `runtime/migrations`. A new variant or accumulator needs a sample here.
 */

import { expect, test } from "bun:test";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { lower } from "../../../core/physical/lower.ts";
import { ACCUMULATORS } from "../../../core/physical/operators/accumulators.ts";
import { keepsState, OPERATORS } from "../../../core/physical/operators/registry.ts";
import { bindQuery } from "../../../core/plan/bind/index.ts";
import { withPrimaryKey } from "../../../core/plan/rewrite/planning.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { loadFunctions } from "../../../runtime/functions/load.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { stateLines } from "../../support/physical.ts";
import { bound, catalog, continuous, snapshot } from "../plan/rewrite/planned.ts";

const CALLS = `COUNT(*), COUNT(v), COUNT(DISTINCT s), SUM(v), SUM(CAST(v AS DECIMAL(9, 2))), SUM(CAST(v AS DOUBLE)),
  VAR_POP(CAST(v AS DOUBLE)), MAX(s), LAST_VALUE(v), LISTAGG(s)`;
const WINDOW = "window_start, window_end";
const tumbled = (table) => `TABLE(TUMBLE(TABLE ${table}, DESCRIPTOR(ts), INTERVAL '1' MINUTE))`;
const first = (source, partition, order) =>
  `SELECT k FROM ${source} QUALIFY ROW_NUMBER() OVER (PARTITION BY ${partition} ORDER BY ${order}) = 1`;
const lookup = (table) =>
  `SELECT l.v, r.s FROM (SELECT *, PROCTIME() AS pt FROM ${table}) l JOIN keyed FOR SYSTEM_TIME AS OF l.pt r ON l.k = r.k`;
const matched = (table, time) =>
  `SELECT * FROM ${table} MATCH_RECOGNIZE (PARTITION BY k ORDER BY ${time} MEASURES COUNT(*) AS n PATTERN (A B) DEFINE A AS k > 0)`;
const clockSessions = (table) =>
  `SELECT * FROM TABLE(SESSION((SELECT k, PROCTIME() AS pt FROM ${table}) PARTITION BY k, DESCRIPTOR(pt), INTERVAL '1' MINUTE))`;
const versioned = (table, versions) =>
  `SELECT r.s FROM ${table} l JOIN ${versions} FOR SYSTEM_TIME AS OF l.ts r ON l.k = r.k`;

/** A row behind the watermark of `bids` is dropped, and one behind that of `unmarked`, which nobody declared, corrects the result. */
const byLateness = (table, versions) => ({
  [`window aggregate of ${table}`]: `SELECT SUM(k) FROM ${tumbled(table)} GROUP BY ${WINDOW}`,
  [`window top-N of ${table}`]: first(tumbled(table), WINDOW, "k"),
  [`sessions of ${table}`]: `SELECT * FROM TABLE(SESSION(TABLE ${table} PARTITION BY k, DESCRIPTOR(ts), INTERVAL '1' MINUTE))`,
  [`interval join of ${table}`]: `SELECT l.k FROM ${table} l JOIN ${table} r
    ON l.k = r.k AND r.ts BETWEEN l.ts AND l.ts + INTERVAL '1' MINUTE`,
  [`matches of ${table}`]: matched(table, "ts"),
  [`versioned join of ${table}`]: versioned(table, versions),
});

const QUERIES = {
  "aggregates of inserts": `SELECT ${CALLS} FROM log GROUP BY k`,
  "aggregates of changes": `SELECT ${CALLS} FROM a GROUP BY k`,
  "keep-last": first("bids", "k", "ts DESC"),
  "top 3": "SELECT k FROM bids QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY other) <= 3",
  "keep-last of changes": first("moves", "k", "other DESC, k"),
  "rank by a nested value": first("a", "k", "ARRAY[v]"),
  "inner join": "SELECT a.v, b.s FROM a JOIN b USING (k)",
  "full join": "SELECT a.v, b.s FROM a FULL JOIN b ON a.k = b.k",
  "semi join": "SELECT s FROM a WHERE k IN (SELECT k FROM b)",
  "lookup of inserts": lookup("log"),
  "lookup of changes": lookup("a"),
  "sessions of inserts by the clock": clockSessions("log"),
  "sessions of changes by the clock": clockSessions("a"),
  "no state but that of the input": "SELECT * FROM TO_CHANGELOG(TABLE a)",
  "OVER a whole partition": "SELECT MAX(v) OVER (PARTITION BY k) FROM a",
  "OVER a few rows": "SELECT LAG(s) OVER (PARTITION BY k ORDER BY v) FROM a",
  "running OVER": `SELECT RANK() OVER w, LAG(s) OVER w, COUNT(v) OVER w, SUM(v) OVER w, MIN(v) OVER w,
    VAR_POP(CAST(v AS DOUBLE)) OVER w FROM a WINDOW w AS (PARTITION BY k ORDER BY v)`,
  "running OVER of inserts": `SELECT RANK() OVER w, COUNT(v) OVER w, SUM(v) OVER w, MIN(v) OVER w
    FROM log WINDOW w AS (PARTITION BY k ORDER BY s)`,
  "filter on the clock": "SELECT * FROM times WHERE instant BETWEEN NOW() - INTERVAL '1' HOUR AND NOW()",
  "no state but VALUES": `SELECT k, n FROM (SELECT k FROM log EXCEPT ALL VALUES (1)), UNNEST(ARRAY[k]) AS u (n)
    GROUP BY ROLLUP (k, n) HAVING k + n > 1`,
  ...byLateness("bids", "rates"),
  ...byLateness("unmarked", "keyed"),
  "versioned join of changes": versioned("moves", "rates"),
  "DISTINCT calls that share their values": "SELECT COUNT(DISTINCT v) FILTER (WHERE k > 0), COUNT(DISTINCT v) FROM log",
  "lookup of changes in a database": lookup("a").replace("keyed", "remote"),
  "matches of changes": matched("moves", "ts"),
  "matches in processing time": matched("(SELECT k, PROCTIME() AS pt FROM log)", "pt"),
  "a filter": "SELECT * FROM log WHERE k > 0",
};
const withViews = (sql) => `WITH unmarked AS (SELECT k, $rowtime AS ts FROM log) ${sql}`;
const EXPIRING = ["aggregates of changes", "keep-last", "keep-last of changes", "inner join", "OVER a few rows"];

const SAMPLES = Object.entries({
  ...Object.fromEntries(Object.entries(QUERIES).map(([name, sql]) => [name, continuous(withViews(sql))])),
  ...Object.fromEntries(EXPIRING.map((name) => [`${name}, with a TTL`, continuous(QUERIES[name], { stateTtlMs: 1 })])),
  "key over inserts": continuous(withPrimaryKey(bound("SELECT * FROM log"), [0])),
  "key over changes": continuous(withPrimaryKey(bound("SELECT * FROM a"), [0])),
  sort: snapshot("SELECT k FROM log ORDER BY k"),
}).map(([name, plan]) => ({ name, plan: lower(plan) }));
SAMPLES.push(
  {
    name: "key over inserts, change by change",
    plan: lower(continuous(withPrimaryKey(bound("SELECT * FROM log"), [0])), "general"),
  },
  {
    name: "OVER in a snapshot",
    plan: lower(snapshot("SELECT NTILE(4) OVER (PARTITION BY k ORDER BY v) FROM log"), "singleFlush"),
  },
);

const userFunctions = await loadFunctions({
  own: { parameters: ["BIGINT"], returns: "INT", create: () => 0, add: () => 1 },
});
for (const table of ["log", "a"]) {
  const query = parseQuery(`SELECT k, own(v) FROM ${table} GROUP BY k`);
  const withOwn = { ...catalog, userFunction: ([name]) => userFunctions.find(name) };
  const { plan } = bindQuery(query, { catalog: withOwn, timeZone: "UTC" });
  SAMPLES.push({
    name: `a user's aggregate of ${table === "a" ? "changes" : "inserts"}`,
    plan: lower(continuous(plan)),
  });
}

const operators = SAMPLES.flatMap(({ plan }) => plan.operators);

test("the samples have every variant of every operator, and every accumulator", () => {
  const sampled = new Set(operators.map(({ kind, variant }) => `${kind} ${variant}`));
  const declared = Object.entries(OPERATORS).flatMap(([kind, { variants }]) =>
    Object.keys(variants).map((variant) => `${kind} ${variant}`),
  );
  expect(declared.filter((variant) => !sampled.has(variant))).toEqual([]);
  const calls = operators.flatMap((operator) => (operator.kind === "aggregate" ? operator.calls : []));
  expect(new Set(calls.map((call) => call.accumulator))).toEqual(new Set(Object.keys(ACCUMULATORS)));
});

test("every operator keeps its state as the format on disk has it", async () => {
  const lines = SAMPLES.flatMap(({ name, plan }) => [
    name,
    ...plan.operators
      .filter(keepsState)
      .flatMap((one) => [`  ${one.kind} ${one.variant}`, ...stateLines(one).map((line) => `    ${line}`)]),
  ]);
  expect(`${lines.join("\n")}\n`).toBe(await Bun.file(`${import.meta.dir}/state-schemas.txt`).text());
});

test("every operator opens exactly the tables that its plan declares", () => {
  const options = { kernel: newKernel(), timeZone: "UTC", nowMs: () => 0, random: Math.random, userFunctions };
  for (const { name, plan } of SAMPLES) expect(() => new Dataflow(plan, options), name).not.toThrow();
});
