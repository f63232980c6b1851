/**
 * Tells a folder's readers that an overwrite took its files away, which they would otherwise take for expired history.
 * The log lies in the folder, since the reader may belong to another data directory. Each overwrite adds a note to it,
 * whose lines name a subfolder and the last change of the files that went from it. Files that come later have later
 * changes, by the same clock.
 */

import { dirname, relative } from "node:path";
import { newId } from "../../../system/ids.ts";
import { inParallel } from "../../../system/parallel.ts";
import { hiddenFolder, provideHiddenFolder } from "../../folders/hidden-folder.ts";
import { type ObjectStore, PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import { ancestorsOf, joinPath, unlessRefused } from "../../stores/paths.ts";

const LOG_FOLDER = "overwrites";
const NOTE_NAME = /^[0-9a-f]{32}$/;
/** So many notes are merged into the next. */
const MOST_NOTES = 16;

/** A folder's path under the log's, and a time of change. */
type Overwrite = readonly [folder: string, changedMs: number];

/** Call it before the files are removed or replaced. `root` has its links resolved. */
export async function noteOverwrite(store: ObjectStore, root: string, paths: readonly string[]): Promise<void> {
  const infos = await inParallel(paths, PARALLEL_REQUESTS, (path) => store.stat(path));
  const overwrites = infos.flatMap((info, at): Overwrite[] =>
    info ? [[relative(root, dirname(paths[at])), info.changedMs]] : [],
  );
  if (overwrites.length === 0) return;
  const log = await provideHiddenFolder(store, root, LOG_FOLDER);
  const notes = await notesOf(store, root);
  const merged = notes.length < MOST_NOTES ? [] : notes;
  const all = latest([...(await read(store, merged)), ...overwrites]);
  const lines = Array.from(all, ([folder, changedMs]) => `${changedMs} ${encodeURI(folder)}\n`);
  await store.put(joinPath(log, newId()), Buffer.from(lines.join("")));
  await store.sync([log], notes.length === 0 ? root : log);
  for (const note of merged) await store.remove(note);
}

/** Tells whether an overwrite has taken away the file that had this path and this time of last change. */
export function overwriteTest(store: ObjectStore): (path: string, changedMs: number) => Promise<boolean> {
  const logs = new Map<string, Promise<Map<string, number>>>();
  return async (path, changedMs) => {
    // The table that was overwritten may begin above or below the one that is read.
    for (const root of ancestorsOf(path)) {
      const log = await logs.getOrInsertComputed(root, () => readLog(store, root));
      if (changedMs <= (log.get(relative(root, dirname(path))) ?? -Infinity)) return true;
    }
    return false;
  };
}

/** A writer may merge the notes while they are being read, and they are then read again. */
async function readLog(store: ObjectStore, root: string): Promise<Map<string, number>> {
  const notes = await notesOf(store, root);
  const log = latest(await read(store, notes));
  return notes.length === 0 || Bun.deepEquals(notes, await notesOf(store, root)) ? log : readLog(store, root);
}

async function notesOf(store: ObjectStore, root: string): Promise<string[]> {
  const log = hiddenFolder(root, LOG_FOLDER);
  return (await unlessRefused(store.list(log))).flatMap(({ name }) =>
    NOTE_NAME.test(name) ? joinPath(log, name) : [],
  );
}

async function read(store: ObjectStore, notes: readonly string[]): Promise<Overwrite[]> {
  const texts = await Promise.all(notes.map(async (note) => new TextDecoder().decode(await store.get(note))));
  const lines = texts.join("").matchAll(/^(\d+) (\S*)$/gm);
  return Array.from(lines, ([, changedMs, folder]) => [decodeURI(folder), Number(changedMs)]);
}

function latest(overwrites: readonly Overwrite[]): Map<string, number> {
  return new Map(overwrites.toSorted(([, a], [, b]) => a - b));
}
