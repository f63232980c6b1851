/** The worker's side of a continuous job: it owns the dataflow, and turns new input into the contents of one commit. */

import type { Batch } from "../../../core/batch/batch.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { blamingState, checkStateSize } from "../../../core/dataflow/state-limit.ts";
import { ForgottenError } from "../../../core/dataflow/time/forgetting.ts";
import { UserError } from "../../../core/errors.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { checkFunctionsUnedited } from "../../catalog/jobs/functions-digest.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import { FileSet } from "../../storage/directory/stored-bytes.ts";
import { type Checkpoint, joinCheckpoints, NO_CHECKPOINT } from "../../storage/state/checkpoint.ts";
import { JobState, type StateSource } from "../../storage/state/job-state.ts";
import type { TableVersion } from "../../storage/tables/table-reader.ts";
import { SourceReplacedError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import { allSettled } from "../../system/locks.ts";
import { Countdown } from "../../system/signals.ts";
import { PAUSE, politely } from "../../system/turns.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import type { TaskControl } from "../../workers/task.ts";
import type { TaskContext, WorkerContext } from "../io/context.ts";
import { Lookups } from "../io/lookups.ts";
import { type CommitOutput, type Output, openOutput } from "../io/output.ts";
import { type LoadProgress, ProgressReporter } from "../io/progress.ts";
import { FailedRows } from "../io/skipping.ts";
import { JobShards } from "../shards/job-shards.ts";
import { reportsOf } from "../shards/operator-reports.ts";
import { Widening } from "../shards/widening.ts";
import { outputToCaller, type QueryStep } from "./caller-output.ts";
import { JobInputs } from "./job-inputs.ts";
import type { OpenedJob, OpenJob, Step, StepResult } from "./job-messages.ts";
import { Outbox } from "./outbox.ts";
import { ShownWatermark } from "./shown-watermark.ts";
import { newWork } from "./step-work.ts";

/** How often to ask whether a table's load has ended, which it may do without changing a row. */
const LOAD_POLL_MS = 1000;
/** How often an idle job that holds much memory looks whether others need it. */
const MEMORY_POLL_MS = 2000;

export class JobRunner {
  readonly #program: Program;
  readonly #context: TaskContext;
  readonly #dataflow: Dataflow;
  readonly #inputs: JobInputs;
  readonly #lookups: Lookups;
  readonly #failedRows: FailedRows;
  readonly #state: JobState;
  readonly #shards: JobShards;
  readonly #widening: Widening;
  readonly #sinkPatience = new AbortController();
  /** Of the step that is under way. */
  #progress = new ProgressReporter();
  #output: Output | undefined;
  #outbox: Outbox | undefined;
  #shownWatermark: ShownWatermark | undefined;
  #nowMs: number;
  #follows = false;
  #stateWarning: string | undefined;

  constructor(machine: WorkerContext, { program, connectors, checkpoints, shards, skipFailed, excusedRows }: OpenJob) {
    this.#program = program;
    this.#context = { ...machine, kernel: newKernel() };
    this.#nowMs = machine.clock.nowMs();
    if (!program.physical) throw new Error("The job has no physical plan, and is not to run here");
    this.#shards = new JobShards(machine, program.physical, shards.count);
    this.#state = new JobState(this.#context, checkpoints, this.#shards.ownShare);
    // Opening the tables may write runs, and nobody closes a runner that could not be made.
    using onFailure = new DisposableStack();
    onFailure.defer(() => void this.#state.close());
    const tableOf = (relation: string): ConnectorTable => connectors[relation];
    const versionOf = (relation: string): TableVersion => this.#inputs.tables[relation].whole as TableVersion;
    this.#lookups = new Lookups(this.#context, { ...semanticsOf(program), snapshot: false, tableOf, versionOf });
    this.#failedRows = new FailedRows(excusedRows, skipFailed ? (note) => this.#inputs.passOver(note) : undefined);
    this.#dataflow = new Dataflow(program.physical, {
      kernel: this.#context.kernel,
      storage: this.#state,
      standIn: (node, context) => this.#shards.standIn(node, context),
      ...semanticsOf(program),
      nowMs: () => this.#nowMs,
      random: Math.random,
      stopwatch: () => performance.now(),
      userFunctions: machine.functions,
      pause: PAUSE,
      lookUp: this.#lookups.find,
      skipNullTimes: (rows) => this.#progress.skipsNullTimes(rows, (id) => this.#inputs.optionsOf(id)),
      bringsOnlyInserts: () => this.#inputs.bringsOnlyInserts,
      passOver: this.#failedRows.passOver,
      onLeftOut: (rows) => this.#progress.skipLog.addRows(rows),
    });
    this.#inputs = new JobInputs(this.#context, program, this.#dataflow, (relation) =>
      this.#shards.scanFragmentsOf(relation),
    );
    this.#widening = new Widening(shards, this.#shards.gaugesOf(this.#dataflow));
    onFailure.move();
  }

  async open(job: OpenJob, signal: AbortSignal): Promise<OpenedJob> {
    const { plan } = this.#program;
    checkFunctionsUnedited(this.#program, this.#context.functions);
    this.#follows = job.following.follows !== undefined;
    this.#shownWatermark = job.shownTime && new ShownWatermark(job.shownTime);
    if (job.outboxVersion !== undefined) this.#outbox = new Outbox(job.outboxVersion);
    await allSettled([this.#shards.open(this.#program, job.checkpoints, signal), this.#restore(signal)]);
    this.#inputs.open(job);
    if (!job.destination) return {};
    using _patience = this.#givingUpAfter(signal);
    const destination = { ...job.destination, signal: this.#sinkPatience.signal };
    this.#output = await openOutput(this.#context, destination, plan, semanticsOf(this.#program));
    const { sink } = this.#output;
    const lastVersion = job.outboxVersion ?? (destination.kind === "sink" ? destination.restored?.version : undefined);
    const isAhead = sink?.isAhead || (sink?.publishedVersion ?? 0) > (lastVersion ?? Infinity);
    if (isAhead && job.refusalIfAhead) throw new UserError(job.refusalIfAhead);
    if (!this.#outbox) return { published: sink?.publishedVersion, isAhead };
    await this.complete(signal);
    return {};
  }

  /** An abort ends the reading of connectors early, with a result to commit. Among a table's rows, or if that takes long, it throws. */
  step(step: Step, control: TaskControl<LoadProgress>, handed?: CommitOutput): Promise<StepResult> {
    return this.#step(step, control, handed).catch((error: unknown) => {
      if (error instanceof ForgottenError) throw new SourceReplacedError(error.message);
      throw blamingState(error, this.#dataflow, this.#program.plan);
    });
  }

  async #restore(signal: AbortSignal): Promise<void> {
    for await (const rows of politely(this.#state.logged(), signal)) {
      try {
        if (!this.#outbox?.restore(rows)) this.#dataflow.restore(rows.table, rows.batch);
      } catch (error) {
        throw blamingState(error, this.#dataflow, this.#program.plan);
      }
    }
  }

  async #step(step: Step, control: TaskControl<LoadProgress>, handed?: CommitOutput): Promise<StepResult> {
    const dataflow = this.#dataflow;
    const sink = this.#output?.sink;
    this.#nowMs = this.#context.clock.nowMs();
    using _patience = this.#givingUpAfter(control.signal);
    using files = new FileSet(this.#context);
    const output = handed ?? this.#outbox?.begin() ?? (this.#output as Output).begin(files, step.partitions);
    const work = newWork(output, control, handed ? 0 : LIMITS.lastStepMs, {
      atPause: () => this.#lookups.arrival() ?? this.#shards.threads.arrival(),
      onRows: (batch) => this.#shownWatermark?.add(batch, this.#nowMs),
      afterEmit: (progress) => this.#watchState(progress),
      wantsCommit: (progress) =>
        step.deadlineMs !== null && !this.#inputs.mustStayOpen && this.#widening.isDue(progress),
      coldBytes: () => this.#coldBytes(),
    });
    this.#progress = work.progress;
    this.#widening.beginStep();
    await this.#inputs.read(step, work);

    if (this.#inputs.caughtUpTo > 0) this.#failedRows.endExcuses();
    const hasMore = !step.ending && this.#inputs.isPolling;
    const inputs = [...this.#inputs.readers, ...Object.values(step.tables)];
    const isIdle = !hasMore && dataflow.nextTimerMs() === undefined;
    const isAtEnd = isIdle && inputs.every((input) => input.ended || input.isAtEnd);
    const hasRunDry = isAtEnd && (!this.#follows || inputs.every((input) => input.ended));
    const followsLoad = Object.values(step.tables).some((table) => table.isLoading);
    const ended = hasRunDry || step.ending !== undefined;
    const finishing = work.output.finish({
      version: step.commit.version,
      flushes: ended || (step.commit.flushes && !hasMore),
      watermarkMs: dataflow.watermarkMs,
      ended: hasRunDry || step.ending === "drain",
    });
    // What a sink or an outbox finishes is part of the state. A table's last files are written while that is saved.
    if (!work.output.spills) await finishing;
    const mayEndSoon = !this.#follows && (hasMore || hasRunDry);
    // A job that has ended never needs its state again, unless it has a sink's commit to complete first.
    const saving = handed || (ended && !sink) ? NO_CHECKPOINT : this.#checkpoint(files, mayEndSoon);
    await Promise.allSettled([finishing, saving]);
    const [written, checkpoint] = [await finishing, await saving];
    files.publish();
    this.#shards.handOver();
    this.#widening.endStep(
      work.progress.share,
      followsLoad || this.#context.clock.nowMs() >= (step.deadlineMs ?? Infinity),
    );
    const shown = this.#shownWatermark && { watermarkMs: this.#shownWatermark.advance(hasMore || followsLoad) };
    const stats = { ...dataflow.stats(), ...dataflow.eventTime(), ...shown };
    const memories = [this.#state.memory, ...this.#shards.statuses];
    return {
      ...written,
      checkpoint,
      positions: [...work.positions.values()],
      caughtUpTo: Math.min(step.number, this.#inputs.caughtUpTo),
      hasMore,
      isLoading: (hasMore && dataflow.isLoading) || followsLoad,
      hasRunDry,
      ended,
      isAtEnd,
      nextTimerMs: Math.min(
        dataflow.nextTimerMs() ?? Infinity,
        sink?.nextTimerMs?.() ?? Infinity,
        followsLoad ? this.#nowMs + LOAD_POLL_MS : Infinity,
        memories.some(({ isLarge }) => isLarge) && !handed ? this.#nowMs + MEMORY_POLL_MS : Infinity,
      ),
      stats: { ...stats, stateBytes: stats.stateBytes + this.#coldBytes() },
      isHoarding: !this.#inputs.mustStayOpen && memories.some(({ isHoarding }) => isHoarding),
      wantedShards: this.#inputs.mustStayOpen ? this.#widening.shards.count : this.#widening.wantedShards,
      operators: this.#shards.withTheirs(reportsOf(dataflow, this.#state)),
      stateWarning: this.#stateWarning,
      skippedRecords: work.progress.skippedRecords,
      skippedPage: handed ? undefined : work.progress.skipLog.page(this.#program.timeZone),
      passedRows: this.#failedRows.takePassed(),
      skipNote: this.#inputs.takeSkipNote(),
      arrivedMs: work.progress.arrivedMs,
      rowsRead: work.progress.rowsRead,
      rowsWritten: work.output.size.rows,
    };
  }

  /** A step of a streaming query, whose events are its rows. */
  stepToCaller(step: Step & QueryStep, control: TaskControl<Batch>): Promise<StepResult> {
    const output = outputToCaller(this.#context.kernel, this.#program.plan, step.key, control);
    return this.step(step, { signal: control.signal, emit: async () => {} }, output);
  }

  /** The last step has been committed. */
  async complete(signal: AbortSignal): Promise<void> {
    using _patience = this.#givingUpAfter(signal);
    const { sink, begin } = this.#output as Output;
    using files = new FileSet(this.#context);
    if (sink) await (this.#outbox?.send(begin(files, new Map()), sink) ?? sink.complete());
    for (const reader of this.#inputs.readers) reader.committed?.();
  }

  awaitInput(maxDelayMs: number): Promise<void> {
    return this.#inputs.awaitInput(maxDelayMs);
  }

  async close(): Promise<void> {
    await this.#shards.close();
    await this.#state.close();
    await this.#inputs.close();
    await this.#lookups[Symbol.asyncDispose]();
    await this.#output?.sink?.close();
    // A kernel's memory returns only at a collection, and a thread that has fallen idle makes none.
    if (this.#context.kernel.memoryBytes >= bufferBytes(LIMITS.collectedKernelBytes)) collectGarbageSoon();
  }

  /** A sink that is silent must not hold up whoever stops the job. */
  #givingUpAfter(signal: AbortSignal): Disposable {
    const countdown = new Countdown().after(signal, 2 * LIMITS.lastStepMs);
    countdown.signal.addEventListener("abort", () => this.#sinkPatience.abort());
    return countdown;
  }

  #watchState(progress: ProgressReporter): void {
    const bytes = this.#context.kernel.wasm.allocatedBytes() + this.#shards.sum("allocatedBytes") + this.#coldBytes();
    const warning = checkStateSize(bytes, this.#dataflow, this.#program.plan);
    if (warning && !this.#stateWarning) progress.report(warning);
    this.#stateWarning = warning;
  }

  #coldBytes(): number {
    return this.#state.coldBytes(this.#dataflow) + this.#shards.sum("coldBytes");
  }

  async #checkpoint(files: FileSet, mayEndSoon: boolean): Promise<Checkpoint> {
    const ofShards = await this.#shards.checkpoint();
    if (ofShards.parts.length + ofShards.removed.length > 0) this.#dataflow.noteChange();
    return joinCheckpoints([ofShards, await this.#state.checkpoint(files, this.#source(), mayEndSoon)]);
  }

  #source(): StateSource {
    const [dataflow, outbox] = [this.#dataflow, this.#outbox];
    return {
      tableSizes: () => dataflow.tableSizes(),
      *checkpoint(isWhole) {
        yield* dataflow.checkpoint(isWhole);
        yield* outbox?.checkpoint() ?? [];
      },
    };
  }
}

/** Once the caller has let go of what it holds. */
function collectGarbageSoon(): void {
  setTimeout(() => Bun.gc(true), LIMITS.collectAfterMs).unref();
}
