/**
 * Since when each job has had input that its output does not show. A time here is when that input reached the
 * original source, so a commit hands its job's time on to the jobs that read it. Infinity means that there is none.
 */
import { messageOf } from "../../../core/errors.ts";
import { isLive, type Job, type JobStatus } from "../../catalog/jobs/job.ts";
import { readsConnector, storedInputs } from "../../catalog/jobs/program.ts";
import type { Services } from "../../services/services.ts";

interface Backlog {
  readonly inputIds: readonly string[];
  /** Of input that came after the job last began to read. */
  unreadMs: number;
  /** Of input that the job has begun to read, and that its output does not show yet. */
  begunMs: number;
  /** Of input that a stopped continuous job's connectors may have had. Its next step finds out when any came. */
  unwatchedMs: number;
  /** Set if no step is about to record the time, so that a restart would lose it. */
  isResting: boolean;
}

/** As a job's progress has it. */
export function recordable(sinceMs: number): number | undefined {
  return sinceMs === Infinity ? undefined : sinceMs;
}

export class Backlogs {
  /** By job id. */
  readonly #backlogs = new Map<string, Backlog>();
  #statuses: ReadonlyMap<string, JobStatus> = new Map();

  constructor(private readonly services: Services) {}

  sinceMs(jobId: string): number {
    const backlog = this.#backlogs.get(jobId);
    return backlog ? Math.min(backlog.unreadMs, backlog.begunMs, backlog.unwatchedMs) : Infinity;
  }

  lagMs(jobId: string): number {
    return Math.max(0, this.services.machine.clock.nowMs() - this.sinceMs(jobId));
  }

  /** Catches up with the jobs that have come, gone, stopped or been resumed. */
  review(): void {
    const { jobs } = this.services.catalog;
    const statuses = jobs.statuses();
    for (const id of this.#backlogs.keys()) if (!statuses.has(id)) this.#backlogs.delete(id);
    for (const [id, status] of statuses) if (status !== this.#statuses.get(id)) this.#track(jobs.byId(id) as Job);
    this.#statuses = statuses;
  }

  tableChanged(tableId: string, sinceMs = this.services.machine.clock.nowMs()): void {
    for (const [id, { inputIds }] of this.#backlogs) if (inputIds.includes(tableId)) this.add(id, sinceMs);
  }

  /** After a commit in which the job has changed its table's rows. */
  handOn({ id, tableId }: Job): void {
    this.tableChanged(tableId, this.sinceMs(id));
  }

  add(jobId: string, sinceMs: number): void {
    const backlog = this.#backlogs.get(jobId);
    if (!backlog) return;
    const isOlder = sinceMs < this.sinceMs(jobId);
    backlog.unreadMs = Math.min(backlog.unreadMs, sinceMs);
    if (isOlder) this.#save(jobId);
  }

  /** The job starts to read all that there is. */
  begin(jobId: string): void {
    const backlog = this.#backlogs.get(jobId);
    if (!backlog) return;
    backlog.begunMs = Math.min(backlog.unreadMs, backlog.begunMs);
    backlog.unreadMs = backlog.unwatchedMs = Infinity;
  }

  /** What the job is reading has turned out to have waited since then. */
  backdate(jobId: string, sinceMs: number): void {
    const backlog = this.#backlogs.get(jobId);
    if (backlog) backlog.begunMs = Math.min(backlog.begunMs, sinceMs);
  }

  /** The job has committed what it began to read, apart from any rows that have waited since `waitingMs`. */
  end(jobId: string, waitingMs = Infinity): void {
    const backlog = this.#backlogs.get(jobId);
    if (!backlog) return;
    backlog.begunMs = waitingMs;
    this.#save(jobId);
  }

  #track(job: Job): void {
    const isContinuous = job.mode === "CONTINUOUS";
    // A cluster's job is measured against its sources by its controller.
    if (!isLive(job) || (isContinuous && job.program.engine)) return void this.#backlogs.delete(job.id);
    const backlog = this.#backlogs.getOrInsertComputed(job.id, () => ({
      inputIds: storedInputs(job.program),
      unreadMs: this.#recordedSinceMs(job),
      begunMs: Infinity,
      unwatchedMs: Infinity,
      isResting: false,
    }));
    backlog.isResting = !isContinuous || job.status !== "RUNNING";
    // Nothing watches the connectors of a job that has stopped, so they may have had more ever since.
    if (job.status !== "RUNNING" && readsConnector(job.program)) {
      const guess = isContinuous ? "unwatchedMs" : "unreadMs";
      backlog[guess] = Math.min(backlog[guess], this.services.machine.clock.nowMs());
    }
    this.#save(job.id);
  }

  /** A crash may have come before the time was saved, but a cursor shows the changes that were not read. */
  #recordedSinceMs({ id, mode, startedMs, progress }: Job): number {
    const { jobs, segments } = this.services.catalog;
    const cursors = mode === "CONTINUOUS" ? [...jobs.cursors(id)] : [];
    return Math.min(
      progress.behindSinceMs ?? Infinity,
      progress.loaded ? Infinity : startedMs,
      ...cursors.map(([tableId, cursor]) => segments.firstAdditionMs(tableId, cursor) ?? Infinity),
    );
  }

  #save(jobId: string): void {
    const { catalog, log } = this.services;
    const isResting = this.#backlogs.get(jobId)?.isResting;
    if (!isResting || catalog.jobs.byId(jobId)?.progress.behindSinceMs === recordable(this.sinceMs(jobId))) return;
    const record = (): void => catalog.jobs.updateProgress(jobId, { behindSinceMs: recordable(this.sinceMs(jobId)) });
    // The time may change back while the commit is written, and would then seem to be recorded.
    catalog.commit(record).then(
      () => this.#save(jobId),
      (error) => log("warning", `Could not record a table's lag: ${messageOf(error)}`),
    );
  }
}
