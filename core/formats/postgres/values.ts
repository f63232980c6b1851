/** One value from Postgres's text form. It defines the rules, and reads what the kernel declines. */
import { type ArrayItem, parseArray } from "../../types/array-text.ts";
import type { Semantics } from "../../types/semantics.ts";
import { isBinary, isFloating, isJsonShaped, isNumeric, isString, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { DecodeError } from "../format/decoder.ts";
import { jsonTextReader } from "../json/values.ts";
import { hasDigitsPast } from "../text/numbers.ts";
import { BadValue, type TextOptions } from "../text/options.ts";
import { textReader } from "../text/values.ts";
import { fewerDigitsOf } from "./source-types.ts";

export const POSTGRES_TEXT: TextOptions = {
  standard: undefined,
  dateOrder: undefined,
  decimalSeparator: ".",
  optionName: (name) => name,
};

const AS_STRING = "Declare the column STRING to keep it as it is.";
/** Postgres has these, and no type of ours does. */
const BEYOND_RANGE = /^[+-]?infinity$|^nan$| BC$|^\d{5,}-|^24:00/i;

/** The readers of files take these, but Postgres refuses the first, and reads the second by a setting. Money has commas. */
const AMBIGUOUS = /^\s*(?:[+-]?\d+,|\d\d?([-/.])\d\d?\1)/;

export interface ReadRules extends Semantics {
  /** Set for the values that a client writes, which are rounded as by an INSERT. The others are a source's own. */
  readonly areWritten?: true;
  /** Without one for its column, a misfit is an error. */
  readonly substituteFor?: (column: string) => Substitute | undefined;
}

/** A value that Postgres can hold and its column here cannot. */
export interface Misfit {
  readonly problem: string;
  readonly nearest: Value;
}

/** Gives what stands for it, or throws a BadValue. */
type Substitute = (misfit: Misfit) => Value;

/** The digits after the point that a source's value may have, if it is an error to have more. Nobody has chosen to lose those. */
export function mostDigitsOf(type: SqlType, { areWritten, lossyValues }: ReadRules): number | undefined {
  return areWritten || lossyValues === "flink" ? undefined : fewerDigitsOf(type);
}

/** The reader throws a BadValue. */
export function postgresReader(type: SqlType, semantics: ReadRules, substitute?: Substitute): (text: string) => Value {
  if (isString(type)) return (text) => text;
  if (isBinary(type)) return readBytea;
  if (type.kind === "ARRAY") {
    const [read, readJson] = [itemReader(type, semantics, substitute), jsonReader(type, semantics)];
    return (text) =>
      isJsonShaped(type.element) && /^\s*\[(?!-?\d+:)/.test(text) ? readJson(text) : read(itemsOf(text));
  }
  if (isJsonShaped(type)) return jsonReader(type, semantics);
  const read = textReader(type, POSTGRES_TEXT, semantics);
  const isFloat = isFloating(type);
  const digits = mostDigitsOf(type, semantics);
  return (text) => {
    if (!isFloat && BEYOND_RANGE.test(text)) {
      if (!substitute) throw new BadValue(AS_STRING);
      return substitute({ problem: AS_STRING, nearest: isNumeric(type) ? null : read(nearestMoment(type, text)) });
    }
    if (AMBIGUOUS.test(text)) throw new BadValue("Write a number with no comma, and a date with its year first.");
    const value = read(type.kind === "DECIMAL" ? text.replace(/^(-?)\$/, "$1") : text);
    if (digits !== undefined && hasDigitsPast(text.replace(/^.*[:,$]/, ""), digits)) {
      const problem = `It has over ${digits} digits after the point. ${AS_STRING}`;
      if (!substitute) throw new BadValue(problem);
      return substitute({ problem, nearest: value });
    }
    return value;
  };
}

function nearestMoment({ kind }: SqlType, text: string): string {
  if (kind === "TIME") return "23:59:59.999";
  const day = /^-| BC$/.test(text) ? "0001-01-01" : "9999-12-31";
  return kind === "DATE" ? day : `${day} 00:00:00`;
}

/** For the types that we send as JSON, since Postgres has none like them. */
function jsonReader(type: SqlType, semantics: Semantics): (text: string) => Value {
  const read = jsonTextReader(
    { name: "value", type },
    { ...semantics, textOptions: POSTGRES_TEXT, failsOnMissingField: false },
  );
  return (text) => {
    try {
      return read(text);
    } catch (error) {
      throw error instanceof DecodeError ? new BadValue(`As JSON, ${error.message}`) : error;
    }
  };
}

function readBytea(text: string): Uint8Array {
  if (text.startsWith("\\x")) {
    const digits = text.slice(2).replace(/\s/g, "");
    const bytes = Buffer.from(digits, "hex");
    if (bytes.length * 2 !== digits.length) throw new BadValue("It is not hexadecimal.");
    return new Uint8Array(bytes);
  }
  const unescaped = Buffer.from(text)
    .toString("latin1")
    .replace(/\\([0-3][0-7]{2}|\\)?/g, (_, code?: string) => {
      if (code === undefined) throw new BadValue("A backslash must be doubled.");
      return code === "\\" ? code : String.fromCharCode(Number.parseInt(code, 8));
    });
  return new Uint8Array(Buffer.from(unescaped, "latin1"));
}

function itemReader(type: SqlType, semantics: ReadRules, substitute?: Substitute): (item: ArrayItem) => Value {
  const readElement = type.kind === "ARRAY" ? itemReader(type.element, semantics, substitute) : undefined;
  const readScalar = readElement ? undefined : postgresReader(type, semantics, substitute);
  return (item) => {
    if (readElement && Array.isArray(item)) return item.map(readElement);
    if (item === null || (readScalar && !Array.isArray(item))) {
      const value = typeof item === "string" && readScalar ? readScalar(item) : null;
      if (value === null && !type.nullable) throw new BadValue("Its elements are NOT NULL.");
      return value;
    }
    throw new BadValue(`It has another number of dimensions. ${AS_STRING}`);
  };
}

function itemsOf(text: string): ArrayItem {
  const items = parseArray(text);
  if (!items) throw new BadValue("Write an array as {1,2}.");
  return items;
}
