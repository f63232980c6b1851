import type { Batch } from "../../core/batch/batch.ts";
import { constantColumn } from "../../core/batch/values.ts";
import { encodeArrowStream } from "../../core/formats/arrow.ts";
import { type Field, NULL_TYPE } from "../../core/types/sql-type.ts";
import { parquetLibrary } from "./library.ts";

/** Parquet counts rows by their values, so a file needs a column. */
const PLACEHOLDER: Field = { name: "$none", type: NULL_TYPE };

/** A whole file that holds each row once, whatever its weight. The fields' names are distinct. */
export async function encodeParquet(
  fields: readonly Field[],
  batches: readonly Batch[],
  { rowGroupRows }: { readonly rowGroupRows: number },
): Promise<Uint8Array> {
  if (fields.length === 0) {
    const padded = batches.map((batch) => ({ ...batch, columns: [constantColumn(NULL_TYPE, null, batch.length)] }));
    return encodeParquet([PLACEHOLDER], padded, { rowGroupRows });
  }
  const library = await parquetLibrary();
  const table = library.Table.fromIPCStream(encodeArrowStream(fields, batches));
  const properties = new library.WriterPropertiesBuilder()
    .setCreatedBy("mtbin")
    .setCompression(library.Compression.SNAPPY)
    .setStatisticsEnabled(library.EnabledStatistics.Chunk)
    .setMaxRowGroupSize(rowGroupRows)
    .build();
  // Each of these calls consumes its arguments, so nothing is left to free.
  return library.writeParquet(table, properties);
}
