/** How what reads a table or a view follows a change of it. Each function is part of its caller's commit. */

import { type Job, nextVersionOf, shownIdOf } from "../../catalog/jobs/job.ts";
import { type CatalogObject, fullName, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { checkDependants, DependantsError } from "../../ddl/changes/dependants.ts";
import { publishedRowsProblem, sinkTakesDifference } from "../../ddl/sinks/sinks.ts";
import type { Services } from "../../services/services.ts";
import { rebuildFromSources } from "./versions.ts";

/** Makes the change, and throws if a job would fail of it, or a table could not be built again as it requires. */
export function withFollowers(services: Services, changed: CatalogObject, change: () => void): void {
  const { catalog } = services;
  const errors = new Map(catalog.jobs.all().map(({ id, error }) => [id, error]));
  change();
  for (const job of catalog.jobs.all()) {
    if (job.error !== null && job.error !== errors.get(job.id)) {
      const title = `the job '${shownIdOf(job)}' (${job.name})`;
      throw new DependantsError(`Cannot change '${changed.name[2]}' so, as ${title} would fail: ${job.error}`);
    }
    const next = nextVersionOf(job);
    if (!next || errors.has(job.id)) continue;
    const current = catalog.objects.byId(job.tableId) as MaterializedTable;
    if (!sinkTakesDifference(services.machine, current, next)) {
      // No START_MODE helps, as it is the input that changes. A new sink would get the old rows before this change is made.
      throw new DependantsError(
        `Cannot change '${changed.name[2]}' so, as its readers are built again. ${publishedRowsProblem(next)} ` +
          `Drop '${next.name[2]}' first, and create it again with a new topic, path or table. ` +
          "For mtbin apply, give it a new name too, and pass --prune.",
      );
    }
    checkDependants(services, next);
  }
}

export function rebuildAll(commit: Commit, services: Services, jobs: readonly Job[], changed: CatalogObject): void {
  const reason = `The ${changed.kind} ${fullName(changed.name)} has been redefined.`;
  // Rebuilding a table for one of its jobs removes the other.
  for (const job of jobs) {
    if (!services.catalog.jobs.statusOf(job.id)) continue;
    rebuildFromSources(commit, services, job, reason, undefined, changed.kind !== "table");
  }
}
