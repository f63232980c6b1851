/** The main thread's side of storage: it records changes, keeps what readers hold, and removes the rest. */

import { basename, dirname, join, sep } from "node:path";
import { messageOf, UserError } from "../../core/errors.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { KeepingJob } from "../catalog/jobs/job.ts";
import { storedInputs } from "../catalog/jobs/program.ts";
import { isStored } from "../catalog/objects/definitions.ts";
import type { Commit, Committer } from "../catalog/sqlite/database.ts";
import { CATALOG_DEPTH, entriesUnder, inTheWay, STORED_FOLDERS, startOf } from "../storage/directory/own-files.ts";
import { explainMissing, FileSet, pathOf, type StoredBytes } from "../storage/directory/stored-bytes.ts";
import type { TableLayout } from "../storage/tables/layout.ts";
import type { Segment, SegmentDraft } from "../storage/tables/segment.ts";
import { Lock } from "../system/locks.ts";
import type { Log } from "../system/log.ts";
import type { Machine } from "../system/machine.ts";
import { Compactor } from "./compactor.ts";
import type { KeptBackup } from "./kept-backup.ts";
import { Retention } from "./retention.ts";
import { type Shelvable, shelvableOf, shelve } from "./shelf.ts";
import type { Workers } from "./workers.ts";

/** A table, or the job that builds its next version. */
export interface Owner {
  readonly id: string;
  readonly layout: TableLayout;
}

export class Storage {
  /** Called after each commit that changes an owner's rows. */
  onChange: (ownerId: string) => void = () => {};
  /**
   * The paths of catalogs that have stayed with another data directory, as when this one is its copy, each with a
   * sentence that says so. The two record the same files, so here those are only read.
   */
  readonly foreignFolders = new Map<string, string>();
  /** Set while the engine keeps a backup current. */
  backup: KeptBackup | undefined;
  readonly #compactor: Compactor;
  readonly #retention: Retention;
  /** For each owner, the commits at which readers have pinned it, oldest first. */
  readonly #pins = new Map<string, number[]>();
  readonly #writeLocks = new Map<string, Lock>();
  readonly #rewriteLocks = new Map<string, Lock>();
  #isClosed = false;

  constructor(
    private readonly catalog: Catalog,
    private readonly machine: Machine,
    workers: Workers,
    private readonly log: Log,
  ) {
    this.#compactor = new Compactor(catalog, machine.clock, workers, log, this);
    this.#retention = new Retention(catalog, machine.clock, (id, cutoffMs) => this.#compactor.expire(id, cutoffMs));
  }

  /** Keeps the owner's present version, or an older one that is still pinned, and all changes after it, until disposed. */
  pin(ownerId: string, at = this.catalog.lastCommit): Disposable {
    const pins = this.#pins.getOrInsert(ownerId, []);
    pins.splice(pins.findLastIndex((older) => older <= at) + 1, 0, at);
    return {
      [Symbol.dispose]: () => {
        pins.splice(pins.indexOf(at), 1);
        if (pins.length === 0) this.#pins.delete(ownerId);
        void this.#collectSince(ownerId, at);
      },
    };
  }

  /** The commits at which the owner is pinned, oldest first. */
  pinsOf(ownerId: string): readonly number[] {
    return this.#pins.get(ownerId) ?? [];
  }

  /** Held by a statement that reads the table's rows in order to change them. */
  rewriteLock(tableId: string): Lock {
    return this.#rewriteLocks.getOrInsertComputed(tableId, () => new Lock());
  }

  /** Writes share it for their commits. A change of the table's definition holds it alone. */
  writeLock(tableId: string): Lock {
    return this.#writeLocks.getOrInsertComputed(tableId, () => new Lock());
  }

  /** Commits, and removes the written files if the commit is refused. */
  async commitFiles<T>(
    written: readonly StoredBytes[],
    change: (commit: Commit) => T,
    committer: Committer = this.catalog,
  ): Promise<T> {
    try {
      return await committer.commit(change);
    } catch (error) {
      // After an I/O error the commit may be on disk all the same. The next start will know.
      if (!this.catalog.isInDoubt) this.discard(written);
      throw error;
    }
  }

  /** Removes files that were written for a commit that will not record them. One of state may be recorded already. */
  discard(written: readonly StoredBytes[]): void {
    const files = new Set(written.flatMap(({ file }) => file ?? []));
    if (files.size > 0) this.removeFiles([...files.difference(new Set(this.catalog.jobs.checkpointFiles()))]);
  }

  change(commit: Commit, owner: Owner, added: readonly SegmentDraft[], removed: readonly Segment[] = []): void {
    if (added.length === 0 && removed.length === 0) return;
    this.#requireOwn(owner);
    this.catalog.segments.change(commit, owner.id, added, removed);
    if (removed.length > 0) this.collect(commit, owner.id);
    commit.afterwards(() => {
      this.onChange(owner.id);
      for (const { partition } of owner.layout.plainFiles ? [] : added) {
        this.#compactor.consider(owner.id, partition.path);
      }
    });
  }

  /** Replaces a table's rows with those that a job has built. */
  adopt(commit: Commit, tableId: string, builderId: string): void {
    const { segments } = this.catalog;
    segments.change(commit, tableId, [], segments.live(tableId));
    segments.transfer(commit, builderId, tableId);
    this.collect(commit, tableId);
    commit.afterwards(() => {
      this.onChange(tableId);
      for (const [path, digest] of segments.partitions(tableId)) {
        if (digest === null) this.#compactor.consider(tableId, path);
      }
    });
  }

  /**
   * Moves the files to the layout's folder. It is recorded as a merge, so the changelog shows nothing, and the old
   * names stay while anyone reads them. Call it last: if the commit fails, only the next start removes the new ones.
   */
  relocate(commit: Commit, owner: Owner): void {
    const { segments } = this.catalog;
    this.#requireOwn(owner);
    using files = new FileSet(this.machine);
    // Blobs are recorded again too, as the order of recording is that of the rows.
    for (const segment of segments.live(owner.id)) {
      const { id: _id, ordinal: _ordinal, committedMs, file, ...draft } = segment;
      const linked = file && files.link(join(owner.layout.directory, draft.partition.path), file, draft.bucket);
      segments.merge({ ...commit, timeMs: committedMs }, owner.id, [segment], [{ ...draft, file: linked }]);
      commit.afterwards(() => this.#compactor.consider(owner.id, draft.partition.path));
    }
    files.publish();
    this.collect(commit, owner.id);
  }

  /** Gives the owner the rows that a job has kept. Call it last, as `relocate`. */
  restore(commit: Commit, keeper: KeepingJob, owner: Owner): void {
    const { segments } = this.catalog;
    this.#requireOwn(owner);
    using files = new FileSet(this.machine);
    const copies = segments.kept(keeper.tableId, keeper.id).map((segment) => {
      const { file, partition, bucket } = segment;
      try {
        return { ...segment, file: file && files.link(join(owner.layout.directory, partition.path), file, bucket) };
      } catch (error) {
        throw explainMissing(this.machine, segment, error);
      }
    });
    segments.copy(commit, keeper.tableId, owner.id, copies);
    files.publish();
  }

  drop(commit: Commit, ownerId: string): void {
    this.catalog.segments.clear(commit, ownerId);
    this.collect(commit, ownerId);
    commit.afterwards(() => {
      this.#writeLocks.delete(ownerId);
      this.#rewriteLocks.delete(ownerId);
    });
  }

  /**
   * Lets go of the owner's removed segments that nobody can read any more. Readers may pin the version before this
   * commit until it is durable, so what it removes itself goes in another, which its caller waits for.
   */
  collect(commit: Commit, ownerId: string): void {
    const { removedSegments, objects } = this.catalog;
    const oldestRead = this.#oldestRead(ownerId);
    removedSegments.trim(ownerId, oldestRead, this.#retention.cutoffMs(ownerId));
    const { files, hasPassedOn } = removedSegments.forgetUnneeded(ownerId, oldestRead);
    commit.afterwards(() => this.removeFiles(files));
    commit.followUp(() => this.#collectSince(ownerId, oldestRead));
    const table = objects.byId(ownerId);
    if (hasPassedOn || (table && isStored(table) && table.layout.plainFiles))
      commit.followUp(() => this.#shelve(ownerId));
  }

  /** Applies each table's retention, after definitions have changed. */
  review(): Promise<void> {
    return this.#retention.review();
  }

  /** Also removes the folders that they leave empty. What cannot be removed now is garbage for the next start. */
  removeFiles(unneeded: readonly string[]): void {
    const { disk, paths } = this.machine;
    const files = unneeded.filter((file) => !this.#whyForeign(file) || startOf(file) === paths.startId);
    try {
      for (const file of files) disk.remove(pathOf(this.machine, file));
      for (let folder of new Set(files.map((file) => dirname(pathOf(this.machine, file))))) {
        while (disk.removeIfEmpty(folder) && folder.includes("=", dirname(folder).length)) folder = dirname(folder);
      }
    } catch (error) {
      this.#report(error);
    }
  }

  /** Tidies up after a dropped table. A folder stays while a reader still holds a file in it. */
  removeEmptyFolders(folder: string): void {
    const { disk, paths } = this.machine;
    if (this.#whyForeign(folder)) return;
    try {
      const partitions = entriesUnder(disk, paths.dataDirectory, folder).filter((path) => basename(path).includes("="));
      for (const path of [folder, ...partitions].reverse()) disk.removeIfEmpty(pathOf(this.machine, path));
    } catch (error) {
      this.#report(error);
    }
  }

  /** Removes what earlier starts wrote and no commit records, and records this start. It must precede every write. */
  async recover(): Promise<void> {
    const { segments, objects, jobs, identity } = this.catalog;
    const { disk, paths } = this.machine;
    for (const path of STORED_FOLDERS.map(([folder]) => pathOf(this.machine, folder))) {
      if (disk.stat(path)?.isDirectory === false) throw inTheWay(path);
    }
    const untidy = segments.owners().filter((owner) => this.catalog.removedSegments.anyAfter(owner, 0));
    const tidying = untidy.map((owner) => this.catalog.commit((commit) => this.collect(commit, owner)));
    await Promise.all(tidying).catch((error) => this.#report(error));

    const recorded = new Set(this.catalog.files());
    const startIds = new Set<string | undefined>(identity.startIds());
    const outside = objects.catalogNames().flatMap((name) => objects.catalog(name)?.directory ?? []);
    const folders = [...STORED_FOLDERS, ...outside.map((folder) => [folder, CATALOG_DEPTH] as const)];
    const own = folders
      .flatMap(([folder, depth]) => [...entriesUnder(disk, paths.dataDirectory, folder, depth)])
      .filter((file) => startIds.has(startOf(file)));
    this.removeFiles(own.filter((file) => !recorded.has(file)));
    const inUse = new Set(own.map(startOf));
    // If that fails, the worst is that a crash leaves files which no start will remove.
    await this.catalog
      .freeing(() => this.catalog.commit(() => identity.addStart(paths.startId, inUse)))
      .catch((error) => this.#report(error));
    const keeping = jobs.keepers().flatMap(({ tableId, program }) => [tableId, ...storedInputs(program)]);
    for (const tableId of keeping) await this.#shelve(tableId);
  }

  async close(): Promise<void> {
    this.#retention.close();
    await this.#compactor.close();
    this.#isClosed = true;
    await this.backup?.close();
  }

  #oldestRead(ownerId: string): number {
    return this.#pins.get(ownerId)?.[0] ?? this.catalog.lastDurable;
  }

  /** Collects, if readers have moved on from this commit and segments have been removed since. */
  async #collectSince(ownerId: string, at: number): Promise<void> {
    try {
      if (this.#isClosed || this.#oldestRead(ownerId) <= at || !this.catalog.removedSegments.anyAfter(ownerId, at))
        return;
      await this.catalog.freeing(() => this.catalog.commit((commit) => this.collect(commit, ownerId)));
    } catch (error) {
      this.#report(error);
    }
  }

  async #shelve(tableId: string): Promise<void> {
    const { catalog, machine } = this;
    const shelvable = (): Shelvable[] =>
      shelvableOf(catalog, tableId, this.#oldestRead(tableId)).filter(({ file }) => !this.#whyForeign(file));
    try {
      if (this.#isClosed || shelvable().length === 0) return;
      await catalog.commit((commit) => shelve(commit, { catalog, machine, storage: this }, shelvable()));
    } catch (error) {
      this.#report(error);
    }
  }

  #whyForeign(path: string): string | undefined {
    return this.foreignFolders.entries().find(([folder]) => path.startsWith(folder + sep))?.[1];
  }

  #requireOwn({ layout }: Owner): void {
    const reason = this.#whyForeign(layout.directory);
    if (reason) throw new UserError(reason);
  }

  #report(error: unknown): void {
    this.log("warning", `Could not remove files that are no longer needed: ${messageOf(error)}`);
  }
}
