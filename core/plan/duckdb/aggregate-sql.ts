/**
 * COUNT, MIN, MAX and the exact SUMs. The other aggregates depend on the order of their rows, or build nested
 * values, or (a SUM of floats) round differently in DuckDB, and so are left to the dataflow.
 */
import { isInteger, type SqlType, type TypeOf } from "../../types/sql-type.ts";
import type { AggregateCall } from "../nodes.ts";
import { castSql, columnName, isGroupable, isOrderable, keySql, wrappedSql } from "./representation.ts";

/** A sum of up to 10^10 rows has at most this many digits more than its terms. */
export const SUM_GROWTH_DIGITS = 10;
const HUGEINT_DIGITS = 38;
const LOW_BITS = 2n ** 64n - 1n;

export function isListedAggregate(call: AggregateCall, inputTypes: readonly SqlType[]): boolean {
  const types = call.args.map((index) => inputTypes[index]);
  switch (call.name) {
    case "COUNT":
      return !call.distinct || (types.length === 1 && isGroupable(types[0]));
    case "MIN":
    case "MAX":
      return isOrderable(types[0]);
    case "SUM":
      return isInteger(types[0]) || (types[0].kind === "DECIMAL" && !(call.distinct && canPassHugeInt(types[0])));
    default:
      return false;
  }
}

/** `over` is the OVER clause, if there is one. */
export function aggregateSql(call: AggregateCall, inputTypes: readonly SqlType[], over = ""): string {
  const args = call.args.map(columnName);
  const argType = inputTypes[call.args[0]];
  const conditions = [
    ...(call.filter === null ? [] : [columnName(call.filter)]),
    ...args.slice(1).map((arg) => `${arg} IS NOT NULL`),
  ];
  const filter = conditions.length > 0 ? ` FILTER (WHERE ${conditions.join(" AND ")})` : "";
  const apply = (operand: string): string =>
    `${call.name}(${call.distinct ? "DISTINCT " : ""}${operand})${filter}${over}`;
  if (call.name === "COUNT") return apply(args.length === 0 ? "*" : keySql(args[0], argType));
  if (call.name !== "SUM") return apply(args[0]);
  if (call.type.kind !== "DECIMAL") return wrappedSql(apply(args[0]), call.type);

  const limit = 10n ** BigInt(call.type.precision);
  const ifItFits = (sum: string): string => castSql(`CASE WHEN abs(${sum}) < ${limit} THEN ${sum} END`, call.type);
  if (!canPassHugeInt(argType as TypeOf<"DECIMAL">)) return ifItFits(`CAST(${apply(args[0])} AS HUGEINT)`);
  // DuckDB throws when a sum passes 128 bits, even on its way back. The halves of the values cannot get there.
  const value = `CAST(${args[0]} AS HUGEINT)`;
  const low = apply(`${value} & ${LOW_BITS}`);
  const high = `(${apply(`${value} >> 64`)} + (${low} >> 64))`;
  return ifItFits(
    `CASE WHEN abs(${high}) < ${2n ** 63n - 1n} THEN ${high} * ${LOW_BITS + 1n} + (${low} & ${LOW_BITS}) END`,
  );
}

function canPassHugeInt({ precision }: { readonly precision: number }): boolean {
  return precision + SUM_GROWTH_DIGITS > HUGEINT_DIGITS;
}
