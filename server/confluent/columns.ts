/** Columns and their types, to and from Confluent's JSON. */
import { logicalType, parseType, quoteName, STRING, type TableColumn, UserError } from "../../runtime/engine.ts";
import type { Column, DataType } from "./schemas.ts";

/** Flink's names for the types that SQL spells otherwise. */
const SQL_NAMES: Readonly<Record<string, string>> = {
  TIME_WITHOUT_TIME_ZONE: "TIME",
  TIMESTAMP_WITHOUT_TIME_ZONE: "TIMESTAMP",
  TIMESTAMP_WITH_LOCAL_TIME_ZONE: "TIMESTAMP_LTZ",
};
const INTERVALS: Readonly<Record<string, string>> = {
  INTERVAL_YEAR_MONTH: "INTERVAL YEAR TO MONTH",
  INTERVAL_DAY_TIME: "INTERVAL DAY TO SECOND",
};

export function tableColumnOf(column: Column): TableColumn {
  const common = { name: column.name, comment: column.comment };
  // Its expression decides its type.
  if (column.kind === "Computed") return { ...common, kind: "computed", type: STRING, expression: column.expression };
  try {
    const type = parseType(typeof column.type === "string" ? column.type : typeText(column.type));
    return column.kind === "Physical"
      ? { ...common, kind: "physical", type }
      : { ...common, kind: "metadata", type, key: column.metadata_key, virtual: column.virtual ?? false };
  } catch (error) {
    throw error instanceof UserError ? new UserError(`In the type of '${column.name}': ${error.message}`) : error;
  }
}

export function columnOf(column: TableColumn): Column {
  const common = {
    name: column.name,
    type: inSnakeCase(logicalType(column.type)) as DataType,
    comment: column.comment,
  };
  if (column.kind === "physical") return { ...common, kind: "Physical" };
  if (column.kind === "computed") return { ...common, kind: "Computed", expression: column.expression };
  return { ...common, kind: "Metadata", metadata_key: column.key, virtual: column.virtual };
}

/** The schema lets its name be only a word, and its sizes only numbers. */
function typeText(given: DataType): string {
  const name = given.type.toUpperCase();
  const sizes = [given.length ?? given.precision, given.scale].filter((size) => size !== undefined);
  const inner = [
    ...[given.element_type, given.key_type, given.value_type].flatMap((type) => (type ? typeText(type) : [])),
    ...(given.fields ?? []).map((field) => `${quoteName(field.name)} ${typeText(field.field_type)}`),
  ];
  const details = inner.length > 0 ? `<${inner.join(", ")}>` : sizes.length > 0 ? `(${sizes.join(", ")})` : "";
  return (INTERVALS[name] ?? (SQL_NAMES[name] ?? name) + details) + (given.nullable === false ? " NOT NULL" : "");
}

/** Confluent describes a type as Flink's gateway does, but for the spelling of the keys. */
function inSnakeCase(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(inSnakeCase);
  if (typeof value !== "object" || value === null) return value;
  const snake = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [snake(key), inSnakeCase(inner)]));
}
