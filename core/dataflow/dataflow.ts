/**
 * A plan, running: a tree of operators that batches and time climb from the scans to the root.
 *
 * Every method that moves rows returns the root's output lazily, and that must be drained before the next call.
 * After an error the instance is spent: a job makes a new one and restores its last checkpoint.
 */

import type { Batch } from "../batch/batch.ts";
import type { FunctionContext } from "../functions/definition.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { StateTable } from "../kernel/state-table.ts";
import { inputsOf, nodesOf, type Plan } from "../plan/nodes.ts";
import { relationReads } from "../plan/reads.ts";
import type { RelationRead } from "../plan/relation.ts";
import { canShare, hasPosition, replayStart } from "../plan/state-reuse.ts";
import { semanticsOf } from "../types/semantics.ts";
import { type Operator, type OperatorContext, type StateSize, sizeOf } from "./operator/operator.ts";
import { Registers } from "./operator/registers.ts";
import { createOperator } from "./operators.ts";
import { withForgetting } from "./time/forgetting.ts";
import { laggingRelations } from "./time/held-back.ts";
import { type Drained, leastProgress, type Origin, type Progress, RelationWatermark } from "./time/watermark.ts";
import { emitsAtFlush, freesAtWatermark, keepsClosedState, lookupsFirst } from "./timing.ts";

export interface DataflowOptions
  extends FunctionContext,
    Pick<OperatorContext, "passOver" | "bringsOnlyInserts" | "skipNullTimes" | "pause"> {
  readonly kernel: Kernel;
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

/** The operator that holds the most bytes. */
export interface LargestState {
  readonly node: Plan;
  readonly rows: number;
}

interface Stage {
  /** Its position and kind, such as `3.join`: the start of its state's names on disk. */
  readonly name: string;
  readonly node: Plan;
  readonly operator: Operator;
  readonly inputs: readonly Stage[];
  consumer?: { readonly stage: Stage; readonly port: number };
  /** Later stages with the same node, which pass on its output rather than compute and keep it again. */
  readonly twins: Stage[];
  /** A twin, or a stage below one. */
  readonly isIdle: boolean;
  /** The watermark that the operator was last given. */
  advancedToMs?: number;
  output: Progress;
}

interface Source {
  readonly scans: readonly Stage[];
  readonly watermark: RelationWatermark;
}

const OWN_TABLE = "dataflow.registers";
const IDLE: Operator = { push: () => [] };

export class Dataflow {
  /** In the order in which a first load should read them. */
  readonly reads: readonly RelationRead[];
  readonly #context: OperatorContext;
  /** Inputs before their consumers. */
  readonly #stages: Stage[] = [];
  readonly #sources = new Map<string, Source>();
  readonly #tables = new Map<string, StateTable>();
  readonly #registers = new Registers();
  /** The ids of the relations that are in the middle of a backlog, or have yet to be polled. */
  readonly #loading = new Set<string>();
  #hasStarted = false;
  /** Whether rows came or a relation ended since the last checkpoint. Time alone is not worth a write. */
  #hasNews = false;

  constructor(plan: Plan, options: DataflowOptions) {
    this.reads = lookupsFirst(plan, relationReads(plan));
    this.#context = {
      kernel: options.kernel,
      ...semanticsOf(options),
      nowMs: () => options.nowMs(),
      random: () => options.random(),
      userFunctions: options.userFunctions,
      passOver: options.passOver,
      bringsOnlyInserts: options.bringsOnlyInserts,
      skipNullTimes: options.skipNullTimes,
      pause: options.pause,
      counters: { lateRows: 0, skippedRows: 0 },
    };
    this.#addStage(plan);
    for (const read of this.reads) {
      const scans = this.#stages.filter(
        ({ node, isIdle }) => !isIdle && node.kind === "scan" && node.relation.id === read.relation.id,
      );
      const isWatermarked = scans.some(({ node }) => node.kind === "scan" && node.watermarked);
      const watermark = new RelationWatermark(scans[0].name, read, isWatermarked, this.#registers, this.#context);
      this.#sources.set(read.relation.id, { scans, watermark });
      this.#loading.add(read.relation.id);
    }
  }

  /** The watermark of the output: -Infinity if the plan reads no event time, and Infinity once its inputs have ended. */
  get watermarkMs(): number {
    return this.#stages[this.#stages.length - 1].output.watermarkMs;
  }

  get isLoading(): boolean {
    return this.#loading.size > 0;
  }

  hasEnded(relationId: string): boolean {
    return this.#source(relationId).watermark.watermarkMs === Infinity;
  }

  /** Takes a batch with the columns that `reads` lists. */
  *push(relationId: string, batch: Batch, origin: Origin = {}): Iterable<Batch> {
    const { scans, watermark } = this.#source(relationId);
    yield* this.#start();
    if (batch.length === 0) return;
    this.#hasNews = true;
    this.#setLoading(relationId, origin.unreadFromMs !== Infinity);
    for (const scan of scans) yield* this.#deliver(scan, scan.operator.push(0, batch));
    watermark.pushed(batch, origin);
    yield* this.#advance("if moved");
  }

  /** The relation has no more rows for now. */
  *drained(relationId: string, poll: Drained): Iterable<Batch> {
    const { watermark } = this.#source(relationId);
    yield* this.#start();
    if (poll.ended && watermark.watermarkMs < Infinity) this.#hasNews = true;
    this.#setLoading(relationId, poll.isLoading ?? false);
    watermark.drained(poll);
    yield* this.#advance("if moved");
  }

  /** Emits all that was held back: the output then equals the query over the input. */
  *flush(): Iterable<Batch> {
    yield* this.#start();
    for (const { watermark } of this.#sources.values()) watermark.check();
    yield* this.#advance("and flush");
  }

  /** When to poll every relation, say that it is `drained`, and flush, although no input has arrived. */
  nextTimerMs(): number | undefined {
    const timers = this.#stages.map(({ operator }) => operator.nextTimerMs?.());
    if (this.#stages.some(needsWatermark)) {
      for (const { watermark } of this.#sources.values()) timers.push(watermark.nextTimerMs());
    }
    const soonestMs = Math.min(...timers.map((timerMs) => timerMs ?? Infinity));
    return soonestMs === Infinity ? undefined : soonestMs;
  }

  /** After a flush: the state that changed since the last checkpoint, or all of it. */
  *checkpoint(whole: boolean): Iterable<{ readonly table: string; readonly batch: Batch }> {
    for (const [table, state] of this.#tables) {
      for (const batch of state.checkpoint(whole)) {
        this.#hasNews = true;
        yield { table, batch };
      }
    }
    if (!whole && !this.#hasNews) return;
    this.#hasNews = false;
    for (const [name, count] of Object.entries(this.#context.counters)) this.#registers.raise(name, count, 0);
    for (const batch of this.#registers.checkpoint(whole)) yield { table: OWN_TABLE, batch };
  }

  /** Before any other call: takes the batches of a whole checkpoint and of every later one, in order. */
  restore(table: string, batch: Batch): void {
    // Before twins were shared, each saved a copy of its own.
    if (this.#stages.some(({ name, isIdle }) => isIdle && table.startsWith(`${name}.`))) return;
    const state = table === OWN_TABLE ? this.#registers : this.#tables.get(table);
    if (!state) throw new Error(`The checkpoint has a table '${table}' that its plan lacks`);
    state.restore(batch);
    this.#context.counters.lateRows = this.#registers.get("lateRows", 0);
    this.#context.counters.skippedRows = this.#registers.get("skippedRows", 0);
  }

  /** Right after a restore: the whole output so far, made again from the state. The plan must have a `replayStart`. */
  *replay(): Iterable<Batch> {
    const start = replayStart(this.#stages[this.#stages.length - 1].node);
    const stage = this.#stages.find(({ node }) => node === start);
    if (!stage?.operator.contents) throw new Error("The plan's output cannot be made from its state");
    yield* this.#deliver(stage, stage.operator.contents());
  }

  stats(): DataflowStats {
    let [stateRows, stateBytes] = [0, 0];
    for (const table of this.#tables.values()) {
      stateRows += table.rowCount;
      stateBytes += table.bytes;
    }
    return { stateRows, stateBytes, ...this.#context.counters };
  }

  /** After a flush. */
  eventTime(): EventTime {
    const lagging = this.#stages.flatMap(({ node, operator }) => {
      const awaitedMs = operator.awaitedMs?.() ?? Infinity;
      return awaitedMs === Infinity ? [] : laggingRelations(node, awaitedMs, (id) => this.#source(id).watermark);
    });
    const { watermarkMs } = leastProgress([...this.#sources.values()].map(({ scans }) => scans[0].output));
    return { watermarkMs: Number.isFinite(watermarkMs) ? watermarkMs : null, heldBackBy: [...new Set(lagging)] };
  }

  /** Of each operator, inputs before their consumers. */
  stateSizes(): StateSize[] {
    return this.#stages.map(({ operator }) => sizeOf(operator));
  }

  /** The state of the operators that a watermark frees. */
  bytesAwaitingWatermark(): number {
    return this.#stages
      .filter(({ node }) => freesAtWatermark(node) || keepsClosedState(node))
      .reduce((bytes, { operator }) => bytes + sizeOf(operator).bytes, 0);
  }

  /** Undefined if there is no state. */
  largestState(): LargestState | undefined {
    const sizes = this.stateSizes();
    const position = sizes.reduce((best, { bytes }, at) => (bytes > sizes[best].bytes ? at : best), 0);
    return sizes[position].rows > 0 ? { node: this.#stages[position].node, rows: sizes[position].rows } : undefined;
  }

  #addStage(node: Plan, consumer?: Plan, isBelowTwin = false): Stage {
    const original = isBelowTwin
      ? undefined
      : this.#stages.find((stage) => !stage.isIdle && canShare(stage.node, node));
    const isIdle = isBelowTwin || original !== undefined;
    const inputs = inputsOf(node).map((input) => this.#addStage(input, node, isIdle));
    const name = `${this.#stages.filter((stage) => hasPosition(stage.node)).length}.${node.kind}`;
    const operator = isIdle ? IDLE : this.#createOperator(node, consumer);
    const stage: Stage = {
      name,
      node,
      operator,
      inputs,
      twins: [],
      isIdle,
      output: { watermarkMs: -Infinity, status: "active" },
    };
    original?.twins.push(stage);
    for (const [port, input] of inputs.entries()) input.consumer = { stage, port };
    for (const [table, state] of Object.entries(operator.state ?? {})) this.#tables.set(`${name}.${table}`, state);
    this.#stages.push(stage);
    return stage;
  }

  #createOperator(node: Plan, consumer?: Plan): Operator {
    const operator = createOperator(node, this.reads, this.#context, consumer);
    return keepsClosedState(node) ? withForgetting(node, operator, this.#context) : operator;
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

  #readsLoading({ node }: Stage): boolean {
    return nodesOf(node).some((below) => below.kind === "scan" && this.#loading.has(below.relation.id));
  }

  *#deliver(from: Stage, batches: Iterable<Batch>): Iterable<Batch> {
    if (!from.consumer) return yield* batches;
    const { stage, port } = from.consumer;
    const { pause } = this.#context;
    let count = 0;
    for (const batch of batches) {
      if (pause && count++ > 0) yield pause;
      if (batch === pause) continue;
      yield* this.#deliver(stage, stage.operator.push(port, batch));
      for (const twin of from.twins) yield* this.#deliver(twin, [batch]);
    }
  }

  /** Tells each operator the time of the checkpoint. Consumers hear first, as VALUES answers with its rows. */
  *#start(): Iterable<Batch> {
    if (this.#hasStarted) return;
    this.#hasStarted = true;
    for (const stage of this.#stages.toReversed()) yield* this.#advanceStage(stage);
  }

  /** An operator emits what a watermark closes before its consumer hears of that watermark. */
  *#advance(mode: "if moved" | "and flush"): Iterable<Batch> {
    for (const stage of this.#stages) {
      const { name, node, operator, twins, isIdle } = stage;
      if (isIdle) continue;
      const input = this.#inputProgress(stage);
      const isLoading = (port: number): boolean => this.#readsLoading(stage.inputs[port]);
      if (operator.advance) this.#registers.raise(`${name}.input`, input.watermarkMs, -Infinity);
      const watermarkMs = this.#registers.get(`${name}.input`, input.watermarkMs);
      if (mode === "and flush" || watermarkMs > (stage.advancedToMs ?? -Infinity)) yield* this.#advanceStage(stage);
      if (mode === "and flush") yield* this.#deliver(stage, operator.flush?.(isLoading) ?? []);
      else if (emitsAtFlush(node)) continue;
      stage.output = { ...input, watermarkMs: operator.outputWatermark?.(watermarkMs) ?? watermarkMs };
      for (const twin of twins) twin.output = stage.output;
    }
  }

  *#advanceStage(stage: Stage): Iterable<Batch> {
    stage.advancedToMs = this.#registers.get(`${stage.name}.input`, -Infinity);
    yield* this.#deliver(stage, stage.operator.advance?.(stage.advancedToMs, this.#context.nowMs()) ?? []);
  }

  #inputProgress({ node, inputs }: Stage): Progress {
    if (node.kind === "scan") return this.#source(node.relation.id).watermark.progress(node.watermarked ?? false);
    return leastProgress(inputs.map((input) => input.output));
  }
}

/** Whether a watermark that moved would make it emit a row, or free one. */
function needsWatermark({ node, operator }: Stage): boolean {
  if (freesAtWatermark(node)) return sizeOf(operator).rows > 0;
  return (operator.awaitedMs?.() ?? Infinity) < Infinity;
}
