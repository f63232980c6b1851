import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { backup, check, restore } from "../../../runtime/engine.ts";
import { until } from "../../support/binary.ts";
import { editCatalog, filesUnder, flipByte } from "../../support/damage.ts";
import { TestEngine } from "../../support/engine.ts";

const PIPELINE = `
  CREATE TABLE orders (id INT, region STRING, amount DOUBLE) PARTITIONED BY (region);
  INSERT INTO orders VALUES (1, 'east', 1.5), (2, 'west', NULL), (3, 'east', 3);
  CREATE TABLE clicks (id INT) WITH (
    'connector' = 'filesystem', 'format' = 'json', 'path' = 'in', 'source.monitor-interval' = '1 h');
  CREATE MATERIALIZED TABLE sums REFRESH_MODE = CONTINUOUS AS
    SELECT region, SUM(amount) AS total FROM orders JOIN clicks USING (id) GROUP BY region;
  CREATE MATERIALIZED TABLE large REFRESH_MODE = FULL AS SELECT id, region FROM orders WHERE amount > 2;
  FLUSH`;

async function pipeline() {
  const t = await TestEngine.open();
  t.addFile("in/a", [{ id: 1 }, { id: 2 }, { id: 3 }]);
  await t.sql(PIPELINE);
  const checked = (folder = "data") => check(folder, { deep: true, workingDirectory: t.folder });
  const verdicts = async (folder) =>
    Object.fromEntries(
      (await checked(folder)).tables.map(({ table, verdict, detail }) => [
        table.split("`").at(-2),
        `${verdict}: ${detail}`,
      ]),
    );
  return { t, checked, verdicts };
}

test("a deep check compares a table with the input that it has committed, however far behind it is", async () => {
  const { t, verdicts } = await pipeline();
  expect(await verdicts()).toEqual({ sums: "equal: Rows: 2.", large: "equal: Rows: 1." });
  await t.sql("ALTER MATERIALIZED TABLE sums SUSPEND; DELETE FROM orders WHERE id = 2");
  // Enough for a merge.
  for (let id = 4; id < 14; id++) await t.sql(`INSERT INTO orders VALUES (${id}, 'east', 9)`);
  t.addFile("in/b", [{ id: 1 }, { id: 4 }]);
  await t.engine.close();
  const before = filesUnder(t.path("data")).map((path) => [path, Bun.hash(readFileSync(path))]);
  expect(await verdicts()).toEqual({
    sums: "equal: Rows: 2.",
    large: "unverified: Rows: 1, and of its query: 11. Its sources have changed since its last refresh.",
  });
  expect(filesUnder(t.path("data")).map((path) => [path, Bun.hash(readFileSync(path))])).toEqual(before);
  t.addFile("in/a", [{ id: 2 }]);
  expect((await verdicts()).sums).toMatch(/^unverified: .* changed after it was read/);
  rmSync(t.path("in/a"));
  expect((await verdicts()).sums).toMatch(/^unverified: .* has been deleted since it was read/);
});

test("a deep check finds rows that are wrong under right checksums", async () => {
  const { t, checked, verdicts } = await pipeline();
  t.addFile("in/b", [{ id: 1 }]);
  await t.sql("FLUSH");
  await t.engine.close();
  editCatalog(
    t.path("data/catalog.sqlite"),
    "DELETE FROM segments WHERE id = (SELECT MAX(id) FROM segments) OR file LIKE '%/large/%'",
  );
  expect((await checked()).damage).toEqual([]);
  expect(await verdicts()).toEqual({
    sums: "different: Rows: 2, and of its query: 2, with other values.",
    large: "different: Rows: 0, and of its query: 1.",
  });
});

test("a table that may differ from its query is not called wrong", async () => {
  const t = await TestEngine.open();
  await t.sql(`
    CREATE TABLE timed (ts TIMESTAMP(3), WATERMARK FOR ts AS ts);
    INSERT INTO timed VALUES (TIMESTAMP '2026-01-01 00:00:01');
    CREATE MATERIALIZED TABLE a REFRESH_MODE = CONTINUOUS AS SELECT window_start, COUNT(*) AS n
      FROM TABLE(TUMBLE(TABLE timed, DESCRIPTOR(ts), INTERVAL '1' HOUR)) GROUP BY window_start, window_end;
    CREATE MATERIALIZED TABLE b REFRESH_MODE = CONTINUOUS AS SELECT ts, RAND() AS r FROM timed;
    FLUSH`);
  const { tables } = await check(t.path("data"), { deep: true });
  expect(tables.map(({ verdict, detail }) => [verdict, detail])).toEqual([
    ["unverified", expect.stringContaining("A watermark")],
    ["unverified", expect.stringContaining("a random value")],
  ]);
});

test("each damaged file is named with its table and its remedy, and so is a damaged catalog", async () => {
  const { t, checked } = await pipeline();
  await t.engine.close();
  const [derived, plain] = filesUnder(t.path("data/tables"));
  flipByte(derived);
  rmSync(plain);
  expect((await checked()).damage.toSorted()).toEqual([
    expect.stringMatching(`'${derived}' is damaged: its checksum is wrong.*\`large\`, which a REBUILD`),
    expect.stringMatching(`'${plain}' is damaged: it is missing.*\`orders\`, which only a backup`),
  ]);
  const catalog = t.path("data/catalog.sqlite");
  writeFileSync(catalog, readFileSync(catalog).fill(7, 3 * 4096, 6 * 4096));
  expect((await checked()).damage).toEqual([expect.stringContaining(`'${catalog}' is damaged`)]);
});

test("a backup is checked like a data directory, and one that is damaged or unfinished restores nothing", async () => {
  const { t, verdicts } = await pipeline();
  backup(t.path("data"), t.path("saved"));
  expect(await verdicts("saved")).toEqual({ sums: "equal: Rows: 2.", large: "equal: Rows: 1." });
  expect(() => backup(t.path("data"), t.path("saved"))).toThrow("is not an empty folder");
  expect(() => backup(t.path("data"), t.path("data/tables/x"))).toThrow("inside the data directory");
  await expect(restore(t.path("saved"), t.path("data"))).rejects.toThrow("is not an empty folder");
  await expect(restore(t.path("data"), t.path("new"))).rejects.toThrow("not a backup");
  for (const file of [filesUnder(t.path("saved/tables")).at(-1), t.path("saved/catalog.backup")]) {
    flipByte(file);
    await expect(restore(t.path("saved"), t.path("new"))).rejects.toThrow(`'${file}' is damaged`);
    expect(filesUnder(t.folder).filter((path) => path.startsWith(t.path("new")))).toEqual([]);
    flipByte(file);
  }
  renameSync(t.path("saved/backup.json"), t.path("backup.json"));
  await expect(restore(t.path("saved"), t.path("new"))).rejects.toThrow("no data directory or whole backup");
  renameSync(t.path("backup.json"), t.path("saved/backup.json"));
  expect((await restore(t.path("saved"), t.path("new"))).files).toBe(4);

  const [file] = filesUnder(t.path("data/tables"));
  rmSync(file);
  expect(() => backup(t.path("data"), t.path("second"))).toThrow(`'${file}' is damaged: it is missing`);
  expect(filesUnder(t.path("second"))).toEqual([]);
});

test("the tables of a catalog with a path are backed up, and restored only where no others are", async () => {
  const t = await TestEngine.open();
  await t.sql(`
    CREATE CATALOG lake WITH ('type' = 'filesystem', 'path' = 'lake', 'default-database' = 'd');
    CREATE MATERIALIZED TABLE lake.d.m REFRESH_MODE = FULL AS SELECT 7 AS a; FLUSH`);
  backup(t.path("data"), t.path("saved"));
  await expect(restore(t.path("saved"), t.path("new"))).rejects.toThrow("Two data directories cannot share it");
  await t.engine.close();
  for (const folder of ["data", "lake"]) rmSync(t.path(folder), { recursive: true });
  expect(await check(t.path("saved"), { deep: true })).toMatchObject({ damage: [], tables: [{ verdict: "equal" }] });
  await restore(t.path("saved"), t.path("data"));
  await t.restart();
  expect(await t.sql("SELECT * FROM lake.d.m")).toEqual([[7]]);
});

test.each([
  ["default_catalog.default_database.m", "data/tables/default_catalog/default_database"],
  ["lake.d.m", "lake/d"],
])("the old files that %s keeps for subscribers are checked, and no hindrance to a restore", async (table, folder) => {
  const t = await TestEngine.open();
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'filesystem', 'path' = 'lake', 'default-database' = 'd');
    CREATE TABLE t (n INT); INSERT INTO t VALUES (1);
    CREATE MATERIALIZED TABLE ${table} REFRESH_MODE = FULL AS SELECT SUM(n) AS n FROM t; FLUSH`);
  await Array.fromAsync(t.engine.subscribe(table, { follow: false }));
  await t.sql(`INSERT INTO t VALUES (2); ALTER MATERIALIZED TABLE ${table} REFRESH; FLUSH`);
  const shelf = t.path(folder, ".changes");
  const shelved = () => (existsSync(shelf) ? readdirSync(shelf) : []);
  const file = join(shelf, await until(() => shelved()[0]));
  backup(t.path("data"), t.path("saved"));
  await t.engine.close();
  for (const copy of ["data", "saved"]) {
    expect(await check(t.path(copy), { deep: true })).toMatchObject({ damage: [], tables: [{ verdict: "equal" }] });
  }
  flipByte(file);
  expect((await check(t.path("data"))).damage).toEqual([expect.stringContaining(`'${file}' is damaged`)]);

  for (const lost of [join(folder, "m"), "data"]) rmSync(t.path(lost), { recursive: true });
  await restore(t.path("saved"), t.path("data"));
  await t.restart();
  expect(await t.sql(`TABLE ${table}`)).toEqual([[3]]);
  expect([shelved(), (await check(t.path("data"))).damage]).toEqual([[], []]);
});
