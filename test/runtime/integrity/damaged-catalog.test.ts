import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { findChangedRecord } from "../../../runtime/catalog/sqlite/checksums.ts";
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

async function expectRefusal(t, sign) {
  const files = filesUnder(t.path("data"));
  const message = `The file '${t.path(CATALOG)}' is damaged: ${sign}`;
  expect((await check(t.path("data"))).damage).toEqual([expect.stringContaining(message)]);
  expect(() => backup(t.path("data"), t.path("saved"))).toThrow(message);
  await expect(t.restart()).rejects.toThrow(message);
  expect(filesUnder(t.path("data"))).toEqual(expect.arrayContaining(files));
}

function behindItsBack(t, sql) {
  using sqlite = new Database(t.path(CATALOG));
  return sqlite.query(sql).values();
}

test("a change to any column of any record is found, and so is a record that is gone", async () => {
  const t = await stoppedPipeline();
  using sqlite = new Database(t.path(CATALOG));
  const columns = sqlite.query(`
    SELECT tables.name, columns.name, columns.type FROM sqlite_schema tables, pragma_table_info(tables.name) columns
    WHERE tables.type = 'table' AND tables.name NOT LIKE 'sqlite%' AND columns.name <> 'blob'`);
  const changes = columns.values().flatMap(([table, column, type]) => {
    const other = type === "TEXT" ? `'x' || COALESCE("${column}", '')` : `1000 + COALESCE("${column}", 0)`;
    return [`UPDATE ${table} SET "${column}" = ${other}`, `DELETE FROM ${table}`];
  });
  let found = 0;
  for (const change of new Set(changes)) {
    sqlite.run("BEGIN");
    if (sqlite.run(change).changes > 0) {
      expect(findChangedRecord(sqlite), change).toBeString();
      found++;
    }
    sqlite.run("ROLLBACK");
  }
  expect([found > 60, findChangedRecord(sqlite)]).toEqual([true, undefined]);
});

test("a file whose name is damaged in the catalog is named by a check, a backup and a start, and stays", async () => {
  const t = await stoppedPipeline();
  const [file] = filesUnder(t.path("data/tables"));
  const [[id]] = behindItsBack(t, `SELECT id FROM segments WHERE file LIKE '%${basename(file)}'`);
  flipStartOf(t, basename(file));
  await expectRefusal(t, `the checksum is wrong for the record '${id}' of segments.`);
});

test("a record that has gone together with its checksum is missed", async () => {
  const t = await stoppedPipeline();
  behindItsBack(t, "DELETE FROM job_positions");
  behindItsBack(t, "DELETE FROM checksums WHERE subject = 'job_positions'");
  await expectRefusal(t, "its schema and records are not those of any one commit.");
});

test("a page that SQLite cannot read is named", async () => {
  const t = await stoppedPipeline();
  const sql = "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = 'definitions'";
  const [[at]] = behindItsBack(t, sql);
  writeFileSync(t.path(CATALOG), readFileSync(t.path(CATALOG)).fill(7, at, at + 1));
  await expectRefusal(t, "");
});

test("a record that is damaged under a running server is not given a new checksum", async () => {
  const t = await stoppedPipeline();
  await t.restart();
  behindItsBack(t, "UPDATE catalogs SET json = replace(json, 'memory', 'memorx')");
  await refused(t, "ALTER CATALOG default_catalog COMMENT 'new'", "the checksum is wrong for a record of catalogs");
});
