/**
 * A materialized table follows its files even where an INSERT job would end with them. Their end for now still closes
 * the windows of a plan that reads their event time. Such a plan can take no more rows, so its table is then rebuilt.
 */

import type { Catalog } from "../../catalog/catalog.ts";
import { isRefresh, type Job } from "../../catalog/job.ts";
import { isExpired } from "../../connectors/connector/source.ts";
import type { Following } from "../../execution/stream/job-messages.ts";

export function followingOf(catalog: Catalog, job: Job): Following {
  if (!isRefresh(job)) return { cannotRebuild: true };
  const isPublished = catalog.jobs.publishing(job.tableId).length > 0;
  // Any other source may have lost its oldest input, which only asking it would show.
  const readsOnlyFiles = Object.values(job.program.sources).every(
    (source) => source.kind === "stored" || source.table.options.connector === "filesystem",
  );
  return {
    follows: job.role === "serves" && !job.progress.loaded ? "load" : "changes",
    cannotRebuild: isPublished || !readsOnlyFiles || Object.keys(recordedLosses(catalog, job)).length > 0,
  };
}

/** By relation id, a sentence on input that the job has seen go, and whose rows are meant to stay. */
export function recordedLosses(
  { jobs, objects }: Catalog,
  { id, mode, program, progress }: Job,
): Record<string, string> {
  const losses: Record<string, string> = {};
  for (const { relation, split, position } of mode === "CONTINUOUS" ? jobs.positions(id) : []) {
    if (position && isExpired(position)) losses[relation] ??= `'${position.name ?? split}' has been deleted.`;
  }
  const keepsRemoved = ([relation]: [string, string]): boolean =>
    !retractsRemoved(objects, program.sources[relation]?.tableId ?? "");
  return Object.fromEntries(Object.entries({ ...losses, ...progress.lostInput }).filter(keepsRemoved));
}

/** Whether the table's rows go with its files, so that none of them ever expires. */
export function retractsRemoved(objects: Catalog["objects"], tableId: string): boolean {
  const table = objects.byId(tableId);
  return table?.kind === "table" && table.options["source.removed-files"]?.trim().toLowerCase() === "retract";
}
