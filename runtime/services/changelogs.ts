/**
 * Keeps the changelog of each table that has had a subscriber lately, so that one can come back and go on. A retention
 * lease is a pin that the catalog remembers. Its record always changes before its pin, so it never promises what has been let go.
 */

import { messageOf, UserError } from "../../core/errors.ts";
import { isStored, type StoredTable } from "../catalog/objects/definitions.ts";
import type { RetentionLease } from "../catalog/segments/leases.ts";
import { type Encode, sharingText } from "../results/encoding.ts";
import { LIMITS } from "../system/limits.ts";
import { Lock } from "../system/locks.ts";
import { ChangelogCursor, shapeOf } from "./changelog-cursor.ts";
import type { Services } from "./services.ts";
import { SharedChanges } from "./shared-changes.ts";
import { type Shelvable, shelvableOf, shelve } from "./shelf.ts";

export class Changelogs {
  readonly shared = new SharedChanges();
  /** For subscribers, who thus share the text of the pages that they share. */
  readonly encode: Encode;
  /** By table id. */
  readonly #leased = new Map<string, { readonly lease: RetentionLease; readonly pin: Disposable }>();
  readonly #recording = new Lock();
  readonly #closing = new AbortController();
  #isShelving = false;
  #cancelSweep: (() => void) | undefined;

  /** Before storage is recovered, which would remove what is held. */
  constructor(private readonly services: Services) {
    const { catalog, storage, workers } = services;
    this.encode = sharingText(workers.encode);
    for (const lease of catalog.leases.all()) this.#adopt(lease, storage.pin(lease.tableId, lease.pinnedAt));
    catalog.onCommit(() => {
      this.#releaseRedefined();
      this.#shelveSpent();
    });
    this.#releaseRedefined();
  }

  /** The cursor ends with the signal, or when the engine closes. */
  openCursor(tables: readonly StoredTable[], position: number, signal: AbortSignal | undefined): ChangelogCursor {
    const signals = signal ? [this.#closing.signal, signal] : [this.#closing.signal];
    return new ChangelogCursor(this.services, tables, position, signals);
  }

  /** The versions from this one on can be resumed from. */
  oldestVersion(tableId: string): number | undefined {
    return this.#leased.get(tableId)?.lease.oldestVersion;
  }

  /** For a subscriber that has the table pinned at `cursor`. It writes only if the lease is new, or its time is running out. */
  keep(table: StoredTable, cursor: number): Promise<void> {
    const nowMs = this.services.machine.clock.nowMs();
    const untilMs = nowMs + LIMITS.leaseMs + LIMITS.leaseRenewalMs;
    return this.#revise(table.id, (lease) => {
      if (!lease) return { tableId: table.id, shape: shapeOf(table), pinnedAt: cursor, oldestVersion: cursor, untilMs };
      return lease.untilMs > nowMs + LIMITS.leaseMs ? lease : { ...lease, untilMs };
    });
  }

  async close(): Promise<void> {
    this.#closing.abort(new UserError("The engine is shutting down."));
    this.#cancelSweep?.();
    await this.#recording.exclusive(async () => {});
  }

  #adopt(lease: RetentionLease, pin: Disposable): void {
    this.#leased.set(lease.tableId, { lease, pin });
    if (this.#closing.signal.aborted) return;
    this.#cancelSweep ??= this.services.machine.clock.after(LIMITS.leaseCheckMs, () => this.#sweep());
  }

  #revise(tableId: string, revised: (lease: RetentionLease | undefined) => RetentionLease | undefined): Promise<void> {
    const { catalog, storage } = this.services;
    return this.#recording.exclusive(async () => {
      if (this.#closing.signal.aborted) return;
      const old = this.#leased.get(tableId);
      const lease = revised(old?.lease);
      if (lease === old?.lease) return;
      using pins = new DisposableStack();
      if (lease) pins.use(storage.pin(tableId, lease.pinnedAt));
      await catalog.commit(() => (lease ? catalog.leases.put(lease) : catalog.leases.remove(tableId)));
      this.#leased.get(tableId)?.pin[Symbol.dispose]();
      this.#leased.delete(tableId);
      if (lease) this.#adopt(lease, pins.move());
      this.#releaseRedefined();
    });
  }

  /** Its pin need not wait, as a record of another shape is void. So a dropped table's files go at once. */
  #releaseRedefined(): void {
    const { catalog } = this.services;
    for (const [tableId, { lease, pin }] of this.#leased) {
      if (shapeOf(catalog.objects.byId(tableId)) === lease.shape || this.#closing.signal.aborted) continue;
      this.#leased.delete(tableId);
      catalog.commit(() => catalog.leases.remove(tableId)).catch((error) => this.#report(error));
      pin[Symbol.dispose]();
    }
  }

  /** Moves the files that only the lease keeps out of a FULL table's folder. */
  #shelveSpent(): void {
    const { catalog, storage } = this.services;
    const shelvable = (tableId: string): Shelvable[] => {
      const [table, leased] = [catalog.objects.byId(tableId), this.#leased.get(tableId)];
      if (!leased || !table || !isStored(table) || !table.layout.plainFiles) return [];
      const pins = storage.pinsOf(tableId);
      const [oldestRead = catalog.lastDurable] = pins.toSpliced(pins.indexOf(leased.lease.pinnedAt), 1);
      return shelvableOf(catalog, tableId, oldestRead);
    };
    if (
      this.#isShelving ||
      this.#closing.signal.aborted ||
      this.#leased.keys().every((id) => shelvable(id).length === 0)
    )
      return;
    this.#isShelving = true;
    const shelving = catalog.commit((commit) => {
      shelve(commit, this.services, [...this.#leased.keys()].flatMap(shelvable));
      commit.afterwards(() => {
        this.#isShelving = false;
      });
    });
    // The next sweep tries again, rather than every commit.
    shelving.catch((error) => this.#report(error));
  }

  #sweep(): void {
    const { catalog, machine } = this.services;
    this.#isShelving = false;
    this.#shelveSpent();
    const trimmed = (lease: RetentionLease | undefined): RetentionLease | undefined => {
      if (!lease || lease.untilMs <= machine.clock.nowMs()) return undefined;
      const pinnedAt = catalog.leases.affordablePin(lease.tableId, lease.pinnedAt);
      if (pinnedAt === lease.pinnedAt) return lease;
      const oldestVersion = catalog.leases.lastChange(lease.tableId, lease.pinnedAt, pinnedAt) ?? lease.oldestVersion;
      return { ...lease, pinnedAt, oldestVersion };
    };
    for (const tableId of this.#leased.keys()) this.#revise(tableId, trimmed).catch((error) => this.#report(error));
    this.#cancelSweep =
      this.#leased.size > 0 ? machine.clock.after(LIMITS.leaseCheckMs, () => this.#sweep()) : undefined;
  }

  #report(error: unknown): void {
    this.services.log("warning", `Could not let go of changes that were kept for subscribers: ${messageOf(error)}`);
  }
}
