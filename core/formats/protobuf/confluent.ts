/**
 * Protobuf whose schemas are kept in a Schema Registry. A schema is a file, so each record says which message it is.
 *
 *   record:  count:zigzag | index:zigzag... | message          A count of 0 stands for the one index 0.
 */
import { UserError } from "../../errors.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { avroColumns, avroTextOptions } from "../avro/avro.ts";
import { DEBEZIUM, PLAIN } from "../confluent/envelopes.ts";
import { type Language, registryDefinition } from "../confluent/registry-format.ts";
import { DecodeError } from "../format/decoder.ts";
import type { Schema } from "../format/schema-registry.ts";
import { protoSchemaOf } from "./derived-schema.ts";
import { protoFields } from "./inference.ts";
import { type MessageRowReader, protoRowReader } from "./reader.ts";
import { type ProtoMessage, parseProto } from "./schema.ts";
import { damaged, ProtoCursor, unzigzag } from "./wire.ts";
import { protoEncoder } from "./writer.ts";

const FIRST_MESSAGE = Buffer.of(0);
const MAX_NESTING = 100;

const language: Language = {
  type: "PROTOBUF",
  fieldsOf: (schema) => protoFields(firstMessage(schema)),
  create(options, { fields, written, envelope }) {
    const textOptions = avroTextOptions(options);
    return {
      derive: (latest) => protoSchemaOf(written, latest && firstMessage(latest)),
      encoder: (schema, prefix) =>
        protoEncoder(firstMessage(schema), written, {
          prefix: Buffer.concat([prefix, FIRST_MESSAGE]),
          wrap: envelope.wrap,
        }),
      decoder(target, wanted) {
        const rules = { ...semanticsOf(target), textOptions, columns: fields, rowFields: envelope.rowFields };
        const isKeyed = target.key.length > 0;
        const read = target.columns.map((index) => fields[index]);
        return {
          columns: avroColumns(read, rules),
          readerOf(schema) {
            const file = parseProto(schema);
            const byPrefix = new Map<string, MessageRowReader>();
            const readers: MessageRowReader[] = [];
            return {
              read(bytes) {
                const { indexes, end } = indexesOf(bytes);
                const reader = byPrefix.getOrInsertComputed(bytes.toString("latin1", 0, end), () => {
                  const message = file.messageAt(indexes);
                  if (!message)
                    throw new DecodeError(`its schema has no message at the index ${indexes.join(".")}.`, 0);
                  readers.push(protoRowReader(message, wanted, rules, bytes.subarray(0, end)));
                  return readers[readers.length - 1];
                });
                return envelope.unwrap(reader.read(bytes.subarray(end)), isKeyed);
              },
              kernelReader({ kernel, root }) {
                const { decodeProtobuf, decodeDebeziumProtobuf } = kernel.wasm;
                const decode = envelope.isChangelog
                  ? (program: number, start: number, end: number) =>
                      decodeDebeziumProtobuf(root, program, start, end, isKeyed)
                  : (program: number, start: number, end: number) => decodeProtobuf(root, program, start, end);
                const programs: number[] = [];
                // Each program passes over the records of other messages at once.
                return (start, end) => {
                  for (let index = 0; index < readers.length; index++) {
                    programs[index] ??= kernel.put(readers[index].program);
                    if (decode(programs[index], start, end)) return true;
                  }
                  return false;
                };
              },
            };
          },
        };
      },
    };
  },
};

export const protoRegistry = registryDefinition(language, PLAIN);
export const protoDebezium = registryDefinition(language, DEBEZIUM);

function firstMessage(schema: Schema): ProtoMessage {
  const message = parseProto(schema).messageAt([0]);
  if (!message) throw new UserError("The Protobuf schema has no message.");
  return message;
}

function indexesOf(record: Buffer): { indexes: number[]; end: number } {
  const cursor = new ProtoCursor(record);
  const next = (): number => Number(unzigzag(cursor.varint()));
  const count = next();
  if (count < 0 || count > MAX_NESTING) throw damaged("it does not say which message it is");
  return { indexes: count === 0 ? [0] : Array.from({ length: count }, next), end: cursor.at };
}
