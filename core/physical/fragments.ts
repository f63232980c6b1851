/**
 * The parts of a plan that can run on other threads. A fragment is one operator with the stateless ones that follow it.
 * That of a keyed operator runs in shards, and that of a scan wherever the scan's rows are decoded.
 *
 * A shard gets the rows of its keys in their order, and it retracts only what it has emitted itself. So the shards'
 * outputs, however they are interleaved, obey the law of an operator. What they lose is the order between keys.
 */
import { volatilityOf } from "../functions/calls/call.ts";
import { callsUserFunction } from "../functions/calls/user.ts";
import type { Expr } from "../types/expression.ts";
import type { AccumulatorSpec } from "./operators/accumulators.ts";
import { canCombine } from "./operators/aggregate.ts";
import type { StateSchemas } from "./operators/definition.ts";
import { keepsState, type Lowered } from "./operators/registry.ts";
import { type PhysicalOperator, type PhysicalPlan, upstreamOf } from "./plan.ts";

/** What is done to rows on their way to one input of an operator. */
export interface Route {
  /** Set if that is an aggregate whose rows may be combined first. */
  readonly combinesFor?: PhysicalOperator & Lowered<"aggregate">;
  /** Set if it runs in shards: how many, and the columns that decide a row's. */
  readonly split?: { readonly shards: number; readonly key: readonly number[] };
}

export interface Fragment {
  /** Each but the first has the one before it as its only input. */
  readonly operators: readonly PhysicalOperator[];
  readonly output: Route;
}

export interface ShardedFragment extends Fragment {
  /** By port, for the rows that no other fragment has routed. */
  readonly inputs: readonly Route[];
  /** Whether the rows must reach it in the batches in which they came. */
  readonly keepsBatches: boolean;
  /** Whether an operator after it keeps state, and may therefore act on its watermark. */
  readonly feedsState: boolean;
}

const ROUNDING: readonly AccumulatorSpec["accumulator"][] = ["roundedSum", "spread"];

export function shardedFragmentsOf(plan: PhysicalPlan, shards: number): ShardedFragment[] {
  const graph = new Graph(plan, shards);
  const feedingState = feeding(plan, keepsState);
  return [...graph.keys].map(([head, keys]) => ({
    // A shard has the job's clock and the users' functions.
    ...graph.fragmentFrom(head, (node) => exprsOfStateless(node) !== undefined),
    inputs: keys.map((_, port) => graph.routeTo(head, port)),
    keepsBatches: dependsOnBatches(head),
    feedsState: feedingState.has(head),
  }));
}

/**
 * One for each scan of the relation, in the order in which they get its rows.
 * `result` is the route of the plan's own output.
 */
export function scanFragmentsOf(plan: PhysicalPlan, relationId: string, shards = 1, result: Route = {}): Fragment[] {
  const graph = new Graph(plan, shards, result);
  return plan.operators
    .filter((node) => node.kind === "scan" && node.relationId === relationId)
    .map((scan) => graph.fragmentFrom(scan, isPure));
}

export function doesWork({ operators, output }: Fragment): boolean {
  return operators.length > 1 || output.combinesFor !== undefined || output.split !== undefined;
}

export function combiningFor(node: PhysicalOperator): Route {
  return node.kind === "aggregate" && canCombine(node) ? { combinesFor: node } : {};
}

class Graph {
  /** Of the operators that run in shards, by port. */
  readonly keys = new Map<PhysicalOperator, readonly (readonly number[])[]>();
  readonly #edgesFrom: Map<string, { readonly node: PhysicalOperator; readonly port: number }[]>;

  constructor(
    plan: PhysicalPlan,
    private readonly shards: number,
    private readonly result: Route = {},
  ) {
    const edges = plan.operators.flatMap((node) => node.inputs.map(({ from }, port) => ({ from, node, port })));
    this.#edgesFrom = Map.groupBy(edges, ({ from }) => from);
    if (shards === 1) return;
    const ordered = feeding(plan, dependsOnOrder);
    for (const node of plan.operators) {
      const keys = ordered.has(node) ? undefined : shardedBy(node);
      if (keys) this.keys.set(node, keys);
    }
  }

  fragmentFrom(head: PhysicalOperator, mayFollow: (node: PhysicalOperator) => boolean): Fragment {
    for (const operators = [head]; ; ) {
      const [next, ...others] = this.#edgesFrom.get(operators[operators.length - 1].id) ?? [];
      if (!next) return { operators, output: this.result };
      if (others.length > 0) return { operators, output: {} };
      if (!mayFollow(next.node))
        return { operators, output: dependsOnBatches(next.node) ? {} : this.routeTo(next.node, next.port) };
      operators.push(next.node);
    }
  }

  routeTo(node: PhysicalOperator, port: number): Route {
    const key = this.keys.get(node)?.[port];
    return { ...combiningFor(node), ...(key && { split: { shards: this.shards, key } }) };
  }
}

/** The operators whose rows reach one that passes the test. */
function feeding(plan: PhysicalPlan, test: (node: PhysicalOperator) => boolean): Set<PhysicalOperator> {
  const inputs = plan.operators.filter(test).flatMap((node) => node.inputs.map(({ from }) => from));
  return new Set(upstreamOf(plan, inputs));
}

/** Undefined unless it works on each row by itself, and needs nothing of its job but what its expressions do. */
function exprsOfStateless(node: PhysicalOperator): readonly Expr[] | undefined {
  switch (node.kind) {
    case "filter":
    case "project":
      return node.links.flatMap((link) => (link.kind === "filter" ? [link.predicate] : link.exprs));
    case "expand":
      return node.projections.flat();
    case "unnest":
      return [node.collection];
    case "repeat":
    case "window":
      return [];
    default:
      return undefined;
  }
}

/** Whether it gives the same rows on any thread, at any time, and however often. */
function isPure(node: PhysicalOperator): boolean {
  // Under deletes, a row that has no time may be cancelled by one in another chunk.
  if (node.kind === "timeCheck") return node.input.appendOnly;
  return exprsOfStateless(node)?.every((expr) => !volatilityOf(expr) && !callsUserFunction(expr)) ?? false;
}

/** The shard key of each state table that has one, by the name that the table has on disk. */
export function shardKeysOf({ operators }: PhysicalPlan): Map<string, readonly number[]> {
  return new Map(
    operators.flatMap(({ id, state }) =>
      Object.entries<StateSchemas[string]>(state).flatMap(([name, schema]) =>
        schema?.shardKey ? [[`${id}.${name}`, schema.shardKey]] : [],
      ),
    ),
  );
}

/** The plan that each shard runs. When to forget is decided once for all shards, so that is left out. */
export function planOf({ operators: [head, ...others] }: Pick<Fragment, "operators">): PhysicalPlan {
  const own = { ...head, inputs: [], forgets: undefined, state: shardedTablesOf(head) } as PhysicalOperator;
  return { sources: [], operators: [own, ...others] };
}

function shardedTablesOf({ state }: PhysicalOperator): StateSchemas {
  const { forgotten: _, ...tables }: StateSchemas = state;
  return tables;
}

/** Undefined if the operator has to run in one shard. */
function shardedBy(node: PhysicalOperator): (readonly number[])[] | undefined {
  const keys = node.inputs.flatMap(({ distribution }) => (distribution.kind === "hash" ? [distribution.columns] : []));
  const isHashed = keys.length > 0 && keys.length === node.inputs.length;
  return isHashed && Object.values(shardedTablesOf(node)).every((schema) => schema?.shardKey) ? keys : undefined;
}

/** Whether it could give other rows if its input came in another order. Nothing before such an operator is sharded. */
function dependsOnOrder(node: PhysicalOperator): boolean {
  // Once a row has expired, it matters whether its delete comes before or after another insert of it.
  const expires = Object.values<StateSchemas[string]>(node.state).some((schema) => schema?.ttlMs !== undefined);
  switch (node.kind) {
    case "number":
    case "sort":
    case "temporalJoin":
      return true;
    case "normalize":
      return node.variant !== "unique" || expires;
    case "session":
      return dependsOnBatches(node);
    case "join":
      return expires && !(node.left.appendOnly && node.right.appendOnly);
    case "aggregate":
      // Without deletes, sums of floating-point numbers are rounded as they go.
      return node.input.appendOnly ? node.calls.some(({ accumulator }) => ROUNDING.includes(accumulator)) : expires;
    case "rank":
    case "over":
      return expires && !node.input.appendOnly;
    default:
      return false;
  }
}

/** A late row joins a session that its own batch or an earlier one has opened. */
function dependsOnBatches(node: PhysicalOperator): boolean {
  return node.kind === "session" && node.variant === "closing";
}
