/** The names of the files that a sink publishes, and which of the files in a folder belong to its owner. */
import { posix, sep } from "node:path";
import { entriesUnder, signatureOf } from "../../storage/own-files.ts";
import type { Disk } from "../../system/disk.ts";
import { newId } from "../../system/ids.ts";
import type { Claim } from "./claims.ts";

const PART_NAME = /^part-(\d{8}T\d{9})-(\d{6,})-([0-9a-f]{4})([0-9a-f]{8})\.(\w+)$/;

/**
 * Names sort in the order of writing, which is the order in which a changelog must be read. The last eight digits are
 * a checksum of the owner's id and the rest of the path, by which the owner knows the file again.
 */
export function partName(ownerId: string, folder: string, timeMs: number, count: number, extension: string): string {
  const stem = `part-${partTime(timeMs)}-${String(count).padStart(6, "0")}-${newId().slice(0, 4)}`;
  return `${stem}${signatureOf(posix.join(ownerId, folder, `${stem}.${extension}`))}.${extension}`;
}

export function partTime(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/[-:.Z]/g, "");
}

/** Undefined if no sink of mtbin's would name a file so. */
export function parsePartName(file: string): { time: string; count: number; extension: string } | undefined {
  const [name, time, count, , , extension] = PART_NAME.exec(posix.basename(file)) ?? [];
  return name === undefined ? undefined : { time, count: Number(count), extension };
}

/** The paths under `root` of all that lies in it and in its partition folders, with `/` and in name order. */
export function publishedEntries(disk: Disk, root: string): string[] {
  return Array.from(entriesUnder(disk, root, ""), (entry) => entry.replaceAll(sep, "/")).sort();
}

/** Those that the claim's owner has named or adopted. Nothing else is ever removed on its behalf. */
export function ownedFiles(
  disk: Disk,
  root: string,
  { ownerId, adopted }: Pick<Claim, "ownerId" | "adopted">,
): string[] {
  const isAdopted = new Set(adopted);
  return publishedEntries(disk, root).filter((file) => isAdopted.has(file) || isSignedBy(ownerId, file));
}

function isSignedBy(ownerId: string, file: string): boolean {
  const [name, , , , signature, extension] = PART_NAME.exec(posix.basename(file)) ?? [];
  if (name === undefined) return false;
  const unsigned = `${file.slice(0, -`${signature}.${extension}`.length)}.${extension}`;
  return signature === signatureOf(posix.join(ownerId, unsigned));
}
