/** What a sink can take: which columns, and which kinds of change. */

import { UserError } from "../../../core/errors.ts";
import type { CatalogTable } from "../../../core/plan/catalog-view.ts";
import type { TableColumn } from "../../../core/plan/table-schema.ts";
import type { MaterializedTable, Table } from "../../catalog/objects/definitions.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import type { SinkDescription } from "../../connectors/connector/sink.ts";
import { adviceOnChanges, hasConnector } from "../../connectors/registry.ts";
import { describeSink, sinkTableOf } from "../../options/connector-table.ts";
import type { Machine } from "../../system/machine.ts";
import { isSameDestination } from "./destinations.ts";

/** To an INSERT, a metadata column that is not VIRTUAL is a column like any other. */
export function insertTarget(table: Table, { metadata }: SinkDescription): CatalogTable {
  const columns = table.schema.columns.map((column): TableColumn => {
    if (column.kind !== "metadata" || column.virtual) return column;
    if (Object.hasOwn(metadata, column.key)) return { kind: "physical", name: column.name, type: column.type };
    throw new UserError(`The metadata '${column.key}' cannot be written. Declare the column '${column.name}' VIRTUAL.`);
  });
  const { id, name } = table;
  return {
    kind: "table",
    id,
    name,
    schema: { ...table.schema, columns },
    metadata: {},
    changes: "append",
    stored: false,
  };
}

export function insertOnlyError(table: ConnectorTable, problem: string): UserError {
  const { name, options } = table;
  const format = options.format ?? options["value.format"];
  const sink = `'${name}' (connector '${options.connector}'${format ? `, format '${format}'` : ""})`;
  return new UserError(`${problem}, but ${sink} takes only inserts. ${adviceOnChanges(table)}`);
}

/** Whether what the current version has published can be replaced with the other's rows. */
export function sinkTakesDifference(machine: Machine, current: MaterializedTable, table: MaterializedTable): boolean {
  if (!hasConnector(current.options) || !hasConnector(table.options)) return true;
  const { takes, canOverwrite } = describeSink(sinkTableOf(table));
  if (takes !== "append" || (canOverwrite && table.materialization.mode === "FULL")) return true;
  const [before, after] = [current.options, table.options];
  return before.connector !== after.connector || !isSameDestination(machine, before, after);
}

/** Why a table whose sink takes no difference is not built again. */
export function publishedRowsProblem({ name }: MaterializedTable): string {
  return `Building '${name[2]}' again may have to take back rows that it has published, and its connector takes only inserts.`;
}
