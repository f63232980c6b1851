/** GROUP BY: its keys, its grouping sets, and the calls that have one value for each group. */
import { at, UserError } from "../../errors.ts";
import { call } from "../../functions/calls/call.ts";
import type { Expression, FunctionCall } from "../../sql/ast/expression.ts";
import type { GroupingElement, Select } from "../../sql/ast/query.ts";
import { type ColumnRef, type Expr, literal } from "../../types/expression.ts";
import { BIGINT, INT } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { AggregateCalls } from "./aggregate-calls.ts";
import { aggregateRows, type Deferred } from "./algebra.ts";
import { withArrival } from "./arrival.ts";
import { aggregateOf } from "./calls.ts";
import { compute, unpadded } from "./correlation.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression } from "./expressions.ts";
import { GroupKeys } from "./group-keys.ts";
import { fingerprint, type Ordering, place, type Rows, refsOf, stacked } from "./rows.ts";
import type { ScopeColumn, Source } from "./scope.ts";
import { bindGroupWindow, isGroupWindow } from "./windows.ts";

const MAX_GROUPING_SETS = 4096;

/** The clause in which HAVING and the select list are bound. It holds the results of `calls`. */
export function bindGrouping(
  from: Source,
  { groupBy, hasDistinctSets }: Select,
  calls: readonly FunctionCall[],
  environment: Environment,
  ttlMs?: number,
): Clause {
  const elements = groupBy ?? [];
  const source = elements.every(({ kind }) => kind === "keys") ? from : withColumnPerName(from);
  const input = new Clause("GROUP BY or an aggregate's arguments", environment, source);
  const windows = elements.flatMap((element) => (element.kind === "keys" ? element.keys.filter(isGroupWindow) : []));
  const keys: Expr[] = [];
  const indexOf = (key: Expr): number => keys.findIndex((known) => fingerprint(known) === fingerprint(key));
  const added = (key: Expr): number => (indexOf(key) >= 0 ? indexOf(key) : keys.push(key) - 1);
  const bindKey = (node: Expression): number[] =>
    windows.some((window) => window === node) ? [] : [added(bindExpression(node, input))];
  const all = product(elements.map((element) => setsOf(element, bindKey)));
  const repeats = hasDistinctSets ? repetitions(all) : [];
  const written = all.filter((_, index) => !repeats[index]);

  if (windows.length > 1) throw new UserError("GROUP BY can have only one window.", windows[1].span);
  const window = windows.length > 0 ? bindGroupWindow(windows[0], [...keys], calls, input) : null;
  const windowKeys = window?.keys.map(added) ?? [];
  const sets = written.map((set) => [...set, ...windowKeys]);

  const isGlobal = keys.length === 0 && sets.length === 1;
  let arrival: Ordering[] | undefined;
  const aggregates = new AggregateCalls(input, {
    mayBeEmpty: isGlobal,
    mayBePadded: isGlobal && environment.outer !== null,
    arrival() {
      if (!arrival) [input.rows, arrival] = withArrival(input.rows);
      return arrival;
    },
  });
  const values = calls.map((node) => {
    const definition = aggregateOf(node, environment);
    return definition?.kind === "aggregate" ? aggregates.bind(node, definition) : undefined;
  });

  const groups = sets.length > 1 ? expanded(input.rows, keys, sets, aggregates.calls) : null;
  const [rows, refs] = groups
    ? aggregateRows(groups.rows, groups.keys, groups.calls, ttlMs)
    : aggregateRows(input.rows, keys, aggregates.calls, ttlMs);

  /** Which set a group belongs to is its last key. */
  const perSet = (numbers: readonly bigint[]): Expr => {
    const [first, ...others] = numbers.map((number) => literal(number, BIGINT));
    const branches = others.flatMap((value, index) => [call("=", [refs[keys.length], literal(index + 1, INT)]), value]);
    return others.length > 0 ? call("CASE", [...branches, first]) : first;
  };
  const describeGroup = (node: FunctionCall): Expr => {
    const { name } = node.name;
    if (name === "GROUP_ID") return perSet(repetitions(sets));
    if (name !== "GROUPING" && name !== "GROUPING_ID") {
      if (!window) throw new UserError(`${name} needs a matching window in GROUP BY.`);
      const bound = window.describe(node);
      return refs[indexOf(bound)] ?? bound;
    }
    const indices = node.args.map((arg) => indexOf(bindExpression(arg, input)));
    if (indices.length === 0 || indices.includes(-1)) {
      throw new UserError(`The arguments of ${name} must be keys of GROUP BY.`);
    }
    return perSet(sets.map((set) => indices.reduce((bits, key) => bits * 2n + (set.includes(key) ? 0n : 1n), 0n)));
  };

  const clause = new Clause("this place", environment, { rows, scope: source.scope });
  clause.groupKeys = new GroupKeys(keys, refs);
  for (const [index, node] of calls.entries()) {
    clause.results.set(node, values[index] ?? at(node.span, () => describeGroup(node)));
  }
  return clause;
}

/** Two aliases of one value share a column, but a grouping set may keep one and leave the other out. */
function withColumnPerName(source: Source): Source {
  const { columns, ranges } = source.scope;
  const all = new Set([...columns, ...ranges.flatMap((range) => range.columns)]);
  const idOf = ({ expr, name }: ScopeColumn): string => `${fingerprint(expr)} ${name}`;
  const aliases = [...Map.groupBy(all, ({ expr }) => fingerprint(expr)).values()].flatMap((same) =>
    same.filter(({ name }) => name !== same[0].name),
  );
  if (aliases.length === 0) return source;
  const input = unpadded(source.rows);
  const exprs = aliases.map(({ expr }) => place(input, expr));
  const rows = stacked(input, build.extend(input.plan, exprs));
  const refs = refsOf(rows).slice(input.ids.length);
  const copies = new Map(aliases.map((alias, index) => [idOf(alias), refs[index]]));
  const own = (column: ScopeColumn): ScopeColumn => ({ ...column, expr: copies.get(idOf(column)) ?? column.expr });
  const scope = {
    columns: columns.map(own),
    ranges: ranges.map((range) => ({ ...range, columns: range.columns.map(own) })),
  };
  return { rows, scope };
}

type GroupingSet = readonly number[];

function setsOf(element: GroupingElement, bindKey: (node: Expression) => GroupingSet): GroupingSet[] {
  if (element.kind === "keys") return [element.keys.flatMap(bindKey)];
  const parts = element.elements.flatMap((part) => setsOf(part, bindKey));
  if (element.kind === "sets") return parts;
  if (element.kind === "cube") return at(element.span, () => product(parts.map((part) => [part, []])));
  return [...parts.map((_, dropped) => parts.slice(0, parts.length - dropped).flat()), []];
}

/** Every way to take one set from each list. */
function product(lists: readonly GroupingSet[][]): GroupingSet[] {
  if (lists.reduce((count, list) => count * list.length, 1) > MAX_GROUPING_SETS) {
    throw new UserError(`GROUP BY can have at most ${MAX_GROUPING_SETS} grouping sets.`);
  }
  return lists.reduce((sets, list) => sets.flatMap((set) => list.map((other) => [...set, ...other])), [[]]);
}

/** How often each set came before. */
function repetitions(sets: readonly GroupingSet[]): bigint[] {
  const texts = sets.map((set) => [...new Set(set)].sort().join());
  return texts.map((text, index) => BigInt(texts.slice(0, index).filter((other) => other === text).length));
}

interface Groups<T> {
  readonly rows: Rows;
  readonly keys: readonly ColumnRef[];
  readonly calls: readonly Deferred<T>[];
}

/**
 * A copy of each row for each set, with NULL for the keys that the set leaves out, and the set's number as a last key.
 * So with no input even an empty set has no group, as in Flink.
 */
function expanded<T>(
  input: Rows,
  keys: readonly Expr[],
  sets: readonly GroupingSet[],
  calls: readonly Deferred<T>[],
): Groups<T> {
  const operands = calls.flatMap((entry) => entry.operands);
  const [computed, refs] = compute(input, [...keys, ...operands]);
  const projections = sets.map((set, number) => [
    ...build.columnsOf(computed.plan),
    ...keys.map((key, index) => (set.includes(index) ? place(computed, refs[index]) : literal(null, key.type))),
    literal(number, INT),
  ]);
  const rows = stacked(computed, build.expand(computed.plan, projections));
  const columns = [...refs.slice(keys.length), ...refsOf(rows).slice(computed.ids.length)];
  const moved = (operand: Expr): Expr => columns[operands.indexOf(operand)];
  return {
    rows,
    keys: columns.slice(operands.length),
    calls: calls.map((entry) => ({
      id: entry.id,
      operands: entry.operands.map(moved),
      build: (positionOf) => entry.build((operand) => positionOf(moved(operand))),
    })),
  };
}
