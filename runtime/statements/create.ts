/** CREATE TABLE and CREATE VIEW. */
import { at, UserError } from "../../core/errors.ts";
import { bindQuery, bindSchema } from "../../core/plan/bind/index.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type { Name } from "../../core/sql/ast-expression.ts";
import type { CreateTable, CreateView } from "../../core/sql/ast-statement.ts";
import { type CatalogObject, fullName, kindOf } from "../catalog/definitions.ts";
import { INFORMATION_SCHEMA } from "../planning/resolver.ts";
import { declaredTable, planPlainTable } from "../planning/tables.ts";
import { newId } from "../system/ids.ts";
import { OK, type Outcome, qualify, type StatementContext } from "./context.ts";

interface Creation {
  readonly name: Name;
  readonly ifNotExists: boolean;
  readonly temporary?: boolean;
}

/** The full name for a new object; undefined if it is taken and the statement lets that pass. */
export function claimName(
  context: StatementContext,
  { name, ifNotExists, temporary }: Creation,
): QualifiedName | undefined {
  const qualified = qualify(context, name);
  if (qualified[1].toLowerCase() === INFORMATION_SCHEMA)
    throw new UserError(`${INFORMATION_SCHEMA} is read-only.`, name.span);
  at(name.span, () => context.resolver.requireDatabase(qualified[0], qualified[1]));
  const existing = temporary
    ? context.session.temporary.get(fullName(qualified))
    : context.catalog.objects.find(qualified);
  if (!existing) return qualified;
  if (ifNotExists) return undefined;
  throw new UserError(`The ${kindOf(existing)} ${fullName(qualified)} already exists.`, name.span);
}

export async function createTable(context: StatementContext, statement: CreateTable): Promise<Outcome> {
  const unsupported = statement.query ? "CREATE TABLE AS" : statement.like && "CREATE TABLE LIKE";
  if (unsupported) throw new UserError(`${unsupported} is not supported.`);
  const name = claimName(context, statement);
  if (!name) return OK;
  const declared = declaredTable({ id: newId(), name }, statement, bindSchema(statement.elements, context.binding));
  const table = planPlainTable(context.catalog, declared, statement, context.warn);
  if (statement.temporary && table.layout)
    throw new UserError("A temporary table needs a 'connector', as mtbin stores only lasting tables.");
  return register(context, table, statement.temporary);
}

export async function createView(context: StatementContext, statement: CreateView): Promise<Outcome> {
  if (statement.orReplace) throw new UserError("CREATE OR REPLACE VIEW is not supported.");
  const name = claimName(context, statement);
  if (!name) return OK;
  const { resolver } = context;
  const { plan, expanded, dependencies } = bindQuery(statement.query, context.binding);
  if (!statement.temporary && resolver.transient.length > 0) {
    throw new UserError(
      `A lasting view cannot read ${resolver.transient[0]}. Make the view TEMPORARY too.`,
      statement.query.span,
    );
  }
  const declared = statement.columnNames;
  if (declared.length > 0 && declared.length !== plan.fields.length) {
    throw new UserError(
      `The view names ${declared.length} columns, and its query has ${plan.fields.length}.`,
      declared[0].span,
    );
  }
  const twice = declared.find((column, index) => declared.findIndex((other) => other.name === column.name) < index);
  if (twice) throw new UserError(`The column '${twice.name}' is named twice.`, twice.span);
  const columnNames = (declared.length > 0 ? declared : plan.fields).map((column) => column.name);
  const view = { kind: "view", id: newId(), name, comment: statement.comment, query: expanded, columnNames } as const;
  return register(context, { ...view, dependencies: resolver.idsOf(dependencies) }, statement.temporary);
}

async function register(
  { catalog, session }: StatementContext,
  object: CatalogObject,
  temporary: boolean,
): Promise<Outcome> {
  if (temporary) session.temporary.set(fullName(object.name), object);
  else await catalog.commit(() => catalog.objects.put(object));
  return OK;
}
