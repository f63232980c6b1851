import { conjuncts, type Expr } from "../types/expression.ts";
import type { Field } from "../types/sql-type.ts";
import * as build from "./build.ts";
import type { Plan } from "./nodes/plan.ts";

/** A plan that only filters a stored table and picks columns. It is a lookup if its terms fix the table's key. */
export interface PointLookup {
  readonly tableId: string;
  /** The columns that the plan scans. */
  readonly columns: readonly Field[];
  /** These conditions refer to `columns` by position. */
  readonly terms: readonly Expr[];
  /** Those of `columns` that are selected, each once. */
  readonly fields: readonly Field[];
  /** For each column of the result, its position in `fields`. */
  readonly positions: readonly number[];
}

export function pointLookupOf(plan: Plan): PointLookup | undefined {
  const [filter, exprs] = plan.kind === "project" ? [plan.input, plan.exprs] : [plan, build.columnsOf(plan)];
  if (filter.kind !== "filter" || filter.input.kind !== "scan") return undefined;
  const { relation } = filter.input;
  const columns = filter.input.columns.map((column) => relation.columns[column]);
  if (!relation.stored || columns.some(({ metadata }) => metadata)) return undefined;
  if (!exprs.every((expr) => expr.kind === "column")) return undefined;
  const selected = [...new Set(exprs.map(({ index }) => index))];
  return {
    tableId: relation.id,
    columns,
    terms: conjuncts(filter.predicate),
    fields: selected.map((index) => columns[index]),
    positions: exprs.map(({ index }) => selected.indexOf(index)),
  };
}
