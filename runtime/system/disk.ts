import type { Database } from "bun:sqlite";
import * as fs from "node:fs";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { explainFullDisk } from "./errors.ts";

const PAGE_BYTES = 4096;
const LEAST_UNCACHED_BYTES = 1 << 20;

export type Sqlite = Pick<
  Database,
  "query" | "run" | "function" | "transaction" | "inTransaction" | "serialize" | "close"
>;

export interface FileInfo {
  readonly isDirectory: boolean;
  readonly size: number;
  readonly modifiedMs: number;
  /** When its contents, its name or its attributes last changed. Unlike `modifiedMs`, no program can set it. */
  readonly changedMs: number;
  readonly inode: number;
  /** When it was created, which tells it from an earlier file of its inode. It is 0 or missing if that is not recorded. */
  readonly createdMs?: number;
  /** Set if the last part of the path is a link. All else is said of where that leads. */
  readonly isLink?: boolean;
}

export interface OpenFile extends Disposable {
  /** Fills `target` from `position`, as far as the file goes, and returns how many bytes that was. */
  read(target: Uint8Array, position: number): number;
}

/** Files as the runtime sees them, so that a test can break them. Calls block: bulk work is on workers. */
export interface Disk {
  /** Follows links. Undefined if nothing is there. */
  stat(path: string): FileInfo | undefined;
  list(directory: string): string[];
  /** The path with its links resolved. It throws if nothing is there. */
  realPath(path: string): string;
  open(path: string): OpenFile;
  read(path: string): Uint8Array;
  /** For libraries that read ranges by themselves. */
  blob(path: string): Blob;
  /** Creates a file and syncs its contents. Its name is durable only after `syncDirectory`. Only this user can open a private one. */
  write(path: string, parts: readonly Uint8Array[], access?: "private"): void;
  /**
   * As `write`, but it blocks only to create the file, which may then be removed at any time. A file that is `cold`
   * will not be read soon, so it need not stay in the system's cache.
   */
  writeInBackground(path: string, bytes: Uint8Array, use?: "cold"): Promise<void>;
  /** Creates the file if it is missing, and returns its new size. The bytes are durable only after `syncFile`. */
  append(path: string, parts: readonly Uint8Array[]): number;
  /** Writes over the start of a file, which it creates if it is missing. The bytes are durable only after `syncFile`. */
  overwrite(path: string, bytes: Uint8Array): void;
  syncFile(path: string): void;
  /** As `syncFile`, but it blocks only to open the file, which may then be removed at any time. */
  syncInBackground(path: string): Promise<void>;
  truncate(path: string, size: number): void;
  /** With its parents. It is private to this user unless it is `shared`, as far as the umask lets it be. */
  makeDirectory(path: string, access?: "shared"): void;
  syncDirectory(path: string): void;
  rename(from: string, to: string): void;
  /** Gives a file a second name, or where the file system cannot, a synced copy. It fails if the name is taken. */
  link(from: string, to: string): void;
  /** Removes a file or a whole directory, if it is there. */
  remove(path: string): void;
  /** Returns whether the directory is gone. A file or a link stays. */
  removeIfEmpty(directory: string): boolean;
  /** Without it, SQLite reaches its files by itself. */
  openDatabase?(path: string): Sqlite;
}

/**
 * Makes the names in these folders last, and the way to them from `top`, or else from the root. That a folder was there
 * already says nothing: whoever made it may have failed before its sync, or not have come to it yet.
 */
export function syncFolders(disk: Disk, folders: Iterable<string>, top?: string): void {
  const given = new Set(folders);
  const all = new Set(given);
  for (const folder of all) {
    if (folder !== top) all.add(dirname(folder));
    try {
      disk.syncDirectory(folder);
    } catch (error) {
      // Such a folder on the way is none of our making.
      if (given.has(folder) || !hasCode(error, "EACCES", "EPERM", "EROFS", "EINVAL")) throw error;
    }
  }
}

function writing<T>(path: string, write: () => T): T {
  try {
    return write();
  } catch (error) {
    throw explainFullDisk(error, path);
  }
}

function withDescriptor<T>(path: string, flags: string | number, use: (descriptor: number) => T, mode?: number): T {
  return writing(path, () => {
    const descriptor = fs.openSync(path, flags, mode);
    try {
      return use(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

function syncAfter(path: string, flags: string, use: (descriptor: number) => Promise<void>): Promise<void> {
  const descriptor = writing(path, () => fs.openSync(path, flags));
  return use(descriptor)
    .then(() => promisify(fs.fsync)(descriptor))
    .catch((error) => Promise.reject(explainFullDisk(error, path)))
    .finally(() => fs.closeSync(descriptor));
}

function writeAt(descriptor: number, bytes: Uint8Array, position: number): Promise<number> {
  return new Promise((resolve, reject) =>
    fs.write(descriptor, bytes, 0, bytes.length, position, (error, count) => (error ? reject(error) : resolve(count))),
  );
}

/**
 * Filling the system's cache takes many times the CPU of the write itself. This writes the whole pages of a large file
 * straight to the disk, and returns how many bytes that was. The system refuses unless the memory starts at a page, and
 * some file systems always do. Then it writes none, and any real fault shows in the ordinary write that follows.
 */
async function writePastCache(path: string, bytes: Uint8Array): Promise<number> {
  if (!fs.constants.O_DIRECT || bytes.length < LEAST_UNCACHED_BYTES) return 0;
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(path, fs.constants.O_WRONLY | fs.constants.O_DIRECT);
    return await writeAt(descriptor, bytes.subarray(0, bytes.length - (bytes.length % PAGE_BYTES)), 0);
  } catch {
    return 0;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? "");
}

export const systemDisk: Disk = {
  stat(path) {
    try {
      const own = fs.lstatSync(path);
      const isLink = own.isSymbolicLink();
      const stats = isLink ? fs.statSync(path) : own;
      return {
        isLink,
        isDirectory: stats.isDirectory(),
        size: stats.size,
        modifiedMs: Math.floor(stats.mtimeMs),
        changedMs: Math.floor(stats.ctimeMs),
        createdMs: Math.floor(stats.birthtimeMs),
        inode: stats.ino,
      };
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
      throw error;
    }
  },
  list: (directory) => fs.readdirSync(directory),
  realPath: (path) => fs.realpathSync(path),
  open(path) {
    const descriptor = fs.openSync(path, "r");
    return {
      read(target, position) {
        let done = 0;
        for (let count = -1; count !== 0 && done < target.length; done += count) {
          count = fs.readSync(descriptor, target, done, target.length - done, position + done);
        }
        return done;
      },
      [Symbol.dispose]: () => fs.closeSync(descriptor),
    };
  },
  read: (path) => fs.readFileSync(path),
  blob: (path) => Bun.file(path),
  write(path, parts, access) {
    const fill = (descriptor: number): void => {
      for (const part of parts) fs.writeFileSync(descriptor, part);
      fs.fsyncSync(descriptor);
    };
    withDescriptor(path, "wx", fill, access ? 0o600 : 0o666);
  },
  writeInBackground(path, bytes, use) {
    return syncAfter(path, "wx", async (descriptor) => {
      let done = use === "cold" ? await writePastCache(path, bytes) : 0;
      while (done < bytes.length) done += await writeAt(descriptor, bytes.subarray(done), done);
    });
  },
  append: (path, parts) =>
    withDescriptor(path, "a", (descriptor) => {
      // The parts are often many and small, and a call for each costs more than a copy.
      fs.writeFileSync(descriptor, parts.length === 1 ? parts[0] : Buffer.concat(parts));
      return fs.fstatSync(descriptor).size;
    }),
  overwrite: (path, bytes) =>
    withDescriptor(path, fs.constants.O_WRONLY | fs.constants.O_CREAT, (descriptor) =>
      fs.writeFileSync(descriptor, bytes),
    ),
  syncFile: (path) => withDescriptor(path, "r+", fs.fsyncSync),
  syncInBackground: (path) => syncAfter(path, "r+", async () => {}),
  truncate: (path, size) => fs.truncateSync(path, size),
  makeDirectory: (path, access) =>
    void writing(path, () => fs.mkdirSync(path, { recursive: true, mode: access ? 0o777 : 0o700 })),
  syncDirectory(path) {
    // Windows cannot open a directory, and journals its names anyway.
    if (process.platform !== "win32") withDescriptor(path, "r", fs.fsyncSync);
  },
  rename: (from, to) => writing(to, () => fs.renameSync(from, to)),
  link(from, to) {
    try {
      fs.linkSync(from, to);
    } catch (error) {
      if (!hasCode(error, "EXDEV", "EPERM", "ENOTSUP", "ENOSYS")) throw error;
      fs.copyFileSync(from, to, fs.constants.COPYFILE_EXCL);
      systemDisk.syncFile(to);
    }
  },
  remove: (path) => fs.rmSync(path, { recursive: true, force: true }),
  removeIfEmpty(directory) {
    try {
      fs.rmdirSync(directory);
      return true;
    } catch (error) {
      if (hasCode(error, "ENOTEMPTY", "EEXIST", "ENOTDIR")) return false;
      if (hasCode(error, "ENOENT")) return true;
      throw error;
    }
  },
};
