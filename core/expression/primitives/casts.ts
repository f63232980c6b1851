import { defineRow, Flag, kernelField } from "../../formats/kernel-fields.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import type { Call } from "../../plan/expression.ts";
import { digitsOf } from "../../types/coercion.ts";
import { powerOfTen } from "../../types/decimal.ts";
import {
  isFloating,
  isInteger,
  isNumeric,
  isString,
  MAX_LENGTH,
  type SqlType,
  type TypeOf,
} from "../../types/sql-type.ts";
import { INTEGER_BITS } from "../../types/text.ts";
import { Lane, laneOf } from "../lane.ts";
import { Outcome } from "./comparisons.ts";
import { MAX_EXACT_POWER, narrow } from "./numbers.ts";
import { chain, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { temporalCast } from "./temporal.ts";
import { fromWallClock } from "./wall-clock.ts";

function toInteger(from: SqlType, to: TypeOf<keyof typeof INTEGER_BITS>): Primitive | undefined {
  const bits = INTEGER_BITS[to.kind];
  switch (from.kind) {
    case "BOOLEAN":
      return ({ wasm }, live, value) => wasm.bitsToLongs(live, value);
    case "FLOAT":
    case "DOUBLE":
      return (kernel, live, value) => narrow(kernel, live, kernel.wasm.doublesToLongs(live, value, bits), to);
    case "DECIMAL":
      return (kernel, live, value) => narrow(kernel, live, kernel.wasm.truncateDecimals(live, value, from.scale), to);
    default:
      if (isInteger(from) && INTEGER_BITS[from.kind] <= bits) return (_kernel, _live, value) => value;
      return (kernel, live, value) => narrow(kernel, live, value, to);
  }
}

function toFloating(from: SqlType, to: SqlType): Primitive | undefined {
  if (isFloating(from)) return (kernel, live, value) => narrow(kernel, live, value, to);
  if (!isNumeric(from) || digitsOf(from).scale > MAX_EXACT_POWER) return undefined;
  const unit = Number(powerOfTen(digitsOf(from).scale));
  const mustRoundOnce = laneOf(from) === Lane.Wide || to.kind === "FLOAT";
  const limit = mustRoundOnce ? Number.MAX_SAFE_INTEGER : Infinity;
  return (kernel, live, value) => narrow(kernel, live, kernel.wasm.integersToDoubles(live, value, unit, limit), to);
}

function toDecimal(from: SqlType, { precision, scale }: TypeOf<"DECIMAL">): Primitive | undefined {
  if (!isNumeric(from) || (isFloating(from) && scale > MAX_EXACT_POWER)) return undefined;
  const digits = isFloating(from) ? 0 : scale - digitsOf(from).scale;
  const fit: Primitive = ({ wasm }, live, value) => wasm.shiftDecimals(live, value, digits, precision);
  if (!isFloating(from)) return fit;
  return chain(({ wasm }, live, value) => wasm.doublesToDecimals(live, value, Number(powerOfTen(scale))), fit);
}

function fromText(to: SqlType, timeZone: string): Primitive | undefined {
  if (laneOf(to) === Lane.Text || to.kind === "TIME") return undefined;
  const field = kernelField({ name: "", type: to }, () => Flag.TakesSpace | Flag.TakesLocal);
  const parse: Primitive = (kernel, live, text) =>
    kernel.wasm.parseTexts(live, text, defineRow(kernel, [field]), laneOf(to));
  return to.kind === "TIMESTAMP_LTZ" ? chain(parse, fromWallClock(to, timeZone)) : parse;
}

/** Without a pattern these are the same as CAST, wherever that succeeds. */
function fromStandardText({ args, type }: Call, { timeZone }: FunctionContext): Primitive | undefined {
  return args.length === 1 ? fromText(type, timeZone) : undefined;
}

function cast({ args: [{ type: from }], type: to }: Call, { timeZone }: FunctionContext): Primitive | undefined {
  if (isString(from) && !isString(to)) return fromText(to, timeZone);
  if (isInteger(to)) return toInteger(from, to);
  if (isFloating(to)) return toFloating(from, to);
  if (to.kind === "DECIMAL") return toDecimal(from, to);
  if (to.kind === "BOOLEAN" && isInteger(from)) {
    return ({ wasm }, live, value) =>
      wasm.compareVectors(live, Outcome.Less | Outcome.Greater, value, wasm.vectorOfLong(0n));
  }
  if (to.kind === "VARCHAR" && isString(from)) {
    return ({ wasm }, live, value) =>
      wasm.substrings(live, value, wasm.vectorOfLong(1n), wasm.vectorOfLong(BigInt(to.length)));
  }
  if (to.kind === "VARCHAR" && to.length === MAX_LENGTH && isNumeric(from) && laneOf(from) === Lane.Long) {
    return ({ wasm }, live, value) => wasm.longsToText(live, value, digitsOf(from).scale);
  }
  return temporalCast(from, to, timeZone);
}

/** A primitive declines wherever a CAST would fail, so TRY_CAST has the same ones. */
export const CAST_RULES: PrimitiveRules = {
  CAST: cast,
  TRY_CAST: cast,
  TO_DATE: fromStandardText,
  TO_TIMESTAMP: fromStandardText,
};
