/**
 * ORDER BY, OFFSET and LIMIT at the root of a snapshot: one flush emits the whole result in order.
 * It keeps the rows until then, or under a limit on an append-only input only those that may still be in it.
 */

import { BATCH_ROWS, type Batch, byteSize, weightAt } from "../../batch/batch.ts";
import { concatBatches, splitBatch } from "../../batch/reshape.ts";
import { gatherBatch, gatherColumns } from "../../kernel/gather.ts";
import { KernelMemoryError } from "../../kernel/kernel.ts";
import { leadingRows, sortRows } from "../../kernel/sort.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { Consolidator } from "../operator/consolidator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";

/** Sorting takes several copies of the rows. A query that has more of them is run again, and spills. */
const MOST_HELD_BYTES = 256 * 2 ** 20;

/** Under a limit, the held rows are cut down again once they have grown by their own size and this much. */
const PRUNED_BYTES = 8 * 2 ** 20;
/** A batch with fewer than so many times the rows of the result is held as it is. */
const LEAST_SURPLUS = 4;

export function createSort(node: Lowered<"sort">, { kernel }: OperatorContext): Operator {
  const end = node.offset + (node.limit ?? Infinity);
  const canPrune = node.input.appendOnly && end < Infinity;
  const pruneAtRows = canPrune ? 2 * end + BATCH_ROWS : Infinity;
  let held: Batch[] = [];
  let heldRows = 0;
  let heldBytes = 0;
  let pruneAtBytes = canPrune ? PRUNED_BYTES : Infinity;

  /** The first column of the order usually decides, and the others are then not read. */
  function contenders(batch: Batch): Batch {
    if (!canPrune || end === 0 || node.order.length === 0 || batch.length < LEAST_SURPLUS * end) return batch;
    const rows = leadingRows(kernel, batch, node.order.slice(0, 1), end);
    return rows.length < batch.length ? gatherBatch(kernel, batch, rows) : batch;
  }

  function withoutDeleted(batches: readonly Batch[]): Batch[] {
    const consolidator = new Consolidator(kernel, typesOf(node));
    for (const batch of batches) consolidator.add(batch);
    return [...consolidator.take()];
  }

  /** Takes the held rows, and returns those from position `first` to the end of the result. */
  function* takeSorted(first: number): Generator<Batch> {
    const batches = held.some(({ weights }) => weights?.some((weight) => weight < 0)) ? withoutDeleted(held) : held;
    [held, heldRows] = [[], 0];
    if (batches.length === 0) return;
    const all = concatBatches(batches);
    const order = sortRows(kernel, all, node.order);
    const weights = new Float64Array(all.length);
    let count = 0;
    for (let position = 0; count < all.length && position < end; count++) {
      const next = position + weightAt(all, order[count]);
      weights[count] = Math.max(0, Math.min(next, end) - Math.max(position, first));
      position = next;
    }
    const columns = gatherColumns(kernel, all.columns, order.subarray(0, count));
    for (const batch of weighted(kernel, columns, weights.subarray(0, count))) yield* splitBatch(batch);
  }

  return {
    push(_port, rows) {
      const batch = contenders(rows);
      held.push(batch);
      heldRows += batch.length;
      heldBytes += byteSize(batch);
      if (heldRows > pruneAtRows || heldBytes > pruneAtBytes) {
        [held, heldRows] = [[...takeSorted(0)], Math.min(heldRows, end)];
        heldBytes = held.reduce((sum, kept) => sum + byteSize(kept), 0);
        pruneAtBytes = Math.min(MOST_HELD_BYTES, 2 * heldBytes + PRUNED_BYTES);
      }
      if (heldBytes > MOST_HELD_BYTES) throw new KernelMemoryError();
      return [];
    },
    flush: () => takeSorted(node.offset),
  };
}
