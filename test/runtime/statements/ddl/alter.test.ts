import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { refused, TestEngine } from "../../../support/engine.ts";

const loads = async (t) =>
  (await t.sql("SELECT job_id FROM information_schema.refresh_history WHERE kind <> 'STEP'")).flat();
const watched = (format) =>
  `'connector' = 'filesystem', 'path' = 'in', 'format' = '${format}', 'source.monitor-interval' = '1h'`;

test("a new nullable column rewrites nothing, and running jobs give it NULL", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE a (n INT); CREATE TABLE b (n INT); CREATE TABLE c (n INT);
    INSERT INTO b TABLE a; INSERT INTO c TABLE b; CREATE MATERIALIZED TABLE m AS TABLE b; INSERT INTO a VALUES (1); FLUSH`);
  const [before, rowtime] = [await loads(t), await t.value("SELECT `$rowtime` FROM b")];
  await t.sql(
    "ALTER TABLE b ADD (note STRING FIRST, twice AS n * 2); INSERT INTO a VALUES (2); INSERT INTO b VALUES ('x', 3); FLUSH",
  );
  expect(await t.sql("SELECT * FROM b ORDER BY n")).toEqual([
    [null, 1, 2],
    [null, 2, 4],
    ["x", 3, 6],
  ]);
  expect(await t.value("SELECT `$rowtime` FROM b WHERE n = 1")).toBe(rowtime);
  expect([await t.sorted("TABLE m"), await t.sorted("TABLE c")]).toEqual(Array(2).fill([[1], [2], [3]]));
  expect(await loads(t)).toEqual(before);
  await refused(t, "ALTER TABLE c MODIFY n BIGINT", "writes the column 'n' as INT. Stop it first.");
  await refused(t, "ALTER TABLE c ADD k INT NOT NULL", "would write NULL to the column 'k'");
  await refused(t, "ALTER TABLE a ADD PRIMARY KEY (n) NOT ENFORCED", "An INSERT job cannot follow that");
  await refused(t, "ALTER TABLE b DROP (twice, n)", "`m` uses the column 'n'");
});

test("dropping, renaming and retyping a column rewrite the rows, and readers go on", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (id INT PRIMARY KEY NOT ENFORCED, a STRING, b INT, c INT, d AS c + 1);
    INSERT INTO t VALUES (1, '10', 1, 5), (2, 'x', 2, 6); CREATE MATERIALIZED TABLE m AS SELECT SUM(id) AS total FROM t; FLUSH`);
  const before = await loads(t);
  await refused(t, "ALTER TABLE t MODIFY a INT", "'x'");
  expect(await t.sorted("SELECT a FROM t")).toEqual([["10"], ["x"]]);
  await t.sql(
    "INSERT INTO t VALUES (2, '20', 2, 6); ALTER TABLE t MODIFY a BIGINT; ALTER TABLE t DROP b; ALTER TABLE t ADD b STRING",
  );
  expect(await t.sorted("FLUSH; TABLE t")).toEqual([
    [1, 10, 5, 6, null],
    [2, 20, 6, 7, null],
  ]);
  expect([await t.value("TABLE m"), await loads(t)]).toEqual([3, before]);
  await t.sql("ALTER TABLE t RENAME c TO e; INSERT INTO t (id) VALUES (4)");
  await t.restart();
  expect(await t.sorted("SELECT id, e, d FROM t")).toEqual([
    [1, 5, 6],
    [2, 6, 7],
    [4, null, null],
  ]);
  expect(await t.value("FLUSH; TABLE m")).toBe(7);
});

test("a key is added only if it is unique and never NULL", async () => {
  const t = await TestEngine.open();
  await t.sql(
    "CREATE TABLE t (id INT, v INT, w INT); INSERT INTO t VALUES (1, 7, 1), (2, 7, NULL); CREATE MATERIALIZED TABLE m AS SELECT id, v FROM t",
  );
  await refused(t, "ALTER TABLE t ADD PRIMARY KEY (v) NOT ENFORCED", "would not be unique");
  await refused(t, "ALTER TABLE t ADD PRIMARY KEY (w) NOT ENFORCED", "'w' is NOT NULL");
  await t.sql("ALTER TABLE t ADD PRIMARY KEY (id) NOT ENFORCED; INSERT INTO t VALUES (1, 8, 0)");
  expect(await t.sorted("FLUSH; TABLE m")).toEqual([
    [1, 8],
    [2, 7],
  ]);
  await t.sql("ALTER TABLE t DROP PRIMARY KEY; INSERT INTO t VALUES (1, 9, 0)");
  expect(await t.sorted("FLUSH; TABLE m")).toEqual([
    [1, 8],
    [1, 9],
    [2, 7],
  ]);
});

test("partitions are dropped, and appear with their rows", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (n INT, p STRING) PARTITIONED BY (p); INSERT INTO t VALUES (1, 'a'), (2, 'b');
    CREATE MATERIALIZED TABLE m AS SELECT n FROM t; FLUSH`);
  await refused(t, "ALTER TABLE t ADD PARTITION (p = 'a')", "already exists");
  await refused(t, "ALTER TABLE t DROP PARTITION (p = 'a'), PARTITION (p = 'z')", "does not exist");
  await refused(t, "ALTER TABLE t DROP p", "the partitioning uses it");
  await t.sql("ALTER TABLE t ADD PARTITION (p = 'c')");
  expect(t.warnings).toEqual([expect.stringContaining("appears with its first row")]);
  await t.sql("ALTER TABLE t DROP IF EXISTS PARTITION (p = 'a'), PARTITION (p = 'z'); ALTER TABLE t RENAME p TO q");
  expect([await t.sql("SHOW PARTITIONS t"), await t.sql("FLUSH; TABLE m")]).toEqual([[["q=b"]], [[2]]]);
});

test("repairing a source keeps its readers' state, and changing its rows rebuilds them", async () => {
  const t = await TestEngine.open();
  t.addFile("in/a.json", [{ n: 1 }]);
  t.addFile("other/a.json", [{ n: 40 }]);
  await t.sql(
    `CREATE TABLE src (n INT) WITH (${watched("json")}); CREATE MATERIALIZED TABLE m AS SELECT SUM(n) AS total FROM src; FLUSH`,
  );
  const before = await loads(t);
  t.addFile("in/b.json", ["{oops", { n: 2 }]);
  await refused(t, "FLUSH", "b.json");
  await t.sql("ALTER TABLE src SET ('json.ignore-parse-errors' = 'true'); ALTER TABLE src ADD k INT FIRST");
  expect([await t.value("FLUSH; TABLE m"), await loads(t)]).toEqual([3, before]);
  await refused(t, "ALTER TABLE src SET ('pth' = 'other')", "Did you mean 'path'?");
  await refused(t, "ALTER TABLE src SET ('path' = 'gone')", "'gone' does not exist");
  expect(await t.value("ALTER TABLE src SET ('path' = 'other'); FLUSH; TABLE m")).toBe(40);
});

test("a reader of CSV follows a column that is added at the end", async () => {
  const t = await TestEngine.open();
  t.addFile("in/a.csv", ["1,5"]);
  await t.sql(
    `CREATE TABLE src (n INT, k INT) WITH (${watched("csv")}); CREATE MATERIALIZED TABLE m AS SELECT n FROM src; FLUSH`,
  );
  t.addFile("in/b.csv", ["2,6,x"]);
  expect(await t.sorted("ALTER TABLE src ADD note STRING; FLUSH; TABLE m")).toEqual([[1], [2]]);
});

test("a table over a view is rebuilt only if its rows can change", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2); CREATE VIEW v AS SELECT n FROM t;
    CREATE VIEW w AS TABLE v; CREATE MATERIALIZED TABLE m AS SELECT SUM(n) AS total FROM w; FLUSH`);
  const before = await loads(t);
  await t.sql("CREATE OR REPLACE VIEW v COMMENT 'wider' AS SELECT n, n + 1 AS k FROM t");
  await t.sql("CREATE OR ALTER MATERIALIZED TABLE m AS SELECT SUM(n) AS total FROM w; FLUSH");
  expect(await loads(t)).toEqual(before);
  await refused(t, "ALTER VIEW v AS SELECT n AS k FROM t", "`w` would fail");
  await refused(t, "ALTER VIEW v AS SELECT total AS n FROM m", "would depend on itself");
  await refused(t, "CREATE OR REPLACE VIEW t AS SELECT 1 AS n", "'t' is a table");
  await refused(t, "ALTER TABLE m ADD k INT", "Use ALTER MATERIALIZED TABLE");
  expect(await t.value("ALTER VIEW v AS SELECT n FROM t WHERE n > 1; FLUSH; TABLE m")).toBe(2);
});

test("dependants follow a new name without reading a row again", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE DATABASE other; CREATE TABLE a (n INT, p STRING);
    CREATE TABLE t (n INT, p STRING, ts AS TO_TIMESTAMP_LTZ(n, 0), WATERMARK FOR ts AS ts) PARTITIONED BY (p); INSERT INTO t TABLE a;
    CREATE VIEW v AS SELECT t.n, default_database.t.p FROM t WHERE n IN (SELECT x.n FROM t AS x);
    CREATE VIEW windows AS SELECT n FROM TABLE(TUMBLE(TABLE t, DESCRIPTOR(ts), INTERVAL '1' HOUR));
    CREATE MATERIALIZED TABLE m PARTITIONED BY (p) AS SELECT p, SUM(n) AS total FROM v GROUP BY p;
    CREATE MATERIALIZED TABLE copy AS TABLE m; INSERT INTO a VALUES (1, 'x'); FLUSH`);
  const before = await loads(t);
  await refused(t, "ALTER TABLE t RENAME TO v", "already exists");
  await t.sql("ALTER TABLE t RENAME TO other.u; ALTER VIEW v RENAME TO w; ALTER MATERIALIZED TABLE m RENAME TO sums");
  await t.sql("CREATE TABLE t (other INT); INSERT INTO a VALUES (2, 'x'); FLUSH");
  await t.restart();
  expect([await t.sql("TABLE copy"), await t.sorted("TABLE windows")]).toEqual([[["x", 3]], [[1], [2]]]);
  await t.sql("CREATE OR ALTER MATERIALIZED TABLE copy AS TABLE sums; FLUSH");
  expect(await loads(t)).toEqual(before);
  expect((await t.sql("SHOW JOBS")).map(([, name]) => name).slice(0, 2)).toEqual([
    "insert-into_default_catalog.other.u",
    "Materialized_table_`default_catalog`.`default_database`.`sums`_continuous_refresh_job",
  ]);
  const folders = (database) => readdirSync(t.path("data/tables/default_catalog", database));
  expect([folders("default_database"), folders("other"), folders("other/u")]).toEqual([["sums"], ["u"], ["p=x"]]);
  expect(await t.sql("ALTER MATERIALIZED TABLE sums REBUILD; FLUSH; TABLE sums")).toEqual([["x", 3]]);
});

test("no row of a running job is lost or doubled while its table is rewritten and renamed", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE a (n INT, p INT); CREATE TABLE b0 (n INT, p INT, x INT) PARTITIONED BY (p);
    INSERT INTO b0 (n, p) TABLE a; CREATE MATERIALIZED TABLE m AS SELECT COUNT(n) AS seen FROM b0`);
  let [count, isAltering] = [0, true];
  const writing = (async () => {
    for (; isAltering; count++)
      await Array.fromAsync(t.engine.session().execute(`INSERT INTO a VALUES (1, ${count % 2})`));
  })();
  for (const round of [0, 1, 2])
    await t.sql(
      `ALTER TABLE b${round} DROP x; ALTER TABLE b${round} ADD x INT; ALTER TABLE b${round} RENAME TO b${round + 1}`,
    );
  isAltering = false;
  await writing;
  expect([await t.value("FLUSH; TABLE m"), await t.value("SELECT COUNT(*) FROM b3")]).toEqual([count, count]);
});
