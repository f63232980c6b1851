/**
 * The collector frees a buffer that has lived for a while only once the heap has doubled, and a new page of memory costs
 * more than several copies of it. So whoever holds much data for a while makes its own copy, and frees that by hand.
 */
import type { Batch } from "./batch.ts";
import { concatBatches, sliceBatch } from "./reshape.ts";

/** Those that may be large. */
export function buffersOf({ columns, weights }: Batch): (ArrayBufferView | null)[] {
  return [weights, ...columns.flatMap(({ values, offsets }) => [values, offsets])];
}

/** One or more batches as one, whose buffers nobody else has. */
export function ownCopyOf(parts: readonly Batch[]): Batch {
  return concatBatches(parts.length > 1 ? parts : [...parts, sliceBatch(parts[0], 0, 0)]);
}

/** The buffers must be the caller's alone. Every view of them becomes empty. */
export function freeBuffers(views: Iterable<ArrayBufferView | null>): void {
  for (const view of views) if (view?.byteLength) (view.buffer as ArrayBuffer).transfer(0);
}
