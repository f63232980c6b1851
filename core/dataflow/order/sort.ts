/**
 * ORDER BY, OFFSET and LIMIT at the root of a snapshot: one flush emits the whole result in order.
 * It keeps the rows until then, or under a limit on an append-only input only those that may still be in it.
 */

import { BATCH_ROWS, type Batch, byteSize, weightAt } from "../../batch/batch.ts";
import { concatBatches, splitBatch } from "../../batch/reshape.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import { KernelMemoryError } from "../../kernel/kernel.ts";
import { sortRows } from "../../kernel/sort.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { Consolidator } from "../operator/consolidator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";

/** Sorting takes several copies of the rows. A query that has more of them is run again, and spills. */
const MOST_HELD_BYTES = 256 * 2 ** 20;

export function createSort(node: Lowered<"sort">, { kernel }: OperatorContext): Operator {
  const end = node.offset + (node.limit ?? Infinity);
  const canPrune = node.input.appendOnly && end < Infinity;
  const pruneAtRows = canPrune ? 2 * end + BATCH_ROWS : Infinity;
  let held: Batch[] = [];
  let heldRows = 0;
  let heldBytes = 0;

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
    push(_port, batch) {
      held.push(batch);
      heldRows += batch.length;
      heldBytes += byteSize(batch);
      if (heldRows > pruneAtRows || (heldBytes > MOST_HELD_BYTES && canPrune)) {
        [held, heldRows] = [[...takeSorted(0)], Math.min(heldRows, end)];
        heldBytes = held.reduce((sum, kept) => sum + byteSize(kept), 0);
      }
      if (heldBytes > MOST_HELD_BYTES) throw new KernelMemoryError();
      return [];
    },
    flush: () => takeSorted(node.offset),
  };
}
