/** Whether a table's rows are current, and if they are not, what they wait for. */

import { isInsert, isLive, type Job } from "../../catalog/jobs/job.ts";
import { lastStepOf } from "../../catalog/jobs/job-progress.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import { replicatingJob, troubleOf } from "../../catalog/jobs/replicas.ts";
import { fullName, isMaterialized, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import { freshnessMs } from "../../options/freshness.ts";
import type { Services } from "../../services/services.ts";
import { shardsOf } from "../continuous/shards.ts";
import { FullController } from "../full/controller.ts";
import { SlotController } from "../replication/controller.ts";
import type { Supervisor } from "../supervisor.ts";
import { isStalled, type Reason, type UpstreamWait, type Wait, Waits } from "./waits.ts";

export interface TableStatus {
  readonly status: "PENDING" | "RUNNING" | "DEGRADED" | "STOPPING" | "SUSPENDED" | "COMPLETED" | "FAILED";
  /** From the original sources. Undefined for a job on a cluster that is not running. */
  readonly lagMs: number | undefined;
  readonly watermarkMs: number | null;
  readonly waitingFor: string | null;
  readonly stateBytes: number;
  /** Undefined unless it is a CONTINUOUS table of this process. */
  readonly shards: number | undefined;
  readonly lateRows: number;
  readonly skippedRows: number;
  readonly nextRefreshMs: number | null;
  readonly lastError: string | null;
  readonly load: LoadProgress | null;
  /** The page of its job, if that runs on a cluster. */
  readonly link: string | undefined;
}

interface Delay {
  readonly lagMs: number;
  /** Whether the job is further behind than it may be, or something that it depends on has stopped. */
  readonly isBehind: boolean;
  readonly waitingFor: string | null;
}

const STATES: Readonly<Record<Exclude<Reason, "watermark">, string>> = {
  failed: "has failed",
  suspended: "is suspended",
  retrying: "is retrying a fault",
  loading: "is loading",
  behind: "is behind its input",
};

/** The statuses at one moment, as they are told to a caller who may see only some tables. */
export class Statuses {
  readonly #waits: Waits;
  readonly #nowMs: number;

  constructor(
    private readonly services: Services,
    private readonly supervisor: Supervisor,
    private readonly sees: (tableId: string) => boolean,
  ) {
    this.#waits = new Waits(services, supervisor);
    this.#nowMs = services.machine.clock.nowMs();
  }

  of(table: MaterializedTable): TableStatus {
    const { catalog } = this.services;
    const { supervisor } = this;
    // The job that serves the table is the older, if it has two.
    const jobs = catalog.jobs.refreshing(table.id);
    const [job] = jobs;
    const controllers = jobs.map(({ id }) => supervisor.controllerOf(id));
    const [controller] = controllers;
    const [publisher] = catalog.jobs.publishing(table.id);
    const delay = this.#delayOf(job, this.#allowedLagMs(table, job), publisher);
    const fault = controller?.fault ?? (publisher && supervisor.controllerOf(publisher.id)?.fault) ?? null;
    const isRemote = job.mode === "CONTINUOUS" && job.program.engine;
    // A FULL table's controller stays, for manual runs, and so does a remote job's.
    const isBusy =
      job.mode === "FULL" ? controller?.hasStopped : isRemote ? job.progress.remote?.submission : controller;
    const isStopping = job.status === "SUSPENDED" && isBusy;
    // A controller outlasts its job's failure, and may still hold a passing fault from before it.
    const error = job.status === "FAILED" && job.mode !== "FULL" ? job.error : (fault ?? job.error);
    const lagMs = isLive(job) ? Math.max(controller?.lagMs ?? 0, delay.lagMs) : 0;
    const replicas = storedInputs(job.program).flatMap((id) => this.ofReplica(id) ?? []);
    const builderFault = controllers[1]?.fault;
    return {
      status: publisher?.status === "FAILED" ? "FAILED" : isStopping ? "STOPPING" : stateOf(job, fault, delay),
      lagMs: isRemote && isLive(job) && job.status !== "RUNNING" ? undefined : lagMs,
      watermarkMs: lastStepOf(job).watermarkMs,
      waitingFor: jobs[1]?.status === "SUSPENDED" ? "RESUME, which builds its new version" : delay.waitingFor,
      stateBytes: job.progress.stateBytes,
      shards: job.program.physical ? shardsOf(job).count : undefined,
      lateRows: lastStepOf(job).lateRows,
      skippedRows: lastStepOf(job).skippedChanges + job.progress.skippedRecords,
      nextRefreshMs: controller instanceof FullController ? controller.nextRefreshMs : null,
      lastError:
        error ??
        publisher?.error ??
        builderFault ??
        catalog.jobs.serving(table.id)?.evolutionError ??
        controller?.warning ??
        replicas.find(({ status }) => status === "FAILED" || status === "DEGRADED")?.lastError ??
        this.#runWarning(job),
      load: controllers.findLast((one) => one?.load)?.load ?? replicas.find(({ load }) => load)?.load ?? null,
      link: job.progress.remote?.link,
    };
  }

  /** An INSERT job has no freshness, so only a fault or a stop upstream makes it DEGRADED. */
  ofInsert(job: Job): Pick<TableStatus, "status" | "lagMs" | "waitingFor" | "lastError"> {
    const delay = this.#delayOf(job, Infinity);
    const { lagMs, waitingFor } = delay;
    const fault = this.supervisor.controllerOf(job.id)?.fault ?? null;
    return { status: stateOf(job, fault, delay), lagMs, waitingFor, lastError: job.error ?? fault };
  }

  /** Undefined unless the table follows Postgres. */
  ofReplica(tableId: string): Pick<TableStatus, "status" | "lagMs" | "lastError" | "load"> | undefined {
    const job = replicatingJob(this.services.catalog, tableId);
    if (!job) return undefined;
    const controller = this.supervisor.controllerOf(job.id);
    const { status, lagMs: slotLagMs, lastError: fault } = this.ofInsert(job);
    const failedMs = job.replicas[tableId]?.failedMs;
    const lagMs = failedMs === undefined ? slotLagMs : this.services.machine.clock.nowMs() - failedMs;
    const lastError = fault ?? troubleOf(job.replicas[tableId]) ?? null;
    const load = (controller instanceof SlotController && controller.loadOf(tableId)) || null;
    return { status: status === "RUNNING" && !job.progress.loaded ? "PENDING" : status, lagMs, lastError, load };
  }

  /** The stopped tables and jobs upstream that hold input which the table may lack. Waiting does not end those. */
  stallsOf(table: MaterializedTable): string | undefined {
    const [job] = this.services.catalog.jobs.refreshing(table.id);
    const stalls = this.#waits.upstream(job).filter((wait) => isStalled(wait) && wait.sinceMs < Infinity);
    return stalls.map((wait) => this.#describe(wait)).join("; ") || undefined;
  }

  /**
   * The table's freshness, and the wait for a tick at each FULL table on the way that is no slower, itself included.
   * Tables of one freshness share their ticks, and run upstream first, so input waits for them only once.
   */
  #allowedLagMs(table: MaterializedTable, job: Job): number {
    const ownMs = freshnessMs(table.materialization.freshness);
    const periodsMs = [job, ...this.#waits.jobsAbove(job).keys()].flatMap(({ mode, tableId }) => {
      const full = mode === "FULL" && this.services.catalog.objects.byId(tableId);
      return full && isMaterialized(full) ? freshnessMs(full.materialization.freshness) : [];
    });
    return [...new Set(periodsMs)].filter((ms) => ms <= ownMs).reduce((sum, ms) => sum + ms, ownMs);
  }

  #delayOf(job: Job, allowedMs: number, publisher?: Job): Delay {
    const own = this.#waits.own(job);
    const upstream = this.#waits.upstream(job);
    const isOverdue = (wait: Wait): boolean => this.#nowMs - wait.sinceMs > allowedMs + wait.slackMs;
    const keepsBehind = (wait: Wait): boolean => isStalled(wait) || isOverdue(wait);
    const causes = upstream
      .filter((wait) => wait.reason !== "behind" || isOverdue(wait))
      .map((wait) => this.#describe(wait));
    if (own?.reason === "watermark") causes.unshift(this.#describeWatermarks(job));

    const published = publisher && this.#waits.own(publisher);
    const isUnpublished = published !== undefined && job.progress.loaded && keepsBehind(published);
    if (isUnpublished) causes.push("its sink");

    const controller = this.supervisor.controllerOf(job.id);
    const isFull = controller instanceof FullController;
    // A schedule may leave input waiting for longer than the freshness, but not past a run.
    const isSlow = own !== undefined && isOverdue(own) && (!isFull || own.sinceMs < controller.freshAsOfMs);
    const isLate = isFull && (isSlow || controller.isLate);
    if (isLate && own?.reason === "behind") causes.push("its next refresh");

    const sinceMs = Math.min(own?.sinceMs ?? Infinity, ...upstream.map((wait) => wait.sinceMs));
    return {
      lagMs: Math.max(0, this.#nowMs - sinceMs),
      isBehind: isSlow || isLate || isUnpublished || upstream.some(keepsBehind),
      waitingFor: causes.length > 0 ? [...new Set(causes)].join("; ") : null,
    };
  }

  #describe({ job, reason, inputId }: UpstreamWait): string {
    const name = this.#nameOf(job.tableId);
    const subject = isInsert(job) ? `the INSERT job that writes ${name}` : name;
    const state = reason === "watermark" ? `waits for ${this.#describeWatermarks(job)}` : STATES[reason];
    return `${subject}, which ${state}${inputId === job.tableId ? "" : ` (through ${this.#nameOf(inputId)})`}`;
  }

  #describeWatermarks(job: Job): string {
    const names = lastStepOf(job).heldBackBy.map((relation) => this.#nameOf(job.program.sources[relation].tableId));
    return `the watermark of ${[...new Set(names)].join(" and ")}`;
  }

  #nameOf(tableId: string): string {
    const path = pathOfId(tableId);
    if (path && this.sees(tableId)) return `'${path}'`;
    const table = this.sees(tableId) && this.services.catalog.objects.byId(tableId);
    return table ? fullName(table.name) : "another table";
  }

  /** A FULL run that has finished keeps its warning as its error. */
  #runWarning(job: Job): string | null {
    if (job.mode !== "FULL") return null;
    const runs = this.services.catalog.history.runs(job.tableId);
    return runs.findLast(({ jobId, status }) => jobId === job.id && status === "FINISHED")?.error ?? null;
  }
}

function stateOf(job: Job, fault: string | null, { isBehind }: Delay): TableStatus["status"] {
  if (job.status === "SUSPENDED" || job.status === "FAILED") return job.status;
  if (fault) return "DEGRADED";
  if (!job.progress.loaded && job.role === "serves" && job.status !== "FINISHED") return "PENDING";
  if (isBehind) return "DEGRADED";
  return job.status === "FINISHED" ? "COMPLETED" : "RUNNING";
}
