/**
 * The portable form of a 32-bit roaring bitmap. Numbers are little-endian. A container has the rows that share their high 16 bits.
 *
 *   without runs   12346:u32 | containers:u32 | (key:u16 rows-1:u16)... | offset:u32... | container...
 *   with runs      12347:u16 containers-1:u16 | a bit for each container of runs | (key rows-1)... | offsets, from four containers on | container...
 *   container      row:u16... up to 4,096 rows, else a bitmap of 8,192 bytes | or runs:u16 (start:u16 length-1:u16)...
 */
import { ByteWriter } from "../../../../core/batch/value-codec.ts";
import type { RowMask } from "../contract/files.ts";
import { addRow, countRows, hasRow } from "./masks.ts";

const COOKIE = 12346;
const RUN_COOKIE = 12347;
const LEAST_INDEXED_CONTAINERS = 4;
const MOST_LISTED_ROWS = 4096;
const CONTAINER_ROWS = 1 << 16;
const BITMAP_BYTES = CONTAINER_ROWS / 8;

/** Adds the rows of the bitmap that begins at `start`, and returns where it ends. It throws a RangeError if that is damaged. */
export function decodeRoaring(bytes: Buffer, start: number, mask: RowMask): number {
  const hasRuns = bytes.readUInt16LE(start) === RUN_COOKIE;
  if (!hasRuns && bytes.readUInt32LE(start) !== COOKIE) throw new RangeError("it is no roaring bitmap");
  const count = hasRuns ? bytes.readUInt16LE(start + 2) + 1 : bytes.readUInt32LE(start + 4);
  const runFlags = bytes.subarray(start + 4);
  const headers = start + (hasRuns ? 4 + Math.ceil(count / 8) : 8);
  let at = headers + count * (hasRuns && count < LEAST_INDEXED_CONTAINERS ? 4 : 8);
  const next = (): number => {
    at += 2;
    return bytes.readUInt16LE(at - 2);
  };
  for (let container = 0; container < count; container++) {
    const base = bytes.readUInt16LE(headers + 4 * container) * CONTAINER_ROWS;
    const rows = bytes.readUInt16LE(headers + 4 * container + 2) + 1;
    if (hasRuns && hasRow(runFlags, container)) {
      for (let runs = next(); runs > 0; runs--) {
        const first = base + next();
        for (let row = first + next(); row >= first; row--) addRow(mask, row);
      }
    } else if (rows <= MOST_LISTED_ROWS) {
      for (let index = 0; index < rows; index++) addRow(mask, base + next());
    } else {
      for (let index = 0; index < BITMAP_BYTES; index++) mask[base / 8 + index] |= bytes.readUInt8(at++);
    }
  }
  return at;
}

export function encodeRoaring(mask: RowMask): Uint8Array {
  const containers = Array.from({ length: Math.ceil(mask.length / BITMAP_BYTES) }, (_, key) => {
    const bits = mask.subarray(key * BITMAP_BYTES, (key + 1) * BITMAP_BYTES);
    return { key, bits, rows: countRows(bits) };
  }).filter(({ rows }) => rows > 0);
  const output = new ByteWriter(0);
  output.claim(8 + 8 * containers.length);
  output.bytes.writeUInt32LE(COOKIE, 0);
  output.bytes.writeUInt32LE(containers.length, 4);
  for (const [index, { key, bits, rows }] of containers.entries()) {
    let at = output.claim(rows <= MOST_LISTED_ROWS ? 2 * rows : BITMAP_BYTES);
    output.bytes.writeUInt16LE(key, 8 + 4 * index);
    output.bytes.writeUInt16LE(rows - 1, 10 + 4 * index);
    output.bytes.writeUInt32LE(at, 8 + 4 * (containers.length + index));
    if (rows > MOST_LISTED_ROWS) output.bytes.set(bits, at);
    else
      for (let row = 0; row < 8 * bits.length; row++) if (hasRow(bits, row)) at = output.bytes.writeUInt16LE(row, at);
  }
  return output.finish();
}
