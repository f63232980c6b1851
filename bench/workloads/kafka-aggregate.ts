import { javaCommand } from "../../scripts/kafka-broker.ts";
import { FULL_JVM, startKafka } from "../engines/kafka.ts";
import { Server } from "../engines/mtbin.ts";
import { eventColumns, eventFiles, TOTALS, totalsOver } from "../events.ts";
import { type Course, runRace } from "../race.ts";
import { repeated, type Setting, scaled, seconds, type Workload } from "../workload.ts";

const IDLE_SECONDS = 20;

export const kafkaAggregate: Workload = {
  name: "kafka-aggregate",
  summary: "CONTINUOUS COUNT, SUM and MAX over 5 million JSON records in 4 partitions, from topic to committed table",
  async run(setting) {
    await using kafka = await startKafka(setting.folder);
    const { address } = kafka;

    const rows = scaled(5_000_000, setting);
    const topic = await filledTopic(setting, address, rows);
    const course = async (count: number): Promise<Course> =>
      count === rows ? topic : filledTopic(setting, address, count);
    const figures = await runRace(setting, { rows, sink: "table", course });
    const fetching = await repeated(setting.repeats, () => consumerRate(address, rows));
    const ratios = fetching.map((peer, lap) => figures[0].samples[lap] / peer);
    return [
      ...figures,
      { name: "kafka-consumer-perf-test", unit: "M rows/s", samples: fetching },
      { name: "speed against it", unit: "×", samples: ratios, target: { atLeast: 0.5 } },
      {
        name: "share of a core, idle",
        unit: "%",
        samples: [100 * (await idleShare(setting, topic))],
        target: { atMost: 1 },
      },
      { name: "writing the topic from files", unit: "M rows/s", samples: [rows / 1e6 / topic.writingSeconds] },
    ];
  },
};

async function filledTopic(
  setting: Setting,
  address: string,
  rows: number,
): Promise<Course & { writingSeconds: number }> {
  const input = { rows, keys: 100_000 };
  const files = totalsOver(await eventFiles(setting, input), input);
  const options = `'connector' = 'kafka', 'topic' = 'events-${rows}', 'properties.bootstrap.servers' = '${address}',
    'format' = 'json', 'scan.startup.mode' = 'earliest-offset'`;
  await using server = await Server.start(setting.folder);
  const writingSeconds = await seconds(() =>
    server.sql(`${files.tables(false).join(";\n")}; SET 'execution.runtime-mode' = 'batch';
      CREATE TABLE topic (${eventColumns()}) DISTRIBUTED INTO 4 BUCKETS WITH (${options});
      INSERT INTO topic SELECT * FROM events`),
  );
  const tables = (isEndless: boolean): string[] => [
    `CREATE TABLE events (${eventColumns()}) WITH (${options}${isEndless ? "" : ", 'scan.bounded.mode' = 'latest-offset'"})`,
  ];
  return { ...files, files: [], tables, writingSeconds };
}

/** Millions of records a second while it fetches, which leaves out the start of Java and the joining of its group. */
async function consumerRate(address: string, rows: number): Promise<number> {
  const options = [
    "--bootstrap-server",
    address,
    "--topic",
    `events-${rows}`,
    "--messages",
    String(rows),
    "--timeout",
    "60000",
  ];
  const tool = Bun.spawn(javaCommand("org.apache.kafka.tools.ConsumerPerformance", options, FULL_JVM));
  const [names, values] = (await tool.stdout.text())
    .trim()
    .split("\n")
    .slice(-2)
    .map((line) => line.split(", "));
  const rate = Number(values?.[names.indexOf("fetch.nMsg.sec")]);
  if (!(rate > 0)) throw new Error("kafka-consumer-perf-test reported no rate");
  return rate / 1e6;
}

async function idleShare({ folder, scale }: Setting, topic: Course): Promise<number> {
  await using server = await Server.start(folder);
  await server.sql(
    `${topic.tables(true).join(";\n")}; CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS ${TOTALS}; FLUSH`,
  );
  return await server.usage.idleShare(IDLE_SECONDS * scale);
}
