/** The phrases of EXPLAIN that several nodes use. */

import type { SortKey } from "../../types/sort-key.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../../units.ts";
import type { Horizon, Plan } from "./plan.ts";

/** Matches a name that the planner has made up. An aggregate's name has those of its arguments in it. */
export const MADE_UP = /(?:^|[(\s.])(?:EXPR)?\$(?!rowtime|op\b)/;

const DURATION_UNITS = [
  ["d", MS_PER_DAY],
  ["h", MS_PER_HOUR],
  ["min", MS_PER_MINUTE],
  ["s", MS_PER_SECOND],
  ["ms", 1],
] as const;

export function columnsText(label: string, columns: readonly number[], names: readonly string[]): string | false {
  return columns.length > 0 && `${label} ${columns.map((column) => names[column]).join(", ")}`;
}

export function orderText(order: readonly SortKey[], names: readonly string[]): string | false {
  return (
    order.length > 0 &&
    `order by ${order.map(({ column, descending }) => names[column] + (descending ? " DESC" : "")).join(", ")}`
  );
}

export function lifetime(input: Plan, closes: Horizon | undefined, ttlMs: number | undefined): string {
  if (!closes) return ttlMs ? ` for ${duration(ttlMs)}` : "";
  if (closes.onLate === "correct") return ", kept for late rows";
  const delay = closes.delayMs > 1 ? ` + ${duration(closes.delayMs - 1)}` : "";
  return ` until the watermark reaches ${input.fields[closes.column].name}${delay}`;
}

export function duration(ms: number): string {
  const [unit, unitMs] = DURATION_UNITS.find(([, length]) => ms % length === 0) ?? ["ms", 1];
  return `${ms / unitMs} ${unit}`;
}
