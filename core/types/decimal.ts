/** Exact decimal arithmetic. A decimal is an unscaled bigint, and its scale is kept by its type. */
import { MAX_DECIMAL_PRECISION } from "./sql-type.ts";

/** The size of a DECIMAL type. */
export interface Digits {
  readonly precision: number;
  readonly scale: number;
}

const POWERS_OF_TEN = Array.from({ length: 3 * MAX_DECIMAL_PRECISION }, (_, exponent) => 10n ** BigInt(exponent));
const DECIMAL_TEXT = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;

export function powerOfTen(exponent: number): bigint {
  return POWERS_OF_TEN[exponent] ?? 10n ** BigInt(exponent);
}

function magnitude(value: bigint): bigint {
  return value < 0n ? -value : value;
}

/** Rounds half away from zero, as Java's HALF_UP does. */
export function divideRounded(dividend: bigint, divisor: bigint): bigint {
  const quotient = (2n * magnitude(dividend) + magnitude(divisor)) / (2n * magnitude(divisor));
  return dividend < 0n !== divisor < 0n ? -quotient : quotient;
}

/** The same number at another scale, rounded half away from zero. */
export function rescale(unscaled: bigint, fromScale: number, toScale: number): bigint {
  if (toScale === fromScale) return unscaled;
  if (toScale > fromScale) return unscaled * powerOfTen(toScale - fromScale);
  return divideRounded(unscaled, powerOfTen(fromScale - toScale));
}

/** The number rounded to the target's scale, or null if it then has too many digits. */
export function fitDecimal(unscaled: bigint, fromScale: number, target: Digits): bigint | null {
  const rounded = rescale(unscaled, fromScale, target.scale);
  return magnitude(rounded) < powerOfTen(target.precision) ? rounded : null;
}

/** Flink rounds a quotient twice: to 38 significant digits, and then to the scale. The divisor is not zero. */
export function divideDecimals(a: bigint, aScale: number, b: bigint, bScale: number, scale: number): bigint {
  const [dividend, divisor] = [magnitude(a), magnitude(b)];
  const lengthGap = String(dividend).length - String(divisor).length;
  const leadsLower = rescale(dividend, 0, Math.max(0, -lengthGap)) < rescale(divisor, 0, Math.max(0, lengthGap));
  const shift = MAX_DECIMAL_PRECISION - lengthGap - (leadsLower ? 0 : 1);
  const quotient = divideRounded(rescale(a, 0, Math.max(0, shift)), rescale(b, 0, Math.max(0, -shift)));
  return rescale(quotient, aScale - bScale + shift, scale);
}

/** Reads plain or scientific notation. Undefined if the text is no number, and null if it does not fit. */
export function parseDecimal(text: string, target: Digits): bigint | null | undefined {
  const match = DECIMAL_TEXT.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction = "", exponent = "0"] = match;
  if (whole === "" && fraction === "") return undefined;
  const digits = (whole + fraction).replace(/^0+/, "");
  // Settling the far cases by counting digits keeps a text such as 1e999999999 cheap.
  const wholeDigits = digits.length - fraction.length + Number(exponent);
  if (digits === "" || wholeDigits < -target.scale) return 0n;
  if (wholeDigits > target.precision) return null;
  const kept = digits.slice(0, wholeDigits + target.scale + 1);
  return fitDecimal(BigInt(sign + kept), kept.length - wholeDigits, target);
}

export function formatDecimal(unscaled: bigint, scale: number): string {
  if (scale === 0) return String(unscaled);
  const digits = String(magnitude(unscaled)).padStart(scale + 1, "0");
  return `${unscaled < 0n ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

const LEAST_PLAIN_EXPONENT = -6;

/**
 * As Java's BigDecimal prints itself: with an exponent if the scale is negative or the value is tiny. The unscaled
 * value may be text, since a JSON number can have more digits than a bigint holds.
 */
export function bigDecimalText(unscaled: bigint | string, scale: number): string {
  const written = String(unscaled);
  const digits = written.replace(/^-?0*(?=.)/, "");
  const sign = written.startsWith("-") && digits !== "0" ? "-" : "";
  const exponent = digits.length - 1 - scale;
  const pointed = (text: string, at: number): string =>
    sign + (at < text.length ? `${text.slice(0, at)}.${text.slice(at)}` : text);
  if (scale < 0 || exponent < LEAST_PLAIN_EXPONENT)
    return `${pointed(digits, 1)}E${exponent < 0 ? "" : "+"}${exponent}`;
  const padded = digits.padStart(scale + 1, "0");
  return pointed(padded, padded.length - scale);
}
