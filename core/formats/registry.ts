import { didYouMean, UserError } from "../errors.ts";
import type { Field } from "../types/sql-type.ts";
import { avro } from "./avro.ts";
import { avroConfluent, avroRegistry, debeziumAvro } from "./avro-confluent.ts";
import { canalJson } from "./canal-json.ts";
import { csv } from "./csv.ts";
import { debeziumJson } from "./debezium-json.ts";
import type { Format, FormatDefinition } from "./format.ts";
import { json } from "./json.ts";
import { maxwellJson } from "./maxwell-json.ts";
import type { OptionReader } from "./option-reader.ts";
import { raw } from "./raw.ts";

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
