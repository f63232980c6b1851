/**
 * Changes the width and the unit of little-endian integers: the one conversion behind integer widths, decimal
 * scales and the units of dates and times. It works on 32-bit words, and makes a BigInt only past 53 bits.
 */
import type { Column } from "../../batch/batch.ts";

const WORD = 2 ** 32;
/** A remainder of this divisor, followed by a word, is still exact in a double. */
const LARGEST_WORD_DIVISOR = 2 ** 21;

export interface Integers {
  readonly bytes: Uint8Array;
  readonly length: number;
  readonly validity: Column["validity"];
  /** Bytes per value: 1, 2, 4, 8, 16 or 32. */
  readonly width: number;
  readonly signed: boolean;
}

/** Each value becomes `floor(value / divisor) * multiplier`. */
export interface Rescaling {
  readonly width: number;
  readonly divisor: bigint;
  readonly multiplier: bigint;
  /** Whether the division must leave no remainder. */
  readonly exact: boolean;
  readonly min: bigint;
  readonly max: bigint;
}

/** Changes the number of digits after the point. */
export function shift(fromScale: number, toScale: number): Pick<Rescaling, "divisor" | "multiplier"> {
  const factor = 10n ** BigInt(Math.abs(toScale - fromScale));
  return fromScale > toScale ? { divisor: factor, multiplier: 1n } : { divisor: 1n, multiplier: factor };
}

/** Sign-extends values of 4 bytes or more, or drops their high words unchecked. */
export function resize(bytes: Uint8Array, length: number, fromWidth: number, toWidth: number): Uint8Array {
  const [fromWords, toWords] = [fromWidth >> 2, toWidth >> 2];
  const source = new Int32Array(bytes.buffer, bytes.byteOffset, length * fromWords);
  const target = new Int32Array(length * toWords);
  for (let word = 0; word < toWords; word++) {
    const [from, bits] = word < fromWords ? [word, 0] : [fromWords - 1, 31];
    for (let row = 0; row < length; row++) target[row * toWords + word] = source[row * fromWords + from] >> bits;
  }
  return new Uint8Array(target.buffer);
}

/** The converted values, or the first value that does not fit. */
export function rescale(source: Integers, rescaling: Rescaling): Uint8Array | bigint {
  const { length, validity, signed } = source;
  const words = wordsOf(source);
  const fromWords = Math.max(1, source.width >> 2);
  const toWords = Math.max(1, rescaling.width >> 2);
  const target = new Int32Array(length * toWords);
  const { exact } = rescaling;
  const divisor = Number(rescaling.divisor);
  const multiplier = Number(rescaling.multiplier);
  const min = Math.max(Number(rescaling.min), -Number.MAX_SAFE_INTEGER);
  const max = Math.min(Number(rescaling.max), Number.MAX_SAFE_INTEGER);
  for (let row = 0; row < length; row++) {
    if (validity !== null && (validity[row >> 3] & (1 << (row & 7))) === 0) continue;
    const from = row * fromWords;
    const high = fromWords > 1 ? words[from + 1] : signed ? words[from] >> 31 : 0;
    let isShort = divisor <= LARGEST_WORD_DIVISOR && (signed || high >= 0);
    for (let word = 2; word < fromWords; word++) if (words[from + word] !== high >> 31) isShort = false;
    const highQuotient = Math.floor(high / divisor);
    const rest = (high - highQuotient * divisor) * WORD + (words[from] >>> 0);
    const lowQuotient = Math.floor(rest / divisor);
    const value = (highQuotient * WORD + lowQuotient) * multiplier;
    const to = row * toWords;
    if (isShort && value >= min && value <= max && (!exact || lowQuotient * divisor === rest)) {
      const upper = Math.floor(value / WORD);
      target[to] = value - upper * WORD;
      for (let word = 1; word < toWords; word++) target[to + word] = word === 1 ? upper : upper >> 31;
      continue;
    }
    const original = bigIntOf(words.subarray(from, from + fromWords), signed);
    const converted = rescaleBigInt(original, rescaling);
    if (converted === undefined) return original;
    for (let word = 0; word < toWords; word++) {
      target[to + word] = Number(BigInt.asIntN(32, converted >> BigInt(32 * word)));
    }
  }
  if (rescaling.width === 1) return new Uint8Array(target);
  return new Uint8Array((rescaling.width === 2 ? new Int16Array(target) : target).buffer);
}

export function integerReader(source: Integers): (row: number) => bigint {
  const [words, count] = [wordsOf(source), Math.max(1, source.width >> 2)];
  return (row) => bigIntOf(words.subarray(row * count, (row + 1) * count), source.signed);
}

function wordsOf({ bytes: { buffer, byteOffset }, length, width, signed }: Integers): Int32Array {
  if (width >= 4) return new Int32Array(buffer, byteOffset, (length * width) >> 2);
  const [Signed, Unsigned] = width === 1 ? [Int8Array, Uint8Array] : [Int16Array, Uint16Array];
  return new Int32Array(new (signed ? Signed : Unsigned)(buffer as ArrayBuffer, byteOffset, length));
}

function bigIntOf(words: Int32Array, signed: boolean): bigint {
  const unsigned = words.reduceRight((value, word) => (value << 32n) | BigInt(word >>> 0), 0n);
  return signed ? BigInt.asIntN(32 * words.length, unsigned) : unsigned;
}

function rescaleBigInt(value: bigint, { divisor, multiplier, exact, min, max }: Rescaling): bigint | undefined {
  const remainder = value % divisor;
  const result = (value / divisor - (remainder < 0n ? 1n : 0n)) * multiplier;
  return (exact && remainder !== 0n) || result < min || result > max ? undefined : result;
}

export function rangeOfWidth(width: number): { min: bigint; max: bigint } {
  const limit = 1n << BigInt(8 * width - 1);
  return { min: -limit, max: limit - 1n };
}
