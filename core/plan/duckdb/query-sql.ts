/** Plan nodes as DuckDB's SQL: one SELECT for each, whose columns are c0, c1 and so on. All names are generated. */

import { isCallOf } from "../../functions/calls/call.ts";
import { columnsRead, conjuncts, type Expr } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { isFloating } from "../../types/sql-type.ts";
import { inputsOf, type Join, type Plan, type Rank, type Scan, typesOf } from "../nodes/plan.ts";
import { declares } from "../nodes/registry.ts";
import { aggregateSql, isListedAggregate } from "./aggregate-sql.ts";
import { castSql, columnName, FILLER_COLUMN, isGroupable, keySql } from "./representation.ts";
import { isListed, scalarSql } from "./scalar-sql.ts";
import { isListedOrder, isListedWindow, orderSql, rankCall, totalOrder, windowSql } from "./window-sql.ts";

/** Whether DuckDB gives the dataflow's rows for this node, whatever is beneath it. */
export function isListedNode(node: Plan): boolean {
  if (!declares(node, "runsInDuckDb")) return false;
  const [types] = inputsOf(node).map(typesOf);
  switch (node.kind) {
    case "project":
      return node.exprs.every((expr) => isListed(expr));
    case "filter":
      return node.predicate.type.kind === "BOOLEAN" && isListed(node.predicate);
    case "union":
      return true;
    case "aggregate":
      return (
        node.keys.every((key) => isGroupable(types[key])) && node.calls.every((call) => isListedAggregate(call, types))
      );
    case "join":
      return node.keys.every((key) => isGroupable(types[key.left])) && (!node.condition || isListed(node.condition));
    case "sort":
      return isListedOrder(node.order, types);
    case "rank":
      return isListedWindow(node, rankCall(node));
    case "over":
      return node.calls.every((call) => isListedWindow(node, call));
  }
}

/** For a plan of listed nodes, whose scans read staged tables. */
export function querySql(plan: Plan, tableOf: (scan: Scan) => string, lossyValues: LossyValues): string {
  // Nested subqueries would take DuckDB's parser as deep as the plan is.
  const steps: string[] = [];
  const inputsSql = (node: Plan): string[] => inputsOf(node).map(nameOf);
  function nameOf(node: Plan): string {
    if (node.kind === "scan") return tableOf(node);
    const sql = selectSql(node, inputsSql(node), lossyValues);
    steps.push(`s${steps.length} AS NOT MATERIALIZED (${sql})`);
    return `s${steps.length - 1}`;
  }
  const root = selectSql(plan, inputsSql(plan), lossyValues);
  return steps.length === 0 ? root : `WITH ${steps.join(",\n")}\n${root}`;
}

function selectSql(node: Plan, inputs: readonly string[], lossyValues: LossyValues): string {
  if (!declares(node, "runsInDuckDb")) throw new Error(`The ${node.kind} node is not on DuckDB's list`);
  const [types] = inputsOf(node).map(typesOf);
  const columns = types.map((_, index) => columnName(index));
  const select = (values: readonly string[]): string => `${selectList(node, values)} FROM ${inputs[0]} AS i`;
  const sqlOf = (expr: Expr): string => scalarSql(expr, (index) => `i.${columnName(index)}`);
  switch (node.kind) {
    case "project":
      return select(node.exprs.map(sqlOf));
    case "filter":
      return `${select(columns)} WHERE ${sqlOf(node.predicate)}`;
    case "union":
      return inputs.map((input) => `SELECT * FROM ${input}`).join(" UNION ALL ");
    case "aggregate": {
      const keys = node.keys.map((key) => keySql(`i.${columnName(key)}`, types[key]));
      const calls = node.calls.map((call) => aggregateSql(call, node, lossyValues));
      return `${select([...keys, ...calls])} GROUP BY ${keys.join(", ") || "()"}`;
    }
    case "join":
      return joinSql(node, inputs);
    case "sort":
      return `SELECT * FROM ${inputs[0]} ${orderSql(node.order, types)} LIMIT ${node.limit ?? "ALL"} OFFSET ${node.offset}`;
    case "rank":
      return rankSql(node, inputs[0], lossyValues);
    case "over":
      return select([...columns, ...node.calls.map((call) => windowSql(node, call, lossyValues))]);
  }
}

/** The casts pin each column's type, and cost nothing where it is right already. */
function selectList(node: Plan, values: readonly string[]): string {
  const items = node.fields.map(({ type }, index) => `${castSql(values[index], type)} AS ${columnName(index)}`);
  return `SELECT ${items.join(", ") || `TRUE AS ${FILLER_COLUMN}`}`;
}

function joinSql(node: Join, [left, right]: readonly string[]): string {
  const leftCount = node.left.fields.length;
  const columnSql = (index: number): string =>
    index < leftCount ? `l.${columnName(index)}` : `r.${columnName(index - leftCount)}`;
  const terms = node.keys.map((key) => {
    const { type } = node.left.fields[key.left];
    const [a, b] = [key.left, leftCount + key.right].map((index) => keySql(columnSql(index), type));
    return `(${a} ${key.nullsMatch ? "IS NOT DISTINCT FROM" : "="} ${b})`;
  });
  if (node.condition) terms.push(scalarSql(node.condition, columnSql));
  const list = selectList(
    node,
    node.fields.map((_, index) => columnSql(index)),
  );
  const [l, r, on] = [`${left} AS l`, `${right} AS r`, terms.join(" AND ") || "TRUE"];
  const { type, keys, condition } = node;
  if (condition && keys.length > 0) {
    // When DuckDB hashes the left side of these, one match marks every row of its key, whatever the condition says.
    if (type === "semi" || type === "anti") {
      return `${list} FROM ${l} WHERE ${type === "anti" ? "NOT " : ""}EXISTS (FROM ${r} WHERE ${on})`;
    }
    // It would try all pairs of an outer join, keys or not. A subquery becomes an inner join, which hashes them.
    if (
      (type === "left" || type === "right") &&
      !conjuncts(condition).every((term) => comparesSides(term, leftCount))
    ) {
      const [kept, padded, alias] = type === "left" ? [l, r, "r"] : [r, l, "l"];
      return `${list} FROM ${kept} LEFT JOIN LATERAL (FROM ${padded} WHERE ${on}) AS ${alias} ON TRUE`;
    }
  }
  return `${list} FROM ${l} ${type.toUpperCase()} JOIN ${r} ON ${on}`;
}

/** DuckDB tests such a term as it probes. That of floats is written as a CASE. */
function comparesSides(term: Expr, leftCount: number): boolean {
  if (!isCallOf(term, "=", "<>", "<", "<=", ">", ">=") || isFloating(term.args[0].type)) return false;
  const sides = term.args.map((arg) => new Set(columnsRead(arg).map((column) => column < leftCount)));
  return sides.every(({ size }) => size === 1) && sides[0].isDisjointFrom(sides[1]);
}

function rankSql(node: Rank, input: string, lossyValues: LossyValues): string {
  const types = typesOf(node.input);
  const columns = types.map((_, index) => columnName(index));
  // A LIMIT needs only a heap, where a window sorts everything.
  const isLimit = node.ranking === "ROW_NUMBER" && node.partition.length === 0 && node.last !== null;
  const rows = isLimit
    ? `(SELECT * FROM ${input} ${orderSql(totalOrder(node.order, types), types)} LIMIT ${node.last})`
    : input;
  const ranked = `(SELECT *, ${windowSql(node, rankCall(node), lossyValues)} AS place FROM ${rows})`;
  const upTo = node.last === null ? "" : ` AND place <= ${node.last}`;
  return `${selectList(node, [...columns, "place"])} FROM ${ranked} WHERE place >= ${node.first}${upTo}`;
}
