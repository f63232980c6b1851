import type { Batch } from "../batch/batch.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { TableLayout } from "./stored-state.ts";

/** A keyed table of typed rows: never hashes, addresses or memory images, so that a later release can read it. */
export interface StateTable {
  /** After a flush: the rows written (weight +1) and removed (-1) since the last checkpoint, or all rows if `whole`. */
  checkpoint(whole: boolean): Iterable<Batch>;
  /** Takes the batches of a whole checkpoint and of every later one, in order. */
  restore(batch: Batch): void;
  /** Of the batches of its checkpoints. */
  readonly types: readonly SqlType[];
  readonly layout: TableLayout;
  /** With those that have been evicted. */
  readonly rowCount: number;
  /** In memory. */
  readonly bytes: number;
}
