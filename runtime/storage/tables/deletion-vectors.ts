/**
 * A deletion vector lists the rows of a segment that are not in the table: deletes, and the rows that newer ones have
 * replaced. With them, each segment can be read by itself, on any thread and with all the scan's filters.
 *
 * A table with a key is mostly a large **base** of plain rows, and fewer **changes** after it. Only the changes are
 * consolidated. What is left of them names the keys that the base has lost, which one pass over its keys then finds.
 * Segments never change, so the vectors hold until the next commit.
 */
import { type Batch, pickColumns, weightAt } from "../../../core/batch/batch.ts";
import { pick, rowsWhere } from "../../../core/batch/selection.ts";
import { doublesOf, intsOf } from "../../../core/batch/views.ts";
import { canFilterBy, keyFilterOf } from "../../../core/expression/key-filter.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { RowStore } from "../../../core/kernel/row-store.ts";
import { concatSlots, NO_SLOT } from "../../../core/kernel/slots.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import { columnRef, type Expr } from "../../../core/types/expression.ts";
import type { Disk } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";
import { Lru } from "../../system/lru.ts";
import { politely } from "../../system/turns.ts";
import { ascendingRuns } from "./key-ranges.ts";
import {
  isMetadata,
  POSITION_FIELD,
  readSegment,
  rowsThatMayPass,
  SEGMENT_FIELD,
  type Segment,
  type SegmentContext,
} from "./segment.ts";
import { consolidatePartition, fieldsOf, hintsOf, type SnapshotPart, type TableVersion } from "./table-reader.ts";

const KEPT_BYTES = 32 << 20;
/** For the changes while the vectors are made. Each takes about so much besides its key. */
const WORKING_BYTES = 128 << 20;
const CHANGE_BYTES = 16;
/** Changes that are not upserts are compared whole, where a merge compares only the columns that it reads. */
const MOST_RETRACTING_SHARE = 1 / 2;
/** If its filters skip more of the row groups than this, a merge costs less than a pass over all the keys. */
const MOST_SKIPPED_SHARE = 3 / 4;
/** That is judged by the footers of so many, which then stay open for the scan. */
const SAMPLED_SEGMENTS = 4;

interface Known {
  /** Of the segments, and of all in the layout that decides which rows are equal. */
  readonly signature: string;
  /** One for each segment. Undefined if the segments must be merged after all. */
  readonly vectors: readonly Int32Array[] | undefined;
}

/** By a part's oldest segment, so that a newer version takes the place of the last. */
const known = new WeakMap<Disk, Lru<number, Known>>();

/**
 * The same rows in parts that need no consolidation, or the part itself if that would not pay. They come in the order of
 * the segments. The choice never depends on what is remembered, so a query gets the rows of a version in one order.
 */
export async function withDeletionVectors(
  context: SegmentContext,
  part: SnapshotPart,
  read: RelationRead,
  signal: AbortSignal,
): Promise<SnapshotPart[]> {
  if (!part.consolidates || !(await pays(context, part, read))) return [part];
  const { layout, segments } = part;
  const cache = known.getOrInsertComputed(context.disk, () => new Lru(bufferBytes(KEPT_BYTES), bytesOf));
  const signature = JSON.stringify([layout, segments.map(({ id, checksum }) => [id, checksum])]);
  const earlier = cache.get(segments[0].id);
  const { vectors } =
    earlier?.signature === signature
      ? earlier
      : cache.set(segments[0].id, { signature, vectors: await vectorsOf(context, part, signal) });
  if (!vectors) return [part];
  return segments.flatMap((segment, index) => {
    const slice = { index: 0, count: 1, deletedRows: vectors[index] };
    return vectors[index].length < segment.rows ? { layout, segments: [segment], consolidates: false, slice } : [];
  });
}

function bytesOf({ signature, vectors = [] }: Known): number {
  return vectors.reduce((sum, { byteLength }) => sum + byteLength, signature.length);
}

async function pays(context: SegmentContext, part: SnapshotPart, read: RelationRead): Promise<boolean> {
  const { layout, segments } = part;
  const [fields, hints] = [fieldsOf(read), hintsOf(read)];
  // A row that is deleted and inserted again may keep either row time.
  if (rowsOf(segments) < LIMITS.sliceRows || fields.some(isMetadata)) return false;
  const { base, changes } = split(part);
  const keyShare = layout.key.length / layout.fields.length;
  const bytes = changes.reduce((sum, { rows, rowBytes }) => sum + rows * CHANGE_BYTES + rowBytes * keyShare, 0);
  if (bytes > bufferBytes(WORKING_BYTES)) return false;
  if (layout.key.length === 0) return true;
  if (layout.changes !== "upsert" && rowsOf(changes) > MOST_RETRACTING_SHARE * rowsOf(base)) return false;
  // The delete of a row that has expired would be taken for that of another row with its key.
  if (changes.some(({ mayHaveOrphans }) => mayHaveOrphans)) return false;
  if (hints.length === 0) return true;
  const large = base.length > 0 ? base : changes;
  const sample = large.filter((_, index) => index % Math.ceil(large.length / SAMPLED_SEGMENTS) === 0);
  let rows = 0;
  for (const segment of sample) rows += await rowsThatMayPass(context, segment, fields, hints);
  return rows > (1 - MOST_SKIPPED_SHARE) * rowsOf(sample);
}

function rowsOf(segments: readonly Segment[]): number {
  return segments.reduce((sum, { rows }) => sum + rows, 0);
}

/** No row of the base replaces another. */
function split({ layout, segments }: TableVersion): Record<"base" | "changes", readonly Segment[]> {
  const oldest =
    layout.key.length === 0 ? [] : layout.changes === "upsert" ? ascendingRuns(layout, segments)[0] : segments;
  const weighted = oldest.findIndex(({ hasWeights }) => hasWeights);
  const end = weighted < 0 ? oldest.length : weighted;
  return { base: segments.slice(0, end), changes: segments.slice(end) };
}

/** Undefined if a row has a weight above 1, or if a key alone does not tell which row a delete is of. */
async function vectorsOf(
  context: SegmentContext,
  { layout, segments }: TableVersion,
  signal: AbortSignal,
): Promise<Int32Array[] | undefined> {
  const { kernel } = context;
  const { base, changes } = split({ layout, segments });
  const isUpsert = layout.changes === "upsert";
  const key = base.length > 0 ? layout.key.map((index) => layout.fields[index]) : [];
  const keyColumns = [...key.keys()];
  const lostKeys = new RowStore(kernel, { types: key.map(({ type }) => type), key: keyColumns });
  using resources = new DisposableStack();
  resources.defer(() => lostKeys.release());

  const isLive = new Map(changes.map(({ id, rows }) => [id, new Uint8Array(rows)]));
  const left = consolidatePartition(context, { layout, segments: changes }, [...key, SEGMENT_FIELD, POSITION_FIELD]);
  let losses = 0;
  for await (const batch of politely(left, signal)) {
    if (batch.weights?.some((weight) => Math.abs(weight) > 1)) return undefined;
    markInserts(batch, isLive);
    if (base.length === 0) continue;
    const lost = rowsWhere(batch.length, (row) => isUpsert || weightAt(batch, row) < 0);
    if (lost.length > 0) lostKeys.findOrInsert(gatherBatch(kernel, pickColumns(batch, keyColumns), lost));
    losses += lost.length;
  }

  const found: Matches[] = [];
  const hints = base.length > 0 ? hintsFor(kernel, lostKeys) : [];
  for (const segment of base) {
    const keys = readSegment({ ...context, countFiltered: undefined }, segment, [...key, POSITION_FIELD], hints);
    found.push(await matchesIn(politely(keys, signal), lostKeys));
  }
  if (!isUpsert) {
    const slots = concatSlots(found.map((matches) => matches.slots)).sort();
    if (slots.length !== losses || slots.some((slot, at) => slot === slots[at - 1])) return undefined;
  }
  const ofChanges = Array.from(isLive.values(), (flags) => rowsWhere(flags.length, (row) => flags[row] === 0));
  return [...found.map(({ rows }) => rows), ...ofChanges].map(shared);
}

/** The batch ends with each row's segment and position. */
function markInserts(batch: Batch, isLive: ReadonlyMap<number, Uint8Array>): void {
  const [segments, positions] = batch.columns.slice(-2);
  const [ids, rows] = [doublesOf(segments), intsOf(positions)];
  for (let row = 0; row < batch.length; row++) {
    if (weightAt(batch, row) > 0) (isLive.get(ids[row]) as Uint8Array)[rows[row]] = 1;
  }
}

/** The rows of a segment that have one of some keys, and the slots of those keys. */
type Matches = Record<"rows" | "slots", Int32Array>;

/** The batches end with each row's position. */
async function matchesIn(batches: AsyncIterable<Batch>, keys: RowStore): Promise<Matches> {
  const [rows, slots]: Int32Array[][] = [[], []];
  for await (const { columns, length } of batches) {
    const found = keys.find({ length, columns: columns.slice(0, -1) });
    const matched = rowsWhere(length, (row) => found[row] !== NO_SLOT);
    slots.push(pick(found, matched));
    rows.push(pick(intsOf(columns[columns.length - 1]), matched));
  }
  return { rows: concatSlots(rows), slots: concatSlots(slots) };
}

/** With these, the decoder itself drops nearly all the rows whose first column is not that of one of the keys. */
function hintsFor(kernel: Kernel, keys: RowStore): Expr[] {
  const [first] = keys.read(concatSlots(keys.scan()), [0]);
  const isUsable = canFilterBy(first.type) && !first.validity;
  return isUsable ? [keyFilterOf(kernel, first)(columnRef(0, first.type))] : [];
}

/** Each slice takes its segment's vector to a side worker, which then costs no copy. */
function shared(rows: Int32Array): Int32Array {
  const copy = new Int32Array(new SharedArrayBuffer(rows.byteLength));
  copy.set(rows);
  return copy;
}
