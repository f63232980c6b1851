/** From the logical tree to the physical graph. A subplan that keeps state and occurs twice becomes one with two consumers. */

import { inputsOf, type Plan } from "../plan/nodes/plan.ts";
import { canShare } from "../plan/properties.ts";
import { relationReads } from "../plan/reads.ts";
import { exprsOf } from "../plan/traverse.ts";
import { exprKey } from "../types/expression.ts";
import { withEventTime } from "./operators/aggregate.ts";
import { definitionOf, keepsState, lowerNode, traitsOf, type Variants } from "./operators/registry.ts";
import { type PhysicalOperator, type PhysicalPlan, upstreamOf } from "./plan.ts";

export function lower(root: Plan, rootVariants: Variants = "cheapest"): PhysicalPlan {
  const operators: PhysicalOperator[] = [];
  const sizes = new Map<Plan, number>();
  const sizeOf = (node: Plan): number =>
    sizes.getOrInsertComputed(node, () => inputsOf(node).reduce((size, input) => size + sizeOf(input), 1));
  const hashes = new Map<Plan, bigint>();
  const hashOf = (node: Plan): bigint =>
    hashes.getOrInsertComputed(node, () =>
      Bun.hash.wyhash([node.kind, ...exprsOf(node).map(exprKey), ...inputsOf(node).map(hashOf)].join()),
    );
  /** The subplans that keep state, by their size. Most plans have no two of a size, and so hash nothing. */
  const stateful = new Map<number, { readonly node: Plan; readonly id: string; readonly variants: Variants }[]>();

  /** `first` is the position in `nodesOf` at which the subplan starts. Returns the id of its operator. */
  function add(node: Plan, first: number, variants: Variants): string {
    const size = sizeOf(node);
    const shared = stateful
      .get(size)
      ?.find(
        (other) => other.variants === variants && hashOf(other.node) === hashOf(node) && canShare(other.node, node),
      );
    if (shared) return shared.id;

    const definition = definitionOf(node);
    const fed = withEventTime(node);
    const lowered = lowerNode(fed, variants);
    const distributions = definition.distribution(lowered);
    let next = first;
    const inputs = (definition.inputs ?? inputsOf)(fed).map((input, port) => {
      // Each change is a version there, and a cheaper variant may leave out those that are replaced before a commit.
      const isHistory = node.kind === "temporalJoin" && Boolean(node.time) && port === 1;
      const from = add(input, next, isHistory ? "general" : variants);
      next += sizeOf(input);
      return { from, distribution: distributions[port] };
    });
    const id = `${node.kind}-${operators.length}`;
    operators.push({ ...lowered, id, inputs, origin: first + size - 1 });
    if (keepsState(lowered)) stateful.getOrInsert(size, []).push({ node, id, variants });
    return id;
  }

  add(root, 0, rootVariants);
  const sources = relationReads(root).map((read, index) => ({ ...read, id: `source-${index}` }));
  return withBuildInputsFirst({ sources, operators });
}

/** The rows of an operator's other inputs have to wait until its build input is whole. */
function withBuildInputsFirst(plan: PhysicalPlan): PhysicalPlan {
  const buildInputs = plan.operators.flatMap((operator) => {
    const port = traitsOf(operator).buildInput;
    return port === undefined ? [] : operator.inputs[port].from;
  });
  const first = new Set(upstreamOf(plan, buildInputs).flatMap((one) => (one.kind === "scan" ? one.relationId : [])));
  const sources = plan.sources.toSorted((a, b) => Number(first.has(b.relation.id)) - Number(first.has(a.relation.id)));
  return { ...plan, sources };
}
