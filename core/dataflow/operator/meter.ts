/**
 * Counts the rows that an operator takes and gives, and the time that it works. Its results are lazy, so the time is
 * that of its calls and of making each batch, and never that of its consumers. It costs two readings of a clock a batch.
 */
import { type Batch, rowCountOf } from "../../batch/batch.ts";

/** Since the operator was made. An insert and a delete each count as a row. */
export interface OperatorWork {
  rowsIn: number;
  rowsOut: number;
  busyMs: number;
}

/** Milliseconds from any fixed moment. */
export type Stopwatch = () => number;

export class OperatorMeter {
  readonly work: OperatorWork = { rowsIn: 0, rowsOut: 0, busyMs: 0 };
  /** The part of its time that came through `add`. */
  addedMs = 0;

  constructor(private readonly stopwatch: Stopwatch = () => 0) {}

  /** Counts work that was done for the operator outside its own calls, as by another thread. */
  add({ rowsIn, rowsOut, busyMs }: OperatorWork): void {
    this.work.rowsIn += rowsIn;
    this.work.rowsOut += rowsOut;
    this.work.busyMs += busyMs;
    this.addedMs += busyMs;
  }

  /** Counts a call of an aggregate's combiner, which takes so many rows. Those that it gives will be counted when they arrive. */
  combining<Combined extends Batch>(rows: number, call: () => Combined[]): Combined[] {
    const startedMs = this.stopwatch();
    const combined = call();
    this.work.busyMs += this.stopwatch() - startedMs;
    this.work.rowsIn += rows - rowCountOf(combined);
    return combined;
  }

  /** Returns the counts, and begins them anew. */
  take(): OperatorWork {
    const work = { ...this.work };
    Object.assign(this.work, { rowsIn: 0, rowsOut: 0, busyMs: 0 });
    return work;
  }

  /** Passes on the results of one call of the operator. */
  *measure(call: () => Iterable<Batch> | undefined): Iterable<Batch> {
    const { work, stopwatch } = this;
    let resumedMs = stopwatch();
    for (const batch of call() ?? []) {
      work.busyMs += stopwatch() - resumedMs;
      work.rowsOut += batch.length;
      yield batch;
      resumedMs = stopwatch();
    }
    work.busyMs += stopwatch() - resumedMs;
  }
}
