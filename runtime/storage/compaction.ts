import { type Batch, byteSize } from "../../core/batch/batch.ts";
import { concatBatches } from "../../core/batch/reshape.ts";
import { plainRows } from "../../core/fold/fold.ts";
import { LIMITS } from "../limits.ts";
import { politely } from "../system/turns.ts";
import { ROWTIME_FIELD, type SegmentContext, type SegmentDraft, writeSegment } from "./segment.ts";
import { FileSet } from "./stored-bytes.ts";
import { foldPartition, type TableVersion } from "./table-reader.ts";

export interface Compaction extends TableVersion {
  /** Whether these are all the partition's segments, so that no delete has anything left to wait for. */
  readonly reachesOldest: boolean;
}

/** Writes neighbouring segments of one partition again, as one run. */
export async function compact(context: SegmentContext, task: Compaction, signal: AbortSignal): Promise<SegmentDraft[]> {
  const { layout, segments, reachesOldest } = task;
  const { partition } = segments[0];
  using files = new FileSet(context);
  const merged: SegmentDraft[] = [];
  let buffered: Batch[] = [];
  let bufferedBytes = 0;
  const writeOut = async (): Promise<void> => {
    const inline = bufferedBytes <= LIMITS.inlineBytes && segments.every((segment) => segment.file === null);
    merged.push(await writeSegment({ layout, partition, batches: [concatBatches(buffered)] }, inline ? null : files));
    buffered = [];
    bufferedBytes = 0;
  };

  for await (const changes of politely(foldPartition(context, task, [...layout.fields, ROWTIME_FIELD]), signal)) {
    for (const batch of reachesOldest ? plainRows(context.kernel, changes) : [changes]) {
      buffered.push(batch);
      bufferedBytes += byteSize(batch);
    }
    if (bufferedBytes >= LIMITS.writeBufferBytes) await writeOut();
  }
  if (buffered.length > 0) await writeOut();
  files.publish();
  return merged;
}
