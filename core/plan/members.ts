/** Which members of ROW columns are read, so that a decoder can pass over the others. */

import type { Expr } from "../types/expression.ts";
import { type Field, NULL_TYPE, type SqlType } from "../types/sql-type.ts";
import type { Plan } from "./nodes/plan.ts";

/** The positions that lead from a column to one of its members. All that lies below the last is read. */
type Path = readonly number[];

/** Ends a path that only tests whether its ROW is NULL. */
const NO_MEMBER = -1;

export interface MemberUse<Column = number> {
  readonly column: Column;
  readonly path: Path;
}

export function wholeUses(node: Plan): MemberUse[] {
  return node.fields.map((_, column) => ({ column, path: [] }));
}

/** What the node reads of an input, given what is read of the node. Operators with state keep their rows whole. */
export function usesBelow(node: Plan, input: Plan, uses: readonly MemberUse[]): MemberUse[] {
  if (node.kind === "filter") return [...uses, ...usesIn(node.predicate)];
  if (node.kind !== "project") return wholeUses(input);
  return node.exprs.flatMap((expr, column) => {
    const own = uses.filter((use) => use.column === column);
    return own.length > 0 ? own.flatMap(({ path }) => usesIn(expr, path)) : usesIn(expr);
  });
}

export function usesIn(expr: Expr, path: Path = []): MemberUse[] {
  if (expr.kind === "column") return [{ column: expr.index, path }];
  if (expr.kind === "literal") return [];
  const [operand, position] = expr.args;
  if (expr.name === "FIELD" && position.kind === "literal") return usesIn(operand, [Number(position.value), ...path]);
  if (expr.name === "IS NULL" || expr.name === "IS NOT NULL") return usesIn(operand, [NO_MEMBER]);
  return expr.args.flatMap((arg) => usesIn(arg));
}

/** The column with the type NULL for each member that is not read. Its values are valid values of the whole type. */
export function withoutUnread({ name, type }: Field, uses: readonly MemberUse<string>[] = []): Field {
  const paths = uses.filter(({ column }) => column === name).map(({ path }) => path);
  return { name, type: paths.length === 0 ? type : narrowed(type, paths) };
}

function narrowed(type: SqlType, paths: readonly Path[]): SqlType {
  // A member that is NOT NULL decides whether its ROW is well formed, whoever reads it.
  if (paths.length === 0 && type.nullable) return NULL_TYPE;
  if (type.kind !== "ROW" || paths.some((path) => path.length === 0)) return type;
  const below = (position: number): Path[] => paths.filter((path) => path[0] === position).map((path) => path.slice(1));
  return { ...type, fields: type.fields.map((field, at) => ({ ...field, type: narrowed(field.type, below(at)) })) };
}
