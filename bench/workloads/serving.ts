/** What a client of a CONTINUOUS aggregate sees: while rows are posted to it, and after a crash. */
import { join } from "node:path";
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { fileOptions } from "../input.ts";
import { paced } from "../paced.ts";
import { type Figure, MB, quantile, repeated, type Setting, scaled, seconds, type Workload } from "../workload.ts";

const POSTS_PER_SECOND = 100;
const ROWS_PER_POST = 100;
const READS_PER_SECOND = 1000;
const LOAD_SECONDS = 10;
const WARM_UP_SECONDS = 2;
const POLL_MS = 5;
/** Each post has one row of this account, so its count says how many posts can be seen. */
const MARKER = -1;
/** An account's first row has its number modulo this as its amount. Posted rows have 1. */
const AMOUNTS = 9973;

const ingest: Workload = {
  name: "ingest-latency",
  summary: "From posting rows, 10,000 a second in 100 posts, to reading them in a CONTINUOUS aggregate of 100,000 keys",
  async run(setting) {
    await using totals = await Totals.start(setting, scaled(100_000, setting));
    const runs = await underLoad(setting, totals, async (duration) => {
      const [earlier, posts] = [totals.posts, Math.ceil(duration * POSTS_PER_SECOND)];
      const seenMs: number[] = [];
      const watch = async (): Promise<void> => {
        while (seenMs.length < posts) {
          const seen = (await totals.visiblePosts()) - earlier;
          while (seenMs.length < seen) seenMs.push(performance.now());
          await Bun.sleep(POLL_MS);
        }
      };
      const [dueMs] = await Promise.all([totals.load(duration), watch()]);
      return dueMs.map((due, index) => seenMs[index] - due);
    });
    return delayFigures("post to visible", runs.warm, 100);
  },
};

const reads: Workload = {
  name: "reads-by-key",
  summary: "1,000 SELECTs by key a second from an aggregate of 10 million rows, while 10,000 rows a second update it",
  async run(setting) {
    await using totals = await Totals.start(setting, scaled(10_000_000, setting));
    const runs = await underLoad(setting, totals, async (duration) => {
      const reading = paced(READS_PER_SECOND, duration * READS_PER_SECOND, async (dueMs) => {
        await totals.read();
        return performance.now() - dueMs;
      });
      return (await Promise.all([reading, totals.load(duration)]))[0];
    });
    const fromCold = [...runs.cold, ...runs.warm[0]];
    return [
      ...delayFigures("read", runs.warm, 5),
      ...delayFigures("read, from the first on", [fromCold], 5),
      ...delayFigures(`read in the first ${WARM_UP_SECONDS} s`, [runs.cold]),
    ];
  },
};

const restart: Workload = {
  name: "restart",
  summary: "From starting the server after `kill -9`, with an aggregate that holds 1 GB of state",
  async run(setting) {
    await using totals = await Totals.start(setting, scaled(18_000_000, setting));
    const { server } = totals;
    const stateBytes = await server.stateBytes();
    const runs = await repeated(setting.repeats, async () => {
      await server.kill();
      const reading = await seconds(() => server.restart().then(() => totals.read()));
      const processing = await seconds(() => totals.post().then(() => server.sql("FLUSH")));
      checkSameRows([[await totals.visiblePosts()]], [[totals.posts]]);
      return { reading, processing: reading + processing };
    });
    await totals.check();
    return [
      { name: "state", unit: "MB", samples: [stateBytes / MB], target: { atLeast: 1000 } },
      { name: "to a read by key", unit: "s", samples: runs.map((run) => run.reading), target: { atMost: 2 } },
      { name: "to new rows committed", unit: "s", samples: runs.map((run) => run.processing), target: { atMost: 2 } },
    ];
  },
};

export const serving = [ingest, reads, restart];

/** `measure` gives the delays of a period of so many seconds. The first period is short, and finds everything cold. */
async function underLoad(
  { scale, repeats }: Setting,
  totals: Totals,
  measure: (duration: number) => Promise<number[]>,
): Promise<{ cold: number[]; warm: number[][] }> {
  const cold = await measure(WARM_UP_SECONDS * scale);
  const warm = await repeated(repeats, () => measure(LOAD_SECONDS * scale));
  await totals.check();
  return { cold, warm };
}

function delayFigures(name: string, runs: readonly number[][], atMost?: number): Figure[] {
  const at = (share: number): number[] => runs.map((delays) => quantile(delays, share));
  return [
    { name: `${name}, median`, unit: "ms", samples: at(0.5) },
    { name: `${name}, p99`, unit: "ms", samples: at(0.99), target: atMost === undefined ? undefined : { atMost } },
    { name: `${name}, slowest`, unit: "ms", samples: at(1) },
  ];
}

/** A server with one aggregate, which starts with a row for each account. */
class Totals implements AsyncDisposable {
  posts = 0;
  #draws = 0;

  private constructor(
    readonly server: Server,
    private readonly accounts: number,
  ) {}

  static async start({ folder, duckDb }: Setting, accounts: number): Promise<Totals> {
    const path = join(folder, `accounts-${accounts}.parquet`);
    await duckDb.generate(
      path,
      `SELECT i AS account, i % ${AMOUNTS} AS amount FROM range(${accounts}) AS numbers (i)`,
      "FORMAT parquet",
    );
    await using failing = new AsyncDisposableStack();
    const server = failing.use(await Server.start(folder));
    await server.sql(`CREATE TABLE opening (account BIGINT, amount BIGINT) WITH (${fileOptions(path, "parquet")});
      CREATE TABLE posted (account BIGINT, amount BIGINT);
      CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS
        SELECT account, COUNT(*) AS n, SUM(amount) AS total FROM (SELECT * FROM opening UNION ALL SELECT * FROM posted) GROUP BY account;
      FLUSH`);
    await server.usage.untilIdle();
    failing.move();
    return new Totals(server, accounts);
  }

  async post(): Promise<void> {
    const accounts = Array.from({ length: ROWS_PER_POST }, (_, row) => (row === 0 ? MARKER : this.#someAccount()));
    this.posts++;
    await this.server.post(
      "posted",
      "application/x-ndjson",
      accounts.map((account) => `{"account":${account},"amount":1}\n`).join(""),
    );
  }

  /** For so many seconds. Returns when each post was due. */
  load(duration: number): Promise<number[]> {
    return paced(POSTS_PER_SECOND, Math.ceil(duration * POSTS_PER_SECOND), (dueMs) => this.post().then(() => dueMs));
  }

  async visiblePosts(): Promise<number> {
    return Number((await this.server.sql(`SELECT n FROM totals WHERE account = ${MARKER}`))[0]?.[0] ?? 0);
  }

  /** Reads and checks the row of some account. */
  async read(): Promise<void> {
    const wanted = this.#someAccount();
    const rows = await this.server.sql(`SELECT * FROM totals WHERE account = ${wanted}`);
    checkSameRows(
      rows.map(([account, n, total]) => [account, Number(total) - (Number(n) - 1)]),
      [[wanted, wanted % AMOUNTS]],
    );
  }

  /** Every posted row has counted once. */
  async check(): Promise<void> {
    const sums = await this.server.sql("FLUSH; SELECT COUNT(*), SUM(n) FROM totals");
    checkSameRows(sums, [[this.accounts + 1, this.accounts + this.posts * ROWS_PER_POST]]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.server[Symbol.asyncDispose]();
  }

  #someAccount(): number {
    return Bun.hash.xxHash32(String(this.#draws++)) % this.accounts;
  }
}
