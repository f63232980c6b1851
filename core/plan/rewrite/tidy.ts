/** Removes the nodes that do nothing, and merges neighbours that can be one. */

import { replaceColumns, subexpressions } from "../../types/expression.ts";
import { isBinary, isJsonShaped, isString } from "../../types/sql-type.ts";
import type { Normalize, Plan, Project } from "../nodes/plan.ts";
import { isAppendOnly, isUniqueOn } from "../properties.ts";

export function tidy(node: Plan): Plan {
  switch (node.kind) {
    case "project": {
      const merged = mergeProjections(node);
      return isIdentity(merged) ? merged.input : merged;
    }
    case "union":
      return { ...node, inputs: node.inputs.flatMap((input) => (input.kind === "union" ? input.inputs : [input])) };
    case "normalize":
      return changesNothing(node) ? node.input : node;
    default:
      return node;
  }
}

/** Two projections become one, unless a call would then be computed twice. */
function mergeProjections(outer: Project): Project {
  const inner = outer.input;
  if (inner.kind !== "project") return outer;
  const calls = outer.exprs
    .flatMap((expr) => [...subexpressions(expr)])
    .flatMap((part) => (part.kind === "column" && inner.exprs[part.index].kind === "call" ? [part.index] : []));
  if (new Set(calls).size < calls.length) return outer;
  return {
    ...outer,
    input: inner.input,
    exprs: outer.exprs.map((expr) => replaceColumns(expr, ({ index }) => inner.exprs[index])),
  };
}

function isIdentity({ exprs, input }: Project): boolean {
  return (
    exprs.length === input.fields.length && exprs.every((expr, index) => expr.kind === "column" && expr.index === index)
  );
}

function changesNothing({ mode, input, key, fields }: Normalize): boolean {
  if (mode === "history") {
    return fields.every(
      ({ type }, column) => key.includes(column) || !(isString(type) || isBinary(type) || isJsonShaped(type)),
    );
  }
  return (mode === "unique" || isAppendOnly(input)) && (mode === "bag" || isUniqueOn(input, key));
}
