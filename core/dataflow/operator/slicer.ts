/** Cuts the batches of one operator to what their evaluation allows, in bytes and in time. Cheap ones pass whole. */

import { Overrun } from "../../allowance.ts";
import type { Batch } from "../../batch/batch.ts";
import { sliceBatch } from "../../batch/reshape.ts";
import { divisibly } from "../../expression/meter.ts";
import type { GuardedEvaluator } from "./guarded-evaluator.ts";
import type { OperatorContext } from "./operator.ts";

/** Evaluates a slice before it returns, and leaves nothing behind if that overruns. `start` is its first row. */
type Work = (slice: Batch, start: number) => Iterable<Batch>;

export class Slicer {
  #rows = Infinity;

  constructor(private readonly context: Pick<OperatorContext, "pause">) {}

  /** What `work` makes of each slice, with a pause between them. */
  *each(batch: Batch, work: Work): Generator<Batch> {
    const { pause } = this.context;
    for (let start = 0; start < batch.length; ) {
      const rows = Math.min(this.#rows, batch.length - start);
      const slice = rows === batch.length ? batch : sliceBatch(batch, start, start + rows);
      const outputs = this.#attempt(rows, () => work(slice, start));
      if (outputs) {
        start += rows;
        yield* outputs;
      }
      if (pause && start < batch.length) yield pause;
    }
  }

  /** Returns the rows where the predicate is TRUE. */
  *select(batch: Batch, predicate: GuardedEvaluator): Generator<Batch, Int32Array> {
    const passed = new Int32Array(batch.length);
    let count = 0;
    yield* this.each(batch, (slice, start) => {
      const rows = predicate.select(slice);
      for (let at = 0; at < rows.length; at++) passed[count++] = start + rows[at];
      return [];
    });
    return passed.subarray(0, count);
  }

  /** Undefined if the slice was too large. Either way, it sizes the next one. */
  #attempt(rows: number, work: () => Iterable<Batch>): Iterable<Batch> | undefined {
    try {
      const { result, share } = divisibly(work);
      if (share > 1) this.#rows = Math.ceil(rows / share / 2);
      else if (share < 1 / 4) this.#rows = Math.max(this.#rows, 2 * rows);
      return result;
    } catch (error) {
      if (!(error instanceof Overrun)) throw error;
      this.#rows = Math.ceil(Math.min(rows / 4, error.rowsDone / 2));
      return undefined;
    }
  }
}
