/** How statements refer to the objects of a catalog. */
import type { Name } from "../ast/expression.ts";
import type { ObjectKind, Statement } from "../ast/statement.ts";
import type { Cursor } from "../cursor.ts";

/** A statement as its rule returns it. The span is added in one place. */
export type Unplaced<S extends Statement = Statement> = S extends Statement ? Omit<S, "span"> : never;

/** What to do in the place of each thing that Flink has, and that makes no sense here. */
export const INSTEAD = {
  JAR: "mtbin runs no Java, and its connectors and formats are built in. Write a function with CREATE FUNCTION, in SQL or TypeScript.",
  MODULE: "The built-in functions are always loaded. Add your own with CREATE FUNCTION.",
  MODEL: "Put the model's results in a table, or behind a database, and join that.",
  PLAN: "A job stores its own plan and keeps it through upgrades, so run the statement itself. EXPLAIN shows the plan.",
  PROCEDURE:
    "There are no procedures, and tables are compacted and expired by themselves. ALTER MATERIALIZED TABLE … REFRESH refreshes one.",
  CONNECTION: "Give the options in the WITH clause of the table or of its catalog.",
  INDEX: "Declare a PRIMARY KEY, or create a materialized table whose key is the columns that you look up.",
  UPSERT: "INSERT INTO a table with a PRIMARY KEY replaces the rows that have the same key.",
} as const;

const UNSUPPORTED = ["JAR", "MODULE", "MODEL", "PROCEDURE", "CONNECTION", "INDEX"] as const;

export function refuseUnsupportedObject(cursor: Cursor, verb: string): void {
  const { key } = cursor.peek();
  const object = UNSUPPORTED.find((word) => key === word || key === `${word}S`);
  if (object) cursor.refuse(`${verb} ${key}`, INSTEAD[object]);
}

export function objectKind(cursor: Cursor, verb: string): ObjectKind {
  refuseUnsupportedObject(cursor, verb);
  if (cursor.accept("SCHEMA")) return "database";
  return cursor.choose<ObjectKind>({
    TABLE: () => "table",
    MATERIALIZED: () => {
      if (cursor.at("VIEW")) cursor.reject("MATERIALIZED VIEW is not supported. Use MATERIALIZED TABLE.");
      cursor.expect("TABLE");
      return "materializedTable";
    },
    VIEW: () => "view",
    FUNCTION: () => "function",
    DATABASE: () => "database",
    CATALOG: () => "catalog",
  });
}

export function objectName(cursor: Cursor, kind: ObjectKind): Name {
  if (kind === "catalog") return cursor.name("a catalog's name", 1);
  if (kind === "database") return cursor.name("a database's name", 2);
  return cursor.name(kind === "materializedTable" ? "a table's name" : `a ${kind}'s name`);
}

export function temporary(cursor: Cursor): boolean {
  return cursor.accept("TEMPORARY", "SYSTEM") || cursor.accept("TEMPORARY");
}
