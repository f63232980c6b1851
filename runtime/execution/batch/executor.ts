/**
 * Runs snapshot plans in the calling thread, on DuckDB and the dataflow. Runs may overlap.
 *
 * The dataflow runs before, between or after DuckDB's stages. A run that outgrows its share of the memory begins again with DuckDB. Each
 * step that DuckDB cannot take, and that keeps its state by key, is then **partitioned**: its inputs go to a file in buckets by the hash
 * of that key, and the dataflow runs it on a few buckets at a time. A run that can no longer begin again evicts its joins and aggregates,
 * as a job does.
 */

import type { Batch } from "../../../core/batch/batch.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { MemoryAccount, poolBytes } from "../../../core/memory.ts";
import { estimator } from "../../../core/plan/cost/estimate.ts";
import type { Statistics } from "../../../core/plan/cost/statistics.ts";
import { withDistinctCallsApart } from "../../../core/plan/duckdb/distinct-calls.ts";
import { stagesOf } from "../../../core/plan/duckdb/stages.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { declares } from "../../../core/plan/nodes/registry.ts";
import type { Disk } from "../../system/disk.ts";
import { CODE_BYTES, DuckDb } from "../duckdb/duckdb.ts";
import { Profiler, type RunProfile, withOwnNodes } from "./profile.ts";
import { type Attempt, ONLY_ATTEMPT } from "./spilling.ts";
import { type RunEnvironment, StageRunner } from "./stage-runner.ts";

/** DuckDB allocates beyond its limit, and its bindings mistake an address above 2 GB for a negative one. */
const MEMORY_LIMIT_BYTES = 2 ** 30;
/** Within that, its limit is this share of the pool, but no less than it needs for a join that spills. */
const POOL_SHARE = 3 / 4;
const LEAST_MEMORY_LIMIT_BYTES = 256 * 2 ** 20;
/** A partial aggregate may take this share of DuckDB's limit, besides. */
const PARTIAL_SHARE = 1 / 4;

/** A run's memory is kept for the next run unless it has grown past this. */
const KEPT_MEMORY_BYTES = 64 * 2 ** 20;
/** More than one, as runs overlap. */
const KEPT_MEMORIES = 3;

export interface ExecutorOptions extends Pick<RunEnvironment, "newState"> {
  readonly newKernel: (spent?: Kernel) => Kernel;
  /** Names a folder for DuckDB to spill to, which it makes and removes. */
  readonly newSpillPath: () => string;
  readonly disk: Disk;
  /** What DuckDB holds before it spills. */
  readonly memoryLimitBytes?: number;
}

export interface RunOptions extends Pick<RunEnvironment, "scan" | "lookups" | "context" | "signal"> {
  readonly isColumnar?: RunEnvironment["isColumnar"];
  readonly statistics?: Statistics;
  /** If false, the whole plan runs on the dataflow. */
  readonly useDuckDb: boolean;
  readonly attempt?: Attempt;
  /** Set for a projection of a table's history, whose deletes and order must stay as they are. */
  readonly asChanges?: boolean;
  /** Is called after the last row. Without it, nothing is timed. */
  readonly onProfile?: (profile: RunProfile) => void;
}

export class BatchExecutor {
  readonly #memoryLimitBytes: number;
  #starting: Promise<DuckDb> | undefined;
  #started: DuckDb | undefined;
  /** Once a process has eight WASM memories, asking for another costs a full garbage collection. */
  readonly #spent: Kernel[] = [];

  constructor(private readonly options: ExecutorOptions) {
    this.#memoryLimitBytes =
      options.memoryLimitBytes ??
      Math.floor(Math.max(LEAST_MEMORY_LIMIT_BYTES, Math.min(MEMORY_LIMIT_BYTES, poolBytes() * POOL_SHARE)));
  }

  /** Whether a run could use DuckDB without waiting for it to start. */
  get isWarm(): boolean {
    return this.#started?.isBroken === false;
  }

  /** Starts DuckDB ahead of need. If that fails, the next run that needs it tries again and reports why. */
  async warm(): Promise<void> {
    await this.#duckDb().catch(() => {});
  }

  /** The rows of a plan from `planSnapshot`, with no weights, and in order if it ends with a sort. */
  async *run(
    plan: Plan,
    {
      scan,
      lookups,
      isColumnar = () => false,
      statistics = {},
      context,
      signal,
      useDuckDb,
      attempt = ONLY_ATTEMPT,
      asChanges,
      onProfile,
    }: RunOptions,
  ): AsyncGenerator<Batch> {
    signal?.throwIfAborted();
    const { spills } = attempt;
    const spillable = spills ? withDistinctCallsApart(plan) : plan;
    const whole = onProfile ? withOwnNodes(spillable) : spillable;
    const staged = stagesOf(whole, {
      useDuckDb: useDuckDb || spills,
      spills,
      sparesDuckDb: poolBytes() < CODE_BYTES + LEAST_MEMORY_LIMIT_BYTES,
    });
    const { root, placements } = staged;
    const profiler = onProfile && new Profiler(whole, staged);
    // Partial groups need DuckDB only if they outgrow their memory.
    if ([...placements.values()].some((placement) => placement !== "dataflow, then DuckDB")) void this.warm();
    const kernel = this.#spent.pop() ?? this.options.newKernel();
    using account = new MemoryAccount("fixed");
    const runner = new StageRunner({
      kernel,
      scan,
      lookups,
      isColumnar,
      estimate: estimator(statistics),
      signal,
      context,
      newKernel: this.options.newKernel,
      attempt,
      account,
      newState: this.options.newState,
      disk: this.options.disk,
      newSpillPath: this.options.newSpillPath,
      duckDb: () => this.#duckDb(),
      partialBytes: this.#memoryLimitBytes * PARTIAL_SHARE,
      profiler,
    });
    yield* asChanges ? runner.changesOf(plan) : runner.rowsOf(root);
    if (profiler) onProfile(profiler.profile);
    if (kernel.memoryBytes > KEPT_MEMORY_BYTES) return;
    // Only operators with state leave anything in a kernel. A new instance takes a while, so the answer goes first.
    if (nodesOf(plan).every((node) => declares(node, "streams"))) this.#keep(kernel);
    else setImmediate(() => this.#keep(this.options.newKernel(kernel)));
  }

  #keep(kernel: Kernel): void {
    if (this.#spent.length < KEPT_MEMORIES) this.#spent.push(kernel);
  }

  #duckDb(): Promise<DuckDb> {
    if (this.#started?.isBroken) [this.#starting, this.#started] = [undefined, undefined];
    this.#starting ??= this.#start();
    return this.#starting;
  }

  async #start(): Promise<DuckDb> {
    const { disk, newSpillPath } = this.options;
    const spillDirectory = newSpillPath();
    try {
      this.#started = await DuckDb.start({ disk, spillDirectory, memoryLimitBytes: this.#memoryLimitBytes });
      return this.#started;
    } catch (error) {
      this.#starting = undefined;
      throw error;
    }
  }
}
