/**
 * Event time in a relation whose partitions grow side by side: the least of their watermarks counts, leaving out
 * those that are idle. Once all are idle, the greatest does.
 *
 * State, in the dataflow's registers: each partition's watermark.
 */
import type { Registers } from "./registers.ts";

/** For a table whose event time is `$rowtime`, unless a timeout is set. */
const ROWTIME_IDLE_TIMEOUT_MS = 5000;

/** A reader's view of its partitions, which it keeps up to date. */
export interface Partitions {
  /** An `ended` partition will never have another record. */
  readonly states: ReadonlyMap<string, "unread" | "read" | "ended">;
  /** The table's own, in place of the job's. */
  readonly idleTimeoutMs: number | undefined;
}

interface Settings {
  readonly name: string;
  readonly registers: Registers;
  readonly idleTimeoutMs: number | undefined;
  readonly isRowtime: boolean;
  nowMs(): number;
}

interface Activity {
  lastRowsAtMs: number;
  /** Rows may have come to such a partition while the others were read, so it is not known to be quiet. */
  hadRowsInPoll: boolean;
  isIdle: boolean;
}

export class PartitionWatermarks {
  readonly #activities = new Map<string, Activity>();
  readonly #idleTimeoutMs: number;

  constructor(
    private readonly partitions: Partitions,
    private readonly settings: Settings,
  ) {
    this.#idleTimeoutMs = settings.idleTimeoutMs ?? (settings.isRowtime ? ROWTIME_IDLE_TIMEOUT_MS : Infinity);
  }

  /** Takes the greatest watermark that a batch of the partition proposes, and returns the relation's. */
  pushed(partition: string, watermarkMs: number): number {
    this.settings.registers.raise(this.#register(partition), watermarkMs, -Infinity);
    this.#activities.set(partition, { lastRowsAtMs: this.settings.nowMs(), hadRowsInPoll: true, isIdle: false });
    return this.#progress().watermarkMs;
  }

  drained(): { watermarkMs: number; isIdle: boolean } {
    const nowMs = this.settings.nowMs();
    for (const partition of this.partitions.states.keys()) {
      const activity = this.#activityOf(partition);
      activity.isIdle = !activity.hadRowsInPoll && nowMs - activity.lastRowsAtMs >= this.#idleTimeoutMs;
      activity.hadRowsInPoll = false;
    }
    const { watermarkMs, isIdle } = this.#progress();
    if (!isIdle || !this.settings.isRowtime) return { watermarkMs, isIdle };
    // Producers set `$rowtime`, and it may lie far behind our clock. So it moves on from where it stood.
    const lastRowsAtMs = Math.max(...[...this.#activities.values()].map((activity) => activity.lastRowsAtMs));
    const quietMs = nowMs - lastRowsAtMs - this.#idleTimeoutMs;
    return { watermarkMs: Math.max(watermarkMs, Math.min(nowMs - this.#idleTimeoutMs, watermarkMs + quietMs)), isIdle };
  }

  /** When the next partition would turn idle. */
  nextTimerMs(): number | undefined {
    const active = [...this.#activities.values()].filter((activity) => !activity.isIdle);
    const timerMs = Math.min(...active.map((activity) => activity.lastRowsAtMs)) + this.#idleTimeoutMs;
    return timerMs === Infinity ? undefined : timerMs;
  }

  #progress(): { watermarkMs: number; isIdle: boolean } {
    let [leastMs, greatestMs] = [Infinity, -Infinity];
    for (const [partition, state] of this.partitions.states) {
      const watermarkMs = this.settings.registers.get(this.#register(partition), -Infinity);
      const counts = state === "unread" || (state === "read" && !this.#activityOf(partition).isIdle);
      if (counts) leastMs = Math.min(leastMs, watermarkMs);
      greatestMs = Math.max(greatestMs, watermarkMs);
    }
    return { watermarkMs: Math.min(leastMs, greatestMs), isIdle: leastMs === Infinity };
  }

  #activityOf(partition: string): Activity {
    const first = { lastRowsAtMs: this.settings.nowMs(), hadRowsInPoll: false, isIdle: false };
    return this.#activities.getOrInsert(partition, first);
  }

  #register(partition: string): string {
    return `${this.settings.name}.partition.${partition}`;
  }
}
