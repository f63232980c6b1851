/** Opening the catalog's SQLite file: for the one process that owns it, or as a copy for one that only looks. */
import { constants, Database } from "bun:sqlite";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf, UserError } from "../../../core/errors.ts";
import type { DirectoryIdentity } from "../../storage/directory/identity.ts";
import {
  describeLostCommits,
  lastCommitPath,
  readLastCommit,
  writeLastCommit,
} from "../../storage/directory/last-commit.ts";
import { BACKUP_CATALOG, CATALOG_FILE, LOCK_FILE } from "../../storage/directory/names.ts";
import { entriesUnder, looksLikeStoredFile, STORED_FOLDERS } from "../../storage/directory/own-files.ts";
import { type Disk, type Sqlite, syncFolders } from "../../system/disk.ts";
import { DamagedError, DiskFullError, explainFullDisk } from "../../system/errors.ts";
import { CatalogWriter } from "./catalog-writer.ts";
import { keepChecksums, renewChecksums } from "./checksums.ts";
import { lockDirectory } from "./directory-lock.ts";
import { IDENTITY_QUERY } from "./identity.ts";
import { Reserve } from "./reserve.ts";
import { goOnFromEarlierCommit } from "./restored.ts";
import { damagedCatalog, findDamage, versionOf } from "./soundness.ts";
import { connect, runWrites, type SqlWrite } from "./writer.ts";

/** Where SQLite's header says whether the file has a write-ahead log, which one in memory cannot have. */
const JOURNAL_FLAGS = [18, 20] as const;
const NO_LOG = 1;
const ONLY_WRITES = /^\s*(?:INSERT|REPLACE|UPDATE|DELETE|WITH)\b[^;]*$/;

/** What opening a catalog needs to know of the format versions. The migrations, in a higher layer, provide it. */
export interface Formats {
  readonly current: number;
  hasChecksums(version: number): boolean;
  /** Converts a catalog to the current version, inside the caller's transaction. */
  migrate(sqlite: Sqlite, from: number): void;
  /** Readies the catalog of a backup to succeed the original, and leaves it at its version. */
  markRestored(sqlite: Sqlite, version: number): void;
}

export interface CatalogFile {
  readonly path: string;
  /** It reads, and tries changes that it then undoes. */
  readonly sqlite: Sqlite;
  /** A copy in memory has neither. */
  readonly writer?: CatalogWriter;
  readonly reserve?: Reserve;
  close(): void;
}

export function openCatalogFile(dataDirectory: string, disk: Disk, formats: Formats, threads = false): CatalogFile {
  const path = join(dataDirectory, CATALOG_FILE);
  return explaining(path, () => {
    using opened = new DisposableStack();
    const wasUsed = [LOCK_FILE, BACKUP_CATALOG].some((name) => existsSync(join(dataDirectory, name)));
    opened.use(lockDirectory(dataDirectory));
    const writer = opened.use(new CatalogWriter({ path, dataDirectory }, disk, threads));
    const reached = statSync(path, { throwIfNoEntry: false })?.size ? inspect(path, formats) : undefined;
    if (reached === undefined) {
      if (wasUsed) checkUnused(dataDirectory, disk);
      syncFolders(disk, [dataDirectory]);
    }
    const loss = describeLostCommits(dataDirectory, readLastCommit(disk, dataDirectory), reached ?? 0);
    if (loss) throw new DamagedError(loss);
    // A process that was killed may have left a commit that the next one reads, but a power cut would take back.
    if (disk.stat(`${path}-wal`)) disk.syncFile(`${path}-wal`);
    const reserve = new Reserve(disk, `${path}-reserve`);
    const prepare = (sqlite: Sqlite): void => {
      migrate(sqlite, formats);
      // A large change that is only being tried would otherwise be written to the log.
      sqlite.run("PRAGMA cache_spill = OFF");
    };
    let sqlite: Sqlite;
    try {
      sqlite = connect(path, disk, prepare);
      reserve.fill();
    } catch (error) {
      if (!(explainFullDisk(error, path) instanceof DiskFullError)) throw error;
      using _room = reserve.release();
      sqlite = connect(path, disk, prepare);
    }
    opened.defer(() => sqlite.close());
    startWitness(sqlite, dataDirectory, disk);
    const held = opened.move();
    return { path, sqlite, writer, reserve, close: () => held.dispose() };
  });
}

function startWitness(sqlite: Sqlite, dataDirectory: string, disk: Disk): void {
  const path = lastCommitPath(dataDirectory);
  if (disk.stat(path)) return;
  // Each start is recorded after the file is durable, so the user has removed it, and accepts that commits are lost.
  if (sqlite.query("SELECT 1 FROM starts").get()) {
    sqlite.transaction(() => {
      goOnFromEarlierCommit(sqlite);
      renewChecksums(sqlite);
    })();
  }
  const [{ directoryId }] = sqlite.query<DirectoryIdentity, []>(IDENTITY_QUERY).all();
  writeLastCommit(disk, dataDirectory, { directoryId, number: lastCommitOf(sqlite) });
  disk.syncFile(path);
  disk.syncDirectory(dataDirectory);
}

/** The catalog at its last commit, as the bytes of one file. A server may be running. */
export function catalogImage(path: string): Uint8Array {
  return explaining(path, () => {
    // With no log nobody has the file open, and SQLite would leave one behind.
    const isAtRest = (): boolean => !existsSync(`${path}-wal`);
    const bytes = isAtRest() ? readFileSync(path) : undefined;
    if (bytes && isAtRest()) return bytes;
    using sqlite = new Database(path, { readonly: true });
    sqlite.run("PRAGMA busy_timeout = 5000; BEGIN");
    versionOf(sqlite);
    return sqlite.serialize();
  });
}

/** Opens a copy in memory, and migrates that copy. The path is only for messages. */
export function openCatalogImage(path: string, image: Uint8Array, formats: Formats): CatalogFile {
  return explaining(path, () => {
    if (image.length === 0) throw new Error("it is empty");
    const sqlite = inMemory(image);
    requireUsable(path, sqlite, formats);
    migrate(sqlite, formats);
    return { path, sqlite, close: () => sqlite.close() };
  });
}

/** A copy in memory of a data directory's catalog, or a new one if there is none. A server may be running. */
export function openCatalogCopy(dataDirectory: string, formats: Formats): CatalogFile {
  const path = join(dataDirectory, CATALOG_FILE);
  if (existsSync(path)) return openCatalogImage(path, catalogImage(path), formats);
  const sqlite = new Database(":memory:", { strict: true });
  migrate(sqlite, formats);
  return { path, sqlite, close: () => sqlite.close() };
}

/** Returns the catalog for a data directory that succeeds the one that was backed up. */
export function asRestored(image: Uint8Array, formats: Formats): Uint8Array {
  using sqlite = inMemory(image);
  formats.markRestored(sqlite, versionOf(sqlite));
  return sqlite.serialize();
}

/** Returns the catalog after more commits, each given as the writes that it made. The path is only for messages. */
export function replayed(path: string, image: Uint8Array, commits: readonly (readonly SqlWrite[])[]): Uint8Array {
  return explaining(path, () => {
    using sqlite = inMemory(image);
    sqlite.run("PRAGMA foreign_keys = ON");
    keepChecksums(sqlite);
    for (const writes of commits) {
      // Any other statement could reach beyond this copy.
      if (!writes.every(([sql]) => ONLY_WRITES.test(sql))) throw new Error("its log holds what no commit writes");
      runWrites(sqlite, writes);
    }
    return sqlite.serialize();
  });
}

function inMemory(image: Uint8Array): Database {
  return Database.deserialize(new Uint8Array(image).fill(NO_LOG, ...JOURNAL_FLAGS), { strict: true });
}

/**
 * Refuses a catalog that cannot be trusted, and returns its last commit; undefined if it is still empty. It changes no
 * byte, whereas an ordinary connection would rebuild the log's index, and move the log into the file.
 */
function inspect(path: string, formats: Formats): number | undefined {
  const unlocked = process.platform === "win32" ? "win32-none" : "unix-none";
  const flags = constants.SQLITE_OPEN_READONLY | constants.SQLITE_OPEN_URI;
  using sqlite = new Database(`${pathToFileURL(path)}?vfs=${unlocked}`, flags);
  sqlite.run("PRAGMA locking_mode = EXCLUSIVE");
  if (versionOf(sqlite) === 0) {
    if (sqlite.query("SELECT 1 FROM sqlite_schema").get()) throw new Error("it is another program's database");
    return undefined;
  }
  requireUsable(path, sqlite, formats);
  return lastCommitOf(sqlite);
}

function lastCommitOf(sqlite: Sqlite): number {
  return sqlite.query<{ number: number }, []>("SELECT number FROM commit_clock").all()[0].number;
}

/** It must come before a migration, which would give any damage a valid checksum. */
function requireUsable(path: string, sqlite: Sqlite, formats: Formats): void {
  const version = versionOf(sqlite);
  if (version > formats.current) {
    throw new UserError(
      `${path} has format version ${version}, and this mtbin reads up to ${formats.current}. Use a newer mtbin.`,
    );
  }
  const sign = findDamage(sqlite, formats.hasChecksums(version));
  if (sign) throw damagedCatalog(path, sign);
}

/** A new catalog would hide that the tables are lost. */
function checkUnused(dataDirectory: string, disk: Disk): void {
  const folders = STORED_FOLDERS.map(([folder, depth]) => entriesUnder(disk, dataDirectory, folder, depth));
  if (!folders.some((files) => files.some(looksLikeStoredFile))) return;
  throw new UserError(
    `${dataDirectory} holds the files of tables, but its ${CATALOG_FILE} is missing or empty. ` +
      `If it is a backup, use mtbin restore. Otherwise put the catalog and its ${CATALOG_FILE}-wal back, or choose another --data.`,
  );
}

function migrate(sqlite: Sqlite, formats: Formats): void {
  const version = versionOf(sqlite);
  if (version === formats.current) return;
  sqlite.transaction(() => {
    formats.migrate(sqlite, version);
    renewChecksums(sqlite);
    sqlite.run(`PRAGMA user_version = ${formats.current}`);
  })();
}

function explaining<T>(path: string, open: () => T): T {
  try {
    return open();
  } catch (thrown) {
    const error = explainFullDisk(thrown, path);
    if (error instanceof UserError) throw error;
    throw new UserError(`Cannot open ${path}: ${messageOf(error)}.`, undefined, { cause: error });
  }
}
