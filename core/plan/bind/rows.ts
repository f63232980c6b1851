/**
 * A plan under construction. While a statement is bound, an expression refers to a column by an id that is
 * unique in the statement, and not by position, so it stays valid as operators are stacked on its rows.
 */

import { spend } from "../../effort.ts";
import { type ColumnRef, columnRef, columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import type { SortKey } from "../../types/sort-key.ts";
import { typeName, withNullable } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import type { Plan } from "../nodes/plan.ts";

/** Spelling a node out costs as much as visiting this many. */
const FINGERPRINT_STEPS = 10;

export interface Rows {
  readonly space: ColumnSpace;
  readonly plan: Plan;
  /** The id of each column of the plan. */
  readonly ids: readonly number[];
  /** Conditions that read an enclosing query's columns. The rows for one outer row are those that meet them all. */
  readonly pending: readonly Expr[];
  /** Whether each outer row has exactly one row. Where none meets `pending`, a row of NULLs stands in for it. */
  readonly single: boolean;
}

export interface Output {
  readonly name: string;
  readonly expr: Expr;
}

/** A bound query. Its columns are not computed yet, so that a consumer may do that after a join. */
export interface Result {
  readonly rows: Rows;
  readonly columns: readonly Output[];
}

export type Ordering = Omit<SortKey, "column"> & { readonly expr: Expr };

/** Gives out a statement's column ids, and knows where to find the values of a column that a subquery reads. */
export class ColumnSpace {
  private nextId = 0;
  private readonly homes = new Map<number, Rows>();

  newId(): number {
    return this.nextId++;
  }

  /** Makes the columns of these rows available to the subquery that is bound next. */
  expose(rows: Rows): void {
    for (const id of rows.ids) this.homes.set(id, rows);
  }

  homeOf(id: number): Rows {
    const home = this.homes.get(id);
    if (!home) throw new Error(`Column ${id} belongs to no enclosing query`);
    return home;
  }
}

export function rowsOf(space: ColumnSpace, plan: Plan): Rows {
  return { space, plan, ids: plan.fields.map(() => space.newId()), pending: [], single: false };
}

/** What a SELECT with no FROM reads. */
export function oneRow(space: ColumnSpace): Rows {
  return { ...rowsOf(space, build.values([], [[]])), single: true };
}

/** Continues with a plan that starts with the same columns. Those that it adds get new ids. */
export function stacked(rows: Rows, plan: Plan): Rows {
  const ids = plan.fields.map((_, position) => rows.ids[position] ?? rows.space.newId());
  return { ...rows, plan, ids, single: false };
}

/** Another use of the same rows. */
export function withNewIds(rows: Rows): Rows {
  const ids = rows.ids.map(() => rows.space.newId());
  const pending = rows.pending.map((term) => renumberColumns(term, (id) => ids[rows.ids.indexOf(id)] ?? id));
  return { ...rows, ids, pending };
}

export function refsOf(rows: Rows): ColumnRef[] {
  return rows.ids.map((id, position) => columnRef(id, rows.plan.fields[position].type));
}

export function positionOf(rows: Pick<Rows, "ids">, id: number): number {
  spend();
  const position = rows.ids.indexOf(id);
  if (position < 0) throw new Error(`Column ${id} is not among these rows`);
  return position;
}

export function refTo(rows: Rows, id: number): ColumnRef {
  return columnRef(id, rows.plan.fields[positionOf(rows, id)].type);
}

/** The expression as a plan holds it: by position. */
export function place(rows: Pick<Rows, "ids">, expr: Expr): Expr {
  return renumberColumns(expr, (id) => positionOf(rows, id));
}

/** The ids that the expressions read from some enclosing query. */
export function outerIds(rows: Pick<Rows, "ids">, exprs: readonly Expr[]): number[] {
  return columnsRead(...exprs).filter((id) => !rows.ids.includes(id));
}

export function asNullable<T extends Expr>(expr: T, nullable: boolean): T {
  return { ...expr, type: withNullable(expr.type, nullable) };
}

/** Text that is equal for equal expressions. A column with a definition counts as the expression that defines it. */
export function fingerprint(expr: Expr, definitions?: ReadonlyMap<number, string>): string {
  spend(FINGERPRINT_STEPS);
  if (expr.kind === "column") return definitions?.get(expr.index) ?? `#${expr.index}`;
  const type = typeName(expr.type).replaceAll(" NOT NULL", "");
  if (expr.kind === "call") return `${expr.name}(${expr.args.map((arg) => fingerprint(arg, definitions))}):${type}`;
  return `${JSON.stringify(expr.value, (_, value) => (value !== null && typeof value !== "object" ? String(value) : value))}:${type}`;
}
