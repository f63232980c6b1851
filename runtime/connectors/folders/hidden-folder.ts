/**
 * What mtbin notes about a folder outside the data directory lies in one hidden folder there. Each note is in a
 * subfolder of that, since DuckDB's wildcards match hidden names too, and would take it for a table's file or a partition's.
 */
import { join } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { Disk } from "../../system/disk.ts";

export const HIDDEN_FOLDER = ".mtbin";

/** Creates the subfolder if it is missing, and returns its path. */
export function provideHiddenFolder(disk: Disk, root: string, subfolder: string): string {
  for (const name of [HIDDEN_FOLDER, join(HIDDEN_FOLDER, subfolder)]) {
    const path = join(root, name);
    disk.makeDirectory(path, "shared");
    if (disk.realPath(path) !== join(disk.realPath(root), name)) {
      throw new UserError(`Cannot write to '${path}': it is a link.`);
    }
  }
  return hiddenFolder(root, subfolder);
}

export function hiddenFolder(root: string, subfolder: string): string {
  return join(root, HIDDEN_FOLDER, subfolder);
}

export function removeHiddenFolderIfEmpty(disk: Disk, root: string, subfolder: string): void {
  if (disk.removeIfEmpty(hiddenFolder(root, subfolder))) disk.removeIfEmpty(join(root, HIDDEN_FOLDER));
}
