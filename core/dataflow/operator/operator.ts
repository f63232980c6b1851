import type { Batch } from "../../batch/batch.ts";
import type { UserError } from "../../errors.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { StateTable } from "../../kernel/state-table.ts";
import type { Lookup, TimeCheck } from "../../plan/nodes/plan.ts";
import type { Field } from "../../types/sql-type.ts";

/**
 * The law of every operator: after a flush, the sum of all it has emitted equals its relational
 * meaning over the sum of all it was pushed. A delete that it emits always matches a row that it
 * emitted before, and it may expect the same of its inputs.
 *
 * The results are lazy, and are drained before the next call. Their batches are bounded and not empty.
 */
export interface Operator {
  push(port: number, batch: Batch): Iterable<Batch>;
  /**
   * Time has moved: `watermarkMs` is the least of the inputs' watermarks, from -Infinity to Infinity once all
   * have ended. It is called before every flush and may be called between pushes; first of all after a restore.
   */
  advance?(watermarkMs: number, nowMs: number): Iterable<Batch>;
  /** Says that an input will bring nothing more, even after a restart. It may be said again, or never. */
  endInput?(port: number): void;
  /** The watermark of the output, if rows may still come from behind the input's. */
  outputWatermark?(watermarkMs: number): number;
  /** The least watermark at which it would emit a row that it holds. Infinity if it holds none. */
  awaitedMs?(): number;
  /** Emits what was held back, as a commit is about to be made. Throws for an error that no later row cancelled. */
  flush?(isLoading?: IsLoading): Iterable<Batch>;
  /**
   * Between its other calls: emits what it holds slots for, and lets go of them, so that its tables can be evicted. Unlike a
   * flush, it may come in the middle of an update. The tables of an operator that lacks it stay in memory.
   */
  releaseSlots?(): Iterable<Batch>;
  /** Between commits: the sum of all that it has emitted. The variants that `canReplay` have it. */
  contents?(): Iterable<Batch>;
  /** Between commits, for one that corrects for late rows: frees what it keeps of an input's rows up to this time in `column`. */
  forget?(port: number, column: number, timeMs: number): void;
  /** The wall-clock time at which `advance` will have work although no input arrives. */
  nextTimerMs?(): number | undefined;
  /** Set if it only stands in for an operator that runs in shards. Its output may then lag until it is settled or flushed. */
  readonly shards?: { size(): StateSize; settle(): Iterable<Batch> };
  /** The size of the rows that it has yet to emit or to put in its state. There are none after a flush. */
  readonly heldBytes?: () => number;
  /** All that must survive a restart, by the names that its plan gives. */
  readonly state?: Readonly<Record<string, StateTable>>;
}

export interface StateSize {
  readonly rows: number;
  readonly bytes: number;
}

export function sizeOf({ state = {}, shards, heldBytes }: Operator): StateSize {
  if (shards) return shards.size();
  const tables = Object.values(state);
  return {
    rows: tables.reduce((rows, table) => rows + table.rowCount, 0),
    bytes: tables.reduce((bytes, table) => bytes + table.bytes, heldBytes?.() ?? 0),
  };
}

/** Whether an input is in the middle of a backlog, so that only some of the rows that it holds have come. */
export type IsLoading = (port: number) => boolean;

export interface NullTimes extends Pick<TimeCheck, "relations"> {
  readonly rows: number;
}

/** Rows that the query cannot take. */
export interface RowFailure {
  readonly error: UserError;
  /** What failed, such as an expression, in words that stay the same from one run of the query to the next. */
  readonly subject: string;
  readonly rows: number;
}

/** Rows that an operator has passed over or found late, as it was given them. It is plain data, as it crosses threads. */
export interface LeftOut {
  readonly kind: "SKIPPED" | "LATE";
  readonly cause: string;
  /** Of the batch's columns, as far as the operator knows them. */
  readonly fields: readonly Field[];
  readonly batch: Batch;
}

export interface OperatorContext extends FunctionContext {
  readonly kernel: Kernel;
  /** Is asked about each error that a row causes. If it agrees, the row is skipped. */
  readonly passOver?: (failure: RowFailure) => boolean;
  /** Is shown the rows that were skipped or late, so that they can be kept. */
  readonly onLeftOut?: (rows: LeftOut) => void;
  /** Whether the sources will delete nothing before the next flush. */
  readonly bringsOnlyInserts?: () => boolean;
  /** Is asked about rows that have no event time. If it agrees, it has counted them, and they are skipped. */
  readonly skipNullTimes?: (rows: NullTimes) => boolean;
  /** Gives the rows of these keys, as `KeyReader.find` does. It yields `pause` until they have come. */
  readonly lookUp?: (lookup: Lookup, keys: Batch) => Generator<Batch, Batch>;
  /** Rows dropped behind the watermark, and deletes that matched nothing. Operators add to them. */
  readonly counters: { lateRows: number; skippedRows: number };
  /** Reaches the caller between the batches that an operator makes of one. An operator that works long and makes none yields it. */
  readonly pause?: Batch;
}
