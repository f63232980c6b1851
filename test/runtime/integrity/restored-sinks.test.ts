/** A job whose sink has more than the backup knows of. `test/integration` has those into Kafka and databases. */
import { describe, expect, onTestFinished, test } from "bun:test";
import { rmSync } from "node:fs";
import { backup, restore } from "../../../runtime/engine.ts";
import { Records } from "../../../runtime/integrity/records.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { until } from "../../support/binary.ts";
import { addFile, refused, TestEngine } from "../../support/engine.ts";

const inLake = (options) => (key) =>
  `CREATE CATALOG lake WITH (${options}, 'warehouse' = 'out'); CREATE DATABASE lake.db; USE lake.db;
    CREATE TABLE sink (n INT ${key})`;
const inFiles = (format) => () =>
  `CREATE TABLE sink (n INT) WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = '${format}')`;
const SINKS = {
  iceberg: inLake("'type' = 'iceberg', 'catalog-type' = 'hadoop'"),
  paimon: inLake("'type' = 'paimon'"),
  csv: inFiles("csv"),
  parquet: inFiles("parquet"),
};

async function start(kind, { key = "", query = "TABLE src", ...options } = {}) {
  const t = await TestEngine.open(options);
  addFile(t.path("in/1.csv"), ["1"]);
  const id = await t.value(`${SINKS[kind](key)};
    CREATE TABLE src (n INT NOT NULL)
      WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv', 'source.monitor-interval' = '20 ms');
    INSERT INTO sink ${query}`);
  await t.sql("FLUSH");
  const sink = kind === "csv" || kind === "parquet" ? "sink" : "lake.db.sink";
  const rows = async () => (await t.sorted(`SELECT n FROM ${sink}`)).flat();
  const add = (n) => {
    addFile(t.path(`in/${n}.csv`), [String(n)]);
    return t.sql("FLUSH");
  };
  const restoreFrom = async (saved) => {
    await t.engine.close();
    rmSync(t.path("data"), { recursive: true });
    await restore(t.path(saved), t.path("data"));
    t.options.backupTo = undefined;
    await t.restart();
  };
  return { t, id, rows, add, restoreFrom };
}

describe.each(Object.keys(SINKS))("into %s", (kind) => {
  test("it stops rather than write rows again, until it is told to", async () => {
    const { t, id, rows, add, restoreFrom } = await start(kind);
    backup(t.path("data"), t.path("saved"));
    await restoreFrom("saved");
    await add(2);
    expect(await rows()).toEqual([1, 2]);

    await restoreFrom("saved");
    const cure = `RESUME JOB '${id}' WITH ('sink.repeat-rows' = 'true')`;
    await refused(t, "FLUSH", cure);
    await refused(t, `RESUME JOB '${id}'; FLUSH`, "after the backup");
    expect(await rows()).toEqual([1, 2]);

    await t.sql(`${cure}; FLUSH`);
    await t.restart();
    await add(3);
    expect(await rows()).toEqual([1, 2, 2, 3]);

    // The consent was for that restore alone.
    backup(t.path("data"), t.path("later"));
    await add(4);
    await restoreFrom("later");
    await refused(t, "FLUSH", cure);
  });
});

test.each(["iceberg", "csv"])("a backup that is kept current is never behind the %s sink", async (kind) => {
  const usual = LIMITS.backupIntervalMs;
  onTestFinished(() => void Object.assign(LIMITS, { backupIntervalMs: usual }));
  Object.assign(LIMITS, { backupIntervalMs: 3_600_000 });
  const { t, rows, add, restoreFrom } = await start(kind, { backupTo: "current" });
  await add(2);
  // The server is still running, and has had no chance to ship at its stop.
  await restore(t.path("current"), t.path("lost"));
  backup(t.path("lost"), t.path("saved"));
  await restoreFrom("saved");
  await add(3);
  expect(await rows()).toEqual([1, 2, 3]);
});

test("a file that was open at the backup counts if it has grown", async () => {
  const { t, id, rows, restoreFrom } = await start("csv");
  addFile(t.path("in/2.csv"), ["2"]);
  await until(() => {
    using records = new Records(t.path("data"));
    return records.catalog.jobs.byId(id).progress.lastStep.sinkState.open.length > 0;
  });
  backup(t.path("data"), t.path("saved"));
  addFile(t.path("in/3.csv"), ["3"]);
  await t.sql("FLUSH");
  await restoreFrom("saved");
  await refused(t, "FLUSH", "after the backup");
  expect(await rows()).toEqual([1, 2, 3]);
});

test("rows that replace their keys are written again, unless some may have come and gone", async () => {
  const key = "PRIMARY KEY NOT ENFORCED";
  const [plain, top] = [
    await start("paimon", { key }),
    await start("paimon", { key, query: "SELECT COALESCE(MAX(n), 0) FROM src" }),
  ];
  for (const { t, add, restoreFrom } of [plain, top]) {
    backup(t.path("data"), t.path("saved"));
    await add(2);
    await restoreFrom("saved");
  }
  await plain.add(3);
  expect(await plain.rows()).toEqual([1, 2, 3]);
  await expect(top.add(3)).rejects.toThrow("after the backup");
});

describe("a materialized table", () => {
  const table = `CREATE MATERIALIZED TABLE m WITH ('connector' = 'filesystem', 'path' = 'kept', 'format' = 'csv') AS TABLE src`;
  const published = async (t, path) => (await t.sorted(`SELECT * FROM '${path}/*.csv'`)).flat().map(Number);

  test("stops rather than add rows to its folder again, and has two ways on", async () => {
    const { t, id, add, restoreFrom } = await start("csv");
    await t.sql(`STOP JOB '${id}'; ${table}; FLUSH`);
    backup(t.path("data"), t.path("saved"));
    await restoreFrom("saved");
    await add(2);

    await restoreFrom("saved");
    await refused(t, "FLUSH", "SET a new 'path'");
    await refused(t, "ALTER MATERIALIZED TABLE m RESUME; FLUSH", "after the backup");
    expect(await published(t, "kept")).toEqual([1, 2]);
    await t.sql("ALTER MATERIALIZED TABLE m SET ('path' = 'fresh'); FLUSH");
    expect(await published(t, "fresh")).toEqual([1, 2]);

    await restoreFrom("saved");
    await refused(t, "FLUSH", "RESUME WITH ('sink.repeat-rows' = 'true')");
    await t.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('sink.repeat-rows' = 'true'); FLUSH");
    await t.restart();
    await add(3);
    expect(await published(t, "kept")).toEqual([1, 2, 2, 3]);
  });

  test("fills its lake's table again, although its publisher keeps the last row of each key", async () => {
    const { t, restoreFrom } = await start("paimon");
    await t.sql(`SET 'table.exec.state.ttl' = '1 d';
      CREATE MATERIALIZED TABLE m AS SELECT n AS k, COUNT(*) AS c FROM src GROUP BY n; FLUSH`);
    backup(t.path("data"), t.path("saved"));
    await restoreFrom("saved");
    await t.sql("FLUSH");
    const reader = await TestEngine.open();
    await reader.sql(`CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = '${t.path("out")}')`);
    expect(await reader.sorted("SELECT k FROM lake.db.m")).toEqual([[1]]);
  });
});
