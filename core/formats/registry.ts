import { didYouMean, UserError } from "../errors.ts";
import type { Field } from "../types/sql-type.ts";
import { avro } from "./avro/avro.ts";
import { avroConfluent, avroRegistry, debeziumAvro } from "./avro/confluent.ts";
import { canalJson } from "./cdc/canal-json.ts";
import { debeziumJson } from "./cdc/debezium-json.ts";
import { maxwellJson } from "./cdc/maxwell-json.ts";
import { csv } from "./csv/csv.ts";
import type { Format, FormatDefinition } from "./format/format.ts";
import type { OptionReader } from "./format/option-reader.ts";
import { json } from "./json/json.ts";
import { raw } from "./raw/raw.ts";

const FORMATS: ReadonlyMap<string, FormatDefinition> = new Map([
  ["json", json],
  ["csv", csv],
  ["raw", raw],
  ["debezium-json", debeziumJson],
  ["maxwell-json", maxwellJson],
  ["canal-json", canalJson],
  ["avro", avro],
  ["avro-confluent", avroConfluent],
  ["avro-registry", avroRegistry],
  ["debezium-avro-confluent", debeziumAvro],
  ["avro-debezium-registry", debeziumAvro],
]);

/** Reads the options under the format's name. `others` are the formats that the caller reads by itself. */
export function formatNamed(
  name: string,
  options: OptionReader,
  fields: readonly Field[],
  others: readonly string[] = [],
): Format {
  const definition = FORMATS.get(name);
  if (definition) return definition(options.under(`${name}.`), fields);
  const names = [...FORMATS.keys(), ...others];
  throw new UserError(
    `The format '${name}' is not supported.${didYouMean(name, names)} There are: ${names.join(", ")}.`,
  );
}
