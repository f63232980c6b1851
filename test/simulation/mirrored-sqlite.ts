/**
 * Puts SQLite's commit under the faults of the simulated disk. The real SQLite works on real scratch files. After each
 * transaction its log is written to the simulated disk, and synced if `PRAGMA synchronous` says so. If that fails, so
 * does the commit, and all connections go back to the log before. A start hands SQLite what the simulated disk kept,
 * torn or not, so its own recovery decides what was committed.
 *
 * Not simulated: faults in SQLite's reads, and in its checkpoints, which here move the log into the file in one step.
 */
import { Database } from "bun:sqlite";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { DiskFullError } from "../../runtime/system/errors.ts";

const SYNCHRONOUS_FULL = 2;

/** Makes the real files of the database at `path` what the simulated ones are. */
export function layOut(files, path, log = files.find(`${path}-wal`)?.bytes) {
  for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { force: true });
  if (files.find(path)) writeFileSync(path, files.find(path).bytes);
  if (log) writeFileSync(`${path}-wal`, log);
}

export class MirroredSqlite {
  #sqlite;
  /** What a new connection must be told again. */
  #setUp = [];
  #hasSyncedFolder = false;

  /** `shared` has the process's connections, and the log as of the last commit that succeeded. */
  constructor(disk, path, shared) {
    Object.assign(this, { disk, path, shared });
    shared.log ??= disk.files.find(`${path}-wal`)?.bytes ?? Buffer.alloc(0);
    shared.connections.add(this);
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
    if (sql === "PRAGMA wal_checkpoint") return this.#checkpointIfAble();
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
    this.shared.connections.delete(this);
    if (this.shared.connections.size === 0) this.#checkpointIfAble();
    this.#sqlite.close();
  }

  #connect() {
    this.#sqlite = new Database(this.path, { create: true, strict: true });
    this.#sqlite.run("PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0");
    for (const step of this.#setUp) step(this.#sqlite);
  }

  #writeLog() {
    const { disk, path, shared } = this;
    const log = readFileSync(`${path}-wal`);
    if (log.equals(shared.log)) return;
    const syncs = this.query("PRAGMA synchronous").get().synchronous >= SYNCHRONOUS_FULL && disk.skipsSync !== "commit";
    try {
      disk.replace(`${path}-wal`, log);
      if (syncs) disk.syncFile(`${path}-wal`);
      // SQLite does this at a connection's first sync of its log.
      if (!this.#hasSyncedFolder) disk.files.sync(dirname(path));
      this.#hasSyncedFolder = true;
    } catch (error) {
      disk.count("failed commits");
      for (const connection of shared.connections) connection.#sqlite.close();
      layOut(disk.files, path, shared.log);
      for (const connection of shared.connections) connection.#connect();
      throw Object.assign(new Error(error.message), {
        code: error instanceof DiskFullError ? "SQLITE_FULL" : "SQLITE_IOERR",
      });
    }
    shared.log = log;
  }

  #checkpointIfAble() {
    if (!this.disk.isDead && !this.disk.isFull) this.#checkpoint();
  }

  #checkpoint() {
    const { disk, path, shared } = this;
    this.#sqlite.run("PRAGMA wal_checkpoint(TRUNCATE)");
    shared.log = readFileSync(`${path}-wal`);
    for (const [file, bytes] of [
      [path, readFileSync(path)],
      [`${path}-wal`, shared.log],
    ]) {
      disk.files.setBytes(file, bytes);
      disk.files.sync(file);
    }
    disk.files.sync(dirname(path));
  }
}
