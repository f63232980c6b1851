/** The aggregates that gather a group's values into one. */

import { UserError } from "../../errors.ts";
import type { Expr } from "../../types/expression.ts";
import { arrayOf, isString, multisetOf, STRING } from "../../types/sql-type.ts";
import { compareValues, identityOf, type Value } from "../../types/value.ts";
import { castTo } from "../calls/call.ts";
import { type AggregateFunction, type AggregateUse, isTyped, unary } from "./definition.ts";
import type { ListPrimitive } from "./primitive.ts";

export const COLLECTIONS: readonly AggregateFunction[] = [
  unary("SINGLE_VALUE", "The value of the only row. A second row is an error.", isTyped, (value, use) =>
    use.primitive("SINGLE_VALUE", [value], value.type),
  ),
  {
    kind: "aggregate",
    name: "LISTAGG",
    usage: "LISTAGG([DISTINCT] string[, separator])",
    summary: "The strings joined in order of arrival, with commas by default.",
    dependsOnOrder: true,
    lower: listAggregate,
  },
  {
    ...unary(
      "ARRAY_AGG",
      "The values in order of arrival, with NULLs unless IGNORE NULLS is written.",
      isTyped,
      (value, use) => use.primitive("ARRAY_AGG", [value], arrayOf(value.type), { keepNulls: use.nulls !== "ignore" }),
    ),
    dependsOnOrder: true,
  },
  unary("COLLECT", "A MULTISET of the values that are not NULL.", isTyped, (value, use) =>
    use.primitive("COLLECT", [value], multisetOf(value.type), { empty: [] }),
  ),
];

export const COLLECTION_PRIMITIVES: Record<"SINGLE_VALUE" | "LISTAGG" | "ARRAY_AGG" | "COLLECT", ListPrimitive> = {
  SINGLE_VALUE: { kind: "list", input: ([value]) => value, finish: onlyValue },
  LISTAGG: {
    kind: "list",
    finish: (values, { separator = "," }) => (values.length === 0 ? null : values.join(separator)),
  },
  ARRAY_AGG: { kind: "list", finish: (values) => (values.length === 0 ? null : values) },
  COLLECT: {
    kind: "list",
    finish: (values) =>
      [...Map.groupBy(values, identityOf).values()].map((same) => [same[0], same.length]).sort(compareValues),
  },
};

function listAggregate([value, separator, ...extra]: readonly Expr[], use: AggregateUse): Expr | undefined {
  if (!value || !isString(value.type) || extra.length > 0) return undefined;
  const text = separator ? separator.kind === "literal" && separator.value : ",";
  if (typeof text !== "string") throw new UserError("The separator of LISTAGG must be a string literal.");
  return use.primitive("LISTAGG", [castTo(value, STRING)], value.type, { separator: text });
}

function onlyValue(values: readonly Value[]): Value {
  if (values.length > 1) throw new UserError("A subquery that is used as a value returned more than one row.");
  return values[0] ?? null;
}
