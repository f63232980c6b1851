/**
 * The shards of a job, as its runner sees them. The job's own thread reads the sources, keeps time, runs the operators that
 * are in no fragment, and writes the output. A job of one shard runs everything there, and has no other thread.
 *
 * Keys hash to key groups, and a shard is a thread that owns a range of them. One commit records the state of all shards. A job
 * **widens** at a commit: it is opened again, and each new shard inherits its key groups from the old ones' runs, which are not copied.
 */
import { availableParallelism } from "node:os";
import type { Dataflow } from "../../../core/dataflow/dataflow.ts";
import type { Operator, OperatorContext } from "../../../core/dataflow/operator/operator.ts";
import { createUnion } from "../../../core/dataflow/stateless/union.ts";
import { MemoryAccount, poolBytes } from "../../../core/memory.ts";
import { type Fragment, scanFragmentsOf, shardedFragmentsOf } from "../../../core/physical/fragments.ts";
import type { PhysicalOperator, PhysicalPlan } from "../../../core/physical/plan.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import { removeOrLeave } from "../../storage/directory/own-files.ts";
import { pathOf } from "../../storage/directory/stored-bytes.ts";
import { type Checkpoint, joinCheckpoints } from "../../storage/state/checkpoint.ts";
import type { StateShare } from "../../storage/state/inheritance.ts";
import { allSettled } from "../../system/locks.ts";
import { cpuTimes } from "../../system/work-time.ts";
import { InlineWorker } from "../../workers/worker.ts";
import { type Arrangement, shareOfJob } from "./arrangement.ts";
import { addReports, type OperatorReport, withWork } from "./operator-reports.ts";
import { createShardTasks } from "./shard.ts";
import type { FragmentStatus, OpenShard, ShardContext } from "./shard-messages.ts";
import { ShardThreads } from "./shard-threads.ts";
import { ShardedOperator } from "./sharded-operator.ts";
import type { Gauges } from "./widening.ts";

/** What a shard's thread takes apart from its kernels. */
const THREAD_BYTES = 64 << 20;
/** Each kernel sets memory aside for its runs, so a job does not widen into smaller shares of the budget than this. */
const LEAST_KERNEL_BYTES = 384 << 20;

export class JobShards {
  readonly threads: ShardThreads;
  /** The state that stays on the job's own thread. */
  readonly ownShare: StateShare;
  /** What would run in shards, if the job had several. */
  readonly #shardable: readonly Fragment[];
  readonly #arrangement: Arrangement;
  readonly #operators = new Map<Fragment, ShardedOperator>();
  /** By relation. A job asks in every step. */
  readonly #scanFragments = new Map<string, readonly Fragment[]>();
  readonly #account = new MemoryAccount("fixed");
  /** The files of the commit that the job was opened from. A rescaled shard's checkpoint names some of them again. */
  #inherited = new Set<string | null>();
  /** The new files of a checkpoint that has not been handed to a commit. */
  #uncommitted: string[] = [];
  #reported: readonly OperatorReport[] = [];

  constructor(
    private readonly machine: ShardContext,
    private readonly plan: PhysicalPlan,
    shards: number,
  ) {
    const newWorker = machine.newShardWorker ?? (() => new InlineWorker(async () => createShardTasks(machine)));
    this.#shardable = shardedFragmentsOf(plan, 2);
    this.#arrangement = { shards, fragments: shardedFragmentsOf(plan, shards) };
    this.threads = new ShardThreads(Array.from({ length: shards > 1 ? shards : 0 }, newWorker));
    this.ownShare = shareOfJob(this.#arrangement, plan);
  }

  /** Of every fragment in every shard. */
  get statuses(): FragmentStatus[] {
    return [...this.#operators.values()].flatMap(({ statuses }) => statuses);
  }

  sum(bytes: "allocatedBytes" | "coldBytes"): number {
    return this.statuses.reduce((sum, status) => sum + status[bytes], 0);
  }

  scanFragmentsOf(relationId: string): readonly Fragment[] {
    return this.#scanFragments.getOrInsertComputed(relationId, () =>
      scanFragmentsOf(this.plan, relationId, this.#arrangement.shards),
    );
  }

  /** The first operator of a fragment does the work of them all, so the others only pass its rows on. */
  standIn(node: PhysicalOperator, context: OperatorContext): Operator | undefined {
    const { fragments } = this.#arrangement;
    const fragment = fragments.find(({ operators }) => operators.includes(node));
    if (fragment?.operators[0] !== node) return fragment && createUnion();
    const operator = new ShardedOperator(this.threads, fragment, fragments.indexOf(fragment), context);
    this.#operators.set(fragment, operator);
    return operator;
  }

  async open(semantics: Semantics, checkpoints: OpenShard["checkpoints"], signal: AbortSignal): Promise<void> {
    const { workers } = this.threads;
    if (workers.length === 0) return;
    if (this.machine.newShardWorker) this.#account.hold(workers.length * THREAD_BYTES);
    this.#inherited = new Set(checkpoints.map(({ file }) => file));
    const job = { ...this.#arrangement, ...semanticsOf(semantics), checkpoints };
    const opened = await allSettled(
      workers.map((worker, shard) => worker.call("openShard", { ...job, shard }, { signal })),
    );
    for (const { statuses, position } of this.#operators.values()) statuses.push(...opened.map((all) => all[position]));
  }

  /** After a flush. Each shard writes its own files. They are removed when the job is closed, unless `handOver` comes first. */
  async checkpoint(): Promise<Checkpoint> {
    const checkpoints = [...this.#operators.values()].flatMap(({ statuses, position }) =>
      this.threads.workers.map(async (worker, shard) => {
        const { checkpoint, status } = await worker.call("checkpointShard", { fragment: position });
        statuses[shard] = status;
        for (const { file } of checkpoint.parts) if (file && !this.#inherited.has(file)) this.#uncommitted.push(file);
        return checkpoint;
      }),
    );
    return joinCheckpoints(await allSettled(checkpoints));
  }

  /** The files of the last checkpoint are now the commit's. */
  handOver(): void {
    this.#uncommitted = [];
  }

  /** What each operator has done on all threads since the last call. `reports` are those of the job's own dataflow. */
  withTheirs(reports: readonly OperatorReport[]): OperatorReport[] {
    const all = [...reports];
    const positionOf = (node: PhysicalOperator): number => this.plan.operators.indexOf(node);
    for (const [{ operators }, { statuses }] of this.#operators) {
      for (const [at, node] of operators.entries()) {
        all[positionOf(node)] = statuses.map((status) => status.operators[at]).reduce(addReports);
      }
      // The stand-in saw the rows before they were combined, and spent the time of their exchange.
      const head = positionOf(operators[0]);
      all[head] = { ...all[head], rowsIn: reports[head].rowsIn, busyMs: all[head].busyMs + reports[head].busyMs };
    }
    for (const [{ output }, { statuses }] of this.#operators) {
      if (!output.combinesFor) continue;
      const at = positionOf(output.combinesFor);
      all[at] = statuses.reduce((report, { combining }) => withWork(report, combining), all[at]);
    }
    const earlier = this.#reported;
    this.#reported = all;
    return all.map((report, at) => withWork(report, earlier[at], -1));
  }

  gaugesOf(dataflow: Dataflow): Gauges {
    // A stand-in's time is the exchange's, which more shards would not shorten.
    const keyed = new Set(this.threads.count > 0 ? [] : this.#shardable.flatMap(({ operators }) => operators));
    const keyedMs = (): number =>
      dataflow
        .operatorStats()
        .reduce((sum, { busyMs, addedMs }, at) => sum + (keyed.has(this.plan.operators[at]) ? busyMs - addedMs : 0), 0);
    return {
      cores: this.machine.newShardWorker ? availableParallelism() : 1,
      room: this.#shardable.length > 0 ? Math.floor(poolBytes() / (this.#shardable.length * LEAST_KERNEL_BYTES)) : 1,
      stopwatch: () => performance.now(),
      totals: () => ({
        keyedMs: keyedMs(),
        waitedMs: this.threads.waitedMs,
        stateBytes: dataflow.stats().stateBytes,
        ...cpuTimes(),
      }),
    };
  }

  async close(): Promise<void> {
    await this.threads.close();
    this.#account[Symbol.dispose]();
    for (const file of this.#uncommitted.splice(0)) removeOrLeave(this.machine, pathOf(this.machine, file));
  }
}
