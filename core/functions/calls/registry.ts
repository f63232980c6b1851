import { type Behaviour, byName, type ScalarFunction } from "../definition.ts";
import { LIBRARY } from "../library/index.ts";
import { ARITHMETIC } from "../operators/arithmetic.ts";
import { BINDINGS } from "../operators/binding.ts";
import { CASTS } from "../operators/cast.ts";
import { COMPARISONS } from "../operators/comparison.ts";
import { CONDITIONALS } from "../operators/conditional.ts";
import { EXACT_MOMENTS } from "../operators/exact-moments.ts";
import { FITTINGS } from "../operators/fitting.ts";
import { MAY_BE_KEY } from "../operators/key-filter.ts";
import { LOGIC } from "../operators/logic.ts";
import { PARAMETER } from "../operators/parameter.ts";
import { IN_ROWS } from "../operators/row-list.ts";
import { SORTED_MAPS } from "../operators/sorted-maps.ts";
import { UNKNOWN_OPERATION } from "../operators/unknown-operation.ts";

const FUNCTIONS = [...COMPARISONS, ...LOGIC, ...ARITHMETIC, ...CONDITIONALS, ...CASTS, ...LIBRARY];

const INTERNAL_FUNCTIONS = [
  ...FITTINGS,
  ...EXACT_MOMENTS,
  ...BINDINGS,
  PARAMETER,
  IN_ROWS,
  MAY_BE_KEY,
  SORTED_MAPS,
  UNKNOWN_OPERATION,
];

export type PublicName = (typeof FUNCTIONS)[number]["name"];
export type InternalName = (typeof INTERNAL_FUNCTIONS)[number]["name"];
/** Code that treats a function specially names it by this type, so the compiler finds a name that is not registered. */
export type FunctionName = PublicName | InternalName;

export type ByFunction<T> = Readonly<Partial<Record<FunctionName, T>>>;

const BY_NAME = byName<ScalarFunction>(FUNCTIONS);
const INTERNAL = new Map<string, Behaviour>(INTERNAL_FUNCTIONS.map((entry) => [entry.name, entry]));

export function findInternal(name: string): Behaviour | undefined {
  return INTERNAL.get(name);
}

/** Takes a name or an alias, in upper or lower case. */
export function findFunction(name: string): ScalarFunction | undefined {
  return BY_NAME.get(name.toUpperCase());
}

export function allFunctions(): readonly ScalarFunction[] {
  return FUNCTIONS;
}
