/** CREATE TABLE, and what all that creates an object shares. */

import { at, UserError } from "../../../core/errors.ts";
import { type Inferred, mayBeInferred, NOTHING_INFERRED } from "../../../core/formats/inference.ts";
import { bindSchema } from "../../../core/plan/bind/index.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { CreateTable } from "../../../core/sql/ast/statement.ts";
import { identifier, NOWHERE } from "../../../core/sql/ast/synthetic.ts";
import type { TableClauses } from "../../../core/sql/ast/table.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { isReplica } from "../../catalog/jobs/replicas.ts";
import { type CatalogObject, fullName, isGone, kindOf, type Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { keyOf } from "../../connectors/connector/source.ts";
import { isCdc } from "../../connectors/postgres-cdc/settings.ts";
import { hasConnector } from "../../connectors/registry.ts";
import { resolveUserPath } from "../../connectors/stores/paths.ts";
import { editOutside } from "../../ddl/outside/outside-tables.ts";
import { isColumn } from "../../ddl/tables/alterations.ts";
import { clausesOf, columnElement, optionsOf } from "../../ddl/tables/clauses.ts";
import { functionIdsOf } from "../../ddl/tables/functions.ts";
import { mergeClauses } from "../../ddl/tables/like.ts";
import { declaredTable, directoryOf, type Identity, planPlainTable } from "../../ddl/tables/tables.ts";
import { catalogOptionsOf, ownOptions, topicOptions } from "../../ddl/tables/topic-tables.ts";
import { describeSink, sinkTableOf } from "../../options/connector-table.ts";
import { INFORMATION_SCHEMA } from "../../planner/resolver.ts";
import { newId } from "../../system/ids.ts";
import type { StatementContext } from "../context/context.ts";
import { qualify, requireObject } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { awaitStart, checkReplicas, inferReplica } from "./replicas.ts";

interface Creation {
  readonly name: Name;
  readonly ifNotExists: boolean;
  readonly temporary?: boolean;
}

/** The full name for a new object; undefined if it is taken and the statement lets that pass. */
export function claimName(context: StatementContext, creation: Creation): QualifiedName | undefined {
  const { name, ifNotExists } = creation;
  const qualified = qualify(context, name);
  if (qualified[1].toLowerCase() === INFORMATION_SCHEMA) {
    throw new UserError(`${INFORMATION_SCHEMA} is read-only.`, name.span);
  }
  at(name.span, () => context.resolver.requireDatabase(qualified[0], qualified[1]));
  at(name.span, () => checkFolder(context, qualified));
  const existing = holderOf(context, creation);
  if (!existing) return qualified;
  if (isGone(existing)) {
    const problem = `The table ${fullName(qualified)} was dropped outside mtbin, and something here still uses it`;
    throw new UserError(`${problem}. DROP TABLE frees its name.`, name.span);
  }
  if (ifNotExists) return undefined;
  throw new UserError(`The ${kindOf(existing)} ${fullName(qualified)} already exists.`, name.span, {
    condition: "duplicateTable",
  });
}

/** What has the name already, which must be of the kind that is to replace it. */
export function findReplaced(
  context: StatementContext,
  creation: Creation,
  noun: CatalogObject["kind"],
): CatalogObject | undefined {
  const existing = holderOf(context, creation);
  if (!existing || kindOf(existing) === noun) return existing;
  throw new UserError(
    `'${existing.name[2]}' is a ${kindOf(existing)}, which a ${noun} cannot replace. Drop it first.`,
    creation.name.span,
  );
}

export async function createTable(context: StatementContext, statement: CreateTable): Promise<Outcome> {
  if (statement.replace !== "never") {
    throw new UserError("REPLACE needs AS and a query. To change a table's definition, use ALTER TABLE.");
  }
  const name = claimName(context, statement);
  if (!name) return OK;
  const inferred = await inferColumns(context, statement);
  const table = planTable(
    context,
    { id: newId(), name },
    { ...completeClauses(context, statement, inferred), temporary: statement.temporary },
  );
  if (statement.temporary && isReplica(table)) {
    throw new UserError("A table that follows Postgres cannot be temporary, as mtbin stores its rows.");
  }
  if (statement.temporary && (table.layout || table.outside)) {
    throw new UserError("A temporary table needs a 'connector', as mtbin stores only lasting tables.");
  }
  await checkReplicas(context, [table]);
  await createOutside(context, table);
  return register(context, table, statement.temporary);
}

/** It does nothing unless the table is one of an outside catalog. */
export async function createOutside(context: StatementContext, table: Table): Promise<void> {
  if (!table.outside) return;
  await editOutside(context, table.name[0], (editor) => {
    describeSink(sinkTableOf(table)).warnings.forEach(context.warn);
    return editor.createTable(sinkTableOf(table));
  });
}

export function planTable(
  context: StatementContext,
  { id, name }: Identity,
  clauses: TableClauses & Pick<Creation, "temporary">,
): Table {
  const declared = declaredTable({ id, name }, clauses, bindSchema(clauses.elements, context.binding));
  const dependencies = functionIdsOf(context.resolver, declared.schema, clauses.temporary);
  return planPlainTable(context.catalog, { ...declared, dependencies }, clauses, context.warn);
}

/** With what LIKE brings, or with the columns that were inferred. */
export function completeClauses(context: StatementContext, statement: CreateTable, inferred: Inferred): TableClauses {
  const { like, elements } = statement;
  if (!like) {
    const columns = inferred.fields.map((field) => columnElement({ ...field, kind: "physical" }));
    if (inferred.key?.length && !elements.some(({ kind }) => kind === "primaryKey")) {
      columns.push({ kind: "primaryKey", name: null, columns: inferred.key.map(identifier), span: NOWHERE });
    }
    const own = optionsOf(statement.options);
    const found = Object.entries(inferred.options).flatMap(([key, value]) =>
      key in own ? [] : { key, value, span: statement.name.span },
    );
    return { ...statement, elements: [...columns, ...elements], options: [...statement.options, ...found] };
  }
  const source = requireObject(context, like.source);
  if (source.kind !== "table") {
    throw new UserError(`LIKE needs a table, and '${source.name[2]}' is a ${source.kind}.`, like.source.span);
  }
  const { options } = sinkTableOf({ ...source, options: ownOptions(context.catalog, source) });
  // What was inferred of the source's files says nothing of files in another format.
  const { format = options.format } = optionsOf(statement.options);
  const kept = Object.entries(options).filter(([key]) => format === options.format || !mayBeInferred(key));
  return mergeClauses(clausesOf({ ...source, options: Object.fromEntries(kept) }), statement, like);
}

/** A table that follows Postgres may lack only its key. */
export function lacksColumns({ like, elements }: CreateTable, options: Options): boolean {
  const physical = elements.some(({ kind }) => kind === "physical");
  if (isCdc(options)) return !like && !(physical && elements.some(({ kind }) => kind === "primaryKey"));
  return !like && !elements.some(isColumn) && hasConnector(options);
}

/** None if the statement declares any, or if its connector cannot tell. */
export async function inferColumns(
  context: StatementContext,
  statement: CreateTable,
  given = connectorOptions(context, statement),
): Promise<Inferred> {
  const { infer, settings, warn } = context;
  if (!lacksColumns(statement, given)) return NOTHING_INFERRED;
  if (isCdc(optionsOf(statement.options))) {
    const declared = statement.elements.flatMap((element) => (element.kind === "physical" ? element.name.name : []));
    return inferReplica(context, optionsOf(statement.options), declared);
  }
  const key = statement.elements.find((element) => element.kind === "primaryKey")?.columns.map(({ name }) => name);
  const table = {
    name: statement.name.parts.at(-1)?.name ?? "",
    schema: { columns: [], primaryKey: key && { name: "", columns: key } },
    partitionBy: statement.partitionBy.map(({ name }) => name),
    options: given,
  };
  const { fields, options = {} } = await infer(table, semanticsOf(settings));
  for (const { warning } of fields) if (warning) warn(warning);
  return { fields: fields.map(({ name, type }) => ({ name, type })), key: keyOf(fields), options };
}

/** With those that a topic takes over from its catalog. `ofCatalog` is given if that has yet to be created. */
export function connectorOptions(context: StatementContext, statement: CreateTable, ofCatalog?: Options): Options {
  const [own, name] = [optionsOf(statement.options), qualify(context, statement.name)];
  return topicOptions(ofCatalog ?? catalogOptionsOf(context.catalog, name), name, own) ?? own;
}

export async function register(context: StatementContext, object: CatalogObject, temporary: boolean): Promise<Outcome> {
  const { catalog, session, supervisor } = context;
  if (temporary) session.temporary.set(fullName(object.name), object);
  else await catalog.commit(() => catalog.objects.put(object));
  if (isReplica(object)) await supervisor.reconcile().then(() => awaitStart(context, [object]));
  return OK;
}

function holderOf(context: StatementContext, { name, temporary }: Creation): CatalogObject | undefined {
  const qualified = qualify(context, name);
  return temporary ? context.session.temporary.get(fullName(qualified)) : context.catalog.objects.find(qualified);
}

/** Under a catalog's `path` a name is a folder, which a link could lead elsewhere, or which could be the data directory. */
function checkFolder({ catalog, machine }: StatementContext, name: QualifiedName): void {
  if (catalog.objects.catalog(name[0])?.directory === undefined) return;
  resolveUserPath(directoryOf(catalog, name), machine.paths, machine.disk);
}
