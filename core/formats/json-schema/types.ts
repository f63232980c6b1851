/** Between JSON Schema and a table's columns, by Confluent Cloud's mapping. */
import { itemTypes } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import * as types from "../../types/sql-type.ts";
import {
  decimalType,
  fieldsOfRecord,
  NARROW_INTEGERS,
  type Notes,
  notedPrecision,
  notedTimestamp,
  RowTypes,
} from "../confluent/inferred-types.ts";
import { countedBy, type Shape } from "./schema.ts";

const CONNECT = "org.apache.kafka.connect.data";
const NUMBERS: Readonly<Record<string, types.SqlType | undefined>> = {
  ...NARROW_INTEGERS,
  int32: types.INT,
  int64: types.BIGINT,
  float32: types.FLOAT,
  float64: types.DOUBLE,
};
/** Kafka Connect's times count milliseconds. A finer timestamp is written as text. */
const COUNTED_PRECISION = 3;

/** What SQL has no type for, such as an object that holds itself or a choice of kinds, is a STRING of its JSON. */
export function jsonSchemaFields(root: Shape, bareName: string): readonly types.Field[] {
  const rows = new RowTypes();
  const placeOf = (shape: Shape, name: string): number => {
    const place = shape.properties().get(name)?.shape.notes["connect.index"];
    return typeof place === "number" ? place : Number.MAX_SAFE_INTEGER;
  };
  const membersOf = (shape: Shape): types.Field[] =>
    Array.from(shape.properties(), ([name, { shape: own, isRequired }]) => ({
      name,
      type: typeOf(own, !isRequired),
    })).sort((a, b) => placeOf(shape, a.name) - placeOf(shape, b.name));
  /** A ROW of the one field stands in for it, so that an array or a map that holds itself ends too. */
  const itemType = (shape: Shape): types.SqlType => {
    const holder = rows.rowOf(shape, () => [{ name: "", type: typeOf(shape.items()) }]);
    return holder?.kind === "ROW" ? holder.fields[0].type : types.STRING;
  };

  function typeOf(shape: Shape | undefined, mayBeMissing = false): types.SqlType {
    return shape ? types.withNullable(valueType(shape), mayBeMissing || shape.isNullable) : types.STRING;
  }

  function valueType(shape: Shape): types.SqlType {
    const { kind, notes } = shape;
    const mapOf = (key: types.SqlType, value: types.SqlType): types.SqlType =>
      notes["flink.type"] === "multiset" ? types.multisetOf(key) : types.mapOf(key, value);
    if (kind === "array") {
      const item = itemType(shape);
      const entry = notes["connect.type"] === "map" && item.kind === "ROW" ? item.fields : [];
      const [key, value] = ["key", "value"].map((part) => entry.find(({ name }) => name === part)?.type);
      return key && value ? mapOf(key, value) : types.arrayOf(item);
    }
    if (kind !== "object") return scalarType(shape);
    if (shape.properties().size === 0)
      return shape.items() ? mapOf(types.notNull(types.STRING), itemType(shape)) : types.STRING;
    // Two references to one definition are two Shapes, but have the same properties.
    return rows.rowOf(notes.properties ?? shape, () => membersOf(shape)) ?? types.STRING;
  }

  return root.kind === "object" && root.properties().size === 0 ? [] : fieldsOfRecord(typeOf(root), bareName);
}

function scalarType(shape: Shape): types.SqlType {
  const { kind, notes } = shape;
  const counted = countedBy(shape);
  if (counted?.what === "Date" || (kind === "string" && notes.format === "date")) return types.DATE;
  if (counted?.what === "Time" && counted.precision === 3) return types.time(Math.min(3, notedPrecision(notes, 3)));
  if (counted?.what === "Timestamp") return notedTimestamp(notes, counted.precision);
  if (kind === "string") {
    if (notes.format === "date-time" || notes["flink.type"] === "timestamp") return notedTimestamp(notes, 9);
    return notes["connect.type"] === "bytes" ? types.BYTES : types.STRING;
  }
  if (kind !== "integer" && kind !== "number") return kind === "boolean" ? types.BOOLEAN : types.STRING;
  if (notes.title === `${CONNECT}.Decimal`) {
    const parameters = (notes["connect.parameters"] ?? {}) as Notes;
    return decimalType(parameters["connect.decimal.precision"], parameters.scale);
  }
  return NUMBERS[String(notes["connect.type"])] ?? (kind === "integer" ? types.BIGINT : types.DOUBLE);
}

/** Its objects are closed, as only then does a registry take a new property for compatible. */
export function jsonSchemaOf(fields: readonly types.Field[]): string {
  return JSON.stringify({ $schema: "http://json-schema.org/draft-07/schema#", title: "Record", ...objectOf(fields) });
}

function objectOf(fields: readonly types.Field[]): Notes {
  return {
    type: "object",
    properties: Object.fromEntries(
      fields.map(({ name, type }, index) => [name, { "connect.index": index, ...schemaOf(type) }]),
    ),
    required: fields.filter(({ type }) => !type.nullable).map(({ name }) => name),
    additionalProperties: false,
  };
}

function schemaOf(type: types.SqlType): Notes {
  if (type.kind === "VARIANT") return {};
  return type.nullable ? { oneOf: [{ type: "null" }, valueSchema(type)] } : valueSchema(type);
}

function valueSchema(type: types.SqlType): Notes {
  const count = (title: string, width: string): Notes => ({
    type: "integer",
    title: `${CONNECT}.${title}`,
    "connect.type": width,
  });
  const number = Object.keys(NUMBERS).find((name) => NUMBERS[name]?.kind === type.kind);
  if (number) return { type: types.isInteger(type) ? "integer" : "number", "connect.type": number };
  switch (type.kind) {
    case "BOOLEAN":
      return { type: "boolean" };
    case "CHAR":
    case "VARCHAR":
      return { type: "string" };
    case "BINARY":
    case "VARBINARY":
      return { type: "string", "connect.type": "bytes" };
    case "DECIMAL": {
      const parameters = { scale: `${type.scale}`, "connect.decimal.precision": `${type.precision}` };
      return { ...count("Decimal", "bytes"), type: "number", "connect.parameters": parameters };
    }
    case "DATE":
      return count("Date", "int32");
    case "TIME":
      return { ...count("Time", "int32"), "flink.precision": type.precision };
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ": {
      const isLocal = type.kind === "TIMESTAMP";
      const text = { type: "string", format: isLocal ? undefined : "date-time" };
      const notes = { "flink.precision": type.precision, "flink.type": isLocal ? "timestamp" : undefined };
      return { ...(type.precision <= COUNTED_PRECISION ? count("Timestamp", "int64") : text), ...notes };
    }
    case "ARRAY":
      return { type: "array", items: schemaOf(type.element) };
    case "ROW":
      return objectOf(type.fields);
    case "MAP":
    case "MULTISET": {
      const [key, value] = itemTypes(type);
      const notes = { "connect.type": "map", "flink.type": type.kind === "MULTISET" ? "multiset" : undefined };
      if (types.isString(key)) return { type: "object", ...notes, additionalProperties: schemaOf(value) };
      return { type: "array", ...notes, items: objectOf(entryFields(type)) };
    }
    default:
      throw new UserError(`JSON Schema cannot hold ${types.typeName(type)}.`);
  }
}

/** Of a map that is written as a list of entries. */
export function entryFields(map: types.SqlType): types.Field[] {
  return itemTypes(map).map((type, index) => ({ name: ["key", "value"][index], type }));
}
