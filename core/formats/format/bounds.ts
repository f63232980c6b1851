/** Decides from the bounds of some rows, such as a file's, whether any could satisfy a predicate. In doubt, one could. */

import { keyBoundsOf } from "../../expression/key-filter.ts";
import { MIRRORED } from "../../plan/rewrite/terms.ts";
import type { Expr } from "../../types/expression.ts";
import { isFloating, isInteger, isString, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { compareValues, type Value } from "../../types/value.ts";

/** The values are in the form that `asBound` gives. */
export interface Bounds {
  readonly least: Value | undefined;
  readonly greatest: Value | undefined;
  /** Each is false only if that is known. */
  readonly hasNulls: boolean;
  readonly hasValues: boolean;
}

type BoundsOf = (column: number, type: SqlType) => Bounds | undefined;

/** A decimal is compared as a double, so its bound is widened by more than that can be off. */
const DECIMAL_SLACK = 1e-12;

export function couldHold(predicate: Expr, boundsOf: BoundsOf): boolean {
  if (predicate.kind !== "call") return predicate.kind !== "literal" || predicate.value === true;
  const { name, args } = predicate;
  if (name === "AND") return args.every((arg) => couldHold(arg, boundsOf));
  if (name === "$MAY_BE_KEY") return keyBoundsOf(predicate).every((bound) => couldHold(bound, boundsOf));
  if (name === "OR") return args.some((arg) => couldHold(arg, boundsOf));
  if (name === "IN") return args.slice(1).some((item) => couldCompare(args[0], "=", item, boundsOf));
  if (name === "IS NULL" && args[0].kind === "column") return boundsOf(args[0].index, args[0].type)?.hasNulls ?? true;
  if (!Object.hasOwn(MIRRORED, name)) return true;
  const mirrored = MIRRORED[name as keyof typeof MIRRORED];
  return couldCompare(args[0], name, args[1], boundsOf) && couldCompare(args[1], mirrored, args[0], boundsOf);
}

function couldCompare(operand: Expr, operator: string, constant: Expr, boundsOf: BoundsOf): boolean {
  const column = withoutWidening(operand);
  if (column.kind !== "column" || constant.kind !== "literal" || constant.value === null) return true;
  const bounds = boundsOf(column.index, column.type);
  if (!bounds || Number.isNaN(constant.value)) return true;
  if (!bounds.hasValues) return false;

  const value = asBound(constant.value, constant.type, 0);
  /** How a bound compares with the constant; as far to its side as can be if it is unknown. */
  const order = (bound: Value | undefined, side: -1 | 1): number =>
    bound === undefined || Number.isNaN(bound) ? side : compareValues(bound, value);
  const [low, high] = [order(bounds.least, -1), order(bounds.greatest, 1)];
  // Statistics leave NaN out, which sorts above every number.
  if (operator.startsWith(">")) return isFloating(column.type) || (operator === ">" ? high > 0 : high >= 0);
  if (operator.startsWith("<")) return operator === "<" ? low < 0 : low <= 0;
  return low <= 0 && high >= 0;
}

/** Looks through a cast that changes no value. */
export function withoutWidening(expr: Expr): Expr {
  if (expr.kind !== "call" || expr.name !== "CAST") return expr;
  const [{ type: from }] = expr.args;
  const { type: to } = expr;
  const widens =
    (isInteger(from) && to.kind === "BIGINT") ||
    (isTimestamp(from) && isTimestamp(to) && from.kind === to.kind && from.precision <= to.precision) ||
    (isString(from) && to.kind === "VARCHAR" && from.length <= to.length);
  return widens ? expr.args[0] : expr;
}

/** A value in a form that is the same for all the types that it can be compared with. `side` says which bound it is, if any. */
export function asBound(value: NonNullable<Value>, type: SqlType, side: -1 | 0 | 1): Value {
  if (isInteger(type)) return BigInt(value as number | bigint);
  if (type.kind === "DECIMAL") return decimalBound(Number(value) / 10 ** type.scale, side);
  return typeof value === "string" ? Buffer.from(value) : value;
}

export function decimalBound(value: number, side: -1 | 0 | 1): number {
  return value + side * Math.abs(value) * DECIMAL_SLACK;
}
