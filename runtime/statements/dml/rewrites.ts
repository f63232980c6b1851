/**
 * A rewrite is a statement that reads a table in order to change it: UPDATE, DELETE or INSERT OVERWRITE.
 *
 * The rewrites of one table run one after another, but inserts do not wait for them. A rewrite counts as having come
 * before the inserts that were committed while it ran, so its commit lays their rows over its own.
 */
import { join } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import { FileSet } from "../../storage/directory/stored-bytes.ts";
import type { Segment, SegmentDraft } from "../../storage/tables/segment.ts";
import { holdingAll } from "../../system/locks.ts";
import type { StatementContext } from "../context/context.ts";

/** Rows that the rewrite has read were taken away before it could commit. */
export class OvertakenError extends UserError {}

export function rewriting<T>(
  { storage, signal }: StatementContext,
  tableIds: readonly string[],
  work: () => Promise<T>,
): Promise<T> {
  // Every statement takes its locks in one order, so none waits for another in a ring.
  const locks = [...new Set(tableIds)].sort().map((id) => storage.rewriteLock(id));
  return holdingAll(locks, "exclusive", work, signal);
}

/** The segments that the table has gained since the pinned commit at which the rewrite read it. */
export function addedSince({ catalog }: Services, commit: Commit, table: StoredTable, readAt: number): Segment[] {
  const later = catalog.segments.commitsBetween(table.id, readAt, commit.number - 1);
  if (later.every(({ removed }) => removed.length === 0)) return later.flatMap(({ added }) => added);
  throw new OvertakenError(`Rows of '${table.name[2]}' were removed meanwhile, and nothing was written. Try again.`);
}

/** The same rows, under new names, to be recorded once more. If the commit fails, the next start removes them. */
export function copiesOf({ machine }: Services, { layout }: StoredTable, segments: readonly Segment[]): SegmentDraft[] {
  using files = new FileSet(machine);
  const copies = segments.map(({ id: _id, ordinal: _ordinal, committedMs: _committedMs, file, ...draft }) => ({
    ...draft,
    file: file && files.link(join(layout.directory, draft.partition.path), file, draft.bucket),
  }));
  files.publish();
  return copies;
}
