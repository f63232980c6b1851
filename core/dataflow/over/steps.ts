/** The result of a call for rows that come in order, from the numbers that it keeps in their partitions' heads. */

import { isValid } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { getCounts, getList, type Slots } from "../../kernel/slots.ts";
import type { Step } from "../../physical/operators/running.ts";
import type { OverCall } from "../../plan/nodes/plan.ts";
import { isFloating } from "../../types/sql-type.ts";
import { countedRows } from "./fold.ts";
import type { RowsInStore } from "./tails.ts";

/** In the order of `assembly/order/running.ts`. */
const KERNEL_STEPS: readonly Step[] = ["count", "sum", "least", "greatest", "first", "last", "previous"];

export interface RunningCall {
  readonly call: OverCall;
  readonly step: Step;
  /** The first of its columns in a head. */
  readonly column: number;
}

/** Rows in the order of their partitions, each with its partition's head and its position there. */
export interface OrderedRows {
  readonly rows: RowsInStore;
  readonly heads: Slots;
  readonly positions: Float64Array;
}

export interface Stepped {
  /** As `numberColumn` takes them. */
  readonly results: Float64Array;
  /** The heads for which doubles were not enough. Their results and their numbers are of no use. */
  readonly failed: Slots;
}

export function takeSteps(kernel: Kernel, store: RowStore, running: RunningCall, ordered: OrderedRows): Stepped {
  const { call, step, column } = running;
  const { rows, heads, positions } = ordered;
  if (step === "position") return { results: positions, failed: new Int32Array(0) };
  const values = inputsOf(running, rows);
  const fallbacks = call.kind === "shift" && call.fallback !== null ? numbersAt(rows, call.fallback) : null;
  if (!values || fallbacks === undefined) return { results: positions, failed: heads };
  const isWhole = call.kind === "aggregate" && !isFloating(call.call.type);
  const greatestSum = isWhole ? Number.MAX_SAFE_INTEGER : Number.MAX_VALUE;
  const stepped = kernel.call(() => {
    const [field, number, inPlace] = [store.fieldOf(column), KERNEL_STEPS.indexOf(step), kernel.put(values)];
    const failed = kernel.wasm.runValues(
      store.address,
      field,
      number,
      inPlace,
      kernel.put(heads),
      heads.length,
      greatestSum,
    );
    return { results: getCounts(kernel, inPlace, heads.length), failed: getList(kernel, failed) };
  });
  if (fallbacks)
    for (let row = 0; row < heads.length; row++) if (positions[row] === 1) stepped.results[row] = fallbacks[row];
  return stepped;
}

/** NaN for a row that has no value, or does not count. Undefined if doubles cannot stand for the values. */
function inputsOf({ call, step }: RunningCall, rows: RowsInStore): Float64Array | undefined {
  if (call.kind !== "aggregate") return call.kind === "shift" ? numbersAt(rows, call.column) : undefined;
  const inputs = step === "count" ? new Float64Array(rows.slots.length) : rows.numbers(call.call.args[0])?.slice();
  const counted = countedRows(call.call, rows);
  if (inputs) for (let row = 0; row < inputs.length; row++) if (counted[row] === 0) inputs[row] = Number.NaN;
  return inputs;
}

function numbersAt(rows: RowsInStore, index: number): Float64Array | undefined {
  const [column, numbers] = [rows.column(index), rows.numbers(index)];
  return column.validity ? numbers?.map((number, row) => (isValid(column, row) ? number : Number.NaN)) : numbers;
}
