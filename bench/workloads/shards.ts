/** How a job grows with its shards. Its input is cheap to decode and its result is small, so its operators set the pace. */
import { join } from "node:path";
import { Answer } from "../answers.ts";
import { seeded } from "../engines/duckdb.ts";
import { Server } from "../engines/mtbin.ts";
import { fileOptions, quoted, warm } from "../input.ts";
import type { Cost } from "../usage.ts";
import { figuresFrom, MB, repeated, type Setting, scaled, type Workload } from "../workload.ts";

const ROWS_PER_ACCOUNT = 8;
const PREDICTED_CORES = 16;
/** More cores add threads of these kinds. */
const SPREAD_THREADS = ["shard", "side worker"];

const JOBS = {
  join: {
    variant: "Pairs of an account's sales, from 4 million",
    rows: 4_000_000,
    query: `SELECT MOD(a.amount, 100) AS cents, COUNT(*) AS pairs, SUM(b.amount) AS total
      FROM sales a JOIN sales b ON a.account = b.account AND a.amount < b.amount GROUP BY MOD(a.amount, 100)`,
  },
  distinct: {
    variant: "COUNT DISTINCT for each account, from 8 million",
    // With many more, only the one shard would have a table so large that it is saved as sorted runs.
    rows: 8_000_000,
    query: `SELECT amounts, COUNT(*) AS accounts, SUM(total) AS total
      FROM (SELECT account, COUNT(DISTINCT amount) AS amounts, SUM(amount) AS total FROM sales GROUP BY account)
      GROUP BY amounts`,
  },
};

interface Run extends Cost {
  /** The CPU time of the threads of which there is one, however many cores there are. */
  readonly serialSeconds: number;
}

export const shards: Workload[] = Object.entries(JOBS).map(([name, { variant, query, ...job }]) => ({
  name: `shards-${name}`,
  summary: "A job that is bound by its state, over Parquet, in one shard and in two",
  variant,
  async run(setting) {
    const rows = scaled(job.rows, setting);
    const path = join(setting.folder, `sharded-sales-${rows}.parquet`);
    const values = `${seeded(1, rows / ROWS_PER_ACCOUNT)} AS account, ${seeded(2, 100_000)} AS amount`;
    await setting.duckDb.generate(path, `SELECT ${values} FROM range(${rows}) AS numbers (i)`, "FORMAT parquet");
    const oracle = `WITH sales AS (FROM ${quoted(path)}) ${query}`;
    const answer = setting.purpose === "own time" ? undefined : await Answer.of(setting, { oracle });
    const runs = await repeated(setting.repeats, async () => ({
      one: await load(setting, { path, query }, 1, answer),
      two: await load(setting, { path, query }, 2, answer),
    }));
    // By Amdahl's law, which takes no credit for the serial work that overlaps the rest.
    const predictedSeconds = ({ cpuSeconds, serialSeconds }: Run): number =>
      serialSeconds + (cpuSeconds - serialSeconds) / PREDICTED_CORES;
    return figuresFrom(
      runs,
      [
        ["one shard", "s", ({ one }) => one.seconds],
        ["two shards", "s", ({ two }) => two.seconds],
        ["speed against one shard", "×", ({ one, two }) => one.seconds / two.seconds],
        ["CPU time, one shard", "s", ({ one }) => one.cpuSeconds],
        ["CPU time, two shards", "s", ({ two }) => two.cpuSeconds],
        ["CPU time that cannot be spread", "%", ({ two }) => (100 * two.serialSeconds) / two.cpuSeconds],
        [`speed predicted for ${PREDICTED_CORES} cores`, "×", ({ one, two }) => one.seconds / predictedSeconds(two)],
        ["peak memory, one shard", "MB", ({ one }) => one.peakBytes / MB],
        ["peak memory, two shards", "MB", ({ two }) => two.peakBytes / MB],
      ],
      { "speed against one shard": { atLeast: 1.7 } },
    );
  },
}));

async function load(
  { folder }: Setting,
  { path, query }: { readonly path: string; readonly query: string },
  count: number,
  answer: Answer | undefined,
): Promise<Run> {
  await warm(path);
  await using server = await Server.start(folder);
  await server.sql(`CREATE TABLE sales (account BIGINT, amount BIGINT) WITH (${fileOptions(path, "parquet", true)})`);
  const { usage } = server;
  const spreadSeconds = (): number => {
    const byThread = usage.cpuSecondsByThread;
    return SPREAD_THREADS.reduce((sum, name) => sum + (byThread.get(name) ?? 0), 0);
  };
  const spreadBefore = spreadSeconds();
  const cost = await usage.costOf(() =>
    server.sql(`SET 'parallelism.min' = '${count}'; SET 'parallelism.default' = '${count}';
      CREATE MATERIALIZED TABLE answer FRESHNESS = INTERVAL '1' SECOND AS ${query}; FLUSH`),
  );
  const serialSeconds = cost.cpuSeconds - (spreadSeconds() - spreadBefore);
  await answer?.checkTable(server, "answer");
  return { ...cost, serialSeconds };
}
