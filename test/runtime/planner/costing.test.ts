import { describe, expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";

const range = (length, row) => Array.from({ length }, (_, index) => row(index));
const watched = (name, columns) =>
  `CREATE TABLE ${name} (${columns}) WITH ('connector' = 'filesystem', 'path' = '${name}', 'format' = 'json', 'source.monitor-interval' = '1 h');`;

/** Every row of `a` meets a tenth of `b`, and only one row of `b` has a partner in `c`. */
async function open() {
  const db = await TestEngine.open();
  db.addFile(
    "a/1",
    range(300, (id) => ({ id, kind: id % 10 })),
  );
  db.addFile(
    "b/1",
    range(300, (id) => ({ id, kind: id % 10 })),
  );
  db.addFile("c/1", [{ id: 7 }]);
  await db.sql(watched("a", "id INT, kind INT") + watched("b", "id INT, kind INT") + watched("c", "id INT"));
  return db;
}

/** Now `c` multiplies the rows of `b`, and the other order is the better one. */
const turnStatistics = (db) =>
  db.addFile(
    "c/2",
    range(30_000, (row) => ({ id: 100 + (row % 100) })),
  );

const pairs = (from) => `SELECT a.id AS x, b.id AS y FROM ${from} WHERE a.kind = b.kind AND b.id = c.id`;
const latest = (value) =>
  `SELECT b.kind, ${value} AS v FROM a, b, c WHERE a.kind = b.kind AND b.id = c.id GROUP BY b.kind`;
const heldRows = (db, table) =>
  db.value(`SELECT SUM(state_rows) FROM information_schema.operators WHERE table_name = '${table}'`);
const jobOf = (db, table) =>
  db.sql("SELECT job_id FROM information_schema.refresh_history WHERE table_name = ?", [table]);
const scansIn = (text) => Array.from(text.matchAll(/Scan\((\w+)/g), ([, name]) => name);
/** The tables of the join that comes first, which is the deepest. */
function firstJoined(text) {
  const lines = text.split("\n");
  const depths = lines.map((line) => line.indexOf("Join("));
  const start = depths.indexOf(Math.max(...depths));
  const below = lines.slice(start + 1);
  const end = below.findIndex((line) => line.search(/[A-Z]/) <= depths[start]);
  return scansIn(below.slice(0, end < 0 ? undefined : end).join()).sort();
}
const storedOrder = async (db, table) => firstJoined(await db.value(`EXPLAIN MATERIALIZED TABLE ${table}`));

describe("a job", () => {
  test("holds the same in whichever order its tables are written", async () => {
    const db = await open();
    await db.sql(`CREATE MATERIALIZED TABLE abc AS ${pairs("a, b, c")};
      CREATE MATERIALIZED TABLE cba AS ${pairs("c, b, a")}; FLUSH`);
    expect([await heldRows(db, "abc"), await heldRows(db, "cba")]).toEqual([602, 602]);
    expect(await db.sorted("SELECT * FROM abc")).toEqual(range(30, (row) => [row * 10 + 7, 7]));
  });

  test("keeps its plan when the statistics move, until it is rebuilt", async () => {
    const db = await open();
    const define = (query, start = "") => db.sql(`CREATE OR ALTER MATERIALIZED TABLE t ${start} AS ${query}; FLUSH`);
    await db.sql(`CREATE VIEW kinds AS SELECT id, kind FROM a`);
    const query = (value) => latest(value).replace("FROM a,", "FROM kinds AS a,");
    await define(query("SUM(a.id) + SUM(c.id)"));
    expect(await storedOrder(db, "t")).toEqual(["b", "c"]);
    const job = await jobOf(db, "t");
    turnStatistics(db);
    await db.restart();

    await define(query("SUM(a.id) + SUM(c.id)"));
    await define(query("SUM(a.id) + SUM(c.id)").replace("kinds AS a", "(SELECT * FROM kinds) AS a"));
    await db.sql("ALTER VIEW kinds AS SELECT id, kind, 1 AS unread FROM a; FLUSH");
    expect(await jobOf(db, "t")).toEqual(job);

    await define(query("SUM(a.id) - SUM(c.id)"), "START_MODE = RESUME_OR_FROM_BEGINNING");
    expect(db.warnings).toEqual([]);
    expect(await storedOrder(db, "t")).toEqual(["b", "c"]);
    const rows = await db.sorted("SELECT * FROM t");
    expect(rows).toEqual(await db.sorted(query("SUM(a.id) - SUM(c.id)")));

    await db.sql("ALTER MATERIALIZED TABLE t REBUILD; FLUSH");
    expect(await storedOrder(db, "t")).toEqual(["a", "b"]);
    expect(await db.sorted("SELECT * FROM t")).toEqual(rows);
  });

  test("over empty tables joins first what is filtered or has a key", async () => {
    const db = await TestEngine.open();
    await db.sql(`CREATE TABLE a (id INT, kind INT); CREATE TABLE b (id INT, kind INT);
      CREATE TABLE c (id INT PRIMARY KEY NOT ENFORCED, name STRING);
      CREATE MATERIALIZED TABLE t AS ${pairs("a, b, c")} AND c.name = 'x'`);
    expect(await storedOrder(db, "t")).toEqual(["b", "c"]);
  });

  test("takes a table that has yet to load for what its query will give", async () => {
    const db = await open();
    await db.sql(`CREATE MATERIALIZED TABLE few AS SELECT * FROM c; ALTER MATERIALIZED TABLE few SUSPEND;
      CREATE MATERIALIZED TABLE t AS ${pairs("a, b, few AS c")}`);
    expect(await storedOrder(db, "t")).toEqual(["b", "few"]);
  });

  test("under a TTL joins as it is written", async () => {
    const db = await open();
    await db.sql(`SET 'table.exec.state.ttl' = '1 h'; CREATE MATERIALIZED TABLE t AS ${pairs("a, b, c")}`);
    expect(await storedOrder(db, "t")).toEqual(["a", "b"]);
  });
});

test("a FULL table chooses its order at each run", async () => {
  const db = await open();
  await db.sql(`CREATE MATERIALIZED TABLE t REFRESH_MODE = FULL AS ${latest("SUM(a.id + c.id)")}; FLUSH`);
  expect(await storedOrder(db, "t")).toEqual(["b", "c"]);
  turnStatistics(db);
  expect(await storedOrder(db, "t")).toEqual(["a", "b"]);
});

test("an expression that can fail sees only the rows that all the joins pass", async () => {
  const db = await open();
  const query = `${pairs("a, b, c")} AND 100 / (a.kind - 3) > 0`;
  await db.sql(`CREATE MATERIALIZED TABLE t AS ${query}; FLUSH`);
  expect(await storedOrder(db, "t")).toEqual(["b", "c"]);
  expect([await db.value("SELECT COUNT(*) FROM t"), (await db.sql(query)).length]).toEqual([30, 30]);
});

test("a sum that is made before a join must fit only once it is whole, and only if it is used", async () => {
  const db = await TestEngine.open();
  const most = 2 ** 31 - 1;
  db.addFile(
    "sales/1",
    range(900, (row) => ({ shop: row % 3, amount: [most, -most, most][row % 3] })),
  );
  db.addFile(
    "shops/1",
    [0, 1].map((id) => ({ id, town: "a" })),
  );
  await db.sql(`${watched("sales", "shop INT, amount INT")} ${watched("shops", "id INT, town STRING")}
    CREATE MATERIALIZED TABLE t AS SELECT town, SUM(amount) AS total FROM sales JOIN shops ON shop = id GROUP BY town; FLUSH`);
  expect(await heldRows(db, "t")).toBeLessThan(20);
  expect(await db.sql("SELECT * FROM t")).toEqual([["a", 0]]);
  db.addFile("shops/2", [{ id: 2, town: "b" }]);
  expect((await db.refusal("FLUSH")).message).toContain("SUM(amount)");
});

test("EXPLAIN estimates rows from a sample of text, and from Parquet's footers", async () => {
  const db = await TestEngine.open();
  db.addFile(
    "text/1",
    range(100_000, (row) => ({ id: 100_000 + row, kind: (row * 7) % 10 })),
  );
  await db.sql(`${watched("text", "id INT, kind INT")} SET 'execution.runtime-mode' = 'batch';
    CREATE TABLE columns WITH ('connector' = 'filesystem', 'path' = 'columns', 'format' = 'parquet') AS SELECT * FROM text;
    CREATE TABLE stored AS SELECT * FROM text`);
  for (const table of ["text", "columns", "stored"]) {
    const text = await db.value(`EXPLAIN ESTIMATED_COST SELECT kind FROM ${table} WHERE id >= 175000 GROUP BY kind`);
    const estimates = Array.from(text.matchAll(/(Aggregate|Filter|Scan).*estimate: ([\d,]+)/g), ([, , rows]) => rows);
    expect(estimates, table).toEqual(["10", "25,000", "100,000"]);
  }
});

test("ANALYZE TABLE corrects what the first rows suggest, lasts through a restart, and gives way when the table doubles", async () => {
  const db = await TestEngine.open();
  const rows = range(20_000, (row) => ({ k: row < 10_000 ? 0 : row % 500, tags: ["x"] }));
  db.addFile("skewed/1", rows);
  await db.sql(watched("skewed", "k INT, tags ARRAY<STRING>"));
  const groups = async () =>
    /estimate: ([\d,]+) row/.exec(await db.value("EXPLAIN ESTIMATED_COST SELECT DISTINCT k FROM skewed"))[1];
  expect(Number(await groups())).toBeLessThan(50);
  await db.sql("ANALYZE TABLE skewed COMPUTE STATISTICS FOR ALL COLUMNS");
  await db.restart();
  expect(await groups()).toBe("500");
  db.addFile("skewed/2", [...rows, ...rows]);
  expect(Number(await groups())).toBeLessThan(50);
  await expect(db.sql("ANALYZE TABLE skewed COMPUTE STATISTICS FOR COLUMNS kk")).rejects.toThrow("Did you mean 'k'?");
});
