/** A table that runs on Flink has no stored rows. Whatever reads it reads its sink. */
import type { Table } from "../catalog/definitions.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { isRefreshOption } from "./refresh.ts";

/** How soon a consumer notices a file that a streaming job has committed. */
const MONITOR_INTERVAL = "1 s";

/** The options with which a table is read through its connector. */
export function sourceOptionsOf({ id, options, materialization }: Table): Options {
  if (!materialization) return options;
  const own = Object.fromEntries(Object.entries(options).filter(([key]) => !isRefreshOption(key)));
  if (options.connector === "filesystem") {
    // Each FULL run overwrites the folder, and Flink leaves no log of that.
    return materialization.mode === "FULL"
      ? { "source.removed-files": "retract", ...own }
      : { "source.monitor-interval": MONITOR_INTERVAL, ...own };
  }
  // What a topic held before this version began may have other columns, and is none of its rows.
  const start = materialization.pinnedStarts?.[id];
  return { ...own, ...start, ...(start && options.connector === "kafka" && { "scan.startup.mode": "latest-offset" }) };
}
