/** One value from its text, by rules that JSON strings, CSV cells and partition folders share. */

import { isUtf8 } from "node:buffer";
import type { Semantics } from "../../types/semantics.ts";
import { bareTypeName, type Field, isNumeric, isString, quoteName, type SqlType } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import type { Value } from "../../types/value.ts";
import { tryParseVariant } from "../../types/variant.ts";
import { charsetAdvice } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import { type ErrorHandler, nullInstead } from "../rows/parse-errors.ts";
import { isCode, plainNumber, readDecimal, readFloating, readInteger } from "./numbers.ts";
import { BadValue, inexact, type TextOptions } from "./options.ts";
import { readDate, readTime, readTimestamp } from "./times.ts";

const TRUE_WORDS = ["true", "t", "yes", "y", "on", "1"];
const FALSE_WORDS = ["false", "f", "no", "n", "off", "0"];
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** The reader throws a BadValue. As in Flink, it does not apply a string's declared length. */
export function textReader(
  type: SqlType,
  textOptions: TextOptions,
  { timeZone, lossyValues }: Semantics,
): (text: string) => Value {
  if (isString(type)) return (text) => text;
  const zone = timeZoneOf(timeZone);
  return (padded) => {
    const text = padded.trim();
    if (textOptions.isStrict && isNumeric(type) && isCode(text)) throw inexact("its first character", textOptions);
    switch (type.kind) {
      case "NULL":
        return null;
      case "BOOLEAN":
        return readBoolean(text.toLowerCase());
      case "TINYINT":
      case "SMALLINT":
      case "INT":
      case "BIGINT":
        return readInteger(plainNumber(text, textOptions), type.kind);
      case "INTERVAL_YEAR_MONTH":
      case "INTERVAL_DAY_TIME":
        return Number(readInteger(text, type.kind === "INTERVAL_DAY_TIME" ? "BIGINT" : "INT"));
      case "FLOAT":
      case "DOUBLE":
        return readFloating(plainNumber(text, textOptions), type.kind, textOptions, lossyValues);
      case "DECIMAL":
        return readDecimal(plainNumber(text, textOptions), type, textOptions, lossyValues);
      case "DATE":
        return readDate(text, textOptions);
      case "TIME":
        return readTime(text, type.precision, textOptions);
      case "TIMESTAMP":
      case "TIMESTAMP_LTZ":
        return readTimestamp(text, { ...type, kind: type.kind }, textOptions, zone);
      case "BINARY":
      case "VARBINARY":
        return readBase64(text);
      case "VARIANT":
        return readVariant(text);
      default:
        throw new BadValue();
    }
  };
}

function readBoolean(word: string): boolean {
  if (!TRUE_WORDS.includes(word) && !FALSE_WORDS.includes(word)) throw new BadValue();
  return TRUE_WORDS.includes(word);
}

function readVariant(text: string): string {
  const variant = tryParseVariant(text, true);
  if (variant === undefined) throw new BadValue("It is not JSON.");
  return variant;
}

export function readBase64(text: string): Uint8Array {
  if (text.length % 4 !== 0 || !BASE64.test(text)) throw new BadValue("It is not Base64.");
  return new Uint8Array(Buffer.from(text, "base64"));
}

/** Where a value came from, for its errors. */
export interface ValueSource {
  readonly text: string;
  readonly offset: number;
}

/** The field's value, as `read` gives it. With `onError`, a bad one is NULL. */
export function checkedValue(field: Field, source: ValueSource, onError: ErrorHandler, read: () => Value): Value {
  let value: Value;
  try {
    value = read();
  } catch (error) {
    if (!(error instanceof BadValue || error instanceof DecodeError)) throw error;
    const fault = error instanceof BadValue ? invalidValue(field, source, error.message) : error;
    return nullInstead(fault, field.type.nullable && onError);
  }
  if (value === null && !field.type.nullable) {
    throw new DecodeError(`the column ${quoteName(field.name)} is NOT NULL, but has no value here.`, source.offset);
  }
  return value;
}

export function invalidValue({ name, type }: Field, { text, offset }: ValueSource, advice: string): DecodeError {
  const problem = `${quoteText(text)} is not a valid ${bareTypeName(type)}`;
  return new DecodeError(`${problem} for the column ${quoteName(name)}. ${advice}`.trimEnd(), offset);
}

/** Throws a DecodeError at the first byte that is not UTF-8. */
export function checkUtf8(text: Buffer, start: number, end: number, charsetOption: string): void {
  const bytes = text.subarray(start, end);
  if (isUtf8(bytes)) return;
  const repaired = Buffer.from(bytes.toString());
  let bad = bytes.findIndex((byte, index) => byte !== repaired[index]);
  if (bad < 0) bad = bytes.length;
  // The replacement character may begin like the bytes that it replaces.
  while ((repaired[bad] & 0xc0) === 0x80) bad--;
  const advice = charsetAdvice(charsetOption);
  throw new DecodeError(`the byte 0x${bytes[bad].toString(16).toUpperCase()} is not UTF-8. ${advice}`, start + bad);
}
