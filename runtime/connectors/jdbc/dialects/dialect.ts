/** All that Postgres and MySQL say differently. */

import type { Batch } from "../../../../core/batch/batch.ts";
import type { Encoder } from "../../../../core/formats/format/encoder.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import type { Connection, StatementError } from "../../database/connection.ts";
import type { Pair, RemoteColumn, RemoteTable } from "../table/remote-table.ts";
import type { JdbcSettings } from "../table/settings.ts";

export interface Dialect {
  /** These two quote. */
  name(...parts: readonly string[]): string;
  text(text: string): string;
  /** Whether its text can hold the character NUL. */
  readonly holdsNul: boolean;
  /** For a table that does not exist, it says where one would be created. */
  describe(connection: Connection, nameParts: JdbcSettings["nameParts"]): Promise<RemoteTable>;

  /** What follows a column's name in CREATE TABLE. `key` is the table's. */
  columnType(field: Field, key: readonly Field[]): string;
  /** What follows the columns' closing parenthesis. It gives the table the comment `OWN_MARK`. */
  tableEnding(table: string): string;
  readonly beginWriting: string;
  /** These two make a statement of each batch, whose columns have the pairs' types. With a key, an insert upserts. */
  inserter(table: string, columns: readonly Pair[], key: readonly Pair[]): StatementMaker;
  deleter(table: string, key: readonly Pair[]): StatementMaker;
  /** An upsert provokes this error if the row that it would replace has another key than its own. */
  isKeyClash(error: StatementError, key: readonly Pair[]): boolean;

  /** Begins a transaction that reads one snapshot. */
  readonly beginSnapshot: string;
  /** The rows as the lines of Postgres's COPY, in chunks that may end anywhere. */
  lines(connection: Connection, selection: Selection, settings: JdbcSettings): AsyncIterable<Uint8Array>;
  /** A constant for comparing with the column, from the text of one of its values. */
  constant(text: string, column: RemoteColumn): string;
  /** A column of any type as the text that a scan gives. No index serves a comparison with it. */
  asText(column: RemoteColumn): string;
  /** Tests whether the operands are any of the rows, each of which is a list of constants. */
  among(operands: readonly string[], rows: readonly string[], hasIndex: boolean): string;
}

export type StatementMaker = (batch: Batch, kernel: Kernel) => string;

export interface Selection {
  readonly table: RemoteTable;
  readonly columns: readonly Pair[];
  /** In SQL. The rows pass all of them. */
  readonly conditions: readonly string[];
  /** The table's `orderedKey`, if the rows must come in its order. */
  readonly order?: readonly RemoteColumn[];
  /** Whether they are known to be few enough for one reply. */
  readonly isShort?: boolean;
}

/** How long a writer waits for a lock before its job says so and tries again. */
export const LOCK_WAIT_SECONDS = 10;

export function whereClause(conditions: readonly string[]): string {
  return conditions.length > 0 ? ` WHERE ${conditions.map((condition) => `(${condition})`).join(" AND ")}` : "";
}

export function orderClause(dialect: Dialect, order: readonly RemoteColumn[] = []): string {
  return order.length > 0 ? ` ORDER BY ${order.map(({ name }) => dialect.name(name)).join(", ")}` : "";
}

/** The rows that follow the one whose key has these texts. */
export function following(dialect: Dialect, key: readonly RemoteColumn[], texts: readonly string[]): string {
  const [name, constant] = [dialect.name(key[0].name), dialect.constant(texts[0], key[0])];
  if (key.length === 1) return `${name} > ${constant}`;
  return `${name} > ${constant} OR (${name} = ${constant} AND (${following(dialect, key.slice(1), texts.slice(1))}))`;
}

/** For an encoder whose records each end with a comma. */
export function listOf(encode: Encoder): StatementMaker {
  return (batch, kernel) => {
    const { values } = encode(batch, kernel);
    return Buffer.from(values.buffer, values.byteOffset, values.length - 1).toString();
  };
}
