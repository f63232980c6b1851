/** SQL values as JSON, for the functions that build it and for CAST to VARIANT. */
import { UserError } from "../../errors.ts";
import { DOUBLE, type SqlType } from "../../types/sql-type.ts";
import { formatTimestamp } from "../../types/temporal-text.ts";
import { formatValue } from "../../types/text.ts";
import type { Row, Value } from "../../types/value.ts";
import { Verbatim } from "../../types/variant.ts";
import { JsonNumber, type Printable } from "./json-text.ts";

/** Flink's functions write a FLOAT with the digits of its DOUBLE, but a VARIANT `keepsFloats`. */
export function toJson(value: Value, type: SqlType, keepsFloats = false): Printable {
  if (value !== null && type.kind === "VARIANT") return new Verbatim(value as string);
  if (value === null || typeof value === "boolean" || typeof value === "string") return value;
  if (value instanceof Uint8Array) return value.toBase64();
  switch (type.kind) {
    case "ARRAY":
      return (value as Value[]).map((element) => toJson(element, type.element, keepsFloats));
    case "ROW":
      return new Map(
        type.fields.map((field, index) => [field.name, toJson((value as Value[])[index], field.type, keepsFloats)]),
      );
    case "MAP":
      return new Map(
        (value as Row[]).map(([key, member]) => [checkedKey(key), toJson(member, type.value, keepsFloats)]),
      );
    case "MULTISET":
      return new Map((value as Row[]).map(([element, count]) => [checkedKey(element), new JsonNumber(`${count}`)]));
    case "FLOAT":
    case "DOUBLE":
      return Number.isFinite(value)
        ? new JsonNumber(formatValue(value, keepsFloats ? type : DOUBLE, "UTC"))
        : String(value);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return formatTimestamp(value as bigint, 0).replace(" ", "T") + (type.kind === "TIMESTAMP" ? "" : "Z");
    case "DATE":
    case "TIME":
    case "INTERVAL_YEAR_MONTH":
    case "INTERVAL_DAY_TIME":
      return formatValue(value, type, "UTC");
    default:
      return new JsonNumber(formatValue(value, type, "UTC"));
  }
}

export function checkedKey(key: Value): string {
  if (typeof key === "string") return key;
  throw new UserError("The key of a JSON object cannot be NULL.");
}
