/** Checks a materialized table's options against its mode, its query and its sink. */

import { OptionReader } from "../../../core/option-reader.ts";
import { onlyAppends } from "../../../core/plan/properties.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import { LOSSY_VALUES_KEY } from "../../../core/types/semantics.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { hasConnector, sourceOf } from "../../connectors/registry.ts";
import { describeSink, sinkTableOf } from "../../options/connector-table.ts";
import { checkEngineOptions, runsOnFlink } from "../../options/engine.ts";
import { isScheduleOption, refreshOptionsOf } from "../../options/refresh.ts";
import { RETENTION_KEY, retentionMsOf } from "../../options/retention.ts";
import type { Version } from "../../services/remote-engine.ts";
import { insertOnlyError } from "../sinks/sinks.ts";
import { checkStoredOptions, type Warn } from "../tables/tables.ts";
import { overwrittenAmong } from "./overwrites.ts";

export function checkTableOptions(catalog: Catalog, { table, program }: Version, warn: Warn): void {
  const reader = new OptionReader(table.options);
  refreshOptionsOf(table, reader);
  checkEngineOptions(table, reader).forEach(warn);
  if (runsOnFlink(table) && LOSSY_VALUES_KEY in table.materialization.settings && program.lossyValues === "error") {
    warn(`The setting '${LOSSY_VALUES_KEY}' has no effect on a table that runs on Flink, which wraps and truncates.`);
  }
  retentionMsOf(table, program.plan, reader);
  const isContinuous = table.materialization.mode === "CONTINUOUS";
  for (const key of isContinuous ? Object.keys(table.options).filter(isScheduleOption) : []) {
    warn(`The option '${key}' has no effect in CONTINUOUS mode.`);
  }
  for (const { relation } of isContinuous && !runsOnFlink(table) ? relationReads(program.plan) : []) {
    const source = program.sources[relation.id];
    if (source.kind !== "connector" || !sourceOf(source.table).changesInPlace) continue;
    warn(
      `'${relation.name}' has no log of its changes, so it is read again within each freshness, and this table is rebuilt ` +
        "when its rows have changed. To pay only for the changes, use 'postgres-cdc', a lookup join, or a FULL table between the two.",
    );
  }
  if (!hasConnector(table.options)) {
    reader.ignore(["changelog.mode"], "the query decides how the table changes");
    checkStoredOptions(table, reader, warn);
    return;
  }
  const sinkTable = sinkTableOf(table);
  const { takes, canOverwrite, warnings } = describeSink(sinkTable);
  [...(RETENTION_KEY in table.options ? reader.warnings : []), ...warnings].forEach(warn);
  if (takes !== "append" || (canOverwrite && !isContinuous)) return;
  if (!onlyAppends(program.plan)) throw insertOnlyError(sinkTable, "The rows of this query can change");
  // What Flink cannot run has a refusal of its own.
  const overwritten = runsOnFlink(table) ? undefined : overwrittenAmong(catalog, table.dependencies);
  if (overwritten) throw insertOnlyError(sinkTable, `The rows of '${overwritten}' can change at each run on Flink`);
}
