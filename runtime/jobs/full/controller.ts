/** Schedules a FULL table: it does the queued runs one at a time, and adds one for the ticks of the schedule. */

import type { Run } from "../../catalog/jobs/history.ts";
import { type JobStatus, ROLES } from "../../catalog/jobs/job.ts";
import type { RunFingerprints } from "../../catalog/jobs/job-progress.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import { freshnessMs } from "../../options/freshness.ts";
import { type Schedule, scheduleOf } from "../../options/schedule.ts";
import { JobController } from "../controller/controller.ts";
import { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { newRun } from "../transitions/job-records.ts";
import { isWholeTable } from "./partitions/scope.ts";
import { type FullRun, performRun, type RunOutcome } from "./run.ts";
import { recordRun } from "./run-commit.ts";
import { fingerprintOf, pinRunInputs } from "./run-inputs.ts";
import { SourceProbe } from "./source-probe.ts";

export class FullController extends JobController {
  /** Ticks up to here have been taken up. One with nothing to do is not worth a commit, so this runs ahead of the job's. */
  #servedUntilMs = this.job.progress.servedUntilMs;
  #freshAsOfMs = this.job.progress.servedUntilMs;
  #run: Run | undefined;
  #mustCatchUp = false;
  readonly #probe = new SourceProbe(this.services, this.supervisor.backlogs);
  /** Making one is slow, and its definition seldom changes. */
  #known: { readonly definition: string; readonly schedule: Schedule } | undefined;

  override get lagMs(): number {
    return Math.max(this.nowMs - this.#freshAsOfMs, super.lagMs);
  }

  /** Null while it is suspended, or if the ticks come from outside. */
  get nextRefreshMs(): number | null {
    const isTicking = this.status !== "SUSPENDED" && !this.services.scheduler;
    const nextMs = isTicking ? this.#dueTickMs : Infinity;
    return nextMs === Infinity ? null : nextMs;
  }

  /** When the last run began that left the whole table current. */
  get freshAsOfMs(): number {
    return this.#freshAsOfMs;
  }

  /** Whether a tick has gone unserved for a freshness. */
  get isLate(): boolean {
    return this.#dueTickMs + this.#freshnessMs < this.nowMs;
  }

  get #freshnessMs(): number {
    return freshnessMs(this.table.materialization.freshness);
  }

  /** The tick that it is to serve next, by its own clock or at an outside scheduler's request. */
  get #dueTickMs(): number {
    return this.#schedule.next(this.#servedUntilMs);
  }

  protected override get table(): MaterializedTable {
    return super.table as MaterializedTable;
  }

  get #schedule(): Schedule {
    const { table } = this;
    const definition = toJson([table.materialization.version, table.materialization.freshness]);
    if (this.#known?.definition !== definition) this.#known = { definition, schedule: scheduleOf(table) };
    return this.#known.schedule;
  }

  override inputChanged(): void {
    if (this.job.progress.failedOn) this.wake();
  }

  /** Refreshes the table now, unless its inputs are as its last run found them. */
  catchUp(): Promise<void> {
    this.#mustCatchUp = true;
    return this.settle();
  }

  protected override isWanted(status: JobStatus | undefined): boolean {
    return status !== undefined;
  }

  protected async turn(): Promise<number> {
    for (const run of this.services.catalog.history.unfinishedRuns(this.job)) {
      if (run.kind === "MANUAL" || this.status !== "SUSPENDED") await this.#refresh(run, "queued");
    }
    if (this.#mustCatchUp) {
      this.#mustCatchUp = false;
      if (this.status === "RUNNING") await this.#refresh(newRun(this.job, "MANUAL", this.nowMs), "if needed");
    }
    const { nextRefreshMs: firstMs, nowMs } = this;
    if (firstMs !== null && firstMs <= nowMs) {
      // All the ticks that have passed become one run.
      const ticks = { firstMs, lastMs: Math.max(firstMs, this.#schedule.previous(nowMs)) };
      const run = { ...newRun(this.job, "SCHEDULED", nowMs), ticks };
      this.#servedUntilMs = nowMs;
      await this.#refresh(run, "if needed").catch(async (error) => {
        // A fault must not lose the ticks, even one that came before the run was recorded.
        if (!this.hasStopped) await this.commit([], () => this.services.catalog.history.putRun(run));
        throw error;
      });
    }
    const probeMs = this.status === "FAILED" ? await this.#retry() : await this.#probeSources();
    this.settled(this.turnNumber);
    return Math.min(this.nextRefreshMs ?? Infinity, probeMs);
  }

  #probeSources(): Promise<number> | number {
    if (this.status !== "RUNNING") return Infinity;
    return this.#probe.probe(this.job, this.#freshnessMs, this.#freshAsOfMs);
  }

  /** Runs what failed again if its inputs have changed, with no wait for a tick. Returns when to look at them next. */
  async #retry(): Promise<number> {
    const dueMs = await this.dueMs();
    if (dueMs !== "now") return dueMs;
    const failed = this.services.catalog.history.lastFailedRun(this.job);
    const run = { ...newRun(this.job, failed?.kind ?? "MANUAL", this.nowMs, failed?.scope), ticks: failed?.ticks };
    await this.commit([], () => this.services.catalog.history.putRun(run));
    await this.#refresh(run, "queued");
    return this.nowMs;
  }

  protected async abandon(): Promise<Run | undefined> {
    const run = this.#run;
    this.#run = undefined;
    return run;
  }

  /** Makes the rows of a run. */
  protected perform(run: FullRun): Promise<RunOutcome> {
    return performRun(run);
  }

  async #refresh(planned: Run, need: "queued" | "if needed"): Promise<void> {
    const { services, job, signal } = this;
    const { program } = job;
    this.#run = planned;
    await this.supervisor.awaitTables(this.inputTableIds, signal);
    await services.migratePositions?.(job);
    const run = { ...planned, startedMs: this.nowMs };
    const { backlogs } = this.supervisor;
    backlogs.begin(job.id);
    using snapshot = new SourceSnapshot(services);
    using pinned = await this.supervisor.atSnapshot(job, snapshot, () =>
      pinRunInputs(services, program, run, snapshot),
    );
    const fingerprint = fingerprintOf(this.table, program, run, pinned);
    const isUpToDate =
      fingerprint !== null && fingerprint === job.progress.lastRun?.result && this.status === "RUNNING";
    if (need === "if needed" && isUpToDate) {
      this.#caughtUp(run);
      this.#run = undefined;
      return;
    }
    if (run.scope.length === 0) this.retries.note(job, pinned);
    if (need === "if needed") await this.commit([], () => services.catalog.history.putRun(run));

    const onProgress = (load: LoadProgress): void => {
      this.load = load;
    };
    onProgress({ rowsRead: 0, share: 0 });
    const stored = services.catalog.segments.live(this.owner.id);
    const outcome = await this.perform({
      services,
      job,
      snapshot,
      pinned,
      signal,
      run,
      table: this.table,
      stored,
      isUpToDate,
      onProgress,
    });
    const fingerprints = outcome.restored ?? { result: fingerprint, inputs: pinned.fingerprint, oldest: pinned.oldest };
    await this.commit(outcome.added, (commit) => this.record(commit, run, outcome, fingerprints));
    this.load = null;
    this.#run = this.retries.inputs = undefined;
    if (job.progress.failedOn !== undefined) this.recovered();
  }

  #caughtUp({ startedMs }: Run): void {
    this.#freshAsOfMs = startedMs;
    this.supervisor.backlogs.end(this.job.id);
  }

  protected record(commit: Commit, run: Run, outcome: RunOutcome, fingerprints: RunFingerprints): void {
    const { services, supervisor, job, table, owner } = this;
    const isWhole = isWholeTable(outcome.scope) && !run.ticks;
    const tickMs = services.scheduler && run.ticks ? Math.min(run.ticks.lastMs, run.startedMs) : 0;
    const servedUntilMs = Math.max(this.#servedUntilMs, isWhole ? run.startedMs : tickMs);
    const recorded = recordRun(commit, services, { job, table, owner, run, outcome, fingerprints, servedUntilMs });
    commit.afterwards(() => {
      const refresh = { ...recorded.rows, startedMs: run.startedMs, lagMs: this.lagMs, profile: outcome.profile };
      supervisor.activity.record(recorded.job, refresh);
      if (!ROLES[job.role].writesInPlace) supervisor.jobsChanged();
      else if (recorded.hasChanged) supervisor.backlogs.handOn(job);
      this.job = recorded.job;
      this.#servedUntilMs = servedUntilMs;
      if (run.scope.length === 0) this.#caughtUp(run);
    });
  }
}
