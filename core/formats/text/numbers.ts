/** Numbers as files write them. Each function throws a BadValue for text that is not one. */
import { type Digits, parseDecimal } from "../../types/decimal.ts";
import { LOSSY_VALUES_KEY, type LossyValues } from "../../types/semantics.ts";
import type { IntegerKind } from "../../types/sql-type.ts";
import { INTEGER_BITS } from "../../types/text.ts";
import { BadValue, inexact, type TextOptions } from "./options.ts";

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const GROUPED = {
  ".": /^[+-]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d*)?$/,
  ",": /^[+-]?[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d*)?$/,
};
const NOT_FINITE: Readonly<Record<string, number>> = { nan: Number.NaN, inf: Infinity, infinity: Infinity };
/** Half the least float is 2 to the minus this. */
const FLOAT_FRACTION_BITS = 150;
/** A double holds any number of this many digits. */
export const DOUBLE_DIGITS = 15;
/** Below this, a double is right to a thousandth. As in `assembly/formats/numbers.ts`. */
const LARGE_DOUBLE = 1e12;
/** More than any integer type has. */
const MAX_WHOLE_DIGITS = 40;

/** The number with a point for its fraction and nothing between its thousands. */
export function plainNumber(text: string, textOptions: TextOptions): string {
  const separator = textOptions.decimalSeparator;
  if (separator === undefined) {
    if (!/^[+-]?\d[\d.]*,[\d.,]*\d$/.test(text)) return text;
    throw new BadValue(separatorAdvice(textOptions));
  }
  if (GROUPED[separator].test(text)) {
    return text.replace(/[^\d+-]/g, (mark) => (mark === separator ? "." : ""));
  }
  if (separator === "," && text.includes(".")) {
    throw new BadValue(`The option '${textOptions.optionName("decimal-separator")}' is ','.`);
  }
  return separator === "," ? text.replace(",", ".") : text;
}

export function separatorAdvice(textOptions: TextOptions): string {
  const option = textOptions.optionName("decimal-separator");
  return `Set '${option}' to ',' if the comma starts a fraction, or to '.' if it groups thousands.`;
}

/** Flink would give a stand-in for the value, and so the setting lets it. */
function checkLoss(problem: string, lossyValues: LossyValues): void {
  if (lossyValues === "flink") return;
  throw new BadValue(`${problem} Use a type that holds it, or SET '${LOSSY_VALUES_KEY}' = 'flink' to accept the loss.`);
}

/** Flink's readers refuse it too. */
function neverAccepted(problem: string): BadValue {
  return new BadValue(`${problem} Use a type that holds it: no value of '${LOSSY_VALUES_KEY}' lets a reader take it.`);
}

/** Whether it has a leading zero or is a telephone number, which as a number it would not stay. */
export function isCode(text: string): boolean {
  return /^[+-]?0\d|^\+\d{8,}$/.test(text);
}

/** A fraction of zeros is allowed, as spreadsheets and data frames write it. */
export function readInteger(text: string, kind: IntegerKind): number | bigint {
  const whole = /^([+-]?\d+)(?:\.0*)?$/.exec(text)?.[1];
  if (whole !== undefined) return fitInteger(BigInt(whole), kind);
  throw NUMBER.test(text) && hasDigitsPast(text, 0) ? neverAccepted("It has a fraction.") : new BadValue();
}

/** Of a JSON number, which may have an exponent, and whose fraction Flink drops for an INT or a BIGINT. */
export function readWholeNumber(text: string, kind: IntegerKind, lossyValues: LossyValues): number | bigint {
  if (hasDigitsPast(text, 0)) {
    if (kind !== "INT" && kind !== "BIGINT") throw neverAccepted("It has a fraction.");
    checkLoss("It has a fraction.", lossyValues);
  }
  const { sign, digits, exponent } = partsOf(text);
  const wholeDigits = digits.length + exponent;
  if (digits === "" || wholeDigits <= 0) return fitInteger(0n, kind);
  const whole = digits.padEnd(Math.min(wholeDigits, MAX_WHOLE_DIGITS), "0").slice(0, wholeDigits);
  return fitInteger(BigInt(sign + whole), kind);
}

function fitInteger(value: bigint, kind: IntegerKind): number | bigint {
  if (BigInt.asIntN(INTEGER_BITS[kind], value) !== value) throw neverAccepted("It is out of range.");
  return kind === "BIGINT" ? value : Number(value);
}

/** It rounds half up. In Flink, a number that is too large for the type is NULL. */
export function readDecimal(
  text: string,
  type: Digits,
  textOptions: TextOptions,
  lossyValues: LossyValues,
): bigint | null {
  const value = parseDecimal(text, type);
  if (value === undefined) throw new BadValue();
  if (value === null) checkLoss("It is out of range.", lossyValues);
  if (textOptions.isStrict && hasDigitsPast(text, type.scale)) throw inexact("digits", textOptions);
  return value;
}

/** In Flink, a number that is too large for the type is infinite. */
export function readFloating(
  text: string,
  kind: "FLOAT" | "DOUBLE",
  textOptions: TextOptions,
  lossyValues: LossyValues,
): number {
  const value = kind === "FLOAT" ? readFloat(text) : readDouble(text);
  if (!NUMBER.test(text)) return value;
  if (!Number.isFinite(value)) checkLoss("It is out of range.", lossyValues);
  else if (textOptions.isStrict && Math.abs(value) >= LARGE_DOUBLE && !fitsDouble(text))
    throw inexact("digits", textOptions);
  return value;
}

/** Whether the nearest double, written to as many digits or in its shortest form, gives the same digits. */
export function fitsDouble(text: string): boolean {
  const significant = (number: string): string => partsOf(number).digits.replace(/(?<=[1-9])0+$/, "");
  const [digits, value] = [significant(text), Number(text)];
  if (digits.length <= DOUBLE_DIGITS) return true;
  if (digits.length > MAX_WHOLE_DIGITS || !Number.isFinite(value)) return false;
  return [String(value), value.toPrecision(digits.length)].some((form) => significant(form) === digits);
}

/** How many digits it has after the point, as it is written. */
export function scaleOf(text: string): number {
  return Math.max(0, -partsOf(text).exponent);
}

/** Whether any digit but 0 stands more than `scale` places after the point. */
export function hasDigitsPast(text: string, scale: number): boolean {
  const { digits, exponent } = partsOf(text);
  return /[1-9]/.test(digits.slice(Math.max(0, digits.length + exponent + scale)));
}

function readDouble(text: string): number {
  if (NUMBER.test(text)) return Number(text);
  const word = text.replace(/^[+-]/, "").toLowerCase();
  if (!Object.hasOwn(NOT_FINITE, word)) throw new BadValue();
  return text.startsWith("-") && word !== "nan" ? -NOT_FINITE[word] : NOT_FINITE[word];
}

/** Rounding by way of a double goes wrong when the double lies halfway between two floats. The text then decides. */
function readFloat(text: string): number {
  const double = readDouble(text);
  const float = Math.fround(double);
  const neighbour = 2 * double - float;
  if (!Number.isFinite(float) || float === double || Math.fround(neighbour) !== neighbour) return float;
  const { digits, exponent } = partsOf(text);
  const written = (BigInt(digits) * 10n ** BigInt(Math.max(0, exponent))) << BigInt(FLOAT_FRACTION_BITS);
  const halfway = BigInt(Math.abs(double) * 2 ** FLOAT_FRACTION_BITS) * 10n ** BigInt(Math.max(0, -exponent));
  if (written === halfway) return float;
  return written > halfway === Math.abs(neighbour) > Math.abs(float) ? neighbour : float;
}

/** The number is sign × digits × 10^exponent, and the digits have no leading zero. */
function partsOf(text: string): { sign: string; digits: string; exponent: number } {
  const match = NUMBER.exec(text);
  if (!match) throw new BadValue();
  const [, sign, whole, fraction = "", exponent = "0"] = match;
  return { sign, digits: (whole + fraction).replace(/^0+/, ""), exponent: Number(exponent) - fraction.length };
}
