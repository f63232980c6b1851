/**
 * A **replica** is a stored table that follows one in Postgres. The replicas that name one slot are written by one job,
 * which belongs to no table, and whose id comes from the slot's address.
 */

import { UnreachableError, UserError } from "../../../core/errors.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { Declaration } from "../../connectors/postgres-cdc/fitness.ts";
import { isCdc, replicaSettingsOf, slotKeyOf } from "../../connectors/postgres-cdc/settings.ts";
import { type CatalogObject, fullName, isStored, type StoredTable } from "../objects/definitions.ts";
import type { Objects } from "../objects/objects.ts";
import { type Job, type Replica, type SlotJob, writesContinuously } from "./job.ts";
import type { Jobs } from "./jobs.ts";
import { storedInputs } from "./program.ts";

interface Records {
  readonly objects: Objects;
  readonly jobs: Jobs;
}

/** The table id of a slot's job. */
export const NO_TABLE = "";

export type ReplicaTable = StoredTable & { readonly options: { readonly connector: "postgres-cdc" } };

export function isReplica(object: CatalogObject | undefined): object is ReplicaTable {
  return object !== undefined && isStored(object) && !object.materialization && isCdc(object.options);
}

export function slotJobIdOf({ options }: { readonly options: Options }): string {
  return Bun.CryptoHasher.hash("sha256", slotKeyOf(options), "hex").slice(0, 32);
}

export function slotJobs({ jobs }: Records): SlotJob[] {
  return jobs.writing(NO_TABLE).filter((job) => job.role === "replicates");
}

export function replicasOnSlot({ objects }: Records, jobId: string): ReplicaTable[] {
  return objects
    .all()
    .filter(isReplica)
    .filter((table) => slotJobIdOf(table) === jobId);
}

export function declarationOf({ options, schema }: StoredTable): Declaration {
  const source = replicaSettingsOf(options);
  const fields = physicalFields({ columns: schema.columns.filter((column) => !("metadataKey" in column)) });
  return { schema: source.schema, name: source.name, fields, key: schema.primaryKey?.columns ?? [] };
}

/** Whether a snapshot for one definition of a table serves the other too. */
export function followsSameRows(one: ReplicaTable, other: ReplicaTable): boolean {
  const essenceOf = (table: ReplicaTable): unknown => {
    const stored = table.schema.columns.flatMap((column) =>
      column.kind === "physical" ? [column.name, column.type, column.metadataKey] : [],
    );
    return [slotJobIdOf(table), declarationOf(table), stored, table.layout.key];
  };
  return Bun.deepEquals(essenceOf(one), essenceOf(other));
}

/** Whether its rows are those of the source at the slot's position. */
export function isCurrent(replica: Replica | undefined): boolean {
  return replica?.fromLsn !== undefined || replica?.isComplete === true;
}

/** The slot's job as it is for one of its tables: loading until that has its snapshot, and failed if that has. */
export function replicatingJob({ objects, jobs }: Records, tableId: string): SlotJob | undefined {
  const table = objects.byId(tableId);
  const job = isReplica(table) ? jobs.byId(slotJobIdOf(table)) : undefined;
  if (job?.role !== "replicates") return undefined;
  const replica = job.replicas[tableId];
  const status = replica?.error ? "FAILED" : replica?.isComplete ? "FINISHED" : job.status;
  return {
    ...job,
    tableId,
    status,
    error: replica?.error ?? null,
    progress: { ...job.progress, loaded: isCurrent(replica) },
  };
}

/** As `Jobs.writing`, with the slot's job for a replica. */
export function writersOf(records: Records, tableId: string): Job[] {
  const job = replicatingJob(records, tableId);
  return job ? [job] : records.jobs.writing(tableId);
}

export function awaitsSnapshot(records: Records, tableId: string): boolean {
  return obstacleToReading(records, tableId) instanceof UnreachableError;
}

/** A replica that is not current must not be read: it would show a transaction in part, beside the others on its slot. */
export function obstacleToReading(records: Records, tableId: string): UserError | undefined {
  const table = records.objects.byId(tableId);
  if (!isReplica(table)) return undefined;
  const job = replicatingJob(records, tableId);
  if (job?.error)
    return new UserError(`The table ${fullName(table.name)} has stopped following Postgres. ${job.error}`);
  return job?.progress.loaded
    ? undefined
    : new UnreachableError(`The table ${fullName(table.name)} waits for its snapshot.`);
}

/** The ids of the replicas among these tables, and among those that they follow continuously. */
export function replicasAbove(records: Records, tableIds: readonly string[]): string[] {
  const reached = new Set(tableIds);
  for (const id of slotJobs(records).length > 0 ? reached : []) {
    const writers = records.jobs.writing(id).filter(writesContinuously);
    for (const inputId of writers.flatMap(({ program }) => storedInputs(program))) reached.add(inputId);
  }
  return [...reached].filter((id) => isReplica(records.objects.byId(id)));
}

/** Part of a commit. The table is copied again, and is judged as if it were new. */
export function resetReplica({ jobs }: Records, table: ReplicaTable): void {
  const job = jobs.byId(slotJobIdOf(table));
  if (job?.role !== "replicates") return;
  jobs.put({ ...job, replicas: { ...job.replicas, [table.id]: { wasLoaded: job.replicas[table.id]?.wasLoaded } } });
}
