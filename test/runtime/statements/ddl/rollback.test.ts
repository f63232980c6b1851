import { describe, expect, onTestFinished, test } from "bun:test";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { backup, check, restore } from "../../../../runtime/engine.ts";
import { LIMITS } from "../../../../runtime/system/limits.ts";
import { until } from "../../../support/binary.ts";
import { Replica } from "../../../support/changes.ts";
import { filesUnder, flipByte } from "../../../support/damage.ts";
import { refused, TestEngine } from "../../../support/engine.ts";
import { FakeClock } from "../../../support/fake-clock.ts";
import { KafkaStandIn } from "../../../support/kafka-stand-in.ts";

const SOURCE = "CREATE TABLE src (k STRING NOT NULL, v INT); INSERT INTO src VALUES ('a', 5), ('b', 50)";
const FILES = `CREATE TABLE src (k STRING NOT NULL, v INT)
  WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'source.monitor-interval' = '1h')`;
const GOOD = "SELECT k, SUM(v) AS s FROM src GROUP BY k";
const BAD = "SELECT k, SUM(v) AS s FROM src WHERE v > 10 GROUP BY k";
const ROLLBACK = "ALTER MATERIALIZED TABLE t ROLLBACK";
const MODES = ["CONTINUOUS", "FULL"];
const DAY_MS = 86_400_000;

const define = (query, clauses = "") => `CREATE OR ALTER MATERIALIZED TABLE t ${clauses} AS ${query}; FLUSH`;
const inMode = (mode) => `REFRESH_MODE = ${mode}`;
const rows = async (db, table = "t") => (await db.sorted(`TABLE ${table}`)).join(" ");
const lastRun = async (db) =>
  (await db.sql("SELECT kind, status, rows_read FROM information_schema.refresh_history WHERE table_name = 't'")).at(
    -1,
  );
const storedFiles = (db) => ["tables", "state"].flatMap((one) => filesIn(db, `data/${one}`));
const filesIn = (db, folder) => (existsSync(db.path(folder)) ? filesUnder(db.path(folder)) : []);
const folderOf = (table) => `data/tables/default_catalog/default_database/${table}`;

/** The limits hold for the whole process. */
function withLimits(limits) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => Object.assign(LIMITS, before));
}

/** Its clock stands still, so a restored version has all the time that it needs to catch up. */
async function open(script) {
  const db = await TestEngine.open({ clock: new FakeClock("2026-03-10T12:10:00Z") });
  await db.sql(script);
  return db;
}

const evolved = (clauses = "") => open(`${SOURCE}; ${define(GOOD, clauses)}; ${define(BAD, clauses)}`);

/** Returns a function that gives the commits since its last call. */
async function subscribe(db) {
  const replica = new Replica();
  const commits = async () => {
    const taken = [];
    for await (const commit of db.engine.subscribe("t", { after: replica.version, follow: false })) {
      taken.push((await replica.take(commit)).map(String).sort().join(" "));
    }
    return taken.filter(Boolean);
  };
  await commits();
  return commits;
}

describe.each(MODES.flatMap((before) => MODES.map((after) => [before, after])))("from %s to %s", (before, after) => {
  test("the old version is back, current, in one commit of the difference, and goes on", async () => {
    withLimits({ inlineBytes: 0 });
    const db = await open(`${SOURCE}; ${define(GOOD, inMode(before))}`);
    const created = await db.value("SHOW CREATE MATERIALIZED TABLE t");
    await db.sql(`CREATE MATERIALIZED TABLE total AS SELECT SUM(s) FROM t; ${define(BAD, inMode(after))};
      INSERT INTO src VALUES ('c', 70), ('a', 1); ALTER MATERIALIZED TABLE t REFRESH; FLUSH`);
    await db.restart();
    const commits = await subscribe(db);

    await db.sql(ROLLBACK);
    expect([await rows(db), db.warnings]).toEqual(["a,6 b,50 c,70", []]);
    if (before === after) expect(await commits()).toEqual(["+I,a,6"]);
    expect(await db.value("SHOW CREATE MATERIALIZED TABLE t")).toBe(created);
    expect([await db.status("t"), await db.status("t", "refresh_mode")]).toEqual(["RUNNING", before]);
    expect(await lastRun(db)).toEqual(["ROLLBACK", "FINISHED", before === "FULL" ? 4 : 2]);
    expect(await db.value("FLUSH; TABLE total")).toBe(126);

    await db.restart();
    await db.sql(
      `DELETE FROM src WHERE v = 5; ${before === "FULL" ? "ALTER MATERIALIZED TABLE t REFRESH;" : ""} FLUSH`,
    );
    expect([await rows(db), await rows(db, "total")]).toEqual(["a,1 b,50 c,70", "121"]);
  });
});

describe.each(MODES)("%s", (mode) => {
  test("with no new input, no row is read", async () => {
    const db = await evolved(inMode(mode));
    await db.sql(ROLLBACK);
    expect([await rows(db), await lastRun(db)]).toEqual(["a,5 b,50", ["ROLLBACK", "FINISHED", 0]]);
  });

  test("columns, keys and partitions come back, and the folder holds no other version", async () => {
    withLimits({ inlineBytes: 0 });
    const old = define("SELECT k, v FROM src", `(PRIMARY KEY (k) NOT ENFORCED) ${inMode(mode)}`);
    const next = define("SELECT v * 0.5 AS half, k FROM src", `PARTITIONED BY (k) ${inMode(mode)}`);
    const db = await open(`${SOURCE}; ${old}; ${next}`);
    expect(filesIn(db, folderOf("t")).map((file) => file.includes("/k="))).toEqual([true, true]);
    await db.sql(ROLLBACK);
    expect([await rows(db), await db.value("SELECT v FROM t WHERE k = 'b'")]).toEqual(["a,5 b,50", 50]);
    expect(filesIn(db, folderOf("t")).map((file) => file.includes("/k="))).toEqual([false]);
    expect(filesIn(db, folderOf(".changes"))).toEqual([]);
  });

  test("a suspended table gets its old rows, and catches up when it is resumed", async () => {
    const db = await evolved(inMode(mode));
    await db.sql(`ALTER MATERIALIZED TABLE t SUSPEND; INSERT INTO src VALUES ('c', 1); ${ROLLBACK}`);
    expect([await rows(db), await db.status("t")]).toEqual(["a,5 b,50", "SUSPENDED"]);
    await db.sql("ALTER MATERIALIZED TABLE t RESUME; FLUSH");
    expect(await rows(db)).toBe("a,5 b,50 c,1");
  });

  test("a new version that has failed on later input gives way to the old", async () => {
    const db = await open(`${SOURCE}; ${define(GOOD, inMode(mode))};
      ${define("SELECT k, SUM(100 / v) AS s FROM src GROUP BY k", inMode(mode))}; INSERT INTO src VALUES ('z', 0)`);
    await refused(db, `${mode === "FULL" ? "ALTER MATERIALIZED TABLE t REFRESH;" : ""} FLUSH`, "failed");
    await db.sql(`${ROLLBACK}; FLUSH`);
    expect([await rows(db), await db.status("t", "last_error")]).toEqual(["a,5 b,50 z,0", null]);
  });

  test("an old version that fails on later input is back all the same, and recovers", async () => {
    const db = await open(`${SOURCE}; ${define("SELECT k, 100 / v AS s FROM src", inMode(mode))};
      ${define("SELECT k, v AS s FROM src", inMode(mode))}; INSERT INTO src VALUES ('z', 0); ${ROLLBACK}`);
    await refused(db, "FLUSH", "The refresh of");
    expect([await rows(db), await db.status("t")]).toEqual(["a,20 b,2", "FAILED"]);
    await db.sql("UPDATE src SET v = 1 WHERE k = 'z'; FLUSH");
    expect(await rows(db)).toBe("a,20 b,2 z,100");
  });

  test("the history shows the rollback, which cannot itself be rolled back", async () => {
    const db = await evolved(inMode(mode));
    const target = () =>
      db.sql("SELECT rollback_version, CAST(rollback_until AS STRING) FROM information_schema.materialized_tables");
    expect(await target()).toEqual([[1, "2026-03-11 12:10:00.000"]]);
    await db.sql(ROLLBACK);
    const history = await db.sql(
      "SELECT definition_version, rolled_back_to, definition FROM information_schema.definition_history",
    );
    expect(history).toEqual([
      [1, null, history[2][2]],
      [2, null, expect.stringContaining("10")],
      [3, 1, history[0][2]],
    ]);
    expect(await target()).toEqual([[null, null]]);
    await refused(db, ROLLBACK, "has been rolled back to version 1");
    await db.sql(`${define(BAD, inMode(mode))}; ${ROLLBACK}`);
    expect([await rows(db), await db.status("t", "definition_version")]).toEqual(["a,5 b,50", 5]);
  });

  test("it outlasts new names, a backup and a restore", async () => {
    withLimits({ inlineBytes: 0 });
    const db = await evolved(inMode(mode));
    await db.sql("ALTER TABLE src RENAME TO origin; ALTER MATERIALIZED TABLE t RENAME TO u");
    await backup(db.path("data"), db.path("saved"));
    await restore(db.path("saved"), db.path("other"));
    db.options.dataDirectory = "other";
    await db.restart();
    await db.sql("INSERT INTO origin VALUES ('c', 1); ALTER MATERIALIZED TABLE u ROLLBACK");
    expect(await rows(db, "u")).toBe("a,5 b,50 c,1");
    const { damage, tables } = await check(db.path("other"), { deep: true });
    expect([damage, tables[0].verdict]).toEqual([[], "equal"]);
  });

  test("a replaced function is undone for the table, and putting it back reads no row", async () => {
    const fee = (body) => `CREATE OR REPLACE FUNCTION fee(v INT) RETURNS INT LANGUAGE SQL AS ${body}; FLUSH`;
    const query = define("SELECT k, fee(v) AS s FROM src", inMode(mode));
    const db = await open(
      `${SOURCE}; ${fee("v + 1")}; ${query}; ${fee("0")}; INSERT INTO src VALUES ('c', 1); ${ROLLBACK}`,
    );
    expect(db.warnings).toEqual([expect.stringContaining("before it was replaced")]);
    expect(await rows(db)).toBe("a,6 b,51 c,2");
    await db.sql(query);
    expect(await rows(db)).toBe("a,0 b,0 c,0");
    await db.sql(`${ROLLBACK}; ${fee("v + 1")}; ${query}`);
    expect([await rows(db), (await lastRun(db))[0]]).toEqual(["a,6 b,51 c,2", "ROLLBACK"]);
  });
});

describe("the sources' history", () => {
  async function overFiles() {
    const db = await open("");
    db.addFile("in/1", [{ k: "a", v: 5 }]);
    await db.sql(`${FILES}; ${define(GOOD)}; ${define(BAD)}`);
    return db;
  }

  test("files that were read before the evolution may have gone", async () => {
    const db = await overFiles();
    db.addFile("in/2", [{ k: "a", v: 20 }]);
    rmSync(db.path("in/1"));
    await db.sql(`FLUSH; ${ROLLBACK}; FLUSH`);
    expect(await rows(db)).toBe("a,25");
    await refused(db, define(BAD), "would lose rows");
  });

  test("a FULL table is not made again from what is left of its files", async () => {
    const db = await open("");
    db.addFile("in/1", [{ k: "a", v: 5 }]);
    db.addFile("in/2", [{ k: "b", v: 50 }]);
    await db.sql(`${FILES}; ${define(GOOD, inMode("FULL"))}; ${define(BAD, inMode("FULL"))}`);
    rmSync(db.path("in/1"));
    await db.sql(`${ROLLBACK}; FLUSH`);
    expect([await rows(db), await db.status("t", "last_error")]).toEqual([
      "a,5 b,50",
      expect.stringContaining("Input has expired"),
    ]);
    await db.sql("ALTER MATERIALIZED TABLE t REFRESH; FLUSH");
    expect([await rows(db), await db.status("t", "last_error")]).toEqual(["b,50", null]);
  });

  test("a file that has come and gone since is a loss, which has to be accepted", async () => {
    const db = await overFiles();
    db.addFile("in/2", [{ k: "a", v: 20 }]);
    await db.sql("FLUSH");
    rmSync(db.path("in/2"));
    await refused(db, ROLLBACK, "The file '2' of 'in' has been deleted");
    await db.sql(`ALTER MATERIALIZED TABLE t SET ('evolution.allow-data-loss' = 'true'); ${ROLLBACK}`);
    expect(db.warnings).toEqual([expect.stringContaining("no longer in its source")]);
    expect(await rows(db)).toBe("a,5");
  });

  test.each([1, 2])("a topic needs only the records since the evolution: it now begins at %d", async (start) => {
    using broker = await KafkaStandIn.start();
    const [log] = broker.create("src");
    log.append([{ k: "a", v: 5 }]);
    const db = await TestEngine.open();
    await db.sql(
      `CREATE TABLE src (k STRING, v INT) ${broker.with({ topic: "src" })}; ${define(GOOD)}; ${define(BAD)}`,
    );
    log.append([{ k: "a", v: 20 }]);
    await db.sql("FLUSH");
    log.expire(start);
    if (start === 1) await db.sql(`${ROLLBACK}; FLUSH`);
    else await refused(db, ROLLBACK, "The offsets 1 to 1");
    expect(await rows(db)).toBe(start === 1 ? "a,25" : "a,20");
  });

  test("a stored table's changes may have been merged and trimmed", async () => {
    withLimits({ pinnedChangelogSegments: 2 });
    const db = await evolved();
    for (let count = 0; count < 20; count++) await db.sql("INSERT INTO src VALUES ('c', 11); FLUSH");
    await db.sql(`DELETE FROM src WHERE k = 'b'; FLUSH; ${ROLLBACK}`);
    expect(await rows(db)).toBe("a,5 c,220");
  });

  test("a FULL source's folder holds its rows alone, while its old ones wait for a reader's previous version", async () => {
    const db = await open(`CREATE TABLE raw (k STRING, v INT); INSERT INTO raw VALUES ('a', 5), ('b', 50);
      CREATE MATERIALIZED TABLE src REFRESH_MODE = FULL AS TABLE raw; ${define(GOOD)}; ${define(BAD)};
      UPDATE raw SET v = v + 1; ALTER MATERIALIZED TABLE src REFRESH; FLUSH`);
    expect(filesIn(db, folderOf("src"))).toHaveLength(1);
    await db.sql(ROLLBACK);
    expect([await rows(db), filesIn(db, folderOf(".changes"))]).toEqual(["a,6 b,51", []]);
  });

  test("dated partitions whose input has expired come back, and late input is caught up with", async () => {
    const dated = (total) =>
      define(
        `SELECT k, ${total} AS s FROM src GROUP BY k`,
        `PARTITIONED BY (k) WITH ('partition.fields.k.date-formatter' = 'yyyy-MM-dd') FRESHNESS = INTERVAL '1' DAY`,
      );
    const db = await open("");
    for (const day of [1, 2, 3]) db.addFile(`in/${day}`, [{ k: `2026-03-0${day}`, v: day }]);
    await db.sql(`${FILES}; ${dated("SUM(v)")}; ${dated("SUM(-v)")}`);
    rmSync(db.path("in/1"));
    db.addFile("in/late", [{ k: "2026-03-02", v: 20 }]);
    await db.sql(ROLLBACK);
    const expected = "2026-03-01,1 2026-03-02,22 2026-03-03,3";
    expect([await rows(db), await lastRun(db)]).toEqual([expected, ["ROLLBACK", "FINISHED", 2]]);
    await db.sql("ALTER MATERIALIZED TABLE t REFRESH; FLUSH");
    expect(await rows(db)).toBe(expected);
  });

  test("a source that has been rewritten has the old version built again", async () => {
    const db = await evolved();
    await db.sql(`ALTER TABLE src MODIFY v BIGINT; INSERT INTO src VALUES ('c', 5000000000); FLUSH; ${ROLLBACK}`);
    expect(db.warnings).toEqual([expect.stringContaining("until it is built again")]);
    await db.sql("FLUSH");
    expect(await rows(db)).toBe("a,5 b,50 c,5000000000");
  });

  test("a source that lacks a column has to be changed back first, and one that is dropped ends the matter", async () => {
    const db = await open(`${SOURCE}; ${define(GOOD)}; ${define("SELECT 1 AS n")}; ALTER TABLE src DROP v`);
    await refused(db, ROLLBACK, "no longer fits what it reads");
    await db.sql("DROP TABLE src");
    expect(db.warnings).toEqual([expect.stringContaining("'t' can no longer be rolled back")]);
    await refused(db, ROLLBACK, "no previous version");
  });
});

describe("evolutions that resume", () => {
  const RESUME = "START_MODE = RESUME_OR_FROM_BEGINNING";

  test("rows that stayed have their dropped column again, even after merges", async () => {
    const db = await open(`${SOURCE}; ${define("TABLE src", RESUME)}; ${define("SELECT k FROM src", RESUME)}`);
    for (let v = 0; v < 20; v++) await db.sql(`INSERT INTO src VALUES ('c', ${v}); FLUSH`);
    await db.restart();
    await db.sql(ROLLBACK);
    expect(await db.sql("SELECT COUNT(*), SUM(v) FROM t")).toEqual([[22, 245]]);
  });

  test("state that the two versions shared is as it was", async () => {
    withLimits({ inlineBytes: 0 });
    const db = await open(`${SOURCE}; ${define(GOOD, RESUME)}; ${define(`${GOOD} HAVING SUM(v) > 10`, RESUME)}`);
    for (let count = 0; count < 5; count++) await db.sql("INSERT INTO src VALUES ('a', 1); FLUSH");
    await db.sql(ROLLBACK);
    expect([await rows(db), await lastRun(db)]).toEqual(["a,10 b,50", ["ROLLBACK", "FINISHED", 5]]);
  });

  test("defined_at is when the present version was recorded", async () => {
    const db = await open(`${SOURCE}; ${define(GOOD)}; ${define(`${GOOD} HAVING SUM(v) > 10`)}`);
    await db.sql(ROLLBACK);
    const versions = `SELECT MAX(h.definition_version) FROM information_schema.definition_history h
      JOIN information_schema.materialized_tables t ON t.defined_at = h.created_at`;
    expect(await db.sql(versions)).toEqual([[3]]);
  });

  test("a sink that takes only inserts refuses", async () => {
    const clauses = `WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json') ${RESUME}`;
    const db = await open("");
    db.addFile("in/1", [{ k: "a", v: 5 }]);
    await db.sql(`${FILES}; ${define("TABLE src", clauses)}; ${define("SELECT * FROM src WHERE v > 10", clauses)}`);
    await refused(db, ROLLBACK, "cannot be taken back");
  });
});

describe("sinks and dependants", () => {
  const published = (db) =>
    filesIn(db, "out")
      .filter((file) => !file.includes("/."))
      .flatMap((file) => Bun.JSONL.parse(readFileSync(file)));

  test("a changelog gets the difference, and nothing for rows that came since and are alike", async () => {
    const db = await evolved("WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'debezium-json')");
    await db.sql("INSERT INTO src VALUES ('c', 70); FLUSH");
    const before = published(db).length;
    await db.sql(`${ROLLBACK}; FLUSH`);
    expect(published(db).length - before).toBe(1);
    expect(published(db).filter(({ after }) => after?.k === "a")).toHaveLength(2);
  });

  test("a table of upserts sends only the keys that differ", async () => {
    const db = await open(`SET 'table.exec.state.ttl' = '1 d'; ${SOURCE}; ${define(GOOD)}; ${define(BAD)}`);
    const commits = await subscribe(db);
    await db.sql(`INSERT INTO src VALUES ('a', 1); ${ROLLBACK}`);
    expect(await commits()).toEqual(["+U,a,6"]);
  });

  test("a table of upserts that changes its key is right for its readers and its sink, there and back", async () => {
    const sink = "WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'debezium-json')";
    const by = (columns, key) => define(`SELECT ${columns}, SUM(v) AS s FROM src GROUP BY ${key}`, sink);
    const db = await open(`CREATE TABLE src (a STRING NOT NULL, b STRING NOT NULL, v INT);
      INSERT INTO src VALUES ('x', 'p', 1), ('x', 'q', 2), ('y', 'p', 4);
      SET 'table.exec.state.ttl' = '1 d'; ${by("a, MAX(b) AS b", "a")}; RESET;
      CREATE MATERIALIZED TABLE total AS SELECT SUM(s), COUNT(*) FROM t; FLUSH;
      CREATE TABLE sent (a STRING, b STRING, s INT) ${sink}; INSERT INTO src VALUES ('x', 'r', 8); FLUSH`);
    const all = async () => [await rows(db), await rows(db, "sent"), await rows(db, "total")];
    await db.sql(`SET 'table.exec.state.ttl' = '1 d'; ${by("MAX(a) AS a, b", "b")}`);
    expect(await all()).toEqual([...Array(2).fill("x,q,2 x,r,8 y,p,5"), "15,3"]);
    await db.sql(`INSERT INTO src VALUES ('z', 'p', 16); FLUSH; ${ROLLBACK}; FLUSH`);
    expect(await all()).toEqual([...Array(2).fill("x,r,11 y,p,4 z,p,16"), "31,3"]);
  });

  test.each([
    ["0", "1 d", BAD],
    ["1 d", "0", BAD],
    ["1 d", "1 d", "SELECT k, COUNT(*) AS n, SUM(v) AS s FROM src WHERE v > 10 GROUP BY k"],
  ])("a sink follows a state TTL from %s to %s and back: %s", async (before, after, query) => {
    const sink = "WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'debezium-json')";
    const under = (ttl, text) => `SET 'table.exec.state.ttl' = '${ttl}'; ${define(text, sink)}; RESET`;
    const more = "INSERT INTO src VALUES ('b', 100); FLUSH";
    const db = await open(`${SOURCE}; ${under(before, GOOD)}; ${more}; ${under(after, query)}; ${more};
      CREATE TABLE sent (k STRING, s INT) ${sink}`);
    expect(await rows(db, "sent")).toBe("b,250");
    await db.restart();
    await db.sql(`${ROLLBACK}; ${more}`);
    expect(await rows(db, "sent")).toBe("a,5 b,350");
  });

  test("a mirror has the old files", async () => {
    const db = await evolved(
      "PARTITIONED BY (k) WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json') REFRESH_MODE = FULL",
    );
    await db.sql(`${ROLLBACK}; FLUSH`);
    expect(published(db)).toEqual([{ s: 5 }, { s: 50 }]);
  });

  test("a dependant that reads a new column refuses, and nothing changes", async () => {
    const db =
      await open(`${SOURCE}; ${define(GOOD)}; ${define("SELECT k, SUM(v) AS s, COUNT(*) AS n FROM src GROUP BY k")};
      CREATE MATERIALIZED TABLE counts AS SELECT n FROM t; FLUSH`);
    await refused(db, ROLLBACK, "uses the column 'n', which would be dropped. Roll that back or change it first.");
    await db.sql(`DROP MATERIALIZED TABLE counts; ${ROLLBACK}`);
    expect(await rows(db)).toBe("a,5 b,50");
  });

  test("tables that one apply has changed go back one after the other", async () => {
    const db = await open("");
    const apply = (query, total) =>
      db.engine.apply([
        { name: "a.sql", sql: `CREATE TABLE src (k STRING, v INT); CREATE MATERIALIZED TABLE t AS ${query}` },
        { name: "b.sql", sql: `CREATE MATERIALIZED TABLE total AS SELECT ${total} AS s FROM t` },
      ]);
    await apply(GOOD, "SUM(s)");
    await db.sql("INSERT INTO src VALUES ('a', 5), ('b', 50); FLUSH");
    await apply(BAD, "SUM(-s)");
    await db.sql(`INSERT INTO src VALUES ('c', 1); ${ROLLBACK}; ALTER MATERIALIZED TABLE total ROLLBACK; FLUSH`);
    expect([await rows(db), await rows(db, "total")]).toEqual(["a,5 b,50 c,1", "56"]);
  });

  test("a table that had completed is complete again", async () => {
    const db = await open(`${define("SELECT 1 AS n")}; ${define("SELECT 2 AS n")};
      CREATE MATERIALIZED TABLE below AS SELECT SUM(n) FROM t; FLUSH; ${ROLLBACK}; FLUSH`);
    expect([await rows(db), await rows(db, "below"), await db.status("t")]).toEqual(["1", "1", "COMPLETED"]);
  });
});

describe("which version", () => {
  test("a table that has had no evolution has none", async () => {
    const db = await open(`${SOURCE}; ${define(GOOD)}; ALTER MATERIALIZED TABLE t SET FRESHNESS = INTERVAL '5' SECOND`);
    await refused(db, ROLLBACK, "no previous version");
    await db.sql("ALTER MATERIALIZED TABLE IF EXISTS missing ROLLBACK");
  });

  test("building the same rows again keeps the version before, but new settings are an evolution", async () => {
    const db = await evolved();
    await db.sql("ALTER MATERIALIZED TABLE t REBUILD; FLUSH");
    expect(await db.status("t", "rollback_version")).toBe(1);
    await db.sql("SET 'table.local-time-zone' = 'Asia/Tokyo'; ALTER MATERIALIZED TABLE t REBUILD; FLUSH");
    expect(await db.status("t", "rollback_version")).toBe(2);
  });

  test("an evolution that has not ended is given up, and one that has failed is forgotten", async () => {
    const db = await evolved();
    await db.sql(`ALTER MATERIALIZED TABLE t SUSPEND; ${define("SELECT k, 0 AS s FROM src")}`);
    expect(await db.status("t", "rollback_version")).toBe(2);
    await db.sql(ROLLBACK);
    expect(db.warnings).toEqual([expect.stringContaining("is given up, so version 2 stays")]);
    await refused(
      db,
      `ALTER MATERIALIZED TABLE t RESUME; ${define("SELECT k, 1 / (v - 5) AS s FROM src")}`,
      "the old one stays",
    );
    await db.sql(ROLLBACK);
    expect(db.warnings).toEqual([expect.stringContaining("had failed, so version 2 stays")]);
    expect([await rows(db), await db.status("t", "last_error"), await db.status("t", "rollback_version")]).toEqual([
      "b,50",
      null,
      1,
    ]);
  });

  test("a version that was being built again when the evolution came is kept too", async () => {
    const db = await open(`${SOURCE}; ${define(GOOD)}; ALTER MATERIALIZED TABLE t SUSPEND;
      ALTER TABLE src MODIFY v BIGINT; ${define(BAD)}; ALTER MATERIALIZED TABLE t RESUME; FLUSH`);
    expect(await rows(db)).toBe("b,50");
    await db.sql(`INSERT INTO src VALUES ('c', 5000000000); ${ROLLBACK}; FLUSH`);
    expect(await rows(db)).toBe("a,5 b,50 c,5000000000");
  });

  test("a function whose replacement fails the rebuild is rolled back", async () => {
    const fee = (body) => `CREATE OR REPLACE FUNCTION fee(v INT) RETURNS INT LANGUAGE SQL AS ${body}`;
    const db = await open(`${SOURCE}; ${fee("v")}; ${define("SELECT k, fee(v) AS s FROM src")}; ${fee("1 / (v - 5)")}`);
    await refused(db, "FLUSH", "failed");
    await db.sql(`INSERT INTO src VALUES ('c', 1); ${ROLLBACK}; FLUSH`);
    expect([await rows(db), await db.status("t")]).toEqual(["a,5 b,50 c,1", "RUNNING"]);
  });

  test("only the owner may go back, and only to sources that it may read", async () => {
    const db = await open(`${SOURCE}; CREATE USER wanda ROLE writer; ${define(GOOD)}; ${define("SELECT 1 AS n")};
      GRANT SELECT ON t TO wanda`);
    const wanda = Object.assign(new TestEngine(), { session: db.engine.as("wanda").session() });
    await refused(wanda, ROLLBACK, "lacks OWNERSHIP");
    await db.sql("GRANT OWNERSHIP ON t TO wanda");
    await refused(wanda, ROLLBACK, "lacks SELECT");
    await db.sql("GRANT SELECT ON src TO wanda");
    await wanda.sql(ROLLBACK);
    expect(await rows(wanda)).toBe("a,5 b,50");
  });
});

describe("the disk", () => {
  const isKept = (db) => filesIn(db, folderOf(".changes")).length > 0;

  test("the previous version goes after a day, through a restart", async () => {
    withLimits({ inlineBytes: 0 });
    const db = await evolved();
    db.options.clock.move(DAY_MS - 1);
    await db.restart();
    const before = storedFiles(db).length;
    expect([isKept(db), await db.status("t", "rollback_version")]).toEqual([true, 1]);
    db.options.clock.move(1);
    await refused(db, ROLLBACK, "no previous version");
    await until(() => !isKept(db));
    expect(storedFiles(db).length).toBeLessThan(before - 1);
  });

  test("the option applies to what is kept, the setting is its default, and DROP takes all", async () => {
    withLimits({ inlineBytes: 0 });
    const db = await evolved("WITH ('evolution.keep-previous' = '7 d')");
    db.options.clock.move(2 * DAY_MS);
    expect([isKept(db), await db.status("t", "rollback_version")]).toEqual([true, 1]);
    await db.sql("ALTER MATERIALIZED TABLE t SET ('evolution.keep-previous' = '0')");
    expect(isKept(db)).toBe(false);
    await db.sql(`SET 'evolution.keep-previous' = '0'; ${define(GOOD)}`);
    expect(isKept(db)).toBe(false);
    await refused(db, define(BAD, "WITH ('evolution.keep-previous' = 'long')"), "a duration");
    await db.sql(`RESET; ${define(BAD)}; DROP MATERIALIZED TABLE t; DROP TABLE src`);
    expect(storedFiles(db)).toEqual([]);
  });

  test("check names damage to the previous version, and its cure", async () => {
    const db = await evolved(inMode("FULL"));
    flipByte(filesIn(db, folderOf(".changes"))[0]);
    const { damage } = await check(db.path("data"));
    expect(damage).toEqual([
      expect.stringMatching(/rows of the previous version of .*'evolution.keep-previous' = '0'/),
    ]);
  });
});
