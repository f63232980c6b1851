/** Adding up a partition's segments within the memory budget, however many they are and however much they delete. */
import { type Batch, byteSize, negate, weightAt } from "../../../core/batch/batch.ts";
import { splitBatch } from "../../../core/batch/reshape.ts";
import { cancelDeletes, consolidate, matchedDeletes } from "../../../core/consolidate/consolidate.ts";
import { mergeRuns, type RunOrder, STRIDE_BYTES } from "../../../core/consolidate/sorted-runs.ts";
import type { Stashed } from "../../../core/kernel/stored-state.ts";
import { bufferBytes, poolBytes } from "../../../core/memory.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { LIMITS } from "../../system/limits.ts";
import { politely } from "../../system/turns.ts";
import { newSpillPath } from "../directory/own-files.ts";
import { JobState } from "../state/job-state.ts";
import { Stash } from "../state/stash.ts";
import { ascendingRuns } from "./key-ranges.ts";
import type { TableLayout } from "./layout.ts";
import { readAll, rowGroupRowsOf, type Segment, type SegmentContext } from "./segment.ts";

/** The row groups that a merge has in hand take no more than this share of the memory. */
const MERGING_SHARE = 1 / 8;
/** A row group is held as it was decoded, and once more as the merge has joined it. */
const HELD_COPIES = 2;

/**
 * Merges the segments of a table with a key. If a row group of each run would be too much to hold, the older ones are
 * first merged a few at a time into temporary files, which are read back in smaller pieces.
 */
export async function* mergeSegments(
  context: SegmentContext,
  layout: TableLayout,
  segments: readonly Segment[],
  order: RunOrder,
  read: (segment: Segment) => AsyncIterable<Batch>,
): AsyncGenerator<Batch> {
  const mostBytes = Math.max(LIMITS.leastMergingBytes, poolBytes() * MERGING_SHARE);
  using stash = newStash(context);
  const merged: AsyncIterable<Batch>[] = [];
  const waiting: AsyncIterable<Batch>[] = [];
  const readRun = async function* (run: readonly Segment[]): AsyncGenerator<Batch> {
    for (const segment of run) yield* read(segment);
  };
  const groupBytesOf = (segment: Segment): number =>
    segment.rowBytes * Math.min(1, rowGroupRowsOf(layout, segment) / segment.rows);
  let heldBytes = 0;
  for (const run of ascendingRuns(layout, segments)) {
    const bytes = HELD_COPIES * Math.max(...run.map(groupBytesOf));
    if (heldBytes + bytes > mostBytes && waiting.length > 1) {
      merged.push(await putAside(stash, mergeRuns(context.kernel, waiting.splice(0), order)));
      heldBytes = 0;
    }
    waiting.push(readRun(run));
    heldBytes += bytes;
  }
  yield* mergeRuns(context.kernel, [...merged, ...waiting], order);
}

async function putAside(stash: Stash, batches: AsyncIterable<Batch>): Promise<AsyncIterable<Batch>> {
  const pieces: Stashed[] = [];
  for await (const batch of politely(batches)) {
    const rows = Math.ceil((batch.length * STRIDE_BYTES) / byteSize(batch));
    for (const piece of splitBatch(batch, rows)) pieces.push(stash.add(piece));
  }
  return takeBack(pieces);
}

async function* takeBack(pieces: readonly Stashed[]): AsyncGenerator<Batch> {
  for (const piece of pieces) {
    yield piece.read();
    piece.drop();
  }
}

function newStash(context: SegmentContext): Stash {
  return new Stash({ disk: context.disk, newSpillPath: () => newSpillPath(context) });
}

/**
 * The changes from one set of rows to another, deletes first. Unless both fit in memory, the old rows are evicted, and the
 * new ones that are left wait on disk. Neither may then hold deletes.
 */
export async function* difference(
  context: SegmentContext,
  fields: readonly Field[],
  before: AsyncIterable<Batch>,
  after: AsyncIterable<Batch>,
  fits: boolean,
): AsyncGenerator<Batch> {
  const deletes = negated(before);
  if (fits)
    return yield* consolidate(context.kernel, [...(await Array.fromAsync(deletes)), ...(await Array.fromAsync(after))]);
  const kernel = context.kernel.another().withoutStateLimit();
  await using states = new AsyncDisposableStack();
  const storage = temporaryState(states, { ...context, kernel });
  using stash = newStash(context);
  const left: Stashed[] = [];
  for await (const batch of politely(cancelDeletes(kernel, [...fields.keys()], { deletes, all: after }, storage))) {
    if (weightAt(batch, 0) < 0) yield batch;
    else left.push(stash.add(batch));
  }
  yield* takeBack(left);
}

export async function* negated(batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
  for await (const batch of batches) yield negate(batch);
}

function temporaryState(states: AsyncDisposableStack, context: SegmentContext): JobState {
  return states.adopt(JobState.temporary({ ...context, sideWorkers: [] }), (state) => state.close());
}

/**
 * Cancels each delete against the oldest row with the same `identity`. Deletes that may be many get a kernel of their own,
 * and are evicted as a job's state is. With `dropsOrphans`, a delete that meets no earlier insert is left out.
 */
export async function* cancelInSegments(
  context: SegmentContext,
  segments: readonly Segment[],
  fields: readonly Field[],
  identity: readonly number[],
  dropsOrphans: boolean,
): AsyncGenerator<Batch> {
  const deleting = segments.filter((segment) => segment.hasDeletes);
  const mayBeMany = deleting.reduce((sum, { rowBytes }) => sum + rowBytes, 0) > bufferBytes(LIMITS.heldChangesBytes);
  const kernel = mayBeMany ? context.kernel.another().withoutStateLimit() : context.kernel;
  await using states = new AsyncDisposableStack();
  const storage = mayBeMany ? temporaryState(states, { ...context, kernel }) : undefined;
  const passes = () => ({ deletes: readAll(context, deleting, fields), all: readAll(context, segments, fields) });
  const { deletes, all } = passes();
  const matched = dropsOrphans ? matchedDeletes(kernel, identity, passes(), storage) : deletes;
  yield* cancelDeletes(kernel, identity, { deletes: matched, all }, storage);
}
