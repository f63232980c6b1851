/**
 * The rows of a `RowStore` by group, and in order within a group. The store keeps it in step.
 *
 * With no order it is a multimap: a row comes or goes in O(1), and only `first`, `next` and `walk` make sense.
 * With one, every step is O(log n), and rows that tie are ordered by the rest of their key, ascending with NULL first.
 * A group has an id like a slot's, for as long as it has rows.
 *
 * The calls that take keys, and those that go from a row to its group, first load what has been evicted of those groups.
 */
import { BATCH_ROWS, type Column } from "../batch/batch.ts";
import { pick, rowsWhere } from "../batch/selection.ts";
import type { SortKey } from "../types/sort-key.ts";
import { type ColdRows, type Head, ONE_ROUND } from "./cold-rows.ts";
import { gatherColumns } from "./gather.ts";
import type { Address, Kernel } from "./kernel.ts";
import { getCounts, getList, type Keys, NO_SLOT, putList, type Slots } from "./slots.ts";

export interface IndexShape {
  /** Columns of the key. With none, all rows are one group. */
  readonly group: readonly number[];
  /** Any columns: a row moves when one of them is written. */
  readonly order?: readonly SortKey[];
  /** Set for all rows in order of one time, if they are only ever taken from the front. */
  readonly isTimeline?: boolean;
  /** Set if rows that tie may come in any order. Each then goes after the others, along a path that is in the cache. */
  readonly leavesTies?: boolean;
  /** For a timeline whose rows stay when their time has come: the time up to which they have been dealt with. */
  readonly passedMs?: () => number;
  /** Set if the rows that are needed most come last. Groups are then stored backwards, so that those are their heads. */
  readonly isHeadLast?: boolean;
}

/** What an index asks of its store. */
interface Indexed {
  readonly cold?: ColdRows;
  readonly grouping?: RowIndex;
  fieldOf(column: number): number;
  read(slots: Slots, columns: readonly number[]): Column[];
}

export interface WalkOptions {
  /** For each start, the row to stop short of. NO_SLOT is the end of the group. */
  readonly ends?: Slots;
  /** The most rows from each start. */
  readonly limit?: number | Int32Array;
  readonly backwards?: boolean;
}

export interface Walked {
  /** For each row, the position of its start. Ascending. */
  readonly origins: Int32Array;
  readonly slots: Slots;
}

type Relation = "<" | "<=" | ">=" | ">";

const NO_LIMIT = 2 ** 31 - 1;

export class RowIndex {
  constructor(
    private readonly kernel: Kernel,
    readonly address: Address,
    private readonly groups: Address,
    private readonly store: Indexed,
    /** Its order includes the ties. */
    readonly shape: IndexShape & { readonly order: readonly SortKey[] },
  ) {}

  /** Of the groups that have rows in memory. */
  get groupCount(): number {
    return this.kernel.wasm.storeRowCount(this.groups);
  }

  /** The group of each key, or NO_SLOT. NULLs are equal. */
  findGroups(keys: Keys): Slots {
    this.#cold?.loadGroups(keys);
    return this.residentGroups(keys);
  }

  /** As `findGroups`, for a caller that reads no further than the head of each. */
  findHeads(keys: Keys, head: Head): Slots {
    this.#cold?.loadHeads(keys, head);
    return this.residentGroups(keys);
  }

  /** The head that ends with the row which `seek` finds for each key's bound. */
  headTo(relation: Relation, bounds: readonly Column[]): Head {
    return { rows: 1, reach: (groups, at) => this.seek(groups, relation, gatherColumns(this.kernel, bounds, at)) };
  }

  /** As `findGroups`, but groups that are too large come in parts, a round at a time. See `ColdRows`. */
  *groupsInRounds(keys: Keys, head?: Head): Generator<Slots> {
    for (const _round of this.#cold?.groupsInRounds(keys, head) ?? ONE_ROUND) yield this.residentGroups(keys);
  }

  /** As `findGroups`, but it loads nothing. */
  residentGroups({ columns, length }: Keys): Slots {
    const { kernel } = this;
    return kernel.call(() => {
      const groups = kernel.wasm.findRows(this.groups, kernel.putColumns(columns), length);
      return kernel.intsAt(groups, length).slice();
    });
  }

  groupsOf(slots: Slots): Slots {
    this.#loadGroupsOf(slots);
    return this.residentGroupsOf(slots);
  }

  /** As `groupsOf`, but it loads nothing. */
  residentGroupsOf(slots: Slots): Slots {
    return this.#follow(slots, (ids) => this.kernel.wasm.groupsOfSlots(this.address, ids, slots.length));
  }

  /** How many rows each group has, whatever their counts. */
  sizes(groups: Slots): Float64Array {
    const { kernel } = this;
    const { length } = groups;
    return kernel.call(() => getCounts(kernel, kernel.wasm.countsOfSlots(kernel.put(groups), length), length));
  }

  first(groups: Slots): Slots {
    return this.#follow(groups, (ids) => this.kernel.wasm.endsOfGroups(this.address, ids, groups.length, false));
  }

  last(groups: Slots): Slots {
    return this.#follow(groups, (ids) => this.kernel.wasm.endsOfGroups(this.address, ids, groups.length, true));
  }

  next(slots: Slots): Slots {
    this.#loadGroupsOf(slots);
    return this.#follow(slots, (ids) => this.kernel.wasm.neighboursOfSlots(this.address, ids, slots.length, true));
  }

  previous(slots: Slots): Slots {
    this.#loadGroupsOf(slots);
    return this.#follow(slots, (ids) => this.kernel.wasm.neighboursOfSlots(this.address, ids, slots.length, false));
  }

  /**
   * In each group, the row nearest to its bound among those that stand in `relation` to it, by the index's own
   * order: `>=` is the first row not before the bound. `bounds` holds one or more leading columns of the order.
   */
  seek(groups: Slots, relation: Relation, bounds: readonly Column[]): Slots {
    const { kernel } = this;
    return this.#follow(groups, (ids) => {
      const fields = this.#putOrderFields(bounds.length);
      const [forwards, inclusive] = [relation.startsWith(">"), relation.endsWith("=")];
      kernel.wasm.seekInGroups(
        this.address,
        ids,
        groups.length,
        fields,
        kernel.putColumns(bounds),
        forwards,
        inclusive,
      );
    });
  }

  /** For each row, a number whose sign compares it with its bound, which is as `seek` has it. NO_SLOT gives 0. */
  compare(slots: Slots, bounds: readonly Column[]): Int32Array {
    const { kernel } = this;
    return this.#follow(slots, (ids) => {
      const fields = this.#putOrderFields(bounds.length);
      kernel.wasm.compareWithBounds(this.address, ids, slots.length, fields, kernel.putColumns(bounds));
    });
  }

  /**
   * The rows of a batch that fewer than `places` rows of their group are known to precede, in the index or in the
   * batch. `values` holds one or more leading columns of the order.
   */
  contenders(keys: Keys, values: readonly Column[], places: number): Int32Array {
    const { kernel } = this;
    this.#cold?.loadGroups(keys);
    return kernel.call(() => {
      const fields = this.#putOrderFields(values.length);
      const [groups, leading] = [kernel.putColumns(keys.columns), kernel.putColumns(values)];
      const most = Math.min(places, NO_LIMIT);
      return getList(kernel, kernel.wasm.contendingRows(this.address, groups, fields, leading, keys.length, most));
    });
  }

  /** Those of the rows that do not follow a marked one in memory. */
  afterUnmarked(slots: Slots): Slots {
    const { kernel } = this;
    return kernel.call(() => getList(kernel, kernel.wasm.afterUnmarked(this.address, kernel.put(slots), slots.length)));
  }

  /** Of the given rows of each group, the one that comes first. */
  firstOfEachGroup(slots: Slots): Slots {
    const { kernel } = this;
    return kernel.call(() =>
      getList(kernel, kernel.wasm.firstOfEachGroup(this.address, kernel.put(slots), slots.length)),
    );
  }

  /** All the rows of each key's group. */
  rowsOf(keys: Keys): Generator<Walked> {
    return this.walk(this.first(this.findGroups(keys)));
  }

  /** The same in rounds, and so in no order. See `ColdRows`. */
  *streamRowsOf(keys: Keys): Generator<Walked> {
    for (const groups of this.groupsInRounds(keys)) {
      // Often few of the keys have rows.
      const found = rowsWhere(groups.length, (key) => groups[key] !== NO_SLOT);
      if (found.length === 0) continue;
      for (const { origins, slots } of this.walk(this.first(pick(groups, found)))) {
        yield { origins: pick(found, origins), slots };
      }
    }
  }

  /** For a timeline: the times up to which to take the rows in memory, one after the other. See `ColdRows`. */
  dueInRounds(timeMs: number): Iterable<number> {
    return this.store.cold?.dueInRounds(this, timeMs) ?? [timeMs];
  }

  /**
   * The rows from each start to the end of its group, in bounded pieces that are not empty.
   * Between pieces, a row may be removed if no walk has yet to reach it.
   */
  *walk(starts: Slots, { ends, limit = NO_LIMIT, backwards = false }: WalkOptions = {}): Generator<Walked> {
    const cursors = starts.slice();
    const limits =
      typeof limit === "number" ? new Int32Array(starts.length).fill(Math.min(limit, NO_LIMIT)) : limit.slice();
    for (let from = 0; from < starts.length; ) {
      const to = from + BATCH_ROWS;
      const piece = this.#step(
        cursors.subarray(from, to),
        ends?.subarray(from, to),
        limits.subarray(from, to),
        backwards,
      );
      const { origins } = piece;
      if (from > 0) for (let i = 0; i < origins.length; i++) origins[i] += from;
      from = origins.length === BATCH_ROWS ? origins[BATCH_ROWS - 1] : to;
      if (origins.length > 0) yield piece;
    }
  }

  /** Only one index loads. The groups of another must lie within its groups, and be reached through their rows. */
  get #cold(): ColdRows | undefined {
    return this.store.grouping === this ? this.store.cold : undefined;
  }

  #loadGroupsOf(slots: Slots): void {
    const cold = this.#cold;
    if (cold?.count) cold.loadGroups({ length: slots.length, columns: this.store.read(slots, this.shape.group) });
  }

  #putOrderFields(count: number): Address {
    const fields = this.shape.order.slice(0, count).map((key) => this.store.fieldOf(key.column));
    return putList(this.kernel, fields);
  }

  /** Moves `cursors` and `limits` on in place. */
  #step(cursors: Slots, ends: Slots | undefined, limits: Int32Array, backwards: boolean): Walked {
    const { kernel, address } = this;
    const { length } = cursors;
    return kernel.call(() => {
      const [at, until, left] = [cursors, ends ?? null, limits].map((array) => kernel.put(array));
      const [origins, slots] = [kernel.wasm.scratch(BATCH_ROWS * 4), kernel.wasm.scratch(BATCH_ROWS * 4)];
      const found = kernel.wasm.walkSlots(address, at, until, left, length, !backwards, origins, slots, BATCH_ROWS);
      cursors.set(kernel.intsAt(at, length));
      limits.set(kernel.intsAt(left, length));
      return { origins: kernel.intsAt(origins, found).slice(), slots: kernel.intsAt(slots, found).slice() };
    });
  }

  #follow(from: Slots, replace: (ids: Address) => void): Slots {
    const { kernel } = this;
    return kernel.call(() => {
      const ids = kernel.put(from);
      replace(ids);
      return kernel.intsAt(ids, from.length).slice();
    });
  }
}
