import type { Batch } from "../../../core/batch/batch.ts";
import { batchOf } from "../../../core/batch/values.ts";
import { at, UserError } from "../../../core/errors.ts";
import type { BindContext } from "../../../core/plan/bind/index.ts";
import type { Placeholders } from "../../../core/plan/bind/placeholders.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Name } from "../../../core/sql/ast-expression.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { type Field, type SqlType, STRING } from "../../../core/types/sql-type.ts";
import type { Row } from "../../../core/types/value.ts";
import type { Access } from "../../access/access.ts";
import type { Commit } from "../../catalog/database.ts";
import { type CatalogObject, kindOf } from "../../catalog/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { Warn } from "../../ddl/tables/tables.ts";
import { Statuses } from "../../jobs/status/status.ts";
import type { Supervisor } from "../../jobs/supervisor.ts";
import type { Enricher } from "../../options/freshness.ts";
import { readSettings, type Settings } from "../../options/settings.ts";
import type { PlanCache } from "../../planner/plan-cache.ts";
import { Planner } from "../../planner/planner.ts";
import { type NameScope, Resolver, type SystemViews } from "../../planner/resolver.ts";
import type { Changelog } from "../../results/result.ts";
import type { Changelogs } from "../../services/changelogs.ts";
import type { Services } from "../../services/services.ts";
import type { Lock } from "../../system/locks.ts";

export interface EngineParts extends Services {
  /** The caller's rights. */
  readonly access: Access;
  readonly supervisor: Supervisor;
  readonly changelogs: Changelogs;
  readonly plans: PlanCache;
  /** Held by whatever changes the catalog, from its checks to its commit. */
  readonly definitionLock: Lock;
  /** What every session starts with, and RESET returns to. */
  readonly defaultSettings: Options;
  readonly enricher: Enricher | undefined;
}

/** What USE, SET and CREATE TEMPORARY change. */
export interface SessionState extends NameScope {
  catalog: string;
  database: string;
  settings: Options;
  readonly temporary: Map<string, CatalogObject>;
}

/** All that the handler of one statement has. */
export interface StatementContext extends EngineParts {
  readonly session: SessionState;
  readonly settings: Settings;
  readonly resolver: Resolver;
  readonly binding: BindContext;
  readonly planner: Planner;
  readonly signal: AbortSignal;
  readonly warn: Warn;
  /** Whether a query goes on, and gives its changes. */
  readonly follow?: boolean;
}

export interface Outcome {
  readonly fields: readonly Field[];
  /** With no weights. A query does its work as these are read. */
  readonly batches: AsyncIterable<Batch> | Iterable<Batch>;
  readonly changelog?: Changelog;
}

export function newContext(
  parts: EngineParts,
  session: SessionState,
  {
    signal,
    warn,
    follow,
    params,
    parameterTypes,
    systemViews,
    planner = new Planner(),
  }: Pick<StatementContext, "signal" | "warn" | "follow"> &
    Partial<Pick<StatementContext, "planner">> &
    Placeholders & { readonly systemViews?: SystemViews },
): StatementContext {
  const settings = readSettings(session.settings);
  const resolver = new Resolver(parts.catalog, session, systemViews, parts.access, warn);
  const binding = { catalog: resolver, ...semanticsOf(settings), params, parameterTypes };
  return { ...parts, session, settings, resolver, binding, planner, signal, warn, follow };
}

/** As the caller may be told of them. */
export function statusesOf(parts: EngineParts): Statuses {
  return new Statuses(parts, parts.supervisor, (tableId) => parts.access.seesTable(tableId));
}

export function rowsOutcome(columns: Readonly<Record<string, SqlType>>, rows: readonly Row[]): Outcome {
  const fields = Object.entries(columns).map(([name, type]) => ({ name, type }));
  return { fields, batches: [batchOf(Object.values(columns), rows)] };
}

export function listOutcome(column: string, values: readonly string[]): Outcome {
  return rowsOutcome(
    { [column]: STRING },
    values.map((value) => [value]),
  );
}

export const OK: Outcome = listOutcome("result", ["OK"]);

export function partsOf(name: Name): string[] {
  return name.parts.map((part) => part.name);
}

export function qualify({ resolver }: StatementContext, name: Name): QualifiedName {
  return at(name.span, () => resolver.qualify(partsOf(name)));
}

export function requireObject(context: StatementContext, name: Name, noun?: string): CatalogObject {
  return at(name.span, () => context.resolver.require(qualify(context, name), noun));
}

/** For a statement that starts with `verb`, and has a form for each kind of object. */
export function requireKind(context: StatementContext, name: Name, noun: string, verb: string): CatalogObject {
  const object = requireObject(context, name, noun);
  const kind = kindOf(object);
  if (kind === noun) return object;
  throw new UserError(`'${object.name[2]}' is a ${kind}, not a ${noun}. Use ${verb} ${kind.toUpperCase()}.`, name.span);
}

/** A database's name of one or two parts, which need not exist. */
export function qualifyDatabase({ session }: StatementContext, name: Name | null): [catalog: string, database: string] {
  const [database = session.database, catalog = session.catalog] = name ? partsOf(name).toReversed() : [];
  return [catalog, database];
}

/**
 * Runs work that changes the catalog, alone. What it creates belongs to the caller.
 * If its planning is long, the work lets others go first and begins again, so it must plan before it commits.
 */
export function defining<T>(
  { definitionLock, catalog, access, planner }: EngineParts & Pick<StatementContext, "planner">,
  work: () => Promise<T>,
): Promise<T> {
  return planner.restarting(() => definitionLock.exclusive(() => catalog.objects.createdBy(access.user, work)));
}

/** Throws what committing the change would. Its long planning is done here, where the lock can still be let go. */
export function rehearseDefinition(
  { catalog, planner }: StatementContext,
  change: (commit: Commit) => void,
): Promise<void> {
  return planner.settle(() => catalog.rehearse((commit) => commit(change)));
}

/** Commits a change to the catalog, and returns once the jobs that it ended have stopped and those it began have started. */
export async function commitDefinition<T>(
  context: StatementContext,
  change: (commit: Commit) => T,
  restart: readonly string[] = [],
): Promise<T> {
  const result = await context.planner.over(context.catalog).commit(change);
  await context.supervisor.reconcile(restart);
  return result;
}
