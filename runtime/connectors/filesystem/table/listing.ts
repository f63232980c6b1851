/** Finds a table's files. */

import { basename } from "node:path";
import type { RE2JS } from "re2js";
import { UserError } from "../../../../core/errors.ts";
import { Glob } from "../../../../core/glob.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import { type FoundObject, type ObjectStore, stampOf } from "../../stores/object-store.ts";
import { joinPath, unreadable } from "../../stores/paths.ts";
import type { FileSettings } from "./settings.ts";

const SAMPLED_FILES = 16;

export const GLOB_OPTION = "source.path.glob";

/** Which of the files under its path are the table's. */
export interface Choice {
  /** Matches a file's path under the table's. */
  readonly glob?: Glob;
  /** Matches its whole path. */
  readonly pattern?: RE2JS;
}

export function choiceOf(options: OptionReader): Choice {
  const glob = options.parsed(GLOB_OPTION, "a pattern such as '*.csv'", (text) => (text ? new Glob(text) : undefined));
  return { glob, pattern: options.pattern("source.path.regex-pattern") };
}

/** Its name is its path under the table's. */
export type ListedFile = FoundObject;

export interface Listing {
  readonly files: readonly ListedFile[];
  /** Whether the table's files are only some of those in their folder: its path is one file, or it has a pattern. */
  readonly isSelective: boolean;
  /** Where the file of this name is, or would be. */
  pathOf(name: string): string;
}

type Selection = Pick<FileSettings, "path" | "choice"> & {
  readonly pollIntervalMs?: number | null;
  readonly partitionFields: readonly { readonly name: string }[];
};

/** In name order. A folder that `enters` turns down, by its path under the table's, is not even listed. */
export async function listTable(
  { path, choice, partitionFields, pollIntervalMs }: Selection,
  store: ObjectStore,
  enters: (folder: string) => boolean = () => true,
  absence?: "may be missing",
): Promise<Listing> {
  const sees = (entry: string): boolean =>
    !/^[._]/.test(entry) || partitionFields.some(({ name }) => entry.startsWith(`${name}=`));
  const root = store.resolve(path);
  try {
    const { glob, pattern } = choice;
    const walked = await store.walk(root, {
      sees,
      enters: (folder) => glob?.enters(folder) !== false && enters(folder),
    });
    const info = walked.length > 0 ? undefined : await store.stat(root);
    const isOneFile = walked.length === 0 && !info?.isFolder;
    // A bucket cannot show that a prefix is meant, so one that is watched may fill later.
    if (isOneFile && !info && !absence && !(store.isBucket && pollIntervalMs)) throw missingPath(path, root);
    const found = isOneFile && info ? [{ name: basename(root), path: root, ...stampOf(info) }] : walked;
    const matched = glob ? filesMatching(glob, found) : found;
    return {
      files: pattern ? matched.filter((file) => pattern.matches(file.path)) : matched,
      isSelective: isOneFile || (glob ?? pattern) !== undefined,
      pathOf: (name) => (isOneFile && name === basename(root) ? root : joinPath(root, name)),
    };
  } catch (error) {
    throw unreadable(root, error);
  }
}

/** A file may well be called `report[1].csv`, and is then not taken for a pattern of others. */
function filesMatching(glob: Glob, files: readonly ListedFile[]): ListedFile[] {
  const named = files.find(({ name }) => name === glob.text && !/[*?]/.test(name));
  return named ? [named] : files.filter(({ name }) => glob.matches(name));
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
  const advice = /[*?]/.test(given) ? ` To choose files by name, give their folder and '${GLOB_OPTION}'.` : "";
  return new UserError(`The path '${given}' does not exist${where}.${advice}`);
}
