import { largestValue } from "../../allowance.ts";
import { defineRow, Flag, kernelField } from "../../kernel/fields.ts";
import { digitsOf } from "../../types/coercion.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  isBinary,
  isFloating,
  isInteger,
  isInterval,
  isNumeric,
  isString,
  MAX_LENGTH,
  type SqlType,
  type TypeOf,
} from "../../types/sql-type.ts";
import { INTEGER_BITS } from "../../types/text.ts";
import { Outcome, rowsWhere } from "./comparisons.ts";
import { asUtf8 } from "./encodings.ts";
import { MAX_EXACT_POWER } from "./numbers.ts";
import { chain, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { below, fitting, keepingRows, narrowing } from "./ranges.ts";
import { temporalCast } from "./temporal.ts";
import { temporalText } from "./time-text.ts";
import { textVector, VectorType, vectorTypeOf } from "./vector-type.ts";
import { fromWallClock } from "./wall-clock.ts";

/** Doubles of this size round to an infinite FLOAT, or nearly do. */
const FLOAT_LIMIT = 3.4e38;

function toInteger(from: SqlType, to: TypeOf<keyof typeof INTEGER_BITS>, semantics: Semantics): Primitive | undefined {
  const bits = INTEGER_BITS[to.kind];
  const fit = fitting(to, semantics);
  switch (from.kind) {
    case "BOOLEAN":
      return ({ wasm }, live, value) => wasm.bitsToLongs(live, value);
    case "FLOAT":
    case "DOUBLE": {
      const truncate: Primitive = ({ wasm }, live, value) => wasm.doublesToLongs(live, value, bits);
      return chain(below(2 ** (bits - 1), semantics), truncate, fit);
    }
    case "DECIMAL":
      return chain(({ wasm }, live, value) => wasm.truncateDecimals(live, value, from.scale), fit);
    default:
      return isInteger(from) && INTEGER_BITS[from.kind] <= bits ? chain() : fit;
  }
}

function toFloating(from: SqlType, to: SqlType, semantics: Semantics): Primitive | undefined {
  if (isFloating(from)) return to.kind === "FLOAT" ? chain(below(FLOAT_LIMIT, semantics), narrowing(to)) : chain();
  if (!isNumeric(from)) return undefined;
  const { scale } = digitsOf(from);
  if (vectorTypeOf(from) === VectorType.Wide) {
    return chain(({ wasm }, live, value) => wasm.decimalsToDoubles(live, value, scale), narrowing(to));
  }
  const unit = Number(powerOfTen(scale));
  const limit = to.kind === "FLOAT" ? Number.MAX_SAFE_INTEGER : Infinity;
  return chain(({ wasm }, live, value) => wasm.integersToDoubles(live, value, unit, limit), narrowing(to));
}

function toDecimal(
  from: SqlType,
  { precision, scale }: TypeOf<"DECIMAL">,
  semantics: Semantics,
): Primitive | undefined {
  if (!isNumeric(from) || (isFloating(from) && scale > MAX_EXACT_POWER)) return undefined;
  const digits = isFloating(from) ? 0 : scale - digitsOf(from).scale;
  const fit = keepingRows(({ wasm }, live, value) => wasm.shiftDecimals(live, value, digits, precision), semantics);
  if (!isFloating(from)) return fit;
  return chain(({ wasm }, live, value) => wasm.doublesToDecimals(live, value, Number(powerOfTen(scale)), true), fit);
}

export function fromText(to: SqlType, semantics: Semantics): Primitive | undefined {
  if (vectorTypeOf(to) === VectorType.Text || to.kind === "TIME") return undefined;
  const field = kernelField({ name: "", type: to }, () => Flag.TakesSpace | Flag.TakesLocal);
  const parse: Primitive = (kernel, live, text) =>
    kernel.wasm.parseTexts(live, text, defineRow(kernel, [field]), vectorTypeOf(to));
  if (isFloating(to)) return chain(parse, below(Infinity, semantics));
  return to.kind === "TIMESTAMP_LTZ" ? chain(parse, fromWallClock(to, semantics.timeZone)) : parse;
}

const booleansToText: Primitive = (kernel, live, bits) => {
  const { wasm } = kernel;
  const trueRows = wasm.rowsInBoth(live, wasm.trueRowsOf(bits));
  const words = wasm.withRowsFrom(wasm.blankVector(VectorType.Text), textVector(kernel, "TRUE"), trueRows);
  return wasm.withRowsFrom(words, textVector(kernel, "FALSE"), wasm.rowsExcept(live, trueRows));
};

function toText(from: SqlType, { timeZone }: Semantics): Primitive | undefined {
  if (isString(from)) return chain();
  if (isBinary(from)) return asUtf8;
  if (from.kind === "BOOLEAN") return booleansToText;
  if (isFloating(from)) return ({ wasm }, live, value) => wasm.doublesToText(live, value, from.kind === "FLOAT");
  if (isNumeric(from)) return ({ wasm }, live, value) => wasm.decimalsToText(live, value, digitsOf(from).scale);
  return temporalText(from, timeZone);
}

/** Cuts text to the type's length, and pads it for a CHAR. */
export function fittingText({ kind, length }: TypeOf<"CHAR" | "VARCHAR">): Primitive {
  if (kind === "VARCHAR" && length === MAX_LENGTH) return chain();
  return (kernel, live, text) => {
    const { wasm } = kernel;
    const count = wasm.vectorOfLong(BigInt(length));
    if (kind === "VARCHAR") return wasm.endsOfTexts(live, text, count, true);
    return wasm.padTexts(live, text, count, textVector(kernel, " "), false, largestValue());
  };
}

/** Without a pattern these are the same as CAST, wherever that succeeds. */
function fromStandardText({ args, type }: Call, semantics: Semantics): Primitive | undefined {
  return args.length === 1 ? fromText(type, semantics) : undefined;
}

export function cast({ args: [{ type: from }], type: to }: Call, semantics: Semantics): Primitive | undefined {
  if (from.kind === "VARIANT" || to.kind === "VARIANT") return undefined;
  if (isString(from) && !("length" in to)) return fromText(to, semantics);
  if (isInterval(to)) return undefined;
  if (isInteger(to)) return toInteger(from, to, semantics);
  if (isFloating(to)) return toFloating(from, to, semantics);
  if (to.kind === "DECIMAL") return toDecimal(from, to, semantics);
  if (to.kind === "BOOLEAN" && isInteger(from)) {
    return ({ wasm }, live, value) =>
      wasm.compareVectors(live, Outcome.Less | Outcome.Greater, value, wasm.vectorOfLong(0n));
  }
  if (isString(to)) return chain(toText(from, semantics), fittingText(to));
  if (isString(from) && isBinary(to)) return to.length === MAX_LENGTH && to.kind === "VARBINARY" ? chain() : undefined;
  return temporalCast(from, to, semantics.timeZone);
}

/** Text that is too long is left to the row function. */
function fit(call: Call, semantics: Semantics): Primitive | undefined {
  const { type } = call;
  if (!("length" in type)) return cast(call, semantics);
  if (type.kind !== "VARCHAR") return undefined;
  return ({ wasm }, live, text) => {
    wasm.declineOutside(live, wasm.characterLengths(live, text), -1n, BigInt(type.length));
    return text;
  };
}

/** Bad text is common here. No number or time is empty or starts with a letter, apart from Infinity and NaN. */
function tryCast(call: Call, semantics: Semantics): Primitive | undefined {
  const { args, type } = call;
  if (!isString(args[0].type) || "length" in type || type.kind === "BOOLEAN") return cast(call, semantics);
  const firstLetter = BigInt((isFloating(type) ? "O" : "A").charCodeAt(0));
  const plausible: Primitive = (kernel, live, text) => {
    const first = kernel.wasm.firstBytes(live, text);
    const rows = rowsWhere(kernel, live, first, Outcome.Less, firstLetter);
    kernel.wasm.keepRows(live, rowsWhere(kernel, rows, first, Outcome.Less | Outcome.Greater, 0n));
    return text;
  };
  return chain(plausible, cast(call, semantics));
}

/** A primitive declines wherever a CAST would fail, so TRY_CAST has the same ones. */
export const CAST_RULES: PrimitiveRules = {
  CAST: cast,
  TRY_CAST: tryCast,
  $FIT: fit,
  TO_DATE: fromStandardText,
  TO_TIMESTAMP: fromStandardText,
};
