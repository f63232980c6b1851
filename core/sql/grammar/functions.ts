/** What follows the name in CREATE FUNCTION. */

import { rowOf } from "../../types/sql-type.ts";
import type { Expression } from "../ast/expression.ts";
import type { CreateFunction } from "../ast/statement.ts";
import type { Cursor } from "../cursor.ts";
import { parsedBy } from "../mistakes/explain.ts";
import { dataType, distinctFields } from "./data-types.ts";

type Clauses = Omit<CreateFunction, "kind" | "name" | "ifNotExists" | "temporary" | "orReplace" | "span">;

const INSTEAD =
  "Write the function itself: CREATE FUNCTION f(a INT) RETURNS INT LANGUAGE SQL AS a + 1, or LANGUAGE TYPESCRIPT AS $$ … $$.";

export function functionClauses(cursor: Cursor, isAggregate: boolean): Clauses {
  if (cursor.at("AS")) cursor.refuse("CREATE FUNCTION with a class of Java, Scala or Python", INSTEAD);
  const parameters = cursor.accept("(", ")") ? [] : cursor.parenthesized(distinctFields);
  if (isAggregate && parameters.length === 0) cursor.reject("An aggregate function needs a parameter.");
  cursor.expect("RETURNS");
  const isTable = !isAggregate && cursor.accept("TABLE");
  const form = isAggregate ? "aggregate" : isTable ? "table" : undefined;
  const returns = isTable ? rowOf(cursor.parenthesized(distinctFields)) : dataType(cursor);
  const { language, isDeterministic = true, takesNulls, comment = null } = traits(cursor);
  const isSql = language !== "TYPESCRIPT";
  if (isSql && form) cursor.reject(`${isTable ? "A table" : "An aggregate"} function needs LANGUAGE TYPESCRIPT.`);
  if (isSql && takesNulls === false) cursor.reject("A SQL function gets its NULL arguments. Test for them with CASE.");
  if (!isDeterministic && (isSql || isAggregate)) {
    cursor.reject("Only a scalar or table function in TypeScript can be NOT DETERMINISTIC.");
  }
  if (!isSql || !cursor.accept("RETURN")) cursor.expect("AS");
  const body = isSql ? ({ language: "SQL", expression: sqlBody(cursor) } as const) : script(cursor);
  return {
    ...(form && { form }),
    parameters,
    returns,
    isDeterministic,
    takesNulls: takesNulls ?? isSql,
    comment,
    body,
  };
}

interface Traits {
  language?: CreateFunction["body"]["language"];
  isDeterministic?: boolean;
  takesNulls?: boolean;
  comment?: string;
}

/** They come in any order. */
function traits(cursor: Cursor): Traits {
  const found: Traits = {};
  for (;;) {
    if (cursor.accept("LANGUAGE")) found.language = language(cursor);
    else if (cursor.accept("DETERMINISTIC")) found.isDeterministic = true;
    else if (cursor.accept("NOT", "DETERMINISTIC")) found.isDeterministic = false;
    else if (cursor.accept("CALLED", "ON", "NULL", "INPUT")) found.takesNulls = true;
    else if (cursor.accept("RETURNS", "NULL", "ON", "NULL", "INPUT")) found.takesNulls = false;
    else if (cursor.accept("COMMENT")) found.comment = cursor.string();
    else return found;
  }
}

function language(cursor: Cursor): Traits["language"] {
  const { key } = cursor.peek();
  if (["JAVA", "SCALA", "PYTHON", "PLPGSQL"].includes(key)) cursor.refuse(`LANGUAGE ${key}`, INSTEAD);
  return cursor.expectOneOf(["SQL", "TYPESCRIPT", "JAVASCRIPT"]) === "SQL" ? "SQL" : "TYPESCRIPT";
}

/** Between dollar signs it may be written as in Postgres, with SELECT before it. */
function sqlBody(cursor: Cursor): Expression {
  if (cursor.peek(1).key === "LANGUAGE") cursor.reject("LANGUAGE comes before AS.");
  if (cursor.peek().kind !== "code") return cursor.expression();
  return parsedBy(fencedBody, cursor.takeCode());
}

function fencedBody(inside: Cursor): Expression {
  inside.accept("SELECT");
  const expression = inside.expression();
  inside.accept(";");
  if (inside.peek().kind !== "end") inside.fail("the end of the expression");
  return expression;
}

function script(cursor: Cursor): CreateFunction["body"] {
  const { kind, text, start, end } = cursor.peek();
  if (kind !== "code" && kind !== "string") cursor.fail("the function's code between $$ and $$");
  cursor.next();
  return { language: "TYPESCRIPT", source: text, span: { start, end } };
}
