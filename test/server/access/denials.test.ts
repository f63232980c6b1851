import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { TestServer } from "../../support/binary.ts";
import { doorbell } from "../../support/doorbell.ts";
import {
  ADMIN_TOKEN,
  apply,
  Caller,
  FOLLOWERS,
  followOnGateway,
  GATEWAY_ROUTES,
  GUARDED,
  inGatewaySession,
  isGateway,
  operate,
  ROUTES,
  readUntil,
  refusalOn,
  SQL_ROUTES,
  upload,
} from "../../support/routes.ts";

/** A route that is on neither list must be for admins. One that is added to the second needs its own denials below. */
const FOR_ANYONE = ["GET /health", "GET /openapi.json", "GET /", "GET /console/:file"];
const FOR_ANY_USER = [
  ...Object.keys(SQL_ROUTES),
  ...ROUTES.filter((route) => / \/v\d\/(info|api_versions|sessions)/.test(route)),
  // Their denials are in test/server/confluent.test.ts.
  ...ROUTES.filter((route) => route.includes(" /sql/v1/")),
  "POST /apply",
  "POST /complete",
  "POST /sessions/:id/complete",
  "GET /tables/:name/changes",
  "POST /sessions",
  "DELETE /sessions/:id",
  "GET /sessions/:id/results/:number",
  "POST /tables/:name",
  "POST /tables/:name/rows",
];

const FILES = "'connector' = 'filesystem', 'path' = 'in', 'format' = 'json'";
const bell = doorbell();
/** An admin names these brokers, so a listing of tables may ask them. */
const listed = doorbell();
const BROKERS = `'properties.bootstrap.servers' = '${bell.address}'`;

let server: TestServer;
const users = {};

beforeAll(async () => {
  server = await TestServer.start({ args: GUARDED, files: { "in/1": [{ n: 1 }] } });
  users.admin = new Caller(server, ADMIN_TOKEN);
  users.reader = await users.admin.newUser("reader", "reader");
  users.writer = await users.admin.newUser("writer", "writer");
  await users.admin.sql(`
    CREATE TABLE classified (n INT, p INT) PARTITIONED BY (p); INSERT INTO classified VALUES (1, 1);
    CREATE MATERIALIZED TABLE classified_sum AS SELECT SUM(n) AS n FROM classified;
    CREATE TABLE shared (n INT); CREATE VIEW shared_view AS SELECT n FROM shared;
    CREATE MATERIALIZED TABLE shared_sum AS SELECT SUM(n) AS n FROM shared;
    CREATE TABLE inbox (n INT, p INT) PARTITIONED BY (p);
    CREATE TABLE classified_keys (k INT PRIMARY KEY NOT ENFORCED);
    CREATE TABLE keyed_inbox LIKE classified_keys; GRANT INSERT ON keyed_inbox TO writer;
    CREATE TABLE files (n INT) WITH (${FILES}); CREATE TABLE own_files (n INT) WITH (${FILES});
    CREATE DATABASE work; CREATE CATALOG cloud WITH ('type' = 'generic_in_memory', 'properties.bootstrap.servers' = '${listed.address}');
    GRANT SELECT ON shared TO writer; GRANT ALL ON shared TO reader; GRANT SELECT ON shared_view TO writer;
    GRANT SELECT ON shared_sum TO writer; GRANT INSERT ON inbox TO writer; GRANT SELECT, INSERT ON files TO writer;
    GRANT OWNERSHIP ON own_files TO writer; GRANT CREATE ON DATABASE work TO writer, reader;
    GRANT CREATE ON DATABASE cloud.\`default\` TO writer`);
  await users.writer.sql(`CREATE TABLE work.own (n INT); CREATE VIEW work.own_view AS SELECT n FROM work.own;
    CREATE MATERIALIZED TABLE work.own_sum AS SELECT SUM(n) AS n FROM shared`);
  await users.admin.sql("CREATE VIEW classified_view AS SELECT n FROM work.own_view");
});
afterAll(async () => {
  await server.close();
  bell.close();
  listed.close();
  expect(bell.rings).toBe(0);
});

describe.each(ROUTES)("%s", (route) => {
  const statusFor = async (caller, headers) => (await caller.answer(route, { headers })).status;

  if (!FOR_ANYONE.includes(route)) {
    test("needs a token that is known", async () => {
      for (const token of [undefined, "mtb_guessed", ADMIN_TOKEN.slice(1)]) {
        const response = await new Caller(server, token).call(route);
        expect([response.status, response.headers.get("WWW-Authenticate")]).toEqual([401, 'Bearer realm="mtbin"']);
      }
    });
  }

  if (![...FOR_ANYONE, ...FOR_ANY_USER].includes(route)) {
    test("is for admins", async () => {
      expect([await statusFor(users.reader), await statusFor(users.writer)]).toEqual([403, 403]);
    });
  }

  test("refuses a web page, even with a token", async () => {
    expect(await statusFor(users.admin, { Origin: "https://example.test" })).toBe(403);
    expect(await statusFor(users.admin, { "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image" })).toBe(403);
  });
});

const UNSEEN = "has no grant on it";
const ADDRESS = "Only an admin may name a path or a broker";
const MANAGE = "Only an admin may manage";

/** Those that files may hold too. */
const DEFINITIONS = [
  ["reader", "CREATE TABLE work.t (n INT)", "A reader can only read"],
  ["writer", "CREATE TABLE t (n INT)", "lacks CREATE"],
  ["writer", "CREATE VIEW t AS SELECT 1 AS n", "lacks CREATE"],
  ["writer", "CREATE MATERIALIZED TABLE t AS SELECT n FROM shared", "lacks CREATE"],
  ["writer", "CREATE VIEW work.t AS SELECT n FROM classified", UNSEEN],
  ["writer", "CREATE MATERIALIZED TABLE work.t AS SELECT n FROM classified", UNSEEN],
  ["writer", "CREATE MATERIALIZED TABLE work.t AS SELECT n FROM inbox", "lacks SELECT"],
  ["writer", "CREATE OR ALTER MATERIALIZED TABLE work.own_sum AS SELECT n FROM classified", UNSEEN],
  ["writer", "CREATE OR ALTER MATERIALIZED TABLE shared_sum AS SELECT n FROM shared", "lacks OWNERSHIP"],
  ["writer", "CREATE OR REPLACE VIEW shared_view AS SELECT 1 AS n", "lacks OWNERSHIP"],
  ["writer", "CREATE TABLE work.t LIKE classified", UNSEEN],
  ["writer", "CREATE TABLE work.t LIKE files", "Only an admin may copy"],
  ["writer", "CREATE TABLE work.t LIKE files (EXCLUDING ALL INCLUDING OPTIONS)", "Only an admin may copy"],
  ["writer", `CREATE TABLE work.t (n INT) WITH (${FILES})`, ADDRESS],
  ["writer", `CREATE TABLE work.t WITH (${FILES})`, ADDRESS],
  ["writer", `CREATE TABLE work.t (n INT) WITH ('connector' = 'datagen', ${FILES})`, ADDRESS],
  ["writer", "CREATE TABLE work.t (n INT) WITH ('connector' = 'print')", ADDRESS],
  ["writer", `CREATE TABLE work.t (n INT) WITH (${BROKERS})`, ADDRESS],
  ["writer", `CREATE MATERIALIZED TABLE work.t WITH (${FILES}) AS SELECT n FROM shared`, ADDRESS],
  [
    "writer",
    `CREATE MATERIALIZED TABLE work.t WITH ('engine' = 'flink', 'engine.url' = 'http://${bell.address}') AS TABLE files`,
    ADDRESS,
  ],
  ["writer", "CREATE VIEW work.t AS SELECT n FROM files /*+ OPTIONS('path' = '.') */", ADDRESS],
  ["writer", "CREATE TABLE cloud.`default`.orders (n INT)", "a catalog that has brokers"],
  ["writer", "CREATE CATALOG c WITH ('type' = 'filesystem', 'path' = 'c')", MANAGE],
  ["writer", "CREATE DATABASE d", MANAGE],
];

const STATEMENTS = [
  ...[
    "SELECT * FROM classified",
    "SELECT * FROM classified_keys WHERE k = 1",
    "SELECT (SELECT MAX(n) FROM classified) FROM shared",
    "WITH shared AS (TABLE classified) TABLE shared",
    "SELECT * FROM TUMBLE(TABLE classified, DESCRIPTOR($rowtime), INTERVAL '1' DAY)",
    "SELECT * FROM classified_view",
    "SELECT * FROM missing",
    "CREATE TEMPORARY VIEW t AS TABLE classified",
    "EXPLAIN SELECT * FROM classified",
    "EXPLAIN MATERIALIZED TABLE classified_sum",
    "DESCRIBE classified",
    "DESCRIBE SELECT * FROM classified",
    "SHOW COLUMNS FROM classified_view",
    "SHOW CREATE TABLE classified",
    "SHOW PARTITIONS classified",
    "FLUSH classified_sum",
  ].map((sql) => ["reader", sql, UNSEEN]),
  ["reader", "INSERT INTO shared VALUES (1)", "A reader can only read"],
  ["reader", "DELETE FROM shared", "A reader can only read"],
  ["reader", `CREATE TEMPORARY TABLE t (n INT) WITH (${FILES})`, ADDRESS],
  ["reader", "SHOW CREATE CATALOG cloud", "a catalog's options"],
  ["reader", "DESCRIBE CATALOG EXTENDED cloud", "a catalog's options"],
  ["writer", "SELECT * FROM inbox", "lacks SELECT"],
  ["writer", "SELECT * FROM keyed_inbox WHERE k = 1", "lacks SELECT"],
  ["writer", "SHOW PARTITIONS inbox", "lacks SELECT"],
  ["writer", "INSERT INTO shared VALUES (1)", "lacks INSERT"],
  ["writer", "EXPLAIN INSERT INTO shared VALUES (1)", "lacks INSERT"],
  ["writer", "INSERT INTO classified VALUES (1, 1)", UNSEEN],
  ["writer", "INSERT INTO work.own SELECT n FROM classified", UNSEEN],
  ["writer", "INSERT OVERWRITE inbox VALUES (1, 1)", "lacks DELETE"],
  ["writer", "STATEMENT SET BEGIN INSERT INTO inbox VALUES (1, 1); INSERT INTO shared VALUES (1); END", "lacks INSERT"],
  ["writer", "UPDATE shared SET n = 0", "lacks UPDATE"],
  ["writer", "DELETE FROM shared", "lacks DELETE"],
  ["writer", "DELETE FROM work.own WHERE n IN (SELECT n FROM classified)", UNSEEN],
  ["writer", "TRUNCATE TABLE inbox", "lacks DELETE"],
  ["writer", "CREATE TABLE work.t AS TABLE classified", UNSEEN],
  ["writer", "CREATE OR REPLACE TABLE shared AS SELECT 1 AS n", "lacks OWNERSHIP"],
  ["writer", `CREATE TABLE work.t WITH (${FILES}) AS TABLE shared`, ADDRESS],
  ...[
    "ALTER TABLE shared ADD m INT",
    "ALTER TABLE inbox DROP PARTITION (p = 1)",
    "ALTER VIEW shared_view AS SELECT 1 AS n",
    "ALTER MATERIALIZED TABLE shared_sum SUSPEND",
    "ALTER MATERIALIZED TABLE shared_sum RESUME",
    "ALTER MATERIALIZED TABLE shared_sum REFRESH",
    "ALTER MATERIALIZED TABLE shared_sum AS SELECT 1 AS n",
    "DROP MATERIALIZED TABLE shared_sum",
    "DROP TABLE IF EXISTS inbox",
    "GRANT SELECT ON inbox TO writer",
    "REVOKE SELECT ON shared FROM reader",
  ].map((sql) => ["writer", sql, "lacks OWNERSHIP"]),
  ["writer", "ALTER VIEW work.own_view AS SELECT n FROM classified", UNSEEN],
  ["writer", "ALTER MATERIALIZED TABLE work.own_sum AS SELECT n FROM classified", UNSEEN],
  ["writer", "ALTER TABLE work.own RENAME TO default_database.t", "lacks CREATE"],
  ["writer", "DROP TABLE work.own CASCADE", "drop what others own"],
  ...[
    "SELECT * FROM files /*+ OPTIONS('path' = '.') */",
    "SELECT (SELECT 1 FROM files /*+ options(path = 'x') */)",
    "EXPLAIN SELECT * FROM files /*+ OPTIONS('connector' = 'kafka') */",
    "INSERT INTO files /*+ OPTIONS('path' = 'out') */ VALUES (1)",
    "ALTER TABLE own_files SET ('path' = '.')",
    "ALTER TABLE own_files RESET ('path')",
    `ALTER TABLE work.own SET (${FILES})`,
    `ALTER MATERIALIZED TABLE work.own_sum SET (${FILES})`,
    `ALTER MATERIALIZED TABLE work.own_sum WITH (${FILES}) AS SELECT n FROM shared`,
    `ALTER MATERIALIZED TABLE work.own_sum RESUME WITH (${BROKERS})`,
  ].map((sql) => ["writer", sql, ADDRESS]),
  ...[
    "CREATE USER other ROLE admin",
    "ALTER USER writer ROLE admin",
    "ALTER USER admin RESET TOKEN",
    "DROP USER reader",
    "ALTER DATABASE work COMMENT 'x'",
    "ALTER CATALOG cloud COMMENT 'x'",
    "DROP DATABASE work CASCADE",
    "DROP CATALOG cloud",
  ].map((sql) => ["writer", sql, MANAGE]),
  ["writer", "GRANT SELECT ON DATABASE work TO reader", "the grants on a database"],
  ["writer", "GRANT OWNERSHIP ON work.own TO admin", "change an owner"],
];

const denied = (message) => ({ status: 403, message: expect.stringContaining(message) });

describe.each(Object.keys(SQL_ROUTES))("%s", (route) => {
  test.each([...DEFINITIONS, ...STATEMENTS])("refuses a %s: %s", async (user, sql, message) => {
    expect(await SQL_ROUTES[route](users[user], sql)).toMatchObject(refusalOn(route, 403, message));
  });

  test.each([
    "SHOW TABLES",
    "SHOW VIEWS",
    "SHOW JOBS",
    "SHOW GRANTS",
    "SELECT * FROM clasified",
    "SELECT * FROM information_schema.tables",
  ])("shows an admin, and nobody else, what is hidden: %s", async (sql) => {
    const shown = async (user) => (await SQL_ROUTES[route](users[user], sql)).text.includes("classified");
    expect([await shown("admin"), await shown("writer")]).toEqual([true, false]);
  });
});

test("no view of information_schema shows what is hidden", async () => {
  const { body } = await users.admin.json("POST /complete", { sql: "SELECT * FROM information_schema." });
  expect(body.candidates.length).toBeGreaterThan(6);
  for (const { text: view } of body.candidates) {
    expect(String(await users.writer.sql(`TABLE information_schema.${view}`))).not.toContain("classified");
  }
});

describe("POST /apply", () => {
  const changes = [
    ["writer", "CREATE TABLE IF NOT EXISTS inbox (n INT, p INT, m INT) PARTITIONED BY (p)", "lacks OWNERSHIP"],
    ["writer", "CREATE DATABASE IF NOT EXISTS work COMMENT 'mine'", MANAGE],
  ];
  test.each([...DEFINITIONS, ...changes])("refuses a %s: %s", async (user, sql, message) => {
    for (const dryRun of [true, false])
      expect(await apply(users[user], sql, { dryRun })).toMatchObject(denied(message));
  });

  test("prunes only what the caller owns", async () => {
    const sql = "CREATE DATABASE default_database";
    const { body } = await apply(users.writer, sql, { prune: true, dryRun: true });
    const dropped = body.changes.filter(({ action }) => action === "drop");
    expect(dropped.map(({ object }) => object)).toEqual(["`default_catalog`.`default_database`.`own_files`"]);
  });
});

test("POST /tables/:name/rows needs INSERT", async () => {
  expect(await upload(users.writer, "inbox", '{"n":1,"p":1}')).toMatchObject({ body: { rows: 1 } });
  expect(await upload(users.writer, "shared", "[]")).toMatchObject(denied("lacks INSERT"));
  expect(await upload(users.writer, "classified", "[]")).toMatchObject(denied(UNSEEN));
  expect(await upload(users.reader, "shared", "[]")).toMatchObject(denied("A reader can only read"));
});

test("POST /tables/:name needs CREATE, for a preview too, and the table is its maker's", async () => {
  const create = (user, name, query) =>
    users[user].answer("POST /tables/:name", {
      parameters: { name },
      query,
      body: "n\n1\n",
      headers: { "Content-Type": "text/csv" },
    });
  for (const query of ["", "?preview=4"]) {
    expect(await create("writer", "uploaded", query)).toMatchObject(denied("CREATE"));
    expect(await create("writer", "classified", query)).toMatchObject(denied("lacks OWNERSHIP"));
    expect(await create("reader", "work.uploaded", query)).toMatchObject(denied("A reader can only read"));
  }
  expect((await create("writer", "cloud.`default`.uploaded")).status).toBeGreaterThanOrEqual(400);
  expect(await create("writer", "work.uploaded")).toMatchObject({ status: 201 });
  await users.writer.sql("DROP TABLE work.uploaded");
});

test("a query that is run again needs its grants again", async () => {
  await users.admin.sql("CREATE TABLE lent (n INT); GRANT SELECT ON lent TO reader");
  const { body: session } = await users.reader.answer("POST /sessions");
  await users.reader.json("POST /sessions/:id/sql", { sql: "TABLE lent" }, session);
  const again = () => users.reader.answer("GET /sessions/:id/results/:number", { parameters: session });
  expect((await again()).status).toBe(200);
  await users.admin.sql("REVOKE SELECT ON lent FROM reader");
  expect(await again()).toMatchObject(denied(UNSEEN));
  await users.admin.sql("DROP TABLE lent");
});

test("GET /tables/:name/changes needs SELECT", async () => {
  const changes = (name) => users.writer.answer("GET /tables/:name/changes", { parameters: { name } });
  expect(await changes("inbox")).toMatchObject(denied("lacks SELECT"));
  expect(await changes("classified_sum")).toMatchObject(denied(UNSEEN));
});

describe.each([...Object.keys(FOLLOWERS), ...GATEWAY_ROUTES])("following by %s", (route) => {
  const follow = async (caller, name) => {
    if (isGateway(route)) return followOnGateway(caller, route, name);
    const response = await FOLLOWERS[route](caller, name);
    return { readUntil: (text) => readUntil(response, text) };
  };

  test("needs SELECT", async () => {
    expect(await (await follow(users.writer, "inbox")).readUntil()).toContain("lacks SELECT");
    expect(await (await follow(users.writer, "classified_sum")).readUntil()).toContain(UNSEEN);
  });

  test.each([
    ["REVOKE SELECT ON followed FROM follower", "lacks SELECT"],
    ["ALTER USER follower RESET TOKEN", "has been reset"],
    ["DROP USER follower", "does not exist"],
  ])("ends at %s", async (sql, message) => {
    await users.admin.sql("DROP USER IF EXISTS follower; CREATE OR REPLACE TABLE followed AS SELECT 'before' AS s");
    const follower = await users.admin.newUser("follower", "reader");
    await users.admin.sql("GRANT SELECT ON followed TO follower");
    const following = await follow(follower, "followed");
    await following.readUntil("before");
    await users.admin.sql(`${sql}; INSERT INTO followed VALUES ('later')`);
    const rest = await following.readUntil();
    // Each page needs the token.
    const refusal = isGateway(route) && !sql.startsWith("REVOKE") ? "token" : message;
    expect([rest.includes(refusal), rest.includes("later")]).toEqual([true, false]);
  });
});

test.each(["POST /complete", "POST /sessions/:id/complete"])("%s offers no hidden name", async (route) => {
  for (const [sql, hidden] of [
    ["SELECT * FROM cl", '"classified"'],
    ["SELECT * FROM classified WHERE classified.", '"p"'],
    ["SELECT * FROM default_database.", '"classified"'],
  ]) {
    const offers = async (user) =>
      (await user.json(route, { sql }, (await user.answer("POST /sessions")).body)).text.includes(hidden);
    expect([await offers(users.admin), await offers(users.writer)]).toEqual([true, false]);
  }
});

test.each(ROUTES.filter((route) => route.includes(" /sessions/:id")))("%s finds no other's session", async (route) => {
  const { body: session } = await users.writer.answer("POST /sessions");
  await users.writer.json("POST /sessions/:id/sql", { sql: "SELECT 1" }, session);
  for (const other of [users.reader, users.admin]) {
    const body = route.startsWith("GET") ? undefined : { sql: "" };
    expect((await other.json(route, body, session)).status).toBe(route.startsWith("DELETE") ? 204 : 404);
  }
  expect((await users.writer.json("POST /sessions/:id/sql", { sql: "SELECT 1" }, session)).status).toBe(200);
});

describe("Flink's gateway", () => {
  const routes = (ending) => ROUTES.filter((route) => isGateway(route) && route.includes(ending));

  test.each(routes("/:session"))("%s finds no other's session", (route) =>
    inGatewaySession(users.writer, async (parameters) => {
      const body = route.startsWith("POST") ? JSON.stringify({ statement: "", position: 0 }) : undefined;
      // Few clients can send the body that this GET needs. Its handler is that of the POST.
      const expected = /^GET.*complete/.test(route) ? { status: 400 } : refusalOn(route, 404, "does not exist. It may");
      expect(await users.reader.answer(route, { parameters, body })).toMatchObject(expected);
    }),
  );

  test.each(routes("/configure-session"))("%s refuses what a statement would", async (route) => {
    for (const [user, statement, message] of DEFINITIONS.filter(([, sql]) => !sql.includes("MATERIALIZED"))) {
      const answer = await inGatewaySession(users[user], (session) => users[user].json(route, { statement }, session));
      expect(answer, statement).toMatchObject(refusalOn(route, 403, message));
    }
  });

  test.each(routes("/refresh"))("%s needs OWNERSHIP", async (route) => {
    const refresh = (table) => operate(users.writer, route, {}, { table });
    expect(await refresh("shared_sum")).toMatchObject(refusalOn(route, 403, "lacks OWNERSHIP"));
    expect(await refresh("classified_sum")).toMatchObject(refusalOn(route, 403, UNSEEN));
    expect(await refresh("work.own_sum")).toMatchObject({ status: 200 });
  });

  test.each(routes("/complete-statement").filter((route) => route.startsWith("POST")))(
    "%s offers no hidden name",
    async (route) => {
      const body = { statement: "SELECT * FROM cl", position: 16 };
      const offers = async (user) =>
        (await inGatewaySession(user, (session) => user.json(route, body, session))).text.includes("classified");
      expect([await offers(users.admin), await offers(users.writer)]).toEqual([true, false]);
    },
  );
});
