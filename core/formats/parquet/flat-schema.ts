/** The Parquet types of the columns that the kernel encodes. They are those that parquet-wasm gives the same columns. */
import { isUtf8 } from "node:buffer";
import type { SchemaElement } from "hyparquet";
import type { Column } from "../../batch/batch.ts";
import { SHORT_DECIMAL_PRECISION, SHORT_TIMESTAMP_PRECISION, widthOf } from "../../types/physical.ts";
import type { SqlType } from "../../types/sql-type.ts";

/** The most digits of a DECIMAL that fit 32 bits. */
const INT_DECIMAL_PRECISION = 9;

/** Undefined unless each value of the column is one value of a Parquet type as it stands. */
export function leafOf(type: SqlType, parts: readonly Column[]): Omit<SchemaElement, "name"> | undefined {
  switch (type.kind) {
    case "BOOLEAN":
    case "FLOAT":
    case "DOUBLE":
      return { type: type.kind };
    case "TINYINT":
      return { type: "INT32", converted_type: "INT_8" };
    case "SMALLINT":
      return { type: "INT32", converted_type: "INT_16" };
    case "INT":
    case "INTERVAL_YEAR_MONTH":
      return { type: "INT32" };
    case "BIGINT":
      return { type: "INT64" };
    case "DECIMAL": {
      const { precision, scale } = type;
      const decimal = { converted_type: "DECIMAL", logical_type: { type: "DECIMAL", precision, scale } } as const;
      if (precision > SHORT_DECIMAL_PRECISION) {
        return { type: "FIXED_LEN_BYTE_ARRAY", type_length: widthOf(type), ...decimal };
      }
      return { type: precision > INT_DECIMAL_PRECISION ? "INT64" : "INT32", ...decimal };
    }
    case "DATE":
      return { type: "INT32", converted_type: "DATE", logical_type: { type: "DATE" } };
    case "TIME":
      return {
        type: "INT32",
        converted_type: "TIME_MILLIS",
        logical_type: { type: "TIME", isAdjustedToUTC: false, unit: "MILLIS" },
      };
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      if (type.precision > SHORT_TIMESTAMP_PRECISION) return undefined;
      return {
        type: "INT64",
        converted_type: "TIMESTAMP_MICROS",
        logical_type: { type: "TIMESTAMP", isAdjustedToUTC: type.kind === "TIMESTAMP_LTZ", unit: "MICROS" },
      };
    case "CHAR":
    case "VARCHAR":
    case "VARIANT":
      return parts.every(({ values }) => isUtf8(values))
        ? { type: "BYTE_ARRAY", converted_type: "UTF8", logical_type: { type: "STRING" } }
        : { type: "BYTE_ARRAY" };
    case "BINARY":
    case "VARBINARY":
      return { type: "BYTE_ARRAY" };
    case "NULL":
    case "INTERVAL_DAY_TIME":
    case "ROW":
    case "ARRAY":
    case "MAP":
    case "MULTISET":
      return undefined;
  }
}
