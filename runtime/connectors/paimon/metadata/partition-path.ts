/** Where a bucket's files lie. No metadata records that, so it must be spelled exactly as Paimon spells it. */
import { escapePartition } from "../../../../core/formats/text/partition-path.ts";
import { isTimestamp, type SqlType } from "../../../../core/types/sql-type.ts";
import { formatTimestamp } from "../../../../core/types/temporal-text.ts";
import { formatValue } from "../../../../core/types/text.ts";
import type { Row, Value } from "../../../../core/types/value.ts";
import type { PaimonSchema } from "./schema.ts";

/** Java's white space has the four separators of ASCII, and no space that does not break. */
const BLANK = new RegExp(`^(?:(?![\u00a0\u2007\u202f\ufeff])\\s|[${String.fromCharCode(28, 29, 30, 31)}])*$`);

/** From the table's folder on. */
export function bucketFolders({ partitionFields, options }: PaimonSchema, values: Row, bucket: number): string[] {
  const isLegacy = options["partition.legacy-name"]?.toLowerCase() !== "false";
  const escaped = (text: string): string => escapePartition(text).replaceAll("}", "%7D");
  const partition = partitionFields.map(({ name, type }, index) => {
    const text = values[index] === null ? "" : textOf(values[index], type, isLegacy);
    return `${escaped(name)}=${escaped(BLANK.test(text) ? (options["partition.default-name"] ?? "__DEFAULT_PARTITION__") : text)}`;
  });
  return [options["data-file.path-directory"] ?? "", ...partition, `bucket-${bucket}`];
}

/** A legacy name is what Java prints for the value that Paimon holds. */
function textOf(value: Value, type: SqlType, isLegacy: boolean): string {
  if (type.kind === "BOOLEAN" || (isLegacy && (type.kind === "DATE" || type.kind === "TIME"))) return String(value);
  if (!isLegacy || !isTimestamp(type)) return formatValue(value, type, "UTC");
  return formatTimestamp(value as bigint, 9)
    .replace(" ", "T")
    .replace(/(?:000)+$/, "")
    .replace(/(?::00)?\.$/, "");
}
