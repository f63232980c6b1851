/** The messages between a worker's thread and its caller. */

import { type Condition, messageOf, type Span, UnreachableError, UserError } from "../../core/errors.ts";
import { LimitError, type LimitValues } from "../../core/limits.ts";
import type { MemoryBudget } from "../../core/memory.ts";
import {
  BadRecordError,
  type Damage,
  DamagedError,
  DiskFullError,
  RefusedError,
  SinkEmptiedError,
  SourceReplacedError,
} from "../system/errors.ts";
import type { Part } from "./task.ts";

export type ToWorker<Tasks, Setup> =
  | {
      readonly kind: "start";
      /** The thread makes its tasks from this. */
      readonly setup: Setup;
      readonly limits: LimitValues;
      readonly memory: MemoryBudget;
      readonly workTime: BigInt64Array;
      /** Whether the thread runs at a low priority. */
      readonly isBackground: boolean;
      /** Shared memory, in which the thread notes when its present evaluation began. */
      readonly evaluatingSince: Float64Array;
      /** The cells of a `CallWatch`. */
      readonly userCalls: Int32Array;
    }
  | { readonly kind: "call"; readonly id: number; readonly task: keyof Tasks; readonly request: unknown }
  | { readonly kind: "taken" | "abort"; readonly id: number };

export type FromWorker =
  | { readonly kind: "event" | "result"; readonly id: number; readonly value: unknown }
  | { readonly kind: "error"; readonly id: number; readonly error: SentError };

/** A smaller buffer is copied sooner than it is moved. */
const LEAST_MOVED_BYTES = 4096;

/** A part that is only some of its buffer is copied, as others may use the rest. */
export function buffersToMove(parts: readonly Part[]): ArrayBuffer[] {
  const isWorthMoving = (part: Part): part is ArrayBufferView =>
    part !== null && part.byteLength >= LEAST_MOVED_BYTES && part.byteLength === part.buffer.byteLength;
  return [...new Set(parts.filter(isWorthMoving).map((part) => part.buffer as ArrayBuffer))];
}

/** Subclasses come before their parents. */
const ERROR_CLASSES = [
  DamagedError,
  DiskFullError,
  RefusedError,
  SinkEmptiedError,
  UnreachableError,
  SourceReplacedError,
  LimitError,
  BadRecordError,
  UserError,
  Error,
] as const;

interface SentError {
  readonly classIndex: number;
  readonly message: string;
  readonly stack?: string;
  readonly span?: Span;
  readonly condition?: Condition;
  readonly isSkippable?: boolean;
  readonly damage?: Damage;
  readonly record?: BadRecordError["record"];
}

/** Cloning an error would lose its class, which decides between failing, rebuilding and retrying. */
export function packError(thrown: unknown): SentError {
  const error = thrown instanceof Error ? thrown : new Error(messageOf(thrown));
  return {
    classIndex: ERROR_CLASSES.findIndex((type) => error instanceof type),
    message: error.message,
    stack: error.stack,
    ...(error instanceof UserError && { span: error.span, condition: error.condition, isSkippable: error.isSkippable }),
    ...(error instanceof DamagedError && { damage: error.damage }),
    ...(error instanceof BadRecordError && { record: error.record }),
  };
}

export function unpackError({ classIndex, message, ...details }: SentError): Error {
  return Object.assign(new ERROR_CLASSES[classIndex](message), details);
}
