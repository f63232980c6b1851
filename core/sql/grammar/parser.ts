/** Flink SQL text to syntax trees, by recursive descent. The rules are in `grammar/`. */
import { limit } from "../../limits.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Expression, Name } from "../ast/expression.ts";
import type { Query } from "../ast/query.ts";
import type { Statement } from "../ast/statement.ts";
import type { TableElement } from "../ast/table.ts";
import { boundsOf, Cursor, WIDEST_BOUNDS } from "../cursor.ts";
import { parsedBy } from "../mistakes/explain.ts";
import { dataType } from "./data-types.ts";
import { expression } from "./operators.ts";
import { query } from "./queries.ts";
import { atStatementEnd, statement } from "./statements.ts";
import { tableElement } from "./table-clauses.ts";

/** Between two statements of a script, whose `?` placeholders are numbered throughout. */
export interface ScriptPlace {
  readonly offset: number;
  readonly parameters: number;
}

export interface ParsedStatement {
  readonly statement: Statement;
  readonly next: ScriptPlace;
  readonly warnings: readonly string[];
}

const RULES = { expression, query };

export const SCRIPT_START: ScriptPlace = { offset: 0, parameters: 0 };

/** The first statement from that place on, if there is one. */
export function statementAt(text: string, place: ScriptPlace, bounds = boundsOf(limit)): ParsedStatement | undefined {
  return parsedBy(nextStatement, new Cursor(text, RULES, bounds, place.offset, place.parameters));
}

function nextStatement(cursor: Cursor): ParsedStatement | undefined {
  while (cursor.accept(";"));
  if (cursor.peek().kind === "end") return undefined;
  cursor.beginStatement();
  const parsed = statement(cursor);
  if (!atStatementEnd(cursor)) cursor.fail("the end of the statement");
  return {
    statement: parsed,
    next: { offset: cursor.start, parameters: cursor.parameterCount },
    warnings: cursor.warnings,
  };
}

/** Parses a statement only when it is asked for, so those before a syntax error can run. */
export function* statementsOf(text: string, bounds = boundsOf(limit)): Generator<Statement> {
  for (let parsed = statementAt(text, SCRIPT_START, bounds); parsed; parsed = statementAt(text, parsed.next, bounds)) {
    yield parsed.statement;
  }
}

export function parseScript(text: string): Statement[] {
  return [...statementsOf(text, WIDEST_BOUNDS)];
}

export function parseQuery(text: string): Query {
  return parseWhole(text, query, "query");
}

export function parseExpression(text: string): Expression {
  return parseWhole(text, expression, "expression");
}

export function parseType(text: string): SqlType {
  return parseWhole(text, dataType, "data type");
}

/** A table's name of one to three parts. */
export function parseName(text: string): Name {
  return parseWhole(text, (cursor) => cursor.name("a table's name"), "name");
}

/** What stands between the parentheses of a CREATE TABLE. */
export function parseTableElements(text: string): TableElement[] {
  return parseWhole(text, (cursor) => cursor.list(() => tableElement(cursor, false)).flat(), "list of columns");
}

/** For a grammar that builds on this one. */
export function cursorOver(text: string): Cursor {
  return new Cursor(text, RULES);
}

function parseWhole<T>(text: string, rule: (cursor: Cursor) => T, what: string): T {
  const cursor = cursorOver(text);
  const result = rule(cursor);
  if (cursor.peek().kind !== "end") cursor.fail(`the end of the ${what}`);
  return result;
}
