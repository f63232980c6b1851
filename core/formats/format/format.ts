/** A format turns UTF-8 text, or a message's bytes, into batches and back. Decoders keep nothing between calls. */

import type { Batch } from "../../batch/batch.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { MemberUse } from "../../plan/members.ts";
import type { Semantics } from "../../types/semantics.ts";
import type { Field, SqlType } from "../../types/sql-type.ts";
import type { Encoder, Framing } from "./encoder.ts";
import type { OptionReader } from "./option-reader.ts";
import type { RegistrySettings } from "./registry-settings.ts";

/** Checks the format's options, and that it can hold the fields: all that a record stores, in declared order. */
export type FormatDefinition = (options: OptionReader, fields: readonly Field[]) => Format;

export interface Format {
  /** Whether it yields deletes as well as inserts. */
  readonly isChangelog: boolean;
  /** What the bytes are to be converted from. Undefined: UTF-8, unless they show otherwise. */
  readonly charset: string | undefined;
  /** What a record may say of its rows, by metadata key. */
  readonly metadata?: Readonly<Record<string, { readonly type: SqlType; readonly isOrigin?: boolean }>>;
  /** Loads what its decoders need in order to read a file. */
  prepare?(): Promise<void>;
  decoder(target: DecodeTarget): Decoder;
  /** Throws a UserError if the options allow only reading. `schemaId` is what the registry calls its schema. */
  encoder(framing: Framing, schemaId?: number): Encoder;
  /** Set if each message names its schema in a Schema Registry, with the schema that we would write. */
  readonly registry?: RegistrySettings & { schema(): string };
  /** What a file that we write starts with, before its records. */
  fileHeader?(kernel: Kernel): Uint8Array;
  /** The decoder's context at the start of a file that we wrote, so that nothing about it is guessed. */
  readonly ownContext?: string;
}

export interface DecodeTarget extends Semantics {
  /** The fields that the batches hold, in their order. The others are passed over. */
  readonly columns: readonly number[];
  /** Of those that are ROWs, the members that are read. A decoder may leave the others NULL. */
  readonly members?: readonly MemberUse<string>[];
  /** Keys of the format's metadata, whose columns follow those. */
  readonly metadata?: readonly string[];
  /** The table's columns that come from elsewhere, such as folders. Input that has them too is not at fault. */
  readonly otherColumns?: readonly Field[];
  /** The fields of the primary key. With one, a changelog is a stream of upserts. */
  readonly key: readonly number[];
  /** Whether its reader has skipped a record before, which a changelog may yet take back. */
  readonly hasSkipped?: boolean;
  /** For a format with a registry. The caller adds the schemas that a chunk's messages name before it is decoded. */
  readonly schemas?: ReadonlyMap<number, readonly string[]>;
}

/**
 * Decodes up to one batch from the chunk's start. `context` is empty at the start of the input.
 * If `skipsFailed`, a bad record does not throw: it is passed over, and ends the batch.
 */
export type Decoder = (chunk: Chunk, context: string, skipsFailed?: boolean) => Decoded;

/** Input that starts at a record. It lies in the kernel's memory, followed by a zero byte and slack. */
export interface Chunk {
  readonly kernel: Kernel;
  readonly address: Address;
  readonly length: number;
  readonly ending: Ending;
  /**
   * Set if the input is messages, each followed by a line feed and a zero byte. All are decoded, each from the
   * given context, and the batch has one more column: the number of each row's message. An error's offset is that too.
   */
  readonly messages?: Spans;
}

/** Stretches of some bytes. A length of -1 stands for a message with no body. */
export interface Spans {
  readonly starts: Int32Array;
  readonly lengths: Int32Array;
}

/**
 * What becomes of a last record that lacks its line end.
 *
 * - `open`: it waits for more input.
 * - `paused`: it is read if nothing is wrong with it, and waits otherwise.
 * - `final`: it is read like any other.
 */
export type Ending = "open" | "paused" | "final";

/** How many of the latest skipped records are described. */
export const SKIP_SAMPLES = 10;

export interface Decoded {
  /** It may be empty. */
  readonly batch: Batch;
  readonly usedBytes: number;
  /** What the decoder must know to go on after those bytes, such as the order of a CSV file's columns. */
  readonly context: string;
  readonly skippedRows: number;
  /** What was wrong with the last few records that `ignore-parse-errors` passed over. */
  readonly ignored: readonly DecodeError[];
  /** What was wrong with the record that `skipsFailed` passed over. */
  readonly failure: DecodeError | undefined;
  /** Whether the rest of the chunk holds no whole record. */
  readonly isExhausted: boolean;
}

/** Bad input. Whoever knows where the chunk came from turns the offset into a line and a column. */
export class DecodeError extends Error {
  override readonly name: string = "DecodeError";

  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}
