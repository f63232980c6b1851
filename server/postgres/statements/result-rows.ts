import { type Batch, type Page, type Result, type RowLayout, sliceBatch } from "../../../runtime/engine.ts";
import type { ColumnDescription } from "../wire/backend.ts";
import { describeFields, type Rows } from "./statement.ts";

/** The rows of one of the engine's results. The query runs as they are read, and ends with the signal. */
export class ResultRows implements Rows {
  readonly areLive: boolean;
  areOver = false;
  readonly #batches: AsyncIterator<Batch>;
  /** What the last read has left of its last batch. */
  #rest: Batch | undefined;
  /** What `start` has asked for. As in Postgres, its failure is that of the first read. */
  #first: Promise<IteratorResult<Batch>> | undefined;

  constructor(
    private readonly result: Result,
    signal: AbortSignal,
    readonly columns: readonly ColumnDescription[] = describeFields(result.fields),
  ) {
    this.areLive = result.changelog !== undefined;
    this.#batches = result.batches[Symbol.asyncIterator]();
    signal.addEventListener("abort", () => void (this.areOver || this.#batches.return?.().catch(() => {})));
  }

  async start(): Promise<void> {
    if (this.areLive) return;
    this.#first = this.#batches.next();
    await Promise.allSettled([this.#first]);
  }

  read(most: number, layout: RowLayout): AsyncIterable<Page> {
    this.result.checkGrants();
    return this.result.encodedPages({ kind: "postgres", layout }, this.#take(most));
  }

  async *#take(most: number): AsyncGenerator<Batch> {
    for (let taken = 0; taken < most; ) {
      const left = most - taken;
      const batch = this.#rest ?? (await (this.#first ?? this.#batches.next())).value;
      [this.#rest, this.#first] = [undefined, undefined];
      if (!batch) {
        this.areOver = true;
        return;
      }
      if (batch.length === 0) {
        // This marks a consistent state of a changelog, and the next change may be long in coming.
        if (this.areLive && taken > 0) return;
        continue;
      }
      if (batch.length > left) this.#rest = sliceBatch(batch, left, batch.length);
      yield this.#rest ? sliceBatch(batch, 0, left) : batch;
      taken += batch.length;
    }
  }
}
