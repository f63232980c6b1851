/** ALTER TABLE. */

import { UserError } from "../../../core/errors.ts";
import { keepAs } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import { rewriteUp } from "../../../core/plan/traverse.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { AlterTable } from "../../../core/sql/ast/statement.ts";
import type { Assignment, PlainTableChange } from "../../../core/sql/ast/table.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { literal } from "../../../core/types/expression.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { bareTypeName, quoteName } from "../../../core/types/sql-type.ts";
import { ROLES } from "../../catalog/jobs/job.ts";
import type { Source } from "../../catalog/jobs/program.ts";
import { followsSameRows, isReplica, resetReplica } from "../../catalog/jobs/replicas.ts";
import {
  type CatalogObject,
  connectorTableOf,
  fullName,
  isStored,
  type StoredTable,
  type Table,
} from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { checkSourceFolder } from "../../ddl/changes/folder-checks.ts";
import { hasSameKey, planTableChange, type TableChange } from "../../ddl/changes/table-change.ts";
import { alterOutside, withFieldIds } from "../../ddl/outside/outside-tables.ts";
import { alterClauses, withColumnRenamed } from "../../ddl/tables/alterations.ts";
import { clausesOf } from "../../ddl/tables/clauses.ts";
import { isInScope } from "../../jobs/full/partitions/scope.ts";
import { rebuildAll, withFollowers } from "../../jobs/transitions/followers.ts";
import { newRun } from "../../jobs/transitions/job-records.ts";
import { changeTable } from "../../jobs/transitions/versions.ts";
import { keepsHistory } from "../../storage/tables/layout.ts";
import type { Segment } from "../../storage/tables/segment.ts";
import type { StatementContext } from "../context/context.ts";
import { rehearseDefinition } from "../context/definitions.ts";
import { qualify, requireKind } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { StagedRows, whileUnwritten } from "../dml/staged-rows.ts";
import { checkTakesDeletes, partitionSpec } from "../dml/write.ts";
import { select } from "../query/query.ts";
import { planTable } from "./create.ts";
import { rename } from "./rename.ts";
import { replayPassedOver } from "./replay.ts";
import { checkReplicas } from "./replicas.ts";
import { allRowsOf, checkReadersReplay } from "./retyping.ts";

type PartitionChange = Extract<PlainTableChange, { kind: "addPartitions" | "dropPartitions" }>;

export async function alterTable(context: StatementContext, statement: AlterTable): Promise<Outcome> {
  const { name, change } = statement;
  if (statement.ifExists && !context.resolver.find(qualify(context, name))) return OK;
  const current = requireAlterable(context, name, "table") as Table;
  if (change.kind === "rename") return rename(context, current, change.to);
  if (change.kind === "addPartitions" || change.kind === "dropPartitions") {
    return changePartitions(context, current, name, change);
  }
  const isRenaming = change.kind === "renameColumn";
  const clauses = isRenaming
    ? withColumnRenamed(clausesOf(current), change.from, change.to)
    : alterClauses(clausesOf(current), change);
  const oldNames = new Map(isRenaming ? [[change.to.name, change.from.name]] : []);
  const table = withFieldIds(current, planTable(context, current, clauses), oldNames);
  await changePlainTable(
    context,
    await context.planner.settle(() => planTableChange(context, current, table, { oldNames })),
  );
  return OK;
}

export function requireAlterable(context: StatementContext, name: Name, noun: "table" | "view"): CatalogObject {
  const object = requireKind(context, name, noun, "ALTER");
  if (context.catalog.objects.byId(object.id)) return object;
  throw new UserError(`The ${noun} '${object.name[2]}' is temporary. Drop it and create it again.`, name.span);
}

export async function changePlainTable(context: StatementContext, change: TableChange): Promise<void> {
  const { action, table } = change;
  if (action === "nothing") return;
  const record = (commit: Commit): void => recordTableChange(commit, context, change);
  // A refusal should cost no job a restart, and no rewriting.
  await rehearseDefinition(context, record);
  await checkRereadable(context, change);
  await alterOutside(context, change);
  // Only a restart makes a job look at a connector's options again.
  const readers = isStored(table) ? [] : context.catalog.jobs.reading(table.id);
  await whileUnwritten(context, table.id, readers, async () => {
    using rows = new StagedRows(context);
    if (action === "rewrite" && !isReplica(table)) {
      const replays = staysVersioned(change);
      const stored = allRowsOf(context, change.current);
      const converted = convertedRows(replays ? historyOf(stored) : stored, change);
      await rows.add(table as StoredTable, converted, "all", replays ? "replay" : "insert");
      await checkKeyIsUnique(context, change);
    }
    await rows.commit(record);
  });
  await replayPassedOver(context, change);
}

/** Tables that must read the source again would otherwise lose their jobs to one that cannot be reached. */
export async function checkRereadable(context: StatementContext, change: TableChange): Promise<void> {
  const [{ catalog, workers, settings }, { action, table }] = [context, change];
  if (followsOtherRows(change)) await checkReplicas(context, [table]);
  if (!isReplica(table)) await checkReadersReplay(context, change);
  if (action === "reread" && catalog.jobs.reading(table.id).some(({ role }) => ROLES[role].isDerived)) {
    await workers.quick.call("inspect", { table: connectorTableOf(table), ...semanticsOf(settings) });
  }
}

/** Records all of the change but the rewritten rows. */
export function recordTableChange(commit: Commit, context: StatementContext, change: TableChange): void {
  const { action, table } = change;
  const { jobs, history, segments } = context.catalog;
  // A replica is not rewritten, but copied again.
  if (isReplica(table) && action === "rewrite") context.storage.change(commit, table, [], segments.live(table.id));
  if (isReplica(table) && followsOtherRows(change)) resetReplica(context.catalog, table);
  const readers = jobs.reading(table.id);
  checkSourceFolder(context, table);
  withFollowers(context, table, () => {
    changeTable(commit, context, table, { replacesRows: action === "rewrite" });
    if (action === "reread") return rebuildAll(commit, context, readers, table);
    if (isStored(table)) return;
    const follow = (source: Source): Source =>
      source.tableId === table.id && source.kind === "connector"
        ? { ...source, table: connectorTableOf(table) }
        : source;
    for (const job of readers.flatMap(({ id }) => jobs.byId(id) ?? [])) {
      const sources = Object.entries(job.program.sources).map(([relation, source]) => [relation, follow(source)]);
      jobs.put({ ...job, program: { ...job.program, sources: Object.fromEntries(sources) } });
    }
  });
  // The change may be the repair of what made them fail.
  for (const job of isStored(table) ? [] : [...jobs.reading(table.id), ...jobs.writing(table.id)]) {
    if (job.status !== "FAILED") continue;
    jobs.setStatus(job.id, "RUNNING");
    if (job.mode === "FULL") history.putRun(newRun(job, "MANUAL", commit.timeMs));
  }
}

function followsOtherRows({ action, current, table }: TableChange): boolean {
  if (!isReplica(current) || !isReplica(table)) return false;
  return action === "rewrite" || !followsSameRows(current, table);
}

/** Whether the table's old versions still mean something to a temporal join, and so must be rewritten too. */
function staysVersioned({ current, table }: TableChange): boolean {
  return [current, table].every(({ layout }) => layout && keepsHistory(layout)) && hasSameKey(current, table);
}

/** A read of a versioned table, without the step that leaves only each key's latest row. */
function historyOf(rows: Plan): Plan {
  return rewriteUp(rows, (node) => (node.kind === "normalize" ? node.input : node));
}

/** The stored rows in the new shape. Reading them fails at a value that its new type would alter. */
function convertedRows(plan: Plan, { table, origins }: TableChange): Plan {
  const { fields } = (table as StoredTable).layout;
  const values = fields.map(({ name, type }) => {
    const old = plan.fields.findIndex((field) => field.name === origins.get(name)?.name);
    return old < 0 ? literal(null, type) : keepAs(build.columnOf(plan, old), type, `column '${name}'`);
  });
  return build.project(
    plan,
    values,
    fields.map(({ name }) => name),
  );
}

/** Refuses a key that would make one row of two. */
async function checkKeyIsUnique(context: StatementContext, { current, table, origins }: TableChange): Promise<void> {
  const keyFields = physicalFields(table.schema).filter(({ name }) => table.schema.primaryKey?.columns.includes(name));
  const isRetyped = keyFields.some(({ name, type }) => !Bun.deepEquals(origins.get(name)?.type, type));
  if (keyFields.length === 0 || (!isRetyped && hasSameKey(current, table))) return;
  const columns = keyFields.map(({ name, type }) => {
    const old = origins.get(name);
    return `CAST(${old ? quoteName(old.name) : "NULL"} AS ${bareTypeName(type)}) AS ${quoteName(name)}`;
  });
  const keys = `SELECT ${columns.join(", ")} FROM ${fullName(current.name)}`;
  const names = keyFields.map(({ name }) => quoteName(name)).join(", ");
  const duplicates = parseQuery(`SELECT ${names} FROM (${keys}) GROUP BY ${names} HAVING COUNT(*) > 1 LIMIT 1`);
  for await (const { length } of select(context, duplicates).batches) {
    if (length > 0) throw new UserError(`The PRIMARY KEY (${names}) would not be unique in '${table.name[2]}'.`);
  }
}

async function changePartitions(
  context: StatementContext,
  table: Table,
  name: Name,
  change: PartitionChange,
): Promise<Outcome> {
  const { catalog, storage } = context;
  if (!isStored(table)) {
    throw new UserError(
      `The partitions of '${table.name[2]}' are its connector's, which mtbin leaves alone.`,
      name.span,
    );
  }
  const segmentsIn = (values: readonly Assignment[]): Segment[] => {
    const scope = partitionSpec(context, table, values);
    return catalog.segments.live(table.id).filter(({ partition }) => isInScope(partition, scope));
  };
  if (change.kind === "addPartitions") {
    const taken = change.partitions.find(({ values }) => segmentsIn(values).length > 0 && !change.ifNotExists);
    if (taken) throw new UserError(`This partition of '${table.name[2]}' already exists.`, taken.values[0].span);
    context.warn("ADD PARTITION has no effect: a partition appears with its first row.");
    return OK;
  }
  checkTakesDeletes(table, "DROP PARTITION", name);
  const drop = (commit: Commit): void => {
    const missing = change.partitions.find((values) => !change.ifExists && segmentsIn(values).length === 0);
    if (missing) throw new UserError(`This partition of '${table.name[2]}' does not exist.`, missing[0].span);
    storage.change(commit, table, [], change.partitions.flatMap(segmentsIn));
  };
  await storage.writeLock(table.id).exclusive(() => catalog.commit(drop));
  return OK;
}
