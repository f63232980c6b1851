/**
 * Runs one continuous program on a worker, a step at a time. Materialized tables, publishers and INSERT jobs commit what
 * a step returns. A streaming query takes the step's rows as they are made, and commits nothing.
 *
 * A step gets what is new in the stored tables that the job reads. The worker polls the connectors, runs the dataflow, writes and syncs
 * files, and answers with a proposal. The step ends when the input is drained, when the freshness has passed, or when its output is
 * large. An idle job takes no step, and a source wakes it in one way: its reader's `awaitInput` resolves.
 */
import type { Batch } from "../../../core/batch/batch.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import { sourceOf } from "../../connectors/registry.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import type { QueryStep } from "../../execution/stream/caller-output.ts";
import type { OpenedJob, OpenJob, Step, StepResult } from "../../execution/stream/job-messages.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import { runsUserCode } from "../../services/isolation.ts";
import type { Services } from "../../services/services.ts";
import type { Lease } from "../../services/workers.ts";
import { LIMITS } from "../../system/limits.ts";

/** Where a job goes on from, and where its rows go. */
export type JobStart = Omit<OpenJob, "jobId" | "program" | "connectors">;
export type StepRequest = Omit<Step, "jobId">;

export interface DriverOptions {
  readonly jobId: string;
  readonly program: Program;
  /** Streaming queries have workers of their own, so that no client slows a table down. */
  readonly pool: "jobs" | "streams";
  /** Called when a source that is watched may have new input. */
  readonly wake: () => void;
}

/** It holds a worker from its making until it is closed. After a step that has failed, it can only be closed. */
export class StreamDriver {
  readonly #job: Pick<OpenJob, "jobId">;
  readonly #connectors: Record<string, ConnectorTable> = {};
  readonly #lease: Lease;
  /** The wait that is under way on the worker. It outlasts the steps that other input calls for. */
  #wait: { readonly maxDelayMs: number } | undefined;

  constructor(
    services: Services,
    private readonly options: DriverOptions,
  ) {
    const { jobId, program, pool } = options;
    const sharedScans: string[] = [];
    for (const [relation, source] of Object.entries(program.sources)) {
      if (source.kind !== "connector") continue;
      this.#connectors[relation] = currentConnectorTable(services, source);
      if (sourceOf(this.#connectors[relation]).sharesScans) sharedScans.push(source.tableId);
    }
    this.#job = { jobId };
    this.#lease = services.workers.lease(sharedScans, runsUserCode(program.plan) ? "userCode" : pool);
  }

  open(start: JobStart, signal?: AbortSignal): Promise<OpenedJob> {
    const job = { ...this.#job, program: this.options.program, connectors: this.#connectors };
    return this.#lease.worker.call("openJob", { ...job, ...start }, { signal });
  }

  /** Returns what there is to commit. */
  step(step: StepRequest, signal: AbortSignal, onEvent: (progress: LoadProgress) => void): Promise<StepResult> {
    return this.#lease.worker.call("stepJob", { ...this.#job, ...step }, { signal, onEvent });
  }

  /** Tells the sink and the sources that the last step has been committed. */
  complete(signal: AbortSignal): Promise<void> {
    return this.#lease.worker.call("completeStep", this.#job, { signal });
  }

  /** The worker makes each batch once the caller has taken the one before. */
  stepToCaller(
    step: StepRequest & QueryStep,
    signal: AbortSignal,
    onResult: (result: StepResult) => void,
  ): AsyncGenerator<Batch> {
    return this.#lease.worker.stream("stepQuery", { ...this.#job, ...step }, { signal, onResult });
  }

  /** Has the worker wait for the connectors, so that an idle job costs this thread nothing. */
  watchSources(maxDelayMs = Infinity): void {
    if (Object.keys(this.#connectors).length === 0 || this.#wait?.maxDelayMs === maxDelayMs) return;
    const wait = { maxDelayMs };
    this.#wait = wait;
    const wake = (): void => {
      if (this.#wait !== wait) return;
      this.#wait = undefined;
      this.options.wake();
    };
    this.#lease.worker.call("awaitInput", { ...this.#job, maxDelayMs }).then(wake, wake);
  }

  async close(): Promise<void> {
    this.#wait = undefined;
    // The signal gets past a worker that is stuck. If the worker has died, the job has gone with it.
    const closing = this.#lease.worker.call("closeJob", this.#job, { signal: AbortSignal.timeout(LIMITS.stuckMs) });
    this.#lease[Symbol.dispose]();
    await closing.catch(() => {});
  }
}
