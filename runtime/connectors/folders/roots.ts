/** The folder that a table's path names, for those that write to it. */
import { dirname } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { ObjectStore, WithStore } from "../stores/object-store.ts";
import { ancestorsOf, contains, realDataDirectory } from "../stores/paths.ts";

/** The folder with its links resolved, created if it is missing. */
export async function provideFolder(store: ObjectStore, path: string): Promise<string> {
  const root = store.resolve(path);
  const existing = await nearestFolder(store, root);
  if (existing === root) return root;
  await store.createFolder(root);
  await store.sync([dirname(root)], existing);
  return root;
}

/** The path itself, or else the first above it that exists. It throws if that is a file. */
export async function nearestFolder(store: ObjectStore, path: string): Promise<string> {
  for (const folder of [path, ...ancestorsOf(path)]) {
    const info = await store.stat(folder);
    if (info?.isFolder) return folder;
    if (info) throw notAFolder(folder);
    // A bucket needs no folder above another, and its policy may not open them.
    if (store.isBucket) return dirname(folder);
  }
  throw new UserError(`Cannot write to '${path}': no part of that path exists.`);
}

export function notAFolder(path: string): UserError {
  return new UserError(`Cannot write to '${path}': it is a file, and rows are written to new files in a folder.`);
}

export function checkSparesDataDirectory({ store, disk, paths }: WithStore, path: string): void {
  const data = realDataDirectory(paths, disk);
  if (contains(store.resolve(path, "unchecked"), data)) {
    throw new UserError(`Cannot overwrite '${path}': the data directory is inside it.`);
  }
}
