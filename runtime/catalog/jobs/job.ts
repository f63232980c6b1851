/**
 * The record of a job. A materialized table has a job that serves it, during an evolution one that builds its next
 * version, after it one that keeps the previous version, and with a connector one that publishes its changes. A plain
 * INSERT INTO … SELECT has a job that inserts. The tables that follow Postgres through one slot share a job that replicates.
 */

import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { ConnectorTable, Options } from "../../connectors/connector/connector.ts";
import type { Shape } from "../../connectors/postgres-cdc/shape.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import type { RecordMark } from "../../system/errors.ts";
import type { MaterializedTable, RefreshMode } from "../objects/definitions.ts";
import type { Ledger } from "./history.ts";
import type { JobProgress } from "./job-progress.ts";
import type { Program } from "./program.ts";

export type JobStatus = "RUNNING" | "SUSPENDED" | "FAILED" | "FINISHED" | "CANCELED";

export interface SinkTarget {
  /** The table as it was when the job was planned. A plain table is looked up again at each start. */
  readonly table: ConnectorTable;
  readonly hints: Options;
  /** Whether the sink gets whole partitions by overwriting, rather than changes. */
  readonly mirrors: boolean;
  /** Set for a publisher whose sink can replace its rows and its columns in one commit. */
  readonly isTransactional?: boolean;
  /** Set if Flink has left dated partitions there, which may be all that remains of their input. They stay unless they get rows. */
  readonly keepsOtherDates?: boolean;
}

interface Definition {
  readonly name: string;
  readonly mode: RefreshMode;
  readonly program: Program;
  /** Why its plan must never run again. Resuming it tries the rebuild that failed. */
  readonly outdatedBy?: string;
  /** Set if a ROLLBACK has brought its plan back with a view or a function as that was before it was replaced. */
  readonly predatesReplacement?: boolean;
  /** The last record on which it, or a new version of its table, has failed. */
  readonly badRecord?: { readonly sourceId: string; readonly mark: RecordMark; readonly error: string };
}

interface Serves {
  readonly role: "serves";
  /** Why a version that was to replace this job failed, until the table is next declared, refreshed or recovered. */
  readonly evolutionError?: string;
}

interface Builds {
  readonly role: "builds";
  /** The version that takes the table's place once its rows are built. */
  readonly next: MaterializedTable;
  /** Set if it was started by hand for a suspended table, which has no other job to show that it is suspended. */
  readonly staysSuspended?: boolean;
  /** Set if it began with the rows and the state of the previous version, and only has to catch up. */
  readonly restored?: Standing;
}

/** It never runs. It holds the positions and the state of the job that served the version, and owns that version's rows. */
interface Keeps {
  readonly role: "keeps";
  readonly previous: MaterializedTable;
  readonly standing: Standing;
}

/** How a version stood when it was replaced. */
export interface Standing {
  readonly phase: "loading" | "loaded" | "completed";
  readonly ledger?: Ledger;
  /**
   * Set while a sink that the table has left holds only that version's rows. Its publisher could then go on.
   * If that was behind, the keeper has its cursor.
   */
  readonly publisher?: Pick<PublishingJob, "id" | "sink" | "progress"> & { readonly isBehind: boolean };
}

interface Publishes {
  readonly role: "publishes";
  readonly sink: SinkTarget;
  /** The last commit that it publishes, if it is being replaced. Of that one it sends only the deletes. */
  readonly retiresAt?: number;
  /** Set with that, as the rows that it has yet to read lie as they did before. */
  readonly oldLayout?: TableLayout;
  /** The commit of a ROLLBACK that brought it back. Those before it are of a version that its sink never had. */
  readonly resumedAt?: number;
  /** The columns that evolutions have taken away, for as long as its sink has their last values. */
  readonly lostColumns?: readonly string[];
}

interface Inserts {
  readonly role: "inserts";
  /** Without a sink, it writes a stored table. */
  readonly sink?: SinkTarget;
  /** The id by which the inserts of a statement set are shown and stopped, as one job. */
  readonly setId?: string;
  /** If a user started it, it runs with that user's rights on its table, and on these ids that its query names. */
  readonly author?: { readonly user: string; readonly reads: readonly string[] };
  /** The ids of the functions that its query names. */
  readonly calls?: readonly string[];
}

interface Replicates {
  readonly role: "replicates";
  /** Those of one of its tables, by which the slot is dropped in the end. They are set for as long as it may exist. */
  readonly options?: Options;
  /** By table id. A table that has no record yet waits for its snapshot. */
  readonly replicas: Readonly<Record<string, Replica>>;
}

/** How one table stands on its slot. */
export interface Replica {
  /** Set while it is current. It is where its snapshot ended and the stream took over. */
  readonly fromLsn?: Lsn;
  /** Of the source, when it was last current. */
  readonly shape?: Shape;
  readonly error?: string;
  /** Since when it has had an error. Its lag counts from then, as the slot goes on without it. */
  readonly failedMs?: number;
  readonly wasLoaded?: boolean;
  /** Set if it wanted a snapshot and no more. */
  readonly isComplete?: boolean;
}

/** What the catalog adds to a definition as the job starts. */
interface Started {
  readonly id: string;
  readonly startedMs: number;
  /** The table that it writes. */
  readonly tableId: string;
  readonly status: JobStatus;
  readonly error: string | null;
  readonly progress: JobProgress;
}

export type JobRole = Serves | Builds | Keeps | Publishes | Inserts | Replicates;
export type NewJob<Role extends JobRole["role"] = JobRole["role"]> = Definition & Extract<JobRole, { role: Role }>;

export type ServingJob = NewJob<"serves"> & Started;
export type BuildingJob = NewJob<"builds"> & Started;
export type KeepingJob = NewJob<"keeps"> & Started;
export type PublishingJob = NewJob<"publishes"> & Started;
export type InsertJob = NewJob<"inserts"> & Started;
export type SlotJob = NewJob<"replicates"> & Started;
export type RefreshJob = ServingJob | BuildingJob;
export type Job = RefreshJob | KeepingJob | PublishingJob | InsertJob | SlotJob;

interface RoleTraits {
  /** Whether rows flow from its inputs to its table. A publisher's flow from the table to its sink. */
  readonly feedsTable: boolean;
  /** Whether readers of the table see each of its commits. A new version arrives whole, once it is built. */
  readonly writesInPlace: boolean;
  /** Whether its output can be made again from its inputs. Such a job also tries again by itself after a failure. */
  readonly isDerived: boolean;
  /** What an error message calls its work on a table. */
  readonly work: string;
}

export const ROLES: Readonly<Record<Job["role"], RoleTraits>> = {
  serves: { feedsTable: true, writesInPlace: true, isDerived: true, work: "refresh" },
  builds: { feedsTable: true, writesInPlace: false, isDerived: true, work: "refresh" },
  keeps: { feedsTable: false, writesInPlace: false, isDerived: false, work: "previous version" },
  publishes: { feedsTable: false, writesInPlace: false, isDerived: true, work: "publishing" },
  inserts: { feedsTable: true, writesInPlace: true, isDerived: false, work: "INSERT job" },
  replicates: { feedsTable: true, writesInPlace: true, isDerived: true, work: "replication" },
};

/** Whether it makes the rows of a materialized table. */
export function isRefresh(job: Job): job is RefreshJob {
  return job.role === "serves" || job.role === "builds";
}

export function isInsert(job: Job): job is InsertJob {
  return job.role === "inserts";
}

/** The version of its table that it builds, if the catalog does not show that version yet. */
export function nextVersionOf(job: Job | undefined): MaterializedTable | undefined {
  return job?.role === "builds" ? job.next : undefined;
}

/** Whether it catches up for a ROLLBACK. */
export function isRestoring(job: Job | undefined): job is BuildingJob & { readonly restored: Standing } {
  return job?.role === "builds" && job.restored !== undefined;
}

/** Whether it adds to rows that are there, rather than building them from nothing. */
export function hasRows(job: Job): boolean {
  return job.role === "serves" || isRestoring(job);
}

/** Whether its sources had ended, so that it can take no more rows. */
export function hasCompleted(job: Job): boolean {
  return job.role === "keeps" ? job.standing.phase === "completed" : job.status === "FINISHED";
}

/** A job that writes to mtbin's own storage has no sink. */
export function sinkTargetOf(job: Job): SinkTarget | undefined {
  return "sink" in job ? job.sink : undefined;
}

/** Whether its table is suspended, as far as this job shows. */
export function keepsSuspended(job: Job): boolean {
  return job.status === "SUSPENDED" || (job.role === "builds" && job.staysSuspended === true);
}

export function resumed(job: Job): Job {
  return { ...job, ...(job.role === "builds" && { staysSuspended: false }), status: "RUNNING", error: null };
}

/** The id by which users know it. */
export function shownIdOf(job: Job): string {
  return (isInsert(job) && job.setId) || job.id;
}

/** Whether it runs, or could again. */
export function isLive({ status }: Job): boolean {
  return status !== "FINISHED" && status !== "CANCELED";
}

export function hasState({ progress }: Job): boolean {
  return !progress.lacksState;
}

/** Whether its table shows each of its commits, as soon as its input has come. */
export function writesContinuously(job: Job): boolean {
  return job.mode === "CONTINUOUS" && isLive(job) && ROLES[job.role].writesInPlace;
}
