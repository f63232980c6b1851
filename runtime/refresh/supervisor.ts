/** Keeps a refresher running for every job that the catalog says is active, and answers FLUSH. */
import { messageOf, UserError } from "../../core/errors.ts";
import { fullName } from "../catalog/definitions.ts";
import { type Job, storedInputs } from "../catalog/jobs.ts";
import type { Services } from "../services.ts";
import { Lock } from "../system/locks.ts";
import { ContinuousRefresher } from "./continuous.ts";
import { FullRefresher } from "./full.ts";
import type { Overseer, Refresher } from "./refresher.ts";

/** By table id, the wait for that table. A table that two paths reach is waited for once. */
type Visits = Map<string, Promise<void>>;

export class Supervisor implements Overseer {
  /** By job id. */
  readonly #refreshers = new Map<string, Refresher>();
  /** By table id, until a FLUSH has reported it or the table is changed again. */
  readonly #evolutionErrors = new Map<string, string>();
  readonly #reconciling = new Lock();
  #isClosed = false;

  constructor(private readonly services: Services) {
    services.storage.onChange = (tableId) => this.tableChanged(tableId);
  }

  refresherOf(jobId: string): Refresher | undefined {
    return this.#refreshers.get(jobId);
  }

  /** Stops the refreshers of jobs that are no longer active, or are to `restart`, and starts those that are missing. */
  reconcile(restart: readonly string[] = []): Promise<void> {
    return this.#reconciling.exclusive(async () => {
      const { jobs } = this.services.catalog;
      const activeIds = (): string[] => (this.#isClosed ? [] : jobs.activeIds());
      const wanted = new Set(activeIds());
      const ending = [...this.#refreshers].filter(
        ([id, one]) => !wanted.has(id) || restart.includes(id) || one.hasStopped,
      );
      await Promise.all(ending.map(([, refresher]) => refresher.stop()));
      for (const [id] of ending) this.#refreshers.delete(id);
      for (const id of activeIds()) if (!this.#refreshers.has(id)) this.#start(jobs.byId(id) as Job);
    });
  }

  jobsChanged(): void {
    this.reconcile().catch((error) => this.services.log("error", `Could not start or stop a job: ${messageOf(error)}`));
  }

  tableChanged(tableId: string): void {
    for (const refresher of this.#refreshers.values()) {
      if (refresher.inputTableIds.includes(tableId)) refresher.inputChanged();
    }
  }

  evolutionFailed(tableId: string, error: string): void {
    this.#evolutionErrors.set(tableId, error);
  }

  forgetFailure(tableId: string): void {
    this.#evolutionErrors.delete(tableId);
  }

  /** Waits for these tables and all upstream of them, and then throws the failure that is furthest upstream. */
  async flush(tableIds: readonly string[], signal: AbortSignal): Promise<void> {
    const visits: Visits = new Map();
    await untilAborted(Promise.all(tableIds.map((id) => this.#visit(id, visits))), signal);
    const [failure] = [...visits.keys()].reverse().flatMap((id) => this.#takeFailure(id) ?? []);
    if (failure) throw new UserError(failure);
  }

  async awaitTables(tableIds: readonly string[], signal: AbortSignal): Promise<void> {
    const visits: Visits = new Map();
    await untilAborted(Promise.allSettled(tableIds.map((id) => this.#visit(id, visits))), signal);
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.reconcile();
  }

  #start(job: Job): void {
    const refresher = new (job.mode === "FULL" ? FullRefresher : ContinuousRefresher)(this.services, this, job);
    this.#refreshers.set(job.id, refresher);
    refresher.start();
  }

  #takeFailure(tableId: string): string | undefined {
    const { objects, jobs } = this.services.catalog;
    const name = fullName(objects.byId(tableId)?.name ?? []);
    const evolutionError = this.#evolutionErrors.get(tableId);
    this.forgetFailure(tableId);
    if (evolutionError) return `The new version of ${name} failed, and the old one stays: ${evolutionError}`;
    const job = jobs.writing(tableId).find(({ status }) => status === "FAILED");
    return job && `The ${job.role === "inserts" ? "job that writes" : "refresh of"} ${name} failed: ${job.error}`;
  }

  #visit(tableId: string, visits: Visits): Promise<void> {
    return visits.getOrInsertComputed(tableId, () => this.#settleTable(tableId, visits));
  }

  /** Upstream first. Settling one job may start another, as a rebuild does, so it goes on until none is new. */
  async #settleTable(tableId: string, visits: Visits): Promise<void> {
    const settled = new Set<Refresher | string>();
    for (;;) {
      await this.#reconciling.shared(async () => {});
      const jobs = this.#isClosed ? [] : this.services.catalog.jobs.writing(tableId);
      const job = jobs.find(({ id }) => !settled.has(this.#refreshers.get(id) ?? id));
      if (!job) return;
      const refresher = this.#refreshers.get(job.id);
      settled.add(refresher ?? job.id);
      const isFollowing = job.status !== "SUSPENDED" && job.status !== "CANCELED";
      if (isFollowing) await Promise.all(storedInputs(job.program).map((id) => this.#visit(id, visits)));
      await refresher?.settle();
    }
  }
}

async function untilAborted(work: Promise<unknown>, signal: AbortSignal): Promise<void> {
  const { promise: aborted, reject } = Promise.withResolvers<never>();
  const abort = (): void => reject(signal.reason);
  signal.addEventListener("abort", abort);
  if (signal.aborted) abort();
  try {
    await Promise.race([work, aborted]);
  } finally {
    signal.removeEventListener("abort", abort);
  }
}
