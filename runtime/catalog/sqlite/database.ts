/** The SQLite file under the catalog, and the one commit point: nothing counts until a transaction here records it. */
import type { SQLQueryBindings } from "bun:sqlite";
import { messageOf } from "../../../core/errors.ts";
import { CATALOG_FILE } from "../../storage/directory/names.ts";
import type { Clock } from "../../system/clock.ts";
import type { Sqlite } from "../../system/disk.ts";
import { type DamagedError, DiskFullError, explainFullDisk } from "../../system/errors.ts";
import type { CatalogFile } from "./catalog-file.ts";
import { WRONG_CHECKSUM } from "./checksums.ts";
import { fromJson } from "./plain-json.ts";
import { damagedCatalog } from "./soundness.ts";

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

const KEPT_ANSWERS = 4096;
const UNREADABLE_RECORD = "a record in it is not valid JSON";

export type Committer = Pick<CatalogDatabase, "commit">;

export class CatalogDatabase {
  readonly #file: CatalogFile;
  readonly #sqlite: Sqlite;
  readonly #clock: Clock;
  readonly #listeners = new Set<() => void>();
  /** The answers that `recall` has given since the last write, by statement and parameters. */
  readonly #answers = new Map<string, readonly unknown[]>();
  #waiting: Waiting[] = [];
  #isInDoubt = false;

  constructor(file: CatalogFile, clock: Clock) {
    this.#clock = clock;
    this.#file = file;
    this.#sqlite = file.sqlite;
  }

  get lastCommit(): number {
    return this.recall<{ number: number }>("SELECT number FROM commit_clock")[0].number;
  }

  /** A commit whose sync failed is undone here, but a restart may find it, until another has been written over it. */
  get isInDoubt(): boolean {
    return this.#isInDoubt;
  }

  get isInTransaction(): boolean {
    return this.#sqlite.inTransaction;
  }

  all<Row>(sql: string, ...parameters: SQLQueryBindings[]): Row[] {
    try {
      return this.#sqlite.query<Row, SQLQueryBindings[]>(sql).all(...parameters);
    } catch (error) {
      throw this.#explainDamage(error);
    }
  }

  /** Parses a record that a row holds as JSON. The parser's own message would quote it, and it may hold a secret. */
  parse<T>(json: string, read: (json: string) => T = fromJson): T {
    try {
      return read(json);
    } catch {
      throw this.damaged(UNREADABLE_RECORD);
    }
  }

  damaged(sign: string): DamagedError {
    return damagedCatalog(this.#file.path, sign);
  }

  /** Like `all`, but it caches the answer until the next write. It suits short answers that every query or step needs. */
  recall<Row>(sql: string, ...parameters: (string | number | null)[]): readonly Row[] {
    if (this.#sqlite.inTransaction) return this.all(sql, ...parameters);
    if (this.#answers.size >= KEPT_ANSWERS) this.#answers.clear();
    const key = JSON.stringify(parameters) + sql;
    return this.#answers.getOrInsertComputed(key, () => this.all(sql, ...parameters)) as readonly Row[];
  }

  /** Writes, which is only allowed inside `commit`. */
  run(sql: string, ...parameters: SQLQueryBindings[]): void {
    if (!this.#sqlite.inTransaction) throw new Error("The catalog was written outside a commit");
    this.#answers.clear();
    try {
      this.#sqlite.query(sql).run(...parameters);
    } catch (error) {
      throw this.#explainDamage(error);
    }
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

  /** Calls back, until disposed, whenever commits have become durable, before anyone who awaits them goes on. */
  onCommit(listener: () => void): Disposable {
    this.#listeners.add(listener);
    return { [Symbol.dispose]: () => void this.#listeners.delete(listener) };
  }

  /** Call this before making anything outside match the catalog, as that could not follow if a failed commit came back. */
  async endDoubt(): Promise<void> {
    if (this.#isInDoubt) await this.commit(() => {});
  }

  /** Runs a commit that frees space. If the disk is full, it is tried again in the room that is kept back for that. */
  async freeing<T>(commit: () => Promise<T>): Promise<T> {
    try {
      return await commit();
    } catch (error) {
      if (!(error instanceof DiskFullError)) throw error;
      using _room = this.#file.reserve?.release();
      return await commit();
    }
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
    this.#file.close();
  }

  #explainDamage(error: unknown): unknown {
    const message = messageOf(error);
    if (message === "malformed JSON") return this.damaged(UNREADABLE_RECORD);
    const isCorrupt = String((error as { code?: unknown }).code).startsWith("SQLITE_CORRUPT");
    return isCorrupt || message.startsWith(WRONG_CHECKSUM) ? this.damaged(message) : error;
  }

  #writeWaiting(): void {
    const group = this.#waiting;
    if (group.length === 0) return;
    this.#waiting = [];
    let actions: (() => void)[];
    try {
      actions = this.#sqlite.transaction(() => group.flatMap((waiting) => this.#applyAlone(waiting)))();
    } catch (error) {
      this.#isInDoubt ||= String((error as { code?: unknown }).code).startsWith("SQLITE_IOERR");
      for (const { reject } of group) reject(explainFullDisk(error, CATALOG_FILE));
      return;
    }
    if (actions.length > 0) {
      this.#isInDoubt = false;
      this.#file.witness?.(this.lastCommit);
    }
    for (const action of [...actions, ...this.#listeners]) action();
  }

  /** Each change runs in a savepoint, so that a refused one leaves the rest of its group alone. */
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
      reject(explainFullDisk(error, CATALOG_FILE));
      return [];
    }
  }
}
