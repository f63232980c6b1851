/** The common shapes of query, each with state or output that grows with its input, against DuckDB on all cores. */
import { join } from "node:path";
import { Answer } from "../answers.ts";
import { duckDbParquetCost, seeded } from "../engines/duckdb.ts";
import { shuffled } from "../events.ts";
import { FILES, fileOptions, inParts, quoted, warm } from "../input.ts";
import { type Course, intoTable, type Load } from "../race.ts";
import type { Cost } from "../usage.ts";
import {
  type Figure,
  figuresFrom,
  MB,
  repeated,
  type Setting,
  scaled,
  TIME_AGAINST_DUCKDB,
  type Workload,
} from "../workload.ts";

export const SHAPES = "Queries over 4 million JSON rows of 8 columns, from watched files to committed table";

const ROWS = 4_000_000;
const ROWS_PER_ACCOUNT = 5;

const COLUMNS = {
  sales: {
    id: "BIGINT",
    ticket: "BIGINT",
    receipt: "STRING",
    account: "BIGINT",
    amount: "BIGINT",
    quantity: "INT",
    channel: "STRING",
    ts: "TIMESTAMP(3)",
  },
  accounts: { id: "BIGINT", name: "STRING", region: "INT" },
};

type Table = keyof typeof COLUMNS;

interface Shape {
  readonly variant: string;
  readonly query: string;
}

const SALE = Object.keys(COLUMNS.sales).join(", ");
const JOINED = "sales JOIN accounts ON sales.account = accounts.id";

function totalsBy(key: string, from = "sales"): string {
  return `SELECT ${key}, COUNT(*) AS n, SUM(amount) AS total, MAX(quantity) AS most FROM ${from} GROUP BY ${key}`;
}

function firstOfEachAccount(count: number, order: string): string {
  return `SELECT ${SALE} FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY account ORDER BY ${order}) AS place FROM sales)
    WHERE place <= ${count}`;
}

export const SHAPE_QUERIES = {
  copy: { variant: "A filtered copy", query: `SELECT ${SALE} FROM sales WHERE quantity > 1` },
  "group-number": { variant: "GROUP BY a number, with a key for each row", query: totalsBy("ticket") },
  "group-string": { variant: "GROUP BY a string, with a key for each row", query: totalsBy("receipt") },
  join: {
    variant: "A join to 800,000 rows",
    query: `SELECT sales.id, receipt, amount, ts, name, region FROM ${JOINED}`,
  },
  "join-aggregate": { variant: "The same under an aggregate", query: totalsBy("region", JOINED) },
  "keep-last": { variant: "The last row of 800,000 keys", query: firstOfEachAccount(1, "ts DESC") },
  "top-3": { variant: "The top 3 of each key", query: firstOfEachAccount(3, "amount DESC, id") },
  "running-sum": {
    variant: "A running sum for each key",
    query: `SELECT id, account, ts,
        SUM(amount) OVER (PARTITION BY account ORDER BY ts ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW) AS balance
      FROM sales`,
  },
  "count-distinct": {
    variant: "COUNT DISTINCT for each key",
    query: "SELECT account, COUNT(DISTINCT amount) AS amounts FROM sales GROUP BY account",
  },
} satisfies Record<string, Shape>;

interface Lap {
  readonly own: Load;
  readonly duckDb?: Cost;
}

export const shapes: Workload[] = Object.entries(SHAPE_QUERIES).map(([name, { variant, query }]) => ({
  name: `shape-${name}`,
  summary: SHAPES,
  variant,
  async run(setting) {
    const { purpose, folder } = setting;
    const course = await overSales(setting, query);
    const answer = purpose === "own time" ? undefined : await Answer.of(setting, course);
    const laps = await repeated(setting.repeats, async (): Promise<Lap> => {
      const own = await intoTable(setting, course, { answer });
      if (purpose !== "figures") return { own };
      for (const path of course.files) await warm(path);
      return { own, duckDb: await duckDbParquetCost(course.oracle, folder) };
    });
    return figuresOf(laps);
  },
}));

function figuresOf(laps: readonly Lap[]): Figure[] {
  const allowedBytes = ({ stateBytes }: Load): number => 1.5 * stateBytes + 400 * MB;
  return figuresFrom(
    laps,
    [
      ["mtbin", "s", ({ own }) => own.seconds],
      ["DuckDB", "s", ({ duckDb }) => duckDb?.seconds],
      [TIME_AGAINST_DUCKDB, "×", ({ own, duckDb }) => duckDb && own.seconds / duckDb.seconds],
      ["CPU time", "s", ({ own }) => own.cpuSeconds],
      ["DuckDB's CPU time", "s", ({ duckDb }) => duckDb?.cpuSeconds],
      ["state", "MB", ({ own }) => own.stateBytes / MB],
      ["peak memory", "MB", ({ own }) => own.peakBytes / MB],
      ["memory against its allowance", "×", ({ own }) => own.peakBytes / allowedBytes(own)],
      ["written", "MB", ({ own }) => own.writtenBytes / MB],
    ],
    { [TIME_AGAINST_DUCKDB]: { atMost: 1.5 }, "memory against its allowance": { atMost: 1 } },
  );
}

/** A query over `sales`, and `accounts` if it names them. */
export async function overSales(setting: Setting, query: string): Promise<Course> {
  const names: Table[] = query.includes("accounts") ? ["sales", "accounts"] : ["sales"];
  const tables: { name: Table; columns: [string, string][]; path: string }[] = [];
  for (const name of names) {
    tables.push({ name, columns: Object.entries(COLUMNS[name]), path: await filesOf(setting, name) });
  }
  const readers = tables.map(({ name, columns, path }) => {
    const types = columns.map(([column, type]) => `${column}: '${type}'`).join(", ");
    return `${name} AS (FROM read_json(${quoted(`${path}/*`)}, format = 'newline_delimited', columns = {${types}}))`;
  });
  const declarations = (isEndless: boolean): string[] =>
    tables.map(({ name, columns, path }) => {
      const declared = columns.map((column) => column.join(" ")).join(", ");
      return `CREATE TABLE ${name} (${declared}) WITH (${fileOptions(path, "json", isEndless)})`;
    });
  return {
    files: tables.map(({ path }) => path),
    tables: declarations,
    query,
    oracle: `WITH ${readers.join(", ")} ${query}`,
  };
}

/** Returns their folder. Sales are in time order, and no two have the same time, so no answer depends on a tie. */
async function filesOf(setting: Setting, table: Table): Promise<string> {
  const [sales, accounts] = [scaled(ROWS, setting), scaled(ROWS / ROWS_PER_ACCOUNT, setting)];
  const { rows, values } = {
    sales: {
      rows: sales,
      values: `i AS id, ${shuffled(sales)} AS ticket, 'r-' || md5(CAST(i AS VARCHAR))[:22] AS receipt,
        ${seeded(1, accounts)} AS account, ${seeded(2, 100_000)} AS amount, ${seeded(3, 10)} + 1 AS quantity,
        ['web', 'mobile', 'store', 'partner'][${seeded(4, 4)} + 1] AS channel,
        TIMESTAMP '2025-01-01' + to_milliseconds(i * 7) AS ts`,
    },
    accounts: {
      rows: accounts,
      values: `${shuffled(accounts)} AS id, 'customer ' || ${seeded(5, 1e9)} AS name, ${seeded(6, 1000)} AS region`,
    },
  }[table];
  const path = join(setting.folder, `${table}-${rows}-json`);
  await inParts(path, "json", (file, part) => {
    const numbers = `range(${(rows * part) / FILES}, ${(rows * (part + 1)) / FILES}) AS numbers (i)`;
    return setting.duckDb.write(file, `SELECT ${values} FROM ${numbers}`, "FORMAT json");
  });
  return path;
}
