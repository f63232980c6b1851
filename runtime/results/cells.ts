/** Values as results show them. */
import type { Batch } from "../../core/batch/batch.ts";
import { rowsOf } from "../../core/batch/values.ts";
import { type Field, type SqlType, typeName } from "../../core/types/sql-type.ts";
import { formatValue } from "../../core/types/text.ts";
import type { Row, Value } from "../../core/types/value.ts";

/** JSON, except that a BIGINT is a bigint, so that it keeps all its digits. */
export type Cell = null | boolean | number | bigint | string | readonly Cell[] | { readonly [key: string]: Cell };

export interface ResultColumn {
  readonly name: string;
  /** Flink's summary form, such as `DECIMAL(10, 2) NOT NULL`. */
  readonly type: string;
}

export function columnsOf(fields: readonly Field[]): ResultColumn[] {
  return fields.map(({ name, type }) => ({ name, type: typeName(type) }));
}

export function cellsOf(fields: readonly Field[], timeZone: string, batch: Batch): Cell[][] {
  const converters = fields.map(({ type }) => cellOf(type, timeZone));
  return rowsOf(batch).map((row) => row.map((value, index) => converters[index](value)));
}

export function cellOf(type: SqlType, timeZone: string): (value: Value) => Cell {
  const convert = converterOf(type, timeZone);
  return (value) => (value === null ? null : convert(value));
}

export function cellJson(cell: Cell): string {
  if (typeof cell === "bigint") return String(cell);
  if (Object.is(cell, -0)) return "-0.0";
  if (typeof cell === "number" && Number.isFinite(cell)) return String(cell);
  if (typeof cell !== "object" || cell === null) return JSON.stringify(cell);
  if (Array.isArray(cell)) return `[${cell.map(cellJson).join(",")}]`;
  return `{${Object.entries(cell)
    .map(([key, value]) => `${JSON.stringify(key)}:${cellJson(value)}`)
    .join(",")}}`;
}

export function cellText(cell: Cell): string {
  return typeof cell === "string" ? cell : cellJson(cell);
}

function converterOf(type: SqlType, timeZone: string): (value: Value) => Cell {
  const asText = (value: Value): string => formatValue(value, type, timeZone);
  switch (type.kind) {
    case "BOOLEAN":
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
    case "CHAR":
    case "VARCHAR":
      return (value) => value as Cell;
    case "DOUBLE":
      return (value) => (Number.isFinite(value) ? (value as number) : asText(value));
    case "FLOAT":
      // The shortest digits that give this FLOAT, rather than those of its DOUBLE.
      return (value) => (Number.isFinite(value) ? Number(asText(value)) : asText(value));
    case "BINARY":
    case "VARBINARY":
      return (value) => (value as Uint8Array).toBase64();
    case "ARRAY": {
      const element = cellOf(type.element, timeZone);
      return (value) => (value as Row).map(element);
    }
    case "MAP":
    case "MULTISET": {
      const keyType = type.kind === "MAP" ? type.key : type.element;
      const entry = type.kind === "MAP" ? cellOf(type.value, timeZone) : (count: Value) => count as number;
      const keyText = (key: Value): string => (key === null ? "null" : formatValue(key, keyType, timeZone));
      return (value) => Object.fromEntries((value as readonly Row[]).map(([key, item]) => [keyText(key), entry(item)]));
    }
    case "ROW": {
      const fields = type.fields.map((field) => cellOf(field.type, timeZone));
      return (value) =>
        Object.fromEntries(type.fields.map(({ name }, index) => [name, fields[index]((value as Row)[index])]));
    }
    default:
      return asText;
  }
}
