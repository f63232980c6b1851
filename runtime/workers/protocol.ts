/** The messages between the main thread and a worker. */

import { messageOf, type Span, UnreachableError, UserError } from "../../core/errors.ts";
import { LimitError, type LimitValues } from "../../core/limits.ts";
import type { PathRules } from "../connectors/connector/connector.ts";
import { SourceReplacedError } from "../connectors/connector/source.ts";
import { type Damage, DamagedError, DiskFullError } from "../system/disk-errors.ts";
import { politely } from "../system/turns.ts";

/** What a running task has of its caller. */
export interface TaskControl<Event = never> {
  readonly signal: AbortSignal;
  /** Resolves when the caller has taken the event, which is what slows a task down to its reader. */
  emit(event: Event): Promise<void>;
  /** These parts of the result are the task's alone, so they may move to the caller's thread without a copy. */
  handOver?(parts: Iterable<ArrayBufferView | null>): void;
}

/** For a stream: makes each item while the one before is on its way. The task need not wait for the last to be taken. */
export async function emitEach<Event>(
  items: AsyncIterable<Event>,
  { emit, signal }: TaskControl<Event>,
): Promise<void> {
  let untaken: Promise<void> | undefined;
  for await (const item of politely(items, signal)) {
    await untaken;
    untaken = emit(item);
  }
}

export type ToWorker =
  | {
      readonly kind: "start";
      readonly paths: PathRules;
      readonly limits: LimitValues;
      readonly modules: Readonly<Record<"kernel" | "parquet", WebAssembly.Module>>;
      readonly functionsModule?: string;
      /** To the other threads, when there are not cores for all. */
      readonly givesWay: boolean;
      /** Shared with the main thread. */
      readonly evaluatingSince: Float64Array;
    }
  | { readonly kind: "call"; readonly id: number; readonly task: string; readonly request: unknown }
  | { readonly kind: "taken" | "abort"; readonly id: number };

export type FromWorker =
  | { readonly kind: "event" | "result"; readonly id: number; readonly value: unknown }
  | { readonly kind: "error"; readonly id: number; readonly error: SentError };

/** Subclasses come before their parents. */
const ERROR_CLASSES = [
  DamagedError,
  DiskFullError,
  UnreachableError,
  SourceReplacedError,
  LimitError,
  UserError,
  Error,
] as const;

interface SentError {
  readonly classIndex: number;
  readonly message: string;
  readonly stack?: string;
  readonly span?: Span;
  readonly damage?: Damage;
}

/** Cloning an error would lose its class, which decides between failing, rebuilding and retrying. */
export function packError(thrown: unknown): SentError {
  const error = thrown instanceof Error ? thrown : new Error(messageOf(thrown));
  return {
    classIndex: ERROR_CLASSES.findIndex((type) => error instanceof type),
    message: error.message,
    stack: error.stack,
    ...(error instanceof UserError && { span: error.span }),
    ...(error instanceof DamagedError && { damage: error.damage }),
  };
}

export function unpackError({ classIndex, message, ...details }: SentError): Error {
  return Object.assign(new ERROR_CLASSES[classIndex](message), details);
}
