/** The local file system as an object store. Most of its calls block, as a trip to a thread pool costs more than they do. */

import { dirname, join, sep } from "node:path";
import { type Disk, hasCode } from "../../system/disk.ts";
import { newId } from "../../system/ids.ts";
import type { Machine } from "../../system/machine.ts";
import {
  type FoundObject,
  type ObjectInfo,
  type ObjectStore,
  type OpenStore,
  type StagedObject,
  stampOf,
  UNFINISHED_SUFFIX,
  type WalkFilter,
} from "./object-store.ts";
import { localPath, realDataDirectory, resolveUserPath, unreadable } from "./paths.ts";

export function configureLocalStore(path: string): OpenStore {
  localPath(path);
  return localStore;
}

function localStore({ disk, paths }: Machine): ObjectStore {
  const stat = async (path: string): Promise<ObjectInfo | undefined> => {
    const info = disk.stat(path);
    if (!info) return undefined;
    const { isDirectory, size, modifiedMs, changedMs, inode, createdMs, isLink } = info;
    return { isFolder: isDirectory, size, modifiedMs, changedMs, fileId: inode, createdMs, isLink };
  };
  const store: ObjectStore = {
    isBucket: false,
    resolve: (path, rules) => resolveUserPath(path, rules ? { ...paths, allowed: null } : paths, disk),
    stat,
    async list(folder) {
      // `join` would normalise the whole path again for each entry.
      const start = join(folder, sep);
      const names = unlessMissing(() => disk.list(folder)) ?? [];
      return names.sort().map((name) => ({ name, stat: () => stat(start + name) }));
    },
    walk: (folder, filter) => walk(store, folder, filter, realDataDirectory(paths, disk)),
    async open(path) {
      const file = unlessMissing(() => disk.open(path));
      if (!file) return undefined;
      return {
        fetch: async (start, end) => (target) => file.read(target.subarray(0, end - start), start),
        [Symbol.dispose]: () => file[Symbol.dispose](),
      };
    },
    async read(path, start, end) {
      try {
        return await disk.blob(path).slice(start, end).bytes();
      } catch (error) {
        if (isMissing(error)) return new Uint8Array();
        throw error;
      }
    },
    get: async (path) => unlessMissing(() => disk.read(path)),
    async put(path, bytes) {
      const unfinished = path + UNFINISHED_SUFFIX;
      disk.remove(unfinished);
      disk.write(unfinished, [bytes]);
      disk.rename(unfinished, path);
    },
    async create(path, bytes) {
      try {
        writeWhole(disk, path, bytes);
        return true;
      } catch (error) {
        if (hasCode(error, "EEXIST")) return false;
        throw error;
      }
    },
    staged: (path) => stagedFile(disk, path),
    remove: async (path) => disk.remove(path),
    createFolder: async (path) => disk.makeDirectory(path, "shared"),
    removeIfEmpty: async (folder) => disk.removeIfEmpty(folder),
    async sync(folders, top) {
      const all = new Set(folders);
      for (const folder of all) if (folder !== top) all.add(dirname(folder));
      const deepestFirst = [...all].sort((a, b) => b.length - a.length);
      for (const folder of deepestFirst) if (disk.stat(folder)) unlessMissing(() => disk.syncDirectory(folder));
    },
  };
  return store;
}

/** It passes over the data directory, which by default lies among the user's files. */
async function walk(
  store: ObjectStore,
  root: string,
  { sees, enters }: WalkFilter,
  dataDirectory: string,
): Promise<FoundObject[]> {
  const found: FoundObject[] = [];
  /** `lineage` has the resolved paths of the folder and of those above it, as a link may lead back to one. */
  const visit = async (folder: string, prefix: string, lineage: readonly string[]): Promise<void> => {
    const start = join(folder, sep);
    for (const entry of await store.list(lineage[0])) {
      if (!sees(entry.name)) continue;
      const [name, path] = [prefix + entry.name, start + entry.name];
      try {
        const info = await entry.stat();
        if (info?.isFolder === false)
          found.push({ name, path, ...stampOf(info), ...(info.isLink && { isLink: true }) });
        if (!info?.isFolder || !enters(name)) continue;
        const real = info.isLink ? store.resolve(path, "unchecked") : join(lineage[0], entry.name);
        if (real === dataDirectory) continue;
        if (info.isLink) store.resolve(path);
        if (!lineage.includes(real)) await visit(path, `${name}/`, [real, ...lineage]);
      } catch (error) {
        throw unreadable(path, error);
      }
    }
  };
  await visit(root, "", [root]);
  return found;
}

/** It fails if the path is taken, since a link, unlike a rename, replaces nothing. */
function writeWhole(disk: Disk, path: string, bytes: Uint8Array): void {
  const first = bytes.length === 0 ? path : join(dirname(path), `.${newId()}${UNFINISHED_SUFFIX}`);
  disk.write(first, [bytes]);
  if (first === path) return;
  try {
    disk.link(first, path);
  } finally {
    disk.remove(first);
  }
}

function stagedFile(disk: Disk, path: string): StagedObject {
  return {
    size: async () => disk.stat(path)?.size,
    append: async (parts) => disk.append(path, parts),
    sync: async () => disk.syncFile(path),
    truncate: async (size) => disk.truncate(path, size),
    read: async () => disk.read(path),
    async publish(to) {
      try {
        if (!disk.stat(path)) return;
        disk.makeDirectory(dirname(to), "shared");
        disk.rename(path, to);
      } catch (error) {
        // Another thread may have published it since the check.
        if (!isMissing(error) || disk.stat(path)) throw error;
      }
    },
  };
}

function isMissing(error: unknown): boolean {
  return hasCode(error, "ENOENT", "ENOTDIR");
}

function unlessMissing<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}
