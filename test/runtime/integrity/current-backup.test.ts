/** `--backup-to`, in a folder and in a bucket. `test/integration/s3-backup.integration.ts` kills a real server. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "bun:test";
import { cpSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { backupTo, check, Engine, restore } from "../../../runtime/engine.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { until } from "../../support/binary.ts";
import { Bucket } from "../../support/bucket.ts";
import { scratchFolder, TestEngine } from "../../support/engine.ts";

const usual = { ...LIMITS };
beforeAll(() => Object.assign(LIMITS, { backupIntervalMs: 1, firstRetryMs: 1, backupEntries: 8 }));
afterAll(() => Object.assign(LIMITS, usual));

const PIPELINE = `CREATE TABLE t (n INT, s STRING);
  CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT COUNT(*) AS c, SUM(n) AS total FROM t`;

/** Too many for the catalog, so they make a file. */
const manyRows = () =>
  Array.from({ length: 500 }, () => ({ n: 1, s: crypto.getRandomValues(new Uint8Array(600)).toBase64() }));

const isCurrent = (t) => until(() => t.engine.backupStatus.lagMs === 0 && t.engine.backupStatus.bytes > 0);

async function current(t) {
  // A commit of this very millisecond has no age yet.
  await Bun.sleep(2);
  await isCurrent(t);
}

async function restored(target, options = {}) {
  const dataDirectory = join(scratchFolder(), "data");
  await restore(target, dataDirectory);
  return TestEngine.open({ dataDirectory, ...options });
}

const totals = (t) => t.sql("FLUSH; SELECT * FROM m");

const TARGETS = {
  folder() {
    const target = join(scratchFolder(), "backup");
    return { target, names: (folder) => readdirSync(join(target, folder)) };
  },
  bucket() {
    const bucket = new Bucket();
    const names = (folder) => [...bucket.objects.keys()].filter((key) => key.startsWith(`b/${folder}/`));
    return { target: `${bucket.url}/b`, names, bucket };
  },
};

describe.each(Object.keys(TARGETS))("in a %s", (kind) => {
  test("a restore has each commit, and goes on to the same target", async () => {
    const { target, names } = TARGETS[kind]();
    const first = await TestEngine.open({ backupTo: target });
    await first.sql(`${PIPELINE}; CREATE TABLE gone (n INT, s STRING)`);
    for (const table of ["t", "gone"]) await first.engine.ingest(table, manyRows());
    for (let n = 0; n < 20; n++) {
      await first.sql("INSERT INTO t VALUES (2, 'é')");
      await current(first);
    }
    expect(names("files")).toHaveLength(2);
    await first.sql("DROP TABLE gone; DELETE FROM t WHERE n = 3; FLUSH");
    await current(first);
    expect(await check(target, { deep: true })).toMatchObject({ damage: [], tables: [{ verdict: "equal" }] });
    await first.sql("INSERT INTO t VALUES (60, 'last')");
    await first.engine.close();
    expect([names("files").length, names("log").length < 10]).toEqual([1, true]);

    const second = await restored(target, { backupTo: target });
    expect(await totals(second)).toEqual([[521, 600]]);
    await second.sql("INSERT INTO t VALUES (1, 'later')");
    await second.restart();
    await second.engine.close();
    expect(await totals(await restored(target))).toEqual([[522, 601]]);
    await expect(first.restart()).rejects.toThrow("since this one last matched it");
  });

  test("a second server is refused, whether or not the first still runs", async () => {
    const { target } = TARGETS[kind]();
    const first = await TestEngine.open({ backupTo: target });
    await first.sql(`${PIPELINE}; INSERT INTO t VALUES (7, 'a'); FLUSH`);
    await current(first);
    await expect(TestEngine.open({ backupTo: target })).rejects.toThrow("Two servers cannot write to one target");
    await expect(restored(target, { backupTo: target })).rejects.toThrow("which is in use");
    await first.engine.close();
    await expect(TestEngine.open({ backupTo: target })).rejects.toThrow("belongs to another server");

    cpSync(first.path("data"), first.path("copy"), { recursive: true });
    await first.restart();
    await first.engine.close();
    await expect(Engine.open({ ...first.options, dataDirectory: "copy" })).rejects.toThrow("Two servers");
    expect(await totals(await restored(target))).toEqual([[1, 7]]);
  });

  test("`backup` makes one that restores", async () => {
    const { target } = TARGETS[kind]();
    const t = await TestEngine.open();
    await t.sql(PIPELINE);
    await t.engine.ingest("t", manyRows());
    await backupTo(t.path("data"), target);
    await expect(backupTo(t.path("data"), target)).rejects.toThrow("Name a new");
    expect(await totals(await restored(target))).toEqual([[500, 500]]);
  });
});

test("a server that another has succeeded from afar stops shipping, and harms nothing", async () => {
  const { target, bucket } = TARGETS.bucket();
  const first = await TestEngine.open({ backupTo: target });
  await first.sql(PIPELINE);
  await first.engine.ingest("t", manyRows());
  await first.sql("FLUSH");
  await current(first);
  // Without its lock file, the first looks as it would on another machine.
  rmSync(first.path("data", "lock"));
  const second = await restored(target, { backupTo: target });
  await current(second);
  await until(() => [...bucket.objects.keys()].filter((key) => key.includes("log/")).length === 1);
  await first.sql("TRUNCATE TABLE t");
  await until(() => first.logged.some((line) => line.includes("Two servers cannot write to one target")));
  expect(first.engine.backupStatus.lagMs).toBeGreaterThan(0);
  await second.engine.close();
  expect(await totals(await restored(target))).toEqual([[500, 500]]);
});

test("an outage at any request leaves a whole backup, and is made up for", async () => {
  const { target, bucket } = TARGETS.bucket();
  bucket.pageKeys = 1000;
  const t = await TestEngine.open({ backupTo: target });
  await t.sql("CREATE TABLE t (n INT, s STRING)");
  await current(t);
  for (let requests = 0; requests < 6; requests++) {
    const { errors } = t.engine.backupStatus;
    bucket.requestsLeft = requests;
    await t.engine.ingest("t", manyRows());
    await until(async () => {
      await t.sql("INSERT INTO t VALUES (0, '')");
      return t.engine.backupStatus.errors > errors;
    });
    const then = new Bucket();
    for (const [key, object] of bucket.objects) then.objects.set(key, object);
    expect((await check(`${then.url}/b`)).damage).toEqual([]);
    bucket.requestsLeft = Infinity;
    await current(t);
  }
  const rows = await t.sql("SELECT COUNT(*), SUM(n) FROM t");
  await t.engine.close();
  expect(await (await restored(target)).sql("SELECT COUNT(*), SUM(n) FROM t")).toEqual(rows);
  expect(rows[0][1]).toBe(3000);
});

test("the tables under a catalog's path come back from a bucket", async () => {
  const { target } = TARGETS.bucket();
  const t = await TestEngine.open({ backupTo: target });
  await t.sql("CREATE CATALOG c WITH ('type' = 'filesystem', 'path' = 'kept', 'default-database' = 'd')");
  await t.sql("CREATE TABLE c.d.t (n INT, s STRING)");
  await t.engine.ingest("c.d.t", manyRows());
  await t.engine.close();
  for (const lost of ["data", "kept/d"]) rmSync(t.path(lost), { recursive: true });
  expect(await (await restored(target)).sql("SELECT SUM(n) FROM c.d.t")).toEqual([[500]]);
});

test("commits are shipped while the file of a merge is still on its way", async () => {
  const { target, bucket, names } = TARGETS.bucket();
  const [arrival, passage] = [Promise.withResolvers(), Promise.withResolvers()];
  const put = bucket.put.bind(bucket);
  bucket.put = async (key, bytes, options) => {
    if (key.includes("files/") && bytes.length > 1e6) {
      arrival.resolve();
      await passage.promise;
    }
    return put(key, bytes, options);
  };
  const t = await TestEngine.open({ backupTo: target });
  await t.sql("CREATE TABLE t (n INT, s STRING)");
  for (let count = 0; count < 8; count++) await t.engine.ingest("t", manyRows());
  await arrival.promise;
  await t.sql("INSERT INTO t VALUES (1, 'meanwhile')");
  await current(t);
  const total = async () => (await restored(target)).value("SELECT SUM(n) FROM t");
  expect(await total()).toBe(4001);
  passage.resolve();
  await until(() => names("files").length === 1);
  expect(await total()).toBe(4001);
});

test("a server starts while its target is down", async () => {
  const { target, bucket } = TARGETS.bucket();
  bucket.requestsLeft = 0;
  onTestFinished(() => (bucket.requestsLeft = Infinity));
  const t = await TestEngine.open({ backupTo: target });
  await t.sql(`${PIPELINE}; INSERT INTO t VALUES (7, 'a')`);
  expect(t.logged).toEqual(["warning: The backup is falling behind. The bucket answers 503."]);
  bucket.requestsLeft = Infinity;
  await current(t);
  expect(await totals(await restored(target))).toEqual([[1, 7]]);
});

test("a folder must be the backup's alone, is private, and its damage is named", async () => {
  const { target, names } = TARGETS.folder();
  const t = await TestEngine.open({ backupTo: target });
  const other = (backupTo) => Engine.open({ ...t.options, dataDirectory: "other", backupTo });
  await expect(other("other/backup")).rejects.toThrow("inside the data directory");
  await expect(other(".")).rejects.toThrow("is not an empty folder");
  await t.sql(PIPELINE);
  await t.engine.ingest("t", manyRows());
  await t.engine.close();
  expect(statSync(join(target, "log")).mode & 0o077).toBe(0);
  const file = join(target, "files", names("files")[0]);
  writeFileSync(file, "rot");
  await expect(restore(target, t.path("new"))).rejects.toThrow(`'${file}' is damaged: its checksum is wrong`);
  rmSync(file);
  await expect(restore(target, t.path("new"))).rejects.toThrow(`'${file}' is damaged: it is missing`);
  const entry = join(target, "log", names("log").sort().at(-1));
  writeFileSync(entry, "x", { flag: "a" });
  expect((await check(target)).damage).toEqual([`The file '${entry}' is damaged: its checksum is wrong.`]);
});
