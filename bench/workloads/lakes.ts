/** What a lake table costs to read, to follow and to keep, in each format. The warehouse is a local folder. */
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Answer, checkSameRows } from "../answers.ts";
import { seeded } from "../engines/duckdb.ts";
import { Server } from "../engines/mtbin.ts";
import { eventColumns, eventFiles, TOTALS, totalsOver } from "../events.ts";
import { fileOptions, warm } from "../input.ts";
import type { Cost } from "../usage.ts";
import {
  type Figure,
  figuresFrom,
  quantile,
  repeated,
  type Setting,
  scaled,
  seconds,
  type Workload,
} from "../workload.ts";

const CATALOGS = { iceberg: "'type' = 'iceberg', 'catalog-type' = 'hadoop'", paimon: "'type' = 'paimon'" };
type Format = keyof typeof CATALOGS;

const BATCH = "SET 'execution.runtime-mode' = 'batch'";
const CONTINUOUS = "FRESHNESS = INTERVAL '1' SECOND";
const ORDERS = "id BIGINT, customer BIGINT, amount BIGINT";
const CHECK = "SELECT COUNT(*) AS n, SUM(amount) AS total, SUM(CAST(id % 1000 AS BIGINT) * amount) AS mixed FROM";
const SNAPSHOT_ROWS = 1000;

class Warehouse implements Disposable {
  readonly folder: string;

  constructor(
    private readonly setting: Setting,
    private readonly format: Format,
  ) {
    this.folder = mkdtempSync(join(setting.folder, "warehouse-"));
  }

  /** A new server that has it as the catalog `lake`. */
  async server(): Promise<Server> {
    const server = await Server.start(this.setting.folder);
    await server.sql(`CREATE CATALOG lake WITH (${CATALOGS[this.format]}, 'warehouse' = '${this.folder}');
      CREATE DATABASE IF NOT EXISTS lake.db`);
    return server;
  }

  get files(): number {
    return readdirSync(this.folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile()).length;
  }

  [Symbol.dispose](): void {
    rmSync(this.folder, { recursive: true });
  }
}

async function refresh(setting: Setting, format: Format): Promise<Figure[]> {
  const events = { rows: scaled(10_000_000, setting), keys: 100_000, format: "parquet" } as const;
  const input = await eventFiles(setting, events);
  const plain = `CREATE TABLE events (${eventColumns()}) WITH (${fileOptions(input, "parquet")})`;
  using warehouse = new Warehouse(setting, format);
  await using writer = await warehouse.server();
  await warm(input);
  const writing = await seconds(() =>
    writer.sql(`${BATCH}; ${plain}; CREATE TABLE lake.db.events AS SELECT * FROM events`),
  );
  await writer.kill();
  const answer = await Answer.of(setting, totalsOver(input, events));
  /** Of a process's first refresh, and of its second. */
  const costsOver = async (definition: string): Promise<Cost[]> => {
    await using server = await warehouse.server();
    await server.sql(definition);
    return await repeated(2, async (turn) => {
      const create = `CREATE MATERIALIZED TABLE totals${turn} FRESHNESS = INTERVAL '1' DAY AS ${TOTALS}; FLUSH`;
      const cost = await server.usage.costOf(() => server.sql(create));
      await answer.checkTable(server, `totals${turn}`);
      return cost;
    });
  };
  const runs = await repeated(setting.repeats, async () => ({
    files: await costsOver(plain),
    lake: await costsOver("CREATE VIEW events AS SELECT * FROM lake.db.events"),
  }));
  const [first, second] = ["first refresh, time against plain Parquet", "second, time against plain Parquet"];
  const figures = figuresFrom(
    runs,
    [
      ["the second over plain Parquet", "s", ({ files }) => files[1].seconds],
      ["the second over the lake", "s", ({ lake }) => lake[1].seconds],
      [first, "×", ({ files, lake }) => lake[0].seconds / files[0].seconds],
      [second, "×", ({ files, lake }) => lake[1].seconds / files[1].seconds],
      ["second, CPU time against plain Parquet", "×", ({ files, lake }) => lake[1].cpuSeconds / files[1].cpuSeconds],
    ],
    { [first]: { atMost: 1.3 }, [second]: { atMost: 1.3 } },
  );
  return [...figures, { name: "writing the table", unit: "M rows/s", samples: [events.rows / writing / 1e6] }];
}

async function snapshots(setting: Setting, format: Format): Promise<Figure[]> {
  const small = await snapshotCosts(setting, format, Math.max(10_000, scaled(100_000, setting)));
  const large = await snapshotCosts(setting, format, scaled(10_000_000, setting));
  return Object.keys(small).flatMap((name): Figure[] => [
    { name: `${name}, CPU time on the large table`, unit: "ms", samples: [large[name]] },
    { name: `${name}, large against small`, unit: "×", samples: [large[name] / small[name]], target: { atMost: 3 } },
  ]);
}

/** The CPU time of a snapshot in milliseconds, for the server that writes it and for one that follows it. */
async function snapshotCosts(setting: Setting, format: Format, rows: number): Promise<Record<string, number>> {
  const { folder, duckDb } = setting;
  const commits = scaled(100, setting);
  const path = join(folder, `orders-${rows}.parquet`);
  const values = (salt: number): string =>
    `${seeded(salt, rows / 10)} AS customer, ${seeded(salt + 1, 10_000)} AS amount`;
  await duckDb.generate(path, `SELECT i AS id, ${values(1)} FROM range(${rows}) AS numbers (i)`, "FORMAT parquet");
  using warehouse = new Warehouse(setting, format);
  await using writer = await warehouse.server();
  await writer.sql(`${BATCH}; CREATE TEMPORARY TABLE input (${ORDERS}) WITH (${fileOptions(path, "parquet")});
    CREATE TABLE orders (${ORDERS}, PRIMARY KEY (id) NOT ENFORCED); INSERT INTO orders SELECT * FROM input;
    CREATE MATERIALIZED TABLE lake.db.orders (PRIMARY KEY (id) NOT ENFORCED) ${CONTINUOUS} AS SELECT * FROM orders; FLUSH`);
  await using follower = await warehouse.server();
  await follower.sql(`CREATE MATERIALIZED TABLE sums ${CONTINUOUS} AS ${CHECK} lake.db.orders; FLUSH`);

  const costs: Record<string, number> = {};
  for (const [kind, id] of [
    ["new rows", `${rows} + i`],
    ["scattered updates", seeded(5, rows)],
  ]) {
    const changes = `SELECT i, ${id} AS id, ${values(6)} FROM range(${(commits + 1) * SNAPSHOT_ROWS}) AS numbers (i)`;
    const [warming, ...bodies] = await duckDb.rows(`SELECT string_agg(concat_ws(',', id, customer, amount), chr(10))
      FROM (${changes}) GROUP BY i // ${SNAPSHOT_ROWS} ORDER BY min(i)`);
    const commitAll = async (some: typeof bodies): Promise<number[]> => {
      for (const [body] of some) {
        await writer.post("orders", "text/csv", `${body}\n`);
        await writer.sql("FLUSH");
        await follower.sql("FLUSH");
      }
      await Promise.all([writer, follower].map(({ usage }) => usage.untilIdle()));
      return [writer, follower].map(({ usage }) => usage.cpuSeconds);
    };
    const [before, after] = [await commitAll([warming]), await commitAll(bodies)];
    for (const [index, side] of ["writing", "following"].entries()) {
      costs[`${side} ${kind}`] = (1000 * (after[index] - before[index])) / commits;
    }
  }
  checkSameRows(await follower.sql("SELECT * FROM sums"), await writer.sql(`${CHECK} orders`));
  return costs;
}

async function manyCommits(setting: Setting, format: Format): Promise<Figure[]> {
  const commits = scaled(10_000, setting);
  using warehouse = new Warehouse(setting, format);
  await using writer = await warehouse.server();
  await writer.sql(`CREATE TABLE orders (${ORDERS}, PRIMARY KEY (id) NOT ENFORCED);
    CREATE MATERIALIZED TABLE lake.db.orders (PRIMARY KEY (id) NOT ENFORCED) ${CONTINUOUS} AS SELECT * FROM orders`);
  const samples = await repeated(commits, async (commit) => {
    // Half of the rows are new, and half replace earlier ones.
    const ids = Array.from({ length: 20 }, (_, row) =>
      row < 10 ? 10 * commit + row : (row * commit * 7919) % (10 * commit + 1),
    );
    await writer.post("orders", "text/csv", ids.map((id) => `${id},${id % 100},${commit}\n`).join(""));
    return { ms: 1000 * (await seconds(() => writer.sql("FLUSH"))), files: commit % 7 === 0 ? warehouse.files : 0 };
  });
  await using reader = await warehouse.server();
  checkSameRows(await reader.sql(`${CHECK} lake.db.orders`), await writer.sql(`${CHECK} orders`));
  // The first tenth warms the process up, and fills the history that is kept.
  const [early, late] = [1, 9].map((tenth) => {
    const some = samples.slice((commits * tenth) / 10, (commits * (tenth + 1)) / 10);
    return {
      ms: quantile(
        some.map(({ ms }) => ms),
        0.5,
      ),
      files: Math.max(...some.map(({ files }) => files)),
    };
  });
  const level = { atMost: 1.5 };
  return [
    { name: "time of a commit, in the last tenth", unit: "ms", samples: [late.ms] },
    { name: "that against the second tenth", unit: "×", samples: [late.ms / early.ms], target: level },
    { name: "most files, in the last tenth", unit: "", samples: [late.files] },
    { name: "those against the second tenth", unit: "×", samples: [late.files / early.files], target: level },
  ];
}

const KINDS = [
  [
    "refresh",
    refresh,
    "A FULL refresh of a GROUP BY over 10 million rows with 100,000 keys, in a lake table and in plain Parquet",
  ],
  [
    "snapshot",
    snapshots,
    "100 snapshots of 1,000 rows each, on a keyed lake table of 100,000 rows and on one of 10 million",
  ],
  ["commits", manyCommits, "10,000 commits of 20 upserts each to a materialized table in a lake, with its upkeep"],
] as const;

export const lakes: Workload[] = KINDS.flatMap(([kind, run, summary]) =>
  (Object.keys(CATALOGS) as Format[]).map((format) => ({
    name: `lake-${kind}-${format}`,
    summary,
    variant: format,
    run: (setting) => run(setting, format),
  })),
);
