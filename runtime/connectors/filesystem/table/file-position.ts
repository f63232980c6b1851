/**
 * What is remembered of a file: how far it was read, and a digest of all that it held up to there. The digest is the
 * file's identity. Its name only says where to look first, and its stamp spares a reading while nothing has changed.
 */

import type { Position } from "../../connector/source.ts";
import { START } from "../../reading/text-pieces.ts";
import { type Stamp, stampOf } from "../../stores/object-store.ts";
import { type Digest, isSameDigest, NO_DIGEST } from "./digest.ts";

export type FilePosition = Stamp &
  Digest & {
    /** Its path under the table's, when it was last among the table's files. */
    readonly name: string;
    /** Its whole path, if it has since been rotated to a name that the table does not list. */
    readonly rotatedTo?: string;
    /** When it was found, if that was after others and it may be their replacement. A FLUSH ends that. */
    readonly foundMs?: number;
    /** When it was found to have gone. Its rows stay, and it is known again if it comes back. */
    readonly goneMs?: number;
    /** Set with either of those. A file that went before it gave any rows has not expired. */
    readonly isExpired?: boolean;
    /** Whether it has been seen to grow under this name, as a log does. */
    readonly hasGrown: boolean;
    /** Set if it has grown since all of it was last compared with the digest. */
    readonly isUnchecked?: boolean;
    /** Whether there is nothing more to read unless the file changes, or until `doneUntilMs`. */
    readonly isDone: boolean;
    readonly doneUntilMs?: number;
    /** A text cursor. In a columnar file, `offset` counts the rows read of the row group. */
    readonly offset: number;
    readonly context: string;
    readonly lacksLineEnd: boolean;
    readonly rowGroup: number;
    /** Set if this file is read in another charset than its table's. The offset and the digest are of the converted text. */
    readonly charset?: string;
  };

/** By split. A file keeps its split whatever it is renamed to. */
export type FilePositions = ReadonlyMap<string, FilePosition>;

/** Where in a file a position is. */
export type Place = Pick<FilePosition, "rowGroup" | "offset">;

export function comparePlaces(a: Place, b: Place): number {
  return a.rowGroup - b.rowGroup || a.offset - b.offset;
}

/** Equal keys mean equal bytes. */
export function versionKey({ path, size, modifiedMs, changedMs, fileId }: Stamp & { readonly path: string }): string {
  return `${size} ${modifiedMs} ${changedMs} ${fileId} ${path}`;
}

export function unreadPosition(file: Stamp & { readonly name: string }): FilePosition {
  return { ...stampOf(file), ...NO_DIGEST, ...START, name: file.name, rowGroup: 0, hasGrown: false, isDone: false };
}

export function isUnchanged(file: Stamp | undefined, known: Stamp): boolean {
  return file?.changedMs === known.changedMs && looksRenamed(file, known);
}

/** Whether no more differs than a new name, or new permissions, would change. */
export function looksRenamed(file: Stamp | undefined, known: Stamp): boolean {
  return file?.fileId === known.fileId && file.size === known.size && file.modifiedMs === known.modifiedMs;
}

export function looksAppendedTo(file: Stamp | undefined, known: Stamp): boolean {
  return file?.fileId === known.fileId && file.size > known.size;
}

/** Whether it is still the file that was listed, with at most more at its end. */
export function isIntact(file: Stamp | undefined, listed: Stamp): boolean {
  return isUnchanged(file, listed) || looksAppendedTo(file, listed);
}

export function isStarted({ length }: FilePosition): boolean {
  return length > 0;
}

/** Whether a reader has less of the file than another. */
export function isBehind(own: FilePosition | undefined, other: FilePosition): boolean {
  const lead = own ? comparePlaces(other, own) : 1;
  return lead > 0 || (lead === 0 && other.isDone && !own?.isDone);
}

/** Two readers need not give a file the same split, so it is known by its contents. */
export function positionsSince(
  positions: ReadonlyMap<string, Position>,
  earlier: ReadonlyMap<string, Position>,
): Map<string, Position> {
  const read = Map.groupBy((earlier as FilePositions).values(), ({ head }) => head);
  const isRead = (position: FilePosition): boolean =>
    read.get(position.head)?.some((one) => isSameDigest(one, position) && comparePlaces(one, position) >= 0) ?? false;
  return new Map([...(positions as FilePositions)].filter(([, position]) => !isRead(position)));
}
