/**
 * Debezium writes a decimal as text, or as its unscaled bytes in Base64, and `"8738"` is valid as both. If neither a
 * schema nor an option says which, a column's first value that can be only one of them decides it for the rest of the
 * file or partition. The decision is part of the decoder's context, and so outlives a restart.
 */
import { fitDecimal, parseDecimal } from "../../types/decimal.ts";
import type { TypeOf } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { Decoder } from "../format/decoder.ts";
import type { JsonNode } from "../json/tree.ts";
import { memberOf, textOf } from "../json/values.ts";
import { BadValue } from "../text/options.ts";
import { readBase64 } from "../text/values.ts";
import { decimalText, MAX_SCALE, unscaledOf } from "./binary-decimals.ts";

export const DECIMAL_ENCODINGS = ["base64", "text"] as const;
export type DecimalEncoding = (typeof DECIMAL_ENCODINGS)[number];

/** The keys are the columns' names. */
export type Encodings = ReadonlyMap<string, DecimalEncoding>;

export interface DecimalColumn {
  readonly name: string;
  readonly encoding: DecimalEncoding | undefined;
  /** The full name of the option `decimal-encoding`. */
  readonly option: string;
  /** Whether that option gave the encoding. It then overrides a schema. */
  readonly isStated: boolean;
  /** Decides what becomes of a value that does not fit. */
  readText(text: string): Value;
}

const BASE64 = /^(?=(?:.{4})+$)[A-Za-z0-9+/]+={0,2}$/;

/** Stops a decoder, so that one which knows the encoding, and whose kernel can use it, starts the input again. */
class EncodingFound extends Error {
  constructor(
    readonly column: string,
    readonly encoding: DecimalEncoding,
  ) {
    super(`The column ${column} is in ${encoding}`);
  }
}

/** Its context is that of the inner decoders, after a line with the encodings if there are any. */
export function encodingDetector(decoderFor: (encodings: Encodings) => Decoder): Decoder {
  const decoders = new Map<string, Decoder>();
  const entriesOf = (line: string): [string, DecimalEncoding][] => (line === "" ? [] : JSON.parse(line));
  return (input, context, skipsFailed) => {
    const lineEnd = context.indexOf("\n") + 1;
    for (let line = context.slice(0, lineEnd); ; ) {
      try {
        const decode = decoders.getOrInsertComputed(line, () => decoderFor(new Map(entriesOf(line))));
        const decoded = decode(input, context.slice(lineEnd), skipsFailed);
        return { ...decoded, context: line + decoded.context };
      } catch (error) {
        if (!(error instanceof EncodingFound)) throw error;
        line = `${JSON.stringify([...entriesOf(line), [error.column, error.encoding]].sort())}\n`;
      }
    }
  };
}

/** Undefined if the value is written as in plain JSON. */
export function readDebeziumDecimal(
  json: JsonNode,
  type: TypeOf<"DECIMAL">,
  schema: JsonNode | undefined,
  column: DecimalColumn,
): Value | undefined {
  const isBinary = json.kind === "string" ? encodingOf(json.text, type, schema, column) === "base64" : isScaled(json);
  if (!isBinary) return undefined;
  const { unscaled, scale } = binaryDecimal(json, schema, type.scale);
  return fitDecimal(unscaled, scale, type) ?? column.readText(decimalText(unscaled, scale));
}

/** For an integer or a floating column, which has no scale to give to a decimal that comes without one. */
export function readDecimalAsNumber(
  json: JsonNode,
  schema: JsonNode | undefined,
  column: DecimalColumn,
): Value | undefined {
  if (isScaled(json) || (json.kind === "string" && saysBytes(schema))) {
    const { unscaled, scale } = binaryDecimal(json, schema, Number.NaN);
    return column.readText(decimalText(unscaled, scale));
  }
  if (schema || json.kind !== "string" || !BASE64.test(json.text) || json.text === "Infinity") return undefined;
  if (column.encoding !== "base64" && !Number.isNaN(Number(json.text))) return undefined;
  throw new BadValue("It may be a decimal in Base64. Declare the column DECIMAL, with the scale of the source's.");
}

/** A column with no fixed scale sends one with each value. */
function isScaled(json: JsonNode): boolean {
  return memberOf(json, "value") !== undefined;
}

function saysBytes(schema: JsonNode | undefined): boolean {
  return textOf(memberOf(schema, "type")) === "bytes";
}

function binaryDecimal(
  json: JsonNode,
  schema: JsonNode | undefined,
  usualScale: number,
): { unscaled: bigint; scale: number } {
  const [value, parameters] = isScaled(json) ? [memberOf(json, "value"), json] : [json, memberOf(schema, "parameters")];
  const bytes = readBase64(textOf(value) ?? "");
  const scale = Number(textOf(memberOf(parameters, "scale")) ?? usualScale);
  if (bytes.length === 0 || !Number.isInteger(scale) || Math.abs(scale) > MAX_SCALE) throw new BadValue();
  return { unscaled: unscaledOf(bytes), scale };
}

/** Undefined for a value that is in neither. */
function encodingOf(
  text: string,
  type: TypeOf<"DECIMAL">,
  schema: JsonNode | undefined,
  { name, encoding, option, isStated }: DecimalColumn,
): DecimalEncoding | undefined {
  if (isStated) return encoding;
  if (schema) return saysBytes(schema) ? "base64" : "text";
  const mayBe = {
    base64: BASE64.test(text),
    text: text === "Infinity" || parseDecimal(text.trim(), type) !== undefined,
  };
  const [first, second] = DECIMAL_ENCODINGS.filter((one) => mayBe[one]);
  if (first === undefined || (encoding && mayBe[encoding])) return encoding;
  const advice = `Set '${option}' to 'base64' or 'text'.`;
  if (encoding)
    throw new BadValue(`The column's earlier values are ${encoding === "text" ? "text" : "Base64"}. ${advice}`);
  if (second) throw new BadValue(`It may be a number or Base64. ${advice}`);
  throw new EncodingFound(name, first);
}
