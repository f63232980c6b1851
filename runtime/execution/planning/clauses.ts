/** From a table's definition back to syntax, to print it or to define it again with a change. */
import type { Span } from "../../../core/errors.ts";
import type { TableColumn } from "../../../core/plan/table-schema.ts";
import type { Identifier, Name } from "../../../core/sql/ast-expression.ts";
import type { Option } from "../../../core/sql/ast-query.ts";
import type { TableClauses, TableElement } from "../../../core/sql/ast-table.ts";
import { parseExpression } from "../../../core/sql/grammar/parser.ts";
import type { Table } from "../../catalog/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";

/** The span of syntax that nobody wrote. */
export const NOWHERE: Span = { start: 0, end: 0 };

export function identifier(name: string): Identifier {
  return { name, span: NOWHERE };
}

export function nameOf(parts: readonly string[]): Name {
  return { parts: parts.map(identifier), span: NOWHERE };
}

/** Sorted by key. */
export function optionList(options: Options): Option[] {
  return Object.keys(options)
    .sort()
    .map((key) => ({ key, value: options[key], span: NOWHERE }));
}

export function clausesOf({ schema, comment, distribution, partitionBy, options }: Table): TableClauses {
  const { columns, watermark, primaryKey } = schema;
  const span = NOWHERE;
  const elements = columns.map(columnElement);
  if (watermark) {
    elements.push({
      kind: "watermark",
      column: identifier(watermark.column),
      expression: parseExpression(watermark.expression),
      span,
    });
  }
  if (primaryKey) {
    elements.push({
      kind: "primaryKey",
      name: identifier(primaryKey.name),
      columns: primaryKey.columns.map(identifier),
      span,
    });
  }
  return {
    elements,
    columnNames: [],
    comment,
    distribution: distribution && { ...distribution, columns: distribution.columns.map(identifier), span },
    partitionBy: partitionBy.map(identifier),
    options: optionList(options),
  };
}

export function columnElement(column: TableColumn): TableElement {
  const common = { name: identifier(column.name), comment: column.comment ?? null, position: null, span: NOWHERE };
  return column.kind === "computed"
    ? { ...common, kind: "computed", expression: parseExpression(column.expression) }
    : { ...column, ...common };
}
