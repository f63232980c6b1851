/** The SQLite file under the catalog, and the one commit point: nothing counts until a transaction here records it. */
import { Database, type SQLQueryBindings } from "bun:sqlite";
import { join } from "node:path";
import { messageOf, UserError } from "../../core/errors.ts";
import type { Clock } from "../system/clock.ts";
import { FORMAT_VERSION, MIGRATIONS } from "./migrations.ts";

export interface Commit {
  /** The one clock of the engine: each commit has the next number. */
  readonly number: number;
  readonly timeMs: number;
  /** Runs once the commit is durable, and never if it fails. */
  afterwards(action: () => void): void;
}

interface Waiting {
  /** Makes the changes, and returns what settles the caller's promise. */
  readonly apply: (commit: Commit) => () => void;
  readonly reject: (error: unknown) => void;
}

export class CatalogDatabase {
  readonly #lock: Database;
  readonly #sqlite: Database;
  readonly #clock: Clock;
  #waiting: Waiting[] = [];

  constructor(dataDirectory: string, clock: Clock) {
    this.#clock = clock;
    this.#lock = lockDirectory(dataDirectory);
    try {
      this.#sqlite = openMigrated(dataDirectory);
    } catch (error) {
      this.#lock.close();
      throw error;
    }
  }

  get lastCommit(): number {
    return this.all<{ number: number }>("SELECT number FROM commit_clock")[0].number;
  }

  get isInTransaction(): boolean {
    return this.#sqlite.inTransaction;
  }

  all<Row>(sql: string, ...parameters: SQLQueryBindings[]): Row[] {
    return this.#sqlite.query<Row, SQLQueryBindings[]>(sql).all(...parameters);
  }

  /** Only inside `commit`. */
  run(sql: string, ...parameters: SQLQueryBindings[]): void {
    if (!this.#sqlite.inTransaction) throw new Error("The catalog was written outside a commit");
    this.#sqlite.query(sql).run(...parameters);
  }

  /** Applies `change` whole or not at all. Commits that wait together share one sync of the disk. */
  commit<T>(change: (commit: Commit) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      const apply = (commit: Commit): (() => void) => {
        const result = change(commit);
        return () => resolve(result);
      };
      if (this.#waiting.push({ apply, reject }) === 1) setImmediate(() => this.#writeWaiting());
    });
  }

  /** Shows `script` what its commits would do, and then undoes them. None runs its `afterwards`. */
  rehearse<T>(script: (commit: (change: (commit: Commit) => void) => void) => T): T {
    const commit = this.#sqlite.transaction((change: (commit: Commit) => void) => {
      this.run("UPDATE commit_clock SET number = number + 1");
      change({ number: this.lastCommit, timeMs: this.#clock.nowMs(), afterwards: () => {} });
    });
    this.#sqlite.run("SAVEPOINT rehearsal");
    try {
      return script(commit);
    } finally {
      if (this.#sqlite.inTransaction) this.#sqlite.run("ROLLBACK TO rehearsal; RELEASE rehearsal");
    }
  }

  close(): void {
    this.#writeWaiting();
    this.#sqlite.close();
    this.#lock.close();
  }

  #writeWaiting(): void {
    const group = this.#waiting;
    if (group.length === 0) return;
    this.#waiting = [];
    let actions: (() => void)[];
    try {
      actions = this.#sqlite.transaction(() => group.flatMap((waiting) => this.#applyAlone(waiting)))();
    } catch (error) {
      for (const { reject } of group) reject(error);
      return;
    }
    for (const action of actions) action();
  }

  /** In a savepoint, so that a refused change leaves the rest of its group alone. */
  #applyAlone({ apply, reject }: Waiting): (() => void)[] {
    const actions: (() => void)[] = [];
    try {
      this.#sqlite.transaction(() => {
        this.run("UPDATE commit_clock SET number = number + 1");
        const afterwards = (action: () => void): void => void actions.push(action);
        actions.push(apply({ number: this.lastCommit, timeMs: this.#clock.nowMs(), afterwards }));
      })();
      return actions;
    } catch (error) {
      // After a full disk or an I/O error, SQLite may have rolled back the whole group.
      if (!this.#sqlite.inTransaction) throw error;
      reject(error);
      return [];
    }
  }
}

/** The operating system drops this lock when the process dies, however it dies. */
function lockDirectory(dataDirectory: string): Database {
  const lock = new Database(join(dataDirectory, "lock"), { create: true });
  try {
    lock.run("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock.close();
    if ((error as { code?: string }).code !== "SQLITE_BUSY") throw error;
    throw new UserError(
      `The data directory ${dataDirectory} is in use by another mtbin process. ` +
        "Stop that process, reach it with --url, or choose another --data.",
    );
  }
}

function openMigrated(dataDirectory: string): Database {
  const sqlite = new Database(join(dataDirectory, "catalog.sqlite"), { create: true, strict: true });
  try {
    const version = sqlite.query<{ user_version: number }, []>("PRAGMA user_version").all()[0].user_version;
    if (version > FORMAT_VERSION) {
      throw new UserError(
        `The data directory ${dataDirectory} has format version ${version}, ` +
          `and this mtbin reads up to ${FORMAT_VERSION}. Use a newer mtbin.`,
      );
    }
    sqlite.run("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON");
    if (version < FORMAT_VERSION) {
      sqlite.transaction(() => {
        for (const migration of MIGRATIONS.slice(version)) sqlite.run(migration);
        sqlite.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
      })();
    }
    return sqlite;
  } catch (error) {
    sqlite.close();
    if (error instanceof UserError) throw error;
    throw new UserError(`Cannot open ${join(dataDirectory, "catalog.sqlite")}: ${messageOf(error)}.`, undefined, {
      cause: error,
    });
  }
}
