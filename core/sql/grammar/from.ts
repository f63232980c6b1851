/** The FROM clause: tables, subqueries, table functions and joins. */

import type {
  JoinCondition,
  JoinedTable,
  MatchTable,
  NamedTable,
  SingleTable,
  TableAlias,
  TableExpression,
} from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { keywordLike } from "../mistakes/keywords.ts";
import { atQualifiedCall, functionCall } from "./calls.ts";
import { changelogFunction } from "./changelog.ts";
import { atName, atParenthesizedQuery, optionalAlias } from "./keywords.ts";
import { matchRecognize } from "./match.ts";
import { INSTEAD } from "./objects.ts";
import { hints } from "./options.ts";
import { atPath } from "./paths.ts";
import { optionalPivot } from "./pivot.ts";
import { tableReference } from "./table-arguments.ts";
import { windowFunction } from "./window-functions.ts";

const OUTER_JOINS = { LEFT: "left", RIGHT: "right", FULL: "full" } as const;

/** The joins of other dialects, each with what to write instead. */
const FOREIGN_JOINS: Readonly<Record<string, string>> = {
  SEMI: "Use EXISTS.",
  ANTI: "Use NOT EXISTS.",
  ASOF: "Use JOIN … FOR SYSTEM_TIME AS OF.",
};

/** As in Flink, a comma binds like a join, so an ON can name any table before it. */
export function fromClause(cursor: Cursor): TableExpression {
  const start = cursor.start;
  let left = table(cursor, false);
  for (let length = 1; ; length++) {
    const join = optionalJoin(cursor);
    if (!join) return left;
    cursor.checkChain(length, "joins");
    left = { kind: "join", left, ...join, span: cursor.spanFrom(start) };
  }
}

function optionalJoin(cursor: Cursor): Pick<JoinedTable, "type" | "right" | "condition"> | null {
  if (cursor.accept(",") || cursor.accept("CROSS", "JOIN")) {
    return { type: "cross", right: table(cursor, false), condition: null };
  }
  if (cursor.accept("CROSS", "APPLY")) return { type: "cross", right: table(cursor, true), condition: null };
  if (cursor.accept("OUTER", "APPLY")) {
    const right = table(cursor, true);
    return {
      type: "left",
      right,
      condition: { kind: "on", predicate: { kind: "boolean", value: true, span: right.span } },
    };
  }
  const natural = cursor.accept("NATURAL");
  const side = cursor.acceptOneOf(["INNER", "LEFT", "RIGHT", "FULL"]);
  if (!natural && !side && !cursor.at("JOIN")) return null;
  if (side && side !== "INNER") cursor.accept("OUTER");
  refuseForeignJoin(cursor);
  cursor.expect("JOIN");
  const type = side && side !== "INNER" ? OUTER_JOINS[side] : "inner";
  const right = table(cursor, false);
  return { type, right, condition: natural ? { kind: "natural" } : joinCondition(cursor) };
}

function refuseForeignJoin(cursor: Cursor): void {
  const { key } = cursor.peek();
  const isJoin = ["JOIN", "LEFT"].includes(cursor.peek(1).key);
  if (isJoin && Object.hasOwn(FOREIGN_JOINS, key)) cursor.refuse(`${key} JOIN`, FOREIGN_JOINS[key]);
}

function joinCondition(cursor: Cursor): JoinCondition {
  return cursor.choose<JoinCondition>({
    ON: () => ({ kind: "on", predicate: cursor.expression() }),
    USING: () => ({ kind: "using", columns: cursor.identifiers() }),
  });
}

function table(cursor: Cursor, isApplied: boolean): TableExpression {
  const start = cursor.start;
  const lateral = cursor.accept("LATERAL") || isApplied;
  if (cursor.at("(") && !atParenthesizedQuery(cursor)) return cursor.nested(() => cursor.parenthesized(fromClause));
  const bare = bareTable(cursor, lateral);
  const isSearched = cursor.at("MATCH_RECOGNIZE") && takesPattern(bare);
  let table = withAlias(cursor, isSearched ? matchRecognize(cursor, bare) : bare, start);
  for (let length = 1; ; length++) {
    const turned = optionalPivot(cursor, table);
    if (!turned) return table;
    cursor.checkChain(length, "PIVOT and UNPIVOT clauses");
    table = withAlias(cursor, turned, start);
  }
}

function takesPattern(table: SingleTable): table is MatchTable["input"] {
  return (
    table.kind === "window" || (table.kind === "table" && !table.asOf) || (table.kind === "derived" && !table.lateral)
  );
}

function withAlias(cursor: Cursor, bare: SingleTable, start: number): SingleTable {
  refuseTableOperators(cursor);
  const alias = tableAlias(cursor);
  refuseTableOperators(cursor);
  const span = cursor.spanFrom(start);
  if (bare.kind !== "table" || !alias) return { ...bare, alias, span };
  return { ...bare, hints: [...bare.hints, ...hints(cursor)], alias, span };
}

function bareTable(cursor: Cursor, lateral: boolean): SingleTable {
  const start = cursor.start;
  if (cursor.at("(")) {
    const query = cursor.parenthesized(() => cursor.query());
    return { kind: "derived", query, lateral, alias: null, span: cursor.spanFrom(start) };
  }
  if (atPath(cursor) || (cursor.peek(1).key !== "(" && !atQualifiedCall(cursor))) return namedTable(cursor);
  if (cursor.at("VALUES")) cursor.reject("VALUES in a FROM clause needs parentheses around it.");
  const called = cursor.accept("TABLE") ? cursor.parenthesized(tableFunction) : tableFunction(cursor);
  return called.kind === "unnest" && cursor.accept("WITH", "ORDINALITY") ? { ...called, ordinality: true } : called;
}

function tableFunction(cursor: Cursor): SingleTable {
  const start = cursor.start;
  const shape = cursor.acceptOneOf(["TUMBLE", "HOP", "CUMULATE", "SESSION"]);
  if (shape) return windowFunction(cursor, shape, start);
  const conversion = cursor.acceptOneOf(["FROM_CHANGELOG", "TO_CHANGELOG"]);
  if (conversion) return changelogFunction(cursor, conversion, start);
  if (!cursor.accept("UNNEST")) {
    if (!atName(cursor)) cursor.fail("a table function");
    const { key } = cursor.peek();
    if (["ML_PREDICT", "ML_EVALUATE"].includes(key)) cursor.refuse(key, INSTEAD.MODEL);
    if (cursor.peek(2).key === "TABLE" || cursor.peek(3).key === "=>") {
      cursor.refuse(
        `The table function ${key}`,
        "Only the window functions, FROM_CHANGELOG and TO_CHANGELOG take a table or named arguments.",
      );
    }
    const collections = [functionCall(cursor)];
    return { kind: "unnest", collections, isCall: true, ordinality: false, alias: null, span: cursor.spanFrom(start) };
  }
  const collections = cursor.parenthesized(() => cursor.expressions());
  const ordinality = cursor.accept("WITH", "ORDINALITY");
  return { kind: "unnest", collections, ordinality, alias: null, span: cursor.spanFrom(start) };
}

export function namedTable(cursor: Cursor): NamedTable {
  if (!atName(cursor) && !atPath(cursor)) cursor.fail("a table");
  const table = tableReference(cursor);
  const isTemporal = cursor.accept("FOR");
  if (isTemporal) cursor.expect("SYSTEM_TIME", "AS", "OF");
  const asOf = isTemporal ? cursor.expression() : null;
  return { ...table, asOf, span: cursor.spanFrom(table.span.start) };
}

function tableAlias(cursor: Cursor): TableAlias | null {
  const isBare = !cursor.at("AS");
  const name = optionalAlias(cursor);
  const side = name && isBare && cursor.at("JOIN") && keywordLike(name.name, Object.keys(OUTER_JOINS));
  if (side) {
    cursor.warnings.push(
      `'${name.name}' is taken for an alias, so this is an inner join. Did you mean '${side}'? If not, write AS before it.`,
    );
  }
  return name && { name, columns: cursor.at("(") ? cursor.identifiers() : [], span: cursor.spanFrom(name.span.start) };
}

function refuseTableOperators(cursor: Cursor): void {
  const { key } = cursor.peek();
  if (key === "TABLESAMPLE") cursor.refuse(key, "Write WHERE RAND() < 0.1.");
  if (key === "MATCH_RECOGNIZE") cursor.reject(`${key} must directly follow a table or a subquery, before any alias.`);
  // Its first word would pass for an alias, and leave a plain join that gives other rows.
  refuseForeignJoin(cursor);
}
