/**
 * One writer's transactions, one after another. Each carries the version of the input that it reaches, as an offset of
 * a consumer group that has the writer's name. So the records and the version become visible together or not at all.
 */

import type { Cluster } from "../client/cluster.ts";
import { groupOffsets } from "../client/offsets.ts";
import type { Producer } from "../protocol/batch-builder.ts";
import {
  byTopic,
  Code,
  checkCode,
  flatten,
  type Responses,
  splitOf,
  type TopicPartition,
} from "../protocol/protocol.ts";

const SEQUENCE_LIMIT = 2 ** 31;

interface Identity {
  readonly transactionalId: string;
  readonly producerId: string;
  readonly producerEpoch: number;
}

export function sequenceAfter(sequence: number, count: number): number {
  return (sequence + count) % SEQUENCE_LIMIT;
}

export class Transactions {
  /** By split. */
  readonly #sequences = new Map<string, number>();
  /** The partitions of the open transaction, by split. */
  readonly #joined = new Map<string, TopicPartition>();

  private constructor(
    private readonly cluster: Cluster,
    readonly identity: Identity,
    /** Undefined if none has been committed, or if the group's offsets have expired. */
    readonly publishedVersion: number | undefined,
  ) {}

  /** Fences any earlier writer of this name, and waits until its last transaction has been committed or aborted. */
  static async takeOver(cluster: Cluster, transactionalId: string, transactionTimeout: number): Promise<Transactions> {
    const { producerId, producerEpoch } = await cluster.retrying(async () => {
      const link = await cluster.coordinator("transaction", transactionalId);
      const response = await link.send("InitProducerId", { transactionalId, transactionTimeout });
      checkCode(response.errorCode, `start the transactions of '${transactionalId}'`);
      return response;
    });
    const versions = [...(await groupOffsets(cluster, transactionalId)).values()];
    const published = versions.length > 0 ? Math.max(...versions) : undefined;
    return new Transactions(cluster, { transactionalId, producerId, producerEpoch }, published);
  }

  /** For a batch of `count` records, which must be the next that is sent to the partition. */
  claim(partition: TopicPartition, count: number): Producer {
    const sequence = this.#sequences.get(splitOf(partition)) ?? 0;
    this.#sequences.set(splitOf(partition), sequenceAfter(sequence, count));
    return { ...this.identity, sequence };
  }

  /** Before records go to these partitions. It opens a transaction if none is open. */
  async join(partitions: readonly TopicPartition[]): Promise<void> {
    const fresh = partitions.filter((partition) => !this.#joined.has(splitOf(partition)));
    if (fresh.length === 0) return;
    const topics = byTopic(fresh).map(({ topic, partitions }) => ({
      topic,
      partitions: partitions.map((one) => one.partition),
    }));
    await this.#ask("transaction", "AddPartitionsToTxn", { topics }, ({ errors }) =>
      errors
        .flatMap(({ partitionErrors }) => partitionErrors)
        .filter(({ errorCode }) => errorCode !== Code.NotAttempted),
    );
    for (const { topic, partition } of fresh) this.#joined.set(splitOf({ topic, partition }), { topic, partition });
  }

  async commit(version: number): Promise<void> {
    const [first] = this.#joined.values();
    if (!first) return;
    const groupId = this.identity.transactionalId;
    const topics = byTopic([{ topic: first.topic, partition: 0, offset: version, metadata: null }]);
    await this.#ask("transaction", "AddOffsetsToTxn", { groupId }, (response) => [response]);
    await this.#ask("group", "TxnOffsetCommit", { groupId, topics }, (response) => flatten(response.topics));
    await this.#end(true);
  }

  /** An open transaction would hold up every read-committed consumer until it timed out. */
  async abort(): Promise<void> {
    if (this.#joined.size > 0) await this.#end(false);
  }

  async #end(transactionResult: boolean): Promise<void> {
    this.#joined.clear();
    await this.#ask("transaction", "EndTxn", { transactionResult }, (response) => [response]);
  }

  #ask<Api extends keyof Responses>(
    coordinator: "group" | "transaction",
    api: Api,
    request: object,
    outcomesOf: (response: Responses[Api]) => readonly { readonly errorCode: number }[],
  ): Promise<void> {
    const { transactionalId } = this.identity;
    return this.cluster.retrying(async () => {
      const link = await this.cluster.coordinator(coordinator, transactionalId);
      const response = await link.send(api, { ...this.identity, ...request });
      for (const { errorCode } of outcomesOf(response))
        checkCode(errorCode, `go on with the transaction of '${transactionalId}'`);
    });
  }
}
