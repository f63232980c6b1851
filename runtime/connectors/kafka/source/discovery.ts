/** Which partitions a reader's table has. Each answer also leaves the cluster with the present ids of their topics. */
import type { Clock } from "../../../system/clock.ts";
import type { Cluster } from "../client/cluster.ts";
import { checkExist, findPartitions } from "../client/topics.ts";
import { partitionOf, type TopicPartition } from "../protocol/protocol.ts";
import type { KafkaSettings } from "../settings/settings.ts";

/** Up to this many partitions are looked for at every poll, so that FLUSH sees a new one at once. */
const CHEAP_LISTING = 500;

export class Discovery {
  #known: readonly TopicPartition[] = [];
  #listedTopics: ReadonlySet<string> = new Set();
  #nextSearchMs = -Infinity;

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: KafkaSettings,
    private readonly clock: Clock,
  ) {}

  async all(): Promise<readonly TopicPartition[]> {
    const nowMs = this.clock.nowMs();
    if (nowMs < this.#nextSearchMs) return this.among(this.#known);
    const { partitions, listed } = await findPartitions(this.cluster, this.settings);
    const { discoveryIntervalMs, stop } = this.settings.scan;
    const isFixed = discoveryIntervalMs === 0 || stop !== undefined;
    if (isFixed || listed > CHEAP_LISTING) this.#nextSearchMs = isFixed ? Infinity : nowMs + discoveryIntervalMs;
    this.#known = partitions;
    this.#listedTopics = new Set(partitions.map(({ topic }) => topic));
    return partitions;
  }

  /** Those that still exist. A topic that a pattern matched may go, but one that the table names may not. */
  async among(partitions: readonly TopicPartition[]): Promise<readonly TopicPartition[]> {
    const names = [...new Set(partitions.map(({ topic }) => topic))];
    if (names.length === 0) return partitions;
    const counts = await this.cluster.retrying(() => this.cluster.topics(names));
    if (!this.settings.topicPattern) await checkExist(this.cluster, names, counts);
    this.#listedTopics = new Set(counts.keys());
    return partitions.filter(({ topic, partition }) => partition < (counts.get(topic) ?? 0));
  }

  /** Whether its topic was in the last answer. */
  isListed(split: string): boolean {
    return this.#listedTopics.has(partitionOf(split).topic);
  }
}
