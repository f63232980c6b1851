/** Numbers as files spell them. Each function throws a BadValue for text that is not one. */
import { type Digits, parseDecimal } from "../types/decimal.ts";
import type { IntegerKind } from "../types/sql-type.ts";
import { INTEGER_BITS } from "../types/text.ts";
import { BadValue, type Spelling } from "./spelling.ts";

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const GROUPED = {
  ".": /^[+-]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d*)?$/,
  ",": /^[+-]?[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d*)?$/,
};
const NOT_FINITE: Readonly<Record<string, number>> = { nan: Number.NaN, inf: Infinity, infinity: Infinity };
/** Half the least float is 2 to the minus this. */
const FLOAT_FRACTION_BITS = 150;

/** The number with a point for its fraction and nothing between its thousands. */
export function plainNumber(text: string, spelling: Spelling): string {
  const separator = spelling.decimalSeparator;
  if (separator === undefined) {
    if (!/^[+-]?\d[\d.]*,[\d.,]*\d$/.test(text)) return text;
    const option = spelling.optionName("decimal-separator");
    throw new BadValue(`Set '${option}' to ',' if the comma starts a fraction, or to '.' if it groups thousands.`);
  }
  if (GROUPED[separator].test(text)) {
    return text.replace(/[^\d+-]/g, (mark) => (mark === separator ? "." : ""));
  }
  if (separator === "," && text.includes(".")) {
    throw new BadValue(`The option '${spelling.optionName("decimal-separator")}' is ','.`);
  }
  return separator === "," ? text.replace(",", ".") : text;
}

/** A fraction of zeros is allowed, as spreadsheets and data frames write it. */
export function readInteger(text: string, kind: IntegerKind): number | bigint {
  const whole = /^([+-]?\d+)(?:\.0*)?$/.exec(text)?.[1];
  if (whole === undefined) throw new BadValue();
  return fitInteger(BigInt(whole), kind);
}

export function readTruncated(text: string, kind: IntegerKind): number | bigint {
  const { sign, digits, exponent } = partsOf(text);
  const wholeDigits = digits.length + exponent;
  if (digits === "" || wholeDigits <= 0) return fitInteger(0n, kind);
  return fitInteger(BigInt(sign + digits.padEnd(Math.min(wholeDigits, 40), "0").slice(0, wholeDigits)), kind);
}

function fitInteger(value: bigint, kind: IntegerKind): number | bigint {
  if (BigInt.asIntN(INTEGER_BITS[kind], value) !== value) throw new BadValue("It is out of range.");
  return kind === "BIGINT" ? value : Number(value);
}

/** As in Flink, a number with too many digits for the type is NULL. */
export function readDecimal(text: string, type: Digits): bigint | null {
  const value = parseDecimal(text, type);
  if (value === undefined) throw new BadValue();
  return value;
}

export function readDouble(text: string): number {
  if (NUMBER.test(text)) return Number(text);
  const word = text.replace(/^[+-]/, "").toLowerCase();
  if (!Object.hasOwn(NOT_FINITE, word)) throw new BadValue();
  return text.startsWith("-") && word !== "nan" ? -NOT_FINITE[word] : NOT_FINITE[word];
}

/** Rounding by way of a double goes wrong when the double lies halfway between two floats. The text then decides. */
export function readFloat(text: string): number {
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
