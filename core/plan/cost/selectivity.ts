/**
 * How many rows pass a filter, a join or a grouping. Values are taken to be spread evenly and columns to be independent,
 * and of two columns that are equated, the one with fewer values to have only values of the other.
 */

import { isCallOf, nameOf } from "../../functions/calls/call.ts";
import { type Call, columnsRead, type Expr } from "../../types/expression.ts";
import { Physical, physicalOf, widthOf } from "../../types/physical.ts";
import { isNumeric, isString, type SqlType } from "../../types/sql-type.ts";
import type { JoinType } from "../nodes/plan.ts";
import { comparisonsOf } from "../rewrite/terms.ts";
import { type ColumnStatistics, magnitudeOf, type Range } from "./statistics.ts";

export interface Estimate {
  readonly rows: number;
  /** By the numbers that expressions know them by. */
  readonly columns: ReadonlyMap<number, ColumnEstimate>;
}

export interface ColumnEstimate extends Omit<ColumnStatistics, "name"> {
  /** The rows in which it began, before any filter. Columns that began together share this object. */
  readonly origin: { readonly rows: number };
  /** How many different values it had there. */
  readonly domain: number;
  /** Nothing was measured of its values. */
  readonly isGuess?: boolean;
}

/** Something of a join's left side that is equated with something of its right. */
export interface Equality {
  readonly left: Expr;
  readonly right: Expr;
}

/** The shares of rows that pass where nothing better is known. */
const GUESSED = { equality: 0.1, pattern: 0.1, other: 1 / 3 };
/** A range that comes from a sample may miss values, and new ones may come, so no comparison is taken to pass fewer. */
const LEAST_RANGE_SHARE = 0.001;
/** A negation or an anti join is seldom written to give nothing. */
const LEAST_NEGATED_SHARE = 0.1;
const GUESSED_VALUE_BYTES = 24;
/** A column with this share of different values is taken for a key. */
const KEY_SHARE = 0.9;

export function guessedColumn(type: SqlType, origin: ColumnEstimate["origin"], distinct: number): ColumnEstimate {
  const bytes = physicalOf(type) === Physical.Bytes ? GUESSED_VALUE_BYTES : widthOf(type);
  return { distinct, domain: distinct, nullShare: 0, bytes, origin, isGuess: true };
}

export function valuesOf(expr: Expr, input: Estimate): ColumnEstimate {
  const known = expr.kind === "column" && input.columns.get(expr.index);
  if (known) return known;
  const operands = columnsRead(expr).flatMap((column) => input.columns.get(column) ?? []);
  const computed = guessedColumn(expr.type, { rows: input.rows }, groupsOf(operands, input.rows));
  if (operands.length !== 1) return computed;
  const [operand] = operands;
  if (withoutCast(expr).kind === "column") return isString(expr.type) ? operand : { ...operand, bytes: computed.bytes };
  // A function of one column, such as a year or a prefix, may have far fewer values.
  return { ...computed, origin: operand.origin, nullShare: operand.nullShare };
}

/** How many combinations of these columns' values so many rows have. */
export function groupsOf(columns: readonly ColumnEstimate[], rows: number): number {
  let groups = 1;
  for (const [origin, together] of Map.groupBy(columns, (column) => column.origin)) {
    const product = together.reduce((product, { distinct }) => product * distinct, 1);
    groups *= Math.min(product, origin.rows, ...together.filter(isKey).map(({ distinct }) => distinct));
  }
  return Math.max(1, Math.min(groups, rows));
}

export function withRows({ columns }: Pick<Estimate, "columns">, exactRows: number): Estimate {
  const rows = Math.max(1, Math.min(exactRows, Number.MAX_SAFE_INTEGER));
  const capped = new Map(columns);
  for (const [id, column] of columns) if (column.distinct > rows) capped.set(id, { ...column, distinct: rows });
  return { rows, columns: capped };
}

export function afterFilter(input: Estimate, terms: readonly Expr[]): Estimate {
  if (terms.length === 0) return input;
  const { share, columns } = passing(input, terms);
  return withRows({ columns }, input.rows * share);
}

/** The two sides' columns have different numbers. */
export function afterJoin(
  type: JoinType,
  left: Estimate,
  right: Estimate,
  keys: readonly Equality[],
  terms: readonly Expr[],
): Estimate {
  const sides = keys.map((key) => withSharedDomain(valuesOf(key.left, left), valuesOf(key.right, right)));
  const both = new Map([...left.columns, ...right.columns]);
  const { share } = passing({ rows: left.rows * right.rows, columns: both }, terms);
  const pairs = (left.rows * right.rows * share) / keyValues(sides);
  if (type === "left" || type === "right" || type === "full") {
    const kept = [type === "right" ? 0 : left.rows, type === "left" ? 0 : right.rows];
    return withRows({ columns: both }, Math.max(pairs, ...kept));
  }
  const found = sides.reduce((found, [own, other]) => found * Math.min(1, other.distinct / own.distinct), 1);
  const matched = Math.min(left.rows * found, pairs);
  if (type === "anti") return withRows(left, Math.max(left.rows - matched, left.rows * LEAST_NEGATED_SHARE));

  const columns = type === "semi" ? new Map(left.columns) : both;
  for (const [index, key] of keys.entries()) {
    const distinct = Math.min(...sides[index].map((side) => side.distinct));
    for (const [side, operand] of [key.left, key.right].entries()) {
      if (operand.kind === "column" && columns.has(operand.index)) {
        columns.set(operand.index, { ...sides[index][side], distinct, nullShare: 0 });
      }
    }
  }
  return withRows({ columns }, type === "semi" ? matched : pairs);
}

function isKey({ domain, origin }: ColumnEstimate): boolean {
  return domain >= origin.rows * KEY_SHARE;
}

/** A column of which nothing is known is taken to refer to the one that it is equated with. */
function withSharedDomain(a: ColumnEstimate, b: ColumnEstimate): [ColumnEstimate, ColumnEstimate] {
  const referring = (column: ColumnEstimate, other: ColumnEstimate): ColumnEstimate =>
    column.isGuess && !other.isGuess ? { ...column, distinct: other.domain, domain: other.domain } : column;
  return [referring(a, b), referring(b, a)];
}

/** One pair of rows in so many agrees on the keys. Several columns of one table have no more values than it has rows. */
function keyValues(sides: readonly (readonly ColumnEstimate[])[]): number {
  const origins = [...new Set(sides.flat().map(({ origin }) => origin))];
  const byTables = Map.groupBy(sides, (pair) => pair.map(({ origin }) => origins.indexOf(origin)).join());
  let values = 1;
  for (const pairs of byTables.values()) {
    const each = pairs.map((pair) => Math.max(...pair.map(({ distinct }) => distinct)));
    const product = each.reduce((a, b) => a * b);
    values *= Math.max(...each, Math.min(product, ...pairs[0].map(({ origin }) => origin.rows)));
  }
  return Math.min(values, Math.max(1, ...origins.map(({ rows }) => rows)));
}

/** Each term narrows the column that it tests, so that two bounds make a range. */
function passing(input: Estimate, terms: readonly Expr[]): { share: number } & Pick<Estimate, "columns"> {
  if (terms.length === 0) return { share: 1, columns: input.columns };
  const columns = new Map(input.columns);
  let share = 1;
  for (const term of terms) {
    const read = columnsRead(term);
    const column = read.length === 1 ? columns.get(read[0]) : undefined;
    const bounded = column && withinBound(term, column);
    const own = bounded?.share ?? shareOf(term, { rows: input.rows, columns });
    share *= own;
    if (!column || isCallOf(term, "IS NOT NULL")) continue;
    const distinct = Math.max(1, column.distinct * own);
    columns.set(read[0], { ...column, distinct, range: bounded?.range ?? column.range });
  }
  return { share, columns };
}

function shareOf(term: Expr, input: Estimate): number {
  if (term.kind !== "call") return term.kind === "literal" ? Number(term.value === true) : 1 / 2;
  const [first] = term.args;
  const shareOfAll = (terms: readonly Expr[]): number => passing(input, terms).share;
  switch (nameOf(term)) {
    case "AND":
      return shareOfAll(term.args);
    case "OR":
      return 1 - term.args.reduce((failing, choice) => failing * (1 - shareOfAll([choice])), 1);
    case "IS TRUE":
      return shareOfAll([first]);
    case "NOT":
    case "IS FALSE":
    case "IS NOT TRUE":
      return Math.max(LEAST_NEGATED_SHARE, 1 - shareOfAll([first]));
    case "IS NULL":
      return Math.max(valuesOf(first, input).nullShare, GUESSED.equality);
    case "IS NOT NULL":
      return Math.max(LEAST_RANGE_SHARE, 1 - valuesOf(first, input).nullShare);
    case "=":
    case "IS NOT DISTINCT FROM":
      return equalShare(term, input);
    case "<>":
      return Math.max(GUESSED.other, 1 - equalShare(term, input));
    case "IN":
      return Math.min(1, (term.args.length - 1) * equalShare({ ...term, args: [first] }, input));
    case "<":
    case "<=":
    case ">":
    case ">=":
      return term.args.some(({ kind }) => kind === "literal") ? GUESSED.other : 1 / 2;
    case "LIKE":
      return GUESSED.pattern;
    default:
      return GUESSED.other;
  }
}

function equalShare({ args }: Call, input: Estimate): number {
  const operands = args.filter((arg) => arg.kind !== "literal").map((arg) => valuesOf(arg, input));
  const values = operands.map(({ distinct, isGuess }) => Math.min(distinct, isGuess ? 1 / GUESSED.equality : Infinity));
  return 1 / Math.max(1, ...values);
}

/** Undefined unless the term compares the column with a constant by order, and the column's range is known. */
function withinBound(term: Expr, { range }: ColumnEstimate): { share: number; range: Range } | undefined {
  const comparison = comparisonsOf(term).find(({ left }) => withoutCast(left).kind === "column");
  if (!range || !comparison || comparison.operator === "=" || comparison.right.kind !== "literal") return;
  const bound = magnitudeOf(comparison.right.value, comparison.right.type);
  const [least, greatest] = range;
  if (bound === undefined || least === greatest) return;
  const cut = Math.max(least, Math.min(bound, greatest));
  const kept = comparison.operator.startsWith("<") ? ([least, cut] as const) : ([cut, greatest] as const);
  return { share: Math.max(LEAST_RANGE_SHARE, (kept[1] - kept[0]) / (greatest - least) || 0), range: kept };
}

/** Looks through the casts that leave a value's magnitude as it is. */
function withoutCast(expr: Expr): Expr {
  if (!isCallOf(expr, "CAST", "TRY_CAST")) return expr;
  const [operand] = expr.args;
  const isAlike = [isNumeric, isString].some((family) => family(operand.type) && family(expr.type));
  return isAlike || operand.type.kind === expr.type.kind ? withoutCast(operand) : expr;
}
