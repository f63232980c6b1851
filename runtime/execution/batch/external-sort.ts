/**
 * ORDER BY over more rows than fit. Each buffer of rows is sorted and put aside in pieces, of which memory keeps only the
 * first rows. The pieces are read back in the order of those, so whatever sorts before the next piece's first row is final.
 */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { concatBatches, splitBatch } from "../../../core/batch/reshape.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { sortRows } from "../../../core/kernel/sort.ts";
import type { Stashed } from "../../../core/kernel/stored-state.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { SortKey } from "../../../core/types/sort-key.ts";
import type { Stash } from "../../storage/state/stash.ts";
import { LIMITS } from "../../system/limits.ts";

/** The merge holds about two pieces of each run, so it stays within a buffer for half as many runs. */
const PIECES_PER_RUN = 256;
const LEAST_ROUND_PIECES = 32;

/** The rows have no weights. Those that tie come in any order. */
export async function* sortExternally(
  kernel: Kernel,
  stash: Stash,
  rows: AsyncIterable<Batch>,
  order: readonly SortKey[],
): AsyncGenerator<Batch> {
  const pieces: Stashed[] = [];
  const firstRows: Batch[] = [];
  const held: Batch[] = [];
  let [heldBytes, runs] = [0, 0];
  const takeSorted = (): Batch => {
    const all = concatBatches(held.splice(0));
    heldBytes = 0;
    return gatherBatch(kernel, all, sortRows(kernel, all, order));
  };
  const putAside = (): void => {
    const run = takeSorted();
    const own = [...splitBatch(run, Math.ceil(run.length / PIECES_PER_RUN))];
    const starts = Int32Array.from(own, (_, piece) => piece * own[0].length);
    pieces.push(...own.map((piece) => stash.add(piece)));
    firstRows.push(gatherBatch(kernel, run, starts));
    runs++;
  };

  for await (const batch of rows) {
    if (batch.length === 0) continue;
    held.push(batch);
    heldBytes += byteSize(batch);
    if (heldBytes > bufferBytes(LIMITS.unsortedBytes)) putAside();
  }
  if (runs === 0) return yield* held.length > 0 ? splitBatch(takeSorted()) : [];
  if (held.length > 0) putAside();

  const firsts = concatBatches(firstRows.splice(0));
  const sequence = sortRows(kernel, firsts, order);
  // A round takes at least as many pieces as may be left over from the one before, so no row is sorted often.
  const stride = Math.max(runs, LEAST_ROUND_PIECES);
  for (let start = 0; start < sequence.length; start += stride) {
    for (const piece of sequence.subarray(start, start + stride)) {
      held.push(pieces[piece].read());
      pieces[piece].drop();
    }
    const bound = sequence.subarray(start + stride, start + stride + 1);
    if (bound.length === 0) return yield* splitBatch(takeSorted());
    // The sort is stable, so the bound comes after the rows that tie with it.
    const all = concatBatches([...held.splice(0), gatherBatch(kernel, firsts, bound)]);
    const sorted = sortRows(kernel, all, order);
    const end = sorted.indexOf(all.length - 1);
    held.push(gatherBatch(kernel, all, sorted.subarray(end + 1)));
    yield* splitBatch(gatherBatch(kernel, all, sorted.subarray(0, end)));
  }
}
