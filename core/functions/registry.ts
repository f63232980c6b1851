import { ARITHMETIC } from "./arithmetic.ts";
import { CASTS } from "./cast.ts";
import { COMPARISONS } from "./comparison.ts";
import { CONDITIONALS } from "./conditional.ts";
import type { ScalarFunction } from "./definition.ts";
import { LIBRARY } from "./library/index.ts";
import { LOGIC } from "./logic.ts";

const FUNCTIONS = [...COMPARISONS, ...LOGIC, ...ARITHMETIC, ...CONDITIONALS, ...CASTS, ...LIBRARY];

const BY_NAME: ReadonlyMap<string, ScalarFunction> = new Map(
  FUNCTIONS.flatMap((entry) => [entry.name, ...(entry.aliases ?? [])].map((name) => [name, entry] as const)),
);

/** By name or alias, in any case. */
export function findFunction(name: string): ScalarFunction | undefined {
  return BY_NAME.get(name.toUpperCase());
}

export function allFunctions(): readonly ScalarFunction[] {
  return FUNCTIONS;
}
