/**
 * Divides rows among shards by their key. Rows keep their order. A message costs much the same whatever its size, so
 * batches are held until each shard's piece is of a useful size.
 */
import { BATCH_ROWS, type Batch, byteSize, pickColumns } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { pick } from "../../batch/selection.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { KEY_GROUPS, type KeyGroupRange, keyGroupsOf } from "../../kernel/key-groups.ts";

const HELD_BYTES = 4 << 20;

/** Nothing else has the buffers of its batch, so they can move to another thread. */
export interface Piece {
  /** Null if the rows are for the job's own thread. */
  readonly shard: number | null;
  readonly batch: Batch;
}

export function keyGroupsOfShard(shard: number, shards: number): KeyGroupRange {
  return { from: Math.ceil((shard * KEY_GROUPS) / shards), to: Math.ceil(((shard + 1) * KEY_GROUPS) / shards) };
}

export class Exchange {
  #held: Batch[] = [];
  #rows = 0;
  #bytes = 0;

  /** With no key, all rows go to the job's own thread. */
  constructor(
    private readonly kernel: Kernel,
    private readonly shards: number,
    private readonly key?: readonly number[],
  ) {}

  /** Returns the pieces that are ready, which are usually none. */
  add(batch: Batch): Piece[] {
    this.#held.push(batch);
    this.#rows += batch.length;
    this.#bytes += byteSize(batch);
    const isFull = this.#rows >= BATCH_ROWS * (this.key ? this.shards : 1) || this.#bytes >= HELD_BYTES;
    return isFull ? this.release() : [];
  }

  /** Returns all that it holds. No piece is empty. */
  release(): Piece[] {
    const held = this.#rows > 0 ? this.#held : [];
    [this.#held, this.#rows, this.#bytes] = [[], 0, 0];
    if (held.length === 0) return [];
    if (this.key) return this.#split(concatBatches(held), this.key);
    return [{ shard: null, batch: held.length > 1 ? concatBatches(held) : copyOf(held[0]) }];
  }

  #split(batch: Batch, key: readonly number[]): Piece[] {
    const { kernel } = this;
    const parts = rowsByShard(keyGroupsOf(kernel, pickColumns(batch, key)), this.shards);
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
      batch: {
        length: rows.length,
        columns: columns.map((gathered) => gathered[part]),
        weights: batch.weights && pick(batch.weights, rows),
      },
    }));
  }
}

/** A counting sort, which leaves out the shards that get no row. */
function rowsByShard(keyGroups: Int32Array, shards: number): { readonly shard: number; readonly rows: Int32Array }[] {
  const shardOfGroup = Uint8Array.from({ length: KEY_GROUPS }, (_, group) => Math.floor((group * shards) / KEY_GROUPS));
  const starts = new Int32Array(shards + 1);
  for (let row = 0; row < keyGroups.length; row++) starts[shardOfGroup[keyGroups[row]] + 1]++;
  for (let shard = 0; shard < shards; shard++) starts[shard + 1] += starts[shard];
  const [sorted, next] = [new Int32Array(keyGroups.length), starts.slice()];
  for (let row = 0; row < keyGroups.length; row++) sorted[next[shardOfGroup[keyGroups[row]]]++] = row;
  const parts = Array.from({ length: shards }, (_, shard) => ({
    shard,
    rows: sorted.subarray(starts[shard], starts[shard + 1]),
  }));
  return parts.filter(({ rows }) => rows.length > 0);
}

function copyOf({ length, columns, weights }: Batch): Batch {
  return {
    length,
    columns: columns.map(({ type, validity, values, offsets }) => ({
      type,
      length,
      validity: validity && new Uint8Array(validity),
      values: new Uint8Array(values),
      offsets: offsets && new Int32Array(offsets),
    })),
    weights: weights && new Int32Array(weights),
  };
}
