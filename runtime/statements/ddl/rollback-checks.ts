/** Whether a table can go back to the version that is kept, and in what form that would return. */

import { UnreachableError, UserError } from "../../../core/errors.ts";
import { checkOptions } from "../../access/reach.ts";
import { callsOtherVersion } from "../../catalog/jobs/functions-digest.ts";
import type { KeepingJob } from "../../catalog/jobs/job.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import { checkDependants, DependantsError } from "../../ddl/changes/dependants.ts";
import { runsAsDefined } from "../../ddl/changes/evolution.ts";
import { type PlannedTable, replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { sinkTakesDifference } from "../../ddl/sinks/sinks.ts";
import { findMissedInput } from "../../jobs/inputs/missed-input.ts";
import { publishesAgain } from "../../jobs/transitions/publishing.ts";
import type { Restoration } from "../../jobs/transitions/rollback.ts";
import { describeSink, sinkTableOf } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { DATA_LOSS_KEY, refreshOptionsOf } from "../../options/refresh.ts";
import { shownCause } from "../context/causes.ts";
import type { StatementContext } from "../context/context.ts";
import { checkReplaceable } from "./evolve.ts";
import { checkReachable, checkReplayable, checkSink } from "./preflight.ts";

const CONSENT = `To accept that, set the table's option '${DATA_LOSS_KEY}' = 'true'.`;

export interface RollbackPlan extends Restoration {
  /** The same version, as it would be built from its sources today. */
  readonly replanned: PlannedTable;
}

export async function planRollback(
  context: StatementContext,
  table: MaterializedTable,
  keeper: KeepingJob,
): Promise<RollbackPlan> {
  checkRights(context, table, keeper.previous);
  const plan = await context.planner.rehearsing(context.catalog, () => fitIntoCatalog(context, table, keeper));
  if (runsOnFlink(plan.next) || keeper.outdatedBy) await checkReplayable(context, plan.replanned);
  else await checkCanCatchUp(context, table, keeper);
  if (runsOnFlink(plan.next)) {
    await checkReachable(context, plan.replanned);
  } else {
    checkOldSink(context, table, plan.next, keeper);
    // What is out of reach is no reason to stay with a bad version, and the jobs will wait for it.
    await checkSink(context, { table: plan.next, program: keeper.program }).catch((error) => {
      if (!(error instanceof UnreachableError)) throw error;
    });
  }
  return plan;
}

/** Going back takes the rights that declaring the previous version would. */
function checkRights({ access, catalog }: StatementContext, table: MaterializedTable, previous: MaterializedTable) {
  if (previous.dependencies.some(pathOfId)) access.requireAdmin("name a path, as the previous version does");
  const sources = previous.dependencies.flatMap((id) => catalog.objects.byId(id) ?? []);
  for (const source of sources) access.require("SELECT", source);
  const both = { ...table.options, ...previous.options };
  const changed = Object.entries(both).flatMap(([key, value]) =>
    table.options[key] === previous.options[key] ? [] : { key, value },
  );
  checkOptions(access, changed, table.options);
}

/** It reads the catalog alone. */
function fitIntoCatalog(context: StatementContext, table: MaterializedTable, keeper: KeepingJob): RollbackPlan {
  const { previous, program, outdatedBy } = keeper;
  if (callsOtherVersion(program.plan, context.catalog.functions)) {
    throw refusal(keeper, "It calls another version of a plug-in's function than the one that is loaded.");
  }
  if (!sinkTakesDifference(context.machine, table, previous)) {
    throw refusal(
      keeper,
      "Its connector takes only inserts, so the rows that it has published since cannot be taken back. " +
        "Declare the old definition again instead, which changes the rows from now on.",
    );
  }
  const numbered = (version: MaterializedTable): MaterializedTable => {
    const numbers = { version: table.materialization.version + 1, rolledBackTo: previous.materialization.version };
    return { ...version, materialization: { ...version.materialization, ...numbers } };
  };
  const replanned = replan(context, keeper);
  const isRebuilt = outdatedBy !== undefined || runsOnFlink(previous);
  const predatesReplacement = !isRebuilt && inlinesAny(context, previous) && !runsAsDefined(context, previous, keeper);
  // The view may have stopped reading a table that the plan still reads.
  const dependencies = [...new Set([...previous.dependencies, ...(predatesReplacement ? inputsOf(program) : [])])];
  const next = numbered({ ...previous, dependencies });
  try {
    checkDependants(context, next);
  } catch (error) {
    if (!(error instanceof DependantsError)) throw error;
    throw new UserError(`${error.message} Roll that back or change it first.`);
  }
  checkReplaceable(context, table, next);
  return { next, predatesReplacement, replanned: { ...replanned, table: numbered(replanned.table) } };
}

function replan(context: StatementContext, keeper: KeepingJob): PlannedTable {
  try {
    return replanMaterialized(context, keeper.previous);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw refusal(keeper, `Its query no longer fits what it reads, so change that back first. ${error.message}`);
  }
}

/** Whether its plan holds a view or a function, by its query or by a computed column of a source. */
function inlinesAny({ catalog: { objects } }: StatementContext, { dependencies }: MaterializedTable): boolean {
  const isFunction = (id: string): boolean => objects.byId(id)?.kind === "function";
  const sources = dependencies.flatMap((id) => objects.byId(id) ?? []);
  return sources.some((source) => source.kind !== "table" || source.dependencies.some(isFunction));
}

async function checkCanCatchUp(context: StatementContext, table: MaterializedTable, keeper: KeepingJob): Promise<void> {
  const missed = await findMissedInput(context, keeper);
  if (missed === undefined) return;
  const problem = `Input that came after the evolution is no longer in its source. ${shownCause(context, table.id, missed)}`;
  if (refreshOptionsOf(table).allowsDataLoss) return context.warn(problem);
  throw refusal(keeper, `It would lose rows. ${problem} ${CONSENT}`);
}

/** For a topic or a database that the table has left, and whose contents are no longer known. */
function checkOldSink(
  context: StatementContext,
  table: MaterializedTable,
  next: MaterializedTable,
  keeper: KeepingJob,
): void {
  if (keeper.standing.publisher || !publishesAgain(context, next)) return;
  const problem = "It would publish all its rows again, as the table has left that sink and cannot tell what it holds.";
  const cure = "Declare the old definition again instead, with a new topic or table.";
  if (describeSink(sinkTableOf(next)).takes !== "upsert") throw refusal(keeper, `${problem} ${cure}`);
  const risk = "may keep keys that have gone since.";
  if (!refreshOptionsOf(table).allowsDataLoss) {
    throw refusal(keeper, `${problem} ${cure} If you roll back, the sink ${risk} ${CONSENT}`);
  }
  context.warn(`The old sink gets every row again, and ${risk}`);
}

function refusal({ previous: { name, materialization } }: KeepingJob, cause: string): UserError {
  return new UserError(`Cannot roll '${name[2]}' back to version ${materialization.version}. ${cause}`);
}
