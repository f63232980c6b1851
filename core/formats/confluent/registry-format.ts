/** A format whose messages each name their schema in a Schema Registry. Each type of schema brings its Language. */
import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";
import { type Field, sameType } from "../../types/sql-type.ts";
import { changelogDecoder, oldRowFields } from "../cdc/changelog.ts";
import { BINARY } from "../format/charset.ts";
import { DecodeError, type DecodeTarget } from "../format/decoder.ts";
import type { Encoder } from "../format/encoder.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import {
  prefixBytesOf,
  prefixOf,
  type RegisteredSchema,
  registrySettingsOf,
  type Schema,
  type SchemaId,
  type SchemaType,
  schemaIdReader,
} from "../format/schema-registry.ts";
import { type KernelMessageReader, type MessageReader, recordDecoder } from "../rows/records.ts";
import type { DecodedTable, TableShape } from "../rows/table.ts";
import type { Envelope } from "./envelopes.ts";

export interface Language {
  readonly type: SchemaType;
  /** The fields of a schema's records. A bare value is one field of this name. */
  fieldsOf(schema: Schema, bareName: string): readonly Field[];
  /** `fields` are the table's, and `written` those of a whole record. */
  create(
    options: OptionReader,
    table: { fields: readonly Field[]; written: readonly Field[]; envelope: Envelope },
  ): Codec;
}

export interface Codec {
  /** The text of a schema for the table. It follows `latest`, where the language needs that to stay compatible. */
  derive(latest: Schema | undefined): string;
  /** Throws a UserError if the schema cannot hold the table's rows. `prefix` precedes each record. */
  encoder(schema: Schema, prefix: Buffer): Encoder;
  /** `wanted` are the fields of a record that give the target's columns. */
  decoder(target: DecodeTarget, wanted: readonly Field[]): SchemaReaders;
}

export interface SchemaReaders extends Omit<TableShape, "isChangelog"> {
  /** Of what follows a message's prefix. */
  readerOf(schema: Schema): MessageReader;
}

export interface RegistryDefinition extends FormatDefinition {
  readonly schemaType: SchemaType;
  /** The columns of a table of this schema. Undefined if its records are not in this format's envelope. */
  columnsOf(schema: Schema, bareName: string): readonly Field[] | undefined;
}

/** The format for plain rows of each type of schema, as Confluent Cloud names it. */
export const FORMAT_OF_TYPE = { AVRO: "avro-registry", PROTOBUF: "proto-registry", JSON: "json-registry" } as const;

export function registryDefinition(language: Language, envelope: Envelope): RegistryDefinition {
  return {
    create: (options, fields) => registryFormat(options, fields, language, envelope),
    schemaType: language.type,
    columnsOf: (schema, bareName) => envelope.columnsIn(language.fieldsOf(schema, bareName)),
    extension: "bin",
    isPositional: false,
    holdsVariants: language.type === "JSON",
    inference: null,
    upload: null,
  };
}

function registryFormat(
  options: OptionReader,
  fields: readonly Field[],
  language: Language,
  envelope: Envelope,
): RowFormat {
  const { type } = language;
  const written = envelope.fieldsOf(fields, fields);
  const codec = language.create(options, { fields, written, envelope });
  const [givenText, usesLatest] = [options.text("schema"), options.boolean("use-latest-version")];
  if (givenText !== undefined && usesLatest) {
    const [one, other] = [options.fullName("schema"), options.fullName("use-latest-version")];
    throw new UserError(`The options '${one}' and '${other}' cannot both be set.`);
  }
  const ignoresErrors = options.boolean("ignore-parse-errors") ?? false;

  /** As it does if the columns were inferred from it. A key's columns may then take NULL, for records that have none. */
  const isTablesOwn = (latest: Schema): boolean => {
    try {
      const own = language.fieldsOf(latest, fields[0]?.name ?? "");
      const isKey = options.fullName("").startsWith("key.");
      const isSame = (field: Field): boolean =>
        own.some(
          ({ name, type }) =>
            name === field.name && sameType(type, field.type) && (isKey || type.nullable === field.type.nullable),
        );
      return own.length === written.length && written.every(isSame) && !!codec.encoder(latest, prefixOf(0));
    } catch (error) {
      if (error instanceof UserError) return false;
      throw error;
    }
  };

  const schema = (latest?: RegisteredSchema): Schema => {
    if (givenText !== undefined) return { type, text: givenText };
    const previous = latest?.type === type ? latest : undefined;
    if (previous && (usesLatest ?? isTablesOwn(previous))) return previous;
    if (usesLatest) {
      throw new UserError(
        `The subject has no ${type} schema, which '${options.fullName("use-latest-version")}' needs.`,
      );
    }
    return { type, text: codec.derive(previous) };
  };

  return {
    kind: "row",
    isChangelog: envelope.isChangelog,
    onBadValue: ignoresErrors ? "skip" : undefined,
    isOnlyForTopics: true,
    charset: BINARY,
    registry: { ...registrySettingsOf(options), type, ignoresErrors, schema },

    encoder(framing, registered) {
      if (framing === "file") refuseFiles();
      return codec.encoder(
        registered ?? { type, text: givenText ?? codec.derive(undefined) },
        prefixOf(registered?.id ?? 0),
      );
    },

    decoder(target) {
      const read = target.columns.map((index) => fields[index]);
      const { readerOf, ...shape } = codec.decoder(target, envelope.fieldsOf(oldRowFields(fields, target), read));
      const wholeMessage = prefixedReader((id) => readerOf(schemaWithId(target, id, type)));
      const parser = { ...shape, ignoresErrors, nextRecord: refuseFiles, wholeMessage };
      return envelope.isChangelog ? changelogDecoder(parser, target) : recordDecoder({ ...parser, isChangelog: false });
    },
  };
}

function schemaWithId({ schemas }: DecodeTarget, id: SchemaId, type: SchemaType): Schema {
  const schema = schemas?.get(id);
  if (!schema) throw new DecodeError(`the Schema Registry has no schema with the id ${id}.`, 0);
  if (schema.type === type) return schema;
  const advice = `Use the format '${FORMAT_OF_TYPE[schema.type]}'.`;
  throw new DecodeError(`its schema, with the id ${id}, is ${schema.type} and not ${type}. ${advice}`, 0);
}

/** The first message of each schema takes the slow path, which adds its reader. */
function prefixedReader(readerWithId: (id: SchemaId) => MessageReader): MessageReader<Buffer | null> {
  const readers = new Map<SchemaId, MessageReader>();
  const schemaIdOf = schemaIdReader();
  return {
    read(bytes) {
      if (bytes === null) return [];
      const id = schemaIdOf(bytes, 0, bytes.length);
      if (id === undefined)
        throw new DecodeError("it does not start with a zero byte and a schema's id, and no header has one.", 0);
      return readers
        .getOrInsertComputed(id, () => inMessage(() => readerWithId(id)))
        .read(bytes.subarray(prefixBytesOf(id)));
    },
    kernelReader: (table) => prefixedKernelReader(table, readers),
  };
}

/** A schema that cannot be used is the fault of the message that names it. */
function inMessage<T>(compile: () => T): T {
  try {
    return compile();
  } catch (error) {
    throw error instanceof UserError ? new DecodeError(error.message, 0) : error;
  }
}

function prefixedKernelReader(table: DecodedTable, readers: ReadonlyMap<SchemaId, MessageReader>): KernelMessageReader {
  const { memory } = table.kernel.wasm;
  const started = new Map<MessageReader, KernelMessageReader>();
  let bytes = Buffer.alloc(0);
  const schemaIdOf = schemaIdReader();
  let recentId: SchemaId | undefined;
  let read: KernelMessageReader = () => false;
  return (start, end) => {
    // Growing the memory empties a view of it.
    if (bytes.length < end) bytes = Buffer.from(memory.buffer);
    const id = schemaIdOf(bytes, start, end - start);
    if (id === undefined) return false;
    if (id !== recentId) {
      const reader = readers.get(id);
      if (!reader) return false;
      [recentId, read] = [id, started.getOrInsertComputed(reader, () => reader.kernelReader(table))];
    }
    return read(start + prefixBytesOf(id), end);
  };
}

export function refuseFiles(): never {
  throw new UserError("This format is for topics, as its records do not show where they end. For files, use 'avro'.");
}
