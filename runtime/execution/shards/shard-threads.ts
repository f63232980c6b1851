/**
 * The threads of one job's shards, as the job's own thread sees them. A dataflow cannot await, so an operator that needs
 * a reply yields pauses until that has come, and whoever drains the dataflow awaits `arrival` at each.
 */

import type { Batch } from "../../../core/batch/batch.ts";
import { buffersOf } from "../../../core/batch/buffers.ts";
import type { Piece } from "../../../core/dataflow/shards/exchange.ts";
import { LIMITS } from "../../system/limits.ts";
import { PAUSE } from "../../system/turns.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import type { ShardReply, ShardRequest, ShardTasks } from "./shard-messages.ts";

/** A wait ends after so long in any case, so that a job can be stopped while a shard is stuck. */
const LONGEST_WAIT_MS = 100;

export interface Arrival {
  readonly pieces: readonly Piece[];
  /** Set on the last of a request. */
  readonly end?: ShardReply;
  /** Lets the shard make more. */
  readonly taken?: () => void;
}

/** What has come of one request, and has not been taken yet. */
export type Reply = Arrival[];

export class ShardThreads {
  /** How long the dataflow has waited for replies. */
  waitedMs = 0;
  readonly #closing = new AbortController();
  #failure: { readonly error: unknown } | undefined;
  #awaited: Reply | undefined;
  #wake = (): void => {};

  constructor(readonly workers: readonly TaskWorker<ShardTasks>[]) {}

  get count(): number {
    return this.workers.length;
  }

  /** The buffers of a batch in the request are gone afterwards. */
  send(shard: number, request: ShardRequest): Reply {
    const reply: Reply = [];
    const arrive = (arrival: Arrival): void => {
      reply.push(arrival);
      if (reply === this.#awaited) this.#wake();
    };
    const fail = (error: unknown): void => {
      this.#failure ??= { error };
      this.#wake();
    };
    const { command } = request;
    this.workers[shard]
      .call("runShard", request, {
        signal: this.#closing.signal,
        handOver: command.kind === "push" ? buffersOf(command.batch) : [],
        onEvent: (pieces) => new Promise((taken) => arrive({ pieces, taken })),
      })
      .then((end) => arrive({ pieces: end.pieces, end }), fail);
    return reply;
  }

  /** Throws if any shard has failed. */
  *next(reply: Reply): Generator<Batch, Arrival> {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const arrival = reply.shift();
      this.#awaited = arrival ? undefined : reply;
      arrival?.taken?.();
      if (arrival) return arrival;
      yield PAUSE;
    }
  }

  /** Undefined unless the dataflow waits for a reply. */
  arrival(): Promise<void> | undefined {
    if (this.#awaited?.length !== 0 || this.#failure) return undefined;
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, LONGEST_WAIT_MS);
    this.#wake = resolve;
    const sinceMs = performance.now();
    return promise.finally(() => {
      clearTimeout(timer);
      this.waitedMs += performance.now() - sinceMs;
    });
  }

  /** A shard first removes its temporary files, unless it is stuck. The end of its thread frees all else. */
  async close(): Promise<void> {
    if (this.count === 0) return;
    this.#closing.abort();
    const signal = AbortSignal.timeout(LIMITS.stuckMs);
    await Promise.allSettled(this.workers.map((worker) => worker.call("closeShard", undefined, { signal })));
    for (const worker of this.workers) worker.close();
  }
}
