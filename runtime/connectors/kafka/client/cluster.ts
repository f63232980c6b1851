/** Finds the broker that each request belongs to, and tries again while leaders and coordinators move. */
import { messageOf, UnreachableError, UserError } from "../../../../core/errors.ts";
import type { Machine } from "../../../system/machine.ts";
import { tlsOptionsOf } from "../../stores/certificates.ts";
import { addressText, Link, LinkError, type LinkOptions } from "../protocol/link.ts";
import { listTopics } from "../protocol/listing.ts";
import {
  type BrokerAddress,
  Code,
  checkCode,
  PassingError,
  partitionName,
  type Responses,
  splitOf,
  type TopicIds,
  type TopicPartition,
} from "../protocol/protocol.ts";
import type { ClientSettings } from "../settings/settings.ts";

/** How long a statement waits for a cluster. */
const CHECK_TIMEOUT_MS = 13_000;
const FIRST_RETRY_MS = 2;
const LONGEST_RETRY_MS = 250;

const COORDINATOR_TYPES = { group: 0, transaction: 1 } as const;

export class Cluster implements Disposable {
  readonly #options: LinkOptions;
  readonly #links = new Map<string, Link>();
  readonly #coordinators = new Map<string, BrokerAddress>();
  /** By split. */
  readonly #leaders = new Map<string, BrokerAddress | undefined>();
  readonly #topicIds = new Map<string, string | undefined>();
  /** Of all the brokers that the cluster has named, by their text. */
  readonly #members = new Map<string, BrokerAddress>();
  #anyLink: Link | undefined;
  #closedBecause: string | undefined;

  constructor(
    private readonly settings: ClientSettings,
    machine: Machine,
  ) {
    this.#options = { ...settings, tls: settings.tls && tlsOptionsOf(settings.tls, machine), machine };
  }

  async send<Api extends keyof Responses>(api: Api, request: object): Promise<Responses[Api]> {
    return (await this.#someLink()).send(api, request);
  }

  /** As each was last listed. */
  topicIds(): TopicIds {
    return new Map(this.#topicIds);
  }

  /** The number of partitions of each of these topics that exists; of every topic but Kafka's own, if none is named. */
  async topics(names: readonly string[] = []): Promise<Map<string, number>> {
    const { brokers, topicMetadata } = await listTopics(await this.#someLink(), names);
    const addresses = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    for (const address of addresses.values()) this.#members.set(addressText(address), address);
    const counts = new Map<string, number>();
    for (const { topic, topicId, topicErrorCode, isInternal, partitionMetadata } of topicMetadata) {
      if (topicErrorCode === Code.UnknownTopic || (isInternal && names.length === 0)) continue;
      checkCode(topicErrorCode, `use the topic '${topic}'`);
      counts.set(topic, partitionMetadata.length);
      this.#topicIds.set(topic, topicId);
      for (const { partitionId, leader } of partitionMetadata) {
        this.#leaders.set(splitOf({ topic, partition: partitionId }), addresses.get(leader));
      }
    }
    return counts;
  }

  /**
   * Sends each leader its share of the partitions, all at once, and waits for every answer. Unless `isRepeatable`, a
   * request whose answer was lost is not tried again, as it may have had its effect.
   */
  async toLeaders<Entry extends TopicPartition, Result>(
    entries: readonly Entry[],
    send: (link: Link, share: Entry[]) => Promise<Result[]>,
    { isRepeatable = true } = {},
  ): Promise<Result[]> {
    const unknown = entries.filter((entry) => !this.#leaders.get(splitOf(entry)));
    if (unknown.length > 0) await this.topics([...new Set(unknown.map(({ topic }) => topic))]);
    const shares = Map.groupBy(entries, (entry) => {
      const leader = this.#leaders.get(splitOf(entry));
      if (!leader) throw new PassingError(`Cannot use ${partitionName(entry)}: it is gone, or has no leader.`);
      return this.#linkTo(leader);
    });
    const answers = Array.from(shares, async ([link, share]) => {
      await this.#awaitingHeir(link.ready);
      return isRepeatable ? this.#awaitingHeir(send(link, share)) : send(link, share);
    });
    for (const answer of await Promise.allSettled(answers)) {
      if (answer.status === "rejected" && !(answer.reason instanceof PassingError)) throw answer.reason;
    }
    return (await Promise.all(answers)).flat();
  }

  async coordinator(type: keyof typeof COORDINATOR_TYPES, id: string): Promise<Link> {
    const key = `${type} ${id}`;
    let address = this.#coordinators.get(key);
    if (!address) {
      const found = await this.send("GroupCoordinator", { groupId: id, coordinatorType: COORDINATOR_TYPES[type] });
      checkCode(found.errorCode, `find the coordinator of the ${type} '${id}'`);
      address = { host: found.coordinator.host, port: found.coordinator.port };
      this.#coordinators.set(key, address);
    }
    const link = this.#linkTo(address);
    await this.#awaitingHeir(link.ready);
    return link;
  }

  /** A cluster goes on naming a broker that has died until it has chosen another in its place. */
  #awaitingHeir<T>(request: Promise<T>): Promise<T> {
    return request.catch((error: unknown) => {
      const hasOthers = Math.max(this.#members.size, this.settings.brokers.length) > 1;
      throw error instanceof LinkError && hasOthers ? new PassingError(error.message) : error;
    });
  }

  async retrying<T>(attempt: () => Promise<T>): Promise<T> {
    const deadlineMs = performance.now() + this.settings.requestTimeoutMs;
    for (let delayMs = FIRST_RETRY_MS; ; delayMs = Math.min(delayMs * 2, LONGEST_RETRY_MS)) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof PassingError) || performance.now() > deadlineMs || this.#closedBecause) throw error;
      }
      await Bun.sleep(delayMs);
      this.#leaders.clear();
      this.#coordinators.clear();
    }
  }

  close(cause = "the connection was closed"): void {
    this.#closedBecause ??= cause;
    for (const link of this.#links.values()) link.close(cause);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #someLink(): Promise<Link> {
    if (!this.#anyLink || this.#anyLink.isBroken) this.#anyLink = await this.#bootstrap();
    return this.#anyLink;
  }

  /** Whichever answers first. */
  async #bootstrap(): Promise<Link> {
    const addresses = [...this.settings.brokers, ...this.#members.values()];
    const links = [...new Set(addresses.map((address) => this.#linkTo(address)))];
    try {
      return await Promise.any(links.map((link) => link.ready.then(() => link)));
    } catch (error) {
      const { errors } = error as AggregateError;
      throw errors.find((one) => one instanceof UserError) ?? new LinkError(errors.map(messageOf).join(" "));
    }
  }

  #linkTo(address: BrokerAddress): Link {
    const key = addressText(address);
    if (this.#closedBecause) throw new LinkError(`Cannot reach the Kafka broker at ${key}: ${this.#closedBecause}.`);
    const known = this.#links.get(key);
    if (known && !known.isBroken) return known;
    const link = new Link(address, this.#options);
    // Whoever sends on it hears of the failure.
    link.ready.catch(() => {});
    this.#links.set(key, link);
    return link;
  }
}

/** A short visit on behalf of a statement, which must not be kept waiting by a cluster that is down. */
export async function visit<T>(
  settings: ClientSettings,
  machine: Machine,
  action: (cluster: Cluster) => Promise<T>,
): Promise<T> {
  using cluster = new Cluster(settings, machine);
  const timer = setTimeout(() => cluster.close(`it took more than ${CHECK_TIMEOUT_MS / 1000} s`), CHECK_TIMEOUT_MS);
  try {
    return await action(cluster);
  } catch (error) {
    const isDown = error instanceof LinkError || error instanceof PassingError;
    throw isDown ? new UnreachableError(error.message, undefined, { cause: error }) : error;
  } finally {
    clearTimeout(timer);
  }
}
