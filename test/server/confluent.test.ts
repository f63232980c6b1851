import { afterAll, beforeAll, expect, test } from "bun:test";
import { TestServer, until } from "../support/binary.ts";
import { ADMIN_TOKEN, Caller, GUARDED } from "../support/routes.ts";

const ORGANIZATION = "1111aaaa-11aa-11aa-11aa-111111aaaaaa";
const ENVIRONMENT = `/sql/v1/organizations/${ORGANIZATION}/environments/env-1`;
const TABLES = `${ENVIRONMENT}/databases/lkc-1/materialized-tables`;

let server: TestServer;
let admin: Caller;

beforeAll(async () => {
  server = await TestServer.start({ args: GUARDED });
  admin = new Caller(server, ADMIN_TOKEN);
  await sql(
    `CREATE TABLE orders (city STRING, n INT, t TIMESTAMP(3));
             INSERT INTO orders VALUES ('Oslo', 1, TIMESTAMP '2025-01-02 00:00:00')`,
    `
    CREATE CATALOG \`env-1\` WITH ('type' = 'generic_in_memory'); CREATE DATABASE \`env-1\`.\`lkc-1\`;`,
  );
});
afterAll(() => server.close());

const sql = (script, before = "") => admin.sql(`${before} USE \`env-1\`.\`lkc-1\`; ${script}`);

/** It signs in as Terraform does. */
async function call(method, path, body, token = ADMIN_TOKEN) {
  const headers = { Authorization: `Basic ${btoa(`any-key:${token}`)}`, "Content-Type": "application/json" };
  const response = await server.fetch(path.replace(server.url, ""), { method, headers, body: JSON.stringify(body) });
  const text = await response.text();
  return { code: response.status, ...(text && JSON.parse(text)) };
}

const create = (name, spec, token) =>
  call("POST", TABLES, { name, spec: { kafka_cluster_id: "lkc-1", ...spec } }, token);
const read = (name, token) => call("GET", `${TABLES}/${name}`, undefined, token);
const change = (name, spec, token) => call("PUT", `${TABLES}/${name}`, { spec }, token);
const reaching = (name, phase) => until(() => read(name).then((table) => table.status.phase === phase && table));

/** Reads the whole resource, and sends it back with some members changed. */
async function resend(name, changes) {
  const table = await read(name);
  return call("PUT", table.metadata.self, { ...table, spec: { ...table.spec, ...changes } });
}

const refusal = (code, detail, more) => ({
  code,
  errors: [{ status: String(code), title: expect.any(String), detail: expect.stringContaining(detail), ...more }],
});

test("a table is created, stopped, changed, resumed and deleted, and reads back as it was sent", async () => {
  const spec = {
    query: "select city, sum(n) as n from orders group by city;",
    compute_pool_id: "lfcp-1",
    principal: "sa-1",
    stopped: false,
    table_options: { "evolution.allow-data-loss": "true" },
  };
  const created = await create("by-city", spec);
  expect(created).toMatchObject({ code: 201, api_version: "sql/v1", kind: "MaterializedTable", name: "by-city", spec });
  expect(created).toMatchObject({ organization_id: ORGANIZATION, environment_id: "env-1", status: { version: 1 } });
  expect(created.status.warnings[0].message).toContain("'compute_pool_id' has no effect");
  await reaching("by-city", "RUNNING");

  expect((await resend("by-city", { stopped: true })).spec.stopped).toBe(true);
  await sql("INSERT INTO orders VALUES ('Oslo', 2, NULL)");
  const query = "SELECT city, COUNT(*) AS orders FROM orders GROUP BY city";
  await resend("by-city", { query });
  await server.restart("SIGKILL");
  const stopped = await reaching("by-city", "STOPPED");
  expect(stopped).toMatchObject({ spec: { ...spec, query, stopped: true }, status: { version: 1, latest_version: 2 } });
  expect(await sql("TABLE `by-city`")).toEqual([["Oslo", 1]]);

  expect(await call("PUT", `${TABLES}/by-city`, created)).toMatchObject(refusal(409, "has changed since it was read"));
  await change("by-city", { stopped: false });
  expect((await reaching("by-city", "RUNNING")).status.version).toBe(2);
  expect(await sql("SELECT orders FROM `by-city`")).toEqual([[2]]);
  const versions = await call("GET", `${TABLES}/by-city/versions`);
  expect(versions.data.map((one) => one.spec.version)).toEqual([1, 2]);
  expect((await call("GET", versions.data[1].metadata.self)).spec.statement).toContain("COUNT(*)");

  await sql("ALTER MATERIALIZED TABLE `by-city` AS SELECT city FROM orders; FLUSH");
  expect((await read("by-city")).spec).toMatchObject({
    query: expect.stringMatching(/^SELECT `city`\n/),
    principal: "sa-1",
  });
  expect(await call("DELETE", `${TABLES}/by-city`)).toEqual({ code: 202 });
  expect(await read("by-city")).toMatchObject(refusal(404, "no materialized table", { code: "not_found" }));
});

test("columns, a key, a watermark, buckets and settings take effect, and one that is created stopped reads nothing", async () => {
  const spec = {
    query: "SELECT city, n, t FROM orders WHERE n = 1",
    stopped: true,
    columns: [
      { kind: "Physical", name: "city", type: { type: "VARCHAR", nullable: false, length: 20 }, comment: "it's" },
      { kind: "Physical", name: "n", type: "DECIMAL(12, 2)" },
      { kind: "Computed", name: "twice", expression: "n * 2" },
    ],
    constraints: [{ name: "pk", type: "PRIMARY_KEY", columns: ["city"], enforced: false }],
    watermark: { column: "t", expression: "t - INTERVAL '5' SECOND" },
    distribution: { kind: "HASH", keys: ["city"], bucket_count: 3 },
    session_options: { "sql.local-time-zone": "Asia/Tokyo" },
  };
  expect(await create("typed", spec)).toMatchObject({ spec, status: { phase: "STOPPED", warnings: [] } });
  expect(await sql("TABLE typed")).toEqual([]);
  const query = "SELECT city, n, t, CAST(TO_TIMESTAMP_LTZ(0, 3) AS STRING) AS zero FROM orders WHERE n = 1";
  expect((await resend("typed", { query, stopped: false, watermark: undefined })).spec).not.toHaveProperty("watermark");
  expect(await sql("FLUSH; SELECT twice, zero FROM typed")).toEqual([["2.00", "1970-01-01 09:00:00.000"]]);
  expect(await change("typed", { distribution: spec.distribution, session_options: {} })).toMatchObject({
    spec: { session_options: spec.session_options },
    status: { warnings: [{ message: "'session_options' stays as it was when the table was created." }] },
  });
  expect(await change("typed", { query: "SELECT city FROM orders" })).toMatchObject(
    refusal(400, "'n' is not in the query"),
  );

  await sql("ALTER MATERIALIZED TABLE typed SET FRESHNESS = INTERVAL '5' SECOND");
  const { columns, constraints } = (await read("typed")).spec;
  expect([columns[2].type, constraints]).toEqual([
    { type: "DECIMAL", precision: 12, scale: 2, nullable: true },
    spec.constraints,
  ]);
  const { status } = await change("typed", { columns: columns.slice(1) });
  expect(status.creation_statement).toContain("FRESHNESS = INTERVAL '5' SECOND");
  expect(status.creation_statement).not.toContain("twice");
});

test("a version that cannot be built is reported, and the old one goes on", async () => {
  await create("ratio", { query: "SELECT n FROM orders" });
  await reaching("ratio", "RUNNING");
  await change("ratio", { query: "SELECT 1 / (n - n) AS n FROM orders" });
  const { spec, status } = await reaching("ratio", "FAILED");
  expect([spec.query.includes("/"), status.detail]).toEqual([false, expect.stringContaining("the old one stays")]);
  expect((await change("ratio", { query: "SELECT n FROM orders" })).status.phase).toBe("RUNNING");
});

test("a list comes in pages, which miss no table when an earlier one goes", async () => {
  const names = ["a", "b", "c", "d", "e"];
  await sql(
    `CREATE DATABASE a; ${names.map((name) => `CREATE MATERIALIZED TABLE a.${name} AS TABLE orders`).join(";")}`,
  );
  const first = await call("GET", `${ENVIRONMENT}/materialized-tables?page_size=2`);
  expect(first).toMatchObject({ kind: "MaterializedTableList", data: [{ name: "a" }, { name: "b" }] });
  await sql("DROP MATERIALIZED TABLE a.b");
  expect((await call("GET", first.metadata.next)).data.map(({ name }) => name)).toEqual(["c", "d"]);
  const whole = await call("GET", `${ENVIRONMENT}/databases/a/materialized-tables?page_size=4`);
  expect([whole.data.length, whole.metadata.next]).toEqual([4, undefined]);
  for (const parameter of ["page_size", "page_token"]) {
    expect(await call("GET", `${TABLES}?${parameter}=101`)).toMatchObject(
      refusal(400, parameter, { source: { parameter } }),
    );
  }
});

test("a mistake gets Confluent's form of error, and no text becomes a statement", async () => {
  const query = "SELECT n FROM orders";
  expect(await create("orders", { query })).toMatchObject(refusal(409, "exists", { code: "resource_already_exists" }));
  expect(await create("t", {})).toMatchObject(refusal(422, "query", { source: { pointer: "/spec/query" } }));
  expect(await create("t", { query, kafka_cluster_id: "lkc-2" })).toMatchObject(refusal(422, "as in the path"));
  expect(await create("t` AS TABLE orders --", { query })).toMatchObject(refusal(422, "letters"));
  expect(await create("t", { query: "SELECT n\nFROM" })).toMatchObject(refusal(400, "at line 2, column 5"));
  for (const text of [`${query}; DROP TABLE orders`, "DROP TABLE orders", ""]) {
    expect(await create("t", { query: text })).toMatchObject(refusal(400, "must be one query"));
  }
  const columns = [{ kind: "Physical", name: "n", type: "INT) AS TABLE orders --" }];
  expect(await create("t", { query, columns })).toMatchObject(refusal(400, "In the type of 'n'"));
  expect(await create("t", { query, table_options: { "a') --": "b" } })).toMatchObject(refusal(400, "a') --"));
  for (const method of ["GET", "DELETE"]) expect((await call(method, `${TABLES}/orders`)).code).toBe(404);
  expect(await call("GET", TABLES.replace("lkc-1", "lkc-2"))).toMatchObject(refusal(404, "'lkc-2' does not exist"));
  expect(await call("PATCH", `${TABLES}/t`)).toMatchObject(refusal(405, "not PATCH"));
  expect(await sql("SHOW TABLES LIKE '%t'")).toEqual([]);
});

test("a user needs the grants that the statement would, and a masked secret is not stored", async () => {
  const { token } = await admin.newUser("ada", "writer");
  const query = "SELECT n FROM orders";
  const hinted = "SELECT n FROM 'in' (n INT) /*+ OPTIONS('format' = 'json', 'json.secret' = 'x') */";
  expect(await read("t", "wrong")).toMatchObject(refusal(401, "not known", { code: "user_unauthenticated" }));
  expect(await create("own", { query }, token)).toMatchObject(refusal(403, "lacks CREATE"));
  await sql("GRANT CREATE ON DATABASE `lkc-1` TO ada");
  expect(await create("own", { query }, token)).toMatchObject(refusal(403, "no grant"));
  await sql("GRANT SELECT ON orders TO ada");
  expect((await create("own", { query }, token)).spec.principal).toBe("ada");
  const outward = { connector: "filesystem", path: "out", format: "json" };
  expect(await change("own", { table_options: outward }, token)).toMatchObject(refusal(403, "Only an admin"));
  expect(await change("own", { query: hinted }, token)).toMatchObject(refusal(403, "Only an admin"));

  await create("theirs", { query, table_options: { "kafka.password": "hush" } });
  expect((await call("GET", TABLES, undefined, token)).data.map(({ name }) => name)).toEqual(["own"]);
  for (const method of ["GET", "DELETE"])
    expect((await call(method, `${TABLES}/theirs`, undefined, token)).code).toBe(404);
  await sql("GRANT SELECT ON theirs TO ada");
  expect(await change("theirs", { stopped: true }, token)).toMatchObject(refusal(403, "lacks OWNERSHIP"));
  expect(await call("DELETE", `${TABLES}/theirs`, undefined, token)).toMatchObject(refusal(403, "lacks OWNERSHIP"));
  const shown = [await read("theirs", token), await call("GET", `${TABLES}/theirs/versions`, undefined, token)];
  expect(JSON.stringify(shown)).not.toContain("hush");

  const more = { "evolution.allow-data-loss": "true" };
  const { status } = await resend("theirs", { table_options: { ...shown[0].spec.table_options, ...more } });
  const again = await change("theirs", { table_options: { "kafka.password": "hush", ...more } });
  expect([status.latest_version, again.status.latest_version]).toEqual([2, 2]);
});

test("a scheduler starts a refresh and waits for it, in one request or by asking", async () => {
  await sql(`
    CREATE TABLE sales (d STRING, n INT); CREATE USER airflow ROLE writer;
    CREATE MATERIALIZED TABLE daily PARTITIONED BY (d) FRESHNESS = INTERVAL '1' DAY
    AS SELECT d, 12 / SUM(n) AS share FROM sales GROUP BY d; FLUSH;
    ALTER MATERIALIZED TABLE daily SUSPEND; GRANT OWNERSHIP ON daily TO airflow; GRANT SELECT ON sales TO airflow;
    INSERT INTO sales VALUES ('mon', 3), ('tue', 4), ('wed', 0)`);
  const [[token]] = await sql("ALTER USER airflow RESET TOKEN");
  const post = (text, ...params) => call("POST", "/sql", { sql: `USE \`env-1\`.\`lkc-1\`; ${text}`, params }, token);
  const refresh = "ALTER MATERIALIZED TABLE daily REFRESH PARTITION (d = ?)";
  expect((await post(`${refresh}; FLUSH daily`, "mon")).code).toBe(200);
  expect(await sql("TABLE daily")).toEqual([["mon", 4]]);
  expect(await post(`${refresh}; FLUSH daily`, "wed")).toMatchObject({
    code: 400,
    error: { message: expect.stringMatching(/by zero/i) },
  });

  const [[jobId]] = (await post(refresh, "tue")).results.at(-1).rows;
  const status = "SELECT status FROM information_schema.refresh_history WHERE job_id = ?";
  await until(async () => (await post(status, jobId)).results.at(-1).rows[0][0] === "FINISHED");
  expect((await post(`${refresh}; FLUSH daily`, "mon")).code).toBe(200);
  expect(await sql("SELECT d FROM daily ORDER BY d")).toEqual([["mon"], ["tue"]]);
});
