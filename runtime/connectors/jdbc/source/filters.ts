/**
 * Conditions in the database's SQL. The plan tests every row again, so the database may pass rows that ours would
 * not, as a collation that ignores letter case does. It must never leave one out.
 */

import { keyBoundsOf } from "../../../../core/expression/key-filter.ts";
import { isCallOf } from "../../../../core/functions/calls/call.ts";
import { isWidening } from "../../../../core/functions/operators/keeping.ts";
import type { Expr } from "../../../../core/types/expression.ts";
import { BIGINT, isFloating, isString, isTimestamp, type SqlType } from "../../../../core/types/sql-type.ts";
import { formatTimestamp } from "../../../../core/types/temporal-text.ts";
import { formatValue } from "../../../../core/types/text.ts";
import type { Row, Value } from "../../../../core/types/value.ts";
import type { Database } from "../dialects/database.ts";
import { type Pair, pairUp, type RemoteTable } from "../table/remote-table.ts";

/** What the database can be asked about a column. */
interface Operand {
  readonly sql: string;
  /** Whether it orders the values as we do. Otherwise it only finds all that we take for equal, and perhaps more. */
  readonly isOrdered: boolean;
  /** Whether it passes no more rows than we do, so that the condition may be negated. */
  readonly isExact: boolean;
  /** Null for a value that the column cannot hold, and undefined for one that cannot be written. */
  constant(value: NonNullable<Value>, type: SqlType): string | null | undefined;
}

interface Condition {
  readonly sql: string;
  readonly isExact: boolean;
}

const MIRRORED: Readonly<Record<string, string>> = { "=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<=" };
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
const COMMON_ERA = /^(?!0000)\d{4}-/;
const MICROSECOND_NANOS = 1000n;

/** Undefined if it cannot be said. `pairAt` has nothing for a column that is not the database's. */
export function conditionOf(
  database: Database,
  expr: Expr,
  pairAt: (column: number) => Pair | undefined,
): Condition | undefined {
  const of = (part: Expr): Condition | undefined => conditionOf(database, part, pairAt);
  const operandAt = (part: Expr): Operand | undefined => {
    if (isCallOf(part, "CAST", "$MEET") && isKept(part.args[0].type, part.type)) return operandAt(part.args[0]);
    const pair = part.kind === "column" ? pairAt(part.index) : undefined;
    return pair && !isRounded(pair) ? operandOf(database, pair) : undefined;
  };
  if (expr.kind !== "call") {
    const operand = expr.kind === "column" ? operandAt(expr) : undefined;
    return operand && compared(operand, "=", [{ kind: "literal", value: true, type: expr.type }]);
  }
  const [first, ...others] = expr.args;
  switch (expr.name) {
    case "AND":
    case "OR": {
      const parts = expr.args.flatMap((arg) => of(arg) ?? []);
      const isWhole = parts.length === expr.args.length;
      if (parts.length === 0 || (expr.name === "OR" && !isWhole)) return undefined;
      const sql = parts.map((part) => `(${part.sql})`).join(` ${expr.name} `);
      return { sql, isExact: isWhole && parts.every(({ isExact }) => isExact) };
    }
    case "NOT": {
      const inner = of(first);
      return inner?.isExact ? { sql: `NOT (${inner.sql})`, isExact: true } : undefined;
    }
    case "$MAY_BE_KEY": {
      const bounds = of({ ...expr, name: "AND", args: keyBoundsOf(expr) });
      return bounds && { ...bounds, isExact: false };
    }
    case "IS NULL":
    case "IS NOT NULL": {
      const operand = operandAt(first);
      // MySQL's zero dates may be NULL to us, and are at times to its own IS NULL.
      const isDated = first.type.kind === "DATE" || isTimestamp(first.type);
      if (!operand || (isDated && database.settings.address.product === "MySQL")) return undefined;
      return { sql: `${operand.sql} ${expr.name}`, isExact: true };
    }
    case "IN": {
      const operand = operandAt(first);
      return operand && compared(operand, "IN", others);
    }
    default: {
      if (!Object.hasOwn(MIRRORED, expr.name)) return undefined;
      const [left, right] = [operandAt(first), operandAt(others[0])];
      return left ? compared(left, expr.name, others) : right && compared(right, MIRRORED[expr.name], [first]);
    }
  }
}

/** Finds the rows that have any of these keys, which hold no NULL, to the last digit. Undefined if no row can. */
export function keysCondition(
  database: Database,
  table: RemoteTable,
  key: readonly Pair[],
  keys: readonly Row[],
): string | undefined {
  const operands = key.flatMap((pair, column) => {
    const operand = operandOf(database, pair);
    const constants = keys.map((row) => operand?.constant(row[column] as NonNullable<Value>, pair.type));
    return operand && !constants.includes(undefined) ? [{ sql: operand.sql, constants }] : [];
  });
  if (operands.length === 0) return "TRUE";
  const rows = keys.flatMap((_, row) => {
    const constants = operands.map((operand) => operand.constants[row]);
    return constants.includes(null) ? [] : constants.join(", ");
  });
  if (rows.length === 0) return undefined;
  const [{ type, remote }] = key;
  // No index serves a column's text, or an integer that is compared with a decimal.
  const isPlain =
    operands[0].sql === database.dialect.name(remote.name) && (type.kind !== "DECIMAL" || remote.family === "decimal");
  const hasIndex = isPlain && table.uniqueKeys.some(([first]) => first === remote.name);
  return database.dialect.among(
    operands.map(({ sql }) => sql),
    rows,
    hasIndex,
  );
}

export function boundsConditions({ dialect, settings: { bounds } }: Database, table: RemoteTable): string[] {
  if (!bounds) return [];
  const { remote } = pairUp(table, { name: bounds.column, type: BIGINT });
  return [`${dialect.name(remote.name)} BETWEEN ${bounds.lower} AND ${bounds.upper}`];
}

export function canCompare(database: Database, pair: Pair): boolean {
  return operandOf(database, pair) !== undefined;
}

function compared(operand: Operand, operator: string, others: readonly Expr[]): Condition | undefined {
  if (!operand.isOrdered && operator !== "=" && operator !== "IN") return undefined;
  const constants = others.map((other) =>
    other.kind === "literal" && other.value !== null ? operand.constant(other.value, other.type) : undefined,
  );
  if (!constants.every(Boolean)) return undefined;
  return { sql: `${operand.sql} ${operator} (${constants.join(", ")})`, isExact: operand.isExact };
}

/** A cast to a float would make neighbours equal. */
function isKept(from: SqlType, to: SqlType): boolean {
  return !isFloating(to) && isWidening(from, to);
}

/** Whether reading it may drop digits. A fraction in an integer is an error instead. */
function isRounded({ type, remote: { fraction = Infinity } }: Pair): boolean {
  return type.kind === "DECIMAL" ? type.scale < fraction : isTimestamp(type) && type.precision < fraction;
}

/** Undefined unless the declared type means the same as the database's. */
function operandOf({ dialect }: Database, { type, remote }: Pair): Operand | undefined {
  const { family } = remote;
  const operand = (traits: Partial<Operand>, text: Operand["constant"]): Operand => ({
    sql: dialect.name(remote.name),
    isOrdered: true,
    isExact: true,
    ...traits,
    constant(value, valueType) {
      const written = text(value, valueType);
      return typeof written === "string" ? dialect.constant(written, remote) : written;
    },
  });
  const equatable = { isOrdered: false, isExact: false };
  const plain = (value: Value, valueType: SqlType): string => formatValue(value, valueType, "UTC");
  const dated = (text: string): string | null => (COMMON_ERA.test(text) ? text : null);
  switch (type.kind) {
    case "BOOLEAN":
      return family === "boolean" || family === "integer" ? operand({}, (value) => String(Number(value))) : undefined;
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
    case "DECIMAL": {
      // MySQL takes 70 for the YEAR 1970.
      const isNumber = (family === "integer" && remote.typeName !== "year") || family === "decimal";
      if (!isNumber) return undefined;
      return operand({}, (value, valueType) => plain(value, valueType).replace(/\.0+$/, ""));
    }
    case "DOUBLE":
      // Postgres takes NaN for the greatest number.
      if (family !== "double" || remote.fraction !== undefined) return undefined;
      return operand({ isExact: false }, (value) => (Number.isFinite(value) ? String(value) : undefined));
    case "DATE":
      return family === "date" ? operand({}, (value) => dated(plain(value, type))) : undefined;
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      if (family !== (type.kind === "TIMESTAMP" ? "timestamp" : "instant")) return undefined;
      // The session is in UTC.
      return operand({}, (nanos) =>
        (nanos as bigint) % MICROSECOND_NANOS === 0n ? dated(formatTimestamp(nanos as bigint, 6)) : null,
      );
    case "VARBINARY":
      return operand(equatable, (value) => `\\x${(value as Uint8Array).toHex()}`);
    default:
      return isString(type) ? textOperand(dialect, remote) : undefined;
  }
}

function textOperand(dialect: Database["dialect"], remote: Pair["remote"]): Operand {
  const isNative = remote.family === "text" || remote.family === "uuid";
  return {
    sql: isNative ? dialect.name(remote.name) : dialect.asText(remote),
    isOrdered: false,
    isExact: false,
    constant(value) {
      const text = value as string;
      if (remote.family === "uuid" ? !UUID.test(text) : text.includes("\0") && !dialect.holdsNul) return null;
      return isNative ? dialect.constant(text, remote) : dialect.text(text);
    },
  };
}
