import { type Literal, literal } from "../../types/expression.ts";
import { isTimestamp, type SqlType, STRING, timestampLtz } from "../../types/sql-type.ts";
import { parseTimestamp } from "../../types/temporal-text.ts";
import { timeZoneOf } from "../../types/time-zone.ts";

const ISO_TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d(?:\.\d{1,9})?)? ?(Z|[+-]\d\d(?::?\d\d)?)?$/;
const FINEST_PRECISION = 9;

/**
 * JSON and clients of Postgres write a time with a `T` or an offset, which a CAST to the type does not read. This is a
 * literal that it does.
 */
export function isoTime(text: string, type: SqlType, heedsOffset: boolean): Literal | undefined {
  const parts = isTimestamp(type) || type.kind === "DATE" ? ISO_TIME.exec(text) : null;
  if (!parts) return undefined;
  const [, date, minutes, seconds = ":00", offset] = parts;
  const plain = `${date} ${minutes}${seconds}`;
  if (plain === text) return undefined;
  if (!offset || !heedsOffset) return literal(plain, STRING);
  const precision = "precision" in type ? type.precision : FINEST_PRECISION;
  const local = parseTimestamp(plain, precision);
  return local === undefined ? undefined : literal(timeZoneOf(offset).toInstantNanos(local), timestampLtz(precision));
}
