/** Prometheus metrics. Those of tables are columns of `information_schema`, read at each scrape. */
import type { Context } from "hono";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Cell, Engine } from "../../../runtime/engine.ts";

type TableRow = Readonly<Record<string, Cell>>;

const MS = 1 / 1000;

const TABLES = "SET 'table.local-time-zone' = 'UTC'; SELECT * FROM information_schema.materialized_tables";

/** The view has a row for each source of a job. */
const INSERT_JOBS = `SELECT table_catalog, table_schema, table_name, job_id, status, MAX(lag_ms) AS lag_ms
  FROM information_schema.insert_jobs GROUP BY table_catalog, table_schema, table_name, job_id, status`;

const REPLICAS = "SELECT * FROM information_schema.replicated_tables";

/** The name, the column of `materialized_tables`, its unit and the help. A name that ends in `_total` is a counter. */
const TABLE_METRICS: readonly (readonly [string, string, number, string])[] = [
  ["lag_seconds", "lag_ms", MS, "How far the table is behind its original sources"],
  ["watermark_seconds", "watermark_ms", MS, "The event time up to which its input is complete, since 1970"],
  ["freshness_seconds", "freshness_seconds", 1, "The lag that the table may have"],
  ["rows", "row_count", 1, "The rows that the table holds"],
  ["state_bytes", "state_bytes", 1, "The memory of its operators' state"],
  ["rows_read_total", "rows_read", 1, "Rows of input read"],
  ["rows_written_total", "rows_written", 1, "Changes written to the table"],
  ["late_rows_total", "late_rows", 1, "Rows left out for coming after their watermark"],
  ["skipped_rows_total", "skipped_rows", 1, "Records skipped as unreadable, or as deletes of nothing"],
  ["refreshes_total", "refresh_count", 1, "Steps or FULL runs that had work"],
  ["refresh_seconds_total", "refresh_ms", MS, "The time that those took"],
  ["errors_total", "error_count", 1, "Steps or FULL runs that failed"],
];

const TABLE_LABELS = ["catalog", "database", "table", "mode"] as const;

export class Metrics {
  readonly requests = new Histogram({
    name: "mtbin_http_request_seconds",
    help: "The time until an answer began",
    labelNames: ["method", "route", "status"],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
    registers: [],
  });

  async answer(context: Context): Promise<Response> {
    const registry = new Registry();
    addTables(registry, (await context.var.engine.sql(TABLES)).map(withWatermarkMs));
    addJobs(registry, "insert_job", await context.var.engine.sql(INSERT_JOBS));
    addJobs(registry, "replicated_table", await context.var.engine.sql(REPLICAS));
    addBackup(registry, context.var.engine.backupStatus);
    addProcess(registry);
    registry.registerMetric(this.requests);
    return context.body(await registry.metrics(), 200, { "Content-Type": registry.contentType });
  }
}

function withWatermarkMs(row: TableRow): TableRow {
  return { ...row, watermark_ms: row.watermark && Date.parse(`${row.watermark}Z`) };
}

function addTables(registry: Registry, tables: readonly TableRow[]): void {
  const registers = [registry];
  const labelsOf = (row: TableRow): string[] =>
    [row.table_catalog, row.table_schema, row.table_name, row.refresh_mode].map(String);
  for (const [name, column, unit, help] of TABLE_METRICS) {
    const options = { name: `mtbin_table_${name}`, help, labelNames: TABLE_LABELS, registers };
    const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
    for (const row of tables) if (row[column] !== null) metric.labels(...labelsOf(row)).inc(Number(row[column]) * unit);
  }
  const labelNames = [...TABLE_LABELS, "status"];
  const status = new Gauge({ name: "mtbin_table_status", help: "1 for the table's status", labelNames, registers });
  for (const row of tables) status.labels(...labelsOf(row), String(row.status)).set(1);
}

/** `subject` is what has a lag and a status: an INSERT job, or a table that follows Postgres. */
function addJobs(registry: Registry, subject: string, jobs: readonly TableRow[]): void {
  const gauge = (name: string, help: string, ...more: string[]): Gauge => {
    const labelNames = ["catalog", "database", "table", "job_id", ...more];
    return new Gauge({ name: `mtbin_${subject}_${name}`, help, labelNames, registers: [registry] });
  };
  const lag = gauge("lag_seconds", "How far the job is behind its original sources");
  const status = gauge("status", "1 for the job's status", "status");
  for (const row of jobs) {
    const labels = [row.table_catalog, row.table_schema, row.table_name, row.job_id].map(String);
    lag.labels(...labels).set(Number(row.lag_ms) * MS);
    status.labels(...labels, String(row.status)).set(1);
  }
}

function addBackup(registry: Registry, status: Engine["backupStatus"]): void {
  if (!status) return;
  const of = (name: string, help: string) => ({ name: `mtbin_backup_${name}`, help, registers: [registry] });
  new Gauge(of("lag_seconds", "The age of the oldest commit that the backup lacks")).set(status.lagMs * MS);
  new Counter(of("bytes_total", "Bytes shipped to the backup")).inc(status.bytes);
  new Counter(of("errors_total", "Tries at the backup that failed")).inc(status.errors);
}

/** Under Prometheus's usual names. The library's own collector would keep a timer going in an idle server. */
function addProcess(registry: Registry): void {
  const registers = [registry];
  const { user, system } = process.cpuUsage();
  new Counter({ name: "process_cpu_seconds_total", help: "Of all threads", registers }).inc((user + system) / 1e6);
  new Gauge({ name: "process_resident_memory_bytes", help: "Of all threads", registers }).set(
    process.memoryUsage.rss(),
  );
  const startedSeconds = Math.round(performance.timeOrigin * MS);
  new Gauge({ name: "process_start_time_seconds", help: "Since 1970", registers }).set(startedSeconds);
}
