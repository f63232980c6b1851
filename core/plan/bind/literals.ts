/** The types and values of literals. */

import { UserError } from "../../errors.ts";
import { castTo } from "../../functions/calls/call.ts";
import type { LiteralExpression, TemporalLiteral } from "../../sql/ast/expression.ts";
import { type Expr, literal, UNTYPED_NULL } from "../../types/expression.ts";
import {
  BIGINT,
  BOOLEAN,
  char,
  DATE,
  DOUBLE,
  decimal,
  INT,
  MAX_DECIMAL_PRECISION,
  time,
  timestamp,
  timestampLtz,
} from "../../types/sql-type.ts";
import { parseDate, parseTime, parseTimestamp } from "../../types/temporal-text.ts";

const MAX_TIMESTAMP_PRECISION = 9;
const SMALL_INTEGER = /^\d{1,9}$/;
const TEMPORAL_FORMS = {
  DATE: { pattern: /^\d{4}-\d\d?-\d\d?$/, shown: "yyyy-MM-dd" },
  TIME: { pattern: /^([01]?\d|2[0-3])(:[0-5]?\d){2}(\.\d*)?$/, shown: "HH:mm:ss" },
  TIMESTAMP: { pattern: /^\d{4}-\d\d?-\d\d?( |$)/, shown: "yyyy-MM-dd HH:mm:ss" },
};

export function bindLiteral(node: LiteralExpression): Expr {
  switch (node.kind) {
    case "null":
      return UNTYPED_NULL;
    case "boolean":
      return literal(node.value, BOOLEAN);
    case "number":
      return numberLiteral(node.text);
    case "string":
      return literal(node.value, char(node.value.length));
    case "binary":
      return literal(node.value, { kind: "BINARY", length: node.value.length, nullable: false });
    case "temporal":
      return temporalLiteral(node);
    case "interval":
      return literal(node.value, { kind: node.type, nullable: false });
  }
}

/** An exponent makes a DOUBLE. Every digit that is written counts towards a DECIMAL's precision. */
function numberLiteral(text: string): Expr {
  if (SMALL_INTEGER.test(text)) return literal(Number(text), INT);
  const outOfRange = (): UserError => new UserError(`The number ${text} is out of range.`);
  if (text.includes("e") || text.includes("E")) {
    if (!Number.isFinite(Number(text))) throw outOfRange();
    return literal(Number(text), DOUBLE);
  }
  const [whole, fraction = ""] = text.split(".");
  const unscaled = BigInt(whole + fraction);
  if (fraction === "" && BigInt.asIntN(32, unscaled) === unscaled) return literal(Number(unscaled), INT);
  if (fraction === "" && BigInt.asIntN(64, unscaled) === unscaled) return literal(unscaled, BIGINT);
  const written = whole.replace("-", "").replace("+", "").length + fraction.length;
  const needed = Math.max(String(unscaled).replace("-", "").length, fraction.length);
  if (needed > MAX_DECIMAL_PRECISION) throw outOfRange();
  return literal(unscaled, decimal(Math.min(written, MAX_DECIMAL_PRECISION), fraction.length));
}

/** A literal is read more strictly than a string that is cast. */
function temporalLiteral({ type, text: written }: TemporalLiteral): Expr {
  const text = written.trim();
  const form = TEMPORAL_FORMS[type === "TIMESTAMP_LTZ" ? "TIMESTAMP" : type];
  const valid = <T>(value: T | undefined): T => {
    if (value !== undefined && form.pattern.test(text)) return value;
    throw new UserError(`'${written}' is not a valid ${type}. It is written '${form.shown}'.`);
  };
  if (type === "TIME") return literal(valid(parseTime(text)), time(0));
  const day = valid(parseDate(text));
  if (type === "DATE") return literal(day, DATE);
  const precision = Math.min(text.split(".")[1]?.length ?? 0, MAX_TIMESTAMP_PRECISION);
  const local = literal(valid(parseTimestamp(text, precision)), timestamp(precision));
  return type === "TIMESTAMP" ? local : castTo(local, timestampLtz(precision));
}
