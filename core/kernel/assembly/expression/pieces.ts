/**
 * Writing a Text vector whose size is not known beforehand. Each row reserves the most that it may need, and then ends
 * its piece. The pieces lie in chunks of the arena, so none is ever moved. One such vector is written at a time.
 */
import { setNull } from "../columns/column";
import { scratch } from "../columns/memory";
import { has, rowCount } from "./rows";
import { endAt, newVector, setSpan, startAt, VectorType } from "./vector";

/** In place of the end of a text: the result is NULL. */
export const NO_TEXT: usize = 0;
const CHUNK_BYTES: u64 = 1 << 17;

let cursor: usize = 0;
let chunkEnd: usize = 0;

export function newPieces(live: usize): usize {
  cursor = 0;
  chunkEnd = 0;
  return newVector(VectorType.Text, live);
}

/** Where the next piece starts. The arena's slack lies behind the bytes. */
// @inline
export function reserve(bytes: u64): usize {
  if (bytes >= <u64>(chunkEnd - cursor)) addChunk(bytes + 1);
  return cursor;
}

function addChunk(bytes: u64): void {
  const size = <usize>min<u64>(max(bytes, min(bytes * <u64>rowCount, CHUNK_BYTES)), u32.MAX_VALUE);
  cursor = scratch(size);
  chunkEnd = cursor + size;
}

// @inline
export function endPiece(pieces: usize, row: i32, end: usize): void {
  setSpan(pieces, row, cursor, end);
  cursor = end;
}

/** `rewrite` returns where its text ends, or NO_TEXT. It writes at most `growth` bytes for each, and for one more. */
export function rewriteTexts(
  live: usize,
  text: usize,
  growth: u64,
  rewrite: (target: usize, start: usize, end: usize) => usize,
): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    const written = rewrite(reserve(growth * (<u64>(end - start) + 1)), start, end);
    if (written === NO_TEXT) setNull(live, row);
    else endPiece(result, row, written);
  }
  return result;
}
