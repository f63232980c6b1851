import { expect, test } from "bun:test";
import { TestEngine } from "../../../support/engine.ts";
import { KafkaStandIn } from "../../../support/kafka-stand-in.ts";
import { withSideWorker } from "../../../support/side-worker.ts";
import { openSource, pollLines, tableOf } from "../../../support/sources.ts";

const numbers = (...values) => values.map((n) => ({ n }));
const flushed = async (engine) => (await engine.sorted("FLUSH; SELECT n FROM m")).flat();

async function following(broker, options) {
  const engine = await TestEngine.open();
  await engine.sql(`CREATE TABLE t (n INT) ${broker.with(options)};
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT n FROM t; FLUSH`);
  return engine;
}

test("fetches that stay empty end in an error, and a damaged batch is one at once", async () => {
  using broker = await KafkaStandIn.start();
  broker.create("t")[0].append(numbers(1));
  const engine = await TestEngine.open();
  await engine.sql(`CREATE TABLE t (n INT) ${broker.with({ topic: "t" })}`);
  broker.disturb = (bytes) => Buffer.from(bytes.toString("latin1").replace('"n":1', '"n":7'), "latin1");
  expect((await engine.refusal("SELECT n FROM t")).message).toContain("checksum is wrong");
  broker.disturb = () => Buffer.alloc(0);
  const { message } = await engine.refusal("SELECT n FROM t /*+ OPTIONS('properties.request.timeout.ms' = '400') */");
  expect(message).toMatch(/keeps sending nothing from the offset 0|did not answer/);
});

test("a position that has no topic id goes on, and learns it", async () => {
  using broker = await KafkaStandIn.start();
  broker.create("t")[0].append(numbers(1, 2));
  const table = tableOf("n INT", broker.options({ topic: "t" }));
  const reader = openSource(table, { positions: [["t:0", { offset: 1, first: 0, stop: null }]] });
  expect(await pollLines(reader)).toEqual(["2"]);
  broker.create("t")[0].append(numbers(3, 4));
  await expect(pollLines(reader)).rejects.toThrow("has another id");
  await reader.close();
});

test("a topic that is created again between the listing and the fetch gives no record", async () => {
  using broker = await KafkaStandIn.start();
  broker.create("t")[0].append(numbers(1));
  broker.disturb = (bytes) => broker.create("t") && bytes;
  const reader = openSource(tableOf("n INT", broker.options({ topic: "t" })));
  await expect(pollLines(reader)).rejects.toThrow("while it was being read");
  await reader.close();
});

test("a broker with no topic ids is read by names, and a shorter topic is noticed", async () => {
  using broker = await KafkaStandIn.start();
  broker.hasTopicIds = false;
  broker.create("t")[0].append(numbers(1, 2));
  const engine = await following(broker, { topic: "t" });
  expect(await flushed(engine)).toEqual([1, 2]);
  broker.create("t")[0].append(numbers(3));
  expect((await engine.refusal("FLUSH")).message).toContain("created again?");
});

test("a topic that was created again before any of it was read is read from its start", async () => {
  using broker = await KafkaStandIn.start();
  broker.create("t")[0].append(numbers(1, 2));
  const engine = await following(broker, { topic: "t", "scan.startup.mode": "latest-offset" });
  broker.create("t")[0].append(numbers(3, 4, 5));
  expect(await flushed(engine)).toEqual([3, 4, 5]);
});

test("a topic of a pattern that is out of sight for a while is not read twice", async () => {
  using broker = await KafkaStandIn.start();
  const [[a], [b]] = [broker.create("a"), broker.create("b")];
  a.append(numbers(1));
  const engine = await following(broker, { "topic-pattern": "a|b" });
  const hidden = broker.topics.get("a");
  broker.topics.delete("a");
  b.append(numbers(2));
  expect(await flushed(engine)).toEqual([1, 2]);
  expect((await engine.refusal("ALTER MATERIALIZED TABLE m REBUILD")).message).toContain("have been removed");
  broker.topics.set("a", hidden);
  a.append(numbers(3));
  expect(await flushed(engine)).toEqual([1, 2, 3]);
});

test("passing over a truncation goes on where the two logs part", async () => {
  using broker = await KafkaStandIn.start();
  const [log] = broker.create("t");
  for (const n of [1, 2]) log.append(numbers(n));
  const engine = await following(broker, { topic: "t" });
  log.elect(1);
  log.append(numbers(3, 4));
  expect((await engine.refusal("FLUSH")).message).toContain("The offsets 1 to 1 of partition 0");
  await engine.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true')");
  expect(await flushed(engine)).toEqual([1, 2, 3, 4]);
});

test("side workers decode a backlog in each partition's order, and leave a bad record to the reader", async () => {
  const counts = withSideWorker();
  using broker = await KafkaStandIn.start();
  const logs = broker.create("t", 2);
  for (let n = 0; n < 120; n += 2) logs[n % 3 === 0 ? 0 : 1].append(numbers(n, n === 70 ? "seventy" : n + 1));
  const engine = await TestEngine.open();
  broker.disturb = (bytes) => bytes.subarray(0, 200);
  await engine.sql(`CREATE TABLE t (n INT, p INT METADATA FROM 'partition') ${broker.with({ topic: "t" })}`);
  const lenient = "t /*+ OPTIONS('json.ignore-parse-errors' = 'true') */";
  const expected = [...Array(120).keys()].filter((n) => n !== 71);
  const rows = await engine.sql(`SELECT p, n FROM ${lenient} WHERE n >= 0`);
  expect(rows.toSorted(([a], [b]) => a - b).map(([, n]) => n)).toEqual(
    [0, 1].flatMap((p) => expected.filter((n) => Number(n % 6 > 1) === p)),
  );
  expect(counts.precomputed).toBeGreaterThan(10);

  await engine.sql("CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT SUM(n) AS n FROM t");
  expect((await engine.refusal("FLUSH")).message).toContain("the record at offset 47 in partition 1");
  await engine.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true')");
  expect(await flushed(engine)).toEqual([expected.reduce((sum, n) => sum + n)]);
});
