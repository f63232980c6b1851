/** Picks each statement's rule by its first word, and holds the rules of those that read, write or set. */

import { UserError } from "../../errors.ts";
import type { Identifier } from "../ast/expression.ts";
import type { ExplainDetail, Insert, Statement } from "../ast/statement.ts";
import type { Cursor } from "../cursor.ts";
import { endOfLine } from "../lexer.ts";
import { alterUser, createUser, dropUser, grant } from "./access.ts";
import { alter, drop } from "./alter.ts";
import { create, replaceTable } from "./create.ts";
import { describe, show } from "./inspect.ts";
import { atName, atParenthesizedQuery, optionalAlias } from "./keywords.ts";
import { INSTEAD, objectName, type Unplaced } from "./objects.ts";
import { hints, withOptions } from "./options.ts";
import { assignment, partition } from "./table-clauses.ts";

/** What follows each statement's first word. */
const RULES: Readonly<Record<string, (cursor: Cursor) => Unplaced>> = {
  CREATE: (cursor) => (cursor.accept("USER") ? createUser : create)(cursor),
  REPLACE: replaceTable,
  ALTER: (cursor) => (cursor.accept("USER") ? alterUser : alter)(cursor),
  DROP: (cursor) => (cursor.accept("USER") ? dropUser : drop)(cursor),
  GRANT: (cursor) => grant(cursor, "grant"),
  REVOKE: (cursor) => grant(cursor, "revoke"),
  SHOW: show,
  DESCRIBE: describe,
  DESC: describe,
  EXPLAIN: explain,
  INSERT: insert,
  UPDATE: update,
  DELETE: deleteRows,
  TRUNCATE: truncate,
  ANALYZE: analyze,
  EXECUTE: execute,
  BEGIN: (cursor) => statementSet(cursor, "STATEMENT", "SET", ";"),
  STATEMENT: (cursor) => statementSet(cursor, "SET", "BEGIN"),
  USE: use,
  SET: set,
  RESET: (cursor) => ({ kind: "reset", key: atStatementEnd(cursor) ? null : settingText(cursor, ";") }),
  FLUSH: flush,
  ASSERT: assertion,
  STOP: stopJob,
  RESUME: (cursor) => ({ kind: "resumeJob", jobId: job(cursor), options: withOptions(cursor) }),
  WATCH: (cursor) => ({ kind: "query", query: cursor.query(), isWatched: true }),
};

/** By first word: the statement's name, and what to do instead. */
const UNSUPPORTED: Readonly<Record<string, readonly [string, string]>> = {
  ADD: ["ADD JAR", INSTEAD.JAR],
  REMOVE: ["REMOVE JAR", INSTEAD.JAR],
  LOAD: ["LOAD MODULE", INSTEAD.MODULE],
  UNLOAD: ["UNLOAD MODULE", INSTEAD.MODULE],
  COMPILE: ["COMPILE PLAN", INSTEAD.PLAN],
  CALL: ["CALL", INSTEAD.PROCEDURE],
  MERGE: ["MERGE", INSTEAD.UPSERT],
  UPSERT: ["UPSERT", INSTEAD.UPSERT],
};

const EXPLAIN_DETAILS: readonly ExplainDetail[] = [
  "CHANGELOG_MODE",
  "ESTIMATED_COST",
  "JSON_EXECUTION_PLAN",
  "PLAN_ADVICE",
];

export function statement(cursor: Cursor): Statement {
  const { key, start } = cursor.peek();
  if (key in UNSUPPORTED) cursor.refuse(...UNSUPPORTED[key]);
  if (["SELECT", "WITH", "VALUES", "TABLE", "("].some((word) => cursor.at(word))) {
    return { kind: "query", query: cursor.query(), span: cursor.spanFrom(start) };
  }
  const word = cursor.acceptOneOf(Object.keys(RULES)) ?? cursor.fail("a statement");
  return { ...cursor.nested(() => RULES[word](cursor)), span: cursor.spanFrom(start) };
}

export function atStatementEnd(cursor: Cursor): boolean {
  return cursor.at(";") || cursor.peek().kind === "end";
}

function insert(cursor: Cursor): Unplaced<Insert> {
  const overwrite = cursor.expectOneOf(["INTO", "OVERWRITE"]) === "OVERWRITE";
  if (atName(cursor, 1)) cursor.accept("TABLE");
  const table = objectName(cursor, "table");
  const tableHints = hints(cursor);
  const columnList = () => (cursor.at("(") && !atParenthesizedQuery(cursor) ? cursor.identifiers() : null);
  const earlyColumns = columnList();
  const values = partition(cursor);
  const columns = earlyColumns ?? columnList() ?? [];
  return { kind: "insert", overwrite, table, hints: tableHints, partition: values, columns, query: cursor.query() };
}

function update(cursor: Cursor): Unplaced {
  const target = { table: objectName(cursor, "table"), alias: optionalAlias(cursor) };
  cursor.expect("SET");
  return {
    kind: "update",
    ...target,
    assignments: cursor.list(assignment),
    where: cursor.accept("WHERE") ? cursor.expression() : null,
  };
}

function deleteRows(cursor: Cursor): Unplaced {
  cursor.expect("FROM");
  const target = { table: objectName(cursor, "table"), alias: optionalAlias(cursor) };
  return { kind: "delete", ...target, where: cursor.accept("WHERE") ? cursor.expression() : null };
}

function truncate(cursor: Cursor): Unplaced {
  cursor.accept("TABLE");
  return { kind: "truncate", table: objectName(cursor, "table") };
}

function analyze(cursor: Cursor): Unplaced {
  cursor.expect("TABLE");
  const table = objectName(cursor, "table");
  const column = (): Identifier => cursor.identifier("a column name");
  const partition = cursor.accept("PARTITION")
    ? cursor.parenthesizedList(() => ({ column: column(), value: cursor.accept("=") ? cursor.expression() : null }))
    : [];
  cursor.expect("COMPUTE", "STATISTICS");
  if (!cursor.accept("FOR")) return { kind: "analyze", table, partition, columns: [] };
  const isAll = cursor.accept("ALL");
  cursor.expect("COLUMNS");
  return { kind: "analyze", table, partition, columns: isAll ? null : cursor.list(column) };
}

function flush(cursor: Cursor): Unplaced {
  if (cursor.accept("WITH", "DRAIN")) return { kind: "drain" };
  return { kind: "flush", table: atStatementEnd(cursor) ? null : objectName(cursor, "table") };
}

function assertion(cursor: Cursor): Unplaced {
  const actual = cursor.parenthesized(() => cursor.query());
  cursor.expect("EQUALS");
  return { kind: "assert", actual, expected: cursor.parenthesized(() => (cursor.at(")") ? null : cursor.query())) };
}

function execute(cursor: Cursor): Unplaced {
  if (cursor.at("PLAN")) cursor.refuse("EXECUTE PLAN", INSTEAD.PLAN);
  if (!["STATEMENT", "INSERT", "SELECT"].some((word) => cursor.at(word))) {
    cursor.fail("STATEMENT SET, INSERT or SELECT");
  }
  return statement(cursor);
}

function statementSet(cursor: Cursor, ...opening: string[]): Unplaced {
  cursor.expect(...opening);
  const inserts: Insert[] = [];
  do {
    const start = cursor.start;
    if (!cursor.accept("INSERT")) cursor.fail(inserts.length === 0 ? "INSERT" : "INSERT or END");
    inserts.push({ ...insert(cursor), span: cursor.spanFrom(start) });
    if (!cursor.at("END")) cursor.expect(";");
  } while (!cursor.accept("END"));
  return { kind: "statementSet", inserts };
}

function explain(cursor: Cursor): Unplaced {
  cursor.accept("PLAN", "FOR");
  const hasDetails = EXPLAIN_DETAILS.some((detail) => cursor.at(detail));
  const details = hasDetails ? cursor.list(() => cursor.expectOneOf(EXPLAIN_DETAILS)) : [];
  if (cursor.accept("MATERIALIZED", "TABLE")) {
    return { kind: "explainMaterializedTable", details, name: objectName(cursor, "table") };
  }
  const subject = statement(cursor);
  if (
    subject.kind === "query" ||
    subject.kind === "insert" ||
    subject.kind === "statementSet" ||
    subject.kind === "createMaterializedTable" ||
    (subject.kind === "createTable" && subject.query)
  ) {
    return { kind: "explain", details, statement: subject };
  }
  throw new UserError(
    "EXPLAIN takes a query, an INSERT, a statement set, a CREATE with a query, or MATERIALIZED TABLE and a name.",
    subject.span,
  );
}

function use(cursor: Cursor): Unplaced {
  const word = atName(cursor, 1) ? cursor.acceptOneOf(["CATALOG", "DATABASE", "MODULES"]) : null;
  if (word === "MODULES") cursor.refuse("USE MODULES", INSTEAD.MODULE);
  const object = word === "CATALOG" ? "catalog" : "database";
  return { kind: "use", object, name: objectName(cursor, object) };
}

function set(cursor: Cursor): Unplaced {
  if (atStatementEnd(cursor)) return { kind: "set", option: null };
  const start = cursor.start;
  const key = cursor.peek().kind === "string" ? cursor.key("a setting's key") : settingText(cursor, "=;");
  cursor.expect("=");
  return { kind: "set", option: { key, value: settingText(cursor, ";"), span: cursor.spanFrom(start) } };
}

/** A string or, as Flink's client allows, bare text up to one of the stops or the end of the line. */
function settingText(cursor: Cursor, stops: string): string {
  const { kind, key, start } = cursor.peek();
  if (kind !== "word" && kind !== "number" && key !== "/" && key !== "-") return cursor.string();
  const lineEnd = endOfLine(cursor.text, start);
  let end = start;
  while (end < lineEnd && !stops.includes(cursor.text[end]) && !cursor.text.startsWith(" --", end)) end++;
  return cursor.takeText(end);
}

function job(cursor: Cursor): string {
  cursor.expect("JOB");
  return cursor.key("a job's id");
}

function stopJob(cursor: Cursor): Unplaced {
  return {
    kind: "stopJob",
    jobId: job(cursor),
    savepoint: cursor.accept("WITH", "SAVEPOINT"),
    drain: cursor.accept("WITH", "DRAIN"),
  };
}
