import { UserError } from "../../errors.ts";
import type { Name } from "../ast/expression.ts";
import type { CreateTable } from "../ast/statement.ts";
import type { TableLike } from "../ast/table.ts";
import type { Cursor } from "../cursor.ts";
import { functionClauses } from "./functions.ts";
import { objectKind, objectName, temporary, type Unplaced } from "./objects.ts";
import { withOptions } from "./options.ts";
import { materializedDefinition, partition, tableClauses } from "./table-clauses.ts";

interface Head {
  readonly name: Name;
  readonly ifNotExists: boolean;
}

export function create(cursor: Cursor): Unplaced {
  const start = cursor.start;
  const alternative = cursor.accept("OR") ? cursor.expectOneOf(["ALTER", "REPLACE"]) : null;
  const isTemporary = temporary(cursor);
  const isAggregate = cursor.peek(1).key === "FUNCTION" && cursor.accept("AGGREGATE");
  const object = objectKind(cursor, "CREATE");
  const takesReplace = object === "table" || object === "view" || object === "function";
  const refuse = (problem: string): never => {
    throw new UserError(problem, cursor.spanFrom(start));
  };
  if (alternative === "ALTER" && object !== "materializedTable") {
    refuse("CREATE OR ALTER is supported for materialized tables alone.");
  }
  if (alternative === "REPLACE" && !takesReplace) {
    refuse(
      "CREATE OR REPLACE is supported for tables, views and functions alone. A materialized table takes CREATE OR ALTER.",
    );
  }
  if (isTemporary && !takesReplace) refuse("TEMPORARY is supported for tables, views and functions alone.");
  const ifNotExists = cursor.accept("IF", "NOT", "EXISTS");
  if (ifNotExists && alternative) refuse(`OR ${alternative} and IF NOT EXISTS contradict each other.`);
  const head = { ifNotExists, name: objectName(cursor, object) };
  switch (object) {
    case "catalog":
    case "database": {
      const kind = object === "catalog" ? "createCatalog" : "createDatabase";
      return { kind, ...head, comment: comment(cursor), options: withOptions(cursor) };
    }
    case "table":
      return table(cursor, head, isTemporary, alternative ? "ifExists" : "never");
    case "view": {
      const clauses = { columnNames: cursor.at("(") ? cursor.identifiers() : [], comment: comment(cursor) };
      cursor.expect("AS");
      return {
        kind: "createView",
        ...head,
        temporary: isTemporary,
        orReplace: alternative !== null,
        ...clauses,
        query: cursor.query(),
      };
    }
    case "function": {
      const manner = { temporary: isTemporary, orReplace: alternative !== null };
      return { kind: "createFunction", ...head, ...manner, ...functionClauses(cursor, isAggregate) };
    }
    case "materializedTable":
      if (alternative && cursor.accept("REFRESH")) {
        const change = { kind: "refresh", partition: partition(cursor) } as const;
        return { kind: "alterMaterializedTable", name: head.name, ifExists: false, change };
      }
      return {
        kind: "createMaterializedTable",
        ...head,
        orAlter: alternative !== null,
        definition: materializedDefinition(cursor),
      };
  }
}

export function replaceTable(cursor: Cursor): Unplaced {
  cursor.expect("TABLE");
  return table(cursor, { ifNotExists: false, name: objectName(cursor, "table") }, false, "always");
}

function comment(cursor: Cursor): string | null {
  return cursor.accept("COMMENT") ? cursor.string() : null;
}

function table(cursor: Cursor, head: Head, isTemporary: boolean, replace: CreateTable["replace"]): Unplaced {
  const clauses = tableClauses(cursor);
  const like = cursor.at("LIKE") ? tableLike(cursor) : null;
  const query = !like && cursor.accept("AS") ? cursor.query() : null;
  const [untyped] = clauses.columnNames;
  if (untyped && !query) throw new UserError(`The column '${untyped.name}' needs a data type.`, untyped.span);
  return { kind: "createTable", ...head, temporary: isTemporary, replace, ...clauses, like, query };
}

function tableLike(cursor: Cursor): TableLike {
  const start = cursor.next().start;
  const source = objectName(cursor, "table");
  const options: TableLike["options"][number][] = [];
  if (cursor.accept("(")) {
    while (!cursor.accept(")")) {
      const strategy = cursor.expectOneOf(["INCLUDING", "EXCLUDING", "OVERWRITING"]);
      const feature = cursor.expectOneOf([
        "ALL",
        "CONSTRAINTS",
        "DISTRIBUTION",
        "GENERATED",
        "METADATA",
        "OPTIONS",
        "PARTITIONS",
        "WATERMARKS",
      ]);
      options.push({ strategy, feature });
      cursor.accept(",");
    }
  }
  return { source, options, span: cursor.spanFrom(start) };
}
