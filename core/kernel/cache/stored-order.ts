/**
 * Puts wide rows in the order of their runs before they are written. Storage sorts only a buffer at a time, and would make many
 * short runs of one eviction, to be merged and so written again. Buffers that follow each other in order make one long run.
 */
import { BATCH_ROWS, type Batch, byteSize } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { pick } from "../../batch/selection.ts";
import type { Kernel } from "../kernel.ts";
import type { RowStore } from "../row-store.ts";
import { keyOrderOf } from "../runs/row-codec.ts";
import { concatSlots, type Slots, splitSlots } from "../slots.ts";
import { sortRowsByBytes } from "../sort.ts";

/** Sorting takes so many copies of the columns that it compares, and this much more for each row. */
const [SORTED_COPIES, SORTING_BYTES] = [3, 24];
/** It may take this share of the rows' own memory. */
const SORTING_SHARE = 1 / 4;
const SAMPLED_ROWS = 64;
const PIECE_BYTES = 1 << 20;

/** The pieces that it gives are bounded in bytes too. */
export function* inStoredOrder(kernel: Kernel, store: RowStore, pieces: Iterable<Slots>): Generator<Slots> {
  const rowBytes = store.bytes / Math.max(1, kernel.wasm.storeRowCount(store.address));
  const roomBytes = (rowBytes * SORTING_SHARE - SORTING_BYTES) / SORTED_COPIES;
  if (roomBytes <= 0) return yield* pieces;
  const slots = concatSlots(pieces);
  const pieceRows = Math.min(BATCH_ROWS, Math.ceil(PIECE_BYTES / rowBytes));
  const sorted = slots.length > pieceRows ? sortedByLeadingColumns(kernel, store, slots, roomBytes) : slots;
  for (let start = 0; start < sorted.length; start += pieceRows) yield sorted.subarray(start, start + pieceRows);
}

/** By as many columns of the key as take no more than `roomBytes` a row. */
function sortedByLeadingColumns(kernel: Kernel, store: RowStore, slots: Slots, roomBytes: number): Slots {
  const read = (some: Slots, keys: readonly { column: number }[]): Batch => {
    const columns = keys.map(({ column }) => column);
    return { length: some.length, columns: store.read(some, columns), weights: null };
  };
  const stride = Math.ceil(slots.length / SAMPLED_ROWS);
  const sample = slots.filter((_, at) => at % stride === 0);
  const order = keyOrderOf(store.layout).filter(
    (_, at, all) => byteSize(read(sample, all.slice(0, at + 1))) <= roomBytes * sample.length,
  );
  if (order.length === 0) return slots;
  const keys = concatBatches([...splitSlots(slots).map((some) => read(some, order))]);
  return pick(slots, sortRowsByBytes(kernel, keys, order));
}
