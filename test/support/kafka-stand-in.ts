/** One Kafka broker on loopback, with its topics in memory, whose fetches and logs a test can disturb. */
import { createServer } from "node:net";
import Decoder from "kafkajs/src/protocol/decoder.js";
import Encoder from "kafkajs/src/protocol/encoder.js";
import { messagesOf } from "../../core/formats/rows/messages.ts";
import { BatchBuilder, NO_HEADERS } from "../../runtime/connectors/kafka/protocol/batch-builder.ts";
import { crc32c } from "../../runtime/connectors/kafka/protocol/hashes.ts";
import { Attribute, Field } from "../../runtime/connectors/kafka/protocol/record-batch.ts";
import { kernel } from "./sources.ts";

const Api = { Fetch: 1, ListOffsets: 2, Metadata: 3, ApiVersions: 18, OffsetForLeaderEpoch: 23 };
const [OUT_OF_RANGE, UNKNOWN_TOPIC, EARLIEST, PRODUCER_ID] = [1, 3, -2, 7];

/** A partition. Each of its batches is `{ offset, end, epoch, values, kind }`, of the kind data, aborted or marker. */
class Log {
  start = 0;
  end = 0;
  epoch = 0;
  batches = [];
  /** Where each epoch before the present one ended. */
  epochEnds = [];

  constructor(onAppend) {
    this.onAppend = onAppend;
  }

  append(values, kind = "data") {
    this.batches.push({ offset: this.end, end: this.end + values.length, epoch: this.epoch, values, kind });
    this.end += values.length;
    this.onAppend();
  }

  transact(values, { aborts }) {
    this.append(values, aborts ? "aborted" : "data");
    this.append([null], "marker");
  }

  /** As Kafka's cleaner does, it keeps the last batch, though with no records. */
  compact(isDropped) {
    const last = this.batches.at(-1);
    const drops = (batch) => batch.kind === "data" && isDropped(batch);
    this.batches = this.batches.filter((batch) => batch === last || !drops(batch));
    if (last && drops(last)) last.values = [];
  }

  expire(start) {
    this.start = start;
    this.batches = this.batches.filter(({ end }) => end > start);
  }

  /** The new leader has the batches that end by `limit`. */
  elect(limit = this.end) {
    this.batches = this.batches.filter((batch) => batch.end <= limit);
    const end = this.batches.at(-1)?.end ?? this.start;
    this.epochEnds = [...this.epochEnds.map((old) => Math.min(old, end)), end];
    [this.end, this.epoch] = [end, this.epoch + 1];
  }
}

function bytesOf({ offset, end, epoch, values, kind }) {
  const builder = new BatchBuilder();
  const keys = messagesOf(values.map(() => null));
  const bodies = messagesOf(
    values.map((value) => (Buffer.isBuffer(value) ? value : Buffer.from(JSON.stringify(value)))),
  );
  for (const row of values.keys()) builder.add(keys, bodies, row, 0, NO_HEADERS);
  const batch = builder.finish(
    kernel,
    "none",
    kind !== "data" && { producerId: PRODUCER_ID, producerEpoch: 0, sequence: 0 },
  );
  batch.writeBigInt64BE(BigInt(offset), Field.BaseOffset);
  batch.writeInt32BE(epoch, Field.LeaderEpoch);
  batch.writeInt32BE(end - offset - 1, Field.LastOffsetDelta);
  if (kind === "marker") batch[Field.Attributes + 1] |= Attribute.Control;
  batch.writeUInt32BE(crc32c(batch.subarray(Field.Attributes)), Field.Crc);
  return batch;
}

const list = (items) => new Encoder().writeArray(items, "object");
const compactList = (items) => new Encoder().writeUVarInt(items.length + 1).writeEncoderArray(items);
const compactText = (text) => new Encoder().writeUVarInt(text.length + 1).writeBuffer(Buffer.from(text));

export class KafkaStandIn {
  topics = new Map();
  /** Takes the bytes that a fetch of a partition should bring, and gives those that it does, or null for no answer. */
  disturb = (bytes) => bytes;
  /** Brokers before Kafka 2.8 have none. */
  hasTopicIds = true;
  #sockets = new Set();
  #heldFetches = new Set();

  static async start() {
    const broker = new KafkaStandIn();
    broker.server = createServer({ noDelay: true }, (socket) => broker.#serve(socket));
    await new Promise((listening) => broker.server.listen(0, "127.0.0.1", listening));
    broker.port = broker.server.address().port;
    return broker;
  }

  [Symbol.dispose]() {
    this.#wake();
    for (const socket of this.#sockets) socket.destroy();
    this.server.close();
  }

  /** It takes the place of any topic of that name. Returns its partitions. */
  create(name, partitions = 1) {
    const logs = Array.from({ length: partitions }, () => new Log(() => this.#wake()));
    this.topics.set(name, { id: Buffer.from(crypto.getRandomValues(new Uint8Array(16))), logs });
    return logs;
  }

  /** Those of a table of JSON records. */
  options(more) {
    return { connector: "kafka", "properties.bootstrap.servers": `127.0.0.1:${this.port}`, format: "json", ...more };
  }

  with(options) {
    return `WITH (${Object.entries(this.options(options)).map(([key, value]) => `'${key}' = '${value}'`)})`;
  }

  #wake() {
    for (const wake of this.#heldFetches) wake();
    this.#heldFetches.clear();
  }

  async #serve(socket) {
    this.#sockets.add(socket.on("error", () => {}));
    let input = Buffer.alloc(0);
    let answered = Promise.resolve();
    socket.on("data", (bytes) => {
      input = Buffer.concat([input, bytes]);
      while (input.length >= 4 && input.length >= 4 + input.readInt32BE()) {
        const request = new Decoder(input.subarray(4, 4 + input.readInt32BE()));
        input = input.subarray(4 + input.readInt32BE());
        const [api, version, id] = [
          request.readInt16(),
          request.readInt16(),
          request.readInt32(),
          request.readString(),
        ];
        answered = answered.then(async () => {
          const response = new Encoder().writeInt32(id).writeEncoder(await this.#answer(api, version, request));
          socket.write(new Encoder().writeBytes(response.buffer).buffer);
        });
      }
    });
  }

  #answer(api, version, request) {
    if (api === Api.Fetch) return this.#fetch(request);
    if (api === Api.Metadata) return version === 10 ? this.#metadataWithIds(request) : this.#metadata(request);
    if (api === Api.ListOffsets) {
      request.forward(5);
      const wanted = this.#partitions(request, () => Number(request.readInt64()));
      return new Encoder().writeInt32(0).writeEncoder(
        this.#answers(wanted, (log, time, answer) =>
          answer
            .writeInt16(log ? 0 : UNKNOWN_TOPIC)
            .writeInt64(-1)
            .writeInt64((time === EARLIEST ? log?.start : log?.end) ?? -1),
        ),
      );
    }
    if (api === Api.OffsetForLeaderEpoch) {
      request.forward(4);
      const [[topic, [[partition, epoch]]]] = this.#partitions(
        request,
        () => [request.readInt32(), request.readInt32()][1],
      );
      const log = this.topics.get(topic).logs[partition];
      const answer = new Encoder().writeInt16(0).writeInt32(partition).writeInt32(epoch);
      answer.writeInt64(epoch > log.epoch ? -1 : (log.epochEnds[epoch] ?? log.end));
      return new Encoder()
        .writeInt32(0)
        .writeInt32(1)
        .writeString(topic)
        .writeEncoder(list([answer]));
    }
    const newest = (key) => (key === Api.Metadata && !this.hasTopicIds ? 9 : 11);
    const ranges = Object.values(Api).map((key) => new Encoder().writeInt16(key).writeInt16(0).writeInt16(newest(key)));
    return new Encoder().writeInt16(0).writeEncoder(list(ranges)).writeInt32(0);
  }

  #partitions(request, readFields) {
    return request.readArray(() => [
      request.readString(),
      request.readArray(() => [request.readInt32(), readFields()]),
    ]);
  }

  #answers(wanted, answer) {
    const topics = wanted.map(([topic, partitions]) => {
      const logs = this.topics.get(topic)?.logs ?? [];
      const answers = partitions.flatMap(
        ([partition, fields]) => answer(logs[partition], fields, new Encoder().writeInt32(partition)) ?? [],
      );
      return new Encoder().writeString(topic).writeEncoder(list(answers));
    });
    return list(topics);
  }

  async #fetch(request) {
    const [, waitMs] = [request.readInt32(), request.readInt32(), request.forward(17)];
    const wanted = this.#partitions(request, () =>
      Number([request.forward(4), request.readInt64(), request.forward(12)][1]),
    );
    const isAtEnd = ([topic, partitions]) =>
      partitions.every(([partition, offset]) => this.topics.get(topic)?.logs[partition]?.end === offset);
    if (waitMs > 0 && wanted.every(isAtEnd)) {
      await new Promise((wake) => this.#heldFetches.add(wake) && setTimeout(wake, waitMs).unref());
    }
    const answers = this.#answers(wanted, (log, offset, answer) => {
      const error = !log ? UNKNOWN_TOPIC : offset < log.start || offset > log.end ? OUT_OF_RANGE : 0;
      const batches = error ? [] : log.batches.filter(({ end }) => end > offset);
      const whole = Buffer.concat(batches.map(bytesOf));
      const bytes = error || waitMs > 0 ? whole : this.disturb(whole);
      if (bytes === null) return undefined;
      const aborted = batches
        .filter(({ kind }) => kind === "aborted")
        .map((batch) => new Encoder().writeInt64(PRODUCER_ID).writeInt64(batch.offset));
      answer.writeInt16(error);
      for (const mark of [log?.end, log?.end, log?.start]) answer.writeInt64(mark ?? -1);
      return answer.writeEncoder(list(aborted)).writeInt32(-1).writeBytes(bytes);
    });
    return new Encoder().writeInt32(0).writeInt16(0).writeInt32(0).writeEncoder(answers);
  }

  #listed(names) {
    return (names.length > 0 ? names : [...this.topics.keys()]).map((name) => {
      const { id = Buffer.alloc(16), logs = [] } = this.topics.get(name) ?? {};
      const partitions = logs.map((_, partition) => new Encoder().writeInt16(0).writeInt32(partition).writeInt32(1));
      return { name, id, partitions, topic: new Encoder().writeInt16(logs.length > 0 ? 0 : UNKNOWN_TOPIC) };
    });
  }

  #metadata(request) {
    const topics = this.#listed(request.readArray(() => request.readString())).map(({ name, partitions, topic }) =>
      topic
        .writeString(name)
        .writeBoolean(false)
        .writeEncoder(list(partitions.map((partition) => partition.writeBuffer(Buffer.alloc(12))))),
    );
    const broker = new Encoder().writeInt32(1).writeString("127.0.0.1").writeInt32(this.port).writeString(null);
    return new Encoder()
      .writeInt32(0)
      .writeEncoder(list([broker]))
      .writeString(null)
      .writeInt32(1)
      .writeEncoder(list(topics));
  }

  #metadataWithIds(request) {
    request.forward(1);
    const names = Array.from({ length: request.readUVarInt() - 1 }, () => {
      request.forward(16);
      const name = request.readBytes(request.readUVarInt() - 1).toString();
      request.forward(1);
      return name;
    });
    const epochAndNoReplicas = Buffer.of(0, 0, 0, 0, 1, 1, 1, 0);
    const topics = this.#listed(names).map(({ name, id, partitions, topic }) =>
      topic
        .writeEncoder(compactText(name))
        .writeBuffer(id)
        .writeBoolean(false)
        .writeEncoder(compactList(partitions.map((partition) => partition.writeBuffer(epochAndNoReplicas))))
        .writeBuffer(Buffer.alloc(5)),
    );
    const broker = new Encoder()
      .writeInt32(1)
      .writeEncoder(compactText("127.0.0.1"))
      .writeInt32(this.port)
      .writeInt16(0);
    const head = new Encoder().writeBuffer(Buffer.alloc(5)).writeEncoder(compactList([broker]));
    return head.writeInt8(0).writeInt32(1).writeEncoder(compactList(topics)).writeBuffer(Buffer.alloc(5));
  }
}
