/** ALTER MATERIALIZED TABLE … ROLLBACK. One that is refused leaves everything as it was. */

import { UnreachableError, UserError } from "../../../core/errors.ts";
import { checkOptions } from "../../access/reach.ts";
import { callsOtherVersion } from "../../catalog/jobs/functions-digest.ts";
import { type BuildingJob, isRestoring, type KeepingJob } from "../../catalog/jobs/job.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { runsAsDefined } from "../../ddl/changes/evolution.ts";
import { type PlannedTable, replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { sinkTakesDifference } from "../../ddl/sinks/sinks.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import { findMissedInput } from "../../jobs/inputs/missed-input.ts";
import { removeJob } from "../../jobs/transitions/job-records.ts";
import { mayCatchUp, restore, restoredVersion, rollbackOf } from "../../jobs/transitions/rollback.ts";
import { buildVersion, takeOver } from "../../jobs/transitions/versions.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { DATA_LOSS_KEY, refreshOptionsOf } from "../../options/refresh.ts";
import { KEEP_PREVIOUS_KEY } from "../../options/settings.ts";
import { LIMITS } from "../../system/limits.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { checkReplaceable } from "./evolve.ts";
import { checkReachable, checkReplayable, checkSink } from "./preflight.ts";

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
  const history = catalog.history.definitions().filter(({ tableId }) => tableId === id);
  const { rolledBackTo = null } = history.find(({ version }) => version === materialization.version) ?? {};
  const cause =
    rolledBackTo === null
      ? `One is kept after an evolution, for '${KEEP_PREVIOUS_KEY}', and not after a change that reads no row again.`
      : `It has just been rolled back to version ${rolledBackTo}. To go forward again, declare the newer definition.`;
  return new UserError(`The table '${name[2]}' has no previous version to roll back to. ${cause}`);
}

/** Returns false if the evolution has ended meanwhile. */
async function cancel(context: StatementContext, table: MaterializedTable, builder?: BuildingJob): Promise<boolean> {
  const { catalog, supervisor, planner } = context;
  // With no job of its own, the table was being built again when the evolution came.
  const own = catalog.jobs.serving(table.id)
    ? undefined
    : await planner.settle(() => replanMaterialized(context, table));
  const isCanceled = await commitDefinition(context, (commit) => {
    if (!builder) return true;
    if (catalog.jobs.building(table.id)?.id !== builder.id) return false;
    if (own) buildVersion(commit, context, own, "ROLLBACK");
    else removeJob(commit, context, builder);
    return true;
  });
  if (!isCanceled) return false;
  await supervisor.forgetFailure(table.id);
  const fate = builder ? "was still being built, and is given up" : "had failed";
  context.warn(`The new version of '${table.name[2]}' ${fate}, so version ${table.materialization.version} stays.`);
  return true;
}

async function bringBack(context: StatementContext, table: MaterializedTable, keeper: KeepingJob): Promise<void> {
  const { catalog, supervisor, planner, warn } = context;
  const { previous, program, outdatedBy } = keeper;
  const title = `Version ${previous.materialization.version} of '${table.name[2]}'`;
  checkRights(context, table, previous);
  const { next, replanned, predatesReplacement } = await planner.rehearsing(catalog, () =>
    plan(context, table, keeper),
  );
  if (runsOnFlink(previous)) {
    await checkReachable(context, replanned);
    await checkReplayable(context, replanned);
    await supervisor.forgetFailure(table.id);
    await commitDefinition(context, (commit) => buildVersion(commit, context, replanned, "ROLLBACK"));
    return warn(`${title} ran on Flink, where its rows and its state are not kept, so it is built again.`);
  }

  if (outdatedBy) await checkReplayable(context, replanned);
  else await checkCanCatchUp(context, table, keeper);
  // What is out of reach may be the reason for going back, and the jobs will wait for it.
  await checkSink(context, { table: next, program }).catch((error) => {
    if (!(error instanceof UnreachableError)) throw error;
  });
  await supervisor.forgetFailure(table.id);
  const builderId = await commitDefinition(context, (commit) => {
    const current = catalog.jobs.keeping(table.id);
    if (current?.id !== keeper.id) throw new UserError(`${title} was let go meanwhile, and nothing has changed.`);
    return restore(commit, context, current, next, predatesReplacement);
  });
  await finish(context, builderId);
  if (outdatedBy) warn(`${outdatedBy} ${title} cannot follow that, so it shows its old rows until it is built again.`);
  if (predatesReplacement) {
    warn(
      `${title} uses a view or a function as that was before it was replaced. ` +
        "Replace that again with its old definition, or the table's next change will take up the new one.",
    );
  }
}

/** Going back takes the rights that declaring the previous version would. */
function checkRights(
  { access, catalog }: StatementContext,
  table: MaterializedTable,
  previous: MaterializedTable,
): void {
  if (previous.dependencies.some(pathOfId)) access.requireAdmin("name a path, as the previous version does");
  for (const source of previous.dependencies.flatMap((id) => catalog.objects.byId(id) ?? []))
    access.require("SELECT", source);
  const changed = Object.keys({ ...table.options, ...previous.options }).filter(
    (key) => table.options[key] !== previous.options[key],
  );
  checkOptions(
    access,
    changed.map((key) => ({ key, value: previous.options[key] })),
    { ...previous.options, ...table.options },
  );
}

interface Plan {
  readonly next: MaterializedTable;
  /** The same version, as it would be built from its sources today. */
  readonly replanned: PlannedTable;
  readonly predatesReplacement: boolean;
}

function plan(context: StatementContext, table: MaterializedTable, keeper: KeepingJob): Plan {
  const { catalog, machine } = context;
  const restored = restoredVersion(table, keeper);
  const { rolledBackTo } = restored.materialization;
  const refusal = (cause: string): UserError =>
    new UserError(`Cannot roll '${table.name[2]}' back to version ${rolledBackTo}. ${cause}`);
  if (callsOtherVersion(keeper.program.plan, catalog.functions)) {
    throw refusal("It calls another version of a plug-in's function than the one that is loaded.");
  }
  if (!sinkTakesDifference(machine, table, restored)) {
    throw refusal(
      "Its connector takes only inserts, so the rows that it has published since cannot be taken back. " +
        "Declare the old definition again instead, which changes the rows from now on.",
    );
  }
  let planned: PlannedTable;
  try {
    planned = replanMaterialized(context, restored);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw refusal(`Its query no longer fits what it reads, so change that back first. ${error.message}`);
  }
  const replanned = {
    ...planned,
    table: { ...planned.table, materialization: { ...planned.table.materialization, rolledBackTo } },
  };
  const isRebuilt = keeper.outdatedBy !== undefined || runsOnFlink(restored);
  const predatesReplacement = !isRebuilt && inlinesAny(context, restored) && !runsAsDefined(context, restored, keeper);
  // The view may have stopped reading a table that the plan still reads.
  const read = predatesReplacement ? inputsOf(keeper.program) : [];
  const next = { ...restored, dependencies: [...new Set([...restored.dependencies, ...read])] };
  checkDependants(context, next);
  checkReplaceable(context, table, next);
  return { next, replanned, predatesReplacement };
}

/** Whether its plan holds a view or a function, by its query or by a computed column of a source. */
function inlinesAny({ catalog: { objects } }: StatementContext, { dependencies }: MaterializedTable): boolean {
  const sources = dependencies.flatMap((id) => objects.byId(id) ?? []);
  return sources.some(
    (source) => source.kind !== "table" || source.dependencies.some((id) => objects.byId(id)?.kind === "function"),
  );
}

async function checkCanCatchUp(context: StatementContext, table: MaterializedTable, keeper: KeepingJob): Promise<void> {
  const missed = await findMissedInput(context, keeper);
  if (missed === undefined) return;
  const problem = `would lose rows, as input that came after the evolution is no longer in its source. ${missed}`;
  if (refreshOptionsOf(table).allowsDataLoss)
    return context.warn(`The rollback ${problem.replace("would lose", "loses")}`);
  throw new UserError(
    `Rolling '${table.name[2]}' back ${problem} To accept that, set the table's option '${DATA_LOSS_KEY}' = 'true'.`,
  );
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
