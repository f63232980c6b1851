/**
 * A table's folder as one writer changes it. Files grow in a hidden staging folder of that writer's own, and a
 * commit's `Publication` then makes them visible. Publishing twice does no harm, so a crash can stop it anywhere.
 * A job records its publication with its state. An overwrite has no job, so it leaves a journal beside its files.
 */

import { basename, dirname } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import { inParallel } from "../../../system/parallel.ts";
import type { SinkRequest } from "../../connector/sink.ts";
import { type Claim, type Claimant, claimsOn, ownClaim, removeClaim, takeClaim } from "../../folders/claims.ts";
import { ownedFiles, parsePartName } from "../../folders/published-files.ts";
import { nearestFolder, provideFolder } from "../../folders/roots.ts";
import { type ObjectStore, PARALLEL_REQUESTS, UNFINISHED_SUFFIX, type WithStore } from "../../stores/object-store.ts";
import { ancestorsOf, contains, joinPath, unlessRefused } from "../../stores/paths.ts";
import { type ListedFile, listTable } from "../table/listing.ts";
import { noteOverwrite } from "../table/overwrite-log.ts";
import type { FileSettings } from "../table/settings.ts";
import { filesAtOnce, growingName, lostFile, type PartState } from "./part-file.ts";

/** Its paths are under the table's. */
export interface Publication {
  readonly removals: readonly string[];
  readonly moves: readonly { readonly staged: string; readonly to: string }[];
  readonly successFiles: readonly string[];
}

export type NamedFile = Pick<ListedFile, "name" | "path">;

const STAGING_NAME = /^\.inprogress-[0-9a-f]{16}$/;
const JOURNAL = "journal.json";

export class TableFolder {
  readonly #store: ObjectStore;
  readonly #staging: string;
  #hasStaging = false;

  static async open(
    path: string,
    { writerId, claimant }: Pick<SinkRequest, "writerId" | "claimant">,
    machine: WithStore,
  ): Promise<TableFolder> {
    const folder = new TableFolder(await provideFolder(machine.store, path), writerId, claimant, machine);
    await folder.#ownClaim();
    if (await machine.store.stat(folder.#staging)) await folder.#provideStaging();
    return folder;
  }

  private constructor(
    private readonly root: string,
    writerId: string,
    private readonly claimant: Claimant | undefined,
    private readonly machine: WithStore,
  ) {
    this.#store = machine.store;
    const hash = new Bun.CryptoHasher("sha256").update(writerId).digest("hex");
    this.#staging = this.#resolve(`.inprogress-${hash.slice(0, 16)}`);
  }

  /** What an overwrite may remove: for a table its own files, and for a user's statement all that a query would read. */
  async replaceableFiles(settings: FileSettings): Promise<readonly NamedFile[]> {
    if (!this.claimant) return (await listTable(settings, this.#store)).files;
    const claim = (await this.#ownClaim()) ?? { ...this.claimant, adopted: [] };
    return (await ownedFiles(this.#store, this.root, claim)).map((name) => ({ name, path: joinPath(this.root, name) }));
  }

  staged(name: string): string {
    return joinPath(this.#staging, name);
  }

  /** Undefined for a file that has not been published. */
  publishedSizes(files: readonly PartState[]): Promise<(number | undefined)[]> {
    return Promise.all(
      files.map(async ({ folder, name }) => (await this.#store.stat(joinPath(this.root, folder, name)))?.size),
    );
  }

  /** What the names say of the files that the claimant has published. */
  async publishedNames(): Promise<{ time: string; count: number }[]> {
    const files = this.claimant ? await ownedFiles(this.#store, this.root, { ...this.claimant, adopted: [] }) : [];
    return files.flatMap((file) => parsePartName(file) ?? []);
  }

  /** Fails now, before anything is recorded, if a file could not be published at `to`. */
  async beginFile(to: string): Promise<void> {
    const folder = dirname(this.#resolve(to));
    if (!this.#store.isBucket) await nearestFolder(this.#store, folder);
    // In a bucket the staged files make their folder, so only a claim on it is left to make.
    if (!this.#store.isBucket || !this.#hasStaging) await this.#provideStaging();
  }

  /** Makes the names of the staged files durable. */
  syncStaging(): Promise<void> {
    return this.#store.sync([this.#staging], this.#staging);
  }

  /** Once a publication is recorded there is no way back, so it must be possible. */
  async check({ removals, moves }: Publication): Promise<void> {
    await this.#ownClaim();
    const removed = removals.map((path) => this.#entry(path));
    if (!this.claimant) await checkSparesCatalogs(this.#store, removed);
    await inParallel(moves, PARALLEL_REQUESTS, async ({ staged }) => {
      if ((await this.#store.staged(this.staged(staged)).size()) === undefined) throw lostFile(this.staged(staged));
    });
  }

  /** From here on the publication will be finished, if not by this writer then by the table's next. */
  async journal(publication: Publication): Promise<void> {
    await this.#provideStaging();
    await this.#store.put(this.staged(JOURNAL), Buffer.from(JSON.stringify(publication)));
    await this.syncStaging();
  }

  /** A journal's writer may be alive and at the same work, which does no harm. */
  async finishJournals(): Promise<void> {
    for (const { name } of await this.#store.list(this.root)) {
      const journal = STAGING_NAME.test(name) && (await this.#store.get(joinPath(this.root, name, JOURNAL)));
      if (!journal) continue;
      const staging = this.#resolve(name);
      await this.publish(JSON.parse(new TextDecoder().decode(journal)), staging);
      await this.#clear(staging, new Set());
    }
  }

  /** Old files go before new ones come, so that no reader sees a row twice. */
  async publish({ removals, moves, successFiles }: Publication, staging: string = this.#staging): Promise<void> {
    const store = this.#store;
    const removed = removals.map((path) => this.#entry(path));
    const targets = moves.map(({ to }) => this.#entry(to));
    const files = moves.map(({ staged }) => store.staged(joinPath(staging, basename(staged))));
    const sizes = await inParallel(files, PARALLEL_REQUESTS, (file) => file.size());
    await noteOverwrite(store, this.root, [...removed, ...targets.filter((_, index) => sizes[index] !== undefined)]);
    await inParallel(removed, PARALLEL_REQUESTS, (path) => store.remove(path));
    // A changelog's files must appear in their order, so only folders go side by side.
    const byFolder = Map.groupBy(files.keys(), (index) => dirname(targets[index]));
    await inParallel(byFolder.values(), filesAtOnce(store, sizes), async (indices) => {
      for (const index of indices) await files[index].publish(targets[index]);
    });
    for (const folder of this.#foldersAbove(removed)) await store.removeIfEmpty(folder);
    await store.sync([...removed, ...targets].map(dirname), this.root);
    await this.#mark(successFiles.map((path) => this.#entry(path)));
  }

  /** A mark is empty, so a file of that name which holds anything is a stranger's, and does as well. */
  async #mark(paths: readonly string[]): Promise<void> {
    const store = this.#store;
    for (const path of paths) {
      const info = await store.stat(path);
      if (info ? info.size > 0 || info.isFolder : !(await store.stat(dirname(path)))) continue;
      // A new file has a new time, which tells a watcher that late rows have come.
      await store.remove(path);
      await store.create(path, new Uint8Array());
    }
    await store.sync(paths.map(dirname), this.root);
  }

  /** Removes all that is staged but the files that are still being written. */
  async sweep(open: readonly PartState[]): Promise<void> {
    if (!(await this.#store.stat(this.#staging))) return;
    await this.#ownClaim();
    await this.#clear(this.#staging, new Set(open.map(({ name, isSpooled }) => growingName(name, isSpooled))));
  }

  async #clear(staging: string, kept: ReadonlySet<string>): Promise<void> {
    const store = this.#store;
    const isStaged = (name: string): boolean =>
      [JOURNAL, JOURNAL + UNFINISHED_SUFFIX].includes(name) || parsePartName(name.replace(/\.rows$/, "")) !== undefined;
    for (const { name } of await store.list(staging)) {
      if (isStaged(name) && !kept.has(name)) await store.remove(joinPath(staging, name));
    }
    if (kept.size > 0) return;
    this.#hasStaging = false;
    if (this.claimant?.kind === "insert") await removeClaim(store, staging, this.claimant.ownerId);
    await store.removeIfEmpty(staging);
  }

  /**
   * It throws for a copy of the data directory, whose jobs have the same ids, and so the same staging folders. An
   * INSERT job shares the table's folder with other writers, and claims only its staging folder.
   */
  async #ownClaim(): Promise<Claim | undefined> {
    const { claimant } = this;
    return claimant && ownClaim(this.machine, claimant.kind === "insert" ? this.#staging : this.root, claimant);
  }

  /** With its folder's links resolved. The entry itself may be a link, which is not followed. */
  #entry(path: string): string {
    if (/^\.{0,2}$/.test(basename(path))) throw new UserError(`'${path}' is no file of '${this.root}'.`);
    return joinPath(this.#resolve(dirname(path)), basename(path));
  }

  async #provideStaging(): Promise<void> {
    if (!(await this.#store.stat(this.#staging))) {
      await this.#store.createFolder(this.#staging);
      await this.#store.sync([this.root], this.root);
    }
    if (this.claimant?.kind === "insert") await takeClaim(this.machine, this.#staging, this.claimant);
    this.#hasStaging = true;
  }

  #resolve(path: string): string {
    const given = joinPath(this.root, path);
    const real = this.#store.resolve(given);
    if (contains(this.root, real)) return real;
    throw new UserError(`Cannot write to '${given}': it leads out of the table's folder, to '${real}'.`);
  }

  /** Those below the root, the deepest first. */
  #foldersAbove(paths: readonly string[]): string[] {
    const folders = new Set(paths.values().flatMap(ancestorsOf));
    return [...folders].filter(({ length }) => length > this.root.length).sort((a, b) => b.length - a.length);
  }
}

/** The files of stored tables are often the only copy of their rows, and the catalog relies on each. */
async function checkSparesCatalogs(store: ObjectStore, removed: readonly string[]): Promise<void> {
  for (const folder of new Set(removed.values().flatMap(ancestorsOf))) {
    const claim = (await unlessRefused(claimsOn(store, folder))).find(({ kind }) => kind === "catalog");
    if (claim) throw new UserError(`Cannot overwrite the files in '${folder}': they belong to ${claim.subject}.`);
  }
}
