import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { addressOf, freePorts, javaCommand, startBroker, stopBroker } from "../../scripts/kafka-broker.ts";
import { quoted } from "../duckdb.ts";
import { EVENT_COLUMNS, events, TOTALS } from "../events.ts";
import { Server } from "../server.ts";
import { checkSameRows, repeated, seconds, type Workload } from "../workload.ts";

const TOPIC = "events";
const IDLE_SECONDS = 20;
/** With its optimizing compiler, so that neither the broker nor the peer is held back. */
const FULL_JVM = ["-Xmx512m"];

export const kafkaAggregate: Workload = {
  name: "kafka-aggregate",
  summary: "CONTINUOUS COUNT, SUM and MAX over 5 million JSON records in 4 partitions, from topic to committed table",
  async run({ folder, duckDb, scale, repeats }) {
    const rows = 5_000_000 * scale;
    const path = join(folder, `events-${rows}.json`);
    await duckDb.generate(path, events(rows, 100_000), "FORMAT json");
    const answer = await duckDb.rows(`WITH events AS (FROM read_json(${quoted(path)})) ${TOTALS}`);

    const broker = { directory: mkdtempSync(join(folder, "kafka-")), firstPort: freePorts() };
    await using cleanUp = new AsyncDisposableStack();
    cleanUp.defer(() => rmSync(broker.directory, { recursive: true, force: true }));
    cleanUp.defer(() => stopBroker(broker, "SIGKILL"));
    await startBroker(broker, FULL_JVM);
    const topicTable = `CREATE TABLE events (${EVENT_COLUMNS}) DISTRIBUTED INTO 4 BUCKETS WITH ('connector' = 'kafka',
      'topic' = '${TOPIC}', 'properties.bootstrap.servers' = '${addressOf(broker)}', 'format' = 'json')`;
    const writing = await fill(folder, topicTable, path);

    const runs = await repeated(repeats, async () => {
      const peer = await consumerRate(addressOf(broker), rows);
      await using server = await Server.start(folder);
      await server.sql(topicTable);
      const cpuBefore = server.cpuSeconds;
      const own = await seconds(() =>
        server.sql(`CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS ${TOTALS}; FLUSH`),
      );
      const cpu = server.cpuSeconds - cpuBefore;
      checkSameRows(await server.sql("SELECT * FROM totals"), answer);
      return { own: rows / own, peer, cpu, idleMs: await idleCpuMs(server, IDLE_SECONDS * scale) };
    });
    return [
      { name: "mtbin", unit: "M rows/s", samples: runs.map(({ own }) => own / 1e6) },
      { name: "kafka-consumer-perf-test", unit: "M rows/s", samples: runs.map(({ peer }) => peer / 1e6) },
      {
        name: "speed against it",
        unit: "×",
        samples: runs.map(({ own, peer }) => own / peer),
        target: { atLeast: 0.5 },
      },
      { name: "CPU time", unit: "s", samples: runs.map(({ cpu }) => cpu) },
      {
        name: "CPU time per idle second",
        unit: "ms",
        samples: runs.map(({ idleMs }) => idleMs),
        target: { atMost: 10 },
      },
      { name: "writing the topic from a file", unit: "M rows/s", samples: [rows / 1e6 / writing] },
    ];
  },
};

/** Returns how long it took. */
async function fill(folder: string, topicTable: string, path: string): Promise<number> {
  await using server = await Server.start(folder);
  return await seconds(() =>
    server.sql(`${topicTable}; SET 'execution.runtime-mode' = 'batch';
      CREATE TABLE file (${EVENT_COLUMNS}) WITH ('connector' = 'filesystem', 'path' = ${quoted(path)}, 'format' = 'json');
      INSERT INTO events SELECT * FROM file`),
  );
}

/** Records a second while it fetches, which leaves out the start of Java and the joining of its group. */
async function consumerRate(address: string, rows: number): Promise<number> {
  const options = ["--bootstrap-server", address, "--topic", TOPIC, "--messages", String(rows), "--timeout", "60000"];
  const tool = Bun.spawn(javaCommand("org.apache.kafka.tools.ConsumerPerformance", options, FULL_JVM));
  const [names, values] = (await tool.stdout.text())
    .trim()
    .split("\n")
    .slice(-2)
    .map((line) => line.split(", "));
  const rate = Number(values?.[names.indexOf("fetch.nMsg.sec")]);
  if (!(rate > 0)) throw new Error("kafka-consumer-perf-test reported no rate");
  return rate;
}

/** Once the work before it has died down. */
async function idleCpuMs(server: Server, idleSeconds: number): Promise<number> {
  await Bun.sleep(idleSeconds * 500);
  const before = server.cpuSeconds;
  await Bun.sleep(idleSeconds * 1000);
  return ((server.cpuSeconds - before) * 1000) / idleSeconds;
}
