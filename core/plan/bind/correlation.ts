/**
 * Decorrelation, done as a subquery is bound. A condition on an outer column is not applied but kept
 * pending, and becomes part of the join that attaches the subquery. On the way there:
 *
 * - An operator that groups rows needs every pending condition to be an equality, and adds its inner side to the keys.
 * - Whatever else needs an outer column first joins the domain: the distinct values that the column takes.
 */
import { allOf, call, canFail, isCallOf, volatilityOf } from "../../functions/calls/call.ts";
import { type Call, type ColumnRef, columnsRead, type Expr, replaceColumns } from "../../types/expression.ts";
import * as build from "../build.ts";
import type { Plan } from "../nodes/plan.ts";
import {
  type ColumnSpace,
  fingerprint,
  outerIds,
  place,
  positionOf,
  type Rows,
  refsOf,
  refTo,
  rowsOf,
  stacked,
} from "./rows.ts";

/** Rows that hold their own copy of some outer columns. */
interface Localized {
  readonly rows: Rows;
  /** For each outer column, by ascending id. */
  readonly copies: readonly { readonly outer: ColumnRef; readonly copy: ColumnRef }[];
}

export function sameValue(a: Expr, b: Expr): Expr {
  return call("IS NOT DISTINCT FROM", [a, b]);
}

export function overCopies({ copies }: Pick<Localized, "copies">, expr: Expr): Expr {
  return replaceColumns(expr, (column) => copies.find(({ outer }) => outer.index === column.index)?.copy ?? column);
}

/** Joins the domain of the wanted columns, and of those that pending conditions read, which it thereby applies. */
export function localize(rows: Rows, wanted: readonly number[] = []): Localized {
  const { space } = rows;
  const ids = [...new Set([...wanted, ...outerIds(rows, rows.pending)])].sort((a, b) => a - b);
  if (ids.length === 0) return { rows, copies: [] };
  const domain = rowsOf(space, domainOf(space, ids));
  const copies = refsOf(domain).map((copy, index) => ({ outer: refTo(space.homeOf(ids[index]), ids[index]), copy }));
  const joined = { ids: [...domain.ids, ...rows.ids] };
  const terms = rows.pending.map((term) => place(joined, overCopies({ copies }, term)));
  const type = isPadded(rows) ? "left" : "inner";
  const plan = build.join(domain.plan, rows.plan, { type, keys: [], condition: terms.length ? allOf(terms) : null });
  const pending = copies.map(({ outer, copy }) => sameValue(outer, copy));
  return { rows: { space, plan, ids: joined.ids, pending, single: false }, copies };
}

/** It may hold more combinations than the outer query has, since nothing will ask for their rows. */
function domainOf(space: ColumnSpace, ids: readonly number[]): Plan {
  const groups = [...Map.groupBy(ids, (id) => space.homeOf(id))];
  const product = groups
    .map(([home, own]): Plan => build.aggregate(home.plan, { keys: own.map((id) => positionOf(home, id)), calls: [] }))
    .reduce((left, right) => build.join(left, right, { type: "inner", keys: [], condition: null }));
  const order = groups.flatMap(([, own]) => own);
  return build.pick(
    product,
    ids.map((id) => order.indexOf(id)),
  );
}

function isPadded(rows: Rows): boolean {
  return rows.single && rows.pending.length > 0;
}

/** The same rows, with any stand-in row of NULLs made real. */
export function unpadded(rows: Rows): Rows {
  return isPadded(rows) ? localize(rows).rows : rows;
}

/** Rows with a column for each of the expressions. */
export function compute(input: Rows, exprs: readonly Expr[]): [Rows, ColumnRef[]] {
  const outer = outerIds(input, exprs);
  // An expression that can fail must not see the rows that pending conditions will discard.
  const needsDomain = outer.length > 0 || (input.pending.length > 0 && exprs.some((expr) => canFail(expr)));
  const local = needsDomain ? localize(input, outer) : { rows: unpadded(input), copies: [] };
  const { ids, plan } = local.rows;
  const added = new Map<Expr | string, { expr: Expr; position: number }>();
  const positions = exprs.map((original) => {
    const expr = place({ ids }, overCopies(local, original));
    if (expr.kind === "column" && expr.type.nullable === plan.fields[expr.index].type.nullable) return expr.index;
    const key = volatilityOf(expr) === "random" ? original : `${fingerprint(expr)}${expr.type.nullable}`;
    const entry = added.get(key) ?? { expr, position: ids.length + added.size };
    added.set(key, entry);
    return entry.position;
  });
  const rows = stacked(
    local.rows,
    build.extend(
      plan,
      [...added.values()].map(({ expr }) => expr),
    ),
  );
  return [rows, positions.map((position) => refTo(rows, rows.ids[position]))];
}

/** The input of an operator that works on groups of rows. */
export interface Grouped {
  readonly rows: Rows;
  /** The positions of the columns that tell one outer row's rows from another's. Groups must not span them. */
  readonly separators: readonly number[];
  /** The position of one of the expressions that were asked for. */
  positionOf(expr: Expr): number;
}

export function prepareGroups(input: Rows, exprs: readonly Expr[]): Grouped {
  const [computed, refs] = compute(input, exprs);
  const rows = withEqualitiesOnly(computed);
  const separators = columnsRead(...rows.pending)
    .map((id) => rows.ids.indexOf(id))
    .filter((position) => position >= 0);
  return { rows, separators, positionOf: (expr) => positionOf(rows, refs[exprs.indexOf(expr)].index) };
}

/** Afterwards each pending condition equates a column with an expression of outer columns alone. */
function withEqualitiesOnly(input: Rows): Rows {
  if (input.pending.length === 0) return input;
  const equalities = input.pending.map((term) => asEquality(input, term));
  if (!equalities.every((equality) => equality !== undefined)) return localize(input).rows;
  const [rows, refs] = compute(
    input,
    equalities.map(({ args }) => args[1]),
  );
  return { ...rows, pending: equalities.map((term, index) => ({ ...term, args: [term.args[0], refs[index]] })) };
}

/** The condition as `outer = inner`, if it has that form. */
function asEquality(rows: Rows, term: Expr): Call | undefined {
  if (!isCallOf(term, "=", "IS NOT DISTINCT FROM") || canFail(term)) return undefined;
  const isOuter = (expr: Expr): boolean => columnsRead(expr).every((id) => !rows.ids.includes(id));
  const [outer, inner] = isOuter(term.args[0]) ? term.args : term.args.toReversed();
  return isOuter(outer) && outerIds(rows, [inner]).length === 0 ? { ...term, args: [outer, inner] } : undefined;
}
