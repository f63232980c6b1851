/** Finds a table's files. */
import { basename, join, sep } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { resolveUserPath, unreadable } from "../../stores/paths.ts";
import type { Stamp } from "./file-position.ts";
import type { FileSettings } from "./settings.ts";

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

export function listTable(
  settings: FileSettings,
  context: ConnectorContext,
  enters?: (folder: string) => boolean,
  path?: "may be missing",
): Listing {
  const root = resolveUserPath(settings.path, context.paths, context.disk);
  const info = context.disk.stat(root);
  const isOneFile = !info?.isDirectory;
  return {
    files: info || !path ? listFiles(settings, context, enters) : [],
    isSelective: isOneFile || settings.pathPattern !== undefined,
    pathOf: (name) => (isOneFile && name === basename(root) ? root : join(root, name)),
  };
}

/** In name order. A folder that `enters` turns down, by its path under the table's, is not even listed. */
export function listFiles(
  settings: Pick<FileSettings, "path" | "pathPattern"> & { readonly partitionFields: readonly { name: string }[] },
  { disk, paths }: ConnectorContext,
  enters: (folder: string) => boolean = () => true,
): ListedFile[] {
  const files: ListedFile[] = [];
  const visit = (path: string, name: string, ancestors: readonly string[]): void => {
    try {
      const info = disk.stat(path);
      if (info === undefined && name === "") throw missingPath(settings.path, path);
      if (info === undefined) return;
      if (!info.isDirectory) {
        if (settings.pathPattern?.matches(path) ?? true) {
          const { size, modifiedMs, changedMs, inode } = info;
          files.push({ name: name || basename(path), path, size, modifiedMs, changedMs, inode });
        }
        return;
      }
      if (name !== "" && !enters(name)) return;
      const real = resolveUserPath(path, paths, disk);
      if (ancestors.includes(real)) return;
      const lineage = [...ancestors, real];
      // `join` would normalise the whole path again for each file.
      const start = join(path, sep);
      for (const entry of disk.list(real).filter(isVisible).sort()) {
        visit(start + entry, name === "" ? entry : `${name}/${entry}`, lineage);
      }
    } catch (error) {
      // A folder may be deleted between being seen and being listed.
      if (name === "" || !isMissing(error)) throw unreadable(path, error);
    }
  };
  const isVisible = (entry: string): boolean =>
    !/^[._]/.test(entry) || settings.partitionFields.some(({ name }) => entry.startsWith(`${name}=`));
  visit(resolveUserPath(settings.path, paths, disk), "", []);
  return files;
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

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === "ENOENT";
}

function missingPath(given: string, resolved: string): UserError {
  const where = given === resolved ? "" : ` (looked for '${resolved}')`;
  const advice = /[*?]/.test(given)
    ? " To choose files by name, give their folder and 'source.path.regex-pattern'."
    : "";
  return new UserError(`The path '${given}' does not exist${where}.${advice}`);
}
