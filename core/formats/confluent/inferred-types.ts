/** What the three types of schema share when they give a table its columns. */
import { UserError } from "../../errors.ts";
import {
  decimal,
  type Field,
  MAX_DECIMAL_PRECISION,
  rowOf,
  SMALLINT,
  type SqlType,
  STRING,
  TINYINT,
  timestamp,
  timestampLtz,
} from "../../types/sql-type.ts";

/** What Kafka Connect and Confluent Cloud note about a type, under these names, where the schema cannot say it. */
export type Notes = Readonly<Record<string, unknown>>;

/** A schema may name a type many times, which a table must spell out each time. */
const MAX_MEMBERS = 10_000;
/** For a decimal whose scale may differ in each value. */
const FREE_SCALE = 18;

export const NARROW_INTEGERS: Readonly<Record<string, SqlType | undefined>> = { int8: TINYINT, int16: SMALLINT };

/** One that no DECIMAL holds is read as its text. */
export function decimalType(precision: unknown = MAX_DECIMAL_PRECISION, scale: unknown = FREE_SCALE): SqlType {
  const [digits, places] = [Number(precision), Number(scale)];
  const fits = [digits, places].every(Number.isInteger) && places >= 0 && Math.max(1, places) <= digits;
  return fits && digits <= MAX_DECIMAL_PRECISION ? decimal(digits, places) : STRING;
}

export function notedPrecision(notes: Notes, usual: number): number {
  const noted = String(notes["flink.precision"]);
  return /^\d$/.test(noted) ? Number(noted) : usual;
}

export function notedTimestamp(notes: Notes, usualPrecision: number): SqlType {
  return (notes["flink.type"] === "timestamp" ? timestamp : timestampLtz)(notedPrecision(notes, usualPrecision));
}

/** Builds the ROWs of one schema. SQL has no type for a record that holds itself, or for one with no fields. */
export class RowTypes {
  readonly #open = new Set<unknown>();
  #members = 0;

  /** A member with no type is left out. */
  rowOf(record: unknown, members: () => readonly { name: string; type: SqlType | undefined }[]): SqlType | undefined {
    if (this.#open.has(record)) return undefined;
    this.#open.add(record);
    const fields = members().filter((field): field is Field => field.type !== undefined);
    this.#open.delete(record);
    this.#members += fields.length + 1;
    if (this.#members <= MAX_MEMBERS) return fields.length > 0 ? rowOf(fields) : undefined;
    throw new UserError(`The schema has more than ${MAX_MEMBERS} fields in all. Declare the columns that you need.`);
  }
}

/** The fields of a record's type, or the one field of a bare value. */
export function fieldsOfRecord(type: SqlType | undefined, bareName: string): readonly Field[] {
  return type?.kind === "ROW" ? type.fields : type ? [{ name: bareName, type }] : [];
}
