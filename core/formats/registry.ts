import { didYouMean, UserError } from "../errors.ts";
import type { OptionReader } from "../option-reader.ts";
import { holdsVariant } from "../types/coercion.ts";
import { type Field, quoteName } from "../types/sql-type.ts";
import { arrowStream } from "./arrow/arrow.ts";
import { avro } from "./avro/avro.ts";
import { avroConfluent, avroRegistry, debeziumAvro } from "./avro/confluent.ts";
import { canalJson } from "./cdc/canal-json.ts";
import { debeziumJson } from "./cdc/debezium-json.ts";
import { maxwellJson } from "./cdc/maxwell-json.ts";
import { csv } from "./csv/csv.ts";
import type { Format, FormatDefinition, UploadOnlyDefinition } from "./format/format.ts";
import { json } from "./json/json.ts";
import { jsonRegistry } from "./json-schema/json-registry.ts";
import { parquet } from "./parquet/parquet.ts";
import { protoDebezium, protoRegistry } from "./protobuf/confluent.ts";
import { protobuf } from "./protobuf/protobuf.ts";
import { raw } from "./raw/raw.ts";
import { withDecidingFields } from "./rows/deciding-fields.ts";

export const FORMATS: Readonly<Record<string, FormatDefinition | UploadOnlyDefinition>> = {
  json,
  csv,
  raw,
  "debezium-json": debeziumJson,
  "maxwell-json": maxwellJson,
  "canal-json": canalJson,
  avro,
  "avro-confluent": avroConfluent,
  "avro-registry": avroRegistry,
  "debezium-avro-confluent": debeziumAvro,
  "avro-debezium-registry": debeziumAvro,
  protobuf,
  "proto-registry": protoRegistry,
  "proto-debezium-registry": protoDebezium,
  "json-registry": jsonRegistry,
  arrow: arrowStream,
  parquet,
};

/** The formats that a table may declare. */
export const TABLE_FORMATS: ReadonlyMap<string, FormatDefinition> = new Map(
  Object.entries(FORMATS).flatMap(([name, definition]) => ("extension" in definition ? [[name, definition]] : [])),
);

export function formatDefinition(name: string): FormatDefinition {
  const definition = TABLE_FORMATS.get(name);
  if (definition) return definition;
  const names = [...TABLE_FORMATS.keys()];
  throw new UserError(
    `${name ? `The format '${name}' is not supported` : "The format's name is empty"}.${didYouMean(name, names)} There are: ${names.join(", ")}.`,
  );
}

/** Reads the options under the format's name. */
export function formatNamed(name: string, options: OptionReader, fields: readonly Field[]): Format {
  const definition = formatDefinition(name);
  const unfit = definition.holdsVariants ? undefined : fields.find(({ type }) => holdsVariant(type));
  if (unfit) {
    const advice = "Use the format 'json', or a STRING with JSON_STRING and PARSE_JSON.";
    throw new UserError(
      `The format '${name}' cannot hold a VARIANT, in the column ${quoteName(unfit.name)}. ${advice}`,
    );
  }
  const format = definition.create(options.under(`${name}.`), fields);
  return format.kind === "row" ? withDecidingFields(format, fields) : format;
}
