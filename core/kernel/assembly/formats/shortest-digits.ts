/**
 * The fewest decimal digits that read back as a binary number, and of those the nearest. This is Giulietti's Schubfach
 * method, which Java uses. It needs the leading 128 bits of each power of ten, rounded up, and works one out when it is
 * first asked for.
 *
 *   a power of ten:  low:u64 | high:u64 (0: not known yet)
 */
import { productHigh } from "../expression/magnitude";

const LOW: usize = 0;
const HIGH: usize = 8;
const LEAST_POWER = -292;
const GREATEST_POWER = 324;
/** The last power of five that has at most 128 bits. */
const LAST_EXACT_POWER = 55;
const POWERS = memory.data((GREATEST_POWER - LEAST_POWER + 1) * 16, 16);
/** A long number for working out a power, with its least significant word first. */
const WORDS = 32;
const NUMBER = memory.data(WORDS * 4, 8);

/** The power of ten that the last digits are to be multiplied by. */
export let decimalExponent = 0;

/** Of `significand` × 2^`exponent`. The next number below is nearer than the next above if it is a power of two. */
export function shortestDigits(significand: u64, exponent: i32, isPowerOfTwo: bool): u64 {
  // The constants are logarithms in fixed point: of 2 and 4/3 to base 10, and of 10 to base 2.
  decimalExponent = (exponent * 1262611 - (isPowerOfTwo ? 524031 : 0)) >> 22;
  const shift = <u64>(exponent + ((-decimalExponent * 1741647) >> 19) + 1);
  const power = POWERS + 16 * (-decimalExponent - LEAST_POWER);
  if (load<u64>(power, HIGH) === 0) fillPower(power, -decimalExponent);

  // In quarters of the last digit: the number, and the least and the greatest that read back as it.
  const quarters = 4 * significand;
  const exact = scaled(power, quarters << shift);
  const least = scaled(power, (quarters - 2 + <u64>isPowerOfTwo) << shift) + (significand & 1);
  const greatest = scaled(power, (quarters + 2) << shift) - (significand & 1);

  const below = exact >> 2;
  const roundBelow = (below / 10) * 10;
  if (least <= 4 * roundBelow) return roundBelow;
  if (4 * (roundBelow + 10) <= greatest) return roundBelow + 10;
  const fitsAbove = 4 * (below + 1) <= greatest;
  const isNearerAbove = (exact & 3) + (below & 1) > 2;
  return below + <u64>(least > 4 * below || (fitsAbove && isNearerAbove));
}

/** The top word of the product, whose last bit is set if the rest is not zero. */
// @inline
function scaled(power: usize, factor: u64): u64 {
  const carried = productHigh(load<u64>(power, LOW), factor);
  const middle = load<u64>(power, HIGH) * factor + carried;
  return (productHigh(load<u64>(power, HIGH), factor) + <u64>(middle < carried)) | <u64>(middle > 1);
}

/** A power of ten has the same leading bits as that power of five. */
function fillPower(power: usize, exponent: i32): void {
  const last = NUMBER + 4 * (WORDS - 1);
  memory.fill(NUMBER, 0, 4 * WORDS);
  store<u32>(exponent < 0 ? last : NUMBER + 16, 1);
  for (let done = 0; done < abs(exponent); done++) {
    let carry: u64 = 0;
    for (let at: usize = 0; at < 4 * WORDS; at += 4) {
      const word = exponent < 0 ? last - at : NUMBER + at;
      const value = exponent < 0 ? (carry << 32) | <u64>load<u32>(word) : 5 * <u64>load<u32>(word) + carry;
      store<u32>(word, <u32>(exponent < 0 ? value / 5 : value));
      carry = exponent < 0 ? value % 5 : value >> 32;
    }
  }
  let top = last;
  while (load<u32>(top) === 0) top -= 4;
  const shift = <u64>clz(load<u32>(top));
  const roundsUp = exponent < 0 || exponent > LAST_EXACT_POWER;
  store<u64>(power, (load<u64>(top - 4) << shift) | (<u64>load<u32>(top - 8) >> (32 - shift)), HIGH);
  store<u64>(power, ((load<u64>(top - 12) << shift) | (<u64>load<u32>(top - 16) >> (32 - shift))) + <u64>roundsUp, LOW);
}
