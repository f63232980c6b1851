/** CREATE TABLE AS and REPLACE TABLE AS. The table appears in the commit that has its rows, or its job. */
import { UserError } from "../../core/errors.ts";
import { bindQuery } from "../../core/plan/bind/index.ts";
import { columnsOf, project } from "../../core/plan/build.ts";
import { literal } from "../../core/plan/expression.ts";
import type { Plan } from "../../core/plan/nodes.ts";
import type { Query } from "../../core/sql/ast-query.ts";
import type { CreateTable } from "../../core/sql/ast-statement.ts";
import type { Commit } from "../catalog/database.ts";
import { type CatalogObject, isStored, type Table } from "../catalog/definitions.ts";
import { checkDependants } from "../planning/dependants.ts";
import { deriveSchema } from "../planning/derived-schema.ts";
import { sinkTableOf } from "../planning/sink-targets.ts";
import { declaredTable, planPlainTable } from "../planning/tables.ts";
import { removeJob } from "../refresh/job-records.ts";
import { newId } from "../system/ids.ts";
import { listOutcome, OK, type Outcome, requireObject, type StatementContext } from "./context.ts";
import { claimName, findReplaced } from "./create.ts";
import { rebuildAll, withFollowers } from "./follow.ts";
import { type BoundInsert, followsSources, planInsertJobs, publishSnapshot, startInsertJobs } from "./insert.ts";
import { StagedRows, whileUnwritten } from "./staged-rows.ts";
import { affectedRows } from "./write.ts";

export async function createTableAs(context: StatementContext, statement: CreateTable, query: Query): Promise<Outcome> {
  const { catalog, storage } = context;
  if (statement.temporary) throw new UserError("CREATE TEMPORARY TABLE AS is not supported. Use a temporary view.");
  if (statement.replace === "always") requireObject(context, statement.name);
  const replaced = statement.replace === "never" ? undefined : findReplaced(context, statement, "table");
  const name = replaced?.name ?? claimName(context, statement);
  if (!name) return OK;

  const bound = withDeclaredColumns(bindQuery(query, context.binding).plan, statement);
  const { schema, plan } = deriveSchema({ ...statement, query }, bound, context.binding);
  const declared = declaredTable({ id: replaced?.id ?? newId(), name }, statement, schema);
  const table = planPlainTable(catalog, declared, statement, context.warn);
  const sink = isStored(table) ? undefined : { table: sinkTableOf(table), hints: {}, mirrors: false };
  const insert: BoundInsert = { name: statement.name, table, sink, plan, overwrite: null };
  const record = (commit: Commit): void =>
    replaced ? recordReplacement(commit, context, replaced, table) : catalog.objects.put(table);
  catalog.rehearse((commit) => commit(record));

  const jobs = await planInsertJobs(context, followsSources(context, insert) ? [insert] : []);
  const fill = async (): Promise<Outcome> => {
    using rows = new StagedRows(context);
    let count = 0;
    if (jobs.length === 0) {
      count = await (isStored(table) ? rows.add(table, plan, "nothing") : publishSnapshot(context, insert));
    }
    const jobId = await rows.commit((commit) => {
      record(commit);
      return startInsertJobs(commit, context, jobs);
    });
    await context.supervisor.reconcile();
    return jobId ? listOutcome("job id", [jobId]) : affectedRows(count);
  };
  try {
    return await (replaced ? whileUnwritten(context, table.id, [], fill) : fill());
  } catch (error) {
    if (isStored(table) && !replaced) storage.removeEmptyFolders(table.layout.directory);
    throw error;
  }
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
  checkDependants(catalog, table);
  withFollowers(context, table, () => {
    for (const job of catalog.jobs.writing(table.id)) removeJob(commit, context, job);
    if (isStored(replaced)) storage.change(commit, replaced, [], catalog.segments.live(table.id));
    catalog.objects.put(table);
    rebuildAll(commit, context, catalog.jobs.reading(table.id), table);
  });
}
