import { expect, test } from "bun:test";
import { Replica, readable } from "../../support/changes.ts";
import { TestEngine } from "../../support/engine.ts";

async function watch(t, sql, options) {
  const { value: result } = await t.session.execute(sql, { follow: true, ...options }).next();
  const pages = result.pages();
  const replica = new Replica();
  /** The changes up to the next consistent state; undefined at the end. */
  const next = async () => {
    const changes = [];
    for (let page = await pages.next(); page.value?.length !== 0; page = await pages.next()) {
      if (page.done) return undefined;
      changes.push(...readable(page.value));
    }
    replica.apply(changes);
    return changes;
  };
  return { result, replica, next };
}

async function withTable(options) {
  const t = await TestEngine.open(options);
  await t.sql("CREATE TABLE t (k STRING, v INT); INSERT INTO t VALUES ('a', 1)");
  return t;
}

test("a window over a filtered table is closed by a row that the table leaves out", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (n INT, ts AS TO_TIMESTAMP_LTZ(n, 0), WATERMARK FOR ts AS ts); INSERT INTO t VALUES (1), (3);
    CREATE MATERIALIZED TABLE odd FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM t WHERE MOD(n, 2) = 1; FLUSH`);
  const windows = "TUMBLE(TABLE odd, DESCRIPTOR(ts), INTERVAL '10' SECOND) GROUP BY window_start, window_end";
  const { next } = await watch(t, `SELECT SUM(n) FROM ${windows}`);
  expect(await next()).toEqual([]);
  const waiting = next();
  await t.sql("INSERT INTO t VALUES (12)");
  expect(await waiting).toEqual([["+I", 4]]);
});

test("an aggregate gives Flink's kinds of change, and commits nothing", async () => {
  const t = await withTable({ threads: true });
  const { result, next } = await watch(t, "SELECT k, SUM(v) AS total FROM t GROUP BY k");
  expect(result.columns.map(({ name }) => name)).toEqual(["$op", "k", "total"]);
  expect(await next()).toEqual([["+I", "a", 1]]);
  await t.sql("INSERT INTO t VALUES ('a', 2), ('b', 5)");
  expect(await next()).toEqual([
    ["-U", "a", 1],
    ["+U", "a", 3],
    ["+I", "b", 5],
  ]);
  const waiting = next();
  await t.sql("DELETE FROM t WHERE k = 'a'");
  expect(await waiting).toEqual([["-D", "a", 3]]);
  expect(await t.sql("SHOW JOBS")).toEqual([]);
  expect([...new Bun.Glob("state/**").scanSync(t.path("data"))]).toEqual([]);
});

test("the changes of a materialized table are paired by the key of its query", async () => {
  const t = await withTable();
  await t.sql("CREATE MATERIALIZED TABLE m AS SELECT k, SUM(v) AS total FROM t GROUP BY k; FLUSH");
  const { next } = await watch(t, "SELECT total, k FROM m");
  await next();
  await t.sql("INSERT INTO t VALUES ('a', 2)");
  expect((await next()).join(" ")).toBe("-U,1,a +U,3,a");
});

test.each([
  "SELECT COUNT(*), MAX(v) FROM t",
  "SELECT k FROM t",
  "SELECT t.k, t.v, u.w FROM t LEFT JOIN u ON t.k = u.k",
  "SELECT * FROM u",
  "SELECT k, v FROM t ORDER BY v DESC, k LIMIT 2",
])("%s stays equal to its snapshot, though it is read late", async (query) => {
  const t = await withTable();
  await t.sql("CREATE TABLE u (k STRING PRIMARY KEY NOT ENFORCED, w INT)");
  const { replica, next } = await watch(t, query);
  await next();
  for (let n = 0; n < 40; n++) {
    await t.sql(`INSERT INTO t VALUES ('k${n % 4}', ${n}); INSERT INTO u VALUES ('k${n % 3}', ${n})`);
  }
  await t.sql("DELETE FROM t WHERE v > 35; DELETE FROM u WHERE k = 'k1'");
  const expected = await t.sorted(query);
  while (!Bun.deepEquals(replica.rows, expected)) await next();
  expect(replica.rows.length).toBeGreaterThan(0);
});

test("it follows a folder that is monitored, and ends with one that is not", async () => {
  const t = await TestEngine.open();
  t.addFile("in/1.json", [{ v: 1 }]);
  await t.sql("CREATE TABLE f (v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json')");
  const once = await watch(t, "SELECT SUM(v) FROM f");
  expect([await once.next(), await once.next()]).toEqual([[["+I", 1]], undefined]);
  const { next } = await watch(t, "SELECT SUM(v) FROM f /*+ OPTIONS('source.monitor-interval' = '10 ms') */");
  await next();
  t.addFile("in/2.json", [{ v: 2 }]);
  expect(await next()).toEqual([
    ["-U", 1],
    ["+U", 3],
  ]);
});

test("a LIMIT over an endless source ends when it is full", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TEMPORARY TABLE g (n INT) WITH ('connector' = 'datagen')");
  const { result } = await watch(t, "SELECT n FROM g LIMIT 3");
  expect(await result.rows()).toHaveLength(3);
});

test.each(["SELECT * FROM t LIMIT 0", "SELECT v + 1 FROM t WHERE 1 = 0"])("%s ends, with no rows", async (query) => {
  const { result } = await watch(await withTable(), query);
  expect(await result.rows()).toEqual([]);
});

test("VALUES, information_schema and batch mode give one snapshot", async () => {
  const t = await withTable();
  const rowsOf = async (sql) => (await watch(t, sql)).result.rows();
  expect(await rowsOf("VALUES (1)")).toEqual([["+I", 1]]);
  expect(await rowsOf("SELECT table_name FROM information_schema.tables WHERE table_name = 't'")).toEqual([
    ["+I", "t"],
  ]);
  await t.sql("INSERT INTO t VALUES ('b', 2); SET 'execution.runtime-mode' = 'batch'");
  expect((await rowsOf("SELECT k FROM t ORDER BY v DESC")).join(" ")).toBe("+I,b +I,a");
});

test("it tells the client how to sort", async () => {
  const { result } = await watch(await withTable(), "SELECT k, v FROM t ORDER BY v DESC, UPPER(k), k");
  expect(result.changelog.order).toEqual([{ column: 1, descending: true, nullsFirst: false }]);
});

test("an empty result is shown to be so at once", async () => {
  const { next } = await watch(await withTable(), "SELECT * FROM t WHERE v > 1");
  expect(await next()).toEqual([]);
});

test.each([
  ["DROP TABLE t", "The table 't' has been dropped or redefined"],
  ["ALTER TABLE t DROP v", "The table 't' has been dropped or redefined"],
  ["REVOKE SELECT ON t FROM ann", "lacks SELECT"],
  ["INSERT INTO t VALUES ('a', 0)", "ivision by zero"],
])("%s ends it with the cause", async (statement, cause) => {
  const t = await withTable();
  await t.sql("CREATE USER ann ROLE reader; GRANT SELECT ON t TO ann");
  const { next } = await watch({ session: t.engine.as("ann").session() }, "SELECT 1 / v FROM t");
  await next();
  const ending = next().catch((error) => error.message);
  await t.sql(statement);
  expect(await ending).toContain(cause);
});

/** No row leaves the joins, and they would run for hours. */
const ENDLESS = "SELECT COUNT(*) AS n FROM numbers a, numbers b, numbers c WHERE a.n + b.n + c.n = 0";

test("inside a huge join, a query or a job lets others on its thread work, and can be stopped", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE numbers (n INT)");
  await t.engine.ingest(
    "numbers",
    Array.from({ length: 20_000 }, (_, n) => ({ n: n + 1 })),
  );
  const { next } = await watch(t, ENDLESS, { signal: AbortSignal.timeout(200) });
  await expect(next()).rejects.toThrow("timed out");
  await t.sql(`CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS ${ENDLESS}`);
  await Bun.sleep(200);
  expect(await t.value("SELECT COUNT(*) FROM numbers")).toBe(20_000);
  await t.sql("ALTER MATERIALIZED TABLE m SUSPEND");
  expect([await t.status("m"), await t.status("m", "last_error")]).toEqual(["SUSPENDED", null]);
}, 30_000);
