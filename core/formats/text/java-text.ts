/** A value as the Java object that stands for it prints itself, which Flink shows in `print` and in folder names. */
import { bigDecimalText } from "../../types/decimal.ts";
import { INT, isBinary, type SqlType } from "../../types/sql-type.ts";
import { formatValue } from "../../types/text.ts";
import type { Row, Value } from "../../types/value.ts";

export function javaText(value: Value, type: SqlType): string {
  if (value === null) return "null";
  if (isBinary(type)) return `[${Int8Array.from(value as Uint8Array).join(", ")}]`;
  const text = (part: Value, partType: SqlType): string => javaText(part, partType);
  const entries = (keyType: SqlType, valueType: SqlType): string =>
    `{${(value as Row[]).map(([key, item]) => `${text(key, keyType)}=${text(item, valueType)}`).join(", ")}}`;
  switch (type.kind) {
    case "BOOLEAN":
      return String(value);
    case "DECIMAL":
      return bigDecimalText(value as bigint, type.scale);
    case "TIME":
    case "TIMESTAMP":
      return javaClock(formatValue(value, type, "UTC")).replace(/:00$/, "");
    case "TIMESTAMP_LTZ":
      return `${javaClock(formatValue(value, type, "UTC"))}Z`;
    case "ARRAY":
      return `[${(value as Row).map((element) => text(element, type.element)).join(", ")}]`;
    case "MAP":
      return entries(type.key, type.value);
    case "MULTISET":
      return entries(type.element, INT);
    case "ROW":
      return `+I[${type.fields.map((field, index) => text((value as Row)[index], field.type)).join(", ")}]`;
    default:
      return formatValue(value, type, "UTC");
  }
}

/** With `T` before the time, and a fraction in as few groups of three digits as it needs. */
function javaClock(sqlText: string): string {
  const [whole, fraction = ""] = sqlText.replace(" ", "T").split(".");
  const groups = fraction.padEnd(9, "0").replace(/(?:000)+$/, "");
  return groups === "" ? whole : `${whole}.${groups}`;
}
