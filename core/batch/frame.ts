/**
 * Batches as bytes, for checkpoints and for commits too small to be worth a Parquet file. The
 * buffers are the batches' own, so nothing is converted either way. Part of the format on disk:
 *
 *   frame:  header length:u32 | header (JSON) | buffers, each padded to 8 bytes
 *
 * A run of frames is itself valid input.
 */
import type { SqlType } from "../types/sql-type.ts";
import type { Batch } from "./batch.ts";

export interface Frame<Label> {
  /** Says what the batch is. It must be JSON. */
  readonly label: Label;
  readonly batch: Batch;
}

interface Header<Label> {
  readonly label: Label;
  readonly length: number;
  readonly types: readonly SqlType[];
  /** Of the weights, then of each column's validity, offsets and values; null for one that is absent. */
  readonly sizes: readonly (number | null)[];
}

const padded = (bytes: number): number => (bytes + 7) & ~7;

export function encodeFrame<Label>(frame: Frame<Label>): Uint8Array {
  return Buffer.concat(framePieces(frame));
}

/** A frame's bytes in order, for a writer that takes them as they lie. Nothing of the batch is copied. */
export function framePieces<Label>({ label, batch }: Frame<Label>): Uint8Array[] {
  const buffers = [
    batch.weights,
    ...batch.columns.flatMap((column) => [column.validity, column.offsets, column.values]),
  ];
  const sizes = buffers.map((buffer) => buffer?.byteLength ?? null);
  const types = batch.columns.map((column) => column.type);
  const json = JSON.stringify({ label, length: batch.length, types, sizes } satisfies Header<Label>);
  const header = Buffer.alloc(padded(4 + Buffer.byteLength(json)));
  header.writeUInt32LE(header.write(json, 4));
  const pieces: Uint8Array[] = [header];
  for (const { buffer, byteOffset, byteLength } of buffers.filter((one) => one !== null)) {
    pieces.push(new Uint8Array(buffer, byteOffset, byteLength));
    if (byteLength % 8 !== 0) pieces.push(new Uint8Array(padded(byteLength) - byteLength));
  }
  return pieces;
}

export function* decodeFrames<Label>(bytes: Uint8Array): Generator<Frame<Label>> {
  const source = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  let position = 0;
  while (position < source.length) {
    const headerEnd = position + 4 + source.readUInt32LE(position);
    const header: Header<Label> = JSON.parse(source.toString("utf8", position + 4, headerEnd));
    position += padded(headerEnd - position);
    const [weights, ...buffers] = header.sizes.map((size) => {
      if (size === null) return null;
      const copy = new Uint8Array(source.subarray(position, position + size));
      position += padded(size);
      return copy;
    });
    const columns = header.types.map((type, index) => ({
      type,
      length: header.length,
      validity: buffers[index * 3],
      offsets: asInts(buffers[index * 3 + 1]),
      values: buffers[index * 3 + 2] as Uint8Array,
    }));
    yield { label: header.label, batch: { length: header.length, columns, weights: asInts(weights) } };
  }
}

function asInts(bytes: Uint8Array | null): Int32Array | null {
  return bytes && new Int32Array(bytes.buffer);
}
