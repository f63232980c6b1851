/** A client of a Flink JobManager's REST API, for one job. */

import { pause } from "../../../system/clock.ts";
import { type CallContext, RefusedError, RestClient } from "./rest.ts";

/** Flink has more states, but they all lead to one of the last three. */
export type JobState = "STARTING" | "RUNNING" | "FINISHED" | "FAILED" | "CANCELED";

export interface Checkpoint {
  readonly id: number;
  readonly path: string;
  readonly triggeredMs: number;
  readonly stateBytes: number;
  /** Set if it is the savepoint with which the job was stopped. */
  readonly stopsJob: boolean;
}

interface CheckpointJson {
  readonly id: number;
  readonly external_path: string;
  readonly trigger_timestamp: number;
  readonly state_size: number;
  readonly checkpoint_type: string;
}

interface Operation {
  readonly status: { readonly id: "IN_PROGRESS" | "COMPLETED" };
  readonly operation?: {
    readonly location?: string;
    readonly "failure-cause"?: object;
    readonly failureCause?: object;
  };
}

const POLL_MS = 100;
const KNOWN_STATES: readonly string[] = ["RUNNING", "FINISHED", "FAILED", "CANCELED"];

export class JobManager {
  readonly #rest: RestClient;
  readonly #job: string;

  constructor(url: string, jobId: string, context: CallContext) {
    this.#rest = new RestClient("JobManager", url, context);
    this.#job = `/jobs/${jobId}`;
  }

  get link(): string {
    return `${this.#rest.address}/#/job${this.#job.replace("/jobs", "/running")}/overview`;
  }

  /** Returns undefined if the cluster does not know the job. */
  async state(): Promise<JobState | undefined> {
    try {
      const { status } = await this.#rest.call<{ status: string }>("GET", `${this.#job}/status`);
      return KNOWN_STATES.includes(status) ? (status as JobState) : "STARTING";
    } catch (error) {
      if (error instanceof RefusedError && error.says("FlinkJobNotFoundException")) return undefined;
      throw error;
    }
  }

  /** Only `state` is always current. The JobManager answers the other questions from a cache. */
  async awaitCacheExpiry(): Promise<void> {
    const config = await this.#rest.call<{ "refresh-interval": number }>("GET", "/config");
    await pause(this.#rest.context, config["refresh-interval"] + POLL_MS);
  }

  /** The last checkpoint that the job completed. A savepoint counts only if it stopped the job, as no other commits the sink. */
  async checkpoint(): Promise<Checkpoint | undefined> {
    type Answer = { latest: Record<"completed" | "savepoint", CheckpointJson | null> };
    const { completed, savepoint } = (await this.#rest.call<Answer>("GET", `${this.#job}/checkpoints`)).latest;
    const stopsJob = savepoint?.checkpoint_type === "SYNC_SAVEPOINT" && savepoint.id > (completed?.id ?? 0);
    const last = stopsJob ? savepoint : completed;
    if (!last) return undefined;
    return {
      id: last.id,
      path: last.external_path,
      triggeredMs: last.trigger_timestamp,
      stateBytes: last.state_size,
      stopsJob,
    };
  }

  async lastFailure(): Promise<{ trace: string; timeMs: number } | undefined> {
    type Answer = { exceptionHistory: { entries: { stacktrace: string; timestamp: number }[] } };
    const [last] = (await this.#rest.call<Answer>("GET", `${this.#job}/exceptions?maxExceptions=1`)).exceptionHistory
      .entries;
    return last && { trace: this.#rest.context.scrub(last.stacktrace), timeMs: last.timestamp };
  }

  /** Returns whether it was completed. */
  async takeCheckpoint(): Promise<boolean> {
    const outcome = await this.#perform("checkpoints", "checkpoints", {});
    return outcome !== undefined && !outcome["failure-cause"] && !outcome.failureCause;
  }

  /** Returns the savepoint's path, or undefined if the job could not write one. */
  async stop(targetDirectory: string): Promise<string | undefined> {
    return (await this.#perform("stop", "savepoints", { targetDirectory, drain: false }))?.location;
  }

  /** Resolves once the job has ended, in whatever way. */
  async cancel(): Promise<void> {
    for (let state = await this.state(); state === "STARTING" || state === "RUNNING"; state = await this.state()) {
      await this.#rest.call("PATCH", `${this.#job}?mode=cancel`, {}).catch(unlessRefused);
      await pause(this.#rest.context, 2 * POLL_MS);
    }
  }

  async #perform(action: string, results: string, body: object): Promise<Operation["operation"]> {
    try {
      const started = await this.#rest.call<{ "request-id": string }>("POST", `${this.#job}/${action}`, body);
      const path = `${this.#job}/${results}/${encodeURIComponent(started["request-id"])}`;
      for (;;) {
        const { status, operation } = await this.#rest.call<Operation>("GET", path);
        if (status.id === "COMPLETED") return operation;
        await pause(this.#rest.context, POLL_MS);
      }
    } catch (error) {
      return unlessRefused(error);
    }
  }
}

/** The job may have ended, or begun to restart, since its state was asked. */
function unlessRefused(error: unknown): undefined {
  if (!(error instanceof RefusedError)) throw error;
}
