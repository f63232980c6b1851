/**
 * Spreads the fragments of a scan whose rows are decoded on one thread, as those of a stored table are. It reads some runs of
 * batches ahead, and hands a copy of the newest to a side worker that has room. It never waits for one: a run that has not come
 * back by its turn goes on as it was read. So the work divides by itself, and a slow or failed thread costs only the copies.
 */
import { BATCH_ROWS, type Batch, byteSize } from "../../../core/batch/batch.ts";
import { buffersOf, ownCopyOf } from "../../../core/batch/buffers.ts";
import { splitBatch } from "../../../core/batch/reshape.ts";
import type { Precomputed } from "../../../core/dataflow/dataflow.ts";
import type { PrecomputedRows } from "../../../core/dataflow/precomputer.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { Precomputing } from "../../connectors/reading/precomputing.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Task } from "../../workers/task.ts";
import type { TaskWorker } from "../../workers/worker.ts";

const RUN_ROWS = 8 * BATCH_ROWS;
const RUN_BYTES = 1 << 20;
/** Both are for each side worker. With one more call than it can work on, it never waits for this thread's turn. */
const RUNS_AHEAD = 8;
const OPEN_CALLS = 2;
const MOST_AHEAD_BYTES = 128 << 20;

/** With `precomputed`, the batch is as a `SourcePiece` then has it. */
export interface ScannedBatch extends Batch {
  readonly precomputed?: Precomputed;
  readonly decodeMs?: number;
}

export interface PrecomputingTasks {
  /** Its result may cover only the first batches. */
  readonly precompute: Task<
    { readonly work: Precomputing; readonly batches: readonly Batch[] },
    PrecomputedRows | undefined
  >;
}

interface Run {
  batches: ScannedBatch[];
  rows: number;
  bytes: number;
}

type SideWorker = TaskWorker<PrecomputingTasks>;

/** The same rows, in the same order. */
export function handingOut(
  batches: AsyncIterable<ScannedBatch>,
  work: Precomputing,
  sideWorkers: readonly SideWorker[] = [],
): AsyncIterable<ScannedBatch> {
  const hasExpressions = work.fragments.some(({ operators }) => operators.length > 1);
  return hasExpressions && sideWorkers.length > 0 ? new HandOut(work, sideWorkers).along(batches) : batches;
}

class HandOut {
  readonly #closing = new AbortController();
  /** Oldest first. */
  readonly #runs: Run[] = [];
  /** By side worker, of those that it has taken on. */
  readonly #openCalls: number[] = [];
  /** What the reader has spent on the rows that it got as they were read. */
  readonly #own = { ms: 0, bytes: 0 };
  #isWorthCopying = true;

  constructor(
    private readonly work: Precomputing,
    private readonly sideWorkers: readonly SideWorker[],
  ) {}

  async *along(batches: AsyncIterable<ScannedBatch>): AsyncGenerator<ScannedBatch> {
    using resources = new DisposableStack();
    resources.defer(() => this.#closing.abort());
    try {
      for await (const batch of batches) {
        const depth = batch.precomputed ? 0 : this.#depth();
        for (const rows of depth > 0 && batch.length > BATCH_ROWS ? splitBatch(batch) : [batch]) {
          this.#add(rows, depth);
          yield* this.#drainTo(depth);
        }
      }
    } catch (error) {
      // The reader may fail on an earlier row, or want no more.
      yield* this.#drainTo(0);
      throw error;
    }
    yield* this.#drainTo(0);
  }

  /** How many runs to hold. It takes on one more side worker for each `readAheadMs` of the reader's own work. */
  #depth(): number {
    const { ms, bytes } = this.#own;
    if (!this.#isWorthCopying || ms * LIMITS.copiedBytesPerMs < bytes) return 0;
    const helpers = this.#openCalls.length;
    if (helpers < this.sideWorkers.length && ms >= (helpers + 1) * LIMITS.readAheadMs) this.#openCalls.push(0);
    return Math.min(this.#openCalls.length * RUNS_AHEAD, Math.ceil(bufferBytes(MOST_AHEAD_BYTES) / RUN_BYTES));
  }

  #add(batch: ScannedBatch, depth: number): void {
    const last = this.#runs.at(-1);
    const run = last && !isFull(last) ? last : { batches: [], rows: 0, bytes: 0 };
    if (run !== last) this.#runs.push(run);
    run.batches.push(batch);
    run.rows += batch.length;
    run.bytes += byteSize(batch);
    // One that is near its turn would not be back in time.
    if (depth > 0 && isFull(run) && 2 * this.#runs.length > depth) void this.#offer(run);
  }

  async #offer(run: Run): Promise<void> {
    const helper = this.#openCalls.indexOf(Math.min(...this.#openCalls));
    if (this.#openCalls[helper] >= OPEN_CALLS) return;
    const batches = run.batches.map((batch) => ownCopyOf([batch]));
    const options = { signal: this.#closing.signal, handOver: batches.flatMap(buffersOf) };
    this.#openCalls[helper]++;
    const rows = await this.sideWorkers[helper]
      .call("precompute", { work: this.work, batches }, options)
      .catch(() => {});
    this.#openCalls[helper]--;
    if (rows?.batch.length !== run.rows) return;
    run.batches = [{ ...rows.batch, precomputed: rows.precomputed }];
    const busyMs = rows.precomputed.work.reduce((sum, { busyMs }) => sum + busyMs, 0);
    this.#isWorthCopying &&= busyMs * LIMITS.copiedBytesPerMs >= run.bytes;
  }

  *#drainTo(depth: number): Generator<ScannedBatch> {
    while (this.#runs.length > depth) {
      for (const batch of (this.#runs.shift() as Run).batches) {
        const startedMs = performance.now();
        yield batch;
        if (batch.precomputed) continue;
        this.#own.ms += performance.now() - startedMs;
        this.#own.bytes += byteSize(batch);
      }
    }
  }
}

function isFull({ rows, bytes }: Run): boolean {
  return rows >= RUN_ROWS || bytes >= RUN_BYTES;
}
