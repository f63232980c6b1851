/** The built executable against a real Flink cluster. A local twin of each table is the oracle of its rows. */
import { expect, test } from "bun:test";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { flinkArguments, memberOf, startCluster, urlOf } from "../../scripts/flink-cluster.ts";
import { stopService } from "../../scripts/java.ts";
import { mtbin, TestServer } from "../support/binary.ts";
import { GatewayClient } from "../support/gateway.ts";
import { useCluster } from "./flink.ts";
import { createTopic, eventually, newName, onTopic, send, UPSERT, withOptions } from "./peers.ts";

const { cluster, ask, onFlink, jobsOf } = useCluster();

const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const rowsOf = async (server, table) => sorted(await server.sql(`SELECT * FROM \`${table}\``));

const jobPathOf = async (server, table) => `/jobs/${/[\da-f]{32}/.exec(await server.status(table, "engine_job_url"))}`;

async function expectSame(server, table, twin) {
  const expected = await rowsOf(server, twin);
  expect(expected).not.toBeEmpty();
  expect(await rowsOf(server, table)).toEqual(expected);
}

/** A topic of orders as the table `orders`. The function that it returns sends the next so many. */
async function orders(server) {
  const topic = await createTopic(2);
  await server.sql(`CREATE TABLE orders (id INT, shop STRING, amount DECIMAL(10, 2)) ${onTopic(topic)}`);
  let sent = 0;
  return (count) => {
    const ids = Array.from({ length: count }, () => sent++);
    return send(
      topic,
      ids.map((id) => ({ partition: id % 2, value: { id, shop: `s'${id % 7}`, amount: (id % 7) * 10 + 0.25 } })),
    );
  };
}

const totals = (name, options, query) => `
  CREATE OR ALTER MATERIALIZED TABLE \`${name}\` (PRIMARY KEY (shop) NOT ENFORCED) ${options} FRESHNESS = INTERVAL '5' SECOND
  AS SELECT COALESCE(shop, '?') AS shop, ${query} GROUP BY COALESCE(shop, '?');`;

test("CONTINUOUS: the same rows through suspend, resume, an evolution and a move each way", async () => {
  await using server = await TestServer.start();
  const order = await orders(server);
  const [name, sink] = [newName(), newName()];
  const define = (engine, query) =>
    totals("twin", "", query) + totals(name, onTopic(sink, { ...UPSERT, ...engine }), query);
  const check = async () => {
    await server.sql("FLUSH");
    await expectSame(server, name, "twin");
    const expected = sorted(await server.sql("SELECT shop, n FROM twin"));
    expect(await rowsOf(server, "follower")).toEqual(expected);
    expect(await rowsOf(server, "outsider")).toEqual(expected);
  };
  const over = (least) => `COUNT(*) AS n, SUM(amount) AS total FROM orders WHERE amount > ${least}`;
  await order(70);
  await server.sql(`${define(onFlink, over(0))}
    CREATE MATERIALIZED TABLE follower FRESHNESS = INTERVAL '5' SECOND AS SELECT shop, n FROM \`${name}\`;
    CREATE TABLE outsider (shop STRING, n BIGINT, PRIMARY KEY (shop) NOT ENFORCED) ${onTopic(sink, UPSERT)}`);
  await check();
  const [[status, engine, link, lag]] = await server.sql(
    `SELECT status, engine, engine_job_url, lag_ms FROM information_schema.materialized_tables WHERE table_name = '${name}'`,
  );
  expect([status, engine, lag]).toEqual(["RUNNING", "flink", expect.any(Number)]);
  const job = await jobPathOf(server, name);
  expect((await ask(`${job}/checkpoints/config`)).interval).toBe(5000);
  expect((await server.sql("SHOW JOBS")).find((row) => row[1].includes(name))).toContain(link);

  await server.sql(`ALTER MATERIALIZED TABLE \`${name}\` SUSPEND`);
  expect([await server.status(name), await jobsOf(name)]).toEqual(["SUSPENDED", ["FINISHED"]]);
  await order(30);
  await server.sql(
    `ALTER MATERIALIZED TABLE \`${name}\` SET ('engine.config.parallelism.default' = '2'); ALTER MATERIALIZED TABLE \`${name}\` RESUME`,
  );
  await check();
  const resumed = await jobPathOf(server, name);
  expect((await ask(`${resumed}/checkpoints`)).latest.restored.external_path).toContain("savepoint-");

  // Each change loses a key. This one also turns a number into text.
  await server.sql(define(onFlink, "COUNT(*) AS n, MAX(shop) AS total FROM orders WHERE amount > 10.25"));
  await check();
  await server.sql(define({}, over(30)));
  await order(10);
  await check();
  expect(await server.status(name, "engine")).toBe("mtbin");
  expect(await jobsOf(name)).not.toContain("RUNNING");
  await server.sql(define(onFlink, over(40)));
  await order(10);
  await check();
  const history = await server.sql(
    `SELECT kind, status FROM information_schema.refresh_history WHERE table_name = '${name}'`,
  );
  expect(history.map(String)).toEqual(["INITIAL,FINISHED", ...Array(3).fill("EVOLUTION,FINISHED")]);

  await server.sql(`DROP MATERIALIZED TABLE \`${name}\` CASCADE`);
  expect(await jobsOf(name)).toEqual(["FINISHED", "FINISHED", "FINISHED", "CANCELED"]);
});

const sales = (day, ...amounts) =>
  amounts.map((amount) => JSON.stringify({ ts: `2025-03-0${day} 10:00:00.123`, amount }));
const SALES = `CREATE TABLE sales (ts TIMESTAMP(3), amount INT) ${withOptions({ connector: "filesystem", path: "sales", format: "json" })};`;

test("FULL: the same rows through partitions, a schedule, an evolution and a move each way", async () => {
  const files = { "sales/1.json": sales(1, 1, 2), "sales/2.json": sales(2, 10), "sales/3.json": sales(3, 100) };
  await using server = await TestServer.start({ files });
  const name = newName();
  const daily = (table, options, least) => `
    CREATE OR ALTER MATERIALIZED TABLE \`${table}\` PARTITIONED BY (d) ${options} FRESHNESS = INTERVAL '1' DAY
    AS SELECT CAST(ts AS DATE) AS d, SUM(amount) AS total, MAX(ts) + INTERVAL '100' DAY(3) AS due
    FROM sales WHERE amount >= ${least} GROUP BY CAST(ts AS DATE);`;
  const sink = { connector: "filesystem", path: "daily", format: "parquet" };
  const define = (engine, least) => daily("twin", "", least) + daily(name, withOptions({ ...sink, ...engine }), least);
  const alter = (change) =>
    server.sql(`ALTER MATERIALIZED TABLE twin ${change}; ALTER MATERIALIZED TABLE \`${name}\` ${change}`);
  const check = async () => {
    await server.sql("FLUSH");
    for (const table of [name, "follower", "outsider"]) await expectSame(server, table, "twin");
  };
  await server.sql(`${SALES} ${define(onFlink, 0)}
    CREATE MATERIALIZED TABLE follower FRESHNESS = INTERVAL '5' SECOND AS SELECT * FROM \`${name}\`;
    CREATE TABLE outsider (d DATE, total INT, due TIMESTAMP(3)) PARTITIONED BY (d) ${withOptions(sink)}`);
  await check();

  server.addFile("sales/4.json", [...sales(1, 4), ...sales(2, 20)]);
  await alter("REFRESH PARTITION (d = DATE '2025-03-02')");
  await check();
  expect(await server.sql(`SELECT total FROM \`${name}\` ORDER BY d`)).toEqual([[3], [30], [100]]);

  await alter("SUSPEND");
  rmSync(server.path("sales/3.json"));
  await alter("SET ('refresh.cron' = '* * * * * ?')");
  expect(await server.status(name)).toBe("SUSPENDED");
  await alter("RESUME");
  await eventually(
    async () =>
      (await server.value(`SELECT COUNT(*) FROM information_schema.refresh_history
    WHERE table_name = '${name}' AND kind = 'SCHEDULED' AND status = 'FINISHED' AND engine_job_url IS NOT NULL`)) > 0,
  );
  await check();
  expect(readdirSync(server.path("daily")).filter((name) => !name.startsWith("."))).toHaveLength(2);

  await server.sql(define(onFlink, 10));
  await check();
  server.addFile("sales/5.json", sales(5, 500));
  await server.sql(define({}, 50));
  await check();
  await server.sql(define(onFlink, 2));
  await check();
  expect(await jobsOf(name)).toEqual(Array(5).fill("FINISHED"));
});

test("FULL with a date-formatter: a scheduled run overwrites its dates, and keeps the others", async () => {
  const files = Object.fromEntries([1, 2, 3, 4].map((day) => [`sales/${day}.json`, sales(day, day)]));
  await using server = await TestServer.start({ files });
  const client = await GatewayClient.open(server);
  const dated = (table, options) => `CREATE MATERIALIZED TABLE ${table} PARTITIONED BY (ds, parity)
    ${withOptions({ "partition.fields.ds.date-formatter": "yyyy-MM-dd", ...options })} FRESHNESS = INTERVAL '1' DAY
    AS SELECT DATE_FORMAT(ts, 'yyyy-MM-dd') AS ds, MOD(amount, 2) AS parity, SUM(amount) AS total
    FROM sales GROUP BY DATE_FORMAT(ts, 'yyyy-MM-dd'), MOD(amount, 2);`;
  const tick = async (table, scheduleTime) => {
    const body = { isPeriodic: true, scheduleTime };
    const { operationHandle } = await client.call("POST", `/materialized-tables/${table}/refresh`, body);
    await client.resultOf(`/operations/${operationHandle}`);
  };
  const totals = async () => (await server.sql("FLUSH; SELECT total FROM dated ORDER BY ds, parity")).flat();
  const sink = { ...onFlink, connector: "filesystem", path: "dated", format: "parquet" };
  await server.sql(`${SALES} ${dated("twin", {})} ${dated("dated", sink)} FLUSH`);
  await expectSame(server, "dated", "twin");

  // The run covers the 2nd and the 3rd. The input of the 2nd has expired, and the 3rd gains a partition.
  rmSync(server.path("sales/2.json"));
  server.addFile("sales/5.json", sales(3, 30, 31));
  for (const table of ["twin", "dated"]) await tick(table, "2025-03-03 00:00:00");
  expect(await totals()).toEqual([1, 2, 30, 34, 4]);
  await expectSame(server, "dated", "twin");

  // Unlike a local table, it leaves late input for a refresh of its date.
  server.addFile("sales/6.json", [...sales(1, 100), ...sales(4, 400)]);
  await server.sql("ALTER MATERIALIZED TABLE dated SET ('partition.refresh' = 'scheduled-only')");
  await tick("dated", "2025-03-05 00:00:00");
  expect(await totals()).toEqual([1, 2, 30, 34, 404]);
  expect(
    await server.sql(`SELECT partitions FROM information_schema.refresh_history
      WHERE table_name = 'dated' AND kind <> 'INITIAL' ORDER BY started_at`),
  ).toEqual([["ds=2025-03-03/parity=0, ds=2025-03-03/parity=1"], ["ds=2025-03-04/parity=0"]]);
  await server.sql("DROP MATERIALIZED TABLE dated");
});

test("killing mtbin, a TaskManager or the JobManager loses and doubles nothing", async () => {
  // In front of the gateway, to kill mtbin just before and just after Flink gets the INSERT.
  const moments = ["before", "after"];
  let killed = Promise.withResolvers();
  using proxy = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    idleTimeout: 60,
    async fetch(request) {
      const body = await request.text();
      const moment = body.includes('"INSERT') ? moments.shift() : undefined;
      const url = onFlink["engine.url"] + new URL(request.url).pathname;
      const answer =
        moment === "before" ? new Response() : await fetch(url, { method: request.method, body: body || undefined });
      if (moment) killed.resolve(await server.process.stop("SIGKILL"));
      return new Response(await answer.text(), { status: answer.status });
    },
  });
  await using server = await TestServer.start();
  const order = await orders(server);
  const name = newName();
  // Every row counts those before it, and is appended: lost state, or a row written twice, would show.
  const define = (table, options) => `CREATE MATERIALIZED TABLE \`${table}\` ${options} FRESHNESS = INTERVAL '2' SECOND
    AS SELECT id, COUNT(*) OVER (PARTITION BY MOD(id, 2) ORDER BY PROCTIME()) AS n FROM orders;`;
  const check = async () => {
    await order(100);
    await eventually(() => server.sql("FLUSH"));
    await expectSame(server, name, "twin");
  };
  await order(100);
  await server.sql(
    define("twin", "") +
      define(name, onTopic(newName(), { ...onFlink, format: "debezium-json", "engine.url": proxy.url.origin })),
  );
  for (const _ of [...moments]) {
    await killed.promise;
    killed = Promise.withResolvers();
    await server.restart();
  }
  await check();
  await order(100);
  await server.restart("SIGKILL");
  await check();
  expect(await jobsOf(name)).toEqual(["RUNNING"]);

  const { taskmanagers } = await ask("/taskmanagers");
  await order(100);
  await stopService(memberOf(cluster, taskmanagers.find((one) => one.freeSlots < one.slotsNumber).id), "SIGKILL");
  await check();
  const job = await jobPathOf(server, name);
  await eventually(async () => (await ask(`${job}/checkpoints`)).counts.restored > 0);

  // The job goes on to checkpoints that mtbin never hears of, and is then lost.
  await server.process.stop("SIGKILL");
  const completed = async () => (await ask(`${job}/checkpoints`)).counts.completed;
  const before = await completed();
  await order(100);
  await eventually(async () => (await completed()) > before + 2);
  await stopService(memberOf(cluster, "jobmanager"), "SIGKILL");
  await server.restart();
  await eventually(async () => (await server.status(name)) === "DEGRADED");
  expect(await server.status(name, "last_error")).toContain("Cannot reach Flink's JobManager");
  await startCluster(cluster);
  await check();
  expect([await server.status(name), await jobsOf(name)]).toEqual(["RUNNING", ["RUNNING"]]);
  await server.sql(`DROP MATERIALIZED TABLE \`${name}\``);
});

test("tables on Flink read each other, windows and bounded topics", async () => {
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE orders (shop STRING, amount INT) ${onTopic(await createTopic())};
    INSERT INTO orders VALUES ('north', 5), ('south', 7), ('north', 1);
    ${totals("totals", onTopic(newName(), { ...UPSERT, ...onFlink }), "SUM(amount) AS total FROM orders")} FLUSH`);
  const [sink, changes] = [newName(), { ...onFlink, format: "debezium-json" }];
  const large = (least) =>
    `CREATE OR ALTER MATERIALIZED TABLE large ${onTopic(sink, changes)} AS SELECT shop FROM totals WHERE total > ${least}`;
  expect(sorted(await server.sql(`${large(0)}; FLUSH; TABLE large`))).toEqual(['["north"]', '["south"]']);
  await server.sql(
    `${large(6)}; FLUSH; CREATE TABLE outsider (shop STRING) ${onTopic(sink, { format: "debezium-json" })}`,
  );
  for (const table of ["large", "outsider"]) expect(await server.sql(`TABLE ${table}`)).toEqual([["south"]]);
  await server.sql("DROP MATERIALIZED TABLE totals CASCADE");

  const topic = await createTopic();
  const windows = (
    table,
    options,
  ) => `CREATE MATERIALIZED TABLE ${table} ${options} START_MODE = FROM_TIMESTAMP(TIMESTAMP '2025-03-01 00:00:10')
    AS SELECT window_start, COUNT(*) AS n FROM TUMBLE(TABLE clicks, DESCRIPTOR(ts), INTERVAL '100' SECOND) GROUP BY window_start, window_end;`;
  await send(
    topic,
    [0, 10, 20, 200].map((second) => ({
      value: { id: second },
      timestamp: String(Date.UTC(2025, 2, 1, 0, 0, second)),
    })),
  );
  await server.sql(`SET 'table.local-time-zone' = '+02:00';
    CREATE TABLE clicks (id INT, ts TIMESTAMP_LTZ(3) METADATA FROM 'timestamp', WATERMARK FOR ts AS ts)
    ${onTopic(topic, { "scan.bounded.mode": "latest-offset" })}; ${windows("twin", "")} ${windows("windows", onTopic(newName(), onFlink))} FLUSH`);
  await eventually(async () => (await server.status("windows")) === "COMPLETED");
  await expectSame(server, "windows", "twin");
});

test("a cluster that never answers fails CREATE within 15 seconds", async () => {
  using silent = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  await using server = await TestServer.start({ files: { "sales/1.json": sales(1, 1) } });
  const options = onTopic(newName(), { ...onFlink, "engine.url": `http://127.0.0.1:${silent.port}` });
  await expect(server.sql(`${SALES} CREATE MATERIALIZED TABLE t ${options} AS TABLE sales`)).rejects.toThrow(
    "no answer came in 12 seconds",
  );
});

test("Flink's errors are shown by their root cause, and files are followed", async () => {
  await using server = await TestServer.start({ files: { "in/1.json": ['{"s": "1"}'] } });
  const files = (path, more) => withOptions({ connector: "filesystem", path, format: "json", ...more });
  const create = (name, query, more) =>
    server.sql(
      `CREATE MATERIALIZED TABLE ${name} ${files(name, { ...onFlink, ...more })} FRESHNESS = INTERVAL '1' MINUTE AS ${query}`,
    );
  await server.sql(`CREATE TABLE texts (s STRING) ${files("in", { "source.monitor-interval": "200 ms" })}`);
  await expect(create("unknown", "SELECT s FROM texts", { format: "avro" })).rejects.toThrow(
    /^Flink: ValidationException: Could not find any format [^\n]+$/,
  );
  await expect(create("lost", "SELECT s FROM texts", { "engine.url": urlOf(cluster, "jobManager") })).rejects.toThrow(
    "not the JobManager",
  );
  expect(await server.sql("SHOW MATERIALIZED TABLES")).toBeEmpty();

  await create("numbers", "SELECT CAST(s AS INT) AS n FROM texts", { "engine.config.restart-strategy.type": "none" });
  await server.sql("FLUSH");
  server.addFile("in/2.json", ['{"s": "2"}']);
  expect(await server.sql("FLUSH; SELECT n FROM numbers ORDER BY n")).toEqual([[1], [2]]);
  server.addFile("in/3.json", ['{"s": "three"}']);
  await eventually(async () => (await server.status("numbers")) === "FAILED");
  expect(await server.status("numbers", "last_error")).toMatch(/^Flink: NumberFormatException: [^\n]*three/);
  server.addFile("in/3.json", ['{"s": "00003"}']);
  expect(await server.sql("ALTER MATERIALIZED TABLE numbers RESUME; FLUSH; SELECT n FROM numbers ORDER BY n")).toEqual([
    [1],
    [2],
    [3],
  ]);
  await server.sql("DROP MATERIALIZED TABLE numbers");
});

test("an exported script runs in Flink's own SQL client, and text stays text", async () => {
  await using server = await TestServer.start({ files: { "sales/1.json": [...sales(1, 1, 2), ...sales(2, 10)] } });
  const odd = "'; DROP TABLE x; -- é\n*/ \\";
  await server.sql(`CREATE CATALOG other WITH ('type' = 'generic_in_memory'); CREATE DATABASE other.shop; USE other.shop; ${SALES}
    CREATE VIEW \`big'; --\` (\`a\`\`b\`) AS SELECT amount FROM sales /*+ OPTIONS('json.ignore-parse-errors' = 'true') */ WHERE sales.amount > 1;
    CREATE MATERIALIZED TABLE copy ${withOptions({ connector: "filesystem", path: "it's", format: "json" })} FRESHNESS = INTERVAL '1' DAY
    AS SELECT \`a\`\`b\`, '${odd.replaceAll("'", "''")}' AS note FROM \`big'; --\`;
    CREATE TABLE written (\`a\`\`b\` INT, note STRING) ${withOptions({ connector: "filesystem", path: "it's", format: "json" })}; FLUSH`);
  const { stdout } = await mtbin(["export", "--flink", "--url", server.url], { folder: server.folder });
  writeFileSync(server.path("script.sql"), stdout);
  rmSync(server.path("it's"), { recursive: true });

  const args = flinkArguments("table.client.SqlClient", [
    "gateway",
    "-e",
    onFlink["engine.url"],
    "-f",
    "script.sql",
    "-hist",
    "history",
  ]);
  const env = { ...process.env, FLINK_CONF_DIR: cluster.directory };
  const client = Bun.spawn(["java", "-Dfile.encoding=UTF-8", ...args], { cwd: server.folder, env, stderr: "ignore" });
  expect(await client.stdout.text()).not.toContain("[ERROR]");
  expect(sorted(await server.sql("TABLE other.shop.written"))).toEqual(
    sorted([
      [2, odd],
      [10, odd],
    ]),
  );
});
