/** The rows that SESSION has emitted, with their bounds, kept so that a late row can open their session again. */

import { type Batch, pickColumns } from "../../batch/batch.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { Slots } from "../../kernel/slots.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { ascending } from "../../types/sort-key.ts";
import { scanUpTo } from "../operator/expiry.ts";
import { weighted } from "../operator/weights.ts";

export class ClosedSessions {
  readonly store: RowStore;

  constructor(
    private readonly kernel: Kernel,
    private readonly node: Lowered<"session">,
    schema: StateSchema,
  ) {
    const { partition, time, fields } = node;
    const windowTime = fields.length - 1;
    const indexes = [{ group: partition, order: ascending([time]) }, { group: [...partition, windowTime] }];
    this.store = new RowStore(kernel, { ...schema, indexes });
  }

  /** Removes the sessions that no row after this time can join. */
  forget(timeMs: number): void {
    const windowTime = this.node.fields.length - 1;
    for (const slots of scanUpTo(this.store, windowTime, timeMs - 1)) this.store.remove(slots);
  }

  /** Removes and returns the rows of every session that is within the gap of a change. A change is near at most two. */
  *takeNear(changes: Batch): Iterable<Batch> {
    if (changes.length === 0) return;
    const { store } = this;
    const { partition, time, gapMs, fields } = this.node;
    const [inPartition, bySession] = store.indexes;
    const timesMs = millisecondsOf(changes.columns[time]);
    const groups = inPartition.findGroups(pickColumns(changes, partition));
    const nearest = (relation: "<=" | ">="): Slots => {
      const slots = inPartition.seek(groups, relation, [timestampColumn(fields[time].type, timesMs)]);
      const nearMs = millisecondsOf(store.read(slots, [time])[0]);
      return slots.filter((_, row) => Math.abs(nearMs[row] - timesMs[row]) <= gapMs);
    };
    const sessions = new Set([...bySession.groupsOf(nearest("<=")), ...bySession.groupsOf(nearest(">="))]);
    for (const { slots } of bySession.walk(bySession.first(Int32Array.from(sessions)))) {
      yield* weighted(this.kernel, store.read(slots), store.counts(slots));
      store.remove(slots);
    }
  }
}
