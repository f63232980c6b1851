/** Whether a changed plan can go on from another's state. */
import { inputsOf, nodesOf, type Plan } from "./nodes.ts";
import { isAppendOnly } from "./properties.ts";
import { rewriteUp } from "./rewrite/traverse.ts";

/** VALUES counts, as it remembers having emitted its rows. */
function isStateful({ kind }: Plan): boolean {
  return !["scan", "project", "filter", "expand", "union", "repeat", "unnest", "window"].includes(kind);
}

/** Each with all that is below it, and with its position, which names its state. */
export function statefulParts(plan: Plan): (readonly [position: number, node: Plan])[] {
  return [...nodesOf(plan)].flatMap((node, position) => (isStateful(node) ? [[position, node] as const] : []));
}

/** The operator from whose state the whole output can be made again, if there is one. */
export function replayStart(plan: Plan): Plan | undefined {
  if (isStateful(plan)) return plan.kind === "aggregate" && !plan.closes && !plan.ttlMs ? plan : undefined;
  const inputs = inputsOf(plan);
  return inputs.length === 1 ? replayStart(inputs[0]) : undefined;
}

/** Whether the output only grows, so long as nothing is deleted from the keyless stored tables, which are used as logs. */
export function onlyAppends(plan: Plan): boolean {
  const asLog = (node: Plan): Plan => {
    if (node.kind === "scan" && node.relation.plain) {
      return { ...node, relation: { ...node.relation, changes: "append" } };
    }
    return node.kind === "normalize" && node.mode === "bag" ? node.input : node;
  };
  return isAppendOnly(rewriteUp(plan, asLog));
}
