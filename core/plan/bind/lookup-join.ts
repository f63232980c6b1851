/** FOR SYSTEM_TIME AS OF a processing time, for a table whose source can be asked for the rows of some keys. */

import { UserError } from "../../errors.ts";
import { allOf, call, isCallOf, tryCastTo } from "../../functions/calls/call.ts";
import { isWidening } from "../../functions/operators/keeping.ts";
import { type ColumnRef, conjuncts, type Expr, replaceColumns, UNTYPED_NULL } from "../../types/expression.ts";
import { isString, sameType } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import type { Relation } from "../nodes/relation.ts";
import { compute } from "./correlation.ts";
import { outerIds, place, positionOf, type Rows } from "./rows.ts";

export interface LookupJoinInput {
  readonly left: Rows;
  readonly right: Rows;
  readonly type: "inner" | "left";
  readonly conditions: readonly Expr[];
}

/** The right side, as expressions and conditions over all the columns of its relation. */
export interface LookedUp {
  readonly relation: Relation;
  readonly columns: readonly Expr[];
  readonly conditions: readonly Expr[];
}

interface Key {
  readonly term: Expr;
  /** Over the left rows, in the type of the column. */
  readonly value: Expr;
  readonly column: number;
  /** Whether a row that has this value is sure to pass the term. */
  readonly isExact: boolean;
}

export function joinByLookup({ left: probe, right, type, conditions }: LookupJoinInput, table: LookedUp): Rows {
  const { relation } = table;
  const terms = conditions.flatMap(conjuncts);
  const keyOf = (term: Expr, [own, other]: readonly Expr[]): Key | undefined => {
    if (outerIds(probe, [own]).length + outerIds(right, [other]).length > 0) return undefined;
    const column = columnUnder(replaceColumns(other, ({ index }) => table.columns[positionOf(right, index)]));
    if (!column || relation.columns[column.index].metadata) return undefined;
    const isExact = sameType(own.type, column.type);
    return { term, value: isExact ? own : tryCastTo(own, column.type), column: column.index, isExact };
  };
  const found = terms.flatMap((term) =>
    isCallOf(term, "=") ? (keyOf(term, term.args) ?? keyOf(term, term.args.toReversed()) ?? []) : [],
  );
  const keys = found.filter((key) => key === found.find(({ column }) => column === key.column));
  if (keys.length === 0) {
    throw new UserError(
      `A lookup join must equate a column of '${relation.name}' with a value of its type, as in ON o.customer_id = c.id.`,
    );
  }

  const [left, values] = compute(
    probe,
    keys.map(({ value }) => value),
  );
  const settings = {
    type,
    relation,
    columns: [...relation.columns.keys()],
    keys: keys.map(({ column }, index) => ({ left: positionOf(left, values[index].index), right: column })),
  };
  const joined = build.lookupJoin(left.plan, { ...settings, condition: null });
  const fetched = (column: number): Expr => build.columnOf(joined, left.ids.length + column);
  const overJoined = (expr: Expr): Expr => replaceColumns(expr, ({ index }) => fetched(index));
  const outputs = [...build.columnsOf(left.plan), ...table.columns.map(overJoined)];
  const ids = [...left.ids, ...right.ids];
  const rest = [
    ...table.conditions.map(overJoined),
    ...terms
      .filter((term) => !keys.some((key) => key.term === term && key.isExact))
      .map((term) => replaceColumns(place({ ids }, term), ({ index }) => outputs[index])),
  ];
  const isMatched = call("IS NOT NULL", [fetched(keys[0].column)]);
  const padded = (expr: Expr): Expr =>
    type === "left" && expr.kind !== "column" ? call("CASE", [isMatched, expr, UNTYPED_NULL]) : expr;
  const tested =
    rest.length === 0
      ? joined
      : type === "inner"
        ? build.filter(joined, allOf(rest))
        : { ...joined, condition: allOf(rest) };
  const names = [...left.plan.fields, ...right.plan.fields].map(({ name }) => name);
  return { ...left, plan: build.project(tested, outputs.map(padded), names), ids };
}

/** The column, if the expression is that or a cast of it which keeps its values apart. */
function columnUnder(expr: Expr): ColumnRef | undefined {
  if (expr.kind === "column") return expr;
  if (!isCallOf(expr, "CAST", "$MEET")) return undefined;
  const [inner] = expr.args;
  return isWidening(inner.type, expr.type) && isString(inner.type) === isString(expr.type)
    ? columnUnder(inner)
    : undefined;
}
