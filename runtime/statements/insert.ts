/** INSERT: of one snapshot, which it waits for, or as a job that follows its sources. */
import { UserError } from "../../core/errors.ts";
import { bindInsert } from "../../core/plan/bind/index.ts";
import type { Plan } from "../../core/plan/nodes.ts";
import { planContinuous, withPrimaryKey } from "../../core/plan/planning.ts";
import { isAppendOnly } from "../../core/plan/properties.ts";
import { relationReads } from "../../core/plan/reads.ts";
import type { Name } from "../../core/sql/ast-expression.ts";
import type { Insert } from "../../core/sql/ast-statement.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { StoredTable } from "../catalog/definitions.ts";
import { type JobDefinition, storedInputs } from "../catalog/jobs.ts";
import { addJob } from "../refresh/lifecycle.ts";
import { storedTable, takeSnapshot } from "../refresh/snapshot.ts";
import { commitDefinition, listOutcome, type Outcome, requireObject, type StatementContext } from "./context.ts";
import { affectedRows, appendRows, checkTakesDeletes, overwriteRows, partitionSpec, writableTable } from "./write.ts";

export async function insert(context: StatementContext, statement: Insert): Promise<Outcome> {
  const table = writableTable(requireObject(context, statement.table), statement.table);
  const { plan } = bindInsert(statement, context.resolver.describe(table), context.binding);
  for (const hint of statement.hints) context.warn(`The hint ${hint.name} has no effect on a stored table.`);
  if (statement.overwrite) {
    checkTakesDeletes(table, "INSERT OVERWRITE", statement.table);
    return affectedRows(await overwriteRows(context, table, plan, partitionSpec(context, table, statement.partition)));
  }
  if (context.settings.isBatch || relationReads(plan).length === 0)
    return affectedRows(await appendRows(context, table, plan));

  return context.definitionLock.exclusive(async () => {
    const definition = await planInsertJob(context, storedTable(context, table.id), plan, statement.table);
    const job = await commitDefinition(context, (commit) => addJob(commit, context, table.id, definition));
    return listOutcome("job id", [job.id]);
  });
}

export async function planInsertJob(
  context: StatementContext,
  table: StoredTable,
  bound: Plan,
  name: Name,
): Promise<Omit<JobDefinition, "startedMs">> {
  const { settings, resolver } = context;
  const { timeZone, idleTimeoutMs, commitIntervalMs } = settings;
  let plan = planContinuous(bound, settings);
  if (!isAppendOnly(plan)) {
    checkTakesDeletes(table, "A query whose rows can change", name);
    if (table.layout.changes === "upsert") plan = planContinuous(withPrimaryKey(bound, table.layout.key), settings);
  }
  const program = { plan, sources: resolver.lastingSourcesOf(plan), timeZone, idleTimeoutMs, commitIntervalMs };
  if (storedInputs(program).some((input) => isFedBy(context.catalog, input, table.id))) {
    throw new UserError(
      `This job would read what it writes to '${table.name[2]}', without end. ` +
        "To insert one snapshot, SET 'execution.runtime-mode' = 'batch'.",
      name.span,
    );
  }
  (await takeSnapshot(context, program.sources, timeZone))[Symbol.dispose]();
  const jobName = settings.jobName ?? `insert-into_${table.name.join(".")}`;
  return { name: jobName, mode: "CONTINUOUS", program, role: "inserts", next: null };
}

function isFedBy(catalog: Catalog, tableId: string, upstreamId: string): boolean {
  const writers = catalog.jobs.writing(tableId).filter((job) => job.status !== "CANCELED");
  return (
    tableId === upstreamId ||
    writers.some((job) => storedInputs(job.program).some((id) => isFedBy(catalog, id, upstreamId)))
  );
}
