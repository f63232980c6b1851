/**
 * Batches as bytes, for checkpoints and for commits too small to be worth a Parquet file. The
 * buffers are the batches' own, but for integers that are narrowed, which their size shows. Part of the format on disk:
 *
 *   frame:  header length:u32 | header (JSON) | buffers, each padded to 8 bytes
 *
 * A run of frames is itself valid input.
 */
import { widthOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Batch } from "./batch.ts";
import { narrowed, widened } from "./narrowing.ts";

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

const INT_BYTES = 4;

const padded = (bytes: number): number => (bytes + 7) & ~7;

export function encodeFrame<Label>(frame: Frame<Label>): Uint8Array {
  return Buffer.concat(framePieces(frame));
}

/** A frame's bytes in order, for a writer that takes them as they lie. */
export function framePieces<Label>({ label, batch }: Frame<Label>): Uint8Array[] {
  const buffers = [
    fromInts(batch.weights),
    ...batch.columns.flatMap(({ type, length, validity, offsets, values }) => [
      validity,
      fromInts(offsets),
      offsets ? values : narrowed(values.subarray(0, length * widthOf(type)), widthOf(type)),
    ]),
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
    const { label, length } = header;
    const columns = header.types.map((type, index) => {
      const [validity, offsets, values] = buffers.slice(index * 3);
      return {
        type,
        length,
        validity,
        offsets: asInts(offsets, length + 1),
        values: widened(values as Uint8Array, offsets ? 0 : widthOf(type), length),
      };
    });
    yield { label, batch: { length, columns, weights: asInts(weights, length) } };
  }
}

function fromInts(ints: Int32Array | null): Uint8Array | null {
  return ints && narrowed(new Uint8Array(ints.buffer, ints.byteOffset, ints.byteLength), INT_BYTES);
}

function asInts(bytes: Uint8Array | null, count: number): Int32Array | null {
  return bytes && new Int32Array(widened(bytes, INT_BYTES, count).buffer);
}
