/** A table passes on its source's watermark, with no FLUSH to drive its readers. `test/sql/chained-time.slt` has the rest. */
import { expect, test } from "bun:test";
import { until } from "../../support/binary.ts";
import { TestEngine } from "../../support/engine.ts";
import { KafkaStandIn } from "../../support/kafka-stand-in.ts";

const COLUMNS = "n INT, ts AS TO_TIMESTAMP_LTZ(n, 0), WATERMARK FOR ts AS ts";
const ODD = "CREATE MATERIALIZED TABLE odd FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM t WHERE MOD(n, 2) = 1";
const TENS =
  "SELECT SUM(n) AS n FROM TUMBLE(TABLE odd, DESCRIPTOR(ts), INTERVAL '10' SECOND) GROUP BY window_start, window_end";
const CHAIN = `${ODD}; CREATE MATERIALIZED TABLE tens FRESHNESS = INTERVAL '1' SECOND AS ${TENS}; FLUSH`;

async function overTopic(options) {
  const [broker, t] = [await KafkaStandIn.start(), await TestEngine.open()];
  const partitions = broker.create("t", 2);
  const add = (partition, ...values) => partitions[partition].append(values.map((n) => ({ n })));
  add(0, 1, 13);
  await t.sql(`CREATE TABLE t (${COLUMNS}) ${broker.with({ topic: "t", ...options })}; ${CHAIN}`);
  return { t, add, [Symbol.dispose]: () => broker[Symbol.dispose]() };
}

const closed = (t) => until(async () => (await t.sql("TABLE tens")).length > 0);

test("a window waits for the slowest partition, and closes by a row that is left out", async () => {
  using topic = await overTopic();
  const { t, add } = topic;
  add(1, 3);
  expect(await t.sql("FLUSH; TABLE tens")).toEqual([]);
  add(1, 12);
  await closed(t);
  expect(await t.sql("TABLE tens")).toEqual([[4]]);
});

test("a partition that turns idle lets the windows of the chain close", async () => {
  using topic = await overTopic({ "scan.watermark.idle-timeout": "200 ms" });
  await closed(topic.t);
  expect(await topic.t.sql("TABLE tens")).toEqual([[1]]);
});

test("a table that follows its files is not rebuilt for the watermark's sake", async () => {
  const t = await TestEngine.open();
  t.addFile("in/a.csv", ["1"]);
  await t.sql(
    `CREATE TABLE t (${COLUMNS}) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv'); ${ODD}; FLUSH`,
  );
  const jobs = await t.sql("SHOW JOBS");
  t.addFile("in/b.csv", ["3"]);
  expect(await t.sorted("FLUSH; SELECT n FROM odd")).toEqual([[1], [3]]);
  expect(await t.sql("SHOW JOBS")).toEqual(jobs);
});
