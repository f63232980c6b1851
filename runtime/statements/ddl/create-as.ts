/** CREATE TABLE AS and REPLACE TABLE AS. The table appears in the commit that has its rows, or its job. */

import { UserError } from "../../../core/errors.ts";
import { columnsOf, project } from "../../../core/plan/build.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import type { Query } from "../../../core/sql/ast/query.ts";
import type { CreateTable } from "../../../core/sql/ast/statement.ts";
import { literal } from "../../../core/types/expression.ts";
import { isReplica } from "../../catalog/jobs/replicas.ts";
import { type CatalogObject, isStored, type Table } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { checkReplacedFolder } from "../../ddl/changes/folder-checks.ts";
import { deriveSchema } from "../../ddl/tables/derived-schema.ts";
import { functionIdsOf } from "../../ddl/tables/functions.ts";
import { declaredTable, planPlainTable } from "../../ddl/tables/tables.ts";
import { rebuildAll, withFollowers } from "../../jobs/transitions/followers.ts";
import { removeJob } from "../../jobs/transitions/job-records.ts";
import { sinkTableOf } from "../../options/connector-table.ts";
import { newId } from "../../system/ids.ts";
import { authorize } from "../context/authorize.ts";
import type { StatementContext } from "../context/context.ts";
import { defining, rehearseDefinition } from "../context/definitions.ts";
import { requireObject } from "../context/names.ts";
import { affectedRows, listOutcome, OK, type Outcome } from "../context/outcome.ts";
import { type BoundInsert, followsSources, planInsertJobs, publishSnapshot, startInsertJobs } from "../dml/insert.ts";
import { StagedRows, whileUnwritten } from "../dml/staged-rows.ts";
import { claimName, findReplaced } from "./create.ts";

interface Creation {
  readonly insert: BoundInsert;
  readonly replaced: CatalogObject | undefined;
  /** What the catalog held under the table's name and above it. */
  readonly surroundings: string;
}

/** A query that fills the table runs without the lock on definitions, so that no other statement waits for it. */
export async function createTableAs(context: StatementContext, statement: CreateTable, query: Query): Promise<Outcome> {
  const planned = await defining(context, async () => {
    authorize(context, statement);
    const creation = await planCreation(context, statement, query);
    if (!creation) return OK;
    const { insert, replaced } = creation;
    // Rows that came to a table while it was read in order to replace it would be lost.
    const readsReplaced = relationReads(insert.plan).some(({ relation }) => relation.id === replaced?.id);
    if (!followsSources(context, insert) && !readsReplaced) return creation;
    return replacing(context, creation, () => create(context, creation, (work) => work()));
  });
  if (!("insert" in planned)) return planned;
  return create(context, planned, (work) =>
    defining(context, () => {
      authorize(context, statement);
      const { name } = planned.insert.table;
      if (surroundingsOf(context, name) === planned.surroundings) return replacing(context, planned, work);
      throw new UserError(
        `'${name[2]}' or its database was created, changed or dropped while the query ran. Try again.`,
      );
    }),
  );
}

/** Undefined if the table exists, and the statement lets that pass. */
async function planCreation(
  context: StatementContext,
  statement: CreateTable,
  query: Query,
): Promise<Creation | undefined> {
  const { catalog, planner, binding } = context;
  if (statement.temporary) throw new UserError("CREATE TEMPORARY TABLE AS is not supported. Use a temporary view.");
  if (statement.replace === "always") requireObject(context, statement.name);
  const replaced = statement.replace === "never" ? undefined : findReplaced(context, statement, "table");
  if (replaced?.kind === "table" && replaced.outside) {
    const problem = `'${replaced.name[2]}' belongs to the catalog '${replaced.name[0]}', and cannot be replaced`;
    throw new UserError(`${problem}. Use INSERT OVERWRITE, or drop it first.`, statement.name.span);
  }
  const name = replaced?.name ?? claimName(context, statement);
  if (!name) return undefined;

  const bound = withDeclaredColumns(await planner.bind(query, binding), statement);
  const { schema, plan } = deriveSchema({ ...statement, query }, bound, binding);
  const declared = declaredTable({ id: replaced?.id ?? newId(), name }, statement, schema);
  const table = planPlainTable(
    catalog,
    { ...declared, dependencies: functionIdsOf(context.resolver, schema) },
    statement,
    context.warn,
  );
  if (isReplica(table))
    throw new UserError("A table that follows Postgres gets its rows from there, and takes no query.");
  await checkReplacedFolder(context.machine, replaced, table);
  const sink = isStored(table) ? undefined : { table: sinkTableOf(table), hints: {}, mirrors: false };
  const insert: BoundInsert = { name: statement.name, table, sink, plan, overwrite: null };
  const creation = { insert, replaced, surroundings: surroundingsOf(context, name) };
  await rehearseDefinition(context, (commit) => record(commit, context, creation));
  return creation;
}

/** `locked` runs the commit under the lock on definitions. */
async function create(
  context: StatementContext,
  creation: Creation,
  locked: (work: () => Promise<Outcome>) => Promise<Outcome>,
): Promise<Outcome> {
  const { insert, replaced } = creation;
  const { table, plan } = insert;
  const jobs = await planInsertJobs(context, followsSources(context, insert) ? [insert] : []);
  try {
    using rows = new StagedRows(context);
    let count = 0;
    if (jobs.length === 0) {
      count = await (isStored(table) ? rows.add(table, plan, "nothing") : publishSnapshot(context, insert));
    }
    const commitAll = async (): Promise<Outcome> => {
      const jobId = await rows.commit((commit) => {
        record(commit, context, creation);
        return startInsertJobs(commit, context, jobs);
      });
      await context.supervisor.reconcile();
      return jobId ? listOutcome("job id", [jobId]) : affectedRows(count);
    };
    return await locked(commitAll);
  } catch (error) {
    if (isStored(table) && !replaced) context.storage.removeEmptyFolders(table.layout.directory);
    throw error;
  }
}

function replacing<T>(context: StatementContext, { replaced }: Creation, work: () => Promise<T>): Promise<T> {
  return replaced ? whileUnwritten(context, replaced.id, [], work) : work();
}

function record(commit: Commit, context: StatementContext, { insert: { table }, replaced }: Creation): void {
  if (replaced) recordReplacement(commit, context, replaced, table);
  else context.catalog.objects.put(table);
}

export function surroundingsOf({ catalog: { objects } }: StatementContext, name: QualifiedName): string {
  return toJson([objects.catalog(name[0]), objects.namespace(name[0], name[1]), objects.find(name)]);
}

/** As in Flink, a declared column that the query lacks comes first, and is NULL. */
function withDeclaredColumns(plan: Plan, { elements }: CreateTable): Plan {
  const added = elements
    .filter((element) => element.kind === "physical")
    .filter((column) => !plan.fields.some(({ name }) => name === column.name.name));
  if (added.length === 0) return plan;
  const required = added.find(({ type }) => !type.nullable);
  if (required) {
    throw new UserError(
      `The column '${required.name.name}' is not in the query, so it cannot be NOT NULL.`,
      required.span,
    );
  }
  return project(
    plan,
    [...added.map(({ type }) => literal(null, type)), ...columnsOf(plan)],
    [...added.map(({ name }) => name), ...plan.fields].map(({ name }) => name),
  );
}

/** The table keeps its id, and so its dependants, which are built again. Its rows and the jobs that wrote them go. */
function recordReplacement(commit: Commit, context: StatementContext, replaced: CatalogObject, table: Table): void {
  const { catalog, storage } = context;
  checkDependants(context, table);
  withFollowers(context, table, () => {
    for (const job of catalog.jobs.writing(table.id)) removeJob(commit, context, job);
    if (isStored(replaced)) storage.change(commit, replaced, [], catalog.segments.live(table.id));
    catalog.objects.put(table);
    rebuildAll(commit, context, catalog.jobs.reading(table.id), table);
  });
}
