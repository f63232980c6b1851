/** What following a table needs to know of it, from Postgres's catalog. */

import type { Connection } from "../database/connection.ts";
import { describeTables, INDEX_COLUMNS, jsonRows, type PostgresTable } from "../database/postgres-catalog.ts";
import { postgresName, postgresText } from "../database/quoting.ts";
import type { SourceName } from "./settings.ts";

/** A relation that holds rows: the table itself, or each of its partitions. */
export interface Leaf {
  readonly oid: number;
  /** As it stands in a statement. */
  readonly name: string;
  /** The columns by which a change names its row. `full` is all of them, and null is none. */
  readonly identity: readonly string[] | "full" | null;
  readonly isLogged: boolean;
  /** The transaction that attached it, if it is a partition. */
  readonly attachedBy: string | null;
  /** The number of its file, which a rewrite or a TRUNCATE changes. */
  readonly file: number;
}

interface Facts {
  readonly leaves: readonly Leaf[];
  /** False if its uniqueness may be deferred, so that two rows can have one key in the middle of a transaction. */
  readonly isKeyImmediate: boolean;
  readonly isOwned: boolean;
  readonly isSchemaUsable: boolean;
  readonly hasRowSecurity: boolean;
  /** By column number, the transaction that last altered it. */
  readonly alteredBy: Readonly<Record<number, string>>;
  /** Identifies its entry in the publication. It is 0 if that covers the table in another way, and null if it does not. */
  readonly publishedAs: number | null;
  /** Whether the publication leaves out some of its rows or columns. */
  readonly isFiltered: boolean;
  /** Whether the publication gives a partition's changes as the table's. It then keeps quiet about a partition's TRUNCATE. */
  readonly isPublishedViaRoot: boolean;
}

export type SourceTable = PostgresTable & Facts;

/** Those of the table `c`, as `l`. */
const LEAVES = `(
  SELECT l.*, i.xmin::text AS attached_by FROM pg_catalog.pg_class l
  LEFT JOIN pg_catalog.pg_inherits i ON i.inhrelid = l.oid AND l.oid <> c.oid
  WHERE l.relkind <> 'p' AND l.oid = ANY (c.oid || ARRAY(SELECT relid::oid FROM pg_catalog.pg_partition_tree(c.oid)))) l`;

const factsQuery = (oids: readonly number[], publication: string): string => `
  WITH published AS MATERIALIZED (
    SELECT c.oid FROM pg_catalog.pg_publication_tables t JOIN pg_catalog.pg_namespace n ON n.nspname = t.schemaname
    JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = t.tablename WHERE t.pubname = ${postgresText(publication)})
  SELECT c.oid::int8, parts.leaves,
    NOT EXISTS (SELECT FROM pg_catalog.pg_index i WHERE i.indrelid = c.oid AND i.indisprimary AND NOT i.indimmediate) AS "isKeyImmediate",
    pg_catalog.pg_has_role(c.relowner, 'USAGE') AS "isOwned",
    pg_catalog.has_schema_privilege(c.relnamespace, 'USAGE') AS "isSchemaUsable",
    pg_catalog.row_security_active(c.oid) AS "hasRowSecurity",
    (SELECT pg_catalog.json_object_agg(attnum, xmin::text) FROM pg_catalog.pg_attribute WHERE attrelid = c.oid) AS "alteredBy",
    COALESCE(r.oid::int8, CASE WHEN c.oid IN (TABLE published) OR parts.are_published THEN 0 END) AS "publishedAs",
    COALESCE(pg_catalog.to_jsonb(r) ->> 'prqual', pg_catalog.to_jsonb(r) ->> 'prattrs') IS NOT NULL AS "isFiltered",
    COALESCE(p.pubviaroot, false) AS "isPublishedViaRoot"
  FROM pg_catalog.pg_class c
  LEFT JOIN pg_catalog.pg_publication p ON p.pubname = ${postgresText(publication)}
  LEFT JOIN pg_catalog.pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = c.oid
  CROSS JOIN LATERAL (
    SELECT pg_catalog.bool_and(l.oid IN (TABLE published)) AS are_published,
      COALESCE(pg_catalog.json_agg(pg_catalog.json_build_object(
        'oid', l.oid::int8, 'name', l.oid::regclass::text, 'attachedBy', l.attached_by, 'file', l.relfilenode::int8,
        'isLogged', l.relkind = 'r' AND l.relpersistence = 'p',
        'identity', CASE l.relreplident WHEN 'f' THEN '"full"'::json ELSE (
          SELECT ${INDEX_COLUMNS} FROM pg_catalog.pg_index i WHERE i.indrelid = l.oid AND i.indimmediate AND i.indisvalid
          AND CASE l.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END) END)), '[]') AS leaves
    FROM ${LEAVES}) parts
  WHERE c.oid = ANY ('{${oids.join(",")}}'::oid[])`;

/** In the order of their names. One that does not exist is undefined. */
export async function findSources(
  connection: Connection,
  publication: string,
  names: readonly SourceName[],
): Promise<(SourceTable | undefined)[]> {
  if (names.length === 0) return [];
  const pairs = names.map(({ schema, name }) => `(${postgresText(schema)}::name, ${postgresText(name)}::name)`);
  const found = await describeSources(
    connection,
    publication,
    `(n.nspname, c.relname) IN (VALUES ${pairs.join(", ")})`,
  );
  const byName = new Map(found.map((table) => [sourceNameOf(table), table]));
  return names.map((name) => byName.get(sourceNameOf(name)));
}

/** A partition is followed as part of its table. */
export function sourcesInSchema(connection: Connection, publication: string, schema: string): Promise<SourceTable[]> {
  const condition = `n.nspname = ${postgresText(schema)} AND c.relkind IN ('r', 'p') AND NOT c.relispartition`;
  return describeSources(connection, publication, condition);
}

async function describeSources(connection: Connection, publication: string, condition: string): Promise<SourceTable[]> {
  const tables = await describeTables(connection, condition);
  const oids = tables.map(({ oid }) => oid);
  const rows = await jsonRows<Facts & Pick<PostgresTable, "oid">>(connection, factsQuery(oids, publication));
  const facts = new Map(rows.map((row) => [row.oid, row]));
  return tables.flatMap((table) => (facts.has(table.oid) ? { ...table, ...(facts.get(table.oid) as Facts) } : []));
}

/** As it stands in a statement, and in messages. */
export function sourceNameOf({ schema, name }: SourceName): string {
  return postgresName(schema, name);
}

/** A table that others inherit from has only its own rows, as its changes are only its own. */
export function rowSourceOf(table: SourceTable): string {
  return `${table.kind === "p" ? "" : "ONLY "}${sourceNameOf(table)}`;
}

/** The planner's guess, which is scaled to the table's present size. */
export async function estimateRows(connection: Connection, table: SourceTable): Promise<number> {
  const [[plan]] = await connection.rows(`EXPLAIN (FORMAT JSON) SELECT FROM ${rowSourceOf(table)}`);
  return JSON.parse(plan as string)[0].Plan["Plan Rows"];
}

/** The partitioned tables that a relation is part of. */
export async function ancestorsOf(connection: Connection, oid: number): Promise<number[]> {
  const rows = await connection.rows(`SELECT relid::oid FROM pg_catalog.pg_partition_ancestors(${oid}::oid)`);
  return rows.map(([ancestor]) => Number(ancestor));
}

/** Whether a partition has rows from before it was attached, of which the slot never heard. */
export async function wasAttachedWithRows(connection: Connection, { name, attachedBy }: Leaf): Promise<boolean> {
  const older = `pg_catalog.age(xmin) >= pg_catalog.age(${postgresText(attachedBy ?? "")}::xid)`;
  return (await connection.rows(`SELECT 1 FROM ${name} WHERE ${older} LIMIT 1`)).length > 0;
}
