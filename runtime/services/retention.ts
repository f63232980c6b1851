/** Keeps a timer for each table whose rows expire. */
import type { Catalog } from "../catalog/catalog.ts";
import { isStored } from "../catalog/objects/definitions.ts";
import { retentionMsOf } from "../options/retention.ts";
import type { Clock } from "../system/clock.ts";
import { LIMITS } from "../system/limits.ts";

/** A row may outlive its retention by this share of it. Looking more often would write a file again more often. */
const SWEEP_SHARE = 0.1;

interface Watch {
  readonly retentionMs: number;
  cancel: () => void;
}

export class Retention {
  /** By table id. */
  readonly #watches = new Map<string, Watch>();

  constructor(
    private readonly catalog: Catalog,
    private readonly clock: Clock,
    /** This reports its own failures, and never rejects. */
    private readonly expire: (tableId: string, cutoffMs: number) => Promise<void>,
  ) {}

  /** The rows of this time or before have expired. Undefined if the table keeps its rows for ever. */
  cutoffMs(tableId: string): number | undefined {
    const watch = this.#watches.get(tableId);
    return watch && this.clock.nowMs() - watch.retentionMs;
  }

  /** Called after definitions have changed. It applies a new retention at once. */
  async review(): Promise<void> {
    const { objects, jobs } = this.catalog;
    const wanted = new Map<string, number>();
    for (const table of objects.all().filter(isStored)) {
      if (retentionMsOf(table, undefined) === undefined || table.layout.key.length > 0) continue;
      const retentionMs = retentionMsOf(table, jobs.refreshing(table.id)[0]?.program.plan);
      if (retentionMs) wanted.set(table.id, retentionMs);
    }
    for (const [id, watch] of this.#watches) if (wanted.get(id) !== watch.retentionMs) this.#forget(id);
    const added = [...wanted].filter(([id]) => !this.#watches.has(id));
    await Promise.all(
      added.map(([id, retentionMs]) => this.#sweep(id, this.#watches.getOrInsert(id, { retentionMs, cancel() {} }))),
    );
  }

  close(): void {
    for (const id of this.#watches.keys()) this.#forget(id);
  }

  #forget(id: string): void {
    this.#watches.get(id)?.cancel();
    this.#watches.delete(id);
  }

  async #sweep(id: string, watch: Watch): Promise<void> {
    const waitMs = Math.min(Math.max(watch.retentionMs * SWEEP_SHARE, LIMITS.shortestSweepMs), LIMITS.longestSweepMs);
    const dueMs = this.clock.nowMs() + waitMs;
    await this.expire(id, this.clock.nowMs() - watch.retentionMs);
    if (this.#watches.get(id) !== watch) return;
    const again = (): void => void this.#sweep(id, watch);
    if (dueMs <= this.clock.nowMs()) again();
    else watch.cancel = this.clock.after(dueMs - this.clock.nowMs(), again);
  }
}
