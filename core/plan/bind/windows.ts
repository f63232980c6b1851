/** Event-time windows, as table functions and in the older GROUP BY form. */
import { type Span, UserError } from "../../errors.ts";
import { call } from "../../functions/calls/call.ts";
import type { Expression, FunctionCall } from "../../sql/ast/expression.ts";
import type { WindowTable } from "../../sql/ast/query.ts";
import type { ColumnRef, Expr } from "../../types/expression.ts";
import { isTimestamp, typeName } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { isProcessingTime } from "./arrival.ts";
import { compute, prepareGroups } from "./correlation.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression, requireConstant } from "./expressions.ts";
import { fingerprint, positionOf, refsOf, stacked } from "./rows.ts";
import { requireColumn, type ScopeColumn, type Source } from "./scope.ts";

const BOUND_NAMES = ["window_start", "window_end", "window_time"];

type Shape = Pick<WindowTable, "shape" | "size" | "step" | "offset">;

/** The input's columns, then the window's. */
export function bindWindowTable(node: WindowTable, input: Source, environment: Environment): Source {
  const clause = new Clause(node.shape, environment, input);
  const time = requireColumn(input.scope.columns, node.time, `the input of ${node.shape}`);
  time.onRead?.();
  const partition = node.partitionBy.map((name) => bindExpression({ ...name, kind: "name" }, clause));
  const bounds = applyWindow(node, time.expr, node.time.span, partition, clause);
  const added = bounds.map((expr, index): ScopeColumn => ({ name: BOUND_NAMES[index], expr }));
  return { rows: clause.rows, scope: { ranges: [], columns: [...input.scope.columns, ...added] } };
}

export function isGroupWindow(node: Expression): node is FunctionCall {
  return node.kind === "call" && ["TUMBLE", "HOP", "SESSION"].includes(node.name.name);
}

interface GroupWindow {
  readonly keys: readonly Expr[];
  /** The value of TUMBLE_START and the like, which is one of the keys or else reads no column. */
  describe(node: FunctionCall): Expr;
}

/** A session is per combination of the other keys. */
export function bindGroupWindow(
  node: FunctionCall,
  otherKeys: readonly Expr[],
  calls: readonly FunctionCall[],
  clause: Clause,
): GroupWindow {
  const shape = node.name.name as "TUMBLE" | "HOP" | "SESSION";
  const [time, ...intervals] = node.args;
  const step = shape === "HOP" ? (intervals.shift() ?? null) : null;
  const [size, offset = null, extra] = intervals;
  if (!size || extra || (offset && shape === "SESSION")) {
    const usage = { TUMBLE: "time, size", HOP: "time, slide, size", SESSION: "time, gap" }[shape];
    throw new UserError(`In GROUP BY, ${shape} is written ${shape}(${usage}).`, node.span);
  }
  const argumentsOf = ({ args }: FunctionCall): string =>
    args.map((arg) => fingerprint(bindExpression(arg, clause))).join();
  const settings = { shape, size, step, offset };
  const [start, end, last] = applyWindow(settings, bindExpression(time, clause), time.span, otherKeys, clause);
  const bounds = new Map<string, Expr>([
    [`${shape}_START`, start],
    [`${shape}_END`, end],
    [`${shape}_ROWTIME`, last],
    [`${shape}_PROCTIME`, call("PROCTIME", [])],
  ]);
  return {
    keys: calls.some(({ name }) => bounds.get(name.name) === last) ? [start, end, last] : [start, end],
    describe(auxiliary) {
      const bound = bounds.get(auxiliary.name.name);
      if (bound && argumentsOf(auxiliary) === argumentsOf(node)) return bound;
      throw new UserError(`${auxiliary.name.name} must match the window in GROUP BY, and have the same arguments.`);
    },
  };
}

/** Adds the window's start, end and time to the clause's rows, and returns them. */
function applyWindow(node: Shape, time: Expr, span: Span, partition: readonly Expr[], clause: Clause): ColumnRef[] {
  const { shape } = node;
  if (!isTimestamp(time.type)) {
    throw new UserError(`The time column of ${shape} must be a timestamp, and this is ${typeName(time.type)}.`, span);
  }
  const sizeMs = lengthMs(node.size, clause, `The ${shape === "SESSION" ? "gap" : "size"} of ${shape}`);
  if (shape === "SESSION") {
    const groups = prepareGroups(clause.rows, [time, ...partition]);
    const keys = [...partition.map(groups.positionOf), ...groups.separators];
    const settings = {
      time: groups.positionOf(time),
      partition: keys,
      gapMs: sizeMs,
      ...(isProcessingTime(clause.rows, time) && { byClock: true }),
    };
    clause.rows = stacked(groups.rows, build.session(groups.rows.plan, settings));
  } else {
    const stepName = `The ${shape === "HOP" ? "slide" : "step"} of ${shape}`;
    const stepMs = node.step ? lengthMs(node.step, clause, stepName) : sizeMs;
    if (shape === "CUMULATE" && sizeMs % stepMs !== 0) {
      throw new UserError("The size of CUMULATE must be a multiple of its step.", node.size.span);
    }
    const offsetMs = node.offset ? intervalMs(node.offset, clause, `The offset of ${shape}`) : 0;
    const [rows, [ref]] = compute(clause.rows, [time]);
    const settings = { time: positionOf(rows, ref.index), sizeMs, stepMs, offsetMs };
    clause.rows = stacked(
      rows,
      build.window(rows.plan, { ...settings, shape: shape === "CUMULATE" ? "cumulate" : "hop" }),
    );
  }
  return refsOf(clause.rows).slice(-BOUND_NAMES.length);
}

function intervalMs(node: Expression, clause: Clause, what: string): number {
  const { value, type } = requireConstant(node, clause, what);
  if (type.kind === "INTERVAL_DAY_TIME" && typeof value === "number") return value;
  throw new UserError(`${what} must be an INTERVAL of days, hours, minutes or seconds.`, node.span);
}

export function lengthMs(node: Expression, clause: Clause, what: string): number {
  const ms = intervalMs(node, clause, what);
  if (ms <= 0) throw new UserError(`${what} must be positive.`, node.span);
  return ms;
}
