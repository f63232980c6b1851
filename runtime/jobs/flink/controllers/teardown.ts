/** Runs a teardown job (`transitions/handover.ts`). Each step may be done twice, so a crash needs nothing undone. */

import { messageOf, UnreachableError } from "../../../../core/errors.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import { quoteName } from "../../../../core/types/sql-type.ts";
import type { JobStatus, PublishingJob } from "../../../catalog/jobs/job.ts";
import { isMaterialized, type MaterializedTable } from "../../../catalog/objects/definitions.ts";
import type { ConnectorTable } from "../../../connectors/connector/connector.ts";
import { isSameDestination } from "../../../ddl/sinks/destinations.ts";
import { describeSink } from "../../../options/connector-table.ts";
import { runsOnFlink } from "../../../options/engine.ts";
import { refreshOptionsOf } from "../../../options/refresh.ts";
import { pause } from "../../../system/clock.ts";
import { JobController } from "../../controller/controller.ts";
import { teardownsAt } from "../../transitions/handover.ts";
import { newestVersion } from "../../transitions/versions.ts";
import { claimFiles, removeFiles } from "../sinks/folders.ts";
import { asRawUpserts, highWatermarksOf, isTopic, offsetsOf, queryOver } from "../sinks/topics.ts";
import { isPaimon } from "../sql/paimon.ts";
import { RemoteJob } from "./remote-job.ts";

const WAIT_MS = 500;
const TRANSACTION_WAIT_MS = 10_000;

export class TeardownController extends JobController {
  readonly #remote = new RemoteJob(this.services, this.job.id, this.signal);
  readonly #sink = (this.job as PublishingJob).sink.table;

  override inputChanged(): void {}

  protected override isWanted(status: JobStatus | undefined): boolean {
    return status === "RUNNING";
  }

  protected async abandon(): Promise<undefined> {}

  /** Whatever goes wrong is tried again, as nobody could resume the job of a dropped table. */
  protected turn(): Promise<number> {
    return this.#tearDown().catch((error) => Promise.reject(new UnreachableError(messageOf(error))));
  }

  /** The version that will write to the same place, if any. */
  get #successor(): MaterializedTable | undefined {
    const table = this.services.catalog.objects.byId(this.job.tableId);
    const newest = table && isMaterialized(table) ? newestVersion(this.services, table) : undefined;
    return newest && isSameDestination(this.services.machine, newest.options, this.#sink.options) ? newest : undefined;
  }

  async #tearDown(): Promise<number> {
    const { catalog } = this.services;
    await this.#stopJob();
    const successor = this.#successor;
    if (successor) {
      // A suspended table keeps its rows until it is resumed.
      const isHeld = catalog.jobs
        .refreshing(successor.id)
        .every(({ role, status }) => role === "builds" && status === "SUSPENDED");
      if (isHeld) this.settled(this.turnNumber);
      if (isHeld || teardownsAt(this.services, successor)[0]?.id !== this.job.id) return this.nowMs + WAIT_MS;
      // The next writer of a Paimon table replaces its rows itself.
      if (!isPaimon(successor)) await this.#takeRowsBack(successor);
    }
    await this.commit([], () => catalog.jobs.remove(this.job.id));
    this.supervisor.jobsChanged();
    return this.nowMs;
  }

  async #stopJob(): Promise<void> {
    const remote = this.#remote;
    const { submission } = remote.record;
    if (!submission) return;
    // A job that is cancelled may leave a transaction open, which would hide the next writer's records until it expires.
    const stopsCleanly = submission.checkpoints && this.#successor && isTopic(this.#sink);
    if (stopsCleanly && (await remote.state()) === "RUNNING") await remote.jobManager.stop(submission.checkpoints);
    await remote.cancel();
    await remote.update({ submission: undefined });
  }

  async #takeRowsBack(successor: MaterializedTable): Promise<void> {
    const sink = this.#sink;
    const { takes } = describeSink(sink);
    if (takes !== "append" && this.job.progress.remote) await this.#awaitTransactions();
    if (takes === "upsert") return this.#delete(asRawUpserts(sink), ["k"]);
    if (takes === "retract")
      return this.#delete(
        sink,
        physicalFields(sink.schema).map(({ name }) => name),
      );
    // A FULL run on Flink replaces the old files itself, and dated partitions may hold input that has expired.
    const { formatters, allowsDataLoss } = refreshOptionsOf(successor);
    if (isTopic(sink) || runsOnFlink(successor)) return;
    const files = await claimFiles(this.services, successor);
    if (formatters.length === 0 || allowsDataLoss) await removeFiles(this.services, successor, files);
  }

  /** Rows that lie behind an open transaction cannot be read yet, and so would not be deleted. */
  async #awaitTransactions(): Promise<void> {
    const { services, signal } = this;
    const written = await highWatermarksOf(services, this.#sink);
    for (const deadlineMs = this.nowMs + TRANSACTION_WAIT_MS; this.nowMs < deadlineMs; ) {
      const { ends } = await offsetsOf(services, this.#sink);
      if ([...written].every(([split, offset]) => (ends.get(split) ?? offset) >= offset)) return;
      await pause({ clock: services.machine.clock, signal }, WAIT_MS);
    }
    throw new UnreachableError("The old job has left a transaction open in the topic, which must first expire.");
  }

  /** Writes a delete for each row that the sink holds. */
  async #delete(table: ConnectorTable, columns: readonly string[]): Promise<void> {
    const { services, job, signal } = this;
    const query = queryOver(services, table, `SELECT ${columns.map(quoteName).join(", ")} FROM t`, job.program);
    const destination = { kind: "sink", table, writerId: job.id, state: null, overwrite: null } as const;
    await services.workers.refresh.call("publish", { query, destination, deletes: true }, { signal });
  }
}
