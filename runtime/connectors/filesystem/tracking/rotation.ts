/** Where a log may have been rotated to, if that is none of the table's files: its `path` is one file, or has a pattern. */
import { basename, dirname, join } from "node:path";
import type { ConnectorContext } from "../../connector/connector.ts";
import { resolveUserPath } from "../../stores/paths.ts";
import { type FilePosition, stampOf } from "../table/file-position.ts";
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

/** Lists each folder once, for any number of logs. */
export function rotationsIn({ disk, paths }: ConnectorContext): (path: string, log: FilePosition) => ListedFile[] {
  const folders = new Map<string, Map<string, string[]>>();
  const entriesOf = (folder: string): string[] => orNone(() => disk.list(folder).map((name) => join(folder, name)));
  const byStem = (folder: string): Map<string, string[]> => {
    const entries = entriesOf(folder).flatMap((path) => (ARCHIVE_FOLDER.test(basename(path)) ? entriesOf(path) : path));
    return Map.groupBy(entries, (path) => stemOf(basename(path)));
  };
  return (logPath, log) => {
    const nearby = folders.getOrInsertComputed(dirname(logPath), byStem).get(stemOf(basename(logPath))) ?? [];
    return nearby.flatMap((path) =>
      orNone(() => {
        if (path === logPath || BACKUP.test(basename(path))) return [];
        const info = disk.stat(resolveUserPath(path, paths, disk));
        // An older file is what the log was copied from, and not what became of it.
        if (!info || info.isDirectory || (info.inode !== log.inode && info.changedMs <= log.changedMs)) return [];
        return [{ ...stampOf(info), name: log.name, path }];
      }),
    );
  };
}

/** These files are not the table's, so one that is out of reach is no mistake of the user's. */
function orNone<T>(look: () => T[]): T[] {
  try {
    return look();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EIO") throw error;
    return [];
  }
}
