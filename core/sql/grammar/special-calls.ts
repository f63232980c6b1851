/** Scalar functions that have keywords among their arguments. */
import type { Expression, Keyword, Operation, OperationName } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { PRECEDENCE } from "../precedence.ts";
import { functionCall } from "./calls.ts";
import { JSON_ARGUMENTS } from "./json-calls.ts";

/** Parses an expression whose operators all bind more tightly than `floor`. */
export type OperandRule = (cursor: Cursor, floor: number) => Expression;

const UNITS = (
  "YEAR QUARTER MONTH WEEK DAY HOUR MINUTE SECOND MILLISECOND MICROSECOND NANOSECOND " +
  "MILLENNIUM CENTURY DECADE ISOYEAR DOW ISODOW DOY EPOCH"
).split(" ");
const UNIT_SYNONYMS: Readonly<Record<string, string>> = {
  DAYOFWEEK: "DOW",
  DAYOFYEAR: "DOY",
  FRAC_SECOND: "NANOSECOND",
};

const ARGUMENTS: Readonly<Partial<Record<OperationName, (cursor: Cursor, tighterThan: OperandRule) => Expression[]>>> =
  {
    EXTRACT: (cursor) => [timeUnit(cursor), after(cursor, "FROM")],
    FLOOR: roundingArguments,
    CEIL: roundingArguments,
    TRIM: trimArguments,
    POSITION: (cursor, tighterThan) => [
      tighterThan(cursor, PRECEDENCE.membership),
      after(cursor, "IN"),
      ...optionalAfter(cursor, "FROM"),
    ],
    SUBSTRING: (cursor) => [cursor.expression(), after(cursor, "FROM"), ...optionalAfter(cursor, "FOR")],
    OVERLAY: (cursor) => [
      cursor.expression(),
      after(cursor, "PLACING"),
      after(cursor, "FROM"),
      ...optionalAfter(cursor, "FOR"),
    ],
    TIMESTAMPADD: (cursor) => [timeUnit(cursor), after(cursor, ","), after(cursor, ",")],
    TIMESTAMPDIFF: (cursor) => [timeUnit(cursor), after(cursor, ","), after(cursor, ",")],
    ...JSON_ARGUMENTS,
  };

export function optionalSpecialCall(cursor: Cursor, tighterThan: OperandRule): Expression | null {
  const { key, start } = cursor.peek();
  const name = (key === "CEILING" ? "CEIL" : key) as OperationName;
  const rule = ARGUMENTS[name];
  if (!rule) return null;
  if ((name === "FLOOR" || name === "CEIL") && !hasUnit(cursor)) return functionCall(cursor);
  cursor.next();
  const args = cursor.parenthesized(() => rule(cursor, tighterThan));
  return { kind: "operation", name, args, span: cursor.spanFrom(start) } satisfies Operation;
}

/** One of the words if it comes next, else the fallback. */
export function keywordOr(cursor: Cursor, words: readonly string[], fallback: string): Keyword {
  const start = cursor.start;
  const word = cursor.acceptOneOf(words);
  return { kind: "keyword", word: word ?? fallback, span: word ? cursor.spanFrom(start) : { start, end: start } };
}

/** Whether the call ahead ends in `TO unit)`. */
function hasUnit(cursor: Cursor): boolean {
  for (let distance = 1, depth = 0; cursor.peek(distance).kind !== "end"; distance++) {
    const { key } = cursor.peek(distance);
    if (key === "(") depth++;
    if (key === ")" && --depth === 0) return cursor.peek(distance - 2).key === "TO";
  }
  return false;
}

function roundingArguments(cursor: Cursor): Expression[] {
  const operand = cursor.expression();
  cursor.expect("TO");
  return [operand, timeUnit(cursor)];
}

/** A comma may stand for the word. */
function after(cursor: Cursor, word: string): Expression {
  if (!cursor.accept(",")) cursor.expect(word);
  return cursor.expression();
}

function optionalAfter(cursor: Cursor, word: string): Expression[] {
  return cursor.acceptOneOf([word, ","]) ? [cursor.expression()] : [];
}

function timeUnit(cursor: Cursor): Keyword {
  const { key, start } = cursor.peek();
  const bare = key.startsWith("SQL_TSI_") ? key.slice("SQL_TSI_".length) : key;
  const word =
    UNIT_SYNONYMS[bare] ?? UNITS.find((unit) => bare === unit || bare === `${unit}S`) ?? cursor.expectOneOf(UNITS);
  cursor.next();
  return { kind: "keyword", word, span: cursor.spanFrom(start) };
}

function trimArguments(cursor: Cursor): Expression[] {
  const side = keywordOr(cursor, cursor.peek(1).key === ")" ? [] : ["BOTH", "LEADING", "TRAILING"], "BOTH");
  const space: Expression = { kind: "string", value: " ", span: side.span };
  if (cursor.accept("FROM")) return [side, space, cursor.expression()];
  const first = cursor.expression();
  return cursor.accept("FROM") ? [side, first, cursor.expression()] : [side, space, first];
}
