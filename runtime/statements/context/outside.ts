/** Before a statement runs, the outside catalogs are asked about what it names, so that it sees what others have done there. */

import { UnreachableError, UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { Statement } from "../../../core/sql/ast/statement.ts";
import { tableNamesIn } from "../../../core/sql/ast/tree.ts";
import type { CatalogObject, Namespace } from "../../catalog/objects/definitions.ts";
import { hasOutsideTables, isOverlay } from "../../ddl/outside/outside-tables.ts";
import { corrections, type Questions, type Survey, survey } from "../../ddl/outside/survey.ts";
import { INFORMATION_SCHEMA } from "../../planner/resolver.ts";
import type { StatementContext } from "./context.ts";
import { partsOf, qualifyDatabase } from "./names.ts";

const EVERY_NAME: Questions = { tables: [], listed: "all" };
const EVERY_TABLE: Questions = { ...EVERY_NAME, describesListed: true };

/** The console polls the names of all tables, and must show how they are even while a catalog hangs. */
const NAMES_PATIENCE_MS = 5000;

/** `declared` are the names that other statements are about to define, and `renewed` the catalogs that they give new credentials. */
export async function lookOutside(
  context: StatementContext,
  statement: Statement,
  declared: readonly (readonly string[])[] = [],
  renewed?: ReadonlyMap<string, Namespace>,
): Promise<void> {
  const { catalog } = context;
  for (const name of catalog.objects.catalogNames().filter((one) => hasOutsideTables(catalog, one))) {
    const own = questionsOf(context, statement, name);
    const named = isOverlay(catalog, name)
      ? [...declared, ...claimedBy(context, statement)].flatMap((one) => placeIn(name, one))
      : [];
    // Others than admins may name a view here, which must not take a topic's place for everyone.
    const mustBeFree = !context.access.isAdmin && namesLastingView(statement);
    const questions = mustBeFree ? { ...own, tables: [...own.tables, ...named] } : own;
    const claimed = mustBeFree ? [] : named;
    if (questions.tables.length + claimed.length === 0 && !questions.listed) continue;
    await ask(context, name, claimed.length > 0 ? { ...questions, claimed } : questions, renewed?.get(name));
  }
}

function namesLastingView(statement: Statement): boolean {
  return statement.kind === "alterView" || (statement.kind === "createView" && !statement.temporary);
}

/** Nothing, unless it is the name of a table in that catalog. */
export function placeIn(catalogName: string, [catalog, database, table]: readonly string[]): Questions["tables"] {
  return catalog === catalogName && table !== undefined ? [[database, table]] : [];
}

/** The name that the statement defines, or makes sure is free. */
function claimedBy(context: StatementContext, statement: Statement): QualifiedName[] {
  const qualified = (name: Name): QualifiedName[] =>
    name.parts.length > 3 ? [] : [context.resolver.qualify(partsOf(name))];
  if ("change" in statement && statement.change.kind === "rename") return qualified(statement.change.to);
  const frees = statement.kind === "drop" && statement.ifExists;
  const defines = ["createTable", "createView", "createMaterializedTable"].includes(statement.kind);
  return frees || defines ? objectNamesIn(statement).slice(0, 1).flatMap(qualified) : [];
}

/** Asks about all the tables of one catalog, if it is kept outside. */
export async function listOutside(context: StatementContext, name: string): Promise<void> {
  if (hasOutsideTables(context.catalog, name)) await ask(context, name, EVERY_TABLE);
}

function ask(context: StatementContext, name: string, questions: Questions, renewed?: Namespace): Promise<void> {
  const warn = (reason: string): void => context.warn(`The catalog '${name}' is taken to be as it last was. ${reason}`);
  const asking = refreshRecords(context, name, questions, renewed).catch((error: unknown) => {
    const isKnown = questions.tables.every((table) => context.catalog.objects.find([name, ...table]));
    // One catalog's trouble must not hide the tables of all the others.
    const isOneOfMany = questions.listed === "all" || isOverlay(context.catalog, name);
    if (!(error instanceof (isOneOfMany ? UserError : UnreachableError) && isKnown)) throw error;
    warn(error.message);
  });
  if (questions !== EVERY_NAME) return asking;
  const impatience = Promise.withResolvers<void>();
  const timer = setTimeout(() => impatience.resolve(warn("It is slow to answer.")), NAMES_PATIENCE_MS);
  return Promise.race([asking, impatience.promise]).finally(() => clearTimeout(timer));
}

/** What the statement needs to know of one catalog. */
export function questionsOf(context: StatementContext, statement: Statement, catalogName: string): Questions {
  const names = objectNamesIn(statement).flatMap((name) =>
    name.parts.length > 3 ? [] : [context.resolver.qualify(partsOf(name))],
  );
  const isSystem = ([, database]: QualifiedName): boolean => database.toLowerCase() === INFORMATION_SCHEMA;
  // The other views, which monitors poll, wait for no outside catalog.
  const views = names.filter(isSystem).map((name) => name[2].toLowerCase());
  if (views.includes("columns")) return EVERY_TABLE;
  const replans = statement.kind === "alterMaterializedTable" || statement.kind === "createMaterializedTable";
  const tables = withSources(context, names, replans).filter((name) => name[0] === catalogName && !isSystem(name));
  if (views.includes("tables")) return tables.length > 0 ? EVERY_TABLE : EVERY_NAME;
  // A name that is new may be in a database that is new too.
  const hasNewDatabase = tables.some(([, database]) => !context.catalog.objects.namespace(catalogName, database));
  const listed = listedBy(context, statement, catalogName) ?? (hasNewDatabase ? [] : undefined);
  return { tables: tables.map(([, database, name]) => [database, name]), listed };
}

/** An answer may be older than a definition that was committed meanwhile, so only one that is got under the lock is recorded. */
async function refreshRecords(
  context: StatementContext,
  name: string,
  questions: Questions,
  renewed?: Namespace,
): Promise<void> {
  const { catalog, definitionLock, signal } = context;
  const namespace = renewed ?? (catalog.objects.catalog(name) as Namespace);
  const surveyNow = (): Promise<Survey> => survey(context, namespace, questions, catalog.objects.databaseNames(name));
  if (corrections(catalog, name, await surveyNow()).length === 0) return;
  await definitionLock.exclusive(async () => {
    const found = await surveyNow();
    await catalog.commit(() => {
      for (const correct of corrections(catalog, name, found)) correct();
    });
  }, signal);
}

/** The names that outside catalogs decide: these, and those under their views. A materialized table is mtbin's own. */
function withSources(context: StatementContext, names: readonly QualifiedName[], replans: boolean): QualifiedName[] {
  const { objects } = context.catalog;
  const found = new Map<string, QualifiedName>();
  const visited = new Set<string>();
  const visit = (name: QualifiedName, object: CatalogObject | undefined, isNamed: boolean): void => {
    if (!object || (object.kind === "table" && object.outside)) found.set(JSON.stringify(name), name);
    if (!object || visited.has(object.id) || (object.kind !== "view" && !(replans && isNamed))) return;
    visited.add(object.id);
    for (const source of object.dependencies.flatMap((id) => objects.byId(id) ?? [])) visit(source.name, source, false);
  };
  for (const name of names) visit(name, context.resolver.find(name) ?? objects.find(name), true);
  return [...found.values()];
}

function objectNamesIn(statement: Statement): Name[] {
  switch (statement.kind) {
    case "statementSet":
      return statement.inserts.flatMap(objectNamesIn);
    case "explain":
      return objectNamesIn(statement.statement);
    case "show":
      return statement.listing === "columns" && statement.from ? [statement.from] : [];
    default: {
      const isNamespace = "object" in statement ? /^(?:catalog|database)$/.test(statement.object) : false;
      if (isNamespace || /(?:Catalog|Database|User)$/.test(statement.kind)) return [];
      const own = ["table", "name"].flatMap((key) => Reflect.get(statement, key) ?? []).filter((name) => name.parts);
      const like = statement.kind === "createTable" && statement.like ? [statement.like.source] : [];
      const holder = statement.kind === "createMaterializedTable" ? statement.definition : statement;
      const query = "query" in holder && holder.query ? holder.query : statement;
      return [...own, ...like, ...tableNamesIn(query)];
    }
  }
}

/** The databases whose tables the statement needs. None if it needs only the databases, and undefined if not even those. */
function listedBy(context: StatementContext, statement: Statement, catalogName: string): string[] | undefined {
  const inDatabase = (name: Name | null, listsTables: boolean): string[] | undefined => {
    const [catalog, database] = qualifyDatabase(context, name);
    return catalog !== catalogName ? undefined : listsTables ? [database] : [];
  };
  switch (statement.kind) {
    case "show":
      if (statement.listing === "tables") return inDatabase(statement.from, true);
      if (statement.listing !== "databases") return undefined;
      return (statement.from?.parts[0].name ?? context.session.catalog) === catalogName ? [] : undefined;
    case "createDatabase":
    case "alterDatabase":
      return inDatabase(statement.name, false);
    default:
      if (!("object" in statement && statement.object === "database" && "name" in statement)) return undefined;
      return inDatabase(statement.name, statement.kind === "drop");
  }
}
