/** The stored jobs, and all that one needs to go on after a restart: its plan, its positions and its state. */

import type { Position } from "../../connectors/connector/source.ts";
import type { StoredBytes } from "../../storage/directory/stored-bytes.ts";
import type { Checkpoint, StatePart } from "../../storage/state/checkpoint.ts";
import type { Damage } from "../../system/errors.ts";
import type { CatalogDatabase } from "../sqlite/database.ts";
import { toJson } from "../sqlite/plain-json.ts";
import { RecordCache } from "../sqlite/record-cache.ts";
import {
  type BuildingJob,
  type InsertJob,
  isInsert,
  isRefresh,
  type Job,
  type JobStatus,
  type KeepingJob,
  type NewJob,
  type PublishingJob,
  type RefreshJob,
  ROLES,
  type ServingJob,
} from "./job.ts";
import type { JobProgress } from "./job-progress.ts";
import { inputsOf } from "./program.ts";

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

/** The positions of one relation, by split. */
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
    return this.#jobs("table_id = ?", tableId).filter((job) => job.role !== "keeps");
  }

  keeping(tableId: string): KeepingJob | undefined {
    return this.#jobs("table_id = ?", tableId).find((job) => job.role === "keeps");
  }

  /** The jobs that make a materialized table's rows: the one that serves it, if any, and then the one that builds. */
  refreshing(tableId: string): RefreshJob[] {
    return this.writing(tableId).filter(isRefresh);
  }

  serving(tableId: string): ServingJob | undefined {
    return this.writing(tableId).find((job) => job.role === "serves");
  }

  building(tableId: string): BuildingJob | undefined {
    return this.writing(tableId).find((job) => job.role === "builds");
  }

  /** The publishers come oldest first, and all but the last are retiring. */
  publishing(tableId: string): PublishingJob[] {
    return this.writing(tableId).filter((job) => job.role === "publishes");
  }

  builders(): BuildingJob[] {
    return this.all().filter((job) => job.role === "builds");
  }

  keepers(): KeepingJob[] {
    return this.all().filter((job) => job.role === "keeps");
  }

  inserts(): InsertJob[] {
    return this.all().filter(isInsert);
  }

  reading(tableId: string): Job[] {
    return this.all().filter(({ program }) => inputsOf(program).includes(tableId));
  }

  /** The status of every job, by its id. */
  statuses(): Map<string, JobStatus> {
    return new Map(this.database.all<JobRow>("SELECT id, status FROM jobs").map(({ id, status }) => [id, status]));
  }

  /**
   * The jobs that have work to do, or may get some. Whatever its status, a FULL job takes manual refreshes, and a remote
   * one may need stopping.
   */
  activeIds(): string[] {
    const staysActive = (job?: JobDefinition): boolean =>
      job?.role !== "keeps" && (job?.mode === "FULL" || job?.program.engine !== undefined);
    return [...this.statuses()].flatMap(([id, status]) =>
      this.follows(id, status) || staysActive(this.#cache.get(id)) ? id : [],
    );
  }

  /** Whether the job is to keep up with its inputs. A failed INSERT job is not, as its author may have replaced it. */
  follows(id: string, status: JobStatus | undefined): boolean {
    if (status !== "FAILED") return status === "RUNNING";
    const job = this.#cache.get(id);
    return job !== undefined && ROLES[job.role].isDerived && job.outdatedBy === undefined;
  }

  /** Whether the table is materialized from sources that have all ended. */
  hasCompleted(tableId: string): boolean {
    return this.serving(tableId)?.status === "FINISHED";
  }

  /** Whether the table has completed, or would have if it did not follow its files. */
  isAtEnd(tableId: string): boolean {
    const server = this.serving(tableId);
    return (
      server?.status === "FINISHED" || (server?.status !== "FAILED" && server?.progress.lastStep?.isAtEnd === true)
    );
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

  /** This is for callers that do not drive the job, and so lack the rest of its progress. The job may have gone. */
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

  /** The commit up to which the job has read each stored table, by the table's id. */
  cursors(id: string): Map<string, number> {
    const sql = "SELECT table_id, commit_number FROM job_cursors WHERE job_id = ?";
    const rows = this.database.recall<{ table_id: string; commit_number: number }>(sql, id);
    return new Map(rows.map((row) => [row.table_id, row.commit_number]));
  }

  moveCursor(id: string, tableId: string, commitNumber: number): void {
    this.database.run("REPLACE INTO job_cursors VALUES (?, ?, ?)", id, tableId, commitNumber);
  }

  dropCursor(id: string, tableId: string): void {
    this.database.run("DELETE FROM job_cursors WHERE job_id = ? AND table_id = ?", id, tableId);
  }

  /** Removes the job's positions and cursors. */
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
    copy("skipped_pages", "count_so_far, bytes_so_far, created_ms, sources, packed");
    copy("job_cursors", "table_id, commit_number");
    this.database.run(
      `DELETE FROM job_cursors WHERE job_id = ?1 AND table_id NOT IN
         (SELECT value ->> 'tableId' FROM jobs, json_each(jobs.json, '$.program.sources') WHERE jobs.id = ?1)`,
      id,
    );
    if (state === "with state") copy("job_checkpoints", "bytes, checksum, file, blob, part_id, json");
  }

  checkpoints(id: string): StatePart[] {
    const rows = this.database.all<StoredBytes & { id: string; json: string }>(
      "SELECT part_id AS id, json, file, blob, bytes, checksum FROM job_checkpoints WHERE job_id = ? ORDER BY rowid",
      id,
    );
    return rows.map(({ json, ...part }) => ({ ...part, ...JSON.parse(json) }));
  }

  /** Returns the files that the checkpoint makes needless. */
  addCheckpoint(id: string, { parts, removed }: Checkpoint): string[] {
    for (const { id: partId, bytes, checksum, file, blob, ...described } of parts) {
      const sql =
        "INSERT INTO job_checkpoints (job_id, part_id, json, bytes, checksum, file, blob) VALUES (?, ?, ?, ?, ?, ?, ?)";
      this.database.run(sql, id, partId, JSON.stringify(described), bytes, checksum, file, blob);
    }
    if (removed.length === 0) return [];
    return this.#removeParts("job_id = ? AND part_id IN (SELECT value FROM json_each(?))", id, JSON.stringify(removed));
  }

  /** Returns the files that are then needless. */
  dropState(id: string): string[] {
    return this.#removeParts("job_id = ?", id);
  }

  #removeParts(condition: string, ...parameters: string[]): string[] {
    const outdated = this.database.all<StoredBytes>(
      `SELECT file FROM job_checkpoints WHERE ${condition}`,
      ...parameters,
    );
    this.database.run(`DELETE FROM job_checkpoints WHERE ${condition}`, ...parameters);
    const files = outdated.flatMap(({ file }) => file ?? []);
    const shared = new Set(files.length > 0 ? this.checkpointFiles() : []);
    return files.filter((file) => !shared.has(file));
  }

  checkpointFiles(): string[] {
    const sql = "SELECT file FROM job_checkpoints WHERE file IS NOT NULL";
    return this.database.all<{ file: string }>(sql).map((row) => row.file);
  }

  /** The jobs that have the damaged bytes in their state. */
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
