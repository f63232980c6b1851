/** IPv4 addresses as numbers, and back. */
import { setNull } from "../columns/column";
import { writeDigits } from "../expression/digits";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { has, rowCount } from "../expression/rows";
import { endAt, longAt, newVector, setLong, startAt, VectorType } from "../expression/vector";

const POINT: u32 = 0x2e;
const ZERO: u32 = 0x30;
const MOST_ADDRESS_BYTES = 16;
const NO_ADDRESS: i64 = -1;

/** Of fewer than four parts, the last is still the lowest byte. */
function numberOf(start: usize, end: usize): i64 {
  let upper: u32 = 0;
  let part: u32 = 0;
  let shift: u32 = 24;
  let partStart = start;
  for (let at = start; at < end; at++) {
    const byte = <u32>load<u8>(at);
    if (byte === POINT) {
      if (at === partStart || shift === 0) return NO_ADDRESS;
      upper |= part << shift;
      shift -= 8;
      part = 0;
      partStart = at + 1;
    } else {
      part = 10 * part + byte - ZERO;
      if (byte - ZERO > 9 || part > 0xff) return NO_ADDRESS;
    }
  }
  return partStart === end ? NO_ADDRESS : <i64>(upper | part);
}

export function numbersOfAddresses(live: usize, text: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const number = numberOf(startAt(text, row), endAt(text, row));
    if (number === NO_ADDRESS) setNull(live, row);
    setLong(result, row, number);
  }
  return result;
}

export function addressesOfNumbers(live: usize, numbers: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const number = <u64>longAt(numbers, row);
    if (number > u32.MAX_VALUE) {
      setNull(live, row);
      continue;
    }
    let end = reserve(MOST_ADDRESS_BYTES);
    for (let shift = 24; shift >= 0; shift -= 8) {
      end = writeDigits(end, (number >> shift) & 0xff, 1);
      store<u8>(end++, POINT);
    }
    endPiece(result, row, end - 1);
  }
  return result;
}
