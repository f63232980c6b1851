/** Jobs, and all that one needs to go on after a restart: its plan, its positions and its state. */

import type { Plan } from "../../core/plan/nodes.ts";
import type { Semantics } from "../../core/types/semantics.ts";
import type { ConnectorTable, Options } from "../connectors/connector/connector.ts";
import type { SinkState } from "../connectors/connector/sink.ts";
import type { Position, SkipSample } from "../connectors/connector/source.ts";
import type { Checkpoint } from "../storage/checkpoint.ts";
import type { StoredBytes } from "../storage/stored-bytes.ts";
import type { Damage } from "../system/disk-errors.ts";
import type { CatalogDatabase } from "./database.ts";
import type { MaterializedTable, RefreshMode } from "./definitions.ts";
import { toJson } from "./plain-json.ts";
import { RecordCache } from "./record-cache.ts";
import type { RemoteProgress } from "./remote-jobs.ts";

/** Where a relation's rows come from. */
export type Source =
  /** Only the options on watermarks can be hints. */
  | { readonly kind: "stored"; readonly tableId: string; readonly hints?: Options }
  /** `table` is as the plan was made for. Its options are looked up afresh, and `hints` laid over them. */
  | { readonly kind: "connector"; readonly tableId: string; readonly table: ConnectorTable; readonly hints: Options };

export interface Program extends Semantics {
  readonly plan: Plan;
  /** By relation id. */
  readonly sources: Readonly<Record<string, Source>>;
  readonly idleTimeoutMs: number | null;
  /** How long a busy job may go without a commit; null for the table's freshness. */
  readonly commitIntervalMs: number | null;
  /** Of the code of the users' functions that it calls. */
  readonly functionsDigest?: string;
  /** What runs it, if not this process. */
  readonly engine?: "flink";
}

export type JobStatus = "RUNNING" | "SUSPENDED" | "FAILED" | "FINISHED" | "CANCELED";

export interface SinkTarget {
  /** As the job was planned for. A plain table is looked up afresh. */
  readonly table: ConnectorTable;
  readonly hints: Options;
  /** It gets whole partitions by overwriting, rather than changes. */
  readonly mirrors: boolean;
}

export interface NewJob {
  readonly name: string;
  readonly mode: RefreshMode;
  readonly program: Program;
  /**
   * A materialized table has a job that serves it, during an evolution one that builds `next` beside it, and
   * with a connector one that publishes its changes. An insert is a plain INSERT INTO … SELECT.
   */
  readonly role: "serves" | "builds" | "publishes" | "inserts";
  readonly next?: MaterializedTable;
  /** Without one, it writes a stored table. */
  readonly sink?: SinkTarget;
  /** A publisher's last commit. Of that one it sends only the deletes. */
  readonly retiresAt?: number;
  /** A builder that was started by hand for a suspended table, which has no other job to show that it is. */
  readonly staysSuspended?: boolean;
  /** Why its plan must never run again. Resuming it tries the rebuild that failed. */
  readonly outdatedBy?: string;
  /** Why a version that was to replace this job failed, until the table is next declared, refreshed or recovered. */
  readonly evolutionError?: string;
  /** The id by which the inserts of a statement set are shown and stopped, as one job. */
  readonly setId?: string;
  /** Of an insert that a user started: it runs with that user's rights on its table, and on these ids that its query names. */
  readonly author?: { readonly user: string; readonly reads: readonly string[] };
}

export interface JobProgress {
  /** Whether it has ever caught up with its sources. */
  readonly loaded: boolean;
  /** Whether its last commit came in the middle of a backlog, its own or that of a table which it reads. */
  readonly isLoading?: boolean;
  /** Whether it has read all that its sources hold, and would have ended if it did not follow their files. */
  readonly isAtEnd?: boolean;
  /** Set if it had completed in format 1 or 2. It can only look for changes, and be rebuilt. */
  readonly lacksState?: boolean;
  readonly stateBytes: number;
  readonly lateRows: number;
  /** By the operators, which count over the job's life, and by the sources. */
  readonly skippedChanges: number;
  readonly skippedRecords: number;
  readonly skipSamples?: readonly SkipSample[];
  /** When its last committed step began. FULL: the schedule has been served up to here, with inputs of this fingerprint. */
  readonly servedUntilMs: number;
  readonly fingerprint: string | null;
  /** FULL: of its inputs alone, if its last run covered the whole table. */
  readonly sourceFingerprint?: string | null;
  readonly sinkState?: SinkState;
  /** By relation id, a sentence on input that the job has read and its source has since lost. */
  readonly lostInput?: Readonly<Record<string, string>>;
  /** Until the next commit: it begins by making its rows from its state; it passes over the record that failed. */
  readonly replays?: boolean;
  readonly skipsFailed?: boolean;
  /** When the oldest input that its output does not show reached the original source. */
  readonly behindSinceMs?: number;
  readonly watermarkMs?: number | null;
  /** The relations for whose watermarks rows wait. */
  readonly heldBackBy?: readonly string[];
  /** From a failure until the next commit: the fingerprint of the inputs that failed, or null if no change of theirs is a reason to try again. */
  readonly failedOn?: string | null;
  readonly remote?: RemoteProgress;
}

export interface Job extends NewJob {
  readonly id: string;
  readonly startedMs: number;
  /** The table that it writes. */
  readonly tableId: string;
  readonly status: JobStatus;
  readonly error: string | null;
  readonly progress: JobProgress;
}

export interface PositionChange {
  readonly relation: string;
  readonly split: string;
  readonly position: Position | null;
}

type JobDefinition = NewJob & Pick<Job, "startedMs">;

interface JobRow {
  readonly id: string;
  readonly table_id: string;
  readonly status: JobStatus;
  readonly error: string | null;
  readonly progress: string;
}

/** The ids of the tables that a program reads. */
export function inputsOf({ sources }: Program): string[] {
  return [...new Set(Object.values(sources).map(({ tableId }) => tableId))];
}

/** The ids of the stored tables that a program reads. */
export function storedInputs({ sources }: Program): string[] {
  return [...new Set(Object.values(sources).flatMap((source) => (source.kind === "stored" ? [source.tableId] : [])))];
}

export function readsConnector({ sources }: Program): boolean {
  return Object.values(sources).some(({ kind }) => kind === "connector");
}

/** Whether it runs, or could again. */
export function isLive({ status }: Job): boolean {
  return status !== "FINISHED" && status !== "CANCELED";
}

export function hasState({ status, progress }: Job): boolean {
  return status !== "FINISHED" && !progress.lacksState;
}

/** By split. */
export function positionsOf(all: readonly PositionChange[], relation: string): Map<string, Position> {
  return new Map(all.flatMap((one) => (one.relation === relation && one.position ? [[one.split, one.position]] : [])));
}

export class Jobs {
  readonly #cache: RecordCache<JobDefinition>;

  constructor(private readonly database: CatalogDatabase) {
    this.#cache = new RecordCache(database, "jobs");
  }

  byId(id: string): Job | undefined {
    return this.#jobs("id = ?", id)[0];
  }

  all(): Job[] {
    return this.#jobs("TRUE");
  }

  writing(tableId: string): Job[] {
    return this.#jobs("table_id = ?", tableId);
  }

  /** Those that make a materialized table's rows: the one that serves it, if any, and then the one that builds. */
  refreshing(tableId: string): Job[] {
    return this.writing(tableId).filter(({ role }) => role === "serves" || role === "builds");
  }

  reading(tableId: string): Job[] {
    return this.all().filter(({ program }) => inputsOf(program).includes(tableId));
  }

  /** By job id. */
  statuses(): Map<string, JobStatus> {
    return new Map(this.database.all<JobRow>("SELECT id, status FROM jobs").map(({ id, status }) => [id, status]));
  }

  /** Those that have, or may get, work to do. Whatever its status, a FULL job takes manual refreshes, and a remote one may need stopping. */
  activeIds(): string[] {
    const staysActive = (job?: JobDefinition): boolean => job?.mode === "FULL" || job?.program.engine !== undefined;
    return [...this.statuses()].flatMap(([id, status]) =>
      this.follows(id, status) || staysActive(this.#cache.get(id)) ? id : [],
    );
  }

  /** Whether the job is to keep up with its inputs. A failed INSERT job is not, as its author may have replaced it. */
  follows(id: string, status: JobStatus | undefined): boolean {
    if (status !== "FAILED") return status === "RUNNING";
    return this.#cache.get(id)?.role !== "inserts" && this.outdatedBy(id) === null;
  }

  /** Whether the table is materialized from sources that have all ended. */
  hasCompleted(tableId: string): boolean {
    return this.writing(tableId).some(({ role, status }) => role === "serves" && status === "FINISHED");
  }

  /** Whether the table has completed, or would have if it did not follow its files. */
  isAtEnd(tableId: string): boolean {
    const server = this.writing(tableId).find(({ role }) => role === "serves");
    return server?.status === "FINISHED" || (server?.status !== "FAILED" && server?.progress.isAtEnd === true);
  }

  /** Those that an upgrade has left with a plan that can go wrong with time. */
  withOutdatedPlans(): Job[] {
    return this.#jobs("id IN (SELECT job_id FROM outdated_plans)");
  }

  forgetOutdatedPlan(id: string): void {
    this.database.run("DELETE FROM outdated_plans WHERE job_id = ?", id);
  }

  outdatedBy(id: string): string | null {
    return this.#cache.get(id)?.outdatedBy ?? null;
  }

  statusOf(id: string): JobStatus | undefined {
    return this.database.recall<JobRow>("SELECT status FROM jobs WHERE id = ?", id)[0]?.status;
  }

  put({ id, tableId, status, error, progress, ...definition }: Job): void {
    this.#cache.forget(id);
    this.database.run(
      `INSERT INTO jobs VALUES (?1, ?2, ?3, ?4, ?5)
       ON CONFLICT DO UPDATE SET status = ?3, error = ?4, json = ?5`,
      ...[id, tableId, status, error, toJson(definition)],
    );
    this.database.run("REPLACE INTO job_progress VALUES (?, ?)", id, toJson(progress));
  }

  setStatus(id: string, status: JobStatus, error: string | null = null): void {
    this.database.run("UPDATE jobs SET status = ?, error = ? WHERE id = ?", status, error, id);
  }

  /** Input that was lost stays lost, although the job may not have heard of it. */
  setProgress(id: string, progress: JobProgress): void {
    const sql = `UPDATE job_progress SET progress = json_set(?1, '$.lostInput',
                   json_patch(COALESCE(progress -> 'lostInput', '{}'), COALESCE(?1 -> 'lostInput', '{}'))) WHERE id = ?2`;
    this.database.run(sql, toJson(progress), id);
  }

  /** For those who do not drive the job, and so do not hold the rest of its progress. It may have been removed. */
  updateProgress(id: string, change: Partial<JobProgress>): void {
    const job = this.byId(id);
    if (job) this.setProgress(id, { ...job.progress, ...change });
  }

  remove(id: string): void {
    this.#cache.forget(id);
    this.database.run("DELETE FROM jobs WHERE id = ?", id);
  }

  positions(id: string): PositionChange[] {
    const sql = "SELECT relation, split, json FROM job_positions WHERE job_id = ?";
    const rows = this.database.all<{ relation: string; split: string; json: string }>(sql, id);
    return rows.map(({ relation, split, json }) => ({
      relation,
      split,
      position: this.database.parse(json, JSON.parse),
    }));
  }

  movePositions(id: string, changes: readonly PositionChange[]): void {
    for (const { relation, split, position } of changes) {
      const key = [id, relation, split];
      if (position) {
        this.database.run("REPLACE INTO job_positions VALUES (?, ?, ?, ?)", ...key, JSON.stringify(position));
      } else {
        this.database.run("DELETE FROM job_positions WHERE job_id = ? AND relation = ? AND split = ?", ...key);
      }
    }
  }

  /** By table id. */
  cursors(id: string): Map<string, number> {
    const sql = "SELECT table_id, commit_number FROM job_cursors WHERE job_id = ?";
    const rows = this.database.recall<{ table_id: string; commit_number: number }>(sql, id);
    return new Map(rows.map((row) => [row.table_id, row.commit_number]));
  }

  moveCursor(id: string, tableId: string, commitNumber: number): void {
    this.database.run("REPLACE INTO job_cursors VALUES (?, ?, ?)", id, tableId, commitNumber);
  }

  /** Its positions and cursors. */
  forgetPlace(id: string): void {
    for (const table of ["job_positions", "job_cursors"]) {
      this.database.run(`DELETE FROM ${table} WHERE job_id = ?`, id);
    }
  }

  /** Gives a job another's place in its sources. The two then share the files of the state. */
  inherit(id: string, from: string, state: "with state" | "without state"): void {
    const copy = (table: string, columns: string): void =>
      this.database.run(
        `INSERT INTO ${table} (job_id, ${columns}) SELECT ?, ${columns} FROM ${table} WHERE job_id = ? ORDER BY rowid`,
        id,
        from,
      );
    copy("job_positions", "relation, split, json");
    copy("job_cursors", "table_id, commit_number");
    this.database.run(
      `DELETE FROM job_cursors WHERE job_id = ?1 AND table_id NOT IN
         (SELECT value ->> 'tableId' FROM jobs, json_each(jobs.json, '$.program.sources') WHERE jobs.id = ?1)`,
      id,
    );
    if (state === "with state") copy("job_checkpoints", "bytes, checksum, file, blob");
  }

  checkpoints(id: string): StoredBytes[] {
    return this.database.all(
      "SELECT file, blob, bytes, checksum FROM job_checkpoints WHERE job_id = ? ORDER BY id",
      id,
    );
  }

  /** Returns the files that the checkpoint makes needless. */
  addCheckpoint(id: string, { whole, parts }: Checkpoint): string[] {
    const outdated = whole
      ? this.database.all<StoredBytes>("DELETE FROM job_checkpoints WHERE job_id = ? RETURNING file", id)
      : [];
    for (const { bytes, checksum, file, blob } of parts) {
      const sql = "INSERT INTO job_checkpoints (job_id, bytes, checksum, file, blob) VALUES (?, ?, ?, ?, ?)";
      this.database.run(sql, id, bytes, checksum, file, blob);
    }
    const files = outdated.flatMap(({ file }) => file ?? []);
    const shared = new Set(files.length > 0 ? this.checkpointFiles() : []);
    return files.filter((file) => !shared.has(file));
  }

  checkpointFiles(): string[] {
    const sql = "SELECT file FROM job_checkpoints WHERE file IS NOT NULL";
    return this.database.all<{ file: string }>(sql).map((row) => row.file);
  }

  /** Those that have these bytes in their state. */
  holding({ file, checksum }: Damage): Job[] {
    return this.#jobs("id IN (SELECT job_id FROM job_checkpoints WHERE file IS ? AND checksum = ?)", file, checksum);
  }

  #jobs(condition: string, ...parameters: (string | number | null)[]): Job[] {
    const rows = this.database.recall<JobRow>(
      `SELECT id, table_id, status, error, progress FROM jobs JOIN job_progress USING (id) WHERE ${condition} ORDER BY jobs.rowid`,
      ...parameters,
    );
    return rows.map(({ id, table_id, status, error, progress }) => ({
      ...(this.#cache.get(id) as JobDefinition),
      id,
      tableId: table_id,
      status,
      error,
      progress: this.database.parse<JobProgress>(progress),
    }));
  }
}
