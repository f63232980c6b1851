/** A shard, on its own thread. For each fragment of its job it has a kernel, a dataflow, and the state of its key groups. */

import type { Batch } from "../../../core/batch/batch.ts";
import { buffersOf } from "../../../core/batch/buffers.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { OperatorMeter } from "../../../core/dataflow/operator/meter.ts";
import type { LeftOut } from "../../../core/dataflow/operator/operator.ts";
import { Exchange, type Piece } from "../../../core/dataflow/shards/exchange.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { type Fragment, planOf } from "../../../core/physical/fragments.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { FileSet } from "../../storage/directory/stored-bytes.ts";
import type { Checkpoint } from "../../storage/state/checkpoint.ts";
import type { StateShare } from "../../storage/state/inheritance.ts";
import { JobState } from "../../storage/state/job-state.ts";
import { Lock, untilAborted } from "../../system/locks.ts";
import { PAUSE, politely } from "../../system/turns.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import type { TaskControl } from "../../workers/task.ts";
import { shareOfShard } from "./arrangement.ts";
import { reportsOf } from "./operator-reports.ts";
import type {
  Command,
  FragmentStatus,
  OpenShard,
  ShardContext,
  ShardReply,
  ShardRequest,
  ShardTasks,
} from "./shard-messages.ts";

/** How many events of one request may wait to be taken. */
const UNTAKEN_EVENTS = 4;

export function createShardTasks(machine: ShardContext): ShardTasks {
  const runners: FragmentRunner[] = [];
  const runnerAt = (position: number): FragmentRunner => {
    if (!runners[position]) throw new Error("The shard's worker has been replaced");
    return runners[position];
  };
  return {
    async openShard(job, { signal }) {
      for (const fragment of job.fragments) {
        const runner = new FragmentRunner(machine, job, fragment);
        runners.push(runner);
        await runner.restore(signal);
      }
      return runners.map((runner) => runner.status());
    },
    runShard: (request, control) => runnerAt(request.fragment).run(request, control),
    checkpointShard: ({ fragment }) => runnerAt(fragment).checkpoint(),
    async closeShard() {
      for (const runner of runners.splice(0)) await runner.close();
    },
  };
}

class FragmentRunner {
  readonly #kernel: Kernel = newKernel();
  readonly #share: StateShare;
  readonly #state: JobState;
  readonly #dataflow: Dataflow;
  readonly #exchange: Exchange;
  readonly #exchangeMeter = new OperatorMeter(() => performance.now());
  readonly #lock = new Lock();
  /** Of the request that is under way. */
  readonly #leftOut: LeftOut[] = [];
  #job: Pick<ShardRequest, "nowMs" | "bringsOnlyInserts"> = { nowMs: 0, bringsOnlyInserts: false };

  constructor(
    private readonly machine: ShardContext,
    job: OpenShard,
    fragment: Fragment,
  ) {
    const kernel = this.#kernel;
    this.#share = shareOfShard(job, fragment, job.shard);
    this.#state = new JobState({ ...machine, kernel }, job.checkpoints, this.#share);
    this.#exchange = new Exchange(kernel, fragment.output);
    this.#dataflow = new Dataflow(planOf(fragment), {
      kernel,
      storage: this.#state,
      ...semanticsOf(job),
      nowMs: () => this.#job.nowMs,
      random: Math.random,
      stopwatch: () => performance.now(),
      userFunctions: machine.functions,
      pause: PAUSE,
      onLeftOut: (rows) => this.#leftOut.push(rows),
      bringsOnlyInserts: () => this.#job.bringsOnlyInserts,
    });
  }

  async restore(signal: AbortSignal): Promise<void> {
    for await (const { table, batch } of politely(this.#state.logged(), signal)) this.#dataflow.restore(table, batch);
  }

  run(request: ShardRequest, control: TaskControl<readonly Piece[]>): Promise<ShardReply> {
    return this.#lock.exclusive(() => this.#run(request, control));
  }

  checkpoint(): ReturnType<ShardTasks["checkpointShard"]> {
    return this.#lock.exclusive(async () => ({ checkpoint: await this.#checkpoint(), status: this.status() }));
  }

  close(): Promise<void> {
    return this.#lock.exclusive(() => this.#state.close());
  }

  async #run(
    { command, skippedRows, ...job }: ShardRequest,
    control: TaskControl<readonly Piece[]>,
  ): Promise<ShardReply> {
    const { signal, emit, handOver } = control;
    const { counters } = this.#dataflow;
    signal.throwIfAborted();
    this.#job = job;
    Object.assign(counters, { lateRows: 0, skippedRows });
    const handedOver = (pieces: Piece[]): Piece[] => {
      handOver?.(pieces.flatMap(buffersOf));
      return pieces;
    };
    const untaken: Promise<void>[] = [];
    for await (const batch of politely(this.#outputOf(command), signal)) {
      const pieces =
        batch === PAUSE ? [] : this.#exchangeMeter.combining(batch.length, () => this.#exchange.add(batch));
      if (pieces.length > 0) untaken.push(emit(handedOver(pieces)));
      if (untaken.length > UNTAKEN_EVENTS) await untilAborted(untaken.shift() as Promise<void>, signal);
    }
    return {
      pieces:
        command.kind === "push" ? [] : handedOver(this.#exchangeMeter.combining(0, () => this.#exchange.release())),
      counted: { lateRows: counters.lateRows, skippedRows: counters.skippedRows - skippedRows },
      leftOut: this.#leftOut.splice(0),
      status: this.status(),
    };
  }

  #outputOf(command: Command): Iterable<Batch> {
    const dataflow = this.#dataflow;
    switch (command.kind) {
      case "push":
        return dataflow.feed(command.port, command.batch);
      case "advance":
        return dataflow.advanceTo(command.watermarkMs);
      case "flush":
        return dataflow.flush();
      case "contents":
        return dataflow.replay();
      case "endInput":
        dataflow.firstOperator.endInput?.(command.port);
        return [];
      case "forget":
        dataflow.firstOperator.forget?.(command.port, command.column, command.timeMs);
        return [];
      case "settle":
        return [];
    }
  }

  /** The watermark and the counters are for the job's own dataflow to save. */
  async #checkpoint(): Promise<Checkpoint> {
    const [dataflow, { holds }] = [this.#dataflow, this.#share];
    using files = new FileSet(this.machine);
    const checkpoint = await this.#state.checkpoint(files, {
      tableSizes: () => dataflow.tableSizes(),
      checkpoint: (isWhole) => Iterator.from(dataflow.checkpoint(isWhole)).filter(({ table }) => holds(table)),
    });
    files.publish();
    return checkpoint;
  }

  status(): FragmentStatus {
    const [dataflow, state] = [this.#dataflow, this.#state];
    return {
      operators: reportsOf(dataflow, state),
      combining: { ...this.#exchangeMeter.work },
      allocatedBytes: this.#kernel.wasm.allocatedBytes(),
      coldBytes: state.coldBytes(dataflow),
      isLarge: state.memory.isLarge,
      isHoarding: state.memory.isHoarding,
      watermarkMs: dataflow.watermarkMs,
      awaitedMs: dataflow.firstOperator.awaitedMs?.() ?? Infinity,
      nextTimerMs: dataflow.nextTimerMs() ?? Infinity,
    };
  }
}
