/** The SQL types of a Parquet file's columns. */
import { type FileMetaData, parquetSchema, type SchemaElement, type SchemaTree } from "hyparquet";
import * as types from "../../core/types/sql-type.ts";

const PRECISIONS = { MILLIS: 3, MICROS: 6, NANOS: 9 };

const CONVERTED: Readonly<Record<string, types.SqlType>> = {
  UTF8: types.STRING,
  ENUM: types.STRING,
  JSON: types.STRING,
  STRING: types.STRING,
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
  const inner = children[0].children;
  if (annotation === "LIST") return types.arrayOf(typeOf(inner.length === 1 ? inner[0] : children[0]));
  if (annotation === "MAP" && inner.length === 2) return types.mapOf(typeOf(inner[0]), typeOf(inner[1]));
  return types.rowOf(children.map(fieldOf));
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
    return precision <= types.MAX_DECIMAL_PRECISION ? types.decimal(precision, scale) : types.DOUBLE;
  }
  return CONVERTED[converted ?? logical?.type ?? ""] ?? PHYSICAL[type ?? ""] ?? types.BYTES;
}
