/**
 * A list of rows for each key, for an input that has no deletes. A key's head counts its rows, and a row is found by its key
 * and its position. So adding a row costs one lookup, that of its head, and rows that are never read are never hashed.
 */
import { BATCH_ROWS, type Batch } from "../batch/batch.ts";
import { integerColumn } from "../batch/integers.ts";
import { BIGINT } from "../types/sql-type.ts";
import { gatherColumns } from "./gather.ts";
import type { Kernel } from "./kernel.ts";
import { RowStore, type StoreShape } from "./row-store.ts";
import type { Keys, Slots } from "./slots.ts";

export class RowLists {
  readonly heads: RowStore;
  /** A row's columns and then its position, with its weight as the count. */
  readonly entries: RowStore;

  constructor(
    private readonly kernel: Kernel,
    heads: StoreShape,
    entries: StoreShape,
  ) {
    this.heads = new RowStore(kernel, heads);
    this.entries = new RowStore(kernel, { ...entries, measuresRows: true });
  }

  /** Adds each row to the list of its head, and returns its entry. Positions count from 1. */
  append(heads: Slots, batch: Batch): Slots {
    const positions = this.heads.addCounts(heads, null);
    const columns = [...batch.columns, integerColumn(BIGINT, batch.length, (row) => positions[row])];
    return this.entries.append({ ...batch, columns });
  }

  /**
   * The entries of each key's list, in bounded pieces, with NO_SLOT for those that were removed. It may evict the entries
   * before each piece, so the caller holds no slot of theirs from one to the next.
   */
  *entriesOf(keys: Keys, lengths: Float64Array): Generator<Slots> {
    const [origins, positions] = [new Int32Array(BATCH_ROWS), new Float64Array(BATCH_ROWS)];
    let length = 0;
    for (let key = 0; key < keys.length; key++) {
      for (let position = 1; position <= lengths[key]; position++) {
        origins[length] = key;
        positions[length++] = position;
        if (length < BATCH_ROWS) continue;
        yield this.#find(keys, origins, positions);
        length = 0;
      }
    }
    if (length > 0) yield this.#find(keys, origins.subarray(0, length), positions);
  }

  #find(keys: Keys, origins: Int32Array, positions: Float64Array): Slots {
    const { length } = origins;
    const columns = gatherColumns(this.kernel, keys.columns, origins);
    this.entries.cold?.trim();
    const position = integerColumn(BIGINT, length, (row) => positions[row]);
    return this.entries.find({ length, columns: [...columns, position] });
  }
}
