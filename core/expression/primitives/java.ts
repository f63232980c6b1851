/** Functions whose results are those of Java's own library. */
import { largestValue } from "../../allowance.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import { isPlainSeparator } from "../../functions/library/map.ts";
import { parseFormat, type Specifier } from "../../functions/library/printf.ts";
import type { Call, Expr } from "../../types/expression.ts";
import {
  DOUBLE,
  decimal,
  isFloating,
  isInteger,
  isString,
  MAX_DECIMAL_PRECISION,
  STRING,
} from "../../types/sql-type.ts";
import { cast, fromText } from "./casts.ts";
import { Outcome, rowsWhere } from "./comparisons.ts";
import { chain, finds, literalText, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { between, decliningNulls } from "./ranges.ts";
import { shapeOf } from "./shapes.ts";
import { textVector, VectorType } from "./vector-type.ts";

const MOST_PLACES = 12;
const MOST_PARTS = 64;
const GREATEST_LONG = 2n ** 63n - 1n;

function stringToMap({ args, type }: Call): Primitive | undefined {
  if (!args.slice(1).every((arg) => isPlainSeparator(literalText(arg) ?? ""))) return undefined;
  const words = shapeOf(type);
  return (kernel, live, text, comma = textVector(kernel, ","), equals = textVector(kernel, "=")) => {
    const [{ wasm }, shape] = [kernel, kernel.put(words)];
    const pairs = wasm.splitPairs(live, text, comma, equals);
    return wasm.orderByBuckets(live, wasm.distinctEntries(live, pairs, shape, false), shape, pairs);
  };
}

/** Java puts the sign before the zeros that pad a number, and keeps it on a number that rounds to zero. */
function converter(
  { conversion, flags, precision }: Specifier,
  arg: Expr,
  context: FunctionContext,
): Primitive | undefined {
  const { type } = arg;
  const castTo = (from: Expr, to: typeof type): Primitive | undefined =>
    cast({ kind: "call", name: "CAST", args: [from], type: to }, context);
  if (conversion === "s") return precision === undefined && type.kind !== "BOOLEAN" ? castTo(arg, STRING) : undefined;
  if (conversion === "d" && isInteger(type))
    return chain(flags === "0" ? between(0n, GREATEST_LONG) : chain(), castTo(arg, STRING));
  const scale = precision ?? 6;
  if (conversion !== "f" || flags === "0" || scale > MOST_PLACES || !(isFloating(type) || type.kind === "DECIMAL"))
    return undefined;
  const rounded = decimal(MAX_DECIMAL_PRECISION, scale);
  const nonZero: Primitive = ({ wasm }, live, value) => {
    const longs = wasm.truncateDecimals(live, value, 0);
    wasm.declineOutside(
      live,
      wasm.bitsToLongs(live, wasm.compareVectors(live, Outcome.Equal, longs, wasm.vectorOfLong(0n))),
      -1n,
      0n,
    );
    return longs;
  };
  return chain(decliningNulls(castTo(arg, rounded) ?? chain()), nonZero, castTo({ ...arg, type: rounded }, STRING));
}

function padding({ flags, width }: Specifier): Primitive {
  if (width === 0) return chain();
  return (kernel, live, text) => {
    const { wasm } = kernel;
    // Java counts a width in units of UTF-16.
    wasm.declineUnlessAscii(live, text);
    const short = rowsWhere(kernel, live, wasm.characterLengths(live, text), Outcome.Less, BigInt(width));
    const result = wasm.withRowsFrom(wasm.blankVector(VectorType.Text), text, wasm.rowsExcept(live, short));
    const pad = textVector(kernel, flags === "0" ? "0" : " ");
    return wasm.withRowsFrom(
      result,
      wasm.padTexts(short, text, wasm.vectorOfLong(BigInt(width)), pad, flags !== "-", largestValue()),
      short,
    );
  };
}

/** With `%s`, `%d` and `%f`, and a width. It declines a NULL, which prints as `null`. */
function printf({ args: [format, ...args] }: Call, context: FunctionContext): Primitive | undefined {
  const text = literalText(format);
  const parts = (text ? parseFormat(text) : undefined)?.map((part): Primitive | undefined => {
    if (typeof part === "string") return (kernel) => textVector(kernel, part);
    const arg = args[part.argument];
    if (!arg || part.upperCase || !["", "-", "0"].includes(part.flags)) return undefined;
    const present: Primitive = ({ wasm }, live, _format, ...values) => {
      wasm.keepRows(live, wasm.validRowsOf(values[part.argument]));
      return values[part.argument];
    };
    return chain(decliningNulls(present), converter(part, arg, context), padding(part));
  });
  if (!parts?.every((part) => part !== undefined) || parts.length > MOST_PARTS) return undefined;
  return (kernel, live, ...operands) => {
    const texts = Int32Array.from(parts, (part) => part(kernel, live, ...operands));
    return kernel.wasm.joinTexts(live, textVector(kernel, ""), kernel.put(texts), texts.length, largestValue());
  };
}

function isDecimal({ args: [{ type }] }: Call, context: FunctionContext): Primitive | undefined {
  const parse = isString(type) ? fromText(DOUBLE, context) : undefined;
  return parse && finds(parse);
}

export const JAVA_RULES: PrimitiveRules = {
  HASH_CODE: ({ args: [{ type }] }) =>
    isString(type) ? ({ wasm }, live, text) => wasm.hashCodes(live, text) : undefined,
  STR_TO_MAP: stringToMap,
  PRINTF: printf,
  IS_DECIMAL: isDecimal,
};
