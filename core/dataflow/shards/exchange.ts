/**
 * Readies rows for other threads: combines them if their route allows, and divides them among shards by their key. The rows
 * of a key keep their order. A message costs much the same whatever its size, so batches are held until each shard's piece
 * is of a useful size.
 */
import { BATCH_ROWS, type Batch, byteSize, pickColumns } from "../../batch/batch.ts";
import { ownCopyOf } from "../../batch/buffers.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { pick, rowsByBucket } from "../../batch/selection.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { KEY_GROUPS, type KeyGroupRange, keyGroupsOf } from "../../kernel/key-groups.ts";
import type { Route } from "../../physical/fragments.ts";
import { Combiner } from "../aggregate/combiner.ts";

const HELD_BYTES = 4 << 20;

/** Nothing else has the buffers of its batch, so they can move to another thread. */
export interface Piece extends Batch {
  /** Set if the rows have been split, and are all this shard's. */
  readonly shard?: number;
}

export function keyGroupsOfShard(shard: number, shards: number): KeyGroupRange {
  return { from: Math.ceil((shard * KEY_GROUPS) / shards), to: Math.ceil(((shard + 1) * KEY_GROUPS) / shards) };
}

export class Exchange implements Disposable {
  readonly #combiner: Combiner | undefined;
  #held: Batch[] = [];
  #rows = 0;
  #bytes = 0;

  constructor(
    private readonly kernel: Kernel,
    private readonly route: Route,
  ) {
    this.#combiner = route.combinesFor && new Combiner(route.combinesFor, kernel);
  }

  /** Returns the pieces that are ready, which are usually none. `closedMs` is as for a `Combiner`. */
  add(batch: Batch, closedMs?: number): Piece[] {
    return (this.#combiner?.add(batch, closedMs) ?? [batch]).flatMap((rows) => this.#hold(rows));
  }

  /** Returns all that it holds. No piece is empty. */
  release(): Piece[] {
    return [...(this.#combiner?.release() ?? []).flatMap((rows) => this.#hold(rows)), ...this.#releaseHeld()];
  }

  /** Drops what it holds. It can be used again. */
  [Symbol.dispose](): void {
    this.#combiner?.[Symbol.dispose]();
    [this.#held, this.#rows, this.#bytes] = [[], 0, 0];
  }

  #hold(batch: Batch): Piece[] {
    // Combined rows have more columns than others.
    const earlier = this.#held[0]?.columns.length === batch.columns.length ? [] : this.#releaseHeld();
    this.#held.push(batch);
    this.#rows += batch.length;
    this.#bytes += byteSize(batch);
    const isFull = this.#rows >= BATCH_ROWS * (this.route.split?.shards ?? 1) || this.#bytes >= HELD_BYTES;
    return isFull ? [...earlier, ...this.#releaseHeld()] : earlier;
  }

  #releaseHeld(): Piece[] {
    const held = this.#rows > 0 ? this.#held : [];
    [this.#held, this.#rows, this.#bytes] = [[], 0, 0];
    if (held.length === 0) return [];
    if (this.route.split) return this.#split(concatBatches(held), this.route.split);
    return [ownCopyOf(held)];
  }

  #split(batch: Batch, { key, shards }: NonNullable<Route["split"]>): Piece[] {
    const { kernel } = this;
    const parts = rowsByShard(keyGroupsOf(kernel, pickColumns(batch, key)), shards);
    const columns = batch.columns.map((column) =>
      kernel.call(() => {
        const source = kernel.putColumns([column]);
        return parts.map(({ rows }) =>
          kernel.getColumn(kernel.wasm.gather(source, kernel.put(rows), rows.length), column.type, rows.length),
        );
      }),
    );
    return parts.map(({ shard, rows }, part) => ({
      shard,
      length: rows.length,
      columns: columns.map((gathered) => gathered[part]),
      weights: batch.weights && pick(batch.weights, rows),
    }));
  }
}

/** It leaves out the shards that get no row. */
function rowsByShard(keyGroups: Int32Array, shards: number): { readonly shard: number; readonly rows: Int32Array }[] {
  const shardOfGroup = Uint8Array.from({ length: KEY_GROUPS }, (_, group) => Math.floor((group * shards) / KEY_GROUPS));
  return rowsByBucket(keyGroups.length, shards, (row) => shardOfGroup[keyGroups[row]])
    .map((rows, shard) => ({ shard, rows }))
    .filter(({ rows }) => rows.length > 0);
}
