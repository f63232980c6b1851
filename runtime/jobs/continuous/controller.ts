/** Keeps a continuous job of the catalog going: it decides when to step, and commits what each step returns. */

import { UnreachableError } from "../../../core/errors.ts";
import { nodesOf } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import { nextVersionOf, ROLES, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { type JobProgress, lastStepOf } from "../../catalog/jobs/job-progress.ts";
import { positionsOf } from "../../catalog/jobs/jobs.ts";
import { readsConnector } from "../../catalog/jobs/program.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { schemeOf } from "../../connectors/stores/paths.ts";
import type { Step, StepResult } from "../../execution/stream/job-messages.ts";
import { hinted } from "../../options/connector-table.ts";
import type { Owner } from "../../services/storage.ts";
import { LIMITS } from "../../system/limits.ts";
import { Lock, untilAborted } from "../../system/locks.ts";
import { Pace } from "../../system/pace.ts";
import { Countdown } from "../../system/signals.ts";
import { JobController } from "../controller/controller.ts";
import { awaitRemoteWriters } from "../controller/sink-ownership.ts";
import { freshnessMsOf } from "../inputs/current-tables.ts";
import { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { finishJob } from "../transitions/job-records.ts";
import { awaitsPredecessor, isRedefined } from "../transitions/publishing.ts";
import { type StepRequest, StreamDriver } from "./driver.ts";
import { mustRepublish, republish } from "./republish.ts";
import { mustNotLead } from "./restored-sinks.ts";
import { startOf, unreadTables } from "./resumption.ts";
import { shardsOf } from "./shards.ts";
import { needsCommit, recordStep, waitingAfter } from "./step-commit.ts";

export class ContinuousController extends JobController {
  /** Held for each step, whether this job's own turn takes it or that of a job which reads it in a diamond. */
  readonly stepping = new Lock();
  /** Set while the job is open on a worker. */
  #driver: StreamDriver | undefined;
  readonly #pace = new Pace();
  /** During the first step after the job was closed, as over a restart: when it had last read its connectors. */
  #unwatchedSinceMs = Infinity;
  /** Since the sources last ran dry. */
  #rows = { rowsRead: 0, rowsWritten: 0 };
  #isInDiamond = false;
  /** When the last step that wrote rows began. */
  #wroteMs = -Infinity;
  /** What its next step would be given of its stored inputs, if they stay as they are. Unset unless it has read them whole. */
  #idleInputs: Step["tables"] | undefined;
  /** From a failed step until the next turn. A step of a round meanwhile would outdate the failure before it is recorded. */
  #isFailing = false;
  #ending: Step["ending"];
  /** Aborts at a STOP JOB that does not drain. */
  readonly #hurry = new AbortController();

  /** Undefined if it writes to a sink. */
  get #owner(): Owner | undefined {
    return sinkTargetOf(this.job) ? undefined : this.owner;
  }

  /** Any other job's sink shows a step's rows only after its commit. */
  get #publishesInStep(): boolean {
    return this.job.role === "publishes" && !isFileTable(this.job.sink.table);
  }

  /** A step may have stopped in the middle of a connector's input, between a bad row and its delete. */
  protected override get doubtsFailure(): boolean {
    return readsConnector(this.job.program);
  }

  /** Where a later row can take a bad one back, only all that the sources hold shows whether a failure is over. */
  get #readsAll(): boolean {
    return this.retries.inputs?.isEndless === false && !nodesOf(this.job.program.plan).every(isAppendOnly);
  }

  override inputChanged(): void {
    this.#pace.arrived();
    super.inputChanged();
  }

  /** Commits and publishes what it has read, and ends the job. Unless it drains, it gives up on a step that takes long. */
  finish(ending: "stop" | "drain"): Promise<void> {
    this.#ending = ending;
    if (ending === "drain") return this.settle();
    this.#hurry.abort();
    // It may never come to a step, as when it waits for a broker or for another job of its diamond.
    const timer = setTimeout(() => this.stop(), LIMITS.longestStopMs);
    return this.settle().finally(() => clearTimeout(timer));
  }

  /** For whoever holds `stepping`. Returns whether the job got there; if it fails, its own turn deals with that. */
  async advanceTo(snapshot: SourceSnapshot, round: AbortSignal): Promise<boolean> {
    const connectorIds = Object.keys(this.job.program.sources).filter(
      (id) => this.job.program.sources[id].kind === "connector",
    );
    try {
      if (!this.#isInDiamond) {
        await this.#close();
        // Its own turn has to watch its sources again.
        this.wake();
      }
      this.#isInDiamond = true;
      let result: StepResult | undefined;
      while (result?.hasMore !== false) {
        if (this.hasStopped || this.status !== "RUNNING") return this.status === "FINISHED";
        if (this.#isFailing || this.services.catalog.jobs.outdatedBy(this.job.id) !== null) return false;
        round.throwIfAborted();
        if (this.#hasRead(snapshot)) return true;
        result = await this.#step(snapshot, round);
      }
      const positions = connectorIds.length > 0 ? this.services.catalog.jobs.positions(this.job.id) : [];
      for (const id of connectorIds) snapshot.positions.getOrInsert(id, positionsOf(positions, id));
      return true;
    } catch {
      await this.#close();
      this.wake();
      return false;
    }
  }

  protected async turn(): Promise<number> {
    const { services, supervisor, job, turnNumber } = this;
    this.#isFailing = false;
    const dueMs = awaitsPredecessor(services.catalog, job) ? Infinity : await this.dueMs();
    if (dueMs !== "now") {
      this.settled(turnNumber);
      return dueMs;
    }
    if (supervisor.awaitsReplica(job)) return this.nowMs + LIMITS.heldRetryMs;
    // A version that replaces another must not be built from an upstream table that is half loaded.
    if (nextVersionOf(job) && !this.#driver) await supervisor.awaitTables(this.inputTableIds, this.signal);
    if (job.progress.restored) await this.#awaitTable();
    if (!this.#driver) await awaitRemoteWriters(services, supervisor, job, this.signal);
    const startedMs = this.nowMs;
    // Whoever waits for the job would rather have it now than have fewer commits.
    const laterMs = this.isAwaited
      ? undefined
      : (this.#nextSnapshotMs() ?? this.#nextPieceMs() ?? this.#pace.waitUntilMs(startedMs));
    if (laterMs !== undefined) return laterMs;
    this.#pace.begin(startedMs);

    using snapshot = new SourceSnapshot(services);
    const result = await supervisor.atSnapshot(job, snapshot, async (isConsistent) =>
      isConsistent || !job.progress.loaded || this.#ending ? this.#stepOrClose(snapshot) : undefined,
    );
    this.#pace.end();
    this.settled(result?.caughtUpTo ?? turnNumber);
    this.obstacle = result
      ? null
      : "It waits for a suspended or failed table, through which it reads a source that it also reads another way.";
    if (!result) return startedMs + LIMITS.heldRetryMs;
    if (result.hasMore || this.isAwaited) return this.nowMs;
    // Noticing input within half the freshness leaves the other half for the work.
    this.#driver?.watchSources(freshnessMsOf(services, job) / 2);
    return result.nextTimerMs;
  }

  protected abandon(): Promise<undefined> {
    return this.stepping.exclusive(() => this.#close());
  }

  /** A restored table must first catch up, or the keys that it has yet to get again would pass for strays in its sink. */
  async #awaitTable(): Promise<void> {
    const { services, supervisor, job, signal } = this;
    const server = supervisor.controllerOf(services.catalog.jobs.serving(job.tableId)?.id ?? "");
    if (!server) return;
    await supervisor.awaitTables(server.inputTableIds, signal);
    await untilAborted(Promise.allSettled([server.settle()]), signal);
  }

  /** Each commit to a lake costs its readers files and a snapshot, so a publisher spends half its freshness on gathering changes. */
  #nextSnapshotMs(): number | undefined {
    if (!sinkTargetOf(this.job)?.isTransactional || !this.job.progress.loaded) return undefined;
    const sinceMs = Math.min(this.#wroteMs, this.supervisor.backlogs.sinceMs(this.job.id));
    const dueMs = sinceMs + freshnessMsOf(this.services, this.job) / 2;
    return dueMs > this.nowMs ? dueMs : undefined;
  }

  /** Each commit to files in a bucket adds an object, which their rolling has to fetch and to remove. */
  #nextPieceMs(): number | undefined {
    const { services, job } = this;
    const target = sinkTargetOf(job);
    const sink = target && hinted(target);
    if (!sink || !isFileTable(sink) || schemeOf(sink.options.path) === "file") return undefined;
    const leftMs =
      Math.min(LIMITS.bucketCommitMs, freshnessMsOf(services, job) / 2) - Math.abs(this.nowMs - this.#wroteMs);
    return leftMs > 0 ? this.nowMs + leftMs : undefined;
  }

  /** A job may be in the rounds of many readers, and only the first of them finds work for it. */
  #hasRead(snapshot: SourceSnapshot): boolean {
    return (
      this.#idleInputs !== undefined &&
      Bun.deepEquals(this.#idleInputs, unreadTables(this.services, this.job, snapshot).tables)
    );
  }

  /** A step that has failed leaves the worker's state ahead of the catalog's, so nobody else may use it. */
  async #stepOrClose(snapshot: SourceSnapshot): Promise<StepResult> {
    try {
      const result = await this.#step(snapshot);
      if (mustRepublish(this.job)) await this.#republish(snapshot);
      return result;
    } catch (error) {
      this.#isFailing = true;
      await this.#close();
      if (!this.hasStopped && !readsConnector(this.job.program)) await this.retries.probe(this.job, snapshot);
      throw error;
    }
  }

  async #republish(snapshot: SourceSnapshot): Promise<void> {
    const { services, job } = this;
    const { jobs } = services.catalog;
    await this.#close();
    await republish(services, job, snapshot, this.signal);
    await this.#setProgress({ restored: undefined }, () => {
      const current = jobs.byId(job.id);
      if (current?.role !== "publishes" || isRedefined(services.catalog, job)) return;
      jobs.put({ ...current, lostColumns: undefined });
    });
    if (this.job.role === "publishes") this.job = { ...this.job, lostColumns: undefined };
  }

  async #step(snapshot: SourceSnapshot, round?: AbortSignal): Promise<StepResult> {
    const { backlogs } = this.supervisor;
    // Until a step has ended, nothing shows that the connectors hold no more.
    backlogs.add(this.job.id, this.nowMs);
    if (await this.services.migratePositions?.(this.job)) await this.#close();
    this.#unwatchedSinceMs = this.#driver ? Infinity : this.job.progress.servedUntilMs;
    const driver = this.#driver ?? (await this.#open());
    const { services, job, supervisor } = this;
    // An evolution redefines a publisher in place, and this plan must not see what that commit did.
    if (isRedefined(services.catalog, job)) {
      void this.stop();
      this.signal.throwIfAborted();
    }
    const startedMs = this.nowMs;
    backlogs.begin(job.id);
    const { tables, cursors, version } = unreadTables(services, job, snapshot);
    if (this.#publishesInStep && cursors.size > 0) await this.#awaitBackup();
    const owner = this.#owner;
    const boundMs = freshnessMsOf(services, job);
    const intervalMs = job.program.commitIntervalMs ?? (boundMs === Infinity ? LIMITS.insertCommitMs : boundMs);
    const step: StepRequest = {
      number: Math.max(1, this.turnNumber),
      tables,
      partitions: owner?.layout.partitionBy.length ? services.catalog.segments.partitions(owner.id) : new Map(),
      deadlineMs: this.#readsAll ? null : this.nowMs + intervalMs,
      mayOverrun: job.program.commitIntervalMs === null,
      until: snapshot.positions,
      replays: job.progress.replays ?? false,
      commit: { version, flushes: this.isAwaited },
      awaitedSinceMs: this.awaitedSinceMs,
      ending: this.#ending,
    };
    const result = await this.#callStep(driver, step, round);
    const written = [...result.segments, ...result.checkpoint.parts];
    if (await services.migratePositions?.(job)) {
      services.storage.discard(written);
      throw new UnreachableError("A source came back during the step, which may have read its old input as new.");
    }
    this.#noteArrival(result.arrivedMs);
    this.warn(result.stateWarning ?? null);
    if (result.rowsWritten > 0) this.#wroteMs = startedMs;
    this.#rows.rowsRead += result.rowsRead;
    this.#rows.rowsWritten += result.rowsWritten;

    const waitingMs = waitingAfter(job, result, backlogs.sinceMs(job.id), startedMs);
    const finished = { job, owner, result, cursors, version, startedMs, waitingMs, rows: this.#rows };
    if (needsCommit(finished)) {
      await this.commit(written, (commit) => {
        const recorded = recordStep(commit, services, finished);
        commit.afterwards(() => {
          this.job = recorded;
          if (result.isAtEnd && !lastStepOf(job).isAtEnd) supervisor.tableChanged(job.tableId);
          if (result.stats.watermarkMs !== lastStepOf(job).watermarkMs) supervisor.watermarkMoved(job.tableId);
          if (ROLES[job.role].writesInPlace && result.segments.length > 0) backlogs.handOn(job);
          if (job.progress.failedOn !== undefined) this.recovered();
          else if (recorded.progress.loaded !== job.progress.loaded) supervisor.jobsChanged();
        });
      });
      const hasPrepared = !this.#publishesInStep && !Bun.deepEquals(result.sinkState, lastStepOf(job).sinkState);
      if (hasPrepared) await this.#awaitBackup();
      using overdue = new Countdown().after(this.signal, LIMITS.longestStopMs);
      if (sinkTargetOf(job) || result.positions.length > 0) await driver.complete(overdue.signal);
    }
    supervisor.activity.record(this.job, { ...result, startedMs, lagMs: this.lagMs });
    backlogs.end(job.id, waitingMs);
    this.retries.inputs = undefined;
    const isIdle = this.#isInDiamond && !result.hasMore && !result.ended && !readsConnector(job.program);
    this.#idleInputs = isIdle ? unreadTables(services, this.job, snapshot).tables : undefined;
    if (result.ended) await this.#end();
    else if (result.isHoarding || shardsOf(this.job).count !== shardsOf(job).count) {
      await this.#close();
      this.wake();
    }
    if (!result.hasMore) {
      this.load = null;
      this.#rows = { rowsRead: 0, rowsWritten: 0 };
    }
    return result;
  }

  async #callStep(driver: StreamDriver, step: StepRequest, round = this.signal): Promise<StepResult> {
    using stopping = new Countdown().after(this.signal).after(round).after(this.#hurry.signal, LIMITS.stopJobMs);
    try {
      return await driver.step(step, stopping.signal, ({ rowsRead, share, arrivedMs, warning }) => {
        this.#noteArrival(arrivedMs);
        if (warning) this.warn(warning);
        this.load = { rowsRead: this.#rows.rowsRead + rowsRead, share };
      });
    } catch (error) {
      if (stopping.signal.aborted && this.#hurry.signal.aborted) void this.stop();
      throw error;
    }
  }

  /** A record's own time may be far older than its arrival, which cannot precede the job's last look. */
  #noteArrival(arrivedMs = Infinity): void {
    this.supervisor.backlogs.backdate(this.job.id, Math.max(arrivedMs, this.#unwatchedSinceMs));
  }

  /** A job that writes a stored table has ended in its last commit. One with a sink had to complete that first. */
  async #end(): Promise<void> {
    const { services, job, supervisor } = this;
    if (sinkTargetOf(job)) await this.commit([], (commit) => finishJob(commit, services, job));
    supervisor.jobsChanged();
    supervisor.tableChanged(job.tableId);
  }

  async #open(): Promise<StreamDriver> {
    const { services, job } = this;
    if (sinkTargetOf(job)) await services.catalog.endDoubt();
    await this.#awaitBackup();
    const start = { ...(await startOf(services, job, this.#owner)), readsEverySplit: this.#isInDiamond };
    const { id: jobId, program } = job;
    const driver = new StreamDriver(services, { jobId, program, pool: "jobs", wake: () => this.wake() });
    this.#driver = driver;
    const { published, isAhead } = await driver.open(start, this.signal);
    const { restored, repeatsRows, loaded } = job.progress;
    if (restored && (!isAhead || repeatsRows)) await this.#setProgress({ restored: undefined });
    if (published) await this.#adoptPublished(published);
    else if ((published === 0 || sinkTargetOf(job)?.isTransactional) && loaded) return this.#startOver();
    return driver;
  }

  /** A publisher that is not loaded sends all of its table's rows. Its state would hold back those that it has seen. */
  async #startOver(): Promise<StreamDriver> {
    const { catalog, storage } = this.services;
    await this.#close();
    await this.#setProgress({ loaded: false }, (commit) => {
      const files = catalog.jobs.dropState(this.job.id);
      commit.afterwards(() => storage.removeFiles(files));
    });
    return this.#open();
  }

  /** Before the sink is given the last commit, which opening the job does too. */
  async #awaitBackup(): Promise<void> {
    const { backup } = this.services.storage;
    if (backup && mustNotLead(this.services, this.job)) await backup.catchUp(this.signal);
  }

  /** A crash may have come between the sink's commit and ours. */
  async #adoptPublished(version: number): Promise<void> {
    const { jobs } = this.services.catalog;
    const { id, tableId } = this.job;
    if (this.job.progress.loaded && version <= (jobs.cursors(id).get(tableId) ?? 0)) return;
    await this.#setProgress({ loaded: true }, () => jobs.moveCursor(id, tableId, version));
  }

  async #setProgress(change: Partial<JobProgress>, alongside?: (commit: Commit) => void): Promise<void> {
    const progress = { ...this.job.progress, ...change };
    await this.commit([], (commit) => {
      alongside?.(commit);
      this.services.catalog.jobs.setProgress(this.job.id, progress);
    });
    this.job = { ...this.job, progress };
  }

  async #close(): Promise<undefined> {
    const driver = this.#driver;
    this.#driver = undefined;
    this.#idleInputs = undefined;
    await driver?.close();
  }
}
