/**
 * Puts SQLite's commit under the faults of the simulated disk. The real SQLite works on real scratch files. After each
 * transaction its log is written to the simulated disk, and synced if `PRAGMA synchronous` says so. If that fails, so
 * does the commit, and the connection goes back to the log before. A start hands SQLite what the simulated disk kept,
 * torn or not, so its own recovery decides what was committed.
 *
 * Not simulated: faults in SQLite's reads, and in its checkpoints, which here move the log into the file in one step.
 */
import { Database } from "bun:sqlite";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { DiskFullError } from "../../runtime/system/errors.ts";

const CHECKPOINT_BYTES = 128 << 10;
const SYNCHRONOUS_FULL = 2;

/** Makes the real files of the database at `path` what the simulated ones are. */
export function layOut(files, path, log = files.find(`${path}-wal`)?.bytes) {
  for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { force: true });
  if (files.find(path)) writeFileSync(path, files.find(path).bytes);
  if (log) writeFileSync(`${path}-wal`, log);
}

export class MirroredSqlite {
  #sqlite;
  /** As of the last commit that succeeded. */
  #log;
  /** What a new connection must be told again. */
  #setUp = [];
  #hasSyncedFolder = false;

  constructor(disk, path) {
    this.disk = disk;
    this.path = path;
    this.#log = disk.files.find(`${path}-wal`)?.bytes ?? Buffer.alloc(0);
    this.#connect();
    if (!disk.files.find(path)) this.#checkpoint();
  }

  get inTransaction() {
    return this.#sqlite.inTransaction;
  }

  query(sql) {
    return this.#sqlite.query(sql);
  }

  run(sql, ...parameters) {
    if (sql.startsWith("PRAGMA") && !this.inTransaction) this.#setUp.push((sqlite) => sqlite.run(sql));
    return this.#sqlite.run(sql, ...parameters);
  }

  function(...definition) {
    this.#setUp.push((sqlite) => sqlite.function(...definition));
    return this.#sqlite.function(...definition);
  }

  transaction(work) {
    return (...args) => {
      const isOutermost = !this.inTransaction;
      const result = this.#sqlite.transaction(work)(...args);
      if (isOutermost) this.#writeLog();
      return result;
    };
  }

  close() {
    if (!this.disk.isDead && !this.disk.isFull) this.#checkpoint();
    this.#sqlite.close();
  }

  #connect() {
    this.#sqlite = new Database(this.path, { create: true, strict: true });
    this.#sqlite.run("PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0");
    for (const step of this.#setUp) step(this.#sqlite);
  }

  #writeLog() {
    const { disk, path } = this;
    const log = readFileSync(`${path}-wal`);
    if (log.equals(this.#log)) return;
    const syncs = this.query("PRAGMA synchronous").get().synchronous >= SYNCHRONOUS_FULL && disk.skipsSync !== "commit";
    try {
      disk.replace(`${path}-wal`, log);
      if (syncs) disk.syncFile(`${path}-wal`);
      // SQLite does this at a connection's first sync of its log.
      if (!this.#hasSyncedFolder) disk.files.sync(dirname(path));
      this.#hasSyncedFolder = true;
    } catch (error) {
      disk.count("failed commits");
      this.#sqlite.close();
      layOut(disk.files, path, this.#log);
      this.#connect();
      throw Object.assign(new Error(error.message), {
        code: error instanceof DiskFullError ? "SQLITE_FULL" : "SQLITE_IOERR",
      });
    }
    this.#log = log;
    if (log.length > CHECKPOINT_BYTES) this.#checkpoint();
  }

  #checkpoint() {
    const { disk, path } = this;
    this.#sqlite.run("PRAGMA wal_checkpoint(TRUNCATE)");
    this.#log = Buffer.alloc(0);
    for (const [file, bytes] of [
      [path, readFileSync(path)],
      [`${path}-wal`, this.#log],
    ]) {
      disk.files.setBytes(file, bytes);
      disk.files.sync(file);
    }
    disk.files.sync(dirname(path));
  }
}
