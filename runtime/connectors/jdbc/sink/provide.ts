/** Makes sure that the database has a table that can take a sink's rows. */

import { UserError } from "../../../../core/errors.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { StatementError } from "../../database/connection.ts";
import type { Database } from "../dialects/database.ts";
import { exists, findColumn, pairUp, type RemoteTable, titleOf } from "../table/remote-table.ts";
import type { JdbcSettings } from "../table/settings.ts";

export interface Shape {
  readonly fields: readonly Field[];
  readonly key: readonly Field[];
}

export function shapeOf({ schema }: ConnectorTable): Shape {
  const fields = physicalFields(schema);
  const key = schema.primaryKey?.columns.map((name) => fields.find((field) => field.name === name) as Field);
  return { fields, key: key ?? [] };
}

/** Creates it if it is missing. One that mtbin has created also gets the columns that it lacks. */
export async function provideTable(
  database: Database,
  nameParts: JdbcSettings["nameParts"],
  shape: Shape,
  beforeCreating?: (table: RemoteTable) => Promise<void>,
): Promise<RemoteTable> {
  const { connection, dialect } = database;
  let table = await dialect.describe(connection, nameParts);
  const change = exists(table) ? additionsTo(database, table, shape) : creationOf(database, table, shape);
  if (change) {
    if (!exists(table)) await beforeCreating?.(table);
    const refusal = await connection.run(change).catch((error) => {
      if (error instanceof StatementError) return error;
      throw error;
    });
    table = await dialect.describe(connection, nameParts);
    // Another writer may have done it first.
    if (refusal instanceof Error && !shape.fields.every(({ name }) => findColumn(table, name))) {
      throw new UserError(`${refusal.message} Grant what is missing, or have someone run: ${change};`);
    }
  }
  checkTable(table, shape);
  return table;
}

function creationOf({ dialect, nameOf }: Database, table: RemoteTable, { fields, key }: Shape): string {
  const columns = fields.map((field) => `${dialect.name(field.name)} ${dialect.columnType(field, key)}`);
  if (key.length > 0) columns.push(`PRIMARY KEY (${key.map(({ name }) => dialect.name(name)).join(", ")})`);
  return `CREATE TABLE ${nameOf(table)} (${columns.join(", ")})${dialect.tableEnding(nameOf(table))}`;
}

function additionsTo({ dialect, nameOf }: Database, table: RemoteTable, { fields, key }: Shape): string | undefined {
  const additions = fields
    .filter(({ name }) => table.isOwn && !findColumn(table, name))
    .map((field) => `ADD COLUMN ${dialect.name(field.name)} ${dialect.columnType(field, key)}`);
  return additions.length > 0 ? `ALTER TABLE ${nameOf(table)} ${additions.join(", ")}` : undefined;
}

function checkTable(table: RemoteTable, { fields, key }: Shape): void {
  for (const field of fields) pairUp(table, field);
  if (!table.hasTransactions) {
    throw new UserError(`The database's table ${titleOf(table)} has no transactions. Change its engine to InnoDB.`);
  }
  const names = key.map((field) => pairUp(table, field).remote.name);
  const isKey = (columns: readonly string[]): boolean =>
    columns.length === names.length && columns.every((column) => names.includes(column));
  if (names.length > 0 && !table.uniqueKeys.some(isKey)) {
    throw new UserError(
      `To upsert, the database's table ${titleOf(table)} needs a primary key or a unique index on exactly (${names.join(", ")}).`,
    );
  }
}
