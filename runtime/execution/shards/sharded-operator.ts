/**
 * Stands in, in the job's own dataflow, for a fragment that runs in shards. It sends each row to the shard of its key,
 * and emits what comes back.
 *
 * A push does not wait for its own output, so that the shards work while the job reads on. Replies are taken from the
 * shards in turn, and only once too many are due, so the order of the output owes nothing to the timing of the threads.
 */
import type { Batch } from "../../../core/batch/batch.ts";
import { closedUpToMs } from "../../../core/dataflow/operator/horizon.ts";
import type { Operator, OperatorContext, StateSize } from "../../../core/dataflow/operator/operator.ts";
import { Exchange, type Piece } from "../../../core/dataflow/shards/exchange.ts";
import type { ShardedFragment } from "../../../core/physical/fragments.ts";
import type { Command, FragmentStatus, ShardRequest } from "./shard-messages.ts";
import type { Reply, ShardThreads } from "./shard-threads.ts";

/** How many requests a shard may be behind. */
const WINDOW = 8;

/** It must pass on every call that an operator can have, but those about its own tables. */
export class ShardedOperator implements Required<Omit<Operator, "state" | "releaseSlots" | "heldBytes">> {
  /** By shard, as of its last reply. It is empty until the shards have been opened. */
  readonly statuses: FragmentStatus[] = [];
  /** By port. */
  readonly #exchanges: readonly Exchange[];
  /** By shard, oldest first. */
  readonly #replies: readonly Reply[][];
  readonly #endedPorts = new Set<number>();
  #watermarkMs = -Infinity;
  /** Whether all that it was given has come out. */
  #isSettled = true;

  constructor(
    private readonly threads: ShardThreads,
    private readonly fragment: ShardedFragment,
    readonly position: number,
    private readonly context: OperatorContext,
  ) {
    this.#exchanges = fragment.inputs.map((route) => new Exchange(context.kernel, route));
    this.#replies = Array.from({ length: threads.count }, () => []);
  }

  readonly shards: NonNullable<Operator["shards"]> = {
    size: (): StateSize => ({
      rows: this.statuses.reduce((rows, { operators }) => rows + operators[0].state.rows, 0),
      bytes: this.statuses.reduce((bytes, { operators }) => bytes + operators[0].state.bytes, 0),
    }),
    settle: () => (this.#isSettled ? [] : this.#complete({ kind: "settle" })),
  };

  /** The fragment before it may have split the rows already. */
  push(port: number, batch: Piece): Iterable<Batch> {
    const exchange = this.#exchanges[port];
    this.#isSettled = false;
    this.#sendPieces(
      port,
      batch.shard === undefined ? exchange.add(batch, this.#closedMs()) : [...exchange.release(), batch],
    );
    if (this.fragment.keepsBatches) this.#sendPieces(port, exchange.release());
    return this.#receive(WINDOW);
  }

  /** A flush tells the shards the time of day by itself. */
  advance(watermarkMs: number): Iterable<Batch> {
    if (watermarkMs <= this.#watermarkMs) return [];
    this.#watermarkMs = watermarkMs;
    // Whether a row is late further on depends on the watermark that the shards answer with.
    if (this.fragment.feedsState) return this.#complete({ kind: "advance", watermarkMs });
    this.#broadcast({ kind: "advance", watermarkMs });
    return this.#receive(WINDOW);
  }

  endInput(port: number): void {
    if (!this.#endedPorts.has(port)) this.#broadcast({ kind: "endInput", port });
    this.#endedPorts.add(port);
  }

  flush(): Iterable<Batch> {
    return this.#complete({ kind: "flush" });
  }

  contents(): Iterable<Batch> {
    return this.#complete({ kind: "contents" });
  }

  forget(port: number, column: number, timeMs: number): void {
    this.#broadcast({ kind: "forget", port, column, timeMs });
  }

  outputWatermark(): number {
    return this.#least("watermarkMs");
  }

  awaitedMs(): number {
    return this.#least("awaitedMs");
  }

  nextTimerMs(): number {
    return this.#least("nextTimerMs");
  }

  #closedMs(): number | undefined {
    const [head] = this.fragment.operators;
    if (head.kind !== "aggregate" || head.variant !== "closing" || !head.closes) return undefined;
    return closedUpToMs(head.closes, this.#watermarkMs, this.context.timeZone);
  }

  #least(time: "watermarkMs" | "awaitedMs" | "nextTimerMs"): number {
    return Math.min(...this.statuses.map((status) => status[time]));
  }

  #send(shard: number, command: Command): void {
    const { context } = this;
    const request: ShardRequest = {
      fragment: this.position,
      command,
      nowMs: context.nowMs(),
      bringsOnlyInserts: context.bringsOnlyInserts?.() ?? false,
      skippedRows: context.counters.skippedRows,
    };
    this.#replies[shard].push(this.threads.send(shard, request));
  }

  #sendPieces(port: number, pieces: readonly Piece[]): void {
    for (const { shard, ...batch } of pieces) this.#send(shard as number, { kind: "push", port, batch });
  }

  /** The command follows all the rows that came before it. */
  #broadcast(command: Command): void {
    this.#isSettled = false;
    for (const [port, exchange] of this.#exchanges.entries()) this.#sendPieces(port, exchange.release());
    for (const shard of this.#replies.keys()) this.#send(shard, command);
  }

  *#complete(command: Command): Iterable<Batch> {
    this.#broadcast(command);
    yield* this.#receive(0);
    this.#isSettled = true;
  }

  /** Goes on until no shard owes more than so many replies. */
  *#receive(owed: number): Iterable<Batch> {
    while (this.#replies.some((replies) => replies.length > owed)) {
      for (const [shard, replies] of this.#replies.entries()) {
        if (replies.length <= owed) continue;
        const { pieces, end } = yield* this.threads.next(replies[0]);
        if (end) {
          replies.shift();
          this.statuses[shard] = end.status;
          this.context.counters.lateRows += end.counted.lateRows;
          this.context.counters.skippedRows += end.counted.skippedRows;
          for (const rows of end.leftOut) this.context.onLeftOut?.(rows);
        }
        yield* pieces;
      }
    }
  }
}
