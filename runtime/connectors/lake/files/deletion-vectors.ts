/**
 * A deletion vector, as it lies in an index file of Paimon or a Puffin file of Iceberg. Only Paimon has the narrow kind.
 *
 *   vector   length:u32 BE | body | CRC-32 of the body:u32 BE
 *   narrow   1581511376:u32 BE | roaring bitmap
 *   wide     1681511377:u32 LE | bitmaps:u64 LE | (high 32 bits:u32 LE | roaring bitmap)...
 */
import { crc32 } from "node:zlib";
import { UserError } from "../../../../core/errors.ts";
import type { RowMask } from "../contract/files.ts";
import { decodeRoaring, encodeRoaring } from "./roaring.ts";

const NARROW_MAGIC = 1581511376;
const WIDE_MAGIC = 1681511377;
const WIDE_HEADER_BYTES = 16;
/** The length and the checksum. */
export const VECTOR_FRAME_BYTES = 8;

/** Adds the rows of the vector with which the bytes begin. `path` names its file in an error. */
export function decodeVector(bytes: Uint8Array, mask: RowMask, path: string): void {
  try {
    const framed = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const body = framed.subarray(4, 4 + framed.readUInt32BE(0));
    if (crc32(body) !== framed.readUInt32BE(4 + body.length)) throw new RangeError("its checksum is wrong");
    if (body.readUInt32BE(0) === NARROW_MAGIC) decodeRoaring(body, 4, mask);
    else if (body.readUInt32LE(0) !== WIDE_MAGIC) throw new RangeError("it is of an unknown kind");
    // The bitmaps ascend, and no file has rows beyond those of the first.
    else if (body.readUInt32LE(4) > 0 && body.readUInt32LE(12) === 0) decodeRoaring(body, WIDE_HEADER_BYTES, mask);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new UserError(`A deletion vector in the file '${path}' is damaged.`, undefined, { cause: error });
  }
}

export function encodeVector(mask: RowMask, kind: "narrow" | "wide"): Uint8Array {
  const header = Buffer.alloc(kind === "narrow" ? 4 : WIDE_HEADER_BYTES);
  if (kind === "narrow") header.writeUInt32BE(NARROW_MAGIC);
  else header.writeUInt32LE(1, header.writeUInt32LE(WIDE_MAGIC));
  const framed = Buffer.concat([Buffer.alloc(4), header, encodeRoaring(mask), Buffer.alloc(4)]);
  framed.writeUInt32BE(framed.length - VECTOR_FRAME_BYTES);
  framed.writeUInt32BE(crc32(framed.subarray(4, -4)), framed.length - 4);
  return framed;
}
