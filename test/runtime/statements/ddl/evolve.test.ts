import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { TestEngine } from "../../../support/engine.ts";
import { FakeClock } from "../../../support/fake-clock.ts";

const SOURCE = "CREATE TABLE src (k STRING NOT NULL, v INT); INSERT INTO src VALUES ('a', 5), ('b', 50);";
const FILES = `CREATE TABLE files (k STRING NOT NULL, v INT)
  WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'source.monitor-interval' = '1h');`;
const jobs = (db) => db.sql("SHOW JOBS");
const rowsRead = (db, table) =>
  db.sql(`SELECT kind, rows_read FROM information_schema.refresh_history WHERE table_name = '${table}'`);
const published = (db, folder) =>
  readdirSync(db.path(folder))
    .filter((name) => !name.startsWith("."))
    .flatMap((name) => readFileSync(db.path(folder, name), "utf8").trim().split("\n"))
    .map((line) => JSON.parse(line));

describe("CREATE OR ALTER", () => {
  test("the same definition, however it is written, does nothing", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE OR ALTER MATERIALIZED TABLE t AS SELECT k, SUM(v) AS s FROM src GROUP BY k; FLUSH`);
    const before = await jobs(db);
    await db.sql(
      "create or alter materialized table `t` as select k, sum(v) s -- total\nfrom default_database.src group by k",
    );
    expect(await jobs(db)).toEqual(before);
    expect(await db.status("t", "definition_version")).toBe(1);
  });

  test("freshness and comment change without reading a row, and return to their defaults when omitted", async () => {
    const db = await TestEngine.open();
    const define = (clauses) => db.sql(`CREATE OR ALTER MATERIALIZED TABLE t ${clauses} AS SELECT * FROM src; FLUSH`);
    await db.sql(SOURCE);
    await define("");
    const before = await jobs(db);
    await define("COMMENT 'new' FRESHNESS = INTERVAL '7' SECOND");
    expect(await db.status("t", "freshness_seconds")).toBe(7);
    await define("");
    expect(await db.status("t", "freshness_seconds")).toBe(180);
    expect(await db.status("t", "definition_version")).toBe(3);
    expect(await jobs(db)).toEqual(before);
    expect(await rowsRead(db, "t")).toEqual([["INITIAL", 2]]);
  });

  test("the mode changes both ways, and a consumer follows", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t AS SELECT * FROM src;
      CREATE MATERIALIZED TABLE total AS SELECT SUM(v) AS s FROM t;
      ALTER MATERIALIZED TABLE t SET FRESHNESS = INTERVAL '1' HOUR; FLUSH`);
    expect(await db.status("t", "refresh_mode")).toBe("FULL");
    expect(await db.value("INSERT INTO src VALUES ('c', 1); FLUSH; SELECT s FROM total")).toBe(55);
    expect(await db.value("ALTER MATERIALIZED TABLE t SET REFRESH_MODE = CONTINUOUS; FLUSH; SELECT s FROM total")).toBe(
      56,
    );
  });

  test("a plain table is converted only once the flag is set", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE TABLE t (k STRING); INSERT INTO t VALUES ('old')`);
    const convert = "CREATE OR ALTER MATERIALIZED TABLE t AS SELECT k FROM src; FLUSH; SELECT * FROM t";
    expect((await db.refusal(convert)).message).toContain("conversion-from-table.enabled");
    await db.sql("SET 'table.materialized-table.conversion-from-table.enabled' = 'true'");
    expect(await db.sorted(convert)).toEqual([["a"], ["b"]]);
  });
});

describe("evolution", () => {
  test("consumers get exactly the difference", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t
      WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'debezium-json') AS SELECT * FROM src; FLUSH`);
    await db.sql("ALTER MATERIALIZED TABLE t AS SELECT * FROM src WHERE v > 10; FLUSH");
    const changes = published(db, "out").map(({ op, before, after }) => `${op} ${(before ?? after).v}`);
    expect(changes.sort()).toEqual(["c 5", "c 50", "d 5"]);
  });

  test("a retyped column takes back all that was published, and publishes it again", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t
      WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'debezium-json') AS SELECT v FROM src; FLUSH`);
    await db.sql("ALTER MATERIALIZED TABLE t AS SELECT k AS v FROM src; FLUSH");
    const changes = published(db, "out").map(({ op, before, after }) => `${op} ${(before ?? after).v}`);
    expect(changes.sort()).toEqual(["c 5", "c 50", "c a", "c b", "d 5", "d 50"]);
  });

  test("a version that fails leaves the old one running", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t AS SELECT k, v FROM src; FLUSH`);
    const error = await db.refusal("ALTER MATERIALIZED TABLE t AS SELECT k, 100 / (v - 5) AS v FROM src; FLUSH");
    expect(error.message).toContain("the old one stays");
    expect(await db.sorted("INSERT INTO src VALUES ('c', 1); FLUSH; SELECT v FROM t")).toEqual([[1], [5], [50]]);
    expect(await db.status("t")).toBe("RUNNING");
    expect(await db.status("t", "last_error")).toMatch(/division by zero/i);
  });

  test("a column that a dependant uses cannot be dropped or narrowed, and any other can", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t AS SELECT k, v FROM src;
      CREATE MATERIALIZED TABLE total AS SELECT SUM(v) AS s FROM t; FLUSH`);
    for (const query of ["SELECT k FROM src", "SELECT k, CAST(v AS SMALLINT) AS v FROM src"]) {
      expect((await db.refusal(`ALTER MATERIALIZED TABLE t AS ${query}`)).message).toMatch(
        /`total` uses the column 'v'/,
      );
    }
    expect((await db.refusal("ALTER MATERIALIZED TABLE t AS SELECT s AS v FROM total")).message).toContain(
      "depend on itself",
    );
    await db.sql("ALTER MATERIALIZED TABLE t AS SELECT 1 AS one, v * 2 AS v, CHAR_LENGTH(k) AS k FROM src; FLUSH");
    expect(await db.value("SELECT s FROM total")).toBe(110);
  });

  test("a consumer that was planned for inserts alone is rebuilt", async () => {
    const db = await TestEngine.open();
    db.addFile("in/1", [
      { k: "a", v: 5 },
      { k: "b", v: 50 },
    ]);
    await db.sql(`${FILES} CREATE MATERIALIZED TABLE t AS SELECT * FROM files;
      CREATE MATERIALIZED TABLE top AS SELECT MAX(v) AS m FROM t; FLUSH;
      ALTER MATERIALIZED TABLE t AS SELECT * FROM files WHERE v < 10; FLUSH`);
    expect(await db.sql("SELECT * FROM top")).toEqual([[5]]);
  });

  test("completed consumers follow, down the whole pipeline", async () => {
    const db = await TestEngine.open();
    await db.sql(`CREATE TABLE numbers (k INT, v INT) WITH (
        'connector' = 'datagen', 'fields.v.kind' = 'sequence', 'fields.v.start' = '5', 'fields.v.end' = '5');
      CREATE MATERIALIZED TABLE a AS SELECT * FROM numbers;
      CREATE MATERIALIZED TABLE b AS SELECT k, SUM(v) AS s FROM a GROUP BY k;
      CREATE MATERIALIZED TABLE c AS SELECT SUM(s) AS s FROM b; FLUSH`);
    expect(await db.status("c")).toBe("COMPLETED");
    expect(
      await db.value("ALTER MATERIALIZED TABLE a AS SELECT k, v * 2 AS v FROM numbers; FLUSH; SELECT s FROM c"),
    ).toBe(10);
    await db.sql(`ALTER TABLE numbers SET ('fields.v.end' = '6');
      ALTER MATERIALIZED TABLE a START_MODE = RESUME_OR_FROM_BEGINNING AS SELECT k, v * 3 AS v FROM numbers`);
    expect(await db.value("FLUSH; SELECT s FROM c")).toBe(33);
  });

  test("a cycle is refused, through a version that is not built yet and through an INSERT job", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE TABLE copy (k STRING NOT NULL, v INT);
      CREATE MATERIALIZED TABLE a AS SELECT * FROM src; CREATE MATERIALIZED TABLE b AS SELECT * FROM src;
      INSERT INTO copy SELECT * FROM b;
      ALTER MATERIALIZED TABLE a SUSPEND; ALTER MATERIALIZED TABLE a AS SELECT * FROM b`);
    for (const source of ["a", "copy"]) {
      const { message } = await db.refusal(`ALTER MATERIALIZED TABLE b AS SELECT * FROM ${source}`);
      expect(message).toBe(`'b' would depend on itself, through '${source}'.`);
    }
  });

  test("a consumer that could not follow a change never runs its old plan again", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE a AS SELECT * FROM src; FLUSH; ALTER MATERIALIZED TABLE a SUSPEND;
      ALTER MATERIALIZED TABLE a AS SELECT k FROM src; CREATE MATERIALIZED TABLE b AS SELECT v FROM a; FLUSH`);
    for (const table of ["a", "b"]) {
      expect((await db.refusal(`ALTER MATERIALIZED TABLE ${table} RESUME; FLUSH`)).message).toContain("'v'");
    }
    await db.sql("ALTER MATERIALIZED TABLE b AS SELECT k FROM a; FLUSH");
    expect(await db.sorted("SELECT * FROM b")).toEqual([["a"], ["b"]]);
  });

  test("replacing rows is refused while a job reads them that could not follow", async () => {
    const db = await TestEngine.open();
    db.addFile("in/1", [{ k: "a", v: 5 }]);
    const [[id]] = await db.sql(
      `${FILES} CREATE MATERIALIZED TABLE t AS SELECT * FROM files; CREATE TABLE copy AS SELECT * FROM t`,
    );
    for (const change of ["REFRESH", "AS SELECT * FROM files WHERE v > 9"]) {
      expect((await db.refusal(`ALTER MATERIALIZED TABLE t ${change}`)).message).toContain(id);
    }
    expect(await db.sql("FLUSH; SELECT * FROM copy")).toEqual([["a", 5]]);
  });

  test("a failed FULL table runs again when it is resumed, even after being suspended", async () => {
    const db = await TestEngine.open();
    await db.refusal(
      `${SOURCE} CREATE MATERIALIZED TABLE t REFRESH_MODE = FULL AS SELECT 90 / (v - 5) AS v FROM src; FLUSH`,
    );
    await db.sql("ALTER MATERIALIZED TABLE t SUSPEND; DELETE FROM src WHERE v = 5; ALTER MATERIALIZED TABLE t RESUME");
    expect(await db.sql("FLUSH; SELECT * FROM t")).toEqual([[2]]);
  });

  test("a suspended table evolves when it is resumed", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t AS SELECT k FROM src; FLUSH; ALTER MATERIALIZED TABLE t SUSPEND;
      ALTER MATERIALIZED TABLE t AS SELECT k, v FROM src; FLUSH`);
    await db.restart();
    expect(await db.status("t")).toBe("SUSPENDED");
    expect(await db.sorted("SELECT * FROM t")).toEqual([["a"], ["b"]]);
    expect(await db.sorted("ALTER MATERIALIZED TABLE t RESUME; FLUSH; SELECT * FROM t")).toEqual([
      ["a", 5],
      ["b", 50],
    ]);
  });

  test("ADD, MODIFY and DROP", async () => {
    const db = await TestEngine.open();
    const alter = (change) => db.sorted(`ALTER MATERIALIZED TABLE t ${change}; FLUSH; SELECT * FROM t`);
    await db.sql(
      `${SOURCE} INSERT INTO src VALUES ('a', 6); CREATE MATERIALIZED TABLE t AS SELECT k, v FROM src; FLUSH`,
    );
    expect(await alter("ADD twice AS v * 2 AFTER k")).toEqual([
      ["a", 10, 5],
      ["a", 12, 6],
      ["b", 100, 50],
    ]);
    expect(await rowsRead(db, "t")).toEqual([["INITIAL", 3]]);
    expect(await alter("ADD PRIMARY KEY (k) NOT ENFORCED")).toEqual([
      ["a", 12, 6],
      ["b", 100, 50],
    ]);
    expect(await alter("MODIFY twice AS v + v + 1")).toEqual([
      ["a", 13, 6],
      ["b", 101, 50],
    ]);
    expect(await alter("DROP (twice, v)")).toEqual([["a"], ["b"]]);
    expect(await alter("DROP PRIMARY KEY")).toEqual([["a"], ["a"], ["b"]]);
  });

  test("input that has expired is not replayed, unless the table allows the loss", async () => {
    const db = await TestEngine.open();
    db.addFile("in/1", [{ k: "a", v: 1 }]);
    db.addFile("in/2", [{ k: "b", v: 2 }]);
    await db.sql(`${FILES} CREATE MATERIALIZED TABLE t AS SELECT * FROM files; FLUSH`);
    rmSync(db.path("in/1"));
    for (const statement of ["REFRESH", "AS SELECT k FROM files", "REBUILD"]) {
      expect((await db.refusal(`ALTER MATERIALIZED TABLE t ${statement}`)).message).toContain(
        "evolution.allow-data-loss",
      );
      await db.sql("FLUSH");
    }
    await db.sql(
      "ALTER MATERIALIZED TABLE t SET ('evolution.allow-data-loss' = 'true'); ALTER MATERIALIZED TABLE t REBUILD",
    );
    expect(await db.sql("FLUSH; SELECT * FROM t")).toEqual([["b", 2]]);
  });

  test("a sink that takes only inserts refuses a rebuild, and takes a resumed version", async () => {
    const db = await TestEngine.open();
    db.addFile("in/1", [{ k: "a", v: 1 }]);
    await db.sql(`${FILES} CREATE MATERIALIZED TABLE t WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json')
      AS SELECT k FROM files; FLUSH`);
    const { message } = await db.refusal("ALTER MATERIALIZED TABLE t AS SELECT k, v FROM files");
    expect(message).toMatch(/RESUME_OR_FROM_BEGINNING.*upsert-kafka/);
    // A start mode is not advised where it cannot help.
    const retyped = "START_MODE = RESUME_OR_FROM_BEGINNING AS SELECT v AS k FROM files";
    for (const change of ["REBUILD", retyped]) {
      expect((await db.refusal(`ALTER MATERIALIZED TABLE t ${change}`)).message).toContain("path or table. To publish");
    }
    await db.sql("ALTER MATERIALIZED TABLE t START_MODE = RESUME_OR_FROM_BEGINNING AS SELECT k, v FROM files");
    db.addFile("in/2", [{ k: "b", v: 2 }]);
    await db.sql("FLUSH");
    expect(published(db, "out").map(JSON.stringify).sort()).toEqual(['{"k":"a"}', '{"k":"b","v":2}']);
  });
});

describe("START_MODE", () => {
  const resuming = (query) =>
    `CREATE OR ALTER MATERIALIZED TABLE t START_MODE = RESUME_OR_FROM_BEGINNING AS ${query}; FLUSH;`;

  test("RESUME_OR keeps the rows of a stateless query, with NULL in its new columns", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} ${resuming("SELECT v FROM src")} ${resuming("SELECT k, v FROM src")}`);
    await db.sql("INSERT INTO src VALUES ('c', 7), ('d', 8); FLUSH; DELETE FROM src WHERE k IN ('a', 'd'); FLUSH");
    await db.restart();
    expect(await db.sql("SELECT * FROM t ORDER BY v")).toEqual([
      [null, 5],
      ["c", 7],
      [null, 50],
    ]);
  });

  test("RESUME_OR keeps the state of unchanged operators, and makes the rows again from it", async () => {
    const db = await TestEngine.open();
    db.addFile("in/1", [
      { k: "a", v: 1 },
      { k: "b", v: 9 },
    ]);
    await db.sql(`${FILES} ${resuming("SELECT k, SUM(v) AS s FROM files GROUP BY k")}`);
    rmSync(db.path("in/1"));
    db.addFile("in/2", [{ k: "a", v: 2 }]);
    await db.sql(resuming("SELECT k, SUM(v) * 10 AS s FROM files GROUP BY k HAVING SUM(v) < 5"));
    expect(await db.sql("SELECT * FROM t")).toEqual([["a", 30]]);
    await db.restart();
    db.addFile("in/3", [{ k: "b", v: -8 }]);
    expect(await db.sorted("FLUSH; SELECT * FROM t")).toEqual([
      ["a", 30],
      ["b", 10],
    ]);
  });

  test("RESUME_OR finds the state of an operator that has moved in the plan, as does a restart after a rename", async () => {
    const db = await TestEngine.open();
    const [keys, values] = ["SELECT DISTINCT k FROM files", "SELECT CAST(v AS STRING) AS k FROM files"];
    db.addFile("in/1", [{ k: "a", v: 1 }]);
    await db.sql(
      `${FILES} ${resuming(`${keys} UNION ALL ${values}`)} ${resuming(`${values} WHERE v > 2 UNION ALL ${keys}`)}`,
    );
    await db.sql("ALTER TABLE files RENAME TO renamed");
    await db.restart();
    db.addFile("in/2", [
      { k: "a", v: 2 },
      { k: "b", v: 3 },
    ]);
    expect(await db.sorted("FLUSH; SELECT * FROM t")).toEqual([["1"], ["3"], ["a"], ["b"]]);
  });

  test("RESUME_OR starts again, with a warning, when the state does not fit", async () => {
    const db = await TestEngine.open();
    await db.sql(`${SOURCE} ${resuming("SELECT SUM(v) AS s FROM src")}`);
    await db.sql("ALTER MATERIALIZED TABLE t AS SELECT SUM(v) AS s, COUNT(*) AS n FROM src");
    expect(db.warnings.join()).toContain("cannot resume");
    expect(await db.sql("FLUSH; SELECT * FROM t")).toEqual([[55, 2]]);
  });

  test("FROM_NOW and FROM_TIMESTAMP leave older input out, but not that of a keyed table", async () => {
    const db = await TestEngine.open({ clock: new FakeClock("2025-01-01T00:00:00Z") });
    const { clock } = db.options;
    await db.sql(
      `${SOURCE} CREATE TABLE names (k STRING PRIMARY KEY NOT ENFORCED, name STRING); INSERT INTO names VALUES ('a', 'Ann')`,
    );
    clock.move("2025-01-02T00:00:00Z");
    await db.sql("INSERT INTO src VALUES ('a', 6)");
    clock.move("2025-01-03T00:00:00Z");
    const create = (name, start) =>
      `CREATE MATERIALIZED TABLE ${name} START_MODE = ${start} AS SELECT name, v FROM src JOIN names USING (k);`;
    await db.sql(
      create("a", "FROM_NOW") +
        create("b", "FROM_NOW(INTERVAL '1' DAY)") +
        create("c", "FROM_TIMESTAMP(TIMESTAMP '2025-01-01 12:00:00')"),
    );
    await db.sql("FLUSH; INSERT INTO src VALUES ('a', 7); DELETE FROM src WHERE v = 5; FLUSH");
    expect(await db.sorted("SELECT * FROM a")).toEqual([["Ann", 7]]);
    for (const table of ["b", "c"])
      expect(await db.sorted(`SELECT * FROM ${table}`)).toEqual([
        ["Ann", 6],
        ["Ann", 7],
      ]);
  });

  test("FROM_NOW keeps the rows of an append-only table as it evolves", async () => {
    const db = await TestEngine.open({ clock: new FakeClock("2025-01-01T00:00:00Z") });
    await db.sql(`${SOURCE} CREATE MATERIALIZED TABLE t AS SELECT v FROM src; FLUSH`);
    db.options.clock.move(1000);
    await db.sql(
      "ALTER MATERIALIZED TABLE t START_MODE = FROM_NOW AS SELECT v * 10 AS v FROM src; INSERT INTO src VALUES ('c', 7)",
    );
    expect(await db.sorted("FLUSH; SELECT * FROM t")).toEqual([[5], [50], [70]]);
    expect((await db.refusal("ALTER MATERIALIZED TABLE t REFRESH")).message).toContain("before its START_MODE");
  });
});
