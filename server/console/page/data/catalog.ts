/** Every table and view, with its health and its lineage: what all the pages show. */
import { readRecords } from "./api.ts";
import { type Name, namespaceOf, sqlName } from "./names.ts";
import { type Polled, usePolled } from "./polling.ts";

/** The catalog is small, so a server that takes longer over it is in trouble. */
const PATIENCE_MS = 3000;

const TROUBLES = ["FAILED", "DEGRADED"];

interface Named {
  readonly table_catalog: string;
  readonly table_schema: string;
  readonly table_name: string;
}

interface TableRecord extends Named {
  readonly table_type: string;
  readonly connector: string | null;
  readonly comment: string | null;
  readonly row_count: number | null;
}

/** A row of `information_schema.materialized_tables`. */
export interface Health extends Named {
  readonly refresh_mode: "CONTINUOUS" | "FULL";
  readonly freshness_seconds: number | null;
  readonly status: string;
  readonly definition_version: number;
  readonly defined_at: string | null;
  readonly lag_ms: number | null;
  readonly state_bytes: number;
  readonly late_rows: number;
  readonly skipped_rows: number;
  readonly next_refresh_at: string | null;
  readonly last_error: string | null;
  readonly error_count: number;
  readonly can_skip: boolean;
  readonly waiting_for: string | null;
  readonly watermark: string | null;
  readonly rollback_version: number | null;
  readonly rollback_until: string | null;
  readonly load_progress: number | null;
  readonly load_rows_read: number | null;
  readonly engine: "mtbin" | "flink";
  readonly engine_job_url: string | null;
}

interface Dependency extends Named {
  readonly source_catalog: string;
  readonly source_schema: string;
  readonly source_name: string;
}

interface InsertJob extends Dependency, Pick<Health, "late_rows" | "skipped_rows"> {
  readonly status: string;
  readonly error: string | null;
  readonly waiting_for: string | null;
}

type Keeper = Pick<Health, "status" | "last_error"> & Partial<Pick<Health, "waiting_for">>;

/** A row of `information_schema.replicated_tables`. */
type Replication = Named & Keeper;

export interface Table extends TableRecord {
  /** Its name in SQL. */
  readonly id: string;
  readonly name: Name;
  /** Of a materialized table. */
  readonly health: Health | undefined;
  /** Those that write it. */
  readonly inserts: readonly InsertJob[];
  /** Of a table that follows Postgres. */
  readonly replication: Replication | undefined;
  readonly sourceIds: readonly string[];
}

export interface Catalog {
  readonly tables: readonly Table[];
  /** Null on a server that has no users. */
  readonly user: string | null;
  readonly role: string;
}

interface UserRecord {
  readonly "user name": string | null;
  readonly role: string;
}

const CATALOG = ["tables", "materialized_tables", "dependencies", "insert_jobs", "replicated_tables"]
  .map((view) => `SELECT * FROM information_schema.${view}`)
  .concat("SHOW CURRENT USER")
  .join(";");

const nameOf = (record: Named): Name => [record.table_catalog, record.table_schema, record.table_name];
const idOf = (record: Named): string => sqlName(nameOf(record));

/** It is read again every second, and at once when `reloads` changes. */
export function useCatalog(reloads = 0): Polled<Catalog> {
  return usePolled(loadCatalog, [reloads], { patienceMs: PATIENCE_MS });
}

async function loadCatalog(signal: AbortSignal): Promise<Catalog> {
  const records = await readRecords<[TableRecord[], Health[], Dependency[], InsertJob[], Replication[], [UserRecord]]>(
    { sql: CATALOG },
    signal,
  );
  const healths = Map.groupBy(records[1], idOf);
  const inserts = Map.groupBy(records[3], idOf);
  const replications = Map.groupBy(records[4], idOf);
  const sources = Map.groupBy(
    [...records[2], ...records[3]].filter(({ source_catalog }) => source_catalog),
    idOf,
  );
  const tables = records[0].map((record) => {
    const id = idOf(record);
    const sourceIds = sources.get(id)?.map((one) => sqlName([one.source_catalog, one.source_schema, one.source_name]));
    const [name, health, replication] = [nameOf(record), healths.get(id)?.[0], replications.get(id)?.[0]];
    return {
      ...record,
      id,
      name,
      health,
      replication,
      inserts: inserts.get(id) ?? [],
      sourceIds: [...new Set(sourceIds)],
    };
  });
  tables.sort((a, b) => namespaceOf(a.name).localeCompare(namespaceOf(b.name)) || a.name[2].localeCompare(b.name[2]));
  const [{ "user name": user, role }] = records[5];
  return { tables, user, role };
}

export function kindOf({ health, table_type, connector }: Table): string {
  if (health) return `${health.refresh_mode === "FULL" ? "Full" : "Continuous"}${isOnFlink(health) ? " on Flink" : ""}`;
  if (table_type === "VIEW") return "View";
  return connector ? `${connector} table` : "Stored table";
}

export function isOnFlink({ engine }: Health): boolean {
  return engine === "flink";
}

/** A plain table has one only if it follows Postgres, or if INSERT jobs write it. It is then that of the worst. */
export function statusOf(table: Table): string | undefined {
  return keeperOf(table)?.status;
}

export function errorOf(table: Table): string | undefined {
  const { status, last_error, waiting_for } = keeperOf(table) ?? {};
  const wait = waiting_for && status !== "RUNNING" && `It waits for ${waiting_for}.`;
  const ownBacklog =
    "It waits for no other table, but has yet to catch up with its input. Its plan shows where the time goes.";
  return (
    [last_error, wait].filter(Boolean).join("\n") || (table.health?.status === "DEGRADED" ? ownBacklog : undefined)
  );
}

/** Puts failed tables first, and then those that are behind. */
export function byTrouble(a: string | undefined, b: string | undefined): number {
  const rank = (status: string | undefined): number => [...TROUBLES, status].indexOf(status);
  return rank(a) - rank(b);
}

/** How the job is that keeps the table's rows. */
export function keeperOf({ health, replication, inserts }: Table): Keeper | undefined {
  const [insert] = inserts.toSorted((a, b) => byTrouble(a.status, b.status));
  return health ?? replication ?? (insert && { ...insert, last_error: insert.error });
}
