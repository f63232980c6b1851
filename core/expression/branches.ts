/** The calls that look at NULLs or skip arguments. Each operand runs in the scope of the rows that reach it. */

import { functionOf, nameOf } from "../functions/calls/call.ts";
import type { ByFunction } from "../functions/calls/registry.ts";
import type { ShortCircuit } from "../functions/definition.ts";
import type { Address } from "../kernel/kernel.ts";
import type { Call } from "../types/expression.ts";
import { sameType } from "../types/sql-type.ts";
import { vectorTypeOf } from "./primitives/vector-type.ts";
import type { Scope, Step, Values } from "./scope.ts";

type Branching = (scope: Scope, operands: readonly Step[], call: Call) => Values;

function connective(decisive: boolean): Branching {
  return (scope, operands, { type }) => {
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
    return scope.fromVector(wasm.bitsVector(wasm.rowsInEither(decided, withoutNulls), trueRows), type);
  };
}

/** As in `coalesce`, an operand that gives the value of every row is passed on with no copy. */
const choose: Branching = (scope, operands, { args, type }) => {
  const { wasm } = scope.kernel;
  let result = wasm.blankVector(vectorTypeOf(type));
  let open: Scope | undefined = scope;
  for (let index = 0; open; index += 2) {
    const isElse: boolean = index === operands.length - 1;
    const rows: Address = isElse ? open.rows : open.rowsWhere(operands[index], true);
    const branch: Scope | undefined = open.narrow(rows);
    const place = isElse ? index : index + 1;
    const chosen = branch?.valuesOf(operands[place]);
    if (chosen && branch === scope && sameType(args[place].type, type)) return chosen;
    if (chosen) result = wasm.withRowsFrom(result, chosen.vector, rows);
    open = open.narrow(wasm.rowsExcept(open.rows, rows));
  }
  return scope.fromVector(result, type);
};

const coalesce: Branching = (scope, operands, { args, type }) => {
  const { wasm } = scope.kernel;
  let result = wasm.blankVector(vectorTypeOf(type));
  let open: Scope | undefined = scope;
  for (const [place, operand] of operands.entries()) {
    if (!open) break;
    const values = open.valuesOf(operand);
    const rest: Scope | undefined = open.narrow(wasm.rowsExcept(open.rows, wasm.validRowsOf(values.vector)));
    if (!rest && open === scope && sameType(args[place].type, type)) return values;
    result = wasm.withRowsFrom(result, values.vector, open.rows);
    open = rest;
  }
  return scope.fromVector(result, type);
};

/** IS NULL, IS TRUE and IS FALSE, or if not `ifSame` their opposites. */
function test(subject: boolean | null, ifSame: boolean): Branching {
  return (scope, [operand], { type }) => {
    const { wasm } = scope.kernel;
    const same =
      subject === null
        ? wasm.rowsExcept(scope.rows, wasm.validRowsOf(scope.valuesOf(operand).vector))
        : scope.rowsWhere(operand, subject);
    return scope.fromVector(wasm.bitsVector(scope.rows, ifSame ? same : wasm.rowsExcept(scope.rows, same)), type);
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
