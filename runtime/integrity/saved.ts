/** Reads a backup of either kind: the folder of `mtbin backup`, or a target with a log. */

import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { UserError } from "../../core/errors.ts";
import { replayed } from "../catalog/sqlite/catalog-file.ts";
import type { SqlWrite } from "../catalog/sqlite/writer.ts";
import { joinPath, schemeOf } from "../connectors/stores/paths.ts";
import { damagedInTarget, type Header } from "../execution/backup/entry.ts";
import { atOnce, BackupTarget, placeInTarget } from "../execution/backup/target.ts";
import { CATALOG_FILE } from "../storage/directory/names.ts";
import type { StoredBytes } from "../storage/directory/stored-bytes.ts";
import { systemDisk as disk } from "../system/disk.ts";
import { inOrder } from "../system/parallel.ts";
import { machineAt, Records } from "./records.ts";

const PARALLEL_ENTRIES = 16;

export interface Saved extends Disposable {
  readonly path: string;
  readonly records: Records;
  /** The last entry, if the backup has a log. */
  readonly head?: Header;
  /** Each with its bytes, checked. A server that keeps the backup current may have removed some, which have none. */
  load(files: readonly StoredBytes[]): AsyncIterable<readonly [StoredBytes, Uint8Array | undefined]>;
}

export async function openSaved(path: string): Promise<Saved> {
  const logged = await openLogged(path);
  if (logged) return logged;
  const records = new Records(path);
  const load: Saved["load"] = (files) => inOrder(files, 1, async (stored) => [stored, records.load(stored)] as const);
  return { path, records, load, [Symbol.dispose]: () => records[Symbol.dispose]() };
}

/** Undefined if the path is a folder of another kind. */
async function openLogged(path: string, workingDirectory?: string): Promise<Saved | undefined> {
  const isLocal = schemeOf(path) === "file";
  const target = new BackupTarget(machineAt(".", workingDirectory), path);
  if (isLocal && disk.stat(join(target.root, CATALOG_FILE))) return undefined;
  for (let earlier: Header | undefined; ; ) {
    const head = await target.head();
    if (!head && isLocal) return undefined;
    if (!head?.base) throw new UserError(`${target.root} holds no whole backup.`);
    const image = await imageAt(target, head.base, head.number);
    if (image) {
      // Its files come through `load`, so any folder of this machine will do for a bucket.
      const records = new Records(isLocal ? target.root : tmpdir(), workingDirectory, image);
      const fetch = async (stored: StoredBytes): Promise<readonly [StoredBytes, Uint8Array | undefined]> => {
        const blob = await target.file(stored.file as string);
        if (blob && Bun.hash.crc32(blob) !== stored.checksum)
          throw damagedFile(target.root, stored, "its checksum is wrong");
        return [stored, blob];
      };
      const load: Saved["load"] = (files) => inOrder(files, atOnce(files), fetch);
      return { path: target.root, records, head, load, [Symbol.dispose]: () => records[Symbol.dispose]() };
    }
    // Only a newer base makes an entry needless.
    if (head.base === earlier?.base) throw damagedInTarget(target.root, "an entry of its log is missing");
    earlier = head;
  }
}

/** Undefined if an entry is missing. */
async function imageAt(target: BackupTarget, base: number, last: number): Promise<Uint8Array | undefined> {
  const numbers = Array.from({ length: last - base + 1 }, (_, index) => base + index);
  let image: Uint8Array | undefined;
  const commits: (readonly SqlWrite[])[] = [];
  for await (const changes of inOrder(numbers, PARALLEL_ENTRIES, (number) => target.entry(number))) {
    if (!changes) return undefined;
    if ("image" in changes) image = changes.image;
    else commits.push(changes.writes);
  }
  return image && replayed(target.root, image, commits);
}

/**
 * Gives each file of the backup's last commit to `keep`, once, and returns the backup at that commit. If its server
 * removes a file first, a newer commit is taken, and only the newer files are left to fetch.
 */
export async function fetchFiles(first: Saved, keep: (file: string, bytes: Uint8Array) => void): Promise<Saved> {
  const [kept, gone] = [new Set<string | null>(), new Set<string | null>()];
  for (let saved = first; ; saved = await openSaved(first.path)) {
    using held = new DisposableStack();
    held.use(saved);
    const files = [...saved.records.files().values()].filter(({ file }) => !kept.has(file));
    const lost = files.find(({ file }) => gone.has(file));
    if (lost) throw damagedFile(saved.path, lost, "it is missing");
    for await (const [{ file }, bytes] of saved.load(files)) {
      (bytes ? kept : gone).add(file);
      if (bytes) keep(file as string, bytes);
    }
    if (files.some(({ file }) => gone.has(file))) continue;
    held.move();
    return saved;
  }
}

function damagedFile(root: string, { file }: StoredBytes, sign: string): Error {
  return damagedInTarget(joinPath(root, placeInTarget(file as string)), sign);
}

/** A backup with a log, copied to a temporary folder, where its server cannot change it and queries can read it. */
export async function copyOfLogged(
  path: string,
  workingDirectory: string | undefined,
): Promise<(Disposable & { read(): Records }) | undefined> {
  using first = await openLogged(path, workingDirectory);
  if (!first) return undefined;
  using held = new DisposableStack();
  const folder = held.adopt(mkdtempSync(join(tmpdir(), "mtbin-check-")), disk.remove);
  using saved = await fetchFiles(first, (file, bytes) => {
    const copy = join(folder, placeInTarget(file));
    disk.makeDirectory(dirname(copy));
    disk.append(copy, [bytes]);
  });
  const { image } = saved.records;
  return Object.assign(held.move(), { read: () => new Records(folder, workingDirectory, image) });
}
