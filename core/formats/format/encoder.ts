/** A format's way from batches to bytes. What it writes, its decoder reads back as the same rows. */
import { BATCH_ROWS, type Batch, type Column } from "../../batch/batch.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";

/** In a file each record ends its line. A message is one bare record. */
export type Framing = "file" | "message";

/**
 * One record per row, as a BYTES column, from a batch of all the format's fields. A NULL is a message with no body.
 * Only the sign of a weight counts, and only to a changelog. A value that the format cannot hold is a UserError.
 */
export type Encoder = (batch: Batch, kernel: Kernel) => Column;

/** Records side by side. A file may end at any of the offsets. */
export interface Records {
  readonly bytes: Uint8Array;
  readonly offsets: Int32Array;
}

export function recordEnd(framing: Framing): string {
  return framing === "file" ? "\n" : "";
}

/** The same changes in the same order, with each row repeated so that every weight is 1 or -1. */
export function* singleChanges(kernel: Kernel, batch: Batch): Generator<Batch> {
  const { weights } = batch;
  if (weights === null || weights.every((weight) => Math.abs(weight) === 1)) return yield batch;
  const signed = { ...batch, weights: weights.map(Math.sign) };
  const rows = new Int32Array(BATCH_ROWS);
  let count = 0;
  for (let row = 0; row < batch.length; row++) {
    for (let left = Math.abs(weights[row]); left > 0; left--) {
      rows[count++] = row;
      if (count < rows.length) continue;
      yield gatherBatch(kernel, signed, rows);
      count = 0;
    }
  }
  if (count > 0) yield gatherBatch(kernel, signed, rows.subarray(0, count));
}

/** The column with what the slow path wrote in place of the rows that the kernel declined, and left empty. They ascend. */
export function withDeclined(column: Column, declined: ReadonlyMap<number, Uint8Array>): Column {
  if (declined.size === 0) return column;
  const [own, offsets] = [column.offsets as Int32Array, new Int32Array(column.length + 1)];
  const pieces: Uint8Array[] = [];
  let copied = 0;
  for (const [row, bytes] of declined) {
    pieces.push(column.values.subarray(copied, own[row]), bytes);
    copied = own[row];
    offsets[row + 1] = bytes.length;
  }
  for (let row = 0; row < column.length; row++) offsets[row + 1] += offsets[row] + own[row + 1] - own[row];
  return { ...column, values: Buffer.concat([...pieces, column.values.subarray(copied)]), offsets };
}
