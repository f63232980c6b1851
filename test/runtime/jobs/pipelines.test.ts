import { expect, test } from "bun:test";
import { readdirSync, rmSync } from "node:fs";
import { TestEngine } from "../../support/engine.ts";
import { seeded } from "../../support/random.ts";

const WATCHED =
  "WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'source.monitor-interval' = '5ms')";

/** `gaps` logs every row that `diamond` ever commits, and each should be 0. */
const DIAMOND = `
  CREATE MATERIALIZED TABLE doubled AS SELECT v * 2 AS v FROM src;
  CREATE MATERIALIZED TABLE sum_doubled AS SELECT COALESCE(SUM(v), 0) AS s FROM doubled;
  CREATE MATERIALIZED TABLE sum_plain AS SELECT COALESCE(SUM(v), 0) AS s FROM src;
  CREATE MATERIALIZED TABLE diamond WITH ('connector' = 'filesystem', 'path' = 'log', 'format' = 'debezium-json')
    AS SELECT a.s - b.s - c.s AS gap, b.s FROM sum_doubled a, sum_plain b, (SELECT COALESCE(SUM(v), 0) AS s FROM src) c;
  CREATE TABLE gaps (after ROW<gap INT>) WITH ('connector' = 'filesystem', 'path' = 'log', 'format' = 'json');`;

for (const kind of ["stored table", "folder"]) {
  test(`a table that reads a ${kind} by several paths never mixes old and new`, async () => {
    const db = await TestEngine.open();
    db.addFile("in/000", [{ v: 0 }]);
    await db.sql(`CREATE TABLE src (v INT) ${kind === "folder" ? WATCHED : ""}; ${DIAMOND}`);
    for (let v = 1; v <= 60; v++) {
      if (kind === "folder") db.addFile(`in/${String(v).padStart(3, "0")}`, [{ v }]);
      else await db.sql(`INSERT INTO src VALUES (${v})`);
      await Bun.sleep(5);
    }
    expect(await db.sql("FLUSH; SELECT * FROM diamond")).toEqual([[0, 1830]]);
    expect(await db.sql("SELECT DISTINCT after.gap FROM gaps WHERE after IS NOT NULL")).toEqual([[0]]);
    expect(db.logged).toEqual([]);
  });
}

test("no table of a generated graph mixes old and new", async () => {
  const random = seeded(3);
  for (let graph = 0; graph < 4; graph++) {
    const db = await TestEngine.open();
    await db.sql("CREATE TABLE src (v INT); CREATE MATERIALIZED TABLE t0 AS SELECT COUNT(*) AS n, 0 AS gap FROM src");
    for (let index = 1; index <= 10; index++) {
      const [a, b] = [1, 2].map(() => `t${Math.max(0, index - 1 - random.below(3))}`);
      await db.sql(
        `CREATE MATERIALIZED TABLE t${index} AS SELECT a.n, ABS(a.n - b.n) + a.gap + b.gap AS gap FROM ${a} a, ${b} b`,
      );
    }
    await db.sql(`CREATE MATERIALIZED TABLE log WITH ('connector' = 'filesystem', 'path' = 'log', 'format' = 'debezium-json')
        AS SELECT * FROM t10;
      CREATE TABLE gaps (after ROW<gap BIGINT>) WITH ('connector' = 'filesystem', 'path' = 'log', 'format' = 'json'); FLUSH`);
    for (let v = 1; v <= 12; v++) await db.sql(`INSERT INTO src VALUES (${v})`).then(() => Bun.sleep(5));
    expect(await db.sql("FLUSH; SELECT * FROM t10")).toEqual([[12, 0]]);
    expect(await db.sql("SELECT DISTINCT after.gap FROM gaps WHERE after IS NOT NULL")).toEqual([[0]]);
  }
});

test("a table below a diamond does not wait for that diamond's paths", async () => {
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (v INT); CREATE TABLE other (w INT); ${DIAMOND}
    CREATE MATERIALIZED TABLE below AS SELECT s, w FROM diamond, other; INSERT INTO src VALUES (1); FLUSH`);
  await db.sql("ALTER MATERIALIZED TABLE doubled SUSPEND; INSERT INTO other VALUES (7); FLUSH");
  expect(await db.sql("SELECT * FROM below")).toEqual([[1, 7]]);
});

test("a diamond waits while one of its paths is suspended", async () => {
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (v INT); ${DIAMOND} INSERT INTO src VALUES (1); FLUSH`);
  await db.sql("ALTER MATERIALIZED TABLE doubled SUSPEND; INSERT INTO src VALUES (2); FLUSH");
  expect(await db.sql("SELECT * FROM diamond")).toEqual([[0, 1]]);
  expect(await db.status("diamond", "status || ': ' || last_error")).toContain("DEGRADED: It waits for a suspended");
  expect(await db.sql("ALTER MATERIALIZED TABLE doubled RESUME; FLUSH; SELECT * FROM diamond")).toEqual([[0, 3]]);
});

test("FRESHNESS = DOWNSTREAM follows the most demanding consumer, through views and other such tables", async () => {
  const db = await TestEngine.open();
  const seconds = async () => [
    await db.status("base", "freshness_seconds"),
    await db.status("middle", "freshness_seconds"),
  ];
  await db.sql(`CREATE TABLE src (v INT);
    CREATE MATERIALIZED TABLE base FRESHNESS = DOWNSTREAM REFRESH_MODE = FULL AS SELECT * FROM src;
    CREATE MATERIALIZED TABLE middle FRESHNESS = DOWNSTREAM AS SELECT * FROM base;
    CREATE VIEW seen AS SELECT * FROM middle;
    CREATE MATERIALIZED TABLE slow FRESHNESS = INTERVAL '10' MINUTE AS SELECT * FROM seen`);
  expect(await seconds()).toEqual([600, 600]);
  await db.sql("CREATE MATERIALIZED TABLE fast FRESHNESS = INTERVAL '7' SECOND AS SELECT * FROM seen");
  expect(await seconds()).toEqual([6, 7]);
  await db.sql("DROP MATERIALIZED TABLE fast");
  expect(await seconds()).toEqual([600, 600]);
  expect(await db.value("SHOW CREATE MATERIALIZED TABLE base")).toContain("FRESHNESS = DOWNSTREAM");
});

test("a table that others read is dropped only with CASCADE, which removes all their files", async () => {
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (k STRING, v INT) PARTITIONED BY (k); INSERT INTO src VALUES ('a', 1);
    CREATE VIEW seen AS SELECT * FROM src;
    CREATE MATERIALIZED TABLE t REFRESH_MODE = FULL AS SELECT * FROM seen; FLUSH`);
  expect((await db.refusal("DROP TABLE src")).message).toContain("`seen`");
  expect(await db.sql("DROP TABLE src CASCADE; SHOW TABLES")).toEqual([]);
  expect(await db.sql("SHOW JOBS")).toEqual([]);
  expect(readdirSync(db.path("data/tables/default_catalog/default_database"))).toEqual([]);
});

test("a replaced file makes its readers rebuild", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ v: 1 }, { v: 2 }]);
  await db.sql(
    `CREATE TABLE src (v INT) ${WATCHED}; CREATE MATERIALIZED TABLE t AS SELECT SUM(v) AS s FROM src; FLUSH`,
  );
  db.addFile("in/1", [{ v: 7 }]);
  expect(await db.sql("FLUSH; SELECT * FROM t")).toEqual([[7]]);
});

test("the history that TO_CHANGELOG has recorded is not lost to a rebuild", async () => {
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (v INT); INSERT INTO src VALUES (1);
    CREATE MATERIALIZED TABLE t AS SELECT * FROM TO_CHANGELOG(TABLE src); FLUSH; DELETE FROM src; FLUSH`);
  for (const change of ["REBUILD", "AS SELECT op, v + 1 AS v FROM TO_CHANGELOG(TABLE src)"]) {
    expect((await db.refusal(`ALTER MATERIALIZED TABLE t ${change}; FLUSH`)).message).toContain("the past changes");
  }
  expect(await db.value("SELECT COUNT(*) FROM t")).toBe(2);
});

test("a replaced file does not cost the rows of one that was deleted meanwhile", async () => {
  const db = await TestEngine.open();
  for (const v of [1, 2]) db.addFile(`in/${v}`, [{ v }]);
  await db.sql(
    `CREATE TABLE src (v INT) ${WATCHED}; CREATE MATERIALIZED TABLE t AS SELECT SUM(v) AS s FROM src; FLUSH`,
  );
  await db.engine.close();
  db.addFile("in/1", [{ v: 70 }]);
  rmSync(db.path("in/2"));
  await db.restart();
  expect((await db.refusal("FLUSH")).message).toContain("evolution.allow-data-loss");
  expect(await db.value("SELECT s FROM t")).toBe(3);
  await db.sql(
    "ALTER MATERIALIZED TABLE t SET ('evolution.allow-data-loss' = 'true'); ALTER MATERIALIZED TABLE t RESUME",
  );
  expect(await db.value("FLUSH; SELECT s FROM t")).toBe(70);
});

test("FLUSH goes through a job that writes the files which a table reads", async () => {
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (v INT); CREATE TABLE files (v INT) ${WATCHED}; INSERT INTO files SELECT * FROM src;
    CREATE MATERIALIZED TABLE t AS SELECT * FROM files`);
  expect(await db.sql("INSERT INTO src VALUES (1); FLUSH t; SELECT * FROM t")).toEqual([[1]]);
});

test("a failed table keeps its rows while others run, and RESUME can pass over the bad record", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ v: 1 }]);
  await db.sql(
    `CREATE TABLE src (v INT) ${WATCHED}; CREATE MATERIALIZED TABLE t AS SELECT SUM(v) AS s FROM src; FLUSH`,
  );
  db.addFile("in/2", [{ v: 2 }, "{oops", { v: 4 }]);
  expect((await db.refusal("FLUSH t")).message).toMatch(/in\/2.*line 2/);
  expect(await db.status("t")).toBe("FAILED");
  expect(await db.sql("SELECT * FROM t")).toEqual([[1]]);
  await db.refusal("ALTER MATERIALIZED TABLE t RESUME; FLUSH t");
  expect(
    await db.sql("ALTER MATERIALIZED TABLE t RESUME WITH ('scan.skip-failed' = 'true'); FLUSH; SELECT * FROM t"),
  ).toEqual([[7]]);
  expect(await db.status("t", "skipped_rows")).toBe(1);
  expect(await db.value("SELECT error FROM information_schema.refresh_history WHERE kind = 'SKIP'")).toContain(
    "line 2",
  );
});

test("each RESUME passes over one more bad record, or over the rows whose expressions failed", async () => {
  const db = await TestEngine.open();
  const skip = "ALTER MATERIALIZED TABLE t RESUME WITH ('scan.skip-failed' = 'true'); FLUSH; SELECT * FROM t";
  db.addFile("in/1", [{ v: 1 }, "{oops", "{again", { v: 2 }]);
  await db.refusal(
    `CREATE TABLE src (v INT) ${WATCHED}; CREATE MATERIALIZED TABLE t AS SELECT SUM(10 / v) AS s FROM src; FLUSH`,
  );
  expect((await db.refusal(skip)).message).toContain("line 3");
  expect(await db.sql(skip)).toEqual([[15]]);
  for (const [file, total] of [
    ["in/2", 17],
    ["in/3", 19],
  ]) {
    db.addFile(file, [{ v: 0 }, { v: 5 }]);
    expect((await db.refusal("FLUSH")).message).toMatch(/division by zero/i);
    expect(await db.sql(skip)).toEqual([[total]]);
  }
  expect(await db.status("t", "skipped_rows")).toBe(4);
});

test("a FULL table is mirrored to files that take no deletes", async () => {
  const db = await TestEngine.open();
  const files = "PARTITIONED BY (k) WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json')";
  await db.sql(`CREATE TABLE src (k STRING, v INT); INSERT INTO src VALUES ('a', 1), ('b', 2), ('c', 3);
    CREATE MATERIALIZED TABLE t ${files} REFRESH_MODE = FULL AS SELECT * FROM src; FLUSH;
    CREATE TABLE mirror (k STRING, v INT) ${files};
    DELETE FROM src WHERE k = 'a'; UPDATE src SET v = 20 WHERE k = 'b'; ALTER MATERIALIZED TABLE t REFRESH; FLUSH`);
  expect(await db.sorted("SELECT * FROM mirror")).toEqual([
    ["b", 20],
    ["c", 3],
  ]);

  const unpartitioned = files.replace("PARTITIONED BY (k)", "");
  await db.sql(`CREATE OR ALTER MATERIALIZED TABLE t ${unpartitioned} REFRESH_MODE = FULL AS SELECT * FROM src; FLUSH;
    CREATE TABLE flat (k STRING, v INT) ${unpartitioned}`);
  expect(await db.sorted("SELECT * FROM flat")).toEqual([
    ["b", 20],
    ["c", 3],
  ]);
  await db.sql(`CREATE OR ALTER MATERIALIZED TABLE t ${files} REFRESH_MODE = FULL AS SELECT * FROM src; FLUSH`);
  expect(await db.value("SELECT COUNT(*) FROM flat")).toBe(2);
});
