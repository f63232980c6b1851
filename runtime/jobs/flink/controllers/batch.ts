/** Drives a FULL table on Flink. The schedule, the queue and the history are the usual ones; a run is an INSERT OVERWRITE. */

import { UnreachableError } from "../../../../core/errors.ts";
import type { Run } from "../../../catalog/jobs/history.ts";
import type { RunFingerprints } from "../../../catalog/jobs/job-progress.ts";
import type { Commit } from "../../../catalog/sqlite/database.ts";
import { engineOptionsOf } from "../../../options/engine.ts";
import { refreshOptionsOf } from "../../../options/refresh.ts";
import { pause } from "../../../system/clock.ts";
import { claimSink } from "../../controller/sink-ownership.ts";
import { FullController } from "../../full/controller.ts";
import { type Scope, scheduledPartitions, scopeOf } from "../../full/partitions/scope.ts";
import type { FullRun, RunOutcome } from "../../full/run.ts";
import { changeTable } from "../../transitions/versions.ts";
import { flinkError } from "../cluster/root-cause.ts";
import { withSecrets } from "../cluster/secrets.ts";
import { overwriteOf } from "../sinks/overwrites.ts";
import { isPaimon } from "../sql/paimon.ts";
import { currentScript } from "../sql/script.ts";
import { RemoteJob } from "./remote-job.ts";

const POLL_MS = 500;

export class BatchController extends FullController {
  readonly #remote = new RemoteJob(this.services, this.job.id, this.signal);
  /** The run was sent before its inputs were last looked at, and may have read less than they hold. */
  #isAdopted = false;
  #partitions: string[] = [];

  protected override async perform({ run, table }: FullRun): Promise<RunOutcome> {
    const { services, supervisor, job, signal } = this;
    const remote = this.#remote;
    await claimSink(services, supervisor, job, table, signal);
    if (remote.record.submission && remote.record.submission.purpose !== run.id) {
      await remote.cancel();
      await remote.update({ submission: undefined });
    }
    this.#isAdopted = remote.record.submission !== undefined;
    const { formatters, allowsDataLoss } = refreshOptionsOf(table);
    const isDated = formatters.length > 0;
    const scope: Scope =
      isDated && run.ticks && job.progress.loaded ? scopeOf(scheduledPartitions(table, run.ticks)) : [run.scope];
    // The input of a date that gets no rows may only have expired.
    const keepsEmptied = isDated && run.scope.length === 0 && !(allowsDataLoss && job.role === "builds");
    const overwrite = overwriteOf(services, { table, scope, keepsEmptied, timeZone: job.program.timeZone });

    if ((await remote.state()) === "UNSENT") {
      const purpose = { engine: engineOptionsOf(table), purpose: run.id, replaces: await overwrite.begin() };
      await remote.submit(
        currentScript(services, { table, program: job.program }, { scope, keepsEmptied, spell: withSecrets }),
        purpose,
      );
    }
    await this.#awaitEnd();
    this.#partitions = [...new Set(await overwrite.finish(new Set(remote.record.submission?.replaces)))].sort();
    return { scope, added: [], removed: [], held: [], refused: [], rowsRead: 0, skippedRecords: 0 };
  }

  protected override record(commit: Commit, run: Run, outcome: RunOutcome, fingerprints: RunFingerprints): void {
    const { services, job } = this;
    const { link } = this.#remote.record;
    super.record(commit, run, outcome, this.#isAdopted ? { ...fingerprints, result: null } : fingerprints);
    // Flink does not count the rows.
    services.catalog.history.endRun(commit, run, { status: "FINISHED", partitions: this.#partitions, link });
    this.#remote.updateIn({ submission: undefined, link });
    // The readers of a Paimon table follow an overwrite by themselves.
    if (job.role === "serves" && !isPaimon(this.table))
      changeTable(commit, services, this.table, { replacesRows: true });
    commit.afterwards(() => this.supervisor.jobsChanged());
  }

  async #awaitEnd(): Promise<void> {
    const remote = this.#remote;
    let state = await remote.state();
    for (; state === "STARTING" || state === "RUNNING"; state = await remote.state()) {
      await pause({ clock: this.services.machine.clock, signal: this.signal }, POLL_MS);
    }
    if (state === "FINISHED") return;
    if (state === "FAILED") await remote.jobManager.awaitCacheExpiry();
    const failure = state === "FAILED" ? await remote.jobManager.lastFailure() : undefined;
    await remote.update({ submission: undefined });
    throw failure ? flinkError(failure.trace) : new UnreachableError("Flink has lost or cancelled the run's job.");
  }
}
