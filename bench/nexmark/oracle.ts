/** Nexmark's queries in DuckDB's SQL, so that a third engine says what the right answers are. */
import { quoted } from "../input.ts";
import type { Setting } from "../workload.ts";
import { KINDS, type NexmarkInput } from "./tables.ts";

const FUNCTIONS = `
  CREATE OR REPLACE MACRO date_format(time, pattern) AS strftime(time, if(pattern = 'HH:mm', '%H:%M', '%Y-%m-%d'));
  CREATE OR REPLACE MACRO split_index(text, separator, place) AS string_split(text, separator)[place + 1];
  CREATE OR REPLACE MACRO extract_or_null(text, pattern, part) AS nullif(regexp_extract(text, pattern, part), '')`;

/** For the names of Flink's window functions. Every window of Nexmark's is 10 seconds long, or has that gap. */
const WINDOWS: Readonly<Record<string, (table: string) => string>> = {
  TUMBLE: (table) =>
    `SELECT *, time_bucket(INTERVAL 10 SECOND, dateTime) AS window_start, window_start + INTERVAL 10 SECOND AS window_end FROM ${table}`,
  HOP: (
    table,
  ) => `SELECT *, time_bucket(INTERVAL 2 SECOND, dateTime) - to_seconds(back) AS window_start, window_start + INTERVAL 10 SECOND AS window_end
    FROM ${table}, range(0, 10, 2) AS hops (back)`,
  SESSION: (
    table,
  ) => `SELECT *, min(dateTime) OVER whole AS window_start, max(dateTime) OVER whole + INTERVAL 10 SECOND AS window_end
    FROM (SELECT *, count(*) FILTER (gap > INTERVAL 10 SECOND) OVER (PARTITION BY bidder ORDER BY dateTime) AS session
          FROM (SELECT *, dateTime - lag(dateTime) OVER (PARTITION BY bidder ORDER BY dateTime) AS gap FROM ${table}))
    WINDOW whole AS (PARTITION BY bidder, session)`,
};

export async function oracleOf(
  { duckDb }: Setting,
  { events, sideInput }: NexmarkInput,
  query: string,
): Promise<string> {
  await duckDb.run(FUNCTIONS);
  const tables = [
    `side_input AS (FROM read_csv(${quoted(sideInput)}, columns = {key: 'BIGINT', value: 'VARCHAR'}))`,
    "arriving_bid AS (FROM bid)",
  ];
  // DuckDB decodes the JSON once, for all the queries.
  for (const [kind, columns] of Object.entries(KINDS)) {
    const [path, type] = [`${events}-${kind}.parquet`, quoted(`STRUCT(${translated(columns)})`)];
    const stream = `read_json(${quoted(`${events}/*`)}, format = 'newline_delimited', columns = {${kind}: ${type}})`;
    await duckDb.generate(path, `SELECT ${kind}.* FROM ${stream} WHERE ${kind} IS NOT NULL`, "FORMAT parquet");
    tables.unshift(`${kind} AS NOT MATERIALIZED (FROM ${quoted(path)})`);
  }
  return `WITH ${tables.join(", ")} ${translated(query)}`;
}

function translated(sql: string): string {
  return sql
    .replaceAll("`", '"')
    .replaceAll("TIMESTAMP(3)", "TIMESTAMP")
    .replaceAll("REGEXP_EXTRACT", "extract_or_null")
    .replaceAll(
      /TABLE\((\w+)\(TABLE (\w+).*?SECOND\)\)/g,
      (_, kind: string, table: string) => `(${WINDOWS[kind](table)})`,
    )
    .replaceAll(/(AVG\(.*) AS average/g, "CAST(floor($1) AS BIGINT) AS average");
}
