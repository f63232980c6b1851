import { fewerDigitsOf } from "../../../../core/formats/postgres/source-types.ts";
import { ROWTIME } from "../../../../core/plan/nodes/relation.ts";
import { bareTypeName, notNull, timestampLtz } from "../../../../core/types/sql-type.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import type { Source } from "../../connector/source.ts";
import { connect, requireTable } from "../dialects/database.ts";
import type { RemoteColumn, RemoteTable } from "../table/remote-table.ts";
import { jdbcSettingsOf } from "../table/settings.ts";
import { TableKeyReader } from "./key-reader.ts";
import { CachedKeyReader, SNAPSHOT_CACHE } from "./lookup-cache.ts";
import { TableReader } from "./reader.ts";

/** For a table that has yet to be analyzed. */
const GUESSED_ROW_BYTES = 100;

export const jdbcSource: Source = {
  changesInPlace: true,

  describe: (table) => ({
    changes: "append",
    metadata: { [ROWTIME]: notNull(timestampLtz(3)) },
    stampsRows: true,
    pollIntervalMs: null,
    warnings: jdbcSettingsOf(table).warnings,
  }),

  async inspect(table, context) {
    const { bytes, rows } = await remoteOf(table, context);
    return { fingerprint: null, bytes: bytes || rows * GUESSED_ROW_BYTES };
  },

  async inferColumns(table, context) {
    const { columns, primaryKey } = await remoteOf(table, context);
    const fields = columns.map((column) => ({
      name: column.name,
      type: column.type,
      keyPosition: primaryKey.includes(column.name) ? primaryKey.indexOf(column.name) : undefined,
      warning: warningOf(column),
    }));
    return { fields };
  },

  async extent(table, _fields, context) {
    const { rows } = await remoteOf(table, context);
    return rows > 0 ? { rows } : undefined;
  },

  open: (request, context) => new TableReader(request, context),

  openByKey(request, context) {
    const settings = jdbcSettingsOf(request.table);
    const reader = new TableKeyReader(settings, request, context);
    const cache = request.snapshot ? SNAPSHOT_CACHE : settings.cache;
    return cache ? new CachedKeyReader(reader, cache, request.lookup, context.clock) : reader;
  },
};

async function remoteOf(table: ConnectorTable, context: ConnectorContext): Promise<RemoteTable> {
  await using database = await connect(jdbcSettingsOf(table), context);
  return await requireTable(database);
}

/** For a column that no type of ours holds exactly. */
function warningOf({ name, type, family, fraction = Infinity }: RemoteColumn): string | undefined {
  const reading = `The column '${name}' is read as ${bareTypeName(type)}`;
  if (family === "decimal" && type.kind !== "DECIMAL") return `${reading}, as it has more digits than a DECIMAL.`;
  const digits = fewerDigitsOf(type) ?? Infinity;
  if (fraction <= digits) return undefined;
  return `${reading}, so a value with over ${digits} digits after the point is an error. To read those, declare the columns, and this one STRING.`;
}
