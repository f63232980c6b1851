import { MATH } from "../../functions/library/math.ts";
import { canPassInteger } from "../../functions/overflow.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { digitsOf } from "../../types/coercion.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { isFloating, isInteger, isNumeric, type TypeOf } from "../../types/sql-type.ts";
import { onDoubles } from "./doubles.ts";
import { chain, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { aboveLeast, fitting, keepingRows } from "./ranges.ts";
import { VectorType, vectorTypeOf } from "./vector-type.ts";

/** The numbers of both are the kernel's, in `assembly/expression/numbers.ts`. */
export const Operator = { Add: 0, Subtract: 1, Multiply: 2, Divide: 3, Remainder: 4 } as const;
type Operator = (typeof Operator)[keyof typeof Operator];
const Unary = {
  NegateLong: 0,
  AbsoluteLong: 1,
  NegateDouble: 2,
  AbsoluteDouble: 3,
  Floor: 4,
  Ceiling: 5,
} as const;

/** The last power of ten that a double holds exactly. */
export const MAX_EXACT_POWER = 22;

/** Longs with one constant. */
export function combineWith(
  { wasm }: Kernel,
  live: Address,
  longs: Address,
  operator: Operator,
  constant: bigint,
): Address {
  const isNeutral = constant === (operator === Operator.Multiply ? 1n : 0n);
  return isNeutral ? longs : wasm.combineNumbers(live, VectorType.Long, operator, longs, wasm.vectorOfLong(constant));
}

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
    const combine: Primitive = ({ wasm }, live, a, b) => {
      const result = wasm.combineNumbers(live, vectorType, operator, a, b);
      if (checks) wasm.declineWrapped(live, operator, a, b, result);
      return result;
    };
    return chain(combine, (operator === Operator.Divide ? aboveLeast : fitting)(type, context));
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

/** To a literal number of places, which for a DECIMAL is then the scale of its type. */
function round({ args: [value, places], type }: Call, semantics: Semantics): Primitive | undefined {
  if (places && places.kind !== "literal") return undefined;
  const scale = Number(places?.value ?? 0);
  if (type.kind === "DECIMAL" && type.scale === scale) {
    const digits = scale - digitsOf(value.type).scale;
    return keepingRows(
      ({ wasm }, live, decimals) => wasm.shiftDecimals(live, decimals, digits, type.precision),
      semantics,
    );
  }
  if (type.kind !== "DOUBLE" || scale < 0 || scale > MAX_EXACT_POWER) return undefined;
  const unit = Number(powerOfTen(scale));
  return chain(
    ({ wasm }, live, doubles) => wasm.doublesToDecimals(live, doubles, unit),
    ({ wasm }, live, decimals) => wasm.integersToDoubles(live, decimals, unit, Infinity),
  );
}

function toWhole(operator: number): Rule {
  return ({ type }) =>
    isFloating(type) ? ({ wasm }, live, value) => wasm.mapNumbers(live, VectorType.Double, operator, value) : undefined;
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
  ROUND: round,
  FLOOR: toWhole(Unary.Floor),
  CEIL: toWhole(Unary.Ceiling),
};
