/** Flink's own SQL client and JDBC driver against the built binary. No Flink cluster runs. */
import { beforeAll, expect, onTestFinished, test } from "bun:test";
import { delimiter, join } from "node:path";
import { FLINK_VERSION, flinkArguments, installFlink } from "../../scripts/flink-cluster.ts";
import { CACHE, install, QUICK_JVM } from "../../scripts/java.ts";
import { Process, TestServer } from "../support/binary.ts";

const DRIVER_VERSION = "2.1.0";
const DRIVER = join(CACHE, `flink-jdbc-${DRIVER_VERSION}`);
const TOTALS = "MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS SELECT city, SUM(amount) AS total";
const STATUS = "SELECT status FROM information_schema.materialized_tables";

beforeAll(() => {
  installFlink();
  install(DRIVER, { withDependencies: [], alone: [`org.apache.flink:flink-sql-jdbc-driver:${DRIVER_VERSION}`] });
});

function sqlClient(server, args, { terminal = false, env = [] } = {}) {
  server.addFile("flink/config.yaml", ["sql-client.execution.result-mode: tableau"]);
  const client = flinkArguments("table.client.SqlClient", ["gateway", "-e", server.url, ...args]);
  const command = [
    ...env,
    `FLINK_CONF_DIR=${server.path("flink")}`,
    Bun.which("java"),
    `-Duser.home=${server.folder}`,
    ...client,
  ];
  return Process.forTest([`PATH=${process.env.PATH}`, ...command], {
    folder: server.folder,
    binary: "/usr/bin/env",
    terminal,
  });
}

test("the SQL client creates, queries, alters, suspends and resumes a materialized table", async () => {
  await using server = await TestServer.start();
  server.addFile("init.sql", ["CREATE DATABASE shop;", "USE shop;", "CREATE TABLE orders (city STRING, amount INT);"]);
  server.addFile("script.sql", [
    `CREATE ${TOTALS} FROM orders GROUP BY city;
    SET 'execution.runtime-mode' = 'batch';
    INSERT INTO orders VALUES ('Oslo', 1), ('Oslo', 2);
    FLUSH;
    SELECT * FROM totals;
    ALTER MATERIALIZED TABLE totals SUSPEND;
    EXECUTE STATEMENT SET BEGIN
      INSERT INTO orders VALUES ('Oslo', 4);
      INSERT INTO orders VALUES ('Lima', 8);
    END;
    ${STATUS};
    SELECT * FROM totals;
    ALTER MATERIALIZED TABLE totals RESUME;
    ALTER MATERIALIZED TABLE totals AS SELECT city, SUM(amount) AS total, COUNT(*) AS n FROM orders GROUP BY city;
    FLUSH;
    ${STATUS};
    SELECT * FROM totals ORDER BY city;
    DESCRIBE totals;
    ALTER MATERIALIZED TABLE totals REFRESH;
    SELECT x'0aff', INTERVAL '1' DAY, MAP['a', ARRAY[1.50]], ROW(TRUE, DATE '2024-01-02'), CAST(NULL AS INT);
    SELECT nothing FROM totals;`,
  ]);
  const client = sqlClient(server, ["-i", "init.sql", "-f", "script.sql"]);
  await client.exited;
  for (const shown of [
    /Execute statement succeeded/,
    /Job ID: [0-9a-f]{32}/,
    /\| Oslo \| +3 \|/,
    /Job ID: [0-9a-f]{32}/,
    /\| SUSPENDED \|/,
    /\| Oslo \| +3 \|\n\+-/,
    /\| RUNNING \|/,
    /\| Lima \| +8 \| 1 \|\n\| Oslo \| +7 \| 3 \|/,
    /\| +n \| BIGINT \|/,
    /\| [0-9a-f]{32} \| \{execution.target=local\} \|/,
    /\| x'0aff' \| \+1 00:00:00.000 \| \{a=\[1.50\]\} \| \(TRUE, 2024-01-02\) \| <NULL> \|/,
    /Could not execute SQL statement. Reason:\nmtbin.UserError: .*'nothing'.*\nAt line/,
  ]) {
    await client.shows(shown);
  }
});

test("in a terminal and with a token, it completes a name, and follows a query until Ctrl-C", async () => {
  await using server = await TestServer.start({ args: ["--limit", "subscribers=1"] });
  await server.sql(`CREATE TABLE orders (city STRING, amount INT); CREATE ${TOTALS} FROM orders GROUP BY city`);
  const token = (await server.sql("CREATE USER ann ROLE reader"))[0].at(-1);
  await server.sql("GRANT SELECT ON totals TO ann; INSERT INTO orders VALUES ('Oslo', 1); FLUSH");
  const client = sqlClient(server, [], {
    terminal: true,
    env: [`FLINK_REST_CLIENT_HEADERS=Authorization:Bearer ${token}`],
  });
  await client.shows(/Flink SQL/);
  await client.shows(/> /);
  client.type("SELECT * FROM tot\t");
  await client.shows(/als/);
  client.type(";\r");
  await client.shows(/\+I \| +Oslo \| +1 \|/);
  await server.sql("INSERT INTO orders VALUES ('Oslo', 2)");
  await client.shows(/-U \| +Oslo \| +1 \|\s+\| \+U \| +Oslo \| +3 \|/);
  client.type("\x03");
  await client.shows(/Query terminated, received a total of 3 rows[^>]*> /);
  client.type("SELECT * FROM orders;\r");
  await client.shows(/the user 'ann' has no grant/);
  expect((await server.fetch("/tables/totals/changes?follow=false")).status).toBe(200);
  client.type("QUIT;\r");
  expect(await client.exited).toBe(0);
});

test("the JDBC driver creates, queries, alters, suspends and resumes a materialized table", async () => {
  await using server = await TestServer.start();
  await server.sql("CREATE DATABASE shop");
  const classes = [DRIVER, join(CACHE, `flink-${FLINK_VERSION}`)].map((home) => join(home, "lib", "*")).join(delimiter);
  const url = `jdbc:flink://${new URL(server.url).host}/default_catalog/shop?execution.runtime-mode=batch`;
  const jobId = expect.stringMatching(/^\[\[[0-9a-f]{32}\]\]$/);
  const exchanges = [
    ["!where", "default_catalog.shop"],
    ["!schemas", expect.stringContaining("[shop, default_catalog]")],
    ["CREATE TABLE orders (city STRING, amount DECIMAL(10, 2))", "OK"],
    [`CREATE ${TOTALS} FROM orders GROUP BY city`, "OK"],
    ["INSERT INTO orders VALUES ('Oslo', 1), ('Oslo', 2.5)", jobId],
    ["FLUSH", "OK"],
    ["SELECT * FROM totals", "[[Oslo, 3.50]]"],
    ["ALTER MATERIALIZED TABLE totals SUSPEND", "OK"],
    ["INSERT INTO orders VALUES ('Lima', 8)", jobId],
    [STATUS, "[[SUSPENDED]]"],
    ["SELECT * FROM totals", "[[Oslo, 3.50]]"],
    ["ALTER MATERIALIZED TABLE totals RESUME", "OK"],
    [
      "ALTER MATERIALIZED TABLE totals AS SELECT city, SUM(amount) AS total, COUNT(*) AS n FROM orders GROUP BY city",
      "OK",
    ],
    ["FLUSH", "OK"],
    [STATUS, "[[RUNNING]]"],
    ["SELECT * FROM totals ORDER BY city", "[[Lima, 8.00, 1], [Oslo, 3.50, 2]]"],
    ["SHOW TABLES", "[[orders], [totals]]"],
    [
      "SELECT 9223372036854775807, 12345678901234567890.123456789, 1e10, x'0a', CAST(NULL AS INT), MAP['a', 1]",
      "[[9223372036854775807, 12345678901234567890.123456789, 1.0E10, [10], null, {a=1}]]",
    ],
    ["SELECT DATE '2024-01-02', TIMESTAMP '2024-01-02 03:04:05.120'", "[[2024-01-02, 2024-01-02 03:04:05.12]]"],
    ["SELECT nothing FROM totals", expect.stringMatching(/^ERROR .*'nothing'/)],
  ];
  const java = Bun.spawn(["java", ...QUICK_JVM, "-cp", classes, join(import.meta.dir, "JdbcLines.java"), url], {
    stdin: new Blob([exchanges.map(([line]) => line).join("\n")]),
  });
  onTestFinished(() => java.kill("SIGKILL"));
  const answers = (await java.stdout.text()).trimEnd().split("\n");
  expect(exchanges.map(([line], index) => [line, answers[index]])).toEqual(exchanges);
  expect(await java.exited).toBe(0);
});
