// npm run bench -- [--quick] [--folder DIR] [NAME...]

import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir, totalmem } from "node:os";
import { join, resolve } from "node:path";
import { program } from "commander";
import { NativeDuckDb } from "./duckdb.ts";
import { report } from "./report.ts";
import { endless } from "./workloads/endless.ts";
import { fullRefresh } from "./workloads/full-refresh.ts";
import { incremental } from "./workloads/incremental.ts";
import { jsonAggregate } from "./workloads/json-aggregate.ts";
import { kafkaAggregate } from "./workloads/kafka-aggregate.ts";
import { latency } from "./workloads/latency.ts";
import { nexmark } from "./workloads/nexmark.ts";
import { partitionRefresh } from "./workloads/partition-refresh.ts";

const hasJava = Bun.which("java") !== null && Bun.which("mvn") !== null;
const WORKLOADS = [
  jsonAggregate,
  ...nexmark,
  fullRefresh,
  partitionRefresh,
  latency,
  ...incremental,
  ...endless,
  ...(hasJava ? [kafkaAggregate] : []),
];

program
  .name("npm run bench --")
  .argument(
    "[names...]",
    `run only the workloads whose name holds one of these: ${WORKLOADS.map(({ name }) => name).join(", ")}`,
  )
  .option("--quick", "a hundredth of the input, to check the answers alone")
  .option("--folder <path>", "keep the input files here, for the next run")
  .option("--scale <share>", "this share of each input", Number)
  .option("--repeats <count>", "runs of each measurement", Number)
  .parse();
const {
  quick,
  folder: kept,
  scale = quick ? 0.01 : 1,
  repeats = quick ? 1 : 5,
} = program.opts<{ quick?: boolean; folder?: string; scale?: number; repeats?: number }>();
const chosen = WORKLOADS.filter(
  ({ name }) =>
    program.args.length === 0 ||
    program.args.some((part) => (/\d$/.test(part) ? name.endsWith(part) : name.includes(part))),
);
if (chosen.length === 0) program.error("No workload has such a name. --help lists them.");
if (process.platform !== "linux")
  program.error("The benchmark reads CPU time and memory from /proc, so it needs Linux.");

const folder = kept ? resolve(kept) : mkdtempSync(join(tmpdir(), "mtbin-bench-"));
mkdirSync(folder, { recursive: true });
try {
  using duckDb = await NativeDuckDb.open();
  const [[peerVersion]] = await duckDb.rows("SELECT version()");
  console.log(
    `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB; native DuckDB ${peerVersion}\n`,
  );
  for (const workload of chosen) {
    const figures = await workload.run({ folder, duckDb, scale, repeats });
    console.log(quick ? `${workload.name}: the answer is right` : report(workload, figures));
  }
} finally {
  if (!kept) rmSync(folder, { recursive: true, force: true });
}
