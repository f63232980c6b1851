/** The expressions that operators join: literals, names, calls, CASE, subqueries and collections. */
import type { Case, ClockName, Expression, OperationName } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { atQualifiedCall, functionCall } from "./calls.ts";
import { atJsonType, dataType } from "./data-types.ts";
import { atInterval, intervalExpression, optionalTimeDifference } from "./intervals.ts";
import { atName, atParenthesizedQuery } from "./keywords.ts";
import { optionalLiteral } from "./literals.ts";
import { castOf, optionalInstant, optionalParameter, postfixCast } from "./postgres-spellings.ts";
import { type OperandRule, optionalSpecialCall } from "./special-calls.ts";

const CLOCKS: readonly ClockName[] = [
  "CURRENT_DATE",
  "CURRENT_TIME",
  "CURRENT_TIMESTAMP",
  "LOCALTIME",
  "LOCALTIMESTAMP",
];

export function primary(cursor: Cursor, tighterThan: OperandRule): Expression {
  const start = cursor.start;
  let operand = atom(cursor, tighterThan);
  for (let length = 1; ; length++) {
    cursor.checkChain(length, "subscripts");
    if (cursor.accept("[")) {
      const index = cursor.expression();
      cursor.expect("]");
      operand = { kind: "operation", name: "ITEM", args: [operand, index], span: cursor.spanFrom(start) };
    } else if (cursor.accept("::")) {
      operand = { ...postfixCast(cursor, operand), span: cursor.spanFrom(start) };
    } else if (!cursor.accept(".")) {
      return operand;
    } else if (operand.kind === "name" && cursor.accept("*")) {
      return { kind: "star", qualifier: operand.parts, span: cursor.spanFrom(start) };
    } else {
      const field = cursor.identifier("a column or field name");
      const span = cursor.spanFrom(start);
      operand =
        operand.kind === "name"
          ? { kind: "name", parts: [...operand.parts, field], span }
          : { kind: "field", operand, field, span };
    }
  }
}

function atom(cursor: Cursor, tighterThan: OperandRule): Expression {
  const simple = optionalLiteral(cursor) ?? optionalParameter(cursor) ?? optionalInstant(cursor);
  if (simple) return simple;
  // With one row for each match, the two mean the same.
  if (cursor.isInMeasures && atName(cursor, 1) && cursor.peek(2).key === "(") cursor.acceptOneOf(["RUNNING", "FINAL"]);
  if (cursor.peek().key === "PG_CATALOG" && cursor.peek(3).key === "(") cursor.accept("PG_CATALOG", ".");
  const { key, start } = cursor.peek();
  const operation = (name: OperationName, args: readonly Expression[]): Expression => ({
    kind: "operation",
    name,
    args,
    span: cursor.spanFrom(start),
  });
  if (atParenthesizedQuery(cursor)) return subquery(cursor, "subquery", start);
  if (cursor.accept("(")) {
    const items = cursor.expressions();
    cursor.expect(")");
    return items.length === 1 ? (optionalTimeDifference(cursor, items[0], start) ?? items[0]) : operation("ROW", items);
  }
  if (key === "CASE") return caseExpression(cursor);
  if (atInterval(cursor)) return intervalExpression(cursor);
  if (!atName(cursor)) cursor.fail("an expression");

  const following = cursor.peek(1).key;
  const clock = CLOCKS.find((name) => name === key);
  if (clock) {
    cursor.next();
    return operation(clock, cursor.accept("(") ? itemsUntil(cursor, ")") : []);
  }
  if (following === "[" && (key === "ARRAY" || key === "MAP")) {
    cursor.expect(key, "[");
    return operation(key, itemsUntil(cursor, "]"));
  }
  if (following === "[" && key === "MULTISET") cursor.refuse("MULTISET[…]");
  if (atQualifiedCall(cursor)) return functionCall(cursor);
  if (following !== "(") return { kind: "name", parts: [cursor.identifier()], span: cursor.spanFrom(start) };
  if (cursor.accept("ROW", "(")) return operation("ROW", itemsUntil(cursor, ")"));
  if (cursor.accept("EXISTS")) return subquery(cursor, "exists", start);
  const cast = cursor.acceptOneOf(["CAST", "TRY_CAST"]);
  if (!cast) return optionalSpecialCall(cursor, tighterThan) ?? functionCall(cursor);
  cursor.expect("(");
  const operand = cursor.expression();
  cursor.expect("AS");
  const [isJson, type] = [atJsonType(cursor), dataType(cursor)];
  cursor.expect(")");
  return castOf(cast, operand, type, cursor.spanFrom(start), isJson);
}

function itemsUntil(cursor: Cursor, close: string): Expression[] {
  const items = cursor.at(close) ? [] : cursor.expressions();
  cursor.expect(close);
  return items;
}

function subquery(cursor: Cursor, kind: "subquery" | "exists", start: number): Expression {
  return { kind, query: cursor.parenthesized(() => cursor.query()), span: cursor.spanFrom(start) };
}

function caseExpression(cursor: Cursor): Case {
  const start = cursor.next().start;
  const operand = cursor.at("WHEN") ? null : cursor.expression();
  const branches: Case["branches"][number][] = [];
  do {
    cursor.expect("WHEN");
    const when = operand ? cursor.expressions() : [cursor.expression()];
    cursor.expect("THEN");
    branches.push({ when, result: cursor.expression() });
  } while (cursor.at("WHEN"));
  const otherwise = cursor.accept("ELSE") ? cursor.expression() : null;
  cursor.expect("END");
  return { kind: "case", operand, branches, otherwise, span: cursor.spanFrom(start) };
}
