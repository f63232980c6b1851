/** A row format's way from bytes to batches. A decoder keeps nothing between calls, so any thread can start anywhere. */
import type { Batch } from "../../batch/batch.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { MemberUse } from "../../plan/members.ts";
import type { Semantics } from "../../types/semantics.ts";
import type { Field } from "../../types/sql-type.ts";
import type { Schema, SchemaId } from "./schema-registry.ts";

export interface DecodeTarget extends Semantics {
  /** The fields that the batches hold, in their order. The others are passed over. */
  readonly columns: readonly number[];
  /** The members that are read of the columns that are ROWs. A decoder may leave the others NULL. */
  readonly members?: readonly MemberUse<string>[];
  /** Keys of the format's metadata, whose columns follow those. */
  readonly metadata?: readonly string[];
  /** The table's columns that come from elsewhere, such as folders. Input that has them too is not at fault. */
  readonly otherColumns?: readonly Field[];
  /** The fields of the primary key. With one, a changelog is a stream of upserts. */
  readonly key: readonly number[];
  /** Whether its reader has skipped a record before, which a changelog may yet take back. */
  readonly hasSkipped?: boolean;
  /** If the format has a registry, the caller adds the schemas that messages name before they are decoded. */
  readonly schemas?: ReadonlyMap<SchemaId, Schema>;
}

/**
 * Decodes up to one batch from the input's start. `context` is empty at the start of a file.
 * If `skipsFailed`, a bad record does not throw: it is passed over, and ends the batch.
 */
export type Decoder = (input: DecoderInput, context: string, skipsFailed?: boolean) => Decoded;

/** Input that starts at a record. It lies in the kernel's memory, followed by a zero byte and slack. */
export interface DecoderInput {
  readonly kernel: Kernel;
  readonly address: Address;
  readonly length: number;
  readonly ending: Ending;
  /** In a file: the batch ends before the first record that reaches past so many bytes. */
  readonly limit?: number;
  /**
   * Set if the input is messages, each followed by a line feed and a zero byte. All are decoded, each from the
   * given context, and the batch has one more column: the number of each row's message. An error's offset is that too.
   */
  readonly messages?: Spans;
}

/** This much must follow the input, for the bytes that end it and because the kernel loads past them. */
export const SLACK_BYTES = 64;

/** Ranges of some bytes. A length of -1 stands for a message with no body. */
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

/** What is wrong with a record. Among messages, `offset` is the number of one, and the range means nothing. */
export interface Fault extends Pick<DecodeError, "message" | "offset"> {
  /** The record's range in the input. */
  readonly start: number;
  readonly end: number;
  /** Set if the record still gave its row, with NULL for what was bad. */
  readonly isNulled?: boolean;
}

export interface Decoded {
  /** It may be empty. */
  readonly batch: Batch;
  readonly usedBytes: number;
  /** What the decoder must know to go on after those bytes, such as the order of a CSV file's columns. */
  readonly context: string;
  readonly skippedRows: number;
  /** What was wrong with the latest records that `ignore-parse-errors` passed over. */
  readonly ignored: readonly Fault[];
  /** What was wrong with the record that `skipsFailed` passed over. */
  readonly failure: Fault | undefined;
  /** Whether the rest of the input holds no whole record. */
  readonly isExhausted: boolean;
}

/** Bad input. Whoever knows where it came from turns the offset into a line and a column. */
export class DecodeError extends Error {
  override readonly name: string = "DecodeError";

  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}
