import { expect, test } from "bun:test";
import { until } from "../../support/binary.ts";
import { refused, TestEngine } from "../../support/engine.ts";
import { seeded } from "../../support/random.ts";

const ITEMS = "CREATE TABLE items (id INT PRIMARY KEY, n INT); INSERT INTO items VALUES (1, 10), (2, 20)";

export function scanSuite(server) {
  const isPostgres = server.name === "Postgres";
  const start = async (script, options) => ({ t: await TestEngine.open(options), db: await server.create(script) });

  test("a table that declares no columns takes them and its key from the database", async () => {
    const { t, db } = await start(`CREATE TABLE t (a INT, b VARCHAR(5), c DECIMAL(9, 2) NOT NULL, PRIMARY KEY (b, a));
      INSERT INTO t VALUES (1, 'x', 2.5); CREATE VIEW v AS SELECT a FROM t`);
    await t.sql(`CREATE TABLE t ${db.on("t")}; CREATE TABLE v ${db.on("v")}`);
    expect((await t.value("SHOW CREATE TABLE t")).replace(/\s+/g, " ")).toMatch(
      /`a` INT NOT NULL, `b` VARCHAR\(5\) NOT NULL, `c` DECIMAL\(9, 2\) NOT NULL, .*PRIMARY KEY \(`b`, `a`\)/,
    );
    expect([await t.sql("SELECT b, a FROM t"), await t.sql("SELECT COUNT(*) FROM v")]).toEqual([[["x", 1]], [[1]]]);
    await refused(t, `CREATE TABLE u ${db.on("missing")}`, "has no table or view");
    await refused(t, `CREATE TABLE w (aa INT) ${db.on("t")}; TABLE w`, "has no column 'aa'. Did you mean 'a'?");
  });

  test("a filter gives the same rows in the database as it does here", async () => {
    const text = isPostgres ? "CITEXT" : "VARCHAR(9) CHARACTER SET latin1";
    const { t, db } = await start(`${isPostgres ? "CREATE EXTENSION citext;" : ""}
      CREATE TABLE t (id INT, i SMALLINT, d DECIMAL(6, 3), f DOUBLE PRECISION, s ${text}, c CHAR(3), b BOOLEAN, dt DATE,
        ts ${isPostgres ? "TIMESTAMP" : "DATETIME"}(6), z ${isPostgres ? "TIMESTAMPTZ" : "TIMESTAMP"}(3) NULL);
      INSERT INTO t VALUES (1, 1, 1.004, 0.1, 'a', 'a', TRUE, '2026-01-01', '2026-01-01 00:00:00.0004', '2026-01-01 00:00:00'),
        (2, -5, 1.5, -0.0, 'A', 'A', FALSE, '2026-01-02', '2026-01-01 00:00:00', '2025-12-31 23:00:00'),
        (3, 7, 1, 1e300, 'a ', 'b', TRUE, '1999-12-31', '2026-01-01 01:00:00', '2026-01-01 01:00:00'),
        (4, 0, -2, 2, 'é', '', FALSE, '2026-01-01', '2025-01-01 00:00:00', '2026-06-01 00:00:00');
      INSERT INTO t (id) VALUES (5)`);
    const columns = `id INT, i BIGINT, d DECIMAL(6, 3), f DOUBLE, s STRING, c STRING, b BOOLEAN, dt DATE, ts TIMESTAMP(3), z TIMESTAMP_LTZ(3)`;
    await t.sql(`SET 'table.local-time-zone' = 'Europe/Berlin'; CREATE TABLE t (${columns}) ${db.on("t")}`);
    const moment = "TIMESTAMP '2026-01-01 00:00:00'";
    const values = {
      i: ["1", "0.5", "9999999999999", "NULL"],
      d: ["1", "1.004", "1.5E0"],
      f: ["0", "0.1", "CAST('NaN' AS DOUBLE)"],
      s: ["'a'", "'A'", "'a '", "'e'", "'日'", "'''\\'"],
      c: ["'a'", "'a  '", "''"],
      b: ["TRUE", "FALSE"],
      dt: ["DATE '2026-01-01'", moment],
      ts: [moment],
      z: [moment, `CAST(${moment} AS TIMESTAMP_LTZ(3))`],
    };
    const random = seeded(1);
    const condition = (depth) => {
      if (depth > 0 && random.chance(0.3)) return `NOT (${condition(depth - 1)})`;
      if (depth > 0) return `(${condition(depth - 1)} ${random.pick(["AND", "OR"])} ${condition(depth - 1)})`;
      const column = random.pick(Object.keys(values));
      const value = () => random.pick(values[column]);
      const tests = ["=", "=", "<>", "<", ">="].map((operator) => `${operator} ${value()}`);
      return `${column} ${random.pick([...tests, "IS NULL", "IS NOT NULL", `IN (${value()}, ${value()})`])}`;
    };
    await t.sql("CREATE TABLE kept AS TABLE t; FLUSH");
    for (let round = 0; round < Number(process.env.ROUNDS ?? 60); round++) {
      const where = condition(round % 3);
      const idsIn = (table) => t.sorted(`SELECT id FROM ${table} WHERE ${where}`);
      expect([where, await idsIn("t")]).toEqual([where, await idsIn("kept")]);
    }
  }, 600_000);

  test("only the columns and rows that a query needs leave the database", async () => {
    const { t, db } = await start(
      `CREATE TABLE t (id INT, bad VARCHAR(9)); INSERT INTO t VALUES (1, '1'), (2, 'x'), (3, '3')`,
    );
    await t.sql(`CREATE TABLE t (id INT, bad INT) ${db.on("t")}`);
    expect([await t.value("SELECT SUM(id) FROM t"), await t.value("SELECT SUM(bad) FROM t WHERE id <> 2")]).toEqual([
      6, 4,
    ]);
    const never = "/*+ OPTIONS('filter.handling.policy' = 'never') */";
    await refused(t, `SELECT SUM(bad) FROM t ${never} WHERE id <> 2`, "`bad`");
    const bounds =
      "'scan.partition.column' = 'id', 'scan.partition.lower-bound' = '3', 'scan.partition.upper-bound' = '9'";
    expect(await t.sql(`SELECT * FROM t /*+ OPTIONS(${bounds}) */`)).toEqual([[3, 3]]);
  });

  test("a large table is read whole, with a key or without", async () => {
    const { t, db } =
      await start(`CREATE TABLE digits (d INT); INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
      CREATE TABLE keyed (a VARCHAR(9), n INT, PRIMARY KEY (a, n));
      INSERT INTO keyed SELECT CONCAT('k''', a.d), a.d + 10 * b.d + 100 * c.d + 1000 * e.d FROM digits a, digits b, digits c, digits e;
      CREATE VIEW wide AS SELECT n, REPEAT('x', 4000) AS s FROM keyed`);
    await t.sql(`CREATE TABLE keyed ${db.on("keyed")}; CREATE TABLE wide ${db.on("wide")}`);
    expect(await t.sql("SELECT COUNT(*), SUM(n), COUNT(DISTINCT a) FROM keyed")).toEqual([[10_000, 49_995_000, 10]]);
    expect(await t.sql("SELECT SUM(CHAR_LENGTH(s)), SUM(n) FROM wide")).toEqual([[40_000_000, 49_995_000]]);
    expect(await t.sql("SELECT s FROM wide LIMIT 2")).toHaveLength(2);
  }, 120_000);

  test("tables of both modes stay equal to their query, and an INSERT job ends", async () => {
    const { t, db } = await start(ITEMS);
    const query = "AS SELECT SUM(n) AS n FROM items";
    await t.sql(`CREATE TABLE items ${db.on("items")}; CREATE TABLE copied (id INT, n INT); INSERT INTO copied TABLE items;
      CREATE MATERIALIZED TABLE batch REFRESH_MODE = FULL ${query};
      CREATE MATERIALIZED TABLE live FRESHNESS = INTERVAL '1' SECOND ${query}`);
    expect(t.warnings.join()).toContain("'items' has no log of its changes");
    const expectSum = async (sum) => {
      await t.sql("ALTER MATERIALIZED TABLE batch REFRESH; FLUSH");
      expect([await t.value("TABLE batch"), await t.value("TABLE live")]).toEqual([sum, sum]);
    };
    await expectSum(30);
    await db.run("INSERT INTO items VALUES (3, 1)");
    await expectSum(31);
    await db.run("UPDATE items SET n = 11 WHERE id = 1");
    await expectSum(32);
    await t.engine.close();
    await db.run("DELETE FROM items WHERE id = 3");
    await t.restart();
    await expectSum(31);
    await db.run("DELETE FROM items");
    await until(async () => (await t.value("TABLE live")) === null);
    expect(await t.value("SELECT COUNT(*) FROM copied")).toBe(2);
  }, 60_000);

  test("FLUSH ends although the table never rests", async () => {
    const { t, db } = await start(ITEMS);
    await t.sql(
      `CREATE TABLE items ${db.on("items")}; CREATE MATERIALIZED TABLE live AS SELECT SUM(n) AS n FROM items; FLUSH`,
    );
    let isBusy = true;
    const change = () => db.run("UPDATE items SET n = n + 1");
    await change();
    const changing = (async () => {
      while (isBusy) await change();
    })();
    expect(await t.value("FLUSH; TABLE live")).toBeGreaterThan(30);
    isBusy = false;
    await changing;
  });

  test("a dated partition follows a change of any column", async () => {
    const { t, db } = await start(
      "CREATE TABLE s (ds VARCHAR(10), n INT); INSERT INTO s VALUES ('2026-01-01', 1), ('2026-01-02', 2)",
    );
    await t.sql(`CREATE TABLE s ${db.on("s")}; CREATE MATERIALIZED TABLE m PARTITIONED BY (ds)
      WITH ('partition.fields.ds.date-formatter' = 'yyyy-MM-dd') FRESHNESS = INTERVAL '1' DAY AS TABLE s; FLUSH`);
    await db.run("UPDATE s SET n = 5 WHERE n = 1; DELETE FROM s WHERE n = 2");
    await t.sql("ALTER MATERIALIZED TABLE m REFRESH; FLUSH");
    expect(await t.sql("TABLE m")).toEqual([["2026-01-01", 5]]);
  });
}
