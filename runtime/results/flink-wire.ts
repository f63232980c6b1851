/** Columns and rows as Flink's SQL Gateway writes them. */
import type { Batch } from "../../core/batch/batch.ts";
import { rowsOf } from "../../core/batch/values.ts";
import { type Field, INT, isTimestamp, type SqlType } from "../../core/types/sql-type.ts";
import { formatValue } from "../../core/types/text.ts";
import type { Row, Value } from "../../core/types/value.ts";
import type { Result } from "./result.ts";
import type { RowKind } from "./row-kinds.ts";

export type RowFormat = "JSON" | "PLAIN_TEXT";

export interface FlinkLayout {
  readonly format: RowFormat;
  readonly isQuery: boolean;
  /** Whether the first column holds each row's kind. */
  readonly isChangelog: boolean;
}

const KIND_NAMES: Record<RowKind, string> = {
  "+I": "INSERT",
  "-U": "UPDATE_BEFORE",
  "+U": "UPDATE_AFTER",
  "-D": "DELETE",
};

/** A double keeps any number of so many significant digits. */
const DOUBLE_DIGITS = 15;

type Writer = (value: Value) => string;

export function flinkColumns({ fields, changelog }: Result): object[] {
  return fields
    .slice(changelog ? 1 : 0)
    .map(({ name, type }) => ({ name, logicalType: logicalType(type), comment: null }));
}

/** The entries of `data`, without the brackets. */
export function flinkData(
  { format, isQuery, isChangelog }: FlinkLayout,
  fields: readonly Field[],
  timeZone: string,
  batch: Batch,
): string {
  const first = isChangelog ? 1 : 0;
  const writers = fields.slice(first).map(({ type }): Writer => {
    if (format === "JSON") return jsonWriter(type, timeZone);
    // Outside queries, Flink prints a timestamp as Java does.
    const isIso = !isQuery && isTimestamp(type);
    const text = (value: Value): string => plainText(value, type, timeZone);
    return orNull((value) => JSON.stringify(isIso ? text(value).replace(" ", "T") : text(value)));
  });
  const entry = (row: Row): string => {
    const values = writers.map((write, index) => write(row[first + index]));
    return `{"kind":"${KIND_NAMES[isChangelog ? (row[0] as RowKind) : "+I"]}","fields":[${values.join(",")}]}`;
  };
  return rowsOf(batch).map(entry).join(",");
}

function plainText(value: Value, type: SqlType, timeZone: string): string {
  return formatValue(value, type, timeZone, (bytes) => `x'${bytes.toHex()}'`);
}

function orNull(write: Writer): Writer {
  return (value) => (value === null ? "null" : write(value));
}

function jsonWriter(type: SqlType, timeZone: string): Writer {
  const text = (value: Value): string => formatValue(value, type, timeZone);
  const trimmed = (value: Value): string => text(value).replace(/(\.\d*[1-9])0+$|\.0+$/, "$1");
  const object = (members: readonly (readonly [string, string])[]): string =>
    `{${members.map(([name, json]) => `${JSON.stringify(name)}:${json}`).join(",")}}`;
  switch (type.kind) {
    case "CHAR":
    case "VARCHAR":
    case "DATE":
      return orNull((value) => JSON.stringify(text(value)));
    case "FLOAT":
    case "DOUBLE":
      return orNull((value) => (Number.isFinite(value) ? text(value) : `"${text(value)}"`));
    case "DECIMAL":
      // Flink's clients read a JSON number through a double, and take a string for a DECIMAL too.
      return orNull((value) => {
        const digits = trimmed(value);
        return digits.replace(/^[-0.]+|\.|0+$/g, "").length > DOUBLE_DIGITS ? `"${digits}"` : digits;
      });
    case "BINARY":
    case "VARBINARY":
      return orNull((value) => `"${(value as Uint8Array).toBase64()}"`);
    case "TIME":
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return orNull((value) => `"${trimmed(value).replace(" ", "T")}${type.kind === "TIMESTAMP_LTZ" ? "Z" : ""}"`);
    case "ARRAY": {
      const element = jsonWriter(type.element, timeZone);
      return orNull((value) => `[${(value as Row).map(element).join(",")}]`);
    }
    case "MAP":
    case "MULTISET": {
      const [keyType, valueType] = type.kind === "MAP" ? [type.key, type.value] : [type.element, INT];
      const item = jsonWriter(valueType, timeZone);
      const name = (key: Value): string => (key === null ? "null" : plainText(key, keyType, timeZone));
      return orNull((value) => object((value as readonly Row[]).map(([key, held]) => [name(key), item(held)])));
    }
    case "ROW": {
      // Flink moves a TIMESTAMP_LTZ to the session's zone everywhere but here.
      const writers = type.fields.map((field) => jsonWriter(field.type, "UTC"));
      return orNull((value) => object(type.fields.map(({ name }, at) => [name, writers[at]((value as Row)[at])])));
    }
    default:
      return String;
  }
}

function logicalType(type: SqlType): object {
  const { kind, ...details } = type;
  const { nullable } = type;
  switch (type.kind) {
    case "NULL":
      return { type: kind };
    case "INT":
      return { type: "INTEGER", nullable };
    case "TIME":
    case "TIMESTAMP":
      return { type: `${kind}_WITHOUT_TIME_ZONE`, ...details };
    case "TIMESTAMP_LTZ":
      return { type: "TIMESTAMP_WITH_LOCAL_TIME_ZONE", ...details };
    case "INTERVAL_YEAR_MONTH":
      return { type: kind, nullable, precision: 4, resolution: "YEAR_TO_MONTH" };
    case "INTERVAL_DAY_TIME":
      return { type: kind, nullable, precision: 6, fractionalPrecision: 3, resolution: "DAY_TO_SECOND" };
    case "ARRAY":
    case "MULTISET":
      return { type: kind, nullable, elementType: logicalType(type.element) };
    case "MAP":
      return { type: kind, nullable, keyType: logicalType(type.key), valueType: logicalType(type.value) };
    case "ROW":
      return {
        type: kind,
        nullable,
        fields: type.fields.map((one) => ({ name: one.name, fieldType: logicalType(one.type) })),
      };
    default:
      return { type: kind, ...details };
  }
}
