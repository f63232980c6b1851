import type { Column } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import type { AggregateCall } from "./call.ts";

export type AggregatePrimitive = ReducedPrimitive | ListPrimitive;

/** Those that have a `Reducer`, which takes a value at a time. */
export type ReducedPrimitive = Total | Extreme | Tally;

interface Primitive {
  /**
   * What the primitive takes of a row's arguments, or undefined if the row does not count. By default it takes the
   * first argument, and a NULL only if the call keeps them.
   */
  input?(args: Row, call: AggregateCall): Value | undefined;
}

/** Keeps a few numbers, from which a delete can be subtracted. */
export interface Total extends Primitive {
  readonly kind: "total";
  resumable(call: AggregateCall): Resumable;
}

/** Picks the value at one end of an order, so repeats make no difference. */
export interface Extreme extends Primitive {
  readonly kind: "extreme";
  readonly end: "first" | "last";
  /** Whether the order is that of the values, or the call's own order of rows. */
  readonly by: "value" | "row";
}

/** Keeps every row's arguments, and computes its result from them all whenever one changes. */
export interface ListPrimitive {
  readonly kind: "list";
  /** The positions of the arguments that must not be NULL for a row to count. By default all, unless the call keeps NULLs. */
  required?(call: AggregateCall): readonly number[];
  /** A result for each list, whatever its type says. The lists are ARRAYs, or for two arguments MAPs whose keys may repeat. */
  finish(lists: Column, call: AggregateCall, kernel: Kernel): Column;
}

/** Keeps each value with its number of copies. */
export interface Tally extends Primitive {
  readonly kind: "tally";
  finish(tallies: readonly (readonly [value: Value, copies: number])[]): Value;
}

/** A queue: values join at the back and leave from the front, so a frame that slides over a partition costs linear time. */
export interface Reducer {
  add(value: Value): void;
  /** Adds them as one, which `drop` takes out together. */
  addCopies?(value: Value, copies: number): void;
  /** Takes out the oldest value, which is `value`. */
  drop(value: Value): void;
  result(): Value;
}

/** A reducer whose past fits one small value. One that is made from that value goes on, but cannot drop the past. */
export interface ResumableReducer extends Reducer {
  save(): Value;
}

export interface Resumable {
  readonly savedType: SqlType;
  resume(saved: Value): ResumableReducer;
}
