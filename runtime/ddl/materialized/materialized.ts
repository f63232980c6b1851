/** From the definition of a materialized table to its catalog entry and the program that refreshes it. */

import { at, UserError } from "../../../core/errors.ts";
import type { BindContext } from "../../../core/plan/bind/index.ts";
import { hasJoins } from "../../../core/plan/joins/choose.ts";
import { corrects, nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly, onlyAppends, uniqueKeys } from "../../../core/plan/properties.ts";
import { planContinuous } from "../../../core/plan/rewrite/planning.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import type { MaterializedDefinition } from "../../../core/sql/ast/table.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { LOSSY_VALUES_KEY, semanticsOf } from "../../../core/types/semantics.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { Materialization, MaterializedTable, Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { hasConnector } from "../../connectors/registry.ts";
import { describeSink, sinkTableOf } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { declaredFreshness } from "../../options/freshness.ts";
import { RETENTION_KEY } from "../../options/retention.ts";
import { scheduleOf } from "../../options/schedule.ts";
import { readSettings, type Settings, TIME_ZONE_KEY } from "../../options/settings.ts";
import { bindDefinition, step } from "../../planner/planner.ts";
import { Resolver } from "../../planner/resolver.ts";
import type { Version } from "../../services/remote-engine.ts";
import type { Services } from "../../services/services.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import { withAddress } from "../outside/outside-tables.ts";
import { asMirror } from "../tables/bucket-tables.ts";
import { atOption, optionList } from "../tables/clauses.ts";
import { deriveSchema } from "../tables/derived-schema.ts";
import { functionIdsOf } from "../tables/functions.ts";
import { columnNumbers, declaredTable, type Identity, layoutOf, type Warn } from "../tables/tables.ts";
import { asTopicTable } from "../tables/topic-tables.ts";
import { definitionOf, printDefinition } from "./definition.ts";
import { type Enricher, enrich } from "./enricher.ts";
import { inheritedWatermark, relayingWatermark } from "./inherited-watermark.ts";
import { checkTableOptions } from "./options.ts";
import { startingAt, startModeOf, startTimeMs, withStarts } from "./start-mode.ts";

export interface PlannedTable extends Version {
  /** Its query as a FULL refresh would run it, whatever its mode. */
  readonly snapshotPlan: () => Plan;
  /** The same version, reading its sources from another time. */
  startingAt(startMs: number | null): PlannedTable;
}

export interface MaterializedRequest extends Identity {
  readonly definition: MaterializedDefinition;
  readonly version: number;
  readonly settings: Options;
  readonly params?: BindContext["params"];
  readonly resolver: Resolver;
  readonly nowMs: number;
  readonly warn: Warn;
  readonly enricher?: Enricher;
}

/** What a version settles once, so that building it again gives the same table. */
type Resolved = Pick<Materialization, "freshness" | "mode" | "startMs" | "pinnedStarts">;

export function planMaterialized(
  { catalog, remote }: Services,
  request: MaterializedRequest,
  resolved?: Resolved,
): PlannedTable {
  const { id, name, definition, version, resolver, warn } = request;
  const settings = readSettings(request.settings);
  const { timeZone, idleTimeoutMs, commitIntervalMs, mostShards, leastShards } = settings;
  const semantics = semanticsOf(settings);
  const context = { catalog: resolver, ...semantics, params: request.params };
  const known = resolver.shapes.length;
  const bound = bindDefinition(definition.query, context);
  if (resolver.transient.length > 0) {
    const problem = `A materialized table cannot read ${resolver.transient[0]}, which ends with the session.`;
    throw new UserError(problem, definition.query.span);
  }
  const derived = deriveSchema(definition, bound.plan, context);
  const updates = (): boolean =>
    definition.refreshMode === "FULL" ||
    !onlyAppends(step("planContinuous", derived.plan, { ...settings, isFinal: true }));
  const written = declaredTable({ id, name }, definition, derived.schema);
  const addressed = asTopicTable(
    catalog,
    atOption(definition.options, () => withAddress(catalog, written)),
    updates,
  );
  const options = optionList(addressed.options);
  const statement = printDefinition(name, { ...definition, options, query: unparsedQuery(bound.expanded) });
  const { freshness, mode, startMs } = resolved ?? resolve(request, addressed, statement, settings);
  const declared = mode === "FULL" ? asMirror(catalog, addressed) : addressed;
  const key = columnNumbers(declared.schema, declared.schema.primaryKey?.columns ?? []);
  const start = { ...startModeOf(definition, settings), resume: false };
  // A job that runs here can go on from its state under another idle timeout.
  const timeouts = mode === "CONTINUOUS" && [settings.stateTtlMs, runsOnFlink(declared) ? idleTimeoutMs : null];
  const rowsDigest = digestOf([
    [bound.expanded, resolver.shapes.slice(known), physicalFields(declared.schema), key, declared.partitionBy],
    [mode, start, timeZone, timeouts],
    ...(settings.lossyValues === "flink" ? [LOSSY_VALUES_KEY] : []),
  ]);
  const followsConsumers = definition.freshness?.kind === "downstream";
  const kept = { ...request.settings, [TIME_ZONE_KEY]: timeZone };
  const materialization = { version, statement, freshness, mode, followsConsumers, rowsDigest, settings: kept };
  const { pinnedStarts } = resolved ?? (catalog.objects.byId(id) as Table | undefined)?.materialization ?? {};

  const isFinal =
    mode === "CONTINUOUS" &&
    atOption(definition.options, () =>
      takesOnlyInserts({ ...declared, materialization: { ...materialization, startMs } }),
    );

  const planFrom = (startMs: number | null): PlannedTable => {
    const started = startMs === null ? derived.plan : startingAt(derived.plan, startMs);
    const keyed = key.length > 0 ? step("withPrimaryKey", started, key) : started;
    const snapshotPlan = (): Plan => step("planSnapshot", keyed, { ...semantics, unordered: true });
    const planned = mode === "FULL" ? snapshotPlan() : step("planContinuous", keyed, { ...settings, isFinal });
    const inherits = mode === "CONTINUOUS" && !runsOnFlink(declared);
    const inherited = inherits && inheritedWatermark(declared.schema, { bound: derived.plan, planned });
    const plan = inherited ? relayingWatermark(planned, resolver.lastingSourcesOf(planned)) : planned;
    const shape =
      mode === "FULL" ? ({ changes: "retract", key, plainFiles: true } as const) : continuousShape(declared, plan, key);
    const onlyCorrects =
      mode === "CONTINUOUS" &&
      key.length === 0 &&
      hasCorrections(catalog, plan) &&
      onlyAppends(planContinuous(keyed, { ...settings, isFinal: true }));
    const writtenStartMs = definition.startMode || startMs !== null ? startMs : undefined;
    const sources = withStarts(resolver.lastingSourcesOf(plan), writtenStartMs, pinnedStarts);
    const table: MaterializedTable = {
      ...declared,
      dependencies: [...new Set([...resolver.idsOf(bound.dependencies), ...functionIdsOf(resolver, declared.schema)])],
      layout: layoutOf(catalog, declared, shape),
      materialization: {
        ...materialization,
        startMs,
        pinnedStarts,
        ...(onlyCorrects && { onlyCorrects }),
        ...(inherited && { inheritedWatermark: inherited }),
      },
    };
    const program = {
      plan,
      physical: mode === "FULL" || runsOnFlink(table) ? null : step("lower", plan),
      sources,
      ...semantics,
      idleTimeoutMs,
      commitIntervalMs,
      mostShards,
      leastShards,
      ...(runsOnFlink(table) && { engine: "flink" as const }),
    };
    return { table, program, snapshotPlan, startingAt: planFrom };
  };
  const planned = planFrom(startMs);
  atOption(definition.options, () => checkTableOptions(catalog, planned, warn));
  if (runsOnFlink(planned.table)) {
    const inputs = Resolver.over(catalog, [...resolver.overrides.values()]);
    atOption(definition.options, () => remote.checkDefinition(planned, parseQuery(bound.expanded), inputs));
  }
  if (mode === "FULL") {
    at(definition.freshness?.span, () => atOption(definition.options, () => scheduleOf(planned.table)));
  }
  return planned;
}

/** The same version, planned against the catalog as it is now. */
export function replanMaterialized(
  services: Services,
  table: MaterializedTable,
  resolver = Resolver.over(services.catalog),
): PlannedTable {
  const { id, name, materialization } = table;
  const { version, settings } = materialization;
  const request = { id, name, definition: definitionOf(table), version, settings, resolver, nowMs: 0, warn: () => {} };
  try {
    return planMaterialized(services, request, materialization);
  } catch (error) {
    // The error's place is in the stored text, which the user is not looking at.
    throw error instanceof UserError ? new UserError(error.message) : error;
  }
}

/** The version with its joins chosen from the statistics that another program had, so that the two are alike where their queries are. */
export function costedLike(planned: PlannedTable, { statistics }: Program): PlannedTable {
  const { program } = planned;
  if (!statistics || !program.physical || !hasJoins(program.plan)) return planned;
  const plan = step("chooseJoins", program.plan, { mode: "job", statistics, lossyValues: program.lossyValues });
  return { ...planned, program: { ...program, plan, physical: step("lower", plan), statistics } };
}

export function dataLossError({ name }: MaterializedTable, lost: string): UserError {
  return new UserError(
    `Building '${name[2]}' again would lose rows, as its source has lost input that it was made from. ${lost} ` +
      "To accept that, set the table's option 'evolution.allow-data-loss' = 'true'.",
  );
}

function resolve(
  { definition, nowMs, enricher }: MaterializedRequest,
  table: Table,
  statement: string,
  settings: Settings,
): Resolved {
  const { freshness, refreshMode } = definition;
  const isDownstream = freshness?.kind === "downstream";
  const declared = {
    freshness: freshness && !isDownstream ? declaredFreshness(freshness) : null,
    // Following the sources satisfies any consumer, present or future.
    mode: refreshMode ?? (isDownstream ? "CONTINUOUS" : null),
  };
  const startMode = startModeOf(definition, settings);
  return {
    ...enrich({ name: table.name, definition: statement, options: table.options, ...declared }, settings, enricher),
    startMs: at(startMode.span, () => startTimeMs(startMode, nowMs, settings.timeZone)),
  };
}

/** Where in the text something was written, and what comments a column has, decide no row. */
function digestOf(facts: unknown): string {
  const json = JSON.stringify(facts, (key, value) => (key === "span" || key === "comment" ? undefined : value));
  return new Bun.CryptoHasher("sha256").update(json).digest("hex");
}

/** Whether a row of the table can never be taken back, once it has been made. */
function takesOnlyInserts(table: Table): boolean {
  if (runsOnFlink(table) || RETENTION_KEY in table.options) return true;
  return hasConnector(table.options) && describeSink(sinkTableOf(table)).takes === "append";
}

/** Whether the plan corrects its rows for late input, or reads a table that does. */
function hasCorrections(catalog: Catalog, plan: Plan): boolean {
  return nodesOf(plan).some((node) =>
    node.kind === "scan"
      ? (catalog.objects.byId(node.relation.id) as Table | undefined)?.materialization?.onlyCorrects
      : corrects(node),
  );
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
