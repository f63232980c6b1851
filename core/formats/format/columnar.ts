/** A columnar format stores a file as row groups, which any thread can decode alone and one column at a time. */

import type { Batch } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Extent } from "../../plan/cost/statistics.ts";
import type { Expr } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import type { Field } from "../../types/sql-type.ts";
import type { ByteRange, ByteSource, RangeFetcher } from "./byte-source.ts";

/** This is all that an upload needs, since it is read whole. */
export interface ColumnarReader {
  readonly kind: "columnar";
  open(
    source: ByteSource,
  ): Promise<{ read(fields: readonly Field[], scan: ColumnarScan): AsyncIterable<{ batch: Batch }> }>;
}

/** Its files are written whole and never grow, and it holds only inserts. */
export interface ColumnarFormat extends ColumnarReader {
  /** Reads the file's footer. `otherColumns` are those of the table that come from elsewhere, such as folders. */
  open(source: ByteSource, otherColumns?: readonly Field[]): Promise<ColumnarFile>;
  /** Whether the bytes look like the start of a file that is still being written. */
  isUnfinished(source: ByteSource): Promise<boolean>;
  /** Makes a file that holds each row once, from batches of all the format's fields. */
  encodeFile(batches: readonly Batch[], kernel: Kernel): Promise<Uint8Array>;
}

export interface ColumnarFile {
  readonly rowGroups: number;
  /** What its footer says of its rows and of these columns. */
  extent(fields: readonly Field[]): Extent;
  /** Columns are found by name and converted to the fields' types. A missing one is NULL. */
  read(fields: readonly Field[], scan: ColumnarScan): AsyncIterable<RowGroupBatch>;
  /** What such a read would ask of its `fetch` for a row group, for a store that is better asked ahead. */
  rangesOf(rowGroup: number, fields: readonly Field[], scan: ColumnarScan): ByteRange[];
}

export interface ColumnarScan extends Semantics {
  readonly kernel: Kernel;
  /** Reads the file straight into the memory in which it is decoded. */
  readonly fetch?: RangeFetcher;
  readonly fromRowGroup?: number;
  /** This is the first row group that is not read. */
  readonly toRowGroup?: number;
  /** The first row that is read of the first of those groups, and the first that is not of the last. */
  readonly fromRow?: number;
  readonly toRow?: number;
  /** Predicates over the fields. Any row that fails one may be left out. */
  readonly hints?: readonly Expr[];
  /** The zone in which they are evaluated, if that is not the one in which stored times are converted. */
  readonly hintTimeZone?: string;
}

export interface RowGroupBatch {
  readonly batch: Batch;
  readonly rowGroup: number;
  /** How many rows of the group have been passed, those that were left out included. */
  readonly endRow: number;
  /** How many rows the hints have left out since the batch before. If they leave none of a group, its batch is empty. */
  readonly filteredRows: number;
  /** The numbers of its rows in the group. Without them, they are those just before `endRow`. */
  readonly rows?: Int32Array;
  readonly lastOfGroup: boolean;
}
