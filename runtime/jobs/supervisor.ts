/** Keeps a controller running for every job that the catalog says is active, and answers FLUSH. */

import { messageOf, UserError } from "../../core/errors.ts";
import { watermarkedScans } from "../../core/plan/reads.ts";
import { isInsert, type Job, ROLES, sinkTargetOf } from "../catalog/jobs/job.ts";
import { inputsOf, storedInputs } from "../catalog/jobs/program.ts";
import { awaitsSnapshot, replicasAbove, writersOf } from "../catalog/jobs/replicas.ts";
import { fullName } from "../catalog/objects/definitions.ts";
import { isFedBy } from "../ddl/changes/dependants.ts";
import type { Services } from "../services/services.ts";
import { holdingAll, Lock, untilAborted } from "../system/locks.ts";
import { ContinuousController } from "./continuous/controller.ts";
import { jobsInDiamond } from "./continuous/diamonds.ts";
import { bringToSnapshot } from "./continuous/round.ts";
import { Activity } from "./controller/activity.ts";
import { Backlogs } from "./controller/backlogs.ts";
import type { ControllerKind, JobController, Supervision } from "./controller/controller.ts";
import { refreshedForConsumers } from "./downstream.ts";
import { FullController } from "./full/controller.ts";
import type { SourceSnapshot } from "./inputs/source-snapshot.ts";
import { relayedMsOf } from "./inputs/table-input.ts";
import { MirrorController } from "./publish/mirror.ts";
import { SlotController } from "./replication/controller.ts";
import { addSlotJobs } from "./replication/slot-jobs.ts";
import { followEditedFunctions } from "./transitions/edited-functions.ts";
import { isRedefined } from "./transitions/publishing.ts";
import { expireVersions } from "./version-expiry.ts";

/** What the caller may be told of why a table failed. */
type ShownCause = (tableId: string, cause: string | null) => string | null;

/** By table id, the wait for that table. A table that two paths reach is waited for once. */
type Visits = Map<string, Promise<void>>;

function controllerKindOf({ remote }: Services<ControllerKind>, job: Job): ControllerKind {
  if (job.program.engine) return remote.controllerOf(job);
  if (job.role === "replicates") return SlotController;
  if (job.mode === "FULL") return FullController;
  return sinkTargetOf(job)?.mirrors ? MirrorController : ContinuousController;
}

export class Supervisor implements Supervision {
  readonly activity: Activity;
  readonly backlogs: Backlogs;
  /** Called at the end of each reconciling, and so after each change of a definition. */
  onReconciled: () => Promise<void> = async () => {};
  /** By job id. */
  readonly #controllers = new Map<string, JobController>();
  /** By table id, until a FLUSH has reported it or the table is changed again. */
  readonly #evolutionErrors = new Map<string, string>();
  /** By job id, as the jobs stood at the last reconciling. */
  readonly #diamonds = new Map<string, Job[]>();
  /** By job id, the ids of the replicas above it, as of the same moment. */
  readonly #replicas = new Map<string, string[]>();
  readonly #reconciling = new Lock();
  readonly #pausing = new Lock();
  #pausedIds: readonly string[] = [];
  #cancelExpiry: (() => void) | undefined;
  #isClosed = false;

  constructor(private readonly services: Services<ControllerKind>) {
    this.activity = new Activity(services.machine.clock);
    this.backlogs = new Backlogs(services);
    services.storage.onChange = (tableId) => {
      this.backlogs.tableChanged(tableId);
      this.tableChanged(tableId);
    };
  }

  /** Sets the jobs going from their last commits. */
  async start(): Promise<void> {
    await followEditedFunctions(this.services.catalog);
    await this.reconcile();
  }

  controllerOf(jobId: string): JobController | undefined {
    return this.#controllers.get(jobId);
  }

  /** Stops the controllers of jobs that are no longer active, or are to `restart`, and starts those that are missing. */
  reconcile(restart: readonly string[] = []): Promise<void> {
    return this.#reconciling.exclusive(async () => {
      const { jobs } = this.services.catalog;
      if (!this.#isClosed) await addSlotJobs(this.services.catalog);
      const activeIds = (): string[] =>
        this.#isClosed ? [] : jobs.activeIds().filter((id) => !this.#pausedIds.includes(id));
      const wanted = new Set(activeIds());
      const ending = [...this.#controllers].filter(
        ([id, one]) =>
          !wanted.has(id) || restart.includes(id) || one.hasStopped || isRedefined(this.services.catalog, one.job),
      );
      await Promise.all(ending.map(([, controller]) => controller.stop()));
      for (const [id] of ending) this.#controllers.delete(id);
      if (!this.#isClosed) this.backlogs.review();
      // A change of a definition may be what a failed job was waiting for.
      for (const controller of this.#controllers.values()) {
        if (controller.job.progress.failedOn !== undefined) controller.wake();
        if (controller instanceof SlotController) controller.definitionsChanged();
      }
      for (const id of activeIds()) if (!this.#controllers.has(id)) this.#start(jobs.byId(id) as Job);
      this.#diamonds.clear();
      this.#replicas.clear();
      this.activity.forgetUnless((id) => this.services.catalog.objects.byId(id) !== undefined);
      if (!this.#isClosed) await this.#followConsumers();
      await this.#expireVersions();
      if (!this.#isClosed) await this.onReconciled();
      // A publisher may have been waiting for the one before it.
      for (const [, { job }] of ending) if (!ROLES[job.role].feedsTable) this.tableChanged(job.tableId);
    });
  }

  /** Keeps these jobs stopped during `work`, for which a FLUSH waits. They then start again from their last commits. */
  pausing<T>(jobIds: readonly string[], work: () => Promise<T>): Promise<T> {
    return this.#pausing.exclusive(async () => {
      this.#pausedIds = jobIds;
      try {
        await this.reconcile();
        return await work();
      } finally {
        this.#pausedIds = [];
        await this.reconcile();
      }
    });
  }

  jobsChanged(): void {
    this.reconcile().catch((error) => this.services.log("error", `Could not start or stop a job: ${messageOf(error)}`));
  }

  tableChanged(tableId: string): void {
    for (const controller of this.#controllers.values()) {
      if (controller.inputTableIds.includes(tableId)) controller.inputChanged();
    }
  }

  watermarkMoved(tableId: string): void {
    if (relayedMsOf(this.services.catalog, tableId) === undefined) return;
    for (const controller of this.#controllers.values()) {
      const { inputTableIds, job } = controller;
      if (inputTableIds.includes(tableId) && watermarkedScans(job.program.plan).length > 0) controller.inputChanged();
    }
  }

  evolutionFailed(tableId: string, error: string): void {
    this.#evolutionErrors.set(tableId, error);
  }

  /** For a table whose definition is declared anew, so that a version that failed is no longer wanted. */
  async forgetFailure(tableId: string): Promise<void> {
    const { catalog } = this.services;
    this.#evolutionErrors.delete(tableId);
    if (!catalog.jobs.serving(tableId)?.evolutionError) return;
    await catalog.commit(() => {
      const server = catalog.jobs.serving(tableId);
      if (server) catalog.jobs.put({ ...server, evolutionError: undefined });
    });
  }

  /** Waits for these tables and all upstream of them, and then throws the failure that is furthest upstream. */
  async flush(tableIds: readonly string[], signal: AbortSignal, shown: ShownCause): Promise<void> {
    const visited = await this.settleTables(tableIds, signal);
    const [failure] = visited.reverse().flatMap((id) => this.#takeFailure(id, shown) ?? []);
    if (failure) throw new UserError(failure);
  }

  /** Returns the ids of all the tables that it waited for. It throws only for a job that keeps meeting a fault. */
  async settleTables(tableIds: readonly string[], signal: AbortSignal): Promise<string[]> {
    const visits: Visits = new Map();
    await untilAborted(Promise.all(tableIds.map((id) => this.#visit(id, visits))), signal);
    return [...visits.keys()];
  }

  async awaitTables(tableIds: readonly string[], signal: AbortSignal): Promise<void> {
    const visits: Visits = new Map();
    await untilAborted(Promise.allSettled(tableIds.map((id) => this.#visit(id, visits))), signal);
  }

  awaitsReplica(job: Job): boolean {
    const { catalog } = this.services;
    const above = this.#replicas.getOrInsertComputed(job.id, () => replicasAbove(catalog, storedInputs(job.program)));
    return ROLES[job.role].feedsTable && above.some((id) => awaitsSnapshot(catalog, id));
  }

  async atSnapshot<T>(job: Job, snapshot: SourceSnapshot, read: (isConsistent: boolean) => Promise<T>): Promise<T> {
    const upstream = this.#diamonds.getOrInsertComputed(job.id, () => jobsInDiamond(this.services.catalog, job));
    const continuous = (id: string): ContinuousController[] => {
      const controller = this.#controllers.get(id);
      return controller instanceof ContinuousController ? [controller] : [];
    };
    const own = this.#controllers.get(job.id);
    if (upstream.length === 0)
      return holdingAll(
        continuous(job.id).map(({ stepping }) => stepping),
        "exclusive",
        () => read(true),
      );
    for (;;) {
      own?.signal.throwIfAborted();
      const running = upstream.flatMap(({ id }) => continuous(id));
      using round = await bringToSnapshot(own ?? { inputTableIds: storedInputs(job.program) }, running, snapshot);
      if (!round) continue;
      for (const id of storedInputs(job.program)) snapshot.table(id);
      round.releaseUpstream();
      return await read(round.haveArrived && running.length === upstream.length);
    }
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.reconcile();
  }

  #start(job: Job): void {
    const controller = new (controllerKindOf(this.services, job))(this.services, this, job);
    this.#controllers.set(job.id, controller);
    controller.start();
    // A FULL table looks at its sources as often as the tables below it need.
    const writers = controller.inputTableIds.flatMap((id) => this.services.catalog.jobs.refreshing(id));
    for (const { id, mode } of writers) if (mode === "FULL") this.#controllers.get(id)?.wake();
  }

  async #followConsumers(): Promise<void> {
    const { catalog } = this.services;
    if (refreshedForConsumers(catalog).length === 0) return;
    await catalog.commit((commit) => {
      for (const table of refreshedForConsumers(catalog)) {
        catalog.objects.put(table);
        for (const { id } of catalog.jobs.refreshing(table.id)) {
          commit.afterwards(() => this.#controllers.get(id)?.wake());
        }
      }
    });
  }

  async #expireVersions(): Promise<void> {
    const { clock } = this.services.machine;
    this.#cancelExpiry?.();
    const dueMs = this.#isClosed ? Infinity : await expireVersions(this.services);
    if (dueMs < Infinity) this.#cancelExpiry = clock.after(dueMs - clock.nowMs(), () => this.jobsChanged());
  }

  #takeFailure(tableId: string, shown: ShownCause): string | undefined {
    const { objects, jobs } = this.services.catalog;
    const name = fullName(objects.byId(tableId)?.name ?? []);
    const evolutionError = this.#evolutionErrors.get(tableId);
    this.#evolutionErrors.delete(tableId);
    if (evolutionError && jobs.serving(tableId)?.evolutionError)
      return `The new version of ${name} failed, and the old one stays: ${shown(tableId, evolutionError)}`;
    const job = writersOf(this.services.catalog, tableId).find(({ status }) => status === "FAILED");
    if (!job) return undefined;
    const work = isInsert(job) ? "job that writes" : `${ROLES[job.role].work} of`;
    return `The ${work} ${name} failed: ${shown(tableId, job.error)}`;
  }

  #isUpstream(inputId: string, { program, tableId }: Job): boolean {
    return storedInputs(program).includes(inputId) || !isFedBy(this.services.catalog, inputId, tableId);
  }

  #visit(tableId: string, visits: Visits): Promise<void> {
    return visits.getOrInsertComputed(tableId, () => this.#settleTable(tableId, visits));
  }

  /** Upstream first. Settling one job may start another, as a rebuild does, so it goes on until none is new. */
  async #settleTable(tableId: string, visits: Visits): Promise<void> {
    const settled = new Set<JobController | string>();
    let sinceMs: number | undefined;
    for (;;) {
      await this.#pausing.shared(() => this.#reconciling.shared(async () => {}));
      const jobs = this.#isClosed ? [] : writersOf(this.services.catalog, tableId);
      const waiting = jobs.filter(({ id }) => !settled.has(this.#controllers.get(id) ?? id));
      const job = waiting.find(({ role }) => ROLES[role].feedsTable) ?? waiting[0];
      if (!job) return;
      const controller = this.#controllers.get(job.id);
      settled.add(controller ?? job.id);
      const isFollowing = ROLES[job.role].feedsTable && job.status !== "SUSPENDED" && job.status !== "CANCELED";
      // Only through a connector can a table feed itself, and such a ring has no upstream end to start from.
      const inputs = isFollowing ? inputsOf(job.program).filter((id) => this.#isUpstream(id, job)) : [];
      await Promise.all(inputs.map((id) => this.#visit(id, visits)));
      sinceMs ??= this.services.machine.clock.nowMs();
      await controller?.settle(sinceMs);
    }
  }
}
