import { expect, test } from "bun:test";
import { TestServer, until } from "../../support/binary.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const identity = (type) => ({ parameters: [type], returns: type, evaluate: (value) => value });
const returning = (returns, value) => ({ parameters: [], returns, evaluate: () => value });

test("every type reaches a function as a result shows it, and comes back the same", async () => {
  const values = {
    BOOLEAN: "TRUE",
    TINYINT: "-128",
    BIGINT: "9007199254740993",
    FLOAT: "0.1",
    DOUBLE: "'NaN'",
    "DECIMAL(38, 10)": "1234567890123456789012345678.0123456789",
    STRING: "'żółć ''😀'''",
    BYTES: "x'00ff'",
    DATE: "'0001-01-01'",
    TIME: "'23:59:59'",
    "TIMESTAMP(9)": "'1969-12-31 23:59:59.999999999'",
    "TIMESTAMP_LTZ(3)": "'2025-06-01 12:00:00.5'",
    "ARRAY<INT>": "ARRAY[1, CAST(NULL AS INT)]",
    "MAP<INT, STRING>": "MAP[1, 'a']",
    "ROW<a BIGINT, b ARRAY<STRING>>": "ROW(1, ARRAY['x'])",
  };
  const types = Object.keys(values);
  const t = await TestEngine.open({
    functions: Object.fromEntries(types.map((type, at) => [`f${at}`, identity(type)])),
  });
  for (const [at, type] of types.entries()) {
    const [[given, back, ofNull]] = await t.sql(
      `SELECT v, f${at}(v), f${at}(NULL) FROM (VALUES (CAST(${values[type]} AS ${type}))) AS t (v)`,
    );
    expect([back, ofNull], type).toEqual([given, null]);
  }
});

test("a call is checked like any other, and an argument is widened but never narrowed", async () => {
  const coalesced = { parameters: ["INT"], returns: "INT", takesNulls: true, evaluate: (n) => n ?? 7 };
  const t = await TestEngine.open({ functions: { Wide: identity("BIGINT"), real_of: identity("DOUBLE"), coalesced } });
  expect(await t.sql("SELECT WIDE(1), real_of(1.5), coalesced(CAST(NULL AS INT))")).toEqual([[1, 1.5, 7]]);
  await refused(t, "SELECT wide('1')", "Cannot apply 'wide' to (CHAR(1)). It is written wide(BIGINT).");
  await refused(t, "SELECT wide(1.5)", "Cannot apply 'wide'");
  await refused(t, "SELECT wide(1, 2)", "Cannot apply 'wide'");
  await refused(t, "SELECT NTILE(wide(2)) OVER (ORDER BY v) FROM (VALUES (1)) AS t (v)", "constant");
  expect(await t.sql("SHOW USER FUNCTIONS")).toEqual([["coalesced"], ["real_of"], ["wide"]]);
  expect((await t.sql("DESCRIBE FUNCTION wide"))[0]).toEqual(["usage", "wide(BIGINT)"]);
});

test.each([
  [returning("INT", 1.5), "It returned 1.5, which is no INT."],
  [returning("INT", 2 ** 31), "2147483648"],
  [returning("BIGINT", 2 ** 60), "which is no BIGINT"],
  [returning("STRING", 5), "It returned 5, which is no STRING."],
  [returning("DECIMAL(3, 1)", 1000), "is not a valid DECIMAL(3, 1)"],
  [returning("VARCHAR(2)", "abc"), "which is no VARCHAR(2)"],
  [returning("VARBINARY(2)", "AAAA"), "which is no VARBINARY(2)"],
  [returning("DATE", "soon"), "'soon'"],
  [returning("ROW<a INT>", new Map()), "which is no ROW"],
  [returning("STRING", Promise.resolve("late")), "It returned a promise"],
  [{ ...returning("INT"), evaluate: () => JSON.parse("{") }, "Cannot evaluate f(): JSON Parse error"],
])("a wrong result is an error that names the call (%#)", async (f, message) => {
  await refused(await TestEngine.open({ functions: { f } }), "SELECT f()", message);
});

test.each([
  [{ upper: identity("STRING") }, "upper: A built-in function has that name."],
  [{ "a b": identity("STRING") }, "A name is a letter"],
  [{ f: identity("INT"), F: identity("INT") }, "Another function has that name"],
  [{ f: identity("TEXTUAL") }, "TEXTUAL"],
  [{ f: { parameters: [], returns: "INT" } }, "evaluate: It must be a function"],
])("a wrong definition keeps the engine from opening (%#)", async (functions, message) => {
  await expect(TestEngine.open({ functions })).rejects.toThrow(message);
});

test("the result of a function that is not deterministic is retracted as it was stored", async () => {
  let calls = 0;
  const ticket = { parameters: ["INT"], returns: "INT", deterministic: false, evaluate: () => ++calls };
  const t = await TestEngine.open({ functions: { ticket } });
  await t.sql(`CREATE TABLE n (v INT); INSERT INTO n VALUES (1), (2);
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT v, ticket(v) AS ticket FROM n; FLUSH`);
  const kept = await t.sql("SELECT * FROM m WHERE v = 2");
  expect(await t.sql("DELETE FROM n WHERE v = 1; FLUSH; SELECT * FROM m")).toEqual(kept);
});

test("the executable runs a module's functions in both modes, and minds their absence and their version", async () => {
  const module = (version, separator) => [
    'import { defineFunction } from "mtbin";',
    `export const functions = { slug: defineFunction({ parameters: ["STRING"], returns: "STRING", version: ${version},`,
    `  evaluate: (text: string) => text.toLowerCase().replaceAll(" ", "${separator}") }) };`,
  ];
  const args = ["--plugins", "functions.ts"];
  await using server = await TestServer.start({ args, files: { "functions.ts": module(1, "-") } });
  const query = "SELECT slug(title) AS slug, COUNT(*) AS n FROM posts GROUP BY slug(title)";
  await server.sql(`CREATE TABLE posts (title STRING); INSERT INTO posts VALUES ('A B'), ('a b');
    CREATE MATERIALIZED TABLE live FRESHNESS = INTERVAL '1' SECOND AS ${query};
    CREATE MATERIALIZED TABLE daily FRESHNESS = INTERVAL '1' DAY AS ${query}; FLUSH`);
  for (const read of [query, "SELECT * FROM live", "SELECT * FROM daily"]) {
    expect(await server.sql(read)).toEqual([["a-b", 2]]);
  }

  server.args = [];
  await server.restart();
  await server.sql("INSERT INTO posts VALUES ('A b')");
  expect(await until(() => server.status("live", "last_error"))).toContain("The function slug is not loaded");
  server.args = args;
  await server.restart();
  expect(await server.sql("FLUSH live; SELECT * FROM live")).toEqual([["a-b", 3]]);

  server.addFile("functions.ts", module(2, "_"));
  await server.restart();
  await expect(server.sql("INSERT INTO posts VALUES ('a B'); FLUSH live")).rejects.toThrow("is now version 2");
  expect(await server.sql("ALTER MATERIALIZED TABLE live REBUILD; FLUSH live; SELECT * FROM live")).toEqual([
    ["a_b", 4],
  ]);
  await server.sql(`CREATE OR ALTER MATERIALIZED TABLE daily FRESHNESS = INTERVAL '1' DAY AS ${query}; FLUSH daily`);
  expect(await server.sql("SELECT * FROM daily")).toEqual([["a_b", 4]]);
});
