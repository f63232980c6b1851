import { expect, test } from "bun:test";
import { TestEngine } from "../support/engine.ts";
import { openSource, pollLines, tableOf } from "../support/sources.ts";
import {
  ADDRESS,
  administer,
  awaitPartitions,
  createTopic,
  eventually,
  newName,
  onTopic,
  openTransaction,
  removeBefore,
  runTool,
  send,
  sendValues,
  UPSERT,
} from "./peers.ts";

const numbers = (...values) => values.map((n) => ({ n }));
const FOLLOW = "CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS";

async function engineOver(topic, options = {}, columns = "n INT") {
  const engine = await TestEngine.open();
  await engine.sql(`CREATE TABLE t (${columns}) ${onTopic(topic, options)}`);
  return engine;
}

const flushed = async (engine) => (await engine.sorted("FLUSH; SELECT * FROM m")).flat();

test("Kafka's own producer feeds us in each codec", async () => {
  const topic = await createTopic(3);
  const codecs = ["gzip", "snappy", "lz4", "zstd"];
  const feed = (codec) => {
    const lines = Array.from(
      { length: 20_000 },
      (_, n) => `${JSON.stringify({ codec, n, text: `é${n % 97}`.repeat(5) })}\n`,
    );
    const options = ["--topic", topic, "--compression-codec", codec, "--batch-size", "400000"];
    return runTool("ConsoleProducer", options, lines.join(""));
  };
  await Promise.all(codecs.map(feed));
  const engine = await engineOver(topic, { "properties.check.crcs": true }, "codec STRING, n INT, text STRING");
  await engine.sql(`${FOLLOW} SELECT codec, COUNT(*) c, SUM(n) s, COUNT(DISTINCT text) d FROM t GROUP BY codec`);
  expect(await flushed(engine)).toEqual(codecs.toSorted().flatMap((codec) => [codec, 20_000, 199_990_000, 97]));
});

test("a query that follows a topic wakes for each record", async () => {
  const topic = await createTopic();
  await sendValues(topic, { n: 1 });
  const { session } = await engineOver(topic);
  const { value: result } = await session.execute("SELECT SUM(n) FROM t", { follow: true }).next();
  const changes = [];
  for await (const page of result.pages()) {
    changes.push(...page.map(String));
    if (changes.length === 5) break;
    if (page.length > 0) void Bun.sleep(300).then(() => sendValues(topic, { n: 2 }));
  }
  expect(changes).toEqual(["+I,1", "-U,1", "+U,3", "-U,3", "+U,5"]);
});

test("only committed transactions are read, and an open one holds back what follows it", async () => {
  const topic = await createTopic();
  const engine = await engineOver(topic);
  await engine.sql(`${FOLLOW} SELECT n FROM t`);
  await (await openTransaction(topic, { n: 1 })).commit();
  const aborted = await openTransaction(topic, ...numbers(-1, -2));
  await sendValues(topic, { n: 2 });
  await eventually(async () => expect(await flushed(engine)).toEqual([1]));
  const dirty = "SELECT n FROM t /*+ OPTIONS('properties.isolation.level' = 'read_uncommitted') */";
  expect((await engine.sql(dirty)).flat()).toEqual([1, -1, -2, 2]);
  await aborted.abort();
  await eventually(async () => expect(await flushed(engine)).toEqual([1, 2]));
  expect((await engine.sql("SELECT n FROM t")).flat()).toEqual([1, 2]);
});

test("keys and metadata become columns, for a message of any number of rows", async () => {
  const topic = await createTopic(2);
  await send(topic, [
    { key: { id: 1 }, value: { n: 10 }, partition: 1, timestamp: "1000", headers: { a: ["x", "y"] } },
    { key: { id: 2 }, value: '[{"n": 20}, {"n": 21}]', partition: 1, timestamp: "900" },
    { key: { id: 3 }, value: null, partition: 1 },
    { key: null, value: { n: 40 }, partition: 1 },
  ]);
  const metadata = `topic STRING METADATA, p INT METADATA FROM 'partition', o BIGINT METADATA FROM 'offset',
    kind STRING METADATA FROM 'timestamp-type', epoch INT METADATA FROM 'leader-epoch',
    headers MAP<STRING, BYTES> METADATA, list ARRAY<ROW<key STRING, \`value\` BYTES>> METADATA FROM 'header-list'`;
  const keyed = {
    "key.format": "json",
    "key.fields": "k_id",
    "key.fields-prefix": "k_",
    "value.fields-include": "EXCEPT_KEY",
  };
  const engine = await engineOver(topic, keyed, `k_id INT, n INT, ${metadata}`);
  const query = `SELECT k_id, n, topic, p, o, kind, epoch, CAST(headers['a'] AS STRING), CARDINALITY(list),
    CAST($rowtime AS STRING) FROM t`;
  expect(await engine.sql(query)).toEqual([
    [1, 10, topic, 1, 0, "CreateTime", 0, "y", 2, "1970-01-01 00:00:01.000"],
    [2, 20, topic, 1, 1, "CreateTime", 0, null, 0, "1970-01-01 00:00:00.900"],
    [2, 21, topic, 1, 1, "CreateTime", 0, null, 0, "1970-01-01 00:00:00.900"],
    [null, 40, topic, 1, 3, "CreateTime", 0, null, 0, expect.any(String)],
  ]);
});

test("upsert-kafka keeps the last value of each key, and a tombstone deletes it", async () => {
  const topic = await createTopic();
  const engine = await engineOver(
    topic,
    { ...UPSERT, "key.format": "raw" },
    "k STRING, n INT NOT NULL, PRIMARY KEY (k) NOT ENFORCED",
  );
  await engine.sql(`${FOLLOW} SELECT SUM(n) s FROM t`);
  const put = (k, n) => ({ key: k, value: n === null ? null : { k, n } });
  await send(topic, [put("a", 1), put("b", 2), put("a", 4), put("c", null)]);
  expect(await flushed(engine)).toEqual([6]);
  await send(topic, [put("b", null), put("c", 8)]);
  expect([await flushed(engine), await engine.sorted("SELECT * FROM t")]).toEqual([
    [12],
    [
      ["a", 4],
      ["c", 8],
    ],
  ]);
});

test("a Debezium topic is a changelog, and its tombstones add nothing", async () => {
  const topic = await createTopic();
  const [one, two, three] = numbers(1, 2, 3);
  await sendValues(
    topic,
    { op: "c", after: one },
    { op: "c", after: two },
    { op: "u", before: one, after: three },
    { op: "d", before: two },
    null,
  );
  const engine = await engineOver(topic, { format: "debezium-json" });
  expect(await engine.sql("SELECT n FROM t")).toEqual([[3]]);
});

test.each([
  [
    "debezium-json",
    { op: "c", after: { n: 1 }, ts_ms: 2000, source: { ts_ms: 1500, db: "shop", table: "orders" } },
    {
      "source.timestamp": ["TIMESTAMP_LTZ(3)", "1970-01-01 00:00:01.500"],
      "ingestion-timestamp": ["TIMESTAMP_LTZ(3)", "1970-01-01 00:00:02.000"],
      "source.table": ["STRING", "orders"],
      "source.schema": ["STRING", null],
      "source.properties": ["MAP<STRING, STRING>", "{ts_ms=1500, db=shop, table=orders}"],
    },
  ],
  [
    "canal-json",
    { type: "INSERT", data: [{ n: 1 }], es: 1500, database: "shop", pkNames: ["n"], sqlType: { n: 4 } },
    {
      "event-timestamp": ["TIMESTAMP_LTZ(3)", "1970-01-01 00:00:01.500"],
      database: ["STRING", "shop"],
      "pk-names": ["ARRAY<STRING>", "[n]"],
      "sql-type": ["MAP<STRING, INT>", "{n=4}"],
    },
  ],
  [
    "maxwell-json",
    { type: "insert", data: { n: 1 }, ts: 2, table: "orders" },
    { "ingestion-timestamp": ["TIMESTAMP_LTZ(3)", "1970-01-01 00:00:02.000"], table: ["STRING", "orders"] },
  ],
])("the envelope of %s gives metadata columns", async (format, message, expected) => {
  const topic = await createTopic();
  await sendValues(topic, null, message);
  const entries = Object.entries(expected);
  const columns = entries.map(([key, [type]], index) => `m${index} ${type} METADATA FROM 'value.${key}' VIRTUAL`);
  const engine = await engineOver(topic, { format }, `${columns}, n INT`);
  const texts = entries.map((_, index) => `CAST(m${index} AS STRING)`);
  expect(await engine.sql(`SET 'table.local-time-zone' = 'UTC'; SELECT n, ${texts} FROM t`)).toEqual([
    [1, ...entries.map(([, [, text]]) => text)],
  ]);
});

test("a temporal join finds versions by the time of Debezium's source, and a change retracts its old time", async () => {
  const topic = await createTopic();
  const change = (ms, op, before, after) => ({ op, before, after, source: { ts_ms: ms } });
  const [first, second] = [10, 20].map((rate) => ({ id: 1, rate }));
  await sendValues(topic, change(1000, "c", null, first), change(3000, "u", first, second));
  const time = "changed TIMESTAMP_LTZ(3) METADATA FROM 'value.source.timestamp' VIRTUAL";
  const engine = await engineOver(topic, { format: "debezium-json" }, `id INT, rate INT, ${time}`);
  await engine.sql(`${FOLLOW} SELECT rate, EXTRACT(SECOND FROM changed) s FROM t`);
  expect(await flushed(engine)).toEqual([20, 3]);
  await engine.sql(`
    CREATE TABLE rates (id INT, rate INT, ${time}, WATERMARK FOR changed AS changed, PRIMARY KEY (id) NOT ENFORCED)
      ${onTopic(topic, { format: "debezium-json" })};
    CREATE TABLE orders (id INT, ms INT, placed AS TO_TIMESTAMP_LTZ(ms, 3), WATERMARK FOR placed AS placed);
    INSERT INTO orders VALUES (1, 500), (1, 2000), (1, 3500)`);
  expect(
    await engine.sql(`SELECT ms, rate FROM orders o
      LEFT JOIN rates FOR SYSTEM_TIME AS OF o.placed r ON o.id = r.id ORDER BY ms`),
  ).toEqual([
    [500, null],
    [2000, 10],
    [3500, 20],
  ]);
});

test("every start mode and every bound", async () => {
  const topic = await createTopic();
  await send(
    topic,
    [0, 1, 2, 3, 4].map((n) => ({ value: { n }, timestamp: String(1000 * n) })),
  );
  const groupId = newName();
  await runTool("consumer.ConsoleConsumer", [
    "--topic",
    topic,
    "--group",
    groupId,
    "--from-beginning",
    "--max-messages",
    "3",
  ]);
  const engine = await engineOver(topic, { "properties.group.id": groupId });
  const read = async (side, mode, more = "") =>
    (await engine.sql(`SELECT n FROM t /*+ OPTIONS('scan.${side}.mode' = '${mode}' ${more}) */`)).join("");
  for (const [side, expected] of [
    ["startup", ["", "34", "234", "", "1234"]],
    ["bounded", ["01234", "012", "01", "01234", "0"]],
  ]) {
    expect([
      await read(side, "latest-offset"),
      await read(side, "group-offsets"),
      await read(side, "timestamp", `, 'scan.${side}.timestamp-millis' = '1001'`),
      await read(side, "timestamp", `, 'scan.${side}.timestamp-millis' = '9000'`),
      await read(side, "specific-offsets", `, 'scan.${side}.specific-offsets' = 'partition:0,offset:1'`),
    ]).toEqual(expected);
  }
  const stranger = ", 'properties.group.id' = 'stranger'";
  await expect(read("startup", "group-offsets", stranger)).rejects.toThrow("'stranger' has no committed offset");
  expect(await read("startup", "group-offsets", `${stranger}, 'properties.auto.offset.reset' = 'earliest'`)).toBe(
    "01234",
  );
  await engine.sql(`${FOLLOW} SELECT n FROM t /*+ OPTIONS('scan.bounded.mode' = 'latest-offset') */; FLUSH`);
  expect(await engine.status("m")).toBe("COMPLETED");
});

test("offsets commit with the table, and are mirrored to the group", async () => {
  const [topic, groupId] = [await createTopic(), newName()];
  await sendValues(topic, ...numbers(1, 2));
  const engine = await engineOver(topic, { "properties.group.id": groupId });
  await engine.sql(`${FOLLOW} SELECT n FROM t; FLUSH`);
  await engine.restart();
  await engine.sql("FLUSH");
  await sendValues(topic, { n: 3 });
  await eventually(async () => expect((await engine.sorted("SELECT n FROM m")).flat()).toEqual([1, 2, 3]));
  const mirrored = () => administer((admin) => admin.fetchOffsets({ groupId, topics: [topic] }));
  await eventually(async () => expect((await mirrored())[0].partitions[0].offset).toBe("3"));
});

test("a pattern finds new topics and new partitions, and reads them from their start", async () => {
  const first = await createTopic();
  await sendValues(first, { n: 0 });
  const engine = await engineOver(undefined, { "topic-pattern": `${first}.*`, "scan.startup.mode": "latest-offset" });
  await engine.sql(`${FOLLOW} SELECT n FROM t; FLUSH; ALTER MATERIALIZED TABLE m SUSPEND`);
  await administer((admin) => admin.createPartitions({ topicPartitions: [{ topic: first, count: 2 }] }));
  await awaitPartitions(first, 2);
  await send(first, [{ value: { n: 1 }, partition: 1 }]);
  await sendValues(await createTopic(1, {}, `${first}-more`), { n: 2 });
  await engine.sql("ALTER MATERIALIZED TABLE m RESUME");
  expect(await flushed(engine)).toEqual([1, 2]);
});

test("the watermark waits for the slowest partition, until it is idle", async () => {
  const topic = await createTopic(3);
  const at = (partition, ...seconds) => seconds.map((n) => ({ partition, value: { n } }));
  await send(topic, [...at(0, 1, 900), ...at(1, 3, 15)]);
  const columns = "n INT, ts AS TO_TIMESTAMP_LTZ(n, 0), WATERMARK FOR ts AS ts";
  const engine = await engineOver(topic, { "scan.watermark.idle-timeout": "300 ms" }, columns);
  await engine.sql(`${FOLLOW} SELECT SUM(n) s FROM TUMBLE(TABLE t, DESCRIPTOR(ts), INTERVAL '10' SECOND)
    GROUP BY window_start, window_end`);
  await eventually(async () => expect(await flushed(engine)).toEqual([4, 15]));
  expect(await engine.status("m", "late_rows")).toBe(0);
});

test("a bad record fails the table by its place, until it is skipped", async () => {
  const topic = await createTopic();
  await sendValues(topic, { n: 1 }, '{"n": ', { n: 3 });
  const engine = await engineOver(topic);
  const { message } = await engine.refusal(`${FOLLOW} SELECT n FROM t; FLUSH`);
  expect(message).toContain(`offset 1 in partition 0 of the topic '${topic}': in its value, malformed JSON`);
  await engine.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true')");
  expect([await flushed(engine), await engine.status("m", "skipped_rows")]).toEqual([[1, 3], 1]);
});

test("a record that ignore-parse-errors skips is listed by its offset", async () => {
  const topic = await createTopic();
  await sendValues(topic, { n: 1 }, '{"n": ', { n: 3 });
  const engine = await engineOver(topic);
  await engine.sql(`ALTER TABLE t SET ('json.ignore-parse-errors' = 'true'); ${FOLLOW} SELECT n FROM t; FLUSH`);
  expect(await engine.sql("SELECT place, cause FROM information_schema.skipped_records")).toEqual([
    [
      `the record at offset 1 in partition 0 of the topic '${topic}'`,
      expect.stringContaining("in its value, malformed JSON"),
    ],
  ]);
});

test("an offset that retention has removed is an error, and a rebuild would lose rows", async () => {
  const topic = await createTopic();
  await sendValues(topic, { n: 0 });
  const engine = await engineOver(topic);
  await engine.sql(`${FOLLOW} SELECT n FROM t; FLUSH; ALTER MATERIALIZED TABLE m SUSPEND`);
  await sendValues(topic, ...numbers(1, 2, 3));
  await removeBefore(topic, 3);
  const { message } = await engine.refusal("ALTER MATERIALIZED TABLE m RESUME; FLUSH");
  expect(message).toContain(`The offsets 1 to 2 of partition 0 of the topic '${topic}' were removed`);
  await engine.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true')");
  expect(await flushed(engine)).toEqual([0, 3]);
  expect((await engine.refusal("ALTER MATERIALIZED TABLE m REBUILD")).message).toContain("offsets 0 to 2");
});

test("a topic that is missing is an error", async () => {
  const topic = await createTopic();
  const engine = await engineOver(topic);
  const { message } = await engine.refusal(`${FOLLOW} SELECT n FROM t /*+ OPTIONS('topic' = '${topic}x') */`);
  expect(message).toContain(`The topic '${topic}x' does not exist. Did you mean '${topic}'?`);
});

test("a reader can stop in the middle of a batch where another one is", async () => {
  const topic = await createTopic(2);
  await send(topic, [...numbers(0, 1, 2).map((value) => ({ value })), { value: { n: 9 }, partition: 1 }]);
  const options = { connector: "kafka", topic, "properties.bootstrap.servers": ADDRESS, format: "json" };
  const reader = openSource(tableOf("n INT", options));
  expect(await pollLines(reader, [[`${topic}:0`, { offset: 2 }]])).toEqual(["0", "1"]);
  expect((await pollLines(reader)).sort()).toEqual(["2", "9"]);
  await reader.close();
});

test.each(["latest-offset", "group-offsets"])("rebuilds and FULL runs go back to where %s first was", async (mode) => {
  const topic = await createTopic();
  await sendValues(topic, { n: 1 });
  const options = {
    "scan.startup.mode": mode,
    "properties.group.id": newName(),
    "properties.auto.offset.reset": "latest",
  };
  const engine = await engineOver(topic, options);
  await engine.sql(`${FOLLOW} SELECT n FROM t;
    CREATE MATERIALIZED TABLE f FRESHNESS = INTERVAL '1' DAY REFRESH_MODE = FULL AS SELECT n FROM t`);
  await sendValues(topic, { n: 2 });
  expect(await engine.sql("FLUSH; ALTER MATERIALIZED TABLE f REFRESH; FLUSH; SELECT n FROM f")).toEqual([[2]]);
  await engine.sql("ALTER MATERIALIZED TABLE m AS SELECT n * 10 n FROM t; FLUSH; ALTER MATERIALIZED TABLE m REBUILD");
  expect(await flushed(engine)).toEqual([20]);
});

test("a written START_MODE overrides the table's start", async () => {
  const topic = await createTopic();
  await send(
    topic,
    [1, 3, 2].map((n) => ({ value: { n }, timestamp: String(1000 * n) })),
  );
  const engine = await engineOver(topic, { "scan.startup.mode": "latest-offset" });
  const define = (start) =>
    `CREATE OR ALTER MATERIALIZED TABLE m START_MODE = ${start} FRESHNESS = INTERVAL '1' SECOND AS SELECT n FROM t`;
  await engine.sql(define("FROM_TIMESTAMP(TIMESTAMP '1970-01-01 00:00:02.500')"));
  expect(await flushed(engine)).toEqual([3]);
  await engine.sql(define("FROM_BEGINNING"));
  expect(await flushed(engine)).toEqual([1, 2, 3]);
});

test("a reader waits while its topic is quiet, until a record comes or the wait is aborted", async () => {
  const topic = await createTopic(2);
  const options = { connector: "kafka", topic, "properties.bootstrap.servers": ADDRESS, format: "json" };
  const reader = openSource(tableOf("n INT", options));
  await pollLines(reader);
  const abort = new AbortController();
  const wait = { signal: abort.signal, maxDelayMs: Infinity };
  const waiting = reader.awaitInput(wait);
  expect(await Promise.race([waiting, Bun.sleep(500).then(() => "quiet")])).toBe("quiet");
  await send(topic, [{ value: { n: 1 }, partition: 1 }]);
  await waiting;
  expect(await pollLines(reader)).toEqual(["1"]);
  const next = reader.awaitInput(wait);
  abort.abort();
  expect(await Promise.race([next, Bun.sleep(2000).then(() => "still waiting")])).toBeUndefined();
  await reader.close();
});
