import { expect, test } from "bun:test";
import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { TestServer, until } from "../../../support/binary.ts";
import { refused, TestEngine } from "../../../support/engine.ts";
import { FakeClock } from "../../../support/fake-clock.ts";
import { setShards } from "../../../support/shards.ts";

const WATCHED = "'connector' = 'filesystem', 'format' = 'json', 'source.monitor-interval' = '20 ms'";
const numbers = (length, row) => Array.from({ length }, (_, at) => row(at));

test("a table shows its shards, and takes another number without reading a row again", async () => {
  const t = await TestEngine.open();
  const define = (shards) => `${setShards(shards)} CREATE OR ALTER MATERIALIZED TABLE m AS
    SELECT k, COUNT(DISTINCT v) AS n FROM numbers GROUP BY k; FLUSH`;
  t.addFile("in/0", []);
  await t.sql(`CREATE TABLE numbers (k INT, v INT) WITH (${WATCHED}, 'path' = 'in')`);
  for (const [round, shards] of [1, 4, 3, 3, 1, 2].entries()) {
    await t.sql(define(shards));
    if (round === 3) await t.restart();
    const before = await t.status("m", "rows_read");
    t.addFile(
      `in/${round + 1}`,
      numbers(600, (at) => ({ k: at % 300, v: round + Math.floor(at / 300) })),
    );
    expect(await t.sql("FLUSH; SELECT COUNT(*), MIN(n), MAX(n) FROM m")).toEqual([[300, round + 2, round + 2]]);
    expect([await t.status("m", "shards"), (await t.status("m", "rows_read")) - before]).toEqual([shards, 600]);
    expect(await t.sql("SELECT state_rows FROM information_schema.operators WHERE state_rows > 0")).toEqual([
      [300 + 300 * (round + 2)],
    ]);
  }
  expect(await t.sql("SELECT DISTINCT kind FROM information_schema.refresh_history")).toEqual([["INITIAL"]]);
});

test("a small job, and one with nothing to shard, keep to one shard", async () => {
  const t = await TestEngine.open();
  await t.sql("SET 'parallelism.default' = '8'");
  expect(t.warnings).toEqual([]);
  await t.sql(`CREATE TABLE t (k INT); INSERT INTO t VALUES (1), (2);
    CREATE MATERIALIZED TABLE small AS SELECT k, COUNT(*) AS n FROM t GROUP BY k;
    CREATE MATERIALIZED TABLE whole REFRESH_MODE = FULL AS SELECT k, COUNT(*) AS n FROM t GROUP BY k;
    ${setShards(4)} CREATE MATERIALIZED TABLE total AS SELECT COUNT(*) AS n FROM t; FLUSH`);
  expect(await t.sorted("SELECT table_name, shards FROM information_schema.materialized_tables")).toEqual([
    ["small", 1],
    ["total", 1],
    ["whole", null],
  ]);
  await refused(t, "SET 'parallelism.default' = '0'", "a whole number of at least 1");
});

test("a join that makes far more rows than it takes passes them all through the next exchange", async () => {
  const t = await TestEngine.open({ threads: true });
  t.addFile(
    "in/0",
    numbers(1500, (at) => ({ k: at % 3, v: at })),
  );
  await t.sql(`CREATE TABLE numbers (k INT, v INT) WITH (${WATCHED}, 'path' = 'in'); ${setShards(3)}
    CREATE MATERIALIZED TABLE m AS
      SELECT r.v, COUNT(*) AS n, MAX(l.v) AS most FROM numbers l JOIN numbers r ON l.k = r.k GROUP BY r.v; FLUSH`);
  expect(await t.sql("SELECT COUNT(*), MIN(n), MAX(n), MIN(most) FROM m")).toEqual([[1500, 500, 500, 1497]]);
  expect(await t.value("SELECT rows_out FROM information_schema.operators WHERE operator LIKE '%Join%'")).toBe(750_000);
});

test("the shards of a join hear that an input has ended, and keep no more rows for it than one does", async () => {
  const t = await TestEngine.open();
  const rows = numbers(300, (k) => ({ k }));
  t.addFile("in/0", []);
  await t.sql(`CREATE TABLE fixed (k INT) WITH ('connector' = 'datagen', 'fields.k.kind' = 'sequence',
      'fields.k.start' = '0', 'fields.k.end' = '299');
    CREATE TABLE numbers (k INT) WITH (${WATCHED}, 'path' = 'in'); ${setShards(3)}
    CREATE MATERIALIZED TABLE m AS SELECT k FROM numbers JOIN fixed USING (k); FLUSH`);
  t.addFile("in/1", rows);
  expect(await t.value("FLUSH; SELECT COUNT(*) FROM m")).toBe(300);
  expect(await t.value("SELECT SUM(state_rows) FROM information_schema.operators")).toBe(300);
});

test("a window that time alone has closed stays closed after a restart", async () => {
  const clock = new FakeClock("2025-01-01T00:00:00Z");
  const t = await TestEngine.open({ clock });
  const events = "(k INT, t INT, ts AS TO_TIMESTAMP_LTZ(t, 0), WATERMARK FOR ts AS ts)";
  await t.sql(`CREATE TABLE busy ${events}; CREATE TABLE quiet ${events};
    CREATE VIEW both_ AS SELECT k, ts FROM busy UNION ALL SELECT k, ts FROM quiet;
    INSERT INTO busy VALUES (1, 1), (2, 2), (3, 3), (1, 25);
    ${setShards(3)} SET 'table.exec.source.idle-timeout' = '1 min';
    CREATE MATERIALIZED TABLE m AS SELECT k, COUNT(*) AS n FROM TUMBLE(TABLE both_, DESCRIPTOR(ts), INTERVAL '10' SECOND)
      GROUP BY k, window_start, window_end; FLUSH`);
  const closed = [1, 2, 3].map((k) => [k, 1]);
  expect(await t.sql("TABLE m")).toEqual([]);
  clock.move(120_000);
  expect(await t.sorted("FLUSH; TABLE m")).toEqual(closed);
  await t.restart();
  await t.sql("INSERT INTO quiet VALUES (1, 4), (2, 4), (3, 4), (1, 26); FLUSH");
  expect([await t.sorted("TABLE m"), await t.status("m", "late_rows")]).toEqual([closed, 3]);
});

test("a row that fails in a shard fails the job, unless it is taken back, and can be skipped", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE l (k INT); CREATE TABLE r (k INT, v STRING);
    INSERT INTO l VALUES (1), (2), (3); INSERT INTO r VALUES (1, '1'), (2, '2'), (3, '3'); ${setShards(3)}
    CREATE MATERIALIZED TABLE m AS SELECT l.k, CAST(COALESCE(v, 'none') AS INT) AS v FROM l LEFT JOIN r USING (k); FLUSH`);
  await t.sql("INSERT INTO l VALUES (4)");
  await refused(t, "FLUSH m", "'none'");
  await t.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true'); FLUSH");
  await t.sql("INSERT INTO r VALUES (4, '4'); FLUSH");
  expect(await t.sorted("TABLE m")).toEqual([1, 2, 3, 4].map((k) => [k, k]));
  expect([await t.status("m", "shards"), await t.status("m", "skipped_rows")]).toEqual([3, 1]);
});

test("the last row of a key wins in the table of an INSERT job, at any parallelism", async () => {
  const t = await TestEngine.open();
  t.addFile(
    "l/0",
    numbers(200, (at) => ({ k: at })),
  );
  t.addFile(
    "r/0",
    numbers(200, (at) => ({ k: at })),
  );
  await t.sql(
    `CREATE TABLE l (k INT) WITH (${WATCHED}, 'path' = 'l'); CREATE TABLE r (k INT) WITH (${WATCHED}, 'path' = 'r')`,
  );
  for (const shards of [1, 5]) {
    await t.sql(`${setShards(shards)} CREATE TABLE last${shards} (digit INT PRIMARY KEY NOT ENFORCED, k INT);
      INSERT INTO last${shards} SELECT COALESCE(MOD(l.k, 10), 0), l.k FROM l JOIN r USING (k); FLUSH`);
  }
  expect(await t.sorted("TABLE last5")).toEqual(await t.sorted("TABLE last1"));
  expect(await t.value("SELECT COUNT(*) FROM last5")).toBe(10);
});

/** `risky` ends its thread once for a file `exit`, and with a file `loop` keeps writing the file `looping`. */
const MODULE = `import { existsSync, rmSync, writeFileSync } from "node:fs";
export const functions = { risky: { parameters: ["BIGINT"], returns: "BIGINT", evaluate(n) {
  try { rmSync("exit"); process.exit(1); } catch {}
  while (existsSync("loop")) { writeFileSync("looping", ""); for (const end = Date.now() + 5; Date.now() < end; ); }
  return n;
} } };`;

test("a job outlives the death of a shard, and leaves no thread or file behind even if one is stuck", async () => {
  const files = { "functions.js": [MODULE], "in/0": numbers(50, (k) => ({ k })) };
  await using server = await TestServer.start({ args: ["--plugins", "functions.js"], files });
  const define = (shards) => `${setShards(shards)} CREATE OR ALTER MATERIALIZED TABLE m AS
    SELECT k, risky(COUNT(*)) AS n FROM numbers GROUP BY k; FLUSH`;
  await server.sql(`CREATE TABLE numbers (k INT) WITH (${WATCHED}, 'path' = 'in'); ${define(3)}`);

  writeFileSync(server.path("exit"), "");
  server.addFile(
    "in/1",
    numbers(50, (k) => ({ k })),
  );
  await until(async () => (await server.value("SELECT MIN(n) FROM m")) === 2);
  expect(await server.sql("SELECT COUNT(*), MAX(n) FROM m")).toEqual([[50, 2]]);
  expect(server.process.stderr).toContain("A worker died");

  writeFileSync(server.path("loop"), "");
  server.addFile(
    "in/2",
    numbers(50, (k) => ({ k })),
  );
  await until(() => existsSync(server.path("looping")));
  await server.sql("DROP MATERIALIZED TABLE m");
  await until(async () => {
    rmSync(server.path("looping"), { force: true });
    await Bun.sleep(300);
    return !existsSync(server.path("looping"));
  });
  await until(() => !existsSync(server.path("data/state")) || readdirSync(server.path("data/state")).length === 0);
}, 60_000);
