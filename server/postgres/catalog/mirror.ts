/**
 * The SQL that gives Postgres an empty table or view for each of ours. An OID follows from its object's id, so that a
 * tool may keep it while the process behind the catalog comes and goes.
 */
import { version } from "../../../package.json";
import { type ListedObject, type Listing, postgresTypeName, quoteString } from "../../../runtime/engine.ts";
import { SERVER_VERSION } from "../statements/settings.ts";

/** By OID, the statements that make each thing and the one that removes it. Things come after those that hold them. */
type Entries = ReadonlyMap<number, { readonly create: readonly string[]; readonly drop: string }>;

/** Postgres's own objects have lower OIDs, and so have those that it numbers for us. */
export const FIRST_OID = 100_000_000;
/** A table takes OIDs for itself, its row type, that type's arrays, and its key's index. */
const OIDS_EACH = 4;
/** Some clients keep an OID in a signed integer. */
const OID_PLACES = 500_000_000;
const ROLE_OID = FIRST_OID - 1;
const FIRST_DATABASE_OID = FIRST_OID - 100_000;

/** The SQLSTATE of the notice by which `set_config` hands its arguments on to the connection. */
export const SETTING_NOTICE = "MT000";

export const literal = (text: string | null): string => (text === null ? "NULL" : quoteString(text));
export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** Queries run as a role with no rights of its own. It must not be able to become the superuser again, or to run text. */
export function setupFor(user: string): string[] {
  const owner = user === "mtbin" ? "mtbin_owner" : "mtbin";
  const replaced = (signature: string, body: string): string =>
    `CREATE OR REPLACE FUNCTION pg_catalog.${signature} LANGUAGE sql STABLE AS ${literal(`SELECT ${body}`)}`;
  return [
    `DO $$ DECLARE f regprocedure; BEGIN
      FOR f IN SELECT oid FROM pg_proc WHERE proname ~ '^(set_config|ts_stat|ts_rewrite|pg_notify)$|^(lo_|binary_upgrade_)|_to_xml|advisory'
      LOOP EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', f); END LOOP;
    END $$`,
    "ALTER FUNCTION set_config RENAME TO set_own_config",
    `CREATE FUNCTION pg_catalog.set_config(text, text, boolean) RETURNS text LANGUAGE plpgsql AS $$ BEGIN
      RAISE NOTICE USING ERRCODE = '${SETTING_NOTICE}', MESSAGE = json_build_array($1, $2, $3);
      RETURN $2;
    END $$`,
    "DROP SCHEMA public",
    `UPDATE pg_authid SET rolname = '${owner}' WHERE oid = 10`,
    // With no value of its own, the setting would not come back at the end of a query's transaction.
    `SET SESSION AUTHORIZATION ${owner}`,
    `SELECT binary_upgrade_set_next_pg_authid_oid(${ROLE_OID})`,
    `CREATE ROLE ${identifier(crypto.randomUUID())} LOGIN`,
    `UPDATE pg_authid SET rolname = ${literal(user)} WHERE oid = ${ROLE_OID}`,
    // The planner puts the body of an SQL function in the place of its call, even if the function is built in.
    replaced("version() RETURNS text", `${literal(`PostgreSQL ${SERVER_VERSION} (mtbin ${version})`)}::text`),
    replaced("pg_backend_pid() RETURNS integer", "current_setting('mtbin.process_id')::integer"),
    replaced("view_query(oid) RETURNS text", "description FROM pg_description WHERE objoid = $1 AND classoid = 0"),
    ...["oid", "oid, boolean", "oid, integer"].map((types) =>
      replaced(`pg_get_viewdef(${types}) RETURNS text`, "view_query($1)"),
    ),
    // Later versions renamed these columns. A function of a row can be written as its column is.
    replaced("daticulocale(pg_database) RETURNS text", "NULL::text"),
    replaced("colliculocale(pg_collation) RETURNS text", "NULL::text"),
  ];
}

export class Mirror {
  #entries: Entries = new Map();

  constructor(private readonly user: string) {}

  /** The scripts that bring Postgres from the last listing to this one. */
  changesFor(listing: Listing): { readonly drops: string[]; readonly creations: string[] } {
    const [before, after] = [this.#entries, entriesOf(listing, this.user)];
    this.#entries = after;
    const lacking = (entries: Entries, others: Entries) =>
      [...entries].flatMap(([oid, entry]) => (Bun.deepEquals(entry.create, others.get(oid)?.create) ? [] : entry));
    return {
      drops: lacking(before, after)
        .reverse()
        .map(({ drop }) => drop),
      creations: lacking(after, before).flatMap(({ create }) => create),
    };
  }
}

function entriesOf({ catalog, catalogs, databases, objects }: Listing, user: string): Entries {
  const entries = new Map([[0, catalogsEntry(catalog, catalogs)]]);
  const oidOf = (id: string): number => {
    for (let place = Bun.hash.xxHash32(id); ; place++) {
      const oid = FIRST_OID + (place % OID_PLACES) * OIDS_EACH;
      if (!entries.has(oid)) return oid;
    }
  };
  // These names are taken by Postgres's own schemas.
  const schemas = databases.filter(({ name }) => !["pg_catalog", "pg_toast", "information_schema"].includes(name));
  for (const { name, comment } of schemas) {
    const oid = oidOf(JSON.stringify([catalog, name]));
    const create = [
      `INSERT INTO pg_namespace VALUES (${oid}, ${literal(name)}, 10, ARRAY[makeaclitem(${ROLE_OID}, 10, 'USAGE', false)])`,
      `COMMENT ON SCHEMA ${identifier(name)} IS ${literal(comment)}`,
    ];
    entries.set(oid, {
      create,
      drop: `DELETE FROM pg_namespace WHERE oid = ${oid}; DELETE FROM pg_description WHERE objoid = ${oid}`,
    });
  }
  const names = new Set(schemas.map(({ name }) => name));
  for (const object of objects.filter(({ database }) => names.has(database))) {
    const oid = oidOf(object.id);
    entries.set(oid, objectEntry(object, oid, user));
  }
  return entries;
}

function catalogsEntry(current: string, all: readonly string[]): { create: readonly string[]; drop: string } {
  const copyOf = (name: string, index: number): string =>
    `INSERT INTO pg_database SELECT (jsonb_populate_record(own, ${literal(JSON.stringify({ oid: FIRST_DATABASE_OID + index, datname: name }))})).*
     FROM pg_database own WHERE datname = current_database()`;
  const create = [
    "DELETE FROM pg_database WHERE datname <> current_database()",
    `UPDATE pg_database SET datname = ${literal(current)}, datcollate = 'C'`,
    ...all.filter((name) => name !== current).map(copyOf),
  ];
  return { create, drop: "" };
}

/** A materialized table is a table, as tools leave Postgres's materialized views out of many lists. */
function objectEntry(object: ListedObject, oid: number, user: string): { create: readonly string[]; drop: string } {
  const { columns, key, query, privileges } = object;
  const name = `${identifier(object.database)}.${identifier(object.name)}`;
  const kind = query === undefined ? "TABLE" : "VIEW";
  const nextOids = (oids: Readonly<Record<string, number>>): string =>
    `SELECT ${Object.entries(oids).map(([what, value]) => `binary_upgrade_set_next_${what}(${value})`)}`;
  const definition =
    kind === "VIEW"
      ? `AS SELECT ${columns.map(({ name, type }) => `NULL::${postgresTypeName(type)} AS ${identifier(name)}`)}`
      : `(${columns.map(({ name, type }) => `${identifier(name)} ${postgresTypeName(type)}${type.nullable ? "" : " NOT NULL"}`)})`;
  const whole = [
    nextOids({ heap_pg_class_oid: oid, heap_relfilenode: oid, pg_type_oid: oid + 1, array_pg_type_oid: oid + 2 }),
    `CREATE ${kind} ${name} ${definition}`,
    ...privileges.map((privilege) => `GRANT ${privilege} ON ${name} TO ${identifier(user)}`),
    `COMMENT ON ${kind} ${name} IS ${literal(object.comment)}`,
    ...columns.flatMap((column) =>
      column.comment ? `COMMENT ON COLUMN ${name}.${identifier(column.name)} IS ${literal(column.comment)}` : [],
    ),
    ...(query === undefined ? [] : [`INSERT INTO pg_description VALUES (${oid}, 0, 0, ${literal(query)})`]),
  ];
  const keyed = [
    nextOids({ index_pg_class_oid: oid + 3, index_relfilenode: oid + 3 }),
    `ALTER TABLE ${name} ADD PRIMARY KEY (${key.map(identifier)})`,
  ];
  return {
    create: [whole, ...(key.length > 0 ? [keyed] : [])].map((statements) => statements.join(";")),
    drop: `DELETE FROM pg_description WHERE objoid = ${oid}; DO $$ BEGIN IF EXISTS (SELECT FROM pg_class WHERE oid = ${oid}) THEN EXECUTE 'DROP ${kind} ' || ${oid}::regclass; END IF; END $$`,
  };
}
