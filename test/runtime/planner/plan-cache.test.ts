import { expect, onTestFinished, spyOn, test } from "bun:test";
import { Planner } from "../../../runtime/planner/planner.ts";
import { refused, TestEngine } from "../../support/engine.ts";

async function open() {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, s STRING, d DATE, f FLOAT, n DECIMAL(5, 2), z TIMESTAMP_LTZ(0));
    INSERT INTO t VALUES (1, 'a', '2026-01-01', 0.1, 1.50, '2026-01-01 00:00:00'),
      (2, 'bb', '2026-01-02', 0.2, 2.25, '2026-01-01 09:00:00'), (3, NULL, NULL, NULL, NULL, NULL)`);
  return t;
}

/** How many queries the work binds. */
async function bindings(work) {
  const bind = spyOn(Planner.prototype, "bind");
  onTestFinished(() => bind.mockRestore());
  bind.mockClear();
  await work();
  return bind.mock.calls.length;
}

test("queries that differ only in the values that they compare share a plan, across sessions", async () => {
  const t = await open();
  const count = await bindings(async () => {
    for (const [k, s] of [
      [1, "a"],
      [2, "bb"],
    ]) {
      expect(await t.engine.sql(`SELECT s FROM t WHERE k = ${k}`)).toEqual([{ s }]);
      expect(await t.engine.sql("SELECT MAX(k) AS k FROM t WHERE s = ? AND k BETWEEN 0 AND ?", [s, k])).toEqual([
        { k },
      ]);
    }
  });
  expect(count).toBe(2);
});

test("a cached plan gives the rows or the error that a new one does, whatever values came before", async () => {
  const t = await open();
  const values = `1|2|-1|2.25|2.250|1.5|0.1|0.2|1e0|3000000000|NULL|TRUE|'a'|'bb'|'2'|'2026-01-02'|'2026-13-01'|
    DATE '2026-01-01'|TIMESTAMP '2026-01-01 09:00:00'|x'01'|1e999`.split("|");
  const outcome = (sql) => t.sorted(sql).catch((error) => error.message);
  for (const column of ["k", "s", "d", "f", "n", "z"]) {
    for (const condition of ["# = ?", "? < #", "# IN (?, ?)", "# BETWEEN ? AND ?"]) {
      for (const value of values) {
        const query = `SELECT k FROM t WHERE ${condition.replace("#", column).replaceAll("?", value)}`;
        // Only the outermost WHERE has its values lifted.
        expect([query, await outcome(query)]).toEqual([query, await outcome(`SELECT * FROM (${query})`)]);
      }
    }
  }
}, 60_000);

test("a value that decides the plan is never taken for another", async () => {
  const t = await open();
  const ranked = "SELECT k FROM (SELECT k, ROW_NUMBER() OVER (ORDER BY k) AS r FROM t) WHERE r <=";
  for (const count of [1, 2, 1]) {
    expect(await t.sql("SELECT k FROM t LIMIT ?", [count])).toHaveLength(count);
    expect(await t.sql(`${ranked} ${count}`)).toHaveLength(count);
    expect(await t.sql("SELECT ?; SELECT ? FROM t WHERE k = ?", [0, "x".repeat(count), 1])).toEqual([
      ["x".repeat(count)],
    ]);
    expect(t.columns[0].type).toBe(`CHAR(${count}) NOT NULL`);
  }
});

test("a hint is part of its query, even at the very end", async () => {
  const t = await open();
  await t.sql("CREATE TABLE g (n INT) WITH ('connector' = 'datagen', 'number-of-rows' = '1')");
  for (const rows of [2, 3]) {
    const query = `SELECT COUNT(n) FROM g /*+ OPTIONS('number-of-rows' = '${rows}') */`;
    for (const text of [query, `${query};`, `${query} AS h`]) expect(await t.value(text)).toBe(rows);
  }
  expect(await t.value("SELECT COUNT(n) FROM g")).toBe(1);
});

test("a branch that a value rules out is not evaluated", async () => {
  const t = await open();
  await t.sql("CREATE VIEW v AS SELECT 'good' AS side, k FROM t UNION ALL SELECT 'zero', k - k FROM t");
  expect(await t.sorted("SELECT k FROM v WHERE 6 / k > 2 AND side = 'good'")).toEqual([[1], [2]]);
  await refused(t, "SELECT k FROM v WHERE 6 / k > 2 AND side = 'zero'", "zero");
});

test("a plan follows the catalog, the session and the time", async () => {
  const t = await open();
  const read = () => t.sql("SELECT s FROM v WHERE k = 1");
  await t.sql("CREATE VIEW v AS SELECT k, s FROM t");
  expect(await read()).toEqual([["a"]]);
  await t.sql("ALTER VIEW v AS SELECT k, UPPER(s) AS s FROM t");
  expect(await read()).toEqual([["A"]]);
  await t.sql("CREATE TEMPORARY VIEW v AS SELECT 1 AS k, 'temporary' AS s");
  expect(await read()).toEqual([["temporary"]]);
  await t.sql("CREATE DATABASE other; USE other");
  await expect(read()).rejects.toThrow("does not exist");
  expect(await t.value("SELECT CURRENT_DATABASE()")).toBe("other");
  expect(await t.value("USE default_database; SELECT CURRENT_DATABASE()")).toBe("default_database");

  const atNine = "SELECT k FROM t WHERE z = TIMESTAMP '2026-01-01 09:00:00'";
  expect(await t.value(atNine)).toBe(2);
  expect(await t.value(`SET 'table.local-time-zone' = 'Asia/Tokyo'; ${atNine}`)).toBe(1);

  const tables = "SELECT COUNT(*) FROM information_schema.tables";
  const before = await t.value(tables);
  expect(await t.value(`CREATE TABLE u (k INT); ${tables}`)).toBe(before + 1);
  for (const query of ["SELECT UUID()", "SELECT NOW()"]) {
    const first = await t.value(query);
    await Bun.sleep(2);
    expect(await t.value(query)).not.toBe(first);
  }
});

test("one user's plan gives another nothing, and a view ends with its owner's grant", async () => {
  const t = await open();
  await t.sql(`CREATE USER wanda ROLE writer; CREATE USER rita; GRANT SELECT ON t TO wanda;
    GRANT CREATE ON DATABASE default_database TO wanda`);
  const [wanda, rita] = [t.engine.as("wanda"), t.engine.as("rita")];
  await wanda.sql("CREATE VIEW v AS SELECT k, s FROM t; GRANT SELECT ON v TO rita; SELECT s FROM t WHERE k = 1");
  await expect(rita.sql("SELECT s FROM t WHERE k = 1")).rejects.toThrow("has no grant on it");
  expect(await rita.sql("SELECT s FROM v WHERE k = 1")).toEqual([{ s: "a" }]);
  expect(await bindings(() => rita.sql("SELECT s FROM v WHERE k = 2"))).toBe(0);
  await t.sql("REVOKE SELECT ON t FROM wanda");
  await expect(rita.sql("SELECT s FROM v WHERE k = 1")).rejects.toThrow("its owner may no longer read");
  await t.sql("DROP TABLE t CASCADE");
  await refused(t, "SELECT s FROM t WHERE k = 1", "does not exist");
});

test("the cache keeps the plans that were used last", async () => {
  const t = await open();
  for (let n = 0; n < 300; n++) await t.sql(`SELECT ${n}`);
  expect(await bindings(() => t.sql("SELECT 299"))).toBe(0);
  expect(await bindings(() => t.sql("SELECT 0"))).toBe(1);
});

test("a cached plan does not keep its caller's values alive, nor a long script", async () => {
  const t = await open();
  const references = [];
  for (let index = 0; index < 20; index++) {
    const params = [index];
    references.push(new WeakRef(params));
    await t.engine.sql(`SELECT k + ${index} FROM t WHERE k = ?`, params);
  }
  await Bun.sleep(0);
  Bun.gc(true);
  // The collector scans the stack conservatively, and so may keep a few.
  expect(references.filter((reference) => reference.deref()).length).toBeLessThan(10);

  const script = `${"RESET;".repeat(2000)} SELECT s FROM t`;
  await t.engine.sql(script);
  expect(await bindings(() => t.engine.sql(script))).toBe(1);
});
