/** What a call names, and finding the calls that a SELECT must bind before the expressions that hold them. */

import { findAggregate } from "../../functions/aggregates/registry.ts";
import { userAggregate } from "../../functions/aggregates/user.ts";
import { findFunction } from "../../functions/calls/registry.ts";
import type { UserSignature } from "../../functions/calls/user.ts";
import type { Expression, FunctionCall, WindowSpecification } from "../../sql/ast/expression.ts";
import { partsOfCall } from "../../sql/ast/tree.ts";
import type { Environment } from "./environment.ts";

/** The user's function that the call names, unless a built-in one has that name. The canonical text qualifies it. */
export function userFunctionOf(node: FunctionCall, environment: Environment): UserSignature | undefined {
  const { name, qualifier } = node.name;
  if (!qualifier && (findFunction(name) || findAggregate(name))) return undefined;
  const declared = environment.context.catalog.userFunction?.(partsOfCall(node));
  if (declared?.object) {
    const { object } = declared;
    environment.dependencies.set(JSON.stringify(object), { kind: "function", name: object });
    environment.expansion.replace(node.name, { ...node.name, qualifier: object.slice(0, 2) });
  }
  return declared;
}

/** The function of many rows that the call names, built in or a user's. */
export function aggregateOf(node: FunctionCall, environment: Environment): ReturnType<typeof findAggregate> {
  const declared = userFunctionOf(node, environment);
  if (declared?.form === "aggregate") return userAggregate(declared, node.order.length > 0);
  return node.name.qualifier ? undefined : findAggregate(node.name.name);
}

/** Whether the call has one value for each group: an aggregate, GROUPING, or the bound of a group window. */
export function isGroupingCall(node: FunctionCall, environment: Environment): boolean {
  const kind = aggregateOf(node, environment)?.kind;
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
