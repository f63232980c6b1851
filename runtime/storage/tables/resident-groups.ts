/**
 * Decoded row groups that the serving thread keeps for the prepared reads by key that are asked most. The way to a
 * worker and back takes several times as long as finding a row. A worker still does all the reading and decoding.
 */
import { byteSize, weightAt } from "../../../core/batch/batch.ts";
import { cellReader } from "../../../core/batch/values.ts";
import { MemoryAccount } from "../../../core/memory.ts";
import { compareValues, type Row, type Value } from "../../../core/types/value.ts";
import { LIMITS } from "../../system/limits.ts";
import { keyComparer, type ReachedGroup, rowsWithKey } from "./key-index.ts";
import type { TableVersion } from "./table-reader.ts";

/** A key that has more changes is left to the worker. */
const MOST_CHANGES = 16;

interface Group extends ReachedGroup {
  readonly compare: ReturnType<typeof keyComparer>;
  /** Of the columns after the key's. */
  readonly readers: readonly ((row: number) => Value)[];
  /** The least key for which it is known to be the first group that reaches so far. */
  least: Row;
}

/** Asks a worker for the group of each of these segments that would have the key. */
export type LoadGroups = (segmentIds: readonly number[], key: Row) => Promise<ReachedGroup[]>;

/** Of some columns of one table. */
class TableGroups {
  /** By segment id, in their order. */
  readonly segments = new Map<number, Group[]>();
  isLoading = false;

  get bytes(): number {
    return [...this.segments.values()].flat().reduce((sum, { batch }) => sum + byteSize(batch), 0);
  }
}

export class ResidentGroups {
  readonly #tables = new Map<string, TableGroups>();
  readonly #account = new MemoryAccount("elastic");
  #bytes = 0;
  #wasUsed = false;
  #sweep: ReturnType<typeof setInterval> | undefined;

  /** The rows that have the key, or undefined if only a worker can tell. `name` stands for the table and the columns. */
  find(name: string, { layout, segments }: TableVersion, key: Row): Row[] | undefined {
    const table = this.#tables.get(name);
    const changes: { row: Row; weight: number }[] = [];
    this.#wasUsed = true;
    for (let index = segments.length - 1; index >= 0; index--) {
      const group = groupFor(table?.segments.get(segments[index].id), key);
      if (!group) return undefined;
      const { batch, compare, readers } = group;
      const [start, end] = rowsWithKey(batch.length, compare, key);
      // The changes to one key may run on into the next row group.
      if ((end === batch.length && !group.isLast) || changes.length + end - start > MOST_CHANGES) return undefined;
      for (let at = end - 1; at >= start; at--) {
        const [row, weight] = [readers.map((read) => read(at)), weightAt(batch, at)];
        if (layout.changes === "upsert") return weight > 0 ? [row] : [];
        const same = changes.find((change) => Bun.deepEquals(change.row, row, true));
        if (same) same.weight += weight;
        else changes.push({ row, weight });
      }
    }
    if (changes.some(({ weight }) => weight > MOST_CHANGES)) return undefined;
    return changes.reverse().flatMap(({ row, weight }) => new Array<Row>(Math.max(0, weight)).fill(row));
  }

  /** Gets what `find` lacked, unless that is under way or there is no room. */
  async admit(name: string, { segments }: TableVersion, key: Row, load: LoadGroups): Promise<void> {
    const table = this.#tables.getOrInsertComputed(name, () => new TableGroups());
    if (table.isLoading) return;
    this.#sweep ??= setInterval(() => this.#forgetIfUnused(), LIMITS.residentIdleMs).unref();
    const merged = [...table.segments.keys()].filter((id) => !segments.some((segment) => segment.id === id));
    for (const id of merged) table.segments.delete(id);
    if (merged.length > 0) this.#count();
    const missing = segments.map(({ id }) => id).filter((id) => !groupFor(table.segments.get(id), key));
    if (missing.length === 0 || this.#bytes >= this.#mostBytes) return;
    table.isLoading = true;
    try {
      for (const reached of await load(missing, key))
        add(table.segments.getOrInsert(reached.segmentId, []), reached, key);
    } finally {
      table.isLoading = false;
      this.#count();
    }
  }

  get #mostBytes(): number {
    return Math.min(LIMITS.residentBytes, this.#account.allowedBytes);
  }

  #count(): void {
    this.#bytes = this.#tables.values().reduce((sum, { bytes }) => sum + bytes, 0);
    this.#account.hold(this.#bytes);
  }

  /** When it is full it starts afresh too, so that what is read now takes the place of what was. */
  #forgetIfUnused(): void {
    if (!this.#wasUsed || this.#bytes >= this.#mostBytes) {
      this.#tables.clear();
      this.#count();
      clearInterval(this.#sweep);
      this.#sweep = undefined;
    }
    this.#wasUsed = false;
  }
}

/** The first group of a segment that reaches the key, or its last, if that is among these. */
function groupFor(groups: readonly Group[] = [], key: Row): Group | undefined {
  let low = 0;
  for (let high = groups.length; low < high; ) {
    const middle = (low + high) >>> 1;
    const { compare, batch, isLast } = groups[middle];
    if (!isLast && compare(batch.length - 1, key) < 0) low = middle + 1;
    else high = middle;
  }
  const group = groups.at(low);
  const isFirstToReach =
    group && (group.number === 0 || group.compare(0, key) < 0 || compareValues(group.least, key) <= 0);
  return isFirstToReach ? group : undefined;
}

function add(groups: Group[], reached: ReachedGroup, key: Row): void {
  const known = groups.find(({ number }) => number === reached.number);
  if (known) {
    known.least = key;
    return;
  }
  const { columns } = reached.batch;
  const readers = columns.slice(key.length).map(cellReader);
  groups.push({ ...reached, compare: keyComparer(columns.slice(0, key.length)), readers, least: key });
  groups.sort((a, b) => a.number - b.number);
}
