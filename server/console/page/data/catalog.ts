/** Every table and view, with its health and its lineage: what all the pages show. */
import { readRecords } from "./api.ts";
import { type Name, sqlName } from "./names.ts";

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
  readonly lag_ms: number | null;
  readonly state_bytes: number;
  readonly late_rows: number;
  readonly skipped_rows: number;
  readonly next_refresh_at: string | null;
  readonly last_error: string | null;
  readonly waiting_for: string | null;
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

interface InsertJob extends Dependency {
  readonly status: string;
  readonly error: string | null;
}

/** A row of `information_schema.replicated_tables`. */
type Replication = Named & Pick<Health, "status" | "last_error">;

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

const CATALOG = ["tables", "materialized_tables", "dependencies", "insert_jobs", "replicated_tables"]
  .map((view) => `SELECT * FROM information_schema.${view}`)
  .join(";");

const nameOf = (record: Named): Name => [record.table_catalog, record.table_schema, record.table_name];
const idOf = (record: Named): string => sqlName(nameOf(record));

export async function loadTables(signal: AbortSignal): Promise<Table[]> {
  const records = await readRecords<[TableRecord[], Health[], Dependency[], InsertJob[], Replication[]]>(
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
  return tables.sort((a, b) => a.id.localeCompare(b.id));
}

export function kindOf({ health, table_type, connector }: Table): string {
  if (health) return `${health.refresh_mode === "FULL" ? "Full" : "Continuous"}${isOnFlink(health) ? " on Flink" : ""}`;
  if (table_type === "VIEW") return "View";
  return connector ? `${connector} table` : "Stored table";
}

export function isOnFlink({ engine }: Health): boolean {
  return engine === "flink";
}

/** A plain table has one only if it follows Postgres, or if an INSERT job that writes it has failed. */
export function statusOf({ health, replication, inserts }: Table): string | undefined {
  return (health ?? replication)?.status ?? inserts.find(({ status }) => status === "FAILED")?.status;
}

export function errorOf({ health, replication, inserts }: Table): string | undefined {
  const wait = health?.status === "DEGRADED" && health.waiting_for ? `It waits for ${health.waiting_for}.` : undefined;
  return (health ?? replication)?.last_error ?? wait ?? inserts.find(({ error }) => error)?.error ?? undefined;
}
