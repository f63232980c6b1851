/** What both lake formats must do. The catalog `other` is the same warehouse as another data directory sees it. */
import { describe, expect, test } from "bun:test";
import { cpSync, existsSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { iceberg } from "../../../../runtime/connectors/iceberg/format.ts";
import { LakePlace } from "../../../../runtime/connectors/lake/contract/options.ts";
import { paimon } from "../../../../runtime/connectors/paimon/format.ts";
import { backup, restore } from "../../../../runtime/engine.ts";
import { systemClock } from "../../../../runtime/system/clock.ts";
import { systemDisk } from "../../../../runtime/system/disk.ts";
import { until } from "../../../support/binary.ts";
import { refused, scratchFolder, TestEngine } from "../../../support/engine.ts";
import { seeded } from "../../../support/random.ts";

const FORMATS = [
  ["Iceberg 2", iceberg, { "catalog-type": "hadoop" }, "'format-version' = '2'"],
  ["Iceberg 3", iceberg, { "catalog-type": "hadoop" }, "'format-version' = '3'"],
  ["Paimon", paimon, {}, "'snapshot.num-retained.min' = '2'"],
] as const;

const CONTINUOUS = "FRESHNESS = INTERVAL '1' SECOND REFRESH_MODE = CONTINUOUS";
const FULL = "FRESHNESS = INTERVAL '1' DAY REFRESH_MODE = FULL";

describe.each(FORMATS)("%s", (title, format, own, option) => {
  /** For what does not depend on how deletes are written. */
  const testOnce = title === "Iceberg 3" ? () => {} : test;

  async function setUp() {
    const warehouse = scratchFolder();
    const options = Object.entries({ ...own, type: format.name, warehouse }).map(
      ([key, value]) => `'${key}' = '${value}'`,
    );
    const [t, other] = [await TestEngine.open(), await TestEngine.open()];
    await t.sql(`CREATE CATALOG lake WITH (${options}); CREATE DATABASE lake.db`);
    await t.sql("CREATE TABLE src (id INT, region STRING, amount BIGINT, PRIMARY KEY (id) NOT ENFORCED)");
    await other.sql(`CREATE CATALOG lake WITH (${options}); SET 'execution.runtime-mode' = 'batch'`);
    const machine = { clock: systemClock, disk: systemDisk, paths: { workingDirectory: warehouse, allowed: null } };
    const load = async (name) =>
      (
        await LakePlace.open(format, { ...own, warehouse, "catalog-database": "db", "catalog-table": name }, machine)
      ).require();
    const snapshots = async (name) =>
      (await (await load(name)).history()).filter(({ isCompaction }) => !isCompaction).length;
    const files = () =>
      readdirSync(warehouse, { recursive: true }).filter((name) => statSync(join(warehouse, name)).isFile());
    const expectPublished = async (name) => {
      await t.sql("FLUSH");
      expect(await other.sorted(`SELECT * FROM lake.db.${name}`)).toEqual(
        await t.sorted(`SELECT * FROM lake.db.${name}`),
      );
    };
    return { t, other, warehouse, load, snapshots, files, expectPublished };
  }

  test("materialized tables and their followers stay equal through changes, restarts and upkeep", async () => {
    const { t, other, files, load, expectPublished } = await setUp();
    const kept = `WITH (${option}, 'snapshot.num-retained.max' = '4') ${CONTINUOUS}`;
    await t.sql(`
      CREATE MATERIALIZED TABLE lake.db.keyed (PRIMARY KEY (id) NOT ENFORCED) ${kept} AS SELECT * FROM src;
      CREATE MATERIALIZED TABLE lake.db.bag PARTITIONED BY (region) ${kept} AS SELECT region, amount % 3 AS rest FROM src`);
    await other.sql(`CREATE MATERIALIZED TABLE copy ${CONTINUOUS} AS SELECT * FROM lake.db.bag`);
    const { below: pick } = seeded(7);
    for (let round = 0; round < 24; round++) {
      const rows = Array.from({ length: 6 }, () => `(${pick(60)}, ${["'a/b'", "''", "NULL"][pick(3)]}, ${pick(9)})`);
      await t.sql(`INSERT INTO src VALUES ${rows}; DELETE FROM src WHERE id = ${pick(60)}; FLUSH`);
      await other.sql("FLUSH");
      if (round === 11) await t.restart();
    }
    for (const name of ["keyed", "bag"]) await expectPublished(name);
    expect(await other.sorted("SELECT * FROM copy")).toEqual(await t.sorted("SELECT * FROM lake.db.bag"));
    expect((await (await load("bag")).history()).length).toBeLessThanOrEqual(4);
    expect(files().filter((name) => name.endsWith(".parquet")).length).toBeLessThan(70);
  }, 60_000);

  test("an evolution and a FULL run are each one snapshot", async () => {
    const { t, other, load, snapshots, expectPublished } = await setUp();
    await t.sql(`
      INSERT INTO src VALUES (1, 'eu', 5), (2, 'us', 7), (3, 'asia', 9);
      CREATE MATERIALIZED TABLE lake.db.live WITH (${option}) ${CONTINUOUS} AS SELECT id, region FROM src;
      CREATE MATERIALIZED TABLE lake.db.daily PARTITIONED BY (region) WITH (${option}) ${FULL} AS SELECT region, amount FROM src;
      FLUSH`);
    const pathsOf = async (name) => {
      const table = await load(name);
      return (await table.files(table.current)).map(({ path }) => path);
    };
    const [live, daily, paths] = [await snapshots("live"), await snapshots("daily"), await pathsOf("daily")];
    await t.sql(
      "ALTER MATERIALIZED TABLE lake.db.live AS SELECT id, region, amount * 2 AS twice FROM src WHERE id > 1",
    );
    await expectPublished("live");
    expect(await other.sorted("SELECT twice FROM lake.db.live")).toEqual([[14], [18]]);
    expect(await snapshots("live")).toBe(live + 1);

    await t.sql(
      "DELETE FROM src WHERE id = 1; INSERT INTO src VALUES (2, 'us', 8); ALTER MATERIALIZED TABLE lake.db.daily REFRESH",
    );
    await expectPublished("daily");
    expect(await snapshots("daily")).toBe(daily + 1);
    expect((await pathsOf("daily")).filter((path) => paths.includes(path))).toHaveLength(1);
  });

  test("INSERT appends, upserts and overwrites, and another writer's rows stay", async () => {
    const { t, other } = await setUp();
    await t.sql(`
      CREATE TABLE lake.db.log (region STRING, n TINYINT) PARTITIONED BY (region) WITH (${option});
      CREATE TABLE lake.db.keyed (id INT, name STRING, PRIMARY KEY (id) NOT ENFORCED) WITH (${option});
      INSERT INTO lake.db.keyed VALUES (1, 'a'), (2, 'b')`);
    const writes = [t, other].map(async (writer, index) => {
      for (let n = 0; n < 10; n++) await writer.sql(`INSERT INTO lake.db.log VALUES ('${["eu", "us"][index]}', ${n})`);
    });
    await Promise.all(writes);
    await other.sql("INSERT INTO lake.db.keyed VALUES (3, 'x'), (2, 'c'), (3, 'z'), (3, 'd')");
    expect(await t.sorted("SELECT * FROM lake.db.keyed")).toEqual([
      [1, "a"],
      [2, "c"],
      [3, "d"],
    ]);
    const counts = "SELECT region, COUNT(*) FROM lake.db.log GROUP BY region";
    expect(await t.sorted(counts)).toEqual([
      ["eu", 10],
      ["us", 10],
    ]);
    await t.sql("INSERT OVERWRITE lake.db.log VALUES ('eu', 1)");
    expect(await t.sorted(counts)).toEqual([
      ["eu", 1],
      ["us", 10],
    ]);
    await t.sql("INSERT OVERWRITE lake.db.log PARTITION (region = 'us') SELECT 1 WHERE FALSE");
    expect(await t.sorted(counts)).toEqual([["eu", 1]]);
  });

  test("an INSERT job writes each row once across a restart", async () => {
    const { t, other } = await setUp();
    await t.sql(`
      CREATE TABLE lake.db.totals (region STRING, total BIGINT) WITH (${option});
      INSERT INTO lake.db.totals SELECT region, SUM(amount) FROM src GROUP BY region;
      INSERT INTO src VALUES (1, 'eu', 5), (2, 'us', 7); FLUSH`);
    await t.restart();
    await t.sql("INSERT INTO src VALUES (3, 'eu', 1); FLUSH");
    expect(await other.sorted("SELECT * FROM lake.db.totals")).toEqual([
      ["eu", 6],
      ["us", 7],
    ]);
  });

  test("a follower takes back a few rows of a large file, and then most of them", async () => {
    const { t, other, load } = await setUp();
    const sums = "SELECT COUNT(*) AS n, SUM(CAST(id AS BIGINT)) AS ids, SUM(amount) AS total FROM";
    await t.sql(`
      SET 'execution.runtime-mode' = 'batch';
      CREATE TEMPORARY TABLE ids (id INT) WITH ('connector' = 'datagen', 'rows-per-second' = '1000000000',
        'fields.id.kind' = 'sequence', 'fields.id.start' = '1', 'fields.id.end' = '140000');
      INSERT INTO src SELECT id, 'eu', id % 10 FROM ids;
      CREATE MATERIALIZED TABLE lake.db.big WITH (${option}) ${CONTINUOUS} AS SELECT * FROM src; FLUSH`);
    await other.sql(`CREATE MATERIALIZED TABLE sums ${CONTINUOUS} AS ${sums} lake.db.big; FLUSH`);
    for (const condition of ["id IN (1, 131072, 131073)", "id % 9973 = 0", "id % 2 = 0", "id = 139999"]) {
      await t.sql(`DELETE FROM src WHERE ${condition}; FLUSH`);
      expect(await other.sql("FLUSH; SELECT * FROM sums")).toEqual(await t.sql(`${sums} src`));
    }
    const table = await load("big");
    expect((await table.files(table.current)).reduce((sum, { rows }) => sum + rows, 0)).toBeLessThan(70_000);
  }, 60_000);

  testOnce("a restored server takes back what the lost commits published", async () => {
    const { t, expectPublished } = await setUp();
    await t.sql(`
      INSERT INTO src VALUES (1, 'eu', 5);
      CREATE MATERIALIZED TABLE lake.db.copy WITH (${option}) ${CONTINUOUS} AS SELECT * FROM src; FLUSH`);
    await backup(t.path("data"), t.path("backup"));
    await t.sql("INSERT INTO src VALUES (2, 'us', 7); FLUSH");
    await t.engine.close();
    rmSync(t.path("data"), { recursive: true });
    await restore(t.path("backup"), t.path("data"));
    await t.restart();
    await expectPublished("copy");
    expect(await t.sql("SELECT id FROM lake.db.copy")).toEqual([[1]]);
  });

  testOnce("an old file that no commit came to record is removed, if it is ours", async () => {
    const { t, warehouse, files } = await setUp();
    await t.sql(
      `CREATE TABLE lake.db.log (n INT) WITH (${option}, 'snapshot.num-retained.max' = '2'); INSERT INTO lake.db.log VALUES (0)`,
    );
    const written = join(
      warehouse,
      files().find((name) => name.endsWith(".parquet")),
    );
    const strays = [written.replace(".parquet", "-stray.parquet"), written.replace(/[^/]*$/, "stranger.parquet")];
    for (const path of strays) writeFileSync(path, "");
    for (const path of [written, ...strays]) utimesSync(path, 0, 0);
    await t.sql("INSERT INTO lake.db.log VALUES (1); INSERT INTO lake.db.log VALUES (2)");
    expect(strays.map(existsSync)).toEqual([false, true]);
    expect(await t.value("SELECT COUNT(*) FROM lake.db.log")).toBe(3);
  });

  testOnce("a user who may create tables there can name no other place", async () => {
    const { t, expectPublished } = await setUp();
    await t.sql("CREATE USER ann ROLE writer; GRANT CREATE ON DATABASE lake.db TO ann; GRANT SELECT ON src TO ann");
    const ann = t.engine.as("ann");
    await ann.sql(`CREATE MATERIALIZED TABLE lake.db.hers WITH (${option}) ${CONTINUOUS} AS SELECT * FROM src`);
    await expectPublished("hers");
    expect(JSON.stringify(await ann.sql("SHOW CREATE MATERIALIZED TABLE lake.db.hers"))).not.toContain("warehouse");
    for (const key of ["s3.endpoint", "catalog-table", "write.data.path", "mtbin.owner"]) {
      await expect(ann.sql(`CREATE TABLE lake.db.t (n INT) WITH ('${key}' = 'x')`)).rejects.toThrow("admin");
      await expect(ann.sql(`ALTER MATERIALIZED TABLE lake.db.hers SET ('${key}' = 'x')`)).rejects.toThrow("admin");
    }
  });

  testOnce("a table that is removed outside is published again", async () => {
    const { t, warehouse, expectPublished } = await setUp();
    await t.sql(`
      INSERT INTO src VALUES (1, 'eu', 5);
      CREATE MATERIALIZED TABLE lake.db.copy WITH (${option}) ${CONTINUOUS} AS SELECT * FROM src; FLUSH`);
    await t.engine.close();
    rmSync(
      join(
        warehouse,
        readdirSync(warehouse).find((name) => name.startsWith("db")),
        "copy",
      ),
      { recursive: true },
    );
    await t.restart();
    await expectPublished("copy");
  });

  testOnce("so is a FULL table, with the partitions that have not changed", async () => {
    const { t, warehouse, load, expectPublished } = await setUp();
    await t.sql(`
      INSERT INTO src VALUES (1, 'eu', 5);
      CREATE MATERIALIZED TABLE lake.db.copy PARTITIONED BY (region) WITH (${option}) ${FULL} AS SELECT region, amount FROM src; FLUSH`);
    rmSync(
      join(
        warehouse,
        readdirSync(warehouse).find((name) => name.startsWith("db")),
        "copy",
      ),
      { recursive: true },
    );
    await t.sql("INSERT INTO src VALUES (2, 'us', 7); ALTER MATERIALIZED TABLE lake.db.copy REFRESH");
    await until(() =>
      load("copy").then(
        ({ current }) => current,
        () => null,
      ),
    );
    await expectPublished("copy");
  });

  testOnce("a query reads only the manifests of its partitions", async () => {
    const { t, other, warehouse, files, load } = await setUp();
    await t.sql(`
      CREATE TABLE lake.db.log (region STRING, n INT) PARTITIONED BY (region);
      INSERT INTO lake.db.log VALUES ('asia', 1), ('eu', 2), ('us', 3), (NULL, 4);
      INSERT OVERWRITE lake.db.log VALUES ('eu', 5);
      INSERT OVERWRITE lake.db.log VALUES (CAST(NULL AS STRING), 6)`);
    const where = async (condition) => (await other.sorted(`SELECT n FROM lake.db.log WHERE ${condition}`)).flat();
    expect(await where("region <> 'us'")).toEqual([1, 5]);
    expect(await where("region = 'us' OR n = 2")).toEqual([3]);
    expect(await where("region IS NULL OR region < 'b'")).toEqual([1, 6]);
    expect(await where("region >= 'f'")).toEqual([3]);

    // A manifest with few entries would be merged with the next.
    await t.sql(`INSERT INTO lake.db.log VALUES ${Array.from({ length: 17 }, (_, n) => `('a${n}', 0)`)}`);
    const earlier = files();
    await t.sql("INSERT INTO lake.db.log VALUES ('z', 7)");
    const [manifest] = files().filter((name) => !earlier.includes(name) && /manifest-mt|-m\.avro/.test(name));
    rmSync(join(warehouse, manifest));
    const table = await load("log");
    const [{ id }] = table.schema.fields;
    const listed = await table.filesWhere(table.current, ({ bounds }) => bounds(id).least !== "z");
    expect(listed).toHaveLength(4 + 17);
  });

  testOnce("DROP CATALOG leaves the warehouse as it is", async () => {
    const { t, other } = await setUp();
    await t.sql(`
      CREATE TABLE lake.db.log AS SELECT 1 AS n;
      CREATE MATERIALIZED TABLE lake.db.live ${CONTINUOUS} AS SELECT n + 1 AS n FROM lake.db.log;
      CREATE MATERIALIZED TABLE lake.db.daily ${FULL} AS SELECT 3 AS n;
      FLUSH; DROP CATALOG lake CASCADE`);
    expect(await other.sql("SELECT * FROM lake.db.log, lake.db.live, lake.db.daily")).toEqual([[1, 2, 3]]);
  });

  testOnce("expiry and DROP leave every file that another writer has named", async () => {
    const { t, other, files } = await setUp();
    const named = () => files().filter((name) => /mt[\da-z]{12}-/.test(name));
    await t.sql(`CREATE TABLE lake.db.log (n INT) WITH (${option}, 'snapshot.num-retained.max' = '2')`);
    await other.sql("INSERT INTO lake.db.log VALUES (0)");
    const theirs = named();
    expect(theirs.length).toBeGreaterThan(2);
    for (let n = 1; n < 5; n++) await t.sql(`INSERT OVERWRITE lake.db.log VALUES (${n})`);
    await t.sql("DROP TABLE lake.db.log");
    expect(files().sort()).toEqual(theirs.sort());
  });

  testOnce("a copy of the data directory neither publishes nor drops, and a restored one takes over", async () => {
    const { t, other } = await setUp();
    await t.sql(`
      INSERT INTO src VALUES (1, 'eu', 5);
      CREATE TABLE lake.db.log AS SELECT 1 AS n;
      CREATE MATERIALIZED TABLE lake.db.live WITH (${option}) ${CONTINUOUS} AS SELECT id FROM src; FLUSH`);
    const [copy, restored] = [await TestEngine.open(), await TestEngine.open()];
    for (const one of [t, copy, restored]) await one.engine.close();
    for (const one of [copy, restored]) rmSync(one.path("data"), { recursive: true });
    cpSync(t.path("data"), copy.path("data"), { recursive: true });
    await copy.restart();
    await refused(copy, "DROP TABLE lake.db.log", "belongs to the table 'db.log'");
    await refused(copy, "INSERT INTO src VALUES (2, 'us', 7); FLUSH", "belongs to the table 'db.live'");
    await copy.sql("DROP MATERIALIZED TABLE lake.db.live");
    expect(await other.sql("SELECT * FROM lake.db.log, lake.db.live")).toEqual([[1, 1]]);

    await backup(t.path("data"), t.path("backup"));
    await restore(t.path("backup"), restored.path("data"));
    await restored.restart();
    await restored.sql("INSERT INTO src VALUES (3, 'asia', 9); FLUSH; DROP TABLE lake.db.log");
    await t.restart();
    await refused(t, "INSERT INTO src VALUES (4, 'eu', 1); FLUSH", "belongs to the table 'db.live'");
    expect(await other.sorted("SELECT * FROM lake.db.live")).toEqual([[1], [3]]);
  });

  testOnce("only what was written here is dropped or replaced", async () => {
    const { t, other, warehouse, files } = await setUp();
    await t.sql(`
      INSERT INTO src VALUES (1, 'eu', 5);
      CREATE MATERIALIZED TABLE lake.db.copy WITH (${option}) ${CONTINUOUS} AS SELECT * FROM src; FLUSH`);
    await refused(other, "DROP TABLE lake.db.copy", "was not created here");
    await refused(other, "DROP DATABASE lake.db CASCADE", "was not created here");
    await refused(other, `CREATE MATERIALIZED TABLE lake.db.copy ${FULL} AS SELECT 1 AS one`, "already exists");
    await refused(t, "CREATE TABLE lake.db.`../up` (id INT)", "folder");
    await refused(t, "CREATE TABLE lake.db.odd (id INT) WITH ('warehouse' = 'elsewhere')", "comes from the catalog");
    const stranger = files()
      .find((name) => name.endsWith(".parquet"))
      .replace(/[^/]*$/, "stranger.parquet");
    writeFileSync(join(warehouse, stranger), "mine");
    await t.sql("DROP MATERIALIZED TABLE lake.db.copy");
    expect(files()).toEqual([stranger]);
    expect(await other.sql("SHOW TABLES FROM lake.db")).toEqual([]);
  });
});
