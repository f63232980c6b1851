/** Any call, by its row function. One that depends on a single string runs once for each distinct string. */

import { charge, sizeOf } from "../allowance.ts";
import type { Column } from "../batch/batch.ts";
import { pick } from "../batch/selection.ts";
import { buildColumn, cellReader } from "../batch/values.ts";
import { volatilityOfCall } from "../functions/calls/call.ts";
import type { FunctionContext } from "../functions/definition.ts";
import { KernelMemoryError } from "../kernel/kernel.ts";
import { RowStore } from "../kernel/row-store.ts";
import { NO_SLOT } from "../kernel/slots.ts";
import { limit } from "../limits.ts";
import type { Call } from "../types/expression.ts";
import { isString, type SqlType, STRING } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";
import { checkTime } from "./meter.ts";
import { compileCall } from "./row-function.ts";
import type { Scope, Step } from "./scope.ts";

/** About how much memory one call spends on remembering its results. */
const MEMO_BYTES = 8 << 20;
/** The most of `state-size` that it takes for that. */
const MEMO_SHARE = 1 / 16;
const ROWS_PER_CLOCK_READ = 8;

export function rowPath(call: Call, operands: readonly Step[], context: FunctionContext): (scope: Scope) => Column {
  const apply = compileCall(call, context);
  const values = call.args.map((arg) => (arg.kind === "literal" ? arg.value : null));
  const varying = [...call.args.keys()].filter((index) => call.args[index].kind !== "literal");

  const [only] = varying;
  if (varying.length === 1 && isString(call.args[only].type) && !volatilityOfCall(call)) {
    return oncePerText(operands[only], call.type, (text) => {
      values[only] = text;
      return apply(values);
    });
  }

  return (scope) => {
    const { kernel, batch } = scope;
    const readers = varying.map((index) => chargedReader(scope.valuesOf(operands[index]).column));
    const inScope = kernel.bytesAt(scope.rows, (batch.length + 7) >> 3).slice();
    let computed = 0;
    return buildColumn(call.type, batch.length, (row) => {
      if ((inScope[row >> 3] & (1 << (row & 7))) === 0) return null;
      for (let i = 0; i < varying.length; i++) values[varying[i]] = readers[i](row);
      return charged(apply(values), ++computed);
    });
  };
}

function chargedReader(column: Column): (row: number) => Value {
  charge(column.values.length);
  return cellReader(column);
}

/** Reading the clock costs as much as a cheap call, so after the first few rows it is read only now and then. */
function charged(result: Value, rowsDone: number): Value {
  charge(sizeOf(result), rowsDone);
  if (rowsDone < ROWS_PER_CLOCK_READ || rowsDone % ROWS_PER_CLOCK_READ === 0) checkTime(rowsDone);
  return result;
}

/** The results are remembered in the kernel, so a text that was seen before never leaves it. */
function oncePerText(operand: Step, type: SqlType, compute: (text: Value) => Value): (scope: Scope) => Column {
  let memo: RowStore | undefined;
  const forget = (): void => {
    memo?.release();
    memo = undefined;
  };
  const mostBytes = Math.min(MEMO_BYTES, MEMO_SHARE * limit("state-size"));
  return (scope) => {
    const { kernel, batch } = scope;
    const rows = scope.listRows();
    const texts = scope.columnOf(operand, STRING);
    const read = cellReader(texts);
    const recalled = (): Column => {
      memo ??= new RowStore(kernel, { types: [STRING, type], key: [0] });
      const slots = memo.findOrInsert({ length: rows.length, columns: [texts] });
      const firsts = memo.countOnce(slots);
      const results = buildColumn(type, firsts.length, (at) => charged(compute(read(firsts[at])), at + 1));
      memo.write(pick(slots, firsts), [1], [results]);
      const slotOfRow = new Int32Array(batch.length).fill(NO_SLOT);
      for (let at = 0; at < rows.length; at++) slotOfRow[rows[at]] = slots[at];
      const [column] = memo.read(slotOfRow, [1]);
      if (memo.bytes > mostBytes) forget();
      return column;
    };
    try {
      return kernel.pastStateLimit(recalled);
    } catch (error) {
      // A store that ran out of memory is half written, and releasing it would corrupt the others.
      if (error instanceof KernelMemoryError) memo = undefined;
      forget();
      throw error;
    }
  };
}
