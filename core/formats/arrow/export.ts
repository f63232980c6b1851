/**
 * Our columns as Arrow arrays, in the types that other programs expect. No value is lost: where the usual type
 * cannot hold one, the whole array takes another, which `importColumn` reads just as well.
 *
 * - A TIMESTAMP finer than microseconds is nanoseconds, which reach from 1677 to 2262. Beyond, it is microseconds if
 *   they are exact, and otherwise a decimal number of seconds.
 * - A MAP or MULTISET with a NULL key is a list of pairs.
 * - A STRING that is not UTF-8 is binary.
 */
import { isUtf8 } from "node:buffer";
import * as arrow from "apache-arrow";
import type { Column } from "../../batch/batch.ts";
import { splitNested } from "../../batch/nested.ts";
import { widthOf } from "../../types/physical.ts";
import { type Field, MAX_DECIMAL_PRECISION, type TypeOf } from "../../types/sql-type.ts";
import { rangeOfWidth, rescale, resize } from "./integers.ts";

/** Tells Arrow to count the NULLs itself. */
const UNCOUNTED = -1;

export function exportColumn(column: Column): arrow.Data {
  const { type, length, values } = column;
  switch (type.kind) {
    case "NULL":
      // Arrow writes no bitmap for this type, but counts a list's NULL elements by it.
      return nestedArray(new arrow.Null(), { ...column, validity: new Uint8Array((length + 7) >> 3) }, []);
    case "BOOLEAN":
      return flatArray(new arrow.Bool(), column, packBits(values, length));
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
    case "INTERVAL_YEAR_MONTH":
      return flatArray(new arrow.Int(true, (8 * widthOf(type)) as arrow.Int["bitWidth"]), column);
    case "FLOAT":
      return flatArray(new arrow.Float32(), column);
    case "DOUBLE":
      return flatArray(new arrow.Float64(), column);
    case "DECIMAL":
      return flatArray(
        new arrow.Decimal(type.scale, type.precision),
        column,
        resize(values, length, widthOf(type), 16),
      );
    case "DATE":
      return flatArray(new arrow.DateDay(), column);
    case "TIME":
      return flatArray(new arrow.TimeMillisecond(), column);
    case "INTERVAL_DAY_TIME":
      return flatArray(new arrow.DurationMillisecond(), column);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return timestampArray(column, type.kind === "TIMESTAMP" ? null : "UTC");
    case "CHAR":
    case "VARCHAR":
    case "VARIANT":
      return flatArray(isUtf8(values) ? new arrow.Utf8() : new arrow.Binary(), column);
    case "BINARY":
    case "VARBINARY":
      return flatArray(new arrow.Binary(), column);
    case "ROW":
      // Parquet has no group without fields, and all there is to keep is which rows are NULL.
      if (type.fields.length === 0) {
        return flatArray(new arrow.Int8(), { ...column, offsets: null }, new Uint8Array(length));
      }
      return structArray(type.fields, splitNested(column).parts, column.validity);
    case "ARRAY":
    case "MAP":
    case "MULTISET":
      return collectionArray(column, type);
  }
}

/** The column's buffers under an Arrow type that lays its values out as `bytes` does. */
export function flatArray(type: arrow.DataType, column: Column, bytes: Uint8Array = column.values): arrow.Data {
  const { length, validity, offsets } = column;
  const values = new type.ArrayType(bytes.buffer, bytes.byteOffset, bytes.length / type.ArrayType.BYTES_PER_ELEMENT);
  return new arrow.Data(type, 0, length, validity ? UNCOUNTED : 0, [offsets, values, validity] as never);
}

function packBits(bytes: Uint8Array, length: number): Uint8Array {
  const bits = new Uint8Array((length + 7) >> 3);
  for (let row = 0; row < length; row++) bits[row >> 3] |= (bytes[row] & 1) << (row & 7);
  return bits;
}

function timestampArray(column: Column, zone: string | null): arrow.Data {
  if (widthOf(column.type) === 8) return flatArray(new arrow.TimestampMicrosecond(zone), column);
  const nanos = { bytes: column.values, length: column.length, validity: column.validity, width: 16, signed: true };
  for (const [type, divisor] of [
    [new arrow.TimestampNanosecond(zone), 1n],
    [new arrow.TimestampMicrosecond(zone), 1000n],
  ] as const) {
    const bytes = rescale(nanos, { width: 8, divisor, multiplier: 1n, exact: true, ...rangeOfWidth(8) });
    if (typeof bytes !== "bigint") return flatArray(type, column, bytes);
  }
  return flatArray(new arrow.Decimal(9, MAX_DECIMAL_PRECISION), column);
}

function structArray(
  fields: readonly Pick<Field, "name">[],
  parts: readonly Column[],
  validity: Uint8Array | null,
): arrow.Data {
  const children = parts.map(exportColumn);
  const type = new arrow.Struct(fields.map(({ name }, index) => new arrow.Field(name, children[index].type, true)));
  return nestedArray(type, { length: parts[0].length, validity, offsets: null }, children);
}

function collectionArray(column: Column, type: TypeOf<"ARRAY" | "MAP" | "MULTISET">): arrow.Data {
  const { entries: offsets, parts } = splitNested(column);
  const list = (elements: arrow.Data): arrow.Data =>
    nestedArray(new arrow.List(new arrow.Field("element", elements.type, true)), { ...column, offsets }, [elements]);
  if (type.kind === "ARRAY") return list(exportColumn(parts[0]));

  const pairs = structArray([{ name: "key" }, { name: "value" }], parts, null);
  if (parts[0].type.kind === "NULL" || parts[0].validity) return list(pairs);
  const [keyField, valueField] = pairs.type.children;
  const entries = pairs.clone(new arrow.Struct([keyField.clone({ nullable: false }), valueField]));
  const map = new arrow.Map_(new arrow.Field("key_value", entries.type, false));
  return nestedArray(map, { ...column, offsets }, [entries]);
}

function nestedArray(
  type: arrow.DataType,
  { length, validity, offsets }: Pick<Column, "length" | "validity" | "offsets">,
  children: arrow.Data[],
): arrow.Data {
  return new arrow.Data(type, 0, length, validity ? UNCOUNTED : 0, [offsets, null, validity] as never, children);
}
