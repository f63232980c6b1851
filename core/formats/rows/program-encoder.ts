/** Batches as binary records. The kernel writes the usual rows by a program, and TypeScript any other, or the error for it. */
import { type Batch, byteSize, type Column, weightAt } from "../../batch/batch.ts";
import { ByteWriter } from "../../batch/value-codec.ts";
import { cellReader } from "../../batch/values.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { BYTES } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { type Encoder, withDeclined } from "../format/encoder.ts";

/** The record that a row is written as. It holds the row as it is, and its other values depend only on the weight's sign. */
export type Wrapper = (row: Row, weight: number) => Row;

/** The room for a batch's records is this many times its own size, and `rowBytes` for each. */
const GROWTH = 3;

export function programEncoder(
  program: Uint8Array,
  rowBytes: number,
  entry: "encodeAvro" | "encodeProtobuf",
  write: (output: ByteWriter, row: Row, weight: number) => void,
): Encoder {
  const encode = (batch: Batch, kernel: Kernel): Column => {
    const { length } = batch;
    const [programAt, columns, weights] = [
      kernel.put(program),
      kernel.putColumns(batch.columns),
      kernel.put(batch.weights),
    ];
    const room = GROWTH * byteSize(batch) + length * rowBytes;
    const [records, ends] = [kernel.wasm.scratch(room), kernel.put(new Int32Array(length + 1))];
    const writeFrom = (row: number): number =>
      kernel.wasm[entry](programAt, columns, weights, row, length, records, ends, room);
    const declined = new Map<number, Uint8Array>();
    let cells: ReturnType<typeof cellReader>[] | undefined;
    for (let row = writeFrom(0); row < length; row = writeFrom(row + 1)) {
      cells ??= batch.columns.map(cellReader);
      const output = new ByteWriter(rowBytes);
      const values = cells.map((read) => read(row));
      write(output, values, weightAt(batch, row));
      declined.set(row, output.finish());
      kernel.intsAt(ends, length + 1).copyWithin(row + 1, row, row + 1);
    }
    const offsets = kernel.intsAt(ends, length + 1).slice();
    const values = kernel.bytesAt(records, offsets[length]).slice();
    return withDeclined({ type: BYTES, length, validity: null, values, offsets }, declined);
  };
  return (batch, kernel) => kernel.call(() => encode(batch, kernel));
}
