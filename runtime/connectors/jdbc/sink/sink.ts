import { UserError } from "../../../../core/errors.ts";
import { checkKeyIsPhysical } from "../../../../core/plan/bind/schema.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import type { Sink, SinkRequest } from "../../connector/sink.ts";
import { connect, type Database } from "../dialects/database.ts";
import { type RemoteTable, titleOf } from "../table/remote-table.ts";
import { jdbcSettingsOf } from "../table/settings.ts";
import { provideTable, shapeOf } from "./provide.ts";
import { Versions } from "./versions.ts";
import { type Progress, TableWriter } from "./writer.ts";

export const jdbcSink: Sink = {
  describe(table) {
    const { warnings } = jdbcSettingsOf(table);
    checkKeyIsPhysical(table.schema);
    const takes = table.schema.primaryKey ? "upsert" : "append";
    return { takes, metadata: {}, canOverwrite: true, needsVersions: true, keepsOtherColumns: true, warnings };
  },

  async provide(table, context) {
    await using database = await connect(jdbcSettingsOf(table), context);
    const provided = await provideFor(database, table);
    if (table.isMaterialized) await Versions.provide(database, provided);
  },

  async open(request, context) {
    if (request.overwrite && !request.history && request.table.partitionBy.length > 0) {
      throw new UserError("The jdbc connector overwrites only whole tables, and this one is declared with partitions.");
    }
    await using undo = new AsyncDisposableStack();
    const database = undo.use(await connect(jdbcSettingsOf(request.table), context, request.signal));
    const table = await provideFor(database, request.table);
    const writer = new TableWriter(database, table, await progressOf(database, table, request), request, context);
    undo.move();
    return writer;
  },
};

function provideFor(database: Database, table: ConnectorTable): Promise<RemoteTable> {
  const forgetVersions = async (missing: RemoteTable): Promise<void> =>
    (await Versions.provide(database, missing)).forgetAll();
  return provideTable(database, database.settings.nameParts, shapeOf(table), forgetVersions);
}

/** A database that has been restored, or a table that has been dropped, may lack what the job knows it has sent. */
async function progressOf(
  database: Database,
  table: RemoteTable,
  { writerId, history, overwrite, restored }: SinkRequest,
): Promise<Progress | undefined> {
  if (!history) return undefined;
  const versions = await Versions.provide(database, table);
  const version = await versions.read(writerId);
  // A job may overwrite only rows of its own.
  const isSound = overwrite ? version > 0 : version >= history.version;
  if (isSound && version <= (restored?.version ?? Infinity)) return { versions, version };
  const isEmpty = (await database.connection.rows(`SELECT 1 FROM ${database.nameOf(table)} LIMIT 1`)).length === 0;
  if (isEmpty && history.canStartAgain) {
    if (version > 0) await versions.advance([], writerId, version, 0);
    return { versions, version: 0 };
  }
  if (isSound) return { versions, version };
  const problem = overwrite
    ? "holds rows that this table did not write, and each refresh of a table with no PRIMARY KEY replaces them all"
    : "has lost commits that it had acknowledged, or is another table than it was";
  const advice = history.canStartAgain
    ? "Empty it or drop it, and RESUME: it is then filled again."
    : "An INSERT job cannot send them again, so start a new one.";
  throw new UserError(`The database's table ${titleOf(table)} ${problem}. ${advice}`);
}
