/** Three million real flights, against native DuckDB. */
import { expect, test } from "bun:test";
import { dirname, join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { TestServer } from "../support/binary.ts";

const FLIGHTS = join(import.meta.dir, "../../node_modules/vega-datasets/data/flights-3m.parquet");
const MEASURES = "COUNT(*) AS flights, SUM(delay) AS total, AVG(CAST(delay AS DOUBLE)) AS mean, MAX(delay) AS worst";
const TABLES = [
  { key: "origin", source: "origin", clause: "" },
  { key: "flight_day", source: 'CAST("date" AS DATE)', clause: "PARTITIONED BY (flight_day)" },
];

test("delays per origin and per day are DuckDB's in both modes, and DuckDB reads the FULL tables", async () => {
  await using server = await TestServer.start({ args: ["--allow-path", dirname(FLIGHTS)] });
  const duckDb = await (await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" })).connect();
  const oracle = async (query) =>
    (await duckDb.runAndReadAll(query)).getRows().map(([key, ...measures]) => [String(key), ...measures.map(Number)]);
  await server.sql(`CREATE TABLE flights (\`date\` TIMESTAMP(3), delay BIGINT, origin STRING)
    WITH ('connector' = 'filesystem', 'format' = 'parquet', 'path' = '${FLIGHTS}')`);

  for (const { key, source, clause } of TABLES) {
    const query = (from) => `SELECT ${source} AS ${key}, ${MEASURES} FROM ${from} GROUP BY ${source}`;
    const read = (from) => `SELECT ${key}, flights, total, mean, worst FROM ${from} ORDER BY ${key}`;
    const create = (mode) =>
      `CREATE MATERIALIZED TABLE ${key}_${mode} ${clause} REFRESH_MODE = ${mode} AS ${query("flights").replaceAll('"', "`")};`;
    await server.sql(`${create("continuous")} ${create("full")} FLUSH`);

    const expected = await oracle(read(`(${query(`'${FLIGHTS}'`)})`));
    expect(expected.reduce((flights, row) => flights + row[1], 0)).toBe(3_000_000);
    expect(await server.sql(read(`${key}_continuous`))).toEqual(expected);
    expect(await server.sql(read(`${key}_full`))).toEqual(expected);
    const folder = server.path("data/tables/default_catalog/default_database", `${key}_full`);
    expect(await oracle(read(`read_parquet('${folder}/**/*.parquet', hive_partitioning = true)`))).toEqual(expected);
  }
  duckDb.closeSync();
});
