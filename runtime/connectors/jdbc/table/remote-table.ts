/** A table as its database describes it, and which of its columns each declared one is. */

import { didYouMean, UserError } from "../../../../core/errors.ts";
import { bareTypeName, type Field, isBinary, isTimestamp, type SqlType } from "../../../../core/types/sql-type.ts";

export interface RemoteTable {
  readonly schema: string;
  readonly name: string;
  /** Empty if there is no such table. */
  readonly columns: readonly RemoteColumn[];
  /** Empty if there is none. */
  readonly primaryKey: readonly string[];
  /** Those that an upsert can go by, the primary key included. */
  readonly uniqueKeys: readonly (readonly string[])[];
  /** Whether mtbin has created it, and may therefore add columns to it. */
  readonly isOwn: boolean;
  readonly hasTransactions: boolean;
  /** Both are the database's estimates, and 0 if it has none. */
  readonly rows: number;
  readonly bytes: number;
}

export interface RemoteColumn extends Field {
  /** Without a length or a precision, such as `varchar`. */
  readonly typeName: string;
  readonly family: Family;
  /** How many digits it keeps after the point of a number or a second, if there is a limit. */
  readonly fraction?: number;
  /** MySQL's, for text. */
  readonly collation?: string;
  /** Whether it may take two different texts for equal. */
  readonly ignoresSpelling: boolean;
}

/** A `timestamp` is a time on the wall clock, and an `instant` a point in time. */
export type Family =
  | "boolean"
  | "integer"
  | "decimal"
  | "float"
  | "double"
  | "text"
  | "uuid"
  | "bytes"
  | "date"
  | "time"
  | "timestamp"
  | "instant"
  | "array"
  | "other";

/** A declared column, with the database's. */
export interface Pair extends Field {
  readonly remote: RemoteColumn;
}

/** The comment of a table that mtbin has created. */
export const OWN_MARK = "Created by mtbin";

export function exists({ columns }: RemoteTable): boolean {
  return columns.length > 0;
}

/** For messages. */
export function titleOf({ schema, name }: Pick<RemoteTable, "schema" | "name">): string {
  return `'${schema}.${name}'`;
}

/** As in Flink, whose statements do not quote Postgres's names, letter case counts only where it has to. */
export function findColumn({ columns }: RemoteTable, name: string): RemoteColumn | undefined {
  const alike = columns.filter((column) => column.name.toLowerCase() === name.toLowerCase());
  return alike.length === 1 ? alike[0] : alike.find((column) => column.name === name);
}

export function pairUp(table: RemoteTable, { name, type }: Field): Pair {
  const remote = findColumn(table, name);
  if (!remote) {
    const names = table.columns.map((column) => column.name);
    throw new UserError(`The database's table ${titleOf(table)} has no column '${name}'.${didYouMean(name, names)}`);
  }
  // Bytes travel in hexadecimal, which would pass for text.
  if (isBinary(type) !== (remote.family === "bytes")) {
    throw new UserError(
      `The column '${name}' is declared as ${bareTypeName(type)}, but is ${remote.typeName} in ${titleOf(table)}. ` +
        `Declare it as ${bareTypeName(remote.type)}.`,
    );
  }
  return { name, type, remote };
}

/** The type in which its values travel. If only one side's timestamps are instants, a CAST converts in the session's zone. */
export function travelType({ type, remote }: Pair): SqlType {
  if (!isTimestamp(type)) return type;
  if (remote.family === "instant") return { ...type, kind: "TIMESTAMP_LTZ" };
  return remote.family === "timestamp" || remote.family === "date" ? { ...type, kind: "TIMESTAMP" } : type;
}

/** Those whose values sort as their constants compare. MySQL's enums, for one, do not. */
const ORDERED: readonly Family[] = ["integer", "decimal", "text", "uuid", "bytes", "date", "timestamp", "instant"];

/** The primary key, if a scan can go on after any value of it. */
export function orderedKey(table: RemoteTable): RemoteColumn[] | undefined {
  const key = table.primaryKey.flatMap((name) => findColumn(table, name) ?? []);
  return key.length > 0 && key.every(({ family }) => ORDERED.includes(family)) ? key : undefined;
}
