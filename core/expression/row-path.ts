/** Any call, by its row function. One that depends on a single string runs once for each distinct string. */

import { charge, sizeOf } from "../allowance.ts";
import type { Column } from "../batch/batch.ts";
import { buildColumn, cellReader } from "../batch/values.ts";
import { volatilityOfCall } from "../functions/calls/call.ts";
import type { FunctionContext } from "../functions/definition.ts";
import type { Call } from "../types/expression.ts";
import { isString } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";
import { Memo } from "./memo.ts";
import { checkTime } from "./meter.ts";
import { compileCall } from "./row-function.ts";
import type { Step } from "./scope.ts";

const ROWS_PER_CLOCK_READ = 8;

export function rowPath(call: Call, operands: readonly Step[], context: FunctionContext): Step {
  const apply = compileCall(call, context);
  const values = call.args.map((arg) => (arg.kind === "literal" ? arg.value : null));
  const varying = [...call.args.keys()].filter((index) => call.args[index].kind !== "literal");
  const [only] = varying;
  const isOfOneText = varying.length === 1 && isString(call.args[only].type) && !volatilityOfCall(call);
  const memo = isOfOneText ? new Memo(call.type) : undefined;

  return (scope) => {
    const { kernel } = scope;
    const columns = varying.map((index) => scope.columnOf(operands[index], call.args[index].type));
    const readers = columns.map(chargedReader);
    let computed = 0;
    const compute = (row: number): Value => {
      for (let i = 0; i < varying.length; i++) values[varying[i]] = readers[i](row);
      return charged(apply(values), ++computed);
    };
    const recalled = memo?.recall(kernel, columns[0], compute);
    return scope.fromRows(recalled ?? buildColumn(call.type, kernel.wasm.countRows(scope.rows), compute));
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
