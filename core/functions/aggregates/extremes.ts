import type { Expr } from "../../types/expression.ts";
import { isJsonShaped, type SqlType } from "../../types/sql-type.ts";
import { type AggregateFunction, type AggregateUse, isTyped, unary } from "./definition.ts";

export const EXTREME_PRIMITIVES = {
  MIN: { kind: "extreme", end: "first", by: "value" },
  MAX: { kind: "extreme", end: "last", by: "value" },
  FIRST_VALUE: { kind: "extreme", end: "first", by: "row" },
  LAST_VALUE: { kind: "extreme", end: "last", by: "row" },
} as const;

const isBoolean = (type: SqlType): boolean => type.kind === "BOOLEAN";
const isOrdered = (type: SqlType): boolean => isTyped(type) && !isJsonShaped(type);

function edgeValue(name: "FIRST_VALUE" | "LAST_VALUE", summary: string): AggregateFunction {
  const lower = (value: Expr, use: AggregateUse): Expr =>
    use.primitive(name, [value], value.type, { keepNulls: use.nulls === "respect" });
  return { ...unary(name, summary, isTyped, lower), dependsOnOrder: true };
}

export const EXTREMES: readonly AggregateFunction[] = [
  unary("MIN", "The least value.", isOrdered, (value, use) => use.primitive("MIN", [value], value.type)),
  unary("MAX", "The greatest value.", isOrdered, (value, use) => use.primitive("MAX", [value], value.type)),
  unary("BOOL_AND", "Whether no value is FALSE.", isBoolean, (value, use) => use.primitive("MIN", [value], value.type)),
  unary("BOOL_OR", "Whether some value is TRUE.", isBoolean, (value, use) => use.primitive("MAX", [value], value.type)),
  edgeValue("FIRST_VALUE", "The earliest value that is not NULL, unless RESPECT NULLS is written."),
  edgeValue("LAST_VALUE", "The latest value that is not NULL, unless RESPECT NULLS is written."),
];
