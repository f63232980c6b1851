/** Columns and rows as Flink's SQL Gateway writes them. */

import type { RowKind } from "../../core/consolidate/row-kinds.ts";
import type { Envelope, Part, Template } from "../../core/formats/text/assemble.ts";
import { Form, putWritten, type Spelling } from "../../core/formats/text/value-writer.ts";
import { type Field, INT, isString, isTimestamp, type SqlType } from "../../core/types/sql-type.ts";
import { formatValue } from "../../core/types/text.ts";
import type { Row, Value } from "../../core/types/value.ts";
import { castSpelling, JSON_ESCAPING, textWriter } from "./column-text.ts";
import type { Result } from "./result.ts";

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

const KIND_PART: Part = {
  label: "",
  nullText: "null",
  escaping: JSON_ESCAPING,
  putText: (kernel, column) => putWritten(kernel, column, (kind) => KIND_NAMES[kind as RowKind]),
};

/** A double keeps any number of so many significant digits. */
const DOUBLE_DIGITS = 15;

type Writer = (value: Value) => string;
type ValuePart = Pick<Part, "escaping" | "putText">;

export function flinkColumns({ fields, changelog }: Result): object[] {
  return fields
    .slice(changelog ? 1 : 0)
    .map(({ name, type }) => ({ name, logicalType: logicalType(type), comment: null }));
}

/** A record is an entry of `data`. */
export function flinkTemplate(
  { format, isQuery, isChangelog }: FlinkLayout,
  fields: readonly Field[],
  timeZone: string,
): Template {
  const parts = fields.slice(isChangelog ? 1 : 0).map(({ type }, index) => ({
    label: isChangelog && index === 0 ? '"fields":[' : "",
    nullText: "null",
    ...(format === "JSON" ? jsonPart(type, timeZone) : plainPart(type, timeZone, isQuery)),
  }));
  const envelope: Envelope = [isChangelog ? '{"kind":' : '{"kind":"INSERT","fields":[', "]}"];
  return { insert: envelope, delete: envelope, separator: ",", parts: isChangelog ? [KIND_PART, ...parts] : parts };
}

function plainPart(type: SqlType, timeZone: string, isQuery: boolean): ValuePart {
  const text = (value: Value): string => plainText(value, type, timeZone);
  // Outside queries, Flink prints a timestamp as Java does.
  const putText =
    !isQuery && isTimestamp(type)
      ? textWriter(type, timeZone, undefined, (value) => text(value).replace(" ", "T"))
      : textWriter(type, timeZone, castSpelling(type), text);
  return { escaping: JSON_ESCAPING, putText };
}

function jsonPart(type: SqlType, timeZone: string): ValuePart {
  const write = jsonWriter(type, timeZone);
  const isQuoted = isString(type) || isTimestamp(type) || type.kind === "DATE";
  return {
    escaping: isQuoted ? JSON_ESCAPING : null,
    putText: textWriter(type, timeZone, jsonSpelling(type), isQuoted ? (value) => JSON.parse(write(value)) : write),
  };
}

function jsonSpelling(type: SqlType): Spelling | undefined {
  if (type.kind === "BOOLEAN") return { form: Form.Boolean };
  if (type.kind === "DECIMAL") return { form: Form.TrimmedDecimal, detail: type.scale };
  if (type.kind === "TIME") return undefined;
  const spelling = castSpelling(type);
  if (!spelling || !isTimestamp(type)) return spelling;
  const form = type.kind === "TIMESTAMP" ? Form.Timestamp : Form.Instant;
  return { form, detail: "T".charCodeAt(0), fraction: [0, type.precision] };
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

export function logicalType(type: SqlType): object {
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
