/**
 * What mtbin notes about a folder outside the data directory lies in one hidden folder there. Each note is in a
 * subfolder of that, since DuckDB's wildcards match hidden names too, and would take it for a table's file or a partition's.
 */
import { UserError } from "../../../core/errors.ts";
import type { ObjectStore } from "../stores/object-store.ts";
import { joinPath } from "../stores/paths.ts";

export const HIDDEN_FOLDER = ".mtbin";

/** Creates the subfolder if it is missing, and returns its path. */
export async function provideHiddenFolder(store: ObjectStore, root: string, subfolder: string): Promise<string> {
  for (const names of [[HIDDEN_FOLDER], [HIDDEN_FOLDER, subfolder]]) {
    const path = joinPath(root, ...names);
    await store.createFolder(path);
    if (store.resolve(path, "unchecked") !== joinPath(store.resolve(root, "unchecked"), ...names)) {
      throw new UserError(`Cannot write to '${path}': it is a link.`);
    }
  }
  return hiddenFolder(root, subfolder);
}

export function hiddenFolder(root: string, subfolder: string): string {
  return joinPath(root, HIDDEN_FOLDER, subfolder);
}

export async function removeHiddenFolderIfEmpty(store: ObjectStore, root: string, subfolder: string): Promise<void> {
  if (await store.removeIfEmpty(hiddenFolder(root, subfolder)))
    await store.removeIfEmpty(joinPath(root, HIDDEN_FOLDER));
}
