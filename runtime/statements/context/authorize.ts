/**
 * What each statement needs of its caller, before it runs. What its queries read is checked as their names are
 * resolved. A name that leads nowhere passes here, as its handler has the error, or the IF EXISTS.
 */

import { at } from "../../../core/errors.ts";
import type { Privilege } from "../../../core/sql/ast/access.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type {
  AlterMaterializedTable,
  AlterTable,
  AlterView,
  CreateFunction,
  CreateMaterializedTable,
  CreateTable,
  CreateView,
  Drop,
  Statement,
} from "../../../core/sql/ast/statement.ts";
import type { TableLike } from "../../../core/sql/ast/table.ts";
import { checkHints, checkOptions, reachesOutside } from "../../access/reach.ts";
import { type CatalogObject, isMaterialized } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { addressOf, isOverlay } from "../../ddl/outside/outside-tables.ts";
import { mirrorOptions } from "../../ddl/tables/bucket-tables.ts";
import { strategiesOf } from "../../ddl/tables/like.ts";
import { newestVersion } from "../../jobs/transitions/versions.ts";
import type { StatementContext } from "./context.ts";
import { filedAs, newNameOf, qualify } from "./names.ts";

export function authorize(context: StatementContext, statement: Statement): void {
  const { access } = context;
  if (access.isAdmin) return;
  checkHints(access, statement);
  switch (statement.kind) {
    case "query":
    case "show":
    case "showCurrent":
    case "showUsers":
    case "showGrants":
    case "describeQuery":
    case "describeJob":
    case "explainMaterializedTable":
    case "use":
    case "set":
    case "reset":
    case "flush":
    case "drain":
    case "assert":
    // Their handlers ask, as they alone know the tables.
    case "stopJob":
    case "resumeJob":
      break;
    case "describe":
    case "showCreate":
      if (statement.object === "catalog" && (statement.kind === "showCreate" || statement.extended)) {
        access.requireAdmin("see a catalog's options");
      }
      break;
    case "showPartitions":
      need(context, statement.table, "SELECT");
      break;
    case "insert":
      need(context, statement.table, "INSERT", ...(statement.overwrite ? (["DELETE"] as const) : []));
      break;
    case "update":
      need(context, statement.table, "UPDATE", "SELECT");
      break;
    case "delete":
      need(context, statement.table, "DELETE", "SELECT");
      break;
    case "truncate":
      need(context, statement.table, "DELETE");
      break;
    case "analyze":
      need(context, statement.table, "OWNERSHIP");
      break;
    case "statementSet":
      for (const insert of statement.inserts) authorize(context, insert);
      break;
    case "explain":
      authorize(context, statement.statement);
      break;
    case "createTable":
    case "createView":
    case "createMaterializedTable":
      authorizeCreation(context, statement);
      break;
    case "createFunction":
      if (statement.body.language === "TYPESCRIPT")
        access.requireAdmin("write a function in TypeScript, which runs with the server's rights");
      authorizeCreation(context, statement);
      break;
    case "alterTable":
    case "alterView":
    case "alterMaterializedTable":
      authorizeAlteration(context, statement);
      break;
    case "drop":
      authorizeDrop(context, statement);
      break;
    case "grant":
    case "revoke":
      if (statement.object === "database") access.requireAdmin("change the grants on a database");
      if (statement.privileges.includes("OWNERSHIP")) access.requireAdmin("change an owner");
      need(context, filedAs(statement.object, statement.name), "OWNERSHIP");
      break;
    default:
      access.requireAdmin("manage users, catalogs and databases");
  }
}

function need(context: StatementContext, name: Name, ...privileges: Privilege[]): CatalogObject | undefined {
  const { access, resolver } = context;
  const object = resolver.find(qualify(context, name));
  if (!object) return undefined;
  // A session's own objects are open to it. It writes to none, as that could start a job which outlives them.
  if (!resolver.isTemporary(object)) for (const one of privileges) at(name.span, () => access.require(one, object));
  else if (privileges.includes("INSERT")) access.requireAdmin("write to a temporary table");
  return object;
}

function authorizeCreation(
  context: StatementContext,
  statement: CreateTable | CreateView | CreateFunction | CreateMaterializedTable,
): void {
  const { access, catalog } = context;
  const name = qualify(
    context,
    statement.kind === "createFunction" ? filedAs("function", statement.name) : statement.name,
  );
  const isLasting = statement.kind === "createMaterializedTable" || !statement.temporary;
  const existing = isLasting && !statement.ifNotExists ? catalog.objects.find(name) : undefined;
  at(statement.name.span, () => {
    if (existing) access.require("OWNERSHIP", existing);
    else if (isLasting) access.requireCreate(name[0], name[1]);
  });
  if (statement.kind === "createView" || statement.kind === "createFunction") return;
  const address = isOverlay(catalog, name[0]) ? undefined : (addressOf(catalog, name) ?? mirrorOptions(catalog, name));
  if (!address && reachesOutside(catalog.objects.catalog(name[0])?.options ?? {})) {
    access.requireAdmin("define a table in a catalog that has brokers, where its name is a topic's");
  }
  checkOptions(access, (statement.kind === "createTable" ? statement : statement.definition).options, address);
  if (statement.kind === "createTable" && statement.like) authorizeLike(context, statement.like);
}

function authorizeLike(context: StatementContext, like: TableLike): void {
  const source = need(context, like.source, "SELECT");
  if (reachesOutside(optionsOf(source)) && strategiesOf(like)("OPTIONS") !== "EXCLUDING") {
    context.access.requireAdmin(
      "copy the options that name a path or a broker, as LIKE does without EXCLUDING OPTIONS",
    );
  }
}

function authorizeAlteration(
  context: StatementContext,
  { name, change }: AlterTable | AlterView | AlterMaterializedTable,
): void {
  const { access } = context;
  const object = need(context, name, "OWNERSHIP");
  // A change applies to the version that is being built, which may be the first to have a sink.
  const newest = object && isMaterialized(object) ? newestVersion(context, object) : object;
  const current = { ...optionsOf(object), ...optionsOf(newest) };
  if ("options" in change) checkOptions(access, change.options, current);
  if ("definition" in change) checkOptions(access, change.definition.options, current);
  if (change.kind === "resetOptions" && reachesOutside(current)) {
    checkOptions(
      access,
      change.keys.map((key) => ({ key })),
      current,
    );
  }
  if (change.kind === "rename" && object) {
    const [catalog, database] = newNameOf(object, change.to);
    at(change.to.span, () => access.requireCreate(catalog, database));
  }
}

function authorizeDrop(context: StatementContext, { object, name, cascade }: Drop): void {
  const { access, catalog } = context;
  if (object === "catalog" || object === "database") access.requireAdmin("manage users, catalogs and databases");
  const dropped = need(context, filedAs(object, name), "OWNERSHIP");
  const doomed = new Set(dropped && cascade ? [dropped.id] : []);
  // A table also depends on what only its coming version reads.
  const versions = [...catalog.objects.all(), ...catalog.jobs.builders().map(({ next }) => next)];
  for (const id of doomed) {
    for (const dependant of versions.filter(({ dependencies }) => dependencies.includes(id))) {
      if (!access.has("OWNERSHIP", dependant)) access.requireAdmin("drop what others own, as this CASCADE would");
      doomed.add(dependant.id);
    }
  }
}

function optionsOf(object: CatalogObject | undefined): Options {
  return object?.kind === "table" ? object.options : {};
}
