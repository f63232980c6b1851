/**
 * A value of the clock may reach a comparison through a column, as when a view computes an age and its reader tests it.
 * The column is replaced by its definition, so that the comparison reads the clock itself.
 *
 * A column of PROCTIME() is not such a value: it stands for the moment at which its row arrived.
 */
import { isCallOf, volatilityOfCall } from "../../functions/calls/call.ts";
import { type Call, columnsRead, type Expr, renumberColumns, replaceColumns } from "../../types/expression.ts";
import * as build from "../build.ts";
import { type Aggregate, inputsOf, type Over, type Plan } from "../nodes/plan.ts";
import { sourceColumn } from "../properties.ts";
import { exprsOf, mapExprs } from "../traverse.ts";
import { rejectsNulls } from "./terms.ts";
import { type Widened, WiderInputs } from "./wider-inputs.ts";

export function isClock(expr: Expr): boolean {
  return expr.kind === "call" && volatilityOfCall(expr) === "clock";
}

/** Whether its value comes from a source other than through a comparison, which is kept true by itself. */
function carries(expr: Expr, isSource: (leaf: Expr) => boolean): boolean {
  if (isSource(expr)) return true;
  return expr.kind === "call" && expr.type.kind !== "BOOLEAN" && expr.args.some((arg) => carries(arg, isSource));
}

/** Whether it is TRUE or FALSE by the value of a source. The clock never makes a value NULL. */
export function compares(expr: Expr, isSource: (leaf: Expr) => boolean): expr is Call {
  if (expr.kind !== "call" || expr.type.kind !== "BOOLEAN" || isCallOf(expr, "IS NULL", "IS NOT NULL")) return false;
  return expr.args.some((arg) => carries(arg, isSource));
}

/** The columns of the node's inputs, side by side, that hold a value of the clock. */
export function clockInputs(node: Plan): boolean[] {
  return inputsOf(node).flatMap(clockColumns);
}

const CLOCK_COLUMNS = new WeakMap<Plan, readonly boolean[]>();

export function clockColumns(node: Plan): readonly boolean[] {
  return CLOCK_COLUMNS.getOrInsertComputed(node, () => {
    const inputs = clockInputs(node);
    const width = node.fields.length;
    const isSource = (leaf: Expr): boolean =>
      leaf.kind === "column" ? inputs[leaf.index] : isClock(leaf) && (leaf as Call).name !== "PROCTIME";
    return node.fields.map((_, column) => {
      switch (node.kind) {
        case "project":
          return carries(node.exprs[column], isSource);
        case "expand":
          return node.projections.some((exprs) => carries(exprs[column], isSource));
        case "union":
          return node.inputs.some((_, input) => inputs[input * width + column]);
        case "aggregate":
        case "over":
          return argumentsOf(node, column).some((argument) => inputs[argument]);
        case "match": {
          const measure = node.measures[column - node.partition.length];
          if (!measure || measure.kind === "time") return inputs[node.partition[column] ?? node.time];
          return measure.kind === "row" ? inputs[measure.column] : measure.args.some((arg) => carries(arg, isSource));
        }
        default:
          return inputs[column] ?? false;
      }
    });
  });
}

/** The input columns whose values an output column may take on. */
function argumentsOf(node: Aggregate | Over, column: number): readonly number[] {
  const source = sourceColumn(node, column);
  if (source !== undefined) return [source];
  const call = node.calls[column - node.fields.length + node.calls.length];
  if ("kind" in call && call.kind !== "aggregate") return call.kind === "shift" ? [call.column] : [];
  const { name, args } = "kind" in call ? call.call : call;
  return name === "COUNT" ? [] : args;
}

/** A column that cannot be traced to its definition stays, and `checkClock` then refuses it. */
export function inlineClockColumns(node: Plan): Plan {
  if (node.kind === "match" || exprsOf(node).length === 0) return node;
  const isClockInput = clockInputs(node);
  if (!isClockInput.includes(true)) return node;
  const inputs = new WiderInputs(node);
  const isSource = (leaf: Expr): boolean => leaf.kind === "column" && isClockInput[leaf.index];
  const inComparisons = (expr: Expr): Expr => {
    if (expr.kind !== "call") return expr;
    const rewritten = { ...expr, args: expr.args.map(inComparisons) };
    return (compares(rewritten, isSource) && inlined(rewritten, isClockInput, inputs)) || rewritten;
  };
  const rewritten = mapExprs(node, inComparisons);
  return inputs.rebuild(rewritten);
}

/** The expression with the definitions of the clock's columns in their place. Null if one has none. */
function inlined(expr: Expr, isClockInput: readonly boolean[], inputs: WiderInputs): Expr | null {
  let isWhole = true;
  const replaced = replaceColumns(expr, (column) => {
    if (!isClockInput[column.index]) return column;
    const definition = inputs.widen(inputs.portOf(column.index), column, (input, own) =>
      definitionOf(input, columnsRead(own)[0]),
    );
    isWhole &&= definition !== null;
    return definition ?? column;
  });
  return isWhole ? replaced : null;
}

function definitionOf(node: Plan, column: number): Widened | null {
  if (["aggregate", "expand", "union", "match"].includes(node.kind)) return null;
  const isClockInput = clockInputs(node);
  if (node.kind !== "project" && column >= isClockInput.length) return null;
  const inputs = new WiderInputs(node);
  const expr = inlined(
    node.kind === "project" ? node.exprs[column] : build.columnOf(node, column),
    isClockInput,
    inputs,
  );
  if (!expr || (mayBePadded(node, inputs, column) && !rejectsNulls(expr, () => true))) return null;
  if (node.kind !== "project") return inputs.exposing(node, expr);
  const { input } = inputs.rebuild(node) as typeof node;
  const exprs = [...node.exprs];
  const exposed = renumberColumns(expr, (read) => exprs.push(build.columnOf(input, read)) - 1);
  const names = node.fields.map(({ name }) => name);
  return { plan: build.project(input, exprs, names), expr: exposed };
}

/** A scalar subquery with no FROM is joined as an outer side, yet always has its row. */
function mayBePadded(node: Plan, inputs: WiderInputs, column: number): boolean {
  if (!("left" in node)) return false;
  const [own, other] = inputs.portOf(column) === 0 ? (["left", "right"] as const) : (["right", "left"] as const);
  if (node.type !== "full" && node.type !== other) return false;
  let side = node[own];
  while (side.kind === "project") side = side.input;
  return node.condition !== null || node.keys.length > 0 || side.kind !== "values" || side.rows.length === 0;
}
