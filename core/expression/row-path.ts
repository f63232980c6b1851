/** Any call, by its row function. One that depends on a single string runs once for each distinct string. */
import type { Column } from "../batch/batch.ts";
import { buildColumn, cellReader, columnOf } from "../batch/values.ts";
import { volatilityOfCall } from "../functions/call.ts";
import type { FunctionContext } from "../functions/definition.ts";
import { gatherColumns } from "../kernel/gather.ts";
import type { Call } from "../plan/expression.ts";
import { isString } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";
import { compileCall } from "./row-function.ts";
import type { Scope, Step } from "./scope.ts";

/** About how much memory one call spends on remembering its results. */
const MEMO_BYTES = 8 << 20;
const MEMO_ENTRY_BYTES = 100;
/** How many values pass by a memo that did not pay before it is tried again. */
const MEMO_REST_VALUES = 1 << 20;

export function rowPath(call: Call, operands: readonly Step[], context: FunctionContext): (scope: Scope) => Column {
  const apply = compileCall(call, context);
  const values = call.args.map((arg) => (arg.kind === "literal" ? arg.value : null));
  const varying = [...call.args.keys()].filter((index) => call.args[index].kind !== "literal");

  const [only] = varying;
  if (varying.length === 1 && isString(call.args[only].type) && !volatilityOfCall(call)) {
    const applyToText = memoized((text) => {
      values[only] = text;
      return apply(values);
    });
    return (scope) => forDistinctTexts(scope, operands[only], call, applyToText);
  }

  return (scope) => {
    const { kernel, batch } = scope;
    const readers = varying.map((index) => cellReader(scope.valuesOf(operands[index]).column));
    const inScope = kernel.bytesAt(scope.rows, (batch.length + 7) >> 3).slice();
    return buildColumn(call.type, batch.length, (row) => {
      if ((inScope[row >> 3] & (1 << (row & 7))) === 0) return null;
      for (let i = 0; i < varying.length; i++) values[varying[i]] = readers[i](row);
      return apply(values);
    });
  };
}

function forDistinctTexts(scope: Scope, operand: Step, call: Call, apply: (text: Value) => Value): Column {
  const { kernel, batch } = scope;
  const texts = scope.valuesOf(operand);
  const numbers = kernel.intsAt(kernel.wasm.numberDistinctTexts(scope.rows, texts.vector), batch.length).slice();
  const read = cellReader(texts.column);
  const results: Value[] = [];
  for (let row = 0; row < batch.length; row++) if (numbers[row] === results.length) results.push(apply(read(row)));
  const distinct = columnOf(call.type, results);
  return results.length === batch.length ? distinct : gatherColumns(kernel, [distinct], numbers)[0];
}

/** Remembers results from batch to batch. When full it starts afresh, after a rest if it mostly missed. */
function memoized(compute: (text: Value) => Value): (text: Value) => Value {
  const results = new Map<Value, Value>();
  let [bytes, hits, restingFor] = [0, 0, 0];
  return (text) => {
    if (restingFor > 0) {
      restingFor--;
      return compute(text);
    }
    const known = results.get(text);
    if (known !== undefined) {
      hits++;
      return known;
    }
    const result = compute(text);
    results.set(text, result);
    bytes += MEMO_ENTRY_BYTES + approximateBytes(text) + approximateBytes(result);
    if (bytes > MEMO_BYTES) {
      [bytes, hits, restingFor] = [0, 0, hits < results.size ? MEMO_REST_VALUES : 0];
      results.clear();
    }
    return result;
  };
}

function approximateBytes(value: Value): number {
  if (Array.isArray(value)) return value.reduce((sum: number, item: Value) => sum + 16 + approximateBytes(item), 0);
  return typeof value === "string" || value instanceof Uint8Array ? value.length : 0;
}
