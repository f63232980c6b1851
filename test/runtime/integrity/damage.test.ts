import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { rmSync, truncateSync } from "node:fs";
import { editCatalog, filesUnder, flipByte } from "../../support/damage.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const ROWS = 20_000;
const TABLES = "data/tables/default_catalog/default_database";
const TOTALS = "SELECT COUNT(*), SUM(n), COUNT(DISTINCT name) FROM names";

/** Large enough for the rows and the state to be files of several blocks. */
async function pipeline() {
  const t = await TestEngine.open();
  const names = Array.from({ length: ROWS }, (_, index) => ({ name: Bun.hash(String(index)).toString(36) }));
  t.addFile("in/a", names);
  await t.sql(`
    CREATE TABLE people (name STRING) WITH (
      'connector' = 'filesystem', 'format' = 'json', 'path' = 'in', 'source.monitor-interval' = '1 s');
    CREATE MATERIALIZED TABLE names REFRESH_MODE = CONTINUOUS AS SELECT name, COUNT(*) AS n FROM people GROUP BY name;
    CREATE MATERIALIZED TABLE total REFRESH_MODE = CONTINUOUS AS SELECT SUM(n) AS n, MAX(name) AS top FROM names;
    FLUSH`);
  return { t, names };
}

async function eventually(t, script) {
  for (let tries = 0; ; tries++) {
    try {
      return await t.sql(script);
    } catch (error) {
      if (tries === 3 || !error.message.includes("is damaged")) throw error;
    }
  }
}

for (const [harm, sign, inflict] of [
  ["a changed byte", "its checksum is wrong", flipByte],
  ["a lost end", "its checksum is wrong", (path) => truncateSync(path, 1000)],
  ["a lost file", "it is missing", (path) => rmSync(path)],
]) {
  test(`${harm} of a materialized table is named, and the table and its consumer are built again`, async () => {
    const { t, names } = await pipeline();
    const [file] = filesUnder(t.path(TABLES, "names"));
    inflict(file);
    await refused(t, TOTALS, `The file '${file}' is damaged: ${sign}.`);
    t.addFile("in/b", names.slice(0, 5));
    expect(await eventually(t, `FLUSH names; ${TOTALS}`)).toEqual([[ROWS, ROWS + 5, ROWS]]);
    expect(await eventually(t, "FLUSH; SELECT n FROM total")).toEqual([[ROWS + 5]]);
    expect(t.logged[0]).toContain(file);
  });
}

test("damaged state is built again, in a file or in the catalog", async () => {
  const { t, names } = await pipeline();
  await t.engine.close();
  for (const file of filesUnder(t.path("data/state"))) flipByte(file);
  await t.restart();
  t.addFile("in/b", names.slice(0, 5));
  expect(await eventually(t, "FLUSH; SELECT n FROM total")).toEqual([[ROWS + 5]]);
  expect(t.logged.join()).toMatch(/\.state' is damaged/);

  t.addFile("in/c", names.slice(0, 1));
  await t.sql("FLUSH");
  await t.engine.close();
  using sqlite = new Database(t.path("data/catalog.sqlite"));
  expect(sqlite.run("UPDATE job_checkpoints SET blob = zeroblob(bytes) WHERE file IS NULL").changes).toBeGreaterThan(0);
  await t.restart();
  t.addFile("in/d", names.slice(0, 1));
  expect(await eventually(t, "FLUSH; SELECT n FROM total")).toEqual([[ROWS + 7]]);
});

test("a table whose source has lost input fails, rather than being built from less", async () => {
  const { t } = await pipeline();
  await t.engine.close();
  rmSync(t.path("in/a"));
  for (const file of filesUnder(t.path("data/state"))) flipByte(file);
  await t.restart();
  await refused(t, "FLUSH names", "'evolution.allow-data-loss'");
  expect(await t.status("names", "last_error")).toMatch(/\.state' is damaged/);
  expect(await t.sql(TOTALS)).toEqual([[ROWS, ROWS, ROWS]]);
});

test("a plain table's damaged file is never read as rows, and its consumer goes on once it is put back", async () => {
  const { t } = await pipeline();
  await t.sql("SET 'execution.runtime-mode' = 'batch'; CREATE TABLE kept AS SELECT name FROM people");
  const [file] = filesUnder(t.path(TABLES, "kept"));
  flipByte(file);
  await refused(t, "SELECT MAX(name) FROM kept", file);
  await t.sql("CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS SELECT COUNT(DISTINCT name) AS n FROM kept");
  await refused(t, "FLUSH m", file);
  expect(await t.status("m")).toBe("DEGRADED");
  flipByte(file);
  expect(await t.value("FLUSH m; SELECT n FROM m")).toBe(ROWS);
});

test("a long file that has one checksum is read and checked", async () => {
  const { t } = await pipeline();
  const forget = "UPDATE segments SET json = json_remove(json, '$.blockChecksums') WHERE json LIKE '%blockChecksums%'";
  editCatalog(t.path("data/catalog.sqlite"), forget);
  expect(await t.sql(TOTALS)).toEqual([[ROWS, ROWS, ROWS]]);
  flipByte(filesUnder(t.path(TABLES, "names"))[0]);
  await refused(t, TOTALS, "its checksum is wrong");
});

test("a directory that has lost its catalog is refused, and keeps its files", async () => {
  const { t } = await pipeline();
  await t.engine.close();
  const files = filesUnder(t.path(TABLES));
  truncateSync(t.path("data/catalog.sqlite"), 0);
  await expect(t.restart()).rejects.toThrow("catalog.sqlite is missing or empty");
  expect(filesUnder(t.path(TABLES))).toEqual(files);
});
