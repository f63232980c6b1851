/** Converts between a table's definition and its syntax, to print it or to define it again with a change. */

import { at, UserError } from "../../../core/errors.ts";
import type { TableColumn } from "../../../core/plan/table-schema.ts";
import type { Option } from "../../../core/sql/ast/query.ts";
import { identifier, NOWHERE } from "../../../core/sql/ast/synthetic.ts";
import type { TableClauses, TableElement } from "../../../core/sql/ast/table.ts";
import { parseExpression } from "../../../core/sql/grammar/parser.ts";
import type { Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";

/** The options are sorted by key, so that equal definitions print alike. */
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
  if (column.kind === "physical" && column.metadataKey) {
    return { ...common, kind: "metadata", type: column.type, key: column.metadataKey, virtual: true };
  }
  return column.kind === "computed"
    ? { ...common, kind: "computed", expression: parseExpression(column.expression) }
    : { ...column, ...common };
}

export function optionsOf(options: readonly Option[]): Options {
  return Object.fromEntries(options.map(({ key, value }) => [key, value]));
}

/** Points an error that quotes an option's key or value at that option. */
export function atOption<T>(options: readonly Option[], action: () => T): T {
  try {
    return action();
  } catch (error) {
    const quotes = (text: string): boolean => error instanceof UserError && error.message.includes(`'${text}'`);
    const option =
      options.findLast(({ key }) => key !== "connector" && quotes(key)) ?? options.find(({ value }) => quotes(value));
    return at(option?.span, () => {
      throw error;
    });
  }
}
