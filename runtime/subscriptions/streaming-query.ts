/**
 * A SELECT that goes on: a continuous job whose output is its client. It has no record in the catalog and no checkpoint,
 * so however it ends, nothing is left of it.
 */

import type { Batch } from "../../core/batch/batch.ts";
import { batchOf, constantColumn } from "../../core/batch/values.ts";
import { occupy } from "../../core/limits.ts";
import type { Plan } from "../../core/plan/nodes.ts";
import { uniqueKeys } from "../../core/plan/properties.ts";
import { timedRelations } from "../../core/plan/reads.ts";
import { rewriteUp } from "../../core/plan/traverse.ts";
import type { Query } from "../../core/sql/ast-query.ts";
import { semanticsOf } from "../../core/types/semantics.ts";
import type { SortKey } from "../../core/types/sort-key.ts";
import type { StoredTable } from "../catalog/definitions.ts";
import { type Program, storedInputs } from "../catalog/program.ts";
import type { StepResult, TableInput } from "../execution/stream/job-messages.ts";
import { type StepRequest, StreamDriver } from "../jobs/continuous/driver.ts";
import { storedTable } from "../jobs/inputs/snapshot.ts";
import { type TableState, tableInput, tableStateAt } from "../jobs/inputs/table-input.ts";
import { redefinedError } from "../planner/resolver.ts";
import { KIND_FIELD } from "../results/row-kinds.ts";
import type { Outcome, StatementContext } from "../statements/context/context.ts";
import { rowsOfQuery } from "../statements/query/query.ts";
import { newId } from "../system/ids.ts";
import { LIMITS } from "../system/limits.ts";
import { Follower } from "./follower.ts";

/** An empty batch follows each consistent state of the result. */
export async function selectChanges(context: StatementContext, query: Query): Promise<Outcome> {
  const { resolver, settings, planner } = context;
  const bound = await planner.bind(query, context.binding);
  const fields = [KIND_FIELD, ...bound.fields];
  const mark = batchOf(
    fields.map(({ type }) => type),
    [],
  );
  const changelog = { order: orderOf(bound) };
  const sources = Object.values(resolver.sourcesOf(bound));
  if (settings.isBatch || sources.length === 0 || sources.some(({ kind }) => kind === "rows")) {
    return { fields, batches: asInserts(rowsOfQuery(context, bound), mark), changelog };
  }
  const { plan, finalRows } = await planner.run("planStream", bound, settings);
  const { idleTimeoutMs } = settings;
  const program = {
    plan,
    sources: resolver.lastingSourcesOf(plan),
    ...semanticsOf(settings),
    idleTimeoutMs,
    commitIntervalMs: null,
  };
  const tables = storedInputs(program).map((id) => storedTable(context, id));
  const batches = new StreamingQuery(context, program, tables).changes(mark, finalRows);
  return { fields, batches, changelog };
}

async function* asInserts(rows: Outcome["batches"], mark: Batch): AsyncGenerator<Batch> {
  for await (const batch of rows) {
    const kinds = constantColumn(KIND_FIELD.type, "+I", batch.length);
    if (batch.length > 0) yield { ...batch, columns: [kinds, ...batch.columns] };
  }
  yield mark;
}

/** The leading sort keys that are among the plan's columns. */
function orderOf(plan: Plan): readonly SortKey[] {
  if (plan.kind !== "project") return plan.kind === "sort" ? plan.order : [];
  const keys = orderOf(plan.input).map((key) => ({
    ...key,
    column: plan.exprs.findIndex((expr) => expr.kind === "column" && expr.index === key.column),
  }));
  const hidden = keys.findIndex(({ column }) => column < 0);
  return hidden < 0 ? keys : keys.slice(0, hidden);
}

class StreamingQuery {
  /** Set once a connector may have new input. */
  #isWoken = false;
  /** The ids of the stored tables that it has been told have completed. */
  readonly #completed = new Set<string>();

  constructor(
    private readonly context: StatementContext,
    private readonly program: Program,
    private readonly tables: readonly StoredTable[],
  ) {}

  async *changes(mark: Batch, finalRows: number): AsyncGenerator<Batch> {
    const { context } = this;
    using follower = new Follower(context, this.tables, context.catalog.lastCommit, context.signal);
    follower.resources.use(occupy("subscribers"));
    const wake = (): void => {
      this.#isWoken = true;
      follower.wake();
    };
    const driver = new StreamDriver(context, { jobId: newId(), program: this.program, pool: "streams", wake });
    follower.resources.defer(() => void driver.close());
    await driver.open({ destination: null, checkpoints: [], positions: [], following: { cannotRebuild: true } });
    const key = this.#uniqueKey();
    for (let number = 1, sentRows = 0; ; number++) {
      context.resolver.checkAgain();
      const upTo = number === 1 ? follower.cursor : follower.target;
      const step = { ...this.#step(number, follower, upTo), key };
      const { promise, resolve } = Promise.withResolvers<StepResult>();
      yield* follower.guarded(driver.stepToCaller(step, follower.signal, resolve));
      const result = await promise;
      follower.moveTo(upTo);
      if (number === 1 || result.rowsWritten > 0) yield mark;
      sentRows += result.rowsWritten;
      if (result.ended || sentRows >= finalRows) return;
      if (result.hasMore) continue;
      this.#isWoken = false;
      driver.watchSources();
      await this.#awaitInput(follower, result.nextTimerMs);
    }
  }

  /** A materialized table may have a key that it does not declare, and so no plan relies on. */
  #uniqueKey(): readonly number[] | undefined {
    const withStoredKey = (node: Plan): Plan => {
      if (node.kind !== "scan") return node;
      const key = this.tables.find(({ id }) => id === node.relation.id)?.layout.key;
      return key ? { ...node, relation: { ...node.relation, key } } : node;
    };
    return uniqueKeys(rewriteUp(this.program.plan, withStoredKey))[0];
  }

  /** Waits until a stored table changes or completes, a connector may have new input, or the timer fires. */
  async #awaitInput(follower: Follower, timerMs: number): Promise<void> {
    const { catalog, machine, resolver } = this.context;
    const completes = ({ id }: StoredTable): boolean =>
      !this.#completed.has(id) && this.#stateOf(id, catalog.lastCommit).ended;
    while (follower.isCaughtUp && !this.tables.some(completes) && !this.#isWoken && machine.clock.nowMs() < timerMs) {
      resolver.checkAgain();
      follower.moveTo(catalog.lastCommit);
      await follower.sleepUntil(timerMs);
    }
  }

  /** The end of a table's present files closes the windows of a query over it. Any other query follows it on. */
  #stateOf(tableId: string, commitNumber: number): TableState {
    const state = tableStateAt(this.context.catalog, tableId, commitNumber);
    const ended = timedRelations(this.program.plan).has(tableId) ? state.isAtEnd : state.ended;
    return { ...state, ended, isAtEnd: false };
  }

  #step(number: number, follower: Follower, upTo: number): StepRequest {
    const { catalog, machine } = this.context;
    if (follower.redefined) throw redefinedError(follower.redefined);
    const tables: Record<string, TableInput> = {};
    for (const table of this.tables) {
      const { id, layout } = table;
      const input = tableInput(catalog, table, this.#stateOf(id, upTo), number === 1 ? undefined : follower.cursor);
      const commits = "commits" in input ? input.commits : [];
      // The plan relies on an input that only grows, and on one that has ended staying so.
      const takesBack = layout.changes === "append" && commits.some(({ removed }) => removed.length > 0);
      if (takesBack || (this.#completed.has(id) && commits.length > 0)) throw redefinedError(table);
      if (input.ended) this.#completed.add(id);
      tables[id] = input;
    }
    return {
      number,
      tables,
      partitions: new Map(),
      deadlineMs: machine.clock.nowMs() + LIMITS.streamingStepMs,
      until: new Map(),
      replays: false,
      commit: { version: upTo, flushes: false },
    };
  }
}
