/** PIVOT and UNPIVOT, which follow a table in a FROM clause. */
import type { Expression, Identifier } from "../ast/expression.ts";
import type { PivotTable, SingleTable, UnpivotTable } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { optionalAlias } from "./keywords.ts";

export function optionalPivot(cursor: Cursor, input: SingleTable): PivotTable | UnpivotTable | null {
  const word = cursor.acceptOneOf(["PIVOT", "UNPIVOT"]);
  if (!word) return null;
  const clauses = word === "PIVOT" ? pivot(cursor) : unpivot(cursor);
  return { ...clauses, input, alias: null, span: cursor.spanFrom(input.span.start) };
}

type Clauses<Table> = Omit<Table, "input" | "alias" | "span">;

function pivot(cursor: Cursor): Clauses<PivotTable> {
  return cursor.parenthesized(() => {
    const aggregates = cursor.list(() => {
      const start = cursor.start;
      return { expression: cursor.expression(), alias: optionalAlias(cursor), span: cursor.spanFrom(start) };
    });
    const axes = axesBeforeIn(cursor);
    const cells = cursor.parenthesizedList(() => {
      const start = cursor.start;
      return { values: values(cursor), alias: optionalAlias(cursor), span: cursor.spanFrom(start) };
    });
    return { kind: "pivot", aggregates, axes, cells };
  });
}

function unpivot(cursor: Cursor): Clauses<UnpivotTable> {
  const nulls = cursor.acceptOneOf(["INCLUDE", "EXCLUDE"]);
  if (nulls) cursor.expect("NULLS");
  return cursor.parenthesized(() => {
    const measures = columns(cursor);
    const axes = axesBeforeIn(cursor);
    const cells = cursor.parenthesizedList(() => {
      const start = cursor.start;
      return {
        columns: columns(cursor),
        values: cursor.accept("AS") ? values(cursor) : [],
        span: cursor.spanFrom(start),
      };
    });
    return { kind: "unpivot", includesNulls: nulls === "INCLUDE", measures, axes, cells };
  });
}

function axesBeforeIn(cursor: Cursor): Identifier[] {
  cursor.expect("FOR");
  const axes = columns(cursor);
  cursor.expect("IN");
  return axes;
}

function columns(cursor: Cursor): Identifier[] {
  return cursor.at("(") ? cursor.identifiers() : [cursor.identifier("a column name")];
}

function values(cursor: Cursor): Expression[] {
  return cursor.at("(") ? cursor.parenthesized(() => cursor.expressions()) : [cursor.expression()];
}
