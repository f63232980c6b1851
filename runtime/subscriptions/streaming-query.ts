/**
 * A SELECT that goes on: a continuous job whose output is its client. It has no record in the catalog and no checkpoint,
 * so however it ends, nothing is left of it.
 */

import type { Batch } from "../../core/batch/batch.ts";
import { batchOf, constantColumn } from "../../core/batch/values.ts";
import { occupy } from "../../core/limits.ts";
import type { Plan } from "../../core/plan/nodes.ts";
import { uniqueKeys } from "../../core/plan/properties.ts";
import { rewriteUp } from "../../core/plan/traverse.ts";
import type { Query } from "../../core/sql/ast-query.ts";
import { semanticsOf } from "../../core/types/semantics.ts";
import type { SortKey } from "../../core/types/sort-key.ts";
import type { StoredTable } from "../catalog/definitions.ts";
import { type Program, storedInputs } from "../catalog/program.ts";
import type { ConnectorTable } from "../connectors/connector/connector.ts";
import { sourceOf } from "../connectors/registry.ts";
import type { Step, StepResult, TableNews } from "../execution/stream/job-messages.ts";
import type { Worker } from "../execution/tasks.ts";
import { timedRelations } from "../jobs/inputs/following.ts";
import { isLoading } from "../jobs/inputs/loading.ts";
import { currentConnectorTable, storedTable } from "../jobs/inputs/snapshot.ts";
import { redefinedError } from "../planner/resolver.ts";
import { KIND_FIELD } from "../results/row-kinds.ts";
import { runsUserCode } from "../services/hazards.ts";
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
  readonly #jobId = newId();
  readonly #connectors: Record<string, ConnectorTable> = {};
  /** The ids of the stored tables that it has been told have completed. */
  readonly #completed = new Set<string>();

  constructor(
    private readonly context: StatementContext,
    private readonly program: Program,
    private readonly tables: readonly StoredTable[],
  ) {
    for (const [relation, source] of Object.entries(program.sources)) {
      if (source.kind === "connector") this.#connectors[relation] = currentConnectorTable(context, source);
    }
  }

  async *changes(mark: Batch, finalRows: number): AsyncGenerator<Batch> {
    const { context } = this;
    using follower = new Follower(context, this.tables, context.catalog.lastCommit, context.signal);
    follower.resources.use(occupy("subscribers"));
    const worker = await this.#open(follower);
    const key = this.#uniqueKey();
    const awaitNews = this.#waiter(follower, worker);
    for (let number = 1, sentRows = 0; ; number++) {
      context.resolver.checkAgain();
      const upTo = number === 1 ? follower.cursor : follower.target;
      const step = { ...this.#step(number, follower, upTo), key };
      const { promise, resolve: onResult } = Promise.withResolvers<StepResult>();
      yield* follower.guarded(worker.stream("stepQuery", step, { signal: follower.signal, onResult }));
      const result = await promise;
      follower.moveTo(upTo);
      if (number === 1 || result.rowsWritten > 0) yield mark;
      sentRows += result.rowsWritten;
      if (result.ended || sentRows >= finalRows) return;
      if (!result.hasMore) await awaitNews(result.nextTimerMs);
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

  async #open(follower: Follower): Promise<Worker> {
    const { worker } = follower.resources.use(
      this.context.workers.lease([], runsUserCode(this.program.plan) ? "userCode" : "streams"),
    );
    const job = { jobId: this.#jobId };
    // If the worker has died, the job has gone with it.
    follower.resources.defer(() => void worker.call("closeJob", job).catch(() => {}));
    await worker.call("openJob", {
      ...job,
      program: this.program,
      connectors: this.#connectors,
      destination: null,
      checkpoints: [],
      positions: [],
      outboxVersion: undefined,
      readsEverySplit: false,
      following: { cannotRebuild: true },
      skipFailed: false,
    });
    return worker;
  }

  /** What waits until a stored table changes, a connector is due to be polled or announces input, or a timer fires. */
  #waiter(follower: Follower, worker: Worker): (timerMs: number) => Promise<void> {
    const { catalog, machine } = this.context;
    const intervals = Object.values(this.#connectors).map((table) => sourceOf(table).describe(table).pollIntervalMs);
    const pollMs = Math.min(...intervals.map((ms) => ms ?? Infinity));
    const hasCompleted = ({ id }: StoredTable): boolean => !this.#completed.has(id) && this.#hasEnded(id);
    let isListening = false;
    return async (timerMs) => {
      const dueMs = Math.min(timerMs, machine.clock.nowMs() + pollMs);
      const announces = intervals.includes(Infinity);
      if (announces && !isListening) {
        isListening = true;
        const wake = (): void => {
          isListening = false;
          follower.wake();
        };
        worker.call("awaitInput", { jobId: this.#jobId }).then(wake, wake);
      }
      while (follower.isCaughtUp && !this.tables.some(hasCompleted)) {
        if (machine.clock.nowMs() >= dueMs || (announces && !isListening)) return;
        this.context.resolver.checkAgain();
        follower.moveTo(catalog.lastCommit);
        await follower.sleepUntil(dueMs);
      }
    };
  }

  /** The end of a table's present files closes the windows of a query over it. Any other query follows it on. */
  #hasEnded(tableId: string): boolean {
    const { jobs } = this.context.catalog;
    return timedRelations(this.program.plan).has(tableId) ? jobs.isAtEnd(tableId) : jobs.hasCompleted(tableId);
  }

  #step(number: number, follower: Follower, upTo: number): Step {
    const { catalog, machine } = this.context;
    if (follower.redefined) throw redefinedError(follower.redefined);
    const tables: Record<string, TableNews> = {};
    for (const table of this.tables) {
      const { id, layout, options } = table;
      const isCurrent = catalog.segments.version(id) <= upTo;
      const ended = this.#hasEnded(id) && isCurrent;
      const commits = catalog.segments.commitsBetween(id, follower.cursor, upTo);
      // The plan relies on an input that only grows, and on one that has ended staying so.
      const takesBack = layout.changes === "append" && commits.some(({ removed }) => removed.length > 0);
      if (takesBack || (this.#completed.has(id) && commits.length > 0)) throw redefinedError(table);
      if (ended) this.#completed.add(id);
      // The commits that it has yet to read may be the rest of a load.
      const state = { ended, isLoading: !isCurrent || isLoading(catalog.jobs, id), options };
      tables[id] =
        number === 1
          ? { ...state, snapshot: { layout, segments: catalog.segments.liveAt(id, upTo) } }
          : { ...state, layout, commits };
    }
    return {
      jobId: this.#jobId,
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
