/** The SQL types of a Parquet file's columns. */
import { type ConvertedType, type FileMetaData, parquetSchema, type SchemaElement, type SchemaTree } from "hyparquet";
import * as types from "../../types/sql-type.ts";

const PRECISIONS = { MILLIS: 3, MICROS: 6, NANOS: 9 };

const CONVERTED: Readonly<Record<string, types.SqlType>> = {
  UTF8: types.STRING,
  ENUM: types.STRING,
  JSON: types.STRING,
  STRING: types.STRING,
  UUID: types.STRING,
  // No SQL interval holds both its months and its days.
  INTERVAL: types.STRING,
  FLOAT16: types.FLOAT,
  DATE: types.DATE,
  INT_8: types.TINYINT,
  INT_16: types.SMALLINT,
  UINT_32: types.BIGINT,
  UINT_64: types.decimal(20, 0),
  TIME: types.time(3),
  TIME_MILLIS: types.time(3),
  TIME_MICROS: types.time(3),
  TIMESTAMP_MILLIS: types.timestampLtz(3),
  TIMESTAMP_MICROS: types.timestampLtz(6),
};

const PHYSICAL: Readonly<Record<string, types.SqlType>> = {
  BOOLEAN: types.BOOLEAN,
  INT32: types.INT,
  INT64: types.BIGINT,
  INT96: types.timestamp(9),
  FLOAT: types.FLOAT,
  DOUBLE: types.DOUBLE,
};

/** A column by its name and its field id. Its children are a group's members, a list's element, or a map's key and value. */
export interface NamedColumn {
  readonly name: string;
  readonly id?: number;
  readonly children?: readonly NamedColumn[];
}

export function namedColumnsOf(metadata: FileMetaData): NamedColumn[] {
  const named = ({ element, children }: SchemaTree): NamedColumn => {
    const annotation = element.logical_type?.type ?? element.converted_type;
    const isWrapped = annotation === "LIST" ? wrapsElement(children[0], element.name) : annotation?.startsWith("MAP");
    return {
      name: element.name,
      id: element.field_id,
      children: (isWrapped ? children[0].children : children).map(named),
    };
  };
  return parquetSchema(metadata).children.map(named);
}

/** All are nullable, as another file of the table may lack them. */
export function fieldsOf(metadata: FileMetaData): types.Field[] {
  return parquetSchema(metadata).children.map(fieldOf);
}

function fieldOf(tree: SchemaTree): types.Field {
  const type = typeOf(tree);
  return { name: tree.element.name, type: tree.element.repetition_type === "REPEATED" ? types.arrayOf(type) : type };
}

function typeOf({ element, children }: SchemaTree): types.SqlType {
  if (children.length === 0) return scalarType(element);
  const annotation = element.logical_type?.type ?? element.converted_type;
  const [repeated] = children;
  const inner = repeated.children;
  if (annotation === "LIST")
    return types.arrayOf(wrapsElement(repeated, element.name) ? fieldOf(inner[0]).type : typeOf(repeated));
  if (annotation !== "MAP" && annotation !== "MAP_KEY_VALUE") return types.rowOf(children.map(fieldOf));
  // A map without values is a list of its keys.
  return inner.length === 1 ? types.arrayOf(typeOf(inner[0])) : types.mapOf(typeOf(inner[0]), typeOf(inner[1]));
}

/** Older writers repeat the element itself, which Parquet's rules for lists tell by its shape or its name. */
export function wrapsElement({ element, children }: SchemaTree, list: string): boolean {
  return (
    children.length === 1 &&
    (children[0].element.repetition_type === "REPEATED" ||
      (element.name !== "array" && element.name !== `${list}_tuple`))
  );
}

function scalarType({
  type,
  logical_type: logical,
  converted_type: converted,
  ...element
}: SchemaElement): types.SqlType {
  if (logical?.type === "TIMESTAMP") {
    return (logical.isAdjustedToUTC ? types.timestampLtz : types.timestamp)(PRECISIONS[logical.unit]);
  }
  if (logical?.type === "DECIMAL" || converted === "DECIMAL") {
    const { precision = Infinity, scale = 0 } = logical?.type === "DECIMAL" ? logical : element;
    return precision <= types.MAX_DECIMAL_PRECISION ? types.decimal(precision, scale) : types.STRING;
  }
  if (logical?.type === "INTEGER")
    converted ??= `${logical.isSigned ? "INT" : "UINT"}_${logical.bitWidth}` as ConvertedType;
  return CONVERTED[converted ?? logical?.type ?? ""] ?? PHYSICAL[type ?? ""] ?? types.BYTES;
}
