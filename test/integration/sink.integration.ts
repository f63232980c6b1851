import { expect, test } from "bun:test";
import { TestEngine } from "../support/engine.ts";
import { CONTRACT_COLUMNS, openSink, sinkContract } from "../support/sinks.ts";
import { openSource, pollLines, tableOf } from "../support/sources.ts";
import {
  ADDRESS,
  administer,
  consoleConsume,
  createTopic,
  EXACTLY_ONCE,
  eventually,
  newName,
  onTopic,
  runTool,
  sendValues,
  UPSERT,
} from "./peers.ts";

function topicTable(options) {
  const all = {
    connector: "kafka",
    topic: newName(),
    "properties.bootstrap.servers": ADDRESS,
    format: "json",
    ...options,
  };
  const table = tableOf(CONTRACT_COLUMNS, all);
  const read = async (more = {}) => {
    const reader = openSource({ ...table, options: { ...all, ...more } });
    return pollLines(reader).finally(() => reader.close());
  };
  return { table, read };
}

/** The records of a topic, as `key value`. */
async function recordsOf(engine, topic) {
  const raw = { format: "raw", "key.format": "raw", "key.fields": "k", "value.fields-include": "EXCEPT_KEY" };
  await engine.sql(`CREATE TEMPORARY TABLE IF NOT EXISTS \`${topic}\` (k STRING, v STRING) ${onTopic(topic, raw)}`);
  return (await engine.sql(`SELECT k, v FROM \`${topic}\``)).map(([key, value]) => `${key} ${value}`);
}

// These publish in `prepare`, so what was not recorded is not undone.
sinkContract("kafka", () => topicTable({ format: "csv" }), { isExactlyOnce: false });
sinkContract("kafka, exactly once", () => topicTable({ format: "debezium-json", ...EXACTLY_ONCE }), {
  isExactlyOnce: false,
});

test.each([{ format: "debezium-json" }, { "changelog.mode": "retract" }])(
  "with %j and no key, a delete follows its insert",
  async (options) => {
    const { table, read } = topicTable({ ...options, topic: await createTopic(5) });
    const job = await openSink(table);
    const rows = Array.from({ length: 40 }, (_, id) => [id, "a"]);
    for (let round = 0; round < 6; round++) {
      await job.write(rows, Array(rows.length).fill(round % 2 ? -1 : 1));
      await job.commit();
    }
    await job.writer.close();
    const lines = await read();
    for (const [id] of rows) {
      const own = lines.filter((line) => line.replace("(-1) ", "") === `${id}|a`);
      expect(own.map((line) => line.startsWith("(-1)"))).toEqual([false, true, false, true, false, true]);
    }
  },
);

test("a writer that takes over learns the published version, and fences and undoes the one before", async () => {
  const { table, read } = topicTable(EXACTLY_ONCE);
  const writerId = newName();
  const first = await openSink(table, { writerId });
  await first.write([[1, "published"]]);
  await first.commit({ version: 7 });
  // Each fills a batch, so all but the last reach the broker.
  await first.write(Array.from({ length: 4 }, (_, id) => [id, "x".repeat(400_000)]));
  await eventually(async () =>
    expect(await read({ "properties.isolation.level": "read_uncommitted" })).toHaveLength(4),
  );
  const second = await openSink(table, { writerId });
  expect(second.writer.publishedVersion).toBe(7);
  await expect(first.commit()).rejects.toThrow("another writer has taken over");
  await second.write([[2, "next"]]);
  await second.commit();
  expect(await read()).toEqual(["1|published", "2|next"]);
  await Promise.all([first.writer.close(), second.writer.close()]);
});

test("Kafka's console consumer reads what we write in each codec, with keys, headers and timestamps", async () => {
  const [engine, prefix] = [await TestEngine.open(), newName()];
  const codecs = ["none", "gzip", "snappy", "lz4", "zstd"];
  const columns = "k STRING, v STRING, ts TIMESTAMP(3) METADATA FROM 'timestamp', headers MAP<STRING, STRING> METADATA";
  for (const codec of codecs) {
    const options = { "key.format": "raw", "key.fields": "k", "properties.compression.type": codec };
    await engine.sql(`CREATE TABLE \`${codec}\` (${columns}) ${onTopic(`${prefix}-${codec}`, options)};
      INSERT INTO \`${codec}\` VALUES ('${codec}', REPEAT('é', 50000), TIMESTAMP '2020-01-01 00:00:00.005', MAP['h', 'x'])`);
  }
  const expected = codecs.map(
    (k) => `CreateTime:1577836800005\th:x\t${k}\t${JSON.stringify({ k, v: "é".repeat(50_000) })}`,
  );
  expect((await consoleConsume(`${prefix}-.*`, codecs.length, "key", "headers", "timestamp")).sort()).toEqual(
    expected.sort(),
  );
});

test.each(["snappy", "lz4"])(
  "the broker, which unpacks each batch to check it, takes many blocks of %s",
  async (codec) => {
    const engine = await TestEngine.open();
    await engine.sql(`CREATE TABLE g (n INT, s STRING) WITH ('connector' = 'datagen', 'number-of-rows' = '200000',
      'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '200000', 'fields.s.length' = '9');
    CREATE TABLE t (n INT, s STRING) ${onTopic(newName(), { "properties.compression.type": codec })};
    SET 'execution.runtime-mode' = 'batch'; INSERT INTO t SELECT * FROM g`);
    expect(await engine.sql("SELECT n FROM t WHERE MOD(n, 100000) = 0")).toEqual([[100_000], [200_000]]);
  },
);

test("a key goes to the partition that Java's producer gives it, in a topic made with the declared buckets", async () => {
  const [engine, topic] = [await TestEngine.open(), newName()];
  const keys = Array.from({ length: 60 }, (_, n) => `é${n}`.padEnd(n % 13, "x"));
  const options = { format: "raw", "key.format": "raw", "key.fields": "k", "value.fields-include": "EXCEPT_KEY" };
  await engine.sql(`CREATE TABLE t (k STRING, v STRING, p INT METADATA FROM 'partition' VIRTUAL)
      DISTRIBUTED INTO 7 BUCKETS ${onTopic(topic, options)};
    INSERT INTO t VALUES ${keys.map((key) => `('${key}', 'ours')`).join(", ")}`);
  await runTool(
    "ConsoleProducer",
    ["--topic", topic, "--property", "parse.key=true"],
    keys.map((key) => `${key}\tjava\n`).join(""),
  );
  const placed = (writer) => engine.sorted(`SELECT k, p FROM t WHERE v = '${writer}'`);
  expect(await placed("ours")).toEqual(await placed("java"));
  expect(new Set((await placed("ours")).map(([, partition]) => partition)).size).toBe(7);
});

test("rows go to the topic that they name, and round-robin spreads them", async () => {
  const [engine, one, other] = [await TestEngine.open(), await createTopic(2), newName()];
  await engine.sql(`CREATE TABLE t (n INT, topic STRING METADATA, p INT METADATA FROM 'partition' VIRTUAL)
      ${onTopic(`${one};${other}`, { "sink.partitioner": "round-robin" })};
    INSERT INTO t VALUES (1, '${one}'), (2, '${other}'), (3, '${one}')`);
  expect(await engine.sorted(`SELECT p FROM t WHERE topic = '${one}'`)).toEqual([[0], [1]]);
  expect(await engine.sql(`SELECT n FROM t WHERE topic = '${other}'`)).toEqual([[2]]);
  expect((await engine.refusal("INSERT INTO t VALUES (4, 'elsewhere')")).message).toContain(
    "'elsewhere', which is not one",
  );
});

test("a record that the topic cannot hold is the user's error", async () => {
  const engine = await TestEngine.open();
  await engine.sql(`CREATE TABLE t (s STRING) ${onTopic(newName(), { "kafka.max-message-size": "1 kb" })}`);
  const error = await engine.refusal("INSERT INTO t VALUES (REPEAT('x', 2000))");
  expect([error.name, error.message]).toEqual(["UserError", expect.stringContaining("larger than the topic allows")]);
});

for (const mode of ["CONTINUOUS", "FULL"]) {
  test(`a ${mode} table publishes an update as one record, and an evolution as the difference`, async () => {
    const [engine, input, output] = [await TestEngine.open(), await createTopic(), newName()];
    const catchUp = () => engine.sql(mode === "FULL" ? "ALTER MATERIALIZED TABLE m REFRESH; FLUSH" : "FLUSH");
    await sendValues(input, { k: 1, n: 5 }, { k: 2, n: 50 });
    await engine.sql(`CREATE TABLE t (k INT NOT NULL, n INT) ${onTopic(input)};
      CREATE MATERIALIZED TABLE m (PRIMARY KEY (k) NOT ENFORCED)
      ${onTopic(output, { ...UPSERT, ...EXACTLY_ONCE, "key.format": "csv", "value.format": "csv", "kafka.drop-topic": true })}
      FRESHNESS = INTERVAL '1' DAY REFRESH_MODE = ${mode} AS SELECT k, SUM(n) s FROM t GROUP BY k; FLUSH`);
    expect((await recordsOf(engine, output)).sort()).toEqual(["1 1,5", "2 2,50"]);
    await sendValues(input, { k: 1, n: 1 });
    await catchUp();
    await engine.restart();
    await engine.sql("ALTER MATERIALIZED TABLE m AS SELECT k, SUM(n) s FROM t GROUP BY k HAVING SUM(n) > 10; FLUSH");
    expect((await recordsOf(engine, output)).slice(2)).toEqual(["1 1,6", "1 null"]);
    await engine.sql("DROP MATERIALIZED TABLE m");
    await eventually(async () => !(await administer((admin) => admin.listTopics())).includes(output));
  });
}

test("after an evolution that changes the keys, the compacted topic equals the table", async () => {
  const [engine, input, output] = [await TestEngine.open(), await createTopic(), newName()];
  await sendValues(input, { a: 1, b: 7 }, { a: 2, b: 7 }, { a: 3, b: 8 });
  const define = (key) => `CREATE OR ALTER MATERIALIZED TABLE m (PRIMARY KEY (${key}) NOT ENFORCED)
    ${onTopic(output, { ...UPSERT, ...EXACTLY_ONCE })} FRESHNESS = INTERVAL '1' SECOND
    AS SELECT ${key}, COUNT(*) c FROM t GROUP BY ${key}; FLUSH`;
  await engine.sql(`CREATE TABLE t (a INT NOT NULL, b INT NOT NULL) ${onTopic(input)}; ${define("a")}; ${define("b")}`);
  const compacted = new Map((await recordsOf(engine, output)).map((record) => record.split(" ")));
  expect([...compacted.values()].filter((value) => value !== "null").sort()).toEqual([
    '{"b":7,"c":2}',
    '{"b":8,"c":1}',
  ]);
});
