/**
 * A table's folder as one writer changes it. Files grow in a hidden staging folder of that writer's own, and a
 * commit's `Publication` then makes them visible. Publishing twice does no harm, so a crash can stop it anywhere.
 */
import { basename, dirname, join } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { ConnectorContext } from "../connector.ts";
import { contains, resolveUserPath } from "../paths.ts";
import { growingName, lostFile, type PartState } from "./part-file.ts";

/** Its paths are under the table's. */
export interface Publication {
  readonly removals: readonly string[];
  readonly moves: readonly { readonly staged: string; readonly to: string }[];
  readonly successFiles: readonly string[];
}

export class TableFolder {
  readonly #root: string;
  readonly #staging: string;

  constructor(
    path: string,
    writerId: string,
    private readonly context: ConnectorContext,
  ) {
    this.#root = provideFolder(path, context);
    const hash = new Bun.CryptoHasher("sha256").update(writerId).digest("hex");
    this.#staging = this.#resolve(`.inprogress-${hash.slice(0, 16)}`);
  }

  staged(name: string): string {
    return join(this.#staging, name);
  }

  /** Fails now, before anything is recorded, if a file could not be published at `to`. */
  beginFile(to: string): void {
    const { disk } = this.context;
    for (let folder = dirname(this.#resolve(to)); folder !== this.#root; folder = dirname(folder)) {
      if (disk.stat(folder)?.isDirectory === false) throw notAFolder(folder);
    }
    if (disk.stat(this.#staging)) return;
    disk.makeDirectory(this.#staging, "shared");
    disk.syncDirectory(this.#root);
  }

  /** Makes the names of the staged files durable. */
  syncStaging(): void {
    this.context.disk.syncDirectory(this.#staging);
  }

  /** Once a publication is recorded there is no way back, so it must be possible. */
  check({ removals, moves }: Publication): void {
    for (const path of removals) this.#entry(path);
    const lost = moves.map(({ staged }) => this.staged(staged)).find((path) => !this.context.disk.stat(path));
    if (lost !== undefined) throw lostFile(lost);
  }

  /** Old files go before new ones come, so that no reader sees a row twice. */
  publish({ removals, moves, successFiles }: Publication): void {
    const { disk } = this.context;
    const removed = removals.map((path) => this.#entry(path));
    for (const path of removed) disk.remove(path);
    for (const { staged, to } of moves) {
      if (disk.stat(this.staged(staged))) {
        disk.makeDirectory(dirname(this.#entry(to)), "shared");
        disk.rename(this.staged(staged), this.#entry(to));
      }
    }
    for (const folder of this.#foldersAbove(removed)) if (folder !== this.#root) disk.removeIfEmpty(folder);
    this.#syncFolders([...removed, ...moves.map(({ to }) => this.#entry(to))]);
    const marks = successFiles.map((path) => this.#entry(path)).filter((path) => disk.stat(dirname(path)));
    for (const path of marks) {
      // A new file has a new time, which tells a watcher that late rows have come.
      disk.remove(path);
      disk.write(path, []);
    }
    this.#syncFolders(marks);
  }

  /** Removes all that is staged but the files that are still being written. */
  sweep(open: readonly PartState[]): void {
    const { disk } = this.context;
    if (!disk.stat(this.#staging)) return;
    const kept = new Set(open.map(({ name }) => growingName(name)));
    for (const name of disk.list(this.#staging)) if (!kept.has(name)) disk.remove(this.staged(name));
    if (kept.size === 0) disk.removeIfEmpty(this.#staging);
  }

  /** With its folder's links resolved. The entry itself may be a link, which is not followed. */
  #entry(path: string): string {
    return join(this.#resolve(dirname(path)), basename(path));
  }

  #resolve(path: string): string {
    const given = join(this.#root, path);
    const real = resolveUserPath(given, this.context.paths, this.context.disk);
    if (contains(this.#root, real)) return real;
    throw new UserError(`Cannot write to '${given}': a link leads out of the table's folder, to '${real}'.`);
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
export function provideFolder(path: string, { paths, disk }: ConnectorContext): string {
  const root = resolveUserPath(path, paths, disk);
  let existing = root;
  while (!disk.stat(existing)) existing = dirname(existing);
  if (!disk.stat(existing)?.isDirectory) throw notAFolder(existing);
  if (existing === root) return root;
  disk.makeDirectory(root, "shared");
  for (let folder = root; folder !== existing; folder = dirname(folder)) disk.syncDirectory(dirname(folder));
  return root;
}

function notAFolder(path: string): UserError {
  return new UserError(`Cannot write to '${path}': it is a file, and rows are written to new files in a folder.`);
}
