/** Asks one broker what it knows of topics: their ids, their partitions and who leads those. */
import type { Link } from "./link.ts";
import type { Responses } from "./protocol.ts";
import { varint, WireReader } from "./wire.ts";

type Listing = Responses["Metadata"];

/** The first version of Metadata that has topic ids, which came with Kafka 2.8. */
const METADATA = { apiKey: 3, apiVersion: 10 };
const ID_BYTES = 16;
const NO_TAGS = Buffer.of(0);

/** Of every topic, if none is named. */
export async function listTopics(link: Link, names: readonly string[]): Promise<Listing> {
  const listing = await link.sendIfKnown(METADATA, { body: encode(names), decode });
  return listing ?? link.send("Metadata", { topics: names, allowAutoTopicCreation: false });
}

/** request:  tags | count | (id | name | tags)... | three flags, all false | tags */
function encode(names: readonly string[]): Buffer {
  const topics = names.flatMap((name) => [Buffer.alloc(ID_BYTES), varint(name.length + 1), Buffer.from(name), NO_TAGS]);
  return Buffer.concat([NO_TAGS, varint(names.length && names.length + 1), ...topics, Buffer.alloc(3), NO_TAGS]);
}

/**
 *   response:   tags | throttle ms:i32 | count | broker... | cluster id | controller:i32 | count | topic... | …
 *   broker:     node:i32 | host | port:i32 | rack | tags
 *   topic:      error:i16 | name | id | is internal:i8 | count | partition... | operations:i32 | tags
 *   partition:  error:i16 | number:i32 | leader:i32 | leader epoch:i32 | three lists of nodes | tags
 */
function decode(payload: Buffer): Listing {
  const wire = new WireReader(payload);
  const structures = <Item>(item: () => Item): Item[] =>
    wire.compactList(() => {
      const fields = item();
      wire.passTaggedFields();
      return fields;
    });
  wire.passTaggedFields();
  wire.int();
  const brokers = structures(() => {
    const [nodeId, host, port] = [wire.int(), wire.compactText(), wire.int(), wire.compactText()];
    return { nodeId, host, port };
  });
  wire.compactText();
  wire.int();
  const topicMetadata = structures(() => {
    const [topicErrorCode, topic, id] = [wire.short(), wire.compactText(), wire.bytes(ID_BYTES)];
    const isInternal = wire.boolean();
    const partitionMetadata = structures(() => {
      const [, partitionId, leader] = [wire.short(), wire.int(), wire.int(), wire.int()];
      for (let list = 0; list < 3; list++) wire.compactList(() => wire.int());
      return { partitionId, leader };
    });
    wire.int();
    // A cluster that has yet to give its topics ids sends zeros.
    const topicId = id.some((byte) => byte !== 0) ? id.toString("base64url") : undefined;
    return { topicErrorCode, topic, topicId, isInternal, partitionMetadata };
  });
  return { brokers, topicMetadata };
}
