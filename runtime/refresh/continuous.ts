/** Drives a continuous job: it hands the worker what is new, and commits what comes back. */
import type { Commit } from "../catalog/database.ts";
import type { JobProgress, JobStatus } from "../catalog/jobs.ts";
import type { ConnectorTable } from "../connectors/connector.ts";
import { connectorOf } from "../connectors/registry.ts";
import { LIMITS } from "../limits.ts";
import { freshnessMs } from "../planning/freshness.ts";
import type { Lane } from "../workers/lane.ts";
import type { Lease } from "../workers/lanes.ts";
import type { StepResult, TableNews } from "./job-runner.ts";
import { endJob, promote } from "./lifecycle.ts";
import { Refresher } from "./refresher.ts";
import { currentConnectorTable, storedTable } from "./snapshot.ts";

export class ContinuousRefresher extends Refresher {
  #lease: Lease | undefined;
  /** How often a connector must be polled, and how long a busy job may go without a commit. */
  #pollMs = Infinity;
  #busyMs = Infinity;
  #lastStepMs = -Infinity;
  /** Since when there has been input that is not committed; null while there is none. */
  #behindSinceMs: number | null = null;
  /** Since the sources last ran dry. */
  #rows = { rowsRead: 0, rowsWritten: 0 };

  get lagMs(): number {
    return this.#behindSinceMs === null ? 0 : this.nowMs - this.#behindSinceMs;
  }

  inputChanged(): void {
    this.#behindSinceMs ??= this.nowMs;
    this.wake();
  }

  protected isWanted(status: JobStatus | undefined): boolean {
    return status === "RUNNING";
  }

  protected async turn(): Promise<number> {
    const lane = this.#lease?.lane ?? (await this.#open());
    const startedMs = this.nowMs;
    // Whoever waits for the job would rather have it now than have fewer commits.
    const earliestMs = this.#lastStepMs + LIMITS.commitIntervalMs;
    if (startedMs < earliestMs && startedMs >= this.#lastStepMs && !this.isAwaited) return earliestMs;
    this.#lastStepMs = startedMs;
    this.#behindSinceMs ??= startedMs;

    const result = await this.#step(lane, startedMs + this.#busyMs);
    this.settled(result.caughtUpTo);
    if (result.hasMore) return this.nowMs;
    this.load = null;
    this.#rows = { rowsRead: 0, rowsWritten: 0 };
    this.#behindSinceMs = null;
    return this.isAwaited ? this.nowMs : Math.min(startedMs + this.#pollMs, result.nextTimerMs ?? Infinity);
  }

  protected async abandon(): Promise<undefined> {
    using lease = this.#lease;
    this.#lease = undefined;
    // If the worker has died, the job has gone with it.
    await lease?.lane.call("closeJob", { jobId: this.job.id }).catch(() => {});
  }

  async #open(): Promise<Lane> {
    const { services, job } = this;
    // A version that replaces another must not be built from an upstream table that is half loaded.
    if (job.role === "builds") await this.overseer.awaitTables(this.inputTableIds, this.signal);
    const connectors: Record<string, ConnectorTable> = {};
    for (const [relation, source] of Object.entries(job.program.sources)) {
      if (source.kind === "connector") connectors[relation] = currentConnectorTable(services, source);
    }
    const { materialization, layout } = this.table;
    const boundMs = materialization ? freshnessMs(materialization.freshness) : Infinity;
    this.#busyMs = job.program.commitIntervalMs ?? (materialization ? boundMs : LIMITS.insertCommitMs);
    const intervals = Object.values(connectors).flatMap(
      (table) => connectorOf(table).describe(table).pollIntervalMs ?? [],
    );
    // Polling at half the freshness leaves the other half for the work.
    this.#pollMs = intervals.length > 0 ? Math.min(boundMs / 2, ...intervals) : Infinity;

    const { jobs } = services.catalog;
    const saved = { checkpoints: jobs.checkpoints(job.id), positions: jobs.positions(job.id) };
    this.#lease = services.lanes.lease();
    const request = { jobId: job.id, program: job.program, connectors, target: layout, ...saved };
    await this.#lease.lane.call("openJob", request, { signal: this.signal });
    return this.#lease.lane;
  }

  async #step(lane: Lane, deadlineMs: number): Promise<StepResult> {
    using pins = new DisposableStack();
    const { tables, cursors } = this.#tableNews(pins);
    const { id, layout } = this.owner;
    const partitions = layout.partitionBy.length > 0 ? this.services.catalog.segments.partitions(id) : new Map();
    const step = { jobId: this.job.id, number: this.turnNumber, tables, partitions, deadlineMs };
    const result = await lane.call("stepJob", step, {
      signal: this.signal,
      onEvent: ({ rowsRead, share }) => {
        this.load = { rowsRead: this.#rows.rowsRead + rowsRead, share };
      },
    });
    this.#rows.rowsRead += result.rowsRead;
    this.#rows.rowsWritten += result.rowsWritten;

    const { segments, checkpoint, positions } = result;
    const hasNews = segments.length + checkpoint.parts.length + positions.length + cursors.size > 0;
    if (hasNews || checkpoint.whole || result.ended || (result.caughtUpTo > 0 && !this.job.progress.loaded)) {
      await this.commit([...segments, ...checkpoint.parts], (commit) => this.#record(commit, result, cursors));
    }
    return result;
  }

  /** What the stored inputs hold beyond the job's cursors, all at one commit, and where the cursors move. */
  #tableNews(pins: DisposableStack): { tables: Record<string, TableNews>; cursors: Map<string, number> } {
    const { catalog, storage } = this.services;
    const read = catalog.jobs.cursors(this.job.id);
    const tables: Record<string, TableNews> = {};
    const cursors = new Map<string, number>();
    for (const id of this.inputTableIds) {
      const { layout } = storedTable(this.services, id);
      const cursor = read.get(id);
      const ended = catalog.jobs.hasCompleted(id);
      if (cursor === undefined) {
        pins.use(storage.pin(id));
        tables[id] = { ended, snapshot: { layout, segments: catalog.segments.live(id) } };
      } else {
        tables[id] = { ended, layout, commits: catalog.segments.commitsAfter(id, cursor) };
      }
      if (cursor === undefined || catalog.segments.version(id) > cursor) cursors.set(id, catalog.lastCommit);
    }
    return { tables, cursors };
  }

  #record(commit: Commit, result: StepResult, cursors: ReadonlyMap<string, number>): void {
    const { services, overseer } = this;
    const { catalog, storage } = services;
    const before = this.job.progress;
    const progress: JobProgress = {
      ...before,
      loaded: before.loaded || result.caughtUpTo > 0,
      stateBytes: result.ended ? 0 : result.stats.stateBytes,
      lateRows: result.stats.lateRows,
      skippedChanges: result.stats.skippedRows,
      skippedRecords: before.skippedRecords + result.skippedRecords,
    };
    let job = { ...this.job, progress };
    storage.change(commit, this.owner, result.segments);
    const outdated = catalog.jobs.addCheckpoint(job.id, result.checkpoint);
    catalog.jobs.movePositions(job.id, result.positions);
    catalog.jobs.setProgress(job.id, progress);
    for (const [tableId, commitNumber] of cursors) {
      catalog.jobs.moveCursor(job.id, tableId, commitNumber);
      storage.collect(commit, tableId);
    }
    const hasLoaded = progress.loaded && !before.loaded;
    if (hasLoaded) {
      for (const run of catalog.history.unfinishedRuns(job)) {
        catalog.history.endRun(commit, run, { status: "FINISHED", ...this.#rows });
      }
      if (job.role === "builds") job = promote(commit, services, job);
    }
    if (result.ended) endJob(commit, services, job, "FINISHED");
    commit.afterwards(() => {
      this.job = job;
      storage.removeFiles(outdated);
      if (hasLoaded || result.ended) overseer.jobsChanged();
      if (result.ended) overseer.tableChanged(job.tableId);
    });
  }
}
