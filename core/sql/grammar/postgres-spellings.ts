/** Operators that Postgres's clients write. Each becomes the syntax that says the same in Flink's SQL. */
import type { Span } from "../../errors.ts";
import { ANY_NUMERIC, DOUBLE, isInteger, isInterval, isString, type SqlType, time } from "../../types/sql-type.ts";
import { withCanonicalUuids } from "../../types/uuid-text.ts";
import type { Cast, Expression, FunctionCall } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { PRECEDENCE } from "../precedence.ts";
import { atJsonType, dataType } from "./data-types.ts";
import { intervalOfText } from "./intervals.ts";

interface SpelledOperator {
  readonly precedence: number;
  build(left: Expression, right: Expression, span: Span): Expression;
}

export function callOf(name: string, args: readonly Expression[], span: Span): FunctionCall {
  return {
    kind: "call",
    name: { name, span },
    args,
    distinct: false,
    nulls: null,
    order: [],
    filter: null,
    over: null,
    span,
  };
}

function regexMatch(isNegated: boolean, ignoresCase: boolean): SpelledOperator {
  return {
    precedence: PRECEDENCE.membership + 0.5,
    build(text, regex, span) {
      const flags: Expression = { kind: "string", value: ignoresCase ? "(?si)" : "(?s)", span };
      const match = callOf(
        "REGEXP",
        [text, { kind: "operation", name: "||", args: [flags, callOf("JAVA_REGEX", [regex], span)], span }],
        span,
      );
      return isNegated ? { kind: "operation", name: "NOT", args: [match], span } : match;
    },
  };
}

export const SPELLED_OPERATORS: ReadonlyMap<string, SpelledOperator> = new Map([
  ["~", regexMatch(false, false)],
  ["~*", regexMatch(false, true)],
  ["!~", regexMatch(true, false)],
  ["!~*", regexMatch(true, true)],
  ["^", { precedence: PRECEDENCE.product + 0.5, build: (base, power, span) => callOf("POWER", [base, power], span) }],
]);

export const AT_TIME_ZONE: SpelledOperator = {
  precedence: PRECEDENCE.product + 0.75,
  build: (time, zone, span) => callOf("TIMEZONE", [zone, time], span),
};

const WIDER_TYPES = new Map(
  Object.entries({ FLOAT: DOUBLE, TIME: time(3), NUMERIC: ANY_NUMERIC, DECIMAL: ANY_NUMERIC }),
);

/** What follows `::`. Only Postgres has that, so a name that Flink has too means what it does in Postgres. */
export function postfixCast(cursor: Cursor, operand: Expression): Expression {
  const span = (): Span => cursor.spanFrom(operand.span.start);
  const [{ key: word }, { key: next }] = [cursor.peek(), cursor.peek(1)];
  if (next !== "(" && next !== "[" && cursor.acceptOneOf(["NUMERIC", "DECIMAL"]))
    return callOf("NUMERIC", [operand], span());
  const isJson = atJsonType(cursor);
  const written = dataType(cursor, false);
  const type = widened(written, next === "(" ? undefined : WIDER_TYPES.get(word));
  const cast = castOf("CAST", spelledAs(word, operand), type, span(), isJson);
  return cast.kind === "cast" && (isInteger(type) || isString(type)) ? { ...cast, isPostfix: true } : cast;
}

function widened(type: SqlType, wider: SqlType | undefined): SqlType {
  return type.kind === "ARRAY" ? { ...type, element: widened(type.element, wider) } : (wider ?? type);
}

/** A string as Postgres reads it for the type of this name. */
function spelledAs(typeName: string, operand: Expression): Expression {
  if (operand.kind !== "string") return operand;
  if (typeName === "UUID") return { ...operand, value: withCanonicalUuids(operand.value) };
  const hex = typeName === "BYTEA" ? /^\\x((?:[\da-f]{2})*)$/i.exec(operand.value)?.[1] : undefined;
  return hex === undefined ? operand : { kind: "binary", value: Uint8Array.fromHex(hex), span: operand.span };
}

/** No string can be cast to an interval, so one that is written out is read as its literal. */
export function castOf(name: Cast["name"], operand: Expression, type: SqlType, span: Span, isJson = false): Expression {
  return operand.kind === "string" && isInterval(type)
    ? intervalOfText(operand.value, span)
    : { kind: "cast", name, operand, type, span, ...(isJson && isString(type) && { isJson }) };
}

/** `TIMESTAMPTZ '…'`, or the same with the type's longer name. */
export function optionalInstant(cursor: Cursor): Expression | null {
  const { key, start } = cursor.peek();
  const isShort = key === "TIMESTAMPTZ" && cursor.peek(1).kind === "string";
  if (!isShort && !(key === "TIMESTAMP" && ["WITH", "WITHOUT"].includes(cursor.peek(1).key))) return null;
  const type = dataType(cursor, false);
  const operand: Expression = { kind: "string", value: cursor.string(), span: cursor.spanFrom(start) };
  return castOf("CAST", operand, type, operand.span);
}

/** `?` or `$1`. */
export function optionalParameter(cursor: Cursor): Expression | null {
  const { key, start } = cursor.peek();
  const number = /^\$[1-9]\d*$/.test(key) ? Number(key.slice(1)) : undefined;
  if (number === undefined && !cursor.at("?")) return null;
  const index = cursor.nextParameterIndex(number);
  cursor.next();
  return { kind: "parameter", index, span: cursor.spanFrom(start) };
}
