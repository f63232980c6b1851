/** Batches as Avro's records. The kernel writes the usual rows, and `writer.ts` any other, or the error for it. */
import { type Batch, byteSize, type Column, weightAt } from "../../batch/batch.ts";
import { ByteWriter } from "../../batch/value-codec.ts";
import { cellReader } from "../../batch/values.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { BYTES, type Field } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { type Encoder, withDeclined } from "../format/encoder.ts";
import { Op, programOf, type Step } from "./program.ts";
import type { AvroType } from "./schema.ts";
import { type AvroWriter, avroRowWriter, writeBytes, writeLong } from "./writer.ts";

/** The record that a row is written as. It holds the row as it is, and its other values depend only on the weight's sign. */
export type Wrapper = (row: Row, weight: number) => Row;

/** A value takes at most this much more than thrice the bytes that it has in its column. */
const MOST_ADDED_BYTES = 20;
/** Stands for any row. */
const THE_ROW: Row = [];

/** `fields` are those of the whole record, and `prefix` precedes each. Throws a UserError if the schema cannot hold them. */
export function avroEncoder(
  schema: AvroType,
  fields: readonly Field[],
  prefix: Uint8Array = new Uint8Array(),
  wrap: Wrapper = (row) => row,
): Encoder {
  const writer = avroRowWriter(schema, fields);
  const records = [1, -1].map((weight): Step => {
    const children = [literalOf((output) => writeBytes(output, prefix)), ...stepsOf(writer, wrap(THE_ROW, weight))];
    return { op: Op.Record, children: children.filter(({ literal }) => literal?.length !== 0) };
  });
  const program = programOf({ op: Op.Union, children: records });
  const rowBytes = Math.max(
    ...records.map(({ children = [] }) =>
      children.reduce((sum, { literal }) => sum + (literal?.length ?? MOST_ADDED_BYTES), 0),
    ),
  );

  const encode = (batch: Batch, kernel: Kernel): Column => {
    const { length } = batch;
    const [programAt, columns, weights] = [
      kernel.put(program),
      kernel.putColumns(batch.columns),
      kernel.put(batch.weights),
    ];
    const [records, ends] = [
      kernel.wasm.scratch(3 * byteSize(batch) + length * rowBytes),
      kernel.put(new Int32Array(length + 1)),
    ];
    const writeFrom = (row: number): number =>
      kernel.wasm.encodeAvro(programAt, columns, weights, row, length, records, ends);
    const declined = new Map<number, Uint8Array>();
    let cells: ReturnType<typeof cellReader>[] | undefined;
    for (let row = writeFrom(0); row < length; row = writeFrom(row + 1)) {
      cells ??= batch.columns.map(cellReader);
      const output = new ByteWriter(rowBytes);
      writeBytes(output, prefix);
      const values = cells.map((read) => read(row));
      writer.write(output, wrap(values, weightAt(batch, row)));
      declined.set(row, output.finish());
      kernel.intsAt(ends, length + 1).copyWithin(row + 1, row, row + 1);
    }
    const offsets = kernel.intsAt(ends, length + 1).slice();
    const values = kernel.bytesAt(records, offsets[length]).slice();
    return withDeclined({ type: BYTES, length, validity: null, values, offsets }, declined);
  };
  return (batch, kernel) => kernel.call(() => encode(batch, kernel));
}

/** The steps that write a record, as columns and the literals around them. */
function stepsOf({ step: { valueBranch }, members = [] }: AvroWriter, record: Row): Step[] {
  const tag = literalOf((output) => valueBranch === undefined || writeLong(output, valueBranch));
  if (record === THE_ROW) return [tag, ...members.map((member) => member.step)];
  return [
    tag,
    ...members.flatMap((member) => {
      const value = record[member.step.slot as number];
      return value === THE_ROW ? stepsOf(member, THE_ROW) : literalOf((output) => member.write(output, value));
    }),
  ];
}

function literalOf(write: (output: ByteWriter) => void): Step {
  const output = new ByteWriter(0);
  write(output);
  return { op: Op.Literal, literal: output.finish() };
}
