/**
 * ORDER BY with a short LIMIT wants few rows of the columns that it does not sort by. So a first query reads only the
 * leading column of the order, and finds its value in the last row. The query itself then gets that bound as a
 * filter, with which a columnar reader passes over nearly all of the other columns.
 */
import { call, volatilityOf } from "../../functions/calls/call.ts";
import { callsUserFunction } from "../../functions/calls/user.ts";
import { columnsRead, type Expr, literal, renumberColumns } from "../../types/expression.ts";
import { isFloating, isNumeric, isTimestamp } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import * as build from "../build.ts";
import { type Plan, type Scan, type Sort, withInputs } from "../nodes/plan.ts";

/** With more rows than this, few row groups would be passed over. */
const MOST_ROWS = 1000;

export interface TopBound {
  readonly scan: Scan;
  /** Gives the bound, or no row if the table has too few. */
  readonly query: Plan;
  /** The whole plan, without the rows beyond the bound. */
  within(bound: Value): Plan;
}

/** Undefined unless the plan is such a sort of one table, and reading the order's column first could pay. */
export function topBoundOf(plan: Plan): TopBound | undefined {
  if (plan.kind === "project") {
    const found = topBoundOf(plan.input);
    return found && { ...found, within: (bound) => withInputs(plan, [found.within(bound)]) };
  }
  if (plan.kind !== "sort" || plan.order.length === 0 || !plan.limit) return undefined;
  const source = plan.offset + plan.limit <= MOST_ROWS ? sourceOf(plan.input, plan.order[0].column) : undefined;
  if (!source) return undefined;
  const { scan, predicate, column } = source;
  const { type } = scan.fields[column];
  const read = [...new Set([column, ...(predicate ? columnsRead(predicate) : [])])];
  const isComparable = isNumeric(type) || isTimestamp(type) || type.kind === "DATE" || type.kind === "VARCHAR";
  if (!isComparable || scan.watermarked || 2 * read.length > scan.columns.length) return undefined;

  const narrow = build.scan(
    scan.relation,
    read.map((index) => scan.columns[index]),
  );
  const kept = predicate
    ? build.filter(
        narrow,
        renumberColumns(predicate, (index) => read.indexOf(index)),
      )
    : narrow;
  const input = build.pick(kept, [0]);
  const order = [{ ...plan.order[0], column: 0 }];
  return {
    scan,
    query: { ...plan, input, fields: input.fields, order, offset: plan.offset + plan.limit - 1, limit: 1 },
    within(bound) {
      const test = testOf(build.columnOf(scan, column), bound, plan);
      const filtered = (node: Plan): Plan =>
        "input" in node ? withInputs(node, [filtered(node.input)]) : build.filter(node, test as Expr);
      return test ? filtered(plan) : plan;
    },
  };
}

interface Source {
  readonly scan: Scan;
  /** Both are of the scan's output. */
  readonly column: number;
  readonly predicate?: Expr;
}

function sourceOf(node: Plan, column: number): Source | undefined {
  if (node.kind === "scan") return { scan: node, column };
  if (node.kind === "project") {
    const expr = node.exprs[column];
    return expr.kind === "column" ? sourceOf(node.input, expr.index) : undefined;
  }
  if (node.kind !== "filter" || node.input.kind !== "scan") return undefined;
  // It runs twice, and must keep the same rows.
  const { predicate } = node;
  return volatilityOf(predicate) || callsUserFunction(predicate) ? undefined : { scan: node.input, column, predicate };
}

/** True for the values that sort up to the bound, and perhaps for more. */
function testOf(column: Expr, bound: Value, { order: [{ descending, nullsFirst }] }: Sort): Expr | undefined {
  const isNull = call("IS NULL", [column]);
  if (bound === null) return nullsFirst ? isNull : undefined;
  // Neither NaN nor text that is not UTF-8 compares as it sorts.
  if (Number.isNaN(bound) || (typeof bound === "string" && bound.includes("\uFFFD"))) return undefined;
  const operands = [column, literal(bound, column.type)];
  const reaches =
    descending && isFloating(column.type)
      ? call("NOT", [call("<", operands)])
      : call(descending ? ">=" : "<=", operands);
  return nullsFirst && column.type.nullable ? call("OR", [reaches, isNull]) : reaches;
}
