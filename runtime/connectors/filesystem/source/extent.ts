/** The rows of a table and the ranges of its columns, from the footers of some of its files. */

import { type Extent, spanOf } from "../../../../core/plan/cost/statistics.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import { withStore } from "../../stores/registry.ts";
import { rangesOf } from "../table/contents.ts";
import { type ListedFile, listTable, sampleOf } from "../table/listing.ts";
import { fileSettingsOf } from "../table/settings.ts";

export async function extentOf(
  table: ConnectorTable,
  fields: readonly Field[],
  context: ConnectorContext,
): Promise<Extent | undefined> {
  const settings = fileSettingsOf(table);
  const { format, partitionFields } = settings;
  if (format.kind !== "columnar") return undefined;
  const { store } = withStore(context, table.options);
  const { files } = await listTable(settings, store);
  const sampled: ListedFile[] = [];
  const extents: Extent[] = [];
  for (const file of sampleOf(files)) {
    if (await format.isUnfinished(rangesOf(file, store))) continue;
    sampled.push(file);
    extents.push((await format.open(rangesOf(file, store), partitionFields)).extent(fields));
  }
  if (sampled.length === 0) return undefined;
  const sizeOf = (some: readonly ListedFile[]): number => some.reduce((bytes, { size }) => bytes + size, 0);
  const filled = extents.filter(({ rows }) => rows > 0);
  return {
    rows: Math.round((filled.reduce((sum, { rows }) => sum + rows, 0) * sizeOf(files)) / sizeOf(sampled)),
    ranges: fields.map((_, column) => spanOf(filled.map(({ ranges }) => ranges?.[column]))),
  };
}
