/** A query sees each transaction of a replication slot whole, in all the tables that it reads. */

import type { RelationRead } from "../../../core/plan/reads.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { awaitsSnapshot, replicasAbove, slotJobIdOf } from "../../catalog/jobs/replicas.ts";
import { ContinuousController } from "../../jobs/continuous/controller.ts";
import { jobsAboveQuery } from "../../jobs/continuous/diamonds.ts";
import { bringToSnapshot } from "../../jobs/continuous/round.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import type { SourceSnapshot } from "../../jobs/inputs/source-snapshot.ts";
import { untilAborted } from "../../system/locks.ts";
import type { StatementContext } from "../context/context.ts";

/** One wait sees a whole chain of rebuilds out, so more are needed only if statements keep starting others. */
const MOST_WAITS = 10;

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
  for (let waits = 0; !(await pinAtOneSnapshot(context, tableIds, snapshot)); waits++) {
    if (waits === MOST_WAITS || jobsAboveQuery(catalog, tableIds).some((job) => isStalled(context, job))) {
      context.warn(
        "A table that this query reads is suspended or has failed, so it may show older transactions than the others.",
      );
      break;
    }
    // A job is being replaced, as when a table above it has been rebuilt.
    await untilAborted(supervisor.reconcile(), signal);
    await supervisor.awaitTables(tableIds, signal);
  }
  snapshot.requireCurrent(tableIds, (id) =>
    reads.flatMap(({ relation, columns }) =>
      relation.id === id ? columns.map((column) => relation.columns[column]) : [],
    ),
  );
}

/** It pins nothing, and returns false, if a job did not get there. */
async function pinAtOneSnapshot(
  { catalog, supervisor, signal }: StatementContext,
  tableIds: readonly string[],
  snapshot: SourceSnapshot,
): Promise<boolean> {
  const jobs = jobsAboveQuery(catalog, tableIds);
  const running = jobs
    .map(({ id }) => supervisor.controllerOf(id))
    .filter((one) => one instanceof ContinuousController);
  const rollBack = snapshot.savepoint();
  using round = await bringToSnapshot({ signal, inputTableIds: tableIds }, running, snapshot);
  signal.throwIfAborted();
  // A new version of a table takes its place without waiting for a round.
  const isWhole =
    round?.haveArrived === true && running.length === jobs.length && jobs.every(({ id }) => catalog.jobs.statusOf(id));
  if (isWhole) for (const id of tableIds) snapshot.table(id);
  else rollBack();
  return isWhole;
}

/** Whether waiting for it would be of no use. */
function isStalled({ supervisor }: StatementContext, { id, status, program }: Job): boolean {
  return status !== "RUNNING" || program.engine !== undefined || supervisor.controllerOf(id)?.isRetrying === true;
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
