/** Parses, binds and plans without holding up the thread that serves requests. `deferral.ts` says how. */
import type { BindContext } from "../../core/plan/bind/index.ts";
import type { CatalogTable } from "../../core/plan/catalog-view.ts";
import type { Plan } from "../../core/plan/nodes/plan.ts";
import type { Query, UnparsedQuery } from "../../core/sql/ast/query.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { type ParsedStatement, SCRIPT_START, statementAt } from "../../core/sql/grammar/parser.ts";
import { type Bindable, unparsedPart, withLongDefinitionUnparsed } from "../../core/sql/print/unparsed.ts";
import { semanticsOf } from "../../core/types/semantics.ts";
import type { CatalogDatabase, Committer } from "../catalog/sqlite/database.ts";
import { packParams } from "../execution/planning/params.ts";
import { answerUntilBound } from "../execution/planning/questions.ts";
import { type Bound, bindNode, PLANNING_STEPS, type PlanningSteps, type Purpose } from "../execution/planning/steps.ts";
import type { Worker } from "../execution/tasks.ts";
import { type Serialized, serialized } from "../workers/serialized.ts";
import { currentDeferrals, Deferrals } from "./deferral.ts";
import { Resolver } from "./resolver.ts";

/** Where a statement was written. The placeholders of a script are numbered throughout. */
export interface StatementSource {
  readonly script: string;
  readonly firstPlaceholder: number;
  readonly placeholders: number;
}

/** Works through one script. */
export class Planner {
  #deferrals: Deferrals;
  #serialized: Serialized<string> | undefined;
  /** Before and after the statement in hand. */
  #place = SCRIPT_START;
  #nextPlace = SCRIPT_START;
  /** The statement in hand, if it came from a worker, which may have left its queries out. */
  #remote: Statement | undefined;
  /** The parser's, on the statement in hand. */
  warnings: readonly string[] = [];

  /** With no worker, all is done on this thread. */
  constructor(
    private readonly worker?: Worker,
    private readonly script = "",
    private readonly signal?: AbortSignal,
  ) {
    this.#deferrals = new Deferrals(worker, signal);
  }

  /** Undefined at the end of the script. The queries of a statement that reads or writes rows are only for `bind`. */
  async nextStatement(): Promise<Statement | undefined> {
    const { script, worker, signal } = this;
    const place = this.#nextPlace;
    this.#place = place;
    this.#remote = undefined;
    this.#deferrals = new Deferrals(worker, signal);
    const here = (): ParsedStatement | undefined => {
      const parsed = statementAt(script, place);
      return parsed && { ...parsed, statement: withLongDefinitionUnparsed(parsed.statement, script, place) };
    };
    const there = async (worker: Worker): Promise<ParsedStatement | undefined> => {
      this.#serialized ??= serialized(script);
      const parsed = await worker.call("parse", { script: this.#serialized, place }, { signal });
      this.#remote = parsed?.statement;
      return parsed;
    };
    const parsed = await this.settle(() => hereOrThere("parse", here, there));
    if (parsed) [this.#nextPlace, this.warnings] = [parsed.next, parsed.warnings];
    return parsed?.statement;
  }

  /** How many the statement in hand has. */
  get placeholders(): number {
    return this.#nextPlace.parameters - this.#place.parameters;
  }

  /** Of the statement in hand, unless it was too long to parse on this thread, or came with no script. */
  get source(): StatementSource | undefined {
    const { script, placeholders } = this;
    return this.#remote || script === ""
      ? undefined
      : { script, firstPlaceholder: this.#place.parameters, placeholders };
  }

  /** A planner with the same statement in hand, for another execution of it. */
  fork(signal?: AbortSignal): Planner {
    const fork = new Planner(this.worker, this.script, signal);
    [fork.#place, fork.#nextPlace, fork.#remote] = [this.#place, this.#nextPlace, this.#remote];
    return fork;
  }

  /** `node` is part of the statement in hand. */
  async bind(node: Bindable, context: BindContext, target?: CatalogTable): Promise<Plan> {
    if (!this.#remote) return (await this.settle(() => bound(node, context, { target }))).plan;
    const part = unparsedPart(this.script, this.#place, this.#remote, node);
    return (await this.settle(() => boundOnWorker(this.#deferrals, part, context, { target }))).plan;
  }

  run<Name extends keyof PlanningSteps>(
    name: Name,
    ...args: Parameters<PlanningSteps[Name]>
  ): Promise<ReturnType<PlanningSteps[Name]>> {
    return this.settle(() => step(name, ...args));
  }

  /** Runs work that takes steps or binds queries, and that is safe to repeat. */
  settle<T>(work: () => T): Promise<T> {
    return this.#deferrals.settle(work);
  }

  /** Inside such work, the result of a task. The attempt ends while that runs, once for each key in the statement. */
  awaited<T>(key: unknown, task: () => Promise<T>): T {
    return this.#deferrals.onWorker(key, task);
  }

  /** As `settle`, for work that may rehearse commits. */
  rehearsing<T>(catalog: CatalogDatabase, work: () => T): Promise<T> {
    return this.#deferrals.rehearsing(catalog, work);
  }

  /** For work that takes a lock. Its long steps are done while it is not running. */
  restarting<T>(work: () => Promise<T>): Promise<T> {
    return this.#deferrals.restarting(work);
  }

  /** The catalog, for commits that take steps. */
  over(catalog: Committer): Committer {
    return this.#deferrals.over(catalog);
  }
}

export function step<Name extends keyof PlanningSteps>(
  name: Name,
  ...args: Parameters<PlanningSteps[Name]>
): ReturnType<PlanningSteps[Name]> {
  type Result = ReturnType<PlanningSteps[Name]>;
  return hereOrThere<Result>(
    [name, args],
    () => Reflect.apply(PLANNING_STEPS[name], undefined, args),
    (worker, signal) => worker.call("plan", { name, args }, { signal }) as Promise<Result>,
  );
}

/** Binds the query of a view or of a materialized table. */
export function bindDefinition(query: Query | UnparsedQuery, context: BindContext): Required<Bound> {
  return bound(query, context, { isKept: true }) as Required<Bound>;
}

function hereOrThere<T>(key: unknown, here: () => T, there: (worker: Worker, signal?: AbortSignal) => Promise<T>): T {
  const deferrals = currentDeferrals();
  return deferrals ? deferrals.tryHere(key, here, () => deferrals.onWorker(key, there)) : here();
}

function bound(node: Bindable | UnparsedQuery, context: BindContext, purpose: Purpose): Bound {
  const deferrals = currentDeferrals();
  const here = (): Bound => bindNode(node, context, purpose);
  if (!deferrals) return here();
  const knownShapes = shapesOf(context).length;
  return deferrals.tryHere([node, purpose], here, () => boundOnWorker(deferrals, node, context, purpose, knownShapes));
}

function boundOnWorker(
  deferrals: Deferrals,
  node: Bindable | UnparsedQuery,
  context: BindContext,
  purpose: Purpose,
  knownShapes = shapesOf(context).length,
): Bound {
  const { catalog, params, areTyped, parameterTypes } = context;
  const placeholders = { params: packParams(params), areTyped, parameterTypes };
  const common = { node, purpose, ...semanticsOf(context), database: catalog.database, ...placeholders };
  const { result, replay } = answerUntilBound(catalog, (answers) => {
    const request = { ...common, answers };
    return deferrals.onWorker(request, (worker, signal) => worker.call("bind", request, { signal }));
  });
  // A table's digest is made of the shapes, and must not depend on where its query was bound.
  shapesOf(context).length = knownShapes;
  replay();
  return result;
}

function shapesOf({ catalog }: BindContext): unknown[] {
  return catalog instanceof Resolver ? catalog.shapes : [];
}
