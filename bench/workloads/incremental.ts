/** A change should cost what it touches, so the same changes into a table 100 times larger should cost about the same. */
import { join } from "node:path";
import { checkSameRows } from "../answers.ts";
import { seeded } from "../engines/duckdb.ts";
import { Server } from "../engines/mtbin.ts";
import { fileOptions } from "../input.ts";
import { MB, type Setting, type Workload } from "../workload.ts";

const CHANGES_PER_COMMIT = 1000;
const ROWS_PER_CUSTOMER = 10;
const REGIONS = 100;

const COLUMNS = {
  orders: "id BIGINT, customer BIGINT, amount BIGINT",
  customers: "id BIGINT, region BIGINT",
  regions: "id BIGINT, tax BIGINT",
};

/** Each result grows with the input, and is checked through a sum of its columns. */
const QUERIES = {
  aggregate: "SELECT customer AS a, SUM(amount) AS b, MAX(amount) AS c FROM orders GROUP BY customer",
  join: `SELECT o.id AS a, o.amount AS b, r.tax AS c
         FROM orders o JOIN customers c ON o.customer = c.id JOIN regions r ON c.region = r.id`,
  "top-n": `SELECT customer AS a, id AS b, amount AS c
            FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY customer ORDER BY amount DESC, id) AS place FROM orders)
            WHERE place <= 3`,
  "count-distinct": "SELECT customer AS a, COUNT(DISTINCT amount) AS b, COUNT(*) AS c FROM orders GROUP BY customer",
};
const CHECK =
  "SELECT COUNT(*), SUM(a), SUM(b), SUM(c), SUM(CAST(a % 1000 AS BIGINT) * (b % 1000) * (c % 1000)) FROM answer";

const growth: Workload[] = Object.entries(QUERIES).map(([name, query]) => ({
  name: `incremental-${name}`,
  summary:
    "1,000 commits of 1,000 updates by key, into 100,000 rows and into 10 million, with checkpoints and compaction",
  async run(setting) {
    const small = await applyChanges(setting, query, Math.max(10_000, 100_000 * setting.scale));
    const large = await applyChanges(setting, query, 10_000_000 * setting.scale);
    return [
      { name: "CPU time, small table", unit: "s", samples: [small.cpu] },
      { name: "CPU time, large table", unit: "s", samples: [large.cpu] },
      { name: "large against small", unit: "×", samples: [large.cpu / small.cpu], target: { atMost: 3 } },
      { name: "written, small table", unit: "MB", samples: [small.written] },
      { name: "written, large table", unit: "MB", samples: [large.written] },
    ];
  },
}));

const updatesByKey: Workload = {
  name: "updates-by-key",
  summary: "Commits of 1,000 updates by key into 2 million rows, under an aggregate, with checkpoints and compaction",
  async run(setting) {
    const { cpu, written, posted, commits } = await applyChanges(setting, QUERIES.aggregate, 2_000_000 * setting.scale);
    return [
      { name: "CPU time of a commit", unit: "ms", samples: [(cpu * 1000) / commits], target: { atMost: 6 } },
      {
        name: "bytes written for each that was posted",
        unit: "×",
        samples: [written / posted],
        target: { atMost: 12 },
      },
    ];
  },
};

export const incremental = [...growth, updatesByKey];

interface Used {
  readonly commits: number;
  /** In seconds. */
  readonly cpu: number;
  /** Both in MB. */
  readonly posted: number;
  readonly written: number;
}

async function applyChanges({ folder, duckDb, scale }: Setting, query: string, rows: number): Promise<Used> {
  const commits = 1000 * scale;
  const customers = rows / ROWS_PER_CUSTOMER;
  const values = (salt: number): string =>
    `${seeded(salt, customers)} AS customer, ${seeded(salt + 1, 10_000)} AS amount`;
  const tables = {
    orders: `SELECT i AS id, ${values(1)} FROM range(${rows}) AS numbers (i)`,
    customers: `SELECT i AS id, ${seeded(3, REGIONS)} AS region FROM range(${customers}) AS numbers (i)`,
    regions: `SELECT i AS id, ${seeded(4, 25)} AS tax FROM range(${REGIONS}) AS numbers (i)`,
  };
  await using server = await Server.start(folder);
  for (const [table, columns] of Object.entries(COLUMNS)) {
    const path = join(folder, `${table}-${rows}.parquet`);
    await duckDb.generate(path, tables[table as keyof typeof COLUMNS], "FORMAT parquet");
    await server.sql(`SET 'execution.runtime-mode' = 'batch';
      CREATE TEMPORARY TABLE input (${columns}) WITH (${fileOptions(path, "parquet")});
      CREATE TABLE ${table} (${columns}, PRIMARY KEY (id) NOT ENFORCED);
      INSERT INTO ${table} SELECT * FROM input`);
  }
  await server.sql(`CREATE MATERIALIZED TABLE answer AS ${query}; FLUSH`);
  await server.usage.untilIdle();

  const updates = `SELECT i, ${seeded(5, rows)} AS id, ${values(6)} FROM range(${commits * CHANGES_PER_COMMIT}) AS numbers (i)`;
  const bodies = await duckDb.rows(`SELECT string_agg(concat_ws(',', id, customer, amount), chr(10) ORDER BY i)
    FROM (${updates}) GROUP BY i // ${CHANGES_PER_COMMIT} ORDER BY min(i)`);
  const before = { cpu: server.usage.cpuSeconds, written: server.usage.writtenBytes };
  for (const [body] of bodies) {
    await server.post("orders", "text/csv", `${body}\n`);
    await server.sql("FLUSH answer");
  }
  await server.usage.untilIdle();
  const used = {
    commits,
    posted: bodies.reduce((bytes, [body]) => bytes + `${body}\n`.length, 0) / MB,
    cpu: server.usage.cpuSeconds - before.cpu,
    written: (server.usage.writtenBytes - before.written) / MB,
  };

  const latest = `SELECT id, arg_max(customer, i) AS customer, arg_max(amount, i) AS amount
    FROM (SELECT -1 AS i, * FROM (${tables.orders}) UNION ALL ${updates}) GROUP BY id`;
  const inputs = `orders AS (${latest}), customers AS (${tables.customers}), regions AS (${tables.regions})`;
  checkSameRows(await server.sql(CHECK), await duckDb.rows(`WITH ${inputs}, answer AS (${query}) ${CHECK}`));
  return used;
}
