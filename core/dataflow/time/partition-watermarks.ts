/**
 * Event time in a relation whose partitions grow side by side: the least of their watermarks counts, leaving out
 * those that are idle. Once all are idle, the greatest does.
 *
 * State, in the dataflow's registers: each partition's watermark, and the greatest of its rows that are ahead.
 */

import type { Registers } from "../operator/registers.ts";
import type { Proposal } from "./outliers.ts";

/** For a table whose event time is `$rowtime`, unless a timeout is set. */
const ROWTIME_IDLE_TIMEOUT_MS = 5000;
/** How often the `$rowtime` of idle partitions moves on. */
const ROWTIME_PACE_MS = 1000;

/** A reader's view of its partitions, which it keeps up to date. */
export interface Partitions {
  /** An `ended` partition will never have another record. */
  readonly states: ReadonlyMap<string, "unread" | "read" | "ended">;
}

interface Settings {
  readonly name: string;
  readonly registers: Registers;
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

  constructor(
    private readonly partitions: Partitions,
    private readonly settings: Settings,
  ) {
    for (const partition of partitions.states.keys()) this.#activityOf(partition);
  }

  get watermarkMs(): number {
    return this.#progress().watermarkMs;
  }

  pushed(partition: string, { usualMs, aheadMs }: Proposal): void {
    const { registers } = this.settings;
    registers.raise(this.#register(partition), usualMs, -Infinity);
    registers.raise(this.#register(partition, "ahead"), aheadMs, -Infinity);
    this.#activities.set(partition, { lastRowsAtMs: this.settings.nowMs(), hadRowsInPoll: true, isIdle: false });
  }

  /** The rows that were ahead count, up to this watermark. */
  believe(believedMs: number): void {
    const { registers } = this.settings;
    for (const partition of this.partitions.states.keys()) {
      const aheadMs = registers.get(this.#register(partition, "ahead"), -Infinity);
      registers.raise(this.#register(partition), Math.min(aheadMs, believedMs), -Infinity);
    }
  }

  /** `timerMs` is when the next partition would turn idle, or `$rowtime` should move on. */
  drained(idleTimeoutMs?: number): { watermarkMs: number; isIdle: boolean; timerMs: number } {
    const { isRowtime } = this.settings;
    const timeoutMs = idleTimeoutMs ?? (isRowtime ? ROWTIME_IDLE_TIMEOUT_MS : Infinity);
    const nowMs = this.settings.nowMs();
    let [timerMs, lastRowsAtMs] = [Infinity, -Infinity];
    for (const partition of this.partitions.states.keys()) {
      const activity = this.#activityOf(partition);
      activity.isIdle = !activity.hadRowsInPoll && nowMs - activity.lastRowsAtMs >= timeoutMs;
      activity.hadRowsInPoll = false;
      lastRowsAtMs = Math.max(lastRowsAtMs, activity.lastRowsAtMs);
      if (!activity.isIdle) timerMs = Math.min(timerMs, activity.lastRowsAtMs + timeoutMs);
    }
    const { watermarkMs, isIdle } = this.#progress();
    if (!isIdle || !isRowtime || watermarkMs === -Infinity) return { watermarkMs, isIdle, timerMs };
    // Producers set `$rowtime`, and it may lie far behind our clock. So it moves on from where it stood.
    const movedMs = Math.min(nowMs - timeoutMs, watermarkMs + nowMs - lastRowsAtMs - timeoutMs);
    return { watermarkMs: Math.max(watermarkMs, movedMs), isIdle, timerMs: nowMs + ROWTIME_PACE_MS };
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

  #register(partition: string, kind: "partition" | "ahead" = "partition"): string {
    return `${this.settings.name}.${kind}.${partition}`;
  }
}
