/**
 * DuckDB sees only physical values: a decimal is its unscaled integer, a timestamp its count of micro- or
 * nanoseconds, and a string or a nested value its bytes. None of its own rules for those types can then apply.
 */
import { columnOf } from "../../batch/values.ts";
import { Physical, physicalOf, widthOf } from "../../types/physical.ts";
import { isFloating, isNested, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";

const DUCKDB_TYPES: Record<Physical, string> = {
  [Physical.I8]: "TINYINT",
  [Physical.I16]: "SMALLINT",
  [Physical.I32]: "INTEGER",
  [Physical.I64]: "BIGINT",
  [Physical.I128]: "DECIMAL(38, 0)",
  [Physical.F32]: "FLOAT",
  [Physical.F64]: "DOUBLE",
  [Physical.Bytes]: "BLOB",
};

/** The one column of a table or a query that would have none. */
export const FILLER_COLUMN = "filler";

export function columnName(index: number): string {
  return `c${index}`;
}

export function duckDbType(type: SqlType): string {
  return type.kind === "BOOLEAN" ? "BOOLEAN" : DUCKDB_TYPES[physicalOf(type)];
}

export function castSql(sql: string, type: SqlType): string {
  return `CAST(${sql} AS ${duckDbType(type)})`;
}

/** A user's text appears only as hexadecimal escapes. */
export function literalSql(value: Value, type: SqlType): string {
  if (value === null) return castSql("NULL", type);
  if (type.kind === "BOOLEAN") return value ? "TRUE" : "FALSE";
  if (isFloating(type)) return castSql(`'${Object.is(value, -0) ? "-0.0" : Number(value)}'`, type);
  const bytes = [...columnOf(type, [value]).values];
  if (widthOf(type) === 0) {
    return castSql(`'${bytes.map((byte) => `\\x${byte.toString(16).padStart(2, "0")}`).join("")}'`, type);
  }
  const unsigned = bytes.reduceRight((integer, byte) => (integer << 8n) | BigInt(byte), 0n);
  return castSql(`'${BigInt.asIntN(8 * bytes.length, unsigned)}'`, type);
}

/** A wider integer cut to the type's bits, as Java's arithmetic does. DuckDB's own would throw. */
export function wrappedSql(sql: string, type: SqlType): string {
  const half = 1n << BigInt(8 * widthOf(type) - 1);
  return castSql(`((${sql} + ${half}) & ${2n * half - 1n}) - ${half}`, type);
}

/**
 * A value to group, join or sort by. Adding zero makes -0.0 into 0.0, and makes the key an expression of its
 * own, so that DuckDB does not rebuild the column from a key that has lost the sign.
 */
export function keySql(sql: string, type: SqlType): string {
  return isFloating(type) ? `(${sql} + ${castSql("0", type)})` : sql;
}

/** The bytes of a nested value do not sort as it does. */
export function isOrderable(type: SqlType): boolean {
  return !isNested(type);
}

/** Whether equal values always look equal to DuckDB. */
export function isGroupable(type: SqlType): boolean {
  const isPlainPart = (part: SqlType): boolean => !isFloating(part) && isGroupable(part);
  if (type.kind === "ARRAY") return isPlainPart(type.element);
  if (type.kind === "ROW") return type.fields.every((field) => isPlainPart(field.type));
  return isOrderable(type);
}
