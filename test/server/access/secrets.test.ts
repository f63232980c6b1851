import { afterAll, beforeAll, expect, onTestFinished, test } from "bun:test";
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { registrySettingsOf } from "../../../core/formats/format/schema-registry.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { securityOf } from "../../../runtime/connectors/kafka/protocol/security.ts";
import { Engine } from "../../../runtime/engine.ts";
import { systemClock } from "../../../runtime/system/clock.ts";
import { mtbin, TestServer, until } from "../../support/binary.ts";
import { doorbell } from "../../support/doorbell.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";
import { FlinkStandIn } from "../../support/flink-stand-in.ts";
import { apply, Caller, refusalOn, SQL_ROUTES } from "../../support/routes.ts";

const reference = (name) => `\${env:${name}}`;
const bell = doorbell();
const KAFKA = `'connector' = 'kafka', 'topic' = 't', 'format' = 'json', 'properties.bootstrap.servers' = '${bell.address}'`;
const files = (path) => `'connector' = 'filesystem', 'path' = '${path}', 'format' = 'json'`;
const filesUnder = (folder) => [...new Bun.Glob("**").scanSync({ cwd: folder, absolute: true, dot: true })];

let server: TestServer;
let caller: Caller;
beforeAll(async () => {
  const args = ["--set", "my.password=hunter2"];
  server = await TestServer.start({
    args,
    env: { MTBIN_SECRET_KEY: "from-outside", OTHER: "x" },
    files: { "in/1": [] },
  });
  caller = new Caller(server);
  await caller.sql(`CREATE TABLE topic (n INT) WITH (${KAFKA}, 'properties.ssl.key.password' = 'hunter2',
      'properties.aws.secret.access.key' = 'hunter2', 'properties.api.key' = 'hunter2', 'properties.a.plug.in' = 'hunter2',
      'properties.cipher.key.bytes' = 'hunter2', 'properties.fetch.max.bytes' = '4096');
    CREATE VIEW hinted AS SELECT n FROM topic /*+ OPTIONS('properties.s3.secret-key' = 'hunter2') */;
    CREATE TABLE t (n INT);
    CREATE MATERIALIZED TABLE m WITH ('sink.password' = 'hunter2') AS SELECT /*+ H('token' = 'hunter2') */ n FROM t`);
});
afterAll(() => server.close().finally(bell.close));

test.each([
  "SET",
  "SHOW CREATE TABLE topic",
  "SHOW CREATE VIEW hinted",
  "SHOW CREATE MATERIALIZED TABLE m",
  "TABLE information_schema.definition_history",
  "SELECT nothing FROM topic /*+ OPTIONS('properties.ssl.key.password' = 'hunter2') */",
  "SELECT nothing FROM topic /*+ OPTIONS(properties.ssl.key.password = hunter2) */",
  "CREATE TABLE u (n INT) WITH ('my.password' 'hunter2')",
  "CREATE TABLE u (n INT) WITH ('my.password' = hunter2)",
  `CREATE TABLE u (n INT) WITH ('my.password' = "hunter2")`,
  "CREATE TABLE u (n INT) WITH ('connector' = 'kafka', 'properties.bootstrap.servers' = 'SSL://me:hunter2@host')",
  "SET my.password = 'hunter2' nothing",
  "SET properties.anything = 'hunter2' nothing",
  "CREATE TABLE u (n INT) WITH ('value.avro-confluent.properties' = 'bearer:hunter2' nothing)",
  "CREATE TABLE u (n INT) WITH ('engine.config.s3.access-key' = 'hunter2' nothing)",
  "CREATE TABLE u (n INT) WITH ('url' = 'https://registry/?format=json&access_token=hunter2' nothing)",
  "CREATE TABLE u (n INT) WITH ('url' = 'jdbc:postgresql://db?password=a@b; hunter2&ssl=true' nothing)",
])("a secret is masked in %s", async (sql) => {
  const runs = [...Object.values(SQL_ROUTES), ...(sql.startsWith("CREATE") ? [apply] : [])];
  for (const run of runs) {
    const { text } = await run(caller, sql);
    expect([text.includes("******"), text.includes("hunter2")], text).toEqual([true, false]);
  }
});

test("a property that is known to be harmless is shown", async () => {
  const [[shown]] = await caller.sql("SHOW CREATE TABLE topic");
  expect(shown).toContain(`'properties.bootstrap.servers' = '${bell.address}'`);
  expect(shown).toContain("'properties.fetch.max.bytes' = '4096'");
});

test("neither EXPLAIN nor the log shows a secret", async () => {
  const shown = await Promise.all(
    ["EXPLAIN TABLE hinted", "EXPLAIN MATERIALIZED TABLE m"].map((sql) => caller.sql(sql)),
  );
  expect(shown + server.process.stdout + server.process.stderr).not.toContain("hunter2");
});

test("a secret from the environment is shown as its reference, and never stored", async () => {
  const create = (key, name) =>
    caller.sql(`CREATE TABLE outside (n INT) WITH (${KAFKA}, 'properties.security.protocol' = 'SSL',
      '${key}' = '${reference(name)}'); SHOW CREATE TABLE outside`);
  const key = "properties.ssl.key.password";
  await expect(create(key, "MTBIN_SECRET_NONE")).rejects.toThrow("MTBIN_SECRET_NONE is not set");
  await expect(create(key, "OTHER")).rejects.toThrow("starts with MTBIN_SECRET_");
  await expect(create("properties.client.id", "MTBIN_SECRET_KEY")).rejects.toThrow("is no secret");
  expect(String(await create(key, "MTBIN_SECRET_KEY"))).toContain(reference("MTBIN_SECRET_KEY"));
  expect(filesUnder(server.path("data")).filter((path) => readFileSync(path).includes("from-outside"))).toEqual([]);
});

test("a worker finds the variable too", async () => {
  const leaving = new AbortController();
  const body = `CREATE TABLE login (n INT) WITH (${KAFKA}, 'properties.security.protocol' = 'SASL_PLAINTEXT',
    'properties.sasl.mechanism' = 'PLAIN',
    'properties.sasl.jaas.config' = 'M required username="u" password="${reference("MTBIN_SECRET_KEY")}";'); TABLE login`;
  const query = caller.call("POST /sql", { body, signal: leaving.signal }).catch(() => {});
  await until(() => bell.rings > 0);
  leaving.abort();
  await query;
});

test("without a secret's variable the server starts, what needs it says so, and goes on once it is back", async () => {
  // So short that it is also in "Exception", which must not keep Flink's answers from being understood.
  const [env, secret, flink] = [{ MTBIN_SECRET_KEY: "x" }, reference("MTBIN_SECRET_KEY"), new FlinkStandIn()];
  await using other = await TestServer.start({ env, files: { "in/1": [{ n: 1 }] } });
  await other.sql(`CREATE TABLE topic (n INT)
      WITH (${KAFKA}, 'properties.security.protocol' = 'SSL', 'properties.ssl.key.password' = '${secret}');
    CREATE VIEW v AS TABLE topic;
    CREATE TABLE input (n INT) WITH (${files("in")});
    CREATE MATERIALIZED TABLE m
      WITH (${files("out")}, 'engine' = 'flink', 'engine.url' = '${flink.url}', 'engine.config.s3.secret-key' = '${secret}')
      FRESHNESS = INTERVAL '1' DAY AS TABLE input`);
  await until(() => flink.lastJob);
  flink.lastJob.state = "FINISHED";
  await other.sql("FLUSH");

  other.env = {};
  await other.restart();
  for (const sql of ["TABLE v", "ALTER MATERIALIZED TABLE m REFRESH; FLUSH"]) {
    await expect(other.sql(sql)).rejects.toThrow("MTBIN_SECRET_KEY is not set");
  }
  await other.sql("TABLE information_schema.`columns`; TABLE information_schema.flink_scripts");
  expect(await other.value("SHOW CREATE TABLE topic")).toContain(secret);
  expect(await other.status("m", "last_error")).toContain("MTBIN_SECRET_KEY is not set");

  other.env = env;
  await other.restart();
  await other.sql("ALTER MATERIALIZED TABLE m RESUME");
  await until(() => flink.jobs.size === 2);
  expect(flink.lastJob.config["s3.secret-key"]).toBe("x");
});

test("a login takes a variable's value whole, quotes and all", () => {
  const variables = { MTBIN_SECRET_PART: 'a";b', MTBIN_SECRET_WHOLE: 'M required username="u" password="p";' };
  Object.assign(process.env, variables);
  onTestFinished(() => {
    for (const name of Object.keys(variables)) delete process.env[name];
  });
  const login = (jaas) =>
    securityOf(
      new OptionReader({ "security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN", "sasl.jaas.config": jaas }),
    ).login;
  expect(login(`M required username="u" password="${reference("MTBIN_SECRET_PART")}";`).password).toBe('a";b');
  expect(login(reference("MTBIN_SECRET_WHOLE")).password).toBe("p");
  const registry = { url: `http://${bell.address}`, "basic-auth.user-info": `u:${reference("MTBIN_SECRET_PART")}` };
  expect(registrySettingsOf(new OptionReader(registry)).headers.authorization).toBe(`Basic ${btoa('u:a";b')}`);
});

test("the data directory is closed to other users, even if it was made open", async () => {
  const folder = scratchFolder();
  mkdirSync(join(folder, "data"));
  for (const path of [folder, join(folder, "data")]) chmodSync(path, 0o755);
  const modeOf = (...path) => statSync(join(folder, ...path)).mode & 0o777;
  await (await Engine.open({ dataDirectory: folder, clock: systemClock })).close();
  await mtbin(["sql", "--data", "data", "-e", "SHOW TABLES"], { folder });
  expect([modeOf("data"), modeOf("data/catalog.sqlite"), modeOf("catalog.sqlite")]).toEqual([0o700, 0o600, 0o600]);
  // It holds more than mtbin's files.
  expect(modeOf(".")).toBe(0o755);
});

test.each(Object.keys(SQL_ROUTES))("on %s, no path or link leads out of the allowed folders", async (route) => {
  const outside = scratchFolder();
  addFile(join(outside, "1"), [{ n: 1 }]);
  const base = `links${Object.keys(SQL_ROUTES).indexOf(route)}`;
  for (const folder of ["holds", "sink", "catalog"]) mkdirSync(server.path(base, folder), { recursive: true });
  const links = { folder: "", "holds/1": "1", "sink/p=1": "", "catalog/default": "", dangling: "new" };
  await caller.sql(`CREATE TABLE ${base} (n INT, p INT) PARTITIONED BY (p) WITH (${files("in")});
    CREATE CATALOG ${base} WITH ('type' = 'filesystem', 'path' = '${base}/catalog')`);
  for (const [link, target] of Object.entries(links)) symlinkSync(join(outside, target), server.path(base, link));
  const at = (path) => `${base} /*+ OPTIONS('path' = '${path}') */`;
  const paths = [outside, `file://${outside}`, `in/../../${outside.split("/").at(-1)}`, `${base}/folder`, "data"];
  for (const sql of [
    ...[...paths, `${base}/holds`].map((path) => `SELECT * FROM ${at(path)}`),
    ...[...paths, `${base}/sink`].map((path) => `INSERT INTO ${at(path)} VALUES (1, 1)`),
    `CREATE TABLE inferred WITH (${files(outside)})`,
    `CREATE CATALOG c WITH ('type' = 'filesystem', 'path' = '${base}/folder')`,
    `CREATE TABLE ${base}.\`default\`.t (n INT)`,
    "CREATE CATALOG c WITH ('type' = 'filesystem', 'path' = 'data/state')",
  ]) {
    const refused = refusalOn(route, 400, "--allow-path");
    expect(await SQL_ROUTES[route](caller, sql), sql).toMatchObject(refused);
  }
  const dangling = await SQL_ROUTES[route](caller, `INSERT INTO ${at(`${base}/dangling`)} VALUES (1, 1)`);
  expect(dangling).toMatchObject(refusalOn(route, 400, "leads nowhere"));
  expect(readdirSync(outside)).toEqual(["1"]);
});

test("names and values stay text: in folders, in SQLite, in DuckDB, in headers and in metrics", async () => {
  const texts = ["..", "../../x", "/etc", "a\\b", "'); DROP TABLE objects; --", '"; DROP TABLE t0; --', "a\r\nX: 1"];
  const before = readdirSync(server.folder);
  for (const text of texts) {
    const [name, value] = [`\`${text}\``, `'${text.replaceAll("'", "''")}'`];
    const rows = await caller.sql(`CREATE DATABASE ${name}; USE ${name}; CREATE USER ${name};
      CREATE TABLE source (${name} STRING); INSERT INTO source VALUES (${value});
      CREATE MATERIALIZED TABLE ${name} PARTITIONED BY (${name}) FRESHNESS = INTERVAL '1' DAY
        AS SELECT ${name}, COUNT(*) AS n FROM source WHERE ${name} = ${value} GROUP BY ${name};
      GRANT SELECT ON ${name} TO ${name}; FLUSH ${name}; TABLE ${name}`);
    expect(rows).toEqual([[text, 1]]);
    const response = await server.post("/sql", `SET ${value} = '1'`, { Accept: "text/csv" });
    expect(JSON.parse(response.headers.get("Mtbin-Warnings"))).toEqual([expect.stringContaining(text)]);
  }
  const metrics = (await caller.answer("GET /metrics")).text;
  for (const label of ['table="a\\\\b"', 'table="\\"; DROP TABLE t0; --"', 'table="a\r\\nX: 1"'])
    expect(metrics).toContain(label);
  expect(readdirSync(server.folder)).toEqual(before);
  const depths = filesUnder(server.path("data/tables")).map((path) => path.slice(server.path("data/tables").length));
  expect(depths.map((path) => path.split("/").length - 1)).toEqual(texts.map(() => 5));
});
