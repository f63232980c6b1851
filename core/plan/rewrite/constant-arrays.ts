/**
 * An UNNEST of a constant array, which UNPIVOT is, becomes a projection for each element. No row is then copied, and a CASE
 * on the element takes one branch for a whole batch. The rows come in another order, so it is done only under an aggregate.
 */
import { literal } from "../../types/expression.ts";
import * as build from "../build.ts";
import type { Plan, Unnest } from "../nodes/plan.ts";
import { mapInputs } from "../traverse.ts";

/** Each element costs a few calls for every batch. */
const MOST_ELEMENTS = 100;

export function expandConstantArrays(node: Plan): Plan {
  return node.kind === "aggregate" ? mapInputs(node, inAnyOrder) : node;
}

function inAnyOrder(node: Plan): Plan {
  if (node.kind === "project" || node.kind === "filter") return mapInputs(node, inAnyOrder);
  return node.kind === "unnest" ? expanded(node) : node;
}

function expanded(node: Unnest): Plan {
  const { input, collection, ordinality, fields } = node;
  const array = collection.kind === "column" && input.kind === "project" ? input.exprs[collection.index] : collection;
  if (array.kind !== "literal" || array.type.kind !== "ARRAY" || array.type.element.kind === "ROW") return node;
  const elements = Array.isArray(array.value) ? array.value : [];
  if (ordinality || elements.length === 0 || elements.length > MOST_ELEMENTS) return node;
  const { type } = fields[input.fields.length];
  const projections = elements.map((element) => [...build.columnsOf(input), literal(element, type)]);
  return { ...build.expand(input, projections), fields };
}
