/** SHOW and DESCRIBE. */

import type { Describe, Listing, Show } from "../ast/statement.ts";
import type { Cursor } from "../cursor.ts";
import { showGrants } from "./access.ts";
import { atName } from "./keywords.ts";
import { objectKind, objectName, refuseUnsupportedObject, type Unplaced } from "./objects.ts";
import { atPath, pathTable } from "./paths.ts";
import { allOf } from "./queries.ts";
import { partition } from "./table-clauses.ts";

export function show(cursor: Cursor): Unplaced {
  if (cursor.peek(1).key === "MODULES") cursor.accept("FULL");
  refuseUnsupportedObject(cursor, "SHOW");
  const listAfter = (word: string, listing: Listing): Unplaced => {
    cursor.expect(word);
    return list(cursor, listing);
  };
  return cursor.choose<Unplaced>({
    TABLES: () => list(cursor, "tables"),
    MATERIALIZED: () => listAfter("TABLES", "materializedTables"),
    VIEWS: () => list(cursor, "views"),
    DATABASES: () => list(cursor, "databases"),
    CATALOGS: () => list(cursor, "catalogs"),
    COLUMNS: () => list(cursor, "columns"),
    FUNCTIONS: () => list(cursor, "functions"),
    USER: () => listAfter("FUNCTIONS", "userFunctions"),
    JOBS: () => list(cursor, "jobs"),
    PARTITIONS: () => ({ kind: "showPartitions", table: objectName(cursor, "table"), partition: partition(cursor) }),
    USERS: () => ({ kind: "showUsers", current: false }),
    GRANTS: () => showGrants(cursor),
    CURRENT: () =>
      cursor.choose<Unplaced>({
        CATALOG: () => ({ kind: "showCurrent", object: "catalog" }),
        DATABASE: () => ({ kind: "showCurrent", object: "database" }),
        USER: () => ({ kind: "showUsers", current: true }),
      }),
    CREATE: () => showCreate(cursor),
  });
}

function list(cursor: Cursor, listing: Listing): Unplaced {
  const hasFrom = listing !== "catalogs" && listing !== "jobs" && cursor.acceptOneOf(["FROM", "IN"]) !== null;
  if (listing === "columns" && !hasFrom) cursor.fail("FROM or IN");
  const container = listing === "columns" ? "table" : listing === "databases" ? "catalog" : "database";
  return { kind: "show", listing, from: hasFrom ? objectName(cursor, container) : null, like: namePattern(cursor) };
}

function namePattern(cursor: Cursor): Show["like"] {
  const negated = cursor.accept("NOT");
  const word = negated ? cursor.expectOneOf(["LIKE", "ILIKE"]) : cursor.acceptOneOf(["LIKE", "ILIKE"]);
  return word && { pattern: cursor.string(), negated, ignoreCase: word === "ILIKE" };
}

function showCreate(cursor: Cursor): Unplaced {
  const orAlter = cursor.accept("OR", "ALTER");
  if (orAlter && !cursor.at("MATERIALIZED")) cursor.fail("MATERIALIZED TABLE");
  const object = objectKind(cursor, "SHOW CREATE");
  if (object === "database") cursor.reject("SHOW CREATE DATABASE is not supported. Use DESCRIBE DATABASE EXTENDED.");
  return { kind: "showCreate", object, orAlter, name: objectName(cursor, object) };
}

export function describe(cursor: Cursor): Unplaced {
  if (cursor.peek(1).kind === "string" && cursor.accept("JOB"))
    return { kind: "describeJob", jobId: cursor.key("a job's id") };
  if (["SELECT", "WITH", "("].includes(cursor.peek().key)) return { kind: "describeQuery", query: cursor.query() };
  if (cursor.peek(1).kind === "string") cursor.acceptOneOf(["TABLE", "EXTENDED"]);
  if (atPath(cursor)) return { kind: "describeQuery", query: allOf(pathTable(cursor)) };
  // A word with no name after it is itself the name of a table.
  const modifier = (...words: string[]): boolean => atName(cursor, words.length) && cursor.accept(...words);
  const objects: readonly Describe["object"][] = ["catalog", "database", "function", "table"];
  if (atName(cursor, 1) && cursor.at("MODEL")) refuseUnsupportedObject(cursor, "DESCRIBE");
  const object = modifier("MATERIALIZED", "TABLE")
    ? "table"
    : (objects.find((word) => modifier(word.toUpperCase())) ?? "table");
  const extended = modifier("EXTENDED");
  const name = objectName(cursor, object);
  return { kind: "describe", object, extended, name };
}
