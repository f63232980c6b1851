import type { Batch } from "../../../../core/batch/batch.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import type { SourceRequest } from "../../connector/source.ts";
import { FILE_METADATA } from "../table/file-metadata.ts";
import type { ListedFile } from "../table/listing.ts";
import { partitionOf } from "../table/partitions.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { storedColumns } from "./file-rows.ts";

/** What gives a batch of a file's `storedColumns` the others that are read: those of its partition, and its metadata. */
export function completerOf(
  file: ListedFile,
  request: Pick<SourceRequest, "table" | "read">,
  settings: FileSettings,
  context: FileContext,
): (stored: Batch) => Batch {
  const { read } = request;
  const [partition, stored] = [partitionOf(file, settings, context), storedColumns(request)];
  return ({ length, columns, weights }) => ({
    length,
    weights,
    columns: read.columns.map((index) => {
      const column = read.relation.columns[index];
      if (stored.includes(column)) return columns[stored.indexOf(column)];
      const value = column.metadata ? FILE_METADATA[column.metadata].valueFor(file) : partition.get(column.name);
      return constantColumn(column.type, value ?? null, length);
    }),
  });
}
