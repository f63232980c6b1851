/**
 * Lets a running total or a rank resume in the middle of a partition. An anchor is a partition, a value of the order,
 * and each call's carry over all the rows up to and including that value.
 */

import type { Column } from "../../batch/batch.ts";
import { pick } from "../../batch/selection.ts";
import { columnOf, constantColumn } from "../../batch/values.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { Keys, Slots } from "../../kernel/slots.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { carriesOf } from "./calls.ts";
import type { Setting } from "./fold.ts";
import type { Frames } from "./frames.ts";
import type { StoredRows, Tails } from "./tails.ts";

/** Closer anchors cost more state, and farther ones more rows to read again. */
export const ROWS_BETWEEN_ANCHORS = 16;

export interface Places {
  /** NO_SLOT for a partition that must be read from its start, whose carries are all NULL. */
  readonly slots: Slots;
  readonly order: readonly Column[];
}

export interface Rewound extends Places {
  /** A column for each call. */
  readonly carries: readonly Column[];
}

export class Anchors {
  readonly store: RowStore;
  /** The input columns that make the key. */
  readonly #keyInputs: readonly number[];
  readonly #orderColumns: readonly number[];
  readonly #carryColumns: readonly number[];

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
    return { ...last, carries: store.read(last.slots, this.#carryColumns) };
  }

  /** Gives anchors to tails that start at their last one, or at the start of their partition. */
  add(stored: StoredRows, tails: Tails, settings: readonly Setting[]): void {
    const { store, node } = this;
    const frames = anchoredFrames(tails);
    const { length } = frames.tos;
    if (length === 0) return;
    const lastRows = frames.tos.map((to) => tails.rows[to - 1]);
    const slots = store.findOrInsert({
      length,
      columns: stored.store.read(pick(stored.slots, lastRows), this.#keyInputs),
    });
    const carries = node.calls.map((call, at) => {
      const type = store.types[this.#carryColumns[at]];
      return node.carries[at]
        ? columnOf(type, carriesOf(call, tails, frames, settings[at]))
        : constantColumn(type, null, length);
    });
    store.write(slots, this.#carryColumns, carries);
  }
}

/** For each new anchor, the rows of its tail that it covers. */
function anchoredFrames({ length, starts, peerEnds }: Tails): Frames {
  const lasts: number[] = [];
  for (let position = 0, covered = 0; position < length; position = peerEnds[position]) {
    if (peerEnds[position] < Math.max(covered, starts[position]) + ROWS_BETWEEN_ANCHORS) continue;
    covered = peerEnds[position];
    lasts.push(covered - 1);
  }
  const froms = Int32Array.from(lasts, (last) => starts[last]);
  return { froms, tos: Int32Array.from(lasts, (last) => last + 1), starts: froms };
}
