/** The elements of CREATE TABLE, checked and typed. */

import { UserError } from "../../errors.ts";
import type { Expression } from "../../sql/ast/expression.ts";
import type { ColumnDefinition, PrimaryKeyDefinition, TableElement, WatermarkDefinition } from "../../sql/ast/table.ts";
import { bareTypeName, type Field, isTimestamp, notNull, type SqlType, timestampLtz } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { ROWTIME } from "../nodes/relation.ts";
import type { TableColumn, TableSchema } from "../table-schema.ts";
import { hasSubquery } from "./calls.ts";
import { type BindContext, Clause } from "./environment.ts";
import { bindExpression } from "./expressions.ts";
import { newEnvironment } from "./query.ts";
import { refsOf, rowsOf } from "./rows.ts";
import { requireColumn } from "./scope.ts";

const MAX_EVENT_TIME_PRECISION = 3;

export function bindSchema(elements: readonly TableElement[], context: BindContext): TableSchema {
  const definitions = elements.filter((element) => element.kind !== "watermark" && element.kind !== "primaryKey");
  checkDistinct(definitions);
  const key = only(
    elements.filter((element) => element.kind === "primaryKey"),
    "PRIMARY KEY",
  );
  const primaryKey = key && bindPrimaryKey(key, definitions);

  const typed = ({ name: { name }, kind, type }: ColumnDefinition & { type: SqlType }): Field => ({
    name,
    type: kind === "physical" && primaryKey?.columns.includes(name) ? notNull(type) : type,
  });
  const readable = definitions.filter((column) => column.kind !== "computed").map(typed);
  const columns = definitions.map((column): TableColumn => {
    const comment = column.comment === null ? {} : { comment: column.comment };
    if (column.kind === "physical") return { kind: "physical", ...typed(column), ...comment };
    if (column.kind === "metadata") {
      return { kind: "metadata", ...typed(column), key: column.key, virtual: column.virtual, ...comment };
    }
    const { type, text } = bindOver(readable, column.expression, "a computed column", context);
    if (type.kind === "NULL") {
      throw new UserError("A computed column needs a type. Write CAST(NULL AS type).", column.span);
    }
    return {
      kind: "computed",
      name: column.name.name,
      type,
      expression: text,
      ...comment,
    };
  });

  const declared = only(
    elements.filter((element) => element.kind === "watermark"),
    "WATERMARK",
  );
  const watermark = declared && bindWatermark(declared, columns, context);
  return { columns, ...(primaryKey && { primaryKey }), ...(watermark && { watermark }) };
}

/** Only a connector's table has metadata that could tell its rows apart. */
export function checkKeyIsPhysical({ columns, primaryKey }: TableSchema): void {
  const column = columns.find(({ name, kind }) => kind === "metadata" && primaryKey?.columns.includes(name));
  if (column) throw new UserError(`The PRIMARY KEY of this table cannot have the metadata column '${column.name}'.`);
}

function only<T extends TableElement>(elements: readonly T[], name: string): T | undefined {
  if (elements.length > 1) throw new UserError(`A table can have only one ${name}.`, elements[1].span);
  return elements[0];
}

function checkDistinct(definitions: readonly ColumnDefinition[]): void {
  const names = new Set<string>();
  const keys = new Set<string>();
  for (const column of definitions) {
    const { name, span } = column.name;
    if (names.has(name)) throw new UserError(`Column '${name}' is declared twice.`, span);
    names.add(name);
    if (column.kind !== "computed" && column.type.kind === "NULL") {
      throw new UserError(`Column '${name}' cannot have the type NULL.`, span);
    }
    if (column.kind !== "metadata") continue;
    if (keys.has(column.key)) {
      throw new UserError(`The metadata '${column.key}' is declared twice. Use a computed column to repeat it.`, span);
    }
    keys.add(column.key);
  }
}

function bindPrimaryKey(
  key: PrimaryKeyDefinition,
  definitions: readonly ColumnDefinition[],
): TableSchema["primaryKey"] {
  const candidates = definitions.map(({ name, kind }) => ({ name: name.name, kind }));
  const columns = key.columns.map(({ name }) => name);
  for (const [index, column] of key.columns.entries()) {
    const { name, kind } = requireColumn(candidates, column, "the table, so it cannot be in its PRIMARY KEY");
    if (kind === "computed") {
      throw new UserError(`A PRIMARY KEY cannot have the computed column '${name}'.`, column.span);
    }
    if (columns.indexOf(name) < index) throw new UserError(`The PRIMARY KEY has '${name}' twice.`, column.span);
  }
  return { name: key.name?.name ?? `PK_${columns.join("_")}`, columns };
}

function bindWatermark(
  { column, expression }: WatermarkDefinition,
  columns: readonly TableColumn[],
  context: BindContext,
): TableSchema["watermark"] {
  const time = requireColumn(withRowtime(columns), column, "the table, so it cannot have a WATERMARK");
  const isEventTime = (type: SqlType): boolean => isTimestamp(type) && type.precision <= MAX_EVENT_TIME_PRECISION;
  const shown = (type: SqlType): string => bareTypeName(type);
  if (!isEventTime(time.type)) {
    const needed = `A WATERMARK needs a TIMESTAMP or TIMESTAMP_LTZ of precision 0 to ${MAX_EVENT_TIME_PRECISION}`;
    throw new UserError(`${needed}, and '${time.name}' is ${shown(time.type)}.`, column.span);
  }
  if (columns.some((own) => own === time && own.kind === "computed" && own.expression === "PROCTIME()")) {
    throw new UserError(`'${time.name}' is the processing time, which cannot have a WATERMARK.`, column.span);
  }
  // Such a table leaves its watermark to the source, whose own is the event time itself.
  const isSources = expression.kind === "call" && expression.name.name === "SOURCE_WATERMARK";
  const used: Expression = isSources ? { kind: "name", parts: [column], span: column.span } : expression;
  const { type, text } = bindOver(columns, used, "a WATERMARK", context);
  if (!isTimestamp(type) || type.kind !== time.type.kind) {
    throw new UserError(`The WATERMARK is ${shown(type)}, but '${time.name}' is ${shown(time.type)}.`, expression.span);
  }
  return { column: time.name, expression: text };
}

function withRowtime(fields: readonly Field[]): readonly Field[] {
  return fields.some(({ name }) => name === ROWTIME) ? fields : [...fields, { name: ROWTIME, type: timestampLtz(3) }];
}

/** The expression is kept as text, so it can hold no placeholder. */
function bindOver(
  declared: readonly Field[],
  node: Expression,
  place: string,
  context: BindContext,
): { type: SqlType; text: string } {
  if (hasSubquery(node)) throw new UserError(`A subquery cannot be used in ${place}.`, node.span);
  const environment = newEnvironment({ ...context, params: [] });
  const fields = withRowtime(declared);
  const rows = rowsOf(environment.space, build.values(fields, []));
  const columns = refsOf(rows).map((expr, index) => ({ name: fields[index].name, expr }));
  const { type } = bindExpression(node, new Clause(place, environment, { rows, scope: { ranges: [], columns } }));
  return { type, text: environment.expansion.printExpression(node) };
}
