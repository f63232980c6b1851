/** Postgres's tables as the connector sees them, and our types as Postgres's. */

import { UserError } from "../../../../core/errors.ts";
import { type PostgresType, typeFromPostgres } from "../../../../core/formats/postgres/source-types.ts";
import { withNullable } from "../../../../core/types/sql-type.ts";
import type { Connection } from "../../database/connection.ts";
import { describeTable, INDEX_COLUMNS, jsonRows, type PostgresColumn } from "../../database/postgres-catalog.ts";
import { type Family, OWN_MARK, type RemoteColumn, type RemoteTable } from "../table/remote-table.ts";
import type { NamePart } from "../table/settings.ts";

const FAMILIES: Readonly<Record<string, Family>> = {
  bool: "boolean",
  int2: "integer",
  int4: "integer",
  int8: "integer",
  numeric: "decimal",
  float4: "float",
  float8: "double",
  text: "text",
  varchar: "text",
  bpchar: "text",
  uuid: "uuid",
  bytea: "bytes",
  date: "date",
  time: "time",
  timestamp: "timestamp",
  timestamptz: "instant",
};

const FINEST_FRACTION = 6;
/** Postgres cuts a longer name short, and says so only in a notice. */
const NAME_BYTES = 63;

type Facts = Pick<RemoteTable, "uniqueKeys" | "isOwn" | "rows" | "bytes">;

/** A bare name is folded to lower case, as in SQL. If that names no table, it may be meant as it is written. */
export async function describePostgresTable(connection: Connection, parts: readonly NamePart[]): Promise<RemoteTable> {
  const written = parts.map(({ text }) => checkedName(text)).toReversed();
  const [name, schema] = parts
    .map(({ text, isBare }) => (isBare ? text.replace(/[A-Z]/g, (letter) => letter.toLowerCase()) : text))
    .toReversed();
  const isFolded = name !== written[0] || schema !== written[1];
  const table =
    (await describeTable(connection, schema, name)) ??
    (isFolded ? await describeTable(connection, written[1], written[0]) : undefined);
  if (!table) {
    const [[current]] = await connection.rows("SELECT pg_catalog.current_schema()");
    const nothing = { columns: [], primaryKey: [], uniqueKeys: [], isOwn: false, rows: 0, bytes: 0 };
    return { ...nothing, schema: schema ?? current ?? "public", name, hasTransactions: true };
  }
  const [facts] = await jsonRows<Facts>(
    connection,
    `SELECT COALESCE((SELECT pg_catalog.json_agg(${INDEX_COLUMNS}) FROM pg_catalog.pg_index i
                      WHERE i.indrelid = c.oid AND i.indisunique AND i.indimmediate AND i.indisvalid
                        AND i.indpred IS NULL AND i.indexprs IS NULL), '[]') AS "uniqueKeys",
            pg_catalog.obj_description(c.oid, 'pg_class') IS NOT DISTINCT FROM '${OWN_MARK}' AS "isOwn",
            GREATEST(c.reltuples, pg_catalog.pg_stat_get_live_tuples(c.oid), 0)::int8 AS rows, c.relpages * 8192::int8 AS bytes
     FROM pg_catalog.pg_class c WHERE c.oid = ${table.oid}`,
  );
  return { ...table, ...facts, columns: table.columns.map(columnOf), hasTransactions: true };
}

function columnOf({ name, type, baseTypeName, comparesBytes, isNotNull }: PostgresColumn): RemoteColumn {
  const family = (type.name && FAMILIES[type.name]) || "other";
  return {
    name,
    type: withNullable(typeFromPostgres(type), !isNotNull),
    typeName: baseTypeName,
    family: type.dimensions > 0 ? "array" : family,
    fraction: fractionOf(family, type),
    ignoresSpelling: !comparesBytes,
  };
}

function fractionOf(family: Family, type: PostgresType): number | undefined {
  if (family === "integer" || family === "date") return 0;
  if (family === "time" || family === "timestamp" || family === "instant") {
    return type.modifier < 0 ? FINEST_FRACTION : type.modifier;
  }
  const isScaled = type.name === "money" || (family === "decimal" && type.modifier >= 0);
  const read = typeFromPostgres({ ...type, dimensions: 0 });
  return isScaled && read.kind === "DECIMAL" ? read.scale : undefined;
}

export function checkedName(name: string): string {
  if (Buffer.byteLength(name) <= NAME_BYTES) return name;
  throw new UserError(`The name '${name}' is longer than the ${NAME_BYTES} bytes that Postgres keeps.`);
}
