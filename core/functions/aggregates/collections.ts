/** The aggregates that gather a group's values into one. */

import type { Column } from "../../batch/batch.ts";
import { nullWhereEmpty, splitNested } from "../../batch/nested.ts";
import { UserError } from "../../errors.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { joinArrays } from "../../kernel/nesting.ts";
import type { Expr } from "../../types/expression.ts";
import { arrayOf, isString, multisetOf, STRING } from "../../types/sql-type.ts";
import { compareValues } from "../../types/value.ts";
import { castTo } from "../calls/call.ts";
import { type AggregateFunction, type AggregateUse, isTyped, unary } from "./definition.ts";
import type { ListPrimitive, Tally } from "./primitive.ts";

export const COLLECTIONS: readonly AggregateFunction[] = [
  unary("SINGLE_VALUE", "The value of the only row. A second row is an error.", isTyped, (value, use) =>
    use.primitive("SINGLE_VALUE", [value], value.type),
  ),
  {
    kind: "aggregate",
    name: "LISTAGG",
    aliases: ["STRING_AGG"],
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

export const COLLECTION_PRIMITIVES: Record<"SINGLE_VALUE" | "LISTAGG" | "ARRAY_AGG", ListPrimitive> & {
  COLLECT: Tally;
} = {
  SINGLE_VALUE: { kind: "list", required: () => [], finish: (lists, _call, kernel) => onlyValues(kernel, lists) },
  LISTAGG: {
    kind: "list",
    finish: (lists, { separator = "," }, kernel) => joinArrays(kernel, nullWhereEmpty(lists), { separator }),
  },
  ARRAY_AGG: { kind: "list", finish: nullWhereEmpty },
  COLLECT: { kind: "tally", finish: (tallies) => tallies.toSorted(compareValues) },
};

function listAggregate([value, separator, ...extra]: readonly Expr[], use: AggregateUse): Expr | undefined {
  if (!value || !isString(value.type) || extra.length > 0) return undefined;
  const text = separator ? separator.kind === "literal" && separator.value : ",";
  if (typeof text !== "string") throw new UserError("The separator of LISTAGG must be a string literal.");
  return use.primitive("LISTAGG", [castTo(value, STRING)], value.type, { separator: text });
}

function onlyValues(kernel: Kernel, lists: Column): Column {
  const { entries, parts } = splitNested(lists);
  const [starts, rows] = [entries as Int32Array, new Int32Array(lists.length)];
  for (let row = 0; row < rows.length; row++) {
    const count = starts[row + 1] - starts[row];
    if (count > 1) throw new UserError("A subquery that is used as a value returned more than one row.");
    rows[row] = count === 0 ? -1 : starts[row];
  }
  return gatherColumns(kernel, parts, rows)[0];
}
