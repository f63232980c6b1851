import { isInteger } from "../../types/sql-type.ts";
import type { Expression } from "../ast/expression.ts";
import type {
  GroupingElement,
  NamedTable,
  NamedWindow,
  Query,
  Select,
  SelectItem,
  SetOperation,
  ValuesQuery,
  WithQuery,
} from "../ast/query.ts";
import { selectFrom } from "../ast/synthetic.ts";
import type { Cursor } from "../cursor.ts";
import { orderBy, windowSpecification } from "./calls.ts";
import { dataType } from "./data-types.ts";
import { fromClause, namedTable } from "./from.ts";
import { optionalAlias } from "./keywords.ts";
import { hints } from "./options.ts";
import { optionalParameter } from "./postgres-spellings.ts";

export function query(cursor: Cursor): Query {
  return cursor.nested(() => (cursor.at("WITH") ? withQuery(cursor) : orderedQuery(cursor)));
}

function withQuery(cursor: Cursor): WithQuery {
  const start = cursor.next().start;
  if (cursor.at("RECURSIVE")) cursor.refuse("WITH RECURSIVE");
  const definitions = cursor.list(() => {
    const name = cursor.identifier();
    const alias = { name, columns: cursor.at("(") ? cursor.identifiers() : [], span: cursor.spanFrom(name.span.start) };
    cursor.expect("AS");
    return { alias, query: cursor.parenthesized(query), span: cursor.spanFrom(name.span.start) };
  });
  return { kind: "with", definitions, query: query(cursor), span: cursor.spanFrom(start) };
}

function orderedQuery(cursor: Cursor): Query {
  const start = cursor.start;
  const body = setOperations(cursor, ["UNION", "EXCEPT", "MINUS"], () =>
    setOperations(cursor, ["INTERSECT"], queryTerm),
  );
  const order = orderBy(cursor);
  let limit = limitClause(cursor);
  const offset = cursor.accept("OFFSET") ? rowCount(cursor) : null;
  if (offset) cursor.acceptOneOf(["ROW", "ROWS"]);
  limit ??= limitClause(cursor);
  if (order.length === 0 && !limit && !offset) return body;
  return { kind: "ordered", query: body, orderBy: order, limit, offset, span: cursor.spanFrom(start) };
}

function limitClause(cursor: Cursor): Expression | null {
  if (cursor.accept("LIMIT")) return cursor.accept("ALL") ? null : rowCount(cursor);
  const start = cursor.start;
  if (!cursor.accept("FETCH")) return null;
  cursor.expectOneOf(["FIRST", "NEXT"]);
  const count: Expression = ["ROW", "ROWS"].includes(cursor.peek().key)
    ? { kind: "number", text: "1", span: cursor.spanFrom(start) }
    : rowCount(cursor);
  cursor.expectOneOf(["ROW", "ROWS"]);
  if (cursor.at("WITH", "TIES")) cursor.refuse("FETCH … WITH TIES", "Write QUALIFY RANK() OVER (ORDER BY …) <= n.");
  cursor.expect("ONLY");
  return count;
}

function rowCount(cursor: Cursor): Expression {
  const start = cursor.start;
  const count: Expression = optionalParameter(cursor) ?? {
    kind: "number",
    text: String(cursor.integer("a number of rows", 0, Number.MAX_SAFE_INTEGER)),
    span: cursor.spanFrom(start),
  };
  if (cursor.accept("::") && !isInteger(dataType(cursor, false))) cursor.reject("A number of rows is a whole number.");
  return count;
}

function setOperations(
  cursor: Cursor,
  words: readonly (SetOperation["operator"] | "MINUS")[],
  term: (cursor: Cursor) => Query,
): Query {
  const start = cursor.start;
  let left = term(cursor);
  for (let length = 1; ; length++) {
    const word = cursor.acceptOneOf(words);
    if (!word) return left;
    cursor.checkChain(length, "set operations");
    const all = cursor.acceptOneOf(["ALL", "DISTINCT"]) === "ALL";
    const operator = word === "MINUS" ? "EXCEPT" : word;
    left = { kind: "setOperation", operator, all, left, right: term(cursor), span: cursor.spanFrom(start) };
  }
}

function queryTerm(cursor: Cursor): Query {
  if (cursor.at("SELECT")) return select(cursor);
  if (cursor.at("VALUES")) return values(cursor);
  if (cursor.at("TABLE")) return wholeTable(cursor);
  return cursor.at("(") ? cursor.parenthesized(query) : cursor.fail("a query");
}

function values(cursor: Cursor): ValuesQuery {
  const start = cursor.next().start;
  const rows = cursor.list(() => {
    const rowStart = cursor.start;
    // `VALUES (ROW(1, 2))` has one column, so these parentheses are not an expression's.
    if (cursor.at("(", "ROW")) {
      return { values: cursor.parenthesized(() => cursor.expressions()), span: cursor.spanFrom(rowStart) };
    }
    if (cursor.at("ROW", "(", ")")) cursor.reject("A row of VALUES needs at least one value.");
    const row = cursor.expression();
    return {
      values: row.kind === "operation" && row.name === "ROW" ? row.args : [row],
      span: cursor.spanFrom(rowStart),
    };
  });
  return { kind: "values", rows, span: cursor.spanFrom(start) };
}

function wholeTable(cursor: Cursor): Select {
  const start = cursor.next().start;
  const from = namedTable(cursor);
  return allOf(from, cursor.spanFrom(start));
}

/** `SELECT * FROM table`. */
export function allOf(from: NamedTable, span = from.span): Select {
  return selectFrom([{ expression: { kind: "star", qualifier: [], span }, alias: null, span }], from, span);
}

function select(cursor: Cursor): Select {
  const start = cursor.next().start;
  const condition = (word: string): Expression | null => (cursor.accept(word) ? cursor.expression() : null);
  return {
    kind: "select",
    hints: hints(cursor),
    distinct: cursor.acceptOneOf(["DISTINCT", "ALL"]) === "DISTINCT",
    items: cursor.list(selectItem),
    from: cursor.accept("FROM") ? fromClause(cursor) : null,
    where: condition("WHERE"),
    ...groupBy(cursor),
    having: condition("HAVING"),
    windows: cursor.accept("WINDOW") ? cursor.list(namedWindow) : [],
    qualify: condition("QUALIFY"),
    span: cursor.spanFrom(start),
  };
}

function selectItem(cursor: Cursor): SelectItem {
  const start = cursor.start;
  const expression: Expression = cursor.accept("*")
    ? { kind: "star", qualifier: [], span: cursor.spanFrom(start) }
    : cursor.expression();
  return { expression, alias: expression.kind === "star" ? null : optionalAlias(cursor), span: cursor.spanFrom(start) };
}

function groupBy(cursor: Cursor): Pick<Select, "groupBy" | "hasDistinctSets"> {
  if (!cursor.accept("GROUP")) return { groupBy: null };
  cursor.expect("BY");
  const hasDistinctSets = cursor.acceptOneOf(["DISTINCT", "ALL"]) === "DISTINCT";
  return { groupBy: cursor.list(groupingElement), ...(hasDistinctSets && { hasDistinctSets }) };
}

function groupingElement(cursor: Cursor): GroupingElement {
  const start = cursor.start;
  if (cursor.accept("GROUPING", "SETS")) {
    const elements = cursor.nested(() => cursor.parenthesizedList(groupingElement));
    return { kind: "sets", elements, span: cursor.spanFrom(start) };
  }
  const word = cursor.peek(1).key === "(" ? cursor.acceptOneOf(["ROLLUP", "CUBE"]) : null;
  if (!word) return groupingKeys(cursor);
  return {
    kind: word === "CUBE" ? "cube" : "rollup",
    elements: cursor.parenthesizedList(groupingKeys),
    span: cursor.spanFrom(start),
  };
}

function groupingKeys(cursor: Cursor): GroupingElement {
  const start = cursor.start;
  if (cursor.accept("(", ")")) return { kind: "keys", keys: [], span: cursor.spanFrom(start) };
  const isParenthesized = cursor.at("(") && !cursor.at("(", "ROW");
  const key = cursor.expression();
  const keys = isParenthesized && key.kind === "operation" && key.name === "ROW" ? key.args : [key];
  return { kind: "keys", keys, span: cursor.spanFrom(start) };
}

function namedWindow(cursor: Cursor): NamedWindow {
  const name = cursor.identifier("a window's name");
  cursor.expect("AS");
  return { name, window: windowSpecification(cursor), span: cursor.spanFrom(name.span.start) };
}
