/** DESCRIBE and SHOW CREATE. */

import { at } from "../../../core/errors.ts";
import { findAggregate } from "../../../core/functions/aggregates/registry.ts";
import { functionNamed } from "../../../core/functions/calls/call.ts";
import { entryOf } from "../../../core/functions/calls/user.ts";
import type { CatalogQuery } from "../../../core/plan/catalog-view.ts";
import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { Expression, IntervalLiteral, Name } from "../../../core/sql/ast/expression.ts";
import type { Query } from "../../../core/sql/ast/query.ts";
import type { Describe, ShowCreate } from "../../../core/sql/ast/statement.ts";
import { identifier, NOWHERE, nameOf } from "../../../core/sql/ast/synthetic.ts";
import { parseExpression } from "../../../core/sql/grammar/parser.ts";
import { resultText } from "../../../core/sql/print/functions.ts";
import { printStatement, quoteString } from "../../../core/sql/print/printer.ts";
import { fieldList } from "../../../core/sql/print/text.ts";
import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { BOOLEAN, bareTypeName, type Field, STRING } from "../../../core/types/sql-type.ts";
import {
  checkUsable,
  isMaterialized,
  type MaterializedTable,
  type Namespace,
  type Routine,
  readSchemaOf,
  type Table,
} from "../../catalog/objects/definitions.ts";
import { calledName, statementOf } from "../../catalog/objects/routines.ts";
import { definitionOf, printDefinition } from "../../ddl/materialized/definition.ts";
import { startModeOf } from "../../ddl/materialized/start-mode.ts";
import { clausesOf, optionList } from "../../ddl/tables/clauses.ts";
import { ownOptions } from "../../ddl/tables/topic-tables.ts";
import { withoutSecrets } from "../../execution/planning/secrets.ts";
import { newestVersion } from "../../jobs/transitions/versions.ts";
import { printFreshness } from "../../options/freshness.ts";
import { readSettings } from "../../options/settings.ts";
import { bindDefinition, step } from "../../planner/planner.ts";
import type { StatementContext } from "../context/context.ts";
import { filedAs, partsOf, qualify, qualifyDatabase, requireKind } from "../context/names.ts";
import { listOutcome, type Outcome, rowsOutcome } from "../context/outcome.ts";

export function describe(context: StatementContext, { object, name, extended }: Describe): Outcome {
  if (object === "table") return describeColumns(context, name);
  const parts = partsOf(name);
  const facts = (rows: string[][]): Outcome => rowsOutcome({ "info name": STRING, "info value": STRING }, rows);
  if (object === "function") {
    const wanted = parts[parts.length - 1].toUpperCase();
    const routine = context.resolver.find(qualify(context, filedAs(object, name)));
    if (routine?.kind === "function") return facts(functionFacts(routine));
    const declared = context.catalog.functions?.find(wanted);
    const { usage, summary } =
      (declared && entryOf(declared)) ?? findAggregate(wanted) ?? at(name.span, () => functionNamed(wanted));
    return facts([
      ["usage", usage],
      ["summary", summary],
    ]);
  }
  const { options, comment } = requireNamespace(context, object, name);
  const shownOptions = extended
    ? Object.entries(withoutSecrets(options)).map(([key, value]) => [`option:${key}`, value])
    : [];
  const type = object === "catalog" ? [["type", options.type]] : [];
  return facts([["name", parts[parts.length - 1]], ...type, ["comment", comment ?? ""], ...shownOptions]);
}

function functionFacts(routine: Routine): string[][] {
  const { form, parameters, returns, comment, body, isDeterministic } = routine;
  return [
    ["usage", calledName(routine)[2] + fieldList(parameters)],
    ["summary", comment ?? ""],
    ["kind", (form ?? "scalar").toUpperCase()],
    ["returns", resultText(form, returns)],
    ["language", body.language],
    ...(body.language === "SQL" ? [] : [["deterministic", String(isDeterministic)]]),
  ];
}

export async function describeQuery(context: StatementContext, query: Query): Promise<Outcome> {
  const { fields } = await context.planner.bind(query, context.binding);
  return columnsOutcome(schemaOfFields(fields), () => true);
}

export function describeColumns(
  context: StatementContext,
  name: Name,
  isShown: (name: string) => boolean = () => true,
): Outcome {
  const declared = context.resolver.find(qualify(context, name));
  const object = declared?.kind === "table" ? declared : at(name.span, () => context.resolver.resolve(partsOf(name)));
  if ("outside" in object) checkUsable(object);
  return columnsOutcome(
    object.kind === "view"
      ? schemaOfFields(viewFields(context, object))
      : "layout" in object
        ? readSchemaOf(object)
        : object.schema,
    isShown,
  );
}

export function viewFields({ binding }: Pick<StatementContext, "binding">, view: CatalogQuery): Field[] {
  const { fields } = bindDefinition(unparsedQuery(view.query), {
    ...binding,
    catalog: view.catalog ?? binding.catalog,
  }).plan;
  return fields.map(({ type }, index) => ({ name: view.columnNames[index], type }));
}

export function showCreate(context: StatementContext, statement: ShowCreate): Outcome {
  return listOutcome("result", [createStatementWithoutSecrets(context, statement)]);
}

type Subject = Pick<ShowCreate, "object" | "name" | "orAlter">;

export function createStatementWithoutSecrets(context: StatementContext, subject: Subject): string {
  return step("definitionWithoutSecrets", createStatement(context, subject));
}

function createStatement(context: StatementContext, { object: wanted, name, orAlter }: Subject): string {
  const common = { span: NOWHERE, ifNotExists: false };
  if (wanted === "catalog") {
    const { options, comment = null } = requireNamespace(context, wanted, name);
    return printStatement({
      ...common,
      kind: "createCatalog",
      name,
      comment,
      options: optionList(options),
    });
  }
  const noun = wanted === "materializedTable" ? "materialized table" : wanted;
  const object = requireKind(context, name, noun, "SHOW CREATE");
  if (isMaterialized(object)) return resolvedDefinition(shown(context, newestVersion(context, object)), orAlter);
  const named = {
    ...common,
    name: nameOf(object.name),
    temporary: context.catalog.objects.byId(object.id) === undefined,
  };
  if (object.kind === "function") return printStatement(statementOf(object, named.temporary));
  if (object.kind === "table") {
    return printStatement({
      ...named,
      ...clausesOf(shown(context, object)),
      kind: "createTable",
      replace: "never",
      like: null,
      query: null,
    });
  }
  const view = {
    comment: object.comment,
    columnNames: object.columnNames.map(identifier),
    query: unparsedQuery(object.query),
  };
  return step("printStatement", { ...named, ...view, kind: "createView", orReplace: false });
}

function shown<Shown extends Table>({ catalog }: StatementContext, table: Shown): Shown {
  return { ...table, options: ownOptions(catalog, table) };
}

/** The definition lists every column, and what the enricher and the defaults settled. */
function resolvedDefinition(table: MaterializedTable, orAlter: boolean): string {
  const { freshness, mode, settings, followsConsumers } = table.materialization;
  const written = definitionOf(table);
  const resolved = {
    startMode: startModeOf(written, readSettings(settings)),
    freshness: followsConsumers ? written.freshness : (parseExpression(printFreshness(freshness)) as IntervalLiteral),
    refreshMode: mode,
  };
  return printDefinition(table.name, { ...clausesOf(table), ...resolved, query: written.query }, orAlter);
}

function requireNamespace(context: StatementContext, kind: "catalog" | "database", name: Name): Namespace {
  const { resolver, catalog } = context;
  if (kind === "catalog") {
    const [catalogName] = partsOf(name);
    at(name.span, () => resolver.requireCatalog(catalogName));
    return catalog.objects.catalog(catalogName) as Namespace;
  }
  const database = qualifyDatabase(context, name);
  at(name.span, () => resolver.requireDatabase(...database));
  return catalog.objects.namespace(...database) as Namespace;
}

function schemaOfFields(fields: readonly Field[]): TableSchema {
  return { columns: fields.map((field) => ({ ...field, kind: "physical" })) };
}

function columnsOutcome({ columns, primaryKey, watermark }: TableSchema, isShown: (name: string) => boolean): Outcome {
  const hasComments = columns.some((column) => column.comment !== undefined);
  const heading = { name: STRING, type: STRING, null: BOOLEAN, key: STRING, extras: STRING, watermark: STRING };
  const rows = columns
    .filter((column) => isShown(column.name))
    .map((column) => {
      const isRowtime = watermark?.column === column.name;
      const isProctime = column.kind === "computed" && isProcessingTimeCall(parseExpression(column.expression));
      const source = column.kind === "metadata" && column.key !== column.name ? ` FROM ${quoteString(column.key)}` : "";
      const metadata = column.kind === "metadata" ? `METADATA${source}${column.virtual ? " VIRTUAL" : ""}` : null;
      return [
        column.name,
        bareTypeName(column.type) + (isRowtime ? " *ROWTIME*" : isProctime ? " *PROCTIME*" : ""),
        column.type.nullable,
        primaryKey?.columns.includes(column.name) ? `PRI(${primaryKey.columns.join(", ")})` : null,
        column.kind === "computed" ? `AS ${column.expression}` : metadata,
        isRowtime ? watermark.expression : null,
        column.comment ?? null,
      ];
    });
  return rowsOutcome(hasComments ? { ...heading, comment: STRING } : heading, rows);
}

function isProcessingTimeCall(expression: Expression): boolean {
  return expression.kind === "call" && expression.name.name === "PROCTIME";
}
