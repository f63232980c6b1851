/** A VARIANT keeps its digits and its shape on the way in and out, for every client. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { tableFromIPC } from "apache-arrow";
import { mtbin, type TestServer, until } from "../support/binary.ts";
import { GatewayClient } from "../support/gateway.ts";
import { connect, startWithPostgres } from "../support/postgres-port.ts";

const WRITTEN = '{"z": [1.50, "a,\\"b\\""], "n": 12345678901234567890.123456789, "10": 1, "9": null}';
const DOC = '{"10":1,"9":null,"n":12345678901234567890.123456789,"z":[1.50,"a,\\"b\\""]}';
const QUERY = "SELECT v, vs FROM docs WHERE id = 1";
const ARROW = "application/vnd.apache.arrow.stream";

let server: TestServer;
const answer = (sql, accept) => server.post("/sql", sql, { Accept: accept });
const upload = (body, type) =>
  server.fetch("/tables/docs/rows", { method: "POST", body, headers: { "Content-Type": type } });
const jsonOf = (id) => server.value(`SELECT JSON_STRING(v) FROM docs WHERE id = ${id}`);

beforeAll(async () => {
  server = await startWithPostgres({ script: "CREATE TABLE docs (id INT, v VARIANT, vs ARRAY<VARIANT>)" });
  await upload(`{"id": 1, "v": ${WRITTEN}, "vs": [${WRITTEN}, null]}`, "application/x-ndjson");
});
afterAll(() => server.close());

test("JSON, the gateway and the shell have the value itself", async () => {
  const cells = `[${DOC},[${DOC},null]]`;
  expect(await (await answer(QUERY, "application/json")).text()).toContain(cells);
  const page = await (await GatewayClient.open(server, { properties: { "execution.runtime-mode": "batch" } })).run(
    QUERY,
  );
  expect(page.results.columns[0].logicalType).toEqual({ type: "VARIANT", nullable: true });
  expect(page.http.text).toContain(cells);
  expect((await mtbin(["sql", "--url", server.url, "-e", QUERY], { folder: server.folder })).stdout).toContain(DOC);
});

test("CSV and Arrow have its text, which can be uploaded again", async () => {
  const csv = await (await answer("SELECT 2 AS id, v FROM docs WHERE id = 1", "text/csv")).text();
  const arrow = await (await answer("SELECT 3 AS id, v, vs FROM docs WHERE id = 1", ARROW)).bytes();
  expect(csv).toBe(`id,v\r\n2,"${DOC.replaceAll('"', '""')}"\r\n`);
  expect(tableFromIPC(arrow).get(0).v).toBe(DOC);
  await server.sql("CREATE TABLE flat (id INT, v VARIANT)");
  await server.fetch("/tables/flat/rows", { method: "POST", body: csv, headers: { "Content-Type": "text/csv" } });
  await upload(arrow, ARROW);
  expect([await server.value("SELECT JSON_STRING(v) FROM flat"), await jsonOf(3)]).toEqual([DOC, DOC]);

  const notJson = await (await answer("SELECT 4 AS id, '{a' AS v", ARROW)).bytes();
  expect(await (await upload(notJson, ARROW)).text()).toContain("is not JSON");
});

test("Postgres's clients read and write it as json", async () => {
  const client = await connect(server);
  expect((await client.query(QUERY)).fields.map(({ dataTypeID }) => dataTypeID)).toEqual([114, 114]);
  await client.query("INSERT INTO docs VALUES (5, $1, $2)", [WRITTEN, `[${WRITTEN}]`]);
  await client.query("INSERT INTO docs (id, v) VALUES (6, $1::jsonb)", [WRITTEN]);
  expect(await client.rows("SELECT v, vs FROM docs WHERE id IN (5, 6) ORDER BY id")).toEqual([
    [DOC, `[${DOC}]`],
    [DOC, null],
  ]);
  expect(await client.refusal("INSERT INTO docs (v) VALUES ($1)", ["{a"])).toBe("22P02");
});

test("a cast to json keeps it JSON, also in a view", async () => {
  const client = await connect(server);
  await client.query(`CREATE VIEW casts AS SELECT v::json AS a, CAST(v AS JSONB) AS b, v::pg_catalog.jsonb::text AS c,
    v::text AS d, MAP['k', v]::json AS e, CAST('[1]' AS JSON) AS f FROM (VALUES PARSE_JSON('"x"')) AS t (v)`);
  expect(await client.rows("TABLE casts")).toEqual([['"x"', '"x"', '"x"', "x", '{"k":"x"}', "[1]"]]);
  expect((await client.query("SELECT a, b, c FROM casts")).fields.map(({ dataTypeID }) => dataTypeID)).toEqual([
    114, 114, 25,
  ]);
});

test("a changelog in files, and a table's own files, give it back after a restart", async () => {
  const options = `'connector' = 'filesystem', 'path' = '${server.path("log")}', 'format' = 'debezium-json'`;
  await server.sql(`
    SET 'execution.runtime-mode' = 'batch';
    CREATE TABLE log (id INT, v VARIANT, vs ARRAY<VARIANT>) WITH (${options});
    INSERT INTO log SELECT * FROM docs WHERE id = 1;
    CREATE MATERIALIZED TABLE copy REFRESH_MODE = FULL AS SELECT * FROM log`);
  await until(() => server.value("SELECT COUNT(*) FROM copy"));
  await server.restart();
  expect(await server.value("SELECT JSON_STRING(ARRAY[v, vs[1]]) FROM copy")).toBe(`[${DOC},${DOC}]`);
});

test("what cannot hold it says so at CREATE", async () => {
  const files = (format) =>
    `WITH ('connector' = 'filesystem', 'path' = '${server.path(format)}', 'format' = '${format}')`;
  for (const rest of [
    ...["csv", "avro", "parquet", "raw"].map(files),
    "WITH ('connector' = 'datagen')",
    "PARTITIONED BY (v)",
  ]) {
    await expect(server.sql(`CREATE TABLE refused (id INT, v VARIANT) ${rest}`)).rejects.toThrow("VARIANT");
  }
});
