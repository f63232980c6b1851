import type { SqlType } from "./sql-type.ts";

/** How a type's values lie in a column. The numbers are the kernel's, in `assembly/columns/column.ts`. */
export const Physical = { I8: 0, I16: 1, I32: 2, I64: 3, I128: 4, F32: 5, F64: 6, Bytes: 7 } as const;
export type Physical = (typeof Physical)[keyof typeof Physical];

const WIDTHS = [1, 2, 4, 8, 16, 4, 8, 0];

/** The most digits of a DECIMAL that fit 64 bits. */
export const SHORT_DECIMAL_PRECISION = 18;
/** A TIMESTAMP to this precision is 64-bit microseconds; a finer one is 128-bit nanoseconds. */
export const SHORT_TIMESTAMP_PRECISION = 6;

export function physicalOf(type: SqlType): Physical {
  switch (type.kind) {
    case "NULL":
    case "BOOLEAN":
    case "TINYINT":
      return Physical.I8;
    case "SMALLINT":
      return Physical.I16;
    case "INT":
    case "DATE":
    case "TIME":
    case "INTERVAL_YEAR_MONTH":
      return Physical.I32;
    case "BIGINT":
    case "INTERVAL_DAY_TIME":
      return Physical.I64;
    case "FLOAT":
      return Physical.F32;
    case "DOUBLE":
      return Physical.F64;
    case "DECIMAL":
      return type.precision <= SHORT_DECIMAL_PRECISION ? Physical.I64 : Physical.I128;
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return type.precision <= SHORT_TIMESTAMP_PRECISION ? Physical.I64 : Physical.I128;
    default:
      return Physical.Bytes;
  }
}

/** Bytes per value, or 0 for a type whose values vary in length. */
export function widthOf(type: SqlType): number {
  return WIDTHS[physicalOf(type)];
}
