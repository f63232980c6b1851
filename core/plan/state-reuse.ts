/** Whether a changed plan can go on from another's state, and whether two parts of one plan can share theirs. */
import { isDeepStrictEqual } from "node:util";
import { volatilityOf } from "../functions/calls/call.ts";
import { inputsOf, nodesOf, type Plan } from "./nodes.ts";
import { isAppendOnly } from "./properties.ts";
import { exprsOf, rewriteUp } from "./traverse.ts";

/** VALUES counts, as it remembers having emitted its rows. */
function isStateful({ kind }: Plan): boolean {
  return !["scan", "project", "filter", "expand", "union", "repeat", "unnest", "window", "timeCheck"].includes(kind);
}

/** A check is not numbered, so that state keeps its names when a column starts or stops being nullable. */
export function hasPosition({ kind }: Plan): boolean {
  return kind !== "timeCheck";
}

/** Each with all that is below it, and with its position, which names its state. */
export function statefulParts(plan: Plan): (readonly [position: number, node: Plan])[] {
  return [...nodesOf(plan).filter(hasPosition)].flatMap((node, position) =>
    isStateful(node) ? [[position, node] as const] : [],
  );
}

/** Whether one operator's state and output can serve for both, as when a query reads a view twice. */
export function canShare(a: Plan, b: Plan): boolean {
  if (a.kind !== b.kind || !isStateful(a) || !isDeepStrictEqual(a, b)) return false;
  return nodesOf(a).every((node) => exprsOf(node).every((expr) => !volatilityOf(expr)));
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
