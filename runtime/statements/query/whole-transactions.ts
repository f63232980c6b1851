/** A query sees each transaction of a replication slot whole, in all the tables that it reads. */

import type { RelationRead } from "../../../core/plan/reads.ts";
import { awaitsSnapshot, replicasAbove, slotJobIdOf } from "../../catalog/jobs/replicas.ts";
import { ContinuousController } from "../../jobs/continuous/controller.ts";
import { jobsAboveQuery } from "../../jobs/continuous/diamonds.ts";
import { bringToSnapshot } from "../../jobs/continuous/round.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import type { SourceSnapshot } from "../../jobs/inputs/source-snapshot.ts";
import { untilAborted } from "../../system/locks.ts";
import type { StatementContext } from "../context/context.ts";

/**
 * Pins the stored tables among these reads. Materialized tables commit one by one, so the query is the reader of a diamond: the jobs
 * between it and the slot are first stepped to one snapshot.
 */
export async function pinWholeTransactions(
  context: StatementContext,
  reads: readonly RelationRead[],
  snapshot: SourceSnapshot,
): Promise<void> {
  const { catalog, supervisor, signal } = context;
  const tableIds = reads.flatMap(({ relation }) => (relation.stored ? relation.id : []));
  const above = replicasAbove(catalog, tableIds);
  // One materialized table is whole by itself.
  const replicaIds = tableIds.length > 1 ? above : above.filter((id) => tableIds.includes(id));
  if (replicaIds.length === 0) return;
  await awaitSnapshots(context, replicaIds);
  if (replicaIds.some((id) => supervisor.controllerOf(slotJobIdOf(storedTable(context, id)))?.isRetrying)) {
    context.warn("A table that this query reads may be behind Postgres, which mtbin cannot follow at present.");
  }
  const jobs = jobsAboveQuery(catalog, tableIds);
  for (;;) {
    signal.throwIfAborted();
    const running = jobs
      .map(({ id }) => supervisor.controllerOf(id))
      .filter((one) => one instanceof ContinuousController);
    using round = await bringToSnapshot({ signal, inputTableIds: tableIds }, running, snapshot);
    if (!round) continue;
    if (!round.haveArrived || running.length < jobs.length) {
      context.warn(
        "A table that this query reads is suspended or has failed, so it may show older transactions than the others.",
      );
    }
    return snapshot.requireCurrent(tableIds, (id) =>
      reads.flatMap(({ relation, columns }) =>
        relation.id === id ? columns.map((column) => relation.columns[column]) : [],
      ),
    );
  }
}

/** Waits for those that are replicas to have their rows. It throws if their server stays out of reach. */
export async function awaitSnapshots(context: StatementContext, tableIds: readonly string[]): Promise<void> {
  const { catalog, supervisor, signal } = context;
  for (const id of tableIds) {
    while (awaitsSnapshot(catalog, id)) {
      await supervisor.reconcile();
      const controller = supervisor.controllerOf(slotJobIdOf(storedTable(context, id)));
      if (!controller || !awaitsSnapshot(catalog, id)) break;
      // The slot may go on to other tables' snapshots, which need not be waited for.
      const landed = Promise.withResolvers<void>();
      using _listener = catalog.onCommit(() => awaitsSnapshot(catalog, id) || landed.resolve());
      await untilAborted(Promise.race([controller.settle(), landed.promise]), signal);
    }
  }
}
