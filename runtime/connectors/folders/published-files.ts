/** The names of the files that a sink publishes, and which of the files in a folder belong to its owner. */

import { posix } from "node:path";
import { signatureOf } from "../../storage/directory/own-files.ts";
import { newId } from "../../system/ids.ts";
import { inParallel } from "../../system/parallel.ts";
import { type ObjectStore, PARALLEL_REQUESTS } from "../stores/object-store.ts";
import { ifInReach, joinPath } from "../stores/paths.ts";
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
export async function publishedEntries(store: ObjectStore, root: string): Promise<string[]> {
  const entries: string[] = [];
  const visit = async (prefix: string): Promise<void> => {
    const names = ((await ifInReach(() => store.list(joinPath(root, prefix)))) ?? []).map(({ name }) => name);
    for (const name of names) entries.push(prefix + name);
    const partitions = names.filter((name) => name.includes("="));
    await inParallel(partitions, PARALLEL_REQUESTS, (name) => visit(`${prefix}${name}/`));
  };
  await visit("");
  return entries.sort();
}

/** Those that the owner of any of the claims has named or adopted. Nothing else is ever removed on its behalf. */
export async function ownedFiles(
  store: ObjectStore,
  root: string,
  ...claims: Pick<Claim, "ownerId" | "adopted">[]
): Promise<string[]> {
  if (claims.length === 0) return [];
  const adopted = new Set(claims.flatMap((claim) => claim.adopted));
  const isOwned = (file: string): boolean =>
    adopted.has(file) || claims.some(({ ownerId }) => isSignedBy(ownerId, file));
  return (await publishedEntries(store, root)).filter(isOwned);
}

function isSignedBy(ownerId: string, file: string): boolean {
  const [name, , , , signature, extension] = PART_NAME.exec(posix.basename(file)) ?? [];
  if (name === undefined) return false;
  const unsigned = `${file.slice(0, -`${signature}.${extension}`.length)}.${extension}`;
  return signature === signatureOf(posix.join(ownerId, unsigned));
}
