import type { Batch } from "../../batch/batch.ts";
import { constantColumn } from "../../batch/values.ts";
import { type Field, isString, NULL_TYPE } from "../../types/sql-type.ts";
import { encodeArrowStream } from "../arrow/arrow.ts";
import { parquetLibrary } from "./library.ts";

/** Parquet counts rows by their values, so a file needs a column. */
const PLACEHOLDER: Field = { name: "$none", type: NULL_TYPE };

export const COMPRESSIONS = ["UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD", "LZ4_RAW", "BROTLI"] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** A whole file that holds each row once, whatever its weight. The fields' names are distinct. */
export async function encodeParquet(
  fields: readonly Field[],
  batches: readonly Batch[],
  options: { readonly rowGroupRows: number; readonly compression?: Compression },
): Promise<Uint8Array> {
  if (fields.length === 0) {
    const padded = batches.map((batch) => ({ ...batch, columns: [constantColumn(NULL_TYPE, null, batch.length)] }));
    return encodeParquet([PLACEHOLDER], padded, options);
  }
  const library = await parquetLibrary();
  const table = library.Table.fromIPCStream(encodeArrowStream(fields, batches));
  let properties = new library.WriterPropertiesBuilder()
    .setCreatedBy("mtbin")
    .setCompression(library.Compression[options.compression ?? "SNAPPY"])
    .setStatisticsEnabled(library.EnabledStatistics.Chunk)
    .setMaxRowGroupSize(options.rowGroupRows)
    .setDictionaryEnabled(false);
  // A dictionary makes writing numbers five times slower, for files that are no smaller unless values repeat a lot.
  for (const { name, type } of fields) {
    if (isString(type)) properties = properties.setColumnDictionaryEnabled(name, true);
  }
  // Each of these calls consumes its arguments, so nothing is left to free.
  return library.writeParquet(table, properties.build());
}
