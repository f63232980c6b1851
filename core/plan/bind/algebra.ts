/** The relational operators, over rows that may be correlated with an enclosing query. */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { allOf, call } from "../../functions/calls/call.ts";
import { type ColumnRef, conjuncts, type Expr, renumberColumns } from "../../types/expression.ts";
import type { SortKey } from "../../types/sort-key.ts";
import * as build from "../build.ts";
import type { Join, JoinType, OverCall, Unnest } from "../nodes/plan.ts";
import { compute, type Grouped, localize, overCopies, prepareGroups, sameValue, unpadded } from "./correlation.ts";
import { asNullable, type Ordering, outerIds, place, positionOf, type Rows, refsOf, rowsOf, stacked } from "./rows.ts";

/** A call of an aggregate or OVER node, which can be built once its operands have their positions. */
export interface Deferred<T> {
  /** The id of its result. */
  readonly id: number;
  readonly operands: readonly Expr[];
  build(positionOf: (operand: Expr) => number): T;
}

function isLocal(rows: Pick<Rows, "ids">, term: Expr): boolean {
  return outerIds(rows, [term]).length === 0;
}

export function filterRows(input: Rows, conditions: readonly Expr[]): Rows {
  if (conditions.length === 0) return input;
  const rows = unpadded(input);
  const terms = conditions.flatMap(conjuncts);
  const local = terms.filter((term) => isLocal(rows, term));
  const plan = local.length > 0 ? build.filter(rows.plan, place(rows, allOf(local))) : rows.plan;
  return { ...stacked(rows, plan), pending: [...rows.pending, ...terms.filter((term) => !isLocal(rows, term))] };
}

/** Unless the join keeps its unmatched right rows, the right side may be correlated with the left. */
export function joinRows(
  leftInput: Rows,
  rightInput: Rows,
  type: JoinType,
  conditions: readonly Expr[],
  ttlMs?: Join["ttlMs"],
): Rows {
  const [left, right] = [unpadded(leftInput), unpadded(rightInput)];
  const both = { ids: [...left.ids, ...right.ids] };
  const terms = [...right.pending, ...conditions.flatMap(conjuncts)];
  const joined = (a: Rows, b: Rows, on: readonly Expr[], pending: readonly Expr[]): Rows => {
    const ids = [...a.ids, ...b.ids];
    const condition = on.length > 0 ? place({ ids }, allOf(on)) : null;
    const plan = build.join(a.plan, b.plan, { type, keys: [], condition, ...(ttlMs && { ttlMs }) });
    return { space: a.space, plan, ids: ids.slice(0, plan.fields.length), pending, single: false };
  };

  if (type === "inner") {
    const local = terms.filter((term) => isLocal(both, term));
    return joined(left, right, local, [...left.pending, ...terms.filter((term) => !local.includes(term))]);
  }
  if (type !== "right" && type !== "full") {
    const outer = outerIds(both, terms);
    const kept = outer.length > 0 ? localize(left, outer) : { rows: left, copies: [] };
    return joined(
      kept.rows,
      right,
      terms.map((term) => overCopies(kept, term)),
      kept.rows.pending,
    );
  }
  const outer = outerIds(both, [...left.pending, ...terms]);
  const [a, b] = [localize(left, outer), localize(right, outer)];
  const pairs = a.copies.map(({ copy }, index) => [copy, b.copies[index].copy].map((ref) => asNullable(ref, true)));
  const on = [...pairs.map(([x, y]) => sameValue(x, y)), ...conditions.map((term) => overCopies(a, term))];
  const pending = a.copies.map((entry, index) => sameValue(entry.outer, call("COALESCE", pairs[index])));
  return joined(a.rows, b.rows, on, pending);
}

/** UNION ALL of each part's expressions, which have the same types. */
export function unionRows(parts: readonly { rows: Rows; exprs: readonly Expr[] }[]): [Rows, ColumnRef[]] {
  const computed = parts.map(({ rows, exprs }) => compute(rows, exprs));
  const outer = computed.flatMap(([rows]) => outerIds(rows, rows.pending));
  const locals = computed.map(([rows]) => localize(rows, outer));
  const inputs = locals.map(({ rows, copies }, index) => {
    const refs = [...computed[index][1], ...copies.map(({ copy }) => copy)];
    return build.pick(
      rows.plan,
      refs.map((ref) => positionOf(rows, ref.index)),
    );
  });
  const rows = rowsOf(parts[0].rows.space, build.union(inputs));
  const refs = refsOf(rows);
  const width = parts[0].exprs.length;
  const pending = locals[0].copies.map((entry, index) => sameValue(entry.outer, refs[width + index]));
  return [{ ...rows, pending }, refs.slice(0, width)];
}

/** The groups, and a column for each key. All their ids are new, but for those of the calls. */
export function aggregateRows(
  input: Rows,
  keys: readonly Expr[],
  calls: readonly Deferred<AggregateCall>[],
  ttlMs?: number,
): [Rows, ColumnRef[]] {
  const groups = prepareGroups(input, [...keys, ...calls.flatMap(({ operands }) => operands)]);
  const { space, ids: inputIds } = groups.rows;
  const positions = [...new Set([...keys.map(groups.positionOf), ...groups.separators])];
  const plan = build.aggregate(groups.rows.plan, {
    keys: positions,
    calls: calls.map((entry) => entry.build(groups.positionOf)),
    ...(ttlMs !== undefined && { ttlMs }),
  });
  const keyIds = positions.map(() => space.newId());
  const renamed = (id: number): number => keyIds[positions.indexOf(inputIds.indexOf(id))] ?? id;
  const pending = groups.rows.pending.map((term) => renumberColumns(term, renamed));
  const rows = { space, plan, ids: [...keyIds, ...calls.map(({ id }) => id)], pending, single: keys.length === 0 };
  const refs = refsOf(rows);
  return [rows, keys.map((key) => refs[positions.indexOf(groups.positionOf(key))])];
}

export function sortKeys(order: readonly Ordering[], positionOf: Grouped["positionOf"]): SortKey[] {
  return order.map(({ expr, descending, nullsFirst }) => ({ column: positionOf(expr), descending, nullsFirst }));
}

export function overRows(
  input: Rows,
  partition: readonly Expr[],
  order: readonly Ordering[],
  calls: readonly Deferred<OverCall>[],
): Rows {
  const operands = [...partition, ...order.map(({ expr }) => expr), ...calls.flatMap((entry) => entry.operands)];
  const { rows, separators, positionOf } = prepareGroups(input, operands);
  const plan = build.over(rows.plan, {
    partition: [...new Set([...partition.map(positionOf), ...separators])],
    order: sortKeys(order, positionOf),
    calls: calls.map((entry) => entry.build(positionOf)),
  });
  return { ...rows, plan, ids: [...rows.ids, ...calls.map(({ id }) => id)] };
}

export function sortRows(input: Rows, order: readonly Ordering[], offset: number, limit: number | null): Rows {
  const { rows, separators, positionOf } = prepareGroups(
    input,
    order.map(({ expr }) => expr),
  );
  const keys = sortKeys(order, positionOf);
  if (separators.length === 0) return stacked(rows, build.sort(rows.plan, { order: keys, offset, limit }));
  if (offset === 0 && limit === null) return rows;
  const range = { first: offset + 1, last: limit === null ? null : offset + limit };
  const settings = { ranking: "ROW_NUMBER", partition: separators, order: keys, emitsRank: false } as const;
  return stacked(rows, build.rank(rows.plan, { ...settings, ...range }));
}

/** The rows, and the columns that UNNEST adds. */
export function unnestRows(
  input: Rows,
  settings: Pick<Unnest, "collection" | "ordinality" | "outer">,
): [Rows, ColumnRef[]] {
  const [rows, [ref]] = compute(input, [settings.collection]);
  const unnested = stacked(rows, build.unnest(rows.plan, { ...settings, collection: place(rows, ref) }));
  return [unnested, refsOf(unnested).slice(rows.ids.length)];
}
