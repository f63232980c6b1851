/** Rounds numbers to a literal count of places. */
import { literalValue } from "../../functions/library/define.ts";
import { digitsOf } from "../../types/coercion.ts";
import { powerOfTen } from "../../types/decimal.ts";
import { SHORT_DECIMAL_PRECISION } from "../../types/physical.ts";
import { isFloating, isInteger, MAX_DECIMAL_PRECISION } from "../../types/sql-type.ts";
import { plus, times, units } from "./longs.ts";
import { MAX_EXACT_POWER } from "./numbers.ts";
import { chain, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { between, fitting, keepingRows } from "./ranges.ts";
import { VectorType, vectorTypeOf } from "./vector-type.ts";

/** The numbers are those of `Unary` in `assembly/expression/numbers.ts`. */
const Unary = { Floor: 4, Ceiling: 5 } as const;

const truncating =
  (digits: number): Primitive =>
  ({ wasm }, live, value) =>
    wasm.truncateDecimals(live, value, digits);
const shifting =
  (digits: number, precision: number): Primitive =>
  ({ wasm }, live, value) =>
    wasm.shiftDecimals(live, value, digits, precision);
/** Leaves room to round up by a unit of 18 digits. */
const withRoom = between(-(2n ** 62n), 2n ** 62n);

function rounding(isNearest: boolean): Rule {
  return ({ args: [value, wanted], type }, semantics) => {
    if (wanted && wanted.kind !== "literal") return undefined;
    const places = Number(literalValue(wanted) ?? 0);
    if (isFloating(type)) {
      if (type.kind !== "DOUBLE" || places < 0 || places > MAX_EXACT_POWER) return undefined;
      const unit = Number(powerOfTen(places));
      return ({ wasm }, live, doubles) =>
        wasm.integersToDoubles(live, wasm.doublesToDecimals(live, doubles, unit, isNearest), unit, Infinity);
    }
    const dropped = digitsOf(value.type).scale - places;
    if (dropped <= 0) return chain();
    if (dropped > MAX_DECIMAL_PRECISION || places < -SHORT_DECIMAL_PRECISION) return undefined;
    if (type.kind === "DECIMAL") {
      if (type.scale !== places) return undefined;
      return isNearest ? keepingRows(shifting(-dropped, type.precision), semantics) : truncating(dropped);
    }
    const kept = isNearest ? chain(shifting(-dropped, MAX_DECIMAL_PRECISION), truncating(0)) : truncating(dropped);
    return chain(withRoom, kept, times(powerOfTen(dropped)), fitting(type, semantics));
  };
}

function toWhole(isUp: boolean): Rule {
  return ({ args: [{ type }] }) => {
    if (isInteger(type)) return chain();
    if (isFloating(type)) {
      return ({ wasm }, live, value) =>
        wasm.mapNumbers(live, VectorType.Double, isUp ? Unary.Ceiling : Unary.Floor, value);
    }
    if (type.kind !== "DECIMAL" || type.scale > SHORT_DECIMAL_PRECISION) return undefined;
    const unit = powerOfTen(type.scale);
    const longs = vectorTypeOf(type) === VectorType.Wide ? chain(truncating(0), withRoom) : chain();
    return chain(longs, plus(isUp ? unit - 1n : 0n), units(unit));
  };
}

export const ROUNDING_RULES: PrimitiveRules = {
  ROUND: rounding(true),
  TRUNCATE: rounding(false),
  FLOOR: toWhole(false),
  CEIL: toWhole(true),
};
