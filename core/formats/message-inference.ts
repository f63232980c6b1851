/** The columns of one part of a topic's records, by way of its format: from a schema, or else from some messages. */
import { isUtf8 } from "node:buffer";
import { UserError } from "../errors.ts";
import { OptionReader } from "../option-reader.ts";
import { BYTES, type Field, type SqlType, STRING, withNullable } from "../types/sql-type.ts";
import type { RegistryDefinition } from "./confluent/registry-format.ts";
import { memorySource } from "./format/byte-source.ts";
import { DecodeError } from "./format/decoder.ts";
import type { InferredField } from "./format/inference.ts";
import type { Schema } from "./format/schema-registry.ts";
import { inferFields } from "./inference.ts";
import { type JsonNode, parseTree, skipSpace } from "./json/tree.ts";
import { memberOf } from "./json/values.ts";
import { protobufColumns } from "./protobuf/protobuf.ts";
import { formatDefinition } from "./registry.ts";

export interface MessageColumns {
  readonly fields: readonly InferredField[];
  /** Of the format, without its name. They keep later records from losing what the first ones did not show. */
  readonly options?: Readonly<Record<string, string>>;
}

/** Those for Debezium's envelope come first, as any record will do for the others. */
const REGISTRY_FORMATS = [
  "avro-debezium-registry",
  "proto-debezium-registry",
  "avro-registry",
  "proto-registry",
  "json-registry",
];
/** The members of a change that hold its rows. */
const ROW_MEMBERS: Readonly<Record<string, readonly string[] | undefined>> = {
  "debezium-json": ["after", "before"],
  "maxwell-json": ["data"],
  "canal-json": ["data"],
};
const LINE_END = Buffer.from("\n");

export function registryDefinitionOf(format: string): RegistryDefinition | undefined {
  const definition = formatDefinition(format);
  return "schemaType" in definition ? (definition as RegistryDefinition) : undefined;
}

export function formatOfSchema(schema: Schema): string {
  const fits = (format: string): boolean => {
    const definition = registryDefinitionOf(format);
    return definition?.schemaType === schema.type && definition.columnsOf(schema, "") !== undefined;
  };
  const format = REGISTRY_FORMATS.find(fits);
  if (format === undefined) throw new UserError(`Schemas of the type ${schema.type} are not supported.`);
  return format;
}

/** The fields, with NULL allowed wherever a message of an earlier schema gives one. */
export function admitting(fields: readonly Field[], earlier: readonly Field[]): Field[] {
  const byName = new Map(earlier.map(({ name, type }) => [name, type]));
  return fields.map((field) => ({ ...field, type: typeAdmitting(field.type, byName.get(field.name)) }));
}

function typeAdmitting(latest: SqlType, earlier: SqlType | undefined): SqlType {
  const type = withNullable(latest, latest.nullable || (earlier?.nullable ?? true));
  if (type.kind === "ROW" && earlier?.kind === "ROW")
    return { ...type, fields: admitting(type.fields, earlier.fields) };
  if (type.kind === "ARRAY" && earlier?.kind === "ARRAY")
    return { ...type, element: typeAdmitting(type.element, earlier.element) };
  if (type.kind === "MAP" && earlier?.kind === "MAP")
    return { ...type, value: typeAdmitting(type.value, earlier.value) };
  return type;
}

/** Bytes that are anything else are taken as they are. */
export function formatOfMessages(messages: readonly Buffer[]): string {
  const objects = messages.map(jsonObjectIn);
  if (objects.length === 0 || objects.includes(undefined)) return "raw";
  const isChange = (json: JsonNode | undefined): boolean =>
    memberOf(json, "op") !== undefined && ["before", "after"].some((name) => memberOf(json, name)?.kind === "object");
  return objects.every((json) => isChange(payloadOf(json))) ? "debezium-json" : "json";
}

/** `options` are the format's own. A bare value is one column of the name `bareName`. */
export async function columnsOfMessages(
  format: string,
  options: OptionReader,
  messages: () => Promise<readonly Buffer[]>,
  bareName: string,
): Promise<MessageColumns> {
  if (format === "protobuf") return { fields: protobufColumns(options) ?? [] };
  const sample = await messages();
  if (format === "raw") {
    const isText = (message: Buffer): boolean => isUtf8(message) && !/[^\P{Cc}\t\r\n]/u.test(message.toString());
    return { fields: [{ name: bareName, type: sample.length > 0 && sample.every(isText) ? STRING : BYTES }] };
  }
  const members = ROW_MEMBERS[format];
  const records = members ? sample.flatMap((message) => rowsIn(message, members)) : sample;
  const text = Buffer.concat(records.flatMap((record) => [record, LINE_END]));
  const name = "the topic's first records";
  const file = { ...memorySource(name, text), text: async () => ({ name, text, isWhole: true }) };
  // A message has no header, whatever it looks like.
  const own = [...options.namesUnder("").map((key) => [key, options.written(key) ?? ""]), ["header", "false"]];
  const rowFormat = members ? "json" : format;
  const reader = new OptionReader(Object.fromEntries(own.map(([key, value]) => [`${rowFormat}.${key}`, value])));
  const first = format === "debezium-json" && sample[0] && jsonObjectIn(sample[0]);
  return {
    fields: await inferFields(rowFormat, reader, records.length > 0 ? [file] : []),
    options: { strict: "true", ...(first && payloadOf(first) !== first && { "schema-include": "true" }) },
  };
}

function jsonObjectIn(message: Buffer): JsonNode | undefined {
  try {
    const { value, end } = parseTree(message, skipSpace(message, 0));
    return value.kind === "object" && skipSpace(message, end) === message.length ? value : undefined;
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

/** Kafka Connect may put a message beside its schema. */
function payloadOf(json: JsonNode | undefined): JsonNode | undefined {
  return (memberOf(json, "schema") && memberOf(json, "payload")) ?? json;
}

function rowsIn(message: Buffer, members: readonly string[]): Buffer[] {
  const change = payloadOf(jsonObjectIn(message));
  return members
    .flatMap((name) => memberOf(change, name) ?? [])
    .flatMap((rows) => (rows.kind === "array" ? rows.items : rows))
    .map(({ offset }) => message.subarray(offset, parseTree(message, offset).end));
}
