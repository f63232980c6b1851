/** The `parquet` format. */
import type { Batch } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Field } from "../../types/sql-type.ts";
import { importingTable } from "../arrow/import-context.ts";
import type { FormatDefinition } from "../format/format.ts";
import { mergedFields } from "../format/inference.ts";
import { encodeFlatParquet } from "./flat-writer.ts";
import { lacksFooter, openParquet } from "./reader.ts";
import { COMPRESSIONS, type Compression, encodeParquet } from "./writer.ts";

const ROW_GROUP_ROWS = 131_072;

export const parquet: FormatDefinition = {
  create(options, fields) {
    const tableWith = importingTable(options, fields);
    const compression = options.choice("compression", COMPRESSIONS);
    options.ignore(["*"], "a Parquet file says itself how it is to be read, and is written in one way");
    return {
      kind: "columnar",
      open: (source, otherColumns) => openParquet(source, tableWith(otherColumns)),
      isUnfinished: lacksFooter,
      encodeFile: (batches, kernel) => encodeParquetFile(kernel, fields, batches, compression),
    };
  },
  extension: "parquet",
  isPositional: false,
  holdsVariants: false,
  inference: {
    columns: async (files) =>
      mergedFields(await Promise.all(files.map(async (file) => (await openParquet(file)).fields()))),
  },
  upload: { mediaTypes: ["application/vnd.apache.parquet"], pattern: /^application\/(?:vnd\.apache\.|x-)?parquet$/ },
};

/** A file that any program can read. */
export async function encodeParquetFile(
  kernel: Kernel,
  fields: readonly Field[],
  batches: readonly Batch[],
  compression?: Compression,
): Promise<Uint8Array> {
  const isUsual = (compression ?? "SNAPPY") === "SNAPPY" && batches.length > 0;
  const flat =
    isUsual && encodeFlatParquet(kernel, fields, batches, { rowGroupRows: ROW_GROUP_ROWS, usesDeltas: false });
  return flat || encodeParquet(fields, batches, { rowGroupRows: ROW_GROUP_ROWS, compression });
}
