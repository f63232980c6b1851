/** What an overwrite takes away: the replaceable files of each partition that gets rows, or that is named in full. */

import { posix } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import type { Overwrite } from "../../connector/sink.ts";
import { parsePartName } from "../../folders/published-files.ts";
import { folderOf } from "../table/partition-folders.ts";
import { partitionOf } from "../table/partitions.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import type { NamedFile, Publication } from "./table-folder.ts";

/**
 * A partition's first new file is renamed over its first old one, if a sink named that. One file is thus replaced
 * by another in a single step.
 */
export function replacing(
  moves: Publication["moves"],
  overwrite: Overwrite,
  replaceable: readonly NamedFile[],
  settings: FileSettings,
  context: FileContext,
): Pick<Publication, "moves" | "removals"> {
  const folders = new Set(moves.map(({ to }) => posix.dirname(to)));
  const named = new Map(overwrite);
  if (settings.partitionFields.every(({ name }) => named.has(name))) {
    const values = settings.partitionFields.map(({ name }) => named.get(name) ?? null);
    folders.add(posix.normalize(folderOf(values, settings)));
  }
  const old = replaceable.filter((file) => folders.has(ownFolderOf(file, settings, context))).map(({ name }) => name);
  const reusable = Map.groupBy(
    old.filter((path) => parsePartName(path)?.extension === settings.extension),
    (path) => posix.dirname(path),
  );
  const renamed = moves.map((move) => {
    const [first] = reusable.get(posix.dirname(move.to)) ?? [];
    reusable.delete(posix.dirname(move.to));
    return first !== undefined && first < move.to ? { ...move, to: first } : move;
  });
  const reused = new Set(renamed.map(({ to }) => to));
  return { moves: renamed, removals: old.filter((path) => !reused.has(path)) };
}

/** The folder to which we would write the file's rows. Others spell some values differently. Empty if there is none. */
function ownFolderOf(file: NamedFile, settings: FileSettings, context: FileContext): string {
  try {
    const partition = partitionOf(file, settings, context);
    const values = settings.partitionFields.map(({ name }) => partition.get(name) ?? null);
    return posix.normalize(folderOf(values, settings));
  } catch (error) {
    if (error instanceof UserError) return "";
    throw error;
  }
}
