/** The views of `information_schema`. They cover what the caller may see in every catalog, and are made when a query names them. */

import { batchOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import { printLsn } from "../../../core/formats/postgres/lsn.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import {
  BIGINT,
  BOOLEAN,
  DOUBLE,
  type Field,
  INT,
  type SqlType,
  STRING,
  timestampLtz,
  typeName,
  withNullable,
} from "../../../core/types/sql-type.ts";
import type { Value } from "../../../core/types/value.ts";
import type { Run } from "../../catalog/jobs/history.ts";
import { isLive, type Job, shownIdOf } from "../../catalog/jobs/job.ts";
import { lastStepOf } from "../../catalog/jobs/job-progress.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import { isReplica, replicatingJob } from "../../catalog/jobs/replicas.ts";
import {
  type CatalogObject,
  isGone,
  isMaterialized,
  isRelation,
  isStored,
  kindOf,
} from "../../catalog/objects/definitions.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import { canSkip } from "../../jobs/transitions/bad-records.ts";
import { rollbackOf } from "../../jobs/transitions/rollback.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { freshnessMs } from "../../options/freshness.ts";
import { step } from "../../planner/planner.ts";
import { Resolver, type SystemView } from "../../planner/resolver.ts";
import { ROWTIME_TYPE } from "../../storage/tables/layout.ts";
import { LIMITS } from "../../system/limits.ts";
import { shownCause } from "../context/causes.ts";
import { type EngineParts, statusesOf } from "../context/context.ts";
import { viewFields } from "./describe.ts";
import { operatorsOf } from "./operators.ts";
import { exportedScripts } from "./scripts.ts";
import { skippedRecordsOf } from "./skipped-records.ts";

type Columns<Item> = Readonly<Record<string, readonly [SqlType, (item: Item) => Value | undefined]>>;

const INSTANT = timestampLtz(3);
const instant = (ms: number | null): Value => (ms === null || ms === Infinity ? null : nanosFromMs(ms));
const count = (value: number | undefined): Value => (value === undefined ? null : BigInt(Math.round(value)));

const NAME: Columns<{ readonly object: CatalogObject }> = {
  table_catalog: [STRING, ({ object }) => object.name[0]],
  table_schema: [STRING, ({ object }) => object.name[1]],
  table_name: [STRING, ({ object }) => object.name[2]],
};

/** A path in FROM is in no catalog and no database. */
type SourceName = readonly (string | null)[];

const SOURCE: Columns<{ readonly source: SourceName | undefined }> = {
  source_catalog: [STRING, ({ source }) => source?.[0]],
  source_schema: [STRING, ({ source }) => source?.[1]],
  source_name: [STRING, ({ source }) => source?.[2]],
};

export function informationSchema(parts: EngineParts): ReadonlyMap<string, SystemView> {
  const { objects, history } = parts.catalog;
  const visible = (): CatalogObject[] =>
    objects
      .all()
      .filter(isRelation)
      .filter((object) => parts.access.sees(object) && !isGone(object));
  const { activity } = parts.supervisor;
  const view = <Item>(items: () => readonly Item[], columns: Columns<Item>): SystemView => {
    const readers = Object.values(columns);
    const fields = Object.entries(columns).map(([name, [type]]) => ({ name, type }));
    const row = (item: Item): Value[] => [
      ...readers.map(([, read]) => read(item) ?? null),
      instant(parts.machine.clock.nowMs()),
    ];
    return { fields, batch: () => batchOf([...fields.map(({ type }) => type), ROWTIME_TYPE], items().map(row)) };
  };
  const ofTables = <Item extends { tableId: string }>(items: readonly Item[]): (Item & { object: CatalogObject })[] => {
    const byId = new Map(visible().map((object) => [object.id, object]));
    return items.flatMap((item) =>
      byId.has(item.tableId) ? [{ ...item, object: byId.get(item.tableId) as CatalogObject }] : [],
    );
  };

  const rowCount = ({ object }: { readonly object: CatalogObject }): Value =>
    isStored(object) && !runsOnFlink(object) ? count(parts.catalog.segments.rowCount(object.id)) : null;
  const materialized = () => {
    const statuses = statusesOf(parts);
    return visible()
      .filter(isMaterialized)
      .map((object) => ({ object, ...statuses.of(object), rollback: rollbackOf(parts, object) }));
  };
  const replicas = () => {
    const statuses = statusesOf(parts);
    return visible()
      .filter(isReplica)
      .map((object) => ({ object, ...statuses.ofReplica(object.id), job: replicatingJob(parts.catalog, object.id) }));
  };
  const ofRefreshJobs = <Item>(itemsOf: (job: Job) => readonly Item[]) =>
    visible()
      .filter(isMaterialized)
      .flatMap((object) => itemsOf(parts.catalog.jobs.refreshing(object.id)[0]).map((item) => ({ object, ...item })));
  const skipped = () =>
    visible().flatMap((object) => skippedRecordsOf(parts, object.id).map((record) => ({ object, record })));
  const operators = () => ofRefreshJobs((job) => operatorsOf(job, activity));
  const periods = () =>
    visible().flatMap((object) => activity.of(object.id).periods.map((period) => ({ object, ...period })));
  const sourceNameOf = (id: string): SourceName | undefined => {
    const path = pathOfId(id);
    return path ? [null, null, path] : objects.byId(id)?.name;
  };
  const dependencies = () =>
    visible().flatMap((object) =>
      object.dependencies
        .filter((id) => objects.byId(id)?.kind !== "function")
        .map((id) => ({ object, source: sourceNameOf(id) })),
    );
  const inserts = () => {
    const statuses = statusesOf(parts);
    return ofTables(parts.catalog.jobs.inserts().filter(isLive)).flatMap((job) => {
      const status = statuses.ofInsert(job);
      return inputsOf(job.program).map((id) => ({
        ...job,
        ...status,
        shownId: shownIdOf(job),
        source: parts.access.seesTable(id) ? sourceNameOf(id) : undefined,
      }));
    });
  };
  const runStatus = ({ status, jobId }: Run): string => {
    const job = status === "RUNNING" ? parts.catalog.jobs.byId(jobId) : undefined;
    // A FULL table's run goes on while its schedule is suspended, but a load stops.
    const isHalted = job?.status === "SUSPENDED" && (job.role === "builds" || job.mode === "CONTINUOUS");
    return isHalted ? "SUSPENDED" : status;
  };
  const columns = () =>
    visible().flatMap((object) => fieldsOf(parts, object).map((field, index) => ({ object, field, index })));
  return new Map(
    Object.entries({
      materialized_tables: view(materialized, {
        ...NAME,
        refresh_mode: [STRING, ({ object }) => object.materialization.mode],
        freshness_seconds: [BIGINT, ({ object }) => count(freshnessMs(object.materialization.freshness) / 1000)],
        status: [STRING, (table) => table.status],
        definition_version: [INT, ({ object }) => object.materialization.version],
        row_count: [BIGINT, rowCount],
        lag_ms: [BIGINT, (table) => count(table.lagMs)],
        state_bytes: [BIGINT, (table) => count(table.stateBytes)],
        late_rows: [BIGINT, (table) => count(table.lateRows)],
        skipped_rows: [BIGINT, (table) => count(table.skippedRows)],
        next_refresh_at: [INSTANT, (table) => instant(table.nextRefreshMs)],
        last_error: [STRING, ({ object, lastError }) => shownCause(parts, object.id, lastError)],
        load_progress: [DOUBLE, (table) => table.load?.share],
        load_rows_read: [BIGINT, (table) => count(table.load?.rowsRead)],
        rows_read: [BIGINT, ({ object }) => count(activity.of(object.id).rowsRead)],
        rows_written: [BIGINT, ({ object }) => count(activity.of(object.id).rowsWritten)],
        refresh_count: [BIGINT, ({ object }) => count(activity.of(object.id).refreshCount)],
        refresh_ms: [BIGINT, ({ object }) => count(activity.of(object.id).refreshMs)],
        error_count: [BIGINT, ({ object }) => count(activity.of(object.id).errorCount)],
        engine: [STRING, ({ object }) => (runsOnFlink(object) ? "flink" : "mtbin")],
        engine_job_url: [STRING, (table) => table.link],
        watermark: [INSTANT, (table) => instant(table.watermarkMs)],
        waiting_for: [STRING, (table) => table.waitingFor],
        shards: [INT, (table) => table.shards],
        rollback_version: [INT, ({ rollback }) => rollback?.version],
        rollback_until: [INSTANT, ({ rollback }) => instant(rollback?.untilMs ?? null)],
        defined_at: [INSTANT, ({ object }) => instant(history.definedMs(object))],
        can_skip: [BOOLEAN, ({ object }) => parts.catalog.jobs.writing(object.id).some(canSkip)],
      }),
      replicated_tables: view(replicas, {
        ...NAME,
        slot_name: [STRING, ({ object }) => object.options["slot.name"]],
        job_id: [STRING, ({ job }) => job?.id],
        status: [STRING, (table) => table.status ?? "PENDING"],
        lsn: [STRING, ({ job }) => job?.progress.slot && printLsn(job.progress.slot.lsn)],
        lag_ms: [BIGINT, (table) => count(table.lagMs)],
        load_progress: [DOUBLE, (table) => table.load?.share],
        load_rows_read: [BIGINT, (table) => count(table.load?.rowsRead)],
        last_error: [STRING, ({ object, lastError }) => shownCause(parts, object.id, lastError)],
      }),
      activity: view(periods, {
        ...NAME,
        period_start: [INSTANT, (period) => instant(period.startMs)],
        period_ms: [BIGINT, () => count(LIMITS.activityPeriodMs)],
        rows_read: [BIGINT, (period) => count(period.rowsRead)],
        rows_written: [BIGINT, (period) => count(period.rowsWritten)],
        lag_ms: [BIGINT, (period) => count(period.lagMs)],
      }),
      operators: view(operators, {
        ...NAME,
        operator_id: [INT, (operator) => operator.id],
        parent_id: [INT, (operator) => operator.parentId],
        operator: [STRING, (operator) => operator.title],
        details: [STRING, (operator) => operator.details],
        state: [STRING, (operator) => operator.state],
        state_rows: [BIGINT, (operator) => count(operator.size?.rows)],
        state_bytes: [BIGINT, (operator) => count(operator.size?.bytes)],
        runs_on: [STRING, (operator) => operator.runsOn],
        variant: [STRING, (operator) => operator.variant],
        rows_in: [BIGINT, (operator) => count(operator.work?.rowsIn)],
        rows_out: [BIGINT, (operator) => count(operator.work?.rowsOut)],
        busy_ms: [DOUBLE, (operator) => operator.work?.busyMs],
        state_disk_bytes: [BIGINT, (operator) => count(operator.size?.diskBytes)],
      }),
      refresh_history: view(() => ofTables(history.runs(null)), {
        ...NAME,
        job_id: [STRING, (run) => run.id],
        kind: [STRING, (run) => run.kind],
        status: [STRING, runStatus],
        started_at: [INSTANT, (run) => instant(run.startedMs)],
        duration_ms: [BIGINT, (run) => count(run.durationMs)],
        partitions: [STRING, (run) => run.partitions?.join(", ")],
        rows_read: [BIGINT, (run) => count(run.rowsRead)],
        rows_written: [BIGINT, (run) => count(run.rowsWritten)],
        error: [STRING, (run) => shownCause(parts, run.tableId, run.error)],
        engine_job_url: [STRING, (run) => run.link],
      }),
      // A script shows the addresses of a table's sources, which its reader may have no grant on.
      flink_scripts: view(() => (parts.access.isAdmin ? exportedScripts(parts) : []), {
        ...NAME,
        script: [STRING, (exported) => exported.script],
        error: [STRING, (exported) => exported.error],
      }),
      skipped_records: view(skipped, {
        ...NAME,
        place: [STRING, ({ record }) => record.place],
        cause: [STRING, ({ record }) => record.cause],
        record: [STRING, ({ record }) => record.text],
        kind: [STRING, ({ record }) => record.kind],
        skipped_at: [INSTANT, ({ record }) => instant(record.skippedMs)],
      }),
      definition_history: view(() => ofTables(history.definitions()), {
        ...NAME,
        definition_version: [INT, (record) => record.version],
        created_at: [INSTANT, (record) => instant(record.createdMs)],
        definition: [STRING, (record) => step("definitionWithoutSecrets", record.statement)],
        rolled_back_to: [INT, (record) => record.rolledBackTo],
      }),
      dependencies: view(dependencies, { ...NAME, ...SOURCE }),
      insert_jobs: view(inserts, {
        ...NAME,
        ...SOURCE,
        job_id: [STRING, (job) => job.shownId],
        status: [STRING, (job) => job.status],
        error: [STRING, (job) => shownCause(parts, job.tableId, job.lastError)],
        lag_ms: [BIGINT, (job) => count(job.lagMs)],
        watermark: [INSTANT, (job) => instant(lastStepOf(job).watermarkMs)],
        waiting_for: [STRING, (job) => job.waitingFor],
        late_rows: [BIGINT, (job) => count(lastStepOf(job).lateRows)],
        skipped_rows: [BIGINT, (job) => count(lastStepOf(job).skippedChanges + job.progress.skippedRecords)],
      }),
      tables: view(() => visible().map((object) => ({ object })), {
        ...NAME,
        table_type: [
          STRING,
          ({ object }) => (kindOf(object) === "table" ? "BASE TABLE" : kindOf(object).toUpperCase()),
        ],
        connector: [STRING, ({ object }) => (object.kind === "table" ? object.options.connector : null)],
        comment: [STRING, ({ object }) => object.comment],
        row_count: [BIGINT, rowCount],
      }),
      columns: view(columns, {
        ...NAME,
        column_name: [STRING, ({ field }) => field.name],
        ordinal_position: [INT, ({ index }) => index + 1],
        data_type: [STRING, ({ field }) => typeName(withNullable(field.type, true))],
        is_nullable: [STRING, ({ field }) => (field.type.nullable ? "YES" : "NO")],
      }),
    }),
  );
}

export function fieldsOf({ catalog }: EngineParts, object: CatalogObject): readonly Field[] {
  if (object.kind === "table") return object.schema.columns;
  if (object.kind === "function") return [];
  const resolver = Resolver.over(catalog);
  try {
    return viewFields({ binding: { catalog: resolver, ...FIXED_SEMANTICS } }, object);
  } catch (error) {
    // A view over this very schema cannot be bound while its rows are being made.
    if (error instanceof UserError) return [];
    throw error;
  }
}
