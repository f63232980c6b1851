/** Expressions on one row of values. A function that only the kernel has runs there, on a batch of one row. */

import { charge, sizeOf } from "../allowance.ts";
import { UserError } from "../errors.ts";
import { functionOf } from "../functions/calls/call.ts";
import type { FunctionContext, ShortCircuit } from "../functions/definition.ts";
import { bindingNumber } from "../functions/operators/binding.ts";
import { firstThatHolds } from "../functions/operators/conditional.ts";
import type { Call, Expr } from "../types/expression.ts";
import type { Row, Value } from "../types/value.ts";
import { describeExpr, describeValue } from "./describe.ts";
import { kernelCallFor } from "./primitives/index.ts";
import { runOnRow } from "./single-row.ts";

/** Whether an argument is evaluated, given the values of those before it. */
const REACHES: Record<ShortCircuit, (earlier: Row) => boolean> = {
  atFalse: (earlier) => !earlier.includes(false),
  atTrue: (earlier) => !earlier.includes(true),
  atValue: (earlier) => earlier.every((value) => value === null),
  byCondition: (earlier) => firstThatHolds(earlier) === (earlier.length % 2 === 1 ? earlier.length - 1 : -1),
};

/** A call failed on a row. */
export class EvaluationError extends UserError {
  constructor(
    readonly call: Call,
    values: Row,
    cause: UserError,
  ) {
    const shown = values.map((value, index) => describeValue(value, call.args[index].type));
    const args = call.args.map((arg, index): Expr => ({ kind: "column", index, type: arg.type }));
    // The user did not write the call of an internal function, and would not know its arguments.
    const subject = call.name.startsWith("$") ? "" : `Cannot evaluate ${describeExpr({ ...call, args }, shown)}: `;
    super(subject + cause.message, cause.span, { cause });
  }
}

/** A call's row function, which takes the values of its arguments. */
export function compileCall(call: Call, context: FunctionContext): (values: Row) => Value {
  const definition = functionOf(call);
  const apply = definition.compile(call, context);
  return (values) => {
    if (!definition.takesNulls && values.includes(null)) return null;
    try {
      return apply(...values);
    } catch (error) {
      throw error instanceof UserError ? new EvaluationError(call, values, error) : error;
    }
  };
}

function compileAnyCall(call: Call, context: FunctionContext): (values: Row) => Value {
  const apply = compileCall(call, context);
  const inKernel = functionOf(call).isKernelOnly && kernelCallFor(call, context);
  if (!inKernel) return apply;
  return (values) => {
    const result = runOnRow(inKernel, call, values);
    return result === undefined ? apply(values) : result;
  };
}

/** `check` sees the arguments of each call before it runs. */
export function compileExpr(
  expr: Expr,
  context: FunctionContext,
  check?: (call: Call, values: Row) => void,
  bound: Value[] = [],
): (row: Row) => Value {
  if (expr.kind === "literal") return () => expr.value;
  if (expr.kind === "column") return (row) => row[expr.index];
  if (expr.name === "$BOUND") return () => bound[bindingNumber(expr)];
  const args = expr.args.map((arg) => compileExpr(arg, context, check, bound));
  if (expr.name === "$LET") {
    return (row) => {
      bound[bindingNumber(expr)] = args[1](row);
      return args[2](row);
    };
  }
  const { shortCircuit } = functionOf(expr);
  const reaches = shortCircuit && REACHES[shortCircuit];
  const apply = compileAnyCall(expr, context);
  return (row) => {
    const values: Value[] = [];
    for (const arg of args) values.push(!reaches || reaches(values) ? arg(row) : null);
    check?.(expr, values);
    const result = apply(values);
    charge(sizeOf(result));
    return result;
  };
}
