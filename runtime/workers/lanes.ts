import { availableParallelism } from "node:os";
import { LIMITS } from "../limits.ts";
import type { Machine } from "../system/machine.ts";
import { InlineLane, type Lane, ThreadLane } from "./lane.ts";

interface Holder {
  /** The ids of the tables that it can read together with others on its lane. */
  readonly scans: readonly string[];
}

/** In jobs. Up to four that read one source share a lane while others are idle; more would wait for each other's plans. */
const SHARING_WORTH = 3.5;

/** The worker pool. Work of one kind never queues behind work of another, as DuckDB blocks its thread. */
export class Lanes {
  /** Writes, and queries that need no DuckDB. */
  readonly quick: Lane;
  /** Queries that read only by key. */
  readonly lookup: Lane;
  /** Queries on DuckDB. */
  readonly analytic: Lane;
  /** FULL refreshes. */
  readonly refresh: Lane;
  /** Merges of large segments. Nobody waits for them, so they give way to other threads. */
  readonly merging: Lane;
  /** One per core, with the jobs and compactions that each holds. */
  readonly #loads: Map<Lane, Set<Holder>>;

  constructor(machine: Machine, threads: boolean) {
    const inline = new InlineLane(machine);
    const lane = (idleMs: number | null, givesWay = false): Lane =>
      threads ? new ThreadLane(machine.paths, idleMs, machine.functions?.module, givesWay) : inline;
    this.quick = lane(null);
    // Only the end of its thread gives the memory of DuckDB or of the key indexes back.
    this.lookup = lane(LIMITS.keyIndexIdleMs);
    this.analytic = lane(LIMITS.duckDbIdleMs);
    this.refresh = lane(LIMITS.duckDbIdleMs);
    this.merging = lane(LIMITS.sideLaneIdleMs, true);
    this.#loads = new Map(Array.from({ length: availableParallelism() }, () => [lane(null), new Set<Holder>()]));
  }

  /** Starts the threads that nearly every statement needs, so that the first does not wait for them one by one. */
  warm(): void {
    const [firstJobLane] = this.#loads.keys();
    for (const lane of [this.quick, firstJobLane]) lane.start();
  }

  /** The least loaded of the job lanes, or one where another holder has any of these scans, until the lease is disposed. */
  lease(scans: readonly string[] = []): Lease {
    const costOf = (holders: ReadonlySet<Holder>): number => {
      const canShare = [...holders].some((holder) => holder.scans.some((scan) => scans.includes(scan)));
      return holders.size - (canShare ? SHARING_WORTH : 0);
    };
    const [lane, holders] = [...this.#loads].reduce((best, next) => (costOf(next[1]) < costOf(best[1]) ? next : best));
    const holder = { scans };
    holders.add(holder);
    return { lane, [Symbol.dispose]: () => void holders.delete(holder) };
  }

  set onError(listener: Lane["onError"]) {
    for (const lane of this.#all) lane.onError = listener;
  }

  close(): void {
    for (const lane of this.#all) lane.close();
  }

  get #all(): Lane[] {
    return [this.quick, this.lookup, this.analytic, this.refresh, this.merging, ...this.#loads.keys()];
  }
}

export interface Lease extends Disposable {
  readonly lane: Lane;
}
