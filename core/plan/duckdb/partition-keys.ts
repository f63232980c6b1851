/** A step whose state is kept by key can run on one part of its keys at a time, and so needs only a part of the memory. */

import { inputsOf, type Plan, typesOf } from "../nodes/plan.ts";
import { isAppendOnly, partitionOf } from "../properties.ts";
import { isGroupable } from "./representation.ts";

/** For each input, the columns in which rows agree if they affect each other. Undefined if any two rows may. */
export function partitionKeys(node: Plan): (readonly number[])[] | undefined {
  const keys = keysOf(node);
  if (!keys) return undefined;
  const types = typesOf(inputsOf(node)[0]);
  const usable = keys.map((key) => key.filter((_, position) => isGroupable(types[keys[0][position]])));
  return usable[0].length > 0 ? usable : undefined;
}

function keysOf(node: Plan): (readonly number[])[] | undefined {
  if (node.kind === "join") return [node.keys.map(({ left }) => left), node.keys.map(({ right }) => right)];
  const partition = "input" in node && partitionOf(node);
  if (!partition) return undefined;
  // A part is made of plain rows, so it cannot hold a delete that names only a key.
  const takesPlainRows =
    node.kind !== "normalize" || node.mode === "unique" || (node.mode === "upsert" && isAppendOnly(node.input));
  return takesPlainRows ? [partition] : undefined;
}

/** Whether a run that outgrows its memory could do better by spilling this node's rows. */
export function canSpill(node: Plan): boolean {
  if (node.kind === "sort") return node.order.length > 0;
  return node.kind === "join" || ("input" in node && partitionOf(node) !== null);
}
