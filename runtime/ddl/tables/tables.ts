/** From the clauses that all tables share to a checked definition. */

import { join } from "node:path";
import { didYouMean, UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { checkKeyIsPhysical } from "../../../core/plan/bind/schema.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { physicalFields, type TableColumn, type TableSchema } from "../../../core/plan/table-schema.ts";
import type { Identifier } from "../../../core/sql/ast/expression.ts";
import type { TableClauses } from "../../../core/sql/ast/table.ts";
import { canCast } from "../../../core/types/coercion.ts";
import { isJsonShaped, isString, isTimestamp, type SqlType, typeName } from "../../../core/types/sql-type.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { connectorTableOf, type Table } from "../../catalog/objects/definitions.ts";
import { readWatermarkOptions } from "../../connectors/connector/watermark-options.ts";
import { DEFAULT_BUCKETS } from "../../connectors/kafka/settings/confluent.ts";
import { CDC_METADATA, COMMIT_TIME } from "../../connectors/postgres-cdc/metadata.ts";
import { checkCdcOptions, isCdc, replicaSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import { hasConnector, isSinkOnly, sinkOf, sourceOf } from "../../connectors/registry.ts";
import { retentionMsOf } from "../../options/retention.ts";
import { TABLES_FOLDER } from "../../storage/directory/names.ts";
import { folderName, RESERVED_PREFIX, ROWTIME_TYPE, type TableLayout } from "../../storage/tables/layout.ts";
import { isInOutsideCatalog, withAddress } from "../outside/outside-tables.ts";
import { atOption, optionsOf } from "./clauses.ts";
import { asTopicTable } from "./topic-tables.ts";

export interface Identity {
  readonly id: string;
  readonly name: QualifiedName;
}

export type Warn = (warning: string) => void;

/** Those that describe a topic or files, which a table written for Flink or Confluent Cloud may carry. */
const FOREIGN_OPTIONS = ["format", "sink.*", "scan.*", "kafka.*", "key.*", "value.*", "partition.default-name"];

/** A table with these clauses, as yet with no layout. */
export function declaredTable(identity: Identity, clauses: TableClauses, schema: TableSchema): Table {
  const { distribution } = clauses;
  return {
    kind: "table",
    ...identity,
    comment: clauses.comment,
    dependencies: [],
    schema,
    partitionBy: physicalNames(schema, clauses.partitionBy, "partition"),
    distribution: distribution && {
      algorithm: distribution.algorithm,
      columns: physicalNames(schema, distribution.columns, "distribution"),
      buckets: distribution.buckets,
    },
    options: optionsOf(clauses.options),
    layout: null,
    materialization: null,
  };
}

/** Checks a plain table's options, and gives it a layout if mtbin stores it. */
export function planPlainTable(catalog: Catalog, declared: Table, clauses: TableClauses, warn: Warn): Table {
  const table = asTopicTable(
    catalog,
    atOption(clauses.options, () => withAddress(catalog, declared)),
  );
  return atOption(clauses.options, () => {
    if (isCdc(table.options)) return planReplica(catalog, table, warn);
    if (hasConnector(table.options)) {
      const connected = connectorTableOf(table);
      const { metadata, warnings } = (isSinkOnly(connected) ? sinkOf(connected) : sourceOf(connected)).describe(
        connected,
      );
      checkMetadata(table.schema, metadata);
      warnings.forEach(warn);
      return isInOutsideCatalog(catalog, table) ? { ...table, outside: {} } : table;
    }
    checkKeyIsPhysical(table.schema);
    const reader = new OptionReader(table.options);
    const mode = reader.choice("changelog.mode", ["append", "retract", "upsert"]);
    retentionMsOf(table, undefined, reader);
    checkStoredOptions(table, reader, warn);
    const isConfluent = Object.keys(table.options).some((key) => key === "changelog.mode" || key.startsWith("kafka."));
    if (isConfluent && reader.warnings.length === 0) warn("The catalog names no brokers, so mtbin stores this table.");
    const key = table.schema.primaryKey?.columns;
    if (key) {
      const loose = table.partitionBy.find((column) => !key.includes(column));
      if (loose) {
        throw new UserError(
          `The partition column '${loose}' must be part of the PRIMARY KEY, or a key could be in two partitions.`,
        );
      }
      if (mode === "append") warn("The option 'changelog.mode' has no effect: a table with a PRIMARY KEY upserts.");
    } else if (mode === "upsert") {
      throw new UserError("The option 'changelog.mode' = 'upsert' needs a PRIMARY KEY.");
    }
    const changes = key ? "upsert" : mode === "append" ? "append" : "retract";
    return withLayout(catalog, table, changes);
  });
}

function withLayout(catalog: Catalog, table: Table, changes: TableLayout["changes"]): Table {
  const { primaryKey, watermark } = table.schema;
  const key = primaryKey && !watermark ? columnNumbers(table.schema, primaryKey.columns) : [];
  return { ...table, layout: layoutOf(catalog, table, { changes, key, plainFiles: false }) };
}

/** A replication slot cannot be read twice, so mtbin stores what it sends. */
function planReplica(catalog: Catalog, table: Table, warn: Warn): Table {
  const { schema, options, partitionBy } = table;
  checkCdcOptions(options).forEach(warn);
  checkKeyIsPhysical(schema);
  checkMetadata(schema, { ...CDC_METADATA, [ROWTIME]: ROWTIME_TYPE });
  const columns = schema.columns.map((column): TableColumn => {
    if (column.kind !== "metadata" || column.key === ROWTIME) return column;
    const { key, virtual: _, ...stored } = column;
    if (!(key === COMMIT_TIME ? isTimestamp : isString)(column.type)) {
      throw new UserError(
        `Declare the column '${column.name}' as ${typeName(CDC_METADATA[key])}, which its metadata is.`,
      );
    }
    if (key === COMMIT_TIME && !schema.primaryKey) throw new UserError(`The metadata '${key}' needs a PRIMARY KEY.`);
    return { ...stored, kind: "physical", metadataKey: key };
  });
  if (partitionBy.length > 0) throw new UserError("A table that follows Postgres takes no PARTITIONED BY.");
  if (!schema.primaryKey && replicaSettingsOf(options).startup.endsWith("offset")) {
    throw new UserError(
      "A table that starts without a snapshot needs a PRIMARY KEY, as it will meet deletes of rows that it never had.",
    );
  }
  return withLayout(catalog, { ...table, schema: { ...schema, columns } }, schema.primaryKey ? "upsert" : "retract");
}

/** Call it last: it refuses the options that nobody has read. */
export function checkStoredOptions(table: Table, reader: OptionReader, warn: Warn): void {
  const format = table.options.format === undefined ? [] : [`${table.options.format}.*`];
  readWatermarkOptions(reader);
  reader.ignore(["connector", ...FOREIGN_OPTIONS, ...format], "mtbin stores this table, as Parquet");
  reader.refuseUnknown("a table that has no 'connector', and so is stored by mtbin");
  reader.warnings.forEach(warn);
  checkMetadata(table.schema, { [ROWTIME]: ROWTIME_TYPE });
}

export function layoutOf(
  catalog: Catalog,
  table: Table,
  shape: Pick<TableLayout, "changes" | "key" | "plainFiles">,
): TableLayout {
  const fields = physicalFields(table.schema);
  if (fields.length === 0) throw new UserError("A stored table needs at least one physical column.");
  for (const { name, type } of fields) {
    if (name.startsWith(RESERVED_PREFIX)) {
      throw new UserError(`The column '${name}' has a name that mtbin keeps for its files.`);
    }
    if (type.kind === "NULL") throw new UserError(`The column '${name}' has no type. Write CAST(NULL AS a type).`);
    if (isJsonShaped(type) && table.partitionBy.includes(name)) {
      throw new UserError(`The partition column '${name}' must have a scalar type, not ${typeName(type)}.`);
    }
  }
  const partitionBy = columnNumbers(table.schema, table.partitionBy);
  return { ...shape, directory: directoryOf(catalog, table.name), fields, partitionBy, buckets: bucketsOf(table) };
}

function bucketsOf({ distribution, schema }: Table): TableLayout["buckets"] {
  if (!distribution) return undefined;
  const { algorithm, columns, buckets } = distribution;
  const key = schema.primaryKey?.columns;
  // The versions of a key must stay in one file, and so in their order.
  const splitsKey = key && schema.watermark && (columns.length === 0 || columns.some((name) => !key.includes(name)));
  return { algorithm: algorithm ?? "HASH", columns: splitsKey ? key : columns, count: buckets ?? DEFAULT_BUCKETS };
}

export function columnNumbers(schema: TableSchema, names: readonly string[]): number[] {
  const fields = physicalFields(schema);
  return names.map((name) => fields.findIndex((field) => field.name === name));
}

export function directoryOf({ objects }: Catalog, [catalog, database, table]: QualifiedName): string {
  const root = objects.catalog(catalog)?.directory ?? join(TABLES_FOLDER, folderName(catalog));
  return join(root, folderName(database), folderName(table));
}

function physicalNames(schema: TableSchema, columns: readonly Identifier[], role: string): string[] {
  const names = physicalFields(schema).map((field) => field.name);
  return columns.map(({ name, span }, index) => {
    if (!names.includes(name)) {
      const advice = `${didYouMean(name, names)} The columns are: ${names.join(", ")}.`;
      throw new UserError(`The ${role} column '${name}' is not a physical column of the table.${advice}`, span);
    }
    if (columns.findIndex((column) => column.name === name) < index) {
      throw new UserError(`The ${role} column '${name}' is named twice.`, span);
    }
    return name;
  });
}

function checkMetadata({ columns }: TableSchema, offered: Readonly<Record<string, SqlType>>): void {
  for (const column of columns) {
    if (column.kind !== "metadata") continue;
    const keys = Object.keys(offered);
    if (!keys.includes(column.key)) {
      const advice = `${didYouMean(column.key, keys)} There are: ${keys.join(", ")}.`;
      throw new UserError(
        `The column '${column.name}' reads the metadata '${column.key}', which this table lacks.${advice}`,
      );
    }
    if (!canCast(offered[column.key], column.type)) {
      throw new UserError(
        `The metadata '${column.key}' is ${typeName(offered[column.key])}, which the column '${column.name}' cannot hold.`,
      );
    }
  }
}
