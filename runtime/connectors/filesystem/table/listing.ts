/** Finds a table's files. */

import { basename } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import type { ObjectStore, Stamp } from "../../stores/object-store.ts";
import { joinPath, unreadable } from "../../stores/paths.ts";
import type { FileSettings } from "./settings.ts";

const SAMPLED_FILES = 16;

export interface ListedFile extends Stamp {
  /** Its path under the table's, with `/`. */
  readonly name: string;
  /** It may be a link: resolve it before opening it. */
  readonly path: string;
}

export interface Listing {
  readonly files: readonly ListedFile[];
  /** Whether the table's files are only some of those in their folder: its path is one file, or it has a pattern. */
  readonly isSelective: boolean;
  /** Where the file of this name is, or would be. */
  pathOf(name: string): string;
}

type Selection = Pick<FileSettings, "path" | "pathPattern"> & {
  readonly partitionFields: readonly { readonly name: string }[];
};

/** In name order. A folder that `enters` turns down, by its path under the table's, is not even listed. */
export async function listTable(
  { path, pathPattern, partitionFields }: Selection,
  store: ObjectStore,
  enters: (folder: string) => boolean = () => true,
  absence?: "may be missing",
): Promise<Listing> {
  const files: ListedFile[] = [];
  const isVisible = (entry: string): boolean =>
    !/^[._]/.test(entry) || partitionFields.some(({ name }) => entry.startsWith(`${name}=`));
  const add = (name: string, path: string, { size, modifiedMs, changedMs, fileId }: Stamp): void => {
    if (pathPattern?.matches(path) ?? true) files.push({ name, path, size, modifiedMs, changedMs, fileId });
  };
  /** `lineage` has the resolved paths of the folder and of those above it, as a link may lead back to one. */
  const visit = async (folder: string, prefix: string, lineage: readonly string[]): Promise<void> => {
    const start = joinPath(folder, "/");
    for (const entry of await store.list(lineage[0])) {
      if (!isVisible(entry.name)) continue;
      const [name, path] = [prefix + entry.name, start + entry.name];
      try {
        const info = await entry.stat();
        if (info?.isFolder === false) add(name, path, info);
        if (!info?.isFolder || !enters(name)) continue;
        const real = store.resolve(path);
        if (!lineage.includes(real)) await visit(path, `${name}/`, [real, ...lineage]);
      } catch (error) {
        throw unreadable(path, error);
      }
    }
  };
  const root = store.resolve(path);
  try {
    const info = await store.stat(root);
    if (!info && !absence) throw missingPath(path, root);
    if (info?.isFolder) await visit(root, "", [root]);
    else if (info) add(basename(root), root, info);
    const isOneFile = !info?.isFolder;
    return {
      files,
      isSelective: isOneFile || pathPattern !== undefined,
      pathOf: (name) => (isOneFile && name === basename(root) ? root : joinPath(root, name)),
    };
  } catch (error) {
    throw unreadable(root, error);
  }
}

/** A few of the files that are not empty, from first to last, as later ones may differ. */
export function sampleOf(listed: readonly ListedFile[]): ListedFile[] {
  const files = listed.filter(({ size }) => size > 0);
  return files.filter(
    (_, index) => index % Math.ceil(files.length / SAMPLED_FILES) === 0 || index === files.length - 1,
  );
}

/** Tells whether a folder lies on the way to one of these files. */
export function leadsTo(names: Iterable<string>): (folder: string) => boolean {
  const folders = new Set([...names].flatMap(foldersAbove));
  return (folder) => folders.has(folder);
}

/** By their paths under the table's, the outermost first. */
export function foldersAbove(name: string): string[] {
  return [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));
}

function missingPath(given: string, resolved: string): UserError {
  const where = given === resolved ? "" : ` (looked for '${resolved}')`;
  const advice = /[*?]/.test(given)
    ? " To choose files by name, give their folder and 'source.path.regex-pattern'."
    : "";
  return new UserError(`The path '${given}' does not exist${where}.${advice}`);
}
