/** Where a log may have been rotated to, if that is none of the table's files: its `path` is one file, or has a pattern. */

import { basename, dirname } from "node:path";
import { type ObjectStore, stampOf } from "../../stores/object-store.ts";
import { ifInReach, joinPath, unlessRefused } from "../../stores/paths.ts";
import type { FilePosition } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";

/** What an editor or a careful user keeps of a file that they change. Its rows are no history of the file's. */
const BACKUP = /^[.#]|~$|[-_.](?:bak|backup|copy|orig|prev|save|swp|te?mp)\b/i;
const ARCHIVE_FOLDER = /^(?:archived?|archives|old|rotated)$/i;

/** What a log's name keeps through rotations, as in `app.log.1`, `app.log-20250102.gz` and `app-2025-01-02.log`. */
export function stemOf(name: string): string {
  return /^.[^-_.]*/s.exec(name)?.[0] ?? name;
}

/** Whether a file is called like another and then some, as `app.log.1` is like `app.log`, but `10` is not like `1`. */
export function hasSuffixOver(path: string, other: string): boolean {
  const [name, start] = [basename(path), basename(other)];
  return name.startsWith(start) && /^[-_.~]/.test(name.slice(start.length));
}

/** By its name alone. */
export function isPacked(path: string): boolean {
  return /\.(?:gz|zst)$/i.test(path);
}

/** Whether a copy of the file could get this name: it is packed, or it keeps the stem and may gain a number or a date. */
export function mayBeRotationOf(path: string, original: string): boolean {
  const [name, earlier] = [basename(path), basename(original)];
  if (name === earlier || (isPacked(name) && !isPacked(earlier))) return true;
  return stemOf(name) === stemOf(earlier) && name.length > earlier.length;
}

/** The files that the log at a path may have become. */
export type Rotations = (path: string, log: FilePosition) => Promise<ListedFile[]>;

/** Lists each folder once, for any number of logs. These files are not the table's, so any may be out of reach. */
export function rotationsIn(store: ObjectStore): Rotations {
  const folders = new Map<string, Promise<Map<string, string[]>>>();
  const entriesOf = async (folder: string): Promise<string[]> =>
    ((await ifInReach(() => unlessRefused(store.list(folder)))) ?? []).map(({ name }) => joinPath(folder, name));
  const byStem = async (folder: string): Promise<Map<string, string[]>> => {
    const entries = (await entriesOf(folder)).map((path) =>
      ARCHIVE_FOLDER.test(basename(path)) ? entriesOf(path) : path,
    );
    return Map.groupBy((await Promise.all(entries)).flat(), (path) => stemOf(basename(path)));
  };
  return async (logPath, log) => {
    const nearby = await folders.getOrInsertComputed(dirname(logPath), byStem);
    const rotations: ListedFile[] = [];
    for (const path of nearby.get(stemOf(basename(logPath))) ?? []) {
      if (path === logPath || BACKUP.test(basename(path))) continue;
      const info = await ifInReach(() => store.stat(store.resolve(path)));
      // An older file is what the log was copied from, and not what became of it.
      if (!info || info.isFolder || (info.fileId !== log.fileId && info.changedMs <= log.changedMs)) continue;
      rotations.push({ ...stampOf(info), name: log.name, path });
    }
    return rotations;
  };
}
