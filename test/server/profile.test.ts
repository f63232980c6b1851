/** `information_schema.operators` counts the work of all threads, in both modes. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { setShards } from "../support/shards.ts";

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start();
  await server.sql(`SET 'execution.runtime-mode' = 'batch';
    CREATE TEMPORARY TABLE numbers (n INT) WITH ('connector' = 'datagen',
      'fields.n.kind' = 'sequence', 'fields.n.start' = '0', 'fields.n.end' = '29999');
    CREATE TABLE sales AS SELECT n % 100 AS shop, n FROM numbers;
    CREATE TABLE shops AS SELECT n AS shop, n % 2 AS region FROM numbers WHERE n < 10`);
});
afterAll(() => server.close());

const profileOf = (table, columns = "") =>
  server.sql(`FLUSH; SELECT operator, rows_in, rows_out ${columns} FROM information_schema.operators
    WHERE table_name = '${table}' AND busy_ms > 0 AND operator <> 'Project' ORDER BY operator, rows_in`);

const BY_REGION = "SELECT region, SUM(n + region) AS total FROM sales JOIN shops USING (shop) GROUP BY region";

test.each([1, 2])(
  "in %d shards, an operator takes the rows that its inputs gave, through a suspension",
  async (shards) => {
    const table = `sharded_${shards}`;
    await server.sql(`${setShards(shards)} CREATE MATERIALIZED TABLE ${table} REFRESH_MODE = CONTINUOUS AS ${BY_REGION}; FLUSH;
    ALTER MATERIALIZED TABLE ${table} SUSPEND; ALTER MATERIALIZED TABLE ${table} RESUME`);
    expect(await profileOf(table)).toEqual([
      ["Aggregate", 3000, 2],
      ["Join", 30_010, 3000],
      ["Scan", 10, 10],
      ["Scan", 30_000, 30_000],
    ]);
  },
);

test("a new version is counted from its own start", async () => {
  await server.sql(`CREATE MATERIALIZED TABLE evolved REFRESH_MODE = CONTINUOUS AS SELECT shop FROM shops; FLUSH;
    ALTER MATERIALIZED TABLE evolved AS SELECT shop FROM shops WHERE shop + region > 6`);
  expect(await profileOf("evolved")).toEqual([["Scan", 10, 10]]);
});

test("a FULL table shows its last run, with a stage of DuckDB at its topmost operator", async () => {
  await server.sql(`CREATE MATERIALIZED TABLE joined REFRESH_MODE = FULL AS ${BY_REGION}; FLUSH;
    ALTER MATERIALIZED TABLE joined REFRESH`);
  // The shops' keys have filtered the sales before those were staged.
  expect(await profileOf("joined", ", runs_on, state_rows")).toEqual([
    ["Aggregate", 3000, 2, "dataflow, then DuckDB", 2],
    ["Join", 3010, 3000, "DuckDB", 3010],
    ["Scan", 10, 10, "dataflow", null],
    ["Scan", 30_000, 3000, "dataflow", null],
  ]);
});

test("a FULL table's aggregate counts its groups as its state", async () => {
  await server.sql(
    "CREATE MATERIALIZED TABLE sums REFRESH_MODE = FULL AS SELECT shop, SUM(n) AS total FROM sales GROUP BY shop",
  );
  expect(await profileOf("sums", ", state_rows")).toEqual([
    ["Aggregate", 30_000, 100, 100],
    ["Scan", 30_000, 30_000, null],
  ]);
});
