import { UserError } from "../../../../core/errors.ts";
import type { Machine } from "../../../system/machine.ts";
import { serverName } from "../../database/address.ts";
import { Connection } from "../../database/connection.ts";
import { exists, type RemoteTable, titleOf } from "../table/remote-table.ts";
import type { JdbcSettings } from "../table/settings.ts";
import type { Dialect } from "./dialect.ts";
import { mysql } from "./mysql.ts";
import { postgres } from "./postgres.ts";

/** A session with a table's database, and how to speak to it. */
export interface Database extends AsyncDisposable {
  readonly connection: Connection;
  readonly dialect: Dialect;
  readonly settings: JdbcSettings;
  /** As it stands in a statement. */
  readonly nameOf: (table: RemoteTable) => string;
}

export async function connect(settings: JdbcSettings, machine: Machine, signal?: AbortSignal): Promise<Database> {
  const connection = await Connection.open(settings.address, machine, signal);
  const dialect = settings.address.product === "MySQL" ? mysql : postgres;
  return {
    connection,
    dialect,
    settings,
    nameOf: ({ schema, name }) => dialect.name(schema, name),
    [Symbol.asyncDispose]: () => connection.close(),
  };
}

export async function requireTable({ connection, dialect, settings }: Database): Promise<RemoteTable> {
  const table = await dialect.describe(connection, settings.nameParts);
  if (exists(table)) return table;
  throw new UserError(
    `${serverName(settings.address)} has no table or view ${titleOf(table)} that '${settings.address.username}' may see.`,
  );
}
