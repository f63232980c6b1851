/**
 * The watermark of a table that copies every row of its source. Its readers take that from the rows, so its plan
 * follows none, which would cost each row more than this does. Only the table's status depends on it.
 */

import type { Batch } from "../../../core/batch/batch.ts";
import { millisecondsOf } from "../../../core/batch/times.ts";
import { MS_PER_DAY } from "../../../core/units.ts";

export interface ShownTime {
  /** Of the plan's output. */
  readonly column: number;
  readonly delayMs: number;
  /** As of the job's last commit. */
  readonly watermarkMs: number | null;
}

export class ShownWatermark {
  #watermarkMs: number | null;
  #newestMs = -Infinity;

  constructor(private readonly time: ShownTime) {
    this.#watermarkMs = time.watermarkMs;
  }

  /** A date that is far ahead of the clock is taken for a mistake. */
  add({ columns }: Batch, nowMs: number): void {
    const timesMs = millisecondsOf(columns[this.time.column]);
    let newestMs = this.#newestMs;
    for (let row = 0; row < timesMs.length; row++) {
      if (timesMs[row] > newestMs && timesMs[row] <= nowMs + MS_PER_DAY) newestMs = timesMs[row];
    }
    this.#newestMs = newestMs;
  }

  /** At the end of a step. It stays where it is during a load, whose rows may come in any order. */
  advance(isLoading: boolean): number | null {
    const proposedMs = this.#newestMs - this.time.delayMs;
    if (!isLoading && proposedMs > (this.#watermarkMs ?? -Infinity)) this.#watermarkMs = proposedMs;
    return this.#watermarkMs;
  }
}
