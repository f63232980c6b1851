import { expect, test } from "bun:test";
import { allLimits, readLimits, setLimits } from "../../../core/limits.ts";
import { defineAggregateFunction, defineTableFunction } from "../../../runtime/engine.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const TWICE = "CREATE FUNCTION twice(x INT) RETURNS INT LANGUAGE SQL AS x * 2";
const NUMBERS = "CREATE TABLE numbers (n INT); INSERT INTO numbers VALUES (1), (2)";

const script = (body, head = "FUNCTION f(a INT, b INT) RETURNS INT") =>
  `CREATE OR REPLACE ${head} LANGUAGE TYPESCRIPT AS $$${body}$$`;

test("a body in TypeScript may be written in any form that is unambiguous", async () => {
  const t = await TestEngine.open();
  for (const body of [
    "a - b",
    "return a - b; // The difference; it's plain.",
    "const minus = (x: number) => -x;\nif (a === 0) return 0;\nreturn a + minus(b);",
    "(x: number, y: number): number => x - y;",
    "(x, y) => { return x - y }; // The difference.\n",
    "{ return a - b }",
    "function (x, y) { return x - y }",
    "function other(x, y) { return x - y }",
    "const sign = -1;\nfunction minus(x) { return sign * x }\nfunction f(x, y) { return x + minus(y) }",
    "export default function (x: number, y: number) { return x - y }",
    "const helper = () => 0;\nexport const main = (x, y) => x - y + helper();",
    'import { strictEqual } from "node:assert";\nexport default (x, y) => (strictEqual(x, 7), x - y)',
    "export default { evaluate: (x, y) => x - y }",
  ]) {
    expect([body, await t.value(`${script(body)}; SELECT f(7, 2)`)]).toEqual([body, 5]);
  }
  await refused(t, script("const c = a;\nreturn c +;"), "syntax error on line 2");
  await refused(t, script("const c = a + b; c"), "returns nothing");
  await refused(t, script("const k = 1;\n(x) => { return x * k }"), "returns nothing");
  await refused(t, script("function g() {}\nfunction h() {}"), "unclear which function");
  await refused(t, script("import x from 'left-pad';\nexport default x"), "imports 'left-pad'");
  await refused(t, script("export default 3"), "is no function");
  await refused(t, script("{ create: () => 0 }", "AGGREGATE FUNCTION g(a INT) RETURNS INT"), "named add");
  await refused(t, `${script("throw new Error('no')")}; SELECT f(1, 2)`, "f(1, 2): no");
});

test("a VARIANT comes parsed, also if it is JSON's null", async () => {
  const t = await TestEngine.open();
  await t.sql(script("JSON.stringify(v)", "FUNCTION shown(v VARIANT) RETURNS STRING"));
  expect(await t.sql("SELECT shown(PARSE_JSON('[1]')), shown(PARSE_JSON('null'))")).toEqual([["[1]", "null"]]);
});

test("a table function gives objects, arrays or bare values, and no endless number of them", async () => {
  const t = await TestEngine.open();
  const rows = (body, columns) =>
    `${script(body, `FUNCTION g(n INT) RETURNS TABLE (${columns})`)}; SELECT * FROM TABLE(g(2)) AS g`;
  expect(await t.sql(rows("[n, null]", "x INT"))).toEqual([[2], [null]]);
  expect(await t.sql(rows("function* (n) { yield [n, 'a']; yield { y: 'b' } }", "x INT, y STRING"))).toEqual([
    [2, "a"],
    [null, "b"],
  ]);
  await refused(t, rows("yield { z: 1 }", "x INT, y INT"), "no row of x, y");
  await refused(t, rows("for (;;) yield 'x'.repeat(1000)", "x STRING"), "value-size");
});

test("SHOW CREATE gives a statement that makes the same function", async () => {
  const t = await TestEngine.open();
  await t.sql(`${TWICE}; CREATE TABLE twice (n INT);
    CREATE FUNCTION \`Four\`(\`select\` INT) RETURNS BIGINT COMMENT 'It''s four' RETURN twice(TWICE(\`select\`));
    CREATE FUNCTION price(n INT) RETURNS TABLE (s STRING) LANGUAGE TYPESCRIPT NOT DETERMINISTIC CALLED ON NULL INPUT
    AS $body$ yield \`$\${n};\` + '$$' $body$`);
  for (const name of ["four", "price"]) {
    const created = await t.value(`SHOW CREATE FUNCTION ${name}`);
    await t.sql(`DROP FUNCTION ${name}; ${created}`);
    expect(await t.value(`SHOW CREATE FUNCTION ${name}`)).toBe(created);
  }
  await t.restart();
  expect(await t.sql("SELECT four(1), s FROM TABLE(price(NULL))")).toEqual([[4, "$null;$$"]]);
  expect(await t.sql("SHOW USER FUNCTIONS")).toEqual([["four"], ["price"], ["twice"]]);
  expect(await t.sql("SHOW FUNCTIONS LIKE 'tw%'")).toEqual([["twice"]]);
  expect(await t.sql("SHOW TABLES")).toEqual([["twice"]]);
  expect(await t.sql("SELECT table_name FROM information_schema.tables")).toEqual([["twice"]]);
  expect(await t.sql("DESCRIBE FUNCTION four")).toContainEqual(["summary", "It's four"]);
  await refused(t, TWICE, "already exists");
  await t.sql("CREATE FUNCTION IF NOT EXISTS twice() RETURNS INT LANGUAGE SQL AS 0; DROP FUNCTION IF EXISTS nothing");
  expect(await t.value("SELECT twice(2)")).toBe(4);
});

test("a definition is checked when it is made", async () => {
  const t = await TestEngine.open();
  const sql = (body, name = "f") => `CREATE OR REPLACE FUNCTION ${name}(x INT) RETURNS INT LANGUAGE SQL AS ${body}`;
  await refused(t, sql("y"), "'y' was not found");
  await refused(t, sql("'a'"), "returns INT, and its body is CHAR(1)");
  await refused(t, sql("SUM(x)"), "cannot be used in a function's body");
  await refused(t, sql("(SELECT 1)"), "cannot have a subquery");
  for (const name of ["upper", "sum"]) await refused(t, sql("x", name), "built-in function has that name");
  await refused(t, `${sql("x")}; ${sql("f(x)", "g")}; ${sql("g(x)")}`, "would depend on itself");
  await refused(t, `${sql("CAST(x AS BIGINT) * 4000000000")}; SELECT g(1)`, "INT");
  await refused(t, "CREATE FUNCTION f AS 'a.java.Class' LANGUAGE JAVA", "LANGUAGE TYPESCRIPT AS");
});

test("a SQL function leaves the plan that its body would give", async () => {
  const t = await TestEngine.open();
  await t.sql(`${TWICE}; ${NUMBERS}`);
  const plan = (call) => t.value(`EXPLAIN SELECT ${call} AS m FROM numbers WHERE ${call} > 2`);
  expect(await plan("twice(n)")).toBe(await plan("n * 2"));
});

test("what uses a function keeps it from being dropped or broken, and follows when it is replaced", async () => {
  const t = await TestEngine.open();
  await t.sql(`${TWICE}; CREATE TABLE numbers (n INT, doubled AS twice(n)); INSERT INTO numbers VALUES (1), (2);
    CREATE VIEW seen AS SELECT twice(n) + 1 AS m FROM numbers; CREATE DATABASE other; USE other;
    CREATE MATERIALIZED TABLE by_view AS SELECT SUM(m) AS total FROM default_database.seen;
    CREATE MATERIALIZED TABLE by_column AS SELECT SUM(doubled) AS total FROM default_database.numbers;
    CREATE FUNCTION twice(x INT) RETURNS INT LANGUAGE SQL AS 0; FLUSH`);
  const totals = () => t.sql("FLUSH; SELECT * FROM other.by_view, other.by_column");
  expect(await totals()).toEqual([[8, 6]]);
  await refused(t, "USE default_database; DROP FUNCTION twice CASCADE", "it is used by the table");
  await refused(t, "CREATE OR REPLACE FUNCTION twice() RETURNS INT LANGUAGE SQL AS 2", "would fail");
  await refused(t, "CREATE OR REPLACE FUNCTION twice(x INT) RETURNS DOUBLE LANGUAGE SQL AS x", "would become DOUBLE");
  await t.sql(script("x * 20", "FUNCTION twice(x INT) RETURNS INT"));
  expect(await totals()).toEqual([[62, 60]]);
  expect(await t.value("SELECT twice(1)")).toBe(20);
  await t.sql("DROP MATERIALIZED TABLE other.by_column; ALTER TABLE numbers DROP doubled");
  await refused(t, "DROP FUNCTION twice", "it is used by the view");
  await t.sql("DROP FUNCTION twice CASCADE");
  expect(await t.sql("SHOW TABLES FROM other")).toEqual([]);
  await refused(t, "SELECT twice(1)", "There is no function");
});

test("an INSERT job keeps its function from being dropped", async () => {
  const t = await TestEngine.open();
  await t.sql(`${TWICE}; ${NUMBERS}; CREATE TABLE copy (n INT); SET 'execution.runtime-mode' = 'streaming'`);
  const job = await t.value("INSERT INTO copy SELECT twice(n) FROM numbers");
  await refused(t, "DROP FUNCTION twice", `used by the job '${job}'`);
  await t.sql(`STOP JOB '${job}'; DROP FUNCTION twice`);
});

test("a temporary function hides a lasting one, and nothing lasting can call it", async () => {
  const t = await TestEngine.open();
  await t.sql(`${TWICE}; ${NUMBERS}; CREATE TEMPORARY FUNCTION twice(x INT) RETURNS INT LANGUAGE SQL AS x * 200`);
  expect(await t.value("SELECT twice(1)")).toBe(200);
  for (const lasting of [
    "VIEW v AS SELECT twice(1) AS m",
    "MATERIALIZED TABLE m AS SELECT twice(n) AS m FROM numbers",
    "TABLE c (n INT, m AS twice(n))",
    "FUNCTION g() RETURNS INT LANGUAGE SQL AS twice(1)",
  ]) {
    await refused(t, `CREATE ${lasting}`, "the temporary function");
  }
  await refused(t, "CREATE OR REPLACE TEMPORARY FUNCTION twice(x INT) RETURNS INT AS twice(x)", "depend on itself");
  expect(await t.value("DROP TEMPORARY FUNCTION twice; SELECT twice(1)")).toBe(2);
});

test("a name that has no letter of the unknown one is not suggested", async () => {
  const t = await TestEngine.open();
  await expect(t.sql("SELECT z9(1)")).rejects.toThrow(/^There is no function 'Z9'\.$/);
});

test("a call needs EXECUTE, and only an admin writes TypeScript", async () => {
  const admin = await TestEngine.open();
  await admin.sql(`CREATE USER wanda ROLE writer; GRANT CREATE ON DATABASE default_database TO wanda; ${NUMBERS};
    ${script("0", "FUNCTION mask(n INT) RETURNS INT")}; CREATE FUNCTION hide(n INT) RETURNS INT LANGUAGE SQL AS mask(n);
    CREATE VIEW masked AS SELECT SUM(mask(n)) AS n FROM numbers; GRANT SELECT ON masked TO wanda`);
  const wanda = Object.assign(new TestEngine(), { session: admin.engine.as("wanda").session() });
  await refused(wanda, "SELECT hide(1)", "There is no function");
  await refused(wanda, script("1"), "Only an admin may write a function in TypeScript");
  await refused(wanda, "CREATE OR REPLACE FUNCTION hide(n INT) RETURNS INT LANGUAGE SQL AS n", "lacks OWNERSHIP");
  await admin.sql("GRANT EXECUTE ON FUNCTION hide TO wanda");
  await refused(wanda, "DROP FUNCTION hide", "lacks OWNERSHIP");
  await wanda.sql("CREATE TEMPORARY FUNCTION mask(n INT) RETURNS INT LANGUAGE SQL AS n");
  expect(await wanda.sql("SELECT n, hide(1), mask(1) FROM masked")).toEqual([[0, 0, 1]]);
  await wanda.sql("CREATE FUNCTION own() RETURNS INT LANGUAGE SQL AS hide(1)");
  expect(await wanda.sql("SHOW GRANTS")).toContainEqual([
    "wanda",
    "function",
    expect.stringContaining("hide"),
    "EXECUTE",
  ]);
  await wanda.sql("CREATE TEMPORARY FUNCTION fleeting() RETURNS INT LANGUAGE SQL AS hide(1)");
  await admin.sql("REVOKE EXECUTE ON FUNCTION hide FROM wanda");
  await refused(wanda, "SELECT own()", "its owner may no longer");
  await refused(wanda, "SELECT fleeting()", "lacks EXECUTE");
});

test("neither a plan nor an error shows the body of a function without a grant on it", async () => {
  const admin = await TestEngine.open();
  await admin.sql(`CREATE USER rita; ${NUMBERS};
    CREATE FUNCTION salted(n INT) RETURNS STRING LANGUAGE SQL AS MD5('pepper' || CAST(n AS STRING));
    CREATE FUNCTION wrapped(n INT) RETURNS STRING LANGUAGE SQL AS salted(n);
    CREATE VIEW masked AS SELECT salted(n) AS s FROM numbers;
    CREATE TABLE computed (n INT, s AS salted(n)); INSERT INTO computed VALUES (1);
    CREATE MATERIALIZED TABLE kept AS SELECT s FROM masked;
    GRANT SELECT ON numbers TO rita; GRANT SELECT ON masked TO rita; GRANT SELECT ON computed TO rita;
    GRANT SELECT ON kept TO rita; GRANT EXECUTE ON FUNCTION wrapped TO rita`);
  const rita = Object.assign(new TestEngine(), { session: admin.engine.as("rita").session() });
  const inputs = ["masked", "computed", "(SELECT wrapped(n) AS s FROM (VALUES (1), (2)) AS v(n))"];
  const explains = [...inputs.map((input) => `EXPLAIN SELECT s FROM ${input}`), "EXPLAIN MATERIALIZED TABLE kept"];
  for (const explain of explains) await refused(rita, explain, "lacks EXECUTE");
  for (const input of inputs) await refused(rita, `SELECT CAST(s AS INT) FROM ${input}`, "withheld");
  await refused(rita, "SELECT missing FROM masked", "'missing'");
  expect(await rita.value("EXPLAIN SELECT s FROM kept")).toContain("Scan(kept");
  await admin.sql("GRANT EXECUTE ON FUNCTION salted TO rita");
  for (const explain of explains) expect(await rita.value(explain)).toContain("pepper");
  await refused(rita, "SELECT CAST(s AS INT) FROM masked", "is not a valid INT");
});

test("apply creates functions before their callers, replaces them, and prunes them", async () => {
  const t = await TestEngine.open();
  const table =
    "CREATE MATERIALIZED TABLE total AS SELECT SUM(f(n, 1)) AS n FROM numbers; CREATE TABLE numbers (n INT)";
  const apply = async (sql, options) =>
    (await t.engine.apply([{ name: "a.sql", sql }], { wait: true, ...options })).map(
      ({ kind, action }) => `${kind}: ${action}`,
    );
  expect(await apply(`${table}; ${script("a + b")}; ${TWICE}`)).toContain("function: create");
  expect(await t.value("INSERT INTO numbers VALUES (1), (2); FLUSH; TABLE total")).toBe(5);
  expect(await apply(`${table}; ${script("a + b")}`)).toEqual([
    "table: nothing",
    "function: nothing",
    "materialized table: nothing",
  ]);
  expect(await apply(`${table}; ${script("a - b")}`, { prune: true })).toEqual(
    expect.arrayContaining(["materialized table: rebuilt", "function: drop"]),
  );
  expect(await t.value("FLUSH; TABLE total")).toBe(1);
});

test("Flink gets the body of a SQL function, and refuses one in TypeScript", async () => {
  const t = await TestEngine.open();
  const files = (path) => `WITH ('connector' = 'filesystem', 'path' = '${path}', 'format' = 'json')`;
  const table = (name, call) =>
    `CREATE MATERIALIZED TABLE ${name} ${files(name)} REFRESH_MODE = FULL AS SELECT ${call} AS m FROM numbers`;
  t.addFile("in/a.json", [{ n: 1 }]);
  await t.sql(`${TWICE}; ${script("a + b")}; CREATE TABLE numbers (n INT) ${files("in")};
    ${table("a", "twice(n + 1)")}; ${table("b", "f(n, n)")}`);
  expect(await t.sql("SELECT script, error FROM information_schema.flink_scripts ORDER BY table_name")).toEqual([
    [expect.stringContaining("CAST(CAST(`n` + 1 AS INT) * 2 AS INT)"), null],
    [null, expect.stringContaining("the TypeScript function")],
  ]);
});

test("a plug-in declares table and aggregate functions too", async () => {
  const functions = {
    up_to: defineTableFunction({
      parameters: ["INT"],
      columns: { i: "INT" },
      *evaluate(n) {
        for (let i = 1; i <= n; i++) yield { i };
      },
    }),
    kinds: defineAggregateFunction({
      parameters: ["INT"],
      returns: "INT",
      create: () => new Set(),
      add: (seen, n) => seen.add(n),
      result: (seen) => seen.size,
    }),
  };
  const t = await TestEngine.open({ functions });
  await t.sql(`${NUMBERS}; CREATE MATERIALIZED TABLE m AS SELECT kinds(i) AS k FROM numbers, LATERAL TABLE(up_to(n))`);
  expect(await t.value("FLUSH; TABLE m")).toBe(2);
  expect(await t.value("DELETE FROM numbers WHERE n = 2; FLUSH; TABLE m")).toBe(1);
});

test("a call that never returns fails its statement or its table, and the engine goes on", async () => {
  const limits = allLimits();
  using _ = { [Symbol.dispose]: () => setLimits(limits) };
  setLimits(readLimits({ "function-time": "200 ms" }));
  const t = await TestEngine.open({ threads: true });
  await t.sql(`${NUMBERS}; ${script("while (a > b); return a")}`);
  await refused(t, "SELECT f(n, 1) FROM numbers", "default_database.f did not return in time");
  await refused(t, "CREATE MATERIALIZED TABLE m AS SELECT f(n, 1) AS n FROM numbers; FLUSH m", "function-time");
  expect(await t.status("m")).toBe("FAILED");
  await refused(t, script("while (true);\nexport default () => 1"), "function-time");
  expect(await t.sorted(`${script("a")}; FLUSH m; TABLE m`)).toEqual([[1], [2]]);
}, 30_000);
