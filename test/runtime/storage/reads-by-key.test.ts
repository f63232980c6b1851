import { afterEach, beforeEach, expect, onTestFinished, test } from "bun:test";
import { allLimits, setLimits } from "../../../core/limits.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const usual = { ...LIMITS };
// A few thousand rows then make a file of several row groups.
beforeEach(() => Object.assign(LIMITS, { inlineBytes: 4096, sortedGroupBytes: 48 << 10 }));
afterEach(() => Object.assign(LIMITS, usual));

const numbers = (name, count) => `CREATE TABLE ${name} (i INT) WITH ('connector' = 'datagen',
  'fields.i.kind' = 'sequence', 'fields.i.start' = '0', 'fields.i.end' = '${count - 1}', 'rows-per-second' = '1000000000')`;

/** The same condition, in a form that only a scan can serve. */
async function expectAsScanned(t, select, condition) {
  const found = await t.sorted(`${select} WHERE ${condition}`);
  expect(found).toEqual(await t.sorted(`${select} WHERE CASE WHEN ${condition} THEN 1 ELSE 0 END = 1`));
  return found;
}

test.each([
  ["INT", "i", ["0", "2047", "2048", "4999", "CAST(7 AS BIGINT)", "7.0"], ["-1", "5000", "5000000000", "7.5"]],
  ["BIGINT", "i * 3", ["0", "6144", "14997"], ["1", "-3", "15000", "CAST(NULL AS BIGINT)"]],
  ["STRING", "'é' || CAST(i AS STRING)", ["'é0'", "'é999'", "'é777'"], ["''", "'é'", "'é777 '", "'😀'"]],
  ["DECIMAL(20, 2)", "i * 0.25", ["0", "0.25", "512.000"], ["0.1", "0.251"]],
  ["DATE", "TIMESTAMPADD(DAY, i, DATE '2000-01-01')", ["DATE '2010-05-05'", "'2000-01-01'"], ["DATE '1999-12-31'"]],
  ["CHAR(5)", "CAST(i AS STRING)", ["'77   '"], ["'77'", "'77x'", "'77      x'"]],
  ["TINYINT", "CAST(MOD(i, 100) AS TINYINT)", ["0", "99"], ["-1", "355"]],
  ["BOOLEAN", "TRUE", ["TRUE"], ["FALSE", "UNKNOWN"]],
  ["BYTES", "ENCODE(CAST(i AS STRING), 'UTF-8')", ["x'3737'"], ["x'373700'", "x''"]],
  [
    "TIMESTAMP(3)",
    "TIMESTAMPADD(SECOND, i, TIMESTAMP '2000-01-01 00:00:00.500')",
    ["TIMESTAMP '2000-01-01 00:00:07.5'", "TIMESTAMP '2000-01-01 00:00:07.500000000'"],
    ["TIMESTAMP '2000-01-01 00:00:07'", "TIMESTAMP '2000-01-01 00:00:07.5000001'"],
  ],
  ["DOUBLE", "i", ["-0e0", "4097"], ["0.5"]],
])("a key of type %s is found as a scan finds it", async (type, key, present, absent) => {
  const t = await TestEngine.open();
  await t.sql(`${numbers("g", 5000)}; CREATE TABLE t (v INT, k ${type} PRIMARY KEY NOT ENFORCED, s STRING);
    INSERT INTO t SELECT i, ${key}, 'first' FROM g; FLUSH; INSERT INTO t SELECT i, ${key}, 'second' FROM g WHERE MOD(i, 7) = 0; FLUSH`);
  for (const value of present) expect(await expectAsScanned(t, "SELECT * FROM t", `k = ${value}`)).toHaveLength(1);
  for (const condition of absent.flatMap((value) => [`${value} = k`, `k = ${value}`])) {
    expect(await expectAsScanned(t, "SELECT * FROM t", condition)).toEqual([]);
  }
});

test("a key that holds half of a surrogate pair is found as it was stored", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (k STRING PRIMARY KEY NOT ENFORCED, v INT); INSERT INTO t VALUES (?, 1)", ["a\ud800"]);
  expect(await t.sql("SELECT v FROM t WHERE k = ?", ["a\ud800"])).toEqual([[1]]);
});

test("a read of one row has the columns, rows and errors that a planned query has", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE src (a INT, b STRING NOT NULL, v DOUBLE);
    CREATE MATERIALIZED TABLE sums AS SELECT a, b, SUM(v) AS total, COUNT(*) AS a0 FROM src GROUP BY a, b;
    CREATE TABLE computed (twice AS k * 2, k INT PRIMARY KEY NOT ENFORCED)`);
  const answerOf = async (sql, params) => {
    for await (const result of t.engine.session().execute(sql, { params })) {
      return { columns: result.columns, rows: await result.rows() };
    }
  };
  const expectAsPlanned = async (sql, params) => {
    const answers = [sql, `${sql} LIMIT 9`].map((one) =>
      answerOf(one, params).catch(({ message, location }) => ({ message, column: location.column })),
    );
    const [direct, planned] = await Promise.all(answers);
    expect(direct).toEqual(planned);
    return direct.rows ?? direct.message;
  };
  expect(await expectAsPlanned("SELECT * FROM sums WHERE a = 1 AND b = 'x'")).toEqual([]);
  await t.sql(`INSERT INTO src VALUES (1, 'x', 2), (NULL, 'x', 3), (1, 'y', 4); INSERT INTO computed VALUES (4); FLUSH;
    INSERT INTO src VALUES (1, 'x', 5); DELETE FROM src WHERE b = 'y'; FLUSH`);

  for (const [sql, expected, params] of [
    ["SELECT total AS a, *, a FROM sums WHERE b = 'x' AND a = 1", [[7, 1, "x", 7, 2n, 1]]],
    ["SELECT total FROM default_database.sums WHERE a = ? AND b = ?", [[7]], [1, "x"]],
    ["SELECT total FROM sums WHERE a = 1 AND b = 'y'", []],
    ["SELECT total FROM sums WHERE a = ? AND b = 'x'", [], [null]],
    ["SELECT total FROM sums WHERE a = 1 AND a = 1", [[7]]],
    ["SELECT total FROM sums WHERE a = 1 AND b = 'x' AND a0 = 1", []],
    ["SELECT total FROM sums WHERE a = 1 AND b = 'x' AND a = 2", []],
    ["SELECT * FROM computed WHERE k = 4", [[8, 4]]],
    ["SELECT totl FROM sums WHERE a = 1 AND b = 'x'", expect.stringContaining("Did you mean")],
    ["SELECT total FROM summs WHERE a = 1 AND b = 'x'", expect.stringContaining("does not exist")],
    ["SELECT total FROM sums WHERE a = TRUE AND b = 'x'", expect.stringContaining("Cannot apply")],
    ["SELECT total FROM sums WHERE a = 1 AND b = ?", expect.stringContaining("has no value")],
    ["SELECT total FROM sums WHERE c = ? AND b = ?", expect.stringContaining("'c' was not found")],
    ["SELECT total FROM sums WHERE a = DATE '1' AND b = 'x'", expect.stringContaining("DATE")],
  ]) {
    expect(await expectAsPlanned(sql, params)).toEqual(expected);
  }
});

const REDEFINED = expect.stringContaining("'m' has been dropped or redefined");

test.each([
  ["a, CAST(SUM(v) AS DOUBLE) AS total FROM src GROUP BY a", REDEFINED],
  ["a, SUM(v) AS other FROM src GROUP BY a", REDEFINED],
  ["MAX(a) AS a, v AS total FROM src GROUP BY v", [[1, 2]]],
  ["a, v AS total FROM src", [[1, 2]]],
  ["a, MAX(v) AS total FROM src GROUP BY a", [[1, 2]]],
])("a query that an evolution overtakes misreads nothing, and spoils no later one: %s", async (query, expected) => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE src (a INT, v INT); INSERT INTO src VALUES (1, 2), (2, 1);
    CREATE MATERIALIZED TABLE m AS SELECT a, SUM(v) AS total FROM src GROUP BY a; FLUSH`);
  const direct = "SELECT * FROM m WHERE a = 1";
  const unread = await Promise.all([direct, `${direct} LIMIT 9`].map((sql) => t.engine.session().execute(sql).next()));
  await t.sql(`ALTER MATERIALIZED TABLE m AS SELECT ${query}; FLUSH`);
  for (const { value } of unread) expect(await value.rows().catch(({ message }) => message)).toEqual(expected);
  expect(await t.sql(direct)).toEqual([[1, 2]]);
});

test("a read of one row is within the limit planning-steps", async () => {
  const before = allLimits();
  onTestFinished(() => setLimits(before));
  const t = await TestEngine.open({ limits: { "planning-steps": "20000" } });
  await t.sql("CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, v INT)");
  await refused(t, `SELECT ${"*, ".repeat(20_000)}v FROM t WHERE k = 1`, "the limit planning-steps");
});

test("reads follow an aggregate through updates, deletes and merges, with or without room for its keys", async () => {
  const t = await TestEngine.open();
  await t.sql(`${numbers("g", 4500)}; CREATE TABLE src (a INT, b STRING, v INT);
    INSERT INTO src SELECT i / 3, CAST(MOD(i, 3) AS STRING), 1 FROM g;
    CREATE MATERIALIZED TABLE sums AS SELECT b, a, SUM(v) AS total FROM src GROUP BY a, b; FLUSH`);
  const keys = "a IN (1499, 1, 682, 1, 1024, 77777) AND (b = '2' OR b = '0')";
  for (let round = 1; round <= 8; round++) {
    Object.assign(LIMITS, { keyIndexBytes: round % 3 === 2 ? 0 : usual.keyIndexBytes });
    const many = "INSERT INTO src SELECT i / 3, CAST(MOD(i, 3) AS STRING), 1 FROM g; DELETE FROM src WHERE a = 0";
    await t.sql(`${round === 2 ? many : `INSERT INTO src VALUES (682, '2', ${round}), (NULL, '0', 1)`}; FLUSH`);
    if (round === 5) await t.sql("DELETE FROM src WHERE a = 1; FLUSH");
    expect(await expectAsScanned(t, "SELECT * FROM sums", keys)).toHaveLength(round < 5 ? 8 : 6);
    await expectAsScanned(t, "SELECT total FROM sums", "a = 682 AND b = '2' AND total > 9");
  }
});

test("the changes to a key may straddle two row groups", async () => {
  LIMITS.sortedGroupBytes = 0;
  const t = await TestEngine.open();
  await t.sql(`${numbers("g", 2500)}; CREATE TABLE src (k INT); INSERT INTO src SELECT i FROM g WHERE i > 0;
    CREATE MATERIALIZED TABLE counts AS SELECT k, COUNT(*) AS n FROM src GROUP BY k; FLUSH;
    INSERT INTO src SELECT i FROM g; FLUSH`);
  // The new key 0 has one row and the others two, which puts each boundary between a delete and its insert.
  for (const key of [1023, 1024, 1025, 2048]) {
    expect(await t.sql(`SELECT n FROM counts WHERE k = ${key}`)).toEqual([[2]]);
  }
});

test("partitioned, bucketed and FULL tables are read by key, also in joins, updates and deletes", async () => {
  const t = await TestEngine.open();
  await t.sql(`${numbers("g", 900)};
    CREATE TABLE t (p INT, k INT, v INT, PRIMARY KEY (k, p) NOT ENFORCED) DISTRIBUTED BY (k) INTO 3 BUCKETS PARTITIONED BY (p);
    INSERT INTO t SELECT MOD(i, 2), i / 2, i FROM g; FLUSH;
    UPDATE t SET v = -v WHERE k = 5 AND p = 1; DELETE FROM t WHERE k = 6 AND p IN (0, 1);
    CREATE MATERIALIZED TABLE f (PRIMARY KEY (k, p) NOT ENFORCED) FRESHNESS = INTERVAL '1' DAY
      AS SELECT k, p, v * 2 AS twice FROM t; FLUSH`);
  expect(await t.sorted("SELECT k, p, v FROM t WHERE k IN (5, 6) AND p IN (0, 1)")).toEqual([
    [5, 0, 10],
    [5, 1, -11],
  ]);
  const join = "SELECT twice, v FROM f, t WHERE f.k = ? AND f.p = 1 AND t.k = ? AND t.p = 0";
  expect(await t.sql(join, [5, 449])).toEqual([[-22, 898]]);
  expect(await t.sorted("SELECT v FROM t WHERE k = 7")).toEqual([[14], [15]]);
});

test("a read by key takes one row group from the disk, however many files there are", async () => {
  let bytesRead = 0;
  const open = (path) => {
    const file = systemDisk.open(path);
    const read = (target, at) => {
      bytesRead += target.length;
      return file.read(target, at);
    };
    return { ...file, read };
  };
  const t = await TestEngine.open({ disk: { ...systemDisk, open } });
  await t.sql(`${numbers("g", 20_000)}; CREATE TABLE t (k BIGINT PRIMARY KEY NOT ENFORCED, v DOUBLE)`);
  for (let run = 0; run < 5; run++) await t.sql(`INSERT INTO t SELECT i * 5 + ${run}, RAND() FROM g; FLUSH`);
  await t.sql("SELECT k FROM t WHERE k = 20000");
  await t.sql("SELECT k FROM t WHERE k = 60001");
  bytesRead = 0;
  expect(await t.sql("SELECT k, v < 1 FROM t WHERE k = 20001")).toEqual([[20001, true]]);
  expect(bytesRead).toBeWithin(1, (128 << 10) + 1);
});
