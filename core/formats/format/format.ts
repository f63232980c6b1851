/** A format turns bytes into batches and back. Connectors, uploads and inference know formats only by these types. */
import type { Kernel } from "../../kernel/kernel.ts";
import type { OptionReader } from "../../option-reader.ts";
import type { Field, SqlType } from "../../types/sql-type.ts";
import type { ColumnarFormat, ColumnarReader } from "./columnar.ts";
import type { Decoder, DecodeTarget } from "./decoder.ts";
import type { Encoder, Framing, Records } from "./encoder.ts";
import type { Inference } from "./inference.ts";
import type { RegisteredSchema, RegistrySettings, Schema, SchemaType } from "./schema-registry.ts";

/** A format that a table may declare. No member is optional, so that a new format has to decide each one. */
export interface FormatDefinition {
  /** Checks the format's options, and that it can hold the fields: all that a record stores, in declared order. */
  create(options: OptionReader, fields: readonly Field[]): Format;
  /** The files that are written end with this, after a dot. */
  readonly extension: string;
  /** Whether a column's position decides what it reads, so that moving one changes the meaning of old input. */
  readonly isPositional: boolean;
  /** Whether its records have a form for a VARIANT. An upload in any format may give one as JSON text. */
  readonly holdsVariants: boolean;
  /** Null if a table must declare its columns. */
  readonly inference: Inference | null;
  /** Null if rows cannot be uploaded in it. */
  readonly upload: UploadTypes | null;
}

/** A format that rows can be uploaded in, but that no table may declare. */
export interface UploadOnlyDefinition {
  create(options: OptionReader, fields: readonly Field[]): ColumnarReader;
  readonly inference: Inference;
  readonly upload: UploadTypes;
}

export interface UploadTypes {
  /** The media types that errors and the API's description recommend. */
  readonly mediaTypes: readonly string[];
  /** Matches all the media types that are accepted. */
  readonly pattern: RegExp;
  /** Translates a parameter that the media type's standard writes otherwise than the format's option of that name. */
  optionValue?(name: string, value: string): string;
}

export interface FormatRegistry extends RegistrySettings {
  readonly type: SchemaType;
  readonly ignoresErrors: boolean;
  /** What to write with, given the subject's latest version: that one itself, or a schema that is to be registered. */
  schema(latest?: RegisteredSchema): Schema;
}

export type Format = RowFormat | ColumnarFormat;

/** Its records follow one another, so a file can be appended to and read as it grows, and a message can hold one. */
export interface RowFormat {
  readonly kind: "row";
  /** Whether it yields deletes as well as inserts. */
  readonly isChangelog: boolean;
  /** Set under `ignore-parse-errors`: whether the value is read as NULL where it may be, or its record is left out. */
  readonly onBadValue?: "null" | "skip";
  /** What the bytes are to be converted from. If undefined they are UTF-8, unless they show otherwise. */
  readonly charset: string | undefined;
  /** What a record may say of its rows, by metadata key. */
  readonly metadata?: Readonly<Record<string, { readonly type: SqlType; readonly isOrigin?: boolean }>>;
  /** Loads what it needs in order to read or write a file. */
  prepare?(): Promise<void>;
  decoder(target: DecodeTarget): Decoder;
  /** Throws a UserError if the options allow only reading, or if the registry's schema cannot hold the fields. */
  encoder(framing: Framing, schema?: RegisteredSchema): Encoder;
  /** Set if each message names its schema in a Schema Registry. */
  readonly registry?: FormatRegistry;
  /** Set if its records do not show where they end, so that no file can hold them. */
  readonly isOnlyForTopics?: boolean;
  /** What a file that we write starts with, before its records. */
  fileHeader?(kernel: Kernel): Uint8Array;
  /** Set if a file holds its records in blocks. */
  fileBlocks?(records: Records): Records;
  /** The bytes after which a record starts, by the last few of a file. Without this, that is a line feed. */
  separatorOf?(tail: Uint8Array): Uint8Array;
  /** The decoder's context at the start of a file that we wrote, so that nothing about it is guessed. */
  readonly ownContext?: string;
}
