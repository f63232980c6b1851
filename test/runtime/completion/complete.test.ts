import { expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";

async function completer() {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE orders (id INT, \`unit price\` DOUBLE, \`from\` STRING); CREATE VIEW old AS SELECT 1 AS idle;
    CREATE DATABASE shop; CREATE TABLE shop.items (item STRING);
    CREATE TABLE shop.carts (buyer ROW<email STRING, home ROW<city STRING>>, lines ARRAY<ROW<sku INT>>)`);
  const at = (marked) => t.session.complete(marked.replace("|", ""), marked.indexOf("|"));
  return { t, at, texts: (marked) => at(marked).candidates.map(({ text }) => text) };
}

test("it offers what the grammar takes there, and the names in reach", async () => {
  const { texts } = await completer();
  const cases = {
    "sel|": ["SELECT"],
    "SELECT 1; CREATE MAT|": ["MATERIALIZED"],
    "ALTER MATERIALIZED TABLE m SU|": ["SUSPEND"],
    "ALTER MATERIALIZED TABLE m RO|": ["ROLLBACK"],
    "SELECT * FROM orders GR|": ["GROUP"],
    "SELECT * FROM orders GROUP |": ["BY"],
    "SELECT * FROM orders WHERE id = 1 AN|": ["AND"],
    "CREATE TABLE x (a BIG|": ["BIGINT"],
    "SELECT * FROM o|": ["old", "orders"],
    "SELECT * FROM shop.|": ["carts", "items"],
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
    "WITH once (a) AS (SELECT id FROM orders) SELECT * FROM on|": ["once"],
    "WITH a AS (SELECT id AS total FROM orders), bad AS (SELECT no), b AS (TABLE a) SELECT tot| FROM b": ["total"],
    "WITH a AS (SELECT id AS total FROM orders), b AS (SELECT x.| FROM a x) TABLE b": ["total"],
    "SELECT s.| FROM (SELECT id AS one, 2 AS two FROM orders) s, old": ["one", "two"],
    "SELECT window_s| FROM TUMBLE(TABLE orders, DESCRIPTOR($rowtime), INTERVAL '1' DAY)": ["window_start"],
    "SELECT buyer.| FROM shop.carts": ["email", "home"],
    "SELECT c.buyer.home.| FROM shop.carts c": ["city"],
    "SELECT lines[1].| FROM shop.carts": ["sku"],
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
  expect(at("SELECT i|dd FROM orders")).toMatchObject({ from: 7, to: 10 });
  expect(at("SELECT `un|it price` FROM orders")).toMatchObject({ from: 7, to: 19 });
  expect(at("SELECT `un| FROM `orders`")).toMatchObject({ from: 7, to: 10 });
  expect(at("SELECT |id FROM orders")).toMatchObject({ from: 7, to: 7 });
  expect(() => t.session.complete("SELECT", 7)).toThrow("The position must be from 0 to 6");
});

test("it shows a user nothing that they may not see", async () => {
  const { t } = await completer();
  await t.sql("CREATE USER ann ROLE reader; GRANT SELECT ON old TO ann");
  const session = t.engine.as("ann").session();
  expect(session.complete("SELECT * FROM o").candidates.map(({ text }) => text)).toEqual(["old"]);
  expect(session.complete("SELECT * FROM orders WHERE orders.").candidates).toEqual([]);
});
