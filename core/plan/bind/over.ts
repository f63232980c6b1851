/** Calls with OVER. Those with the same partition and order share a node. */

import { at, didYouMean, UserError } from "../../errors.ts";
import { allAggregates, findAggregate } from "../../functions/aggregates/registry.ts";
import { call, castTo } from "../../functions/calls/call.ts";
import { findFunction } from "../../functions/calls/registry.ts";
import { namesOf } from "../../functions/definition.ts";
import type { Expression, FunctionCall, WindowBound, WindowSpecification } from "../../sql/ast/expression.ts";
import type { NamedWindow } from "../../sql/ast/query.ts";
import { unknownFunctionAdvice } from "../../sql/mistakes/names.ts";
import { commonType } from "../../types/coercion.ts";
import { columnRef, type Expr, literal } from "../../types/expression.ts";
import { reversed } from "../../types/sort-key.ts";
import {
  bareTypeName,
  INT,
  isInteger,
  isNumeric,
  isString,
  isTimestamp,
  type SqlType,
  typeName,
  withNullable,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { overField } from "../build.ts";
import type { Frame, FrameBound, OverCall } from "../nodes/plan.ts";
import { AggregateCalls } from "./aggregate-calls.ts";
import { type Deferred, overRows } from "./algebra.ts";
import { isProcessingTime, withArrival } from "./arrival.ts";
import { aggregateOf, callsIn } from "./calls.ts";
import type { Clause } from "./environment.ts";
import { asConstant, bindExpression, orderingOf, requireConstant, requireCount } from "./expressions.ts";
import { fingerprint, type Ordering } from "./rows.ts";

const UNBOUNDED = { kind: "unbounded" } as const;
const ROWS_BEFORE: Frame = { unit: "rows", start: UNBOUNDED, end: { kind: "preceding", offset: 1 } };

interface BoundCall {
  readonly value: Expr;
  readonly calls: readonly Deferred<OverCall>[];
}

/** Binds the OVER calls inside the expressions, and leaves their results in the clause. */
export function applyOverCalls(nodes: readonly Expression[], windows: readonly NamedWindow[], clause: Clause): void {
  const groups = new Map<string, { partition: Expr[]; order: Ordering[]; calls: Deferred<OverCall>[] }>();
  const results = new Map<FunctionCall, Expr>();
  let numbering: Ordering[] | undefined;
  const arrival = (): Ordering[] => {
    if (!numbering) [clause.rows, numbering] = withArrival(clause.rows);
    return numbering;
  };
  for (const node of callsIn(nodes, (candidate) => candidate.over !== null)) {
    const window = resolved(node.over as WindowSpecification, windows);
    const partition = window.partitionBy.map((key) => bindExpression(key, clause));
    const written = window.orderBy.map((item) => orderingOf(item, bindExpression(item.expression, clause)));
    const frame = bindFrame(window, written, clause);
    const order = totalOrder(node, written, frame, clause, arrival);
    const { value, calls } = at(node.span, () => bindCall(node, window, frame, clause));
    const orderKey = order.map(({ expr, descending, nullsFirst }) => [fingerprint(expr), descending, nullsFirst]);
    const key = JSON.stringify([partition.map((expr) => fingerprint(expr)), orderKey, countsRows(node, frame)]);
    groups.set(key, { partition, order, calls: [...(groups.get(key)?.calls ?? []), ...calls] });
    results.set(node, value);
  }
  for (const { partition, order, calls } of groups.values()) {
    clause.rows = overRows(clause.rows, partition, order, calls);
  }
  for (const [node, value] of results) clause.results.set(node, value);
}

/** A window may build on those that are declared before it. */
function resolved(window: WindowSpecification, windows: readonly NamedWindow[]): WindowSpecification {
  if (!window.base) return window;
  const { name, span } = window.base;
  const names = windows.map((named) => named.name.name);
  const index = names.indexOf(name);
  if (index < 0) throw new UserError(`Window '${name}' was not found.${didYouMean(name, names)}`, span);
  const base = resolved(windows[index].window, windows.slice(0, index));
  if (
    window.partitionBy.length > 0 ||
    (window.orderBy.length > 0 && base.orderBy.length > 0) ||
    (window.frame && base.frame)
  ) {
    throw new UserError(
      `A window that builds on '${name}' can only add the ORDER BY or frame that it lacks.`,
      window.span,
    );
  }
  return { ...base, orderBy: [...base.orderBy, ...window.orderBy], frame: window.frame ?? base.frame };
}

/** Whether the call tells tied rows apart, rather than treating them as peers. */
function countsRows({ name }: FunctionCall, frame: Frame): boolean {
  const definition = findAggregate(name.name);
  return (definition?.kind === "window" && definition.isPositional) || frame.unit === "rows";
}

/** Processing time is the order of arrival, and so is what breaks a tie in time where a row's position matters. */
function totalOrder(
  node: FunctionCall,
  written: readonly Ordering[],
  frame: Frame,
  clause: Clause,
  arrival: () => Ordering[],
): Ordering[] {
  const byArrival = (descending: boolean): Ordering[] => (descending ? reversed(arrival()) : arrival());
  if (frame.unit === "range" && ("offset" in frame.start || "offset" in frame.end)) return [...written];
  if (written.some(({ expr }) => isProcessingTime(clause.rows, expr))) {
    return written.flatMap((key) => (isProcessingTime(clause.rows, key.expr) ? byArrival(key.descending) : [key]));
  }
  if (written.length === 0) {
    const definition = findAggregate(node.name.name);
    return countsRows(node, frame) || (definition?.kind === "aggregate" && definition.dependsOnOrder) ? arrival() : [];
  }
  if (!countsRows(node, frame)) return [...written];
  const [first] = written;
  return written.length === 1 && isTimestamp(first.expr.type) ? [first, ...byArrival(first.descending)] : [...written];
}

function bindFrame({ frame }: WindowSpecification, order: readonly Ordering[], clause: Clause): Frame {
  if (!frame) return { unit: "range", start: UNBOUNDED, end: order.length > 0 ? { kind: "current" } : UNBOUNDED };
  const bindBound = (bound: WindowBound): FrameBound => {
    if (!("offset" in bound)) return { kind: bound.kind };
    if (frame.unit === "rows") return { kind: bound.kind, offset: requireCount(bound.offset, clause, "A ROWS offset") };
    if (order.length !== 1) throw new UserError("A RANGE with an offset needs exactly one ORDER BY key.", frame.span);
    return { kind: bound.kind, offset: rangeOffset(bound.offset, order[0].expr.type, clause) };
  };
  const [start, end] = [bindBound(frame.start), bindBound(frame.end)];
  const sides = { preceding: -1, current: 0, following: 1 };
  if (start.kind !== "unbounded" && end.kind !== "unbounded" && sides[start.kind] > sides[end.kind]) {
    throw new UserError("The frame ends before it starts.", frame.span);
  }
  return { unit: frame.unit, start, end };
}

function rangeOffset(node: Expression, key: SqlType, clause: Clause): Value {
  const offset = requireConstant(node, clause, "A RANGE offset");
  const fits = isNumeric(key)
    ? (isInteger(key) ? isInteger : isNumeric)(offset.type)
    : (isTimestamp(key) || key.kind === "DATE" || key.kind === "TIME") && offset.type.kind === "INTERVAL_DAY_TIME";
  if (!fits) {
    const types = `${bareTypeName(key)} cannot have an offset of ${bareTypeName(offset.type)}`;
    throw new UserError(`A RANGE over ${types}.`, node.span);
  }
  const value = isNumeric(key) ? (asConstant(castTo(offset, key), clause.environment)?.value ?? null) : offset.value;
  if (value === null || Number(value) < 0 || (isInteger(key) && Number(value) !== Number(offset.value))) {
    throw new UserError("A RANGE offset must fit the type of the ORDER BY key, and not be negative.", node.span);
  }
  return value;
}

function bindCall(node: FunctionCall, window: WindowSpecification, frame: Frame, clause: Clause): BoundCall {
  const { name } = node.name;
  const definition = aggregateOf(node, clause.environment);
  if (definition?.kind === "aggregate") {
    const mayBeEmpty = frame.start.kind === "following" || frame.end.kind === "preceding";
    const aggregates = new AggregateCalls(clause, { mayBeEmpty, mayBePadded: false, arrival: () => [] });
    const value = aggregates.bind(node, definition);
    const calls = aggregates.calls.map(
      (entry): Deferred<OverCall> => ({
        ...entry,
        build: (at) => ({ kind: "aggregate", call: entry.build(at), frame }),
      }),
    );
    return { value, calls };
  }
  if (definition?.kind !== "window") {
    const advice = findFunction(name) ? "" : unknownFunctionAdvice(name, namesOf(allAggregates()));
    throw new UserError(`${name} is not an aggregate or window function, so it cannot have OVER.${advice}`);
  }
  const check = (least: number, most: number): void => {
    const hasModifier = node.distinct || node.filter || node.order.length > 0;
    if (node.args.length < least || node.args.length > most || hasModifier) {
      throw new UserError(`${name} is written ${definition.usage}.`);
    }
    if (window.frame && most === 0) throw new UserError(`${name} takes no ROWS or RANGE frame.`);
    if (node.nulls === "ignore" && most < 3) throw new UserError(`${name} cannot have IGNORE NULLS.`);
    if (window.orderBy.length === 0 && !definition.isPositional) {
      throw new UserError(`${name} needs an ORDER BY in its window.`);
    }
  };
  switch (definition.name) {
    case "LAG":
    case "LEAD":
      check(1, 3);
      return bindShift(node, window, clause);
    case "NTILE": {
      check(1, 1);
      const buckets = requireCount(node.args[0], clause, "The argument of NTILE");
      if (buckets === 0) throw new UserError("NTILE needs at least one bucket.");
      return bindPosition({ kind: "ntile", buckets }, clause);
    }
    default:
      check(0, 0);
      return bindPosition({ kind: "rank", name: definition.name }, clause);
  }
}

/** A call that reads no column, but only the row's place in its partition. */
function bindPosition(position: OverCall, clause: Clause): BoundCall {
  const id = clause.environment.space.newId();
  return {
    value: columnRef(id, overField(clause.rows.plan, position).type),
    calls: [{ id, operands: [], build: () => position }],
  };
}

function bindShift(node: FunctionCall, window: WindowSpecification, clause: Clause): BoundCall {
  const [{ name }, args] = [node.name, node.args];
  const value = bindExpression(args[0], clause);
  const steps = args[1] ? bindExpression(args[1], clause) : literal(1, INT);
  if (!isInteger(steps.type)) throw new UserError(`The distance of ${name} must be a whole number.`, args[1].span);
  const fixedSteps = asConstant(steps, clause.environment)?.value ?? null;
  const factor = fixedSteps === null ? steps : null;
  const distance = name === "LAG" ? 0 - Number(fixedSteps ?? 1) : Number(fixedSteps ?? 1);
  const skipsNulls = node.nulls === "ignore" && distance !== 0;
  if (skipsNulls && factor)
    throw new UserError(`With IGNORE NULLS, the distance of ${name} must be a constant.`, args[1].span);
  const written = args[2] && bindExpression(args[2], clause);
  if (written && !commonType([value.type, written.type])) {
    throw new UserError(`The default of ${name} is ${typeName(written.type)}, and its value ${typeName(value.type)}.`);
  }
  // As in Flink, a default that is longer than the declared length is not cut.
  const isText = written?.kind === "literal" && isString(written.type) && isString(value.type);
  const fallback = isText ? literal(written.value, value.type) : written ? castTo(written, value.type) : null;
  if (skipsNulls && distance === -1) {
    // A running aggregate spares each new row the reading of its whole partition.
    const last = { ...node, name: { ...node.name, name: "LAST_VALUE" }, args: args.slice(0, 1) };
    const { value: found, calls } = bindCall(last, window, ROWS_BEFORE, clause);
    return { value: fallback ? call("COALESCE", [found, fallback]) : found, calls };
  }
  const id = clause.environment.space.newId();
  const shift: Deferred<OverCall> = {
    id,
    operands: [value, factor, fallback].filter((operand) => operand !== null),
    build: (positionOf) => ({
      kind: "shift",
      column: positionOf(value),
      distance,
      factor: factor && positionOf(factor),
      fallback: fallback && positionOf(fallback),
      ...(skipsNulls && { skipsNulls }),
    }),
  };
  const nullable = value.type.nullable || (fallback?.type.nullable ?? true);
  return { value: columnRef(id, withNullable(value.type, nullable)), calls: [shift] };
}
