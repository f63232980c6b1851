/**
 * Tells the files that this data directory has written from all others, even before a commit has recorded them.
 * Each start records an id of its own in the catalog, and every name that it makes has 32 hexadecimal digits:
 *
 *   | the start's id: 12 | random: 12 | CRC-32 of the path without these digits: 8 |
 *
 * So a file is not taken for ours because it is named like ours, was copied from ours, or comes from a copy of this
 * directory that has been started since.
 */
import { basename, join, resolve } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { Disk } from "../../system/disk.ts";
import { newId } from "../../system/ids.ts";
import type { Machine } from "../../system/machine.ts";
import { STATE_FOLDER, TABLES_FOLDER, TEMPORARY_FOLDER } from "./names.ts";

/** A catalog's folder has one for each database, and in that one for each table. */
export const CATALOG_DEPTH = 2;

/** Those of a data directory, each with the depth of its last subfolders that are no partitions. */
export const STORED_FOLDERS: readonly (readonly [folder: string, depth: number])[] = [
  [TABLES_FOLDER, CATALOG_DEPTH + 1],
  [STATE_FOLDER, 0],
  [TEMPORARY_FOLDER, 0],
];

const SIGNED_NAME = /^(\.?part-|spill-)([0-9a-f]{12})([0-9a-f]{12})([0-9a-f]{8})((?:_\d+)?(?:\.\w+)?)$/;

export function newStartId(): string {
  return newId().slice(0, 12);
}

/** The path of a new file in the folder, which is spelled as the catalog records it. */
export function newOwnFile(
  { paths }: Machine,
  folder: string,
  prefix: "part-" | ".part-" | "spill-",
  suffix: string,
): string {
  const stem = join(folder, prefix + paths.startId + newId().slice(0, 12));
  return stem + signatureOf(stem + suffix) + suffix;
}

/** An absolute path for a file or a folder that its user removes, or after a crash the next start. */
export function newSpillPath(machine: Machine): string {
  return resolve(machine.paths.dataDirectory, newOwnFile(machine, TEMPORARY_FOLDER, "spill-", ""));
}

/** For a file or folder of ours that no commit records. What cannot be removed now is garbage for the next start. */
export function removeOrLeave({ disk }: Pick<Machine, "disk">, path: string): void {
  try {
    disk.remove(path);
  } catch {
    // Nothing depends on its being gone.
  }
}

/** The id of the start that made this path; undefined if none did. */
export function startOf(file: string): string | undefined {
  const [name, prefix, startId, random, signature, suffix] = SIGNED_NAME.exec(basename(file)) ?? [];
  if (name === undefined) return undefined;
  return signature === signatureOf(file.slice(0, -name.length) + prefix + startId + random + suffix)
    ? startId
    : undefined;
}

/** Whether a segment or a checkpoint could have this name. That does not make it ours. */
export function looksLikeStoredFile(file: string): boolean {
  return /^part-[0-9a-f]{32}(_\d+)?\.(parquet|state)$/.test(basename(file));
}

/**
 * The paths of all that lies in the folder, in its subfolders down to `depth`, and in partition folders below those.
 * They begin with `folder`, which may be relative to `base`. Parents come before their children. What cannot be listed
 * is a stranger's, and is passed over.
 */
export function* entriesUnder(disk: Disk, base: string, folder: string, depth = 0): Generator<string> {
  let names: string[];
  try {
    const path = resolve(base, folder);
    names = disk.stat(path)?.isDirectory ? disk.list(path) : [];
  } catch (error) {
    if (["EACCES", "EPERM", "ELOOP", "ENOENT"].includes((error as NodeJS.ErrnoException).code ?? "")) return;
    throw error;
  }
  for (const name of names) {
    yield join(folder, name);
    if (depth > 0 || name.includes("=")) yield* entriesUnder(disk, base, join(folder, name), depth - 1);
  }
}

/** For a stranger's file that has one of the data directory's fixed names. */
export function inTheWay(path: string): UserError {
  return new UserError(`The file '${path}' is not mtbin's, which needs that name. Move it, or choose another --data.`);
}

/** Eight hexadecimal digits. It guards against chance, and not against forgery. */
export function signatureOf(text: string): string {
  return Bun.hash.crc32(text).toString(16).padStart(8, "0");
}
