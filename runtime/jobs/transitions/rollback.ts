/**
 * How a table goes back to its previous version. That is an evolution whose builder has a head start: it begins with the
 * kept rows, state and positions, and reads only what has come since. So one commit hands consumers and sinks the
 * difference between two current versions. If the builder is slow or meets trouble, it **takes over** as it stands, and
 * catches up or fails in full view. Each function that takes a commit is part of it.
 */

import type { BuildingJob, KeepingJob } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { scheduleOf } from "../../options/schedule.ts";
import type { Services } from "../../services/services.ts";
import { removeJob } from "./job-records.ts";
import { handedOn, keptUntilMs } from "./previous-version.ts";
import { publishesAgain } from "./publishing.ts";
import { buildVersion, inheritedProgress } from "./versions.ts";

/** What a ROLLBACK would do, and the version that the table would have after it. */
export type Rollback = { readonly version: number; readonly untilMs?: number } & (
  | { readonly action: "restore"; readonly keeper: KeepingJob }
  /** The last evolution has not ended, or has failed, so the version before it is the present one. */
  | { readonly action: "cancel"; readonly builder: BuildingJob | undefined }
  /** An earlier ROLLBACK has not ended. */
  | { readonly action: "finish"; readonly builder: BuildingJob }
);

export function rollbackOf({ catalog, machine }: Services, table: MaterializedTable): Rollback | undefined {
  const { jobs } = catalog;
  const { version } = table.materialization;
  const [server, builder, keeper] = [jobs.serving(table.id), jobs.building(table.id), jobs.keeping(table.id)];
  const rolledBackTo = builder?.next.materialization.rolledBackTo;
  if (builder && rolledBackTo !== undefined) return { action: "finish", builder, version: rolledBackTo };
  if (server && (builder || server.evolutionError)) return { action: "cancel", builder, version };
  const untilMs = keeper ? keptUntilMs(catalog, keeper) : 0;
  if (!keeper || untilMs <= machine.clock.nowMs()) return undefined;
  return { action: "restore", keeper, version: keeper.previous.materialization.version, untilMs };
}

export interface Restoration {
  /** The previous version, under the next number. */
  readonly next: MaterializedTable;
  readonly predatesReplacement: boolean;
}

/** Starts the builder, and returns its id. It must come last in its commit, as it gives files new names. */
export function restore(
  commit: Commit,
  services: Services,
  keeper: KeepingJob,
  { next, predatesReplacement }: Restoration,
): string {
  const { catalog, storage } = services;
  const { jobs, history } = catalog;
  const { program, standing, outdatedBy, progress } = keeper;
  const run = buildVersion(commit, services, { table: next, program }, "ROLLBACK");
  const id = run.jobId;
  const ledger = handedOn(standing.ledger, keeper.id, id);
  const restored = { ...standing, ledger, publisher: publishesAgain(services, next) ? standing.publisher : undefined };
  jobs.put({ ...(jobs.byId(id) as BuildingJob), restored, outdatedBy, predatesReplacement });
  jobs.inherit(id, keeper.id, "with state");
  if (!restored.publisher) jobs.dropCursor(id, next.id);
  if (keeper.mode === "FULL") {
    // The run stands for the ticks that the version has missed.
    const firstMs = Math.min(scheduleOf(next).next(progress.servedUntilMs), commit.timeMs);
    history.putRun({ ...run, ticks: { firstMs, lastMs: commit.timeMs } });
    jobs.setProgress(id, { ...progress, servedUntilMs: commit.timeMs, failedOn: undefined });
  } else {
    jobs.setProgress(id, { ...inheritedProgress(keeper), lacksState: progress.lacksState });
  }
  storage.restore(commit, keeper, { id, layout: next.layout });
  removeJob(commit, services, keeper);
  return id;
}

/** Whether the builder may catch up before it takes over. A publisher that goes on has to see every later change. */
export function mayCatchUp({ status, outdatedBy, restored }: BuildingJob): boolean {
  return status === "RUNNING" && !outdatedBy && restored?.phase === "loaded" && !restored.publisher;
}
