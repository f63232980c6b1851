/** Values as results show them. */
import type { Batch } from "../../core/batch/batch.ts";
import { rowsOf } from "../../core/batch/values.ts";
import { type Field, type SqlType, typeName } from "../../core/types/sql-type.ts";
import { formatValue } from "../../core/types/text.ts";
import type { Row, Value } from "../../core/types/value.ts";
import { Verbatim } from "../../core/types/variant.ts";

/**
 * JSON, except that a BIGINT is a bigint, so that it keeps all its digits. For that reason a long number in a VARIANT is
 * a bigint too, or raw JSON if it has a fraction.
 */
export type Cell = null | boolean | number | bigint | string | readonly Cell[] | { readonly [key: string]: Cell };

export interface ResultColumn {
  readonly name: string;
  /** Flink's summary form, such as `DECIMAL(10, 2) NOT NULL`. */
  readonly type: string;
}

const LONG_NUMBER = /[\d.]{16}|[eE][+-]?\d{3}/;

export function columnsOf(fields: readonly Field[]): ResultColumn[] {
  return fields.map(({ name, type }) => ({ name, type: typeName(type) }));
}

export function cellsOf(fields: readonly Field[], timeZone: string, batch: Batch): Cell[][] {
  const converters = fields.map(({ type }) => cellOf(type, timeZone));
  return rowsOf(batch).map((row) => row.map((value, index) => converters[index](value)));
}

export function cellOf(type: SqlType, timeZone: string, readVariant = parseExactJson): (value: Value) => Cell {
  const convert = converterOf(type, timeZone, readVariant);
  return (value) => (value === null ? null : convert(value));
}

/** As `cellOf`, for a cell that will only be printed. A VARIANT is then not taken apart, and keeps its spelling. */
export function printedCellOf(type: SqlType, timeZone: string): (value: Value) => Cell {
  return cellOf(type, timeZone, (json) => new Verbatim(json));
}

/** As `JSON.parse`, but where a double would lose digits an integer is a bigint, and any other number raw JSON. */
export function parseExactJson(text: string): unknown {
  // A reviver makes parsing several times slower, and only a long number needs one.
  if (!LONG_NUMBER.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_key: string, value: unknown, { source = "" }: { source?: string } = {}) => {
    if (typeof value !== "number" || !LONG_NUMBER.test(source) || String(value) === source) return value;
    return /^-?\d+$/.test(source) ? BigInt(source) : JSON.rawJSON(source);
  });
}

export function cellJson(cell: Cell): string {
  if (typeof cell === "bigint") return String(cell);
  if (Object.is(cell, -0)) return "-0.0";
  if (typeof cell === "number" && Number.isFinite(cell)) return String(cell);
  if (typeof cell !== "object" || cell === null || JSON.isRawJSON(cell)) return JSON.stringify(cell);
  if (cell instanceof Verbatim) return String(cell);
  if (Array.isArray(cell)) return `[${cell.map(cellJson).join(",")}]`;
  return `{${Object.entries(cell)
    .map(([key, value]) => `${JSON.stringify(key)}:${cellJson(value)}`)
    .join(",")}}`;
}

export function cellText(cell: Cell): string {
  return typeof cell === "string" ? cell : cellJson(cell);
}

function converterOf(type: SqlType, timeZone: string, readVariant: (json: string) => unknown): (value: Value) => Cell {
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
    case "VARIANT":
      return (value) => readVariant(value as string) as Cell;
    case "ARRAY": {
      const element = cellOf(type.element, timeZone, readVariant);
      return (value) => (value as Row).map(element);
    }
    case "MAP":
    case "MULTISET": {
      const keyType = type.kind === "MAP" ? type.key : type.element;
      const entry = type.kind === "MAP" ? cellOf(type.value, timeZone, readVariant) : (count: Value) => count as number;
      const keyText = (key: Value): string => (key === null ? "null" : formatValue(key, keyType, timeZone));
      return (value) => Object.fromEntries((value as readonly Row[]).map(([key, item]) => [keyText(key), entry(item)]));
    }
    case "ROW": {
      const fields = type.fields.map((field) => cellOf(field.type, timeZone, readVariant));
      return (value) =>
        Object.fromEntries(type.fields.map(({ name }, index) => [name, fields[index]((value as Row)[index])]));
    }
    default:
      return asText;
  }
}
