import { expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";

async function completer() {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE orders (id INT, \`unit price\` DOUBLE, \`from\` STRING); CREATE VIEW old AS SELECT 1 AS idle;
    CREATE DATABASE shop; CREATE TABLE shop.items (item STRING)`);
  const at = (marked) => t.session.complete(marked.replace("|", ""), marked.indexOf("|"));
  return { t, at, texts: (marked) => at(marked).candidates.map(({ text }) => text) };
}

test("it offers what the grammar takes there, and the names in reach", async () => {
  const { texts } = await completer();
  const cases = {
    "sel|": ["SELECT"],
    "SELECT 1; CREATE MAT|": ["MATERIALIZED"],
    "ALTER MATERIALIZED TABLE m SU|": ["SUSPEND"],
    "SELECT * FROM orders GR|": ["GROUP"],
    "SELECT * FROM orders GROUP |": ["BY"],
    "SELECT * FROM orders WHERE id = 1 AN|": ["AND"],
    "CREATE TABLE x (a BIG|": ["BIGINT"],
    "SELECT * FROM o|": ["old", "orders"],
    "SELECT * FROM shop.|": ["items"],
    "SELECT * FROM default_catalog.sh|": ["shop"],
    "SELECT * FROM information_schema.mat|": ["materialized_tables"],
    "USE sh|": ["shop"],
    "USE CATALOG def|": ["default_catalog"],
    "DESCRIBE ord|": ["orders"],
    "SELECT id| FROM orders, old": ["id", "idle"],
    "SELECT o.| FROM orders AS o JOIN shop.items i ON TRUE": ["id", "`unit price`", "`from`"],
    "SELECT `unit p| FROM orders": ["`unit price`"],
    "SELECT UPPER(ite|) FROM shop.items; SELECT 1": ["item"],
    "UPDATE orders SET i|": ["id"],
    "SELECT upp|": ["UPPER"],
    "SELECT 'sel|": [],
    "SELECT 1 -- fr|": [],
    "SELECT 1 /* fr| */": [],
    "SELECT ) FROM o|": [],
  };
  expect(Object.fromEntries(Object.keys(cases).map((marked) => [marked, texts(marked)]))).toEqual(cases);
});

test("it says what to replace, and what each candidate is", async () => {
  const { t, at } = await completer();
  expect(at("SELECT un| FROM orders").candidates[0]).toEqual({
    text: "`unit price`",
    kind: "column",
    detail: "DOUBLE",
  });
  expect(at("SELECT * FROM shop.it|").from).toBe(19);
  expect(() => t.session.complete("SELECT", 7)).toThrow("The position must be from 0 to 6");
});

test("it shows a user nothing that they may not see", async () => {
  const { t } = await completer();
  await t.sql("CREATE USER ann ROLE reader; GRANT SELECT ON old TO ann");
  const session = t.engine.as("ann").session();
  expect(session.complete("SELECT * FROM o").candidates.map(({ text }) => text)).toEqual(["old"]);
  expect(session.complete("SELECT * FROM orders WHERE orders.").candidates).toEqual([]);
});
