/** Arithmetic on Long vectors, in the small steps that other primitives are chained from. */
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { chain, type Primitive } from "./primitive.ts";
import { VectorType } from "./vector-type.ts";

/** The numbers are the kernel's, in `assembly/expression/numbers.ts`. */
export const Operator = { Add: 0, Subtract: 1, Multiply: 2, Divide: 3, Remainder: 4 } as const;
export type Operator = (typeof Operator)[keyof typeof Operator];

export function combine({ wasm }: Kernel, live: Address, a: Address, operator: Operator, b: Address): Address {
  return wasm.combineNumbers(live, VectorType.Long, operator, a, b);
}

export function combineWith(
  kernel: Kernel,
  live: Address,
  longs: Address,
  operator: Operator,
  constant: bigint,
): Address {
  const isNeutral = constant === (operator <= Operator.Subtract ? 0n : 1n) && operator !== Operator.Remainder;
  return isNeutral ? longs : combine(kernel, live, longs, operator, kernel.wasm.vectorOfLong(constant));
}

function withConstant(operator: Operator): (constant: bigint) => Primitive {
  return (constant) => (kernel, live, longs) => combineWith(kernel, live, longs, operator, constant);
}

export const plus = withConstant(Operator.Add);
export const times = withConstant(Operator.Multiply);
/** It rounds towards zero. */
export const over = withConstant(Operator.Divide);

/** How many whole units lie between zero and each value, rounded down, and then modulo `cycle` unless that is 0. */
export function units(unit: bigint, cycle = 0n): Primitive {
  return ({ wasm }, live, longs) => (unit === 1n && cycle === 0n ? longs : wasm.countUnits(live, longs, unit, cycle));
}

export function roundingDown(unit: bigint): Primitive {
  return chain(units(unit), times(unit));
}
