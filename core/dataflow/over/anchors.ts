/**
 * Lets a running total or a rank resume in the middle of a partition. An anchor is a partition, a value of the order,
 * and each call's carry over all the rows up to and including that value.
 */

import type { Column } from "../../batch/batch.ts";
import { batchOf, rowsOf } from "../../batch/values.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { Keys, Slots } from "../../kernel/slots.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Row } from "../../types/value.ts";
import { carriesAfter, type Tail } from "./frames.ts";

/** Closer anchors cost more state, and farther ones more rows to read again. */
export const ROWS_BETWEEN_ANCHORS = 16;

export interface Places {
  /** NO_SLOT for a partition that must be read from its start, whose carries are all NULL. */
  readonly slots: Slots;
  readonly order: readonly Column[];
}

export interface Rewound extends Places {
  readonly carries: readonly Row[];
}

export class Anchors {
  readonly store: RowStore;
  /** The input columns that make the key. */
  readonly #keyInputs: readonly number[];
  readonly #orderColumns: readonly number[];
  readonly #carryColumns: readonly number[];
  /** For each planned anchor, the last row that it covers, and its carries. */
  #planned: { readonly slot: number; readonly carries: Row }[] = [];

  constructor(
    private readonly node: Lowered<"over">,
    schema: StateSchema,
    private readonly kernel: Kernel,
  ) {
    const { partition, order, calls } = node;
    this.#keyInputs = [...partition, ...order.map((key) => key.column)];
    this.#orderColumns = order.map((_, at) => partition.length + at);
    this.#carryColumns = calls.map((_, at) => this.#keyInputs.length + at);
    this.store = new RowStore(kernel, {
      ...schema,
      indexes: [
        {
          group: [...partition.keys()],
          order: order.map((key, at) => ({ ...key, column: this.#orderColumns[at] })),
          isHeadLast: true,
        },
      ],
    });
  }

  /** Each partition's last anchor before a value of the order. */
  before(partitions: Keys, order: readonly Column[]): Places {
    const [index] = this.store.indexes;
    const groups = index.findHeads(partitions, {
      rows: 1,
      reach: (some, positions) => index.seek(some, "<", gatherColumns(this.kernel, order, positions)),
    });
    const slots = index.seek(groups, "<", order);
    return { slots, order: this.store.read(slots, this.#orderColumns) };
  }

  /** Removes each partition's anchors from a value of the order on, and returns the last that is left. */
  rewind(partitions: Keys, order: readonly Column[]): Rewound {
    const { store } = this;
    const [index] = store.indexes;
    const last = this.before(partitions, order);
    for (const stale of index.walk(index.seek(index.residentGroups(partitions), ">=", order)))
      store.remove(stale.slots);
    const columns = store.read(last.slots, this.#carryColumns);
    return { ...last, carries: rowsOf({ length: partitions.length, columns, weights: null }) };
  }

  /** Chooses the anchors of a tail that starts at the last one, or at the start of its partition. */
  plan(tail: Tail, before: Row, slotAt: (position: number) => number): void {
    const ends: number[] = [];
    for (const end of tail.peerStarts) if (end >= (ends.at(-1) ?? 0) + ROWS_BETWEEN_ANCHORS) ends.push(end);
    if (ends.length === 0) return;
    const byCall = this.node.calls.map(
      (call, at) => this.node.carries[at] && carriesAfter(call, tail, before[at], ends),
    );
    for (const [at, end] of ends.entries()) {
      this.#planned.push({ slot: slotAt(end - 1), carries: byCall.map((carries) => carries?.[at] ?? null) });
    }
  }

  /** Writes the planned anchors, whose slots are of `rows`. */
  commit(rows: RowStore): void {
    const { store } = this;
    const last = Int32Array.from(this.#planned, (anchor) => anchor.slot);
    const slots = store.findOrInsert({ length: last.length, columns: rows.read(last, this.#keyInputs) });
    const types = this.#carryColumns.map((column) => store.types[column]);
    const carries = batchOf(
      types,
      this.#planned.map((anchor) => anchor.carries),
    );
    store.write(slots, this.#carryColumns, carries.columns);
    this.#planned = [];
  }
}
