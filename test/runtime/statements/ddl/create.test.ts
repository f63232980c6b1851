import { expect, test } from "bun:test";
import { refused, TestEngine } from "../../../support/engine.ts";

const files = (path, format) => `'connector' = 'filesystem', 'path' = '${path}', 'format' = '${format}'`;
const columns = async (t, table) => (await t.sql(`DESCRIBE ${table}`)).map(([name, type]) => `${name} ${type}`);
const BATCH = "SET 'execution.runtime-mode' = 'batch'";

test("CREATE TABLE AS follows its source, or in batch mode copies it once", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE src (k STRING, n INT); INSERT INTO src VALUES ('a', 1)");
  const id = await t.value(
    "CREATE TABLE sums (note STRING, total BIGINT) AS SELECT k, SUM(n) AS total FROM src GROUP BY k",
  );
  expect((await t.sql(`DESCRIBE JOB '${id}'`))[0].slice(1, 3)).toEqual([
    "insert-into_default_catalog.default_database.sums",
    "RUNNING",
  ]);
  expect(await t.value(`${BATCH}; CREATE TABLE once (n, k) AS TABLE src`)).toBe(1);
  await t.sql(
    `CREATE TABLE sent WITH (${files("out", "json")}) AS TABLE src; CREATE TABLE IF NOT EXISTS once AS SELECT 1 AS n`,
  );
  await t.sql("INSERT INTO src VALUES ('a', 2); FLUSH");
  expect(await columns(t, "sums")).toEqual(["note STRING", "k STRING", "total BIGINT"]);
  expect([await t.sql("TABLE sums"), await t.sql("TABLE once"), await t.sql("TABLE sent")]).toEqual([
    [[null, "a", 3]],
    [[1, "a"]],
    [["a", 1]],
  ]);
});

test("a CREATE TABLE AS that fails leaves no table, and a REPLACE that fails leaves the old one", async () => {
  const t = await TestEngine.open();
  await t.sql(
    `CREATE TABLE src (s STRING); INSERT INTO src VALUES ('1'), ('x'); CREATE TABLE gone (n INT) WITH (${files("gone", "csv")})`,
  );
  await refused(t, "CREATE TABLE t AS TABLE gone", "does not exist");
  await refused(t, `${BATCH}; CREATE TABLE t AS SELECT CAST(s AS INT) AS n FROM src`, "'x'");
  await refused(t, "REPLACE TABLE t AS TABLE src", "does not exist");
  await refused(t, "REPLACE TABLE src AS SELECT CAST(s AS INT) AS n FROM src", "'x'");
  expect([await t.sql("SHOW TABLES"), await t.sorted("TABLE src")]).toEqual([
    [["gone"], ["src"]],
    [["1"], ["x"]],
  ]);
});

test("REPLACE TABLE AS ends the old table's jobs, and its dependants follow", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE src (n INT); INSERT INTO src VALUES (1), (2); CREATE OR REPLACE TABLE t AS TABLE src;
    CREATE MATERIALIZED TABLE m AS SELECT SUM(n) AS total FROM t; FLUSH`);
  await refused(t, "REPLACE TABLE t AS SELECT n AS k FROM src", "uses the column 'n'");
  await refused(t, "REPLACE TABLE t AS TABLE t", "would read what it writes");
  expect(
    await t.value("REPLACE TABLE t AS SELECT n * 10 AS n FROM src; INSERT INTO src VALUES (3); FLUSH; TABLE m"),
  ).toBe(60);
  expect(
    await t.value(
      `${BATCH}; REPLACE TABLE t AS SELECT n, 'a' AS s FROM t WHERE n > 10; INSERT INTO src VALUES (4); FLUSH; TABLE m`,
    ),
  ).toBe(50);
});

test("LIKE merges by Flink's rules", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE base (id INT, ts TIMESTAMP(3), twice AS id * 2, WATERMARK FOR ts AS ts, PRIMARY KEY (id) NOT ENFORCED)
    PARTITIONED BY (id) WITH (${files("a", "json")})`);
  const created = (clauses) => t.value(`DROP TABLE IF EXISTS t; CREATE TABLE t ${clauses}; SHOW CREATE TABLE t`);
  expect(await created("WITH ('path' = 'b') LIKE base")).toBe(
    (await t.value("SHOW CREATE TABLE base")).replace("`base`", "`t`").replace("'a'", "'b'"),
  );
  expect(await created("(note STRING) LIKE base (EXCLUDING ALL INCLUDING GENERATED)")).toBe(
    await created("(id INT NOT NULL, ts TIMESTAMP(3), twice AS id * 2, note STRING)"),
  );
  expect(await created("(twice AS id + id) LIKE base (OVERWRITING GENERATED)")).toContain("`id` + `id`");
  await refused(t, "CREATE TABLE u (id INT) LIKE base", "already has the column 'id'");
  await refused(t, "CREATE TABLE u (twice AS id) LIKE base", "Add OVERWRITING or EXCLUDING GENERATED");
  await refused(t, "CREATE TABLE u WITH ('path' = 'b') LIKE base (INCLUDING OPTIONS)", "the option 'path'");
  await refused(t, "CREATE TABLE u LIKE base (OVERWRITING PARTITIONS)", "not for PARTITIONS");
});

test("a table over files infers its columns", async () => {
  const t = await TestEngine.open();
  t.addFile("j/day=2025-01-02/a.json", [
    { id: 1, at: "2025-01-02T03:04:05Z", tags: ["a"], mixed: 1, user: { age: null } },
  ]);
  t.addFile("j/day=2025-01-03/a.json", ['[{"id": 2.5, "mixed": "x", "user": {"age": 3}, "ok": true}]']);
  t.addFile("c/a.csv", ["Report", "id;zip;price;born;note", "1;007;1.5;2001-02-03;a, b", "2;123;;2004-05-06;"]);
  t.addFile("bare/a.csv", ["1,x,2025-01-02 03:04:05.123456"]);
  await t.sql(`CREATE TABLE j PARTITIONED BY (\`day\`) WITH (${files("j", "json")});
    CREATE TABLE c WITH (${files("c", "csv")}); CREATE TABLE bare WITH (${files("bare", "csv")})`);
  expect(await columns(t, "j")).toEqual([
    "id DOUBLE",
    "at TIMESTAMP_LTZ(3)",
    "tags ARRAY<STRING>",
    "mixed STRING",
    "user ROW<`age` BIGINT>",
    "ok BOOLEAN",
    "day DATE",
  ]);
  expect(await t.sql("SELECT id, mixed, `day` FROM j")).toEqual([
    [1, "1", "2025-01-02"],
    [2.5, "x", "2025-01-03"],
  ]);
  expect(await t.sql("TABLE c")).toEqual([
    [1, "007", 1.5, "2001-02-03", "a, b"],
    [2, "123", null, "2004-05-06", ""],
  ]);
  expect(await columns(t, "bare")).toEqual(["f0 BIGINT", "f1 STRING", "f2 TIMESTAMP(6)"]);

  await t.sql(`${BATCH}; CREATE TABLE written WITH (${files("p", "parquet")}) AS SELECT id, tags, \`user\`, ok, \`day\`, MAP[mixed, 1] AS m,
    CAST(id AS DECIMAL(5, 1)) AS d, CAST(id AS TINYINT) AS tiny, CAST(\`at\` AS TIMESTAMP(6)) AS ts FROM j; CREATE TABLE p WITH (${files("p", "parquet")})`);
  expect(await t.sql("TABLE p")).toEqual(await t.sql("TABLE written"));
  expect((await columns(t, "p")).slice(-4)).toEqual([
    "m MAP<STRING, INT>",
    "d DECIMAL(5, 1)",
    "tiny TINYINT",
    "ts TIMESTAMP(6)",
  ]);
  t.addFile("empty/a.json", []);
  await refused(t, `CREATE TABLE e WITH (${files("empty", "json")})`, "holds no record");
  await refused(t, `CREATE TABLE e WITH (${files("j", "debezium-json")})`, "cannot be inferred");
});

test("temporary objects hide lasting ones, and end with their session", async () => {
  const t = await TestEngine.open();
  t.addFile("in/a.csv", ["1"]);
  t.addFile("other/a.csv", ["2"]);
  await t.sql(`CREATE TABLE t (n INT); CREATE TEMPORARY TABLE t (n INT) WITH (${files("in", "csv")});
    CREATE TEMPORARY VIEW v AS TABLE t; CREATE OR REPLACE TEMPORARY VIEW v AS SELECT n + 10 AS n FROM t`);
  expect(await t.sorted("TABLE v UNION ALL SELECT n FROM t /*+ OPTIONS('path' = 'other') */")).toEqual([[2], [11]]);
  await t.sql("INSERT INTO t /*+ OPTIONS('path' = 'out') */ TABLE v; FLUSH");
  expect(await t.sql("SELECT n FROM t /*+ OPTIONS('path' = 'out') */")).toEqual([[11]]);
  await refused(t, "CREATE VIEW w AS TABLE v", "the temporary view 'v'");
  await refused(t, "ALTER TABLE t ADD k INT", "is temporary");
  await refused(t, "DROP TABLE t", "Use DROP TEMPORARY");
  await refused(t, "CREATE TEMPORARY TABLE u (n INT)", "needs a 'connector'");
  await t.restart();
  expect([await t.sql("SHOW TABLES"), await t.sql("TABLE t")]).toEqual([[["t"]], []]);
});

test("SHOW CREATE gives back what defines the same object", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE \`a b\` (id INT COMMENT 'it''s', r ROW<x ARRAY<DECIMAL(5, 2)>>, ts TIMESTAMP_LTZ(3) METADATA FROM '$rowtime' VIRTUAL,
      next_id AS id + 1, WATERMARK FOR ts AS ts - INTERVAL '1' SECOND, CONSTRAINT pk PRIMARY KEY (id) NOT ENFORCED) COMMENT 'c' PARTITIONED BY (id);
    CREATE VIEW v (k) COMMENT 'd' AS SELECT id FROM \`a b\`; CREATE MATERIALIZED TABLE m AS TABLE v`);
  const shown = async () => [
    await t.value("SHOW CREATE TABLE `a b`"),
    await t.value("SHOW CREATE VIEW v"),
    await t.value("SHOW CREATE MATERIALIZED TABLE m"),
  ];
  const first = await shown();
  await refused(t, "DROP TABLE `a b`", "it is read by the view");
  await t.sql(`DROP TABLE \`a b\` CASCADE; ${first.join(";")}`);
  expect(await shown()).toEqual(first);
  expect(await t.sql("SHOW COLUMNS FROM `a b` LIKE 'i%'")).toEqual([
    ["id", "INT", false, "PRI(id)", null, null, "it's"],
  ]);
});

test("catalogs and databases last, and hold their own tables", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE CATALOG c WITH ('type' = 'generic_in_memory', 'default-database' = 'main'); USE CATALOG c;
    CREATE DATABASE d; USE d; CREATE VIEW v AS SELECT CURRENT_DATABASE() AS db`);
  await refused(t, "DROP DATABASE d", "it is in use");
  await t.restart();
  expect(await t.sql("SELECT db, CURRENT_DATABASE() FROM c.d.v")).toEqual([["d", "default_database"]]);
  expect(await t.sql("SHOW DATABASES IN c")).toEqual([["d"], ["main"]]);
  await refused(t, "DROP DATABASE c.d", "it holds v");
  expect(await t.sql("DROP DATABASE c.d CASCADE; DROP CATALOG c; SHOW CATALOGS")).toEqual([["default_catalog"]]);
});
