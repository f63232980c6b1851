/** Counts and their products can pass what a batch's 32-bit weights hold. Such a row is emitted in parts. */
import { BATCH_ROWS, type Batch, type Column } from "../../batch/batch.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";

const MAX_WEIGHT = 2 ** 31 - 1;

/** The rows of the columns with these weights, in order. A row whose weight is 0 is left out. */
export function* weighted(kernel: Kernel, columns: readonly Column[], weights: Float64Array): Generator<Batch> {
  let [fits, allOnes] = [true, true];
  for (let row = 0; row < weights.length; row++) {
    if (weights[row] === 1) continue;
    allOnes = false;
    if (weights[row] === 0 || Math.abs(weights[row]) > MAX_WEIGHT) fits = false;
  }
  if (!fits) {
    yield* inParts(kernel, columns, weights);
  } else if (weights.length > 0) {
    yield { length: weights.length, columns, weights: allOnes ? null : new Int32Array(weights) };
  }
}

function* inParts(kernel: Kernel, columns: readonly Column[], weights: Float64Array): Generator<Batch> {
  const [rows, parts] = [new Int32Array(BATCH_ROWS), new Int32Array(BATCH_ROWS)];
  let length = 0;
  const take = (): Batch => {
    const taken = gatherColumns(kernel, columns, rows.subarray(0, length));
    const batch = { length, columns: taken, weights: parts.slice(0, length) };
    length = 0;
    return batch;
  };
  for (let row = 0; row < weights.length; row++) {
    for (let left = weights[row]; left !== 0; ) {
      rows[length] = row;
      parts[length] = Math.max(-MAX_WEIGHT, Math.min(left, MAX_WEIGHT));
      left -= parts[length++];
      if (length === BATCH_ROWS) yield take();
    }
  }
  if (length > 0) yield take();
}
