/** Drives a FULL table: it does the queued runs one at a time, and adds one for the ticks of the schedule. */

import type { Commit } from "../../catalog/database.ts";
import type { MaterializedTable } from "../../catalog/definitions.ts";
import type { Run } from "../../catalog/history.ts";
import type { JobStatus, RefreshJob } from "../../catalog/job.ts";
import { toJson } from "../../catalog/plain-json.ts";
import { type Program, storedInputs } from "../../catalog/program.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import { freshnessMs } from "../../options/freshness.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import { type Schedule, scheduleOf } from "../../options/schedule.ts";
import type { Services } from "../../services/services.ts";
import type { Partition } from "../../storage/tables/layout.ts";
import { JobController } from "../controller/controller.ts";
import { type PinnedInputs, takeSnapshot } from "../inputs/pinned-inputs.ts";
import { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { newRun } from "../transitions/job-records.ts";
import { promote } from "../transitions/versions.ts";
import { isRepeatable, isWholeTable, scheduledPartitions, scopeOf } from "./partitions/scope.ts";
import { type FullRun, performRun, type RunOutcome } from "./run.ts";
import { SourceProbe } from "./source-probe.ts";

/** How many partitions a warning names. */
const NAMED_PARTITIONS = 5;

export class FullController extends JobController {
  /** Ticks up to here have been taken up. One with nothing to do is not worth a commit, so this runs ahead of the job's. */
  #servedUntilMs = this.job.progress.servedUntilMs;
  #freshAsOfMs = this.job.progress.servedUntilMs;
  #run: Run | undefined;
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

  protected override isWanted(status: JobStatus | undefined): boolean {
    return status !== undefined;
  }

  protected async turn(): Promise<number> {
    for (const run of this.services.catalog.history.unfinishedRuns(this.job)) {
      if (run.kind === "MANUAL" || this.status !== "SUSPENDED") await this.#refresh(run, "queued");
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
    const lookMs = this.status === "FAILED" ? await this.#retry() : await this.#probeSources();
    this.settled(this.turnNumber);
    return Math.min(this.nextRefreshMs ?? Infinity, lookMs);
  }

  #probeSources(): Promise<number> | number {
    if (this.status !== "RUNNING") return Infinity;
    return this.#probe.look(this.job, this.#freshnessMs, this.#freshAsOfMs);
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
    const run = { ...planned, startedMs: this.nowMs };
    const { backlogs } = this.supervisor;
    backlogs.begin(job.id);
    using snapshot = new SourceSnapshot(services);
    using pinned = await this.supervisor.atSnapshot(job, snapshot, () =>
      run.scope.length > 0
        ? takeInputs(services, program, snapshot)
        : takeSnapshot(services, program.sources, program, snapshot),
    );
    const fingerprint = this.#fingerprintOf(run, pinned);
    const isUpToDate = fingerprint !== null && fingerprint === job.progress.fingerprint && this.status === "RUNNING";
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
      onProgress,
    });
    await this.commit(outcome.added, (commit) => {
      this.record(commit, run, outcome, fingerprint);
      services.catalog.jobs.updateProgress(job.id, { sourceFingerprint: pinned.fingerprint });
    });
    this.load = null;
    this.#run = this.retries.inputs = undefined;
    if (job.progress.failedOn !== undefined) this.recovered();
  }

  #caughtUp({ startedMs }: Run): void {
    this.#freshAsOfMs = startedMs;
    this.supervisor.backlogs.end(this.job.id);
  }

  /** Two runs with one fingerprint give the same table. */
  #fingerprintOf({ ticks }: Run, { fingerprint }: PinnedInputs): string | null {
    const { table } = this;
    if (fingerprint === null || !isRepeatable(this.job.program.plan)) return null;
    const { formatters, scheduledOnly, allowsDataLoss } = refreshOptionsOf(table);
    const isNarrow = scheduledOnly && formatters.length > 0 && ticks;
    const rules = [formatters.map(({ column }) => column), allowsDataLoss, table.layout.buckets];
    return toJson([fingerprint, rules, isNarrow ? scopeOf(scheduledPartitions(table, ticks)) : null]);
  }

  protected record(commit: Commit, run: Run, outcome: RunOutcome, fingerprint: string | null): void {
    const { services, owner } = this;
    const { catalog, storage } = services;
    const { shape, scope, added, removed, dated } = outcome;
    storage.change(commit, owner, added, removed);
    const changed = [...added, ...removed].map(({ partition }) => partition);
    if (dated) dated.record(commit, scope, changed, outcome.held);
    else this.#forgetDates(commit);
    const warning = expiryWarning(this.table, outcome.refused);
    const rows = { rowsRead: outcome.rowsRead, rowsWritten: added.reduce((sum, segment) => sum + segment.rows, 0) };
    catalog.history.endRun(commit, run, { status: "FINISHED", partitions: pathsOf(changed), ...rows, error: warning });

    const isWhole = isWholeTable(scope) && !run.ticks;
    const tickMs = services.scheduler && run.ticks ? Math.min(run.ticks.lastMs, run.startedMs) : 0;
    const servedUntilMs = Math.max(this.#servedUntilMs, isWhole ? run.startedMs : tickMs);
    const { skippedRecords, skipSamples } = outcome;
    // A statement may have changed the job's next version meanwhile.
    const current = catalog.jobs.byId(this.job.id) as RefreshJob;
    const behindSinceMs = run.scope.length > 0 ? current.progress.behindSinceMs : undefined;
    const ended = { loaded: true, servedUntilMs, fingerprint, behindSinceMs, failedOn: undefined };
    const progress = { ...this.job.progress, ...ended, skippedRecords, skipSamples };
    const status = this.status === "SUSPENDED" ? "SUSPENDED" : "RUNNING";
    const finished = { ...current, progress, status, error: null } as const;
    const job =
      finished.role === "builds"
        ? promote(commit, services, { ...finished, next: { ...finished.next, ...shape } })
        : { ...finished, evolutionError: current.error === null ? finished.evolutionError : undefined };
    catalog.jobs.put(job);
    commit.afterwards(() => {
      this.supervisor.activity.record(job, { ...rows, startedMs: run.startedMs, lagMs: this.lagMs });
      if (warning) services.log("warning", warning);
      if (this.job.role === "builds") this.supervisor.jobsChanged();
      else if (changed.length > 0) this.supervisor.backlogs.handOn(job);
      this.job = job;
      this.#servedUntilMs = servedUntilMs;
      if (run.scope.length === 0) this.#caughtUp(run);
    });
  }

  /** The table may have had date-formatters. */
  #forgetDates(commit: Commit): void {
    const { catalog, storage } = this.services;
    catalog.history.removeLedger(this.job.tableId);
    catalog.jobs.forgetPlace(this.job.id);
    for (const tableId of storedInputs(this.job.program)) storage.collect(commit, tableId);
  }
}

/** A refresh of some partitions needs no fingerprint, which would list all the folders that it is to pass over. */
async function takeInputs(services: Services, program: Program, snapshot: SourceSnapshot): Promise<PinnedInputs> {
  const stored = Object.entries(program.sources).filter(([, source]) => source.kind === "stored");
  const pinned = await takeSnapshot(services, Object.fromEntries(stored), program, snapshot);
  const inputs = { ...pinned.inputs };
  for (const [relation, source] of Object.entries(program.sources)) {
    if (source.kind === "connector") {
      inputs[relation] = { kind: "connector", table: currentConnectorTable(services, source) };
    }
  }
  return { ...pinned, inputs, fingerprint: null };
}

function pathsOf(partitions: readonly Partition[]): string[] {
  return [...new Set(partitions.map(({ path }) => path))].sort();
}

function expiryWarning({ name }: MaterializedTable, refused: readonly Partition[]): string | undefined {
  const paths = pathsOf(refused);
  if (paths.length === 0) return undefined;
  const more = paths.length > NAMED_PARTITIONS ? ` and ${paths.length - NAMED_PARTITIONS} more` : "";
  return (
    `Some input of '${name[2]}' has expired, so these partitions keep their rows: ${paths.slice(0, NAMED_PARTITIONS).join(", ")}${more}. ` +
    "To build them from what is left, set the table's option 'evolution.allow-data-loss' = 'true'."
  );
}
