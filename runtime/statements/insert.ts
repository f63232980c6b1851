/** INSERT: of one snapshot, which it waits for, or as a job that follows its sources. */
import { UserError } from "../../core/errors.ts";
import { bindInsert } from "../../core/plan/bind/index.ts";
import type { Plan } from "../../core/plan/nodes.ts";
import { continuousWarnings, planContinuous, withPrimaryKey } from "../../core/plan/planning.ts";
import { isAppendOnly } from "../../core/plan/properties.ts";
import { relationReads } from "../../core/plan/reads.ts";
import { onlyAppends } from "../../core/plan/state-reuse.ts";
import type { Insert } from "../../core/sql/ast-statement.ts";
import type { Catalog } from "../catalog/catalog.ts";
import { isStored, type Table } from "../catalog/definitions.ts";
import { type NewJob, type SinkTarget, storedInputs } from "../catalog/jobs.ts";
import type { ConnectorTable } from "../connectors/connector.ts";
import { describeSink, insertOnlyError, insertTarget, sinkTableOf } from "../planning/sink-targets.ts";
import { atOption, optionsOf } from "../planning/tables.ts";
import { addJob } from "../refresh/job-records.ts";
import { takeSnapshot } from "../refresh/snapshot.ts";
import { newId } from "../system/ids.ts";
import { commitDefinition, listOutcome, type Outcome, requireObject, type StatementContext } from "./context.ts";
import { prepareQuery } from "./query.ts";
import { affectedRows, appendRows, checkTakesDeletes, overwriteRows, partitionSpec, writableTable } from "./write.ts";

export interface BoundInsert {
  readonly statement: Insert;
  readonly table: Table;
  /** Unless the table is stored. */
  readonly sink?: SinkTarget;
  /** With the table's written columns. */
  readonly plan: Plan;
}

export async function insert(context: StatementContext, statement: Insert): Promise<Outcome> {
  const bound = bindInsertInto(context, statement);
  if (!followsSources(context, bound)) return affectedRows(await insertSnapshot(context, bound));
  return context.definitionLock.exclusive(async () => {
    // The tables may have changed during the wait.
    const current = bindInsertInto({ ...context, warn: () => {} }, statement);
    const definition = await planInsertJob(context, current);
    const job = await commitDefinition(context, (commit) => addJob(commit, context, current.table.id, definition));
    return listOutcome("job id", [job.id]);
  });
}

export function bindInsertInto(context: StatementContext, statement: Insert): BoundInsert {
  const { binding, resolver, warn } = context;
  const object = requireObject(context, statement.table);
  const options = statement.hints.flatMap((hint) => (hint.name === "OPTIONS" ? hint.options : []));
  if (object.kind === "view" || object.layout) {
    const table = writableTable(object, statement.table);
    for (const hint of statement.hints) warn(`The hint ${hint.name} has no effect on a stored table.`);
    return { statement, table, plan: bindInsert(statement, resolver.describe(table), binding).plan };
  }
  const sink = { table: sinkTableOf(object), hints: optionsOf(options), mirrors: false };
  const description = atOption(options, () => describeSink(hinted(sink)));
  description.warnings.forEach(warn);
  return {
    statement,
    table: object,
    sink,
    plan: bindInsert(statement, insertTarget(object, description), binding).plan,
  };
}

export function followsSources({ settings }: StatementContext, { statement, plan }: BoundInsert): boolean {
  return !statement.overwrite && !settings.isBatch && relationReads(plan).length > 0;
}

/** Returns how many rows it wrote, once they are durable. */
export async function insertSnapshot(
  context: StatementContext,
  { statement, table, sink, plan }: BoundInsert,
): Promise<number> {
  const scope = statement.overwrite ? partitionSpec(context, table, statement.partition) : null;
  if (isStored(table)) {
    if (!scope) return appendRows(context, table, plan);
    checkTakesDeletes(table, "INSERT OVERWRITE", statement.table);
    return overwriteRows(context, table, plan, scope);
  }
  const target = hinted(sink as SinkTarget);
  if (scope && !describeSink(target).canOverwrite) {
    throw new UserError(
      `The connector '${target.options.connector}' cannot overwrite. Use INSERT INTO.`,
      statement.table.span,
    );
  }
  using prepared = await prepareQuery(context, plan, "into a table");
  await context.lanes.quick.call("provideSink", { table: target, timeZone: context.settings.timeZone });
  const destination = { kind: "sink", table: target, writerId: newId(), state: null, overwrite: scope } as const;
  return await prepared.lane.call("publish", { query: prepared.query, destination }, { signal: context.signal });
}

/** It also checks that the sources and the sink can be reached. */
export async function planInsertJob(context: StatementContext, bound: BoundInsert): Promise<NewJob> {
  const { settings, resolver } = context;
  const { table, sink, statement } = bound;
  const { timeZone, idleTimeoutMs, commitIntervalMs } = settings;
  const plan = planChanges(context, bound);
  const program = { plan, sources: resolver.lastingSourcesOf(plan), timeZone, idleTimeoutMs, commitIntervalMs };
  if (storedInputs(program).some((input) => isFedBy(context.catalog, input, table.id))) {
    throw new UserError(
      `This job would read what it writes to '${table.name[2]}', without end. ` +
        "To insert one snapshot, SET 'execution.runtime-mode' = 'batch'.",
      statement.table.span,
    );
  }
  (await takeSnapshot(context, program.sources, timeZone))[Symbol.dispose]();
  if (sink) await context.lanes.quick.call("provideSink", { table: hinted(sink), timeZone });
  continuousWarnings(bound.plan).forEach(context.warn);
  return {
    name: settings.jobName ?? `insert-into_${table.name.join(".")}`,
    mode: "CONTINUOUS",
    program,
    role: "inserts",
    sink,
  };
}

function planChanges({ settings }: StatementContext, { statement, table, sink, plan: bound }: BoundInsert): Plan {
  const plan = planContinuous(bound, settings);
  const description = sink && describeSink(hinted(sink));
  if (description?.needsVersions) {
    throw new UserError(
      `An INSERT job cannot write to '${table.name[2]}' exactly once, as it keeps no log of its output. ` +
        "Create a materialized table with these options, or use 'sink.delivery-guarantee' = 'at-least-once'.",
      statement.table.span,
    );
  }
  if (isAppendOnly(plan)) return plan;
  if (sink && description?.takes === "append" && !onlyAppends(plan))
    throw insertOnlyError(hinted(sink), "The rows of this query can change");
  if (isStored(table)) checkTakesDeletes(table, "A query whose rows can change", statement.table);
  if ((description?.takes ?? table.layout?.changes) !== "upsert") return plan;
  const key = table.schema.primaryKey?.columns.map((name) => bound.fields.findIndex((field) => field.name === name));
  return planContinuous(withPrimaryKey(bound, key ?? []), settings);
}

function hinted({ table, hints }: SinkTarget): ConnectorTable {
  return { ...table, options: { ...table.options, ...hints } };
}

function isFedBy(catalog: Catalog, tableId: string, upstreamId: string): boolean {
  const writers = catalog.jobs.writing(tableId).filter((job) => job.status !== "CANCELED" && job.role !== "publishes");
  return (
    tableId === upstreamId ||
    writers.some((job) => storedInputs(job.program).some((id) => isFedBy(catalog, id, upstreamId)))
  );
}
