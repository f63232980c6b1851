/**
 * Tells a folder's readers that an overwrite took its files away, which they would otherwise take for expired history.
 * The log lies in the folder, since the reader may belong to another data directory. Each line names a subfolder and
 * the last change of the files that went from it. Files that come later have later changes, by the same clock.
 */
import { dirname, join, relative } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import { type Disk, syncFolders } from "../../../system/disk.ts";
import { hiddenFolder, provideHiddenFolder } from "../../folders/hidden-folder.ts";

const LOG_FOLDER = "overwrites";

/** The log is first looked through for outdated lines at this size, and again whenever it has doubled. */
const LEAST_COMPACTED_BYTES = 4096;

/** By the folder's path under the log's. */
type Overwrites = Map<string, number>;

/** Call it before the files are removed or renamed over. `root` has its links resolved. */
export function noteOverwrite(disk: Disk, root: string, paths: readonly string[]): void {
  const changes = paths.flatMap((path): [string, number][] => {
    const info = disk.stat(path);
    return info ? [[relative(root, dirname(path)), info.changedMs]] : [];
  });
  if (changes.length === 0) return;
  const log = logPath(root);
  const before = disk.stat(log)?.size;
  if (before === undefined) {
    const folder = provideHiddenFolder(disk, root, LOG_FOLDER);
    disk.write(log, []);
    syncFolders(disk, [folder], root);
  }
  if (disk.realPath(log) !== log) throw new UserError(`Cannot write to '${log}': it is a link.`);
  const after = disk.append(log, [encode(latest(changes))]);
  disk.syncFile(log);
  if (after < LEAST_COMPACTED_BYTES || Math.floor(Math.log2(after)) === Math.floor(Math.log2(before ?? 0))) return;
  disk.remove(`${log}.new`);
  disk.write(`${log}.new`, [encode(readLog(disk, root))]);
  disk.rename(`${log}.new`, log);
}

/** Tells whether an overwrite has taken away the file that had this path and this time of last change. */
export function overwriteTest(disk: Disk): (path: string, changedMs: number) => boolean {
  const logs = new Map<string, Overwrites>();
  return (path, changedMs) => {
    const folder = dirname(path);
    // The table that was overwritten may begin above or below the one that is read.
    for (let root = folder; ; root = dirname(root)) {
      const overwrites = logs.getOrInsertComputed(root, () => readLog(disk, root));
      if (changedMs <= (overwrites.get(relative(root, folder)) ?? -Infinity)) return true;
      if (root === dirname(root)) return false;
    }
  };
}

function logPath(root: string): string {
  return join(hiddenFolder(root, LOG_FOLDER), "log");
}

/** Each write begins a new line, so that one which a crash cut short spoils no other. */
function encode(overwrites: Overwrites): Uint8Array {
  return Buffer.from([...overwrites].map(([folder, changedMs]) => `\n${changedMs} ${encodeURI(folder)};`).join(""));
}

function readLog(disk: Disk, root: string): Overwrites {
  const log = logPath(root);
  if (!disk.stat(log)?.size) return new Map();
  const lines = new TextDecoder().decode(disk.read(log)).matchAll(/^(\d+) (\S*);$/gm);
  return latest(lines.map(([, changedMs, folder]) => [decodeURI(folder), Number(changedMs)]));
}

function latest(changes: Iterable<[folder: string, changedMs: number]>): Overwrites {
  const overwrites: Overwrites = new Map();
  for (const [folder, changedMs] of changes) overwrites.set(folder, Math.max(changedMs, overwrites.get(folder) ?? 0));
  return overwrites;
}
