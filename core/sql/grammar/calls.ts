/** Ordinary calls, with the clauses of aggregates and window functions. */
import type {
  Expression,
  FunctionCall,
  OrderItem,
  WindowBound,
  WindowFrame,
  WindowSpecification,
} from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { jsonEntry, onNull } from "./json-calls.ts";
import { atName } from "./keywords.ts";

/** Whether a call comes next whose name has a database, and perhaps a catalog. */
export function atQualifiedCall(cursor: Cursor): boolean {
  const keyAt = (distance: number): string => cursor.peek(distance).key;
  return keyAt(1) === "." && (keyAt(3) === "(" || (keyAt(3) === "." && keyAt(5) === "("));
}

export function functionCall(cursor: Cursor): FunctionCall {
  const { parts, span } = cursor.name("a name");
  const qualifier = parts.map((part) => part.name);
  const written = qualifier.pop() as string;
  const name = written.toUpperCase();
  cursor.expect("(");
  if (cursor.at("SELECT")) cursor.reject(`A query as an argument of ${name} needs parentheses of its own.`);
  const distinct = cursor.accept("DISTINCT");
  const all = !distinct && atQuantifierAll(cursor) ? cursor.identifier() : undefined;
  const isSigned = cursor.at("-") || cursor.at("+");
  const args = name === "JSON_OBJECTAGG" ? jsonEntry(cursor) : callArguments(cursor);
  if (all && isSigned) args[0] = { ...args[0], afterAll: all };
  let nulls = nullTreatment(cursor);
  let order = orderBy(cursor);
  if (name === "JSON_OBJECTAGG" || name === "JSON_ARRAYAGG") {
    const choice = onNull(cursor);
    if (choice) nulls = choice === "NULL" ? "respect" : "ignore";
  }
  cursor.expect(")");
  nulls ??= nullTreatment(cursor);
  if (order.length === 0 && cursor.accept("WITHIN", "GROUP")) order = cursor.parenthesized(orderBy);
  const filter = cursor.accept("FILTER", "(") ? filterCondition(cursor) : null;
  const over = cursor.accept("OVER") ? windowReference(cursor) : null;
  return {
    kind: "call",
    name: qualifier.length > 0 ? { name, qualifier, span } : { name, span },
    args,
    distinct,
    nulls,
    order,
    filter,
    over,
    span: cursor.spanFrom(span.start),
  };
}

/** `all` can also name a column, as in `SUM(all * 2)`. */
function atQuantifierAll(cursor: Cursor): boolean {
  if (!cursor.at("ALL")) return false;
  const { kind, key } = cursor.peek(1);
  return kind !== "symbol" || ["-", "+", "(", "?"].includes(key) || (key === "*" && cursor.peek(2).key === ")");
}

function callArguments(cursor: Cursor): Expression[] {
  const start = cursor.start;
  if (cursor.at(")")) return [];
  if (cursor.accept("*")) return [{ kind: "star", qualifier: [], span: cursor.spanFrom(start) }];
  const args = cursor.expressions();
  if (cursor.at("=>")) cursor.refuse("A named argument of a scalar function");
  return args;
}

function nullTreatment(cursor: Cursor): FunctionCall["nulls"] {
  if (cursor.accept("IGNORE", "NULLS")) return "ignore";
  return cursor.accept("RESPECT", "NULLS") ? "respect" : null;
}

function filterCondition(cursor: Cursor): Expression {
  cursor.expect("WHERE");
  const condition = cursor.expression();
  cursor.expect(")");
  return condition;
}

/** Empty if there is no such clause. */
export function orderBy(cursor: Cursor): OrderItem[] {
  if (!cursor.accept("ORDER")) return [];
  cursor.expect("BY");
  return cursor.list(() => orderItem(cursor));
}

export function orderItem(cursor: Cursor): OrderItem {
  const start = cursor.start;
  const expression = cursor.expression();
  const descending = cursor.acceptOneOf(["ASC", "DESC"]) === "DESC";
  const nulls = cursor.accept("NULLS")
    ? cursor.choose<OrderItem["nulls"]>({ FIRST: () => "first", LAST: () => "last" })
    : null;
  return { expression, descending, nulls, span: cursor.spanFrom(start) };
}

function windowReference(cursor: Cursor): WindowSpecification {
  if (cursor.at("(")) return windowSpecification(cursor);
  if (!atName(cursor)) cursor.fail("a window");
  const base = cursor.identifier();
  return { base, partitionBy: [], orderBy: [], frame: null, span: base.span };
}

export function windowSpecification(cursor: Cursor): WindowSpecification {
  const start = cursor.start;
  cursor.expect("(");
  const hasBase = atName(cursor) && !["PARTITION", "ROWS", "RANGE", "GROUPS"].includes(cursor.peek().key);
  const base = hasBase ? cursor.identifier() : null;
  const partitionBy = cursor.accept("PARTITION", "BY") ? cursor.expressions() : [];
  const order = orderBy(cursor);
  const frame = optionalFrame(cursor);
  cursor.expect(")");
  return { base, partitionBy, orderBy: order, frame, span: cursor.spanFrom(start) };
}

function optionalFrame(cursor: Cursor): WindowFrame | null {
  const from = cursor.start;
  if (cursor.at("GROUPS")) cursor.refuse("A GROUPS frame");
  const unit = cursor.acceptOneOf(["ROWS", "RANGE"]);
  if (!unit) return null;
  const hasEnd = cursor.accept("BETWEEN");
  const start = frameBound(cursor, "PRECEDING");
  if (hasEnd) cursor.expect("AND");
  const end: WindowBound = hasEnd ? frameBound(cursor, "FOLLOWING") : { kind: "current" };
  if (!cursor.accept("EXCLUDE", "NO", "OTHERS") && cursor.at("EXCLUDE")) cursor.refuse("EXCLUDE in a window frame");
  return { unit: unit === "ROWS" ? "rows" : "range", start, end, span: cursor.spanFrom(from) };
}

function frameBound(cursor: Cursor, unboundedSide: string): WindowBound {
  if (cursor.accept("CURRENT", "ROW")) return { kind: "current" };
  if (cursor.accept("UNBOUNDED")) {
    cursor.expect(unboundedSide);
    return { kind: "unbounded" };
  }
  const offset = cursor.expression();
  return { kind: cursor.expectOneOf(["PRECEDING", "FOLLOWING"]) === "PRECEDING" ? "preceding" : "following", offset };
}
