/** How far event time has come: in one relation, and where several meet. */
import type { Batch } from "../batch/batch.ts";
import { millisecondsOf } from "../batch/times.ts";
import { batchOf } from "../batch/values.ts";
import { columnsRead, renumberColumns } from "../plan/expression.ts";
import { type RelationRead, ROWTIME } from "../plan/relation.ts";
import { nanosFromMs } from "../types/calendar.ts";
import type { SqlType } from "../types/sql-type.ts";
import { GuardedEvaluator } from "./guarded-evaluator.ts";
import type { OperatorContext } from "./operator.ts";
import { type Partitions, PartitionWatermarks } from "./partition-watermarks.ts";
import type { Registers } from "./registers.ts";

/** A row gets its `$rowtime` a moment before a reader can see it, so a watermark that follows the clock trails it. */
const CLOCK_LAG_MS = 1000;

export interface Progress {
  /** Infinity once the input has ended. */
  readonly watermarkMs: number;
  /** Neither an idle input nor one whose time no operator reads holds the others back. */
  readonly status: "active" | "idle" | "untimed";
}

/** Where a batch comes from. */
export interface Origin {
  /** Whether unread rows may be older than these. */
  readonly holdsWatermark: boolean;
  /** With `partitions`, which then decide in place of `holdsWatermark`: the one that the batch belongs to. */
  readonly split?: string;
  readonly partitions?: Partitions;
}

export interface Drained {
  readonly ended: boolean;
  /** An upstream table may give its own watermark, in place of the rows'. */
  readonly watermarkMs?: number;
  readonly partitions?: Partitions;
}

export function leastProgress(inputs: readonly Progress[]): Progress {
  const watermarks = (some: readonly Progress[]): number[] => some.map((input) => input.watermarkMs);
  const timed = inputs.filter((input) => input.status !== "untimed");
  if (timed.length === 0) return { watermarkMs: Math.min(...watermarks(inputs)), status: "untimed" };
  const open = timed.filter((input) => input.watermarkMs < Infinity);
  const active = open.filter((input) => input.status === "active");
  if (open.length > 0 && active.length === 0) return { watermarkMs: Math.max(...watermarks(open)), status: "idle" };
  return { watermarkMs: Math.min(...watermarks(active)), status: "active" };
}

/** State, in the dataflow's registers: the relation's watermark, and the greatest that its rows have proposed. */
export class RelationWatermark {
  readonly #evaluator: GuardedEvaluator | null;
  /** The types of the relation's batches, if its event time is `$rowtime`. */
  readonly #clockRowTypes: readonly SqlType[] | null;
  #byPartition: PartitionWatermarks | undefined;
  #lastRowsAtMs: number;
  #drainedAtMs: number | undefined;
  #isIdle = false;

  constructor(
    private readonly name: string,
    private readonly read: RelationRead,
    isWatermarked: boolean,
    private readonly idleTimeoutMs: number | undefined,
    private readonly registers: Registers,
    private readonly context: OperatorContext,
  ) {
    const { relation, columns } = read;
    const expr = isWatermarked && renumberColumns(relation.watermark, (column) => columns.indexOf(column));
    const sources = isWatermarked ? columnsRead(relation.watermark).map((column) => relation.columns[column]) : [];
    const followsClock = sources.length > 0 && sources.every((source) => source.metadata === ROWTIME);
    this.#evaluator = expr ? new GuardedEvaluator([expr], relation.changes === "append", context) : null;
    this.#clockRowTypes = followsClock ? columns.map((column) => relation.columns[column].type) : null;
    this.#lastRowsAtMs = context.nowMs();
  }

  get watermarkMs(): number {
    return this.registers.get(`${this.name}.watermark`, -Infinity);
  }

  /** What a scan of the relation passes on. */
  progress(isWatermarked: boolean): Progress {
    const { watermarkMs } = this;
    if (isWatermarked) return { watermarkMs, status: this.#isIdle ? "idle" : "active" };
    return { watermarkMs: watermarkMs === Infinity ? Infinity : -Infinity, status: "untimed" };
  }

  pushed(batch: Batch, { holdsWatermark, split, partitions }: Origin): void {
    this.#lastRowsAtMs = this.context.nowMs();
    this.#isIdle = false;
    const greatestMs = this.#propose(batch);
    if (partitions && split !== undefined) this.#raise(this.#partitioned(partitions).pushed(split, greatestMs));
    else if (!holdsWatermark) this.#raise(this.#proposedMs);
  }

  /** Only here can time pass by itself: a relation that may have unread rows is never idle. */
  drained({ ended, watermarkMs: upstreamWatermarkMs, partitions }: Drained): void {
    if (partitions && !ended) {
      const { watermarkMs, isIdle } = this.#partitioned(partitions).drained();
      this.#isIdle = isIdle;
      this.#raise(watermarkMs);
      return;
    }
    const nowMs = this.context.nowMs();
    this.#drainedAtMs = nowMs;
    this.#isIdle = nowMs - this.#lastRowsAtMs >= (this.idleTimeoutMs ?? Infinity);
    if (this.#clockRowTypes) {
      const { relation, columns } = this.read;
      const rowtime = nanosFromMs(nowMs - CLOCK_LAG_MS);
      const row = columns.map((column) => (relation.columns[column].metadata === ROWTIME ? rowtime : null));
      this.#propose(batchOf(this.#clockRowTypes, [row]));
    }
    this.#raise(ended ? Infinity : (upstreamWatermarkMs ?? this.#proposedMs));
  }

  /** When `drained` would next change something although no row arrives. */
  nextTimerMs(): number | undefined {
    if (!this.#evaluator || this.watermarkMs === Infinity) return undefined;
    if (this.#byPartition) return this.#byPartition.nextTimerMs();
    if (this.#drainedAtMs === undefined) return undefined;
    if (this.#clockRowTypes) return this.#drainedAtMs + CLOCK_LAG_MS;
    return this.#isIdle || this.idleTimeoutMs === undefined ? undefined : this.#lastRowsAtMs + this.idleTimeoutMs;
  }

  /** Throws if the watermark's expression failed on a row. */
  check(): void {
    this.#evaluator?.check();
  }

  get #proposedMs(): number {
    return this.registers.get(`${this.name}.proposed`, -Infinity);
  }

  #partitioned(partitions: Partitions): PartitionWatermarks {
    this.#byPartition ??= new PartitionWatermarks(partitions, {
      name: this.name,
      registers: this.registers,
      idleTimeoutMs: partitions.idleTimeoutMs ?? this.idleTimeoutMs,
      isRowtime: this.#clockRowTypes !== null,
      nowMs: () => this.context.nowMs(),
    });
    return this.#byPartition;
  }

  /** Returns the greatest watermark that the batch's rows propose. */
  #propose(batch: Batch): number {
    if (!this.#evaluator) return -Infinity;
    const times = millisecondsOf(this.#evaluator.evaluate(batch).columns[0]);
    let greatestMs = -Infinity;
    for (let row = 0; row < times.length; row++) if (times[row] > greatestMs) greatestMs = times[row];
    this.registers.raise(`${this.name}.proposed`, greatestMs, -Infinity);
    return greatestMs;
  }

  #raise(watermarkMs: number): void {
    this.registers.raise(`${this.name}.watermark`, watermarkMs, -Infinity);
  }
}
