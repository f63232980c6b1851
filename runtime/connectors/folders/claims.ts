/**
 * A claim says who writes to a folder outside the data directory. It lies in that folder, since another data directory
 * must be able to see it, and a restored one must learn what was written after its backup. Each owner has a file of
 * its own, so that tables which already share a folder can go on.
 *
 * It names the data directory's place, which tells a copy from a move, and its generation, which each restore raises.
 */

import { hostname } from "node:os";
import { UserError } from "../../../core/errors.ts";
import type { DirectoryIdentity } from "../../storage/directory/identity.ts";
import { lastCommitPath, readLastCommit } from "../../storage/directory/last-commit.ts";
import type { Disk } from "../../system/disk.ts";
import type { Machine } from "../../system/machine.ts";
import { type ObjectStore, UNFINISHED_SUFFIX, type WithStore } from "../stores/object-store.ts";
import { joinPath } from "../stores/paths.ts";
import { hiddenFolder, provideHiddenFolder, removeHiddenFolderIfEmpty } from "./hidden-folder.ts";

const CLAIMS_FOLDER = "owners";

export interface Claimant extends DirectoryIdentity {
  /** Of a table or an INSERT job. A catalog goes by the id of its data directory. */
  readonly ownerId: string;
  /** A mirror replaces its files, so they can be made again. A stream only adds to them, as an insert does. */
  readonly kind: "catalog" | "mirror" | "stream" | "insert";
  /** For messages. */
  readonly subject: string;
}

export interface Claim extends Claimant {
  /** Where the two lay when it was made, with their links resolved. Either may since have been moved or copied. */
  readonly dataDirectory: string;
  readonly folder: string;
  /** The data directory's machine, if the folder is in a bucket, which other machines reach too. */
  readonly host?: string;
  /** Files that are the owner's although it did not name them: Flink's or a predecessor's. */
  readonly adopted: readonly string[];
  /** The owner has left, and some of its files are still there. */
  readonly isReleased: boolean;
}

export async function readClaim(store: ObjectStore, folder: string, ownerId: string): Promise<Claim | undefined> {
  const path = claimPath(folder, ownerId);
  if (!store.isBucket && (await store.stat(path))?.isFolder !== false) return undefined;
  const text = new TextDecoder().decode(await store.get(path));
  try {
    const claim: Claim = JSON.parse(text);
    return claim.ownerId === ownerId ? claim : undefined;
  } catch {
    // A claim comes whole or not at all, so there is none, or this is a stranger's file.
    return undefined;
  }
}

export async function claimsOn(store: ObjectStore, folder: string): Promise<Claim[]> {
  const entries = await store.list(hiddenFolder(folder, CLAIMS_FOLDER));
  const claims = await Promise.all(entries.map(({ name }) => readClaim(store, folder, name)));
  return claims.filter((claim) => claim !== undefined);
}

/**
 * Whose a claim on this folder is, in the eyes of a claimant. It is "ours" if this data directory made it, or the one
 * that this was moved or restored from, but not the one that this was copied from.
 */
export function standingOf(
  { disk, paths }: Machine,
  folder: string,
  claim: Claim,
  claimant: Pick<Claimant, "ownerId" | "directoryId" | "generation">,
): "ours" | "foreign" | "abandoned" {
  const isKin = claim.directoryId === claimant.directoryId || claim.ownerId === claimant.ownerId;
  const isSucceeded = claim.generation < claimant.generation;
  const isAfar = claim.host !== undefined && claim.host !== hostname();
  // A container gets another host's name at each start, so only a restore shows that one of the same path is another.
  const isItself =
    claim.dataDirectory === disk.realPath(paths.dataDirectory) && !(isAfar && claim.generation > claimant.generation);
  if (isKin && (isSucceeded || isItself)) return "ours";
  if (claim.folder !== folder || !(isAfar || isStillThere(disk, claim))) return isKin ? "ours" : "abandoned";
  return claim.isReleased ? "abandoned" : "foreign";
}

/** The claimant's claim, if it has made one. It throws if the folder has stayed with another data directory. */
export async function ownClaim(machine: WithStore, folder: string, claimant: Claimant): Promise<Claim | undefined> {
  const claim = await readClaim(machine.store, folder, claimant.ownerId);
  if (claim && standingOf(machine, folder, claim, claimant) === "foreign") throw claimedError(folder, claim);
  return claim;
}

/** Makes the claim, or brings it up to date. The folder is created if it is missing. */
export async function takeClaim(
  machine: WithStore,
  folder: string,
  claimant: Claimant,
  adopts: readonly string[] = [],
): Promise<Claim> {
  const { store, disk, paths } = machine;
  const old = await ownClaim(machine, folder, claimant);
  const adopted: string[] = [];
  for (const file of new Set([...(old?.adopted ?? []), ...adopts])) {
    if (await store.stat(joinPath(folder, file))) adopted.push(file);
  }
  const place = {
    dataDirectory: disk.realPath(paths.dataDirectory),
    folder,
    ...(store.isBucket && { host: hostname() }),
  };
  const claim = { ...claimant, ...place, adopted, isReleased: false };
  if (!Bun.deepEquals(claim, old)) await writeClaim(store, folder, claim);
  return claim;
}

export async function writeClaim(store: ObjectStore, folder: string, claim: Claim): Promise<void> {
  const claims = await provideHiddenFolder(store, folder, CLAIMS_FOLDER);
  await store.put(claimPath(folder, claim.ownerId), Buffer.from(`${JSON.stringify(claim, null, 2)}\n`));
  await store.sync([claims], folder);
}

export async function removeClaim(store: ObjectStore, folder: string, ownerId: string): Promise<void> {
  await store.remove(claimPath(folder, ownerId));
  await store.remove(claimPath(folder, ownerId) + UNFINISHED_SUFFIX);
  await removeHiddenFolderIfEmpty(store, folder, CLAIMS_FOLDER);
}

export function claimedError(folder: string, { subject, dataDirectory, host, ownerId }: Claim): UserError {
  return new UserError(
    `The folder '${folder}' belongs to ${subject} of the data directory ${dataDirectory}${host ? ` on ${host}` : ""}. ` +
      `If that will never run again, remove '${claimPath(folder, ownerId)}'.`,
  );
}

function claimPath(folder: string, ownerId: string): string {
  return joinPath(hiddenFolder(folder, CLAIMS_FOLDER), ownerId);
}

/** In doubt it is: the directory may be another user's, or be writing the file that names it. */
function isStillThere(disk: Disk, { dataDirectory, directoryId }: Claim): boolean {
  try {
    if (!disk.stat(lastCommitPath(dataDirectory))) return false;
    return (readLastCommit(disk, dataDirectory)?.directoryId ?? directoryId) === directoryId;
  } catch {
    return true;
  }
}
