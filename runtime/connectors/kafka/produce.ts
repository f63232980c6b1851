/** Sends one record batch to each of some partitions, and waits until all their replicas in sync have it. */
import type { Cluster } from "./cluster.ts";
import type { Offsets } from "./offsets.ts";
import { byTopic, checkCode, partitionName, splitOf, type TopicPartition } from "./protocol.ts";

const ALL_REPLICAS = -1;

export interface Outgoing extends TopicPartition {
  readonly batch: Buffer;
}

/** Returns the offset of each batch's first record. Only those that failed are sent again. */
export async function produce(
  cluster: Cluster,
  batches: readonly Outgoing[],
  { transactionalId, timeoutMs }: { readonly transactionalId: string | undefined; readonly timeoutMs: number },
): Promise<Offsets> {
  const written = new Map<string, number>();
  await cluster.retrying(() => {
    const unwritten = batches.filter((outgoing) => !written.has(splitOf(outgoing)));
    return cluster.toLeaders(unwritten, async (link, share) => {
      const { topics } = await link.send(
        "Produce",
        { topicData: [] },
        { body: encode(share, transactionalId, timeoutMs) },
      );
      const answers = topics.flatMap(({ topicName, partitions }) =>
        partitions.map((one) => ({ ...one, topic: topicName })),
      );
      for (const answer of answers) if (answer.errorCode === 0) written.set(splitOf(answer), Number(answer.baseOffset));
      for (const answer of answers) checkCode(answer.errorCode, `write to ${partitionName(answer)}`);
      return answers;
    });
  });
  return written;
}

/**
 *   request:  transactional id:text | acks:i16 | timeout ms:i32 | count:i32 | topic...
 *   topic:    name:text | count:i32 | (partition:i32 | length:i32 | batch)...            text:  length:i16 | bytes
 */
function encode(batches: readonly Outgoing[], transactionalId: string | undefined, timeoutMs: number): Buffer {
  const integer = (value: number, width: number): Buffer => {
    const bytes = Buffer.alloc(width);
    bytes.writeIntBE(value, 0, width);
    return bytes;
  };
  const text = (value: string | undefined): Buffer[] =>
    value === undefined ? [integer(-1, 2)] : [integer(Buffer.byteLength(value), 2), Buffer.from(value)];
  const topics = byTopic(batches);
  return Buffer.concat([
    ...text(transactionalId),
    integer(ALL_REPLICAS, 2),
    integer(timeoutMs, 4),
    integer(topics.length, 4),
    ...topics.flatMap(({ topic, partitions }) => [
      ...text(topic),
      integer(partitions.length, 4),
      ...partitions.flatMap(({ partition, batch }) => [integer(partition, 4), integer(batch.length, 4), batch]),
    ]),
  ]);
}
