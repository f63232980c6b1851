/** Finding a batch's distinct strings, so that a slow function runs once for each. */
import { intAt, setIntAt } from "../column";
import { scratch, zeroedScratch } from "../memory";
import { commonPrefix } from "./bytes";
import { has, rowCount } from "./rows";
import { endAt, startAt, validRowsOf } from "./vector";

const HASH_MULTIPLIER: u64 = 0x9e3779b97f4a7c15;

function hashBytes(start: usize, end: usize): u64 {
  let hash = <u64>(end - start);
  for (let at = start; at < end; at += 8) {
    const excessBits = (<u64>(8 - min<usize>(end - at, 8))) << 3;
    hash = (rotl<u64>(hash, 29) ^ ((load<u64>(at) << excessBits) >> excessBits)) * HASH_MULTIPLIER;
  }
  return hash;
}

/**
 * Numbers the distinct values of the `active` rows from 0, in order of appearance. NULL is a value too.
 * Returns each row's number, which is -1 for one that is not active.
 */
export function numberDistinctTexts(active: usize, text: usize): usize {
  const numbers = scratch((<usize>rowCount) << 2);
  const slotBits = 33 - clz(rowCount);
  // A slot holds one more than the first row of its value.
  const slots = zeroedScratch((<usize>4) << slotBits);
  let count = 0;
  let nullNumber = -1;
  for (let row = 0; row < rowCount; row++) {
    let number = -1;
    if (has(active, row) && has(validRowsOf(text), row)) {
      const first = findOrInsert(slots, slotBits, text, row);
      number = first === row ? count++ : intAt(numbers, first);
    } else if (has(active, row)) {
      if (nullNumber < 0) nullNumber = count++;
      number = nullNumber;
    }
    setIntAt(numbers, row, number);
  }
  return numbers;
}

/** The first row that has this row's value. */
function findOrInsert(slots: usize, slotBits: i32, text: usize, row: i32): i32 {
  const start = startAt(text, row);
  const length = endAt(text, row) - start;
  let slot = <i32>(hashBytes(start, start + length) >> (64 - slotBits));
  for (; intAt(slots, slot) !== 0; slot = (slot + 1) & ((1 << slotBits) - 1)) {
    const first = intAt(slots, slot) - 1;
    const other = startAt(text, first);
    if (endAt(text, first) - other === length && commonPrefix(start, other, length) === length) return first;
  }
  setIntAt(slots, slot, row + 1);
  return row;
}
