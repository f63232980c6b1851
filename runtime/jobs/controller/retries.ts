/**
 * When a job that has failed tries again by itself. It failed over some state of its inputs, whose fingerprint its
 * progress keeps as `failedOn`. Another try is worth its cost only when they have another, even after a restart.
 *
 * That try reads all of its backlog in one step, so that a bad row meets its delete before any commit.
 */

import { messageOf, UserError } from "../../../core/errors.ts";
import { nodesOf } from "../../../core/plan/nodes/plan.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { readsConnector } from "../../catalog/jobs/program.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Services } from "../../services/services.ts";
import { DiskError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import { freshnessMsOf, materializationOf } from "../inputs/current-tables.ts";
import { type PinnedInputs, pinInputs } from "../inputs/pinned-inputs.ts";
import type { SourceSnapshot } from "../inputs/source-snapshot.ts";

/** A state of a job's inputs. */
export interface Inputs {
  readonly fingerprint: string;
  /** Whether they can change and keep that fingerprint. */
  readonly isVolatile: boolean;
  /** Whether reading all that they hold would never end. */
  readonly isEndless: boolean;
}

export class Retries {
  /** The inputs of the try that is under way, if they were probed no later than it read them. */
  inputs: Inputs | undefined;
  #count = 0;
  #startedMs = Infinity;
  #failedMs: number;
  #earliestMs = -Infinity;

  constructor(private readonly services: Services) {
    this.#failedMs = this.#nowMs;
  }

  get #nowMs(): number {
    return this.services.machine.clock.nowMs();
  }

  /** For a job that has failed: "now" if it is to try again, and else when to ask again unless a stored input changes. */
  async nextMs(job: Job, isAwaited: boolean): Promise<number | "now"> {
    const { failedOn } = job.progress;
    if (typeof failedOn !== "string") return Infinity;
    const askedMs = this.#nowMs;
    if (askedMs < this.#earliestMs && !isAwaited) return this.#earliestMs;
    const inputs = await this.probe(job);
    // A FULL table's schedule takes care of what no fingerprint shows.
    const isTimed = inputs.isVolatile && job.mode === "CONTINUOUS";
    const timedMs = isTimed ? this.#failedMs + this.#backOffMs(2 ** this.#count * LIMITS.firstRetryMs, job) : Infinity;
    if (inputs.fingerprint !== failedOn || askedMs >= timedMs || (isTimed && isAwaited)) {
      this.#startedMs = this.#nowMs;
      return "now";
    }
    this.inputs = undefined;
    if (!readsConnector(job.program)) return timedMs;
    // Most mistakes are mended soon or not for long, so the probes grow rarer.
    const pauseMs = this.#backOffMs((askedMs - this.#failedMs) / LIMITS.retryRestFactor, job);
    return Math.min(timedMs, this.#nowMs + Math.max(pauseMs, (this.#nowMs - askedMs) * LIMITS.retryRestFactor));
  }

  /** Notes the inputs as they are now, or at the snapshot. */
  async probe(job: Job, snapshot?: SourceSnapshot): Promise<Inputs> {
    try {
      using pinned = await pinInputs(this.services, job.program.sources, job.program, snapshot);
      return this.note(job, pinned);
    } catch (error) {
      if (!(error instanceof UserError) || error instanceof DiskError) throw error;
      // A source that cannot be listed stays the same for as long as the reason does.
      return this.note(job, { fingerprint: messageOf(error), bytes: 0, inputs: {} });
    }
  }

  note(job: Job, { fingerprint, bytes, inputs }: Pick<PinnedInputs, "fingerprint" | "bytes" | "inputs">): Inputs {
    const options = Object.values(inputs).map(
      (input) => input.kind === "connector" && [input.table.options, input.table.passedOver?.length],
    );
    const facts = [fingerprint, options, materializationOf(this.services, job)?.version];
    this.inputs = {
      fingerprint: Bun.CryptoHasher.hash("sha256", toJson(facts), "base64url"),
      isVolatile: fingerprint === null || nodesOf(job.program.plan).some(({ kind }) => kind === "clockFilter"),
      isEndless: bytes === null,
    };
    return this.inputs;
  }

  /** Input that keeps changing and stays bad must not keep a core busy, so the rest grows with the cost of a try. */
  failed(): void {
    const nowMs = this.#nowMs;
    const costMs = Math.max(0, nowMs - this.#startedMs);
    const restMs = costMs * Math.min(this.#count++, LIMITS.retryRestFactor);
    this.#earliestMs = nowMs + Math.max(LIMITS.firstRetryMs, restMs);
    this.#failedMs = nowMs;
    this.#startedMs = Infinity;
    this.inputs = undefined;
  }

  succeeded(): void {
    this.#count = 0;
    this.inputs = undefined;
  }

  #backOffMs(wantedMs: number, job: Job): number {
    return Math.min(
      Math.max(wantedMs, LIMITS.firstRetryMs),
      freshnessMsOf(this.services, job) / 2,
      LIMITS.longestRetryMs,
    );
  }
}
