/** What is remembered of a file: how far it was read, and enough to tell growth from replacement. */
import type { OpenFile } from "../../system/disk.ts";
import { SourceReplacedError } from "../connector.ts";
import { START } from "../text-pieces.ts";
import type { ListedFile } from "./listing.ts";

export type FilePosition = {
  /** The file as it was when last opened. */
  readonly size: number;
  readonly modifiedMs: number;
  readonly digest: string;
  /** Whether it has been seen to grow, as a log does. */
  readonly hasGrown: boolean;
  /** Whether there is nothing more to read unless the file changes. */
  readonly isDone: boolean;
  /** A text cursor. In Parquet, `offset` counts the rows read of the row group. */
  readonly offset: number;
  readonly context: string;
  readonly lacksLineEnd: boolean;
  readonly isLegacy?: boolean;
  readonly rowGroup: number;
};

const SAMPLES = 64;
const SAMPLE_BYTES = 16 << 10;
/** A file up to this size is digested whole. */
const WHOLE_BYTES = SAMPLES * SAMPLE_BYTES;

/** Where in a file a position is. */
export type Place = Pick<FilePosition, "rowGroup" | "offset">;

type Stamp = Pick<ListedFile, "size" | "modifiedMs">;

export function comparePlaces(a: Place, b: Place): number {
  return a.rowGroup - b.rowGroup || a.offset - b.offset;
}

export function unreadPosition({ size, modifiedMs }: ListedFile, digest: string): FilePosition {
  return { ...START, size, modifiedMs, digest, isDone: false, rowGroup: 0, hasGrown: false };
}

export function isUnchanged(file: Stamp, known: Stamp): boolean {
  return file.size === known.size && file.modifiedMs === known.modifiedMs;
}

export function isStarted({ offset, rowGroup }: FilePosition): boolean {
  return offset > 0 || rowGroup > 0;
}

/** Whether a reader has less of the file than another, or an older view of it. */
export function isBehind(own: FilePosition | undefined, other: FilePosition): boolean {
  if (own === undefined) return true;
  if (own.size > other.size) return false;
  if (own.isDone && own.size === other.size) return own.modifiedMs < other.modifiedMs;
  const lead = comparePlaces(other, own) || other.size - own.size;
  return lead > 0 || (other.isDone && own.size === other.size);
}

/** Whether the file still begins with all that it held at that position. */
export function stillHolds(handle: OpenFile, position: FilePosition): boolean {
  return digestOf(handle, position.size) === position.digest;
}

export function replaced(file: ListedFile): SourceReplacedError {
  return new SourceReplacedError(`The file '${file.path}' changed after it was read.`);
}

/** Where to go on in the file as it is now. Throws if what was read of it is no longer there. */
export function resumePosition(file: ListedFile, handle: OpenFile, known: FilePosition | undefined): FilePosition {
  if (known && isUnchanged(file, known)) return known;
  const now = { size: file.size, modifiedMs: file.modifiedMs, digest: digestOf(handle, file.size), isDone: false };
  if (!known || !isStarted(known)) {
    const hasGrown = known !== undefined && known.size > 0 && file.size > known.size;
    return { ...unreadPosition(file, now.digest), hasGrown };
  }
  // Samples cannot clear a large file that was written again at the same size.
  const isSuspect = file.size < known.size || (file.size === known.size && file.size > WHOLE_BYTES);
  if (isSuspect || !stillHolds(handle, known)) throw replaced(file);
  return { ...known, ...now, hasGrown: known.hasGrown || file.size > known.size };
}

/** Of the file's first `size` bytes: all of them, or evenly spaced samples that take in both ends. */
export function digestOf(handle: OpenFile, size: number): string {
  const bytes = new Uint8Array(Math.min(size, WHOLE_BYTES));
  if (size <= WHOLE_BYTES) handle.read(bytes, 0);
  for (let sample = 0; size > WHOLE_BYTES && sample < SAMPLES; sample++) {
    const position = Math.round(((size - SAMPLE_BYTES) * sample) / (SAMPLES - 1));
    handle.read(bytes.subarray(sample * SAMPLE_BYTES, (sample + 1) * SAMPLE_BYTES), position);
  }
  return Bun.hash.xxHash64(bytes).toString(36);
}
