/** Joins small batches, as each costs the operators that take it about as much as a thousand rows do. */
import { BATCH_ROWS, type Batch, byteSize } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";

const ENOUGH_ROWS = BATCH_ROWS / 2;
const ENOUGH_BYTES = 1 << 20;
/** A query that wants only its first rows should not wait long for them. */
const ENOUGH_BATCHES = 64;

export class Coalescer {
  #held: Batch[] = [];
  #rows = 0;
  #bytes = 0;

  /** Passes on the rows in their order, but for the last few. A pause is passed on at once. */
  *along(batches: Iterable<Batch>): Iterable<Batch> {
    for (const batch of batches) {
      if (batch.length === 0) yield batch;
      else yield* this.#add(batch);
    }
  }

  release(): Batch[] {
    [this.#rows, this.#bytes] = [0, 0];
    return this.#held.length > 0 ? [concatBatches(this.#held.splice(0))] : [];
  }

  #add(batch: Batch): Batch[] {
    if (batch.length >= ENOUGH_ROWS) return [...this.release(), batch];
    this.#held.push(batch);
    this.#rows += batch.length;
    this.#bytes += byteSize(batch);
    const isEnough = this.#rows >= ENOUGH_ROWS || this.#bytes >= ENOUGH_BYTES || this.#held.length >= ENOUGH_BATCHES;
    return isEnough ? this.release() : [];
  }
}
