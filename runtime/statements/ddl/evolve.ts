/** Changing the definition of a materialized table. A change that is refused leaves everything as it was. */

import { UserError } from "../../../core/errors.ts";
import type { MaterializedDefinition, MaterializedTableChange } from "../../../core/sql/ast-table.ts";
import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { canAssign } from "../../../core/types/coercion.ts";
import { quoteName } from "../../../core/types/sql-type.ts";
import type { Commit } from "../../catalog/database.ts";
import type { MaterializedTable, Table } from "../../catalog/definitions.ts";
import { callsOtherVersion } from "../../catalog/functions-digest.ts";
import { hasState, type Job } from "../../catalog/job.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { type Evolution, planEvolution } from "../../ddl/changes/evolution.ts";
import {
  definitionOf,
  type PlannedTable,
  planMaterialized,
  replanMaterialized,
} from "../../ddl/materialized/materialized.ts";
import { checkSinkTakesDifference } from "../../ddl/sinks/sinks.ts";
import { alterClauses, type ClauseChange } from "../../execution/planning/alterations.ts";
import { clausesOf } from "../../execution/planning/clauses.ts";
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
import { sameInEachAttempt } from "../../planner/deferral.ts";
import { bindDefinition, step } from "../../planner/planner.ts";
import type { Services } from "../../services/services.ts";
import { commitDefinition, type StatementContext } from "../context/context.ts";
import { checkReachable, checkReplayable, pinStarts } from "./preflight.ts";

export type DefinitionChange =
  ClauseChange | Extract<MaterializedTableChange, { kind: "redefine" | "setFreshness" | "setRefreshMode" }>;

export function planVersion(
  context: StatementContext,
  table: Pick<Table, "id" | "name">,
  definition: MaterializedDefinition,
  version: number,
  settings: Options,
): PlannedTable {
  const { catalog, resolver, binding, machine, warn, enricher } = context;
  const request = { id: table.id, name: table.name, definition, version, settings, params: binding.params };
  const nowMs = sameInEachAttempt("now", () => machine.clock.nowMs());
  return planMaterialized(catalog, { ...request, resolver, nowMs, warn, enricher });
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
  const planned = planVersion(context, table, definition, newest.materialization.version + 1, settings);
  const newestJob = jobs[jobs.length - 1];
  const fromNewest = planEvolution(context.machine, overPresentSources(context, newest, newestJob), newestJob, planned);
  // A version that is being built is abandoned for another, so the choice is again the serving one's.
  const evolution =
    fromNewest.action === "rebuild" && jobs.length > 1
      ? planEvolution(context.machine, table, jobs[0], planned)
      : fromNewest;
  if (evolution.action !== "nothing") checkDependants(context.catalog, evolution.planned.table);
  if (evolution.action === "rebuild" || evolution.action === "replay") checkReplaceable(context, table, planned.table);
  return evolution === fromNewest || evolution.action !== "nothing" ? evolution : { ...evolution, action: "metadata" };
}

/** Refuses to replace the table's rows if its sink, or a job that reads it, could not follow. */
export function checkReplaceable(context: Services, current: MaterializedTable, next: MaterializedTable): void {
  checkSinkTakesDifference(context.machine, current, next);
  context.catalog.rehearse((commit) =>
    commit((rehearsed) =>
      withFollowers(context, next, () => changeTable(rehearsed, context, next, { replacesRows: true })),
    ),
  );
}

/** Unless it has failed, a table has followed each change of its sources, which therefore is no change of its own. */
function overPresentSources({ catalog }: StatementContext, table: MaterializedTable, job: Job): MaterializedTable {
  if (job.status === "FAILED" || callsOtherVersion(job.program.plan, catalog.functions)) return table;
  const { rowsDigest } = replanMaterialized(catalog, table).table.materialization;
  return { ...table, materialization: { ...table.materialization, rowsDigest } };
}

export async function evolve(
  context: StatementContext,
  table: MaterializedTable,
  definition: MaterializedDefinition,
  settings: Options,
): Promise<void> {
  const evolution = await context.planner.settle(() => prepareEvolution(context, table, definition, settings));
  if (evolution.action === "nothing") return context.supervisor.forgetFailure(table.id);
  await checkReachable(context, evolution.planned);
  if (evolution.action === "rebuild") await checkReplayable(context, evolution.planned);
  if (evolution.warning) context.warn(evolution.warning);
  await context.supervisor.forgetFailure(table.id);
  const { jobs } = context.catalog;
  const restart = evolution.action === "metadata" ? jobs.writing(table.id).map(({ id }) => id) : [];
  const planned = evolution.action === "metadata" ? evolution.planned : await pinStarts(context, evolution.planned);
  await commitDefinition(context, (commit) => recordEvolution(commit, context, { ...evolution, planned }), restart);
}

/** The definition that an ALTER gives the table. What it does not mention stays. */
export function alteredDefinition(
  context: StatementContext,
  table: MaterializedTable,
  change: DefinitionChange,
): MaterializedDefinition {
  const written = definitionOf(table);
  switch (change.kind) {
    case "setFreshness":
      return { ...written, freshness: change.freshness };
    case "setRefreshMode":
      return { ...written, refreshMode: change.refreshMode };
    case "redefine":
      return redefined(context, written, change.definition);
    case "setOptions":
    case "resetOptions":
    case "addDistribution":
    case "modifyDistribution":
    case "dropDistribution":
      return alterClauses(written, change);
    default: {
      const altered = alterClauses({ ...written, elements: clausesOf(table).elements, columnNames: [] }, change);
      const kept = altered.elements.flatMap((element) =>
        element.kind === "physical" ? [quoteName(element.name.name)] : [],
      );
      const dropsStored = change.kind === "dropColumns" && kept.length > 0 && kept.length < table.layout.fields.length;
      return dropsStored
        ? { ...altered, query: unparsedQuery(`SELECT ${kept.join(", ")} FROM (${step("printQuery", written.query)})`) }
        : altered;
    }
  }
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
    putVersion(commit, context, table, { replacesRows: false });
  }
}

/** ALTER … AS. With no list of columns, the key, the watermark and the declared columns that still fit are kept. */
function redefined(
  context: StatementContext,
  written: MaterializedDefinition,
  given: MaterializedDefinition,
): MaterializedDefinition {
  const { fields } = bindDefinition(given.query, context.binding).plan;
  const stillFit = written.elements.filter(
    (element) =>
      element.kind !== "physical" ||
      fields.some(({ name, type }) => name === element.name.name && canAssign(type, element.type)),
  );
  const hasColumns = given.elements.length + given.columnNames.length > 0;
  return {
    query: given.query,
    elements: hasColumns ? given.elements : stillFit,
    columnNames: given.columnNames,
    comment: given.comment ?? written.comment,
    distribution: given.distribution ?? written.distribution,
    partitionBy: given.partitionBy.length > 0 ? given.partitionBy : written.partitionBy,
    options:
      given.options.length > 0
        ? alterClauses(written, { kind: "setOptions", options: given.options }).options
        : written.options,
    startMode: given.startMode ?? written.startMode,
    freshness: given.freshness ?? written.freshness,
    refreshMode: given.refreshMode ?? written.refreshMode,
  };
}
