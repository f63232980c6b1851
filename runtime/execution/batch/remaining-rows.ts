/** Adds a query's changes up to rows. Any may yet be cancelled, so all wait until the last: in memory, or else on disk. */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { consolidate, plainRows } from "../../../core/consolidate/consolidate.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { Disk } from "../../system/disk.ts";
import { SpilledRows } from "./spilled-rows.ts";

const HELD_BYTES = 128 * 2 ** 20;

interface Setting {
  readonly kernel: Kernel;
  readonly disk: Disk;
  readonly newSpillPath: () => string;
}

/** Each has no weight. They keep their order unless they were spilled. */
export async function* remainingRows(setting: Setting, changes: AsyncIterable<Batch>): AsyncGenerator<Batch> {
  const { kernel, disk, newSpillPath } = setting;
  const mostBytes = bufferBytes(HELD_BYTES);
  const rowsOf = (batches: readonly Batch[]): Iterable<Batch> =>
    consolidate(kernel, batches)
      .values()
      .flatMap((batch) => plainRows(kernel, batch));
  using files = new DisposableStack();
  const held: Batch[] = [];
  let [bytes, spilled]: [number, SpilledRows?] = [0];
  for await (const batch of changes) {
    held.push(batch);
    bytes += byteSize(batch);
    // Rows with no columns have nothing to be divided by.
    if (bytes <= mostBytes || batch.columns.length === 0) continue;
    spilled ??= files.use(new SpilledRows(disk, newSpillPath(), kernel, [...batch.columns.keys()]));
    for (const waiting of held.splice(0)) spilled.add(waiting);
  }
  if (!spilled) return yield* rowsOf(held);
  spilled.flush();
  for (const buckets of SpilledRows.partitions([spilled], mostBytes)) yield* rowsOf([...spilled.read(buckets)]);
}
