/** Publishes a FULL table to a sink that can overwrite, and takes no deletes or is a lake: it rewrites the partitions that changed. */

import { semanticsOf } from "../../../core/types/semantics.ts";
import { sinkTargetOf } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Overwrite, SinkRequest } from "../../connectors/connector/sink.ts";
import type { Claimant } from "../../connectors/folders/claims.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import type { Partition } from "../../storage/tables/layout.ts";
import type { Segment } from "../../storage/tables/segment.ts";
import { SinkEmptiedError } from "../../system/errors.ts";
import { JobController } from "../controller/controller.ts";
import { awaitRemoteWriters } from "../controller/sink-ownership.ts";
import { currentSinkTable } from "../inputs/current-tables.ts";
import { awaitsPredecessor } from "../transitions/publishing.ts";
import { claimSinkFolder } from "./folder-claims.ts";

export class MirrorController extends JobController {
  #isSinkEmptied = false;

  protected async abandon(): Promise<undefined> {}

  protected async turn(): Promise<number> {
    const { catalog, storage } = this.services;
    const { id, tableId, progress } = this.job;
    const dueMs = awaitsPredecessor(catalog, this.job) ? Infinity : await this.dueMs();
    if (dueMs !== "now") {
      this.settled(this.turnNumber);
      return dueMs;
    }
    await awaitRemoteWriters(this.services, this.supervisor, this.job, this.signal);
    using _pin = storage.pin(tableId);
    this.supervisor.backlogs.begin(id);
    const commitNumber = catalog.lastCommit;
    const live = catalog.segments.live(tableId);
    const commits = catalog.segments.commitsBetween(tableId, catalog.jobs.cursors(id).get(tableId) ?? 0, commitNumber);
    const touched = [
      ...(progress.loaded ? [] : live),
      ...commits.flatMap(({ added, removed }) => [...added, ...removed]),
    ];
    const claimant =
      touched.length > 0 || !progress.loaded ? await claimSinkFolder(this.services, this.job) : undefined;
    // Overwriting twice does no harm, so a crash needs nothing undone.
    if (isFileTable(this.table)) await this.#overwriteEach(claimant, touched, live);
    else await this.#overwriteAtOnce(touched, live);
    if (touched.length > 0 || !progress.loaded || progress.failedOn !== undefined) {
      const published = { ...progress, loaded: true, behindSinceMs: undefined, failedOn: undefined };
      await this.commit([], (commit) => {
        catalog.jobs.moveCursor(id, tableId, commitNumber);
        catalog.jobs.setProgress(id, published);
        catalog.jobs.setStatus(id, "RUNNING");
        storage.collect(commit, tableId);
      });
      this.job = { ...this.job, progress: published };
      if (progress.failedOn !== undefined) this.recovered();
    }
    this.supervisor.backlogs.end(id);
    this.settled(this.turnNumber);
    return Infinity;
  }

  async #overwriteEach(
    claimant: Claimant | undefined,
    touched: readonly Segment[],
    live: readonly Segment[],
  ): Promise<void> {
    const fits = ({ partition }: Segment): boolean =>
      toJson(partition.values.map(([name]) => name)) === toJson(this.table.partitionBy);
    const overwrite = (values: Overwrite, segments: readonly Segment[]): Promise<void> => {
      const table = { ...currentSinkTable(this.services, this.job), partitionBy: values.map(([name]) => name) };
      return this.#publish({ table, claimant, overwrite: values }, segments);
    };
    // The folders of an earlier partitioning go first, and all that is live has come since.
    if (!touched.every(fits) || this.#startsAfresh(live)) await overwrite([], []);
    const partitions = new Map(touched.filter(fits).map(({ partition }) => [folderOf(partition), partition.values]));
    const liveByFolder = Map.groupBy(live, ({ partition }) => folderOf(partition));
    for (const [folder, values] of partitions) await overwrite(values, liveByFolder.get(folder) ?? []);
  }

  async #overwriteAtOnce(touched: readonly Segment[], live: readonly Segment[]): Promise<void> {
    const { loaded } = this.job.progress;
    if (touched.length === 0 && loaded) return;
    const hasPartitions = sinkTargetOf(this.job)?.isTransactional && this.table.partitionBy.length > 0;
    const startsOver = !loaded || this.#isSinkEmptied;
    const isWhole = !hasPartitions || (startsOver && !sinkTargetOf(this.job)?.keepsOtherDates);
    const partitions = new Map(
      [...touched, ...(startsOver ? live : [])].map(({ partition }) => [partition.path, partition.values]),
    );
    const replaced = isWhole ? undefined : [...partitions.values()];
    await this.#publish(
      { table: currentSinkTable(this.services, this.job), overwrite: [], replaced },
      live.filter(({ partition }) => isWhole || partitions.has(partition.path)),
    ).catch((error: unknown) => {
      this.#isSinkEmptied ||= error instanceof SinkEmptiedError;
      throw error;
    });
    this.#isSinkEmptied = false;
  }

  /**
   * Whether files that an earlier publisher has left must be cleared away. The one overwrite of a table with no
   * partitions does that by itself, and those of a dated table may be all that remains of their expired input.
   */
  #startsAfresh(live: readonly Segment[]): boolean {
    const { formatters, allowsDataLoss } = refreshOptionsOf(this.table as MaterializedTable);
    if (this.job.progress.loaded || (formatters.length > 0 && !allowsDataLoss)) return false;
    return this.table.partitionBy.length > 0 || live.length === 0;
  }

  async #publish(
    request: Pick<SinkRequest, "table" | "claimant" | "overwrite" | "replaced">,
    segments: readonly Segment[],
  ): Promise<void> {
    const { services, job } = this;
    const { plan } = job.program;
    const inputs = { [job.tableId]: { kind: "stored", version: { layout: this.table.layout, segments } } } as const;
    const history = { version: 0, canStartAgain: true };
    const destination = { kind: "sink", writerId: job.id, state: null, history, ...request } as const;
    const query = { plan, inputs, ...semanticsOf(job.program), useDuckDb: false };
    await services.workers.refresh.call("publish", { query, destination }, { signal: this.signal });
  }
}

/** Unlike mtbin's own storage, a sink keeps NULL and the empty string in one folder. */
function folderOf({ values }: Partition): string {
  return toJson(values.map(([, value]) => (value === "" ? null : value)));
}
