/**
 * When a job asks for more shards. They cost a thread each, a copy of each row, and a move of the state. So the job must
 * be bound by its keyed operators, have cores to spare, and have enough of a backlog left to repay the move.
 */

/** Less work than this tells too little. */
const LEAST_KEYED_MS = 200;
const LOOK_EVERY_MS = 50;
const LEAST_SPEEDUP = 1.3;
/** What the exchanges add to the work of the keyed operators. */
const EXCHANGE_COST = 0.2;
/** What it takes to start the threads and open the job again, and to move the state. */
const REOPENING_MS = 300;
const MOVED_BYTES_PER_MS = 200_000;

export interface Shards {
  /** With one, all the job's operators run on its own thread. */
  readonly count: number;
  readonly most: number;
}

/** A job's running totals. */
export interface Totals {
  /** The time that its thread has spent in the operators that can be sharded. */
  readonly keyedMs: number;
  /** The time that it has waited for its shards. */
  readonly waitedMs: number;
  readonly stateBytes: number;
  /** CPU times tell how many cores the work needs, whatever else runs on the machine. */
  readonly threadCpuMs: number;
  readonly allCpuMs: number;
}

export interface Gauges {
  readonly cores: number;
  /** How many shards the memory budget has room for. */
  readonly room: number;
  stopwatch(): number;
  totals(): Totals;
}

/** Judges each step by itself. Once it wants more shards, it keeps to that. */
export class Widening {
  wantedShards: number;
  readonly #most: number;
  /** Undefined if it cannot widen. */
  #step: { readonly startedMs: number; readonly totals: Totals } | undefined;
  /** How much of the backlog had been read when the step began. */
  #startShare = 0;
  #nextLookMs = Infinity;
  /** Since when every step has been late. */
  #lateSinceMs = Infinity;

  constructor(
    readonly shards: Shards,
    private readonly gauges: Gauges,
  ) {
    this.wantedShards = shards.count;
    this.#most = Math.min(shards.most, gauges.cores, gauges.room);
  }

  beginStep(): void {
    const { stopwatch, totals } = this.gauges;
    this.#step = this.wantedShards < this.#most ? { startedMs: stopwatch(), totals: totals() } : undefined;
    this.#nextLookMs = (this.#step?.startedMs ?? Infinity) + LEAST_KEYED_MS;
  }

  /** Whether the step should end now, as the state only grows dearer to move. `share` is how much of the backlog is read. */
  isDue({ share }: { readonly share: number }): boolean {
    if (this.#step && this.gauges.stopwatch() >= this.#nextLookMs) this.#look(share, Infinity);
    return this.wantedShards > this.shards.count;
  }

  /** A step `isLate` if it has passed its deadline, or has read a table that is still being loaded. */
  endStep(share: number, isLate: boolean): void {
    if (!this.#step) return;
    const nowMs = this.gauges.stopwatch();
    this.#lateSinceMs = isLate ? Math.min(this.#lateSinceMs, nowMs) : Infinity;
    if (nowMs - this.#step.startedMs >= LEAST_KEYED_MS) this.#look(share, this.#lateSinceMs);
    this.#startShare = share < 1 ? share : 0;
  }

  #look(share: number, lateSinceMs: number): void {
    if (!this.#step) return;
    const { startedMs, totals: before } = this.#step;
    const [nowMs, totals] = [this.gauges.stopwatch(), this.gauges.totals()];
    const since = (total: keyof Totals): number => totals[total] - before[total];
    const [elapsedMs, keyedMs] = [nowMs - startedMs, since("keyedMs") + since("waitedMs")];
    this.#nextLookMs = nowMs + LOOK_EVERY_MS;
    if (keyedMs < LEAST_KEYED_MS) return;

    const keyed = keyedMs / elapsedMs;
    const busyCores = since("allCpuMs") / (since("threadCpuMs") + since("waitedMs"));
    // As a share of the present time for a row. The slowest sets it: the job's own thread, a shard, or the machine.
    const pace = Math.max(
      1 - keyed,
      (keyed * this.shards.count) / this.#most,
      (busyCores + keyed * EXCHANGE_COST) / this.gauges.cores,
    );
    const unreadMs = share > this.#startShare ? (elapsedMs * (1 - share)) / (share - this.#startShare) : 0;
    // A stored table does not tell how much is to come, so a job expects to stay behind for as long as it has been.
    const savedMs = Math.max(unreadMs, nowMs - lateSinceMs) * (1 - pace);
    const costMs = REOPENING_MS + totals.stateBytes / MOVED_BYTES_PER_MS;
    if (pace * LEAST_SPEEDUP <= 1 && savedMs > costMs) this.wantedShards = this.#most;
  }
}
