/** What must be read to get from the files of one snapshot to those of another. The same files always give the same list. */
import { compareValues, type Row } from "../../../../core/types/value.ts";
import type { DataFile } from "../contract/files.ts";
import type { ReadableTable, Versioning } from "../contract/table.ts";
import { type KeyedFile, lastSequenceOf, laterWins, meets, rowsIn, sectionsOf } from "../files/versions.ts";
import { shadowedAmong } from "./shadows.ts";

export type Reading = FileReading | MergeReading;

/** The rows that one state of a file has and the other lacks. */
export interface FileReading {
  readonly kind: "file";
  readonly file: DataFile;
  /** The same file with other deletes, or undefined if the other snapshot lacks it. */
  readonly other?: DataFile;
  /** Newer files, whose keys are left out. */
  readonly shadows?: readonly DataFile[];
  readonly weight: 1 | -1;
}

/** The rows of `after` less those of `before`, each merged by key. */
export interface MergeReading {
  readonly kind: "merge";
  readonly before: readonly KeyedFile[];
  readonly after: readonly KeyedFile[];
  /** Set if `after` holds only new versions, which replace or delete whatever came before. */
  readonly isUpserts?: boolean;
  /** No key outside it has changed. */
  readonly range?: readonly [first: Row, last: Row];
  /** Set if only the deletes are wanted, or only the inserts. */
  readonly weight?: 1 | -1;
}

/** With `takesUpserts`, a change to a keyed table need not say what the row held before. */
export function difference(
  { versioning, schema }: ReadableTable,
  before: readonly DataFile[],
  after: readonly DataFile[],
  takesUpserts: boolean,
): Reading[] {
  if (!versioning) return [...gained(after, before, -1), ...gained(before, after, 1)];
  const bucketsOf = (files: readonly DataFile[]) => Map.groupBy(files as KeyedFile[], ({ partition }) => partition.id);
  const [earlier, later] = [bucketsOf(before), bucketsOf(after)];
  const readings = [...new Set([...earlier.keys(), ...later.keys()])].flatMap((bucket) =>
    bucketDifference(versioning, earlier.get(bucket) ?? [], later.get(bucket) ?? [], takesUpserts),
  );
  // A key may have moved to another partition, or to another bucket of a table that was written anew. It must leave first.
  const kept = new Set(after.map(({ path }) => path));
  const crosses = schema.partitionBy.some((name) => !schema.key.includes(name));
  if (readings.length < 2 || !(crosses || before.some(({ path }) => !kept.has(path)))) return readings;
  const mayMove = (reading: Reading): reading is MergeReading =>
    reading.kind === "merge" && (reading.before.length > 0 || reading.isUpserts === true);
  return [
    ...readings.filter(mayMove).map((reading): Reading => ({ ...reading, weight: -1 })),
    ...readings.map((reading): Reading => (mayMove(reading) ? { ...reading, weight: 1 } : reading)),
  ];
}

function gained(from: readonly DataFile[], to: readonly DataFile[], weight: 1 | -1): FileReading[] {
  const others = new Map(from.map((file) => [file.path, file]));
  return to.flatMap((file): FileReading | [] => {
    const other = others.get(file.path);
    // A file that has no deletes on the other side has all its rows there.
    return other && (!other.deletes || other.deletes.id === file.deletes?.id)
      ? []
      : { kind: "file", file, other, weight };
  });
}

function bucketDifference(
  versioning: Versioning,
  before: readonly KeyedFile[],
  after: readonly KeyedFile[],
  takesUpserts: boolean,
): Reading[] {
  const stateOf = ({ path, deletes }: DataFile): string => `${path}\0${deletes?.id}`;
  const [earlier, later] = [new Set(before.map(stateOf)), new Set(after.map(stateOf))];
  const removed = before.filter((file) => !later.has(stateOf(file)));
  const added = after.filter((file) => !earlier.has(stateOf(file)));
  if (removed.length + added.length === 0) return [];
  if (before.length === 0) return wholeBucket(versioning, after);
  // Two writers of one bucket number their rows alike, and then a later commit may hold the earlier version.
  const newest = lastSequenceOf(before);
  const isNewer = removed.length === 0 && added.every(({ keys }) => keys.leastSequence > newest);
  if (takesUpserts && laterWins(versioning) && isNewer) {
    return sectionsOf(added).map((files) => ({ kind: "merge", before: [], after: files, isUpserts: true }));
  }
  return sectionsOf([...removed, ...added]).map((files): MergeReading => {
    const last = files.map(({ keys }) => keys.last).reduce((a, b) => (compareValues(a, b) > 0 ? a : b));
    const { first } = files[0].keys;
    const within = (some: readonly KeyedFile[]): KeyedFile[] => some.filter((file) => meets(file, first, last));
    return { kind: "merge", before: within(before), after: within(after), range: [first, last] };
  });
}

function wholeBucket(versioning: Versioning, bucket: readonly KeyedFile[]): Reading[] {
  return sectionsOf(bucket).flatMap((files): Reading[] => {
    if (files.every(({ keys }) => !keys.marksDeletes && (keys.isSettled || files.length === 1)))
      return gained([], files, 1);
    const shadowed = shadowedAmong(versioning, files);
    const newer = files.filter((file) => !shadowed.has(file));
    // If most rows are newer, each would be looked for again at every level.
    if (2 * rowsIn(newer) >= rowsIn(files)) return [{ kind: "merge", before: [], after: files }];
    const oldest = Array.from(shadowed, ([file, shadows]): Reading => ({ kind: "file", file, weight: 1, shadows }));
    return [...oldest, ...wholeBucket(versioning, newer)];
  });
}
