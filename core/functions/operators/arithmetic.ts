/**
 * Arithmetic on integers and DECIMALs is exact, and `overflow.ts` then fits the result into its type. A DECIMAL result is
 * rounded half up to its scale, and DECIMAL operands keep their own scales. Floats follow IEEE 754.
 */

import { UserError } from "../../errors.ts";
import { commonType, digitsOf } from "../../types/coercion.ts";
import { type Digits, divideDecimals, rescale } from "../../types/decimal.ts";
import type { Call, Expr } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  decimal,
  isFloating,
  isInteger,
  isInterval,
  isNumeric,
  MAX_DECIMAL_PRECISION,
  notNull,
  type SqlType,
  type TypeOf,
  withNullable,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { RowFunction, ScalarFunction, Signature } from "../definition.ts";
import { canPassInteger, fitDigits, fitInteger } from "../overflow.ts";
import { compileIntervalArithmetic, intervalCanOverflow, intervalSignature } from "./interval-arithmetic.ts";

type Operator = "+" | "-" | "*" | "/" | "%";

/** A result of over 38 digits gives up digits of its fraction, but keeps this many. */
export const MIN_ADJUSTED_SCALE = 6;

const ON_DOUBLES: Record<Operator, (a: number, b: number) => number> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
};

const ON_INTEGERS: Record<Operator, (a: bigint, b: bigint) => bigint> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / nonZero(b),
  "%": (a, b) => a % nonZero(b),
};

function nonZero(divisor: bigint): bigint {
  if (divisor === 0n) throw new UserError("Division by zero.", undefined, { condition: "divisionByZero" });
  return divisor;
}

/** The digits that the result would need if there were no limit. */
function exactDigits(operator: Operator, a: Digits, b: Digits): Digits {
  const [aWhole, bWhole] = [a.precision - a.scale, b.precision - b.scale];
  const scale = Math.max(a.scale, b.scale);
  switch (operator) {
    case "+":
    case "-":
      return { precision: Math.max(aWhole, bWhole) + scale + 1, scale };
    case "*":
      return { precision: a.precision + b.precision + 1, scale: a.scale + b.scale };
    case "/": {
      const fraction = Math.max(MIN_ADJUSTED_SCALE, a.scale + b.precision + 1);
      return { precision: aWhole + b.scale + fraction, scale: fraction };
    }
    case "%":
      return { precision: Math.min(aWhole, bWhole) + scale, scale };
  }
}

/** It is nullable if a result can overflow. */
function decimalResult(operator: Operator, a: Digits, b: Digits): SqlType {
  const { precision, scale } = exactDigits(operator, a, b);
  if (precision <= MAX_DECIMAL_PRECISION) return notNull(decimal(precision, scale));
  const room = MAX_DECIMAL_PRECISION - (precision - scale);
  const adjusted = Math.max(room, Math.min(scale, MIN_ADJUSTED_SCALE));
  return withNullable(decimal(MAX_DECIMAL_PRECISION, adjusted), adjusted > room);
}

function numericSignature(operator: Operator, a: SqlType, b: SqlType): Signature | undefined {
  // Flink ranks FLOAT and DOUBLE alike in arithmetic, so the left one decides.
  const common = a.kind === "FLOAT" && b.kind === "DOUBLE" ? a : commonType([a, b]);
  if (!common || !isNumeric(common)) return undefined;
  const [left, right] = [a, b].map((type) => (type.kind === "NULL" ? common : type));
  // The remainder of whole numbers has the divisor's type.
  const isWholeRemainder =
    operator === "%" && !isFloating(common) && digitsOf(left).scale + digitsOf(right).scale === 0;
  if (common.kind !== "DECIMAL") {
    return { returns: notNull(isWholeRemainder ? right : common), parameters: [common, common] };
  }
  const digits = [digitsOf(left), digitsOf(right)];
  return {
    returns: isWholeRemainder ? notNull(right) : decimalResult(operator, digits[0], digits[1]),
    parameters: digits.map(({ precision, scale }) => decimal(precision, scale)),
  };
}

function compileDecimal(
  operator: Operator,
  { args }: Call,
  type: TypeOf<"DECIMAL">,
  semantics: Semantics,
): RowFunction {
  const [aScale, bScale] = args.map((arg) => digitsOf(arg.type).scale);
  const fit = (exact: bigint, scale: number): Value => fitDigits(rescale(exact, scale, type.scale), type, semantics);
  if (operator === "*") return (a, b) => fit((a as bigint) * (b as bigint), aScale + bScale);
  if (operator === "/") {
    return (a, b) => fit(divideDecimals(a as bigint, aScale, nonZero(b as bigint), bScale, type.scale), type.scale);
  }
  const apply = ON_INTEGERS[operator];
  const scale = Math.max(aScale, bScale);
  return (a, b) => fit(apply(rescale(a as bigint, aScale, scale), rescale(b as bigint, bScale, scale)), scale);
}

function compileArithmetic(operator: Operator, call: Call, semantics: Semantics): RowFunction {
  const { type } = call;
  if (type.kind === "DECIMAL") return compileDecimal(operator, call, type, semantics);
  if (isInteger(type)) {
    const apply = ON_INTEGERS[operator];
    return (a, b) => fitInteger(apply(BigInt(a as number | bigint), BigInt(b as number | bigint)), type, semantics);
  }
  if (!isFloating(type)) return compileIntervalArithmetic(call, semantics);
  const apply = ON_DOUBLES[operator];
  if (type.kind === "DOUBLE") return (a, b) => apply(a as number, b as number);
  return (a, b) => Math.fround(apply(a as number, b as number));
}

function mayBeZero(divisor: Expr): boolean {
  return divisor.kind !== "literal" || divisor.value === 0 || divisor.value === 0n;
}

function canOverflow(operator: Operator, call: Call): boolean {
  const { args, type } = call;
  if (!isNumeric(type)) return intervalCanOverflow(call);
  if (isFloating(type) || operator === "%") return false;
  if (type.kind === "DECIMAL") return decimalResult(operator, digitsOf(args[0].type), digitsOf(args[1].type)).nullable;
  // Only the least integer over -1 has too large a quotient.
  const isSafeDivision = operator === "/" && args[1].kind === "literal" && Number(args[1].value) !== -1;
  return !isSafeDivision && canPassInteger(call);
}

function binary<Name extends Operator | "MOD">(name: Name, summary: string): ScalarFunction<Name> {
  const operator = name === "MOD" ? "%" : (name as Operator);
  return {
    name,
    usage: name === operator ? `a ${operator} b` : `${name}(a, b)`,
    summary,
    signature(args) {
      if (args.length !== 2) return undefined;
      const [a, b] = args.map((arg) => arg.type);
      return numericSignature(operator, a, b) ?? intervalSignature(operator, a, b);
    },
    compile: (call, context) => compileArithmetic(operator, call, context),
    canFail: ({ args, type }) => (operator === "/" || operator === "%") && !isFloating(type) && mayBeZero(args[1]),
    canOverflow: (call) => canOverflow(operator, call),
  };
}

const NEGATE: ScalarFunction<"NEGATE"> = {
  name: "NEGATE",
  usage: "-a",
  summary: "A number or an interval with the other sign.",
  signature(args) {
    const fits = args.length === 1 && (isNumeric(args[0].type) || isInterval(args[0].type));
    return fits ? { returns: notNull(args[0].type) } : undefined;
  },
  canOverflow: canPassInteger,
  compile({ type }, context) {
    if (isFloating(type) || type.kind === "DECIMAL") return (value) => -(value as number | bigint);
    if (!isInteger(type)) return (value) => 0 - (value as number);
    return (value) => fitInteger(-BigInt(value as number | bigint), type, context);
  },
};

export const ARITHMETIC = [
  binary("+", "The sum of two numbers or intervals, or a date or time moved forward by an interval."),
  binary("-", "The difference of two numbers or intervals, or a date or time moved back by an interval."),
  binary("*", "The product of two numbers, or of an interval and a number."),
  binary("/", "The quotient of a number or an interval and a number. Integers divide towards zero."),
  binary("%", "The remainder, with the sign of a."),
  binary("MOD", "The remainder, with the sign of a."),
  NEGATE,
];
