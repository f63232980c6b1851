/** A whole result as a file, and a session's queries run again for one. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { DuckDBInstance } from "@duckdb/node-api";
import { TestServer } from "../../support/binary.ts";

const PARQUET = { Accept: "application/vnd.apache.parquet" };

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start();
  await server.sql(`CREATE TABLE numbers (n INT) WITH ('connector' = 'datagen',
    'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '70000')`);
});
afterAll(() => server.close());

/** What another program reads in the result's Parquet file. */
async function inDuckDb(query, sql) {
  const path = server.path("result.parquet");
  await Bun.write(path, await (await server.post("/sql", query, PARQUET)).bytes());
  const duckDb = await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" });
  return (await (await duckDb.connect()).runAndReadAll(sql.replaceAll("$file", `'${path}'`))).getRowsJson();
}

test.each([
  ["the kernel", "TIMESTAMP(3)"],
  ["the library", "TIMESTAMP(9)"],
])("the row groups that %s writes make one Parquet file", async (_, type) => {
  const query = `SELECT n, NULLIF('k' || CAST(n % 3 AS STRING), IF(n > 69000, 'k0', '')) AS k, ARRAY[n, -n] AS pair,
    CAST(n AS DECIMAL(9, 2)) AS d, CAST('2025-01-02 03:04:05.678' AS ${type}) AS at FROM numbers`;
  const summary = `SELECT COUNT(*), COUNT(k), SUM(n), SUM(pair[2]), MAX(d), CAST(MIN("at") AS TEXT),
    (SELECT COUNT(DISTINCT row_group_id) FROM parquet_metadata($file)), (SELECT k FROM $file WHERE n = 70000) FROM $file`;
  expect(await inDuckDb(query, summary)).toEqual([
    ["70000", "69667", "2450035000", "-2450035000", "70000.00", "2025-01-02 03:04:05.678", "2", "k1"],
  ]);
});

test("a result with no rows is a Parquet file with its columns, and one that goes on is none", async () => {
  const described = await inDuckDb("SELECT n, 'a' AS s FROM numbers WHERE n < 0", "DESCRIBE FROM $file");
  expect(described.map(([name, type]) => `${name} ${type}`)).toEqual(["n INTEGER", "s VARCHAR"]);
  const followed = await server.post("/sql", "WATCH TABLE numbers", PARQUET);
  expect([followed.status, await followed.text()]).toEqual([400, expect.stringContaining("cannot hold changes")]);
});

test("a session runs a query of its last script again, with the names that it had, and nothing that writes", async () => {
  const { id } = await (await server.post("/sessions")).json();
  const run = async (script) => expect((await server.post(`/sessions/${id}/sql`, script)).status).toBe(200);
  const again = async (number) => {
    const response = await server.fetch(`/sessions/${id}/results/${number}`, { headers: { Accept: "text/csv" } });
    return response.ok ? response.text() : response.status;
  };
  await server.sql("CREATE DATABASE other; CREATE TABLE t (s STRING); CREATE TABLE other.t AS SELECT 'there' AS s");
  await run(`INSERT INTO t VALUES ('here'); CREATE TEMPORARY VIEW v AS TABLE t; TABLE v; DROP TEMPORARY VIEW v;
    TABLE t; USE other; TABLE t; SHOW TABLES`);
  const [here, there] = ["s\r\nhere\r\n", "s\r\nthere\r\n"];
  expect(await Promise.all([1, 2, 3, 4, 5, 6, 7, 8, 9, "x"].map(again))).toEqual([
    ...[404, 404, here, 404, here, 404, there, "table name\r\nt\r\n", 404, 404],
  ]);
  expect(await server.value("SELECT COUNT(*) FROM t")).toBe(1);
  await run("SELECT 1 AS one");
  expect([await again(1), await again(3)]).toEqual(["one\r\n1\r\n", 404]);
});
