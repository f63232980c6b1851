import { expect, test } from "bun:test";
import { refused, TestEngine } from "../../support/engine.ts";

const messageOf = async (t, script) => (await t.refusal(script)).message;

test("ASSERT brings tables of both modes up to date, and compares bags", async () => {
  const t = await TestEngine.open();
  await t.sql(`
    CREATE TABLE orders (region STRING, amount DECIMAL(10, 2));
    CREATE MATERIALIZED TABLE totals AS SELECT region, COUNT(*) AS n, SUM(amount) AS total FROM orders GROUP BY region;
    CREATE MATERIALIZED TABLE counts FRESHNESS = INTERVAL '1' DAY AS SELECT n FROM totals;
    ASSERT (TABLE counts) EQUALS ();
    INSERT INTO orders VALUES ('north', 10), ('north', 2.5), ('south', NULL), (NULL, 1);
    ASSERT (TABLE totals) EQUALS (VALUES (NULL, 1, 1), ('south', 1, NULL), ('north', 2, 12.5));
    ASSERT (TABLE counts) EQUALS (VALUES 1, 2, 1)`);
  const runs = () => t.value("SELECT COUNT(*) FROM information_schema.refresh_history WHERE table_name = 'counts'");
  const earlierRuns = await runs();
  expect(await messageOf(t, "ASSERT (TABLE totals) EQUALS (VALUES ('north', 2, 12), ('south', 1, NULL))")).toBe(
    [
      "The assertion failed: 1 row is missing, and 2 rows are unexpected.",
      "              (region, n, total)",
      "  missing     ('north', 2, 12.00)",
      "  unexpected  ('north', 2, 12.50)",
      "  unexpected  (NULL, 1, 1.00)",
    ].join("\n"),
  );
  await refused(t, "ASSERT (TABLE counts) EQUALS (VALUES 1, 2)", "unexpected  (1)");
  await refused(t, "ASSERT (TABLE counts) EQUALS (VALUES 1, 1, 2, 2, 2)", "missing     (2), 2 times");
  await refused(t, "ASSERT (TABLE counts) EQUALS ()", "3 rows are unexpected");
  await refused(t, "ASSERT (TABLE totals) EQUALS (VALUES 1)", "must have as many columns, and have 3 and 1");
  await refused(
    t,
    "ASSERT (TABLE counts) EQUALS (VALUES '1')",
    "cannot compare the column 'n', which is BIGINT, with CHAR(1)",
  );
  expect(await runs()).toBe(earlierRuns);
  const prepared = await t.session.prepare("ASSERT (SELECT total FROM totals WHERE region = ?) EQUALS (VALUES 12.5)");
  await prepared.execute(["north"]);
  await expect(prepared.execute(["south"])).rejects.toThrow("unexpected  (NULL)");
});

test("types may differ where the values do not", async () => {
  const t = await TestEngine.open();
  const cases = [
    ["CAST(0.1 AS FLOAT)", "0.1", "0.2"],
    ["CAST(0.1 AS DOUBLE)", "0.1", "0.10000001"],
    ["CAST('NaN' AS DOUBLE)", "CAST('NaN' AS DOUBLE)", "0"],
    ["CAST(10 AS DECIMAL(38, 2))", "10.000", "10.004"],
    ["CAST(9007199254740993 AS BIGINT)", "9007199254740993.0", "9007199254740992"],
    ["DATE '2026-03-01'", "'2026-03-01'", "'2026-03-01 10:00:00'"],
    ["TIME '10:00:00'", "'10:00:00.000'", "'10:00:00.5'"],
    ["TIMESTAMP '9999-12-31 10:00:00'", "'9999-12-31 10:00:00.0'", "'9999-12-31 10:00:00.000000001'"],
    ["ARRAY[CAST('2026-03-01' AS TIMESTAMP_LTZ(3))]", "ARRAY['2026-03-01']", "ARRAY['2026-03-01 00:00:00.0001']"],
    [
      "CAST('2026-03-01 10:00:00' AS TIMESTAMP_LTZ(3))",
      "'2026-03-01 10:00:00'",
      "TIMESTAMP '2026-03-01 10:00:00.0001'",
    ],
    ["CAST('ab' AS STRING)", "'ab'", "'ab '"],
    ["CAST(NULL AS INT)", "NULL", "0"],
    ["NULL", "NULL", "''"],
    ["ARRAY[CAST(1 AS BIGINT), NULL]", "ARRAY[1, NULL]", "ARRAY[NULL, 1]"],
    ["MAP['a', 1.50, 'b', 2.00]", "MAP['b', 2, 'a', 1.5]", "MAP['a', 1.5]"],
    [
      "ROW(DATE '2026-03-01', ARRAY[CAST(0.1 AS FLOAT)])",
      "ROW('2026-03-01', ARRAY[0.1])",
      "ROW('2026-03-01', ARRAY[1])",
    ],
    [`PARSE_JSON('{"a":1,"b":[2]}')`, `'{"b": [2], "a": 1}'`, `'{"a":1}'`],
    ["ARRAY[MAP[1, 'a', 17, 'b']]", "ARRAY[MAP[17, 'b', 1, 'a']]", "ARRAY[MAP[17, 'a', 1, 'b']]"],
    ["x'00ff'", "x'00FF'", "x'00'"],
  ];
  for (const [actual, same, other] of cases) {
    await t.sql(`ASSERT (SELECT ${actual}) EQUALS (SELECT ${same}); ASSERT (SELECT ${same}) EQUALS (SELECT ${actual})`);
    await refused(t, `ASSERT (SELECT ${actual}) EQUALS (SELECT ${other})`, "1 row is missing, and 1 row is unexpected");
  }
  expect(await messageOf(t, "ASSERT (VALUES DATE '2026-03-01') EQUALS (VALUES '2026-03-02 10:00:00')")).toEndWith(
    "unexpected  ('2026-03-01')\n  missing     ('2026-03-02 10:00:00.000000000')",
  );
});

test("many rows that differ are counted, and few are shown", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE numbers (n INT) WITH
    ('connector' = 'datagen', 'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '5000')`);
  const lines = (await messageOf(t, "ASSERT (TABLE numbers) EQUALS (VALUES 0)")).split("\n");
  expect(lines).toHaveLength(14);
  expect([lines[0], lines[2], lines[13]]).toEqual([
    "The assertion failed: 1 row is missing, and 5000 rows are unexpected.",
    "  missing     (0)",
    "  and 4990 more",
  ]);
});

test("a table that has failed fails only the assertions that read it", async () => {
  const t = await TestEngine.open();
  await t.sql(`
    CREATE TABLE orders (amount INT);
    CREATE MATERIALIZED TABLE shares AS SELECT 100 / amount AS share FROM orders;
    CREATE VIEW shown AS SELECT * FROM shares;
    INSERT INTO orders VALUES (0);
    ASSERT (TABLE orders) EQUALS (VALUES 0)`);
  expect(await messageOf(t, "ASSERT (TABLE shown) EQUALS ()")).toMatch(/`shares` failed: .*by zero/);
});
