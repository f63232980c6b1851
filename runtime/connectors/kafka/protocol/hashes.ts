/** The two hashes that Kafka's clients must agree on. */
import type { Kernel } from "../../../../core/kernel/kernel.ts";

/** The kernel leaves some 3 KB of a message to the tables, so it gains nothing on one that is not much longer. */
const LEAST_FOLDED_BYTES = 6000;
const CASTAGNOLI = 0x82f63b78;
const MURMUR_SEED = 0x9747b28c;
const MURMUR_MULTIPLIER = 0x5bd1e995;

/** The loop is in a function because one at the top level makes every thread compile the whole bundle's top level. */
const CRC_TABLES = crcTables();

/** Eight tables of 256, each a byte further along than the one before, so that eight bytes are taken at a time. */
function crcTables(): Int32Array {
  const tables = new Int32Array(8 * 256);
  for (let index = 0; index < tables.length; index++) {
    let crc = index < 256 ? index : tables[index - 256];
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? CASTAGNOLI : 0);
    tables[index] = crc;
  }
  return tables;
}

export function crc32c(bytes: Uint8Array): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const fold = (word: number, table: number): number =>
    CRC_TABLES[table + 768 + (word & 0xff)] ^
    CRC_TABLES[table + 512 + ((word >>> 8) & 0xff)] ^
    CRC_TABLES[table + 256 + ((word >>> 16) & 0xff)] ^
    CRC_TABLES[table + (word >>> 24)];
  let crc = -1;
  let at = 0;
  for (; at + 8 <= bytes.length; at += 8) {
    crc = fold(crc ^ view.getInt32(at, true), 1024) ^ fold(view.getInt32(at + 4, true), 0);
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ CRC_TABLES[(crc ^ bytes[at]) & 0xff];
  return ~crc >>> 0;
}

/** The same, several times as fast on a long message. */
export function foldedCrc32c(kernel: Kernel, bytes: Uint8Array): number {
  if (bytes.length < LEAST_FOLDED_BYTES) return crc32c(bytes);
  // A CRC starts with all bits set, which is as if the first four bytes were inverted.
  const invertStart = (address: number): void => {
    const start = kernel.bytesAt(address, 4);
    start.set(start.map((byte) => ~byte));
  };
  return kernel.call(() => {
    const start = kernel.put(bytes);
    invertStart(start);
    const rest = kernel.wasm.foldCrc32c(start, bytes.length);
    invertStart(rest);
    return crc32c(kernel.bytesAt(rest, bytes.length - ((rest - start) >>> 0)));
  });
}

/** The Java producer's hash of a key. */
export function murmur2(bytes: Uint8Array, start: number, end: number): number {
  let hash = MURMUR_SEED ^ (end - start);
  let at = start;
  for (; at + 4 <= end; at += 4) {
    let word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    word = Math.imul(word, MURMUR_MULTIPLIER);
    hash = Math.imul(hash, MURMUR_MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MURMUR_MULTIPLIER);
  }
  if (at < end) {
    for (let shift = 0; at < end; shift += 8) hash ^= bytes[at++] << shift;
    hash = Math.imul(hash, MURMUR_MULTIPLIER);
  }
  hash = Math.imul(hash ^ (hash >>> 13), MURMUR_MULTIPLIER);
  return hash ^ (hash >>> 15);
}
