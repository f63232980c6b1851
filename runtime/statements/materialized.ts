/** CREATE MATERIALIZED TABLE, and the forms of ALTER that steer its refreshes. */
import { UserError } from "../../core/errors.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type { Name } from "../../core/sql/ast-expression.ts";
import type { Option } from "../../core/sql/ast-query.ts";
import type { AlterMaterializedTable, CreateMaterializedTable } from "../../core/sql/ast-statement.ts";
import type { MaterializedDefinition } from "../../core/sql/ast-table.ts";
import { mapOf, STRING } from "../../core/types/sql-type.ts";
import { isMaterialized, kindOf, type MaterializedTable } from "../catalog/definitions.ts";
import type { PartitionSpec, Run } from "../catalog/history.ts";
import { type PlannedTable, planMaterialized, replanMaterialized } from "../planning/materialized.ts";
import { newRun, startVersion } from "../refresh/lifecycle.ts";
import { takeSnapshot } from "../refresh/snapshot.ts";
import { newId } from "../system/ids.ts";
import {
  commitDefinition,
  OK,
  type Outcome,
  qualify,
  requireObject,
  rowsOutcome,
  type StatementContext,
} from "./context.ts";
import { claimName } from "./create.ts";
import { endlessInputError } from "./query.ts";
import { partitionSpec } from "./write.ts";

export function requireMaterialized(context: StatementContext, name: Name): MaterializedTable {
  const object = requireObject(context, name, "materialized table");
  if (isMaterialized(object)) return object;
  throw new UserError(`'${object.name[2]}' is a ${kindOf(object)}, not a materialized table.`, name.span);
}

export function planNewTable(
  context: StatementContext,
  name: QualifiedName,
  definition: MaterializedDefinition,
): PlannedTable {
  const { catalog, session, resolver, binding, machine, warn } = context;
  const request = { id: newId(), name, definition, version: 1, settings: session.settings, params: binding.params };
  return planMaterialized(catalog, { ...request, resolver, nowMs: machine.clock.nowMs(), warn });
}

export async function createMaterializedTable(
  context: StatementContext,
  statement: CreateMaterializedTable,
): Promise<Outcome> {
  const name = claimName(context, statement);
  if (name) await start(context, planNewTable(context, name, statement.definition), "INITIAL");
  return OK;
}

export async function alterMaterializedTable(
  context: StatementContext,
  statement: AlterMaterializedTable,
): Promise<Outcome> {
  if (statement.ifExists && !context.resolver.find(qualify(context, statement.name))) return OK;
  const table = requireMaterialized(context, statement.name);
  const { change } = statement;
  switch (change.kind) {
    case "suspend":
      return suspend(context, table);
    case "resume":
      return resume(context, table, change.options);
    case "refresh":
      return refresh(context, table, partitionSpec(context, table, change.partition));
    case "rebuild":
      await start(context, replanMaterialized(context.catalog, table), "EVOLUTION");
      return OK;
    default:
      throw new UserError("Changing a materialized table's definition is not supported. Drop it and create it again.");
  }
}

/** Checks that the sources can be reached, and only then records anything. */
async function start(context: StatementContext, planned: PlannedTable, kind: Run["kind"]): Promise<Run> {
  const { table, program } = planned;
  {
    using snapshot = await takeSnapshot(context, program.sources, program.timeZone);
    if (snapshot.bytes === null && table.materialization.mode === "FULL") {
      throw endlessInputError("A FULL refresh would never end", "Use CONTINUOUS mode");
    }
  }
  context.supervisor.forgetFailure(table.id);
  return commitDefinition(context, (commit) => startVersion(commit, context, planned, kind));
}

async function suspend(context: StatementContext, table: MaterializedTable): Promise<Outcome> {
  const { jobs } = context.catalog;
  const active = jobs.writing(table.id).filter(({ status }) => status === "RUNNING" || status === "FAILED");
  if (active.length === 0) {
    const state = jobs.hasCompleted(table.id) ? "has completed, as its sources have ended" : "is already suspended";
    context.warn(`The materialized table '${table.name[2]}' ${state}.`);
  }
  const ids = active.map((job) => job.id);
  await commitDefinition(
    context,
    () => {
      for (const id of ids) if (jobs.statusOf(id) !== "FINISHED") jobs.setStatus(id, "SUSPENDED");
    },
    ids,
  );
  return OK;
}

async function resume(
  context: StatementContext,
  table: MaterializedTable,
  options: readonly Option[],
): Promise<Outcome> {
  const { jobs, history } = context.catalog;
  for (const { key } of options)
    context.warn(`The option '${key}' has no effect: mtbin stores this table, as Parquet.`);
  const halted = jobs.writing(table.id).filter(({ status }) => status === "SUSPENDED" || status === "FAILED");
  if (halted.length === 0)
    context.warn(`The materialized table '${table.name[2]}' is not suspended, so it is already resumed.`);
  const ids = halted.map((job) => job.id);
  await commitDefinition(
    context,
    (commit) => {
      for (const job of halted) {
        jobs.setStatus(job.id, "RUNNING");
        if (job.mode === "FULL" && job.status === "FAILED") history.putRun(newRun(job, "MANUAL", commit.timeMs));
      }
    },
    ids,
  );
  return OK;
}

/** A CONTINUOUS table is built again beside itself, whole: its state cannot be cut along its partitions. */
async function refresh(context: StatementContext, table: MaterializedTable, scope: PartitionSpec): Promise<Outcome> {
  const { catalog, supervisor } = context;
  const newest = catalog.jobs.writing(table.id).at(-1);
  let run: Run;
  if (newest?.mode === "FULL") {
    run = newRun(newest, "MANUAL", context.machine.clock.nowMs(), scope);
    await catalog.commit(() => catalog.history.putRun(run));
    supervisor.refresherOf(newest.id)?.wake();
  } else {
    run = await start(context, replanMaterialized(catalog, newest?.next ?? table), "MANUAL");
  }
  return rowsOutcome({ "job id": STRING, "cluster info": mapOf(STRING, STRING) }, [
    [run.id, [["execution.target", "local"]]],
  ]);
}
