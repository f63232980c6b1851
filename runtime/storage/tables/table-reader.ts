/**
 * Reading a stored table: as it stands at one commit, or as the changes between two.
 *
 * The segments that a commit added and removed are the table's changelog, so there is no second log. A removed segment stays until no
 * reader and no consumer's cursor needs it.
 *
 *   A table with a key     has its segments sorted by it, and those whose ranges of keys meet are merged
 *   A table with no key    has them in order of arrival, and each delete cancels the oldest equal row
 *   A FULL table           has only current rows, so its segments are concatenated
 */

import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import { plainRows } from "../../../core/consolidate/consolidate.ts";
import { mergeRuns } from "../../../core/consolidate/sorted-runs.ts";
import { KERNEL_BYTES } from "../../../core/kernel/kernel.ts";
import { poolBytes } from "../../../core/memory.ts";
import { partitionTest } from "../../../core/plan/partition-pruning.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import { columnsRead, type Expr, renumberColumns } from "../../../core/types/expression.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import type { Row } from "../../../core/types/value.ts";
import { LIMITS } from "../../system/limits.ts";
import { cancelInSegments, difference, mergeSegments, negated } from "./folding.ts";
import type { FoundRows, KeyIndexes } from "./key-index.ts";
import { disjointGroups, overlapsEarlier } from "./key-ranges.ts";
import { keepsHistory, type TableLayout } from "./layout.ts";
import {
  isMetadata,
  ROWTIME_FIELD,
  readAll,
  readSegment,
  type Segment,
  type SegmentContext,
  type Slice,
} from "./segment.ts";
import { wantedKeys } from "./wanted-keys.ts";

/** The old and the new rows of a replacement are compared in memory if they take no more than this share of it. */
const COMPARED_SHARE = 1 / 2;

export interface TableVersion {
  readonly layout: TableLayout;
  /** Oldest first. */
  readonly segments: readonly Segment[];
}

/** What one commit did to a table. One that removes segments replaces their rows. */
export interface TableCommit {
  readonly number: number;
  readonly added: readonly Segment[];
  readonly removed: readonly Segment[];
}

/** Segments of one partition whose rows can be read without the others. */
export interface SnapshotPart extends TableVersion {
  readonly consolidates: boolean;
  /** Set if it is only some row groups of its one segment. */
  readonly slice?: Slice;
}

/** The table's rows, each with no weight; or if it keeps its history, that. A read by key goes through `indexes`. */
export async function* readSnapshot(
  context: SegmentContext,
  version: TableVersion,
  read: RelationRead,
  semantics: Semantics,
  indexes?: KeyIndexes,
): AsyncGenerator<Batch> {
  const keys = indexes && wantedKeys(version.layout, read);
  if (!keys) {
    for (const part of snapshotParts(version, read, semantics)) yield* readPart(context, part, read);
    return;
  }
  for (const partition of partitionsOf(version, read, semantics)) {
    yield* readKeys(context, partition, keys, fieldsOf(read), indexes);
  }
}

/** In the order of their rows. */
export function snapshotParts(version: TableVersion, read: RelationRead, semantics: Semantics): SnapshotPart[] {
  const { layout } = version;
  const consolidates = (segments: readonly Segment[]): boolean =>
    !keepsHistory(layout) && needsConsolidating(layout, segments);
  return partitionsOf(version, read, semantics)
    .flatMap(({ segments }) => (consolidates(segments) ? disjointGroups(layout, segments) : [segments]))
    .map((segments) => ({ layout, segments, consolidates: consolidates(segments) }));
}

/** How many rows a part that has not been cut into row groups gives, if the records of its segments tell. */
export function knownRowsOf({ layout, segments, consolidates, slice }: SnapshotPart): number | undefined {
  if (slice?.deletedRows) return segments[0].rows - slice.deletedRows.length;
  const upserts = layout.changes === "upsert" && (consolidates || keepsHistory(layout));
  if (upserts || segments.some(({ mayHaveOrphans }) => mayHaveOrphans)) return undefined;
  return segments.reduce((sum, { weight }) => sum + weight, 0);
}

export async function* readPart(
  context: SegmentContext,
  part: SnapshotPart,
  read: RelationRead,
): AsyncGenerator<Batch> {
  const { layout, segments, slice } = part;
  const [fields, hints] = [fieldsOf(read), hintsOf(read)];
  const rows = part.consolidates
    ? consolidatePartition(context, part, fields, hints)
    : readAll(context, segments, fields, hints, slice);
  if (keepsHistory(layout)) return yield* rows;
  for await (const batch of rows) yield* plainRows(context.kernel, batch);
}

/** Those that the read's hints do not rule out. */
function partitionsOf({ layout, segments }: TableVersion, read: RelationRead, semantics: Semantics): TableVersion[] {
  const mayMatch = partitionTest(read, semantics);
  return [...Map.groupBy(segments, (segment) => segment.partition.path).values()]
    .filter(([first]) => mayMatch(new Map(first.partition.values)))
    .map((group) => ({ layout, segments: group }));
}

/** Readers compile a list of hints once, so each part of a read gets the same list. */
const knownHints = new WeakMap<RelationRead, readonly Expr[]>();

/** Over the columns of the read. */
export function hintsOf(read: RelationRead): readonly Expr[] {
  return knownHints.getOrInsertComputed(read, ({ hints, columns }) =>
    hints
      .filter((hint) => columnsRead(hint).every((column) => columns.includes(column)))
      .map((hint) => renumberColumns(hint, (column) => columns.indexOf(column))),
  );
}

/** The rows that one partition has of these keys, which are in order. */
export async function* readKeys(
  context: SegmentContext,
  partition: TableVersion,
  keys: readonly Row[],
  fields: readonly Field[],
  indexes: KeyIndexes,
): AsyncGenerator<Batch> {
  if (partition.segments.length === 0) return;
  const found = await indexes.find(context, partition, keys, fields);
  for await (const batch of consolidateFound(context, partition.layout, found, fields)) {
    yield* plainRows(context.kernel, batch);
  }
}

/** The weighted changes of these commits, in order. Of a replacement, only the rows that differ. */
export async function* readChanges(
  context: SegmentContext,
  layout: TableLayout,
  commits: readonly TableCommit[],
  read: RelationRead,
): AsyncGenerator<Batch> {
  const fields = fieldsOf(read);
  for (const { added, removed } of commits) {
    if (removed.length === 0) yield* readAll(context, added, fields);
    else if (layout.changes === "upsert") yield* upsertReplacement(context, layout, removed, added, fields);
    else yield* replacement(context, removed, added, fields);
  }
}

/** What is added to a partition that is not replaced may delete by key, and a history is all wanted, so those go as they lie. */
async function* upsertReplacement(
  context: SegmentContext,
  layout: TableLayout,
  removed: readonly Segment[],
  added: readonly Segment[],
  fields: readonly Field[],
): AsyncGenerator<Batch> {
  const replaced = new Set(keepsHistory(layout) ? [] : removed.map(({ partition }) => partition.path));
  const { whole = [], others = [] } = Object.groupBy(added, ({ partition }) =>
    replaced.has(partition.path) ? "whole" : "others",
  );
  async function* rowsOf(segments: readonly Segment[]): AsyncGenerator<Batch> {
    for await (const batch of consolidatePartition(context, { layout, segments }, fields)) {
      yield* plainRows(context.kernel, batch);
    }
  }
  if (whole.length === 0) yield* negated(rowsOf(removed));
  else yield* difference(context, fields, rowsOf(removed), rowsOf(whole), fitsInMemory([...removed, ...whole]));
  yield* readAll(context, others, fields);
}

/** The old segments may be of an older layout, so only `fields` are read, and no order is relied on. */
function replacement(
  context: SegmentContext,
  removed: readonly Segment[],
  added: readonly Segment[],
  fields: readonly Field[],
): AsyncGenerator<Batch> {
  const both = [...removed, ...added];
  const fits = fitsInMemory(
    [...Map.groupBy(both, ({ id }) => id).values()].filter(({ length }) => length === 1).flat(),
  );
  // A delete has another row time than its insert, so no sum would cancel the two.
  const mustConsolidate = (!fits || fields.includes(ROWTIME_FIELD)) && both.some((segment) => segment.hasDeletes);
  const identity = [...fields.keys()].filter((index) => fields[index] !== ROWTIME_FIELD);
  const side = (segments: readonly Segment[], others: readonly Segment[]): AsyncIterable<Batch> => {
    const shared = new Set(mustConsolidate ? [] : others.map(({ id }) => id));
    const own = segments.filter(({ id }) => !shared.has(id));
    return mustConsolidate ? cancelInSegments(context, own, fields, identity, false) : readAll(context, own, fields);
  };
  return difference(context, fields, side(removed, added), side(added, removed), fits);
}

function fitsInMemory(segments: readonly Segment[]): boolean {
  const mostBytes = Math.max(LIMITS.leastComparedBytes, Math.min(poolBytes(), KERNEL_BYTES) * COMPARED_SHARE);
  return segments.reduce((sum, { rowBytes }) => sum + rowBytes, 0) <= mostBytes;
}

/** The weighted rows of these segments, as they lie. */
export function readSegments(
  context: SegmentContext,
  segments: readonly Segment[],
  read: RelationRead,
): AsyncIterable<Batch> {
  return readAll(context, segments, fieldsOf(read));
}

/** The consolidated changes of neighbouring segments: in key order, if there is a key. Those that fail a hint may be wrong. */
export async function* consolidatePartition(
  context: SegmentContext,
  { layout, segments }: TableVersion,
  fields: readonly Field[],
  hints: readonly Expr[] = [],
): AsyncGenerator<Batch> {
  if (keepsHistory(layout)) return yield* readAll(context, segments, fields, hints);
  const { loaded, identity, order } = foldingOf(layout, fields);
  // A hint must treat a row and the changes to it alike. A delete has all the row's values, but an upsert only its key.
  const onlyOn = (columns: readonly number[]): Expr[] =>
    hints.filter((hint) => columnsRead(hint).every((column) => columns.includes(column)));
  const [keyHints, rowHints] = [onlyOn(order.key), onlyOn(identity)];
  const replaces = layout.changes === "upsert" ? overlapsEarlier(layout, segments) : [];
  const replacing = new Set(segments.filter((_, index) => replaces[index]));
  const read = (segment: Segment): AsyncIterable<Batch> =>
    readSegment(context, segment, loaded, replacing.has(segment) ? keyHints : rowHints);

  const hasOrphans = segments.some((segment) => segment.mayHaveOrphans);
  const consolidated =
    order.key.length > 0
      ? mergeSegments(context, layout, segments, order, read)
      : cancelInSegments(context, segments, loaded, identity, hasOrphans);
  for await (const batch of consolidated) yield pickColumns(batch, [...fields.keys()]);
}

async function* consolidateFound(
  { kernel }: SegmentContext,
  layout: TableLayout,
  found: ReadonlyMap<Segment, FoundRows>,
  fields: readonly Field[],
): AsyncGenerator<Batch> {
  if (!needsConsolidating(layout, [...found.keys()])) {
    for (const rows of found.values()) yield* rows(fields);
    return;
  }
  const { loaded, order } = foldingOf(layout, fields);
  const runs = [...found.values()].map((rows) => rows(loaded));
  for await (const batch of mergeRuns(kernel, runs, order)) yield pickColumns(batch, [...fields.keys()]);
}

/** The columns that must be loaded to consolidate these, which come first among them. */
function foldingOf(layout: TableLayout, fields: readonly Field[]) {
  // Sums survive a projection, but which of two equal rows a delete takes decides the order and the metadata.
  const needsWholeRows = layout.key.length === 0 || (layout.changes !== "upsert" && fields.some(isMetadata));
  const needed = needsWholeRows ? layout.fields : layout.key.map((index) => layout.fields[index]);
  const loaded = [...fields, ...needed.filter(({ name }) => !fields.some((field) => field.name === name))];
  const identity = [...loaded.keys()].filter((index) => !isMetadata(loaded[index]));
  const key = layout.key.map((index) => loaded.findIndex((field) => field.name === layout.fields[index].name));
  return { loaded, identity, order: { key, identity: layout.changes === "upsert" ? null : identity } };
}

function needsConsolidating(layout: TableLayout, segments: readonly Segment[]): boolean {
  return (layout.changes === "upsert" && segments.length > 1) || segments.some((segment) => segment.hasDeletes);
}

/** A stored table's only metadata is its row time. */
export function fieldsOf({ relation, columns }: RelationRead): Field[] {
  return columns.map((index) => (relation.columns[index].metadata ? ROWTIME_FIELD : relation.columns[index]));
}
