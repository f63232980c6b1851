/** A catalog whose options name brokers. Each topic is a table of its name, in whichever database it is asked for. */
import { OptionReader } from "../../../core/option-reader.ts";
import type { TableColumn } from "../../../core/plan/table-schema.ts";
import type { Machine } from "../../system/machine.ts";
import type { Options } from "../connector/connector.ts";
import type { CatalogType, OutsideCatalog, OutsideTable } from "../connector/outside-catalog.ts";
import { keyOf } from "../connector/source.ts";
import { type Cluster, visit } from "./client/cluster.ts";
import { inheritedOptions, sharedRegistryOf } from "./settings/confluent.ts";
import { clientSettingsOf, isTopicName } from "./settings/settings.ts";
import { inferTopic } from "./source/inference.ts";

/** Those of Kafka, of the Schema Registry and of Confluent's other services. They are not listed, but can be named. */
const INTERNAL_TOPIC = /^(?:__|_schemas$|_confluent)/;

export const topicCatalog: CatalogType = {
  isOverlay: true,
  check(options) {
    clientSettingsOf(options.under("properties."));
    sharedRegistryOf(options);
    // Each table checks the rest.
    options.ignore(["properties.*"], "");
  },
  addressOf: ({ options, name }) => topicAddress(options, name),
  open: async (options, machine) => catalogOver(options, machine),
};

/** `options` are the catalog's. */
export function topicAddress(options: Options, topic: string): Options {
  return { connector: "confluent", topic, ...inheritedOptions(options) };
}

function catalogOver(options: Options, machine: Machine): OutsideCatalog {
  const client = clientSettingsOf(new OptionReader(options).under("properties."));
  const describe = async (cluster: Cluster, name: string): Promise<OutsideTable | undefined> => {
    if (!(await cluster.retrying(() => cluster.topics([name]))).has(name)) return undefined;
    const table = { name, schema: { columns: [] }, partitionBy: [], options: topicAddress(options, name) };
    const { fields, options: found, isGuessed } = await inferTopic(cluster, table, machine);
    const key = keyOf(fields);
    const columns = fields.map(({ name, type }): TableColumn => ({ kind: "physical", name, type }));
    const primaryKey = key.length > 0 ? { name: `PK_${key.join("_")}`, columns: key } : undefined;
    return { schema: { columns, primaryKey }, partitionBy: [], options: found, isGuessed };
  };
  return {
    databases: async () => [],
    async tables() {
      const topics = await visit(client, machine, (cluster) => cluster.retrying(() => cluster.topics()));
      return [...topics.keys()].filter((topic) => !INTERNAL_TOPIC.test(topic));
    },
    describe: async (_, name) =>
      isTopicName(name) ? visit(client, machine, (cluster) => describe(cluster, name)) : undefined,
  };
}
