import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "bun:test";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { deflateRawSync, gzipSync, zstdCompressSync } from "node:zlib";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { allLimits, ceilingOf, LIMIT_NAMES, readLimits, setLimits } from "../../core/limits.ts";
import { createApp } from "../../server/app/app.ts";
import { TestServer, until } from "../support/binary.ts";
import { textOf } from "../support/docs.ts";
import { TestEngine } from "../support/engine.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { GatewayClient } from "../support/gateway.ts";
import {
  apply,
  Caller,
  FOLLOWERS,
  followOnGateway,
  GATEWAY_ROUTES,
  inGatewaySession,
  isGateway,
  ROUTES,
  readUntil,
  refusalOn,
  SQL_ROUTES,
  upload,
} from "../support/routes.ts";

const LIMITS = {
  "body-size": "1 MB",
  "pending-bodies": "600 KB",
  "statement-size": "100 KB",
  "line-size": "64 KB",
  "decompressed-size": "4 MB",
  "block-size": "1 MB",
  "result-size": "100 KB",
  "sql-nesting": "20",
  "sql-chain": "30",
  "planning-steps": "50000",
  "json-nesting": "100",
  "query-time": "1 h",
  queries: "2",
  sessions: "5",
  subscribers: "1",
};

const NUMBERS = `CREATE TABLE numbers (n INT) WITH ('connector' = 'datagen', 'fields.n.kind' = 'sequence',
  'fields.n.start' = '1', 'fields.n.end' = '20000', 'rows-per-second' = '1000000000')`;
/** No row leaves the joins, and they would run for days. */
const ENDLESS = "SELECT COUNT(*) AS n FROM numbers a, numbers b, numbers c WHERE a.n + b.n + c.n = 0";

const start = async (limits) => {
  const args = Object.entries(limits).flatMap(([name, value]) => ["--limit", `${name}=${value}`]);
  const server = await TestServer.start({ args });
  await server.sql(`${NUMBERS}; CREATE TABLE t (s STRING); CREATE TABLE keyed (k INT PRIMARY KEY NOT ENFORCED)`);
  await upload(new Caller(server), "t", '{"s":"first"}');
  return server;
};
const past = (name, status = 400, route = "") => refusalOn(route, status, `the limit ${name} is ${LIMITS[name]}`);
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

let server: TestServer;
let caller: Caller;
beforeAll(async () => {
  server = await start(LIMITS);
  caller = new Caller(server);
});
afterAll(() => server.close());

/** Each on a server of its own, as a low value would hinder the other tests. */
const TESTED_APART = [
  "header-time",
  "operations",
  "changelog-size",
  "state-size",
  "value-size",
  "regex-steps",
  "pattern-rows",
  "pattern-steps",
  "catalog-time",
  "function-time",
];

test("every limit is tested", () => {
  expect([...Object.keys(LIMITS), ...TESTED_APART]).toEqual(expect.arrayContaining(LIMIT_NAMES));
});

test("the manual has every limit's default and maximum", () => {
  const rows = [...textOf("docs/reference/limits.md").matchAll(/^\| `([\w-]+)` \| (.+?) \| (.+?) \|/gm)];
  const column = (index) => readLimits(Object.fromEntries(rows.map((row) => [row[1], row[index].replaceAll(",", "")])));
  expect(rows.map(([, name]) => name).sort()).toEqual(LIMIT_NAMES.toSorted());
  expect(column(2)).toEqual(readLimits({}));
  expect(column(3)).toEqual(Object.fromEntries(LIMIT_NAMES.map((name) => [name, ceilingOf(name)])));
});

/** Any other route that is sent a body must have the limits on it. */
const READS_NO_BODY = /^POST \/sessions$|\/(heartbeat|cancel)$/;
const BODY_ROUTES = ROUTES.filter((route) => /^(POST|PUT|PATCH) |\/delete$/.test(route) && !READS_NO_BODY.test(route));

describe.each(BODY_ROUTES)("%s", (route) => {
  const send = async (body) => {
    const { body: session } = await caller.answer("POST /sessions");
    const parameters = { ...session, name: route.endsWith("/:name") ? "unused" : "t" };
    const answer = await caller.answer(route, { parameters, body, headers: { "Content-Type": "application/json" } });
    await caller.call("DELETE /sessions/:id", { parameters });
    return answer;
  };

  test("body-size", async () => {
    expect(await send(" ".repeat(2 << 20))).toMatchObject({
      status: 413,
      message: expect.stringContaining("body-size"),
    });
  });

  test("json-nesting", async () => expect(await send(`{"a":${nested(200)}}`)).toMatchObject(past("json-nesting")));

  test("pending-bodies", async () => {
    const large = "\n".repeat(200 << 10);
    // Either body may be the one that finds no room.
    const [refused, small] = await until(async () => {
      const { readable, writable } = new TransformStream();
      const writer = writable.getWriter();
      const held = upload(caller, "t", readable);
      await writer.write(Buffer.alloc(500 << 10, "\n"));
      await Bun.sleep(20);
      const answers = [await send(large), await caller.sql("SELECT 1")];
      await Promise.all([writer.close(), held]);
      return answers[0].status === 429 && answers;
    });
    expect([refused, small]).toMatchObject([past("pending-bodies", 429), [[1]]]);
    expect((await upload(caller, "t", large)).status).toBe(200);
  });
});

const doublings = Array.from(
  { length: 40 },
  (_, n) => `, a${n + 1} AS (TABLE a${n || ""} UNION ALL TABLE a${n || ""})`,
).join("");

const CONFIGURING = ROUTES.filter((route) => route.endsWith("/configure-session")).map((route) => [
  route,
  (caller, statement) => inGatewaySession(caller, (session) => caller.json(route, { statement }, session)),
]);

describe.each([...Object.entries({ ...SQL_ROUTES, "POST /apply": apply }), ...CONFIGURING])("%s", (route, run) => {
  test.each([
    ["statement-size", `'${"x".repeat(110 << 10)}'`],
    ["sql-nesting", `${"(".repeat(30)}1${")".repeat(30)}`],
    ["sql-chain", `1${" + 1".repeat(40)}`],
    ["planning-steps", `(WITH a AS (TABLE t)${doublings} SELECT COUNT(*) FROM a40)`],
  ])("%s", async (name, expression) => {
    const kind = route.endsWith("/configure-session") ? "VIEW" : "MATERIALIZED TABLE";
    expect(await run(caller, `CREATE ${kind} m AS SELECT ${expression} AS x`)).toMatchObject(past(name, 400, route));
  });
});

test.each([1, 2, 3])("statement-size, of a statement set that version %d of the gateway gathers", async (version) => {
  const client = await GatewayClient.open(server, { version });
  onTestFinished(() => client.call("DELETE", ""));
  const insert = `INSERT INTO t VALUES ('${"x".repeat(60 << 10)}')`;
  await client.run("BEGIN STATEMENT SET");
  await client.run(insert);
  await expect(client.run(insert)).rejects.toThrow("the limit statement-size is 100 KB");
});

test("a query that is within each limit, and too deep for the stack, is the user's mistake", async () => {
  await using other = await start({});
  const deep = `SELECT ${"(".repeat(90)}n${`${"+n".repeat(990)})`.repeat(90)} FROM numbers`;
  for (const sql of [deep, `CREATE VIEW deep AS ${deep}`]) {
    expect(await new Caller(other).json("POST /sql", { sql })).toMatchObject({
      status: 400,
      message: expect.stringContaining("too deep"),
    });
  }
});

test("a script may be longer than a statement, and what the catalog holds deeper than the limits", async () => {
  await caller.sql(`SELECT CHAR_LENGTH('${"x".repeat(60 << 10)}');`.repeat(3));
  await using other = await start({});
  await other.sql(`CREATE VIEW deep AS SELECT 1${" + 1".repeat(40)} AS n`);
  other.args = ["--limit", "sql-chain=5"];
  await other.restart();
  expect(await other.value("TABLE deep")).toBe(41);
});

describe.each(Object.entries(SQL_ROUTES))("%s", (route, run) => {
  const file = (name, format, bytes) => {
    server.addFile(`${name}/.keep`, []);
    return Bun.write(server.path(name, "1"), bytes).then(() =>
      caller.sql(`CREATE TABLE IF NOT EXISTS ${name} (s STRING)
        WITH ('connector' = 'filesystem', 'path' = '${name}', 'format' = '${format}')`),
    );
  };

  // The gateway gives its results in pages.
  if (!isGateway(route)) {
    test("result-size", async () => {
      expect(await run(caller, "TABLE numbers")).toMatchObject(past("result-size", 400, route));
    });
  }

  test("line-size and json-nesting, of a file", async () => {
    await file("long_line", "csv", `"${"x".repeat(3 << 20)}`);
    await file("deep_json", "json", `{"other":${nested(200)}}\n`);
    expect(await run(caller, "TABLE long_line")).toMatchObject(past("line-size", 400, route));
    expect(await run(caller, "TABLE deep_json")).toMatchObject(past("json-nesting", 400, route));
  });

  test("block-size, of an Avro file", async () => {
    const long = (n) => (n < 64 ? [2 * n] : [((2 * n) % 128) + 128, Math.floor(n / 64)]);
    const sized = (bytes) => [...long(bytes.length), ...Buffer.from(bytes)];
    const schema = JSON.stringify({ type: "record", name: "r", fields: [{ name: "s", type: "string" }] });
    const marker = Array(16).fill(7);
    const header = [4, ...["avro.schema", schema, "avro.codec", "deflate"].flatMap(sized), 0, ...marker];
    const block = [2, ...sized(deflateRawSync(Buffer.alloc(2 << 20))), ...marker];
    await file("packed", "avro", Buffer.from([...Buffer.from("Obj\x01"), ...header, ...block]));
    expect(await run(caller, "TABLE packed")).toMatchObject(past("block-size", 400, route));
  });

  test("queries, and each stops when its client leaves", async () => {
    const leaving = new AbortController();
    // A probe may have its place just as it comes, so it asks until it has one.
    const occupy = async (body) => {
      const { signal } = leaving;
      while (!signal.aborted) await caller.answer("POST /sql", { body, signal }).catch(() => {});
    };
    const insert = `SET 'execution.runtime-mode' = 'batch'; INSERT INTO t SELECT CAST(n AS STRING) FROM (${ENDLESS})`;
    const running = [ENDLESS, insert].map(occupy);
    try {
      await until(async () => (await run(caller, "SELECT 1")).message);
      for (const sql of ["INSERT INTO t VALUES ('x')", "SELECT * FROM keyed WHERE k = 1"]) {
        expect(await run(caller, sql)).toMatchObject(past("queries", 429, route));
      }
    } finally {
      leaving.abort();
      await Promise.all(running);
    }
    // Only the INSERT's end on its worker frees its place.
    await until(async () =>
      (await Promise.all([1, 2].map(() => run(caller, "SELECT 1")))).every((one) => !one.message),
    );
  });
});

describe("query-time", () => {
  let hurried: TestServer;
  beforeAll(async () => {
    hurried = await start({ "query-time": "300 ms" });
  });
  afterAll(() => hurried.close());

  test.each(Object.keys(SQL_ROUTES))("%s", async (route) => {
    const statements = [
      ENDLESS,
      `INSERT OVERWRITE t SELECT CAST(n AS STRING) FROM (${ENDLESS})`,
      `DELETE FROM t WHERE (${ENDLESS}) = 0`,
      "SELECT COUNT(*) FROM HOP(TABLE t, DESCRIPTOR($rowtime), INTERVAL '0.001' SECOND, INTERVAL '99' DAY)",
    ];
    const answers = await Promise.all(statements.map((sql) => SQL_ROUTES[route](new Caller(hurried), sql)));
    expect(answers).toMatchObject(statements.map(() => refusalOn(route, 400, "the limit query-time is 300 ms")));
  });

  test("ends a query whose client has stopped reading, and spares one that follows", async () => {
    const caller = new Caller(hurried);
    const following = await FOLLOWERS["POST /sql"](caller, "t");
    const body = "SELECT a.n, REPEAT('x', 1000) FROM numbers a, numbers b";
    // On a busy machine, the time may be up before the first row.
    const stalled = await until(async () => {
      const response = await caller.call("POST /sql", { body, headers: { Accept: "text/csv" } });
      return response.ok && response;
    });
    await Bun.sleep(400);
    await expect(readUntil(stalled)).rejects.toThrow();
    await upload(caller, "t", '{"s":"later"}');
    expect(await readUntil(following, "later")).toContain("later");
  });
});

describe("POST /tables/:name/rows", () => {
  test("line-size", async () => {
    const body = gzipSync(`{"s":"${"x".repeat(3 << 20)}"}`);
    expect(await upload(caller, "t", body)).toMatchObject(past("line-size"));
  });

  test.each([
    ["gzip", "text/csv", gzipSync("some text\n".repeat(1 << 19))],
    ["zstd with no rows", "application/json", zstdCompressSync(Buffer.alloc(8 << 20, "\n"))],
    [
      "an Arrow dictionary",
      "application/vnd.apache.arrow.stream",
      tableToIPC(tableFromArrays({ s: Array(9000).fill("x".repeat(1000)) })),
    ],
  ])("decompressed-size, of %s", async (_, type, body) => {
    expect(await upload(caller, "t", body, type)).toMatchObject(past("decompressed-size"));
  });

  test("decompressed-size, of Parquet", async () => {
    await caller.sql(`CREATE TABLE parquet (s STRING) WITH ('connector' = 'filesystem', 'path' = 'pq', 'format' = 'parquet');
      INSERT OVERWRITE parquet SELECT REPEAT('x', 1000) FROM numbers`);
    const [path] = new Bun.Glob("pq/part*").scanSync({ cwd: server.folder, absolute: true });
    const answer = await upload(caller, "t", Bun.file(path), "application/vnd.apache.parquet");
    expect(answer).toMatchObject(past("decompressed-size"));
  });
});

test.each(ROUTES.filter((route) => /^POST .*\/sessions$/.test(route)))(
  "sessions, for each user, on %s",
  async (route) => {
    const user = await caller.newUser(`\`${route}\``, "reader");
    const opened = await Promise.all(Array.from({ length: 5 }, () => user.answer(route)));
    expect((await user.call(route)).headers.get("Retry-After")).toBe("1");
    expect(await user.answer(route)).toMatchObject(past("sessions", 429));
    expect((await (await caller.newUser(`\`other ${route}\``, "reader")).call(route)).ok).toBe(true);
    await user.call(`${route.replace("POST", "DELETE")}/${Object.values(opened[0].body)[0]}`);
    expect((await user.call(route)).ok).toBe(true);
  },
);

test.each(Object.keys(FOLLOWERS))("subscribers, on %s", async (route) => {
  const leaving = new AbortController();
  const follow = async () => readUntil(await FOLLOWERS[route](caller, "t", leaving.signal), "first");
  // The subscriber of the test before may not have been let go yet.
  await until(async () => (await follow()).includes("first"));
  expect(await follow()).toContain("the limit subscribers is 1");
  leaving.abort();
});

test.each(GATEWAY_ROUTES)("subscribers, on %s", async (route) => {
  await using _first = await until(async () => {
    const following = await followOnGateway(caller, route, "t");
    if ((await following.readUntil("first")).includes("first")) return following;
    await following[Symbol.asyncDispose]();
  });
  await using second = await followOnGateway(caller, route, "t");
  expect(await second.readUntil("first")).toContain("the limit subscribers is 1");
});

describe("with little time, room and memory", () => {
  let small: TestServer;
  beforeAll(async () => {
    small = await start({ "header-time": "500 ms", operations: "1", "state-size": "32 MB" });
  });
  afterAll(() => small.close());

  test("header-time, which spares a slow body", async () => {
    const open = () => connect(Number(new URL(small.url).port), "127.0.0.1");
    const [slow, unfinished] = [open(), open()];
    slow.write("POST /sql HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: 8\r\n\r\nSELECT");
    unfinished.write("GET /health HTTP/1.1\r\nHost: localhost\r\n");
    expect(await text(unfinished)).toStartWith("HTTP/1.1 408");
    slow.write(" 1");
    expect(await text(slow)).toStartWith("HTTP/1.1 200");
  });

  test.each(ROUTES.filter((route) => /\/(statements|refresh)$/.test(route)))("operations, on %s", async (route) => {
    const caller = new Caller(small);
    await inGatewaySession(caller, async (session) => {
      const endless = { statement: "TABLE t", executionConfig: { "execution.runtime-mode": "streaming" } };
      await caller.json("POST /v3/sessions/:session/statements", endless, session);
      expect(await caller.json(route, { statement: "SELECT 1" }, session)).toMatchObject({
        status: 429,
        message: expect.stringContaining("the limit operations is 1"),
      });
    });
  });

  /** One group is never divided, so this cannot spill. */
  const LARGE = "SELECT CARDINALITY(COLLECT(REPEAT('x', 3000) || CAST(n AS STRING))) AS n FROM numbers";
  const PAST_STATE = "the limit state-size is 32 MB";

  test.each(Object.keys(SQL_ROUTES))("state-size, on %s", async (route) => {
    expect(await SQL_ROUTES[route](new Caller(small), LARGE)).toMatchObject(refusalOn(route, 400, PAST_STATE));
  });

  test("state-size, of a streaming query", async () => {
    await small.sql(`CREATE VIEW large AS ${LARGE}`);
    expect(await readUntil(await FOLLOWERS["POST /sql"](new Caller(small), "large"))).toContain(PAST_STATE);
    for (const route of GATEWAY_ROUTES) {
      await using following = await followOnGateway(new Caller(small), route, "large");
      expect(await following.readUntil()).toContain(PAST_STATE);
    }
  });
});

/** In this process, as it is checked only once a minute. */
async function withSmallChangelog() {
  const [before, clock] = [allLimits(), new FakeClock("2024-01-01T00:00:00Z")];
  onTestFinished(() => setLimits(before));
  const t = await TestEngine.open({ clock, limits: { "changelog-size": "1 KB" } });
  const app = createApp(t.engine, { host: "127.0.0.1", log: t.options.log });
  const caller = new Caller({ fetch: app.request });
  await t.sql("CREATE TABLE t (s STRING PRIMARY KEY NOT ENFORCED)");
  // So many rows that the client stalls among them.
  await t.engine.ingest(
    "t",
    Array.from({ length: 30_000 }, (_, n) => ({ s: `${n}` })),
  );
  const fallBehind = async () => {
    await t.sql("INSERT OVERWRITE t VALUES ('x')");
    for (const _ of [1, 2]) clock.move(60_000);
  };
  return { t, caller, fallBehind };
}

test.each(GATEWAY_ROUTES)("changelog-size, on %s", async (route) => {
  const { caller, fallBehind } = await withSmallChangelog();
  await using stalled = await followOnGateway(caller, route, "t");
  await stalled.readUntil('"INSERT"');
  await fallBehind();
  expect(await stalled.readUntil()).toContain("the limit changelog-size is 1 KB");
});

test.each(Object.keys(FOLLOWERS))("changelog-size, on %s", async (route) => {
  const { t, caller, fallBehind } = await withSmallChangelog();
  const [{ version }] = await Array.fromAsync(t.engine.subscribe("t", { follow: false }));
  const stalled = await FOLLOWERS[route](caller, "t");
  await readUntil(stalled, '["+');
  await fallBehind();
  expect(await readUntil(stalled).catch(() => t.logged.join())).toContain("the limit changelog-size is 1 KB");
  const resumed = { parameters: { name: "t" }, query: `?after=${version}&follow=false` };
  await until(async () => (await caller.answer("GET /tables/:name/changes", resumed)).status !== 200);
  expect(await caller.answer("GET /tables/:name/changes", resumed)).toMatchObject(refusalOn("", 410, "changelog-size"));
});

test("value-size", async () => {
  await using other = await start({ "value-size": "1 KB" });
  expect(await other.value("SELECT CHAR_LENGTH(REPEAT(s, 200)) FROM t")).toBe(1000);
  await expect(other.sql("SELECT REPEAT(s, 300) FROM t")).rejects.toThrow("the limit value-size is 1 KB");
});
