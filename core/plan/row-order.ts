/** Finds the relations whose rows a snapshot plan may be given in any order, which spares a stored table its merge. */
import { inputsOf, type Plan } from "./nodes/plan.ts";
import { declares } from "./nodes/registry.ts";
import { isUniqueOn } from "./properties.ts";

/** True if the order of the relation's rows could show only in the order of groups, or in the rounding of a sum. */
export function ignoresOrderOf(plan: Plan, relationId: string): boolean {
  const ignores = (node: Plan, isIgnoredAbove: boolean): boolean => {
    if (node.kind === "scan") return (isIgnoredAbove && !node.watermarked) || node.relation.id !== relationId;
    const isIgnored = losesOrder(node) || (isIgnoredAbove && passesOrder(node));
    return inputsOf(node).every((input) => ignores(input, isIgnored));
  };
  return ignores(plan, false);
}

/** An aggregate function that depends on the order has its rows numbered below the aggregate. */
function losesOrder(node: Plan): boolean {
  if (node.kind !== "sort") return node.kind === "aggregate";
  const columns = node.order.map(({ column }) => column);
  return node.input.fields.every((_, column) => columns.includes(column)) || isUniqueOn(node.input, columns);
}

function passesOrder(node: Plan): boolean {
  return node.kind === "join" || (declares(node, "streams") && !declares(node, "keepsState"));
}
