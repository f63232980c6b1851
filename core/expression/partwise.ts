/**
 * Calls that convert each part of a nested value. The parts of all the rows are evaluated together, as a batch of their
 * own, and then put back together.
 */
import { charge } from "../allowance.ts";
import type { Column } from "../batch/batch.ts";
import { splitNested } from "../batch/nested.ts";
import { itemTypes } from "../batch/value-codec.ts";
import { columnOf } from "../batch/values.ts";
import { call, isCallOf } from "../functions/calls/call.ts";
import { nestColumns } from "../kernel/nesting.ts";
import { holdsVariant } from "../types/coercion.ts";
import { type Call, columnRef, type Expr } from "../types/expression.ts";
import { arrayOf, isNested, type SqlType, STRING, sameType, withNullable } from "../types/sql-type.ts";
import { concatenate } from "./primitives/strings.ts";
import { textVector } from "./primitives/vector-type.ts";
import { EvaluationError } from "./row-function.ts";
import { Scope, type Step } from "./scope.ts";

interface Conversion {
  /** One for each part, over the columns of the parts. */
  readonly parts: readonly Expr[];
  /** That of the value which they make up. */
  readonly type: SqlType;
  /** Set if that value is an array of texts, which are then joined between brackets. */
  readonly joining?: { readonly separator: string; readonly forNull: string };
}

function conversionOf(expr: Call): Conversion | undefined {
  const from = expr.args[0]?.type;
  if (!isCallOf(expr, "CAST", "JSON_STRING") || !isNested(from)) return undefined;
  const columns = itemTypes(from).map((type, index) => columnRef(index, withNullable(type, true)));
  const castTo = (type: SqlType, index: number): Expr => ({ kind: "call", name: "CAST", args: [columns[index]], type });
  if (expr.type.kind === from.kind) return { parts: itemTypes(expr.type).map(castTo), type: expr.type };
  // Inside the text of an array, a VARIANT is its JSON and not its value.
  if (expr.name === "CAST" && holdsVariant(from)) return undefined;
  if (from.kind !== "ARRAY" || !sameType(expr.type, STRING)) return undefined;
  const type = arrayOf(STRING);
  return expr.name === "CAST"
    ? { parts: [castTo(STRING, 0)], type, joining: { separator: ", ", forNull: "NULL" } }
    : { parts: [call("JSON_STRING", columns)], type, joining: { separator: ",", forNull: "null" } };
}

/** Undefined if a part fails. */
function convert(
  { kernel, batch }: Scope,
  column: Column,
  { parts, type }: Conversion,
  steps: readonly Step[],
): Column | undefined {
  charge(column.values.length);
  const { entries, parts: columns } = splitNested(column);
  const length = columns[0]?.length ?? 0;
  try {
    const inner = Scope.of(kernel, { length, columns, weights: null });
    const converted = parts.map((part, index) =>
      length === 0 ? columnOf(part.type, []) : inner.columnOf(steps[index], part.type),
    );
    return nestColumns(kernel, { ...column, type }, converted, entries);
  } catch (error) {
    if (error instanceof EvaluationError) return undefined;
    throw error;
  } finally {
    kernel.wasm.beginVectors(batch.length);
  }
}

/** `compile` makes a step for another batch. Where a part fails, `byRows` raises the error of the whole value. */
export function partwise(expr: Call, operand: Step, compile: (part: Expr) => Step, byRows: Step): Step | undefined {
  const conversion = conversionOf(expr);
  if (!conversion) return undefined;
  const steps = conversion.parts.map(compile);
  return (scope) => {
    const column = convert(scope, scope.columnOf(operand, expr.args[0].type), conversion, steps);
    if (!column) return byRows(scope);
    const [values, { joining }, { kernel }] = [scope.fromRows(column), conversion, scope];
    if (!joining) return values;
    const { wasm } = kernel;
    const live = wasm.rowsInBoth(scope.rows, wasm.validRowsOf(values.vector));
    const [separator, forNull, opening, closing] = [joining.separator, joining.forNull, "[", "]"].map((text) =>
      textVector(kernel, text),
    );
    const joined = wasm.joinArrays(live, values.vector, separator, forNull, Infinity);
    return scope.fromVector(concatenate(kernel, live, opening, joined, closing), expr.type);
  };
}
