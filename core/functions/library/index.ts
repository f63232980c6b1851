import type { ScalarFunction } from "../definition.ts";

/** The built-in functions, other than operators, casts and conditionals. */
export const LIBRARY: readonly ScalarFunction[] = [];
