/** Expressions with operators, by precedence climbing. */
import { UserError } from "../../errors.ts";
import type { Comparison, Expression, InfixName, Operation, OperationName } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { INFIX_PRECEDENCE, PRECEDENCE } from "../precedence.ts";
import { atName, atParenthesizedQuery } from "./keywords.ts";
import { optionalLiteral } from "./literals.ts";
import { AT_TIME_ZONE, callOf, SPELLED_OPERATORS } from "./postgres-spellings.ts";
import { primary } from "./primaries.ts";
import { keywordOr } from "./special-calls.ts";

const MEMBERSHIP_WORDS = ["BETWEEN", "IN", "LIKE", "ILIKE", "SIMILAR", "OVERLAPS"];
const LIST_MARKS = [",", ")"];

export function expression(cursor: Cursor): Expression {
  // The items of a long list are mostly bare literals, which need no search for operators.
  const { kind } = cursor.peek();
  const isBare = (kind === "number" || kind === "string") && LIST_MARKS.includes(cursor.peek(1).key);
  return (isBare && optionalLiteral(cursor)) || tighterThan(cursor, 0);
}

/** An expression whose operators all bind more tightly than `floor`. */
function tighterThan(cursor: Cursor, floor: number): Expression {
  return cursor.nested(() => {
    const start = cursor.start;
    let left = prefixed(cursor);
    for (let length = 1; precedenceAhead(cursor) > floor; length++) {
      cursor.checkChain(length, "operators");
      left = { ...continuation(cursor, left), span: cursor.spanFrom(start) };
    }
    return left;
  });
}

function prefixed(cursor: Cursor): Expression {
  const { key, start } = cursor.peek();
  if (key !== "NOT" && key !== "-" && key !== "+") return primary(cursor, tighterThan);
  cursor.next();
  const operand = tighterThan(cursor, key === "NOT" ? PRECEDENCE.not : PRECEDENCE.sign);
  const span = cursor.spanFrom(start);
  if (key === "+") return operand;
  if (key === "-" && operand.kind === "number") {
    return { kind: "number", text: operand.text.startsWith("-") ? operand.text.slice(1) : `-${operand.text}`, span };
  }
  return { kind: "operation", name: key === "NOT" ? key : "NEGATE", args: [operand], span };
}

/** 0 if no operator comes next. */
function precedenceAhead(cursor: Cursor): number {
  const { key } = cursor.peek();
  if (key === "OR") return PRECEDENCE.or;
  if (key === "AND") return PRECEDENCE.and;
  if (key === "IS") {
    return [1, 2].some((distance) => cursor.peek(distance).key === "DISTINCT") ? PRECEDENCE.comparison : PRECEDENCE.is;
  }
  // Flink lets `ilike` and `at` be aliases.
  if (key === "ILIKE" && !atOperand(cursor, 1)) return 0;
  if (key === "AT" && cursor.peek(1).key === "TIME") return AT_TIME_ZONE.precedence;
  if (MEMBERSHIP_WORDS.includes(key === "NOT" ? cursor.peek(1).key : key)) return PRECEDENCE.membership;
  return INFIX_PRECEDENCE.get(key) ?? SPELLED_OPERATORS.get(key)?.precedence ?? 0;
}

function atOperand(cursor: Cursor, distance: number): boolean {
  const { kind, key } = cursor.peek(distance);
  return kind === "string" || ["(", "?", "CASE", "NULL"].includes(key) || atName(cursor, distance);
}

function continuation(cursor: Cursor, left: Expression): Expression {
  const precedence = precedenceAhead(cursor);
  const { key } = cursor.peek();
  if (key === "AND" || key === "OR") {
    const terms = [left];
    while (cursor.accept(key)) terms.push(tighterThan(cursor, precedence));
    return operation(cursor, key, terms);
  }
  if (cursor.accept("IS")) return isTest(cursor, left);
  if (precedence === PRECEDENCE.membership) {
    const negated = cursor.accept("NOT");
    return negate(cursor, negated, membership(cursor, left));
  }
  cursor.next();
  if (key === "AT") cursor.expect("TIME", "ZONE");
  const spelled = key === "AT" ? AT_TIME_ZONE : SPELLED_OPERATORS.get(key);
  if (spelled) return spelled.build(left, tighterThan(cursor, precedence), cursor.spanFrom(left.span.start));
  if (precedence === PRECEDENCE.comparison && cursor.peek(1).key === "(") {
    const quantifier = cursor.acceptOneOf(["ANY", "SOME", "ALL"]);
    if (quantifier) return quantified(cursor, left, key as Comparison, quantifier === "ALL" ? "ALL" : "ANY");
  }
  return operation(cursor, key as InfixName, [left, tighterThan(cursor, precedence)]);
}

function isTest(cursor: Cursor, left: Expression): Expression {
  const negated = cursor.accept("NOT");
  const is = negated ? "IS NOT" : "IS";
  const word = cursor.expectOneOf(["NULL", "TRUE", "FALSE", "UNKNOWN", "DISTINCT", "JSON"]);
  if (word === "DISTINCT") {
    cursor.expect("FROM");
    return operation(cursor, `${is} DISTINCT FROM`, [left, tighterThan(cursor, PRECEDENCE.comparison)]);
  }
  if (word !== "JSON") return operation(cursor, `${is} ${word === "UNKNOWN" ? "NULL" : word}`, [left]);
  const shape = keywordOr(cursor, ["VALUE", "OBJECT", "ARRAY", "SCALAR"], "VALUE");
  return negate(cursor, negated, operation(cursor, "IS JSON", [left, shape]));
}

function membership(cursor: Cursor, left: Expression): Expression {
  const operand = (): Expression => tighterThan(cursor, PRECEDENCE.membership);
  const pattern = (name: OperationName): Operation =>
    operation(cursor, name, [left, operand(), ...(cursor.accept("ESCAPE") ? [operand()] : [])]);
  return cursor.choose<Expression>({
    BETWEEN: () => {
      const name = cursor.acceptOneOf(["SYMMETRIC", "ASYMMETRIC"]) === "SYMMETRIC" ? "BETWEEN SYMMETRIC" : "BETWEEN";
      const low = operand();
      cursor.expect("AND");
      return operation(cursor, name, [left, low, operand()]);
    },
    IN: () =>
      atParenthesizedQuery(cursor)
        ? quantified(cursor, left, "=", "ANY")
        : operation(cursor, "IN", [left, ...cursor.parenthesizedList(expression)]),
    LIKE: () => pattern("LIKE"),
    ILIKE: () => {
      const { args, span } = pattern("LIKE");
      const [text, like, escapeMark = { kind: "string", value: "\\", span } as const] = args;
      return operation(
        cursor,
        "LIKE",
        [text, like, escapeMark].map((arg) => callOf("LOWER", [arg], arg.span)),
      );
    },
    SIMILAR: () => {
      cursor.expect("TO");
      return pattern("SIMILAR TO");
    },
    OVERLAPS: () => operation(cursor, "OVERLAPS", [left, operand()].flatMap(period)),
  });
}

function period(pair: Expression): readonly Expression[] {
  if (pair.kind === "operation" && pair.name === "ROW" && pair.args.length === 2) return pair.args;
  throw new UserError("Each side of OVERLAPS is a pair: (start, end) or (start, interval).", pair.span);
}

function quantified(
  cursor: Cursor,
  operand: Expression,
  comparison: Comparison,
  quantifier: "ANY" | "ALL",
): Expression {
  if (atParenthesizedQuery(cursor)) {
    const query = cursor.parenthesized(() => cursor.query());
    return { kind: "quantified", operand, comparison, quantifier, query, span: cursor.spanFrom(operand.span.start) };
  }
  const tests = cursor.parenthesizedList(() => operation(cursor, comparison, [operand, expression(cursor)]));
  if (tests.length > 1) return operation(cursor, quantifier === "ALL" ? "AND" : "OR", tests);
  const isMembership = comparison === (quantifier === "ALL" ? "<>" : "=");
  return isMembership ? negate(cursor, quantifier === "ALL", operation(cursor, "= ANY", tests[0].args)) : tests[0];
}

function negate(cursor: Cursor, negated: boolean, test: Expression): Expression {
  return negated ? operation(cursor, "NOT", [test]) : test;
}

function operation(cursor: Cursor, name: OperationName, args: readonly Expression[]): Operation {
  return { kind: "operation", name, args, span: cursor.spanFrom(args[0].span.start) };
}
