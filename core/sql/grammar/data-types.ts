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
  INTERVAL_DAY_TIME,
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
  VARIANT,
  varchar,
} from "../../types/sql-type.ts";
import type { Cursor } from "../cursor.ts";
import { atIntervalUnit, intervalQualifier } from "./intervals.ts";

/** What follows each type's first word. */
const TYPES: Readonly<Record<string, (cursor: Cursor) => SqlType>> = {
  BOOLEAN: () => BOOLEAN,
  TINYINT: () => TINYINT,
  SMALLINT: () => SMALLINT,
  INT: () => INT,
  INTEGER: () => INT,
  BIGINT: () => BIGINT,
  FLOAT: (cursor) =>
    cursor.at("(") && cursor.parenthesized(() => cursor.integer("a number of bits", 1, 53)) > 24 ? DOUBLE : FLOAT,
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
  INTERVAL: (cursor) =>
    atIntervalUnit(cursor) ? { kind: intervalQualifier(cursor).type, nullable: true } : INTERVAL_DAY_TIME,
  ARRAY: (cursor) => arrayOf(typeArguments(cursor, 1)[0]),
  MULTISET: (cursor) => multisetOf(typeArguments(cursor, 1)[0]),
  MAP: (cursor) => {
    const [key, value] = typeArguments(cursor, 2);
    return mapOf(key, value);
  },
  ROW: rowType,
  STRUCTURED: structuredType,
  VARIANT: () => VARIANT,
};

/** Postgres's names for them. */
const SYNONYMS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    ...{ BOOL: "BOOLEAN", INT2: "SMALLINT", INT4: "INT", INT8: "BIGINT", FLOAT4: "REAL", FLOAT8: "DOUBLE" },
    ...{ TEXT: "STRING", BPCHAR: "VARCHAR", UUID: "STRING", JSON: "STRING", JSONB: "STRING" },
    ...{ BYTEA: "BYTES", TIMESTAMPTZ: "TIMESTAMP_LTZ" },
  }),
);

export function atJsonType(cursor: Cursor): boolean {
  return /^jsonb?$/i.test(cursor.peek(cursor.peek().key === "PG_CATALOG" ? 2 : 0).text);
}

/** After `::` it takes no words as suffixes, since an operator or an alias may follow. */
export function dataType(cursor: Cursor, takesWords = true): SqlType {
  if (cursor.peek().key === "PG_CATALOG") cursor.expect("PG_CATALOG", ".");
  const { kind, key, text } = cursor.peek();
  if (key === "RAW" || key === "BITMAP") cursor.refuse(`The type ${key}`);
  const word = kind === "quotedName" ? text.toUpperCase() : key;
  const name = SYNONYMS.get(word) ?? word;
  if (!Object.hasOwn(TYPES, name)) cursor.acceptOneOf(Object.keys(TYPES)) ?? cursor.fail("a data type");
  cursor.next();
  const qualified = (type: SqlType): SqlType => (takesWords ? nullability(cursor, type) : type);
  let type = qualified(cursor.nested(() => TYPES[name](cursor)));
  for (
    let suffixes = 1;
    cursor.at("[", "]") || (takesWords && (cursor.at("ARRAY") || cursor.at("MULTISET")));
    suffixes++
  ) {
    cursor.checkChain(suffixes, "collection types");
    type = qualified(cursor.accept("[", "]") || cursor.next().key === "ARRAY" ? arrayOf(type) : multisetOf(type));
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
  if (cursor.accept("WITH", "TIME", "ZONE")) return timestampLtz(digits);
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
  const fields = fieldList(cursor, "ROW");
  cursor.expect(close);
  return rowOf(fields);
}

function structuredType(cursor: Cursor): SqlType {
  cursor.expect("<");
  const className = cursor.string("the name of a class");
  const fields = cursor.accept(",") ? fieldList(cursor, "STRUCTURED") : [];
  cursor.expect(">");
  return rowOf(fields, className);
}

/** `a INT, b STRING`. */
export function distinctFields(cursor: Cursor): Field[] {
  const names = new Set<string>();
  return cursor.list(() => {
    const { name, span } = cursor.identifier();
    if (names.has(name)) throw new UserError(`The name '${name}' is given twice.`, span);
    names.add(name);
    return { name, type: dataType(cursor) };
  });
}

function fieldList(cursor: Cursor, typeWord: string): Field[] {
  const names = new Set<string>();
  return cursor.list((): Field => {
    const { name, span } = cursor.identifier("a field name");
    if (names.has(name)) throw new UserError(`The ${typeWord} type has two fields named '${name}'.`, span);
    names.add(name);
    const type = dataType(cursor);
    if (cursor.accept("COMMENT") || cursor.peek().kind === "string") cursor.string("the field's description");
    return { name, type };
  });
}
