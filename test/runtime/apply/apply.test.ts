import { expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { TestEngine } from "../../support/engine.ts";

const ORDERS = "CREATE TABLE orders (id INT, city STRING, amount INT)";
const BIG = "CREATE VIEW big AS SELECT id, city, amount FROM orders WHERE amount > 1";
const TOTALS = "CREATE MATERIALIZED TABLE totals AS SELECT city, SUM(amount) AS total FROM big GROUP BY city";
const TOP = "CREATE MATERIALIZED TABLE best FRESHNESS = INTERVAL '1' HOUR AS SELECT MAX(total) AS most FROM totals";

const filesOf = (scripts) => scripts.map((sql, index) => ({ name: `${index}.sql`, sql }));

/** By short name, in the order of the report. */
async function apply(t, scripts, options) {
  const report = await t.engine.apply(filesOf(scripts), options);
  return Object.fromEntries(report.map(({ object, action }) => [object.split("`").at(-2), action]));
}

const refusal = (t, scripts, options) =>
  t.engine.apply(filesOf(scripts), options).then(
    () => expect.unreachable(),
    (error) => error,
  );

async function pipeline() {
  const t = await TestEngine.open();
  await apply(t, [ORDERS, BIG, TOTALS, TOP]);
  await t.sql("FLUSH; INSERT INTO orders VALUES (1, 'Oslo', 1), (2, 'Oslo', 2), (3, 'Rome', 5); FLUSH");
  return t;
}

const history = async (t) => [
  await t.sql("SHOW JOBS"),
  await t.sql("SELECT * FROM information_schema.refresh_history"),
];

test("definitions are applied in the order of their needs, and a second time do nothing", async () => {
  const t = await TestEngine.open();
  t.addFile("in/a.json", [{ n: 1 }]);
  const scripts = [
    "USE CATALOG shop; USE sales; CREATE MATERIALIZED TABLE copy AS WITH copy AS (SELECT * FROM raw.events) SELECT * FROM copy",
    "CREATE DATABASE IF NOT EXISTS shop.raw; CREATE TABLE shop.raw.events WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json')",
    "CREATE DATABASE shop.sales; CREATE DATABASE IF NOT EXISTS shop.raw; CREATE CATALOG shop WITH ('type' = 'generic_in_memory')",
    `${TOP}; ${TOTALS}; ${BIG}; CREATE TABLE twin LIKE orders; ${ORDERS}`,
  ];
  const planned = await apply(t, scripts, { dryRun: true });
  expect(Object.keys(planned)).toEqual([
    "shop",
    "sales",
    "raw",
    "events",
    "copy",
    "orders",
    "big",
    "totals",
    "best",
    "twin",
  ]);
  expect([await t.sql("SHOW TABLES"), await t.sql("SHOW CATALOGS")]).toEqual([[], [["default_catalog"]]]);
  expect(await apply(t, scripts)).toEqual(planned);
  expect(await t.sql("FLUSH; SELECT * FROM shop.sales.copy")).toEqual([[1]]);
  // The next file has other columns than those inferred. A running job would fail on it, at a time of its own.
  await t.sql("ALTER MATERIALIZED TABLE shop.sales.copy SUSPEND");
  const before = await history(t);
  t.addFile("in/b.json", [{ other: 1 }]);
  await t.restart();
  expect(new Set(Object.values(await apply(t, scripts)))).toEqual(new Set(["nothing"]));
  expect(await history(t)).toEqual(before);
});

test("the report says what each change costs, also to tables whose text is the same", async () => {
  const t = await pipeline();
  const wider = ORDERS.replace("amount INT", "amount INT, note STRING");
  const commented = TOTALS.replace(" AS", " COMMENT 'sums' AS");
  expect(await apply(t, [wider, BIG, commented, TOP])).toEqual({
    orders: "metadata only",
    big: "nothing",
    totals: "metadata only",
    best: "nothing",
  });
  const scripts = [wider, BIG.replace("> 1", "> 0"), commented];
  const [, , totals] = await t.engine.apply(filesOf(scripts), { dryRun: true });
  expect([totals.action, totals.reason]).toEqual(["rebuilt", expect.stringContaining("`big`")]);
  expect(await t.sorted("FLUSH; TABLE totals")).toEqual([
    ["Oslo", 2],
    ["Rome", 5],
  ]);
  await apply(t, scripts);
  expect(await t.sorted("FLUSH; TABLE totals")).toEqual([
    ["Oslo", 3],
    ["Rome", 5],
  ]);
  const resumed = commented
    .replace(" AS", " START_MODE = RESUME_OR_FROM_BEGINNING AS")
    .replace("AS total", "AS total, UPPER(city) AS loud");
  expect((await apply(t, [resumed])).totals).toBe("state kept");
});

test("a column can be added along a pipeline, and dropped along it, in one go", async () => {
  const t = await pipeline();
  const counted = [
    TOTALS.replace("AS total", "AS total, COUNT(*) AS n"),
    TOP.replace("AS most", "AS most, SUM(n) AS n"),
  ];
  expect(await apply(t, counted)).toEqual({ totals: "rebuilt", best: "rebuilt" });
  expect(await t.sql("FLUSH; TABLE best")).toEqual([[5, 2]]);
  expect(Object.entries(await apply(t, [TOTALS, TOP]))).toEqual([
    ["best", "rebuilt"],
    ["totals", "rebuilt"],
  ]);
  expect(await t.sql("FLUSH; TABLE best")).toEqual([[5]]);
  expect(await apply(t, [TOTALS, TOP])).toEqual({ totals: "nothing", best: "nothing" });
});

test("nothing is dropped unless asked", async () => {
  const t = await pipeline();
  await t.sql("CREATE DATABASE other; CREATE TABLE other.kept (n INT)");
  const narrow = ORDERS.replace("id INT, ", "");
  expect(await apply(t, [ORDERS])).toEqual({ orders: "nothing" });
  expect((await refusal(t, [narrow, BIG.replace("id, ", "")])).message).toContain("drop the stored column 'id'");
  expect((await refusal(t, [ORDERS.replace("id INT", "id TINYINT")])).message).toContain("may lose values");
  expect((await refusal(t, [ORDERS, TOTALS], { prune: true })).message).toContain("Cannot drop 'big'");
  expect(await apply(t, [narrow], { prune: true })).toEqual({
    best: "drop",
    totals: "drop",
    big: "drop",
    orders: "rebuilt",
  });
  expect([await t.sql("SHOW TABLES"), await t.sql("SHOW TABLES IN other")]).toEqual([[["orders"]], [["kept"]]]);
  expect(await t.sorted("TABLE orders")).toEqual([
    ["Oslo", 1],
    ["Oslo", 2],
    ["Rome", 5],
  ]);
});

test("a mistake in any file changes nothing, and names its place", async () => {
  const t = await TestEngine.open();
  const missing = "CREATE TABLE f (n INT) WITH ('connector' = 'filesystem', 'path' = 'gone', 'format' = 'csv');";
  for (const [script, message, line, column] of [
    [`${BIG};\n  CREATE VIEW v AS SELECT cty FROM big`, "Did you mean 'city'?", 2, 27],
    [`${BIG};\nCREATE VIEW AS`, "expected AS", 2, 15],
    ["\nINSERT INTO orders VALUES (1, 'a', 1)", "To keep a sink filled, write CREATE MATERIALIZED", 2, 1],
    ["DROP TABLE orders", "Only definitions", 1, 1],
    ["CREATE TABLE c AS SELECT 1 AS n", "starts a job", 1, 1],
    ["CREATE TEMPORARY VIEW c AS SELECT 1 AS n", "TEMPORARY", 1, 1],
    ["CREATE VIEW a AS TABLE b; CREATE VIEW b AS TABLE a", "'a' reads 'b' reads 'a'", 1, 1],
    [ORDERS, "twice: first in 0.sql, line 1", 1, 14],
    [`${missing}\nCREATE MATERIALIZED TABLE m AS TABLE f`, "'gone' does not exist", 2, 1],
  ]) {
    const error = await refusal(t, [ORDERS, script]);
    expect([error.message, error.file, error.location.line, error.location.column]).toEqual([
      expect.stringContaining(message),
      "1.sql",
      line,
      column,
    ]);
    expect(await t.sql("SHOW TABLES")).toEqual([]);
  }
});

test("after a rollback, the reverted file changes nothing, and the one that was undone is applied with a warning", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (a INT); INSERT INTO t VALUES (2)");
  const applied = async (value, dryRun) => {
    const sql = `CREATE MATERIALIZED TABLE m AS SELECT SUM(${value}) AS total FROM t`;
    const [{ action, warnings }] = await t.engine.apply([{ name: "m.sql", sql }], { wait: true, dryRun });
    return [action, ...warnings];
  };
  await applied("a");
  await applied("-a");
  await t.sql("ALTER MATERIALIZED TABLE m ROLLBACK");
  expect([await applied("a"), await applied("a + 1", true)]).toEqual([["nothing"], ["rebuilt"]]);
  expect(await applied("-a")).toEqual(["rebuilt", expect.stringContaining("rolled back from this very definition")]);
  expect(await t.sql("TABLE m")).toEqual([[-2]]);
});

test("each table that was rolled back warns, even one that has been built again since", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (a INT); INSERT INTO t VALUES (2)");
  const files = (sign) =>
    filesOf([
      `CREATE MATERIALIZED TABLE m AS SELECT ${sign}a AS a FROM t`,
      `CREATE MATERIALIZED TABLE n AS SELECT SUM(${sign}a) AS total FROM m`,
    ]);
  for (const sign of ["", "-"]) await t.engine.apply(files(sign), { wait: true });
  await t.sql("ALTER MATERIALIZED TABLE n ROLLBACK; ALTER MATERIALIZED TABLE m ROLLBACK; FLUSH");
  await t.sql("ALTER MATERIALIZED TABLE n REBUILD; FLUSH");
  const warning = [expect.stringContaining("rolled back from this very definition")];
  const report = await t.engine.apply(files("-"), { dryRun: true });
  expect(report.map(({ warnings }) => warnings)).toEqual([warning, warning]);
});

const trips = (type) =>
  `CREATE TABLE trips (minutes ${type}) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json')`;

test("the repair of a source's type also applies where no record has failed", async () => {
  const t = await TestEngine.open();
  t.addFile("in/1", [{ minutes: 5 }]);
  const total = "CREATE MATERIALIZED TABLE total AS SELECT SUM(minutes) AS minutes FROM trips";
  await apply(t, [trips("INT"), total], { wait: true });
  expect(await apply(t, [trips("DECIMAL(8, 1)"), total])).toEqual({ trips: "metadata only", total: "rebuilt" });
  t.addFile("in/2", [{ minutes: 1.5 }]);
  expect(await t.sql("FLUSH; SELECT CAST(minutes AS STRING) FROM total")).toEqual([["6.5"]]);
});

test("a source under a sink that takes only inserts is changed as the refusal advises", async () => {
  const t = await TestEngine.open();
  t.addFile("in/1", [{ minutes: 5 }]);
  const copy = (name) =>
    `CREATE MATERIALIZED TABLE ${name} WITH ('connector' = 'filesystem', 'path' = '${name}', 'format' = 'json') AS TABLE trips`;
  await apply(t, [trips("INT"), copy("first")], { wait: true });
  const { message } = await refusal(t, [trips("STRING"), copy("first")], { prune: true });
  expect(message).toMatch(/^Cannot change 'trips' .* Drop 'first' first, .* give it a new name too, and pass --prune/);
  expect(message).not.toContain("START_MODE");
  const done = await apply(t, [trips("STRING"), copy("second")], { prune: true, wait: true });
  expect(done).toEqual({ first: "drop", trips: "metadata only", second: "create" });
  expect(await t.sql("FLUSH; SELECT * FROM 'first/*.json'")).toEqual([[5]]);
  expect(await t.sql("SELECT minutes || '!' FROM 'second/*.json' (minutes STRING)")).toEqual([["5!"]]);
});

test("a decimal that gains a digit spreads through sums", async () => {
  const t = await TestEngine.open();
  const sums = [
    "CREATE MATERIALIZED TABLE a AS SELECT SUM(n) AS n FROM t",
    "CREATE MATERIALIZED TABLE b AS SELECT SUM(n) AS n FROM a",
  ];
  await apply(t, ["CREATE TABLE t (n DECIMAL(6, 2))", ...sums], { wait: true });
  await apply(t, ["CREATE TABLE t (n DECIMAL(7, 3))", ...sums], { wait: true });
  expect(await t.sql("INSERT INTO t VALUES (1.125); FLUSH; SELECT CAST(n AS STRING) FROM b")).toEqual([["1.125"]]);
});

test("a table that is still following an earlier step is changed once its readers have followed it too", async () => {
  const t = await TestEngine.open();
  t.addFile("in/1", [{ minutes: 5 }]);
  const files = (type, comment) => [
    trips(type),
    "CREATE MATERIALIZED TABLE a AS SELECT SUM(minutes) AS n FROM trips",
    `CREATE MATERIALIZED TABLE b COMMENT '${comment}' AS SELECT n * CAST(1 AS DECIMAL(20, 1)) AS n FROM a`,
    "CREATE MATERIALIZED TABLE c AS SELECT SUM(n) AS n FROM b",
  ];
  await apply(t, files("INT", "whole"), { wait: true });
  await apply(t, files("DOUBLE", "fractions"), { wait: true });
  t.addFile("in/2", [{ minutes: 0.25 }]);
  expect(await t.sql("FLUSH; TABLE c")).toEqual([[5.25]]);
});

test("a source's new type costs a reader no row whose input is gone", async () => {
  const t = await TestEngine.open();
  const files = (type) => [
    `CREATE TABLE src (n ${type}) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json')`,
    "CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS SELECT COUNT(n) AS n FROM src",
  ];
  for (const n of [1, 2]) t.addFile(`in/${n}.json`, [{ n }]);
  await apply(t, files("STRING"), { wait: true });
  rmSync(t.path("in/1.json"));
  expect((await refusal(t, files("INT"))).message).toContain("1.json");
  expect(await t.value("FLUSH; TABLE m")).toBe(2);
});
