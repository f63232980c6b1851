/** ALTER MATERIALIZED TABLE … ROLLBACK. One that is refused leaves everything as it was. */

import { UserError } from "../../../core/errors.ts";
import { type BuildingJob, isRestoring, type KeepingJob } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import { removeJob } from "../../jobs/transitions/job-records.ts";
import { mayCatchUp, restore, rollbackOf } from "../../jobs/transitions/rollback.ts";
import { buildVersion, takeOver } from "../../jobs/transitions/versions.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { KEEP_PREVIOUS_KEY } from "../../options/settings.ts";
import { LIMITS } from "../../system/limits.ts";
import { shownCause } from "../context/causes.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { planRollback } from "./rollback-checks.ts";

export async function rollBack(context: StatementContext, { id }: MaterializedTable): Promise<Outcome> {
  // A commit that is under way may be the end of an evolution.
  const [table, rollback] = await context.catalog.betweenCommits(() => {
    const present = storedTable(context, id) as MaterializedTable;
    return [present, rollbackOf(context, present)] as const;
  });
  if (!rollback) throw noPreviousVersion(context, table);
  if (rollback.action === "restore") await bringBack(context, table, rollback.keeper);
  else if (rollback.action === "finish") await finish(context, rollback.builder.id);
  else if (!(await cancel(context, table, rollback.builder))) return rollBack(context, table);
  return OK;
}

function noPreviousVersion({ catalog }: StatementContext, { id, name, materialization }: MaterializedTable): UserError {
  const history = catalog.history.definitions(id);
  const { rolledBackTo = null } = history.find(({ version }) => version === materialization.version) ?? {};
  const cause =
    rolledBackTo === null
      ? `One is kept after an evolution, for '${KEEP_PREVIOUS_KEY}', but not after a change that leaves the rows alone.`
      : `It has been rolled back to version ${rolledBackTo}. To go forward again, declare the newer definition.`;
  return new UserError(`The table '${name[2]}' has no previous version to roll back to. ${cause}`);
}

/** Returns false if the evolution has ended meanwhile. */
async function cancel(context: StatementContext, table: MaterializedTable, builder?: BuildingJob): Promise<boolean> {
  const { catalog, supervisor } = context;
  const isCanceled = await commitDefinition(context, (commit) => {
    const [server, present] = catalog.jobs.refreshing(table.id);
    if (server.role !== "serves" || present?.id !== builder?.id) return false;
    if (builder) removeJob(commit, context, builder);
    return true;
  });
  if (!isCanceled) return false;
  await supervisor.forgetFailure(table.id);
  const fate = builder ? "was still being built, and is given up" : "had failed";
  context.warn(`The new version of '${table.name[2]}' ${fate}, so version ${table.materialization.version} stays.`);
  return true;
}

async function bringBack(context: StatementContext, table: MaterializedTable, keeper: KeepingJob): Promise<void> {
  const { catalog, supervisor, warn } = context;
  const { previous, outdatedBy } = keeper;
  const title = `Version ${previous.materialization.version} of '${table.name[2]}'`;
  const plan = await planRollback(context, table, keeper);
  await supervisor.forgetFailure(table.id);
  if (runsOnFlink(previous)) {
    await commitDefinition(context, (commit) => buildVersion(commit, context, plan.replanned, "ROLLBACK"));
    return warn(`${title} ran on Flink, where its rows and its state are not kept, so it is built again.`);
  }
  const builderId = await commitDefinition(context, (commit) => {
    const current = catalog.jobs.keeping(table.id);
    if (current?.id !== keeper.id) throw new UserError(`${title} was let go meanwhile, and nothing has changed.`);
    return restore(commit, context, current, plan);
  });
  await finish(context, builderId);
  if (outdatedBy)
    warn(
      `${title} cannot go on from its state, and shows its old rows until it is built again. ${shownCause(context, table.id, outdatedBy)}`,
    );
  if (plan.predatesReplacement) {
    warn(
      `${title} uses a view or a function as that was before it was replaced. ` +
        "Give that its old definition again, or the table's next change will take up the new one.",
    );
  }
}

/** Returns once the restored version is the table. */
async function finish(context: StatementContext, builderId: string): Promise<void> {
  const { catalog, supervisor, machine } = context;
  const builder = catalog.jobs.byId(builderId);
  if (isRestoring(builder) && mayCatchUp(builder)) {
    const { promise: overdue, resolve } = Promise.withResolvers<void>();
    const cancelTimer = machine.clock.after(LIMITS.rollbackCatchUpMs, resolve);
    await Promise.race([supervisor.controllerOf(builderId)?.settle(), overdue]).catch(() => {});
    cancelTimer();
  }
  if (!isRestoring(catalog.jobs.byId(builderId))) return supervisor.reconcile();
  await commitDefinition(context, (commit) => takeOver(commit, context, builderId), [builderId]);
}
