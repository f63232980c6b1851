/**
 * Controls a CONTINUOUS table on Flink. Each turn polls the job, and does the one thing that brings it nearer to what
 * the catalog says.
 */

import { messageOf, UnreachableError, UserError } from "../../../../core/errors.ts";
import type { BuildingJob, JobStatus } from "../../../catalog/jobs/job.ts";
import type { Submission } from "../../../catalog/jobs/remote-jobs.ts";
import type { MaterializedTable } from "../../../catalog/objects/definitions.ts";
import type { Commit } from "../../../catalog/sqlite/database.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import { engineOptionsOf } from "../../../options/engine.ts";
import { freshnessMs } from "../../../options/freshness.ts";
import { JobController } from "../../controller/controller.ts";
import { claimSink } from "../../controller/sink-ownership.ts";
import { endJob } from "../../transitions/job-records.ts";
import { promote } from "../../transitions/versions.ts";
import { flinkError } from "../cluster/root-cause.ts";
import { withSecrets } from "../cluster/secrets.ts";
import { clearSink, hasOutput, startingNow } from "../sinks/output.ts";
import { currentScript, type Script, type ScriptRequest } from "../sql/script.ts";
import { Backlog, groupOf } from "./backlog.ts";
import { newestCheckpointIn } from "./checkpoints.ts";
import { RemoteJob, type RemoteState } from "./remote-job.ts";

const IDLE_POLL_MS = 3000;
const BUSY_POLL_MS = 500;
/** What a healthy job's lag may show beyond its checkpoint interval: the checkpoint itself, and the polling. */
const SLACK_MS = 15_000;

const RUNTIME: Options = {
  // A job keeps its last checkpoint alone, and deletes the one that it started from. A path that is out of date then
  // fails, where it would otherwise write rows twice.
  "execution.checkpointing.externalized-checkpoint-retention": "RETAIN_ON_CANCELLATION",
  "execution.checkpointing.num-retained": "1",
  "execution.state-recovery.claim-mode": "CLAIM",
  // By default Flink would try a bad record for ever.
  "restart-strategy.type": "exponential-delay",
  "restart-strategy.exponential-delay.attempts-before-reset-backoff": "3",
};

export class StreamingController extends JobController {
  readonly #remote = new RemoteJob(this.services, this.job.id, this.signal);
  readonly #backlog = new Backlog(this.services, this.job);

  override get lagMs(): number {
    return this.#backlog.lagMs;
  }

  override get slackMs(): number {
    return freshnessMs(this.table.materialization.freshness) + (this.#backlog.monitorMs ?? Infinity) + SLACK_MS;
  }

  protected override get table(): MaterializedTable {
    return super.table as MaterializedTable;
  }

  override inputChanged(): void {}

  /** A suspended job has still to be stopped on the cluster. */
  protected override isWanted(status: JobStatus | undefined): boolean {
    return status !== undefined;
  }

  protected async abandon(): Promise<undefined> {}

  protected async turn(): Promise<number> {
    const { catalog } = this.services;
    const isLoadingByHand = catalog.history.unfinishedRuns(this.job).some(({ kind }) => kind === "MANUAL");
    const shouldRun =
      this.status === "RUNNING" || (this.status === "SUSPENDED" && this.job.role === "serves" && isLoadingByHand);
    if (shouldRun) return this.job.role === "builds" ? this.#takeOver() : this.#run();
    this.obstacle = null;
    const failure = await this.#stopJob().catch(asFault);
    if (failure) throw failure;
    this.settled(this.turnNumber);
    return Infinity;
  }

  /** The new version is the table from the moment that the sink is clear of the old one. */
  async #takeOver(): Promise<number> {
    const { services, supervisor } = this;
    await claimSink(services, supervisor, this.job, this.table, this.signal);
    await clearSink(services, this.table);
    const { pinnedStarts } = (await startingNow(services, this.table)).materialization;
    await this.commit([], (commit) => {
      const builder = services.catalog.jobs.byId(this.job.id) as BuildingJob;
      if (builder.status !== "RUNNING") return;
      const next = { ...builder.next, materialization: { ...builder.next.materialization, pinnedStarts } };
      const job = promote(commit, services, { ...builder, next });
      commit.afterwards(() => {
        this.job = job;
        supervisor.jobsChanged();
      });
    });
    return this.nowMs;
  }

  async #run(): Promise<number> {
    const { services, job, table } = this;
    const remote = this.#remote;
    await this.#backlog.mark(this.turnNumber).catch(asFault);
    const script = (spell: ScriptRequest["spell"]): Script =>
      currentScript(
        services,
        { table, program: job.program },
        { spell, groupOf: (...source) => groupOf(job, ...source) },
      );
    const engine = engineOptionsOf(table);
    const purpose = Bun.CryptoHasher.hash("sha256", JSON.stringify(script(undefined)), "base64url");
    const { submission } = remote.record;
    if (submission && !Bun.deepEquals(submission.engine, engine)) {
      // A new password or address may be needed to reach the job. Unless it is, a wrong one must not make it seem lost.
      const isReached = !submission.session && (await remote.jobManager.state().catch(() => undefined));
      if (!isReached) await remote.update({ submission: { ...submission, engine } });
    }

    const state = await remote.state();
    if (state === "UNSENT") {
      await claimSink(services, this.supervisor, job, table, this.signal);
      // A job that was never confirmed may have run, and been lost, while mtbin was down.
      const found = submission && newestCheckpointIn(submission.checkpoints ?? "", services.machine.disk);
      if (found) await remote.update({ restorePath: found });
      const path = remote.record.restorePath;
      if (submission && !path && (await this.#mayHaveWritten(state, found))) {
        const failure = await this.#stopJob();
        if (failure) throw failure;
        return this.nowMs;
      }
      if (!submission && !path) await clearSink(services, table);
      await remote.submit(
        script(withSecrets),
        { engine, purpose },
        { ...RUNTIME, ...(path && { "execution.state-recovery.path": path }) },
      );
    } else if (state !== "STARTING" && state !== "RUNNING") {
      const failure = await this.#recordEnd(state);
      if (failure) throw failure;
    } else if (submission?.purpose !== purpose) {
      const failure = await this.#stopJob();
      if (failure) throw failure;
    } else {
      await this.#watch(state);
      return this.nowMs + (this.isAwaited || this.obstacle ? BUSY_POLL_MS : IDLE_POLL_MS);
    }
    return this.nowMs;
  }

  async #watch(state: "STARTING" | "RUNNING"): Promise<void> {
    const remote = this.#remote;
    const { jobManager } = remote;
    const startedMs = this.nowMs;
    const [checkpoint, failure] = await Promise.all([jobManager.checkpoint(), jobManager.lastFailure()]);
    const isTroubled = failure && failure.timeMs > (checkpoint?.triggeredMs ?? 0);
    // Nobody should have to wait a whole freshness to learn that the job has started, recovered or caught up.
    const hasTaken =
      state === "RUNNING" && (this.isAwaited || isTroubled || !checkpoint) && (await jobManager.takeCheckpoint());
    this.obstacle = isTroubled && !hasTaken ? flinkError(failure.trace).message : null;
    const checkpointMs = hasTaken ? startedMs : checkpoint?.triggeredMs;
    const { lagMs } = this;
    const passedTurn = checkpointMs === undefined ? 0 : await this.#backlog.pass(checkpointMs).catch(asFault);
    const { moves } = this.#backlog;
    const hasLoaded = passedTurn > 0 && !this.job.progress.loaded;
    const isNew = checkpoint && checkpoint.path !== remote.record.restorePath;
    if (isNew || hasLoaded || moves.length > 0) {
      await this.commit([], (commit) => {
        if (checkpoint) remote.updateIn({ restorePath: checkpoint.path }, { stateBytes: checkpoint.stateBytes });
        this.services.catalog.jobs.movePositions(this.job.id, moves);
        if (hasLoaded) this.#recordLoad(commit);
      });
    }
    const rowsRead = moves.reduce((sum, { records }) => sum + Math.max(0, records), 0);
    this.supervisor.activity.record(this.job, { startedMs, rowsRead, rowsWritten: 0, lagMs });
    // The sink commits a checkpoint after the sources have, and has done so when it takes part in the next.
    if (passedTurn > 0 && hasTaken && this.isAwaited && (await jobManager.takeCheckpoint())) this.settled(passedTurn);
  }

  /**
   * Stops the job with a savepoint. One that cannot write it is cancelled, and leaves its last checkpoint.
   * Returns what the user must know before it starts again, if anything.
   */
  async #stopJob(): Promise<Error | undefined> {
    const remote = this.#remote;
    const { submission } = remote.record;
    if (!submission) return;
    const savepoint =
      (await remote.state()) === "RUNNING" && (await remote.jobManager.stop(submission.checkpoints ?? ""));
    await remote.cancel();
    if (savepoint) await remote.update({ submission: undefined, restorePath: savepoint });
    const failure = savepoint ? undefined : await this.#recordEnd(await remote.state());
    return failure instanceof UnreachableError ? undefined : failure;
  }

  /** Notes where the next job is to start. Returns what went wrong with this one, if anything. */
  async #recordEnd(state: RemoteState): Promise<Error | undefined> {
    const remote = this.#remote;
    if (state === "LOST" || state === "UNSENT") return this.#recordLoss(state);
    const { jobManager } = remote;
    await jobManager.awaitCacheExpiry();
    const checkpoint = await jobManager.checkpoint();
    const failure = state === "FAILED" ? await jobManager.lastFailure() : undefined;
    await this.commit([], (commit) => {
      remote.updateIn({ submission: undefined, ...(checkpoint && { restorePath: checkpoint.path }) });
      if (state !== "FINISHED" || checkpoint?.stopsJob) return;
      this.#recordLoad(commit);
      endJob(commit, this.services, this.job, "FINISHED");
    });
    if (state === "CANCELED")
      return new UnreachableError("The job was cancelled on Flink, and starts again from its last checkpoint.");
    return failure && flinkError(failure.trace);
  }

  async #recordLoss(state: "LOST" | "UNSENT"): Promise<Error> {
    const remote = this.#remote;
    const { checkpoints = "" } = remote.record.submission as Submission;
    const found = newestCheckpointIn(checkpoints, this.services.machine.disk);
    const restorePath = found ?? remote.record.restorePath;
    if (restorePath || !(await this.#mayHaveWritten(state, found))) {
      await remote.update({ submission: undefined, restorePath });
      return new UnreachableError("Flink has lost the job, which starts again from its last checkpoint.");
    }
    const doubt = found === null ? "it may have finished" : `${checkpoints} cannot be searched from here`;
    const message =
      `Flink has lost the job before mtbin saw a checkpoint of it, and ${doubt}. ` +
      "RESUME starts it from nothing, and may write rows twice.";
    // This is one commit, as after a crash between two the job would start from nothing unasked.
    await this.commit([], () => {
      remote.updateIn({ submission: undefined });
      this.services.catalog.jobs.setStatus(this.job.id, this.status === "SUSPENDED" ? "SUSPENDED" : "FAILED", message);
    });
    return new UserError(message);
  }

  /** Whether a job that the cluster lacks may have written rows. `found` is what `newestCheckpointIn` says of its directory. */
  async #mayHaveWritten(state: "LOST" | "UNSENT", found: string | null | undefined): Promise<boolean> {
    // A job that finishes deletes its checkpoints, so only of an endless one does their lack show that it wrote nothing.
    if (found === null) return this.#backlog.isBounded;
    // Only the sink can tell a job that never arrived from one that ran unseen.
    return state === "LOST" || hasOutput(this.services, this.table, this.job.program.timeZone).catch(asFault);
  }

  #recordLoad(commit: Commit): void {
    const { history } = this.services.catalog;
    const { link } = this.#remote.record;
    for (const run of history.unfinishedRuns(this.job)) history.endRun(commit, run, { status: "FINISHED", link });
    this.#remote.updateIn({}, { loaded: true });
    commit.afterwards(() => {
      this.job = { ...this.job, progress: { ...this.job.progress, loaded: true } };
    });
  }
}

/** The job on Flink goes on whatever keeps mtbin from watching or stopping it, so that is never the table's failure. */
function asFault(error: unknown): never {
  throw new UnreachableError(messageOf(error));
}
