/** The `avro` format: a container file, or messages that are each one bare record of the table's own schema. */

import { type KernelField, kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import type { Field } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { BINARY } from "../format/charset.ts";
import { loadCodecs } from "../format/codecs.ts";
import type { Decoder } from "../format/decoder.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { inserted, recordDecoder } from "../rows/records.ts";
import type { TableShape } from "../rows/table.ts";
import { type TextOptions, textFlags, textOptionsOf } from "../text/options.ts";
import { codecOf, containerBlocks, containerHeader, markerOf } from "./container.ts";
import { containerDecoder } from "./container-decoder.ts";
import { AvroCursor } from "./cursor.ts";
import { avroEncoder } from "./encoder.ts";
import { avroInference } from "./inference.ts";
import { avroRowReader, type RecordReader } from "./reader.ts";
import type { ScalarRules } from "./scalars.ts";
import { avroSchemaOf, parseAvroSchema } from "./schema.ts";

export const avro: FormatDefinition = {
  create: avroFormat,
  extension: "avro",
  isPositional: true,
  holdsVariants: false,
  inference: avroInference,
  upload: null,
};

function avroFormat(options: OptionReader, fields: readonly Field[]): RowFormat {
  const hasLocalTimestamps = options.boolean("timestamp_mapping.legacy") === false;
  const textOptions = avroTextOptions(options);
  options.choice("encoding", ["binary"]);
  const codec = codecOf(options);
  const ownSchema = (): string => avroSchemaOf(fields, hasLocalTimestamps);
  return {
    kind: "row",
    isChangelog: false,
    charset: BINARY,
    prepare: loadCodecs,
    fileHeader: () => containerHeader(ownSchema(), codec),
    fileBlocks: (records) => containerBlocks(records, codec),
    separatorOf: markerOf,
    encoder: () => avroEncoder(parseAvroSchema([ownSchema()]), fields),

    decoder(target) {
      const read = target.columns.map((index) => fields[index]);
      const rules = { ...semanticsOf(target), textOptions, columns: fields };
      const shape = { columns: avroColumns(read, rules), isChangelog: false };
      const decodeFile = containerDecoder(shape, (schema) => avroRowReader(schema, read, rules));
      let decodeMessages: Decoder | undefined;
      return (input, context, skipsFailed) => {
        if (!input.messages) return decodeFile(input, context, skipsFailed);
        decodeMessages ??= bareMessageDecoder(shape, avroRowReader(parseAvroSchema([ownSchema()]), read, rules));
        return decodeMessages(input, context);
      };
    },
  };
}

function bareMessageDecoder(shape: TableShape, reader: RecordReader): Decoder {
  return recordDecoder({
    ...shape,
    ignoresErrors: false,
    nextRecord: () => undefined,
    wholeMessage: {
      read: (bytes) => (bytes ? inserted(readWhole(new AvroCursor(bytes), reader)) : []),
      kernelReader({ kernel, root }) {
        const program = kernel.put(reader.program);
        return (start, end) => kernel.wasm.decodeAvroMessage(root, program, start, end);
      },
    },
  });
}

/** The flags are for a string that stands for a value of another type. */
export function avroColumns(fields: readonly Field[], { textOptions, timeZone }: ScalarRules): KernelField[] {
  return fields.map((field) => kernelField(field, (type) => textFlags(type, textOptions, timeZone)));
}

export function avroTextOptions(options: OptionReader): TextOptions {
  options.ignore(["strict"], "an Avro file has a schema of its own");
  return { ...textOptionsOf(options), isStrict: false };
}

/** Bytes left over are the only sign that a message was written with another schema. */
export function readWhole(cursor: AvroCursor, { read }: RecordReader): Row {
  const row = read(cursor);
  if (cursor.at < cursor.bytes.length) throw cursor.damaged("bytes follow the record");
  return row;
}
