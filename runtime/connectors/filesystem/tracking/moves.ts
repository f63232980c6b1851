/** A file that has moved keeps its contents, but its rows may hold its name or the values of its folders. */

import { basename } from "node:path";
import type { RelationRead } from "../../../../core/plan/reads.ts";
import type { Stamp } from "../../stores/object-store.ts";
import { type FilePosition, isStarted } from "../table/file-position.ts";
import { foldersAbove, listTable } from "../table/listing.ts";
import { folderFilter, partitionOf } from "../table/partitions.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { identify } from "./identity.ts";
import type { Look } from "./removals.ts";

/** By split, a sentence on each file whose rows would be others if they were read now. */
export async function outdatedByMoves(
  look: Look,
  read: RelationRead,
  followsNames: boolean,
  settings: FileSettings,
  context: FileContext,
): Promise<Map<string, string>> {
  const { positions, listing, findings } = look;
  const columns = read.columns.map((index) => read.relation.columns[index]);
  const valuesOf = (name: string): unknown[] => {
    const partition = partitionOf({ name, path: listing.pathOf(name) }, settings, context);
    const names: Record<string, string> = followsNames ? { "file.path": name, "file.name": basename(name) } : {};
    return columns.map((column) => (column.metadata ? names[column.metadata] : partition.get(column.name)));
  };
  const moved = await movedOutOfView(look, read, settings, context);
  for (const [split, { position }] of findings.found) {
    const known = positions.get(split) as FilePosition;
    if (!isStarted(known) || known.name === position.name) continue;
    if (!Bun.deepEquals(valuesOf(known.name), valuesOf(position.name))) moved.set(split, position.name);
  }
  const explain = (from: string, to: string): string =>
    `The file '${listing.pathOf(from)}' has been moved to '${listing.pathOf(to)}'.`;
  return new Map([...moved].map(([split, to]) => [split, explain((positions.get(split) as FilePosition).name, to)]));
}

/** By split, the new names of the files that seem to have gone, but are in a folder which the query's filter rules out. */
async function movedOutOfView(
  { findings: { vanished } }: Look,
  read: RelationRead,
  settings: FileSettings,
  context: FileContext,
): Promise<Map<string, string>> {
  if (vanished.size === 0 || read.hints.length === 0 || settings.partitionFields.length === 0) return new Map();
  const enters = folderFilter(read, settings, context);
  // A move keeps the size and the time, so few files have to be opened.
  const keyOf = ({ size, modifiedMs }: Stamp): string => `${size} ${modifiedMs}`;
  const keys = new Set(vanished.values().map(keyOf));
  const all = await listTable(settings, context.store, undefined, "may be missing");
  const files = all.files.filter((file) => keys.has(keyOf(file)) && !foldersAbove(file.name).every(enters));
  const { found } = await identify(vanished, { ...all, files, isSelective: false }, settings, context);
  return new Map([...found].map(([split, { file }]) => [split, file.name]));
}
