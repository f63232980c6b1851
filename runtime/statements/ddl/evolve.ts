/** Changing the definition of a materialized table. A change that is refused leaves everything as it was. */

import { UserError } from "../../../core/errors.ts";
import type { MaterializedDefinition } from "../../../core/sql/ast/table.ts";
import { callsOtherVersion } from "../../catalog/jobs/functions-digest.ts";
import { hasState, type Job } from "../../catalog/jobs/job.ts";
import type { MaterializedTable, Table } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { adviceOnChanges } from "../../connectors/registry.ts";
import { renewedTable } from "../../ddl/changes/credentials.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { type Evolution, planEvolution } from "../../ddl/changes/evolution.ts";
import { keepingFileColumns } from "../../ddl/changes/file-columns.ts";
import { definitionOf } from "../../ddl/materialized/definition.ts";
import { type PlannedTable, planMaterialized, replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { startModeOf } from "../../ddl/materialized/start-mode.ts";
import { isSameDestination } from "../../ddl/sinks/destinations.ts";
import { publishedRowsProblem, sinkTakesDifference } from "../../ddl/sinks/sinks.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import { withFollowers } from "../../jobs/transitions/followers.ts";
import { removeJob } from "../../jobs/transitions/job-records.ts";
import {
  buildFromState,
  buildVersion,
  changeTable,
  continueVersion,
  newestVersion,
  putVersion,
} from "../../jobs/transitions/versions.ts";
import { sinkTableOf } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { readSettings } from "../../options/settings.ts";
import { sameInEachAttempt } from "../../planner/deferral.ts";
import type { Services } from "../../services/services.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { checkReachable, checkReplayable, costVersion, pinStarts } from "./preflight.ts";

export function planVersion(
  context: StatementContext,
  table: Pick<Table, "id" | "name">,
  definition: MaterializedDefinition,
  version: number,
  settings: Options,
): PlannedTable {
  const { resolver, binding, machine, warn, enricher } = context;
  const request = { id: table.id, name: table.name, definition, version, settings, params: binding.params };
  const nowMs = sameInEachAttempt("now", () => machine.clock.nowMs());
  return planMaterialized(context, { ...request, resolver, nowMs, warn, enricher });
}

/** What giving the table this definition would do. It reads the catalog alone. */
export function prepareEvolution(
  context: StatementContext,
  table: MaterializedTable,
  definition: MaterializedDefinition,
  settings: Options,
): Evolution {
  const jobs = context.catalog.jobs.refreshing(table.id);
  const newest = newestVersion(context, table);
  const planned = keepingFileColumns(context.resolver, newest, () =>
    planVersion(context, table, definition, newest.materialization.version + 1, settings),
  );
  const newestJob = jobs[jobs.length - 1];
  const fromNewest = planEvolution(context.machine, overPresentSources(context, newest, newestJob), newestJob, planned);
  // A version that is being built is abandoned for another, so the choice is again the serving one's.
  const evolution =
    fromNewest.action === "rebuild" && jobs.length > 1
      ? planEvolution(context.machine, table, jobs[0], planned)
      : fromNewest;
  if (evolution.action !== "nothing") checkDependants(context, evolution.planned.table);
  if (evolution.action === "rebuild" || evolution.action === "replay") checkReplaceable(context, table, planned.table);
  return evolution === fromNewest || evolution.action !== "nothing" ? evolution : { ...evolution, action: "metadata" };
}

/** Refuses to replace the table's rows if its sink, or a job that reads it, could not follow. */
export function checkReplaceable(context: Services, current: MaterializedTable, next: MaterializedTable): void {
  if (!sinkTakesDifference(context.machine, current, next)) {
    const resuming = mightResume(current, next)
      ? ", or use START_MODE = RESUME_OR_FROM_BEGINNING to go on from where it is"
      : "";
    throw new UserError(
      `${publishedRowsProblem(next)} Give it a new topic, path or table${resuming}. ${adviceOnChanges(sinkTableOf(next))}`,
    );
  }
  context.catalog.rehearse((commit) =>
    commit((rehearsed) =>
      withFollowers(context, next, () => changeTable(rehearsed, context, next, { replacesRows: true })),
    ),
  );
}

/** Whether a RESUME_OR start mode could spare this rebuild, and has not been tried. */
function mightResume(current: MaterializedTable, next: MaterializedTable): boolean {
  const { version, settings } = next.materialization;
  const streamsHere = [current, next].every((one) => one.materialization.mode === "CONTINUOUS" && !runsOnFlink(one));
  const isRedefined = version !== current.materialization.version;
  return streamsHere && isRedefined && !startModeOf(definitionOf(next), readSettings(settings)).resume;
}

/** Unless it has failed or gone back, a table has followed each change of its sources, which therefore is no change of its own. */
function overPresentSources(context: StatementContext, table: MaterializedTable, job: Job): MaterializedTable {
  if (
    job.status === "FAILED" ||
    job.predatesReplacement ||
    callsOtherVersion(job.program.plan, context.catalog.functions)
  )
    return table;
  const { rowsDigest } = replanMaterialized(context, table).table.materialization;
  return { ...table, materialization: { ...table.materialization, rowsDigest } };
}

export async function evolve(
  context: StatementContext,
  table: MaterializedTable,
  definition: MaterializedDefinition,
  settings: Options,
): Promise<void> {
  const evolution = await context.planner.rehearsing(context.catalog, () =>
    // The commit that this has waited for may have ended an earlier evolution.
    prepareEvolution(context, storedTable(context, table.id) as MaterializedTable, definition, settings),
  );
  if (evolution.action === "nothing") return context.supervisor.forgetFailure(table.id);
  await checkReachable(context, evolution.planned);
  if (evolution.action === "rebuild") await checkReplayable(context, evolution.planned);
  if (evolution.warning) context.warn(evolution.warning);
  await context.supervisor.forgetFailure(table.id);
  const { jobs } = context.catalog;
  const restart = evolution.action === "metadata" ? jobs.writing(table.id).map(({ id }) => id) : [];
  const pinned = evolution.action === "metadata" ? evolution.planned : await pinStarts(context, evolution.planned);
  const planned = evolution.action === "rebuild" ? await costVersion(context, pinned) : pinned;
  await commitDefinition(context, (commit) => recordEvolution(commit, context, { ...evolution, planned }), restart);
}

export function recordEvolution(commit: Commit, context: StatementContext, evolution: Evolution): void {
  const { action, planned, keepsState = false } = evolution;
  const { table } = planned;
  if (action === "rebuild") {
    buildVersion(commit, context, planned, "EVOLUTION");
    return;
  }
  const { jobs } = context.catalog;
  const job = jobs.byId(evolution.jobId);
  if (!job) {
    throw new UserError(`The table '${table.name[2]}' was rebuilt meanwhile, and has not been changed. Try again.`);
  }
  // It may have completed, and let go of its state, since the evolution was planned.
  const hasLostState = !hasState(job) && (keepsState || action === "replay");
  if (hasLostState) {
    buildVersion(commit, context, planned, "EVOLUTION");
  } else if (action === "continue") {
    continueVersion(commit, context, planned, job, keepsState);
  } else if (action === "replay") {
    buildFromState(commit, context, planned, job);
  } else if (job.role === "builds") {
    jobs.put({ ...job, program: planned.program, next: table });
  } else {
    jobs.put({ ...job, program: planned.program });
    for (const builder of jobs.refreshing(table.id).slice(1)) removeJob(commit, context, builder);
    // A ROLLBACK must not bring back a password that has been rotated since the evolution.
    const [keeper, { options }] = [jobs.keeping(table.id), storedTable(context, table.id)];
    if (keeper && isSameDestination(context.machine, keeper.previous.options, table.options)) {
      jobs.put({ ...keeper, previous: renewedTable(keeper.previous, options, table.options) });
    }
    putVersion(commit, context, table, { replacesRows: false });
  }
}
