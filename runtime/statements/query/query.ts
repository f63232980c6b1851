import type { Batch } from "../../../core/batch/batch.ts";
import { UserError } from "../../../core/errors.ts";
import { limit } from "../../../core/limits.ts";
import { poolBytes } from "../../../core/memory.ts";
import { bindQuery } from "../../../core/plan/bind/index.ts";
import { needsDuckDb } from "../../../core/plan/duckdb/placement.ts";
import { hasJoins } from "../../../core/plan/joins/choose.ts";
import { inputsOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { declares } from "../../../core/plan/nodes/registry.ts";
import { pointLookupOf } from "../../../core/plan/point-lookup.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import { instantiate } from "../../../core/plan/rewrite/instantiate.ts";
import type { Query } from "../../../core/sql/ast/query.ts";
import type { QueryStatement } from "../../../core/sql/ast/statement.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { SnapshotQuery } from "../../execution/batch/snapshot-runner.ts";
import type { Worker } from "../../execution/tasks.ts";
import { costSnapshot } from "../../jobs/inputs/costing.ts";
import { pinInputs } from "../../jobs/inputs/pinned-inputs.ts";
import { SourceSnapshot } from "../../jobs/inputs/source-snapshot.ts";
import type { Execution } from "../../planner/plan-cache.ts";
import { LIMITS } from "../../system/limits.ts";
import { rowsWithinBudget, withinBudget } from "../context/budget.ts";
import type { StatementContext } from "../context/context.ts";
import type { Outcome } from "../context/outcome.ts";
import { requireColumnsOf } from "./bound-columns.ts";
import { lookUp, readsOnlyByKey, withSerializedVersions } from "./lookup.ts";
import { pinWholeTransactions } from "./whole-transactions.ts";

/** A high estimate, for narrow rows. */
const STATE_PER_INPUT_BYTE = 32;
/** A query stays on the dataflow only if so many times its estimated state would fit. */
const ESTIMATE_MARGIN = 4;

/** A planned query that holds its inputs until it is disposed. */
export interface OpenQuery extends Disposable {
  readonly query: SnapshotQuery;
  readonly worker: Worker;
}

/** For a query that the engine has written itself. */
export function select(context: StatementContext, query: Query): Outcome {
  const { plan } = bindQuery(query, context.binding);
  return { fields: plan.fields, batches: rowsOfQuery(context, plan) };
}

export async function selectRows(context: StatementContext, statement: QueryStatement): Promise<Outcome> {
  const execution = await context.plans.planFor(statement, context.binding, context.planner);
  return { fields: execution.plan.bound.fields, batches: rowsOfExecution(context, execution) };
}

export function rowsOfQuery(context: StatementContext, bound: Plan): AsyncGenerator<Batch> {
  return rowsOfExecution(context, { plan: { bound }, values: [] });
}

async function* rowsOfExecution(context: StatementContext, { plan, values }: Execution): AsyncGenerator<Batch> {
  plan.optimized ??= await withinBudget(context, async () => {
    const optimized = await optimize(context, plan.bound);
    return { plan: optimized, lookup: pointLookupOf(optimized) };
  });
  const { plan: generic, lookup } = plan.optimized;
  const found = lookup && lookUp(context, lookup, values);
  if (found) return yield* await found;
  yield* rowsWithinBudget(context.signal, async function* (signal) {
    using open = await openOptimized({ ...context, signal }, instantiate(generic, values, context.binding));
    yield* open.worker.stream("query", open.query, { signal });
  });
}

function optimize({ planner, settings }: StatementContext, bound: Plan): Promise<Plan> {
  return planner.run("planSnapshot", bound, semanticsOf(settings));
}

export async function openQuery(context: StatementContext, bound: Plan, snapshot?: SourceSnapshot): Promise<OpenQuery> {
  return openOptimized(context, await optimize(context, bound), snapshot);
}

async function openOptimized(context: StatementContext, plan: Plan, shared?: SourceSnapshot): Promise<OpenQuery> {
  const semantics = semanticsOf(context.settings);
  using held = new DisposableStack();
  const snapshot = shared ?? held.use(new SourceSnapshot(context));
  const [sources, reads] = [context.resolver.sourcesOf(plan), relationReads(plan)];
  await pinWholeTransactions(context, reads, snapshot);
  const pinned = held.use(await pinInputs(context, sources, semantics, snapshot));
  requireColumnsOf(context, reads);
  if (pinned.bytes === null && !endsEarly(plan)) {
    const wouldLimitHelp = streams(plan);
    throw endlessInputError(
      "This query would never end",
      wouldLimitHelp ? "Add a LIMIT" : "Keep its result as a CONTINUOUS materialized table",
    );
  }
  const isLookup = readsOnlyByKey(reads, pinned.inputs);
  const mostBytes = Math.min(LIMITS.smallQueryBytes, Math.min(limit("state-size"), poolBytes()) / ESTIMATE_MARGIN);
  const isSmall = (pinned.bytes ?? 0) * STATE_PER_INPUT_BYTE <= mostBytes;
  const needsCosts = !isLookup && (hasJoins(plan) || (!isSmall && needsDuckDb(plan)));
  const costed = needsCosts ? await costSnapshot(context, plan, pinned, semantics) : undefined;
  const useDuckDb = costed !== undefined && costed.cost > mostBytes && needsDuckDb(costed.plan);
  const kept = held.move();
  return {
    query: {
      plan: costed?.plan ?? plan,
      statistics: costed?.statistics,
      inputs: isLookup ? withSerializedVersions(pinned.inputs) : pinned.inputs,
      ...semantics,
      useDuckDb,
    },
    worker: context.workers[isLookup ? "lookup" : useDuckDb ? "analytic" : "quick"],
    [Symbol.dispose]: () => kept.dispose(),
  };
}

export function endlessInputError(problem: string, remedy: string): UserError {
  return new UserError(
    `${problem}, as a source of it is unbounded. ${remedy}, or bound the source, as with 'number-of-rows'.`,
  );
}

/** Whether a LIMIT with no order stands between every source and whatever would have to see all its rows. */
function endsEarly(plan: Plan): boolean {
  if (plan.kind === "sort" && plan.order.length === 0 && plan.limit !== null) return streams(plan.input);
  return plan.kind !== "scan" && inputsOf(plan).every(endsEarly);
}

function streams(plan: Plan): boolean {
  return declares(plan, "streams") ? inputsOf(plan).every(streams) : endsEarly(plan);
}
