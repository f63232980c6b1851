/** Finds, creates and deletes a table's topics. */
import { didYouMean, UserError } from "../../../../core/errors.ts";
import { Code, checkCode, PassingError, type TopicPartition } from "../protocol/protocol.ts";
import type { KafkaSettings } from "../settings/settings.ts";
import type { Cluster } from "./cluster.ts";

const ADMIN_TIMEOUT_MS = 10_000;
const TOPIC_RESOURCE = 2;

type TopicShape = Pick<KafkaSettings, "buckets" | "topicConfig">;

/** Those that the table reads, and how many the cluster had to list to find them. */
export async function findPartitions(
  cluster: Cluster,
  settings: TopicShape & Pick<KafkaSettings, "topics" | "topicPattern" | "scan">,
): Promise<{ partitions: TopicPartition[]; listed: number }> {
  const { topics, topicPattern, scan } = settings;
  const counts =
    scan.createsTopics && !topicPattern
      ? await provideTopics(cluster, settings, topics)
      : await cluster.retrying(() => cluster.topics(topics));
  await checkExist(cluster, topics, counts);
  const all = [...counts.keys()].sort().flatMap((topic) => partitionsOf(topic, counts.get(topic) ?? 0));
  return {
    partitions: topicPattern ? all.filter(({ topic }) => topicPattern.matches(topic)) : all,
    listed: all.length,
  };
}

export async function checkExist(
  cluster: Cluster,
  topics: readonly string[],
  listed: ReadonlyMap<string, number>,
): Promise<void> {
  const missing = topics.find((topic) => !listed.has(topic));
  if (missing === undefined) return;
  throw new UserError(`The topic '${missing}' does not exist.${didYouMean(missing, (await cluster.topics()).keys())}`);
}

function partitionsOf(topic: string, count: number): TopicPartition[] {
  return Array.from({ length: count }, (_, partition) => ({ topic, partition }));
}

/** Creates those that are missing, and returns the number of partitions of each. */
export function provideTopics(
  cluster: Cluster,
  { buckets, topicConfig }: TopicShape,
  topics: readonly string[],
): Promise<Map<string, number>> {
  const configEntries = Object.entries(topicConfig).map(([name, value]) => ({ name, value }));
  return cluster.retrying(async () => {
    const counts = await cluster.topics(topics);
    const missing = topics.filter((topic) => !counts.has(topic));
    if (missing.length === 0) return counts;
    for (const topic of missing) {
      // -1 leaves it to the cluster.
      const wanted = { topic, numPartitions: buckets ?? -1, replicationFactor: -1, configEntries };
      const { topicErrors } = await cluster.send("CreateTopics", { topics: [wanted], timeout: ADMIN_TIMEOUT_MS });
      const [{ errorCode, errorMessage }] = topicErrors;
      if (errorCode !== Code.TopicExists) checkCode(errorCode, `create the topic '${topic}'`, errorMessage);
    }
    throw new PassingError(`The topic '${missing[0]}' was created, but the brokers do not know it yet.`);
  });
}

/** False also if we may not see the topic's settings. */
export async function isCompacted(cluster: Cluster, topic: string): Promise<boolean> {
  const asked = { type: TOPIC_RESOURCE, name: topic, configNames: ["cleanup.policy"] };
  const { resources } = await cluster.send("DescribeConfigs", { resources: [asked], includeSynonyms: false });
  return resources.some(({ configEntries }) =>
    configEntries.some(({ configValue }) => configValue?.includes("compact")),
  );
}

export function deleteTopic(cluster: Cluster, topic: string): Promise<void> {
  return cluster.retrying(async () => {
    const [{ errorCode }] = (await cluster.send("DeleteTopics", { topics: [topic], timeout: ADMIN_TIMEOUT_MS }))
      .topicErrors;
    if (errorCode !== Code.UnknownTopic) checkCode(errorCode, `delete the topic '${topic}'`);
  });
}
