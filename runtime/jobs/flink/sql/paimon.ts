/** Flink finds a Paimon table in a catalog of the same name, which its session makes. Hints say how to read or write it. */
import { onlyAppends } from "../../../../core/plan/properties.ts";
import type { Hint } from "../../../../core/sql/ast/query.ts";
import { option } from "../../../../core/sql/print/text.ts";
import { quoteName } from "../../../../core/types/sql-type.ts";
import type { Table } from "../../../catalog/objects/definitions.ts";
import type { ConnectorTable, Options } from "../../../connectors/connector/connector.ts";
import { lakeOptionsOf } from "../../../connectors/lake/contract/options.ts";
import { filePrefixOf } from "../../../connectors/lake/sink/ownership.ts";
import { scanSettingsOf } from "../../../connectors/lake/source/settings.ts";
import { paimon } from "../../../connectors/paimon/format.ts";
import { holdsKey } from "../../../connectors/paimon/metadata/shape.ts";
import { schemeOf } from "../../../connectors/stores/paths.ts";
import { optionList } from "../../../ddl/tables/clauses.ts";
import { sinkTableOf } from "../../../options/connector-table.ts";
import type { Version } from "../../../services/remote-engine.ts";
import { cannotRun, type Usage } from "./connector-options.ts";

export function isPaimon({ options }: Pick<Table, "options">): boolean {
  return options.connector === paimon.name;
}

export function createCatalog(
  { name, options }: Table,
  { resolvePath }: Usage,
  spell: (options: Options) => Options,
): string {
  const { warehouse: given, ownerId } = lakeOptionsOf(paimon, options);
  if (ownerId === undefined) throw cannotRun(`'${name[2]}' outside its catalog`, "Use CREATE CATALOG.");
  const { connector: type, ...own } = given;
  const warehouse = schemeOf(own.warehouse) === "file" ? `file://${resolvePath(own.warehouse)}` : own.warehouse;
  return `CREATE CATALOG ${quoteName(name[0])} WITH (${optionList(spell({ type, ...own, warehouse }))
    .map(option)
    .join(", ")})`;
}

export function sourceHint({ name, options }: ConnectorTable, { mode }: Usage): Hint[] {
  const { snapshotId, asOfMs, pollIntervalMs } = scanSettingsOf(options);
  if (mode === "FULL") {
    return hintOf({
      ...(snapshotId && { "scan.snapshot-id": snapshotId }),
      ...(asOfMs !== undefined && { "scan.timestamp-millis": String(asOfMs) }),
    });
  }
  if (pollIntervalMs === null) throw cannotRun(`a CONTINUOUS query of one snapshot of '${name}'`, "Use FULL mode.");
  return hintOf({ "continuous.discovery-interval": `${pollIntervalMs} ms`, "streaming-read-overwrite": "true" });
}

/** With `replacesAll`, an overwrite also empties the partitions that get no rows. */
export function sinkHint({ table, program }: Version, replacesAll: boolean): Hint[] {
  const sink = sinkTableOf(table);
  const { mode, onlyCorrects } = table.materialization;
  if (mode === "CONTINUOUS" && !holdsKey(sink) && !onlyCorrects && !onlyAppends(program.plan)) {
    throw cannotRun(
      `'${sink.name}', whose rows change, into a Paimon table with no key`,
      "Give it a PRIMARY KEY of its partition columns and at least one other.",
    );
  }
  const { properties, ownerId = "" } = lakeOptionsOf(paimon, sink.options);
  return hintOf({
    ...properties,
    ...Object.fromEntries(Object.entries(sink.options).filter(([key]) => key.startsWith("sink."))),
    // The job writes on this data directory's behalf, which may then remove its files.
    "data-file.prefix": `data-${filePrefixOf(ownerId)}`,
    "commit.user-prefix": filePrefixOf(ownerId),
    ...(mode === "FULL" && { "dynamic-partition-overwrite": String(!replacesAll) }),
  });
}

function hintOf(options: Options): Hint[] {
  const nodes = optionList(options);
  return nodes.length > 0 ? [{ name: "OPTIONS", args: [], options: nodes, span: nodes[0].span }] : [];
}
