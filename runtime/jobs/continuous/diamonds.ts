/** A job that reads one source by two paths must see both at the same state of it, or its table would mix old and new. */

import type { Catalog } from "../../catalog/catalog.ts";
import { isLive, type Job, ROLES } from "../../catalog/jobs/job.ts";

/**
 * The continuous jobs on such paths, upstream first; none for most jobs. A FULL table ends a path, as
 * it is behind its source by design.
 */
export function jobsInDiamond({ jobs }: Catalog, consumer: Job): Job[] {
  const arrivals = new Map<string, number>();
  /** By job id, upstream first: the job, and every source above it. */
  const visited = new Map<string, { job: Job; sources: Set<string> }>();

  const sourcesAbove = (job: Job): Set<string> => {
    const known = visited.get(job.id);
    if (known) return known.sources;
    const sources = new Set<string>();
    for (const [relation, { kind, tableId }] of Object.entries(job.program.sources)) {
      arrivals.set(relation, (arrivals.get(relation) ?? 0) + 1);
      sources.add(relation);
      const writers = kind === "stored" ? jobs.writing(tableId).filter(writesContinuously) : [];
      for (const writer of writers) for (const source of sourcesAbove(writer)) sources.add(source);
    }
    visited.set(job.id, { job, sources });
    return sources;
  };

  if (!ROLES[consumer.role].feedsTable) return [];
  sourcesAbove(consumer);
  const isShared = (source: string): boolean => (arrivals.get(source) ?? 0) > 1;
  return [...visited.values()].flatMap(({ job, sources }) =>
    job !== consumer && [...sources].some(isShared) ? [job] : [],
  );
}

function writesContinuously(job: Job): boolean {
  return job.mode === "CONTINUOUS" && isLive(job) && ROLES[job.role].writesInPlace;
}
