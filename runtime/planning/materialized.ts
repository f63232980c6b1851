/** From the definition of a materialized table to its catalog entry and the program that refreshes it. */
import { at, UserError } from "../../core/errors.ts";
import { OptionReader } from "../../core/formats/option-reader.ts";
import { type BindContext, bindQuery } from "../../core/plan/bind/index.ts";
import { nodesOf, type Plan } from "../../core/plan/nodes.ts";
import { planContinuous, planSnapshot, withPrimaryKey } from "../../core/plan/planning.ts";
import { isAppendOnly, uniqueKeys } from "../../core/plan/properties.ts";
import type { CreateMaterializedTable } from "../../core/sql/ast-statement.ts";
import type { MaterializedDefinition, StartMode } from "../../core/sql/ast-table.ts";
import { parseQuery, parseScript } from "../../core/sql/parser.ts";
import { printStatement } from "../../core/sql/printer.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { Materialization, MaterializedTable, Table } from "../catalog/definitions.ts";
import type { Program } from "../catalog/jobs.ts";
import type { Options } from "../connectors/connector.ts";
import type { TableLayout } from "../storage/layout.ts";
import { deriveSchema } from "./derived-schema.ts";
import { declaredFreshness, enrich } from "./freshness.ts";
import { refreshOptionNames, refreshOptionsOf } from "./refresh-options.ts";
import { Resolver } from "./resolver.ts";
import { scheduleOf } from "./schedule.ts";
import { readSettings, type Settings, TIME_ZONE_KEY } from "./settings.ts";
import { startingAt, startTimeMs } from "./start-mode.ts";
import {
  atOption,
  checkStoredOptions,
  columnNumbers,
  declaredTable,
  hasConnector,
  type Identity,
  layoutOf,
  type Warn,
} from "./tables.ts";

export interface PlannedTable {
  readonly table: MaterializedTable;
  readonly program: Program;
}

export interface MaterializedRequest extends Identity {
  readonly definition: MaterializedDefinition;
  readonly version: number;
  readonly settings: Options;
  readonly params?: BindContext["params"];
  readonly resolver: Resolver;
  readonly nowMs: number;
  readonly warn: Warn;
}

/** What a version settles once, so that building it again gives the same table. */
type Resolved = Pick<Materialization, "freshness" | "mode" | "startMs">;

export function planMaterialized(catalog: Catalog, request: MaterializedRequest, resolved?: Resolved): PlannedTable {
  const { id, name, definition, version, resolver, warn } = request;
  const settings = readSettings(request.settings);
  const { timeZone, idleTimeoutMs, commitIntervalMs } = settings;
  const context = { catalog: resolver, timeZone, params: request.params };
  const bound = bindQuery(definition.query, context);
  if (resolver.transient.length > 0) {
    throw new UserError(
      `A materialized table cannot read ${resolver.transient[0]}, which ends with the session.`,
      definition.query.span,
    );
  }
  const derived = deriveSchema(definition, bound.plan, context);
  const declared = declaredTable({ id, name }, definition, derived.schema);

  const { freshness, mode, startMs } = resolved ?? resolve(definition, settings, request.nowMs);
  const key = columnNumbers(declared.schema, declared.schema.primaryKey?.columns ?? []);
  const started = startMs === null ? derived.plan : startingAt(derived.plan, startMs);
  const keyed = key.length > 0 ? withPrimaryKey(started, key) : started;
  const plan = mode === "FULL" ? planSnapshot(keyed, settings) : planContinuous(keyed, settings);
  const shape =
    mode === "FULL" ? ({ changes: "retract", key, plainFiles: true } as const) : continuousShape(declared, plan, key);

  const statement = printDefinition(name, { ...definition, query: parseQuery(bound.expanded) });
  const table: MaterializedTable = {
    ...declared,
    dependencies: resolver.idsOf(bound.dependencies),
    layout: layoutOf(catalog, declared, shape),
    materialization: {
      version,
      statement,
      freshness,
      mode,
      startMs,
      settings: { ...request.settings, [TIME_ZONE_KEY]: timeZone },
    },
  };
  atOption(definition.options, () => checkOptions(table, warn));
  if (mode === "FULL") at(definition.freshness?.span, () => atOption(definition.options, () => scheduleOf(table)));
  return {
    table,
    program: { plan, sources: resolver.lastingSourcesOf(plan), timeZone, idleTimeoutMs, commitIntervalMs },
  };
}

/** The same version, planned against the catalog as it is now. */
export function replanMaterialized(catalog: Catalog, table: MaterializedTable): PlannedTable {
  const { id, name, materialization } = table;
  const { version, settings } = materialization;
  const resolver = new Resolver(catalog, { catalog: name[0], database: name[1], temporary: new Map() });
  const request = { id, name, definition: definitionOf(table), version, settings, resolver, nowMs: 0, warn: () => {} };
  try {
    return planMaterialized(catalog, request, materialization);
  } catch (error) {
    // Its place is in the stored text, which the user is not looking at.
    throw error instanceof UserError ? new UserError(error.message) : error;
  }
}

/** As it was written, with its query expanded. */
export function definitionOf({ materialization }: MaterializedTable): MaterializedDefinition {
  return (parseScript(materialization.statement)[0] as CreateMaterializedTable).definition;
}

export function printDefinition(name: readonly string[], definition: MaterializedDefinition, orAlter = false): string {
  const { span } = definition.query;
  const parts = name.map((part) => ({ name: part, span }));
  return printStatement({
    kind: "createMaterializedTable",
    name: { parts, span },
    ifNotExists: false,
    orAlter,
    definition,
    span,
  });
}

export function startModeOf({ startMode, query }: MaterializedDefinition, { defaultStartMode }: Settings): StartMode {
  const fallback = { span: query.span, resume: defaultStartMode.startsWith("RESUME_OR_") };
  if (startMode) return startMode;
  return defaultStartMode.endsWith("FROM_NOW")
    ? { ...fallback, kind: "FROM_NOW", interval: null }
    : { ...fallback, kind: "FROM_BEGINNING" };
}

function resolve(definition: MaterializedDefinition, settings: Settings, nowMs: number): Resolved {
  const { freshness, refreshMode } = definition;
  if (freshness?.kind === "downstream") throw new UserError("FRESHNESS = DOWNSTREAM is not supported.", freshness.span);
  const startMode = startModeOf(definition, settings);
  return {
    ...enrich({ freshness: freshness && declaredFreshness(freshness), mode: refreshMode }, settings),
    startMs: at(startMode.span, () => startTimeMs(startMode, nowMs, settings.timeZone)),
  };
}

function continuousShape(
  table: Table,
  plan: Plan,
  primaryKey: readonly number[],
): Omit<TableLayout, "directory" | "fields" | "partitionBy"> {
  if (primaryKey.length === 0 && isAppendOnly(plan)) return { changes: "append", key: [], plainFiles: false };
  const key = primaryKey.length > 0 ? primaryKey : (uniqueKeys(plan)[0] ?? []);
  // State that expires is forgotten, not retracted, so a key that comes back must replace its old row.
  const forgets = [...nodesOf(plan)].some((node) => "ttlMs" in node && node.ttlMs !== undefined);
  const staysInPartition = columnNumbers(table.schema, table.partitionBy).every((column) => key.includes(column));
  return { changes: forgets && key.length > 0 && staysInPartition ? "upsert" : "retract", key, plainFiles: false };
}

function checkOptions(table: MaterializedTable, warn: Warn): void {
  if (hasConnector(table.options)) {
    throw new UserError(
      `A materialized table cannot publish to the connector '${table.options.connector}'. Leave the option out, and mtbin stores the table.`,
    );
  }
  const reader = new OptionReader(table.options);
  refreshOptionsOf(table, reader);
  if (table.materialization.mode === "CONTINUOUS") {
    for (const name of refreshOptionNames(table)) warn(`The option '${name}' has no effect in CONTINUOUS mode.`);
  }
  reader.ignore(["changelog.mode"], "the query decides how the table changes");
  checkStoredOptions(table, reader, warn);
}
