/** CREATE, ALTER and DROP of catalogs and databases. */

import { at, UserError } from "../../../core/errors.ts";
import type { AlterNamespace, CreateNamespace, Drop } from "../../../core/sql/ast/statement.ts";
import type { CatalogObject, Namespace } from "../../catalog/objects/definitions.ts";
import { isCdc } from "../../connectors/postgres-cdc/settings.ts";
import { namespaceOf, planCatalog, planCatalogChange } from "../../ddl/changes/namespaces.ts";
import { defaultDatabaseOf } from "../../ddl/outside/default-database.ts";
import { editOutside, isOutsideCatalog } from "../../ddl/outside/outside-tables.ts";
import { optionsOf } from "../../ddl/tables/clauses.ts";
import { DEFAULT_CATALOG, INFORMATION_SCHEMA } from "../../planner/resolver.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { partsOf, qualifyDatabase } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { dropAll } from "./drop.ts";
import { followSchema } from "./replicated-schema.ts";

export async function createCatalog(context: StatementContext, statement: CreateNamespace): Promise<Outcome> {
  const [name] = partsOf(statement.name);
  if (context.catalog.objects.catalog(name)) return alreadyExists(statement, `The catalog '${name}'`);
  const { check, record } = planCatalog(context, statement);
  await check();
  await commitDefinition(context, record);
  return OK;
}

export async function createDatabase(context: StatementContext, statement: CreateNamespace): Promise<Outcome> {
  const { catalog } = context;
  const [catalogName, name] = qualifyDatabase(context, statement.name);
  at(statement.name.span, () => context.resolver.requireCatalog(catalogName));
  if (catalog.objects.namespace(catalogName, name) || name.toLowerCase() === INFORMATION_SCHEMA) {
    return alreadyExists(statement, `The database '${name}'`);
  }
  if (isCdc(optionsOf(statement.options)))
    return followSchema(context, statement, namespaceOf(statement)).then(() => OK);
  for (const { key } of statement.options) {
    context.warn(`The option '${key}' is kept with the database, and has no effect.`);
  }
  await editOutside(context, catalogName, (editor) => editor.createDatabase(name));
  await catalog.commit(() => catalog.objects.putDatabase(catalogName, name, namespaceOf(statement)));
  return OK;
}

export async function alterNamespace(
  context: StatementContext,
  { kind, name, change }: AlterNamespace,
): Promise<Outcome> {
  const { catalog, resolver } = context;
  const [catalogName, database] = kind === "alterCatalog" ? partsOf(name) : qualifyDatabase(context, name);
  at(name.span, () =>
    database === undefined ? resolver.requireCatalog(catalogName) : resolver.requireDatabase(catalogName, database),
  );
  const { objects } = catalog;
  const old = (
    database === undefined ? objects.catalog(catalogName) : objects.namespace(catalogName, database)
  ) as Namespace;
  const kept = Object.entries(old.options).filter(
    ([key]) => change.kind !== "resetOptions" || !change.keys.includes(key),
  );
  const options = { ...Object.fromEntries(kept), ...(change.kind === "setOptions" && optionsOf(change.options)) };
  const comment = change.kind === "setComment" ? change.comment : old.comment;
  if (database === undefined) {
    const { check, record } = planCatalogChange(context, catalogName, { options, comment });
    await check();
    await commitCatalogChange(context, record);
  } else if (isCdc(options) && change.kind !== "setComment") {
    await followSchema(context, { name }, { options, comment });
  } else {
    await catalog.commit(() => objects.putDatabase(catalogName, database, { options, comment }));
  }
  return OK;
}

export async function commitCatalogChange(context: StatementContext, record: () => string[]): Promise<void> {
  const restart: string[] = [];
  await commitDefinition(context, () => restart.push(...record()), restart);
}

export async function dropCatalog(context: StatementContext, statement: Drop): Promise<Outcome> {
  const { objects } = context.catalog;
  const [name] = partsOf(statement.name);
  if (statement.ifExists && !objects.catalog(name)) return OK;
  at(statement.name.span, () => context.resolver.requireCatalog(name));
  const isNeeded =
    name === DEFAULT_CATALOG ? "every session starts in it" : name === context.session.catalog && "it is in use";
  if (isNeeded) throw new UserError(`Cannot drop the catalog '${name}': ${isNeeded}.`, statement.name.span);
  const contents = objects.databaseNames(name).flatMap((database) => objects.inDatabase(name, database));
  // An outside catalog is only forgotten, and keeps its tables.
  const own = contents.filter((object) => object.kind !== "table" || !object.outside);
  checkMayDrop(statement, own);
  const spared = isOutsideCatalog(context.catalog, name) ? name : undefined;
  await dropAll(context, contents, statement.cascade, { andThen: () => objects.removeCatalog(name), spared });
  return OK;
}

export async function dropDatabase(context: StatementContext, statement: Drop): Promise<Outcome> {
  const { session } = context;
  const { objects } = context.catalog;
  const [catalog, name] = qualifyDatabase(context, statement.name);
  if (statement.ifExists && !objects.namespace(catalog, name)) return OK;
  at(statement.name.span, () => context.resolver.requireDatabase(catalog, name));
  const isDefault = name === defaultDatabaseOf(objects.catalog(catalog) as Namespace);
  const isNeeded = isDefault
    ? "it is its catalog's default"
    : catalog === session.catalog && name === session.database && "it is in use";
  if (isNeeded) throw new UserError(`Cannot drop the database '${name}': ${isNeeded}.`, statement.name.span);
  const contents = objects.inDatabase(catalog, name);
  checkMayDrop(
    statement,
    contents.filter((object) => object.kind !== "table" || !object.outside?.yields),
  );
  // A catalog that can only be read refuses this before anything has gone.
  await editOutside(context, catalog, () => undefined);
  await dropAll(context, contents, true, { andThen: () => objects.removeDatabase(catalog, name) });
  await editOutside(context, catalog, (editor) => editor.dropDatabase(name));
  return OK;
}

function checkMayDrop({ object, name, cascade }: Drop, contents: readonly CatalogObject[]): void {
  if (contents.length > 0 && !cascade) {
    const names = contents.map((one) => one.name[2]).join(", ");
    throw new UserError(
      `The ${object} '${partsOf(name).at(-1)}' is not empty: it holds ${names}. Add CASCADE to drop them too.`,
      name.span,
    );
  }
}

function alreadyExists({ ifNotExists, name }: CreateNamespace, subject: string): Outcome {
  if (ifNotExists) return OK;
  throw new UserError(`${subject} already exists.`, name.span);
}
