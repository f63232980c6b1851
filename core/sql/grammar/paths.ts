/** A path in the place of a table's name: `'orders/*.csv' [(columns)] [PARTITIONED BY (keys)]`. */
import { isGlob } from "../../glob.ts";
import type { Field } from "../../types/sql-type.ts";
import type { NamedTable } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { distinctFields } from "./data-types.ts";
import { hints } from "./options.ts";

export function atPath(cursor: Cursor): boolean {
  return cursor.peek().kind === "string";
}

/** Its hints may come before its clauses, or after them. */
export function pathTable(cursor: Cursor): NamedTable {
  const { start } = cursor;
  const path = cursor.string();
  const span = cursor.spanFrom(start);
  const early = hints(cursor);
  const clausesStart = cursor.start;
  const listed = cursor.at("(") ? cursor.parenthesized(columnList) : { columns: [], infers: true };
  const partitionBy = cursor.accept("PARTITIONED", "BY") ? cursor.identifiers().map(({ name }) => name) : [];
  return {
    kind: "table",
    name: { parts: [{ name: nameInPath(path), span }], span },
    files: { path, ...listed, partitionBy, span },
    hints: cursor.start > clausesStart ? [...early, ...hints(cursor)] : early,
    asOf: null,
    alias: null,
    span: cursor.spanFrom(start),
  };
}

function columnList(cursor: Cursor): { columns: Field[]; infers: boolean } {
  const infers = cursor.accept("*");
  return { columns: !infers || cursor.accept(",") ? distinctFields(cursor) : [], infers };
}

/** Both `orders.csv.gz` and `orders/*.csv` are called `orders`. Stored queries qualify their columns by this name. */
function nameInPath(path: string): string {
  const stems = path.split("/").map((part) => part.split(".")[0]);
  return stems.findLast((stem) => stem !== "" && !isGlob(stem)) ?? "files";
}
