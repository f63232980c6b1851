/** The types and values of a statement's parameters. */
import {
  BadValue,
  type BuiltInType,
  bareTypeName,
  decimal,
  INTERVAL_DAY_TIME,
  isInterval,
  isTimestamp,
  MAX_DECIMAL_PRECISION,
  parseInterval,
  postgresReader,
  quoteText,
  type Semantics,
  SHORT_TIMESTAMP_PRECISION,
  SMALLINT,
  type SqlType,
  textOfBinary,
  time,
  typeFromPostgres,
  typeOfOid,
  type Value,
  withCanonicalUuids,
} from "../../../runtime/engine.ts";
import { PostgresError } from "../wire/errors.ts";
import { utf8Text } from "../wire/fields.ts";
import type { Argument } from "../wire/frontend.ts";

const NUMBER = /^\s*[+-]?0*(\d*)\.?(\d*)(?:e([+-]?\d+))?\s*$/i;
/** JDBC sends every date and time with its zone's offset, which Postgres passes over if the type has none. */
const OFFSET = /(?<=:\d\d(?:\.\d*)?| ) ?(?:Z|[+-]\d\d(?::?\d\d){0,2})$/i;

/** Null if the type is left to be inferred. */
export function declaredType(oid: number): SqlType | null {
  const type = typeOfOid(oid);
  if (!type) return null;
  if (type.name === "interval" && !type.isArray) return INTERVAL_DAY_TIME;
  return typeFromPostgres({ name: type.name, modifier: -1, dimensions: Number(type.isArray) });
}

export function textOf({ bytes, isBinary }: Argument, oid: number): string | null {
  if (bytes === null) return null;
  const type: BuiltInType | undefined = typeOfOid(oid);
  if (!isBinary) return type?.name === "uuid" ? withCanonicalUuids(utf8Text(bytes)) : utf8Text(bytes);
  if (!type) throw new PostgresError("badBinaryValue", `A value of the type with the OID ${oid} must be sent as text.`);
  return textOfBinary(type, bytes);
}

/**
 * Postgres's parameters have no precision, so a value must not be rounded to that of the column which it is compared
 * with. This is the type of the same kind that holds it as it is.
 */
export function exactType(type: SqlType, text: string | null): SqlType {
  if (type.kind === "TINYINT") return SMALLINT;
  if (type.kind === "TIME") return type.precision < 3 ? time(3) : type;
  if (isTimestamp(type)) {
    const digits = /\.(\d*[1-9])/.exec(text ?? "")?.[1].length ?? 0;
    return digits > type.precision ? { ...type, precision: Math.max(type.precision, SHORT_TIMESTAMP_PRECISION) } : type;
  }
  if (text === null) return type;
  if (isInterval(type)) return { kind: parseInterval(text)?.kind ?? type.kind, nullable: true };
  const number = type.kind === "DECIMAL" ? NUMBER.exec(text) : null;
  if (!number) return type;
  const [, whole, fraction, exponent = "0"] = number;
  const wholeDigits = Math.min(MAX_DECIMAL_PRECISION, Math.max(0, whole.length + Number(exponent)));
  const scale = Math.min(MAX_DECIMAL_PRECISION - wholeDigits, Math.max(0, fraction.length - Number(exponent)));
  return decimal(Math.max(1, wholeDigits + scale), scale);
}

/** `position` counts from 1. */
export function parameterReader(type: SqlType, position: number, semantics: Semantics): (text: string) => Value {
  const read = isInterval(type) ? readInterval : postgresReader(type, { ...semantics, areWritten: true });
  const dropsOffset = ["DATE", "TIME", "TIMESTAMP"].includes(type.kind);
  return (text) => {
    try {
      const local = dropsOffset ? text.replace(OFFSET, "").trim() : text;
      return read(type.kind === "DATE" ? local.replace(/[ T]\d\d:.*/, "") : local);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      throw new PostgresError(
        "badValue",
        `${quoteText(text)} is not a valid ${bareTypeName(type)} for parameter $${position}.`,
      );
    }
  };
}

function readInterval(text: string): Value {
  const interval = parseInterval(text);
  if (!interval) throw new BadValue();
  return interval.value;
}
