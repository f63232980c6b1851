import { powerOfTen } from "../../types/decimal.ts";
import type { Call, Expr } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { DOUBLE, isInteger, isNumeric, MAX_DECIMAL_PRECISION, type SqlType } from "../../types/sql-type.ts";
import type { ScalarFunction } from "../definition.ts";
import { canPassInteger, fitInteger } from "../overflow.ts";
import { accepting, define, optional, REAL, SOME_DOUBLE } from "./define.ts";

export type Numeric = number | bigint;

export const NUMBER = accepting<Numeric>(isNumeric, DOUBLE);

function real<Name extends string>(name: Name, summary: string, run: (x: number) => number): ScalarFunction<Name> {
  return define({ name, usage: `${name}(x)`, summary, takes: [REAL], returns: SOME_DOUBLE, run });
}

function constant<Name extends string>(name: Name, summary: string, value: number): ScalarFunction<Name> {
  return define({ name, usage: `${name}()`, summary, takes: [], returns: SOME_DOUBLE, run: () => value });
}

function absolute({ type }: Call, semantics: Semantics): (x: Numeric) => Numeric {
  if (isInteger(type)) return (x) => (x < 0 ? fitInteger(-BigInt(x), type, semantics) : x);
  return (x) => (typeof x === "number" ? Math.abs(x) : x < 0n ? -x : x);
}

function sign({ type }: Call): (x: Numeric) => Numeric {
  const one = type.kind === "DECIMAL" ? powerOfTen(type.scale) : 1n;
  return (x) => (typeof x === "number" ? Math.sign(x) : x > 0n ? one : x < 0n ? -one : 0n);
}

/** A DECIMAL with no digit before its point gains one, to hold 1. */
function signType({ type }: Expr): SqlType {
  if (type.kind !== "DECIMAL" || type.precision > type.scale) return type;
  const precision = Math.min(type.precision + 1, MAX_DECIMAL_PRECISION);
  return { ...type, precision, scale: precision - 1 };
}

export const MATH = [
  define({
    name: "ABS",
    usage: "ABS(x)",
    summary: "The absolute value.",
    takes: [NUMBER],
    returns: (x) => x.type,
    canOverflow: canPassInteger,
    compile: absolute,
  }),
  define({
    name: "SIGN",
    usage: "SIGN(x)",
    summary: "-1, 0 or 1, in the type of x.",
    takes: [NUMBER],
    returns: signType,
    compile: sign,
  }),
  define({
    name: "POWER",
    usage: "POWER(x, y)",
    summary: "x to the power y.",
    takes: [REAL, REAL],
    returns: SOME_DOUBLE,
    run: Math.pow,
  }),
  real("SQRT", "The square root; NaN for a negative x.", Math.sqrt),
  real("EXP", "e to the power x.", Math.exp),
  real("LN", "The natural logarithm.", Math.log),
  real("LOG10", "The logarithm to base 10.", Math.log10),
  real("LOG2", "The logarithm to base 2.", (x) => Math.log(x) / Math.LN2),
  define({
    name: "LOG",
    usage: "LOG([base, ]x)",
    summary: "The logarithm to a base, by default e.",
    takes: [REAL, optional(REAL)],
    returns: SOME_DOUBLE,
    run: (first, x) => (x === undefined ? Math.log(first) : Math.log(x) / Math.log(first)),
  }),
  real("SIN", "The sine of an angle in radians.", Math.sin),
  real("COS", "The cosine.", Math.cos),
  real("TAN", "The tangent.", Math.tan),
  real("COT", "The cotangent.", (x) => 1 / Math.tan(x)),
  real("ASIN", "The arc sine.", Math.asin),
  real("ACOS", "The arc cosine.", Math.acos),
  real("ATAN", "The arc tangent.", Math.atan),
  define({
    name: "ATAN2",
    usage: "ATAN2(y, x)",
    summary: "The angle of the point (x, y).",
    takes: [REAL, REAL],
    returns: SOME_DOUBLE,
    run: Math.atan2,
  }),
  real("SINH", "The hyperbolic sine.", Math.sinh),
  real("COSH", "The hyperbolic cosine.", Math.cosh),
  real("TANH", "The hyperbolic tangent.", Math.tanh),
  real("DEGREES", "Radians as degrees.", (x) => x * (180 / Math.PI)),
  real("RADIANS", "Degrees as radians.", (x) => x * (Math.PI / 180)),
  constant("PI", "The DOUBLE nearest to π.", Math.PI),
  constant("E", "The DOUBLE nearest to e.", Math.E),
];
