/**
 * Finds keys in a table's sorted segments by binary search, over the row groups of each and then within one. Segments
 * never change, so the columns that a read has decoded are kept for the next, the keys before the others. A read by key
 * decodes at most the row groups that hold its rows.
 */

import { type Batch, byteSize, type Column } from "../../../core/batch/batch.ts";
import { concatBatches, sliceBatch } from "../../../core/batch/reshape.ts";
import { batchOf, cellReader } from "../../../core/batch/values.ts";
import { openParquet, type ParquetFile } from "../../../core/formats/parquet/reader.ts";
import { MemoryAccount } from "../../../core/memory.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { compareValues, type Row } from "../../../core/types/value.ts";
import { LIMITS } from "../../system/limits.ts";
import { Lock } from "../../system/locks.ts";
import type { Machine } from "../../system/machine.ts";
import { checkedRanges } from "../directory/stored-bytes.ts";
import { readSegment, type Segment, type SegmentContext } from "./segment.ts";
import type { TableVersion } from "./table-reader.ts";

/** The rows that one segment has of the wanted keys, in key order. */
export type FoundRows = (fields: readonly Field[]) => AsyncIterable<Batch>;

/** What has been decoded of a row group. */
interface Group extends Omit<Batch, "columns"> {
  /** By name. */
  readonly columns: Map<string, Column>;
  /** The row's key with this one. */
  compare(row: number, key: Row): number;
}

/** The first row group of a segment that reaches some key, or else its last. */
export interface ReachedGroup {
  readonly segmentId: number;
  readonly number: number;
  readonly isLast: boolean;
  readonly batch: Batch;
}

type RowRange = readonly [start: number, end: number];

/** Roughly what a parsed footer holds for each column of each row group. */
const CHUNK_METADATA_BYTES = 600;
/** What a partition counts for at least, so that there are never too many to add up. */
const PARTITION_BYTES = 256 << 10;

/** The last of the memory is for keys, which every read needs of every new segment. */
const KEYS_SHARE = 1 / 4;

export class KeyIndexes {
  /** By partition of a table, the least recently read first, and then by segment id. */
  readonly #partitions = new Map<string, Map<number, SegmentIndex>>();
  /** Searches that ran side by side would each decode what the other is about to keep. */
  readonly #searching = new Lock();
  readonly #account = new MemoryAccount("elastic");

  constructor(private readonly machine: Machine) {}

  /** For the segments of one partition that have any of these keys, which are in order. */
  find(
    context: SegmentContext,
    version: TableVersion,
    keys: readonly Row[],
    fields: readonly Field[],
  ): Promise<Map<Segment, FoundRows>> {
    return this.#searching.exclusive(async () => {
      const indexes = await this.#indexesOf(version);
      const mostBytes = Math.min(LIMITS.keyIndexBytes, this.#account.allowedBytes);
      const freeShare = 1 - this.#makeRoom(mostBytes) / mostBytes;
      const found = new Map<Segment, FoundRows>();
      for (const segment of version.segments) {
        const index = indexes.get(segment.id) as SegmentIndex;
        const rows = await index.find({ context, segment, fields, freeShare }, keys);
        if (rows) found.set(segment, rows);
      }
      return found;
    });
  }

  /** For a caller that keeps the groups itself. */
  groupsReaching(
    context: SegmentContext,
    version: TableVersion,
    segmentIds: readonly number[],
    key: Row,
    fields: readonly Field[],
  ): Promise<ReachedGroup[]> {
    return this.#searching.exclusive(async () => {
      const indexes = await this.#indexesOf(version);
      const segments = version.segments.filter(({ id }) => segmentIds.includes(id));
      return Array.fromAsync(segments, (segment) =>
        (indexes.get(segment.id) as SegmentIndex).groupReaching({ context, segment, fields, freeShare: 0 }, key),
      );
    });
  }

  /** Gives its memory back. */
  clear(): void {
    this.#partitions.clear();
    this.#account.hold(0);
  }

  /** It forgets the partition's segments that have been merged away. */
  async #indexesOf({ layout, segments }: TableVersion): Promise<Map<number, SegmentIndex>> {
    const keyFields = layout.key.map((index) => layout.fields[index]);
    const name = JSON.stringify([layout.directory, segments[0].partition.path, layout.key, layout.fields]);
    const known = this.#partitions.get(name);
    const indexes = new Map<number, SegmentIndex>();
    for (const segment of segments) {
      indexes.set(segment.id, known?.get(segment.id) ?? (await this.#open(segment, keyFields, layout.fields.length)));
    }
    this.#partitions.delete(name);
    this.#partitions.set(name, indexes);
    return indexes;
  }

  async #open(segment: Segment, keyFields: readonly Field[], columns: number): Promise<SegmentIndex> {
    if (segment.file === null) return new SegmentIndex(keyFields, undefined, Math.sign(segment.rows), 0);
    const file = await openParquet(checkedRanges(this.machine, segment));
    return new SegmentIndex(keyFields, file, file.rowGroups, file.rowGroups * columns * CHUNK_METADATA_BYTES);
  }

  /** Returns how much is kept. A partition that is too large by itself keeps what it has, and decodes the rest anew. */
  #makeRoom(mostBytes: number): number {
    const sizeOf = (indexes: Map<number, SegmentIndex>): number =>
      indexes.values().reduce((sum, { bytes }) => sum + bytes, PARTITION_BYTES);
    let total = this.#partitions.values().reduce((sum, indexes) => sum + sizeOf(indexes), 0);
    for (const [name, indexes] of this.#partitions) {
      if (total < mostBytes || this.#partitions.size === 1) break;
      total -= sizeOf(indexes);
      this.#partitions.delete(name);
    }
    this.#account.hold(total);
    return total;
  }
}

/** Compares a row's key with another. */
export function keyComparer(keyColumns: readonly Column[]): Group["compare"] {
  const readers = keyColumns.map(cellReader);
  return (row, key) => {
    let order = 0;
    for (let at = 0; order === 0 && at < readers.length; at++) order = compareValues(readers[at](row), key[at]);
    return order;
  };
}

/** If no row of the group has the key, the range is empty and lies where one would. */
export function rowsWithKey(length: number, compare: Group["compare"], key: Row): RowRange {
  let start = 0;
  for (let high = length; start < high; ) {
    const middle = (start + high) >>> 1;
    if (compare(middle, key) < 0) start = middle + 1;
    else high = middle;
  }
  let end = start;
  while (end < length && compare(end, key) === 0) end++;
  return [start, end];
}

interface Search {
  readonly context: SegmentContext;
  readonly segment: Segment;
  /** The columns that will be read from the rows that are found. */
  readonly fields: readonly Field[];
  /** The share that is still free of the memory that the indexes may take. */
  readonly freeShare: number;
}

/** A blob is one row group. */
class SegmentIndex {
  /** Both are indexed by row group, and are filled in as searches pass. */
  readonly #lastKeys: (Row | undefined)[] = [];
  readonly #kept: (Group | undefined)[] = [];

  constructor(
    private readonly keyFields: readonly Field[],
    private readonly file: ParquetFile | undefined,
    private readonly groups: number,
    public bytes: number,
  ) {}

  async find(search: Search, keys: readonly Row[]): Promise<FoundRows | undefined> {
    const rowsByGroup = new Map<number, RowRange[]>();
    for (const key of keys) {
      // The changes to one key may run on into the next row group.
      for (let group = await this.#firstGroupReaching(search, key); group < this.groups; group++) {
        if (!this.#kept[group] && this.#sideOf(group, key) === "above") break;
        const { length, compare } = this.#kept[group] ?? (await this.#load(search, group));
        const [start, end] = rowsWithKey(length, compare, key);
        if (end > start) rowsByGroup.getOrInsert(group, []).push([start, end]);
        if (end < length) break;
      }
    }
    return rowsByGroup.size === 0 ? undefined : (fields) => this.#rows(search, rowsByGroup, fields);
  }

  async groupReaching(search: Search, key: Row): Promise<ReachedGroup> {
    const { segment, fields } = search;
    const number = Math.min(await this.#firstGroupReaching(search, key), this.groups - 1);
    const distinct = [...new Map(fields.map((field) => [field.name, field])).values()];
    const { length, columns, weights } =
      number < 0
        ? batchOf(
            distinct.map(({ type }) => type),
            [],
          )
        : await this.#columns(search, number, distinct);
    const batch = {
      length,
      weights,
      columns: fields.map(({ name }) => columns[distinct.findIndex((field) => field.name === name)]),
    };
    return { segmentId: segment.id, number: Math.max(0, number), isLast: number === this.groups - 1, batch };
  }

  async *#rows(
    search: Search,
    rowsByGroup: ReadonlyMap<number, RowRange[]>,
    fields: readonly Field[],
  ): AsyncGenerator<Batch> {
    for (const [group, ranges] of rowsByGroup) {
      const whole = await this.#columns(search, group, fields);
      yield concatBatches(ranges.map((range) => sliceBatch(whole, ...range)));
    }
  }

  async #columns(search: Search, group: number, fields: readonly Field[]): Promise<Batch> {
    const kept = this.#kept[group];
    if (!kept) return this.#read(search, group, fields);
    const missing = fields.filter(({ name }) => !kept.columns.has(name));
    const decoded = missing.length > 0 ? (await this.#read(search, group, missing)).columns : [];
    const columns = fields.map((field) => kept.columns.get(field.name) ?? decoded[missing.indexOf(field)]);
    if (search.freeShare > KEYS_SHARE) this.#keep(kept, missing, decoded);
    return { length: kept.length, columns, weights: kept.weights };
  }

  async #firstGroupReaching(search: Search, key: Row): Promise<number> {
    let group = 0;
    for (let end = this.groups; group < end; ) {
      const middle = (group + end) >>> 1;
      const side = this.#lastKeys[middle] ? undefined : this.#sideOf(middle, key);
      if (!side && !this.#lastKeys[middle]) await this.#load(search, middle);
      if (side ? side === "below" : compareValues(this.#lastKeys[middle] as Row, key) < 0) group = middle + 1;
      else end = middle;
    }
    return group;
  }

  /** The footer often shows that without the row group being decoded. */
  #sideOf(group: number, [first]: Row): "below" | "above" | undefined {
    return first === null ? undefined : this.file?.sideOf(group, this.keyFields[0], first);
  }

  async #load(search: Search, group: number): Promise<Group> {
    const { keyFields } = this;
    // A small row group costs less to decode than to open, so a search takes the wanted columns with the keys.
    const isSmall = search.segment.rowBytes / this.groups <= LIMITS.sortedGroupBytes;
    const takesOthers = search.freeShare > KEYS_SHARE && isSmall;
    const others = takesOthers ? search.fields.filter(({ name }) => !keyFields.some((key) => key.name === name)) : [];
    const fields = [...keyFields, ...others];
    const { length, columns, weights } = await this.#read(search, group, fields);
    const keyColumns = columns.slice(0, keyFields.length);
    const loaded = { length, weights, columns: new Map(), compare: keyComparer(keyColumns) };
    this.#lastKeys[group] = keyColumns.map((column) => cellReader(column)(length - 1));
    if (search.freeShare > 0) {
      this.#kept[group] = loaded;
      this.bytes += weights?.byteLength ?? 0;
      this.#keep(loaded, fields, columns);
    }
    return loaded;
  }

  #keep(group: Group, fields: readonly Field[], columns: readonly Column[]): void {
    for (const [index, { name }] of fields.entries()) group.columns.set(name, columns[index]);
    this.bytes += byteSize({ length: group.length, columns, weights: null });
  }

  async #read({ context, segment }: Search, rowGroup: number, fields: readonly Field[]): Promise<Batch> {
    const slice = this.file && { file: this.file, index: rowGroup, count: this.groups };
    return concatBatches(await Array.fromAsync(readSegment(context, segment, fields, [], slice)));
  }
}
