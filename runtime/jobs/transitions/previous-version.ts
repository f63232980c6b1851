/**
 * What an evolution keeps of the version that it replaces, so that a ROLLBACK needs none of the sources' older history.
 *
 * A **keeper** is a job that never runs. It inherits the positions and the state of the job that served the version, and
 * marks that version's segments, so keeping copies no file. To the stored tables that it reads it is a stopped consumer,
 * for which they keep their changes. If one of them is redefined in a way that it could not follow, it becomes outdated,
 * as a running job would. A table has at most one keeper. Each function here is part of its caller's commit.
 */

import type { Catalog } from "../../catalog/catalog.ts";
import type { Ledger } from "../../catalog/jobs/history.ts";
import { hasCompleted, type KeepingJob, nextVersionOf } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import { differingKeys } from "../../options/settings.ts";
import type { Services } from "../../services/services.ts";
import { newId } from "../../system/ids.ts";
import { removeJob } from "./job-records.ts";
import { resumablePublisher } from "./publishing.ts";

const WAS_BEING_REBUILT = "Its input had been redefined just before the evolution.";

/** Whether a ROLLBACK could undo the step to `next`. Building the same rows again is nothing to undo. */
export function isEvolution({ objects, jobs }: Catalog, { id, materialization: next }: MaterializedTable): boolean {
  const { version, settings } = (objects.byId(id) as MaterializedTable).materialization;
  if (next.rolledBackTo !== undefined) return false;
  const isRedefined = next.version !== version || differingKeys(settings, next.settings).length > 0;
  return isRedefined || jobs.serving(id)?.predatesReplacement === true;
}

/** Keeps the table's present version in place of any earlier one. It must be called before that version's job is removed. */
export function keepVersion(commit: Commit, services: Services, next: MaterializedTable, outdatedBy?: string): void {
  const { objects, jobs, segments, history } = services.catalog;
  const previous = objects.byId(next.id) as MaterializedTable;
  const [[job], earlier] = [jobs.refreshing(next.id), jobs.keeping(next.id)];
  const isPrevious = (table: MaterializedTable | undefined): boolean =>
    table?.materialization.version === previous.materialization.version;
  // A version whose job could not run beside its successor was kept when that job went.
  if (job.role === "builds" && isPrevious(earlier?.previous)) return;
  if (earlier) removeJob(commit, services, earlier);
  if (!isPrevious(nextVersionOf(job) ?? previous) || refreshOptionsOf(next).keepPreviousMs === 0) return;
  const { name, mode, program, progress } = job;
  const id = newId();
  const phase = hasCompleted(job) ? "completed" : progress.loaded ? "loaded" : "loading";
  const ledger = handedOn(history.ledger(next.id), job.id, id);
  jobs.put({
    id,
    tableId: next.id,
    name,
    mode,
    program,
    role: "keeps",
    previous,
    standing: { phase, ledger, publisher: resumablePublisher(services.catalog, next.id) },
    outdatedBy: job.role === "builds" ? WAS_BEING_REBUILT : (job.outdatedBy ?? outdatedBy),
    startedMs: commit.timeMs,
    status: "CANCELED",
    error: null,
    progress: { ...progress, remote: undefined },
  });
  jobs.inherit(id, job.id, job.role === "serves" ? "with state" : "without state");
  segments.keep(next.id, id);
}

/** The ledger of a job whose place in its sources another has inherited. */
export function handedOn(ledger: Ledger | undefined, from: string, to: string): Ledger | undefined {
  return ledger?.jobId === from ? { ...ledger, jobId: to } : ledger;
}

/** It follows the table's present definition, so a change of the option applies to what is already kept. */
export function keptUntilMs({ objects }: Catalog, { tableId, startedMs }: KeepingJob): number {
  return startedMs + refreshOptionsOf(objects.byId(tableId) as MaterializedTable).keepPreviousMs;
}
