/** The arguments of the SQL/JSON functions, with every optional clause filled in. */
import { STRING } from "../../types/sql-type.ts";
import type { Expression, Keyword } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { dataType } from "./data-types.ts";

export const JSON_ARGUMENTS = {
  JSON_EXISTS: existsArguments,
  JSON_VALUE: valueArguments,
  JSON_QUERY: queryArguments,
  JSON_OBJECT: (cursor: Cursor) => constructorArguments(cursor, jsonEntry, "NULL"),
  JSON_ARRAY: (cursor: Cursor) => constructorArguments(cursor, () => [cursor.expression()], "ABSENT"),
};

/** `[KEY] k VALUE v` or `k: v`, where either may be a column named `key` or `value`. */
export function jsonEntry(cursor: Cursor): Expression[] {
  if (atKeyWord(cursor)) cursor.next();
  const key = cursor.expression();
  cursor.expectOneOf(["VALUE", ":", ","]);
  return [key, cursor.expression()];
}

function atKeyWord(cursor: Cursor): boolean {
  const [first, second, third, fourth] = [0, 1, 2, 3].map((distance) => cursor.peek(distance));
  if (first.key !== "KEY") return false;
  if (second.key !== "VALUE") return second.kind !== "symbol" || second.key === "(" || second.key === "?";
  return third.key === "VALUE" && ![")", ",", "ABSENT"].includes(fourth.key) && cursor.peek(4).key !== "ON";
}

export function onNull(cursor: Cursor): "NULL" | "ABSENT" | null {
  return (["NULL", "ABSENT"] as const).find((word) => cursor.accept(word, "ON", "NULL")) ?? null;
}

function constructorArguments(cursor: Cursor, item: (cursor: Cursor) => Expression[], fallback: string): Expression[] {
  const items = cursor.at(")") || cursor.peek(1).key === "ON" ? [] : cursor.list(item).flat();
  return [keyword(cursor, onNull(cursor) ?? fallback), ...items];
}

function existsArguments(cursor: Cursor): Expression[] {
  const target = jsonAndPath(cursor);
  const onError = cursor.acceptOneOf(["TRUE", "FALSE", "UNKNOWN", "ERROR"]);
  if (onError) cursor.expect("ON", "ERROR");
  return [...target, keyword(cursor, onError ?? "FALSE")];
}

function valueArguments(cursor: Cursor): Expression[] {
  const target = [...jsonAndPath(cursor), returning(cursor)];
  const behavior = (word: string): Expression[] => [
    keyword(cursor, word),
    word === "DEFAULT" ? cursor.expression() : nullHere(cursor),
  ];
  return [...target, ...behaviors(cursor, ["NULL", "ERROR", "DEFAULT"], behavior)];
}

function queryArguments(cursor: Cursor): Expression[] {
  const target = [...jsonAndPath(cursor), returning(cursor)];
  const wrapping = cursor.acceptOneOf(["WITH", "WITHOUT"]);
  const wrapper =
    wrapping === "WITH" ? (cursor.acceptOneOf(["CONDITIONAL", "UNCONDITIONAL"]) ?? "UNCONDITIONAL") : "WITHOUT";
  if (wrapping && !cursor.accept("ARRAY", "WRAPPER")) cursor.expect("WRAPPER");
  const behavior = (word: string): Expression[] => [
    keyword(cursor, word === "EMPTY" ? `EMPTY_${cursor.expectOneOf(["ARRAY", "OBJECT"])}` : word),
  ];
  return [...target, keyword(cursor, wrapper), ...behaviors(cursor, ["NULL", "ERROR", "EMPTY"], behavior)];
}

/** What happens ON EMPTY, then what happens ON ERROR, in whichever order they are written. */
function behaviors(cursor: Cursor, words: readonly string[], behavior: (word: string) => Expression[]): Expression[] {
  const chosen = { EMPTY: behavior("NULL"), ERROR: behavior("NULL") };
  for (let word = cursor.acceptOneOf(words); word; word = cursor.acceptOneOf(words)) {
    const args = behavior(word);
    cursor.expect("ON");
    chosen[cursor.expectOneOf(["EMPTY", "ERROR"])] = args;
  }
  return [...chosen.EMPTY, ...chosen.ERROR];
}

function jsonAndPath(cursor: Cursor): Expression[] {
  const json = cursor.expression();
  cursor.expect(",");
  return [json, cursor.expression()];
}

function returning(cursor: Cursor): Expression {
  const operand = nullHere(cursor);
  return {
    kind: "cast",
    name: "CAST",
    operand,
    type: cursor.accept("RETURNING") ? dataType(cursor) : STRING,
    span: operand.span,
  };
}

function nullHere(cursor: Cursor): Expression {
  return { kind: "null", span: { start: cursor.start, end: cursor.start } };
}

function keyword(cursor: Cursor, word: string): Keyword {
  return { kind: "keyword", word, span: { start: cursor.start, end: cursor.start } };
}
