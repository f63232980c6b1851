/**
 * A delete by position does not say what its row held, and a few scattered ones would have every row group decoded again for
 * each snapshot. So a row group that has been asked for some rows stays decoded.
 */
import { type Batch, byteSize } from "../../../../core/batch/batch.ts";
import { concatBatches, sliceBatch } from "../../../../core/batch/reshape.ts";
import type { DataFile } from "../contract/files.ts";
import { FileCache } from "../files/file-cache.ts";
import type { DataFileReader, FileAddress } from "../files/read-file.ts";

export interface RowGroupRows {
  readonly file: FileAddress;
  readonly fromRow: number;
  readonly toRow: number;
  /** The positions in the file of those that are wanted. There is at least one. */
  readonly rows: Int32Array;
}

export class RowPicker {
  readonly #groups = new FileCache<Batch>(byteSize);

  /** The reader leaves no row out. */
  constructor(private readonly reader: DataFileReader) {}

  async pick({ file, fromRow, toRow, rows }: RowGroupRows): Promise<Batch> {
    const group = await this.#groups.get(file.path, String(fromRow), async () =>
      concatBatches(await Array.fromAsync(this.reader.read(file, { fromRow, toRow }), ({ batch }) => batch)),
    );
    // The kernel's gather would begin by copying the whole group.
    return concatBatches(Array.from(rows, (row) => sliceBatch(group, row - fromRow, row - fromRow + 1)));
  }

  retain(files: readonly DataFile[]): void {
    this.#groups.retain(files);
  }
}
