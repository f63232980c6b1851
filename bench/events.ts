/** The rows that the aggregate workloads read. As JSON, each is a line of about 150 bytes. */
import { join } from "node:path";
import { seeded } from "./engines/duckdb.ts";
import { FILES, fileOptions, inParts, quoted } from "./input.ts";
import type { Course } from "./race.ts";
import type { Setting } from "./workload.ts";

export const TOTALS =
  "SELECT account, COUNT(*) AS n, SUM(amount) AS total, MAX(amount) AS largest FROM events GROUP BY account";

export interface Events {
  readonly rows: number;
  readonly keys: number;
  readonly keyType?: "BIGINT" | "STRING";
  readonly format?: "json" | "csv" | "parquet";
  /** They are in time order, over this many. */
  readonly days?: number;
}

/** Multiples of a large prime, taken modulo a smaller number, visit each remainder once and in no useful order. */
const SHUFFLING_PRIME = 2_654_435_761;

/** SQL that gives each row number `i` below `rows` another such number of its own. */
export function shuffled(rows: number): string {
  return `i * ${SHUFFLING_PRIME} % ${rows}`;
}

export function eventColumns(keyType = "BIGINT"): string {
  return `id BIGINT, account ${keyType}, amount BIGINT, channel STRING, ts TIMESTAMP(3), note STRING`;
}

/** DuckDB's query for the rows with numbers from `first` and below `end`. */
export function events({ rows, keys, keyType, days = 1 }: Events, first = 0, end = rows): string {
  const key = keys >= rows ? shuffled(rows) : seeded(1, keys);
  return `SELECT i AS id, ${keyType === "STRING" ? `'account-' || ${key}` : key} AS account, ${seeded(2, 100_000)} AS amount,
      ['web', 'mobile', 'store', 'partner'][${seeded(3, 4)} + 1] AS channel,
      TIMESTAMP '2025-01-01' + to_milliseconds(i * ${days * 86_400_000} // ${rows}) AS ts,
      'order ' || md5(CAST(i AS VARCHAR)) || ' paid' AS note
    FROM range(${first}, ${end}) AS numbers (i)`;
}

/** Returns their folder. */
export async function eventFiles({ folder, duckDb }: Setting, input: Events): Promise<string> {
  const { rows, keys, keyType = "BIGINT", format = "json" } = input;
  const path = join(folder, `events-${rows}-${keys}-${keyType}-${format}`);
  const options = format === "csv" ? "FORMAT csv, HEADER false" : `FORMAT ${format}`;
  await inParts(path, format, (file, part) =>
    duckDb.write(file, events(input, (rows * part) / FILES, (rows * (part + 1)) / FILES), options),
  );
  return path;
}

/** `TOTALS` over a folder of events. */
export function totalsOver(path: string, { keyType = "BIGINT", format = "json" }: Events): Course {
  const files = quoted(`${path}/*`);
  const source = {
    json: `read_json(${files}, format = 'newline_delimited', columns = {account: '${keyType}', amount: 'BIGINT'})`,
    csv: `read_csv(${files}, header = false, names = [id, account, amount], types = {account: '${keyType}', amount: 'BIGINT'})`,
    parquet: `read_parquet(${files})`,
  }[format];
  return {
    files: [path],
    tables: (isEndless) => [
      `CREATE TABLE events (${eventColumns(keyType)}) WITH (${fileOptions(path, format, isEndless)})`,
    ],
    query: TOTALS,
    oracle: `WITH events AS (FROM ${source}) ${TOTALS}`,
  };
}
