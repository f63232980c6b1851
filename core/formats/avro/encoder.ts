/** Batches as Avro's records. The kernel writes the usual rows, and `writer.ts` any other, or the error for it. */
import { ByteWriter } from "../../batch/value-codec.ts";
import type { Field } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import type { Encoder } from "../format/encoder.ts";
import { programEncoder, type Wrapper } from "../rows/program-encoder.ts";
import { Op, programOf, type Step } from "./program.ts";
import type { AvroType } from "./schema.ts";
import { type AvroWriter, avroRowWriter, writeBytes, writeLong } from "./writer.ts";

/** A value takes at most this much more than the room that its bytes in its column earn it. */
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

  return programEncoder(program, rowBytes, "encodeAvro", (output, row, weight) => {
    writeBytes(output, prefix);
    writer.write(output, wrap(row, weight));
  });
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
