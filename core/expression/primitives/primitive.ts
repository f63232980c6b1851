import type { ByFunction } from "../../functions/calls/registry.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Call, Expr } from "../../types/expression.ts";

/**
 * A call in the kernel. It computes the `live` rows, where no operand is NULL, and may decline some of them.
 * `assembly/expression/vector.ts` has the whole contract.
 */
export type Primitive = (kernel: Kernel, live: Address, ...operands: Address[]) => Address;

/** The primitive for a call, if its types and literals allow one. */
export type Rule = (call: Call, context: FunctionContext) => Primitive | undefined;

/** A function that has no rule runs as its row function. */
export type PrimitiveRules = ByFunction<Rule>;

export function literalText(expr: Expr | undefined): string | undefined {
  return expr?.kind === "literal" && typeof expr.value === "string" ? expr.value : undefined;
}

/** Runs the steps one after another. Only the first takes several operands. Undefined if one is missing. */
export function chain(...steps: Primitive[]): Primitive;
export function chain(...steps: (Primitive | undefined)[]): Primitive | undefined;
export function chain(...steps: (Primitive | undefined)[]): Primitive | undefined {
  if (!steps.every((step) => step !== undefined)) return undefined;
  const [first = (_kernel, _live, operand) => operand, ...others] = steps;
  return (kernel, live, ...operands) =>
    others.reduce((vector, step) => step(kernel, live, vector), first(kernel, live, ...operands));
}

/** The rule of a primitive that serves every call of its function. */
export function always(primitive: Primitive): Rule {
  return () => primitive;
}

/** TRUE where the primitive gives a value, and otherwise FALSE. */
export function finds(find: Primitive): Primitive {
  return (kernel, live, text) => {
    const found = kernel.wasm.rowsInBoth(live, kernel.wasm.validRowsOf(text));
    find(kernel, found, text);
    return kernel.wasm.bitsVector(live, found);
  };
}
