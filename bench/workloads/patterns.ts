/** MATCH_RECOGNIZE against Flink, with each way in which a condition can read a match. */
import { join } from "node:path";
import { seeded } from "../engines/duckdb.ts";
import { FILES, fileOptions, inParts, quoted } from "../input.ts";
import { type Course, runRace, SPEED_AGAINST_FLINK } from "../race.ts";
import { type Setting, scaled, type Workload } from "../workload.ts";

const ROWS = 1_000_000;
const ROWS_PER_SYMBOL = 200;
const COLUMNS = { symbol: "STRING", ts: "TIMESTAMP(3)", price: "BIGINT", side: "STRING" };

interface Pattern {
  readonly variant: string;
  /** What follows ORDER BY. */
  readonly clauses: string;
  /** The same matches in DuckDB's SQL, whose window `w` is that of the pattern. */
  readonly oracle: string;
}

const BY_SYMBOL = "WINDOW w AS (PARTITION BY symbol ORDER BY ts)";

const PATTERNS: Readonly<Record<string, Pattern>> = {
  "pattern-run": {
    variant: "Three sales or more and then a purchase",
    clauses: `MEASURES FIRST(sale.ts) AS began, COUNT(sale.price) AS sales, purchase.price AS price
      AFTER MATCH SKIP PAST LAST ROW PATTERN (sale{3,} purchase) DEFINE sale AS side = 'sell', purchase AS side = 'buy'`,
    oracle: `SELECT symbol, min(ts) AS began, count(*) - 1 AS sales, arg_max(price, ts) AS price
      FROM (SELECT *, count_if(side = 'buy') OVER w - CAST(side = 'buy' AS INT) AS run FROM ticks ${BY_SYMBOL})
      GROUP BY symbol, run HAVING count(*) > 3 AND bool_or(side = 'buy')`,
  },
  "pattern-dip": {
    variant: "A fall and then a rise, by comparing each row with the one before",
    clauses: `MEASURES top.ts AS began, LAST(down.price) AS bottom, up.price AS recovered
      AFTER MATCH SKIP TO LAST up PATTERN (top down+ up)
      DEFINE down AS down.price < COALESCE(LAST(down.price, 1), top.price), up AS up.price > LAST(down.price)`,
    oracle: `SELECT symbol, min(ts) AS began, min(price) AS bottom, arg_max_null(after, ts) AS recovered
      FROM (SELECT *, count_if(price < before IS NOT TRUE) OVER w AS run
        FROM (SELECT *, lag(price) OVER w AS before, lead(price) OVER w AS after FROM ticks ${BY_SYMBOL}) ${BY_SYMBOL})
      GROUP BY symbol, run HAVING count(*) > 1 AND recovered > bottom`,
  },
  "pattern-spike": {
    variant: "A price above the sum of the three before it, within a time",
    clauses: `MEASURES spike.ts AS ended, SUM(calm.price) AS total
      AFTER MATCH SKIP TO NEXT ROW PATTERN (calm{3} spike) WITHIN INTERVAL '5' MINUTE DEFINE spike AS spike.price > SUM(calm.price)`,
    oracle: `SELECT symbol, ts AS ended, CAST(sum(price) OVER (w ROWS 3 PRECEDING) - price AS BIGINT) AS total FROM ticks ${BY_SYMBOL}
      QUALIFY price > total AND ts < lag(ts, 3) OVER w + INTERVAL 5 MINUTE`,
  },
};

export const patterns: Workload[] = Object.entries(PATTERNS).map(([name, pattern]) => ({
  name,
  summary: "MATCH_RECOGNIZE over a million JSON rows of 5,000 keys, from files to committed table",
  variant: pattern.variant,
  run: (setting) =>
    runRace(setting, {
      rows: scaled(ROWS, setting),
      sink: "table",
      flink: { tunings: ["no mini-batches"] },
      targets: { [SPEED_AGAINST_FLINK]: { atLeast: 5 } },
      course: (rows) => overTicks(setting, rows, pattern),
    }),
}));

/** The files take the rows by turns, as a topic's partitions do, so that Flink need not hold one back for the other. */
async function overTicks({ folder, duckDb }: Setting, rows: number, { clauses, oracle }: Pattern): Promise<Course> {
  const path = join(folder, `ticks-${rows}-json`);
  const values = `'symbol-' || ${seeded(1, Math.ceil(rows / ROWS_PER_SYMBOL))} AS symbol,
    TIMESTAMP '2025-01-01' + to_milliseconds(i * 7) AS ts, ${seeded(2, 100_000)} AS price, ['buy', 'sell'][${seeded(3, 2)} + 1] AS side`;
  await inParts(path, "json", (file, part) =>
    duckDb.write(file, `SELECT ${values} FROM range(${part}, ${rows}, ${FILES}) AS numbers (i)`, "FORMAT json"),
  );
  const columns = Object.entries(COLUMNS);
  const [declared, types] = [
    columns.map((column) => column.join(" ")),
    columns.map(([name, type]) => `${name}: '${type}'`),
  ];
  return {
    files: [path],
    tables: (isEndless) => [
      `CREATE TABLE ticks (${declared.join(", ")}, WATERMARK FOR ts AS ts) WITH (${fileOptions(path, "json", isEndless)})`,
    ],
    query: `SELECT * FROM ticks MATCH_RECOGNIZE (PARTITION BY symbol ORDER BY ts ${clauses}) AS found`,
    oracle: `WITH ticks AS (FROM read_json(${quoted(`${path}/*`)}, format = 'newline_delimited', columns = {${types.join(", ")}}))
      ${oracle}`,
  };
}
