/**
 * A job that reads one source by two paths must see both at the same state of it, or its table would mix old and new.
 * That is the work of the source's dominator: the nearest job that all those paths go through. Jobs below it can trust its table.
 * The tables on one replication slot count as one source.
 */

import type { Catalog } from "../../catalog/catalog.ts";
import { type Job, ROLES, writesContinuously } from "../../catalog/jobs/job.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import { isReplica, slotJobIdOf } from "../../catalog/jobs/replicas.ts";

interface Upstream {
  /** Only a query has none. */
  readonly job: Job | undefined;
  /** The sources that it reads itself. */
  readonly own: Set<string>;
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
  return ROLES[consumer.role].feedsTable ? jobsToStep(upstreamOf(catalog, consumer, consumer.program.sources)) : [];
}

/** The same for a query that reads these stored tables. */
export function jobsAboveQuery(catalog: Catalog, tableIds: readonly string[]): Job[] {
  const sources = tableIds.map((tableId) => [tableId, { kind: "stored", tableId }] as const);
  return jobsToStep(upstreamOf(catalog, undefined, Object.fromEntries(sources)));
}

function jobsToStep(nodes: readonly Upstream[]): Job[] {
  const [last, ...above] = nodes.toReversed();
  for (const node of above) node.dominator = node.readers.reduce(commonDominator);
  const readers = new Map<string, Upstream[]>();
  for (const node of [last, ...above]) {
    for (const relation of node.own) readers.getOrInsert(relation, []).push(node);
  }
  const shared = [...readers].filter(([, { length }]) => length > 1);
  const dominated = Map.groupBy(shared, ([, nodes]) => nodes.reduce(commonDominator));
  const sourcesOf = (node: Upstream): string[] => dominated.get(node)?.map(([relation]) => relation) ?? [];

  const coordinated = sourcesOf(last);
  const members: Job[] = [];
  for (const node of above) {
    if (!coordinated.some((relation) => node.sources.has(relation))) continue;
    members.push(node.job as Job);
    // A job that is stepped in another's round has no round of its own meanwhile.
    coordinated.push(...sourcesOf(node));
  }
  return members.reverse();
}

/** The consumer and the jobs above it, by rank. */
function upstreamOf({ jobs, objects }: Catalog, consumer: Job | undefined, read: Program["sources"]): Upstream[] {
  const visited = new Map<string | undefined, Upstream>();
  const visit = (job: Job | undefined, inputs: Program["sources"]): Upstream =>
    visited.getOrInsertComputed(job?.id, () => {
      const writers = Object.values(inputs)
        .flatMap(({ kind, tableId }) => (kind === "stored" ? jobs.writing(tableId).filter(writesContinuously) : []))
        .map((writer) => visit(writer, writer.program.sources));
      const own = new Set(
        Object.entries(inputs).map(([relation, { tableId }]) => {
          const table = objects.byId(tableId);
          return isReplica(table) ? slotJobIdOf(table) : relation;
        }),
      );
      const sources = writers.reduce((all, writer) => all.union(writer.sources), own);
      const node = { job, own, readers: [], sources, rank: visited.size };
      for (const writer of writers) writer.readers.push(node);
      return node;
    });
  visit(consumer, read);
  return [...visited.values()];
}

/** It may be one of the two. */
function commonDominator(one: Upstream, other: Upstream): Upstream {
  if (one === other) return one;
  const [higher, lower] = one.rank < other.rank ? [one, other] : [other, one];
  return commonDominator(higher.dominator ?? lower, lower);
}
