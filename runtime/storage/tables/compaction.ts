/** The worker's side of writing segments again. */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { plainRows } from "../../../core/consolidate/consolidate.ts";
import { Evaluator } from "../../../core/expression/evaluator.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { LIMITS } from "../../system/limits.ts";
import { politely } from "../../system/turns.ts";
import { FileSet } from "../directory/stored-bytes.ts";
import { keepsHistory } from "./layout.ts";
import { ROWTIME_FIELD, type SegmentContext, type SegmentDraft, timesOf, writeSegments } from "./segment.ts";
import { consolidatePartition, type TableVersion } from "./table-reader.ts";

export interface Compaction extends TableVersion {
  /** Whether these are all the partition's segments, so that no delete has anything left to wait for. */
  readonly reachesOldest: boolean;
  /** The rows of this time or before are left out. */
  readonly cutoffMs?: number;
}

/** Writes neighbouring segments of one partition again, as one run. */
export async function compact(context: SegmentContext, task: Compaction, signal: AbortSignal): Promise<SegmentDraft[]> {
  const { layout, segments, reachesOldest, cutoffMs } = task;
  const { partition } = segments[0];
  using files = new FileSet(context);
  const merged: SegmentDraft[] = [];
  let buffered: Batch[] = [];
  let bufferedBytes = 0;
  const writeOut = async (): Promise<void> => {
    const inline = bufferedBytes <= LIMITS.inlineBytes && segments.every((segment) => segment.file === null);
    const contents = { layout, partition, batches: buffered, isSorted: true };
    merged.push(...(await writeSegments(context.kernel, contents, inline ? null : files)));
    buffered = [];
    bufferedBytes = 0;
  };

  const unexpired =
    cutoffMs === undefined ? (batch: Batch) => batch : rowsAfter(context, layout.fields.length, cutoffMs);
  for await (const changes of politely(
    consolidatePartition(context, task, [...layout.fields, ROWTIME_FIELD]),
    signal,
  )) {
    for (const batch of [
      ...(reachesOldest && !keepsHistory(layout) ? plainRows(context.kernel, changes) : [changes]),
    ].map(unexpired)) {
      if (batch.length > 0) buffered.push(batch);
      bufferedBytes += byteSize(batch);
    }
    if (bufferedBytes >= bufferBytes(LIMITS.writeBufferBytes)) await writeOut();
  }
  if (buffered.length > 0) await writeOut();
  files.publish();
  const times = segments.map(timesOf);
  const oldestMs = times.reduce((least, one) => Math.min(least, one.oldestMs), Infinity);
  const newestMs = times.reduce((most, one) => Math.max(most, one.newestMs), -Infinity);
  const bounds = { oldestMs: Math.max(oldestMs, (cutoffMs ?? -Infinity) + 1), newestMs };
  return merged.map((segment) => ({ ...segment, times: bounds }));
}

function rowsAfter({ kernel }: SegmentContext, column: number, cutoffMs: number): (batch: Batch) => Batch {
  const { type } = ROWTIME_FIELD;
  const isAfter = call(">", [columnRef(column, type), literal(nanosFromMs(cutoffMs), type)]);
  const evaluator = new Evaluator([isAfter], kernel, {
    ...FIXED_SEMANTICS,
    nowMs: () => cutoffMs,
    random: Math.random,
  });
  return (batch) => gatherBatch(kernel, batch, evaluator.select(batch));
}
