/** A lake table's Parquet file: each column has its field id, and the Parquet type that the format prescribes. */
import type { Batch, Column } from "../../../../core/batch/batch.ts";
import { splitNested } from "../../../../core/batch/nested.ts";
import { buildColumn, cellReader } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import { encodeFlatParquet } from "../../../../core/formats/parquet/flat-writer.ts";
import type { DeclaredField } from "../../../../core/formats/parquet/leaves.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { nestColumns } from "../../../../core/kernel/nesting.ts";
import { arrayOf, mapOf, rowOf, type SqlType } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { LakeField } from "../contract/schema.ts";
import { type ColumnStatistics, NO_VALUES, withColumn } from "./bounds.ts";

const ROW_GROUP_ROWS = 131_072;

/** How the values of a flat type lie in a file, where that is not as mtbin writes them itself. */
export interface StoredForm {
  readonly leaf: NonNullable<DeclaredField["leaf"]>;
  /** Of what `convert` gives: an integer type, or BYTES for a Parquet type of fixed length. */
  readonly type: SqlType;
  convert(column: Column): Column;
}

export interface LakeParquetOptions {
  storedAs(field: LakeField): StoredForm | undefined;
  /** The rows to write, numbered through all the batches. The statistics cover those that it leaves out too. */
  readonly order?: Int32Array;
}

export interface LakeParquet {
  readonly bytes: Uint8Array;
  /** For each field, in its own type. */
  readonly statistics: readonly ColumnStatistics[];
}

interface StoredColumn extends DeclaredField {
  readonly convert?: (column: Column) => Column;
}

/** A form whose values are converted one by one. */
export function convertedForm(leaf: StoredForm["leaf"], type: SqlType, convert: (value: Value) => Value): StoredForm {
  return {
    leaf,
    type,
    convert(column) {
      const read = cellReader(column);
      return buildColumn(type, column.length, (row) => {
        const value = read(row);
        return value === null ? null : convert(value);
      });
    },
  };
}

/** It holds each row once, whatever its weight. */
export function encodeLakeParquet(
  kernel: Kernel,
  fields: readonly LakeField[],
  batches: readonly Batch[],
  { storedAs, order }: LakeParquetOptions,
): LakeParquet {
  const stored = fields.map((field) => storedColumn(kernel, field, storedAs));
  const converted = batches.map((batch) => ({
    ...batch,
    columns: batch.columns.map((column, index) => stored[index].convert?.(column) ?? column),
  }));
  const bytes = encodeFlatParquet(kernel, stored, converted, {
    rowGroupRows: ROW_GROUP_ROWS,
    usesDeltas: false,
    order,
  });
  if (!bytes) {
    throw new UserError("A lake table cannot hold a MAP with a NULL key, or a nested STRING that is not UTF-8.");
  }
  const statistics = fields.map((_, index) =>
    batches.reduce((sofar, { columns }) => withColumn(kernel, sofar, columns[index]), NO_VALUES),
  );
  return { bytes, statistics };
}

function storedColumn(kernel: Kernel, field: LakeField, storedAs: LakeParquetOptions["storedAs"]): StoredColumn {
  const {
    id,
    name,
    type: { nullable },
  } = field;
  if (!field.children) {
    const form = storedAs(field);
    return form ? { id, name, leaf: form.leaf, type: { ...form.type, nullable }, convert: form.convert } : field;
  }
  const children = field.children.map((child) => storedColumn(kernel, child, storedAs));
  const type = { ...nestedType(field.type, children), nullable };
  const convert = (column: Column): Column => {
    const { entries, parts } = splitNested(column);
    const converted = parts.map((part, index) => children[index].convert?.(part) ?? part);
    const nested = nestColumns(kernel, { ...column, type }, converted, entries);
    if (!nested) throw new UserError(`The column '${name}' holds a NULL where its type says NOT NULL.`);
    return nested;
  };
  return { id, name, type, children, convert: children.some((child) => child.convert) ? convert : undefined };
}

function nestedType({ kind }: SqlType, children: readonly StoredColumn[]): SqlType {
  if (kind === "ROW") return rowOf(children.map(({ name, type }) => ({ name, type })));
  return kind === "ARRAY" ? arrayOf(children[0].type) : mapOf(children[0].type, children[1].type);
}
