/**
 * The parts of a plan that can run in shards. Each is a keyed operator, with the stateless ones that follow it.
 *
 * A shard gets the rows of its keys in their order, and it retracts only what it has emitted itself. So the shards'
 * outputs, however they are interleaved, obey the law of an operator. What they lose is the order between keys.
 */
import type { AccumulatorSpec } from "./operators/accumulators.ts";
import type { StateSchemas } from "./operators/definition.ts";
import { keepsState } from "./operators/registry.ts";
import { type PhysicalOperator, type PhysicalPlan, upstreamOf } from "./plan.ts";

export interface Fragment {
  /** The keyed operator comes first, and each of the others has the one before it as its only input. */
  readonly operators: readonly PhysicalOperator[];
  /** For each input of the keyed operator, the columns that decide a row's shard. */
  readonly keys: readonly (readonly number[])[];
  /** Whether the rows must reach it in the batches in which they came. */
  readonly keepsBatches: boolean;
  /** Set if its rows go to another fragment and nowhere else. Its shards then split them, by these columns. */
  readonly nextKey?: readonly number[];
  /** Whether an operator after it keeps state, and may therefore act on its watermark. */
  readonly feedsState: boolean;
}

/** These need nothing of the job but a clock. */
const FOLLOWING_KINDS: readonly PhysicalOperator["kind"][] = [
  "filter",
  "project",
  "expand",
  "repeat",
  "unnest",
  "window",
];

const ROUNDING: readonly AccumulatorSpec["accumulator"][] = ["roundedSum", "spread"];

export function fragmentsOf(plan: PhysicalPlan): Fragment[] {
  const feeding = (consumers: readonly PhysicalOperator[]): Set<PhysicalOperator> =>
    new Set(
      upstreamOf(
        plan,
        consumers.flatMap(({ inputs }) => inputs.map(({ from }) => from)),
      ),
    );
  const ordered = feeding(plan.operators.filter(dependsOnOrder));
  const feedingState = feeding(plan.operators.filter(keepsState));
  const keys = new Map(plan.operators.map((node) => [node, ordered.has(node) ? undefined : shardedBy(node)]));
  const edges = plan.operators.flatMap((node) => node.inputs.map(({ from }, port) => ({ from, node, port })));
  const edgesFrom = Map.groupBy(edges, ({ from }) => from);
  const onlyEdgeFrom = ({ id }: PhysicalOperator) => {
    const [edge, ...others] = edgesFrom.get(id) ?? [];
    return others.length === 0 ? edge : undefined;
  };

  return plan.operators.flatMap((head) => {
    const own = keys.get(head);
    if (!own) return [];
    const operators = [head];
    let next = onlyEdgeFrom(head);
    for (; next && FOLLOWING_KINDS.includes(next.node.kind); next = onlyEdgeFrom(next.node)) operators.push(next.node);
    const nextKey = next && keys.get(next.node)?.[next.port];
    return { operators, keys: own, keepsBatches: dependsOnBatches(head), nextKey, feedsState: feedingState.has(head) };
  });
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
export function planOf({ operators: [head, ...others] }: Fragment): PhysicalPlan {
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
