/**
 * A **replica** is a stored table that follows one in Postgres. The replicas that name one slot are written by one job,
 * which belongs to no table, and whose id comes from the slot's address.
 */

import { UnreachableError, UserError } from "../../../core/errors.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import type { Field } from "../../../core/types/sql-type.ts";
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
  const { startup: _, ...source } = replicaSettingsOf(options);
  const fields = physicalFields({ columns: schema.columns.filter((column) => !("metadataKey" in column)) });
  return { ...source, fields, key: schema.primaryKey?.columns ?? [] };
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

/** Why it has failed, or else why a column of it cannot be read. */
export function troubleOf(replica: Replica | undefined): string | undefined {
  return replica?.error ?? replica?.shape?.lost[0]?.error;
}

/** It may quote a row of the source, or name its columns. */
export class ReplicaError extends UserError {}

/** What keeps a table from being read. Any other table than a replica has nothing. */
export interface Obstacles {
  /** A replica that is not current would show a transaction in part, beside the others on its slot. */
  readonly whole?: UserError;
  /** By name, the columns that its source has lost. */
  readonly columns: ReadonlyMap<string, UserError>;
}

const NO_OBSTACLES: Obstacles = { columns: new Map() };

export function obstaclesOf({ objects, jobs }: Records, tableId: string): Obstacles {
  const table = objects.byId(tableId);
  if (!isReplica(table)) return NO_OBSTACLES;
  const replica = (jobs.byId(slotJobIdOf(table)) as SlotJob | undefined)?.replicas[tableId];
  const columns = new Map(replica?.shape?.lost.map(({ name, error }) => [name, new ReplicaError(error)]));
  if (isCurrent(replica)) return { columns };
  const subject = `The table ${fullName(table.name)}`;
  const whole = replica?.error
    ? new ReplicaError(`${subject} has stopped following Postgres. ${replica.error}`)
    : new UnreachableError(`${subject} waits for its snapshot.`);
  return { whole, columns };
}

export function awaitsSnapshot(records: Records, tableId: string): boolean {
  return obstaclesOf(records, tableId).whole instanceof UnreachableError;
}

/** `read` gives the columns that are wanted, and is called only if some are lost. */
export function firstObstacle({ whole, columns }: Obstacles, read: () => readonly Field[]): UserError | undefined {
  return whole ?? (columns.size > 0 ? read() : []).map(({ name }) => columns.get(name)).find(Boolean);
}

/** For a reader that follows the table's commits, and so has nothing to do while it takes a new snapshot. */
export function requireFollowable(records: Records, tableId: string, read: () => readonly Field[]): void {
  const obstacle = firstObstacle(obstaclesOf(records, tableId), read);
  if (obstacle && !(obstacle instanceof UnreachableError)) throw obstacle;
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
