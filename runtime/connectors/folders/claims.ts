/**
 * A claim says who writes to a folder outside the data directory. It lies in that folder, since another data directory
 * must be able to see it, and a restored one must learn what was written after its backup. Each owner has a file of
 * its own, so that tables which shared a folder in an older format version can go on.
 */
import { join } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { DirectoryIdentity } from "../../storage/directory/identity.ts";
import { lastCommitPath, readLastCommit } from "../../storage/directory/last-commit.ts";
import { type Disk, syncFolders } from "../../system/disk.ts";
import type { Machine } from "../../system/machine.ts";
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
  /** Files that are the owner's although it did not name them: Flink's, a predecessor's, an older format version's. */
  readonly adopted: readonly string[];
  /** The owner has left, and some of its files are still there. */
  readonly isReleased: boolean;
}

type Place = Pick<Machine, "disk" | "paths">;

export function readClaim(disk: Disk, folder: string, ownerId: string): Claim | undefined {
  const path = claimPath(folder, ownerId);
  if (disk.stat(path)?.isDirectory !== false) return undefined;
  const text = Buffer.from(disk.read(path)).toString();
  try {
    const claim: Claim = JSON.parse(text);
    return claim.ownerId === ownerId ? claim : undefined;
  } catch {
    // A claim comes whole or not at all, so this is a stranger's file.
    return undefined;
  }
}

export function claimsOn(disk: Disk, folder: string): Claim[] {
  const claims = hiddenFolder(folder, CLAIMS_FOLDER);
  const names = disk.stat(claims)?.isDirectory ? disk.list(claims) : [];
  return names.flatMap((ownerId) => readClaim(disk, folder, ownerId) ?? []);
}

/**
 * Whose a claim on this folder is, in the eyes of a claimant. It is "ours" if this data directory made it, or the one
 * that this was moved or restored from, but not the one that this was copied from.
 */
export function standingOf(
  { disk, paths }: Place,
  folder: string,
  claim: Claim,
  claimant: Pick<Claimant, "ownerId" | "directoryId" | "generation">,
): "ours" | "foreign" | "abandoned" {
  const isKin = claim.directoryId === claimant.directoryId || claim.ownerId === claimant.ownerId;
  const isSucceeded = claim.generation < claimant.generation;
  if (isKin && (isSucceeded || claim.dataDirectory === disk.realPath(paths.dataDirectory))) return "ours";
  if (claim.folder !== folder || !isStillThere(disk, claim)) return isKin ? "ours" : "abandoned";
  return claim.isReleased ? "abandoned" : "foreign";
}

/** The claimant's claim, if it has made one. It throws if the folder has stayed with another data directory. */
export function ownClaim(place: Place, folder: string, claimant: Claimant): Claim | undefined {
  const claim = readClaim(place.disk, folder, claimant.ownerId);
  if (claim && standingOf(place, folder, claim, claimant) === "foreign") throw claimedError(folder, claim);
  return claim;
}

/** Makes the claim, or brings it up to date. The folder is created if it is missing. */
export function takeClaim(place: Place, folder: string, claimant: Claimant, adopts: readonly string[] = []): Claim {
  const { disk, paths } = place;
  const old = ownClaim(place, folder, claimant);
  const adopted = [...new Set([...(old?.adopted ?? []), ...adopts])].filter((file) => disk.stat(join(folder, file)));
  const claim = { ...claimant, dataDirectory: disk.realPath(paths.dataDirectory), folder, adopted, isReleased: false };
  if (!Bun.deepEquals(claim, old)) writeClaim(disk, folder, claim);
  return claim;
}

export function writeClaim(disk: Disk, folder: string, claim: Claim): void {
  const claims = provideHiddenFolder(disk, folder, CLAIMS_FOLDER);
  const path = claimPath(folder, claim.ownerId);
  disk.remove(`${path}.new`);
  disk.write(`${path}.new`, [Buffer.from(`${JSON.stringify(claim, null, 2)}\n`)]);
  disk.rename(`${path}.new`, path);
  syncFolders(disk, [claims], folder);
}

export function removeClaim(disk: Disk, folder: string, ownerId: string): void {
  disk.remove(claimPath(folder, ownerId));
  disk.remove(`${claimPath(folder, ownerId)}.new`);
  removeHiddenFolderIfEmpty(disk, folder, CLAIMS_FOLDER);
}

export function claimedError(folder: string, { subject, dataDirectory, ownerId }: Claim): UserError {
  return new UserError(
    `The folder '${folder}' belongs to ${subject} of the data directory ${dataDirectory}. ` +
      `If that will never run again, remove '${claimPath(folder, ownerId)}'.`,
  );
}

function claimPath(folder: string, ownerId: string): string {
  return join(hiddenFolder(folder, CLAIMS_FOLDER), ownerId);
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
