/**
 * A job that reads one source by two paths must see both at the same state of it, or its table would mix old and new.
 * That is the work of the source's dominator: the nearest job that all those paths go through. Jobs below it can trust its table.
 */

import type { Catalog } from "../../catalog/catalog.ts";
import { isLive, type Job, ROLES } from "../../catalog/jobs/job.ts";

interface Upstream {
  readonly job: Job;
  /** The jobs that read its table. */
  readonly readers: Upstream[];
  /** Every source above it, by relation id. */
  readonly sources: Set<string>;
  /** Its place in an order that has upstream jobs first. */
  readonly rank: number;
  /** The nearest other job through which the consumer reads it. */
  dominator?: Upstream;
}

/**
 * The continuous jobs that must be stepped with the consumer, upstream first; none for most jobs. A FULL table ends a
 * path, as it is behind its source by design.
 */
export function jobsInDiamond(catalog: Catalog, consumer: Job): Job[] {
  if (!ROLES[consumer.role].feedsTable) return [];
  const [last, ...above] = upstreamOf(catalog, consumer).reverse();
  for (const node of above) node.dominator = node.readers.reduce(commonDominator);
  const readers = new Map<string, Upstream[]>();
  for (const node of [last, ...above]) {
    for (const relation of Object.keys(node.job.program.sources)) readers.getOrInsert(relation, []).push(node);
  }
  const shared = [...readers].filter(([, { length }]) => length > 1);
  const dominated = Map.groupBy(shared, ([, nodes]) => nodes.reduce(commonDominator));
  const sourcesOf = (node: Upstream): string[] => dominated.get(node)?.map(([relation]) => relation) ?? [];

  const coordinated = sourcesOf(last);
  const members: Job[] = [];
  for (const node of above) {
    if (!coordinated.some((relation) => node.sources.has(relation))) continue;
    members.push(node.job);
    // A job that is stepped in another's round has no round of its own meanwhile.
    coordinated.push(...sourcesOf(node));
  }
  return members.reverse();
}

/** The consumer and the jobs above it, by rank. */
function upstreamOf({ jobs }: Catalog, consumer: Job): Upstream[] {
  const visited = new Map<string, Upstream>();
  const visit = (job: Job): Upstream =>
    visited.getOrInsertComputed(job.id, () => {
      const writers = Object.values(job.program.sources)
        .flatMap(({ kind, tableId }) => (kind === "stored" ? jobs.writing(tableId).filter(writesContinuously) : []))
        .map(visit);
      const sources = writers.reduce(
        (all, writer) => all.union(writer.sources),
        new Set(Object.keys(job.program.sources)),
      );
      const node = { job, readers: [], sources, rank: visited.size };
      for (const writer of writers) writer.readers.push(node);
      return node;
    });
  visit(consumer);
  return [...visited.values()];
}

/** It may be one of the two. */
function commonDominator(one: Upstream, other: Upstream): Upstream {
  if (one === other) return one;
  const [higher, lower] = one.rank < other.rank ? [one, other] : [other, one];
  return commonDominator(higher.dominator ?? lower, lower);
}

function writesContinuously(job: Job): boolean {
  return job.mode === "CONTINUOUS" && isLive(job) && ROLES[job.role].writesInPlace;
}
