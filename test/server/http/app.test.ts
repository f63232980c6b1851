import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { tableFromIPC } from "apache-arrow";
import { TestServer, until } from "../../support/binary.ts";

const JSON_BODY = { "Content-Type": "application/json" };
const ARROW = { Accept: "application/vnd.apache.arrow.stream" };

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start({ args: ["--limit", "body-size=1mb"] });
  await server.sql(`
    CREATE TABLE numbers (n INT) WITH ('connector' = 'datagen',
      'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '150000');
    CREATE TABLE endless (n INT) WITH ('connector' = 'datagen', 'fields.n.min' = '1', 'fields.n.max' = '9')`);
});
afterAll(() => server.close());

async function refusal(request) {
  const response = await request;
  expect(response.headers.get("Content-Type")).toStartWith("application/json");
  return { status: response.status, ...(await response.json()).error };
}

const text = async (script, accept) =>
  Buffer.from(await (await server.post("/sql", script, { Accept: accept })).bytes()).toString();

describe("POST /sql", () => {
  test("answers each statement, with its types, all its digits and its warnings", async () => {
    const script = `SET 'no.such.key' = '1';
      SELECT 9007199254740993 AS n, 1.50 AS d, X'FF' AS b, ARRAY[1, NULL] AS a, DATE '2025-01-02' AS t`;
    const body = await (await server.post("/sql", script)).text();
    expect(body).toContain('"rows":[[9007199254740993,"1.50","/w==",[1,null],"2025-01-02"]]');
    const [set, select] = JSON.parse(body).results;
    expect(set.warnings).toEqual([expect.stringContaining("'no.such.key' has no effect")]);
    expect(select).not.toHaveProperty("warnings");
    expect(select.columns[1]).toEqual({ name: "d", type: "DECIMAL(3, 2) NOT NULL" });
  });

  test("takes params as values with all their digits, and settings", async () => {
    const body = `{"sql": "SELECT ?, ?, ?, ?, CAST(TO_TIMESTAMP_LTZ(0, 3) AS STRING)",
      "params": [-9007199254740993, 12345678901234567.891, "'; DROP TABLE numbers; --", true],
      "settings": {"table.local-time-zone": "Asia/Tokyo", "idle": 1}}`;
    const answer = await (await server.post("/sql", body, JSON_BODY)).text();
    expect(answer).toContain(
      `[[-9007199254740993,"12345678901234567.891","'; DROP TABLE numbers; --",true,"1970-01-01 09:00:00.000"]]`,
    );
    expect(answer).toContain("'idle' has no effect");
  });

  test("stops at the first error, and says where it is", async () => {
    const script = "CREATE TABLE before_it (a INT);\nSELECT b FROM before_it;\nCREATE TABLE after_it (a INT)";
    expect(await refusal(server.post("/sql", script))).toEqual({
      status: 400,
      message: expect.stringContaining("'b'"),
      statement: 2,
      line: 2,
      column: 8,
      snippet: "SELECT b FROM before_it;\n       ^",
    });
    expect(await server.sql("SHOW TABLES LIKE '%_it'")).toEqual([["before_it"]]);
  });

  test.each([
    ['{"sql": ', "not valid JSON"],
    ['{"sql": "SELECT 1", "parms": []}', "parms"],
    ['{"sql": 1}', '"sql"'],
    ['{"sql": "SELECT ?"}', "Placeholder 1"],
    ['{"sql": "SELECT 1", "settings": {"table.local-time-zone": "Mars"}}', "Mars"],
    [new Uint8Array([0x22, 0xff]), "not UTF-8"],
  ])("refuses the body %p", async (body, cause) => {
    const expected = { status: 400, message: expect.stringContaining(cause) };
    expect(await refusal(server.post("/sql", body, JSON_BODY))).toMatchObject(expected);
  });

  test("USE lasts for a request, or for a session", async () => {
    await server.sql("CREATE DATABASE other; USE other");
    expect(await server.value("SHOW CURRENT DATABASE")).toBe("default_database");
    const { id } = await (await server.post("/sessions")).json();
    await server.post(`/sessions/${id}/sql`, "USE other");
    expect(await (await server.post(`/sessions/${id}/sql`, "SHOW CURRENT DATABASE")).text()).toContain('[["other"]]');
    await server.fetch(`/sessions/${id}`, { method: "DELETE" });
    expect(await refusal(server.post(`/sessions/${id}/sql`, "SELECT 1"))).toMatchObject({ status: 404 });
  });

  test("a session takes a statement set in pieces, and runs it at END", async () => {
    await server.sql("CREATE TABLE pieces (n INT)");
    const { id } = await (await server.post("/sessions")).json();
    const send = (sql) => server.post(`/sessions/${id}/sql`, sql);
    for (const sql of ["BEGIN STATEMENT SET;", "INSERT INTO pieces VALUES (1);", "INSERT INTO pieces VALUES (2)"]) {
      expect((await send(sql)).status).toBe(200);
    }
    for (const sql of ["DELETE FROM pieces", "INSERT INTO pieces VALUES (", "BEGIN STATEMENT SET"]) {
      expect((await send(sql)).status).toBe(400);
    }
    expect(await server.sql("SELECT n FROM pieces")).toEqual([]);
    expect((await send("END;")).status).toBe(200);
    expect(await server.sql("SELECT n FROM pieces ORDER BY n")).toEqual([[1], [2]]);
    expect((await server.post("/sql", "BEGIN STATEMENT SET;")).status).toBe(400);
  });

  test("a statement stops when its client leaves, and so gives up its table", async () => {
    const leaving = new AbortController();
    const body = `SET 'execution.runtime-mode' = 'batch'; CREATE TABLE held (n INT);
      INSERT OVERWRITE held SELECT * FROM endless WHERE n * n = 2 LIMIT 1`;
    const request = server.fetch("/sql", { method: "POST", body, signal: leaving.signal }).catch(() => "left");
    await until(async () => (await server.sql("SHOW TABLES LIKE 'held'")).length > 0);
    leaving.abort();
    expect(await request).toBe("left");
    expect(await server.sql("INSERT INTO held VALUES (1); SELECT * FROM held")).toEqual([[1]]);
    expect(server.process.stderr).not.toContain("error");
  });
});

describe("a streamed result", () => {
  const awkward = `SELECT 1; SELECT * FROM (VALUES (-1.5, '=1+1'), (2, 'a,"b"' || CHR(10)), (3, ''), (NULL, NULL))
    AS t (n, \`@s\`);  -- the end`;

  test("is the last, as CSV that keeps every value", async () => {
    expect(await text(awkward, "text/csv")).toBe('n,@s\r\n-1.5,=1+1\r\n2.0,"a,""b""\n"\r\n3.0,""\r\n,\r\n');
    expect(await text("SELECT n FROM numbers WHERE n < 0", "text/csv")).toBe("n\r\n");
  });

  test("holds no formula if it is for a spreadsheet, and its numbers stay numbers", async () => {
    expect(await text(awkward, "text/csv; dialect=spreadsheet")).toStartWith("\uFEFFn,'@s\r\n-1.5,'=1+1\r\n");
  });

  test("takes the form that is most wanted, and has its warnings in a header", async () => {
    const accept = { Accept: "text/csv;q=0.5, application/x-ndjson" };
    const response = await server.post("/sql", "SET '鍵' = '1'; SELECT 9007199254740993 AS n, 'é' AS s", accept);
    expect(await response.text()).toBe('{"n":9007199254740993,"s":"é"}\n');
    expect(JSON.parse(response.headers.get("Mtbin-Warnings"))).toEqual([expect.stringContaining("'鍵'")]);
  });

  test("is one Arrow stream of several record batches", async () => {
    const table = tableFromIPC(await (await server.post("/sql", "SELECT n FROM numbers", ARROW)).bytes());
    expect(table.batches.length).toBeGreaterThan(1);
    expect(table.getChild("n").toArray()).toEqual(Int32Array.from({ length: 150_000 }, (_, index) => index + 1));
    const empty = tableFromIPC(await (await server.post("/sql", "SELECT n FROM numbers LIMIT 0", ARROW)).bytes());
    expect([empty.numRows, empty.schema.names]).toEqual([0, ["n"]]);
  });

  test.each(["text/csv", "application/x-ndjson", ARROW.Accept])("as %s, cannot fail and seem whole", async (Accept) => {
    const early = server.post("/sql", "SELECT 1 / (n - 1) FROM numbers", { Accept });
    expect(await refusal(early)).toMatchObject({ status: 400, message: expect.stringContaining("Division by zero") });
    await expect(text("SELECT 1 / (n - 150000) FROM numbers", Accept)).rejects.toThrow();
    await until(() => server.process.stderr.includes("cut short"));
  });

  test("is cut rather than change an Arrow type", async () => {
    await expect(text("SELECT MAP[NULLIF(n, 150000), 1] FROM numbers", ARROW.Accept)).rejects.toThrow();
    await until(() => server.process.stderr.includes("another Arrow type"));
  });
});

describe("POST /tables/{name}/rows", () => {
  const upload = (name, body, headers) => server.post(`/tables/${encodeURIComponent(name)}/rows`, body, headers);

  test("appends all rows or none, once for each key, and they reach a CONTINUOUS table", async () => {
    await server.sql(`CREATE TABLE \`a/b 100%\` (n INT);
      CREATE MATERIALIZED TABLE total AS SELECT SUM(n) AS n FROM \`a/b 100%\``);
    const keyed = { "Content-Type": "text/csv", "Idempotency-Key": "first" };
    for (const _ of [1, 2]) expect(await (await upload("a/b 100%", "n\n1\n2\n", keyed)).json()).toEqual({ rows: 2 });
    expect(await refusal(upload("a/b 100%", '{"n":100}\n{"n":"x"}', JSON_BODY))).toMatchObject({
      status: 400,
      message: expect.stringContaining("line 2"),
    });
    await upload("default_database.`a/b 100%`", '[{"n":10}]', JSON_BODY);
    await until(async () => (await server.sql("SELECT n FROM total"))[0]?.[0] === 13);
  });

  test("refuses a table that is missing or takes no rows", async () => {
    expect(await refusal(upload("number", "[]", JSON_BODY))).toEqual({
      status: 404,
      message: expect.stringContaining("Did you mean 'numbers'?"),
    });
    expect(await refusal(upload("numbers", "[]", JSON_BODY))).toMatchObject({ status: 400 });
  });
});

describe("every route", () => {
  test("has a JSON answer for a wrong path or method", async () => {
    expect((await server.fetch("/health")).status).toBe(200);
    expect(await refusal(server.fetch("/nowhere"))).toMatchObject({ status: 404 });
    const response = await server.fetch("/sql");
    expect(response.headers.get("Allow")).toBe("POST");
    expect(await refusal(response)).toMatchObject({ status: 405 });
  });

  test.each(["/sql", "/tables/before_it/rows"])("%s names the limit that a body is over", async (path) => {
    const body = new Blob([new Uint8Array(3 << 20)]);
    for (const sent of [body, body.stream()]) {
      const expected = { status: 413, message: expect.stringContaining("limit of 1 MB") };
      expect(await refusal(server.post(path, sent))).toEqual(expected);
    }
  });

  test.each([
    [{ Origin: "https://example.test" }],
    [{ Origin: "null" }],
    [{ Origin: "http://127.0.0.1:1" }],
    [{ Host: "example.test", Origin: "http://example.test" }],
    [{ Host: "127.0.0.1.example.test" }],
  ])("refuses a web page that sends %j", async (headers) => {
    expect(await refusal(server.post("/sql", "CREATE TABLE from_page (a INT)", headers))).toMatchObject({
      status: 403,
    });
    expect(await server.sql("SHOW TABLES LIKE 'from_page'")).toEqual([]);
  });

  test("answers its own pages", async () => {
    expect((await server.post("/sql", "SELECT 1", { Origin: server.url })).status).toBe(200);
    expect((await server.post("/sql", "SELECT 1", { Host: "localhost:8083" })).status).toBe(200);
  });
});
