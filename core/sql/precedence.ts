/** How tightly operators bind, for the parser and the printer alike. */
import type { InfixName } from "./ast/expression.ts";

export const PRECEDENCE = {
  or: 1,
  and: 2,
  not: 3,
  is: 4,
  comparison: 5,
  /** BETWEEN, IN, LIKE and their kin. */
  membership: 6,
  sum: 7,
  product: 8,
  sign: 9,
  primary: 10,
} as const;

export const INFIX_PRECEDENCE: ReadonlyMap<string, number> = new Map<InfixName, number>([
  ["=", PRECEDENCE.comparison],
  ["<>", PRECEDENCE.comparison],
  ["<", PRECEDENCE.comparison],
  ["<=", PRECEDENCE.comparison],
  [">", PRECEDENCE.comparison],
  [">=", PRECEDENCE.comparison],
  ["IS DISTINCT FROM", PRECEDENCE.comparison],
  ["IS NOT DISTINCT FROM", PRECEDENCE.comparison],
  ["+", PRECEDENCE.sum],
  ["-", PRECEDENCE.sum],
  ["*", PRECEDENCE.product],
  ["/", PRECEDENCE.product],
  ["%", PRECEDENCE.product],
  ["||", PRECEDENCE.product],
]);
