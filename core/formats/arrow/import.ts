/** Arrow arrays as our columns, converted to a declared type. */
import { isAscii, isUtf8 } from "node:buffer";
import * as arrow from "apache-arrow";
import { type Column, isValid } from "../../batch/batch.ts";
import { concatColumns } from "../../batch/reshape.ts";
import { itemTypes } from "../../batch/value-codec.ts";
import { buildColumn, cellReader, constantColumn } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import { nestColumns } from "../../kernel/nesting.ts";
import { type Field, INT, isBinary, isString, type SqlType, STRING, type TypeOf } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { tryParseVariant } from "../../types/variant.ts";
import {
  DamagedArrayError,
  fixedBytes,
  flatColumn,
  offsetsOf,
  unpackBits,
  validityOf,
  varyingBytesOf,
} from "./buffers.ts";
import { type ColumnContext, type ImportContext, memberPositions, refuse } from "./import-context.ts";
import { isNumberArray, numbers, rescaled } from "./numbers.ts";
import { dates, intervals, isIntervalArray, times, timestamps } from "./times.ts";
import { Uuid } from "./types.ts";

const { Type } = arrow;
const TEXT_TYPES = [Type.Utf8, Type.LargeUtf8, Type.Utf8View, Type.Binary, Type.LargeBinary, Type.BinaryView];
const LIST_TYPES = [Type.List, Type.LargeList, Type.FixedSizeList, Type.Map];

/** An absent array is all NULL. */
export function importColumn(
  data: arrow.Data | undefined,
  field: Field,
  length: number,
  context: ImportContext,
): Column {
  if (data && data.length !== length) throw new DamagedArrayError("its columns differ in length");
  const column = data
    ? convert(data, field.type, { ...context, column: field, columnData: data })
    : constantColumn(field.type, null, length);
  if (!field.type.nullable && column.validity) {
    for (let row = 0; row < length; row++) {
      if (isValid(column, row)) continue;
      const cause = data ? "holds a NULL" : "is missing";
      throw new UserError(`Column '${field.name}' of ${context.name} ${cause}, but is declared NOT NULL.`);
    }
  }
  return column;
}

function convert(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  if (data.typeId === Type.Null || type.kind === "NULL") return constantColumn(type, null, data.length);
  if (data.typeId === Type.Dictionary) return decodeDictionary(data, type, context);
  switch (type.kind) {
    case "BOOLEAN":
      return data.typeId === Type.Bool ? flatColumn(data, type, unpackBits(data)) : refuse(context);
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
    case "DECIMAL":
    case "FLOAT":
    case "DOUBLE":
      return numbers(data, type, context);
    case "DATE":
      return dates(data, type, context);
    case "TIME":
      return times(data, type, context);
    case "INTERVAL_YEAR_MONTH":
    case "INTERVAL_DAY_TIME":
      return intervals(data, type, context);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return timestamps(data, type as TypeOf<"TIMESTAMP" | "TIMESTAMP_LTZ">, context);
    case "CHAR":
    case "VARCHAR":
      if (data.type instanceof Uuid) return uuids(data, type);
      if (isIntervalArray(data)) return intervals(data, type, context);
      return isNumberArray(data) ? numbers(data, type, context) : byteStrings(data, type, context);
    case "BINARY":
    case "VARBINARY":
      return byteStrings(data, type, context);
    case "VARIANT":
      return context.table ? variants(data, type, context) : byteStrings(data, type, context);
    case "ROW":
      return rows(data, type, context);
    case "ARRAY":
    case "MAP":
    case "MULTISET":
      return collections(data, type, context);
  }
}

function byteStrings(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  if (!TEXT_TYPES.includes(data.typeId) && !(isBinary(type) && data.typeId === Type.FixedSizeBinary)) refuse(context);
  const column = { type, length: data.length, validity: validityOf(data), ...varyingBytesOf(data) };
  if (context.table && isString(type) && !holdsText(column))
    refuse(context, ": a value is not UTF-8. Declare it BYTES");
  return column;
}

/** JSON text from outside, which is checked and given a VARIANT's spelling. */
function variants(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  const textAt = cellReader(byteStrings(data, STRING, context));
  return buildColumn(type, data.length, (row) => {
    const text = textAt(row) as string | null;
    return text === null ? null : (tryParseVariant(text, true) ?? refuse(context, `: ${quoteText(text)} is not JSON`));
  });
}

export function holdsText(column: Column): boolean {
  const { values, offsets } = column;
  if (!offsets || isAscii(values)) return true;
  // Two halves of a character may pass together, and the bytes of a NULL may be anything.
  if (isUtf8(values) && offsets.every((offset) => (values[offset] & 0xc0) !== 0x80)) return true;
  return offsets.subarray(1).every((end, row) => !isValid(column, row) || isUtf8(values.subarray(offsets[row], end)));
}

function uuids(data: arrow.Data, type: SqlType): Column {
  const { bytes, width } = fixedBytes(data);
  return buildColumn(type, data.length, (row) => {
    const hex = bytes.subarray(row * width, (row + 1) * width).toHex();
    return data.getValid(row) ? hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-") : null;
  });
}

function decodeDictionary(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  const parts = data.dictionary?.data.map((part) => convert(part, type, context)) ?? [];
  const dictionary = concatColumns([...parts, constantColumn(type, null, 0)]);
  const indices = data.clone((data.type as arrow.Dictionary).indices);
  const positions = rescaled(indices, INT, {});
  if (typeof positions === "bigint") throw new DamagedArrayError("an index is outside its dictionary");
  const picks = new Int32Array(positions.buffer);
  for (let row = 0; row < picks.length; row++) {
    if (!data.getValid(row)) picks[row] = -1;
    else if (picks[row] >>> 0 >= dictionary.length) throw new DamagedArrayError("an index is outside its dictionary");
  }
  return gatherColumns(context.kernel, [dictionary], picks)[0];
}

function partOf(data: arrow.Data | undefined, type: SqlType, length: number, context: ColumnContext): Column {
  if (data && data.length < length) throw new DamagedArrayError("a nested array is shorter than its parent");
  return data ? convert(data, type, context) : constantColumn(type, null, length);
}

/** A part may be NULL where its parent is, so NOT NULL is checked only as the values are put together. */
function nested(
  data: arrow.Data,
  type: SqlType,
  parts: readonly Column[],
  starts: Int32Array | null,
  context: ColumnContext,
): Column {
  const column = nestColumns(context.kernel, { type, length: data.length, validity: validityOf(data) }, parts, starts);
  return column ?? refuse(context, ": it holds a NULL where that says NOT NULL");
}

function rows(data: arrow.Data, type: TypeOf<"ROW">, context: ColumnContext): Column {
  if (data.typeId !== Type.Struct && type.fields.length > 0) refuse(context);
  const names = (data.type.children ?? []).map((child) => child.name);
  const parts = memberPositions(names, type.fields, context).map((position, index) =>
    partOf(data.children[position], type.fields[index].type, data.length, context),
  );
  return nested(data, type, parts, null, context);
}

function collections(data: arrow.Data, type: TypeOf<"ARRAY" | "MAP" | "MULTISET">, context: ColumnContext): Column {
  if (!LIST_TYPES.includes(data.typeId)) refuse(context);
  const [items] = data.children;
  const starts = offsetsOf(data, items.length);
  if (type.kind !== "ARRAY" && (items.typeId !== Type.Struct || items.children.length !== 2)) refuse(context);
  const sources = type.kind === "ARRAY" ? [items] : items.children;
  const parts = itemTypes(type).map((part, index) => partOf(sources[index], part, items.length, context));
  return nested(data, type, parts, starts, context);
}
