/**
 * The only connection that commits to the catalog's file once it is open. It has a thread of its own, so the thread that
 * serves requests never waits for the disk. It decides nothing: it runs statements that have been tried on the same data.
 */
import { Database, type SQLQueryBindings } from "bun:sqlite";
import { messageOf } from "../../../core/errors.ts";
import type { DirectoryIdentity } from "../../storage/directory/identity.ts";
import { writeLastCommit } from "../../storage/directory/last-commit.ts";
import { type Disk, type Sqlite, syncFolders } from "../../system/disk.ts";
import type { Task } from "../../workers/task.ts";
import { keepChecksums } from "./checksums.ts";
import { IDENTITY_QUERY } from "./identity.ts";

export type SqlWrite = readonly [sql: string, ...parameters: SQLQueryBindings[]];

/** Of its statement and its texts and blobs. */
export function valueBytesOf(write: SqlWrite): number {
  let bytes = 0;
  for (const value of write) if (typeof value === "string" || value instanceof Uint8Array) bytes += value.length;
  return bytes;
}

export interface Transaction {
  readonly writes: readonly SqlWrite[];
  /** The folders in which it has named files. Those names are made durable first. */
  readonly folders: readonly string[];
  /** Of its last commit. It is noted outside the file once the transaction is durable. */
  readonly number: number;
}

/** An error that was thrown would lose its code on the way to another thread. */
export interface WriteFailure {
  readonly message: string;
  readonly code: unknown;
}

export interface WriterTasks {
  /** The transaction is durable when this returns nothing. Other connections see it no sooner. */
  readonly commit: Task<Transaction, WriteFailure | undefined>;
  /** Moves the log into the file, so that the next commit can start the log afresh. */
  readonly checkpoint: Task<void, void>;
  readonly disconnect: Task<void, void>;
}

export interface WriterSetup {
  readonly path: string;
  readonly dataDirectory: string;
}

// Bun keeps 20 statements prepared, and one step of a job runs more than that.
Object.assign(Database, { MAX_QUERY_CACHE_SIZE: 256 });

export function connect(path: string, disk: Disk, prepare: (sqlite: Sqlite) => void): Sqlite {
  const sqlite = disk.openDatabase?.(path) ?? new Database(path, { create: true, strict: true });
  try {
    // A commit changes a few bytes in each of a dozen pages, and logs them whole. Only a new file takes this size.
    sqlite.run("PRAGMA page_size = 1024");
    sqlite.run("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON");
    // Each savepoint would otherwise copy the pages that it changes to a temporary file.
    sqlite.run("PRAGMA temp_store = MEMORY");
    prepare(sqlite);
    return sqlite;
  } catch (error) {
    sqlite.close();
    throw error;
  }
}

/** In one transaction. */
export function runWrites(sqlite: Sqlite, writes: readonly SqlWrite[]): void {
  sqlite.transaction(() => {
    for (const [sql, ...parameters] of writes) sqlite.query(sql).run(...parameters);
  })();
}

export function createWriterTasks({ path, dataDirectory }: WriterSetup, disk: Disk): WriterTasks {
  let connection: Sqlite | undefined;
  let directoryId = "";
  const connected = (): Sqlite => {
    connection ??= connect(path, disk, (sqlite) => {
      // SQLite's own checkpoint comes right after a commit, when the serving thread still reads the one before, and so could never end.
      sqlite.run("PRAGMA wal_autocheckpoint = 0");
      keepChecksums(sqlite);
      [{ directoryId }] = sqlite.query<DirectoryIdentity, []>(IDENTITY_QUERY).all();
    });
    return connection;
  };
  return {
    async commit({ writes, folders, number }) {
      try {
        syncFolders(disk, folders, dataDirectory);
        runWrites(connected(), writes);
      } catch (error) {
        return { message: messageOf(error), code: (error as { code?: unknown }).code };
      }
      try {
        writeLastCommit(disk, dataDirectory, { directoryId, number });
      } catch {
        // The commit is durable all the same, and a witness that is behind does no harm.
      }
      return undefined;
    },
    checkpoint: async () => void connected().run("PRAGMA wal_checkpoint"),
    async disconnect() {
      connection?.close();
      connection = undefined;
    },
  };
}
