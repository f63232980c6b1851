/** INSERT and statement sets: of one snapshot, which they wait for, or as a job that follows its sources. */

import { UserError } from "../../../core/errors.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly, isUniqueOn, onlyAppends } from "../../../core/plan/properties.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { Insert } from "../../../core/sql/ast/statement.ts";
import { hintedOptions } from "../../../core/sql/ast/tree.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { PartitionSpec } from "../../catalog/jobs/history.ts";
import { isLive, type NewJob, type SinkTarget, shownIdOf } from "../../catalog/jobs/job.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import { checkUsable, isStored, type Table } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { isFedBy } from "../../ddl/changes/dependants.ts";
import { checkInsertCanFollow } from "../../ddl/materialized/overwrites.ts";
import { insertOnlyError, insertTarget } from "../../ddl/sinks/sinks.ts";
import { atOption, optionsOf } from "../../ddl/tables/clauses.ts";
import { costProgram } from "../../jobs/inputs/costing.ts";
import { pinInputs } from "../../jobs/inputs/pinned-inputs.ts";
import { addJob, removeJob } from "../../jobs/transitions/job-records.ts";
import { describeSink, hinted, sinkTableOf } from "../../options/connector-table.ts";
import { step } from "../../planner/planner.ts";
import { newId } from "../../system/ids.ts";
import { LIMITS } from "../../system/limits.ts";
import { holdingAll } from "../../system/locks.ts";
import { authorize } from "../context/authorize.ts";
import type { StatementContext } from "../context/context.ts";
import { requireObject } from "../context/names.ts";
import { affectedRows, listOutcome, type Outcome } from "../context/outcome.ts";
import { openQuery } from "../query/query.ts";
import { rewriting } from "./rewrites.ts";
import { StagedRows } from "./staged-rows.ts";
import { checkTakesDeletes, partitionSpec, writableTable } from "./write.ts";

export interface BoundInsert {
  /** The table's name as the statement writes it. */
  readonly name: Name;
  readonly table: Table;
  /** A stored table has none. */
  readonly sink?: SinkTarget;
  /** Its fields are the columns that the table takes. */
  readonly plan: Plan;
  readonly overwrite: PartitionSpec | null;
}

type InsertJob = BoundInsert & { readonly definition: NewJob<"inserts"> };

/** The stored tables get all their rows, and the jobs start, in one commit. */
export async function insert(context: StatementContext, statements: readonly Insert[]): Promise<Outcome> {
  const inserts = await Array.fromAsync(statements, (statement) => bindInsertInto(context, statement));
  const snapshots = inserts.filter((one) => !followsSources(context, one));
  const followers = statements.filter((_, index) => !snapshots.includes(inserts[index]));
  // The tables and the grants may change during the wait for the lock.
  const rebind = (statement: Insert): Promise<BoundInsert> => {
    authorize(context, statement);
    return bindInsertInto({ ...context, warn: () => {} }, statement);
  };
  const overwritten = snapshots.flatMap(({ table, overwrite }) => (overwrite && isStored(table) ? table.id : []));
  return rewriting(context, overwritten, async () => {
    using rows = new StagedRows(context);
    let count = 0;
    for (const { table, plan, overwrite } of snapshots) {
      if (isStored(table)) count += await rows.add(table, plan, overwrite ?? "nothing");
    }
    const finish = async (): Promise<Outcome> =>
      commitInserts(context, { rows, count }, snapshots, await Array.fromAsync(followers, rebind));
    return await (followers.length > 0 ? context.definitionLock.exclusive(finish, context.signal) : finish());
  });
}

export async function bindInsertInto(context: StatementContext, statement: Insert): Promise<BoundInsert> {
  const { binding, planner, resolver, warn } = context;
  const { table: name, hints } = statement;
  const object = requireObject(context, name);
  const table = object.kind !== "table" || object.layout ? writableTable(object, name) : object;
  checkUsable(table);
  const scope = partitionSpec(context, table, statement.partition);
  const common = { name, table, overwrite: statement.overwrite ? scope : null };
  if (isStored(table)) {
    if (statement.overwrite) checkTakesDeletes(table, "INSERT OVERWRITE", name);
    for (const hint of hints) warn(`The hint ${hint.name} has no effect on a stored table.`);
    return { ...common, plan: await planner.bind(statement, binding, resolver.describe(table)) };
  }
  const options = hintedOptions(hints);
  const sink = { table: sinkTableOf(table), hints: optionsOf(options), mirrors: false };
  const description = atOption(options, () => describeSink(hinted(sink)));
  description.warnings.forEach(warn);
  if (statement.overwrite && !description.canOverwrite) {
    throw new UserError(`The connector '${table.options.connector}' cannot overwrite. Use INSERT INTO.`, name.span);
  }
  return { ...common, sink, plan: await planner.bind(statement, binding, insertTarget(table, description)) };
}

/** Nothing can follow `information_schema`, so an INSERT that reads only that takes its rows as they are now. */
export function followsSources({ settings, resolver }: StatementContext, { overwrite, plan }: BoundInsert): boolean {
  if (overwrite || settings.isBatch) return false;
  const sources = resolver.sourcesOf(plan);
  return relationReads(plan).some(({ relation }) => sources[relation.id].kind !== "rows");
}

/** Returns how many rows it sent, once the sink has them for good. */
export async function publishSnapshot(
  context: StatementContext,
  { sink, plan, overwrite }: BoundInsert,
): Promise<number> {
  const table = hinted(sink as SinkTarget);
  using open = await openQuery(context, plan);
  await context.workers.quick.call("provideSink", { table, ...semanticsOf(context.settings) });
  const destination = { kind: "sink", table, writerId: newId(), state: null, overwrite } as const;
  return (await open.worker.call("publish", { query: open.query, destination }, { signal: context.signal })).rows;
}

/** It also checks that the sources and the sinks can be reached. */
export async function planInsertJobs(context: StatementContext, inserts: readonly BoundInsert[]): Promise<InsertJob[]> {
  const { access, settings, resolver } = context;
  const { idleTimeoutMs, commitIntervalMs, mostShards, leastShards } = settings;
  const semantics = semanticsOf(settings);
  const name = settings.jobName ?? insertJobName(inserts.map(({ table }) => table.name.join(".")));
  const setId = inserts.length > 1 ? newId() : undefined;
  const author = access.user === null ? undefined : { user: access.user, reads: resolver.checkedIds };
  const calls = resolver.checkedIds.filter((id) => context.catalog.objects.byId(id)?.kind === "function");
  const planJob = (bound: BoundInsert): InsertJob => {
    const plan = planChanges(context, bound);
    const program = {
      plan,
      physical: step("lower", plan),
      sources: resolver.lastingSourcesOf(plan),
      ...semantics,
      idleTimeoutMs,
      commitIntervalMs,
      mostShards: lastRowWins(bound.table, plan) ? 1 : mostShards,
      leastShards,
    };
    checkInsertCanFollow(context.catalog, program);
    const { sink } = bound;
    return {
      ...bound,
      definition: {
        name,
        mode: "CONTINUOUS",
        program,
        role: "inserts",
        sink,
        setId,
        author,
        ...(calls.length > 0 && { calls }),
      },
    };
  };
  const jobs = await context.planner.settle(() => inserts.map(planJob));
  for (const { definition } of jobs) {
    using _reached = await pinInputs(context, definition.program.sources, semantics);
  }
  for (const { sink } of jobs) {
    if (sink) await context.workers.quick.call("provideSink", { table: hinted(sink), ...semantics });
  }
  return Array.fromAsync(jobs, async ({ definition, ...job }) => ({
    ...job,
    definition: { ...definition, program: await costProgram(context, definition.program) },
  }));
}

/** Returns the id that they are shown by, if there are any. */
export function startInsertJobs(
  commit: Commit,
  context: StatementContext,
  jobs: readonly InsertJob[],
): string | undefined {
  const ids = jobs.map(({ definition, table, name }) => {
    if (storedInputs(definition.program).some((input) => isFedBy(context.catalog, input, table.id))) {
      throw new UserError(
        `This job would read what it writes to '${table.name[2]}', without end. ` +
          "To insert one snapshot, SET 'execution.runtime-mode' = 'batch'.",
        name.span,
      );
    }
    return addJob(commit, context, table.id, definition).id;
  });
  if (jobs.length > 0) forgetOldJobs(commit, context);
  return jobs[0]?.definition.setId ?? ids[0];
}

/** A sink cannot take its rows back, so it gets them only when all else has been done but the commit. */
async function commitInserts(
  context: StatementContext,
  staged: { readonly rows: StagedRows; readonly count: number },
  snapshots: readonly BoundInsert[],
  followers: readonly BoundInsert[],
): Promise<Outcome> {
  const jobs = await planInsertJobs(context, followers);
  let { count } = staged;
  for (const one of snapshots) if (one.sink) count += await publishSnapshot(context, one);
  // Every statement takes its locks in one order, so none waits for another in a ring.
  const tableIds = [...new Set(snapshots.flatMap(({ table }) => (isStored(table) ? table.id : [])))].sort();
  const jobId = await holdingAll(
    tableIds.map((id) => context.storage.writeLock(id)),
    "shared",
    () => staged.rows.commit((commit) => startInsertJobs(commit, context, jobs)),
  );
  if (!jobId) return affectedRows(count);
  await context.supervisor.reconcile();
  return listOutcome("job id", [jobId]);
}

/** As in Flink, a table that is written more than once is numbered. */
function insertJobName(tables: readonly string[]): string {
  const count = (names: readonly string[], table: string): number => names.filter((name) => name === table).length;
  const numbered = tables.map((table, index) =>
    count(tables, table) > 1 ? `${table}_${count(tables.slice(0, index + 1), table)}` : table,
  );
  return `insert-into_${numbered.join(",")}`;
}

function planChanges({ settings }: StatementContext, { name, table, sink, plan: bound }: BoundInsert): Plan {
  const description = sink && describeSink(hinted(sink));
  const takes = description?.takes ?? table.layout?.changes;
  const plan = step("planContinuous", bound, { ...settings, isFinal: takes === "append" });
  if (isAppendOnly(plan)) return plan;
  if (sink && takes === "append" && !onlyAppends(plan)) {
    throw insertOnlyError(hinted(sink), "The rows of this query can change");
  }
  if (isStored(table)) checkTakesDeletes(table, "A query whose rows can change", name);
  if (takes !== "upsert") return plan;
  const key = table.schema.primaryKey?.columns.map((column) =>
    bound.fields.findIndex((field) => field.name === column),
  );
  return step("planContinuous", step("withPrimaryKey", bound, key ?? []), settings);
}

/** Whether the table's key may come twice. The order of the rows, which shards do not keep, then decides which stays. */
function lastRowWins({ schema }: BoundInsert["table"], plan: Plan): boolean {
  const key = schema.primaryKey?.columns.map((column) => plan.fields.findIndex((field) => field.name === column));
  return key !== undefined && !isUniqueOn(plan, key);
}

function forgetOldJobs(commit: Commit, context: StatementContext): void {
  const inserts = context.catalog.jobs.inserts();
  const ended = [...Map.groupBy(inserts, shownIdOf).values()].filter((members) => !members.some(isLive));
  for (const job of ended.slice(0, -LIMITS.endedJobs).flat()) removeJob(commit, context, job);
}
