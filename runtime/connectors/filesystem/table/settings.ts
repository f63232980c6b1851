/** A `filesystem` table's options and columns, checked. */

import { UserError } from "../../../../core/errors.ts";
import type { Format } from "../../../../core/formats/format/format.ts";
import { formatDefinition, formatNamed } from "../../../../core/formats/registry.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { physicalFields } from "../../../../core/plan/table-schema.ts";
import { type Field, isJsonShaped, quoteName, typeName } from "../../../../core/types/sql-type.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import { durationOption } from "../../connector/options.ts";
import { readWatermarkOptions } from "../../connector/watermark-options.ts";
import type { WithStore } from "../../stores/object-store.ts";
import { storeFor } from "../../stores/registry.ts";
import { type Choice, choiceOf } from "./listing.ts";
import { type WriteSettings, writeSettingsOf } from "./write-settings.ts";

export const DEFAULT_PARTITION = "__DEFAULT_PARTITION__";

export interface FileContext extends ConnectorContext, WithStore {}

export interface FileSettings {
  readonly path: string;
  readonly format: Format;
  /** Of the files that are written. */
  readonly extension: string;
  /** The columns inside the files. */
  readonly storedFields: readonly Field[];
  /** The columns that folders give, the outermost first. */
  readonly partitionFields: readonly Field[];
  /** The folder value that stands for NULL. */
  readonly defaultPartition: string;
  /** Null if the end of the present files is the end of the input. */
  readonly pollIntervalMs: number | null;
  /** Whether the rows of a file that has gone go with it. */
  readonly retractsRemoved: boolean;
  readonly choice: Choice;
  readonly writing: WriteSettings;
  readonly warnings: readonly string[];
}

export function fileSettingsOf(table: ConnectorTable): FileSettings {
  const options = new OptionReader(table.options);
  options.text("connector");
  const fields = physicalFields(table.schema);
  const storedFields = fields.filter(({ name }) => !table.partitionBy.includes(name));
  const partitionFields = table.partitionBy.flatMap((column) => fields.filter(({ name }) => name === column));
  const nested = partitionFields.find(({ type }) => isJsonShaped(type));
  if (nested) {
    throw new UserError(`A folder name cannot hold ${typeName(nested.type)}, in the column ${quoteName(nested.name)}.`);
  }
  const path = options.required("path");
  storeFor(path, options);
  const formatName = options.required("format");
  const format = formatNamed(formatName, options, storedFields);
  const settings = {
    path,
    format,
    extension: formatDefinition(formatName).extension,
    storedFields,
    partitionFields,
    defaultPartition: options.text("partition.default-name") ?? DEFAULT_PARTITION,
    pollIntervalMs: durationOption(options, "source.monitor-interval") ?? null,
    retractsRemoved: options.choice("source.removed-files", ["keep", "retract"]) === "retract",
    choice: choiceOf(options),
    writing: writeSettingsOf(options, table.partitionBy, format.kind === "columnar"),
    warnings: options.warnings,
  };
  if (settings.pollIntervalMs === 0) throw new UserError("The option 'source.monitor-interval' must be more than 0.");
  options.ignore(["source.report-statistics"], "plans do not use statistics");
  readWatermarkOptions(options);
  options.refuseUnknown("the filesystem connector");
  return settings;
}
