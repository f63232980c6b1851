/**
 * Tells the operators that work in event time when their state closes, and marks the scans whose watermarks they need.
 * Any other operator never waits for a watermark, and no row is late for it.
 */

import { UserError } from "../../errors.ts";
import { isCallOf } from "../../functions/calls/call.ts";
import type { Expr } from "../../types/expression.ts";
import { isTimestamp } from "../../types/sql-type.ts";
import { project } from "../build.ts";
import { columnText } from "../column-text.ts";
import { type Horizon, type Join, nodesOf, type OnLate, type Plan } from "../nodes/plan.ts";
import { isAppendOnly, onlyAppends } from "../properties.ts";
import { exprsOf, rewriteUp } from "../traverse.ts";
import { comparisonsOf, termsOf } from "./terms.ts";
import {
  eventTime,
  isLocal,
  isTimedOnArrival,
  sameWindows,
  type TimeColumn,
  timeColumn,
  watermarkOperands,
  windowedTime,
} from "./time-columns.ts";

interface Closing {
  readonly horizon: Horizon;
  readonly time: TimeColumn;
}

/** `onLate` is for the rows that may not be dropped. */
export function planEventTime(plan: Plan, onLate: OnLate): Plan {
  const watermarked = new Set<string>();
  /** Returns what to do with the late rows of these times. */
  const follow = (...times: readonly (TimeColumn | undefined)[]): { onLate?: OnLate } => {
    for (const time of times) for (const id of time?.relations ?? []) watermarked.add(id);
    return times.some((time) => time?.keepsLateRows) ? { onLate } : {};
  };
  const closed = rewriteUp(plan, (node) => {
    follow(...watermarksRead(node));
    switch (node.kind) {
      case "aggregate":
      case "rank": {
        const closing = windowClosing(node.input, node.kind === "rank" ? node.partition : node.keys);
        return closing ? { ...node, closes: { ...closing.horizon, ...follow(closing.time) } } : node;
      }
      case "join": {
        const sides =
          isAppendOnly(node.left) && isAppendOnly(node.right) ? (windowJoin(node) ?? intervalJoin(node)) : undefined;
        if (!sides) return node;
        const [left, right] = sides.map(({ horizon }) => ({ ...horizon, ...follow(sides[0].time, sides[1].time) }));
        return { ...node, closes: { left, right } };
      }
      case "session":
        return { ...node, ...follow(windowedTime(node)) };
      case "match": {
        // Rows that change may do so long after their time, so their matches do not wait for it.
        const isLog = isAppendOnly(node.input) || (onLate === "fail" && onlyAppends(node.input));
        const time = isLog && !node.isByArrival ? eventTime(node.input, node.time) : undefined;
        return time ? { ...node, closes: { column: node.time, delayMs: 0, local: false, ...follow(time) } } : node;
      }
      case "temporalJoin": {
        if (!node.time) return node;
        const right = [...nodesOf(node.right)].flatMap((inner) => (inner.kind === "scan" ? inner.relation : []));
        const keepsLateRows = right.some((relation) => !relation.dropsLateRows && !isTimedOnArrival(relation));
        return {
          ...node,
          ...(follow(eventTime(node.left, node.time.left)).onLate && { keepsVersions: true }),
          ...follow({ role: "event", relations: right.map(({ id }) => id), keepsLateRows }),
        };
      }
      default:
        return node;
    }
  });
  return rewriteUp(closed, (node) =>
    node.kind === "scan" && watermarked.has(node.relation.id) ? { ...node, watermarked: true } : node,
  );
}

/** A window over any other time is merely never closed, but these would never emit a row. */
export function checkEventTime(plan: Plan): void {
  for (const node of nodesOf(plan)) {
    if (node.kind === "session" && !node.byClock) requireEventTime(node.input, node.time, "SESSION");
    if (node.kind === "temporalJoin" && node.time) requireEventTime(node.left, node.time.left, "FOR SYSTEM_TIME AS OF");
  }
}

/** The times whose watermarks the node asks for. */
function watermarksRead(node: Plan): TimeColumn[] {
  return watermarkOperands(exprsOf(node)).map((operand) => {
    if (node.kind !== "filter" && node.kind !== "project") {
      throw new UserError("CURRENT_WATERMARK can stand only in WHERE or in the select list. Compute it in a subquery.");
    }
    const time = eventTime(project(node.input, [operand]), 0);
    if (time) return time;
    throw new UserError(
      "CURRENT_WATERMARK needs an event time: a column that has a WATERMARK clause, before any GROUP BY or ordinary join.",
    );
  });
}

function requireEventTime(input: Plan, column: number, feature: string): void {
  if (eventTime(input, column)) return;
  throw new UserError(
    `${feature} waits for a watermark, and '${columnText(input, column)}' has none here. Use a column that has a WATERMARK clause, ` +
      "before any GROUP BY or ordinary join, or use REFRESH_MODE = FULL.",
  );
}

/** Set if the columns hold both bounds of one window. */
function windowClosing(input: Plan, columns: readonly number[]): Closing | undefined {
  const times = columns.map((column) => timeColumn(input, column));
  const end = times.findIndex(
    (time) =>
      time?.role === "windowEnd" &&
      times.some((other) => other?.role === "windowStart" && other.window === time.window),
  );
  const time = times[end];
  if (!time?.window) return undefined;
  // A window's last millisecond is the one before its end.
  return { horizon: { column: columns[end], delayMs: -1, local: isLocal(time.window) }, time };
}

function windowJoin(join: Join): [Closing, Closing] | undefined {
  const keys = join.keys.filter(
    (key) => timeColumn(join.left, key.left)?.role === timeColumn(join.right, key.right)?.role,
  );
  const left = windowClosing(
    join.left,
    keys.map((key) => key.left),
  );
  const right = windowClosing(
    join.right,
    keys.map((key) => key.right),
  );
  return left && right && sameWindows(left.time.window, right.time.window) ? [left, right] : undefined;
}

/** The condition says that `later` is at most `mostMs` after `earlier`. Both are columns of the joined row. */
interface Reach {
  readonly earlier: number;
  readonly later: number;
  readonly mostMs: number;
}

function intervalJoin(join: Join): [Closing, Closing] | undefined {
  for (const horizons of intervalsOf(join)) {
    const left = eventTime(join.left, horizons.left.column);
    const right = eventTime(join.right, horizons.right.column);
    if (left && right)
      return [
        { horizon: horizons.left, time: left },
        { horizon: horizons.right, time: right },
      ];
  }
  return undefined;
}

/** For each pair of columns that the condition keeps within constant bounds of each other, when their rows close. */
export function intervalsOf(join: Join): { left: Horizon; right: Horizon }[] {
  const width = join.left.fields.length;
  const reaches = termsOf(join.condition)
    .flatMap(reachesOf)
    .sort((a, b) => a.mostMs - b.mostMs);
  // A row stays until the watermark is past both its own time and its last possible match's.
  const horizon = (column: number, { mostMs }: Reach): Horizon => ({
    column,
    delayMs: Math.max(mostMs, 0) + 1,
    local: false,
  });
  return reaches
    .filter(({ earlier, later }) => earlier < width && later >= width)
    .flatMap((forward) => {
      const backward = reaches.find(({ earlier, later }) => earlier === forward.later && later === forward.earlier);
      return backward
        ? { left: horizon(forward.earlier, forward), right: horizon(forward.later - width, backward) }
        : [];
    });
}

function reachesOf(term: Expr): Reach[] {
  return comparisonsOf(term).flatMap(({ left, operator, right }) => {
    const [later, earlier] = [shiftedColumn(left), shiftedColumn(right)];
    if (!later || !earlier || operator.startsWith(">")) return [];
    return [{ earlier: earlier.column, later: later.column, mostMs: earlier.shiftMs - later.shiftMs }];
  });
}

/** Set if the expression is a timestamp column plus a constant. */
function shiftedColumn(expr: Expr): { column: number; shiftMs: number } | undefined {
  if (!isTimestamp(expr.type) || expr.kind === "literal") return undefined;
  if (expr.kind === "column") return { column: expr.index, shiftMs: 0 };
  const [operand, interval] = expr.name === "+" && expr.args[0].kind === "literal" ? expr.args.toReversed() : expr.args;
  if (operand?.type.kind !== expr.type.kind) return undefined;
  const inner = shiftedColumn(operand);
  if (expr.name === "CAST") {
    return isTimestamp(operand.type) && operand.type.precision <= expr.type.precision ? inner : undefined;
  }
  if (
    !inner ||
    !isCallOf(expr, "+", "-") ||
    interval.kind !== "literal" ||
    interval.type.kind !== "INTERVAL_DAY_TIME"
  ) {
    return undefined;
  }
  return { column: inner.column, shiftMs: inner.shiftMs + Number(interval.value) * (expr.name === "-" ? -1 : 1) };
}
