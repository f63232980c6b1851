/** The first and last keys of sorted segments, which show those that a reader need not merge. */
import type { Batch } from "../../../core/batch/batch.ts";
import { cellReader } from "../../../core/batch/values.ts";
import { isNested, typeName } from "../../../core/types/sql-type.ts";
import { compareValues, type Row } from "../../../core/types/value.ts";
import type { TableLayout } from "./layout.ts";

/** Longer keys are left out, as the catalog reads a segment's record often. */
const MOST_KEY_BYTES = 128;

export interface KeyRange {
  /** Of the key's names and types. The values mean nothing once those have changed. */
  readonly signature: number;
  readonly first: Row;
  readonly last: Row;
}

interface Ranged {
  readonly keyRange?: KeyRange;
}

/** The rows are in the order of the table's key. */
export function keyRangeOf(layout: TableLayout, batches: readonly Batch[]): KeyRange | undefined {
  const [head, tail] = [batches.find(({ length }) => length > 0), batches.findLast(({ length }) => length > 0)];
  if (!head || !tail || layout.key.length === 0) return undefined;
  const keyAt = ({ columns }: Batch, row: number): Row | undefined => {
    const key = layout.key.map((index) => columns[index]);
    const bytes = key.reduce((sum, { offsets }) => sum + (offsets ? offsets[row + 1] - offsets[row] : 0), 0);
    if (bytes > MOST_KEY_BYTES || key.some(({ type }) => isNested(type))) return undefined;
    const values = key.map((column) => cellReader(column)(row));
    // Text that is not UTF-8 does not sort as what it is read as.
    return values.some((value) => typeof value === "string" && value.includes("\uFFFD")) ? undefined : values;
  };
  const [first, last] = [keyAt(head, 0), keyAt(tail, tail.length - 1)];
  return first && last && { signature: signatureOf(layout), first, last };
}

/** The segments in groups that have no key in common, in the order of their keys. Within a group they keep their order. */
export function disjointGroups<T extends Ranged>(layout: TableLayout, segments: readonly T[]): (readonly T[])[] {
  const ranges = rangesOf(layout, segments);
  if (!ranges) return [segments];
  const groups: { last: Row; readonly members: number[] }[] = [];
  for (const index of [...ranges.keys()].sort((a, b) => compareValues(ranges[a].first, ranges[b].first))) {
    const { first, last } = ranges[index];
    const group = groups.at(-1);
    if (!group || compareValues(group.last, first) < 0) {
      groups.push({ last, members: [index] });
      continue;
    }
    group.members.push(index);
    if (compareValues(group.last, last) < 0) group.last = last;
  }
  return groups.map(({ members }) => members.sort((a, b) => a - b).map((index) => segments[index]));
}

/** The segments in their order, with those together that each begin where the one before has ended, as the files of a merge do. */
export function ascendingRuns<T extends Ranged>(layout: TableLayout, segments: readonly T[]): T[][] {
  const runs: T[][] = [];
  for (const [index, segment] of segments.entries()) {
    const pair = index > 0 && rangesOf(layout, [segments[index - 1], segment]);
    if (pair && compareValues(pair[0].last, pair[1].first) < 0) runs[runs.length - 1].push(segment);
    else runs.push([segment]);
  }
  return runs;
}

/** For each segment, whether one before it may have a key that it has too. */
export function overlapsEarlier(layout: TableLayout, segments: readonly Ranged[]): boolean[] {
  const ranges = rangesOf(layout, segments);
  const meet = (a: KeyRange, b: KeyRange): boolean =>
    compareValues(a.first, b.last) <= 0 && compareValues(b.first, a.last) <= 0;
  return segments.map((_, index) =>
    ranges ? ranges.some((other, at) => at < index && meet(other, ranges[index])) : index > 0,
  );
}

/** Undefined unless all are known. */
function rangesOf(layout: TableLayout, segments: readonly Ranged[]): KeyRange[] | undefined {
  const signature = signatureOf(layout);
  const ranges = segments.flatMap(({ keyRange }) => (keyRange?.signature === signature ? [keyRange] : []));
  return ranges.length === segments.length ? ranges : undefined;
}

function signatureOf({ key, fields }: TableLayout): number {
  return Bun.hash.crc32(JSON.stringify(key.map((index) => [fields[index].name, typeName(fields[index].type)])));
}
