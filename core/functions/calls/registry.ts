import type { InternalFunction, ScalarFunction } from "../definition.ts";
import { LIBRARY } from "../library/index.ts";
import { ARITHMETIC } from "../operators/arithmetic.ts";
import { CASTS } from "../operators/cast.ts";
import { COMPARISONS } from "../operators/comparison.ts";
import { CONDITIONALS } from "../operators/conditional.ts";
import { EXACT_MOMENTS } from "../operators/exact-moments.ts";
import { FITTINGS } from "../operators/fitting.ts";
import { LOGIC } from "../operators/logic.ts";
import { PARAMETER } from "../operators/parameter.ts";

const FUNCTIONS = [...COMPARISONS, ...LOGIC, ...ARITHMETIC, ...CONDITIONALS, ...CASTS, ...LIBRARY];

const BY_NAME: ReadonlyMap<string, ScalarFunction> = new Map(
  FUNCTIONS.flatMap((entry) => [entry.name, ...(entry.aliases ?? [])].map((name) => [name, entry] as const)),
);

const INTERNAL = new Map([...FITTINGS, ...EXACT_MOMENTS, PARAMETER].map((entry) => [entry.name, entry]));

export function findInternal(name: string): InternalFunction | undefined {
  return INTERNAL.get(name);
}

/** By name or alias, in any case. */
export function findFunction(name: string): ScalarFunction | undefined {
  return BY_NAME.get(name.toUpperCase());
}

export function allFunctions(): readonly ScalarFunction[] {
  return FUNCTIONS;
}
