import { basename, dirname, isAbsolute, join, posix, relative, resolve, sep } from "node:path";
import { UnreachableError, UserError } from "../../../core/errors.ts";
import { type Disk, hasCode } from "../../system/disk.ts";
import { RefusedError } from "../../system/errors.ts";
import type { PathRules } from "../../system/machine.ts";

const SCHEME = /^([a-z][a-z0-9+.-]+):\/\//i;

const dataDirectories = new WeakMap<PathRules, string>();

export function schemeOf(path: string): string {
  return SCHEME.exec(path)?.[1].toLowerCase() ?? "file";
}

export function unsupportedScheme(path: string): UserError {
  return new UserError(`The file system '${schemeOf(path)}' is not supported. Use a local path or an s3:// one.`);
}

/** As `join`, which would take the two slashes after a scheme for one. */
export function joinPath(folder: string, ...names: string[]): string {
  const prefix = SCHEME.exec(folder)?.[0];
  return prefix ? prefix + posix.join(folder.slice(prefix.length), ...names) : join(folder, ...names);
}

/** The innermost first, up to the root of the file system or of the bucket. */
export function* ancestorsOf(path: string): Generator<string> {
  const least = SCHEME.exec(path)?.[0].length ?? 0;
  for (let folder = dirname(path); folder !== path && folder.length > least; folder = dirname(path)) {
    yield folder;
    path = folder;
  }
}

/** A plain or `file:` path as a plain one. Like Flink, it leaves `%` alone, which partition folders hold. */
export function localPath(path: string): string {
  if (path.trim() === "") throw new UserError("The path is empty.");
  if (path.includes("\0")) throw new UserError(`${JSON.stringify(path)} is not a path.`);
  if (/^file:/i.test(path)) {
    const local = path.replace(/^file:(?:\/\/(?:localhost(?=\/))?)?/i, "");
    return process.platform === "win32" ? local.replace(/^\/(?=[a-z]:)/i, "") : local;
  }
  if (SCHEME.test(path)) throw new UserError(`'${path}' is not on this machine, and only a local path will do here.`);
  return path;
}

/** The absolute path, with its links resolved, if the rules let a user reach it. It need not exist. */
export function resolveUserPath(path: string, rules: PathRules, disk: Disk): string {
  const real = withoutLinks(resolve(rules.workingDirectory, localPath(path)), disk);
  if (rules.allowed === null) return real;
  const allowed = rules.allowed.map((folder) => resolve(rules.workingDirectory, folder));
  const subject = `The path '${path}'${real === path ? "" : `, which leads to '${real}',`}`;
  if (contains(realDataDirectory(rules, disk), real)) {
    throw new UserError(`${subject} is in the data directory, which not even --allow-path opens.`);
  }
  // A folder that holds a real path as it is spelled has no links itself.
  const holds = (folder: string): boolean => contains(folder, real);
  if (!allowed.some(holds) && !allowed.some((folder) => holds(withoutLinks(folder, disk)))) {
    throw new UserError(`${subject} is outside the folders that this server may reach. Add one with --allow-path.`);
  }
  return real;
}

/** It cannot move under the engine that has it open, so it is resolved once. */
export function realDataDirectory(rules: PathRules, disk: Disk): string {
  return dataDirectories.getOrInsertComputed(rules, () =>
    withoutLinks(resolve(rules.workingDirectory, rules.dataDirectory), disk),
  );
}

function withoutLinks(path: string, disk: Disk): string {
  try {
    return disk.realPath(path);
  } catch (error) {
    if (!hasCode(error, "ENOENT", "ENOTDIR")) throw explain(`reach '${path}'`, error);
  }
  const parent = dirname(path);
  return parent === path ? path : join(withoutLinks(parent, disk), basename(path));
}

export function contains(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== ".." && !isAbsolute(way);
}

const REASONS: Readonly<Record<string, string>> = {
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EROFS: "its file system is read-only",
  ELOOP: "its symbolic links form a loop",
  ENAMETOOLONG: "its name is too long",
  "mkdir EEXIST": "a file, or a symbolic link that leads nowhere, is in its way",
};

/** A failure on a user's file as a UserError, if it is theirs to put right. */
export function unreadable(path: string, error: unknown): unknown {
  return explain(`read '${path}'`, error);
}

export function unwritable(path: string, error: unknown): unknown {
  return explain(`write to '${path}'`, error);
}

/** For a stranger's path. Undefined if it is not ours to read, but a store that is in trouble still fails. */
export async function ifInReach<T>(read: () => Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    const isRefused = error instanceof UserError && !(error instanceof UnreachableError);
    if (isRefused || hasCode(error, ...Object.keys(REASONS))) return undefined;
    throw error;
  }
}

/** For a folder above a table's own, which a bucket's policy need not open. */
export function unlessRefused<T>(listing: Promise<T[]>): Promise<T[]> {
  return listing.catch((error) => (error instanceof RefusedError ? [] : Promise.reject(error)));
}

function explain(action: string, error: unknown): unknown {
  const { code = "", syscall } = error as NodeJS.ErrnoException;
  const reason = REASONS[code] ?? REASONS[`${syscall} ${code}`];
  return reason ? new UserError(`Cannot ${action}: ${reason}.`, undefined, { cause: error }) : error;
}
