/** Finding the calls that a SELECT must bind before the expressions that hold them. */
import { findAggregate } from "../../functions/aggregates/registry.ts";
import type { Expression, FunctionCall, WindowSpecification } from "../../sql/ast/expression.ts";

/** Whether the call has one value for each group: an aggregate, GROUPING, or the bound of a group window. */
export function isGroupingCall(node: FunctionCall): boolean {
  const kind = findAggregate(node.name.name)?.kind;
  return !node.over && (kind === "aggregate" || kind === "group");
}

/** The outermost calls that pass the test. Those of a subquery are its own. */
export function callsIn(nodes: readonly Expression[], test: (node: FunctionCall) => boolean): FunctionCall[] {
  return nodes.flatMap((node) => (node.kind === "call" && test(node) ? [node] : callsIn(partsOf(node), test)));
}

export function hasSubquery(node: Expression): boolean {
  return "query" in node || partsOf(node).some(hasSubquery);
}

export function windowKeys({ partitionBy, orderBy }: WindowSpecification): Expression[] {
  return [...partitionBy, ...orderBy.map((item) => item.expression)];
}

function partsOf(node: Expression): readonly Expression[] {
  switch (node.kind) {
    case "operation":
      return node.args;
    case "call": {
      const order = node.order.map((item) => item.expression);
      return [
        ...node.args,
        ...order,
        ...(node.filter ? [node.filter] : []),
        ...(node.over ? windowKeys(node.over) : []),
      ];
    }
    case "case": {
      const branches = node.branches.flatMap(({ when, result }) => [...when, result]);
      return [node.operand, ...branches, node.otherwise].filter((part) => part !== null);
    }
    case "cast":
    case "field":
    case "quantified":
      return [node.operand];
    default:
      return [];
  }
}
