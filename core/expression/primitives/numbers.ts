import { columnOf } from "../../batch/values.ts";
import { functionOf } from "../../functions/calls/call.ts";
import { MATH } from "../../functions/library/math.ts";
import { canPassInteger } from "../../functions/overflow.ts";
import { digitsOf } from "../../types/coercion.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call } from "../../types/expression.ts";
import { SHORT_DECIMAL_PRECISION } from "../../types/physical.ts";
import { DOUBLE, isFloating, isInteger, isNumeric, type TypeOf } from "../../types/sql-type.ts";
import { Outcome } from "./comparisons.ts";
import { onDoubles } from "./doubles.ts";
import { combine, Operator, times } from "./longs.ts";
import { always, chain, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { aboveLeast, fitting, keepingRows } from "./ranges.ts";
import { constantVector, VectorType, vectorTypeOf } from "./vector-type.ts";

/** The numbers are the kernel's, in `assembly/expression/numbers.ts`. */
const Unary = {
  NegateLong: 0,
  AbsoluteLong: 1,
  NegateDouble: 2,
  AbsoluteDouble: 3,
  SquareRoot: 10,
  SignOfDouble: 11,
} as const;

/** The last power of ten that a double holds exactly. */
export const MAX_EXACT_POWER = 22;

function decimalArithmetic(operator: Operator, { args }: Call, type: TypeOf<"DECIMAL">): Primitive {
  const [aScale, bScale] = args.map((arg) => digitsOf(arg.type).scale);
  const scale = Math.max(aScale, bScale);
  // The powers of ten that multiply each operand, and then the result.
  let [aDigits, bDigits, resultDigits] = [scale - aScale, scale - bScale, type.scale - scale];
  if (operator === Operator.Multiply) [aDigits, bDigits, resultDigits] = [0, 0, type.scale - aScale - bScale];
  if (operator === Operator.Divide) {
    const gap = type.scale - aScale + bScale;
    [aDigits, bDigits, resultDigits] = [Math.max(gap, 0), Math.max(-gap, 0), 0];
  }
  return ({ wasm }, live, a, b) =>
    wasm.combineDecimals(live, operator, a, aDigits, b, bDigits, resultDigits, type.precision);
}

function arithmetic(operator: Operator): Rule {
  return (call, context) => {
    const { type, args } = call;
    if (type.kind === "DECIMAL") return keepingRows(decimalArithmetic(operator, call, type), context);
    if (!isNumeric(type) || args[0].type.kind === "DECIMAL") return undefined;
    if (isFloating(type) && operator === Operator.Remainder) return onDoubles(call, context);
    const vectorType = vectorTypeOf(type);
    const mayWrap = operator <= Operator.Multiply && type.kind === "BIGINT" && canPassInteger(call);
    const checks = mayWrap && context.lossyValues !== "flink";
    const exact: Primitive = ({ wasm }, live, a, b) => {
      const result = wasm.combineNumbers(live, vectorType, operator, a, b);
      if (checks) wasm.declineWrapped(live, operator, a, b, result);
      return result;
    };
    return chain(exact, (operator === Operator.Divide ? aboveLeast : fitting)(type, context));
  };
}

function signChange(isAbsolute: boolean): Rule {
  return ({ type }, context) => {
    if (!isNumeric(type)) return undefined;
    if (vectorTypeOf(type) === VectorType.Wide)
      return ({ wasm }, live, value) => wasm.negateWides(live, value, isAbsolute);
    const [negate, absolute] = isFloating(type)
      ? [Unary.NegateDouble, Unary.AbsoluteDouble]
      : [Unary.NegateLong, Unary.AbsoluteLong];
    const change: Primitive = ({ wasm }, live, value) =>
      wasm.mapNumbers(live, vectorTypeOf(type), isAbsolute ? absolute : negate, value);
    return isInteger(type) ? chain(change, aboveLeast(type, context)) : change;
  };
}

function ofDoubles(operator: number): Primitive {
  return ({ wasm }, live, value) => wasm.mapNumbers(live, VectorType.Double, operator, value);
}

/** For a function that multiplies by its own value at 1. */
const scaling: Rule = (call, context) => {
  const factor = columnOf(DOUBLE, [functionOf(call).compile(call, context)(1)]);
  return (kernel, live, value) =>
    kernel.wasm.combineNumbers(live, VectorType.Double, Operator.Multiply, value, constantVector(kernel, factor));
};

function sign({ type }: Call): Primitive | undefined {
  const { scale } = digitsOf(type);
  if (scale > SHORT_DECIMAL_PRECISION) return undefined;
  const signs: Primitive = (kernel, live, value) => {
    const [positive, negative] = [Outcome.Greater, Outcome.Less].map((outcome) =>
      kernel.wasm.bitsToLongs(live, kernel.wasm.compareVectors(live, outcome, value, kernel.wasm.vectorOfLong(0n))),
    );
    return combine(kernel, live, positive, Operator.Subtract, negative);
  };
  return chain(signs, times(powerOfTen(scale)));
}

/** The mean of integers, where their total fits 64 bits. */
function mean({ type }: Call): Primitive | undefined {
  if (!isInteger(type)) return undefined;
  return ({ wasm }, live, totals, counts) => {
    const longs = wasm.truncateDecimals(live, totals, 0);
    return wasm.combineNumbers(live, VectorType.Long, Operator.Divide, longs, counts);
  };
}

export const NUMBER_RULES: PrimitiveRules = {
  ...Object.fromEntries(MATH.map(({ name }) => [name, onDoubles])),
  "+": arithmetic(Operator.Add),
  "-": arithmetic(Operator.Subtract),
  "*": arithmetic(Operator.Multiply),
  "/": arithmetic(Operator.Divide),
  "%": arithmetic(Operator.Remainder),
  MOD: arithmetic(Operator.Remainder),
  NEGATE: signChange(false),
  ABS: signChange(true),
  $AVG: mean,
  SIGN: (call) => (isFloating(call.type) ? ofDoubles(Unary.SignOfDouble) : sign(call)),
  DEGREES: scaling,
  RADIANS: scaling,
  SQRT: always(ofDoubles(Unary.SquareRoot)),
};
