/** The `key=value` folders that rows are written to. `partitions.ts` reads them. */
import { isUtf8 } from "node:buffer";
import { type Batch, pickColumns } from "../../../../core/batch/batch.ts";
import { cellReader } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import { javaText } from "../../../../core/formats/text/java-text.ts";
import { escapeFirst, escapePartition } from "../../../../core/formats/text/partition-path.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { runStarts, sortRows } from "../../../../core/kernel/sort.ts";
import { ascending } from "../../../../core/types/sort-key.ts";
import { type Field, isBinary, isInterval, quoteName } from "../../../../core/types/sql-type.ts";
import type { Row, Value } from "../../../../core/types/value.ts";
import { CONTINUATION, isDefaultPartition } from "./partitions.ts";
import type { FileSettings } from "./settings.ts";

/** File systems allow 255, and a character takes up to 4. */
const NAME_BYTES = 248;

export interface PartitionedRows {
  /** The stored columns, with each partition's rows together and in their order. */
  readonly batch: Batch;
  readonly runs: readonly { readonly values: Row; readonly start: number; readonly end: number }[];
}

export function byPartition(
  kernel: Kernel,
  batch: Batch,
  columns: readonly Field[],
  settings: FileSettings,
): PartitionedRows {
  const indexOf = ({ name }: Field): number => columns.findIndex((column) => column.name === name);
  const [keys, stored] = [settings.partitionFields.map(indexOf), settings.storedFields.map(indexOf)];
  const isOne = keys.length === 0 || runStarts(kernel, batch, keys).length === 1;
  const sorted = isOne ? batch : gatherBatch(kernel, batch, sortRows(kernel, batch, ascending(keys)));
  const starts = isOne ? [0] : [...runStarts(kernel, sorted, keys)];
  const readers = keys.map((key) => cellReader(sorted.columns[key]));
  const runs = starts.map((start, index) => ({
    values: readers.map((read) => read(start)),
    start,
    end: starts[index + 1] ?? batch.length,
  }));
  return { batch: pickColumns(sorted, stored), runs };
}

/** Under the table's path, with `/`. Every name in it holds `=`, so none is `..`. */
export function folderOf(values: Row, settings: FileSettings): string {
  const names = settings.partitionFields.map((field, index) => {
    const text = partitionText(values[index], field);
    const escaped = escapePartition(text ?? settings.defaultPartition);
    const value =
      text !== null && isDefaultPartition(escaped, settings) && text !== "" ? escapeFirst(escaped) : escaped;
    return withinNameLimit(`${escapePartition(field.name)}=${value}`);
  });
  return names.join("/");
}

/** Null for the default partition, where Flink also puts the empty string. A NOT NULL column could not read that. */
export function partitionText(value: Value, { name, type }: Field): string | null {
  if (value === null) return null;
  if (isBinary(type) && !isUtf8(value as Uint8Array)) {
    throw new UserError(`A folder name cannot hold bytes that are not UTF-8, in the column ${quoteName(name)}.`);
  }
  const text = isBinary(type)
    ? Buffer.from(value as Uint8Array).toString()
    : isInterval(type)
      ? String(value)
      : javaText(value, type);
  return text === "" && type.nullable ? null : text;
}

function withinNameLimit(name: string): string {
  if (Buffer.byteLength(name) <= NAME_BYTES) return name;
  let [names, bytes] = ["", 0];
  for (const character of name) {
    if (bytes >= NAME_BYTES) [names, bytes] = [names + CONTINUATION, 0];
    names += character;
    bytes += Buffer.byteLength(character);
  }
  return names;
}
