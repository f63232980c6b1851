import { type Batch, byteSize } from "../../core/batch/batch.ts";
import { splitBatch } from "../../core/batch/reshape.ts";
import { turnTaker } from "../system/turns.ts";

/** So much takes a thread a few tens of milliseconds to turn into cells. */
const PAGE_BYTES = 1024 * 1024;

/** The same rows, in batches between which other requests get a turn. An empty batch is kept, as it may be a mark. */
export async function* inPages(batches: AsyncIterable<Batch> | Iterable<Batch>): AsyncGenerator<Batch> {
  const takeTurn = turnTaker();
  for await (const batch of batches) {
    for (const page of splitByBytes(batch, PAGE_BYTES)) {
      yield page;
      if (page !== batch) await takeTurn();
    }
  }
}

/** In parts of equally many rows, which have at most so many bytes on average. */
export function splitByBytes(batch: Batch, bytes: number): Iterable<Batch> {
  const parts = Math.ceil(byteSize(batch) / bytes);
  return parts > 1 ? splitBatch(batch, Math.ceil(batch.length / parts)) : [batch];
}
