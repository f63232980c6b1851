/** How statements refer to the objects of a catalog. */
import type { Name } from "../ast/expression.ts";
import type { ObjectKind, Statement } from "../ast/statement.ts";
import type { Cursor } from "../cursor.ts";

/** A statement as its rule returns it. The span is added in one place. */
export type Unplaced<S extends Statement = Statement> = S extends Statement ? Omit<S, "span"> : never;

const UNSUPPORTED = [
  "FUNCTION",
  "MODEL",
  "MODELS",
  "MODULE",
  "MODULES",
  "JAR",
  "JARS",
  "PROCEDURES",
  "CONNECTION",
  "INDEX",
];

export function refuseUnsupportedObject(cursor: Cursor, verb: string): void {
  const { key } = cursor.peek();
  if (UNSUPPORTED.includes(key)) cursor.refuse(`${verb} ${key}`);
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
    DATABASE: () => "database",
    CATALOG: () => "catalog",
  });
}

export function objectName(cursor: Cursor, kind: ObjectKind): Name {
  if (kind === "catalog") return cursor.name("a catalog's name", 1);
  if (kind === "database") return cursor.name("a database's name", 2);
  return cursor.name(kind === "view" ? "a view's name" : "a table's name");
}

export function temporary(cursor: Cursor): boolean {
  return cursor.accept("TEMPORARY", "SYSTEM") || cursor.accept("TEMPORARY");
}
