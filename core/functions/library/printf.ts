/** Java's `String.format`, for the `%s %b %c %d %o %x %e %f %g %n %%` conversions. */

import { checkValueSize } from "../../allowance.ts";
import { powerOfTen, rescale } from "../../types/decimal.ts";
import { isFloating, isInteger, type SqlType, STRING } from "../../types/sql-type.ts";
import { formatValue, INTEGER_BITS } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { ANY, compiledText, define, orNull, repeated } from "./define.ts";

export interface Specifier {
  readonly argument: number;
  readonly flags: string;
  readonly width: number;
  readonly precision?: number;
  /** In lower case. */
  readonly conversion: string;
  readonly upperCase: boolean;
}

/** The flags that each conversion allows. */
const FLAGS: Record<string, string | undefined> = {
  s: "-",
  b: "-",
  c: "-",
  d: "-+ 0,(",
  o: "-#0",
  x: "-#0",
  e: "-#+ 0(",
  f: "-#+ 0,(",
  g: "-+ 0,(",
};

/** Undefined if Java would refuse the format. */
export function parseFormat(format: string): (string | Specifier)[] | undefined {
  const parts: (string | Specifier)[] = [];
  let [next, previous] = [0, -1];
  for (const match of format.matchAll(/%(?:(\d{1,6})\$)?([-#+ 0,(<]{0,8})(\d{0,6})(?:\.(\d{1,3}))?(.?)|[^%]+/gs)) {
    const [text, position, written, width, precision, letter] = match;
    if (letter === undefined || letter === "%" || letter === "n") {
      parts.push(letter === "n" ? "\n" : (letter ?? text));
      continue;
    }
    const [conversion, flags] = [letter.toLowerCase(), written.replace("<", "")];
    const allowed = FLAGS[conversion];
    if (!allowed || "DOF".includes(letter) || ![...flags].every((flag) => allowed.includes(flag))) return undefined;
    if ((/[-0]/.test(flags) && !width) || (precision && "cdox".includes(conversion))) return undefined;
    if (flags === written) previous = position ? Number(position) - 1 : next++;
    parts.push({
      ...{ argument: previous, flags, width: Number(width), conversion, upperCase: letter !== conversion },
      precision: precision === undefined ? undefined : Number(precision),
    });
  }
  return parts;
}

/** A number that is not negative, as an unscaled bigint and its scale. */
type Exact = readonly [unscaled: bigint, scale: number];

/** Java rounds the shortest decimal that identifies a double, not the double itself. */
function exactOf(x: number): Exact {
  const [mantissa, exponent] = x.toExponential().split("e");
  const digits = mantissa.replace(".", "");
  return [BigInt(digits), digits.length - 1 - Number(exponent)];
}

function fixed([unscaled, scale]: Exact, places: number): string {
  const digits = String(rescale(unscaled, scale, places)).padStart(places + 1, "0");
  return places === 0 ? digits : `${digits.slice(0, -places)}.${digits.slice(-places)}`;
}

/** The power of ten of the first digit, once the number is rounded to `places` more digits. */
function exponentOf([unscaled, scale]: Exact, places: number): number {
  if (unscaled === 0n) return 0;
  const length = String(unscaled).length;
  const carries = rescale(unscaled, length - 1, places) === powerOfTen(places + 1);
  return length - 1 - scale + (carries ? 1 : 0);
}

function fractional(exact: Exact, { conversion, precision = 6 }: Specifier): string {
  if (conversion === "f") return fixed(exact, precision);
  const places = conversion === "e" ? precision : Math.max(precision - 1, 0);
  const exponent = exponentOf(exact, places);
  if (conversion === "g" && exponent >= -4 && exponent <= places) return fixed(exact, places - exponent);
  const power = String(Math.abs(exponent)).padStart(2, "0");
  return `${fixed([exact[0], exact[1] + exponent], places)}e${exponent < 0 ? "-" : "+"}${power}`;
}

function signed(magnitude: string, negative: boolean, { flags, width }: Specifier): string {
  const grouped = flags.includes(",")
    ? magnitude.replace(/^\d+/, (whole) => BigInt(whole).toLocaleString("en-US"))
    : magnitude;
  let [before, after] = [/[+ ]/.exec(flags)?.[0] ?? "", ""];
  if (negative) [before, after] = flags.includes("(") ? ["(", ")"] : ["-", ""];
  return before + grouped.padStart(flags.includes("0") ? width - before.length - after.length : 0, "0") + after;
}

/** Undefined if the conversion does not take the type. */
function convert(value: Value, type: SqlType, specifier: Specifier, timeZone: string): string | undefined {
  const { conversion, flags, width, precision } = specifier;
  if (conversion === "b") return String(value !== null && value !== false).slice(0, precision);
  if (value === null || (conversion === "s" && typeof value === "boolean")) return String(value).slice(0, precision);
  if (conversion === "s") return formatValue(value, type, timeZone).slice(0, precision);
  if ("efg".includes(conversion)) {
    if (type.kind === "DECIMAL") {
      const unscaled = value as bigint;
      return signed(
        fractional([unscaled < 0n ? -unscaled : unscaled, type.scale], specifier),
        unscaled < 0n,
        specifier,
      );
    }
    if (!isFloating(type)) return undefined;
    const x = value as number;
    return Number.isFinite(x)
      ? signed(fractional(exactOf(Math.abs(x)), specifier), x < 0 || 1 / x < 0, specifier)
      : String(x);
  }
  if (!isInteger(type)) return undefined;
  const whole = BigInt(value as number | bigint);
  if (conversion === "d") return signed(String(whole < 0n ? -whole : whole), whole < 0n, specifier);
  if (conversion === "c") return whole >= 0n && whole <= 0x10ffffn ? String.fromCodePoint(Number(whole)) : undefined;
  const prefix = flags.includes("#") ? (conversion === "x" ? "0x" : "0") : "";
  const digits = BigInt.asUintN(INTEGER_BITS[type.kind], whole).toString(conversion === "x" ? 16 : 8);
  return prefix + digits.padStart(flags.includes("0") ? width - prefix.length : 0, "0");
}

export const PRINTF = define({
  name: "PRINTF",
  usage: "PRINTF(format, value, …)",
  summary:
    "Java's `String.format`, with `%s %b %c %d %o %x %e %f %g %n %%`. NULL if the format and the values do not fit.",
  takes: [compiledText(parseFormat), ...repeated(orNull(ANY))],
  returns: STRING,
  compile:
    ({ args }, { timeZone }) =>
    (parts, ...values) => {
      let length = 0;
      const texts = parts?.map((part) => {
        if (typeof part === "string") return part;
        if (values[part.argument] === undefined) return undefined;
        const text = convert(values[part.argument], args[part.argument + 1].type, part, timeZone);
        length += Math.max(text?.length ?? 0, part.width);
        checkValueSize(length);
        const cased = part.upperCase ? text?.toUpperCase() : text;
        return part.flags.includes("-") ? cased?.padEnd(part.width) : cased?.padStart(part.width);
      });
      return !texts || texts.includes(undefined) ? null : texts.join("");
    },
});
