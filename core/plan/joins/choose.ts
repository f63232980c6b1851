/**
 * Chooses a plan's joins by cost. It starts from the finished plan of either mode, which no statistics have touched and
 * from which a table takes its key and its kind of changes. The result has the same rows, and takes rows back only where
 * that plan does. It is a pure function, so the same statistics always give the same plan.
 */

import { bounded } from "../../effort.ts";
import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import { volatilityOf } from "../../functions/calls/call.ts";
import { LimitError } from "../../limits.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { costOf } from "../cost/cost.ts";
import { estimator } from "../cost/estimate.ts";
import type { Statistics } from "../cost/statistics.ts";
import { type Aggregate, inputsOf, type Join, nodesOf, type Plan, withInputs } from "../nodes/plan.ts";
import { nodeDefinition } from "../nodes/registry.ts";
import { onlyAppends } from "../properties.ts";
import { compact, withFieldsOf } from "../rewrite/planning.ts";
import { forgets } from "../rewrite/state-ttl.ts";
import { conditionOf, filtered, termsOf } from "../rewrite/terms.ts";
import { exprsOf } from "../traverse.ts";
import { assemble, type Costing } from "./assemble.ts";
import { eagerForms } from "./eager-aggregation.ts";
import { graphOf, headsJoins, isFree } from "./graph.ts";
import { withImpliedTerms } from "./implied-terms.ts";
import { reduced } from "./reduction.ts";
import { overDistinctKeys, overExtremes } from "./subqueries.ts";

export type Mode = "job" | "snapshot";

export interface CostSettings {
  readonly mode: Mode;
  readonly statistics: Statistics;
  readonly lossyValues: LossyValues;
}

/**
 * Rows are grouped before a join only if a group has so many. A job stores each group twice. A snapshot often drops
 * most rows as it scans them, by the keys of the other side.
 */
const LEAST_ROWS_PER_GROUP = { job: 2, snapshot: 8 };

export function hasJoins(plan: Plan): boolean {
  return nodesOf(plan).some(({ kind }) => kind === "join");
}

export function chooseJoins(plan: Plan, settings: CostSettings): Plan {
  // Which rows a TTL forgets depends on what each operator holds.
  if (settings.mode === "job" && nodesOf(plan).some(forgets)) return plan;
  try {
    return bounded(() => {
      const chosen = new Chooser(plan, settings).optimized();
      return chosen === plan ? plan : withFieldsOf(plan, compact(chosen));
    });
  } catch (error) {
    // A query that could be planned is not refused for want of a better plan.
    if (error instanceof LimitError) return plan;
    throw error;
  }
}

/** Each method returns the node that it was given if it changes nothing. */
class Chooser {
  readonly #mode: Mode;
  readonly #costing: Costing;

  constructor(
    private readonly plan: Plan,
    { mode, statistics, lossyValues }: CostSettings,
  ) {
    this.#mode = mode;
    this.#costing = { estimate: estimator(statistics), lossyValues };
  }

  optimized(): Plan {
    const { plan } = this;
    // A row that is taken back and sent again would get a new time or random value.
    const isVolatile = nodesOf(plan).some((node) => exprsOf(node).some((expr) => volatilityOf(expr)));
    const compared = isVolatile ? plan : this.#withExtremes(plan, this.#mode === "snapshot");
    return this.#optimize(this.#mode === "job" ? this.#withDistinctKeys(compared) : compared);
  }

  #withDistinctKeys(original: Plan): Plan {
    if (seesOrder(original)) return original;
    const node = mapChanged(original, (input) => this.#withDistinctKeys(input));
    const inner = node.kind === "join" && overDistinctKeys(node);
    return this.#cheapest(node, inner ? [inner] : []);
  }

  /** `mayRetract` says that deletes from this node would change nothing for those above it. */
  #withExtremes(original: Plan, mayRetract: boolean): Plan {
    if (seesOrder(original)) return original;
    const inputsMay = this.#mode === "snapshot" || absorbsDeletes(original) || (mayRetract && passesDeletes(original));
    const node = mapChanged(original, (input) => this.#withExtremes(input, inputsMay));
    if (node.kind !== "join" || (!mayRetract && onlyAppends(original))) return node;
    const extremes = overExtremes(node, this.#costing.lossyValues);
    // DuckDB takes no semi join that has both a key and a condition.
    return this.#mode === "snapshot" ? (extremes ?? node) : this.#cheapest(node, extremes ? [extremes] : []);
  }

  #optimize(node: Plan): Plan {
    if (seesOrder(node)) return this.#belowGroups(node);
    if (node.kind !== "project" && headsJoins(node, this.#costing.lossyValues)) return this.#reorder(node);
    if (node.kind === "join" && node.type === "inner" && !node.closes) return this.#belowFixedTerms(node);
    const optimized = mapChanged(node, (input) => this.#optimize(input));
    return optimized.kind === "aggregate" && !optimized.closes ? this.#groupEarly(optimized) : optimized;
  }

  /** The order of joins decides that of their rows, until an aggregate has made groups of them. */
  #belowGroups(node: Plan): Plan {
    return node.kind === "aggregate" ? this.#optimize(node) : mapChanged(node, (input) => this.#belowGroups(input));
  }

  #reorder(root: Plan): Plan {
    const costing = this.#costing;
    const written = graphOf(root, costing.lossyValues);
    const graph = withImpliedTerms(written, costing.lossyValues);
    const optimize = (plan: Plan): Plan => this.#optimize(plan);
    // A snapshot reduces its scans as it runs.
    const members = graph.members.map((member) => ({
      ...member,
      plan: this.#mode === "job" ? reduced(member, graph, optimize, costing) : optimize(member.plan),
    }));
    const { plan, isAsWritten } = assemble({ ...graph, members }, costing);
    const isSame = isAsWritten && members.every((member, at) => member.plan === written.members[at].plan);
    return isSame ? root : { ...plan, fields: root.fields };
  }

  /** Terms that can fail come last in a condition. Above the joins, they see the same rows in any order. */
  #belowFixedTerms(node: Join): Plan {
    const terms = termsOf(node.condition);
    const firstFixed = terms.findIndex((term) => !isFree(term, this.#costing.lossyValues));
    const free = { ...node, condition: conditionOf(terms.slice(0, firstFixed)) };
    const reordered = this.#reorder(free);
    return reordered === free ? node : filtered(reordered, terms.slice(firstFixed));
  }

  #groupEarly(node: Aggregate): Plan {
    return this.#cheapest(node, eagerForms(node, LEAST_ROWS_PER_GROUP[this.#mode], this.#costing));
  }

  #cheapest(node: Plan, alternatives: readonly Plan[]): Plan {
    if (alternatives.length === 0) return node;
    const costed = [node, ...alternatives].map((plan) => ({
      plan,
      cost: costOf(compact(plan), this.#costing.estimate),
    }));
    return costed.reduce((best, next) => (next.cost < best.cost ? next : best)).plan;
  }
}

function mapChanged(node: Plan, rewrite: (input: Plan) => Plan): Plan {
  const inputs = inputsOf(node);
  const rewritten = inputs.map(rewrite);
  return rewritten.every((input, port) => input === inputs[port]) ? node : withInputs(node, rewritten);
}

function seesOrder(node: Plan): boolean {
  return nodeDefinition(node).seesArrivalOrder(node);
}

/** Whether the node takes rows back whatever its input does, and needs no more state for an input that does. */
function absorbsDeletes(node: Plan): boolean {
  if (node.kind === "join") return !node.closes && node.type !== "inner" && node.type !== "semi";
  if (node.kind !== "aggregate" || node.closes || node.calls.length === 0) return false;
  return node.calls.every((call) => primitiveOf(call).kind === "total");
}

function passesDeletes(node: Plan): boolean {
  return node.kind === "join"
    ? !node.closes
    : node.kind === "filter" || node.kind === "project" || node.kind === "union";
}
