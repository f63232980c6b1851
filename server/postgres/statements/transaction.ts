/**
 * BEGIN and COMMIT, as drivers use them. Every statement commits by itself, so a transaction only counts its writes, in
 * order never to tell a client that they have been undone.
 */
import type { TransactionStatus } from "../wire/backend.ts";
import { PostgresError } from "../wire/errors.ts";
import type { Settings, SettingValues } from "./settings.ts";

interface Savepoint {
  /** Null for the start of the transaction. */
  readonly name: string | null;
  readonly writes: number;
  readonly settings: SettingValues;
}

export class Transaction {
  #savepoints: Savepoint[] = [];
  /** Since BEGIN or, outside a transaction, since the client was last told that the server is ready. */
  #writes = 0;
  /** Says why it has failed. A driver that rolls back after an error may show only the error of that. */
  #failure: string | undefined;
  /** What SET LOCAL has covered. */
  readonly #covered = new Map<string, string | null>();

  constructor(
    private readonly settings: Settings,
    /** Hears that a transaction has ended. */
    private readonly onEnd: () => void,
  ) {}

  get status(): TransactionStatus {
    return this.#savepoints.length === 0 ? "I" : this.#failure ? "E" : "T";
  }

  get isOpen(): boolean {
    return this.#savepoints.length > 0;
  }

  begin(): void {
    if (this.isOpen) return;
    this.#savepoints = [{ name: null, writes: 0, settings: this.settings.values }];
    this.setLocally("transaction_read_only", this.settings.get("default_transaction_read_only"));
  }

  setLocally(name: string, value: string | null): void {
    if (!this.isOpen) return;
    this.#covered.getOrInsert(name, this.settings.values.get(name) ?? null);
    this.settings.set(name, value);
  }

  setLastingly(name: string, value: string | null): void {
    this.settings.set(name, value);
    this.#covered.delete(name);
  }

  /** A transaction that is READ ONLY stays so. */
  resetSettings(): void {
    const readOnly = this.settings.get("transaction_read_only");
    this.settings.restore();
    this.#covered.clear();
    this.setLocally("transaction_read_only", readOnly);
  }

  checkNotFailed(): void {
    if (!this.#failure) return;
    throw new PostgresError("failedTransaction", "The transaction has failed. Only ROLLBACK can follow.");
  }

  checkWritable(): void {
    if (this.settings.get(this.isOpen ? "transaction_read_only" : "default_transaction_read_only") === "off") return;
    throw new PostgresError("readOnlyTransaction", "This statement cannot run in a transaction that is READ ONLY.");
  }

  countWrites(count: number): void {
    this.#writes += count;
  }

  /** Returns what the client must know, if in Postgres the error would have undone writes. */
  fail(message: string): string | undefined {
    if (this.isOpen) this.#failure ??= ` It had failed: ${message}`;
    return this.#writes > 0 ? `${keptWrites(this.#writes)} Each statement commits by itself here.` : undefined;
  }

  /** Outside a transaction, the statements between two of these count as one. */
  sync(): void {
    if (this.isOpen) return;
    this.#writes = 0;
    this.onEnd();
  }

  /** Returns how it ended: one that has failed is rolled back. */
  end(wish: "COMMIT" | "ROLLBACK"): "COMMIT" | "ROLLBACK" {
    const outcome = this.#failure ? "ROLLBACK" : wish;
    const [writes, start, failure = ""] = [this.#writes, this.#savepoints.at(0), this.#failure];
    if (outcome === "COMMIT") for (const [name, value] of this.#covered) this.settings.set(name, value);
    else if (start) this.settings.restore(start.settings);
    this.#covered.clear();
    [this.#savepoints, this.#writes, this.#failure] = [[], 0, undefined];
    this.onEnd();
    if (outcome === "ROLLBACK" && writes > 0) throw cannotUndo(writes, ` The transaction has ended.${failure}`);
    return outcome;
  }

  save(name: string): void {
    this.#requireOpen();
    this.#savepoints.push({ name, writes: this.#writes, settings: this.settings.values });
  }

  release(name: string): void {
    this.#savepoints.length = this.#indexOf(name);
  }

  rollBackTo(name: string): void {
    const index = this.#indexOf(name);
    const { writes, settings } = this.#savepoints[index];
    if (this.#writes > writes) throw cannotUndo(this.#writes - writes, this.#failure ?? "");
    this.#savepoints.length = index + 1;
    this.settings.restore(settings);
    this.#failure = undefined;
  }

  #requireOpen(): void {
    if (!this.isOpen)
      throw new PostgresError("noTransaction", "A savepoint needs a transaction. Start one with BEGIN.");
  }

  #indexOf(name: string): number {
    this.#requireOpen();
    const index = this.#savepoints.findLastIndex((savepoint) => savepoint.name === name);
    if (index < 0) throw new PostgresError("unknownSavepoint", `There is no savepoint '${name}'.`);
    return index;
  }
}

function keptWrites(count: number): string {
  return `${count === 1 ? "1 earlier write has" : `${count} earlier writes have`} been committed, and ${count === 1 ? "stays" : "stay"}.`;
}

function cannotUndo(writes: number, sequel: string): PostgresError {
  return new PostgresError(
    "unsupported",
    `Nothing can be rolled back, as each statement commits by itself. ${keptWrites(writes)}${sequel}`,
  );
}
