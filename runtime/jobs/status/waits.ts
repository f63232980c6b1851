/** What keeps a job behind its original sources: its own backlog, and those of all the jobs upstream of it. */

import { isInsert, isLive, type Job } from "../../catalog/jobs/job.ts";
import { lastStepOf } from "../../catalog/jobs/job-progress.ts";
import { inputsOf, readsConnector } from "../../catalog/jobs/program.ts";
import { replicatingJob } from "../../catalog/jobs/replicas.ts";
import type { Services } from "../../services/services.ts";
import type { JobController } from "../controller/controller.ts";
import { FullController } from "../full/controller.ts";
import type { Supervisor } from "../supervisor.ts";

/** The first three will not end by the job's own work, however little input waits so far. */
export type Reason = "failed" | "suspended" | "retrying" | "loading" | "watermark" | "behind";

export interface Wait {
  readonly job: Job;
  readonly reason: Reason;
  /** When the oldest input that waits reached its source; Infinity if none has. */
  readonly sinceMs: number;
  /** How much of that wait a healthy job may show. */
  readonly slackMs: number;
}

export interface UpstreamWait extends Wait {
  /** The table through which it reaches the job below. */
  readonly inputId: string;
}

export function isStalled({ reason }: Wait): boolean {
  return reason === "failed" || reason === "suspended" || reason === "retrying";
}

/** The waits at one moment. Each job is looked at once, however many paths lead to it. */
export class Waits {
  /** By table id, the jobs that write it and all those above them. */
  readonly #feeders = new Map<string, readonly Job[]>();
  readonly #waits = new Map<Job, Wait | undefined>();

  constructor(
    private readonly services: Services,
    private readonly supervisor: Supervisor,
  ) {}

  own(job: Job): Wait | undefined {
    return this.#waits.getOrInsertComputed(job, () => {
      const controller = this.supervisor.controllerOf(job.id);
      const sinceMs = this.#sinceMs(job, controller);
      const reason = reasonOf(job, controller, sinceMs);
      return reason && { job, reason, sinceMs, slackMs: controller?.slackMs ?? 0 };
    });
  }

  upstream(job: Job): UpstreamWait[] {
    return [...this.jobsAbove(job)].flatMap(([above, inputId]) => {
      const wait = this.own(above);
      return wait ? { ...wait, inputId } : [];
    });
  }

  /** Each with the id of the job's own input that it feeds. */
  jobsAbove(job: Job): Map<Job, string> {
    const inputIds = isLive(job) ? inputsOf(job.program) : [];
    return new Map(inputIds.flatMap((id) => this.#feeding(id).map((above) => [above, id] as const)));
  }

  #feeding(tableId: string): readonly Job[] {
    const known = this.#feeders.get(tableId);
    if (known) return known;
    // A table can feed itself through a connector.
    this.#feeders.set(tableId, []);
    const { jobs } = this.services.catalog;
    const inserts = jobs.writing(tableId).filter(isInsert);
    const slot = replicatingJob(this.services.catalog, tableId);
    const writers = slot ? [slot] : [...jobs.refreshing(tableId).slice(0, 1), ...inserts];
    const feeders = [...new Set(writers.flatMap((job) => [job, ...this.jobsAbove(job).keys()]))];
    this.#feeders.set(tableId, feeders);
    return feeders;
  }

  /** No backlog shows what a cluster's job has yet to read, nor what the connectors of a late FULL table may hold. */
  #sinceMs(job: Job, controller: JobController | undefined): number {
    const isUnseen =
      controller instanceof FullController ? controller.isLate && readsConnector(job.program) : job.program.engine;
    const lagMs = isUnseen && controller?.lagMs;
    return lagMs ? this.services.machine.clock.nowMs() - lagMs : this.supervisor.backlogs.sinceMs(job.id);
  }
}

function reasonOf(job: Job, controller: JobController | undefined, sinceMs: number): Reason | undefined {
  if (!isLive(job)) return undefined;
  if (job.status === "FAILED") return "failed";
  if (job.status === "SUSPENDED") return "suspended";
  if (controller?.isRetrying) return "retrying";
  if (!job.progress.loaded) return "loading";
  if (sinceMs === Infinity) return undefined;
  return lastStepOf(job).heldBackBy.length > 0 ? "watermark" : "behind";
}
