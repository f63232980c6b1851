/**
 * How far event time has come: in one relation, and where several meet.
 *
 * Whatever a source holds at one moment may be in any order, so its watermark moves when a poll has read all of that.
 * No row of a first load, or of any other backlog, is therefore late on account of the others.
 *
 * A poll may take many steps. A job that commits in the middle of one records that it is loading, and the readers of its table hold their
 * watermarks until it is not.
 *
 * A table that passes on the rows of one source passes on its watermark too, which the rows that it leaves out also move.
 */
import { BATCH_ROWS, type Batch } from "../../batch/batch.ts";
import { splitBatch } from "../../batch/reshape.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { batchOf } from "../../batch/values.ts";
import { ROWTIME, timeExprs } from "../../plan/nodes/relation.ts";
import type { RelationRead } from "../../plan/reads.ts";
import { nanosFromMs } from "../../types/calendar.ts";
import { columnsRead, renumberColumns } from "../../types/expression.ts";
import type { SqlType } from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { OperatorContext } from "../operator/operator.ts";
import type { Registers } from "../operator/registers.ts";
import { Outliers } from "./outliers.ts";
import { type Partitions, PartitionWatermarks } from "./partition-watermarks.ts";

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
  /** Of a relation whose partitions grow side by side: all of them, and the one that the batch belongs to. */
  readonly partitions?: Partitions;
  readonly split?: string;
  /** If it is known, an event time that no unread row of the poll precedes. The watermark may then move up to it. Infinity means that the rows are live, and no backlog. */
  readonly unreadFromMs?: number;
}

export interface Drained {
  readonly ended: boolean;
  /** Set while the job that writes the table is in the middle of a backlog, so that older rows may follow. */
  readonly isLoading?: boolean;
  readonly partitions?: Partitions;
  /** The watermark of the table's own source, if it passes that on. It then counts instead of the one of its rows. */
  readonly relayedMs?: number;
  /** How long the relation may stay without rows before it stops holding back the watermark. Default: for ever. */
  readonly idleTimeoutMs?: number;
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

/**
 * State, in the dataflow's registers: the relation's watermark, the greatest that its rows have proposed, and what that
 * was when the last poll ended.
 */
export class RelationWatermark {
  /** Gives each row's watermark and its event time. */
  readonly #evaluator: GuardedEvaluator | null;
  /** The types of the relation's batches, if its event time is `$rowtime`. */
  readonly #clockRowTypes: readonly SqlType[] | null;
  readonly #outliers: Outliers;
  #byPartition: PartitionWatermarks | undefined;
  #lastRowsAtMs: number;
  #timerMs: number | undefined;
  #isIdle = false;

  constructor(
    private readonly name: string,
    private readonly read: RelationRead,
    isWatermarked: boolean,
    private readonly registers: Registers,
    private readonly context: OperatorContext,
  ) {
    const { relation, columns } = read;
    const exprs = (isWatermarked ? timeExprs(relation) : []).map((expr) =>
      renumberColumns(expr, (column) => columns.indexOf(column)),
    );
    const sources = isWatermarked ? columnsRead(relation.watermark).map((column) => relation.columns[column]) : [];
    const followsClock = sources.length > 0 && sources.every((source) => source.metadata === ROWTIME);
    this.#evaluator = isWatermarked ? new GuardedEvaluator(exprs, relation.changes === "append", context) : null;
    this.#clockRowTypes = followsClock ? columns.map((column) => relation.columns[column].type) : null;
    this.#outliers = new Outliers(`${name}.outliers`, registers);
    this.#lastRowsAtMs = context.nowMs();
  }

  get watermarkMs(): number {
    return this.#get("watermark");
  }

  /** Where the watermark would be if no partition lagged, and the relation had not ended. */
  get believedMs(): number {
    return this.#get("believed");
  }

  /** What a scan of the relation passes on. */
  progress(isWatermarked: boolean): Progress {
    const { watermarkMs } = this;
    if (isWatermarked) return { watermarkMs, status: this.#isIdle ? "idle" : "active" };
    return { watermarkMs: watermarkMs === Infinity ? Infinity : -Infinity, status: "untimed" };
  }

  pushed(batch: Batch, { split, partitions, unreadFromMs = -Infinity }: Origin): void {
    if (!this.#evaluator) return;
    const nowMs = this.context.nowMs();
    this.#lastRowsAtMs = nowMs;
    this.#isIdle = false;
    const byPartition = partitions && this.#partitioned(partitions);
    // Precomputed rows come in batches of any length.
    for (const rows of batch.length > BATCH_ROWS ? splitBatch(batch) : [batch]) {
      const [watermarks, times] = this.#evaluator.evaluate(rows).columns;
      const clockMs = times.type.kind === "TIMESTAMP" ? timeZoneOf(this.context.timeZone).toLocalMs(nowMs) : nowMs;
      const proposal = this.#outliers.sift(millisecondsOf(times), millisecondsOf(watermarks), clockMs, this.believedMs);
      this.#raise("proposed", proposal.usualMs);
      if (split !== undefined) byPartition?.pushed(split, proposal);
    }
    if (unreadFromMs === -Infinity) return;
    // A session ends at its last millisecond, and a row one millisecond later would still have joined it.
    this.#raise("watermark", Math.min(byPartition?.watermarkMs ?? this.#get("proposed"), unreadFromMs - 2));
  }

  /** Only here can time pass by itself: a relation that may have unread rows is never idle. */
  drained(poll: Drained): void {
    this.#timerMs = undefined;
    if (poll.ended) this.#raise("watermark", Infinity);
    if (!this.#evaluator) return;
    if (poll.isLoading) {
      this.#isIdle = false;
      return;
    }
    if (!poll.partitions) this.#followClock(this.#evaluator);
    const relayedMs = this.#clockRowTypes ? undefined : poll.relayedMs;
    if (relayedMs !== undefined && relayedMs > this.watermarkMs) {
      this.#lastRowsAtMs = this.context.nowMs();
      this.#raise("proposed", relayedMs);
    }
    const usualMs = this.#get("proposed");
    const believedMs = this.#outliers.judge(usualMs);
    this.#raise("proposed", believedMs);
    this.#raise("believed", believedMs);
    if (poll.ended) return;
    if (poll.partitions && believedMs > usualMs) this.#partitioned(poll.partitions).believe(believedMs);
    const { watermarkMs, isIdle, timerMs } = poll.partitions
      ? this.#partitioned(poll.partitions).drained(poll.idleTimeoutMs)
      : this.#drainedWhole(poll.idleTimeoutMs);
    this.#raise("watermark", relayedMs ?? watermarkMs);
    this.#isIdle = isIdle;
    this.#timerMs = timerMs === Infinity ? undefined : timerMs;
  }

  /** When `drained` would next change something although no row arrives. Unless an operator waits, only a partition that turns idle matters. */
  nextTimerMs(isAwaited: boolean): number | undefined {
    return isAwaited || (this.#byPartition && !this.#clockRowTypes) ? this.#timerMs : undefined;
  }

  /** Throws if the watermark's expression failed on a row. */
  check(): void {
    this.#evaluator?.check();
  }

  #drainedWhole(idleTimeoutMs = Infinity): ReturnType<PartitionWatermarks["drained"]> {
    const nowMs = this.context.nowMs();
    const idleAtMs = this.#lastRowsAtMs + idleTimeoutMs;
    const isIdle = nowMs >= idleAtMs;
    const timerMs = this.#clockRowTypes ? nowMs + CLOCK_LAG_MS : isIdle ? Infinity : idleAtMs;
    return { watermarkMs: this.believedMs, isIdle, timerMs };
  }

  #followClock(evaluator: GuardedEvaluator): void {
    if (!this.#clockRowTypes) return;
    const { relation, columns } = this.read;
    const rowtime = nanosFromMs(this.context.nowMs() - CLOCK_LAG_MS);
    const row = columns.map((column) => (relation.columns[column].metadata === ROWTIME ? rowtime : null));
    this.#raise("proposed", millisecondsOf(evaluator.evaluate(batchOf(this.#clockRowTypes, [row])).columns[0])[0]);
  }

  #partitioned(partitions: Partitions): PartitionWatermarks {
    this.#byPartition ??= new PartitionWatermarks(partitions, {
      name: this.name,
      registers: this.registers,
      isRowtime: this.#clockRowTypes !== null,
      nowMs: () => this.context.nowMs(),
    });
    return this.#byPartition;
  }

  #get(register: string): number {
    return this.registers.get(`${this.name}.${register}`, -Infinity);
  }

  #raise(register: string, valueMs: number): void {
    this.registers.raise(`${this.name}.${register}`, valueMs, -Infinity);
  }
}
