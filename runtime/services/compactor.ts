/** Rewrites segments to merge them or to drop expired rows. It runs one task at a time, and one long merge beside it. */

import { messageOf } from "../../core/errors.ts";
import type { Catalog } from "../catalog/catalog.ts";
import { nextVersionOf } from "../catalog/jobs/job.ts";
import { type CatalogObject, fullName, isStored } from "../catalog/objects/definitions.ts";
import type { Commit } from "../catalog/sqlite/database.ts";
import type { StoredBytes } from "../storage/directory/stored-bytes.ts";
import type { Compaction } from "../storage/tables/compaction.ts";
import { isMostlyCancelled, segmentsToMerge } from "../storage/tables/compaction-policy.ts";
import { keepsHistory, type TableLayout } from "../storage/tables/layout.ts";
import { type Segment, type SegmentDraft, timesOf } from "../storage/tables/segment.ts";
import type { Clock } from "../system/clock.ts";
import { Lock } from "../system/locks.ts";
import type { Log } from "../system/log.ts";
import type { KeptBackup } from "./kept-backup.ts";
import type { Workers } from "./workers.ts";

/** What the compactor needs of storage. */
export interface CompactionHost {
  readonly backup?: KeptBackup;
  collect(commit: Commit, ownerId: string): void;
  pin(ownerId: string): Disposable;
  commitFiles<T>(written: readonly StoredBytes[], change: (commit: Commit) => T): Promise<T>;
  discard(written: readonly StoredBytes[]): void;
}

/** How long closing waits for merges. Without it, a table that only short commands write would never be merged. */
const CLOSING_MS = 1000;

/** A merge of more bytes of rows runs apart, or commits would pile up segments that every read has to visit. */
const LONG_MERGE_BYTES = 2 << 20;

export class Compactor {
  /** The partitions that commits have touched since they were last looked at. */
  readonly #candidates = new Set<string>();
  readonly #closing = new AbortController();
  readonly #working = new Lock();
  #longMerge: { readonly ids: ReadonlySet<number>; readonly ended: Promise<void> } | undefined;
  /** The partitions to look at again when the long merge has ended. */
  readonly #postponed = new Map<string, () => void>();

  constructor(
    private readonly catalog: Catalog,
    private readonly clock: Clock,
    private readonly workers: Workers,
    private readonly log: Log,
    private readonly host: CompactionHost,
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
      // It would replace the segments, and so undo the expiry or be undone by it.
      await this.#longMerge?.ended;
      for (const partition of this.catalog.segments.partitionsOlderThan(tableId, cutoffMs)) {
        await this.#expire(tableId, layout, partition, cutoffMs);
      }
    });
  }

  async close(): Promise<void> {
    const cancel = this.clock.after(CLOSING_MS, () => this.#closing.abort());
    await this.#working.exclusive(async () => {
      await this.#longMerge?.ended;
      this.#closing.abort();
    });
    cancel();
  }

  /** The layout is looked up last, as an evolution or a new name may have changed it while the task waited. */
  #attempt(ownerId: string, action: string, task: (layout: TableLayout) => Promise<void>): Promise<void> {
    return this.#working.exclusive(async () => {
      if (this.#closing.signal.aborted) return;
      const owner = this.#tableOf(ownerId);
      if (!owner || !isStored(owner)) return;
      await task(owner.layout).catch((error) => this.#report(ownerId, action, error));
    });
  }

  #report(ownerId: string, action: string, error: unknown): void {
    const name = this.#closing.signal.aborted ? undefined : this.#tableOf(ownerId)?.name;
    if (name) this.log("warning", `Could not ${action} of ${fullName(name)}: ${messageOf(error)}`);
  }

  #tableOf(ownerId: string): CatalogObject | undefined {
    return this.catalog.objects.byId(ownerId) ?? nextVersionOf(this.catalog.jobs.byId(ownerId));
  }

  async #merge(ownerId: string, layout: TableLayout, partition: string): Promise<void> {
    const all = layout.plainFiles ? [] : this.catalog.segments.liveIn(ownerId, partition);
    const updates = !keepsHistory(layout) && (layout.changes === "upsert" || all.some((segment) => segment.hasDeletes));
    // Until they are consolidated away, such deletes make the row count too low.
    const hasOrphans = layout.key.length === 0 && all.some((segment) => segment.mayHaveOrphans);
    const dueAmong = (newest: readonly Segment[]): Segment[] =>
      newest.slice(newest.length - segmentsToMerge(newest, updates));
    const merge = async (segments: readonly Segment[]): Promise<void> => {
      const task = { layout, segments, reachesOldest: segments.length === all.length };
      if (segments.length === 0) return;
      const drafts = await this.#compact(ownerId, task);
      using _shipped = isLong(segments) ? await this.host.backup?.shipAhead(drafts, this.#closing.signal) : undefined;
      await this.#replace(ownerId, segments, drafts);
    };
    const due = hasOrphans || (updates && isMostlyCancelled(all)) ? all : dueAmong(all);
    const running = this.#longMerge;
    if (!isLong(due) && !due.some(({ id }) => running?.ids.has(id))) return merge(due);
    if (!running) {
      const ended = merge(due)
        .catch((error) => this.#report(ownerId, "merge the files", error))
        .finally(() => this.#endLongMerge());
      this.#longMerge = { ids: new Set(due.map(({ id }) => id)), ended };
      return;
    }
    this.#postponed.set(`${ownerId}/${partition}`, () => this.consider(ownerId, partition));
    let newest = hasOrphans ? [] : all.slice(all.findLastIndex(({ id }) => running.ids.has(id)) + 1);
    while (isLong(newest)) newest = newest.filter(({ ordinal }) => ordinal > newest[0].ordinal);
    await merge(dueAmong(newest));
  }

  #endLongMerge(): void {
    this.#longMerge = undefined;
    const postponed = [...this.#postponed.values()];
    this.#postponed.clear();
    for (const consider of postponed) consider();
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
    using _pin = this.host.pin(ownerId);
    // A long merge would hold up the jobs of its worker for as long as it takes to encode a file.
    using lease = isLong(task.segments) ? undefined : this.workers.lease();
    const segments = task.segments.map((segment) => this.catalog.segments.loaded(segment));
    return await (lease?.worker ?? this.workers.merging).call(
      "compact",
      { ...task, segments },
      { signal: this.#closing.signal },
    );
  }

  #replace(
    ownerId: string,
    old: readonly Segment[],
    drafts: readonly SegmentDraft[],
    andThen?: (commit: Commit) => void,
  ): Promise<void> {
    const { catalog, host } = this;
    return host.commitFiles(drafts, (commit) => {
      if (!catalog.segments.merge(commit, ownerId, old, drafts)) return commit.afterwards(() => host.discard(drafts));
      andThen?.(commit);
      host.collect(commit, ownerId);
    });
  }
}

function isLong(segments: readonly Segment[]): boolean {
  return segments.reduce((sum, { rowBytes }) => sum + rowBytes, 0) > LONG_MERGE_BYTES;
}
