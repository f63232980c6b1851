// npm run bench -- [--quick] [--folder DIR] [NAME...]

import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, cpus, tmpdir, totalmem } from "node:os";
import { join, resolve } from "node:path";
import { InvalidArgumentError, program } from "commander";
import { messageOf } from "../core/errors.ts";
import { FLINK_VERSION } from "../scripts/flink-cluster.ts";
import { DUCKDB_VERSION, NativeDuckDb } from "./engines/duckdb.ts";
import { Flink } from "./engines/flink.ts";
import { describe, Results } from "./report/results.ts";
import { tableOf } from "./report/tables.ts";
import { tpchChanges } from "./tpch/changes.ts";
import { tpchContinuous, tpchFull } from "./tpch/first-load.ts";
import { formats } from "./wide/formats.ts";
import { functions } from "./wide/functions/suites.ts";
import { interfaces } from "./wide/interfaces/index.ts";
import type { Workload } from "./workload.ts";
import { aggregates } from "./workloads/aggregates.ts";
import { beyondMemory } from "./workloads/beyond-memory.ts";
import { debezium } from "./workloads/debezium.ts";
import { endless } from "./workloads/endless.ts";
import { fullRefresh } from "./workloads/full-refresh.ts";
import { growth } from "./workloads/growth.ts";
import { idleTables } from "./workloads/idle-tables.ts";
import { incremental } from "./workloads/incremental.ts";
import { jdbcWorkloads } from "./workloads/jdbc.ts";
import { kafkaAggregate } from "./workloads/kafka-aggregate.ts";
import { lakes } from "./workloads/lakes.ts";
import { latency } from "./workloads/latency.ts";
import { nexmark } from "./workloads/nexmark.ts";
import { paimonUpserts } from "./workloads/paimon-upserts.ts";
import { partitionRefresh } from "./workloads/partition-refresh.ts";
import { patterns } from "./workloads/patterns.ts";
import { cdcWorkloads } from "./workloads/postgres-cdc.ts";
import { postgresProtocolWorkloads } from "./workloads/postgres-protocol.ts";
import { s3Workloads } from "./workloads/s3.ts";
import { scaling } from "./workloads/scaling.ts";
import { serving } from "./workloads/serving.ts";
import { shapes } from "./workloads/shapes.ts";
import { shards } from "./workloads/shards.ts";
import { soak } from "./workloads/soak.ts";

const WORKLOADS = [
  ...aggregates,
  ...shapes,
  ...patterns,
  ...scaling,
  ...shards,
  beyondMemory,
  ...nexmark,
  debezium,
  kafkaAggregate,
  ...cdcWorkloads,
  ...jdbcWorkloads,
  ...postgresProtocolWorkloads,
  paimonUpserts,
  ...formats,
  fullRefresh,
  ...s3Workloads,
  ...lakes,
  tpchFull,
  tpchContinuous,
  tpchChanges,
  ...functions,
  partitionRefresh,
  ...interfaces,
  latency,
  ...serving,
  idleTables,
  ...growth,
  ...incremental,
  ...endless,
  soak,
];

interface Flags {
  readonly quick?: boolean;
  readonly folder?: string;
  readonly out: string;
  readonly scale?: number;
  readonly repeats?: number;
  readonly flink?: boolean;
  readonly alone?: boolean;
  readonly cases?: RegExp;
}

program
  .name("npm run bench --")
  .argument(
    "[names...]",
    `run only the workloads whose name holds one of these: ${WORKLOADS.map(({ name }) => name).join(", ")}`,
  )
  .option("--quick", "a hundredth of the input and no Java, to check the answers alone")
  .option("--folder <path>", "keep the input files here, for the next run")
  .option("--out <path>", "the folder for results.json, report.md and chart.svg", "dist/bench")
  .option("--scale <share>", "this share of each input (default: 1)", positive)
  .option("--repeats <count>", "runs of each measurement (default: 5)", positive)
  .option("--cases <pattern>", "of a workload with many cases, only those that match", (text) => new RegExp(text, "i"))
  .option("--flink", "run Flink even with --quick")
  .option("--no-flink", "skip Flink")
  .option("--alone", "for profiling: where mtbin races a peer, time it alone and check nothing")
  .parse();
const flags = program.opts<Flags>();
const { quick, alone, cases, scale = quick ? 0.01 : 1, repeats = quick ? 1 : 5 } = flags;
const chosen = WORKLOADS.filter(isChosen);
if (chosen.length === 0) program.error("No workload has such a name. --help lists them.");
if (process.platform !== "linux")
  program.error("The benchmark reads CPU time and memory from /proc, so it needs Linux.");

const missing = ["java", "jcmd", "mvn"].filter((tool) => !Bun.which(tool));
const javaExcuse = missing.length > 0 ? `not installed: ${missing.join(", ")}` : undefined;
const flinkExcuse = javaExcuse ?? (alone || !(flags.flink ?? !quick) ? "not asked for" : undefined);
const kafkaExcuse = javaExcuse ?? (quick && program.args.length === 0 ? "name it to run it with --quick" : undefined);

await using resources = new AsyncDisposableStack();
// Java's processes would outlive this one.
for (const signal of ["SIGINT", "SIGTERM"])
  process.once(signal, () => resources.disposeAsync().finally(() => process.exit(1)));
const folder = flags.folder ? resolve(flags.folder) : mkdtempSync(join(tmpdir(), "mtbin-bench-"));
mkdirSync(folder, { recursive: true });
if (!flags.folder) resources.defer(() => rmSync(folder, { recursive: true, force: true }));
const flink = flinkExcuse ? undefined : resources.use(new Flink(folder));

const conditions = {
  machine: `${availableParallelism()} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
  peers: `native DuckDB ${DUCKDB_VERSION}; Flink ${flink ? FLINK_VERSION : `is skipped (${flinkExcuse})`}`,
  scale,
};
console.log(`${describe(conditions)}\n`);
const purpose = alone ? "own time" : quick ? "answers" : "figures";
const results = purpose === "figures" ? new Results(flags.out, conditions, WORKLOADS) : undefined;
// Where nothing is timed, workloads may overlap. Flink has slots for one.
const together = purpose === "answers" && !flink ? 2 * availableParallelism() : 1;
const waiting = chosen.values();
await Promise.all(
  Array.from({ length: together }, async () => {
    for (const workload of waiting) if (!resources.disposed) await perform(workload);
  }),
);
if (results) console.log(`The report is in ${flags.out}.`);

async function perform({ run, needsPeer, ...workload }: Workload): Promise<void> {
  const { name } = workload;
  if (name.includes("kafka") && kafkaExcuse) return console.log(`${name}: Kafka is skipped (${kafkaExcuse})`);
  if (needsPeer && quick && program.args.length === 0) return console.log(`${name}: name it to run it with --quick`);
  try {
    using duckDb = await NativeDuckDb.open();
    const result = { ...workload, figures: await run({ folder, duckDb, flink, purpose, scale, repeats, cases }) };
    results?.add(result);
    console.log(purpose === "answers" ? `${name}: the answer is right` : tableOf(result));
  } catch (error) {
    console.error(`${name} FAILED: ${messageOf(error)}\n`);
    process.exitCode = 1;
  }
}

/** So that `q1` does not also mean `q10`, a word that ends in a digit must not have one after it. */
function isChosen({ name }: Workload): boolean {
  const words = program.args.map((word) => new RegExp(RegExp.escape(word) + (/\d$/.test(word) ? "(?!\\d)" : "")));
  return words.length === 0 || words.some((word) => word.test(name));
}

function positive(text: string): number {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("It must be a number above 0.");
  return Number(text);
}
