/** With CRASH_TEST=full: a million records, 20 kills of mtbin and 2 restarts of the broker. */
import { expect, test } from "bun:test";
import { startBroker, stopBroker } from "../../scripts/kafka-broker.ts";
import { TestServer } from "../support/binary.ts";
import { seeded } from "../support/random.ts";
import { openSink } from "../support/sinks.ts";
import { tableOf } from "../support/sources.ts";
import { broker } from "./broker.ts";
import { ADDRESS, consoleConsume, createTopic, EXACTLY_ONCE, eventually, newName, onTopic, UPSERT } from "./peers.ts";

const [RECORDS, KILLS, RESTARTS] = process.env.CRASH_TEST === "full" ? [1_000_000, 20, 2] : [120_000, 6, 1];
const KEYS = 100;
const CHUNKS_PER_KILL = 10;

/** Sends the ids from `first` on, a chunk at a time, so that mtbin is at work whenever it is killed. */
async function feed(topic, first, count) {
  const options = { connector: "kafka", topic, "properties.bootstrap.servers": ADDRESS, format: "json" };
  const job = await openSink(tableOf("id INT", { ...options, "sink.partitioner": "round-robin" }));
  const size = count / CHUNKS_PER_KILL;
  for (let start = first; start < first + count; start += size) {
    await job.write(Array.from({ length: size }, (_, index) => [start + index]));
    await job.commit();
    await Bun.sleep(60);
  }
  await job.writer.close();
}

test("a read-committed consumer sees every output record once, through kills of mtbin and of the broker", async () => {
  const random = seeded(5);
  const [input, copied, inserted, counted] = [
    await createTopic(3),
    await createTopic(2),
    await createTopic(2),
    newName(),
  ];
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE input (id INT NOT NULL) ${onTopic(input)};
    CREATE MATERIALIZED TABLE copied ${onTopic(copied, { format: "csv", ...EXACTLY_ONCE })}
      FRESHNESS = INTERVAL '1' SECOND AS SELECT id FROM input;
    CREATE TABLE inserted (id INT) ${onTopic(inserted, { format: "csv", ...EXACTLY_ONCE })};
    INSERT INTO inserted SELECT id FROM input;
    CREATE MATERIALIZED TABLE counted (PRIMARY KEY (k) NOT ENFORCED) ${onTopic(counted, { ...UPSERT, ...EXACTLY_ONCE })}
      FRESHNESS = INTERVAL '1' SECOND AS SELECT MOD(id, ${KEYS}) k, COUNT(*) n FROM input GROUP BY MOD(id, ${KEYS});
    FLUSH`);

  for (let kill = 0; kill < KILLS; kill++) {
    const feeding = feed(input, (kill * RECORDS) / KILLS, RECORDS / KILLS);
    if (kill % (KILLS / RESTARTS) === 2) {
      await feeding;
      await stopBroker(broker, "SIGKILL");
      await eventually(async () => (await server.status("copied")) === "DEGRADED");
      await startBroker(broker);
      await eventually(async () => void (await server.sql("FLUSH")));
      await eventually(async () => (await server.status("copied")) === "RUNNING");
    }
    await Bun.sleep(300 + random.below(600));
    await Promise.all([server.restart("SIGKILL"), feeding]);
  }

  await eventually(async () => void (await server.sql("FLUSH")));
  await server.sql(`CREATE TABLE copy (id INT) ${onTopic(copied, { format: "csv" })};
    CREATE TABLE counts (k INT, n BIGINT, PRIMARY KEY (k) NOT ENFORCED) ${onTopic(counted, UPSERT)}`);
  const counts =
    "SELECT (SELECT COUNT(*) FROM copy), (SELECT COUNT(*) FROM inserted), COUNT(*), MIN(n), MAX(n) FROM counts";
  expect(await server.sql(counts)).toEqual([[RECORDS, RECORDS, KEYS, RECORDS / KEYS, RECORDS / KEYS]]);
  for (const lines of await Promise.all([copied, inserted].map((topic) => consoleConsume(topic, RECORDS)))) {
    expect(
      Int32Array.from(lines)
        .sort()
        .every((id, index) => id === index) && lines.length,
    ).toBe(RECORDS);
  }
}, 900_000);
