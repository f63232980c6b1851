/** Drives a FULL table: it does the queued runs one at a time, and adds one for the ticks of the schedule. */

import { needsDuckDb } from "../../core/plan/duckdb/placement.ts";
import type { Commit } from "../catalog/database.ts";
import type { MaterializedTable } from "../catalog/definitions.ts";
import type { Run } from "../catalog/history.ts";
import type { Job, JobStatus } from "../catalog/jobs.ts";
import { scheduleOf } from "../planning/schedule.ts";
import { Cut } from "./cut.ts";
import { newRun } from "./job-records.ts";
import { dropsMissingPartitions, isInScope, isRepeatable, scheduledScope, scopedPlan } from "./partition-scope.ts";
import type { LoadProgress } from "./progress.ts";
import { Refresher } from "./refresher.ts";
import { type Snapshot, takeSnapshot } from "./snapshot.ts";
import type { WriteResult } from "./snapshot-runner.ts";
import { promote } from "./versions.ts";

export class FullRefresher extends Refresher {
  /** Ticks up to here have been taken up. One with nothing to do is not worth a commit, so this runs ahead of the job's. */
  #servedUntilMs = this.job.progress.servedUntilMs;
  #freshAsOfMs = this.job.progress.servedUntilMs;
  #run: Run | undefined;

  get lagMs(): number {
    return this.nowMs - this.#freshAsOfMs;
  }

  /** Null while it is suspended. */
  get nextRefreshMs(): number | null {
    return this.status === "SUSPENDED" ? null : scheduleOf(this.table).next(this.#servedUntilMs);
  }

  protected override get table(): MaterializedTable {
    return super.table as MaterializedTable;
  }

  inputChanged(): void {}

  protected isWanted(status: JobStatus | undefined): boolean {
    return status !== undefined;
  }

  protected async turn(): Promise<number> {
    for (const run of this.services.catalog.history.unfinishedRuns(this.job)) {
      if (run.kind === "MANUAL" || this.status !== "SUSPENDED") await this.#refresh(run, "queued");
    }
    if ((this.nextRefreshMs ?? Infinity) <= this.nowMs) {
      // All the ticks that have passed become one run.
      const scope = scheduledScope(this.table, scheduleOf(this.table).previous(this.nowMs));
      this.#servedUntilMs = this.nowMs;
      await this.#refresh(newRun(this.job, "SCHEDULED", this.nowMs, scope), "if needed");
    }
    this.settled(this.turnNumber);
    return this.nextRefreshMs ?? Infinity;
  }

  protected async abandon(): Promise<Run | undefined> {
    return this.#run;
  }

  async #refresh(planned: Run, need: "queued" | "if needed"): Promise<void> {
    const { services } = this;
    const { program } = this.job;
    this.#run = planned;
    await this.overseer.awaitTables(this.inputTableIds, this.signal);
    const run = { ...planned, startedMs: this.nowMs };
    using cut = new Cut(services);
    using snapshot = await this.overseer.atCut(this.job, cut, () =>
      takeSnapshot(services, program.sources, program.timeZone, cut),
    );
    if (need === "if needed") {
      if (this.#isUpToDate(snapshot)) {
        this.#freshAsOfMs = run.startedMs;
        return;
      }
      await this.commit([], () => services.catalog.history.putRun(run));
    }

    const plan = scopedPlan(program, this.table, run.scope);
    const query = { plan, inputs: snapshot.inputs, timeZone: program.timeZone, useDuckDb: needsDuckDb(plan) };
    const target = { layout: this.owner.layout, partitions: services.catalog.segments.partitions(this.owner.id) };
    const onEvent = (load: LoadProgress): void => {
      this.load = load;
    };
    onEvent({ rowsRead: 0, share: 0 });
    const request = { query, target, action: "insert" } as const;
    const result = await services.lanes.refresh.call("write", request, { signal: this.signal, onEvent });
    await this.commit(result.segments, (commit) => this.#record(commit, run, result, snapshot));
    this.load = null;
  }

  #isUpToDate({ fingerprint }: Snapshot): boolean {
    const isUnchanged = fingerprint !== null && fingerprint === this.job.progress.fingerprint;
    return isUnchanged && this.status === "RUNNING" && isRepeatable(this.job.program.plan);
  }

  #record(commit: Commit, run: Run, result: WriteResult, snapshot: Snapshot): void {
    const { services, owner } = this;
    const { catalog, storage } = services;
    const rewritten = new Set(result.segments.map((segment) => segment.partition.path));
    const unchanged = new Set(result.unchanged);
    const drops = dropsMissingPartitions(this.table, run);
    const removed = catalog.segments
      .live(owner.id)
      .filter(
        ({ partition }) =>
          rewritten.has(partition.path) || (drops && !unchanged.has(partition.path) && isInScope(partition, run.scope)),
      );
    storage.change(commit, owner, result.segments, removed);
    catalog.history.endRun(commit, run, {
      status: "FINISHED",
      partitions: [...new Set([...rewritten, ...removed.map((segment) => segment.partition.path)])].sort(),
      rowsRead: result.rowsRead,
      rowsWritten: result.segments.reduce((rows, segment) => rows + segment.rows, 0),
    });

    // A refresh of some partitions says nothing of the others.
    const isWhole = run.scope.length === 0;
    const servedUntilMs = isWhole ? run.startedMs : this.#servedUntilMs;
    const fingerprint = isWhole ? snapshot.fingerprint : null;
    const progress = {
      ...this.job.progress,
      loaded: true,
      skippedRecords: result.skippedRecords,
      servedUntilMs,
      fingerprint,
    };
    let job: Job = {
      ...this.job,
      progress,
      status: this.status === "SUSPENDED" ? "SUSPENDED" : "RUNNING",
      error: null,
    };
    catalog.jobs.put(job);
    if (job.role === "builds") job = promote(commit, services, job);
    commit.afterwards(() => {
      if (this.job.role === "builds") this.overseer.jobsChanged();
      this.job = job;
      this.#servedUntilMs = servedUntilMs;
      if (isWhole || run.kind === "SCHEDULED") this.#freshAsOfMs = run.startedMs;
    });
  }
}
