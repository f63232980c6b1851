import { afterAll, beforeAll, expect, test } from "bun:test";
import { RecordBatchReader } from "apache-arrow";
import { TestServer, until } from "../../support/binary.ts";

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start();
});
afterAll(() => server.close());

/** Reads a response that does not end, a piece at a time. */
async function piecesOf(request, separator) {
  const response = await request;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  const next = async () => {
    while (!text.includes(separator)) text += (await reader.read()).value ?? separator;
    const [piece] = text.split(separator, 1);
    text = text.slice(piece.length + separator.length);
    return piece;
  };
  return { response, next, [Symbol.asyncDispose]: () => reader.cancel().catch(() => {}) };
}

async function eventsOf(path, headers) {
  const pieces = await piecesOf(server.fetch(path, { headers }), "\n\n");
  const next = async () => {
    const piece = await pieces.next();
    if (piece === ":") return next();
    const { data, ...fields } = Object.fromEntries(piece.split("\n").map((line) => line.split(/: (.*)/s)));
    return { ...fields, ...JSON.parse(data) };
  };
  return { ...pieces, next };
}

test("events go on after a kill with no gap or repeat, and a drop is the last", async () => {
  await server.sql(`CREATE TABLE t (k STRING, v INT); INSERT INTO t VALUES ('a\nb', 1);
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT k, SUM(v) AS v FROM t GROUP BY k; FLUSH`);
  await using first = await eventsOf("/tables/m/changes");
  expect(first.response.headers.get("Content-Type")).toStartWith("text/event-stream");
  const snapshot = await first.next();
  expect(snapshot).toMatchObject({
    event: "snapshot",
    id: `${snapshot.version}`,
    key: ["k"],
    rows: [["+I", "a\nb", 1]],
  });
  await server.sql("INSERT INTO t VALUES ('c', 2); FLUSH; INSERT INTO t VALUES ('c', 3); FLUSH");
  const { id, rows } = await first.next();
  expect(rows).toEqual([["+I", "c", 2]]);

  await server.restart("SIGKILL");
  await using again = await eventsOf(`/tables/m/changes?after=${snapshot.id}`, { "Last-Event-ID": id });
  const update = await again.next();
  expect([update.event, update.rows.join(" ")]).toEqual(["changes", "-U,c,2 +U,c,5"]);
  await using quiet = await eventsOf(`/tables/m/changes?after=${update.id}`);
  await server.sql("DROP MATERIALIZED TABLE m");
  expect(await quiet.next()).toEqual({ event: "error", error: { message: "The table 'm' has been dropped." } });
});

test("a commit of many pages is one event", async () => {
  await server.sql("CREATE TABLE big (n INT)");
  await server.post("/tables/big/rows", Array.from({ length: 20_000 }, (_, n) => n).join("\n"), {
    "Content-Type": "text/csv",
  });
  await using events = await eventsOf("/tables/big/changes?follow=false");
  expect((await events.next()).rows).toHaveLength(20_000);
});

test("CSV, JSON lines and Arrow send each commit as it comes", async () => {
  await server.sql("CREATE TABLE flat (n INT)");
  const get = (Accept) => server.fetch("/tables/flat/changes", { headers: { Accept } });
  await using csv = await piecesOf(get("text/csv"), "\r\n");
  await using lines = await piecesOf(get("application/x-ndjson"), "\n");
  const arrow = await RecordBatchReader.from(await get("application/vnd.apache.arrow.stream"));
  await server.sql("INSERT INTO flat VALUES (7)");
  const row = JSON.parse(await lines.next());
  expect(row).toEqual({ $version: expect.any(Number), $last: true, $op: "+I", n: 7 });
  expect([await csv.next(), await csv.next()]).toEqual(["$version,$last,$op,n", `${row.$version},true,+I,7`]);
  for await (const batch of arrow) {
    if (batch.numRows === 0) continue;
    return expect(batch.get(0).toJSON()).toEqual({ ...row, $version: BigInt(row.$version) });
  }
  expect.unreachable();
});

test.each([
  ["/tables/nothing/changes", 404, "does not exist"],
  ["/tables/kept/changes?after=x", 400, "A version is a whole number"],
  ["/tables/kept/changes?follow=1", 400, "true or false"],
  ["/tables/kept/changes?after=1", 410, "are not kept"],
])("%s is refused", async (path, status, message) => {
  await server.sql("CREATE TABLE IF NOT EXISTS kept (n INT)");
  const response = await server.fetch(path);
  expect([response.status, (await response.json()).error.message]).toEqual([status, expect.stringContaining(message)]);
});

test("a query that follows is streamed, and gives its place up when its client leaves", async () => {
  await using small = await TestServer.start({ args: ["--limit", "subscribers=1"] });
  await small.sql("CREATE TABLE t (n INT)");
  const body = JSON.stringify({ sql: "SELECT COUNT(*) AS c FROM t WHERE n > 0 GROUP BY n", follow: true });
  const post = (Accept) => small.post("/sql", body, { "Content-Type": "application/json", Accept });
  expect((await post("application/json")).status).toBe(400);
  {
    await using csv = await piecesOf(post("text/csv"), "\r\n");
    await small.sql("INSERT INTO t VALUES (1)");
    expect([await csv.next(), await csv.next()]).toEqual(["$op,c", "+I,1"]);
    expect((await small.fetch("/tables/t/changes")).status).toBe(429);
  }
  await until(async () => (await small.fetch("/tables/t/changes?follow=false")).ok);
  expect(small.process.stderr).not.toContain("rror");
});

test("a HEAD of a subscription ends, and gives its place up", async () => {
  await using small = await TestServer.start({ args: ["--limit", "subscribers=1"] });
  await small.sql("CREATE TABLE t (n INT)");
  const response = await small.fetch("/tables/t/changes", { method: "HEAD" });
  expect([response.status, response.headers.get("Content-Type")]).toEqual([200, "text/event-stream; charset=utf-8"]);
  await until(async () => (await small.fetch("/tables/t/changes?follow=false")).ok);
});

test("a stream that fails breaks its connection, and only the log tells why", async () => {
  await using own = await TestServer.start({ args: ["--log-format", "json"] });
  await own.sql("CREATE TABLE t (n INT)");
  const response = await own.fetch("/tables/t/changes", { headers: { Accept: "text/csv" } });
  const outcome = response.text().catch(() => "broken");
  await own.sql("DROP TABLE t");
  expect(await outcome).toBe("broken");
  await own.process.stop();
  expect(JSON.parse(own.process.stderr).msg).toBe("A streamed result was cut short: The table 't' has been dropped.");
});

test("completion knows a session's database", async () => {
  const { id } = await (await server.post("/sessions")).json();
  await server.post(`/sessions/${id}/sql`, "CREATE DATABASE shop; USE shop; CREATE TABLE items (n INT)");
  const response = await server.post(`/sessions/${id}/complete`, JSON.stringify({ sql: "SELECT * FROM it" }));
  expect(await response.json()).toEqual({
    from: 14,
    to: 16,
    candidates: [{ text: "items", kind: "table", detail: "table" }],
  });
});
