/** Writes segments again, one task at a time: to merge them, or to leave out expired rows. */

import { messageOf } from "../../core/errors.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { Commit } from "../catalog/database.ts";
import { fullName, isStored } from "../catalog/definitions.ts";
import type { Clock } from "../system/clock.ts";
import { Lock } from "../system/locks.ts";
import type { Log } from "../system/log.ts";
import type { Lanes } from "../workers/lanes.ts";
import type { Compaction } from "./compaction.ts";
import { segmentsToMerge } from "./compaction-policy.ts";
import type { TableLayout } from "./layout.ts";
import { keepsHistory } from "./layout.ts";
import { type Segment, type SegmentDraft, timesOf } from "./segment.ts";
import type { StoredBytes } from "./stored-bytes.ts";

/** What the compactor needs of storage. */
export interface Keeper {
  collect(commit: Commit, ownerId: string): void;
  pin(ownerId: string): Disposable;
  commitFiles<T>(written: readonly StoredBytes[], change: (commit: Commit) => T): Promise<T>;
  discard(written: readonly StoredBytes[]): void;
}

/** How long closing waits for merges. Without it, a table that only short commands write would never be merged. */
const CLOSING_MS = 1000;

export class Compactor {
  /** The partitions that commits have touched since they were last looked at. */
  readonly #candidates = new Set<string>();
  readonly #closing = new AbortController();
  readonly #working = new Lock();

  constructor(
    private readonly catalog: Catalog,
    private readonly clock: Clock,
    private readonly lanes: Lanes,
    private readonly log: Log,
    private readonly keeper: Keeper,
  ) {}

  /** Merges the partition in the background, if that is due. */
  consider(ownerId: string, partition: string): void {
    const key = `${ownerId}/${partition}`;
    if (this.#candidates.has(key)) return;
    this.#candidates.add(key);
    void this.#working.exclusive(async () => void this.#candidates.delete(key));
    void this.#attempt(ownerId, "merge the files", (layout) => this.#merge(ownerId, layout, partition));
  }

  /** Removes the rows of this time or before. It is no change, so no reader of the changelog hears of it. */
  expire(tableId: string, cutoffMs: number): Promise<void> {
    return this.#attempt(tableId, "expire the rows", async (layout) => {
      for (const partition of this.catalog.segments.partitionsOlderThan(tableId, cutoffMs)) {
        await this.#expire(tableId, layout, partition, cutoffMs);
      }
    });
  }

  async close(): Promise<void> {
    const cancel = this.clock.after(CLOSING_MS, () => this.#closing.abort());
    await this.#working.exclusive(async () => this.#closing.abort());
    cancel();
  }

  /** The layout is looked up last, as an evolution or a new name may have changed it while the task waited. */
  #attempt(ownerId: string, action: string, task: (layout: TableLayout) => Promise<void>): Promise<void> {
    return this.#working.exclusive(async () => {
      if (this.#closing.signal.aborted) return;
      const owner = this.catalog.objects.byId(ownerId) ?? this.catalog.jobs.byId(ownerId)?.next;
      if (!owner || !isStored(owner)) return;
      try {
        await task(owner.layout);
      } catch (error) {
        if (!this.#closing.signal.aborted) {
          this.log("warning", `Could not ${action} of ${fullName(owner.name)}: ${messageOf(error)}`);
        }
      }
    });
  }

  async #merge(ownerId: string, layout: TableLayout, partition: string): Promise<void> {
    const all = layout.plainFiles ? [] : this.catalog.segments.liveIn(ownerId, partition);
    const updates = !keepsHistory(layout) && (layout.changes === "upsert" || all.some((segment) => segment.hasDeletes));
    // Until they are folded away, such deletes make the row count too low.
    const hasOrphans = layout.key.length === 0 && all.some((segment) => segment.mayHaveOrphans);
    const count = hasOrphans ? all.length : segmentsToMerge(all, updates);
    if (count === 0) return;
    const segments = all.slice(-count);
    await this.#replace(
      ownerId,
      segments,
      await this.#compact(ownerId, { layout, segments, reachesOldest: count === all.length }),
    );
  }

  async #expire(tableId: string, layout: TableLayout, partition: string, cutoffMs: number): Promise<void> {
    const all = this.catalog.segments.liveIn(tableId, partition);
    // A delete must go with its row, and segments that were written together stay in their order.
    const hasDeletes = all.some((segment) => segment.hasDeletes);
    const last = all.findLast((segment) => hasDeletes || timesOf(segment).oldestMs <= cutoffMs);
    const old = all.filter(({ ordinal }) => last && ordinal <= last.ordinal);
    if (old.length === 0) return;
    const segments = old.filter((segment) => hasDeletes || timesOf(segment).newestMs > cutoffMs);
    const drafts =
      segments.length > 0 ? await this.#compact(tableId, { layout, segments, reachesOldest: true, cutoffMs }) : [];
    const weightOf = (some: readonly SegmentDraft[]): number => some.reduce((sum, { weight }) => sum + weight, 0);
    await this.#replace(tableId, old, drafts, (commit) => {
      if (weightOf(drafts) < weightOf(old)) this.#recordExpiry(commit, tableId);
    });
  }

  /** The jobs that read the table can no longer be built again from it. */
  #recordExpiry(commit: Commit, tableId: string): void {
    const { segments, jobs, objects } = this.catalog;
    segments.markExpiry(commit, tableId);
    const lost = `Rows of ${fullName(objects.byId(tableId)?.name ?? [])} have passed their retention.`;
    for (const { id, mode, program, progress } of jobs.reading(tableId)) {
      const relations = Object.keys(program.sources).filter((one) => program.sources[one].tableId === tableId);
      if (mode === "CONTINUOUS" && jobs.cursors(id).has(tableId)) {
        jobs.setProgress(id, { ...progress, lostInput: Object.fromEntries(relations.map((one) => [one, lost])) });
      }
    }
  }

  async #compact(ownerId: string, task: Compaction): Promise<SegmentDraft[]> {
    using _pin = this.keeper.pin(ownerId);
    using lease = this.lanes.lease();
    const segments = task.segments.map((segment) => this.catalog.segments.loaded(segment));
    return await lease.lane.call("compact", { ...task, segments }, { signal: this.#closing.signal });
  }

  #replace(
    ownerId: string,
    old: readonly Segment[],
    drafts: readonly SegmentDraft[],
    andThen?: (commit: Commit) => void,
  ): Promise<void> {
    const { catalog, keeper } = this;
    return keeper.commitFiles(drafts, (commit) => {
      if (!catalog.segments.merge(commit, ownerId, old, drafts)) return commit.afterwards(() => keeper.discard(drafts));
      andThen?.(commit);
      keeper.collect(commit, ownerId);
    });
  }
}
