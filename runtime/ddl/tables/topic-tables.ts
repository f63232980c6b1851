/** In a catalog whose options name brokers, a table with no connector of its own is a topic, as in Confluent Cloud. */

import type { OptionReader } from "../../../core/option-reader.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { BROKERS, hasRegistry, inheritedOptions } from "../../connectors/kafka/settings/confluent.ts";
import { clientSettingsOf } from "../../connectors/kafka/settings/settings.ts";
import { withoutAddress } from "../outside/outside-tables.ts";

/** Reads those of a catalog's options that say where its topics are. */
export function checkTopicOptions(reader: OptionReader): void {
  if (reader.text(BROKERS) === undefined) return;
  clientSettingsOf(reader.under("properties."));
  hasRegistry(reader);
  // Each table checks the rest.
  reader.ignore(["properties.*"], "");
}

/**
 * The table with all that its topic needs written into its options, so that neither a new name nor a new query moves
 * it. Any other table comes back as it is. `updates` is given for a materialized table, and asks its query.
 */
export function asTopicTable({ objects }: Catalog, table: Table, updates?: () => boolean): Table {
  const { connector = "confluent" } = table.options;
  const given = { ...inheritedBy(objects, table), ...table.options };
  if (connector !== "confluent" || given[BROKERS] === undefined) return table;
  const format = given["value.format"] ?? given.format ?? "";
  const isChangelog = /debezium|canal|maxwell/.test(format);
  const mode = table.schema.primaryKey && !isChangelog ? "upsert" : isChangelog || updates?.() ? "retract" : "append";
  return { ...table, options: { connector, topic: table.name[2], "changelog.mode": mode, ...given } };
}

/** Without those that its catalog would add again, as for SHOW CREATE and LIKE. */
export function ownOptions(catalog: Catalog, table: Table): Options {
  if (table.options.connector !== "confluent") return withoutAddress(catalog, table);
  const implied: Options = { ...inheritedBy(catalog.objects, table), topic: table.name[2] };
  return Object.fromEntries(Object.entries(table.options).filter(([key, value]) => implied[key] !== value));
}

function inheritedBy(objects: Catalog["objects"], { name }: Table): Options {
  return inheritedOptions(objects.catalog(name[0])?.options ?? {});
}
