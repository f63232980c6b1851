/** A table as its connector sees it, when it is read and when it is written. */

import type { Catalog } from "../catalog/catalog.ts";
import type { SinkTarget } from "../catalog/jobs/job.ts";
import type { Source } from "../catalog/jobs/program.ts";
import { connectorTableOf, type Table } from "../catalog/objects/definitions.ts";
import type { ConnectorTable, Options } from "../connectors/connector/connector.ts";
import type { SinkDescription } from "../connectors/connector/sink.ts";
import { isFileTable, sinkOf } from "../connectors/registry.ts";
import { isRefreshOption } from "./refresh.ts";

/** How soon a consumer notices a file that a streaming job has committed. */
const MONITOR_INTERVAL = "1 s";

/** The options with which a table is read. One that runs on Flink has no stored rows, so its sink is read. */
export function sourceOptionsOf({ id, options, materialization }: Table): Options {
  if (!materialization) return options;
  const own = Object.fromEntries(Object.entries(options).filter(([key]) => !isRefreshOption(key)));
  if (isFileTable({ options })) {
    // Each FULL run overwrites the folder, and Flink leaves no log of that.
    return materialization.mode === "FULL"
      ? { "source.removed-files": "retract", ...own }
      : { "source.monitor-interval": MONITOR_INTERVAL, ...own };
  }
  // What a topic held before this version began may have other columns, and is none of its rows.
  const start = materialization.pinnedStarts?.[id];
  return { ...own, ...start, ...(start && options.connector === "kafka" && { "scan.startup.mode": "latest-offset" }) };
}

/** A plan keeps the columns that it was made for, and takes the table's present options and the records that it passes over. */
export function currentConnectorTable(
  { catalog }: { readonly catalog: Catalog },
  source: Source & { kind: "connector" },
): ConnectorTable {
  const current = catalog.objects.byId(source.tableId);
  const options = current?.kind === "table" ? sourceOptionsOf(current) : source.table.options;
  const passedOver = catalog.skipped.passedOver(source.tableId);
  return { ...source.table, options: { ...options, ...source.hints }, ...(passedOver.length > 0 && { passedOver }) };
}

/** The table as its sink sees it: without the options that are mtbin's own. */
export function sinkTableOf(table: Table): ConnectorTable {
  const options = Object.entries(table.options).filter(([key]) => !table.materialization || !isRefreshOption(key));
  return {
    ...connectorTableOf(table),
    options: Object.fromEntries(options),
    ...(table.materialization && { isMaterialized: true }),
  };
}

/** The table's sink, with the options that read what this version has written. */
export function sinkAsSource(table: Table): ConnectorTable {
  return { ...sinkTableOf(table), options: sourceOptionsOf(table) };
}

/** The table with the options that its statement has added. */
export function hinted({ table, hints }: Pick<SinkTarget, "table" | "hints">): ConnectorTable {
  return { ...table, options: { ...table.options, ...hints } };
}

export function describeSink(table: ConnectorTable): SinkDescription {
  return sinkOf(table).describe(table);
}
