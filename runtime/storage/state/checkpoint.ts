/** What a commit records of a job's state: immutable parts, each a file or a blob. Part of the format on disk. */
import { ALL_KEY_GROUPS, type KeyGroupRange } from "../../../core/kernel/key-groups.ts";
import type { FileSummary } from "../../../core/kernel/runs/run-kernel.ts";
import { newId } from "../../system/ids.ts";
import type { StoredBytes } from "../directory/stored-bytes.ts";

/** A job's state is divided into shares, each in a kernel of its own. */
export interface Share {
  /** Unique in its arrangement. */
  readonly name: string;
  /** Names the whole division, so that a share can tell whether the parts were written under another. */
  readonly arrangement: string;
  readonly keyGroups: KeyGroupRange;
}

export const ONLY_SHARE: Share = { name: "", arrangement: "", keyGroups: ALL_KEY_GROUPS };

export interface RunFileContents {
  readonly kind: "run";
  readonly table: string;
  /** Of the table's layout, by which the rows are sorted. */
  readonly signature: number;
  /** Higher for a newer run of the table. The files of one run are recorded in the order of their keys. */
  readonly age: number;
  /** Rows of other key groups do not count, as they have passed to another share. */
  readonly keyGroups: KeyGroupRange;
  readonly summary: FileSummary;
}

export type Contents =
  /** Frames, each the changed rows of one table. They are replayed in the order of their recording. */
  | {
      readonly kind: "log";
      /** About the size of the rows in memory. Without it, that is the size of the part. */
      readonly rowBytes?: number;
    }
  | RunFileContents
  /** A JSON object with a `TableCounts` for each table that is kept in runs. */
  | { readonly kind: "row counts" };

/** How many rows there are, and the earliest time on each timeline, which is null unless it is finite. */
export type TableCounts = readonly [rows: number, ...earliestMs: (number | null)[]];

export interface StatePart<Of extends Contents = Contents> extends StoredBytes {
  /** Unique in the job. Two parts may have one file. */
  readonly id: string;
  readonly share: Share;
  readonly contents: Of;
}

export interface Checkpoint {
  readonly parts: readonly StatePart[];
  readonly removed: readonly string[];
}

export const NO_CHECKPOINT: Checkpoint = { parts: [], removed: [] };

/** The checkpoints of several shares, for one commit. */
export function joinCheckpoints(checkpoints: readonly Checkpoint[]): Checkpoint {
  return {
    parts: checkpoints.flatMap(({ parts }) => parts),
    removed: [...new Set(checkpoints.flatMap(({ removed }) => removed))],
  };
}

export function newPart<Of extends Contents>(stored: StoredBytes, share: Share, contents: Of): StatePart<Of> {
  const { name, arrangement, keyGroups } = share;
  const { file, blob, bytes, checksum, isCompressed } = stored;
  return { file, blob, bytes, checksum, isCompressed, id: newId(), share: { name, arrangement, keyGroups }, contents };
}

export function partsOfKind<Kind extends Contents["kind"]>(parts: readonly StatePart[], kind: Kind) {
  return parts.filter((part): part is StatePart<Contents & { kind: Kind }> => part.contents.kind === kind);
}

export function arrangementOf(parts: readonly StatePart[]): string | undefined {
  return parts[0]?.share.arrangement;
}
