/**
 * The SQLite file under the catalog, and the one commit point: nothing counts until a transaction here records it.
 *
 * A commit's change is first tried on this thread's connection, in a transaction that is undone, and its writes are
 * noted. The writer then makes them for good, on its own thread. Meanwhile this connection holds a snapshot of the commit
 * before, so the new one becomes visible here after it is durable, and in one turn with its `afterwards`.
 * Only one group of commits is under way at a time, so the writer finds the data on which they were tried.
 */
import type { SQLQueryBindings } from "bun:sqlite";
import { messageOf } from "../../../core/errors.ts";
import { CATALOG_FILE } from "../../storage/directory/names.ts";
import type { Clock } from "../../system/clock.ts";
import type { Sqlite } from "../../system/disk.ts";
import { type DamagedError, DiskFullError, explainFullDisk } from "../../system/errors.ts";
import { Lock } from "../../system/locks.ts";
import type { CatalogFile } from "./catalog-file.ts";
import { WRONG_CHECKSUM } from "./checksums.ts";
import { fromJson } from "./plain-json.ts";
import { damagedCatalog } from "./soundness.ts";
import type { SqlWrite, Transaction } from "./writer.ts";

export interface Commit {
  /** The one clock of the engine: each commit has the next number. */
  readonly number: number;
  readonly timeMs: number;
  /** Runs once the commit is durable, and never if it fails. */
  afterwards(action: () => void): void;
  /** Starts after those actions, and the commit's caller waits for it. It reports its own failure. */
  followUp(work: () => Promise<void>): void;
  /** Makes the names in these folders durable before the commit is. */
  syncFirst(folders: readonly string[]): void;
}

interface Waiting {
  readonly change: (commit: Commit) => unknown;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** What a change has returned and asked for. */
interface Tried {
  result?: unknown;
  readonly actions: (() => void)[];
  readonly followUps: (() => Promise<void>)[];
  readonly folders: string[];
}

interface Trial {
  readonly writes: SqlWrite[];
  readonly lastDurable: number;
}

const KEPT_ANSWERS = 4096;
const UNREADABLE_RECORD = "a record in it is not valid JSON";
const ONLY_READS = /^\s*SELECT\b/;

export type Committer = Pick<CatalogDatabase, "commit">;

export class CatalogDatabase {
  readonly #file: CatalogFile;
  readonly #sqlite: Sqlite;
  readonly #clock: Clock;
  readonly #listeners = new Set<(writes: readonly SqlWrite[]) => void>();
  /** The answers that `recall` has given since the last commit, by statement and parameters. */
  readonly #answers = new Map<string, readonly unknown[]>();
  /** They clear caches of what the group that is under way will change. */
  readonly #invalidations: (() => void)[] = [];
  /** Held from the trial of a group until the writer is free again. */
  readonly #writing = new Lock();
  #waiting: Waiting[] = [];
  /** Set while changes are being tried, for a commit or a rehearsal. */
  #trial: Trial | undefined;
  #isBetweenCommits = false;
  #isInDoubt = false;

  constructor(file: CatalogFile, clock: Clock) {
    this.#clock = clock;
    this.#file = file;
    this.#sqlite = file.sqlite;
  }

  get lastCommit(): number {
    return this.recall<{ number: number }>("SELECT number FROM commit_clock")[0].number;
  }

  /** Inside a commit, the one that readers go on seeing while it is written. Outside, it is `lastCommit`. */
  get lastDurable(): number {
    return this.#trial?.lastDurable ?? this.lastCommit;
  }

  /** A commit whose sync failed is undone here, but a restart may find it, until another has been written over it. */
  get isInDoubt(): boolean {
    return this.#isInDoubt;
  }

  /** Whether what is read may yet be undone. */
  get isInTransaction(): boolean {
    return this.#trial !== undefined;
  }

  all<Row>(sql: string, ...parameters: SQLQueryBindings[]): Row[] {
    if (this.#trial && !ONLY_READS.test(sql)) throw new Error("Only a write through `run` reaches the catalog's file");
    try {
      return this.#sqlite.query<Row, SQLQueryBindings[]>(sql).all(...parameters);
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** The catalog at `lastCommit`, as the bytes of one file. */
  image(): Uint8Array {
    return this.#sqlite.serialize();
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

  /** Like `all`, but it caches the answer until the next commit. It suits short answers that every query or step needs. */
  recall<Row>(sql: string, ...parameters: (string | number | null)[]): readonly Row[] {
    if (this.#trial) return this.all(sql, ...parameters);
    if (this.#answers.size >= KEPT_ANSWERS) this.#answers.clear();
    const key = JSON.stringify(parameters) + sql;
    return this.#answers.getOrInsertComputed(key, () => this.all(sql, ...parameters)) as readonly Row[];
  }

  /** Writes, which is only allowed inside `commit`. Its effect must depend on nothing but the data and the parameters. */
  run(sql: string, ...parameters: SQLQueryBindings[]): void {
    if (!this.#trial) throw new Error("The catalog was written outside a commit");
    try {
      this.#sqlite.query(sql).run(...parameters);
    } catch (error) {
      throw this.#explain(error);
    }
    this.#trial.writes.push([sql, ...parameters]);
  }

  /** For a cache of what is about to be written: `forget` is called now, and again when the write becomes visible. */
  invalidate(forget: () => void): void {
    forget();
    this.#invalidations.push(forget);
  }

  /** Applies `change` whole or not at all. Commits that wait together share one sync of the disk. */
  commit<T>(change: (commit: Commit) => T): Promise<T> {
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    const isFirst = this.#waiting.push({ change, resolve, reject }) === 1;
    if (isFirst) setImmediate(() => this.#writing.exclusive(() => this.#writeWaiting()));
    return promise as Promise<T>;
  }

  /** Runs `work`, which may rehearse, as soon as no commit is being written. */
  betweenCommits<T>(work: () => T): Promise<T> {
    return this.#writing.exclusive(async () => {
      this.#isBetweenCommits = true;
      try {
        return work();
      } finally {
        this.#isBetweenCommits = false;
      }
    });
  }

  /** Calls back, until disposed, whenever commits have become durable, before anyone who awaits them goes on. */
  onCommit(listener: (writes: readonly SqlWrite[]) => void): Disposable {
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
    if (!this.#isBetweenCommits && !this.#trial) throw new Error("A rehearsal must be between commits, or inside one");
    return this.#trying((trial) => script((change) => void this.#try(change, trial)));
  }

  /** Waits for the commits that have been asked for, and closes. */
  finish(): Promise<void> {
    return this.#writing.exclusive(async () => {
      try {
        await this.#writeWaiting();
        await this.#file.writer?.disconnect();
      } finally {
        this.close();
      }
    });
  }

  /** Only for a catalog that has never been committed to. */
  close(): void {
    this.#file.close();
  }

  #explain(error: unknown): unknown {
    const message = messageOf(error);
    if (message === "malformed JSON") return this.damaged(UNREADABLE_RECORD);
    const isCorrupt = codeOf(error).startsWith("SQLITE_CORRUPT");
    if (isCorrupt || message.startsWith(WRONG_CHECKSUM)) return this.damaged(message);
    return explainFullDisk(error, CATALOG_FILE);
  }

  async #writeWaiting(): Promise<void> {
    const group = this.#waiting;
    if (group.length === 0) return;
    this.#waiting = [];
    const { writer } = this.#file;
    const accepted = new Map<Waiting, Tried>();
    let transaction: Transaction;
    try {
      if (!writer) throw new Error("A copy of the catalog takes no commits");
      transaction = this.#trying((trial) => this.#tryGroup(group, trial, accepted));
      if (accepted.size === 0) return;
      this.#beginSnapshot();
      const [written] = await Promise.allSettled([writer.commit(transaction)]);
      this.#endSnapshot();
      // The writer's thread may have died between its commit and its answer.
      if (written.status === "rejected" && this.lastCommit !== transaction.number) throw written.reason;
    } catch (error) {
      this.#isInDoubt ||= codeOf(error).startsWith("SQLITE_IOERR");
      for (const { reject } of group) reject(this.#explain(error));
      return;
    }
    this.#isInDoubt = false;
    for (const [{ resolve }, { result, actions, followUps }] of accepted) {
      for (const action of actions) action();
      void Promise.allSettled(followUps.map((work) => work())).then(() => resolve(result));
    }
    for (const listener of [...this.#listeners]) listener(transaction.writes);
    await writer.checkpointIfDue();
  }

  #beginSnapshot(): void {
    this.#sqlite.query("BEGIN").run();
    try {
      // SQLite takes the snapshot at the first read.
      this.all("SELECT 1 FROM commit_clock");
    } catch (error) {
      this.#endSnapshot();
      throw error;
    }
  }

  #endSnapshot(): void {
    if (this.#sqlite.inTransaction) this.#sqlite.query("ROLLBACK").run();
    this.#answers.clear();
    for (const forget of this.#invalidations.splice(0)) forget();
  }

  /** A change that is refused leaves the rest of its group alone. */
  #tryGroup(group: readonly Waiting[], trial: Trial, accepted: Map<Waiting, Tried>): Transaction {
    for (const waiting of group) {
      try {
        accepted.set(waiting, this.#try(waiting.change, trial));
      } catch (error) {
        // After an I/O error, SQLite may have rolled back the whole group.
        if (!this.#sqlite.inTransaction) throw error;
        waiting.reject(explainFullDisk(error, CATALOG_FILE));
      }
    }
    const folders = [...accepted.values()].flatMap((tried) => tried.folders);
    return { writes: trial.writes, folders, number: this.lastCommit };
  }

  /** Runs `work` in a transaction, or a part of one, that is then undone. */
  #trying<T>(work: (trial: Trial) => T): T {
    const outer = this.#trial;
    const trial = { writes: [], lastDurable: this.lastDurable };
    this.#sqlite.query("SAVEPOINT trial").run();
    this.#trial = trial;
    try {
      return work(trial);
    } finally {
      this.#trial = outer;
      // Releasing the outermost savepoint would commit, and write the pages that were put back.
      const undoing = outer ? ["ROLLBACK TO trial", "RELEASE trial"] : ["ROLLBACK"];
      if (this.#sqlite.inTransaction) for (const sql of undoing) this.#sqlite.query(sql).run();
    }
  }

  /** Makes one commit's change in the trial, whole or not at all. */
  #try(change: (commit: Commit) => unknown, { writes }: Trial): Tried {
    const earlierWrites = writes.length;
    const tried: Tried = { actions: [], followUps: [], folders: [] };
    const apply = this.#sqlite.transaction(() => {
      this.run("UPDATE commit_clock SET number = number + 1");
      tried.result = change({
        number: this.lastCommit,
        timeMs: this.#clock.nowMs(),
        afterwards: (action) => void tried.actions.push(action),
        followUp: (work) => void tried.followUps.push(work),
        syncFirst: (folders) => void tried.folders.push(...folders),
      });
    });
    try {
      apply();
      return tried;
    } catch (error) {
      writes.length = earlierWrites;
      throw error;
    }
  }
}

function codeOf(error: unknown): string {
  return String((error as { code?: unknown }).code);
}
