/**
 * The rows of a `RowStore` by group, and in order within a group. The store keeps it in step.
 *
 * With no order it is a multimap: a row comes or goes in O(1), and only `first`, `next` and `walk` make sense.
 * With one, every step is O(log n), and rows that tie are ordered by the rest of their key, ascending with NULL first.
 * A group has an id like a slot's, for as long as it has rows.
 */
import { BATCH_ROWS, type Column } from "../batch/batch.ts";
import type { Address, Kernel } from "./kernel.ts";
import { getCounts, getList, type Keys, putList, type Slots } from "./slots.ts";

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

const NO_LIMIT = 2 ** 31 - 1;

export class RowIndex {
  constructor(
    private readonly kernel: Kernel,
    readonly address: Address,
    private readonly groups: Address,
    private readonly orderFields: readonly number[],
  ) {}

  get groupCount(): number {
    return this.kernel.wasm.storeRowCount(this.groups);
  }

  /** The group of each key, or NO_SLOT. NULLs are equal. */
  findGroups({ columns, length }: Keys): Slots {
    const { kernel } = this;
    return kernel.call(() => {
      const groups = kernel.wasm.findRows(this.groups, kernel.putColumns(columns), length);
      return kernel.intsAt(groups, length).slice();
    });
  }

  groupsOf(slots: Slots): Slots {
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
    return this.#follow(slots, (ids) => this.kernel.wasm.neighboursOfSlots(this.address, ids, slots.length, true));
  }

  previous(slots: Slots): Slots {
    return this.#follow(slots, (ids) => this.kernel.wasm.neighboursOfSlots(this.address, ids, slots.length, false));
  }

  /**
   * In each group, the row nearest to its bound among those that stand in `relation` to it, by the index's own
   * order: `>=` is the first row not before the bound. `bounds` holds one or more leading columns of the order.
   */
  seek(groups: Slots, relation: "<" | "<=" | ">=" | ">", bounds: readonly Column[]): Slots {
    const { kernel } = this;
    return this.#follow(groups, (ids) => {
      const fields = putList(kernel, this.orderFields.slice(0, bounds.length));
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

  /**
   * The rows of a batch that fewer than `places` rows of their group are known to precede, in the index or in the
   * batch. `values` holds one or more leading columns of the order.
   */
  contenders(keys: Keys, values: readonly Column[], places: number): Int32Array {
    const { kernel } = this;
    return kernel.call(() => {
      const fields = putList(kernel, this.orderFields.slice(0, values.length));
      const [groups, leading] = [kernel.putColumns(keys.columns), kernel.putColumns(values)];
      const most = Math.min(places, NO_LIMIT);
      return getList(kernel, kernel.wasm.contendingRows(this.address, groups, fields, leading, keys.length, most));
    });
  }

  /** All the rows of each key's group. */
  rowsOf(keys: Keys): Generator<Walked> {
    return this.walk(this.first(this.findGroups(keys)));
  }

  /**
   * The rows from each start to the end of its group, in bounded pieces that are not empty.
   * Between pieces, a row may be removed if no walk has yet to reach it.
   */
  *walk(starts: Slots, { ends, limit = NO_LIMIT, backwards = false }: WalkOptions = {}): Generator<Walked> {
    const cursors = starts.slice();
    const limits = typeof limit === "number" ? starts.map(() => Math.min(limit, NO_LIMIT)) : limit.slice();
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
