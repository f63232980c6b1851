/** The calls that look at NULLs or skip arguments. Each operand runs in the scope of the rows that reach it. */

import { functionOf, nameOf } from "../functions/calls/call.ts";
import type { ByFunction } from "../functions/calls/registry.ts";
import type { ShortCircuit } from "../functions/definition.ts";
import type { Address } from "../kernel/kernel.ts";
import type { Call } from "../types/expression.ts";
import { vectorTypeOf } from "./primitives/vector-type.ts";
import type { Scope, Step } from "./scope.ts";

type Branching = (scope: Scope, operands: readonly Step[], call: Call) => Address;

function connective(decisive: boolean): Branching {
  return (scope, operands) => {
    const { wasm } = scope.kernel;
    let decided = wasm.noRows();
    let withoutNulls = scope.rows;
    let open: Scope | undefined = scope;
    for (const operand of operands) {
      if (!open) break;
      decided = wasm.rowsInEither(decided, open.rowsWhere(operand, decisive));
      withoutNulls = wasm.rowsInBoth(withoutNulls, wasm.validRowsOf(open.valuesOf(operand).vector));
      open = open.narrow(wasm.rowsExcept(open.rows, decided));
    }
    const trueRows = decisive ? decided : wasm.rowsExcept(scope.rows, decided);
    return wasm.bitsVector(wasm.rowsInEither(decided, withoutNulls), trueRows);
  };
}

const choose: Branching = (scope, operands, { type }) => {
  const { wasm } = scope.kernel;
  let result = wasm.blankVector(vectorTypeOf(type));
  let open: Scope | undefined = scope;
  for (let index = 0; open; index += 2) {
    const isElse: boolean = index === operands.length - 1;
    const rows: Address = isElse ? open.rows : open.rowsWhere(operands[index], true);
    const chosen = open.narrow(rows)?.valuesOf(operands[isElse ? index : index + 1]);
    if (chosen) result = wasm.withRowsFrom(result, chosen.vector, rows);
    open = open.narrow(wasm.rowsExcept(open.rows, rows));
  }
  return result;
};

const coalesce: Branching = (scope, operands, { type }) => {
  const { wasm } = scope.kernel;
  let result = wasm.blankVector(vectorTypeOf(type));
  let open: Scope | undefined = scope;
  for (const operand of operands) {
    if (!open) break;
    result = wasm.withRowsFrom(result, open.valuesOf(operand).vector, open.rows);
    open = open.narrow(wasm.rowsExcept(open.rows, wasm.validRowsOf(result)));
  }
  return result;
};

/** IS NULL, IS TRUE and IS FALSE, or if not `ifSame` their opposites. */
function test(subject: boolean | null, ifSame: boolean): Branching {
  return (scope, [operand]) => {
    const { wasm } = scope.kernel;
    const same =
      subject === null
        ? wasm.rowsExcept(scope.rows, wasm.validRowsOf(scope.valuesOf(operand).vector))
        : scope.rowsWhere(operand, subject);
    return wasm.bitsVector(scope.rows, ifSame ? same : wasm.rowsExcept(scope.rows, same));
  };
}

const SHORT_CIRCUITS: Record<ShortCircuit, Branching> = {
  atFalse: connective(false),
  atTrue: connective(true),
  atValue: coalesce,
  byCondition: choose,
};

const TESTS: ByFunction<Branching> = {
  "IS NULL": test(null, true),
  "IS NOT NULL": test(null, false),
  "IS TRUE": test(true, true),
  "IS NOT TRUE": test(true, false),
  "IS FALSE": test(false, true),
  "IS NOT FALSE": test(false, false),
};

export function branchingOf(call: Call): Branching | undefined {
  const { shortCircuit } = functionOf(call);
  return shortCircuit ? SHORT_CIRCUITS[shortCircuit] : TESTS[nameOf(call)];
}
