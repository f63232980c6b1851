/** The definition of a materialized table in parts, as a client gives them that sends no statement. Each is parsed by itself. */

import { UserError } from "../../core/errors.ts";
import type { TableColumn, TableSchema } from "../../core/plan/table-schema.ts";
import { masked } from "../../core/secrets.ts";
import type { Query } from "../../core/sql/ast/query.ts";
import { identifier, NOWHERE } from "../../core/sql/ast/synthetic.ts";
import type { MaterializedDefinition, MaterializedTableChange, TableElement } from "../../core/sql/ast/table.ts";
import { parseExpression, statementsOf } from "../../core/sql/grammar/parser.ts";
import { endsAt, locate } from "../../core/sql/script-text.ts";
import type { Distribution, MaterializedTable } from "../catalog/objects/definitions.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { definitionOf } from "../ddl/materialized/definition.ts";
import { isColumn } from "../ddl/tables/alterations.ts";
import { columnElement, optionList } from "../ddl/tables/clauses.ts";

/** In a change, a part that is left out stays as it is, and null removes one. */
export interface TableParts {
  readonly query?: string;
  /** Those that are declared, and not those that only the query gives. A computed column's type is not read. */
  readonly columns?: readonly TableColumn[];
  readonly watermark?: TableSchema["watermark"] | null;
  readonly primaryKey?: { readonly name?: string; readonly columns: readonly string[] } | null;
  readonly distribution?: Distribution | null;
  readonly options?: Options;
}

/** All but the query and the options. */
export function declaredParts(table: MaterializedTable): TableParts {
  const { columns, watermark, primaryKey } = table.schema;
  const declared = new Set(definitionOf(table).elements.flatMap((one) => (isColumn(one) ? one.name.name : [])));
  const { distribution } = table;
  return { columns: columns.filter(({ name }) => declared.has(name)), watermark, primaryKey, distribution };
}

/** A definition that has nothing but this query, which must be the whole text. */
export function bareDefinition(text: string): MaterializedDefinition {
  const clauses = { elements: [], columnNames: [], comment: null, distribution: null, partitionBy: [], options: [] };
  return { ...clauses, startMode: null, freshness: null, refreshMode: null, query: queryIn(text) };
}

function queryIn(text: string): Query {
  try {
    const [statement] = statementsOf(text);
    if (statement?.kind === "query" && !statement.isWatched && endsAt(text, statement.span.end)) return statement.query;
  } catch (error) {
    if (!(error instanceof UserError && error.span)) throw error;
    const { line, column } = locate(text, error.span.start);
    throw new UserError(`In the query, at line ${line}, column ${column}: ${error.message}`, undefined, {
      cause: error,
    });
  }
  throw new UserError("The query must be one query, such as a SELECT, and no other statement.");
}

/** With all the parts but the query. */
export function withParts(definition: MaterializedDefinition, parts: TableParts): MaterializedDefinition {
  const { columns, watermark, primaryKey, distribution, options } = parts;
  const [span, { elements }] = [NOWHERE, definition];
  const own = (kind: TableElement["kind"]): TableElement[] => elements.filter((element) => element.kind === kind);
  const watermarks: TableElement[] = watermark
    ? [
        {
          kind: "watermark",
          column: identifier(watermark.column),
          expression: parseExpression(watermark.expression),
          span,
        },
      ]
    : [];
  const keyName = primaryKey?.name ? identifier(primaryKey.name) : null;
  const keys: TableElement[] = primaryKey
    ? [{ kind: "primaryKey", name: keyName, columns: primaryKey.columns.map(identifier), span }]
    : [];
  return {
    ...definition,
    elements: [
      ...(columns?.map(columnElement) ?? elements.filter(isColumn)),
      ...(watermark === undefined ? own("watermark") : watermarks),
      ...(primaryKey === undefined ? own("primaryKey") : keys),
    ],
    ...(columns?.length && { columnNames: [] }),
    ...(distribution && { distribution: { ...distribution, columns: distribution.columns.map(identifier), span } }),
    ...(options && { options: optionList(options) }),
  };
}

/** A secret that comes back masked, as it was shown, keeps its value. */
export function withSecretsKept(options: Options, current: Options): Options {
  const kept = (key: string, value: string): string =>
    Object.hasOwn(current, key) && value === masked(key, current[key]) ? current[key] : value;
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key, kept(key, value)]));
}

/** The ALTERs that would make the one set of options the other. */
export function optionChanges(current: Options, next: Options): MaterializedTableChange[] {
  return [
    { kind: "setOptions", options: optionList(next).filter(({ key, value }) => current[key] !== value) },
    { kind: "resetOptions", keys: Object.keys(current).filter((key) => !Object.hasOwn(next, key)) },
  ];
}
