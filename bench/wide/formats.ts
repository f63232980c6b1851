/**
 * Each format of the registry, written from a Parquet file and read back, in files and in a topic. The peer does the same
 * with files of that format, or with the same rows as JSON where it lacks the format.
 */
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { checkSameRows } from "../answers.ts";
import { type Kafka, startKafka } from "../engines/kafka.ts";
import { type Rows, Server } from "../engines/mtbin.ts";
import { fileOptions, quoted, warm } from "../input.ts";
import { type Setting, scaled, type Workload } from "../workload.ts";
import {
  declarationOf,
  peerFormatOf,
  rowsFile,
  type Sample,
  samples,
  scanOf,
  summaryOf,
  writingOptions,
} from "./format-samples.ts";
import { type Case, suite } from "./suite.ts";

/** Where a format's rows are kept. */
interface Place {
  takes(sample: Sample): boolean;
  /** What follows the columns in the definition of a table of this name. */
  clausesOf(sample: Sample, table: string, folder: string): string;
  /** How many rows make a large input. */
  readonly rows: number;
}

function optionsOf({ name }: Sample, options: Sample["options"]): string {
  return Object.entries(options)
    .map(([key, value]) => `, '${name}.${key}' = '${value}'`)
    .join("");
}

function files(rows: number): Place {
  return {
    rows,
    takes: ({ format }) => format.kind === "columnar" || !format.isOnlyForTopics,
    clausesOf: (sample, table, folder) =>
      `WITH (${fileOptions(join(folder, table), sample.name)}${optionsOf(sample, sample.options)})`,
  };
}

/** Protobuf has no files to be timed in, and JSON is what it must match. */
const NESTED_IN_TOPICS = ["proto-registry", "json"];

function topics(rows: number, { address, registryUrl }: Kafka): Place {
  return {
    rows,
    // The broker keeps every topic, so most formats get one shape of rows.
    takes: ({ name, format, options, shape }) =>
      format.kind === "row" &&
      Object.keys(options).length === 0 &&
      (shape.name !== "nested" || NESTED_IN_TOPICS.includes(name)),
    clausesOf(sample, table) {
      const registry =
        sample.format.kind === "row" && sample.format.registry ? optionsOf(sample, { url: registryUrl }) : "";
      return `DISTRIBUTED INTO 4 BUCKETS WITH ('connector' = 'kafka', 'topic' = '${table}', 'properties.bootstrap.servers' = '${address}',
        'scan.startup.mode' = 'earliest-offset', 'scan.bounded.mode' = 'latest-offset', 'format' = '${sample.name}'${registry})`;
    },
  };
}

export const formats: Workload[] = [
  suite({
    name: "formats-files",
    summary: "Each format's files, written from Parquet and read into an aggregate of every column: 2 million rows",
    cases: (setting) => casesIn(files(2_000_000), setting),
  }),
  suite({
    name: "formats-small",
    summary: "Each format's files, written from Parquet and read into an aggregate of every column: 10,000 rows",
    cases: (setting) => casesIn(files(10_000), setting),
  }),
  suite({
    name: "formats-kafka",
    summary:
      "Each format's messages in 4 partitions, written from Parquet and read into an aggregate of every column: 500,000 rows",
    async *cases(setting) {
      await using kafka = await startKafka(setting.folder);
      yield* casesIn(topics(500_000, kafka), setting);
    },
  }),
];

async function* casesIn(place: Place, setting: Setting): AsyncGenerator<Case> {
  await using server = await Server.start(setting.folder);
  for (const [index, sample] of samples().filter(place.takes).entries()) {
    const names = [`write ${sample.label}`, `read ${sample.label}`];
    if (!names.some((name) => setting.cases?.test(name) ?? true)) continue;
    const folder = mkdtempSync(join(setting.folder, "formats-"));
    try {
      const [write, read] = await casesOf(sample, { place, setting, server, folder, prefix: `t${index}` });
      yield { ...write, name: names[0] };
      yield { ...read, name: names[1] };
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
}

interface Bench {
  readonly place: Place;
  readonly setting: Setting;
  readonly server: Server;
  /** It is empty, and is removed afterwards. */
  readonly folder: string;
  /** For the names of tables. */
  readonly prefix: string;
}

async function casesOf(
  sample: Sample,
  { place, setting, server, folder, prefix }: Bench,
): Promise<Omit<Case, "name">[]> {
  const { shape } = sample;
  const { duckDb } = setting;
  const [rows, peerFormat] = [scaled(place.rows, setting), peerFormatOf(sample)];
  const source = await rowsFile(setting, shape, rows, "parquet");
  const peerInput = await rowsFile(setting, shape, rows, peerFormat);
  await Promise.all([source, peerInput].map(warm));
  const expected = await duckDb.rows(summaryOf(shape, scanOf("parquet", shape, source)));
  await server.sql(`CREATE TABLE ${prefix} (${declarationOf(shape)}) WITH (${fileOptions(source, "parquet")})`);

  let [writes, table] = [0, ""];
  let answer: Rows = [];
  const write = async (): ReturnType<Case["own"]> => {
    if (table) rmSync(join(folder, table), { recursive: true, force: true });
    table = `${prefix}_${writes++}`;
    await server.sql(`CREATE TABLE ${table} (${declarationOf(shape)}) ${place.clausesOf(sample, table, folder)}`);
    return server.usage.costOf(() =>
      server.sql(`SET 'execution.runtime-mode' = 'batch'; INSERT INTO ${table} SELECT * FROM ${prefix}`),
    );
  };
  const read = async (): ReturnType<Case["own"]> => {
    if (!table) await write();
    return server.usage.costOf(async () => {
      answer = await server.sql(summaryOf(shape, table));
    });
  };
  const checkAnswer = async (): Promise<void> => checkSameRows(answer, expected);
  const checkWritten = async (): Promise<void> => {
    const glob = join(folder, table, "part-*");
    const isPeersOwn = sample.name === peerFormat && existsSync(join(folder, table));
    if (isPeersOwn) answer = await duckDb.rows(summaryOf(shape, scanOf(peerFormat, shape, glob)));
    else await read();
    await checkAnswer();
  };
  return [
    {
      own: write,
      peer: () =>
        duckDb.write(join(folder, "peer"), `FROM read_parquet(${quoted(source)})`, writingOptions(peerFormat)),
      check: checkWritten,
    },
    { own: read, peer: () => duckDb.rows(summaryOf(shape, scanOf(peerFormat, shape, peerInput))), check: checkAnswer },
  ];
}
