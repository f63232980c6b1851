/** Other clients of the broker: Kafka's own tools, and the ordinary producer and admin of kafkajs. */
import { onTestFinished } from "bun:test";
import { Kafka, logLevel, Partitioners } from "kafkajs";
import { addressOf, javaCommand } from "../../scripts/kafka-broker.ts";
import { broker } from "./broker.ts";

export const ADDRESS = addressOf(broker);

const kafka = new Kafka({
  brokers: [ADDRESS],
  logLevel: logLevel.NOTHING,
  connectionTimeout: 30_000,
  retry: { initialRetryTime: 30, maxRetryTime: 1000, retries: 60 },
});

export const newName = () => `t-${crypto.randomUUID().slice(0, 8)}`;

/** A WITH clause. An option that is undefined is left out. */
export function withOptions(options) {
  const entries = Object.entries(options).filter(([, value]) => value !== undefined);
  return `WITH (${entries.map(([key, value]) => `'${key}' = '${String(value).replaceAll("'", "''")}'`).join(", ")})`;
}

export const onTopic = (topic, options = {}) =>
  withOptions({ connector: "kafka", topic, "properties.bootstrap.servers": ADDRESS, format: "json", ...options });

export const UPSERT = { connector: "upsert-kafka", format: undefined, "key.format": "json", "value.format": "json" };
export const EXACTLY_ONCE = { "sink.delivery-guarantee": "exactly-once", "sink.transactional-id-prefix": "test" };

async function connected(client, use) {
  await client.connect();
  try {
    return await use(client);
  } finally {
    await client.disconnect();
  }
}

export const administer = (use) => connected(kafka.admin(), use);

/** The controller answers before the broker has heard of a change. */
export function awaitPartitions(topic, count) {
  const offsets = (admin) => admin.fetchTopicOffsets(topic).catch(() => []);
  return eventually(async () => (await administer(offsets)).length === count);
}

export async function createTopic(numPartitions = 1, config = {}, topic = newName()) {
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
  await administer((admin) =>
    admin.createTopics({ waitForLeaders: false, topics: [{ topic, numPartitions, configEntries }] }),
  );
  await awaitPartitions(topic, numPartitions);
  return topic;
}

export async function recreateTopic(topic, numPartitions = 1) {
  await administer((admin) => admin.deleteTopics({ topics: [topic] }));
  await eventually(async () => !(await administer((admin) => admin.listTopics())).includes(topic));
  await createTopic(numPartitions, {}, topic);
}

/** As retention does, in the first partition. */
export const removeBefore = (topic, offset) =>
  administer(async (admin) => {
    // kafkajs needs the topic's leaders to be known already.
    await admin.fetchTopicOffsets(topic);
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] });
  });

const asText = (body) => (body?.constructor === Object ? JSON.stringify(body) : body);
const asMessages = (records) =>
  records.map((record) => ({ partition: 0, ...record, key: asText(record.key), value: asText(record.value) }));

const producerOf = (options) =>
  kafka.producer({ allowAutoTopicCreation: false, createPartitioner: Partitioners.DefaultPartitioner, ...options });

/** Each record is `{key, value, partition, timestamp, headers}`. A plain object is sent as JSON. */
export const send = (topic, records) =>
  connected(producerOf({}), (producer) => producer.send({ topic, messages: asMessages(records) }));

export const sendValues = (topic, ...values) =>
  send(
    topic,
    values.map((value) => ({ value })),
  );

/** Sends the values in a transaction, and leaves it open. */
export async function openTransaction(topic, ...values) {
  const producer = producerOf({ transactionalId: newName(), maxInFlightRequests: 1, idempotent: true });
  await producer.connect();
  onTestFinished(() => producer.disconnect());
  const transaction = await producer.transaction();
  await transaction.send({ topic, messages: asMessages(values.map((value) => ({ value }))) });
  return transaction;
}

/** Each record's key and value, up to this many. */
export async function consume(topic, count) {
  const records = [];
  await connected(kafka.consumer({ groupId: newName(), maxWaitTimeInMs: 50 }), async (consumer) => {
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({ eachMessage: async ({ message }) => void records.push(message) });
    await eventually(() => records.length >= count);
  });
  return records;
}

export async function runTool(name, args, input = "") {
  const command = javaCommand(`org.apache.kafka.tools.${name}`, ["--bootstrap-server", ADDRESS, ...args]);
  const child = Bun.spawn(command, { stdin: new Blob([input]), stderr: "pipe" });
  const [output, errors, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0) throw new Error(`${name} failed: ${errors}`);
  return output.split("\n").slice(0, -1);
}

/** What Kafka's console consumer prints for the first `count` committed records. */
export function consoleConsume(topics, count, ...printed) {
  const properties = printed.flatMap((part) => ["--property", `print.${part}=true`]);
  const limits = ["--max-messages", String(count), "--timeout-ms", "60000", "--isolation-level", "read_committed"];
  return runTool("consumer.ConsoleConsumer", ["--include", topics, "--from-beginning", ...limits, ...properties]);
}

/** Waits until `check` returns something true, or stops throwing if it returns nothing. */
export async function eventually(check) {
  for (const deadlineMs = Date.now() + 90_000; ; await Bun.sleep(50)) {
    try {
      if ((await check()) ?? true) return;
      throw new Error(`This never came true: ${check}`);
    } catch (error) {
      if (Date.now() > deadlineMs) throw error;
    }
  }
}
