/**
 * A table's folder as one writer changes it. Files grow in a hidden staging folder of that writer's own, and a
 * commit's `Publication` then makes them visible. Publishing twice does no harm, so a crash can stop it anywhere.
 * A job records its publication with its state. An overwrite has no job, so it leaves a journal beside its files.
 */
import { basename, dirname, join } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import type { Disk } from "../../../system/disk.ts";
import type { Machine } from "../../../system/machine.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { SinkRequest } from "../../connector/sink.ts";
import { type Claim, type Claimant, claimsOn, ownClaim, removeClaim, takeClaim } from "../../folders/claims.ts";
import { ownedFiles, parsePartName } from "../../folders/published-files.ts";
import { contains, resolveUserPath } from "../../stores/paths.ts";
import { isMissing, type ListedFile, listFiles } from "../table/listing.ts";
import { noteOverwrite } from "../table/overwrite-log.ts";
import type { FileSettings } from "../table/settings.ts";
import { growingName, lostFile, type PartState } from "./part-file.ts";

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
  readonly #root: string;
  readonly #staging: string;
  readonly #claimant: Claimant | undefined;

  constructor(
    path: string,
    { writerId, claimant }: Pick<SinkRequest, "writerId" | "claimant">,
    private readonly context: ConnectorContext,
  ) {
    this.#root = provideFolder(path, context);
    const hash = new Bun.CryptoHasher("sha256").update(writerId).digest("hex");
    this.#staging = this.#resolve(`.inprogress-${hash.slice(0, 16)}`);
    this.#claimant = claimant;
    this.#ownClaim();
    if (context.disk.stat(this.#staging)) this.#provideStaging();
  }

  /** What an overwrite may remove: for a table its own files, and for a user's statement all that a query would read. */
  replaceableFiles(settings: FileSettings): NamedFile[] {
    const { disk } = this.context;
    if (!this.#claimant) return listFiles(settings, this.context);
    const claim = this.#ownClaim() ?? { ...this.#claimant, adopted: [] };
    return ownedFiles(disk, this.#root, claim).map((name) => ({ name, path: join(this.#root, name) }));
  }

  staged(name: string): string {
    return join(this.#staging, name);
  }

  isPublished({ folder, name }: PartState): boolean {
    return this.context.disk.stat(join(this.#root, folder, name)) !== undefined;
  }

  /** Fails now, before anything is recorded, if a file could not be published at `to`. */
  beginFile(to: string): void {
    const { disk } = this.context;
    for (let folder = dirname(this.#resolve(to)); folder !== this.#root; folder = dirname(folder)) {
      if (disk.stat(folder)?.isDirectory === false) throw notAFolder(folder);
    }
    this.#provideStaging();
  }

  /** Makes the names of the staged files durable. */
  syncStaging(): void {
    this.context.disk.syncDirectory(this.#staging);
  }

  /** Once a publication is recorded there is no way back, so it must be possible. */
  check({ removals, moves }: Publication): void {
    this.#ownClaim();
    const removed = removals.map((path) => this.#entry(path));
    if (!this.#claimant) checkSparesCatalogs(this.context.disk, removed);
    const lost = moves.map(({ staged }) => this.staged(staged)).find((path) => !this.context.disk.stat(path));
    if (lost !== undefined) throw lostFile(lost);
  }

  /** From here on the publication will be finished, if not by this writer then by the table's next. */
  journal(publication: Publication): void {
    const { disk } = this.context;
    this.#provideStaging();
    disk.write(this.staged(`${JOURNAL}.new`), [Buffer.from(JSON.stringify(publication))]);
    disk.rename(this.staged(`${JOURNAL}.new`), this.staged(JOURNAL));
    this.syncStaging();
  }

  finishJournals(): void {
    const { disk } = this.context;
    for (const name of disk.list(this.#root).filter((entry) => STAGING_NAME.test(entry))) {
      if (!disk.stat(join(this.#root, name, JOURNAL))) continue;
      const staging = this.#resolve(name);
      try {
        this.publish(JSON.parse(Buffer.from(disk.read(join(staging, JOURNAL))).toString()), staging);
        this.#clear(staging, new Set());
      } catch (error) {
        // Its writer is alive, and got there first.
        if (!isMissing(error)) throw error;
      }
    }
  }

  /** Old files go before new ones come, so that no reader sees a row twice. */
  publish({ removals, moves, successFiles }: Publication, staging: string = this.#staging): void {
    const { disk } = this.context;
    const removed = removals.map((path) => this.#entry(path));
    const pending = moves.filter(({ staged }) => disk.stat(join(staging, basename(staged))));
    noteOverwrite(disk, this.#root, [...removed, ...pending.map(({ to }) => this.#entry(to))]);
    for (const path of removed) disk.remove(path);
    for (const { staged, to } of moves) {
      const [source, target] = [join(staging, basename(staged)), this.#entry(to)];
      if (!disk.stat(source)) continue;
      disk.makeDirectory(dirname(target), "shared");
      disk.rename(source, target);
    }
    for (const folder of this.#foldersAbove(removed)) if (folder !== this.#root) disk.removeIfEmpty(folder);
    this.#syncFolders([...removed, ...moves.map(({ to }) => this.#entry(to))]);
    // A mark is empty, so a file of that name which holds anything is a stranger's, and does as well.
    const isMarkable = (path: string): boolean => {
      const info = disk.stat(path);
      return info ? info.size === 0 && !info.isDirectory : disk.stat(dirname(path)) !== undefined;
    };
    const marks = successFiles.map((path) => this.#entry(path)).filter(isMarkable);
    for (const path of marks) {
      // A new file has a new time, which tells a watcher that late rows have come.
      disk.remove(path);
      disk.write(path, []);
    }
    this.#syncFolders(marks);
  }

  /** Removes all that is staged but the files that are still being written. */
  sweep(open: readonly PartState[]): void {
    if (!this.context.disk.stat(this.#staging)) return;
    this.#ownClaim();
    this.#clear(this.#staging, new Set(open.map(({ name, isSpooled }) => growingName(name, isSpooled))));
  }

  #clear(staging: string, kept: ReadonlySet<string>): void {
    const { disk } = this.context;
    const isStaged = (name: string): boolean =>
      [JOURNAL, `${JOURNAL}.new`].includes(name) || parsePartName(name.replace(/\.rows$/, "")) !== undefined;
    for (const name of disk.list(staging)) if (isStaged(name) && !kept.has(name)) disk.remove(join(staging, name));
    if (kept.size > 0) return;
    if (this.#claimant?.kind === "insert") removeClaim(disk, staging, this.#claimant.ownerId);
    disk.removeIfEmpty(staging);
  }

  /**
   * It throws for a copy of the data directory, whose jobs have the same ids, and so the same staging folders. An
   * INSERT job shares the table's folder with other writers, and claims only its staging folder.
   */
  #ownClaim(): Claim | undefined {
    const claimant = this.#claimant;
    return claimant && ownClaim(this.context, claimant.kind === "insert" ? this.#staging : this.#root, claimant);
  }

  /** With its folder's links resolved. The entry itself may be a link, which is not followed. */
  #entry(path: string): string {
    if (/^\.{0,2}$/.test(basename(path))) throw new UserError(`'${path}' is no file of '${this.#root}'.`);
    return join(this.#resolve(dirname(path)), basename(path));
  }

  #provideStaging(): void {
    const { disk } = this.context;
    if (!disk.stat(this.#staging)) {
      disk.makeDirectory(this.#staging, "shared");
      disk.syncDirectory(this.#root);
    }
    if (this.#claimant?.kind === "insert") takeClaim(this.context, this.#staging, this.#claimant);
  }

  #resolve(path: string): string {
    const given = join(this.#root, path);
    const real = resolveUserPath(given, this.context.paths, this.context.disk);
    if (contains(this.#root, real)) return real;
    throw new UserError(`Cannot write to '${given}': it leads out of the table's folder, to '${real}'.`);
  }

  /** Up to the root, the deepest first. */
  #foldersAbove(paths: readonly string[]): string[] {
    const folders = new Set<string>();
    for (let path of paths) {
      while (path !== this.#root) {
        path = dirname(path);
        folders.add(path);
      }
    }
    return [...folders].sort((a, b) => b.length - a.length);
  }

  #syncFolders(paths: readonly string[]): void {
    const { disk } = this.context;
    for (const folder of this.#foldersAbove(paths)) if (disk.stat(folder)) disk.syncDirectory(folder);
  }
}

/** The table's folder with its links resolved, created if it is missing. */
export function provideFolder(path: string, { paths, disk }: Pick<Machine, "paths" | "disk">): string {
  const root = resolveUserPath(path, paths, disk);
  let existing = root;
  while (!disk.stat(existing)) existing = dirname(existing);
  if (!disk.stat(existing)?.isDirectory) throw notAFolder(existing);
  if (existing === root) return root;
  disk.makeDirectory(root, "shared");
  for (let folder = root; folder !== existing; folder = dirname(folder)) disk.syncDirectory(dirname(folder));
  return root;
}

/** The files of stored tables are often the only copy of their rows, and the catalog relies on each. */
function checkSparesCatalogs(disk: Disk, removed: readonly string[]): void {
  const folders = new Set(removed.map(dirname));
  for (const folder of folders) {
    folders.add(dirname(folder));
    const claim = claimsOn(disk, folder).find(({ kind }) => kind === "catalog");
    if (claim) throw new UserError(`Cannot overwrite the files in '${folder}': they belong to ${claim.subject}.`);
  }
}

export function notAFolder(path: string): UserError {
  return new UserError(`Cannot write to '${path}': it is a file, and rows are written to new files in a folder.`);
}
