/** What becomes of an exact result that its type cannot hold: an error or, under `flink`, Flink's stand-in. */

import { formatDecimal, powerOfTen } from "../types/decimal.ts";
import type { Call, Expr } from "../types/expression.ts";
import { LossError, type Semantics } from "../types/semantics.ts";
import { bareTypeName, FLOAT, type IntegerKind, isInteger, type SqlType, type TypeOf } from "../types/sql-type.ts";
import { formatDouble, INTEGER_BITS } from "../types/text.ts";

/** Throws, unless the user has accepted losses. `value` is left out where the exact result is not known. */
export function refuseLoss({ lossyValues }: Semantics, type: SqlType, value?: string): void {
  if (lossyValues !== "flink") throw new LossError(value, bareTypeName(type));
}

/** An exact integer in the type's own form. Flink wraps it, as Java does. */
export function fitInteger(exact: bigint, type: TypeOf<IntegerKind>, semantics: Semantics): number | bigint {
  const kept = BigInt.asIntN(INTEGER_BITS[type.kind], exact);
  if (kept !== exact) refuseLoss(semantics, type, String(exact));
  return type.kind === "BIGINT" ? kept : Number(kept);
}

/** Takes a number that has the type's scale already. Flink makes it NULL if it has too many digits. */
export function fitDigits(unscaled: bigint, type: TypeOf<"DECIMAL">, semantics: Semantics): bigint | null {
  const limit = powerOfTen(type.precision);
  if (unscaled < limit && unscaled > -limit) return unscaled;
  refuseLoss(semantics, type, formatDecimal(unscaled, type.scale));
  return null;
}

/** A finite number that is too large for a FLOAT is infinite in Flink. */
export function fitFloat(double: number, semantics: Semantics): number {
  const float = Math.fround(double);
  if (Number.isFinite(double) && !Number.isFinite(float)) refuseLoss(semantics, FLOAT, formatDouble(double));
  return float;
}

/** The size of the least value of an integer type, which is the first that is too large on the other side. */
function limitOf({ kind }: TypeOf<IntegerKind>): bigint {
  return 1n << BigInt(INTEGER_BITS[kind] - 1);
}

/** Whether some operands could take an exact result past the call's integer type. */
export function canPassInteger(call: Call): boolean {
  return isInteger(call.type) && exactBound(call) >= limitOf(call.type);
}

/** No value of an integer expression is larger than this, either way. */
function sizeBound(expr: Expr): bigint {
  if (expr.kind === "literal") {
    const value = BigInt((expr.value as number | bigint | null) ?? 0);
    return value < 0n ? -value : value;
  }
  const limit = limitOf(expr.type as TypeOf<IntegerKind>);
  const exact = expr.kind === "call" ? exactBound(expr) : undefined;
  return exact === undefined || exact > limit ? limit : exact;
}

/** As `sizeBound`, before the result is brought into its type. */
function exactBound({ name, args, type }: Call): bigint {
  const [a, b] = args;
  switch (args.every((arg) => isInteger(arg.type)) && name) {
    case "+":
    case "-":
      return sizeBound(a) + sizeBound(b);
    case "*":
      return sizeBound(a) * sizeBound(b);
    case "%":
    case "MOD":
      return sizeBound(b);
    case "/":
    case "NEGATE":
    case "ABS":
    case "CAST":
      return sizeBound(a);
    default:
      return limitOf(type as TypeOf<IntegerKind>);
  }
}
