/**
 * Other programs read a FULL table's folder, so it must hold the current rows alone. Files that are only kept in case a
 * subscriber or a previous version comes back are therefore moved to the **shelf**, a hidden folder beside it.
 */

import { dirname } from "node:path";
import type { Catalog } from "../catalog/catalog.ts";
import { isStored } from "../catalog/objects/definitions.ts";
import type { SegmentFile } from "../catalog/segments/segments.ts";
import type { Commit } from "../catalog/sqlite/database.ts";
import { FileSet } from "../storage/directory/stored-bytes.ts";
import { shelfOf } from "../storage/tables/layout.ts";
import type { Machine } from "../system/machine.ts";

interface Host {
  readonly catalog: Catalog;
  readonly machine: Machine;
  readonly storage: { removeFiles(files: readonly string[]): void };
}

export interface Shelvable extends SegmentFile {
  readonly shelf: string;
}

/** The files that the table's folder can do without, if nobody is reading a version before `oldestRead`. */
export function shelvableOf(catalog: Catalog, tableId: string, oldestRead: number): Shelvable[] {
  const { objects, jobs, segments, removedSegments } = catalog;
  const table = objects.byId(tableId);
  if (!table || !isStored(table)) return [];
  const keeper = jobs.keeping(tableId);
  const shelf = shelfOf(table.layout);
  return [
    ...(table.layout.plainFiles ? removedSegments.spentFiles(tableId, oldestRead) : []),
    ...(keeper ? segments.liveFiles(keeper.id) : []),
  ].flatMap((segment) => (dirname(segment.file) === shelf ? [] : { ...segment, shelf }));
}

export function shelve(commit: Commit, { catalog, machine, storage }: Host, segments: readonly Shelvable[]): void {
  using files = new FileSet(machine);
  for (const segment of segments)
    catalog.segments.setFile({ ...segment, file: files.link(segment.shelf, segment.file) });
  files.publish();
  commit.afterwards(() => storage.removeFiles(segments.map(({ file }) => file)));
}
