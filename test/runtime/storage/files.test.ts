import { describe, expect, onTestFinished, test } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { Engine } from "../../../runtime/engine.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { filesUnder } from "../../support/damage.ts";
import { addFile, scratchFolder, TestEngine } from "../../support/engine.ts";
import { FakeClock } from "../../support/fake-clock.ts";

const TABLES = "data/tables/default_catalog/default_database";
const FULL = "FRESHNESS = INTERVAL '1' DAY";

function filesOf(t, table) {
  const root = t.path(TABLES, table);
  return readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(root, join(entry.parentPath, entry.name)))
    .sort();
}

const foldersOf = (t, table) => readdirSync(t.path(TABLES, table)).sort();

async function until(condition) {
  while (!(await condition())) await Bun.sleep(5);
}

describe.each(["CONTINUOUS", "FULL"])("partition columns in %s mode", (mode) => {
  test("read back whole, stay distinct, and stay inside the folder", async () => {
    const t = await TestEngine.open();
    const values = [
      null,
      "",
      "NULL",
      "null",
      "__HIVE_DEFAULT_PARTITION__",
      "x/y",
      "5%",
      "..",
      "a=b",
      "é".repeat(150),
      `${"é".repeat(150)}!`,
    ];
    await t.sql("CREATE TABLE s (p STRING, v INT)");
    await t.sql(`INSERT INTO s VALUES ${values.map((_, v) => `(?, ${v})`)}`, values);
    await t.sql(
      `CREATE MATERIALIZED TABLE m PARTITIONED BY (p) ${FULL} REFRESH_MODE = ${mode} AS SELECT * FROM s; FLUSH`,
    );
    await t.restart();
    expect(await t.sql("SELECT p FROM m ORDER BY v")).toEqual(values.map((value) => [value]));
    expect(filesOf(t, "m").map((file) => file.split("/").length)).toEqual(values.map(() => 2));
    await t.sql("DELETE FROM s WHERE v < 3; ALTER MATERIALIZED TABLE m REFRESH PARTITION (p = ''); FLUSH");
    if (mode === "FULL") expect(await t.sql("SELECT v FROM m WHERE v < 3 ORDER BY v")).toEqual([[0], [2]]);
    await t.sql("ALTER MATERIALIZED TABLE m REFRESH PARTITION (p = NULL); FLUSH");
    expect(await t.sql("SELECT v FROM m WHERE v < 3")).toEqual(mode === "FULL" ? [[2]] : []);
  });

  test("take any scalar type", async () => {
    const t = await TestEngine.open();
    const literals = {
      d: "DATE '2025-01-02'",
      b: "TRUE",
      n: "CAST(-7 AS BIGINT)",
      x: "1.50",
      f: "CAST(0.1 AS DOUBLE)",
      c: "TIME '10:11:12'",
      s: "TIMESTAMP '2025-01-02 03:04:05.678'",
      z: "CAST(TIMESTAMP '2025-01-02 03:04:05' AS TIMESTAMP_LTZ(3))",
      y: "x'00ff'",
    };
    const entries = Object.entries(literals);
    await t.sql(`CREATE TABLE s AS SELECT ${entries.map(([name, text]) => `${text} AS ${name}`)}, 1 AS v; FLUSH;
      CREATE MATERIALIZED TABLE m PARTITIONED BY (${Object.keys(literals)}) ${FULL} REFRESH_MODE = ${mode} AS SELECT * FROM s; FLUSH;
      UPDATE s SET v = 2; ALTER MATERIALIZED TABLE m REFRESH PARTITION (${entries.map(([name, text]) => `${name} = ${text}`)}); FLUSH`);
    expect(await t.sql("SELECT * FROM m")).toEqual(await t.sql("SELECT * FROM s"));
    expect(filesOf(t, "m")[0]).toStartWith("d=2025-01-02/b=true/n=-7/x=1.50/");
  });
});

test("a FULL run rewrites only the partitions that differ, and its folder holds exactly its rows", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE s (p INT, v INT); INSERT INTO s VALUES (1, 1), (2, 2), (3, 3);
    CREATE MATERIALIZED TABLE m PARTITIONED BY (p) ${FULL} AS SELECT * FROM s; FLUSH`);
  const before = filesOf(t, "m");
  await t.sql("UPDATE s SET v = 20 WHERE p = 2; DELETE FROM s WHERE p = 3; ALTER MATERIALIZED TABLE m REFRESH; FLUSH");
  expect(filesOf(t, "m").map((file) => before.includes(file))).toEqual([true, false]);
  expect(foldersOf(t, "m")).toEqual(["p=1", "p=2"]);
  await t.sql(
    `CREATE TABLE outside (p INT, v INT) PARTITIONED BY (p) WITH ('connector' = 'filesystem', 'path' = '${TABLES}/m', 'format' = 'parquet')`,
  );
  expect(await t.sorted("SELECT * FROM outside")).toEqual([
    [1, 1],
    [2, 20],
  ]);
});

test("an overwrite brings no deleted row back to a consumer that reads row times", async () => {
  const clock = new FakeClock("2025-01-01T00:00:00Z");
  const t = await TestEngine.open({ clock });
  await t.sql("CREATE TABLE s (v INT); CREATE MATERIALIZED TABLE m AS SELECT v, $rowtime AS at_time FROM s");
  for (const change of [
    "INSERT INTO s VALUES (1), (2)",
    "DELETE FROM s WHERE v = 1",
    "INSERT OVERWRITE s VALUES (3)",
  ]) {
    clock.move(1000);
    await t.sql(`${change}; FLUSH`);
  }
  expect(await t.sql("SELECT * FROM m")).toEqual([[3, "2025-01-01 00:00:03.000"]]);
});

test("a catalog's path holds its tables", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'filesystem', 'path' = 'lake', 'default-database' = 'db');
    CREATE MATERIALIZED TABLE lake.db.m ${FULL} AS SELECT 1 AS v; FLUSH`);
  await t.restart();
  expect(readdirSync(t.path("lake/db/m"))).toHaveLength(1);
  expect(await t.sql("SELECT * FROM lake.db.m")).toEqual([[1]]);
});

test("DISTRIBUTED decides the files, and a change of it those of the next run", async () => {
  const t = await TestEngine.open();
  const buckets = () =>
    filesOf(t, "m")
      .map((file) => Number(file.slice(-13, -8)))
      .sort();
  await t.sql(`CREATE TABLE s (k INT); INSERT INTO s VALUES ${Array.from({ length: 100 }, (_, k) => `(${k})`)};
    CREATE MATERIALIZED TABLE m DISTRIBUTED BY HASH (k) INTO 4 BUCKETS ${FULL} AS SELECT * FROM s`);
  expect(t.warnings).toEqual([]);
  await t.sql("FLUSH");
  expect(buckets()).toEqual([0, 1, 2, 3]);
  await t.sql(
    "ALTER MATERIALIZED TABLE m MODIFY DISTRIBUTION INTO 2 BUCKETS; ALTER MATERIALIZED TABLE m REFRESH; FLUSH",
  );
  expect(buckets()).toEqual([0, 1]);
  expect(await t.sorted("SELECT * FROM m")).toEqual(await t.sorted("SELECT * FROM s"));
});

test("a start removes the files that it wrote and no commit records, and nobody else's", async () => {
  // Files that cannot be removed stay behind, as they would after a crash.
  let removes = false;
  const t = await TestEngine.open({ disk: { ...systemDisk, remove: (path) => removes && systemDisk.remove(path) } });
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'filesystem', 'path' = 'lake', 'default-database' = 'db');
    CREATE MATERIALIZED TABLE m PARTITIONED BY (p) ${FULL} AS SELECT 1 AS p, 1 AS v;
    CREATE MATERIALIZED TABLE lake.db.m ${FULL} AS SELECT 1 AS v; FLUSH;
    DROP MATERIALIZED TABLE m; DROP MATERIALIZED TABLE lake.db.m`);
  const garbage = [TABLES, "lake/db"].flatMap((folder) => filesUnder(t.path(folder)));
  expect(garbage).toHaveLength(2);
  const strangers = garbage.flatMap((file) => [
    join(dirname(file), `part-${"a".repeat(32)}.parquet`),
    file.replace("/m/", "/copy/"),
  ]);
  for (const path of strangers) addFile(path, []);
  removes = true;
  await t.restart();
  expect([...garbage, ...strangers].filter(existsSync)).toEqual(strangers);
});

test.each(["lock", "tmp"])("a stranger's file that is called %s stops the start, and stays", async (name) => {
  const dataDirectory = scratchFolder();
  const path = join(dataDirectory, name);
  addFile(path, ["mine"]);
  await expect(Engine.open({ dataDirectory })).rejects.toThrow(`The file '${path}' is not mtbin's`);
  expect(await Bun.file(path).text()).toBe("mine\n");
});

describe.each(["CONTINUOUS", "FULL"])("a disk that fails under a %s table", (mode) => {
  test.each(["writeInBackground", "rename", "syncDirectory"])(
    "in %s leaves nothing half done, and the table recovers",
    async (call) => {
      const clock = new FakeClock("2025-01-01T12:00:00Z");
      let callsLeft = Infinity;
      const failing = (...args) => {
        if (--callsLeft < 0) throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
        return systemDisk[call](...args);
      };
      const t = await TestEngine.open({ clock, disk: { ...systemDisk, [call]: failing } });
      await t.sql(`CREATE TABLE s (p INT); INSERT INTO s VALUES (1);
      CREATE MATERIALIZED TABLE m PARTITIONED BY (p) ${FULL} REFRESH_MODE = ${mode} AS SELECT * FROM s; FLUSH`);
      const before = filesOf(t, "m");
      callsLeft = 1;
      await t.sql("INSERT INTO s VALUES (2), (3)");
      clock.move("2025-01-02T00:00:00Z");
      await until(async () => (await t.status("m")) === "DEGRADED" && (await t.status("m", "last_error")));
      expect(await t.status("m", "last_error")).toContain("no space left");
      expect(await t.sql("SELECT * FROM m")).toEqual([[1]]);
      expect(filesOf(t, "m")).toEqual(before);

      callsLeft = Infinity;
      await t.sql("FLUSH");
      expect(await t.sorted("SELECT * FROM m")).toEqual([[1], [2], [3]]);
      expect([await t.status("m"), await t.status("m", "last_error")]).toEqual(["RUNNING", null]);
    },
  );
});

describe("retention", () => {
  const HOUR_MS = 3_600_000;

  async function open() {
    const clock = new FakeClock("2025-01-01T00:00:00Z");
    const t = await TestEngine.open({ clock });
    const values = async (table) => (await t.sorted(`SELECT v FROM ${table}`)).flat();
    const comesTo = (table, expected) => until(async () => Bun.deepEquals(await values(table), expected));
    return Object.assign(t, { clock, values, comesTo });
  }

  test.each(["retention.time", "kafka.retention.time"])(
    "%s expires merged rows one by one, and publishes no deletes",
    async (key) => {
      const t = await open();
      await t.sql(`CREATE TABLE s (v INT); CREATE MATERIALIZED TABLE m WITH ('${key}' = '20 h') AS SELECT * FROM s`);
      expect(t.warnings).toEqual([]);
      await t.sql("CREATE MATERIALIZED TABLE total AS SELECT COUNT(*) AS v FROM m");
      for (let v = 0; v < 12; v++) {
        await t.sql(`INSERT INTO s VALUES (${v}); FLUSH`);
        t.clock.move(HOUR_MS);
      }
      t.clock.move("2025-01-02T04:30:00Z");
      await t.comesTo("m", [9, 10, 11]);
      expect(await t.status("m", "row_count")).toBe(3);
      await t.sql("INSERT INTO s VALUES (12); FLUSH");
      expect(await t.values("total")).toEqual([13]);

      await t.engine.close();
      t.clock.move(10 * HOUR_MS);
      await t.restart();
      expect(await t.values("m")).toEqual([12]);
      expect((await t.refusal("ALTER MATERIALIZED TABLE total REBUILD")).message).toContain("passed their retention");
      await t.sql(
        "ALTER MATERIALIZED TABLE total SET ('evolution.allow-data-loss' = 'true'); ALTER MATERIALIZED TABLE total REBUILD; FLUSH",
      );
      expect(await t.values("total")).toEqual([1]);
    },
  );

  test("lets the delete of an expired row cancel no later one", async () => {
    const t = await open();
    await t.sql(`CREATE TABLE s (v INT); INSERT INTO s VALUES (1);
      CREATE MATERIALIZED TABLE m WITH ('retention.time' = '1 h') AS SELECT * FROM s; FLUSH`);
    t.clock.move(2 * HOUR_MS);
    await t.comesTo("m", []);
    await t.sql(`ALTER MATERIALIZED TABLE m SUSPEND; DELETE FROM s; INSERT INTO s VALUES (1), (2), (3); DELETE FROM s WHERE v = 2;
      ALTER MATERIALIZED TABLE m RESUME; FLUSH`);
    expect(await t.values("m")).toEqual([1, 3]);
    await until(async () => (await t.status("m", "row_count")) === 2);
    expect(await t.values("m")).toEqual([1, 3]);
  });

  test("takes a delete along with its row, and can be set and reset", async () => {
    const t = await open();
    await t.sql("CREATE TABLE s (v INT); INSERT INTO s VALUES (1), (2)");
    t.clock.move(2 * HOUR_MS);
    await t.sql("DELETE FROM s WHERE v = 1; INSERT INTO s VALUES (1); ALTER TABLE s SET ('retention.time' = '1 h')");
    expect(await t.values("s")).toEqual([1]);
    await t.sql("ALTER TABLE s RESET ('retention.time')");
    t.clock.move(2 * HOUR_MS);
    await t.restart();
    expect(await t.values("s")).toEqual([1]);
  });

  test("fails a consumer that was suspended for so long that unread rows are gone, until it skips them", async () => {
    const { pinnedChangelogSegments } = LIMITS;
    LIMITS.pinnedChangelogSegments = 2;
    onTestFinished(() => Object.assign(LIMITS, { pinnedChangelogSegments }));
    const t = await open();
    await t.sql(`CREATE TABLE s (v INT) WITH ('retention.time' = '1 h'); INSERT INTO s VALUES (0);
      CREATE MATERIALIZED TABLE m AS SELECT * FROM s; FLUSH; ALTER MATERIALIZED TABLE m SUSPEND;
      INSERT INTO s VALUES (1); INSERT INTO s VALUES (2); INSERT INTO s VALUES (3)`);
    t.clock.move(2 * HOUR_MS);
    await t.comesTo("s", []);
    expect((await t.refusal("INSERT INTO s VALUES (4); ALTER MATERIALIZED TABLE m RESUME; FLUSH")).message).toContain(
      "scan.skip-failed",
    );
    await t.sql("ALTER MATERIALIZED TABLE m RESUME WITH ('scan.skip-failed' = 'true'); FLUSH");
    expect(await t.values("m")).toEqual([0, 4]);
    expect(await t.value("SELECT error FROM information_schema.refresh_history WHERE kind = 'SKIP'")).toContain(
      "retention",
    );
  });

  test("warns where it cannot apply, and refuses what is no duration", async () => {
    const t = await open();
    await t.sql(
      "CREATE TABLE s (v INT); CREATE MATERIALIZED TABLE m WITH ('retention.time' = '1 h') AS SELECT COUNT(*) AS v FROM s",
    );
    expect(t.warnings.join()).toContain("append-only");
    await t.sql("FLUSH");
    t.clock.move(2 * HOUR_MS);
    await t.restart();
    expect(await t.values("m")).toEqual([0]);
    expect((await t.refusal("CREATE TABLE u (v INT) WITH ('retention.time' = 'long')")).message).toContain(
      "must be a duration",
    );
  });
});
