/**
 * An aggregate in two steps. Staging a row costs more than adding it to a group in the kernel, so rows are first
 * combined in bounded memory, and DuckDB, which can spill, merges the partial groups.
 */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { SUM_GROWTH_DIGITS } from "../../functions/aggregates/sums.ts";
import { digitsOf } from "../../types/coercion.ts";
import { type Field, isInteger, MAX_DECIMAL_PRECISION } from "../../types/sql-type.ts";
import { aggregateCall } from "../build.ts";
import type { Aggregate, Plan } from "../nodes/plan.ts";

/** The aggregate must be one that DuckDB can run. */
export function isMergeable({ calls }: Aggregate): boolean {
  return calls.every((call) => !call.distinct);
}

/** Whether a partial sum could pass 38 digits. It could then not be staged, though the whole may fit. */
export function canSaturate({ calls, input }: Aggregate): boolean {
  return calls.some((call) => canOverflow(call, input));
}

/**
 * The columns of the staged partial groups. A sum goes by the name of its terms, for the merge's error. One that stays
 * within 38 digits however it is cut into parts is declared short enough for a plain SUM.
 */
export function partialFields({ fields, keys, calls, input }: Aggregate): Field[] {
  return fields.map((field, column) => {
    const call = calls[column - keys.length];
    if (call?.name !== "SUM" || field.type.kind !== "DECIMAL") return field;
    const precision = MAX_DECIMAL_PRECISION - (canOverflow(call, input) ? 0 : SUM_GROWTH_DIGITS);
    return { name: input.fields[call.args[0]].name, type: { ...field.type, precision } };
  });
}

/** Merges rows that are the aggregate's own output over parts of its input, with exact sums. */
export function mergeOf(node: Aggregate, partials: Plan): Aggregate {
  const keys = [...node.keys.keys()];
  const calls = node.calls.map(({ name, type }, index) =>
    aggregateCall(name === "COUNT" ? "SUM" : name, [keys.length + index], type),
  );
  return { kind: "aggregate", input: partials, keys, calls, fields: node.fields };
}

function canOverflow({ name, type, args }: AggregateCall, input: Plan): boolean {
  if (name !== "SUM" || type.kind !== "DECIMAL") return false;
  const term = input.kind === "project" ? input.exprs[args[0]] : undefined;
  const widened = term?.kind === "call" && term.name === "CAST" ? term.args[0].type : undefined;
  const isExact = widened && (isInteger(widened) || widened.kind === "DECIMAL");
  const { precision, scale } = digitsOf(isExact ? widened : input.fields[args[0]].type);
  return precision - scale + SUM_GROWTH_DIGITS > MAX_DECIMAL_PRECISION - type.scale;
}
