/**
 * Nearly all the files of a large folder were read to their end long ago, and are as they were. While no file goes or
 * moves, those have no bearing on the others, so a look sets them aside and spends next to nothing on them.
 */
import { type FilePosition, type FilePositions, isIntact, isUnchanged } from "../table/file-position.ts";
import type { ListedFile, Listing } from "../table/listing.ts";
import { mayBeRefilled } from "./removals.ts";

export interface View {
  readonly positions: FilePositions;
  readonly listing: Listing;
}

/** Returns what is left. It sets aside only files that still have their first name, which is their split. */
export function setAside(positions: FilePositions, listing: Listing, rests: (known: FilePosition) => boolean): View {
  const resting: string[] = [];
  const files: ListedFile[] = [];
  for (const file of listing.files) {
    const known = positions.get(file.name);
    const isInPlace = known?.name === file.name && known.goneMs === undefined && known.rotatedTo === undefined;
    if (isInPlace && isUnchanged(file, known) && rests(known)) resting.push(file.name);
    else files.push(file);
  }
  const others = new Map<string, FilePosition>();
  if (resting.length < positions.size) {
    const splits = new Set(resting);
    for (const [split, known] of positions) if (!splits.has(split)) others.set(split, known);
  }
  return { positions: others, listing: { ...listing, files } };
}

/** Whether what is left can be judged without the resting files, as none of them seems to have gone or to replace one. */
export function standsAlone({ positions, listing }: View): boolean {
  const byName = new Map(listing.files.map((file) => [file.name, file]));
  // A log that has grown may prove to be its successor, and its rotation is then sought among the files not listed.
  const isThere = listing.isSelective ? isUnchanged : isIntact;
  const hasStayed = (known: FilePosition): boolean =>
    known.goneMs !== undefined || (known.rotatedTo === undefined && isThere(byName.get(known.name), known));
  return positions.values().every(hasStayed) && !mayBeRefilled(positions, listing);
}
