/**
 * The loop on the main thread that keeps one job going, in turns. A subclass says what a turn does. This class retries
 * a passing fault, records a failure, rebuilds a table whose input was replaced, and tells a FLUSH when the job is current.
 */

import { messageOf, UnreachableError, UserError } from "../../../core/errors.ts";
import { LimitError } from "../../../core/limits.ts";
import type { Run } from "../../catalog/jobs/history.ts";
import { isRestoring, type Job, type JobStatus, nextVersionOf } from "../../catalog/jobs/job.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import { type CatalogObject, isStored, type StoredTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import { Deferrals } from "../../planner/deferral.ts";
import type { Services } from "../../services/services.ts";
import type { Owner } from "../../services/storage.ts";
import type { StoredBytes } from "../../storage/directory/stored-bytes.ts";
import { Alarm } from "../../system/alarm.ts";
import { BadRecordError, DiskError, SinkAheadError, SourceReplacedError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import { storedTable } from "../inputs/current-tables.ts";
import { findLostInput } from "../inputs/lost-input.ts";
import type { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { noteBadRecord } from "../transitions/bad-records.ts";
import { failJob } from "../transitions/job-records.ts";
import { mayCatchUp } from "../transitions/rollback.ts";
import { lossOfRebuild, rebuildFromSources, takeOver } from "../transitions/versions.ts";
import type { Activity } from "./activity.ts";
import type { Backlogs } from "./backlogs.ts";
import { Retries } from "./retries.ts";

/** What a controller needs of whoever runs them all. */
export interface Supervision {
  readonly activity: Activity;
  readonly backlogs: Backlogs;
  controllerOf(jobId: string): JobController | undefined;
  /** Waits until these tables are as fresh as they can be, whether or not they fail. */
  awaitTables(tableIds: readonly string[], signal: AbortSignal): Promise<void>;
  /** Whether a table above the job waits for its snapshot of Postgres, and so is not to be read yet. */
  awaitsReplica(job: Job): boolean;
  /**
   * Brings the jobs between this one and any source that it reads by two paths to the snapshot, which then holds
   * their tables for `read`. `read` is told if one of them is stopped, so that the paths may differ.
   */
  atSnapshot<T>(job: Job, snapshot: SourceSnapshot, read: (isConsistent: boolean) => Promise<T>): Promise<T>;
  /** Called after a commit that added, removed or stopped jobs. */
  jobsChanged(): void;
  tableChanged(tableId: string): void;
  /** The table's job has a later watermark, which matters to its readers if it passes that on. */
  watermarkMoved(tableId: string): void;
  /** An evolution that fails leaves the old version in place, and so no failed job for a FLUSH to find. */
  evolutionFailed(tableId: string, error: string): void;
}

export type ControllerKind = new (services: Services, supervisor: Supervision, job: Job) => JobController;

/** A FLUSH waits out this many faults in a row. */
const FAULTS_WAITED_OUT = 3;

interface Waiter {
  readonly turn: number;
  readonly sinceMs: number;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

export abstract class JobController {
  readonly inputTableIds: readonly string[];
  /** Set during a long read. */
  load: LoadProgress | null = null;
  /** Set when the state nears its limit, so that the user hears before the job fails. */
  warning: string | null = null;
  /** The number of the turn that has begun last. */
  protected turnNumber = 0;
  /** Set while the job can do nothing, through no fault of its own. */
  protected obstacle: string | null = null;
  protected readonly retries: Retries;
  #retried: string | null = null;
  readonly #alarm: Alarm;
  readonly #stopping = new AbortController();
  #waiters: Waiter[] = [];
  #loop: Promise<void> | undefined;

  constructor(
    protected readonly services: Services,
    protected readonly supervisor: Supervision,
    public job: Job,
  ) {
    this.#alarm = new Alarm(services.machine.clock);
    this.retries = new Retries(services);
    // A table that runs elsewhere is read through a connector, and is waited for all the same.
    const isKept = (object?: CatalogObject): boolean => object !== undefined && isStored(object);
    this.inputTableIds = inputsOf(job.program).filter((id) => isKept(services.catalog.objects.byId(id)));
  }

  /** How far the job's output is behind the input that has reached it. */
  get lagMs(): number {
    return this.supervisor.backlogs.lagMs(this.job.id);
  }

  /** One of the stored tables that it reads has changed. */
  inputChanged(): void {
    this.wake();
  }

  /** Does the work that is due, and returns when more will be, unless it is woken. */
  protected abstract turn(): Promise<number>;

  /** Whether a job of this status has work to do. One that has been removed has no status. */
  protected isWanted(status: JobStatus | undefined): boolean {
    return this.services.catalog.jobs.follows(this.job.id, status);
  }

  /** Lets go of what a failed or stopped turn holds, and returns the run that it was doing. */
  protected abstract abandon(): Promise<Run | undefined>;

  /** What keeps it from making progress, for now. */
  get fault(): string | null {
    return this.#retried ?? this.obstacle;
  }

  /** Whether its last turn ended in a fault, or its cluster's job has one. */
  get isRetrying(): boolean {
    return this.#retried !== null || (this.job.program.engine !== undefined && this.obstacle !== null);
  }

  /** How far beyond the freshness its lag may be without the table being behind. */
  get slackMs(): number {
    return 0;
  }

  get hasStopped(): boolean {
    return this.signal.aborted;
  }

  protected get isAwaited(): boolean {
    return this.#waiters.length > 0;
  }

  /** When the last of those who wait for it began to. */
  protected get awaitedSinceMs(): number {
    return Math.max(...this.#waiters.map(({ sinceMs }) => sinceMs));
  }

  /** Aborts when it is told to stop. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  protected get nowMs(): number {
    return this.services.machine.clock.nowMs();
  }

  protected get status(): JobStatus | undefined {
    return this.services.catalog.jobs.statusOf(this.job.id);
  }

  /** The version of the table that this job writes. */
  protected get table(): StoredTable {
    return nextVersionOf(this.job) ?? storedTable(this.services, this.job.tableId);
  }

  protected get owner(): Owner {
    return { id: nextVersionOf(this.job) ? this.job.id : this.job.tableId, layout: this.table.layout };
  }

  start(): void {
    this.#loop = this.#run();
  }

  wake(): void {
    this.#alarm.ring();
  }

  /**
   * Resolves once all that is due or available now has been committed, or the job has stopped or failed. A source that
   * is costly to ask need give only what it held at `sinceMs`.
   */
  settle(sinceMs = this.nowMs): Promise<void> {
    if (this.hasStopped) return this.stop();
    this.wake();
    return new Promise((resolve, reject) =>
      this.#waiters.push({ turn: this.turnNumber + 1, sinceMs, resolve, reject }),
    );
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    this.wake();
    return this.#loop ?? Promise.resolve();
  }

  /** All that was there when this turn began has been committed. */
  protected settled(turn: number): void {
    for (const waiter of this.#takeWaiters(turn)) waiter.resolve();
  }

  /** "now", unless the job has failed and has no reason to try again. It then says when to ask again. */
  protected async dueMs(): Promise<number | "now"> {
    return this.status === "FAILED" ? this.retries.nextMs(this.job, this.isAwaited) : "now";
  }

  /** Called after the first commit since a failure. */
  protected recovered(): void {
    this.retries.succeeded();
    this.supervisor.jobsChanged();
  }

  /** Whether a try that has failed is to be made once more before that counts. It has noted no inputs. */
  protected get doubtsFailure(): boolean {
    return false;
  }

  /** Only the first of a run of warnings goes to the log. */
  protected warn(warning: string | null): void {
    const { name, id } = this.job;
    if (warning && !this.warning) this.services.log("warning", `${name}: ${warning}`, { job: name, job_id: id });
    this.warning = warning;
  }

  /** Commits, unless a statement or an evolution has stopped the job meanwhile. */
  protected commit(written: readonly StoredBytes[], change: (commit: Commit) => void): Promise<void> {
    const { storage, catalog, workers } = this.services;
    const ifWanted = (commit: Commit): void => {
      // What it has written for a version that has since taken over would go to an owner that nobody reads.
      const isOvertaken = isRestoring(this.job) && !isRestoring(catalog.jobs.byId(this.job.id));
      if (isOvertaken) this.#startAgain();
      if (isOvertaken || !this.isWanted(this.status)) throw new Error("The job has been stopped");
      change(commit);
    };
    // The commit that ends a build may have to plan the tables that read this one.
    return storage.commitFiles(written, ifWanted, new Deferrals(workers.planning, this.signal).over(catalog));
  }

  async #run(): Promise<void> {
    const goesOn = (): boolean => !this.hasStopped && this.isWanted(this.status);
    for (let faults = 0; goesOn(); ) {
      let nextMs: number;
      try {
        this.turnNumber++;
        nextMs = await this.#turnOrFail();
        faults = 0;
        this.#retried = null;
      } catch (error) {
        if (!goesOn()) break;
        nextMs = this.nowMs + Math.min(LIMITS.firstRetryMs * 2 ** faults++, LIMITS.longestRetryMs);
        this.#reportFault(error, faults);
      }
      if (goesOn()) await this.#alarm.sleepUntil(nextMs);
    }
    this.#stopping.abort();
    await this.abandon();
    this.settled(Infinity);
  }

  /** An error that trying again would only repeat is recorded. Any other is thrown, as a fault. */
  async #turnOrFail(): Promise<number> {
    if (isRestoring(this.job) && !mayCatchUp(this.job)) return this.#takeOver();
    try {
      const outdatedBy = this.services.catalog.jobs.outdatedBy(this.job.id);
      if (outdatedBy === null) return await this.turn();
      if (this.status === "RUNNING") throw new SourceReplacedError(outdatedBy);
      this.settled(this.turnNumber);
      return Infinity;
    } catch (thrown) {
      this.load = null;
      const run = await this.abandon();
      if (this.hasStopped || !this.isWanted(this.status)) throw thrown;
      if (isRestoring(this.job)) return this.#takeOver();
      const error = thrown instanceof SourceReplacedError ? await this.#rebuild(thrown.message) : thrown;
      if (error === undefined) return this.nowMs;
      const isPassing = error instanceof UnreachableError || error instanceof DiskError;
      const isFailure = error instanceof UserError && !isPassing;
      // Other input is unlikely to fit a limit, and reaching it again is costly. A cluster's job restarts in its own way.
      const isLasting = error instanceof LimitError || error instanceof SinkAheadError;
      const dependsOnInputs = isFailure && !isLasting && !this.job.program.engine;
      if (dependsOnInputs && !this.retries.inputs) {
        await this.retries.probe(this.job);
        if (this.doubtsFailure) return this.nowMs;
      }
      this.supervisor.activity.of(this.job.tableId).errorCount++;
      const failedOn = (dependsOnInputs && this.retries.inputs?.fingerprint) || null;
      this.retries.inputs = undefined;
      if (!isFailure) throw error;
      await this.#fail(error, failedOn, run);
      return this.nowMs;
    }
  }

  /** A ROLLBACK does not wait for trouble to end. The job meets it again once it serves the table. */
  async #takeOver(): Promise<number> {
    await this.commit([], (commit) => takeOver(commit, this.services, this.job.id));
    this.#startAgain();
    return Infinity;
  }

  #startAgain(): void {
    void this.stop();
    this.supervisor.jobsChanged();
  }

  /** If a rebuild would lose rows, it returns that as a failure, which other input may end. */
  async #rebuild(reason: string): Promise<UserError | undefined> {
    const { services, supervisor, job } = this;
    const lostInput = await findLostInput(services, job);
    const isPlanSound = job.role === "serves" && services.catalog.jobs.outdatedBy(job.id) === null;
    const loss = isPlanSound && lossOfRebuild(services, job, lostInput);
    if (loss) {
      return new UserError(`${reason} ${loss.message} It also goes on if you undo the change or put that input back.`);
    }
    supervisor.activity.of(job.tableId).errorCount++;
    this.retries.inputs = undefined;
    await this.commit([], (commit) => {
      rebuildFromSources(commit, services, job, reason, lostInput);
      commit.afterwards(() => supervisor.jobsChanged());
    });
    return undefined;
  }

  async #fail(cause: UserError, failedOn: string | null, run: Run | undefined): Promise<void> {
    const { services, supervisor, job } = this;
    const error = cause.message;
    await this.commit([], (commit) => {
      services.catalog.jobs.updateProgress(job.id, { failedOn, failedSkippably: cause.isSkippable });
      const isRemoved = failJob(commit, services, job, error, run) === "removed";
      if (cause instanceof BadRecordError) noteBadRecord(services, job, cause);
      commit.afterwards(() => {
        this.job = { ...this.job, progress: { ...this.job.progress, failedOn } };
        if (isRemoved) supervisor.evolutionFailed(job.tableId, error);
        supervisor.jobsChanged();
      });
    });
    this.retries.failed();
  }

  #reportFault(error: unknown, faults: number): void {
    this.#retried = messageOf(error);
    const isOurs = error instanceof Error && !(error instanceof UserError);
    const detail = (faults === 1 && isOurs && error.stack) || this.#retried;
    this.services.log("warning", `${this.job.name} will try again after: ${detail}`, {
      job: this.job.name,
      job_id: this.job.id,
    });
    if (faults < FAULTS_WAITED_OUT) return;
    const message = `${this.job.name} keeps failing: ${this.#retried}`;
    const failure = error instanceof UserError ? new UserError(message) : new Error(message, { cause: error });
    // Whoever came during this turn may have mended the cause, and waits for the next.
    for (const waiter of this.#takeWaiters(this.turnNumber)) waiter.reject(failure);
  }

  /** Removes and returns those who were waiting when this turn began. */
  #takeWaiters(turn: number): Waiter[] {
    const taken = this.#waiters.filter((waiter) => waiter.turn <= turn);
    this.#waiters = this.#waiters.filter((waiter) => waiter.turn > turn);
    return taken;
  }
}
