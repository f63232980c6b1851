/** Whether a changed plan can go on from the state of another. */
import type { Field } from "../types/sql-type.ts";
import { cheapestFor, keepsState } from "./operators/registry.ts";
import { type PhysicalOperator, type PhysicalPlan, withIds } from "./plan.ts";

/**
 * The next plan under the ids of the old one's state. Undefined unless both read the same relations, and the operators that
 * keep state pair off, each with one that does the same to the same rows. Each keeps the variant whose state it has.
 */
export function adoptState(old: PhysicalPlan, next: PhysicalPlan): PhysicalPlan | undefined {
  const sourceIds = new Map(old.sources.map(({ id, relation }) => [relation.id, id]));
  if (next.sources.length !== sourceIds.size || next.sources.some(({ relation }) => !sourceIds.has(relation.id)))
    return undefined;
  const isSame = comparer(old, next);
  const unpaired = new Set(old.operators.filter(keepsState));
  const partners = new Map<string, PhysicalOperator>();
  for (const operator of next.operators.filter(keepsState)) {
    const partner = unpaired.values().find(({ id }) => isSame(id, operator.id));
    if (!partner) return undefined;
    unpaired.delete(partner);
    partners.set(operator.id, partner);
  }
  if (unpaired.size > 0) return undefined;
  const operators = next.operators.map((operator) => {
    const { id, inputs, origin } = operator;
    return { ...(partners.get(id) ?? operator), id, inputs, origin };
  });
  // An id has its operator's kind in it, so those that stay cannot clash with those that are adopted.
  return withIds(
    { ...next, operators },
    ({ id }) => partners.get(id)?.id ?? id,
    ({ relation }) => sourceIds.get(relation.id) as string,
  );
}

function comparer(old: PhysicalPlan, next: PhysicalPlan): (oldId: string, nextId: string) => boolean {
  const [before, after] = [old, next].map(
    (plan) => new Map(plan.operators.map((one) => [one.id, { inputs: one.inputs, work: workOf(plan, one) }])),
  );
  return function isSame(oldId, nextId): boolean {
    const [a, b] = [before.get(oldId), after.get(nextId)];
    if (!a || !b || !Bun.deepEquals(a.work, b.work)) return false;
    return a.inputs.every(({ from }, port) => isSame(from, b.inputs[port].from));
  };
}

/** What an operator does, wherever it stands in its plan and whichever variant does it. */
function workOf({ sources }: PhysicalPlan, { id, origin, inputs, ...spec }: PhysicalOperator): unknown {
  const source = spec.kind === "scan" ? sources.find(({ relation }) => relation.id === spec.relationId) : undefined;
  return [withoutNames(cheapestFor(spec)), inputs.length, source?.relation];
}

/** An operator knows its columns by position, and their names only word its errors. Those in a ROW type count. */
function withoutNames(part: unknown): unknown {
  if (Array.isArray(part)) return part.map(withoutNames);
  if (part?.constructor !== Object || "nullable" in (part as object)) return part;
  const members = Object.entries(part as object).map(([key, member]) => [
    key,
    key === "fields" ? (member as readonly Field[]).map(({ type }) => type) : withoutNames(member),
  ]);
  return Object.fromEntries(members);
}
