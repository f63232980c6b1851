/**
 * A physical plan, running: batches and time flow through its operators from the scans to the root.
 *
 * Every method that moves rows returns the root's output lazily, and that must be drained before the next call.
 * After an error the instance is spent: a job makes a new one and restores its last checkpoint.
 */

import { type Batch, pickColumns } from "../batch/batch.ts";
import type { FunctionContext } from "../functions/definition.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { StateTable } from "../kernel/state-table.ts";
import type { StateStorage } from "../kernel/stored-state.ts";
import { keepsState, type Lowered, traitsOf } from "../physical/operators/registry.ts";
import { type PhysicalOperator, type PhysicalPlan, replayStart, upstreamOf } from "../physical/plan.ts";
import type { RelationRead } from "../plan/reads.ts";
import { semanticsOf } from "../types/semantics.ts";
import { Coalescer } from "./operator/coalescer.ts";
import { OperatorMeter, type OperatorWork, type Stopwatch } from "./operator/meter.ts";
import type { Operator, OperatorContext, StateSize } from "./operator/operator.ts";
import { Registers } from "./operator/registers.ts";
import { createOperator } from "./operators.ts";
import { connect, needsWatermark, type Stage } from "./stage.ts";
import { type LargestState, largestOf, type OperatorStats, sizeOfAll, statsOf } from "./stage-stats.ts";
import { StateCache } from "./state-cache.ts";
import { restoreTable, stateTablesOf } from "./state-tables.ts";
import { laggingRelations } from "./time/held-back.ts";
import { type Drained, leastProgress, type Origin, type Progress, RelationWatermark } from "./time/watermark.ts";

export interface DataflowOptions
  extends FunctionContext,
    Pick<OperatorContext, "passOver" | "onLeftOut" | "bringsOnlyInserts" | "skipNullTimes" | "lookUp" | "pause"> {
  readonly kernel: Kernel;
  /** Gives what stands in for an operator that runs in shards. */
  readonly standIn?: (node: PhysicalOperator, context: OperatorContext) => Operator | undefined;
  /** Where the state is, if the kernel is only its cache. */
  readonly storage?: StateStorage;
  /** Without it, the operators are not timed. */
  readonly stopwatch?: Stopwatch;
}

/** What the fragments of a relation's scans have made of some of its rows, elsewhere. It names operators by their ids. */
export interface Precomputed {
  readonly outputs: readonly { readonly from: string; readonly batch: Batch }[];
  readonly work: readonly (OperatorWork & { readonly id: string })[];
}

export interface DataflowStats {
  readonly stateRows: number;
  readonly stateBytes: number;
  readonly lateRows: number;
  readonly skippedRows: number;
}

export interface EventTime {
  /** Null until every input whose time is read has a watermark, and again once they have all ended. */
  readonly watermarkMs: number | null;
  /** The ids of the relations whose watermarks keep rows waiting that other inputs or partitions would release. */
  readonly heldBackBy: readonly string[];
}

interface Source {
  /** The relation's batches hold the columns of all its scans, and each picks its own. */
  readonly scans: readonly { readonly stage: Stage; readonly picks: readonly number[] }[];
  readonly watermark: RelationWatermark;
}

const OWN_TABLE = "dataflow.registers";

export class Dataflow {
  /** In the order in which a first load should read them. */
  readonly reads: readonly RelationRead[];
  readonly #context: OperatorContext;
  /** Inputs before their consumers. */
  readonly #stages: readonly Stage[];
  readonly #stagesById = new Map<string, Stage>();
  /** Those that stand in for shards. */
  readonly #sharded: readonly Stage[];
  readonly #sources = new Map<string, Source>();
  readonly #tables = new Map<string, StateTable>();
  readonly #registers = new Registers();
  readonly #cache?: StateCache;
  /** The ids of the relations that are in the middle of a backlog, or have yet to be polled. */
  readonly #loading = new Set<string>();
  /** Set in a fragment, which has no sources, once it has been told its watermark. */
  #givenWatermarkMs = -Infinity;
  #hasStarted = false;
  /** Whether rows came or a relation ended since the last checkpoint. Time alone is not worth a write. */
  #hasNews = false;

  constructor(
    private readonly plan: PhysicalPlan,
    options: DataflowOptions,
  ) {
    this.reads = plan.sources;
    this.#context = {
      kernel: options.kernel,
      ...semanticsOf(options),
      nowMs: () => options.nowMs(),
      random: () => options.random(),
      userFunctions: options.userFunctions,
      passOver: options.passOver,
      onLeftOut: options.onLeftOut,
      bringsOnlyInserts: options.bringsOnlyInserts,
      skipNullTimes: options.skipNullTimes,
      lookUp: options.lookUp,
      pause: options.pause,
      counters: { lateRows: 0, skippedRows: 0 },
    };
    this.#cache = options.storage && new StateCache(options.kernel, options.storage);
    this.#cache?.open(OWN_TABLE, this.#registers);
    this.#restoreCounters();
    const stages = this.#stagesById;
    for (const node of plan.operators) stages.set(node.id, this.#newStage(node, stages, options));
    this.#stages = [...stages.values()];
    this.#sharded = this.#stages.filter(({ operator }) => operator.shards);
    connect(this.#stages[this.#stages.length - 1]);
    const scansByRelation = Map.groupBy(plan.operators.filter(isScan), (scan) => scan.relationId);
    for (const read of plan.sources) {
      const nodes = scansByRelation.get(read.relation.id) ?? [];
      const scans = nodes.map(({ id, columns }) => ({
        stage: stages.get(id) as Stage,
        picks: columns.map((column) => read.columns.indexOf(column)),
      }));
      const isWatermarked = nodes.some((scan) => scan.watermarked);
      const watermark = new RelationWatermark(read.id, read, isWatermarked, this.#registers, this.#context);
      this.#sources.set(read.relation.id, { scans, watermark });
      this.#loading.add(read.relation.id);
    }
  }

  /** The watermark of the output: -Infinity if the plan reads no event time, and Infinity once its inputs have ended. */
  get watermarkMs(): number {
    return this.#stages[this.#stages.length - 1].output.watermarkMs;
  }

  /** The operators add to them. */
  get counters(): OperatorContext["counters"] {
    return this.#context.counters;
  }

  get firstOperator(): Operator {
    return this.#stages[0].operator;
  }

  get isLoading(): boolean {
    return this.#loading.size > 0;
  }

  hasEnded(relationId: string): boolean {
    return this.#source(relationId).watermark.watermarkMs === Infinity;
  }

  /** Takes a batch with the columns that `reads` lists. If its output is `precomputed`, only the watermark reads it. */
  *push(relationId: string, batch: Batch, origin: Origin = {}, precomputed?: Precomputed): Iterable<Batch> {
    const { scans, watermark } = this.#source(relationId);
    yield* this.#start();
    if (batch.length === 0) return;
    this.#hasNews = true;
    this.#setLoading(relationId, origin.unreadFromMs !== Infinity);
    if (this.#cache?.isShort) yield* this.#trim(this.#cache, this.#stages);
    if (precomputed) yield* this.#adopt(precomputed);
    else for (const { stage, picks } of scans) yield* this.#push(stage, 0, pickColumns(batch, picks));
    watermark.pushed(batch, origin);
    yield* this.#advance("if moved");
  }

  /** Counts the time that it took to read and decode rows of the relation, as that of its first scan. */
  countReading(relationId: string, busyMs: number): void {
    this.#source(relationId).scans[0].stage.meter.add({ rowsIn: 0, rowsOut: 0, busyMs });
  }

  /** The relation has no more rows for now. */
  *drained(relationId: string, poll: Drained): Iterable<Batch> {
    const { watermark } = this.#source(relationId);
    yield* this.#start();
    if (poll.ended && watermark.watermarkMs < Infinity) this.#hasNews = true;
    this.#setLoading(relationId, poll.isLoading ?? false);
    watermark.drained(poll);
    // A small input that was read first must not come after a large one.
    for (const stage of this.#stages) yield* this.#release(stage);
    if (poll.ended) this.#endInputs();
    yield* this.#advance("if moved");
  }

  /** In a fragment: takes a batch for an input of its first operator. */
  *feed(port: number, batch: Batch): Iterable<Batch> {
    yield* this.#start();
    if (this.#cache?.isShort) yield* this.#trim(this.#cache, this.#stages);
    yield* this.#push(this.#stages[0], port, batch);
  }

  /** In a fragment: takes the watermark of those inputs. */
  *advanceTo(watermarkMs: number): Iterable<Batch> {
    yield* this.#start();
    this.#givenWatermarkMs = watermarkMs;
    yield* this.#advance("if moved");
  }

  /** Emits all that was held back: the output then equals the query over the input. */
  *flush(): Iterable<Batch> {
    yield* this.#start();
    for (const { watermark } of this.#sources.values()) watermark.check();
    yield* this.#advance("and flush");
    yield* this.#settle(this.#sharded);
  }

  /** When to poll every relation, say that it is `drained`, and flush, although no input has arrived. */
  nextTimerMs(): number | undefined {
    const timers = this.#stages.map(({ operator }) => operator.nextTimerMs?.());
    const isAwaited = this.#stages.some(needsWatermark);
    for (const { watermark } of this.#sources.values()) timers.push(watermark.nextTimerMs(isAwaited));
    const soonestMs = Math.min(...timers.map((timerMs) => timerMs ?? Infinity));
    return soonestMs === Infinity ? undefined : soonestMs;
  }

  /** State that is kept elsewhere has changed, so the next checkpoint must have the watermarks that go with it. */
  noteChange(): void {
    this.#hasNews = true;
  }

  /** After a flush: the state that changed since the last checkpoint, or all of those tables that are wanted whole. */
  *checkpoint(isWhole: (table: string) => boolean): Iterable<{ readonly table: string; readonly batch: Batch }> {
    if (this.#cache?.takeHasEvicted()) this.#hasNews = true;
    for (const [table, state] of this.#tables) {
      for (const batch of state.checkpoint(isWhole(table))) {
        this.#hasNews = true;
        yield { table, batch };
      }
    }
    const whole = isWhole(OWN_TABLE);
    if (!whole && !this.#hasNews) return;
    this.#hasNews = false;
    for (const [name, count] of Object.entries(this.#context.counters)) this.#registers.raise(name, count, 0);
    for (const batch of this.#registers.checkpoint(whole)) yield { table: OWN_TABLE, batch };
  }

  /** Before any other call: takes the batches of a whole checkpoint and of every later one, in order. */
  restore(table: string, batch: Batch): void {
    restoreTable(table, table === OWN_TABLE ? this.#registers : this.#tables.get(table), batch);
    this.#restoreCounters();
  }

  /** By the names that the tables have in a checkpoint. */
  tableSizes(): Map<string, StateSize> {
    return new Map([...this.#tables].map(([name, { rowCount, bytes }]) => [name, { rows: rowCount, bytes }]));
  }

  /** Right after a restore: the whole output so far, made again from the state. The plan must have a `replayStart`. */
  *replay(): Iterable<Batch> {
    const start = replayStart(this.plan);
    const stage = this.#stages.find(({ node }) => node === start);
    if (!stage?.operator.contents) throw new Error("The plan's output cannot be made from its state");
    yield* this.#call(stage, () => stage.operator.contents?.());
  }

  stats(): DataflowStats {
    const { rows, bytes } = sizeOfAll(this.#stages);
    return { stateRows: rows, stateBytes: bytes, ...this.#context.counters };
  }

  /** After a flush. */
  eventTime(): EventTime {
    const lagging = this.#stages.flatMap(({ node, operator }) => {
      const awaitedMs = operator.awaitedMs?.() ?? Infinity;
      if (awaitedMs === Infinity) return [];
      return laggingRelations(node, this.#scansBelow(node), awaitedMs, (id) => this.#source(id).watermark);
    });
    const { watermarkMs } = leastProgress([...this.#sources.values()].map(({ scans }) => scans[0].stage.output));
    return { watermarkMs: Number.isFinite(watermarkMs) ? watermarkMs : null, heldBackBy: [...new Set(lagging)] };
  }

  /** Of each operator, in the order of the plan. */
  operatorStats(): OperatorStats[] {
    return this.#stages.map(statsOf);
  }

  /** What each operator has done since the last such call. */
  takeWork(): Precomputed["work"] {
    return this.#stages.map(({ node, meter }) => ({ id: node.id, ...meter.take() }));
  }

  /** The state of the operators that a watermark frees. */
  bytesAwaitingWatermark(): number {
    return sizeOfAll(this.#stages.filter(({ node, traits }) => traits.freesAtWatermark || node.forgets)).bytes;
  }

  /** Undefined if there is no state. */
  largestState(): LargestState | undefined {
    return largestOf(this.#stages);
  }

  #newStage(
    node: PhysicalOperator,
    earlier: ReadonlyMap<string, Stage>,
    { stopwatch, standIn }: DataflowOptions,
  ): Stage {
    const operator = createOperator(node, this.#context, standIn?.(node, this.#context));
    const tables = stateTablesOf(node, operator);
    for (const [name, table] of tables) {
      this.#tables.set(name, table);
      this.#cache?.open(name, table, operator);
    }
    return {
      node,
      operator,
      traits: traitsOf(node),
      meter: new OperatorMeter(stopwatch),
      coalescer: node.kind === "join" && this.reads.length > 0 && !operator.shards ? new Coalescer() : undefined,
      tables: tables.map(([name]) => name),
      inputs: node.inputs.map(({ from }) => earlier.get(from) as Stage),
      consumers: [],
      output: { watermarkMs: -Infinity, status: "active" },
    };
  }

  #restoreCounters(): void {
    this.#context.counters.lateRows = this.#registers.get("lateRows", 0);
    this.#context.counters.skippedRows = this.#registers.get("skippedRows", 0);
  }

  #source(relationId: string): Source {
    const source = this.#sources.get(relationId);
    if (!source) throw new Error(`The plan does not read the relation '${relationId}'`);
    return source;
  }

  #setLoading(relationId: string, isLoading: boolean): void {
    if (isLoading) this.#loading.add(relationId);
    else this.#loading.delete(relationId);
  }

  #scansBelow({ id }: PhysicalOperator): Lowered<"scan">[] {
    return upstreamOf(this.plan, [id]).filter(isScan);
  }

  /** An operator that keeps state may emit after its input's end, so only the inputs that have none are known to have ended. */
  #endInputs(): void {
    const isSpent = (node: PhysicalOperator): boolean =>
      isScan(node)
        ? this.hasEnded(node.relationId)
        : node.inputs.length > 0 && !["sort", "changelog"].includes(node.kind) && !keepsState(node);
    for (const { node, operator } of this.#stages) {
      for (const [port, { from }] of operator.endInput ? node.inputs.entries() : []) {
        if (upstreamOf(this.plan, [from]).every(isSpent)) operator.endInput?.(port);
      }
    }
  }

  #readsLoading({ node }: Stage): boolean {
    return this.isLoading && this.#scansBelow(node).some(({ relationId }) => this.#loading.has(relationId));
  }

  #push(stage: Stage, port: number, batch: Batch): Iterable<Batch> {
    stage.meter.work.rowsIn += batch.length;
    const output = stage.meter.measure(() => stage.operator.push(port, batch));
    return this.#deliver(stage, stage.coalescer?.along(output) ?? output);
  }

  #release(stage: Stage): Iterable<Batch> {
    return this.#deliver(stage, stage.coalescer?.release() ?? []);
  }

  /** Several dataflows may read one scan, so it passes over the operators of others. */
  *#adopt({ outputs, work }: Precomputed): Iterable<Batch> {
    const { pause } = this.#context;
    for (const done of work) this.#stagesById.get(done.id)?.meter.add(done);
    for (const { from, batch } of outputs) {
      const stage = this.#stagesById.get(from);
      if (!stage) continue;
      if (this.#cache?.isShort) yield* this.#trim(this.#cache, this.#stages);
      yield* this.#deliver(stage, [batch]);
      if (pause) yield pause;
    }
  }

  /** Makes one call of an operator, and sends its results on. */
  #call(stage: Stage, call: () => Iterable<Batch> | undefined): Iterable<Batch> {
    return this.#deliver(stage, stage.meter.measure(call));
  }

  *#deliver({ consumers }: Stage, batches: Iterable<Batch>): Iterable<Batch> {
    if (consumers.length === 0) return yield* batches;
    const { pause } = this.#context;
    let count = 0;
    for (const batch of batches) {
      if (pause && count++ > 0) yield pause;
      if (batch === pause) continue;
      for (const { stage, port } of consumers) {
        // One batch can become very many, and the stages above this one are in the middle of their calls.
        if (this.#cache?.isShort) yield* this.#trim(this.#cache, [stage]);
        yield* this.#push(stage, port, batch);
      }
    }
  }

  /** Evicts from the largest of these stages first. None of them, or of their consumers, may be in the middle of a call. */
  *#trim(cache: StateCache, stages: readonly Stage[]): Iterable<Batch> {
    const sized = stages.map((stage) => ({ stage, bytes: cache.footprintOf(stage.operator) }));
    for (const { stage } of sized.sort((a, b) => b.bytes - a.bytes)) {
      yield* this.#call(stage, () => cache.trim(stage.operator));
    }
  }

  /** Tells each operator the time of the checkpoint. Consumers hear first, as VALUES answers with its rows. */
  *#start(): Iterable<Batch> {
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    this.#endInputs();
    for (const stage of this.#stages.toReversed()) yield* this.#advanceStage(stage);
  }

  /** An operator emits what a watermark closes before its consumer hears of that watermark. */
  *#advance(mode: "if moved" | "and flush"): Iterable<Batch> {
    for (const stage of this.#stages) {
      const { node, operator, traits } = stage;
      const input = this.#inputProgress(stage);
      const isLoading = (port: number): boolean => this.#readsLoading(stage.inputs[port]);
      if (operator.advance) this.#registers.raise(`${node.id}.input`, input.watermarkMs, -Infinity);
      const watermarkMs = this.#registers.get(`${node.id}.input`, input.watermarkMs);
      if (mode === "and flush" || watermarkMs > (stage.advancedToMs ?? -Infinity)) yield* this.#advanceStage(stage);
      if (mode === "if moved" && traits.emitsAtFlush) continue;
      if (mode === "and flush" && operator.flush) yield* this.#call(stage, () => operator.flush?.(isLoading));
      stage.output = { ...input, watermarkMs: operator.outputWatermark?.(watermarkMs) ?? watermarkMs };
    }
  }

  *#advanceStage(stage: Stage): Iterable<Batch> {
    const { node, operator } = stage;
    const watermarkMs = this.#registers.get(`${node.id}.input`, -Infinity);
    stage.advancedToMs = watermarkMs;
    if (!operator.advance) return;
    // Rows that are still with the shards of an earlier operator would otherwise be late.
    yield* this.#settle(this.#sharded.filter((other) => this.#stages.indexOf(other) < this.#stages.indexOf(stage)));
    yield* this.#release(stage);
    yield* this.#call(stage, () => operator.advance?.(watermarkMs, this.#context.nowMs()));
  }

  *#settle(stages: readonly Stage[]): Iterable<Batch> {
    for (const stage of stages) yield* this.#call(stage, () => stage.operator.shards?.settle());
  }

  #inputProgress({ node, inputs }: Stage): Progress {
    if (node.kind === "scan") return this.#source(node.relationId).watermark.progress(node.watermarked);
    if (inputs.length === 0 && node.kind !== "values") return { watermarkMs: this.#givenWatermarkMs, status: "active" };
    return leastProgress(inputs.map((input) => input.output));
  }
}

function isScan(node: PhysicalOperator): node is PhysicalOperator & Lowered<"scan"> {
  return node.kind === "scan";
}
