import { describe, expect, test } from "bun:test";
import { mkdirSync, statSync } from "node:fs";
import { mtbin, TestServer, until } from "../support/binary.ts";
import { TestEngine } from "../support/engine.ts";
import { FakeClock } from "../support/fake-clock.ts";

const FRESH = "FRESHNESS = INTERVAL '5' SECOND";
const name = (table) => `\`default_catalog\`.\`default_database\`.\`${table}\``;

async function open(options) {
  const clock = new FakeClock("2025-03-01T00:00:00Z");
  const t = await TestEngine.open({ clock, ...options });
  const health = async (table) =>
    (
      await t.sql(`SELECT status, lag_ms, waiting_for FROM information_schema.materialized_tables
      WHERE table_name = '${table}'`)
    )[0];
  return { t, clock, health };
}

const SILENT_JOIN = `
  CREATE TABLE orders (id INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts);
  CREATE TABLE rates (id INT PRIMARY KEY NOT ENFORCED, rate INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts);
  INSERT INTO rates VALUES (1, 7, TIMESTAMP '2025-01-01 00:00:00');
  CREATE OR ALTER MATERIALIZED TABLE priced FRESHNESS = INTERVAL '1' SECOND AS
    SELECT o.id, r.rate FROM orders o JOIN rates FOR SYSTEM_TIME AS OF o.ts AS r ON o.id = r.id;
  FLUSH;
  INSERT INTO orders VALUES (1, TIMESTAMP '2025-01-02 00:00:00'), (1, TIMESTAMP '2025-01-03 00:00:00');
  FLUSH`;

describe.each(["CONTINUOUS", "FULL"])("%s tables", (mode) => {
  const PIPELINE = `CREATE TABLE s (v INT);
    CREATE MATERIALIZED TABLE a ${FRESH} REFRESH_MODE = ${mode} AS SELECT 10 / v AS v FROM s;
    CREATE MATERIALIZED TABLE b ${FRESH} AS SELECT * FROM a;
    CREATE MATERIALIZED TABLE c ${FRESH} REFRESH_MODE = ${mode} AS SELECT * FROM b; FLUSH`;

  test("count their lag from the source while a table above is suspended, also after a restart", async () => {
    const { t, clock, health } = await open();
    await t.sql(`${PIPELINE}; ALTER MATERIALIZED TABLE a SUSPEND`);
    clock.move(60_000);
    await t.sql("INSERT INTO s VALUES (1)");
    await t.restart();
    clock.move(25_000);
    await t.sql("FLUSH c");
    expect(t.warnings).toEqual([expect.stringContaining("'c' is not current")]);
    expect(await health("b")).toEqual(["DEGRADED", 25_000, `${name("a")}, which is suspended`]);
    expect(await health("c")).toEqual(["DEGRADED", 25_000, `${name("a")}, which is suspended (through ${name("b")})`]);

    await t.sql("ALTER MATERIALIZED TABLE a RESUME; FLUSH");
    expect(await t.value("SELECT MAX(lag_ms) FROM information_schema.activity WHERE table_name = 'b'")).toBe(25_000);
    clock.move(5000);
    expect(await t.sql("FLUSH; TABLE c")).toEqual([[10]]);
    expect([await health("b"), await health("c")]).toEqual(Array(2).fill(["RUNNING", 0, null]));
  });

  test("are DEGRADED below a table that has failed, until it recovers", async () => {
    const { t, clock, health } = await open();
    await t.sql(`${PIPELINE}; INSERT INTO s VALUES (0)`);
    clock.move(20_000);
    await t.refusal("FLUSH");
    expect(await health("a")).toEqual(["FAILED", 20_000, null]);
    expect(await health("c")).toEqual(["DEGRADED", 20_000, expect.stringContaining(`${name("a")}, which has failed`)]);
    await t.sql("DELETE FROM s; FLUSH");
    expect(await health("c")).toEqual(["RUNNING", 0, null]);
  });
});

test("a table is DEGRADED while input waits for the tick of a slower table above it", async () => {
  const { t, clock, health } = await open();
  await t.sql(`CREATE TABLE s (v INT); CREATE MATERIALIZED TABLE hourly REFRESH_MODE = FULL AS TABLE s;
    CREATE MATERIALIZED TABLE quick ${FRESH} AS TABLE hourly; FLUSH`);
  clock.move(60_000);
  expect(await health("quick")).toEqual(["RUNNING", 0, null]);
  await t.sql("INSERT INTO s VALUES (1)");
  clock.move(60_000);
  expect(await health("quick")).toEqual(["DEGRADED", 60_000, `${name("hourly")}, which is behind its input`]);
  expect(await t.status("hourly")).toBe("RUNNING");
});

test("a table is not DEGRADED by the ticks of tables above it that are as fresh as it is", async () => {
  const { t, clock, health } = await open();
  await t.sql(`CREATE TABLE s (v INT);
    CREATE MATERIALIZED TABLE a FRESHNESS = INTERVAL '20' SECOND REFRESH_MODE = FULL AS TABLE s;
    CREATE MATERIALIZED TABLE b FRESHNESS = INTERVAL '30' SECOND REFRESH_MODE = FULL AS TABLE a;
    CREATE MATERIALIZED TABLE c FRESHNESS = INTERVAL '30' SECOND AS TABLE b; FLUSH`);
  clock.move(21_000);
  await t.sql("FLUSH; INSERT INTO s VALUES (1)");
  for (const stepMs of [9000, 10_000, 19_000]) {
    clock.move(stepMs);
    await t.sql("FLUSH");
  }
  expect(await health("c")).toEqual(["RUNNING", 38_000, null]);
});

test("a FULL table whose runs went without a suspended table's input is DEGRADED until its next", async () => {
  const { t, clock, health } = await open();
  await t.sql(`CREATE TABLE s (v INT); CREATE MATERIALIZED TABLE a AS TABLE s;
    CREATE MATERIALIZED TABLE hourly REFRESH_MODE = FULL AS TABLE a; FLUSH;
    ALTER MATERIALIZED TABLE a SUSPEND; INSERT INTO s VALUES (1)`);
  clock.move("2025-03-01T03:00:00Z");
  await t.sql("FLUSH; ALTER MATERIALIZED TABLE a RESUME; FLUSH");
  expect(await health("hourly")).toEqual(["DEGRADED", 3 * 3_600_000, "its next refresh"]);
  await t.sql("ALTER MATERIALIZED TABLE hourly REFRESH; FLUSH");
  expect(await health("hourly")).toEqual(["RUNNING", 0, null]);
});

test("a table is DEGRADED while a file waits for the tick of a slower table above it", async () => {
  const { t, clock, health } = await open();
  t.addFile("in/a.json", [{ v: 1 }]);
  await t.sql(`CREATE TABLE s (v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    CREATE MATERIALIZED TABLE hourly REFRESH_MODE = FULL AS TABLE s;
    CREATE MATERIALIZED TABLE quick ${FRESH} AS TABLE hourly; FLUSH`);
  clock.move(60_000);
  await t.sql("FLUSH");
  expect(await health("quick")).toEqual(["RUNNING", 0, null]);
  t.addFile("in/b.json", [{ v: 2 }]);
  clock.move(60_000);
  await until(async () => (await t.status("quick")) === "DEGRADED");
  expect(await t.status("quick", "lag_ms")).toBe(60_000);
  await t.sql("ALTER MATERIALIZED TABLE hourly REFRESH; FLUSH");
  expect(await health("quick")).toEqual(["RUNNING", 0, null]);
});

test("a FULL table and those below it are DEGRADED when its outside scheduler misses its ticks", async () => {
  const nothing = () => {};
  const { t, clock } = await open({
    scheduler: { create: nothing, suspend: nothing, resume: nothing, delete: nothing },
  });
  t.addFile("in/a.json", [{ v: 1 }]);
  await t.sql(`CREATE TABLE s (v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    CREATE MATERIALIZED TABLE hourly REFRESH_MODE = FULL AS TABLE s;
    CREATE MATERIALIZED TABLE below FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = CONTINUOUS AS TABLE hourly; FLUSH`);
  clock.move("2025-03-01T03:00:00Z");
  expect([await t.status("hourly"), await t.status("below")]).toEqual(["DEGRADED", "DEGRADED"]);
  await t.engine.refresh("hourly", { scheduleTime: "2025-03-01 03:00:00" });
  await t.sql("FLUSH");
  await t.restart();
  expect(await t.status("hourly")).toBe("RUNNING");
});

test.each([
  ["the engine was down", (t) => t.engine.close(), (t) => t.restart()],
  [
    "its table was suspended",
    (t) => t.sql("ALTER MATERIALIZED TABLE m SUSPEND"),
    (t) => t.sql("ALTER MATERIALIZED TABLE m RESUME"),
  ],
])("the lag of a file that came while %s counts from its arrival", async (_, stop, start) => {
  const { t, clock } = await open();
  clock.move(new Date(Date.now() - 60_000).toISOString());
  mkdirSync(t.path("in"));
  await t.sql(`CREATE TABLE s (v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    CREATE MATERIALIZED TABLE m AS TABLE s; FLUSH`);
  await stop(t);
  t.addFile("in/b.json", [{ v: 2 }]);
  clock.move(new Date(statSync(t.path("in/b.json")).ctimeMs + 25_000).toISOString());
  await start(t);
  expect(await t.value("FLUSH; SELECT MAX(lag_ms) FROM information_schema.activity")).toBe(25_000);
});

test("a table is DEGRADED below an INSERT job that has failed", async () => {
  const { t, health } = await open();
  await t.refusal(`CREATE TABLE s (v INT) WITH ('connector' = 'datagen', 'fields.v.min' = '0', 'fields.v.max' = '0');
    CREATE TABLE copy (v INT); CREATE MATERIALIZED TABLE m AS TABLE copy; INSERT INTO copy SELECT 1 / v FROM s; FLUSH`);
  expect(await health("m")).toEqual(["DEGRADED", 0, `the INSERT job that writes ${name("copy")}, which has failed`]);
});

test("an INSERT job is DEGRADED below a suspended table", async () => {
  const { t, clock } = await open();
  await t.sql(`CREATE TABLE s (v INT); CREATE TABLE copy (v INT); CREATE MATERIALIZED TABLE m AS TABLE s;
    INSERT INTO copy SELECT * FROM m; FLUSH; ALTER MATERIALIZED TABLE m SUSPEND; INSERT INTO s VALUES (1)`);
  clock.move(25_000);
  expect(await t.sql("SELECT status, lag_ms, waiting_for FROM information_schema.insert_jobs")).toEqual([
    ["DEGRADED", 25_000, `${name("m")}, which is suspended`],
  ]);
});

test("a join says whose watermark it waits for, and for how long, also after a restart", async () => {
  const { t, clock, health } = await open();
  await t.sql(`${SILENT_JOIN}; CREATE MATERIALIZED TABLE below ${FRESH} AS TABLE priced; FLUSH`);
  const awaited = `the watermark of ${name("rates")}`;
  expect(await health("priced")).toEqual(["RUNNING", 0, awaited]);
  clock.move(25_000);
  await t.restart();
  await t.sql("FLUSH");
  expect(await health("priced")).toEqual(["DEGRADED", 25_000, awaited]);
  expect(await health("below")).toEqual(["DEGRADED", 25_000, `${name("priced")}, which waits for ${awaited}`]);
  await t.sql("INSERT INTO rates VALUES (1, 8, TIMESTAMP '2025-01-04 00:00:00'); FLUSH");
  expect(await health("below")).toEqual(["RUNNING", 0, null]);
});

test("a table that copies its source shows that source's watermark, which a wrong date does not move", async () => {
  const { t } = await open();
  const add = (...times) => t.sql(`INSERT INTO s VALUES ${times.map((time) => `(1, ${time})`)}; FLUSH`);
  await t.sql(`CREATE TABLE s (n INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts - INTERVAL '5' SECOND);
    CREATE MATERIALIZED TABLE copy ${FRESH} AS SELECT * FROM s;
    CREATE MATERIALIZED TABLE swapped ${FRESH} AS SELECT ts AS seen, n FROM s;
    CREATE MATERIALIZED TABLE filtered ${FRESH} AS SELECT * FROM s WHERE n > 0; FLUSH`);
  const watermarks = () =>
    t.sql("SELECT DISTINCT CAST(watermark AS STRING) FROM information_schema.materialized_tables");
  expect(await watermarks()).toEqual([[null]]);
  await add("TIMESTAMP '2025-01-01 00:00:20'", "TIMESTAMP '2025-01-01 00:00:10'", "NULL");
  expect(await watermarks()).toEqual([["2025-01-01 00:00:15.000"]]);
  await t.restart();
  await add("TIMESTAMP '2025-01-01 00:00:00'", "TIMESTAMP '2099-01-01 00:00:00'");
  expect(await watermarks()).toEqual([["2025-01-01 00:00:15.000"]]);
});

test("the executable shows a silent input in its status and metrics, until apply sets an idle timeout", async () => {
  await using server = await TestServer.start();
  await server.sql(SILENT_JOIN);
  await until(async () => (await server.status("priced")) === "DEGRADED");
  expect(await server.status("priced", "waiting_for")).toContain("rates");
  expect(await server.status("priced", "watermark")).toStartWith("2025-01-01 00:00:00");
  expect(await (await server.fetch("/metrics")).text()).toMatch(/^mtbin_table_watermark_seconds\{.*\} 1735689600$/m);

  const definition = /CREATE OR ALTER[^;]*/.exec(SILENT_JOIN)[0];
  server.addFile("priced.sql", ["SET 'table.exec.source.idle-timeout' = '50 ms';", definition]);
  const { stdout } = await mtbin(["apply", "--url", server.url, "priced.sql"], { folder: server.folder });
  expect(stdout).toMatch(/^metadata only .* the setting 'table.exec.source.idle-timeout' has changed/);
  await until(async () => (await server.sql("TABLE priced")).length > 0);
});

test("apply names the evolution that failed, and not the column that the next table then lacks", async () => {
  const { t } = await open();
  const apply = (above, below) => {
    const sql = `CREATE MATERIALIZED TABLE a AS SELECT ${above} FROM s; CREATE MATERIALIZED TABLE b AS SELECT ${below} FROM a`;
    return t.engine.apply([{ name: "tables.sql", sql }], { wait: true });
  };
  await t.sql("CREATE TABLE s (v INT); INSERT INTO s VALUES (0)");
  await apply("v", "v");
  await expect(apply("v, 1 / v AS w", "v, w")).rejects.toThrow("Division by zero");
});

test.each(["--url", "--data"])("apply %s waits for loads and evolutions, and exits 1 if one fails", async (flag) => {
  await using server = await TestServer.start();
  const apply = (value, ...flags) => {
    server.addFile("m.sql", [`CREATE MATERIALIZED TABLE m AS SELECT ${value} AS n FROM (VALUES 0) AS s (v)`]);
    return mtbin(["apply", flag, flag === "--url" ? server.url : "own", ...flags, "m.sql"], { folder: server.folder });
  };
  expect(await apply("1 / v", "--no-wait")).toMatchObject({ code: 0, stdout: expect.stringMatching(/^create/) });
  expect(await apply("1 / v")).toMatchObject({ code: 1, stderr: expect.stringContaining("by zero") });
  expect(await apply("v")).toMatchObject({ code: 0, stderr: "" });
  expect(await apply("2 / v")).toMatchObject({ code: 1, stderr: expect.stringContaining("the old one stays") });
  expect(await apply("v")).toMatchObject({ code: 0, stderr: "" });
});
