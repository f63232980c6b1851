/** Avro whose schemas are kept in a Schema Registry: plain rows, and Debezium's envelope. */

import { semanticsOf } from "../../types/semantics.ts";
import type { Field } from "../../types/sql-type.ts";
import { DEBEZIUM, PLAIN } from "../confluent/envelopes.ts";
import { type Language, registryDefinition } from "../confluent/registry-format.ts";
import type { Schema } from "../format/schema-registry.ts";
import { avroColumns, avroTextOptions, readWhole } from "./avro.ts";
import { AvroCursor } from "./cursor.ts";
import { avroEncoder } from "./encoder.ts";
import { avroFields } from "./inference.ts";
import { avroRowReader } from "./reader.ts";
import { type AvroType, asRecord, avroSchemaOf, parseAvroSchema } from "./schema.ts";

export const avroConfluent = registryDefinition(avroLanguage(false), PLAIN);
/** Confluent Cloud tells a TIMESTAMP from an instant. */
export const avroRegistry = registryDefinition(avroLanguage(true), PLAIN);
export const debeziumAvro = registryDefinition(avroLanguage(false), DEBEZIUM);

function avroLanguage(hasLocalTimestamps: boolean): Language {
  return {
    type: "AVRO",
    fieldsOf: (schema, bareName) => avroFields(parsed(schema), bareName),
    create(options, { fields, written, envelope }) {
      const textOptions = avroTextOptions(options);
      return {
        derive: () => avroSchemaOf(written, hasLocalTimestamps),
        encoder: (schema, prefix) => avroEncoder(recordOf(schema, written), written, prefix, envelope.wrap),
        decoder(target, wanted) {
          const rules = { ...semanticsOf(target), textOptions, columns: fields, rowFields: envelope.rowFields };
          const isKeyed = target.key.length > 0;
          const read = target.columns.map((index) => fields[index]);
          return {
            columns: avroColumns(read, rules),
            readerOf(schema) {
              const reader = avroRowReader(recordOf(schema, written), wanted, rules);
              return {
                read: (bytes) => envelope.unwrap(readWhole(new AvroCursor(bytes), reader), isKeyed),
                kernelReader({ kernel, root }) {
                  const { decodeAvroMessage, decodeDebeziumAvro } = kernel.wasm;
                  const program = kernel.put(reader.program);
                  return envelope.isChangelog
                    ? (start, end) => decodeDebeziumAvro(root, program, start, end, isKeyed)
                    : (start, end) => decodeAvroMessage(root, program, start, end);
                },
              };
            },
          };
        },
      };
    },
  };
}

function parsed({ text, references = [] }: Schema): AvroType {
  return parseAvroSchema([...references.map((reference) => reference.text), text]);
}

function recordOf(schema: Schema, written: readonly Field[]): AvroType {
  return written.length === 1 ? asRecord(parsed(schema), written[0].name) : parsed(schema);
}
