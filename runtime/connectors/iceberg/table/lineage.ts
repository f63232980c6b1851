/** In version 3 each row has an id and the sequence number of its last change, which it keeps when it is copied to another file. */
import type { Batch } from "../../../../core/batch/batch.ts";
import { integerColumn, integersOf } from "../../../../core/batch/integers.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { RowMask } from "../../lake/contract/files.ts";
import { hasRow } from "../../lake/files/masks.ts";
import { type FileAccess, readDataFile } from "../../lake/files/read-file.ts";
import { fieldOf, type IcebergField } from "../metadata/fields.ts";
import type { IcebergFile } from "./files.ts";

export const LINEAGE_FIELDS: readonly IcebergField[] = [
  { id: 2147483540, name: "_row_id" },
  { id: 2147483539, name: "_last_updated_sequence_number" },
].map((field) => fieldOf({ ...field, type: "long", required: false }, field.name));

/** The file's rows with those two columns after the table's. A row that has no values of its own inherits them from its file. */
export async function* withLineage(
  table: FileAccess,
  file: IcebergFile,
  fields: readonly IcebergField[],
  { kernel, skipped }: { readonly kernel: Kernel; readonly skipped?: RowMask },
): AsyncGenerator<Batch> {
  const [firstId, sequence] = [Number(file.record.first_row_id), Number(file.entry?.sequence)];
  let start = 0;
  for await (const { length, columns } of readDataFile(table, file, [...fields, ...LINEAGE_FIELDS], { kernel })) {
    const inherited = [(row: number): number => firstId + start + row, (): number => sequence];
    const lineage = columns.slice(fields.length).map((column, index) => {
      const own = integersOf(column);
      return integerColumn(column.type, length, (row) => (Number.isNaN(own[row]) ? inherited[index](row) : own[row]));
    });
    const batch = { length, columns: [...columns.slice(0, fields.length), ...lineage], weights: null };
    const kept = skipped
      ? gatherBatch(
          kernel,
          batch,
          rowsWhere(length, (row) => !hasRow(skipped, start + row)),
        )
      : batch;
    if (kept.length > 0) yield kept;
    start += length;
  }
}
