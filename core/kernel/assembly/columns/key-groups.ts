/** The hash behind key groups. State on disk is divided by it, so it never changes, and shares no code with other hashes. */
import { columnAt, intAt, isValid, offsetsOf, Physical, physicalOf, setIntAt, validityOf, valuesOf } from "./column";
import { zeroedScratch } from "./memory";

const MULTIPLIER: u64 = 0xd6e8feb86659fd93;
const NULL_WORD: u64 = 0x3c6ef372fe94f82b;

/** For each row, an i32 below `count`. A number hashes by its value, whatever its width. */
export function keyGroupsOfRows(columns: usize, columnCount: i32, rows: i32, count: i32): usize {
  const hashes = zeroedScratch((<usize>rows) << 3);
  for (let index = 0; index < columnCount; index++) {
    const column = columnAt(columns, index);
    for (let row = 0; row < rows; row++) {
      const hash = hashes + ((<usize>row) << 3);
      store<u64>(hash, mix(load<u64>(hash), isValid(validityOf(column), row) ? wordOf(column, row) : NULL_WORD));
    }
  }
  for (let row = 0; row < rows; row++) {
    const hash = mix(load<u64>(hashes + ((<usize>row) << 3)), 0);
    setIntAt(hashes, row, <i32>(((hash >> 32) * <u64>count) >> 32));
  }
  return hashes;
}

// @inline
function mix(hash: u64, word: u64): u64 {
  const product = (hash + word + 1) * MULTIPLIER;
  return product ^ (product >> 32);
}

// @inline
function wordOf(column: usize, row: i32): u64 {
  const physical = physicalOf(column);
  const values = valuesOf(column);
  const at = <usize>row;
  if (physical === Physical.I64) return load<u64>(values + (at << 3));
  if (physical === Physical.I32) return <u64>(<i64>load<i32>(values + (at << 2)));
  if (physical === Physical.Bytes) {
    const start = intAt(offsetsOf(column), row);
    return wordOfBytes(values + <usize>start, intAt(offsetsOf(column), row + 1) - start);
  }
  if (physical === Physical.F64) return wordOfFloat(load<f64>(values + (at << 3)));
  if (physical === Physical.F32) return wordOfFloat(load<f32>(values + (at << 2)));
  if (physical === Physical.I16) return <u64>(<i64>load<i16>(values + (at << 1)));
  if (physical === Physical.I8) return <u64>(<i64>load<i8>(values + at));
  const low = load<i64>(values + (at << 4));
  const high = load<i64>(values + (at << 4), 8);
  return high === low >> 63 ? <u64>low : mix(<u64>high, 0) ^ <u64>low;
}

// @inline
function wordOfFloat(value: f64): u64 {
  return F64.isNaN(value) ? u64.MAX_VALUE : value === 0 ? 0 : reinterpret<u64>(value);
}

function wordOfBytes(start: usize, length: i32): u64 {
  let hash = <u64>length;
  for (let done = 0; done < length; done += 8) {
    const spareBits = (<u64>max(0, 8 - (length - done))) << 3;
    hash = mix(hash, load<u64>(start + <usize>done) & (u64.MAX_VALUE >> spareBits));
  }
  return hash;
}
