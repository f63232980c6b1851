/** Which of our types a Postgres column is read as. */
import { isWidening } from "../../functions/operators/keeping.ts";
import {
  ANY_NUMERIC,
  arrayOf,
  BIGINT,
  BOOLEAN,
  BYTES,
  char,
  DATE,
  DOUBLE,
  decimal,
  FLOAT,
  INT,
  isBinary,
  isFloating,
  isInteger,
  isNumeric,
  isString,
  isTimestamp,
  MAX_DECIMAL_PRECISION,
  SMALLINT,
  type SqlType,
  STRING,
  sameType,
  time,
  timestamp,
  timestampLtz,
  varchar,
} from "../../types/sql-type.ts";
import { HEADER_BYTES } from "./types.ts";

/** A column's type, with its domains resolved. */
export interface PostgresType {
  /** The `typname` of a built-in type, or of an array's elements. Null for any other, such as an enum. */
  readonly name: string | null;
  /** Its `typmod`; -1 for none. */
  readonly modifier: number;
  /** 0 unless it is an array. */
  readonly dimensions: number;
}

const DEFAULT_PRECISION = 6;
const MILLISECOND_PRECISION = 3;

const precisionOf = (modifier: number): number => (modifier < 0 ? DEFAULT_PRECISION : modifier);

const TYPES = new Map<string | null, (modifier: number) => SqlType>([
  ["bool", () => BOOLEAN],
  ["int2", () => SMALLINT],
  ["int4", () => INT],
  ["int8", () => BIGINT],
  ["oid", () => BIGINT],
  ["float4", () => FLOAT],
  ["float8", () => DOUBLE],
  ["numeric", numericType],
  ["money", () => decimal(19, 2)],
  ["bpchar", (modifier) => (modifier < 0 ? STRING : char(modifier - HEADER_BYTES))],
  ["varchar", (modifier) => (modifier < 0 ? STRING : varchar(modifier - HEADER_BYTES))],
  ["bytea", () => BYTES],
  ["date", () => DATE],
  ["time", (modifier) => time(Math.min(MILLISECOND_PRECISION, precisionOf(modifier)))],
  ["timestamp", (modifier) => timestamp(precisionOf(modifier))],
  ["timestamptz", (modifier) => timestampLtz(precisionOf(modifier))],
]);

/** A type that has no counterpart, such as `uuid`, `jsonb` or `interval`, is a STRING of Postgres's own text. */
export function typeFromPostgres({ name, modifier, dimensions }: PostgresType): SqlType {
  // An array of boxes alone has semicolons between its elements.
  if (name === "box") return STRING;
  let type = TYPES.get(name)?.(modifier) ?? STRING;
  for (let depth = 0; depth < dimensions; depth++) type = arrayOf(type);
  return type;
}

/** For a type that stands for one of Postgres's which has more, how many digits it keeps after the point. */
export function fewerDigitsOf(type: SqlType): number | undefined {
  if (type.kind === "TIME") return type.precision >= MILLISECOND_PRECISION ? MILLISECOND_PRECISION : undefined;
  return type.kind === "DECIMAL" && sameType(type, ANY_NUMERIC) ? type.scale : undefined;
}

/** Whether a column may be declared so. Each value is still checked as it is read. */
export function canReadAs(source: PostgresType, declared: SqlType): boolean {
  if (isString(declared)) return true;
  if (declared.kind === "ARRAY") {
    // Postgres does not hold an array to the dimensions that its column declares.
    const element = declared.element.kind === "ARRAY" ? source : { ...source, dimensions: 0 };
    return source.dimensions > 0 && canReadAs(element, declared.element);
  }
  if (source.dimensions > 0) return false;
  if (declared.kind === "VARIANT") return source.name === "json" || source.name === "jsonb";
  if (source.name === "money") return declared.kind === "DECIMAL";
  const type = source.name === "numeric" ? DOUBLE : typeFromPostgres(source);
  if (isTimestamp(declared)) return isTimestamp(type) || type.kind === "DATE";
  return (
    type.kind === declared.kind || [isNumeric, isBinary].some((isOfFamily) => isOfFamily(type) && isOfFamily(declared))
  );
}

/** Whether two values of a column could be read as one. A value that overflows, or a fraction for an integer, is an error instead. */
export function dropsDigits(source: PostgresType, declared: SqlType): boolean {
  if (declared.kind === "ARRAY") return dropsDigits(source, declared.element);
  const own = typeFromPostgres({ ...source, dimensions: 0 });
  if (declared.kind === "TIME") return own.kind === "TIME" && declared.precision < own.precision;
  if (isTimestamp(declared)) return isTimestamp(own) && declared.precision < own.precision;
  if (declared.kind === "DECIMAL") return own.kind === "DECIMAL" ? declared.scale < own.scale : !isInteger(own);
  return isFloating(declared) && own.kind !== declared.kind && !isWidening(own, declared);
}

/** The scale is a signed number of 11 bits, and may exceed the precision. */
function numericType(modifier: number): SqlType {
  if (modifier < 0) return ANY_NUMERIC;
  const packed = modifier - HEADER_BYTES;
  const scale = (packed << 21) >> 21;
  const precision = Math.max((packed >> 16) - Math.min(0, scale), scale);
  return precision > MAX_DECIMAL_PRECISION ? STRING : decimal(precision, Math.max(0, scale));
}
