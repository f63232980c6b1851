/** Sends one record batch to each of some partitions, and waits until all their replicas in sync have it. */
import type { Cluster } from "../client/cluster.ts";
import type { Offsets } from "../client/offsets.ts";
import { Code, checkCode, partitionName, splitOf, type TopicPartition } from "../protocol/protocol.ts";
import { integer, partitionList, text } from "../protocol/wire.ts";

const ALL_REPLICAS = -1;
const TOO_LARGE: readonly number[] = [Code.MessageTooLarge, Code.RecordListTooLarge];

export interface Outgoing extends TopicPartition {
  readonly batch: Buffer;
  readonly count: number;
}

/**
 * Returns the offset of each batch's first record. Only those that failed are sent again. A batch of several records
 * that is too large for its topic is left out, for the caller to divide.
 */
export async function produce(
  cluster: Cluster,
  batches: readonly Outgoing[],
  { transactionalId, timeoutMs }: { readonly transactionalId: string | undefined; readonly timeoutMs: number },
): Promise<Offsets> {
  const unanswered = new Map(batches.map((outgoing) => [splitOf(outgoing), outgoing]));
  const written = new Map<string, number>();
  await cluster.retrying(() =>
    cluster.toLeaders(
      [...unanswered.values()],
      async (link, share) => {
        const body = encode(share, transactionalId, timeoutMs);
        const { topics } = await link.send("Produce", { topicData: [] }, { body });
        const answers = topics.flatMap(({ topicName, partitions }) =>
          partitions.map((one) => ({ ...one, topic: topicName, split: splitOf({ ...one, topic: topicName }) })),
        );
        for (const { split, errorCode, baseOffset } of answers) {
          if (errorCode === 0) written.set(split, Number(baseOffset));
          const isDivisible = TOO_LARGE.includes(errorCode) && unanswered.get(split)?.count !== 1;
          if (errorCode === 0 || isDivisible) unanswered.delete(split);
        }
        for (const answer of answers) {
          if (unanswered.has(answer.split)) checkCode(answer.errorCode, `write to ${partitionName(answer)}`);
        }
        return answers;
      },
      { isRepeatable: false },
    ),
  );
  return written;
}

/** request:  transactional id:text | acks:i16 | timeout ms:i32 | partitions, each with length:i32 | batch */
function encode(batches: readonly Outgoing[], transactionalId: string | undefined, timeoutMs: number): Buffer {
  return Buffer.concat([
    ...text(transactionalId),
    integer(ALL_REPLICAS, 2),
    integer(timeoutMs, 4),
    ...partitionList(batches, ({ batch }) => [integer(batch.length, 4), batch]),
  ]);
}
