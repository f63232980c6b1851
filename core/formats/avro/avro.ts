/** The `avro` format: a container file, or messages that are each one bare record of the table's own schema. */

import type { Batch, Column } from "../../batch/batch.ts";
import { ByteWriter } from "../../batch/value-codec.ts";
import { rowsOf } from "../../batch/values.ts";
import { kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { BYTES, type Field } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { BINARY } from "../format/charset.ts";
import { loadCodecs } from "../format/codecs.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { inserted, recordDecoder } from "../rows/records.ts";
import { type TextOptions, textOptionsOf } from "../text/options.ts";
import { containerHeader, containerRecords, writeBlock } from "./container.ts";
import { AvroCursor } from "./cursor.ts";
import { avroRowReader } from "./reader.ts";
import { avroSchemaOf, parseAvroSchema } from "./schema.ts";
import { avroRowWriter } from "./writer.ts";

export const avro: FormatDefinition = {
  create: avroFormat,
  extension: "avro",
  isPositional: true,
  inference: null,
  upload: null,
};

function avroFormat(options: OptionReader, fields: readonly Field[]): RowFormat {
  const hasLocalTimestamps = options.boolean("timestamp_mapping.legacy") === false;
  const textOptions = avroTextOptions(options);
  options.choice("encoding", ["binary"]);
  options.ignore(["codec"], "files are written without compression, and say their own when they are read");
  const ownSchema = (): string => avroSchemaOf(fields, hasLocalTimestamps);
  return {
    kind: "row",
    isChangelog: false,
    charset: BINARY,
    prepare: loadCodecs,
    fileHeader: () => containerHeader(ownSchema()),

    encoder(framing) {
      const write = avroRowWriter(parseAvroSchema([ownSchema()]), fields);
      if (framing === "message") return (batch) => encodeRows(batch, write);
      const record = new ByteWriter(0);
      return (batch) =>
        encodeRows(batch, (output, row) => {
          record.length = 0;
          write(record, row);
          writeBlock(output, record.finish());
        });
    },

    decoder(target) {
      const { columns } = target;
      const read = columns.map((index) => fields[index]);
      const rules = { ...semanticsOf(target), textOptions, columns: fields };
      let readMessage: ((cursor: AvroCursor) => Row) | undefined;
      return recordDecoder({
        columns: read.map((field) => kernelField(field)),
        isChangelog: false,
        ignoresErrors: false,
        nextRecord: containerRecords((schema) => avroRowReader(schema, read, rules)),
        wholeMessage(bytes) {
          readMessage ??= avroRowReader(parseAvroSchema([ownSchema()]), read, rules);
          return bytes ? inserted(readWhole(new AvroCursor(bytes), readMessage)) : [];
        },
      });
    },
  };
}

export function avroTextOptions(options: OptionReader): TextOptions {
  options.ignore(["strict"], "Avro's columns are never inferred");
  return { ...textOptionsOf(options), isStrict: false };
}

/** Bytes left over are the only sign that a message was written with another schema. */
export function readWhole(cursor: AvroCursor, read: (cursor: AvroCursor) => Row): Row {
  const row = read(cursor);
  if (cursor.at < cursor.bytes.length) throw cursor.damaged("bytes follow the record");
  return row;
}

export function encodeRows(batch: Batch, write: (output: ByteWriter, row: Row, index: number) => void): Column {
  const output = new ByteWriter(batch.length * 32);
  const offsets = new Int32Array(batch.length + 1);
  for (const [index, row] of rowsOf(batch).entries()) {
    write(output, row, index);
    offsets[index + 1] = output.length;
  }
  return { type: BYTES, length: batch.length, validity: null, values: output.finish(), offsets };
}
