/** Batches to and from DuckDB, as Arrow IPC that holds the physical values of `representation.ts`. */
import * as arrow from "apache-arrow";
import type { Batch, Column } from "../../../core/batch/batch.ts";
import { constantColumn } from "../../../core/batch/values.ts";
import { writeArrays } from "../../../core/formats/arrow/arrow.ts";
import { leadingBytes, unpackBits, validityOf, varyingBytesOf } from "../../../core/formats/arrow/buffers.ts";
import { exportColumn, flatArray } from "../../../core/formats/arrow/export.ts";
import { columnName, FILLER_COLUMN } from "../../../core/plan/duckdb/representation.ts";
import { Physical, physicalOf, widthOf } from "../../../core/types/physical.ts";
import { BOOLEAN, MAX_DECIMAL_PRECISION, type SqlType } from "../../../core/types/sql-type.ts";

const ARROW_TYPES: Record<Physical, arrow.DataType> = {
  [Physical.I8]: new arrow.Int8(),
  [Physical.I16]: new arrow.Int16(),
  [Physical.I32]: new arrow.Int32(),
  [Physical.I64]: new arrow.Int64(),
  [Physical.I128]: new arrow.Decimal(0, MAX_DECIMAL_PRECISION),
  [Physical.F32]: new arrow.Float32(),
  [Physical.F64]: new arrow.Float64(),
  [Physical.Bytes]: new arrow.Binary(),
};

export function encodeForDuckDb({ length, columns }: Batch): Uint8Array {
  const hasColumns = columns.length > 0;
  const arrays = (hasColumns ? columns : [constantColumn(BOOLEAN, true, length)]).map(arrayOf);
  const fields = arrays.map(
    ({ type }, index) => new arrow.Field(hasColumns ? columnName(index) : FILLER_COLUMN, type, true),
  );
  return writeArrays(fields, [{ length, arrays }]);
}

function arrayOf(column: Column): arrow.Data {
  return column.type.kind === "BOOLEAN"
    ? exportColumn(column)
    : flatArray(ARROW_TYPES[physicalOf(column.type)], column);
}

/** A result is a schema message, and then a message for each record batch. */
export function decodeFromDuckDb(schema: Uint8Array, message: Uint8Array, types: readonly SqlType[]): Batch {
  const [{ numRows, data }] = arrow.RecordBatchReader.from([schema, message]);
  return { length: numRows, columns: types.map((type, index) => columnOf(data.children[index], type)), weights: null };
}

function columnOf(data: arrow.Data, type: SqlType): Column {
  const { length } = data;
  const shell = { type, length, validity: validityOf(data), offsets: null };
  if (type.kind === "BOOLEAN") return { ...shell, values: unpackBits(data) };
  const width = widthOf(type);
  return width === 0
    ? { ...shell, ...varyingBytesOf(data) }
    : { ...shell, values: new Uint8Array(leadingBytes(data.values, length * width)) };
}
