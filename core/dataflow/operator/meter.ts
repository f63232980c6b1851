/**
 * Counts the rows that an operator takes and gives, and the time that it works. Its results are lazy, so the time is
 * that of its calls and of making each batch, and never that of its consumers. It costs two readings of a clock a batch.
 */
import type { Batch } from "../../batch/batch.ts";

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

  constructor(private readonly stopwatch: Stopwatch = () => 0) {}

  /** Counts work that another thread has done for the operator. */
  add({ rowsIn, rowsOut, busyMs }: OperatorWork): void {
    this.work.rowsIn += rowsIn;
    this.work.rowsOut += rowsOut;
    this.work.busyMs += busyMs;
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
