import { expect, test } from "bun:test";
import { Engine } from "../../runtime/engine.ts";
import { TestEngine } from "../support/engine.ts";

const PIPELINE = `
  CREATE TABLE orders (id INT, region STRING, amount DECIMAL(8, 2));
  INSERT INTO orders VALUES (1, 'east', 1.50), (2, 'west', 2), (3, 'east', 3);
  CREATE MATERIALIZED TABLE live FRESHNESS = INTERVAL '1' SECOND
    AS SELECT region, COUNT(*) AS n, SUM(amount) AS total FROM orders GROUP BY region;
  CREATE MATERIALIZED TABLE hourly PARTITIONED BY (region) REFRESH_MODE = FULL
    AS SELECT region, MAX(total) AS total FROM live GROUP BY region;`;

test("both modes follow a stored table on worker threads, through a restart", async () => {
  const db = await TestEngine.open({ threads: true });
  await db.sql(`${PIPELINE} FLUSH`);
  expect(await db.sql("SELECT * FROM live ORDER BY region")).toEqual([
    ["east", 2, "4.50"],
    ["west", 1, "2.00"],
  ]);
  expect(await db.sql("SELECT * FROM hourly ORDER BY region")).toEqual([
    ["east", "4.50"],
    ["west", "2.00"],
  ]);

  await db.restart();
  await db.sql("DELETE FROM orders WHERE region = 'west'; UPDATE orders SET amount = amount * 2 WHERE id = 1");
  await db.sql("ALTER MATERIALIZED TABLE hourly REFRESH; FLUSH");
  expect(await db.sql("SELECT * FROM live")).toEqual([["east", 2, "6.00"]]);
  expect(await db.sql("SELECT * FROM hourly")).toEqual([["east", "6.00"]]);
  expect(db.logged).toEqual([]);
});

test("one engine owns a data directory", async () => {
  const db = await TestEngine.open();
  await expect(Engine.open(db.options)).rejects.toThrow(`${db.path("data")} is in use by another mtbin process`);
});

test("a script stops at its first error, which has a place", async () => {
  const db = await TestEngine.open();
  const error = await db.refusal("CREATE TABLE t (amount INT);\nSELECT amuont FROM t;\nDROP TABLE t");
  expect(error.message).toContain("Did you mean 'amount'?");
  expect(error.statement).toBe(2);
  expect(error.location).toEqual({ line: 2, column: 8, snippet: "SELECT amuont FROM t;\n       ^" });
  expect((await db.refusal("SELECT 1;\n  SELEC 2")).location).toMatchObject({ line: 2, column: 3 });
  expect(await db.sql("SHOW TABLES")).toEqual([["t"]]);
});
