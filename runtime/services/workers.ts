import { availableParallelism } from "node:os";
import type { WorkerContext } from "../execution/io/context.ts";
import type { Tasks, Worker } from "../execution/tasks.ts";
import { threadProgram } from "../execution/thread-program.ts";
import { encodingLargeWith } from "../results/encoding.ts";
import { LIMITS } from "../system/limits.ts";
import { type ThreadOptions, ThreadWorker } from "../workers/thread-worker.ts";
import { InlineWorker } from "../workers/worker.ts";
import { type PoolOptions, WorkerPool } from "../workers/worker-pool.ts";
import { mayNeverReturn, mayTakeLong } from "./isolation.ts";

interface Holder {
  /** The ids of the tables whose scans it can share with other holders of its worker. */
  readonly scans: readonly string[];
}

/** Workers that keep state between calls, each with the jobs that hold a lease on it. */
type Group = Map<Worker, Set<Holder>>;

/** A client's streaming query, and a job that calls a user's function, are kept away from the other jobs. */
export type LeaseKind = "jobs" | "streams" | "userCode";

/** A shared scan outweighs this many jobs, so up to four jobs that read one source stay on one worker. */
const SHARING_WORTH = 3.5;

/** The engine's workers. Work of one kind never queues behind work of another, as DuckDB blocks its thread. */
export class Workers {
  /** Writes, and queries that need no DuckDB. */
  readonly quick: Worker;
  /** Queries that read only by key. */
  readonly lookup: Worker;
  /** Queries on DuckDB. */
  readonly analytic: Worker;
  /** FULL refreshes. */
  readonly refresh: Worker;
  /** Merges of large segments. Nobody waits for them, so they give way to other threads. */
  readonly merging: Worker;
  /** What `--backup-to` ships. */
  readonly backup: Worker;
  /** Statements that take long to parse or plan. Absent where all work stays on this thread. */
  readonly planning: Worker | undefined;
  /** Makes the bytes of a result, on a thread of its own unless they are few. */
  readonly encode = encodingLargeWith((request) => this.#formatting.call("format", request));
  readonly #formatting: Worker;
  readonly #groups: Readonly<Record<LeaseKind, Group>>;

  constructor(context: WorkerContext, threads: boolean) {
    // The main thread loads the tasks only if it must run them.
    const inline = new InlineWorker(async () => (await import("../execution/tasks.ts")).createTasks(context));
    const cores = availableParallelism();
    const program = threadProgram(context.paths, context.functions?.module);
    const thread = (options: ThreadOptions): Worker => (threads ? new ThreadWorker(program, options) : inline);
    const pool = (idleMs: number | null, runsApart: PoolOptions<Tasks>["runsApart"], mostThreads: number): Worker =>
      threads ? new WorkerPool(program, { runsApart, idleMs, mostThreads }) : inline;
    const group = (name: LeaseKind, length: number): Group =>
      new Map(Array.from({ length }, () => [thread({ name, idleMs: null }), new Set<Holder>()]));
    const queryThreads = Math.max(LIMITS.queryThreads, cores);
    this.quick = pool(null, mayTakeLong, queryThreads);
    // Only the end of its thread gives the memory of DuckDB or of the key indexes back.
    this.lookup = pool(LIMITS.keyIndexIdleMs, mayTakeLong, queryThreads);
    // Each thread would start a DuckDB of its own, so these take turns on one wherever they can.
    this.analytic = pool(LIMITS.duckDbIdleMs, mayNeverReturn, LIMITS.duckDbThreads);
    this.refresh = pool(LIMITS.duckDbIdleMs, mayNeverReturn, LIMITS.duckDbThreads);
    this.merging = thread({ idleMs: LIMITS.sideWorkerIdleMs, isBackground: true });
    this.backup = thread({ name: "backup", idleMs: LIMITS.sideWorkerIdleMs });
    this.#formatting = thread({ idleMs: LIMITS.sideWorkerIdleMs });
    const planning = { runsApart: () => true, idleMs: LIMITS.sideWorkerIdleMs, mostThreads: LIMITS.planningThreads };
    this.planning = threads ? new WorkerPool(program, { ...planning, queues: true }) : undefined;
    this.#groups = {
      jobs: group("jobs", cores),
      streams: group("streams", cores),
      userCode: group("userCode", Math.max(LIMITS.userCodeThreads, cores)),
    };
  }

  /** Starts the threads that nearly every statement needs, so that the first does not wait for them one by one. */
  warm(): void {
    const [firstJobWorker] = this.#groups.jobs.keys();
    for (const worker of [this.quick, firstJobWorker]) worker.start();
  }

  /** Leases the least loaded worker of a kind, or one that already runs any of these scans. */
  lease(scans: readonly string[] = [], kind: LeaseKind = "jobs"): Lease {
    const costOf = ([worker, holders]: [Worker, ReadonlySet<Holder>]): number => {
      if (worker.isStuck) return Infinity;
      const canShare = [...holders].some((holder) => holder.scans.some((scan) => scans.includes(scan)));
      return holders.size - (canShare && kind === "jobs" ? SHARING_WORTH : 0);
    };
    const [worker, holders] = [...this.#groups[kind]].reduce((best, next) =>
      costOf(next) < costOf(best) ? next : best,
    );
    const holder = { scans };
    holders.add(holder);
    worker.endWhenIdleFor(null);
    const release = (): void => {
      holders.delete(holder);
      if (holders.size === 0 && kind !== "jobs") worker.endWhenIdleFor(LIMITS.sideWorkerIdleMs);
    };
    return { worker, [Symbol.dispose]: release };
  }

  set onError(listener: Worker["onError"]) {
    for (const worker of this.#all) worker.onError = listener;
  }

  close(): void {
    for (const worker of this.#all) worker.close();
  }

  get #all(): Worker[] {
    const leased = Object.values(this.#groups).flatMap((group) => [...group.keys()]);
    return [
      this.quick,
      this.lookup,
      this.analytic,
      this.refresh,
      this.merging,
      this.backup,
      this.#formatting,
      this.planning ?? [],
      leased,
    ].flat();
  }
}

export interface Lease extends Disposable {
  readonly worker: Worker;
}
