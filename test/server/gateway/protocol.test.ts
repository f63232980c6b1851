import { afterAll, beforeAll, expect, test } from "bun:test";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { TestServer, until } from "../../support/binary.ts";
import { GatewayClient, reasonOf } from "../../support/gateway.ts";

const BATCH = { "execution.runtime-mode": "batch" };
const JOB_ID = expect.stringMatching(/^[0-9a-f]{32}$/);

let server: TestServer;
let client: GatewayClient;
beforeAll(async () => {
  server = await TestServer.start({ args: ["--limit", "operations=20", "--limit", "subscribers=2"] });
  client = await GatewayClient.open(server, { properties: BATCH });
  await server.sql(`CREATE TABLE numbers (n INT) WITH ('connector' = 'datagen', 'rows-per-second' = '1000000',
      'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '30000');
    CREATE TABLE endless (n INT) WITH ('connector' = 'datagen', 'rows-per-second' = '10')`);
});
afterAll(() => server.close());

test("each version has the routes of its day, and every refusal is in Flink's form", async () => {
  expect(await client.call("GET", "/v1/api_versions")).toEqual({ versions: ["V1", "V2", "V3"] });
  const [first, second] = await Promise.all([1, 2].map((version) => GatewayClient.open(server, { version })));
  const page = await first.resultOf(await first.submit("VALUES (1)"), "?rowFormat=PLAIN_TEXT");
  expect([page.rows, page.nextResultUri]).toEqual([[[1]], expect.stringMatching(/^\/v1\/.*\/result\/1$/)]);
  const refusals = [
    [404, await first.call("POST", "/configure-session", { statement: "RESET" })],
    [404, await second.call("POST", "/materialized-tables/m/refresh", {})],
    [404, await client.call("GET", "/v4/info")],
    [405, await client.call("GET", "/statements")],
    [400, await client.call("POST", "/statements", { sql: "SELECT 1" })],
    [400, await client.call("POST", "/v3/sessions", { properties: { "table.local-time-zone": "Mars" } })],
    [400, await client.call("GET", `${await client.submit("RESET 'x'")}/result/0?rowFormat=XML`)],
    [500, await client.call("GET", "/operations/none/status")],
    [500, await client.call("GET", "/v3/sessions/none")],
  ];
  for (const [status, answer] of refusals)
    expect([answer.http.status, Object.keys(answer)]).toEqual([status, ["errors"]]);
  expect((await server.post("/v1/sessions")).status).toBe(200);
});

test("a session keeps any setting, and executionConfig lasts one statement", async () => {
  const own = await GatewayClient.open(server, { properties: { "rest.address": "x" } });
  expect(await own.call("POST", "/configure-session", { statement: "SET 'a' = 'b';" })).toEqual({});
  const epoch = "SELECT CAST(TO_TIMESTAMP_LTZ(0, 3) AS STRING)";
  const executionConfig = { "table.local-time-zone": "Asia/Tokyo" };
  expect(await own.rows(epoch, { executionConfig })).toEqual([["1970-01-01 09:00:00.000"]]);
  expect(await own.rows(epoch)).toEqual([["1970-01-01 00:00:00.000"]]);
  expect(await own.call("GET", "")).toEqual({ properties: { a: "b", "rest.address": "x" } });
  for (const statement of ["SELECT 1", "CREATE TABLE c AS SELECT 1 AS n", "SET 'a' = 'c'; SELECT 1"]) {
    expect(reasonOf(await own.call("POST", "/configure-session", { statement }))).toContain(
      "A session is configured by",
    );
  }
  expect(await own.call("POST", "/heartbeat")).toEqual({});
  expect(await own.call("DELETE", "")).toEqual({ status: "CLOSED" });
  expect(reasonOf(await own.call("POST", "/heartbeat"))).toContain("does not exist");
});

test("each kind of statement has the marks by which clients show it", async () => {
  const marks = async (statement) => {
    const { isQueryResult, resultKind, jobID, results } = await client.run(statement);
    return [isQueryResult, resultKind, jobID, results.columns[0].name];
  };
  expect(await marks("-- a note\nCREATE TABLE kinds (n INT);")).toEqual([false, "SUCCESS", undefined, "result"]);
  expect(await marks("INSERT INTO kinds VALUES (1)")).toEqual([false, "SUCCESS_WITH_CONTENT", JOB_ID, "job id"]);
  expect(await marks("SELECT n AS `result` FROM kinds")).toEqual([true, "SUCCESS_WITH_CONTENT", JOB_ID, "result"]);
  expect(await marks("EXPLAIN SELECT 1")).toEqual([false, "SUCCESS_WITH_CONTENT", undefined, "result"]);
  expect(await marks("SHOW TABLES")).toEqual([false, "SUCCESS_WITH_CONTENT", undefined, "table name"]);
  expect(await marks("SET")).toEqual([false, "SUCCESS_WITH_CONTENT", undefined, "key"]);
  const { http } = await client.run("SET 'no.such' = 'key'");
  expect(http.headers.get("Mtbin-Warnings")).toContain("has no effect");
});

test("pages are numbered, the last can be fetched again, and the end has no next", async () => {
  const operation = await client.submit("SELECT n FROM numbers");
  const pages = [];
  for await (const page of client.pages(operation)) {
    expect(await client.call("GET", `${operation}/result/${pages.length}`)).toEqual(page);
    pages.push(page);
  }
  expect(pages.flatMap((page) => page.results.data.map(({ fields }) => fields[0]))).toEqual(
    Array.from({ length: 30_000 }, (_, index) => index + 1),
  );
  expect(pages.length).toBeGreaterThan(6);
  expect(pages.at(-1)).toMatchObject({ resultType: "EOS", isQueryResult: true, results: { data: [] } });
  expect(pages.at(-1)).not.toHaveProperty("nextResultUri");
  expect(reasonOf(await client.call("GET", `${operation}/result/0`))).toContain("The next page has the token");
  expect(await client.call("GET", `${operation}/status`)).toEqual({ status: "FINISHED" });
  expect(await client.call("DELETE", `${operation}/close`)).toEqual({ status: "CLOSED" });
  expect((await client.call("GET", `${operation}/status`)).http.status).toBe(500);
  const empty = await Array.fromAsync(client.pages(await client.submit("SHOW VIEWS")));
  expect(empty.map((page) => page.resultType)).toEqual(["PAYLOAD", "EOS"]);
});

test.each([
  ["TRUE", { type: "BOOLEAN" }, "true", "TRUE"],
  ["9223372036854775807", { type: "BIGINT" }, "9223372036854775807", "9223372036854775807"],
  ["1e10", { type: "DOUBLE" }, "1.0E10", "1.0E10"],
  ["CAST('NaN' AS FLOAT)", { type: "FLOAT" }, '"NaN"', "NaN"],
  ["CAST(100.5 AS DECIMAL(6, 2))", { type: "DECIMAL", precision: 6, scale: 2 }, "100.5", "100.50"],
  ["1234567890.123456", { precision: 16 }, '"1234567890.123456"', "1234567890.123456"],
  ["CAST(NULL AS INT)", { type: "INTEGER", nullable: true }, "null", null],
  ["'a\"b'", { type: "CHAR", length: 3, nullable: false }, '"a\\"b"', 'a"b'],
  ["ARRAY[x'0aff']", { type: "ARRAY", elementType: { type: "BINARY", length: 2 } }, '["Cv8="]', "[x'0aff']"],
  ["TIME '03:04:00'", { type: "TIME_WITHOUT_TIME_ZONE", precision: 0 }, '"03:04:00"', "03:04:00"],
  ["TIMESTAMP '2024-01-02 03:04:05.120'", { precision: 3 }, '"2024-01-02T03:04:05.12"', "2024-01-02 03:04:05.120"],
  [
    "TO_TIMESTAMP_LTZ(0, 3)",
    { type: "TIMESTAMP_WITH_LOCAL_TIME_ZONE" },
    '"1970-01-01T09:00:00Z"',
    "1970-01-01 09:00:00.000",
  ],
  ["INTERVAL '1-2' YEAR TO MONTH", { type: "INTERVAL_YEAR_MONTH" }, "14", "+1-02"],
  ["MAP['a', 1]", { type: "MAP", valueType: { type: "INTEGER" } }, '{"a":1}', "{a=1}"],
  [
    "CAST(ROW(1, NULL) AS ROW<a INT, b DATE>)",
    { fields: [{ name: "a" }, { fieldType: { type: "DATE" } }] },
    '{"a":1,"b":null}',
    "(1, NULL)",
  ],
])("%s has Flink's type, and its form in both row formats", async (expression, logicalType, json, plain) => {
  const operation = await client.submit(`SELECT ${expression}`, {
    executionConfig: { "table.local-time-zone": "Asia/Tokyo" },
  });
  const { value: page } = await client.pages(operation).next();
  expect(page.results.columns[0].logicalType).toMatchObject(logicalType);
  expect(page.http.text).toContain(`"fields":[${json}]`);
  expect((await client.resultOf(operation, "?rowFormat=PLAIN_TEXT")).rows).toEqual([[plain]]);
});

test("in streaming mode a SELECT goes on as a changelog, until it is cancelled", async () => {
  const own = await GatewayClient.open(server);
  await server.sql("CREATE TABLE votes (k STRING); INSERT INTO votes VALUES ('a')");
  const operation = await own.submit("SELECT k, COUNT(*) FROM votes GROUP BY k");
  const pages = own.pages(operation);
  const next = async () => (await pages.next()).value.results.data.map(({ kind, fields }) => `${kind} ${fields}`);
  expect([await next(), await next()]).toEqual([["INSERT a,1"], []]);
  await server.sql("INSERT INTO votes VALUES ('a')");
  expect(await until(async () => (await next()).join(" "))).toBe("UPDATE_BEFORE a,1 UPDATE_AFTER a,2");
  expect(await own.call("POST", `${operation}/cancel`)).toEqual({ status: "CANCELED" });
  expect(reasonOf((await pages.next()).value)).toContain("cancelled");
});

test("an idle session ends, and so do its queries", async () => {
  const own = await GatewayClient.open(server);
  await server.sql("CREATE TABLE quiet (n INT)");
  for (const _ of [1, 2]) await own.pages(await own.submit("SELECT * FROM endless")).next();
  const subscribe = async () => (await server.fetch("/tables/quiet/changes?follow=false")).status;
  expect(await subscribe()).toBe(429);
  await own.call("POST", "/configure-session", { statement: "SET 'sql-gateway.session.idle-timeout' = '50 ms'" });
  await own.call("POST", "/heartbeat");
  await until(async () => (await subscribe()) === 200);
  expect(reasonOf(await own.call("GET", ""))).toContain("does not exist");
});

test("a failure shows at the fetch, with its place, and only an unfinished statement asks for more", async () => {
  const operation = await client.submit("SELECT 1 +;");
  await expect(client.resultOf(operation)).rejects.toThrow(
    /Syntax error.*\nAt line 1, column 11:\nSELECT 1 \+;\n {10}\^/,
  );
  expect(await client.call("GET", `${operation}/status`)).toEqual({ status: "ERROR" });
  await expect(client.run("SELECT 1 / (n - 20000) FROM numbers")).rejects.toThrow("ivision by zero");
  await expect(client.run("SELECT 1; SELECT 2")).rejects.toThrow("takes one statement");
  const asksForMore = async (statement) =>
    (await client.pages(await client.submit(statement)).next()).value.errors[1].includes('Encountered "<EOF>"');
  expect(await asksForMore("EXECUTE STATEMENT SET BEGIN INSERT INTO t VALUES (1);")).toBe(true);
  expect(await asksForMore("SELECT 'a;")).toBe(true);
  expect(await asksForMore('SELECT * FROM `Encountered "<EOF>"`;')).toBe(false);
});

test("a statement set comes in pieces, and runs at END", async () => {
  await server.sql("CREATE TABLE pieces (n INT)");
  for (const piece of [
    "BEGIN STATEMENT SET;",
    "INSERT INTO pieces VALUES (1); -- one",
    "INSERT INTO pieces VALUES (2)",
  ]) {
    expect(await client.rows(piece)).toEqual([["OK"]]);
  }
  await expect(client.run("SELECT 1")).rejects.toThrow("takes only INSERT");
  expect(await server.sql("SELECT * FROM pieces")).toEqual([]);
  expect(await client.rows("END;")).toEqual([[JOB_ID]]);
  expect(await server.sql("SELECT * FROM pieces ORDER BY n")).toEqual([[1], [2]]);
  await expect(client.run("END;")).rejects.toThrow("no statement set");
});

test("a piece of a statement set keeps the hint that it ends in", async () => {
  const own = await GatewayClient.open(server, { properties: { "execution.runtime-mode": "batch" } });
  await server.sql(`CREATE TABLE hinted (n INT);
    CREATE TABLE single (n INT) WITH ('connector' = 'datagen', 'number-of-rows' = '1')`);
  await own.run("BEGIN STATEMENT SET");
  await own.run("INSERT INTO hinted SELECT n FROM single /*+ OPTIONS('number-of-rows' = '3') */");
  await own.run("END");
  expect(await server.value("SELECT COUNT(*) FROM hinted")).toBe(3);
});

test("table.dml-sync waits for the job, and a timeout or a cancel ends the wait", async () => {
  const own = await GatewayClient.open(server, { properties: { "table.dml-sync": "true" } });
  await own.submit("CREATE TABLE copy (n INT)");
  const { jobID } = await own.run("INSERT INTO copy SELECT n FROM numbers");
  expect(await server.value("SELECT COUNT(*) FROM copy")).toBe(30_000);
  expect((await own.rows(`DESCRIBE JOB '${jobID}'`))[0][2]).toBe("FINISHED");
  await expect(own.run("INSERT INTO copy SELECT 1 / (n - 1) FROM numbers")).rejects.toThrow("is FAILED");

  const endless = await own.submit("INSERT INTO copy SELECT n FROM endless");
  expect(await own.call("GET", `${endless}/result/0`)).toEqual({
    resultType: "NOT_READY",
    nextResultUri: `${own.path}${endless}/result/0?rowFormat=JSON`,
  });
  const queued = await own.submit("DROP TABLE numbers", { executionTimeout: 1 });
  await expect(own.resultOf(queued)).rejects.toThrow("took longer");
  expect(await own.call("GET", `${queued}/status`)).toEqual({ status: "TIMEOUT" });
  expect(await own.call("POST", `${endless}/cancel`)).toEqual({ status: "CANCELED" });
  expect(await own.rows("SHOW TABLES LIKE 'numbers'")).toEqual([["numbers"]]);
});

test("completion reads the body of a GET", async () => {
  const body = JSON.stringify({ statement: "SELECT * FROM default_database.num;", position: 34 });
  const response = await new Promise((resolve) => {
    request(
      `${server.url}${client.path}/complete-statement`,
      { headers: { "Content-Length": body.length } },
      resolve,
    ).end(body);
  });
  expect(JSON.parse(await text(response))).toEqual({ candidates: ["default_database.numbers"] });
});

test("a session is its user's alone, and has only their rights", async () => {
  const [[token]] = (await server.sql("CREATE USER ann ROLE reader")).map((row) => row.slice(-1));
  const headers = { Authorization: `Bearer ${token}` };
  const ann = await GatewayClient.open(server, { headers });
  await expect(ann.run("SELECT * FROM numbers")).rejects.toThrow("no grant");
  expect(reasonOf(await ann.call("GET", client.path))).toContain("does not exist");
  expect((await ann.call("POST", "/v3/workflow/embedded-scheduler/suspend", {})).http.status).toBe(403);
});
