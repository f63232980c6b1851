/**
 * A condition such as `DATE_FORMAT(ts, 'yyyy-MM-dd') = '2025-01-02'` tells a reader nothing. The range of `ts` that it
 * implies lets it skip row groups, so that range is added beside it.
 */

import { compileExpr } from "../../expression/row-function.ts";
import { anyOf, call, isCallOf } from "../../functions/calls/call.ts";
import { nanosFromMs } from "../../types/calendar.ts";
import { splitPattern } from "../../types/date-pattern.ts";
import { type ColumnRef, type Expr, literal, renumberColumns } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import { compareValues, type Value } from "../../types/value.ts";
import { MS_PER_HOUR } from "../../units.ts";
import * as build from "../build.ts";
import type { Plan, Window } from "../nodes/plan.ts";
import { filtered, termsOf } from "./terms.ts";

/** Both ends are left out. */
type Range = readonly [afterMs: number, beforeMs: number];

interface Ranges {
  readonly column: ColumnRef;
  readonly ranges: readonly Range[];
}

const FIRST_MS = Date.parse("0001-01-03T00:00:00Z");
const LAST_MS = Date.parse("9999-12-29T00:00:00Z");
/** Local time runs backwards when the clocks do, by no more than this. */
const CLOCK_CHANGE_MS = 2 * MS_PER_HOUR;
/** A pattern that prints a start of these sorts as time does. */
const SORTING_FIELDS = ["yyyy", "MM", "dd", "HH", "mm", "ss"];

export function addTimeRanges(node: Plan, semantics: Semantics): Plan {
  if (node.kind !== "filter") return node;
  const terms = termsOf(node.predicate);
  const implied = terms.flatMap((term) => rangesOf(term, semantics) ?? []);
  if (implied.length === 0) return node;
  const input = node.input.kind === "window" ? narrowedWindow(node.input, implied, semantics.timeZone) : node.input;
  return filtered(input, [...implied.map(conditionFor), ...terms]);
}

function rangesOf(term: Expr, semantics: Semantics): Ranges | undefined {
  if (!isCallOf(term, "=", "IN")) return undefined;
  const [operand, ...items] = term.args;
  const column = orderedBy(operand);
  const values = items.flatMap((item) => (item.kind === "literal" && item.value !== null ? [item.value] : []));
  if (!column || values.length < items.length) return undefined;

  const context = { ...semantics, nowMs: () => Number.NaN, random: () => Number.NaN };
  const evaluate = compileExpr(
    renumberColumns(operand, () => 0),
    context,
  );
  /** The first time whose value is `value` or more (0), or more than it (1). */
  const firstMs = (value: Value, order: 0 | 1): number => {
    let [low, high] = [FIRST_MS, LAST_MS];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (compareValues(evaluate([nanosFromMs(middle)]), value) >= order) high = middle;
      else low = middle + 1;
    }
    return low;
  };
  const slackMs = slackOf(operand, semantics.timeZone);
  const ranges = values.map((value): Range => [firstMs(value, 0) - 1 - slackMs, firstMs(value, 1) + slackMs]);
  const isBounded = ranges.every(([afterMs, beforeMs]) => afterMs > FIRST_MS && beforeMs < LAST_MS);
  return isBounded ? { column, ranges } : undefined;
}

/** The timestamp column that the expression never falls with. */
function orderedBy(expr: Expr): ColumnRef | undefined {
  if (expr.kind !== "call") return expr.kind === "column" && isTimestamp(expr.type) ? expr : undefined;
  const [operand, second] = expr.args;
  const isTime = (type: SqlType): boolean => isTimestamp(type) || type.kind === "DATE";
  const keepsOrder =
    expr.name === "CAST"
      ? expr.type.kind === "VARCHAR" || (isTime(operand.type) && isTime(expr.type))
      : expr.name === "DATE_FORMAT"
        ? isTimestamp(operand.type) && second.kind === "literal" && sortsAsTime(String(second.value))
        : expr.name === "FLOOR" && isTime(operand.type);
  return keepsOrder ? orderedBy(operand) : undefined;
}

function sortsAsTime(pattern: string): boolean {
  const fields = splitPattern(pattern, "modern").filter((part) => part.kind !== "text");
  return fields.every((part, at) => part.kind === "letters" && part.letter.repeat(part.count) === SORTING_FIELDS[at]);
}

function slackOf(expr: Expr, timeZone: string): number {
  const hasInstant = (part: Expr): boolean =>
    part.type.kind === "TIMESTAMP_LTZ" || (part.kind === "call" && part.args.some(hasInstant));
  return hasInstant(expr) && timeZoneOf(timeZone).fixedOffsetMs === undefined ? CLOCK_CHANGE_MS : 0;
}

/** A row is in no window that starts after it, or that starts more than a window's size before it. */
function narrowedWindow(window: Window, implied: readonly Ranges[], timeZone: string): Window {
  const { input, sizeMs } = window;
  const column = build.columnOf(input, window.time);
  const slackMs = slackOf(column, timeZone);
  const asTime = (localMs: number): number =>
    column.type.kind === "TIMESTAMP_LTZ" ? timeZoneOf(timeZone).toInstantMs(localMs) : localMs;
  const conditions = implied
    .filter((starts) => starts.column.index === input.fields.length)
    .map(({ ranges }) =>
      ranges.map(([after, before]): Range => [asTime(after) - slackMs, asTime(before + sizeMs) + slackMs]),
    )
    .map((ranges) => conditionFor({ column, ranges }));
  return { ...window, input: filtered(input, conditions) };
}

function conditionFor({ column, ranges }: Ranges): Expr {
  const joined: Range[] = [];
  for (const [afterMs, beforeMs] of ranges.toSorted(([a], [b]) => a - b)) {
    const last = joined.at(-1);
    if (last && afterMs < last[1]) joined[joined.length - 1] = [last[0], Math.max(last[1], beforeMs)];
    else joined.push([afterMs, beforeMs]);
  }
  const { type } = column;
  const precise = isTimestamp(type) ? { ...type, precision: Math.max(3, type.precision) } : type;
  const compare = (operator: "<" | ">", ms: number): Expr =>
    call(operator, [column, literal(nanosFromMs(ms), precise)]);
  const choices = joined.map(([afterMs, beforeMs]) => call("AND", [compare(">", afterMs), compare("<", beforeMs)]));
  return anyOf(choices);
}
