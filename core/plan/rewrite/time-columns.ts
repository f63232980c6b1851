/** Which columns the watermark speaks for: event times, and the bounds of windows over them. */

import { isCallOf } from "../../functions/calls/call.ts";
import { isRanking } from "../../kernel/ranking.ts";
import { type Expr, exprKey, subexpressions } from "../../types/expression.ts";
import { sameType } from "../../types/sql-type.ts";
import { columnOf } from "../build.ts";
import {
  corrects,
  type Join,
  type Over,
  type Plan,
  type Project,
  type Rank,
  type Session,
  type UnaryPlan,
  type Window,
} from "../nodes/plan.ts";
import { declares } from "../nodes/registry.ts";
import { type Relation, ROWTIME } from "../nodes/relation.ts";
import { isAppendOnly, sourceColumn } from "../properties.ts";

export interface TimeColumn {
  /** `window_time` is an event time too, which lets windows cascade. */
  readonly role: "event" | "windowStart" | "windowEnd" | "windowTime";
  /** For a window's columns, the window. */
  readonly window?: Window | Session;
  /** The ids of the relations whose watermarks bound it. */
  readonly relations: readonly string[];
  /** Whether rows may come from behind the watermark that the user has not agreed to lose. */
  readonly keepsLateRows: boolean;
}

const WINDOW_ROLES = ["windowStart", "windowEnd", "windowTime"] as const;

export function eventTime(node: Plan, column: number): TimeColumn | undefined {
  const time = timeColumn(node, column);
  return time?.role === "event" || time?.role === "windowTime" ? time : undefined;
}

/** Processing time closes a session too. Only the delete of one of its rows can come behind the clock. */
export function windowedTime(node: Window | Session): TimeColumn | undefined {
  if (node.kind === "window" || !node.byClock) return eventTime(node.input, node.time);
  return { role: "event", relations: [], keepsLateRows: !isAppendOnly(node.input) };
}

/** The arguments of CURRENT_WATERMARK in these expressions. */
export function watermarkOperands(exprs: readonly Expr[]): Expr[] {
  return exprs
    .flatMap((expr) => [...subexpressions(expr)])
    .flatMap((expr) => (isCallOf(expr, "CURRENT_WATERMARK") ? expr.args : []));
}

/** The nodes below must already have their `closes`. */
export function timeColumn(node: Plan, column: number): TimeColumn | undefined {
  const relation = declaringRelation(node, column);
  if (relation) return { role: "event", relations: [relation.id], keepsLateRows: keepsLateRows(relation) };
  switch (node.kind) {
    case "scan":
    case "values":
      return undefined;
    case "union":
      return unionTime(node.inputs.map((input) => timeColumn(input, column)));
    case "join":
      return above(node, joinTime(node, column));
    case "temporalJoin":
      return column < node.left.fields.length ? above(node, timeColumn(node.left, column)) : undefined;
    case "match": {
      const isTime = node.measures[column - node.partition.length]?.kind === "time";
      const time = node.closes && isTime ? eventTime(node.input, node.time) : undefined;
      return time && { role: "event", relations: time.relations, keepsLateRows: time.keepsLateRows };
    }
    default: {
      const source = sourceColumn(node, column);
      if (source === undefined && (node.kind === "window" || node.kind === "session")) {
        const time = windowedTime(node);
        return time && { ...time, role: WINDOW_ROLES[column - node.input.fields.length], window: node };
      }
      const time = source === undefined ? undefined : timeColumn(node.input, source);
      return time && keepsPace(node, time) ? time : undefined;
    }
  }
}

/** A row that is timed on arrival is never late, although its delete may be. */
export function keepsLateRows(relation: Relation): boolean {
  return !relation.dropsLateRows && !(isTimedOnArrival(relation) && relation.changes === "append");
}

export function isTimedOnArrival({ stored, stampsRows, eventTime, columns }: Relation): boolean {
  const isRowtime = eventTime?.kind === "column" && columns[eventTime.index].metadata === ROWTIME;
  return isRowtime && (stored || stampsRows === true);
}

/** A join's corrections for one side's late rows change the other side's too. */
function above(join: Plan, time: TimeColumn | undefined): TimeColumn | undefined {
  return time && corrects(join) ? { ...time, keepsLateRows: true } : time;
}

/** The relation whose event time the column is, be that one of its own columns or computed from them. */
export function declaringRelation(node: Plan, column: number): Relation | undefined {
  if (node.kind !== "scan" && node.kind !== "project") return undefined;
  const projections: Project[] = [];
  let below: Plan = node;
  while (below.kind === "project" || below.kind === "filter" || below.kind === "normalize" || below.kind === "number") {
    if (below.kind === "project") projections.push(below);
    below = below.input;
  }
  if (below.kind !== "scan") return undefined;
  const { relation, columns } = below;
  /** Whether `expr`, over the input of the projection before `depth`, computes `wanted`. */
  const computes = (expr: Expr, depth: number, wanted: Expr): boolean => {
    if (expr.kind === "literal") return exprKey(expr) === exprKey(wanted);
    if (expr.kind === "column") {
      if (depth < projections.length) return computes(projections[depth].exprs[expr.index], depth + 1, wanted);
      return wanted.kind === "column" && wanted.index === columns[expr.index];
    }
    if (wanted.kind !== "call" || wanted.name !== expr.name || wanted.args.length !== expr.args.length) return false;
    return (
      sameType(expr.type, wanted.type) && expr.args.every((arg, index) => computes(arg, depth, wanted.args[index]))
    );
  };
  return relation.eventTime && computes(columnOf(node, column), 0, relation.eventTime) ? relation : undefined;
}

/** Whether the node emits its rows before the watermark has passed them. */
function keepsPace(node: UnaryPlan, time: TimeColumn): boolean {
  if (declares(node, "streams")) return true;
  switch (node.kind) {
    case "aggregate":
      return node.closes !== undefined && time.role !== "event";
    case "rank":
      return node.closes ? time.role !== "event" : followsEventTime(node);
    case "over":
      return followsEventTime(node) && node.calls.every(looksOnlyBack);
    case "clockFilter":
    case "session":
    case "match":
    case "changelog":
    case "sort":
      return false;
    case "normalize":
      return true;
  }
}

/** Then a row that is on time changes nothing that the watermark has passed. */
function followsEventTime({ input, order: [first] }: Rank | Over): boolean {
  return first !== undefined && !first.descending && eventTime(input, first.column) !== undefined;
}

function looksOnlyBack(call: Over["calls"][number]): boolean {
  if (call.kind === "aggregate") return call.frame.end.kind === "current" || call.frame.end.kind === "preceding";
  return call.kind === "shift"
    ? call.distance <= 0 && call.factor === null
    : call.kind === "rank" && isRanking(call.name);
}

function unionTime(times: readonly (TimeColumn | undefined)[]): TimeColumn | undefined {
  const known = times.filter((time) => time !== undefined);
  const [first] = known;
  if (
    known.length < times.length ||
    known.some((time) => time.role !== first.role || !sameWindows(time.window, first.window))
  ) {
    return undefined;
  }
  return {
    ...first,
    relations: known.flatMap((time) => time.relations),
    keepsLateRows: known.some((time) => time.keepsLateRows),
  };
}

export function sameWindows(a: Window | Session | undefined, b: Window | Session | undefined): boolean {
  if (a?.kind !== "window" || b?.kind !== "window") {
    if (a?.kind !== "session" || b?.kind !== "session") return a?.kind === b?.kind;
    return isLocal(a) === isLocal(b) && a.byClock === b.byClock;
  }
  return (
    a.shape === b.shape &&
    a.sizeMs === b.sizeMs &&
    a.stepMs === b.stepMs &&
    a.offsetMs === b.offsetMs &&
    isLocal(a) === isLocal(b)
  );
}

/** Whether the window's bounds are wall-clock times while its watermark is an instant. */
export function isLocal({ input, time }: Window | Session): boolean {
  return input.fields[time].type.kind === "TIMESTAMP_LTZ";
}

/** A join that closes holds the watermark back by as long as it keeps its rows. */
function joinTime({ left, right, closes }: Join, column: number): TimeColumn | undefined {
  if (!closes) return undefined;
  const isLeft = column < left.fields.length;
  const [side, horizon, source] = isLeft
    ? [left, closes.left, column]
    : [right, closes.right, column - left.fields.length];
  const time = timeColumn(side, source);
  const closing = timeColumn(side, horizon.column);
  if (!time || !closing) return undefined;
  if (closing.role === "windowEnd") return time.window === closing.window ? time : undefined;
  return source === horizon.column ? time : undefined;
}
