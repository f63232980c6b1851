/** Where and how a stored table's rows lie. */
import { dirname, join } from "node:path";
import { escapeFirst, escapePartition } from "../../../core/formats/text/partition-path.ts";
import type { Changes } from "../../../core/plan/nodes/relation.ts";
import { type Field, isBinary, type SqlType, timestampLtz } from "../../../core/types/sql-type.ts";
import { formatValue } from "../../../core/types/text.ts";
import type { Row, Value } from "../../../core/types/value.ts";

export interface TableLayout {
  readonly directory: string;
  readonly fields: readonly Field[];
  readonly partitionBy: readonly number[];
  /** Segments are sorted by these columns. With none, rows stay in the order they came. */
  readonly key: readonly number[];
  readonly changes: Exclude<Changes, "unchecked">;
  /** Every segment is a Parquet file of nothing but current rows, so that any reader can use the folder. FULL. */
  readonly plainFiles: boolean;
  /** DISTRIBUTED: the rows that are written together go to a file for each bucket. Readers need not know. */
  readonly buckets?: {
    readonly algorithm: "HASH" | "RANGE";
    readonly columns: readonly string[];
    readonly count: number;
  };
  /** Columns that older segments still hold. A new column cannot take such a name. */
  readonly retiredColumns?: readonly string[];
}

export const ROWTIME_TYPE: SqlType = timestampLtz(3);

/** Starts the names of the columns that storage adds to its files. */
export const RESERVED_PREFIX = "_mtbin_";

export interface Partition {
  /** Its Hive-style folders, which also identify it. Empty if the table has no partitions. */
  readonly path: string;
  /** By column name. Files leave these columns out, and the path may have lost part of a value. */
  readonly values: readonly (readonly [name: string, value: Value])[];
  readonly shortened: boolean;
}

/** What Hive, Spark and DuckDB read as NULL. */
const NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__";
/** File systems allow 255. */
const NAME_BYTES = 240;

/** Where a table's old files lie while only a subscriber or a ROLLBACK may want them: beside its folder, so on the same disk. */
export function shelfOf({ directory }: TableLayout): string {
  return join(dirname(directory), ".changes");
}

export function partitionOf(layout: TableLayout, values: Row): Partition {
  const fields = layout.partitionBy.map((index) => layout.fields[index]);
  const names = fields.map((field, index) => `${escapePartition(field.name)}=${folderValue(values[index], field)}`);
  return {
    path: names.map(fitName).join("/"),
    values: fields.map((field, index) => [field.name, values[index]]),
    shortened: names.some((name) => fitName(name) !== name),
  };
}

/** A catalog's, database's or table's name as one folder inside its parent. */
export function folderName(name: string): string {
  const escaped = escapePartition(name);
  return fitName(escaped.startsWith(".") ? escapeFirst(escaped) : escaped);
}

function folderValue(value: Value, { type }: Field): string {
  if (value === null) return NULL_FOLDER;
  if (isBinary(type)) return [...(value as Uint8Array)].map(escapeByte).join("");
  if (type.kind === "BOOLEAN") return String(value);
  const text = escapePartition(formatValue(value, type, "UTC"));
  return text === NULL_FOLDER || text.toUpperCase() === "NULL" ? escapeFirst(text) : text;
}

function escapeByte(byte: number): string {
  return `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
}

/** A name that is too long keeps its start, and a hash tells it from the others. */
function fitName(name: string): string {
  if (Buffer.byteLength(name) <= NAME_BYTES) return name;
  const hash = new Bun.CryptoHasher("sha256").update(name).digest("hex").slice(0, 32);
  return `${[...name].slice(0, 48).join("")}~${hash}`;
}

/** The columns by which a row replaces an earlier one. Segments that were written under others add up to other rows. */
export function upsertKeyOf({ changes, key, fields }: TableLayout): string[] | undefined {
  return changes === "upsert" ? key.map((index) => fields[index].name) : undefined;
}

/** Upserts that are not sorted by their key are never consolidated: the table is versioned, and a temporal join needs them all. */
export function keepsHistory({ changes, key }: TableLayout): boolean {
  return changes === "upsert" && key.length === 0;
}
