import { UserError } from "../../errors.ts";
import {
  arrayOf,
  BIGINT,
  BOOLEAN,
  BYTES,
  char,
  DATE,
  DOUBLE,
  decimal,
  type Field,
  FLOAT,
  INT,
  MAX_DECIMAL_PRECISION,
  MAX_LENGTH,
  mapOf,
  multisetOf,
  notNull,
  rowOf,
  SMALLINT,
  type SqlType,
  STRING,
  TINYINT,
  time,
  timestamp,
  timestampLtz,
  varchar,
} from "../../types/sql-type.ts";
import type { Cursor } from "../cursor.ts";
import { intervalQualifier } from "./intervals.ts";

/** What follows each type's first word. */
const TYPES: Readonly<Record<string, (cursor: Cursor) => SqlType>> = {
  BOOLEAN: () => BOOLEAN,
  TINYINT: () => TINYINT,
  SMALLINT: () => SMALLINT,
  INT: () => INT,
  INTEGER: () => INT,
  BIGINT: () => BIGINT,
  FLOAT: () => FLOAT,
  REAL: () => FLOAT,
  DOUBLE: (cursor) => {
    cursor.accept("PRECISION");
    return DOUBLE;
  },
  DECIMAL: decimalType,
  DEC: decimalType,
  NUMERIC: decimalType,
  STRING: () => STRING,
  VARCHAR: (cursor) => varchar(length(cursor, MAX_LENGTH)),
  CHAR: characterType,
  CHARACTER: characterType,
  BYTES: () => BYTES,
  VARBINARY: (cursor) => ({ kind: "VARBINARY", length: length(cursor, MAX_LENGTH), nullable: true }),
  BINARY: (cursor) => ({ kind: "BINARY", length: length(cursor, 1), nullable: true }),
  DATE: () => DATE,
  TIME: (cursor) => {
    const type = time(precision(cursor, 0));
    cursor.accept("WITHOUT", "TIME", "ZONE");
    return type;
  },
  TIMESTAMP: timestampType,
  TIMESTAMP_LTZ: (cursor) => timestampLtz(precision(cursor, 6)),
  INTERVAL: (cursor) => ({ kind: intervalQualifier(cursor).type, nullable: true }),
  ARRAY: (cursor) => arrayOf(typeArguments(cursor, 1)[0]),
  MULTISET: (cursor) => multisetOf(typeArguments(cursor, 1)[0]),
  MAP: (cursor) => {
    const [key, value] = typeArguments(cursor, 2);
    return mapOf(key, value);
  },
  ROW: rowType,
};

export function dataType(cursor: Cursor): SqlType {
  const { key } = cursor.peek();
  if (["RAW", "VARIANT", "STRUCTURED"].includes(key)) cursor.refuse(`The type ${key}`);
  const name = cursor.acceptOneOf(Object.keys(TYPES)) ?? cursor.fail("a data type");
  let type = nullability(
    cursor,
    cursor.nested(() => TYPES[name](cursor)),
  );
  for (let suffixes = 1; cursor.at("ARRAY") || cursor.at("MULTISET"); suffixes++) {
    cursor.checkChain(suffixes, "collection types");
    type = nullability(cursor, cursor.next().key === "ARRAY" ? arrayOf(type) : multisetOf(type));
  }
  return type;
}

function nullability(cursor: Cursor, type: SqlType): SqlType {
  if (cursor.accept("NOT", "NULL")) return notNull(type);
  if (!cursor.at("NULL", "ON")) cursor.accept("NULL");
  return type;
}

function length(cursor: Cursor, fallback: number): number {
  return cursor.at("(") ? cursor.parenthesized(() => cursor.integer("a length", 1, MAX_LENGTH)) : fallback;
}

function precision(cursor: Cursor, fallback: number): number {
  return cursor.at("(") ? cursor.parenthesized(() => cursor.integer("a precision", 0, 9)) : fallback;
}

function characterType(cursor: Cursor): SqlType {
  return cursor.accept("VARYING") ? varchar(length(cursor, MAX_LENGTH)) : char(length(cursor, 1));
}

function decimalType(cursor: Cursor): SqlType {
  if (!cursor.at("(")) return decimal(10, 0);
  return cursor.parenthesized(() => {
    const digits = cursor.integer("a DECIMAL precision", 1, MAX_DECIMAL_PRECISION);
    return decimal(digits, cursor.accept(",") ? cursor.integer("a DECIMAL scale", 0, digits) : 0);
  });
}

function timestampType(cursor: Cursor): SqlType {
  const digits = precision(cursor, 6);
  if (cursor.accept("WITH", "LOCAL", "TIME", "ZONE")) return timestampLtz(digits);
  if (cursor.at("WITH", "TIME")) cursor.reject("TIMESTAMP WITH TIME ZONE is not supported. Use TIMESTAMP_LTZ.");
  cursor.accept("WITHOUT", "TIME", "ZONE");
  return timestamp(digits);
}

function typeArguments(cursor: Cursor, count: number): SqlType[] {
  const types = Array.from({ length: count }, (_, index) => {
    cursor.expect(index === 0 ? "<" : ",");
    return dataType(cursor);
  });
  cursor.expect(">");
  return types;
}

function rowType(cursor: Cursor): SqlType {
  if (cursor.accept("<>")) return rowOf([]);
  const close = cursor.expectOneOf(["<", "("]) === "<" ? ">" : ")";
  const names = new Set<string>();
  const fields = cursor.list((): Field => {
    const { name, span } = cursor.identifier("a field name");
    if (names.has(name)) throw new UserError(`The ROW type has two fields named '${name}'.`, span);
    names.add(name);
    const type = dataType(cursor);
    if (cursor.accept("COMMENT") || cursor.peek().kind === "string") cursor.string("the field's description");
    return { name, type };
  });
  cursor.expect(close);
  return rowOf(fields);
}
