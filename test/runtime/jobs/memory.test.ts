import { expect, onTestFinished, test } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { readLimits, setLimits } from "../../../core/limits.ts";
import { budgetOfNewThread, MemoryAccount, poolBytes, setMemoryBudget } from "../../../core/memory.ts";
import { backup, check, restore } from "../../../runtime/engine.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { TestEngine } from "../../support/engine.ts";
import { useLimits } from "../storage/state/recorded.ts";

const KEYS = 2000;
const SOURCE = `CREATE TABLE src (k INT)
  WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv', 'source.monitor-interval' = '1h')`;
const groups = (width) =>
  `SELECT wide, COUNT(*) AS c FROM (SELECT RPAD(CAST(k AS STRING), ${width}, 'x') AS wide FROM src) GROUP BY wide`;
const table = (name, width) => `CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '1' SECOND AS
  SELECT COUNT(wide) AS n, SUM(c) AS total FROM (${groups(width)})`;

async function open(options, keys = KEYS) {
  const t = await TestEngine.open(options);
  let files = 0;
  t.addKeys = (from, to) =>
    t.addFile(
      `in/${files++}.csv`,
      Array.from({ length: to - from }, (_, at) => String(from + at)),
    );
  t.stateFiles = () => (existsSync(t.path("data/state")) ? readdirSync(t.path("data/state")) : []);
  t.addKeys(0, keys);
  await t.sql(SOURCE);
  return t;
}

function watchedDisk() {
  const appended = [];
  const append = (path, parts) => {
    appended.push(path);
    return systemDisk.append(path, parts);
  };
  return { disk: { ...systemDisk, append }, appended };
}

/** Earlier tests of the process may still hold some of the pool, as a DuckDB does until it is collected. */
function useEmptyPool() {
  const { accounts } = budgetOfNewThread();
  onTestFinished(() => setMemoryBudget({ accounts }));
  setMemoryBudget({ accounts: new Int32Array(new SharedArrayBuffer(accounts.byteLength)) });
}

/** A table whose groups lie in runs, in files. */
async function evicted(options) {
  const t = await open({ memory: "1 KB", ...options });
  await t.sql(`${table("counts", 500)}; FLUSH`);
  t.addKeys(KEYS / 2, 2 * KEYS);
  expect(await t.sql("FLUSH; TABLE counts")).toEqual([[2 * KEYS, 2.5 * KEYS]]);
  return t;
}

test("state beyond the budget is counted, goes on under another budget, and goes with its table", async () => {
  const t = await evicted();
  expect(await t.status("counts", "state_bytes")).toBeGreaterThan(2 * KEYS * 500);
  t.options.memory = "4 GB";
  await t.restart();
  t.addKeys(0, 3 * KEYS);
  expect(await t.sql("FLUSH; TABLE counts")).toEqual([[3 * KEYS, 5.5 * KEYS]]);
  await t.sql("DROP MATERIALIZED TABLE counts");
  await t.engine.close();
  expect(t.stateFiles()).toEqual([]);
});

test("wide rows are written once, as an eviction sorts them and their runs wait longer for a merge", async () => {
  useEmptyPool();
  let written = 0;
  const counting = (write) => (path, parts, access) => {
    if (path.includes("/state/")) for (const part of parts) written += part.length;
    return write(path, parts, access);
  };
  const disk = { ...systemDisk, write: counting(systemDisk.write), append: counting(systemDisk.append) };
  const t = await open({ memory: "128 MB", disk }, 50_000);
  await t.sql(`CREATE MATERIALIZED TABLE widths AS SELECT SUM(CHAR_LENGTH(wide)) AS total
    FROM (SELECT MAX(REPEAT('x', 1000 + k % 2)) AS wide FROM src GROUP BY k * 7919 % 50000); FLUSH`);
  expect(await t.value("TABLE widths")).toBe(50_025_000);
  expect(written).toBeWithin(50e6, 55e6);
});

test("runs are merged on another thread", async () => {
  const t = await evicted({ threads: true });
  for (let round = 0; round < 8; round++) {
    t.addKeys(0, KEYS);
    await t.sql("FLUSH");
  }
  await t.restart();
  t.addKeys(0, 1);
  expect(await t.sql("FLUSH; TABLE counts")).toEqual([[2 * KEYS, 10.5 * KEYS + 1]]);
  expect(t.stateFiles().length).toBeLessThan(9);
});

test("runs are checked, backed up and restored", async () => {
  const t = await evicted();
  backup(t.path("data"), t.path("backup"));
  expect((await check(t.path("backup"))).damage).toEqual([]);
  await t.engine.close();
  await restore(t.path("backup"), t.path("restored"));
  t.options.dataDirectory = "restored";
  await t.restart();
  t.addKeys(0, 2 * KEYS);
  expect(await t.sql("FLUSH; TABLE counts")).toEqual([[2 * KEYS, 4.5 * KEYS]]);
});

test("a damaged run rebuilds its table", async () => {
  const t = await evicted();
  await t.engine.close();
  for (const name of t.stateFiles()) systemDisk.overwrite(t.path("data/state", name), Buffer.from("rot"));
  expect((await check(t.path("data"))).damage).not.toEqual([]);
  await t.restart();
  t.addKeys(0, 2 * KEYS);
  while (!t.logged.some((line) => line.includes("starts again from its sources"))) await t.sql("FLUSH").catch(() => {});
  expect(await t.sql("FLUSH; TABLE counts")).toEqual([[2 * KEYS, 4.5 * KEYS]]);
});

test("state-size counts what is on disk", async () => {
  onTestFinished(() => setLimits(readLimits({})));
  const t = await evicted({ limits: { "state-size": "16 MB" } });
  for (let from = 2 * KEYS; from < 20 * KEYS; from += KEYS) t.addKeys(from, from + KEYS);
  expect((await t.refusal("FLUSH")).message).toContain("no longer fits: the limit state-size is 16 MB");
});

test("a job that has taken the whole pool is opened afresh when others come", async () => {
  useEmptyPool();
  const t = await open({ memory: "800 MB" }, 120_000);
  await t.sql(`${table("counts", 1000)}; FLUSH`);
  using query = new MemoryAccount("fixed");
  const before = query.allowedBytes;
  query.hold(poolBytes());
  t.addKeys(0, 1);
  await t.sql("FLUSH");
  t.addKeys(0, 1);
  expect(await t.sql("FLUSH; TABLE counts")).toEqual([[120_000, 120_002]]);
  expect(query.allowedBytes).toBeGreaterThan(before + 64 * 2 ** 20);
});

test("a query that cannot begin again evicts, and leaves nothing behind", async () => {
  const { disk, appended } = watchedDisk();
  const t = await open({ memory: "1 KB", disk }, 30_000);
  // DuckDB does not take this condition, and a join with no key has no partitions.
  const sql = `SELECT COUNT(*) FROM (SELECT RPAD(CAST(k AS STRING), 1000, 'x') AS wide FROM src) a
    JOIN (SELECT CAST(k AS STRING) AS n FROM src WHERE k < 2) b ON a.wide LIKE b.n || 'x%'`;
  expect(await t.value(sql)).toBe(2);
  expect(appended.some((path) => path.includes("/state/"))).toBe(true);
  expect(t.stateFiles()).toEqual([]);
});

test("the changes of an outer join wait on disk for those that cancel them", async () => {
  useLimits({ heldChangesBytes: 1 << 20 });
  const { disk, appended } = watchedDisk();
  const t = await open({ memory: "64 MB", disk }, 3000);
  // The left rows come first, so each is emitted alone, and then taken back if it finds its partner.
  const rows = await t.sql(`SELECT a.k, b.k, REPEAT('x', 100 + a.k % 2) FROM src a
    LEFT JOIN (SELECT 2 * k AS k FROM src) b ON a.k = b.k`);
  const expected = Array.from({ length: 3000 }, (_, k) => [k, k % 2 ? null : k]);
  expect(rows.map((row) => row.slice(0, 2)).sort(([a], [b]) => a - b)).toEqual(expected);
  expect(appended.some((path) => path.includes("/tmp/spill-"))).toBe(true);
  expect(readdirSync(t.path("data/tmp"))).toEqual([]);
});

test("a replacement that is too large for memory reaches its readers as the difference", async () => {
  useLimits({ leastComparedBytes: 0 });
  const t = await TestEngine.open({ memory: "1 KB" });
  const rows = (from, to) => Array.from({ length: to - from }, (_, at) => `(${from + at})`).join();
  await t.sql(`CREATE TABLE plain (k INT); INSERT INTO plain VALUES ${rows(0, 100)}; DELETE FROM plain WHERE k < 10;
    CREATE MATERIALIZED TABLE seen AS SELECT COUNT(DISTINCT k) AS n, MIN(k) AS least FROM plain; FLUSH;
    CREATE MATERIALIZED TABLE counted AS SELECT COUNT(*) AS n FROM plain; FLUSH;
    INSERT OVERWRITE plain VALUES ${rows(50, 120)}; FLUSH`);
  expect(await t.sql("TABLE counted")).toEqual([[70]]);
  expect(await t.sql("TABLE seen")).toEqual([[70, 50]]);
  expect(
    await t.value("SELECT rows_in FROM information_schema.operators WHERE operator = 'Scan' AND table_name = 'seen'"),
  ).toBe(90 + 40 + 20);
});

test("a large commit of upserts waits on disk", async () => {
  useLimits({ heldChangesBytes: 0 });
  const { disk, appended } = watchedDisk();
  const t = await open({ disk }, 40);
  await t.sql(`SET 'table.exec.state.ttl' = '1 d';
    CREATE MATERIALIZED TABLE counts AS SELECT k, COUNT(*) AS n FROM src GROUP BY k; FLUSH`);
  t.addKeys(20, 60);
  const expected = Array.from({ length: 60 }, (_, k) => [k, k >= 20 && k < 40 ? 2 : 1]);
  expect(await t.sql("FLUSH; SELECT * FROM counts ORDER BY k")).toEqual(expected);
  expect(appended.some((path) => path.includes("/tmp/spill-"))).toBe(true);
  expect(readdirSync(t.path("data/tmp"))).toEqual([]);
});

test.each([
  ["has no key", "", "/state/"],
  ["has a key", ", PRIMARY KEY (k) NOT ENFORCED", "/tmp/spill-"],
])("a table that %s is read through the disk, when memory is short", async (_, key, folder) => {
  useLimits({ heldChangesBytes: 0, leastMergingBytes: 0, inlineBytes: 0 });
  const { disk, appended } = watchedDisk();
  const t = await TestEngine.open({ memory: "1 KB", disk });
  await t.sql(`CREATE TABLE t (k INT, part INT${key})`);
  let expected = [];
  for (let part = 0; part < 3; part++) {
    const added = Array.from({ length: 100 }, (_, at) => [3 * at + part, part]);
    await t.sql(`INSERT INTO t VALUES (${added.join("), (")}); DELETE FROM t WHERE MOD(k, 7) = ${part}`);
    expected = [...expected, ...added].filter(([k]) => k % 7 !== part);
    expect(await t.sql("TABLE t")).toEqual(key ? expected.toSorted(([a], [b]) => a - b) : expected);
  }
  expect(appended.some((path) => path.includes(folder))).toBe(true);
  await t.engine.close();
  expect(appended.filter((path) => path.includes(folder) && existsSync(path))).toEqual([]);
});

test("segments whose keys follow each other are merged as one run, with no temporary file", async () => {
  useLimits({ leastMergingBytes: 0 });
  const { disk, appended } = watchedDisk();
  const t = await TestEngine.open({ memory: "1 KB", disk });
  await t.sql("CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, v STRING)");
  for (const k of [1, 2, 3, 4]) await t.sql(`INSERT INTO t VALUES (${k}, REPEAT('x', 500))`);
  await t.sql("INSERT INTO t VALUES (1, 'a'), (4, 'b')");
  expect((await t.sql("SELECT CHAR_LENGTH(v) FROM t")).flat()).toEqual([1, 500, 500, 1]);
  expect(appended.filter((path) => path.includes("/tmp/spill-"))).toEqual([]);
});

test.each(["512", "1.5gb", "0mb"])("a memory of %s is refused", async (memory) => {
  await expect(TestEngine.open({ memory })).rejects.toThrow("The memory takes a size such as '4gb'");
});

test("a sort goes through the disk when DuckDB would not fit", async () => {
  useLimits({ unsortedBytes: 1 << 16 });
  const { disk, appended } = watchedDisk();
  const t = await open({ memory: "512 MB", disk }, 20_000);
  const rank = (k) => (k % 100 === 0 ? Infinity : (k * 7919) % 1009);
  const all = Array.from({ length: 20_000 }, (_, k) => k);
  const expected = all.toSorted((a, b) => rank(b) - rank(a) || b - a).slice(5);
  const rows = await t.sql(`SELECT k FROM src
    ORDER BY IF(k % 100 = 0, NULL, k * 7919 % 1009) DESC NULLS FIRST, k DESC OFFSET 5 ROWS`);
  expect(rows.flat()).toEqual(expected);
  const ties = await t.sql("SELECT k % 3 AS tie FROM src ORDER BY tie");
  expect(ties.flat()).toEqual(all.map((k) => k % 3).sort());
  expect(await t.sql("SELECT k FROM src WHERE k < 0 ORDER BY k")).toEqual([]);
  expect(appended.some((path) => path.includes("/tmp/spill-"))).toBe(true);
  expect(readdirSync(t.path("data/tmp"))).toEqual([]);
});
