/**
 * The inserts that have come since time last moved. The watermark usually passes most of them at once, and those never need a
 * place in a store. Many are divided by their partition key, so that each part can be searched by itself, within the cache.
 */
import { type Batch, byteSize } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { bufferBytes } from "../../memory.ts";
import { Exchange } from "../shards/exchange.ts";

const PARTS = 64;
const UNDIVIDED_BYTES = 4 << 20;
const MOST_BYTES = 128 << 20;
/** A few keys may have most of the rows. */
const MOST_PART_BYTES = 16 << 20;

export class Arrivals {
  readonly #exchange: Exchange;
  #undivided = new Held();
  readonly #parts = new Map<number | undefined, Held>();
  bytes = 0;

  constructor(kernel: Kernel, key: readonly number[]) {
    this.#exchange = new Exchange(kernel, { split: { shards: PARTS, key } });
  }

  get isFull(): boolean {
    return this.bytes > bufferBytes(MOST_BYTES) || this.#parts.values().some(({ bytes }) => bytes > MOST_PART_BYTES);
  }

  add(batch: Batch): void {
    this.bytes += byteSize(batch);
    this.#undivided.add(batch);
    if (this.#undivided.bytes >= UNDIVIDED_BYTES) this.#divide();
  }

  /** Removes all its rows, and gives them with these others. All those of one key are in one batch. */
  *take(others: readonly Batch[] = []): Generator<Batch> {
    for (const batch of others) this.#undivided.add(batch);
    if (this.#parts.size > 0) this.#divide();
    const parts = [this.#undivided, ...this.#parts.values()];
    [this.#undivided, this.bytes] = [new Held(), 0];
    this.#parts.clear();
    for (const { batches } of parts) if (batches.length > 0) yield concatBatches(batches.splice(0));
  }

  #divide(): void {
    const pieces = this.#undivided.batches.flatMap((batch) => this.#exchange.add(batch));
    for (const piece of [...pieces, ...this.#exchange.release()]) {
      this.#parts.getOrInsertComputed(piece.shard, () => new Held()).add(piece);
    }
    this.#undivided = new Held();
  }
}

class Held {
  readonly batches: Batch[] = [];
  bytes = 0;

  add(batch: Batch): void {
    this.batches.push(batch);
    this.bytes += byteSize(batch);
  }
}
