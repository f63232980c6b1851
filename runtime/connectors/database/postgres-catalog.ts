/** What Postgres's own catalog says of a table or a view. */
import type { PostgresType } from "../../../core/formats/postgres/source-types.ts";
import type { Connection } from "./connection.ts";
import { postgresText } from "./quoting.ts";

export interface PostgresColumn {
  readonly name: string;
  /** Its `attnum`. A column that is dropped and added again has a new one. */
  readonly number: number;
  readonly type: PostgresType;
  /** These three are as it is declared, such as `character varying(20)` or a domain. */
  readonly typeName: string;
  readonly typeOid: number;
  readonly typeModifier: number;
  /** With its domains resolved and without its modifier, such as `character varying`. */
  readonly baseTypeName: string;
  /** False if `=` may take different text for equal, as `citext` and some collations do. */
  readonly comparesBytes: boolean;
  /** By oid, those of an enum. Null for any other type. */
  readonly labels: Readonly<Record<string, string>> | null;
  readonly isNotNull: boolean;
  readonly isGenerated: boolean;
  readonly isReadable: boolean;
}

export interface PostgresTable {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  /** Its `relkind`: a table, a partitioned table, a view, a materialized view or a foreign table. */
  readonly kind: "r" | "p" | "v" | "m" | "f";
  readonly isPartition: boolean;
  readonly columns: readonly PostgresColumn[];
  /** Empty if it has none. */
  readonly primaryKey: readonly string[];
}

/** As a plain join, Postgres would read all of `pg_type` for each column. */
const TYPE_OF_STEP = "LATERAL (SELECT * FROM pg_catalog.pg_type WHERE oid = step.oid LIMIT 1) t";

/** Each step takes a domain to its base type, or an array to its elements. */
const COLUMNS = `
  SELECT pg_catalog.json_agg(pg_catalog.json_build_object(
    'name', a.attname, 'number', a.attnum, 'isNotNull', a.attnotnull, 'isGenerated', a.attgenerated <> '',
    'isReadable', pg_catalog.has_column_privilege(c.oid, a.attnum, 'SELECT'),
    'typeName', pg_catalog.format_type(a.atttypid, a.atttypmod), 'typeOid', a.atttypid::int8, 'typeModifier', a.atttypmod,
    'baseTypeName', pg_catalog.format_type(base.oid, -1) || pg_catalog.repeat('[]', base.dimensions),
    'labels', (SELECT pg_catalog.json_object_agg(e.oid, e.enumlabel) FROM pg_catalog.pg_enum e WHERE e.enumtypid = base.oid),
    'comparesBytes', base.typname <> 'citext' AND COALESCE(collated.collisdeterministic, true),
    'type', pg_catalog.json_build_object(
      'name', CASE WHEN base.typnamespace = 'pg_catalog'::regnamespace THEN base.typname END,
      'modifier', base.modifier, 'dimensions', base.dimensions)) ORDER BY a.attnum)
  FROM pg_catalog.pg_attribute a
  LEFT JOIN pg_catalog.pg_collation collated ON collated.oid = a.attcollation
  CROSS JOIN LATERAL (
    WITH RECURSIVE step (oid, modifier, dimensions, depth) AS (
      SELECT a.atttypid, a.atttypmod, 0, 0
      UNION ALL
      SELECT CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END, GREATEST(step.modifier, t.typtypmod),
             step.dimensions + CASE WHEN t.typtype = 'd' THEN 0 WHEN step.depth = 0 THEN GREATEST(a.attndims, 1) ELSE 1 END,
             step.depth + 1
      FROM step, ${TYPE_OF_STEP}
      WHERE t.typtype = 'd' OR t.typoutput = 'pg_catalog.array_out'::regproc)
    SELECT step.*, t.typname, t.typnamespace FROM step, ${TYPE_OF_STEP} ORDER BY depth DESC LIMIT 1) base
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped`;

/** The names of the key columns of the index `i`, as a JSON array. */
export const INDEX_COLUMNS = `(
  SELECT pg_catalog.json_agg(a.attname ORDER BY k.place)
  FROM pg_catalog.unnest(i.indkey::int2[]) WITH ORDINALITY k (attnum, place)
  JOIN pg_catalog.pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.attnum WHERE k.place <= i.indnkeyatts)`;

/** Without a schema, it is found by the session's `search_path`. Names are exact, and not folded to lower case. */
export async function describeTable(
  connection: Pick<Connection, "rows">,
  schema: string | undefined,
  name: string,
): Promise<PostgresTable | undefined> {
  const place = schema === undefined ? "pg_catalog.pg_table_is_visible(c.oid)" : `n.nspname = ${postgresText(schema)}`;
  const [table] = await describeTables(connection, `${place} AND c.relname = ${postgresText(name)}`);
  return table;
}

/** Those that meet a condition on `c`, their row in `pg_class`, and `n`, that in `pg_namespace`. */
export function describeTables(connection: Pick<Connection, "rows">, condition: string): Promise<PostgresTable[]> {
  return jsonRows(
    connection,
    `SELECT c.oid::int8, n.nspname AS schema, c.relname AS name, c.relkind AS kind, c.relispartition AS "isPartition",
            COALESCE((${COLUMNS}), '[]') AS columns,
            COALESCE((SELECT ${INDEX_COLUMNS} FROM pg_catalog.pg_index i WHERE i.indrelid = c.oid AND i.indisprimary), '[]') AS "primaryKey"
     FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
     WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND (${condition}) ORDER BY n.nspname, c.relname`,
  );
}

/** The query's rows as objects, with a member for each column. */
export async function jsonRows<Row>(connection: Pick<Connection, "rows">, query: string): Promise<Row[]> {
  const rows = await connection.rows(`SELECT pg_catalog.row_to_json(found) FROM (${query}) found`);
  return rows.map(([json]) => JSON.parse(json as string));
}
