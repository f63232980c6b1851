/** Plans the job that sends a materialized table's changes to its connector. */

import { lower } from "../../../core/physical/lower.ts";
import { bindQuery } from "../../../core/plan/bind/index.ts";
import { planContinuous, planSnapshot } from "../../../core/plan/rewrite/planning.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { quoteName } from "../../../core/types/sql-type.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { NewJob, SinkTarget } from "../../catalog/jobs/job.ts";
import { fullName, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { hasConnector } from "../../connectors/registry.ts";
import { describeSink, sinkTableOf } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { readSettings } from "../../options/settings.ts";
import { Resolver } from "../../planner/resolver.ts";

/** Returns null if the table has no connector, or if Flink writes to it. */
export function planPublisher(catalog: Catalog, table: MaterializedTable): NewJob<"publishes"> | null {
  if (!hasConnector(table.options) || runsOnFlink(table)) return null;
  const { settings, mode } = table.materialization;
  const semantics = semanticsOf(readSettings(settings));
  const { takes, canOverwrite, isTransactional } = describeSink(sinkTableOf(table));
  const sink: SinkTarget = {
    table: sinkTableOf(table),
    hints: {},
    mirrors: mode === "FULL" && canOverwrite && (takes === "append" || isTransactional === true),
    ...(isTransactional && { isTransactional }),
  };

  const resolver = Resolver.over(catalog, [table]);
  const columns = table.layout.fields.map(({ name }) => quoteName(name)).join(", ");
  const bound = bindQuery(parseQuery(`SELECT ${columns} FROM ${fullName(table.name)}`), {
    catalog: resolver,
    ...semantics,
  }).plan;
  const plan = sink.mirrors ? planSnapshot(bound, semantics) : planContinuous(bound, { ...semantics, stateTtlMs: 0 });
  const program = {
    plan,
    physical: sink.mirrors ? null : lower(plan),
    sources: resolver.lastingSourcesOf(plan),
    ...semantics,
    idleTimeoutMs: null,
    commitIntervalMs: null,
  };
  return {
    name: `Materialized_table_${fullName(table.name)}_publishing_job`,
    mode: "CONTINUOUS",
    role: "publishes",
    program,
    sink,
  };
}
