import type { Batch, Column } from "../../../core/batch/batch.ts";
import { buildColumn, cellReader, constantColumn } from "../../../core/batch/values.ts";
import { nanosFromMs, truncateNanos } from "../../../core/types/calendar.ts";
import { isJsonShaped, type TypeOf } from "../../../core/types/sql-type.ts";
import type { TargetTable } from "./messages.ts";

/** From the columns that Postgres sends to those that the table stores, which include its metadata. */
export function storedColumns(
  { declared, lost, layout, names }: TargetTable,
  rows: Batch,
  commitTimesMs?: readonly number[],
): Column[] {
  return layout.fields.map(({ name, type }) => {
    const sent = declared.fields.findIndex((field) => field.name === name);
    if (sent >= 0) return rows.columns[sent];
    if (lost.some((column) => column.name === name)) return withBlanksForNulls(constantColumn(type, null, rows.length));
    if (names.has(name) || !commitTimesMs) return constantColumn(type, names.get(name) ?? 0n, rows.length);
    const { precision } = type as TypeOf<"TIMESTAMP_LTZ">;
    return buildColumn(type, rows.length, (row) => truncateNanos(nanosFromMs(commitTimesMs[row]), precision));
  });
}

/** A NOT NULL column must hold some value even where nothing will read it: a zero, or an empty one. */
export function withBlanksForNulls(column: Column): Column {
  if (column.type.nullable) return column;
  if (!isJsonShaped(column.type)) return { ...column, validity: null };
  const read = cellReader(column);
  const blank = column.type.kind === "VARIANT" ? "null" : [];
  return buildColumn(column.type, column.length, (row) => read(row) ?? blank);
}
