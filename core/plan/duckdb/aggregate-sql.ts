/**
 * COUNT, MIN, MAX and the exact SUMs. The other aggregates depend on the order of their rows, or build nested
 * values, or (a SUM of floats) round differently in DuckDB, and so are left to the dataflow.
 */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { canPassDecimal } from "../../functions/aggregates/sums.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { isInteger, isString, MAX_DECIMAL_PRECISION, type SqlType } from "../../types/sql-type.ts";
import { INTEGER_BITS } from "../../types/text.ts";
import { aggregateText } from "../column-text.ts";
import type { Aggregate, Over } from "../nodes/plan.ts";
import { raiseSql } from "./overflow-sql.ts";
import { castSql, columnName, isGroupable, isOrderable, keySql, wrappedSql } from "./representation.ts";

const DECIMAL_LIMIT = 10n ** BigInt(MAX_DECIMAL_PRECISION);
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
      if (types[0].kind !== "DECIMAL") return isInteger(types[0]);
      return !isString(call.type) && !(call.distinct && canPassDecimal(types[0]));
    default:
      return false;
  }
}

/** `over` is the OVER clause, if there is one. */
export function aggregateSql(call: AggregateCall, node: Aggregate | Over, lossyValues: LossyValues, over = ""): string {
  const args = call.args.map(columnName);
  const argType = node.input.fields[call.args[0]]?.type;
  const conditions = [
    ...(call.filter === null ? [] : [columnName(call.filter)]),
    ...args.slice(1).map((arg) => `${arg} IS NOT NULL`),
  ];
  const filter = conditions.length > 0 ? ` FILTER (WHERE ${conditions.join(" AND ")})` : "";
  const apply = (operand: string): string =>
    `${call.name}(${call.distinct ? "DISTINCT " : ""}${operand})${filter}${over}`;
  if (call.name === "COUNT") return apply(args.length === 0 ? "*" : keySql(args[0], argType));
  if (call.name !== "SUM") return apply(args[0]);

  const { type } = call;
  const sum = hugeSumSql(args[0], argType, apply);
  if (lossyValues === "flink" && isInteger(type)) return wrappedSql(sum, type);
  const limit = isInteger(type) ? 1n << BigInt(INTEGER_BITS[type.kind] - 1) : DECIMAL_LIMIT;
  const fits = `${sum} BETWEEN ${isInteger(type) ? -limit : 1n - limit} AND ${limit - 1n}`;
  const otherwise =
    lossyValues === "flink"
      ? "NULL"
      : raiseSql(aggregateText(call, node.input), type, isInteger(type) ? sum : undefined);
  return castSql(`CASE WHEN NOT (${fits}) THEN ${otherwise} ELSE ${sum} END`, type);
}

/** The exact sum as a HUGEINT, or a number that no DECIMAL holds if it is too large for that. */
function hugeSumSql(column: string, type: SqlType, apply: (operand: string) => string): string {
  if (type.kind !== "DECIMAL" || !canPassDecimal(type)) return `CAST(${apply(column)} AS HUGEINT)`;
  // DuckDB throws when a sum passes 128 bits, even on its way back. The halves of the values cannot get there.
  const value = `CAST(${column} AS HUGEINT)`;
  const low = apply(`${value} & ${LOW_BITS}`);
  const high = `(${apply(`${value} >> 64`)} + (${low} >> 64))`;
  const whole = `${high} * ${LOW_BITS + 1n} + (${low} & ${LOW_BITS})`;
  return `(CASE WHEN abs(${high}) >= ${2n ** 63n - 1n} THEN ${DECIMAL_LIMIT} ELSE ${whole} END)`;
}
