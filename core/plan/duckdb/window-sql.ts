/** Orders, ranks and OVER windows. Wherever single rows are told apart, the other columns break ties. */

import { widthOf } from "../../types/physical.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { isInteger, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { MS_PER_DAY } from "../../units.ts";
import { type Frame, type FrameBound, type Over, type OverCall, type Rank, typesOf } from "../nodes/plan.ts";
import { aggregateSql, isListedAggregate } from "./aggregate-sql.ts";
import { columnName, isGroupable, isOrderable, keySql } from "./representation.ts";

/** The order, then every other column. */
export function totalOrder(order: readonly SortKey[], types: readonly SqlType[]): SortKey[] {
  const others = [...types.keys()].filter((column) => !order.some((key) => key.column === column));
  return [...order, ...ascending(others)];
}

export function isListedOrder(order: readonly SortKey[], types: readonly SqlType[]): boolean {
  return order.every((key) => isOrderable(types[key.column]));
}

/** Empty if there are no keys. */
export function orderSql(order: readonly SortKey[], types: readonly SqlType[]): string {
  const terms = order.map((key) => `${keySql(columnName(key.column), types[key.column])} ${directionSql(key)}`);
  return terms.length === 0 ? "" : `ORDER BY ${terms.join(", ")}`;
}

function directionSql({ descending, nullsFirst }: SortKey): string {
  return `${descending ? "DESC" : "ASC"} NULLS ${nullsFirst ? "FIRST" : "LAST"}`;
}

/** What a Rank computes for each row. */
export function rankCall(node: Rank): OverCall {
  return { kind: "rank", name: node.ranking };
}

export function isListedWindow(node: Over | Rank, call: OverCall): boolean {
  const types = typesOf(node.input);
  if (!node.partition.every((column) => isGroupable(types[column]))) return false;
  if (!isListedOrder(orderFor(node, call), types)) return false;
  if (call.kind === "shift") return call.factor === null;
  if (call.kind !== "aggregate") return true;
  if (!isListedAggregate(call.call, types)) return false;
  return (
    !hasRangeOffset(call.frame) || (node.order.length === 1 && rangeUnit(types[node.order[0].column]) !== undefined)
  );
}

export function windowSql(node: Over | Rank, call: OverCall, lossyValues: LossyValues): string {
  const types = typesOf(node.input);
  const keys = node.partition.map((column) => keySql(columnName(column), types[column]));
  const partition = keys.length === 0 ? "" : `PARTITION BY ${keys.join(", ")}`;
  const order = orderSql(orderFor(node, call), types);
  const over = ` OVER (${partition} ${order})`;
  switch (call.kind) {
    case "rank":
      return `${call.name}()${over}`;
    case "ntile":
      return `NTILE(${call.buckets})${over}`;
    case "shift": {
      const fallback = call.fallback === null ? "" : `, ${columnName(call.fallback)}`;
      const args = `${columnName(call.column)}, ${Math.abs(call.distance)}${fallback}`;
      return `${call.distance < 0 ? "LAG" : "LEAD"}(${args}${call.skipsNulls ? " IGNORE NULLS" : ""})${over}`;
    }
    case "aggregate": {
      const frame = hasRangeOffset(call.frame)
        ? rangeSql(node.order[0], types, call.frame)
        : `${order} ${frameSql(call.frame, 1n)}`;
      return aggregateSql(call.call, node as Over, lossyValues, ` OVER (${partition} ${frame})`);
    }
  }
}

function orderFor(node: Over | Rank, call: OverCall): readonly SortKey[] {
  const seesOnlyPeers =
    (call.kind === "rank" && call.name !== "ROW_NUMBER") ||
    (call.kind === "aggregate" && (call.frame.unit === "range" || isWholePartition(call.frame)));
  if (seesOnlyPeers) return node.order;
  return totalOrder(node.order, typesOf(node.input)).filter((key) => !node.partition.includes(key.column));
}

function isWholePartition({ start, end }: Frame): boolean {
  return start.kind === "unbounded" && end.kind === "unbounded";
}

function hasRangeOffset({ unit, start, end }: Frame): boolean {
  return unit === "range" && ("offset" in start || "offset" in end);
}

/** What makes a column and an offset from it count the same unit; undefined if their sum could overflow or round. */
function rangeUnit(type: SqlType): { readonly column: bigint; readonly offset: bigint } | undefined {
  if (isTimestamp(type)) return { column: 1n, offset: widthOf(type) === 8 ? 1000n : 1_000_000n };
  if (type.kind === "DATE") return { column: BigInt(MS_PER_DAY), offset: 1n };
  const isSmall = isInteger(type) || type.kind === "TIME" || (type.kind === "DECIMAL" && widthOf(type) === 8);
  return isSmall ? { column: 1n, offset: 1n } : undefined;
}

function rangeSql(key: SortKey, types: readonly SqlType[], frame: Frame): string {
  const unit = rangeUnit(types[key.column]);
  if (!unit) throw new Error("This RANGE frame is not on DuckDB's list");
  const position = `CAST(${columnName(key.column)} AS HUGEINT) * ${unit.column}`;
  return `ORDER BY ${position} ${directionSql(key)} ${frameSql(frame, unit.offset)}`;
}

function frameSql({ unit, start, end }: Frame, offsetUnit: bigint): string {
  const boundSql = (bound: FrameBound, side: string): string => {
    if ("offset" in bound) return `${BigInt(bound.offset as number | bigint) * offsetUnit} ${bound.kind.toUpperCase()}`;
    return bound.kind === "current" ? "CURRENT ROW" : `UNBOUNDED ${side}`;
  };
  return `${unit.toUpperCase()} BETWEEN ${boundSql(start, "PRECEDING")} AND ${boundSql(end, "FOLLOWING")}`;
}
