/** Resolves the names in a statement. An error points at the name. */

import { at, UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import { nameOf } from "../../../core/sql/ast/synthetic.ts";
import {
  type CatalogObject,
  isMaterialized,
  kindOf,
  type MaterializedTable,
} from "../../catalog/objects/definitions.ts";
import { filedParts } from "../../catalog/objects/routines.ts";
import type { StatementContext } from "./context.ts";

export function partsOf(name: Name): string[] {
  return name.parts.map((part) => part.name);
}

/** The name under which the catalog has an object of this kind. */
export function filedAs(kind: string, name: Name): Name {
  return kind === "function" ? { ...nameOf(filedParts(partsOf(name))), span: name.span } : name;
}

export function qualify({ resolver }: StatementContext, name: Name): QualifiedName {
  return at(name.span, () => resolver.qualify(partsOf(name)));
}

export function requireObject(context: StatementContext, name: Name, noun?: string): CatalogObject {
  return at(name.span, () => context.resolver.require(qualify(context, name), noun));
}

/** The statement starts with `verb` and has a form for each kind of object, so the error can name the right one. */
export function requireKind(context: StatementContext, name: Name, noun: string, verb: string): CatalogObject {
  const object = requireObject(context, filedAs(noun, name), noun);
  const kind = kindOf(object);
  if (kind === noun) return object;
  throw new UserError(`'${object.name[2]}' is a ${kind}, not a ${noun}. Use ${verb} ${kind.toUpperCase()}.`, name.span);
}

export function requireMaterialized(context: StatementContext, name: Name): MaterializedTable {
  return at(name.span, () => asMaterialized(requireObject(context, name, "materialized table")));
}

export function asMaterialized(object: CatalogObject): MaterializedTable {
  if (isMaterialized(object)) return object;
  throw new UserError(`'${object.name[2]}' is a ${kindOf(object)}, not a materialized table.`);
}

/** Completes a database's name of one or two parts. The database need not exist. */
export function qualifyDatabase({ session }: StatementContext, name: Name | null): [catalog: string, database: string] {
  const [database = session.database, catalog = session.catalog] = name ? partsOf(name).toReversed() : [];
  return [catalog, database];
}

/** As in Flink, the parts that a new name leaves out are the object's own. */
export function newNameOf(object: CatalogObject, to: Name): string[] {
  return [...object.name.slice(0, -to.parts.length), ...partsOf(to)];
}
