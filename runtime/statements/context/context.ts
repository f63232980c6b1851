import type { BindContext } from "../../../core/plan/bind/index.ts";
import type { Placeholders } from "../../../core/plan/bind/placeholders.ts";
import type { PointLookup } from "../../../core/plan/point-lookup.ts";
import type { Literal } from "../../../core/types/expression.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { Row } from "../../../core/types/value.ts";
import type { Access } from "../../access/access.ts";
import type { CatalogObject } from "../../catalog/objects/definitions.ts";
import type { ConnectorTable, Options } from "../../connectors/connector/connector.ts";
import type { InferredTable } from "../../connectors/connector/source.ts";
import type { Enricher } from "../../ddl/materialized/enricher.ts";
import type { Warn } from "../../ddl/tables/tables.ts";
import { Statuses } from "../../jobs/status/status.ts";
import type { Supervisor } from "../../jobs/supervisor.ts";
import { readSettings, type Settings } from "../../options/settings.ts";
import { type Discover, FileTables } from "../../planner/file-tables.ts";
import type { PlanCache } from "../../planner/plan-cache.ts";
import { Planner } from "../../planner/planner.ts";
import { type NameScope, Resolver, type SystemViews } from "../../planner/resolver.ts";
import type { Changelogs } from "../../services/changelogs.ts";
import type { Services } from "../../services/services.ts";
import type { ResidentGroups } from "../../storage/tables/resident-groups.ts";
import type { TableVersion } from "../../storage/tables/table-reader.ts";
import type { Lock } from "../../system/locks.ts";
import type { Serialized } from "../../workers/serialized.ts";

export interface EngineParts extends Services {
  /** The caller's rights. */
  readonly access: Access;
  readonly supervisor: Supervisor;
  readonly changelogs: Changelogs;
  readonly plans: PlanCache;
  readonly residentGroups: ResidentGroups;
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
  /** By table id, the runs that its REFRESH has started, and that no FLUSH of its own has waited for. */
  readonly refreshes?: Map<string, string[]>;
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
  readonly infer: Infer;
  /** Whether a query goes on, and gives its changes. */
  readonly follow?: boolean;
  /** Whether such a query also gives the columns that it is ordered by. */
  readonly sortKeys?: boolean;
  readonly onLookup?: (done: LookupDone) => void;
}

/** Asks a table's source for its columns. */
export type Infer = (table: ConnectorTable, semantics: Semantics) => Promise<InferredTable>;

/** A point lookup that has passed every check, and what it reads. */
export interface LookupDone {
  readonly lookup: PointLookup;
  readonly values: readonly Literal[];
  readonly keys: readonly Row[];
  readonly version: TableVersion;
  readonly serializedVersion: Serialized<TableVersion>;
}

export function newContext(
  parts: EngineParts,
  session: SessionState,
  {
    signal,
    warn,
    follow,
    sortKeys,
    onLookup,
    params,
    areTyped,
    parameterTypes,
    systemViews,
    planner = new Planner(),
    infer = (table, semantics) => parts.workers.quick.call("inferColumns", { table, ...semantics }, { signal }),
  }: Pick<StatementContext, "signal" | "warn" | "follow" | "sortKeys" | "onLookup"> &
    Partial<Pick<StatementContext, "planner" | "infer">> &
    Placeholders & { readonly systemViews?: SystemViews },
): StatementContext {
  const settings = readSettings(session.settings);
  const semantics = semanticsOf(settings);
  const discover: Discover = (table) => planner.awaited([table, semantics], () => infer(table, semantics));
  const resolver = new Resolver(
    parts.catalog,
    session,
    systemViews,
    parts.access,
    warn,
    new FileTables(discover, warn),
  );
  const binding = { catalog: resolver, ...semantics, params, areTyped, parameterTypes };
  return { ...parts, session, settings, resolver, binding, planner, signal, warn, infer, follow, sortKeys, onLookup };
}

/** The statuses of tables, as far as the caller may be told of them. */
export function statusesOf(parts: EngineParts): Statuses {
  return new Statuses(parts, parts.supervisor, (tableId) => parts.access.seesTable(tableId));
}
