/**
 * Keeps the changelog of each table that has had a subscriber lately, so that one can come back and go on. A hold is a pin
 * that the catalog remembers. Its record always changes before its pin, so it never promises what has been let go.
 */
import { dirname } from "node:path";
import { messageOf, UserError } from "../../core/errors.ts";
import { type CatalogObject, isStored, type StoredTable } from "../catalog/definitions.ts";
import type { Hold } from "../catalog/holds.ts";
import { toJson } from "../catalog/plain-json.ts";
import type { Services } from "../services/services.ts";
import { shelfOf } from "../storage/layout.ts";
import { FileSet } from "../storage/stored-bytes.ts";
import { LIMITS } from "../system/limits.ts";
import { Lock } from "../system/locks.ts";

/** All that a reader of a table's changes relies on. Empty if there is no such stored table. */
export function shapeOf(table: CatalogObject | undefined): string {
  if (!table || !isStored(table)) return "";
  const { fields, key, changes, retiredColumns } = table.layout;
  return toJson([fields, key, changes, retiredColumns, table.schema.primaryKey?.columns]);
}

export class ChangelogKeeper {
  /** By table id. */
  readonly #held = new Map<string, { readonly hold: Hold; readonly pin: Disposable }>();
  readonly #recording = new Lock();
  readonly #closing = new AbortController();
  #isShelving = false;
  #cancelSweep: (() => void) | undefined;

  /** Before storage is recovered, which would remove what is held. */
  constructor(private readonly services: Services) {
    const { catalog, storage } = services;
    for (const hold of catalog.holds.all()) this.#adopt(hold, storage.pin(hold.tableId, hold.pinnedAt));
    catalog.onCommit(() => {
      this.#releaseRedefined();
      this.#shelveSpent();
    });
    this.#releaseRedefined();
  }

  /** Ends every follower when the engine closes. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** The versions from this one on can be resumed from. */
  oldestVersion(tableId: string): number | undefined {
    return this.#held.get(tableId)?.hold.oldestVersion;
  }

  /** For a subscriber that has the table pinned at `cursor`. It writes only if the hold is new, or its time is running out. */
  keep(table: StoredTable, cursor: number): Promise<void> {
    const nowMs = this.services.machine.clock.nowMs();
    const untilMs = nowMs + LIMITS.holdMs + LIMITS.holdRenewalMs;
    return this.#revise(table.id, (hold) => {
      if (!hold) return { tableId: table.id, shape: shapeOf(table), pinnedAt: cursor, oldestVersion: cursor, untilMs };
      return hold.untilMs > nowMs + LIMITS.holdMs ? hold : { ...hold, untilMs };
    });
  }

  async close(): Promise<void> {
    this.#closing.abort(new UserError("The engine is shutting down."));
    this.#cancelSweep?.();
    await this.#recording.exclusive(async () => {});
  }

  #adopt(hold: Hold, pin: Disposable): void {
    this.#held.set(hold.tableId, { hold, pin });
    if (this.closing.aborted) return;
    this.#cancelSweep ??= this.services.machine.clock.after(LIMITS.holdCheckMs, () => this.#sweep());
  }

  #revise(tableId: string, revised: (hold: Hold | undefined) => Hold | undefined): Promise<void> {
    const { catalog, storage } = this.services;
    return this.#recording.exclusive(async () => {
      if (this.closing.aborted) return;
      const old = this.#held.get(tableId);
      const hold = revised(old?.hold);
      if (hold === old?.hold) return;
      using pins = new DisposableStack();
      if (hold) pins.use(storage.pin(tableId, hold.pinnedAt));
      await catalog.commit(() => (hold ? catalog.holds.put(hold) : catalog.holds.remove(tableId)));
      this.#held.get(tableId)?.pin[Symbol.dispose]();
      this.#held.delete(tableId);
      if (hold) this.#adopt(hold, pins.move());
      this.#releaseRedefined();
    });
  }

  /** Its pin need not wait, as a record of another shape is void. So a dropped table's files go at once. */
  #releaseRedefined(): void {
    const { catalog } = this.services;
    for (const [tableId, { hold, pin }] of this.#held) {
      if (shapeOf(catalog.objects.byId(tableId)) === hold.shape || this.closing.aborted) continue;
      this.#held.delete(tableId);
      catalog.commit(() => catalog.holds.remove(tableId)).catch((error) => this.#report(error));
      pin[Symbol.dispose]();
    }
  }

  /** A FULL table's folder holds its current rows alone, so the files that only the hold keeps are moved out of it. */
  #shelveSpent(): void {
    const { catalog, machine, storage } = this.services;
    const shelvable = (tableId: string): { id: number; file: string; shelf: string }[] => {
      const [table, held] = [catalog.objects.byId(tableId), this.#held.get(tableId)];
      if (!held || !table || !isStored(table) || !table.layout.plainFiles) return [];
      const pins = storage.pinsOf(tableId);
      const [oldestRead = catalog.lastCommit] = pins.toSpliced(pins.indexOf(held.hold.pinnedAt), 1);
      const shelf = shelfOf(table.layout);
      const spent = catalog.holds.spentFiles(tableId, oldestRead);
      return spent.flatMap((segment) => (dirname(segment.file) === shelf ? [] : { ...segment, shelf }));
    };
    if (this.#isShelving || this.closing.aborted || this.#held.keys().every((id) => shelvable(id).length === 0)) return;
    this.#isShelving = true;
    const shelving = catalog.commit((commit) => {
      const segments = [...this.#held.keys()].flatMap(shelvable);
      using files = new FileSet(machine);
      for (const { id, file, shelf } of segments) catalog.holds.setFile(id, files.link(shelf, file));
      files.publish();
      commit.afterwards(() => {
        storage.removeFiles(segments.map(({ file }) => file));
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
    const trimmed = (hold: Hold | undefined): Hold | undefined => {
      if (!hold || hold.untilMs <= machine.clock.nowMs()) return undefined;
      const pinnedAt = catalog.holds.affordablePin(hold.tableId, hold.pinnedAt);
      if (pinnedAt === hold.pinnedAt) return hold;
      const oldestVersion = catalog.holds.lastChange(hold.tableId, hold.pinnedAt, pinnedAt) ?? hold.oldestVersion;
      return { ...hold, pinnedAt, oldestVersion };
    };
    for (const tableId of this.#held.keys()) this.#revise(tableId, trimmed).catch((error) => this.#report(error));
    this.#cancelSweep = this.#held.size > 0 ? machine.clock.after(LIMITS.holdCheckMs, () => this.#sweep()) : undefined;
  }

  #report(error: unknown): void {
    this.services.log("warning", `Could not let go of changes that were kept for subscribers: ${messageOf(error)}`);
  }
}
