/** In a catalog whose options name brokers, a table with no connector of its own is a topic, as in Confluent Cloud. */

import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { topicAddress } from "../../connectors/kafka/catalog.ts";
import { BROKERS, isChangelogFormat } from "../../connectors/kafka/settings/confluent.ts";
import { withoutAddress } from "../outside/outside-tables.ts";
import { isMirrored, MIRROR_FORMAT, mirrorOptions } from "./bucket-tables.ts";

/** The options with all that a topic needs, so that neither a new name nor a new query moves it. Undefined if it is none. */
export function topicOptions(ofCatalog: Options, name: QualifiedName, own: Options): Options | undefined {
  const options: Options = { ...topicAddress(ofCatalog, name[2]), ...own };
  return options.connector === "confluent" && options[BROKERS] !== undefined ? options : undefined;
}

/** Any other table comes back as it is. `updates` is given for a materialized table, and asks its query. */
export function asTopicTable(catalog: Catalog, table: Table, updates?: () => boolean): Table {
  const given = topicOptions(catalogOptionsOf(catalog, table.name), table.name, table.options);
  if (!given) return table;
  const isChangelog = isChangelogFormat(given["value.format"] ?? given.format ?? "");
  const mode = table.schema.primaryKey && !isChangelog ? "upsert" : isChangelog || updates?.() ? "retract" : "append";
  return { ...table, options: { connector: given.connector, topic: given.topic, "changelog.mode": mode, ...given } };
}

/** Without those that its catalog would add again, as for SHOW CREATE and LIKE. */
export function ownOptions(catalog: Catalog, table: Table): Options {
  if (isMirrored(catalog, table)) {
    const mirror: Options = { format: MIRROR_FORMAT, ...mirrorOptions(catalog, table.name) };
    return Object.fromEntries(Object.entries(table.options).filter(([key, value]) => mirror[key] !== value));
  }
  if (table.options.connector !== "confluent") return withoutAddress(catalog, table);
  const implied = topicAddress(catalogOptionsOf(catalog, table.name), table.name[2]);
  const isOwn = ([key, value]: [string, string]): boolean => key === "connector" || implied[key] !== value;
  return Object.fromEntries(Object.entries(table.options).filter(isOwn));
}

export function catalogOptionsOf({ objects }: Catalog, [name]: QualifiedName): Options {
  return objects.catalog(name)?.options ?? {};
}
