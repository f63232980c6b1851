import type { Plan } from "./nodes.ts";
import { isAppendOnly } from "./properties.ts";
import { rewriteUp } from "./traverse.ts";

/** VALUES counts, as it remembers having emitted its rows. */
export function isStateful({ kind }: Plan): boolean {
  return !["scan", "project", "filter", "expand", "union", "repeat", "unnest", "window", "timeCheck"].includes(kind);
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
