import { expect, onTestFinished, test } from "bun:test";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { TestEngine } from "../../support/engine.ts";

async function open(options?) {
  const t = await TestEngine.open(options);
  await t.sql(`CREATE TABLE items (id BIGINT PRIMARY KEY NOT ENFORCED, code VARCHAR(3), price DECIMAL(10, 2), added DATE);
    INSERT INTO items VALUES (1, 'abc', 1.25, '2026-01-01'), (2, 'de', 20, '2026-01-02'), (3, NULL, NULL, NULL)`);
  return t;
}

const rowsOf = async (statement, ...params) => (await statement.execute(params)).rows();

test.each([
  ["SELECT * FROM items WHERE id = ? AND ? = code", ["BIGINT", "STRING"]],
  ["SELECT id FROM items WHERE price BETWEEN ? AND ? OR added IN (?)", ["DECIMAL(10, 2)", "DECIMAL(10, 2)", "DATE"]],
  ["SELECT ?, CAST(? AS DOUBLE), UPPER(?), id + ? FROM items", ["STRING", "DOUBLE", "STRING", "BIGINT"]],
  ["SELECT id FROM items WHERE ? ORDER BY id LIMIT ? OFFSET ?", ["BOOLEAN", "BIGINT", "BIGINT"]],
  ["SELECT id FROM items WHERE id IN (SELECT id FROM items WHERE added > ?)", ["DATE"]],
  ["INSERT INTO items VALUES (?, ?, ?, ?)", ["BIGINT", "STRING", "DECIMAL(10, 2)", "DATE"]],
  ["UPDATE items SET price = ? WHERE id = ?", ["DECIMAL(10, 2)", "BIGINT"]],
  ["DELETE FROM items WHERE added < ?", ["DATE"]],
  ["EXPLAIN SELECT * FROM items WHERE id = ?", ["BIGINT"]],
])("the types of the parameters come from their use: %s", async (sql, types) => {
  const t = await open();
  expect((await t.session.prepare(sql)).parameters).toEqual(types);
  expect(await t.value("SELECT COUNT(*) FROM items")).toBe(3);
});

test.each([false, true])("a query knows its columns, and runs many times (threads: %p)", async (threads) => {
  const t = await open({ threads });
  const statement = await t.session.prepare("SELECT code, price FROM items WHERE id = ?");
  expect(statement.columns).toEqual([
    { name: "code", type: "VARCHAR(3)" },
    { name: "price", type: "DECIMAL(10, 2)" },
  ]);
  expect(await Promise.all([1, 2n, "3", 4, null].map((id) => rowsOf(statement, id)))).toEqual([
    [["abc", "1.25"]],
    [["de", "20.00"]],
    [[null, null]],
    [],
    [],
  ]);
});

test("a statement that is too long for the serving thread is prepared and bound on a worker", async () => {
  const t = await open({ threads: true });
  const { planningTurnMs } = LIMITS;
  onTestFinished(() => void Object.assign(LIMITS, { planningTurnMs }));
  Object.assign(LIMITS, { planningTurnMs: -1 });
  const others = Array.from({ length: 3000 }, (_, index) => index + 10);
  const statement = await t.session.prepare(`SELECT code FROM items WHERE id NOT IN (${others}) AND added = ?`);
  expect(statement.parameters).toEqual(["DATE"]);
  expect(await rowsOf(statement, "2026-01-01")).toEqual([["abc"]]);
  expect(await rowsOf(statement, "2026-01-02")).toEqual([["de"]]);
});

test("no value changes the columns that were described", async () => {
  const t = await open();
  const sql = "SELECT ? AS note, ROUND(price, ?) AS rounded FROM items ORDER BY id LIMIT ?";
  const statement = await t.session.prepare(sql, { types: [null, "INT"] });
  expect(statement.parameters).toEqual(["STRING", "INT", "BIGINT"]);
  for (const params of [
    ["a", 1, 1],
    [null, 0, 2],
  ]) {
    const result = await statement.execute(params);
    expect(result.columns).toEqual(statement.columns);
    expect((await result.rows()).map(([note]) => note)).toEqual(Array(params[2]).fill(params[0]));
  }
});

test("a value that its parameter cannot hold is refused, and is never cut to match", async () => {
  const t = await open();
  const byId = await t.session.prepare("SELECT id FROM items WHERE id = ?");
  await expect(byId.execute([1.5])).rejects.toThrow("Parameter 1 is BIGINT, and cannot take DECIMAL(2, 1).");
  await expect(byId.execute(["1.5"])).rejects.toThrow("Parameter 1 is BIGINT, and cannot take '1.5'.");
  await expect(rowsOf(byId, "one")).rejects.toThrow("'one'");
  await expect(byId.execute([])).rejects.toThrow("takes 1 parameters, and was given 0");
  expect(await rowsOf(await t.session.prepare("SELECT id FROM items WHERE code = ?"), "abcd")).toEqual([]);
});

test.each([
  ["BYTES", ["YQ==", "", "/wA="]],
  ["DOUBLE", ["NaN", "-Infinity", 0.1]],
  ["ARRAY<DATE>", [["2026-01-02", null], []]],
  [
    "ROW<n BIGINT, tags ARRAY<BYTES>>",
    [
      { n: 1n, tags: ["YQ=="] },
      { n: null, tags: [] },
    ],
  ],
  ["MAP<INT, DECIMAL(4, 2)>", [{ 1: "1.50", 2: null }, {}]],
  ["MULTISET<STRING>", [{ a: 2 }]],
])("a value in the form that results have is stored as it is: %s", async (type, values) => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE kept (id INT, v ${type})`);
  const insert = await t.session.prepare("INSERT INTO kept VALUES (?, ?)");
  const read = await t.session.prepare("SELECT v FROM kept WHERE id = ?");
  for (const [id, value] of values.entries()) {
    await insert.execute([id, value]);
    expect(await rowsOf(read, id)).toEqual([[value]]);
  }
});

test("bytes are compared with what Base64 spells", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE kept (id INT, v BYTES); INSERT INTO kept VALUES (1, x'61'), (2, x'ff00')");
  const find = await t.session.prepare("SELECT id FROM kept WHERE v = ?");
  expect([await rowsOf(find, "YQ=="), await rowsOf(find, "/wA=")]).toEqual([[[1]], [[2]]]);
});

test.each([
  ["BYTES", "?", "cannot take a string that is not Base64"],
  ["ARRAY<INT>", [1.5], "cannot take DECIMAL(2, 1)"],
  ["ARRAY<INT NOT NULL>", [null], "does not fit INT NOT NULL"],
  ["ARRAY<VARCHAR(1)>", ["ab"], "does not fit VARCHAR(1)"],
  ["ROW<n INT>", { m: 1 }, "has no field `m`"],
])("%s refuses %j", async (type, value, message) => {
  const t = await TestEngine.open();
  await expect(rowsOf(await t.session.prepare("SELECT ?", { types: [type] }), value)).rejects.toThrow(message);
});

test("NaN and the infinities are values of DOUBLE, prepared or not", async () => {
  const t = await TestEngine.open();
  expect(await rowsOf(await t.session.prepare("SELECT ? + 1e0"), Number.NaN)).toEqual([["NaN"]]);
  expect(await t.engine.sql("SELECT ? AS n", [-Infinity])).toEqual([{ n: "-Infinity" }]);
});

test("statements that write take values, and have no columns to describe", async () => {
  const t = await open();
  const insert = await t.session.prepare("INSERT INTO items VALUES (?, ?, ?, ?)");
  expect(insert.columns).toBeUndefined();
  await insert.execute([4, "x'", "0.10", "2026-02-03"]);
  await insert.execute([5, null, 7, null]);
  await expect(insert.execute([null, null, null, null])).rejects.toThrow("NOT NULL");
  await (await t.session.prepare("UPDATE items SET price = price + ? WHERE id = ?")).execute([1, 5]);
  expect(await rowsOf(await t.session.prepare("SELECT * FROM items WHERE id > ? ORDER BY id"), 3)).toEqual([
    [4n, "x'", "0.10", "2026-02-03"],
    [5n, null, "8.00", null],
  ]);
});

test("any one statement can be prepared, but only those with a query take parameters", async () => {
  const t = await open();
  expect((await t.session.prepare("SHOW TABLES;")).columns).toEqual([{ name: "table name", type: "STRING" }]);
  const drop = await t.session.prepare("DROP TABLE items");
  await expect(t.session.prepare("SELECT 1; SELECT 2")).rejects.toThrow("exactly one statement");
  await expect(t.session.prepare("CREATE VIEW v AS SELECT ?")).rejects.toThrow("Only a query, INSERT");
  await expect(t.session.prepare("SELECT\n nope FROM items")).rejects.toMatchObject({ location: { line: 2 } });
  await drop.execute();
  expect(await t.sql("SHOW TABLES")).toEqual([]);
});

test("a statement follows its table for as long as its columns stay the same", async () => {
  const t = await open();
  const statement = await t.session.prepare("SELECT * FROM items WHERE id = ?");
  const narrow = await t.session.prepare("SELECT code FROM items WHERE id = ?");
  expect(await rowsOf(narrow, 1)).toEqual([["abc"]]);
  await t.sql("DROP TABLE items; CREATE TABLE items (code VARCHAR(3), id BIGINT); INSERT INTO items VALUES ('new', 1)");
  expect(await rowsOf(narrow, 1)).toEqual([["new"]]);
  await expect(statement.execute([1])).rejects.toThrow("Prepare it again.");
});

test("grants are checked when a statement is prepared, and at each execution", async () => {
  const t = await open();
  await t.sql("CREATE USER rita");
  const session = t.engine.as("rita").session();
  const sql = "SELECT code FROM items WHERE id = ?";
  await expect(session.prepare(sql)).rejects.toThrow("has no grant on it");
  await t.sql("GRANT SELECT ON items TO rita");
  await expect(session.prepare("DELETE FROM items WHERE id = ?")).rejects.toThrow("lacks DELETE");
  const statement = await session.prepare(sql);
  expect(await rowsOf(statement, 1)).toEqual([["abc"]]);
  await t.sql("REVOKE SELECT ON items FROM rita");
  await expect(statement.execute([1])).rejects.toThrow("has no grant on it");
  await t.sql("GRANT SELECT ON items TO rita; DROP USER rita");
  await expect(statement.execute([1])).rejects.toThrow("does not exist");
});
