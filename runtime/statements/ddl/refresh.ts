/** REBUILD, SUSPEND, RESUME and REFRESH, which steer a materialized table's jobs and leave its query alone. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { Option } from "../../../core/sql/ast/query.ts";
import { mapOf, STRING } from "../../../core/types/sql-type.ts";
import type { PartitionSpec, Run } from "../../catalog/jobs/history.ts";
import { type Job, keepsSuspended, resumed } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { checkTableFolder } from "../../ddl/changes/folder-checks.ts";
import { replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { atOption, optionsOf } from "../../ddl/tables/clauses.ts";
import { REPEAT_ROWS_KEY } from "../../jobs/continuous/restored-sinks.ts";
import { requestedRun } from "../../jobs/full/requested-runs.ts";
import { badRecordStops, SKIP_FAILED_KEY, skipFailure } from "../../jobs/transitions/bad-records.ts";
import { acceptingEdit, SAME_RESULTS_KEY } from "../../jobs/transitions/edited-functions.ts";
import { newRun } from "../../jobs/transitions/job-records.ts";
import { buildVersion, newestVersion } from "../../jobs/transitions/versions.ts";
import { describeSink, hinted } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { OK, type Outcome, rowsOutcome } from "../context/outcome.ts";
import { checkReplaceable } from "./evolve.ts";
import { checkReachable, checkReplayable, costVersion } from "./preflight.ts";
import { awaitRemoteStop } from "./remote-stop.ts";

export async function rebuild(
  context: StatementContext,
  table: MaterializedTable,
  kind: Run["kind"],
  settings: Options = {},
): Promise<Run> {
  const { materialization, ...newest } = newestVersion(context, table);
  const resettled = { ...materialization, settings: { ...materialization.settings, ...settings } };
  const planned = await context.planner.rehearsing(context.catalog, () => {
    const replanned = replanMaterialized(context, { ...newest, materialization: resettled });
    if (Object.keys(settings).length > 0) checkDependants(context, replanned.table);
    checkReplaceable(context, table, replanned.table);
    return replanned;
  });
  for (const [key, value] of Object.entries(settings)) {
    context.warn(`'${table.name[2]}' is rebuilt under the session's '${key}' = '${value}', and keeps it.`);
  }
  await checkReachable(context, planned);
  await checkReplayable(context, planned);
  const costed = await costVersion(context, planned);
  await context.supervisor.forgetFailure(table.id);
  return commitDefinition(context, (commit) => buildVersion(commit, context, costed, kind));
}

/** The publisher goes on, so what has been committed still reaches the sink. */
export async function suspend(context: StatementContext, table: MaterializedTable): Promise<Outcome> {
  const { jobs } = context.catalog;
  const active = (): string[] =>
    jobs.refreshing(table.id).flatMap(({ id, status }) => (status === "RUNNING" || status === "FAILED" ? [id] : []));
  if (active().length === 0) {
    const state = jobs.hasCompleted(table.id) ? "has completed, as its sources have ended" : "is already suspended";
    context.warn(`The materialized table '${table.name[2]}' ${state}.`);
  }
  const change = (): void => {
    for (const id of active()) jobs.setStatus(id, "SUSPENDED", jobs.byId(id)?.error);
  };
  await commitDefinition(context, change, active());
  await awaitRemoteStop(context, table.id);
  return OK;
}

export async function resume(
  context: StatementContext,
  table: MaterializedTable,
  options: readonly Option[],
): Promise<Outcome> {
  const { jobs, history, functions } = context.catalog;
  const given = optionsOf(options);
  const { [SKIP_FAILED_KEY]: _, [SAME_RESULTS_KEY]: __, [REPEAT_ROWS_KEY]: ___, ...hints } = given;
  const isOn = (key: string): boolean => atOption(options, () => new OptionReader(given).boolean(key)) ?? false;
  const [skipsFailed, hasSameResults, repeatsRows] = [SKIP_FAILED_KEY, SAME_RESULTS_KEY, REPEAT_ROWS_KEY].map(isOn);
  const publisher = jobs.publishing(table.id).at(-1);
  if (runsOnFlink(table) && options.length > 0) {
    throw new UserError(
      "A table on Flink is resumed as it is defined. Change an option with ALTER … SET.",
      options[0].span,
    );
  }
  const sink = publisher && { ...publisher.sink, hints };
  if (sink) {
    atOption(options, () => describeSink(hinted(sink))).warnings.forEach(context.warn);
    const { program } = jobs.refreshing(table.id)[0];
    if (hints.path && hints.path !== publisher.sink.hints.path) {
      const checkContents = checkTableFolder(context, { table, program }, hints.path);
      await checkContents();
    }
  } else {
    for (const key of Object.keys(hints)) {
      context.warn(`The option '${key}' has no effect: mtbin stores this table, as Parquet.`);
    }
  }

  const haltedNow = (): Job[] => jobs.writing(table.id).filter((job) => job.status === "FAILED" || keepsSuspended(job));
  const halted = haltedNow();
  const blocked = jobs.refreshing(table.id).filter((job) => badRecordStops(job) === "evolution");
  const unblocksEvolution = skipsFailed && blocked.length > 0;
  if (unblocksEvolution) {
    context.warn("The record on which the new version failed is now passed over. Make the change again.");
  } else if (halted.length === 0) {
    context.warn(`The materialized table '${table.name[2]}' is not suspended, so it is already resumed.`);
  }
  if (skipsFailed && !unblocksEvolution && halted.every(({ error }) => error === null)) {
    context.warn(`The option '${SKIP_FAILED_KEY}' has no effect: it is for a table that has failed.`);
  }
  const accepted = (job: Job): Job | undefined => (hasSameResults ? acceptingEdit(job, functions) : undefined);
  if (hasSameResults && !halted.some(accepted)) {
    context.warn(`The option '${SAME_RESULTS_KEY}' has no effect: the table does not wait over an edited function.`);
  }
  if (repeatsRows && !halted.some(({ progress }) => progress.restored)) {
    context.warn(`The option '${REPEAT_ROWS_KEY}' has no effect: the table has not stopped after a restore.`);
  }
  const restart = publisher ? [publisher.id] : [];
  const change = (commit: Commit): void => {
    const current = jobs.publishing(table.id).find(({ id }) => id === publisher?.id);
    if (current && sink) jobs.put({ ...current, sink });
    const skipping = skipsFailed ? new Map([...blocked, ...haltedNow()].map((job) => [job.id, job])).values() : [];
    for (const job of skipping) restart.push(...skipFailure(commit, context, job));
    // A rebuild that ends meanwhile hands the suspension on to another job.
    for (const job of haltedNow()) {
      restart.push(job.id);
      jobs.put(resumed(accepted(job) ?? job));
      if (job.progress.restored) jobs.updateProgress(job.id, { repeatsRows });
      if (job.error !== null && job.mode === "FULL") history.putRun(newRun(job, "MANUAL", commit.timeMs));
    }
  };
  await context.supervisor.forgetFailure(table.id);
  await commitDefinition(context, change, restart);
  return OK;
}

/** A CONTINUOUS table is built again beside itself, whole: its state cannot be cut along its partitions. */
export async function refresh(
  context: StatementContext,
  table: MaterializedTable,
  scope: PartitionSpec,
): Promise<Outcome> {
  const { catalog, supervisor } = context;
  const newest = catalog.jobs.refreshing(table.id).at(-1);
  let run: Run;
  if (newest?.mode === "FULL") {
    run = requestedRun(newest, context.machine.clock.nowMs(), scope, undefined);
    await supervisor.forgetFailure(table.id);
    await catalog.commit(() => catalog.history.putRun(run));
    supervisor.controllerOf(newest.id)?.wake();
    context.session.refreshes?.getOrInsert(table.id, []).push(run.id);
  } else {
    run = await rebuild(context, table, "MANUAL");
  }
  return rowsOutcome({ "job id": STRING, "cluster info": mapOf(STRING, STRING) }, [
    [run.id, [["execution.target", runsOnFlink(newestVersion(context, table)) ? "remote" : "local"]]],
  ]);
}
