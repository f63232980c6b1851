import { spend } from "../effort.ts";
import { bareTypeName, NULL_TYPE, type SqlType } from "./sql-type.ts";
import type { Value } from "./value.ts";

/** A typed scalar expression over the columns of one input row. Operators, CASE and CAST are calls too. */
export type Expr = ColumnRef | Literal | Call;

export interface ColumnRef {
  readonly kind: "column";
  readonly index: number;
  readonly type: SqlType;
}

export interface Literal {
  readonly kind: "literal";
  readonly value: Value;
  readonly type: SqlType;
}

/** A function of the registry, with every implicit cast of its arguments made explicit. */
export interface Call {
  readonly kind: "call";
  readonly name: string;
  readonly args: readonly Expr[];
  readonly type: SqlType;
  /** Set if the function is a user's, and so not in the registry. */
  readonly user?: UserCall;
}

export interface UserCall {
  /** With the function's types. Rows that one version computed cannot be retracted by another. */
  readonly version: string;
  readonly isDeterministic: boolean;
  readonly takesNulls: boolean;
  /** Absent for a scalar function. */
  readonly form?: UserForm;
  /** Set for a function of the catalog. A plan holds its code, so it runs the same code on any thread and all its life. */
  readonly script?: Script;
}

/** A table function is called as a scalar one that gives an ARRAY of its rows. */
export type UserForm = "table" | "aggregate";

export interface Script {
  /** A module of TypeScript with a default export. */
  readonly module: string;
  readonly parameters: readonly SqlType[];
  readonly returns: SqlType;
}

export function columnRef(index: number, type: SqlType): ColumnRef {
  return { kind: "column", index, type };
}

export function literal(value: Value, type: SqlType): Literal {
  return { kind: "literal", value, type: { ...type, nullable: value === null } };
}

/** A NULL that takes its type from where it stands. */
export const UNTYPED_NULL = literal(null, NULL_TYPE);

export function replaceColumns(expr: Expr, replace: (column: ColumnRef) => Expr): Expr {
  spend();
  if (expr.kind === "column") return replace(expr);
  if (expr.kind === "literal") return expr;
  return { ...expr, args: expr.args.map((arg) => replaceColumns(arg, replace)) };
}

export function renumberColumns(expr: Expr, renumber: (index: number) => number): Expr {
  return replaceColumns(expr, (column) => ({ ...column, index: renumber(column.index) }));
}

/** The expression and all those inside it. */
export function* subexpressions(expr: Expr): Generator<Expr> {
  const waiting = [expr];
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    spend();
    yield next;
    if (next.kind === "call") for (const arg of next.args.toReversed()) waiting.push(arg);
  }
}

/** The distinct columns that the expressions read, ascending. */
export function columnsRead(...exprs: readonly Expr[]): number[] {
  const indices = new Set<number>();
  for (const root of exprs) {
    for (const expr of subexpressions(root)) if (expr.kind === "column") indices.add(expr.index);
  }
  return [...indices].sort((a, b) => a - b);
}

/** The terms of a chain of ANDs. */
export function conjuncts(expr: Expr): Expr[] {
  return expr.kind === "call" && expr.name === "AND" ? expr.args.flatMap(conjuncts) : [expr];
}

/** The same text for expressions that compute the same thing in the same way, whatever is known of their nullability. */
export function exprKey(expr: Expr): string {
  spend();
  if (expr.kind === "column") return `$${expr.index}`;
  const type = bareTypeName(expr.type);
  if (expr.kind === "call") return `${expr.name}(${expr.args.map(exprKey).join(", ")}):${type}`;
  if (expr.value instanceof Uint8Array) return `${expr.value.toBase64()}:${type}`;
  return `${JSON.stringify(expr.value, (_, value) => (typeof value === "bigint" || typeof value === "number" ? numberKey(value) : value))}:${type}`;
}

function numberKey(value: number | bigint): string {
  return Object.is(value, -0) ? "-0" : String(value);
}
