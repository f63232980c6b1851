/**
 * The one memory budget of the process. Part of it is set aside for the runtime itself, for buffers and for garbage.
 * The rest is a pool, which state, caches and queries draw on through accounts. The accounts lie in shared memory, so
 * that every thread sees the others without a message. Each may have what the others leave, and at least an equal share.
 * A kernel never shrinks, so a job that holds far more than its share is opened afresh.
 *
 *   account:  thread:i32 (0: free) | that thread's ancestor under the main thread:i32 | kilobytes:i32 | is elastic:i32
 */
const KB = 1024;
const MB = 1024 * KB;

const [THREAD, ANCESTOR, KILOBYTES, IS_ELASTIC, ACCOUNT_INTS] = [0, 1, 2, 3, 4];
const ACCOUNTS = 256;
/** The counter of threads lies after the accounts. */
const LAST_THREAD = ACCOUNTS * ACCOUNT_INTS;
const MAIN_THREAD = -1;

/** What a process under load holds outside the pool is a fixed part, and garbage in proportion. */
const RUNTIME_BYTES = 350 * MB;
const POOLED_SHARE = 0.85;
const LEAST_POOLED_SHARE = 0.25;
/** However much is held that cannot be given back, an account may have this share of the pool. */
const LEAST_ALLOWED_SHARE = 1 / 16;
/** Whoever holds less is not entered, so that small jobs cost the large ones no search. */
const LEAST_ENTERED_BYTES = 8 * MB;
/** Buffers have their full sizes in a budget of this much, and shrink with it down to a sixteenth. */
const AMPLE_BYTES = 2048 * MB;

/** What a thread knows of the budget. It is plain data, as a new thread is given it. */
export interface MemoryBudget {
  readonly bytes: number;
  readonly accounts: Int32Array;
  readonly thread: number;
  readonly ancestor: number;
}

let budget: MemoryBudget = {
  bytes: Infinity,
  accounts: new Int32Array(new SharedArrayBuffer((LAST_THREAD + 1) * Int32Array.BYTES_PER_ELEMENT)),
  thread: MAIN_THREAD,
  ancestor: MAIN_THREAD,
};

export function memoryBudgetBytes(): number {
  return budget.bytes;
}

/** It holds for this thread, and for those that are started from now on. */
export function setMemoryBudget(given: Partial<MemoryBudget>): void {
  budget = { ...budget, ...given };
}

export function budgetOfNewThread(): MemoryBudget {
  const thread = Atomics.add(budget.accounts, LAST_THREAD, 1) + 1;
  return { ...budget, thread, ancestor: budget.thread === MAIN_THREAD ? thread : budget.ancestor };
}

/** A thread that is ended cannot close its own accounts, and neither can the threads that it started. */
export function closeAccountsOf({ accounts, thread }: MemoryBudget): void {
  for (let at = 0; at < LAST_THREAD; at += ACCOUNT_INTS) {
    if (accounts[at + THREAD] === thread || accounts[at + ANCESTOR] === thread) closeAccount(accountAt(accounts, at));
  }
}

export function poolBytes(): number {
  return Math.max(budget.bytes * LEAST_POOLED_SHARE, budget.bytes * POOLED_SHARE - RUNTIME_BYTES);
}

/** The size of a buffer that takes `ampleBytes` when memory is ample. */
export function bufferBytes(ampleBytes: number): number {
  return Math.floor(ampleBytes * Math.min(1, Math.max(1 / 16, budget.bytes / AMPLE_BYTES)));
}

/** A holder that nobody closes, such as DuckDB, gives its memory back when it is collected. */
const abandoned = new FinalizationRegistry(closeAccount);

export class MemoryAccount implements Disposable {
  #account: Int32Array | undefined;
  #isClosed = false;

  /** An elastic holder gives back what it has above its allowance. A fixed one keeps it until it ends. */
  constructor(private readonly kind: "elastic" | "fixed") {}

  hold(bytes: number): void {
    if (!this.#account && bytes >= LEAST_ENTERED_BYTES && !this.#isClosed) {
      this.#account = openAccount(this.kind === "elastic");
      if (this.#account) abandoned.register(this, this.#account, this);
    }
    if (this.#account) this.#account[KILOBYTES] = Math.ceil(bytes / KB);
  }

  /** All that the others leave of the pool, and at least an equal share with those that could give some back. */
  get allowedBytes(): number {
    const { accounts } = budget;
    const elastic: number[] = [];
    let left = poolBytes();
    for (let at = 0; at < LAST_THREAD; at += ACCOUNT_INTS) {
      const held = accounts[at + KILOBYTES] * KB;
      if (held === 0 || at * accounts.BYTES_PER_ELEMENT === this.#account?.byteOffset) continue;
      if (accounts[at + IS_ELASTIC]) elastic.push(held);
      else left -= held;
    }
    let sharers = elastic.length + 1;
    for (const held of elastic.sort((a, b) => a - b)) {
      if (held >= left / sharers) break;
      left -= held;
      sharers--;
    }
    return Math.floor(Math.max(left / sharers, poolBytes() * LEAST_ALLOWED_SHARE));
  }

  [Symbol.dispose](): void {
    if (this.#account) closeAccount(this.#account);
    abandoned.unregister(this);
    this.#account = undefined;
    this.#isClosed = true;
  }
}

/** Undefined while all are taken. */
function openAccount(isElastic: boolean): Int32Array | undefined {
  const { accounts, thread, ancestor } = budget;
  for (let at = 0; at < LAST_THREAD; at += ACCOUNT_INTS) {
    if (Atomics.compareExchange(accounts, at + THREAD, 0, thread) !== 0) continue;
    accounts[at + ANCESTOR] = ancestor;
    accounts[at + IS_ELASTIC] = Number(isElastic);
    return accountAt(accounts, at);
  }
  return undefined;
}

function accountAt(accounts: Int32Array, at: number): Int32Array {
  return accounts.subarray(at, at + ACCOUNT_INTS);
}

function closeAccount(account: Int32Array): void {
  account.fill(0, ANCESTOR);
  Atomics.store(account, THREAD, 0);
}
