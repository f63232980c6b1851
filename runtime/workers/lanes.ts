import { availableParallelism } from "node:os";
import { LIMITS } from "../limits.ts";
import type { Machine } from "../system/machine.ts";
import { InlineLane, type Lane, ThreadLane } from "./lane.ts";

/** The worker pool. Work of one kind never queues behind work of another, as DuckDB blocks its thread. */
export class Lanes {
  /** Writes, and queries that need no DuckDB. */
  readonly quick: Lane;
  /** Queries on DuckDB. */
  readonly analytic: Lane;
  /** FULL refreshes. */
  readonly refresh: Lane;
  /** One per core, with how many jobs and compactions each holds. */
  readonly #loads: Map<Lane, number>;

  constructor(machine: Machine, threads: boolean) {
    const inline = new InlineLane(machine);
    const lane = (idleMs: number | null): Lane =>
      threads ? new ThreadLane(machine.paths, idleMs, machine.functions?.module) : inline;
    this.quick = lane(null);
    // Only the end of its thread gives DuckDB's memory back.
    this.analytic = lane(LIMITS.duckDbIdleMs);
    this.refresh = lane(LIMITS.duckDbIdleMs);
    this.#loads = new Map(Array.from({ length: availableParallelism() }, () => [lane(null), 0]));
  }

  /** Starts the threads that nearly every statement needs, so that the first does not wait for them one by one. */
  warm(): void {
    const [firstJobLane] = this.#loads.keys();
    for (const lane of [this.quick, firstJobLane]) lane.start();
  }

  /** The least loaded of the job lanes, until the lease is disposed. */
  lease(): Lease {
    const [lane] = [...this.#loads].reduce((least, entry) => (entry[1] < least[1] ? entry : least));
    const add = (load: number): void => void this.#loads.set(lane, (this.#loads.get(lane) ?? 0) + load);
    add(1);
    return { lane, [Symbol.dispose]: () => add(-1) };
  }

  set onError(listener: Lane["onError"]) {
    for (const lane of this.#all) lane.onError = listener;
  }

  close(): void {
    for (const lane of this.#all) lane.close();
  }

  get #all(): Lane[] {
    return [this.quick, this.analytic, this.refresh, ...this.#loads.keys()];
  }
}

export interface Lease extends Disposable {
  readonly lane: Lane;
}
