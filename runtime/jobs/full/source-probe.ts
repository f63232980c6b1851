/**
 * A FULL table reads its connectors only at its ticks. A table below it that promises to be fresher must know whether
 * input waits for the next one, so for such a table's sake the connectors are probed in between.
 */

import type { Job } from "../../catalog/jobs/job.ts";
import { readsConnector } from "../../catalog/jobs/program.ts";
import { isMaterialized } from "../../catalog/objects/definitions.ts";
import { dependantsThroughViews } from "../../ddl/changes/dependants.ts";
import { freshnessMs } from "../../options/freshness.ts";
import type { Services } from "../../services/services.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Backlogs } from "../controller/backlogs.ts";
import { pinInputs } from "../inputs/pinned-inputs.ts";

export class SourceProbe {
  /** When the sources were last seen to be as the table had read them. */
  #unchangedMs = -Infinity;
  #dueMs = -Infinity;
  /** What the table had read when they were found to differ. There is no more to learn until it reads them again. */
  #outdated: string | undefined;

  constructor(
    private readonly services: Services,
    private readonly backlogs: Backlogs,
  ) {}

  /** Probes if it is time to, and returns when it next will be. The table was last found current at `freshMs`. */
  async probe(job: Job, ownFreshnessMs: number, freshMs: number): Promise<number> {
    const { services, backlogs } = this;
    const { clock } = services.machine;
    const read = services.catalog.jobs.byId(job.id)?.progress.lastRun?.inputs;
    if (!read || read === this.#outdated || !readsConnector(job.program)) return Infinity;
    const consumers = dependantsThroughViews(services.catalog, job.tableId).filter(isMaterialized);
    const everyMs = Math.min(...consumers.map(({ materialization }) => freshnessMs(materialization.freshness)));
    if (everyMs >= ownFreshnessMs) return Infinity;
    const [startedMs, dueMs] = [clock.nowMs(), Math.max(this.#dueMs, freshMs + everyMs)];
    if (startedMs < dueMs) return dueMs;

    backlogs.begin(job.id);
    // The next run reports a source that cannot be reached. Until then it may hold anything.
    using pinned = await pinInputs(services, job.program.sources, job.program).catch(() => undefined);
    if (pinned?.fingerprint === read) {
      this.#unchangedMs = startedMs;
      backlogs.end(job.id);
    } else {
      if (pinned) this.#outdated = read;
      backlogs.add(job.id, Math.max(this.#unchangedMs, freshMs));
    }
    this.#dueMs = startedMs + Math.max(everyMs, (clock.nowMs() - startedMs) * LIMITS.retryRestFactor);
    return this.#dueMs;
  }
}
