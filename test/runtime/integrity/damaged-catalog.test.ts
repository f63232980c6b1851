import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { backup, check } from "../../../runtime/engine.ts";
import { filesUnder } from "../../support/damage.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const CATALOG = "data/catalog.sqlite";

async function stoppedPipeline() {
  const t = await TestEngine.open();
  t.addFile("in/a", [{ n: 1 }]);
  await t.sql(`CREATE TABLE src (n INT) WITH (
      'connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'source.monitor-interval' = '1 h');
    CREATE MATERIALIZED TABLE counts REFRESH_MODE = CONTINUOUS AS SELECT n, COUNT(*) AS c FROM src GROUP BY n;
    CREATE MATERIALIZED TABLE copy REFRESH_MODE = FULL AS TABLE counts; FLUSH`);
  await Array.fromAsync(t.engine.subscribe("counts", { follow: false }));
  await t.engine.close();
  return t;
}

/** Flips a bit of the text's first byte, wherever the catalog's file has it. */
function flipStartOf(t, text) {
  const bytes = readFileSync(t.path(CATALOG));
  for (let at = bytes.indexOf(text); at >= 0; at = bytes.indexOf(text, at + 1)) bytes[at] ^= 1;
  writeFileSync(t.path(CATALOG), bytes);
}

function startOfRecord(t, table, column) {
  using sqlite = new Database(t.path(CATALOG));
  return sqlite.query(`SELECT substr(${column}, 1, 40) AS start FROM ${table}`).get().start;
}

test.each([
  ["objects", "json", "the start"],
  ["jobs", "json", "the start"],
  ["job_progress", "progress", "the start"],
  ["holds", "json", "the start"],
  ["catalogs", "json", "SHOW CREATE CATALOG default_catalog"],
  ["databases", "json", "SHOW TABLES"],
  ["segments", "json", "TABLE counts; TABLE copy"],
  ["segments", "json", "SELECT row_count FROM information_schema.materialized_tables"],
  ["job_positions", "json", "FLUSH"],
  ["runs", "json", "SHOW JOBS"],
])("a record of %s whose %s is broken is named by a check, a backup and %s", async (table, column, reader) => {
  const t = await stoppedPipeline();
  flipStartOf(t, startOfRecord(t, table, column));
  const message = `The file '${t.path(CATALOG)}' is damaged: a record in it is not valid JSON. Restore a backup.`;
  expect((await check(t.path("data"))).damage).toEqual([message]);
  expect(() => backup(t.path("data"), t.path("saved"))).toThrow(message);
  if (reader === "the start") return await expect(t.restart()).rejects.toThrow(message);
  await t.restart();
  await refused(t, reader, message);
});

test("a page that SQLite cannot read is named by the statement that needs it", async () => {
  const t = await stoppedPipeline();
  const pageOfHistory = () => {
    using sqlite = new Database(t.path(CATALOG));
    const sql =
      "SELECT (rootpage - 1) * page_size AS at FROM sqlite_schema, pragma_page_size WHERE name = 'definitions'";
    return sqlite.query(sql).get().at;
  };
  const at = pageOfHistory();
  writeFileSync(t.path(CATALOG), readFileSync(t.path(CATALOG)).fill(7, at, at + 1));
  await t.restart();
  await refused(t, "TABLE information_schema.definition_history", `'${t.path(CATALOG)}' is damaged`);
});

test("a file whose name is damaged in the catalog is not taken for garbage", async () => {
  const t = await stoppedPipeline();
  const files = filesUnder(t.path("data/tables"));
  flipStartOf(t, basename(files[0]));
  await t.restart();
  expect(t.logged).toContainEqual(expect.stringContaining("files that no commit records are kept"));
  expect(filesUnder(t.path("data/tables"))).toEqual(expect.arrayContaining(files));
});
