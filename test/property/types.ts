/**
 * The types that queries are generated over. Each has few values, so that keys meet and rows repeat, and its doubles
 * are small multiples of a quarter, so that no sum depends on its order.
 */
import { either, sql } from "./dialects.ts";

const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
const withoutTrailingZeros = (cell) =>
  String(cell)
    .replace(/(\.\d*?)0*$/, "$1")
    .replace(/\.$/, "");

export const TYPES = {
  int: { name: "INT", values: [-1, 0, 1, 2, 3] },
  bigint: { name: "BIGINT", values: [-7, 0, 1, 2, 10, 5000000000] },
  decimal: {
    name: "DECIMAL(10, 2)",
    values: ["-3.25", "0.00", "1.00", "2.50", "99.99"],
    comparable: withoutTrailingZeros,
  },
  wide: {
    name: "DECIMAL(28, 6)",
    values: ["-123456789012345678901.000001", "0.000001", "2.500000", "98765432109876543210.500000"],
    comparable: withoutTrailingZeros,
  },
  double: { name: "DOUBLE", values: [-1.5, 0, 0.25, 1, 2.5, 100], comparable: (cell) => String(Number(cell)) },
  string: {
    name: either("STRING", "VARCHAR"),
    values: ["", "a", "A", "ab", "it's", "żółć", "a string too long to lie in a slot", "a string too long, too"],
    literal: quoted,
  },
  boolean: { name: "BOOLEAN", values: [true, false] },
  date: {
    name: "DATE",
    values: ["1969-12-31", "2024-02-29", "2025-01-01", "2025-01-02"],
    literal: (value) => `DATE '${value}'`,
  },
  timestamp: {
    name: either("TIMESTAMP(3)", "TIMESTAMP"),
    values: ["2025-01-01 00:00:00", "2025-01-01 00:00:02.5", "2025-01-01 00:00:05", "2025-01-02 13:00:09.999"],
    literal: (value) => `TIMESTAMP '${value}'`,
    comparable: withoutTrailingZeros,
  },
  nanos: {
    name: either("TIMESTAMP(9)", "TIMESTAMP_NS"),
    values: ["1969-12-31 23:59:59.999999999", "2025-01-01 00:00:00.000000001", "2025-01-01 00:00:00.000000002"],
    literal: quoted,
    comparable: withoutTrailingZeros,
  },
  array: {
    name: either("ARRAY<INT>", "INT[]"),
    values: [[1], [1, 1], [2, null, 0], [3, 2, 1]],
    literal: (items) => `ARRAY[${items.map((item) => item ?? "CAST(NULL AS INT)").join(", ")}]`,
    // DuckDB's ordinals are BIGINT, which it gives as text.
    comparable: (cell) => JSON.stringify(cell.map((item) => (item === null ? null : Number(item)))),
  },
};

export const isOrdered = (type) => type !== "array";
export const isNumeric = (type) => ["int", "bigint", "decimal", "wide", "double"].includes(type);

export function literalOf(type, value) {
  const { name, literal = String } = TYPES[type];
  if (value !== null && ["int", "boolean", "date"].includes(type)) return sql`${literal(value)}`;
  return sql`CAST(${value === null ? "NULL" : literal(value)} AS ${name})`;
}

/** The same text for a value, whichever engine gave it. */
export function comparable(type, cell) {
  return cell === null ? null : (TYPES[type].comparable ?? String)(cell);
}
