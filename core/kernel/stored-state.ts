/**
 * The checkpoint is the state, and the kernel is its cache. This is what the cache asks of the checkpoint. Every call is
 * synchronous, as it is made in the middle of an operator's work, and none of them may keep a view of the kernel's memory.
 */
import type { Batch } from "../batch/batch.ts";
import type { SortKey } from "../types/sort-key.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Keys } from "./slots.ts";

export interface StateStorage {
  /** Rows are evicted once the kernel uses more than this. It is read before every push, and may change. */
  readonly budgetBytes: number;
  /** A table that has never been written is empty. */
  open(name: string, layout: TableLayout): StoredTable;
  /** Puts a batch aside, out of memory. It need not survive a restart. */
  stash(batch: Batch): Stashed;
}

/** How a table is reached. In a key or a group, NULL equals NULL and NaN equals NaN. */
export interface TableLayout {
  /** Of its batches, which end with the time last touched if there is a TTL, and the count. */
  readonly types: readonly SqlType[];
  readonly key: readonly number[];
  /** Whether -0.0 and 0.0 are different keys. They are always equal in a group and in an order. */
  readonly signedZeros: boolean;
  /** The columns of the key by which rows are read together, perhaps none. Null if rows are only read by key. */
  readonly group: readonly number[] | null;
  /** The order within a group, by columns of the key, as `RowIndex` has it. Empty if any order will do. */
  readonly order: readonly SortKey[];
}

/**
 * The rows of a table as of its last `write` or checkpoint, committed or not. Reads give bounded batches with no weights,
 * and see the table as it was at their first batch, whatever is written before their last. A read may be abandoned.
 */
export interface StoredTable {
  /**
   * Set while its checkpoints are a log, which cannot be read by key. It then reads as empty, its rows come by `restore`,
   * and the first `write` must have them all.
   */
  readonly isLogged: boolean;
  /** Exactly how many rows it had when it was opened. */
  readonly rowCount: number;
  /** What `keepEarliest` gave at the commit that it was opened from. Empty if that is not known. */
  readonly earliestMs: readonly number[];
  /** Has each commit record, for each of the table's timelines, a time that no row is before. */
  keepEarliest(read: () => readonly number[]): void;
  /** The rows that have these keys, in any order. A key may come twice, and its row may then too. */
  get(keys: Keys): Iterable<Batch>;
  /** The rows of these distinct groups, up to `limit` of each. Those of one group come in its order. */
  groups(keys: Keys, limit: number): Iterable<Batch>;
  scan(): Iterable<Batch>;
  /**
   * Takes changes between two commits, as `StateTable.checkpoint` gives them. The next commit adopts them, and a restart
   * before it forgets them.
   */
  write(changes: Iterable<Batch>): void;
}

export interface Stashed {
  read(): Batch;
  drop(): void;
}
