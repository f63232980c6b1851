import { expect, onTestFinished, test } from "bun:test";
import { backup, restore } from "../../../runtime/engine.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { until } from "../../support/binary.ts";
import { refused, TestEngine } from "../../support/engine.ts";
import { CONTRACT_COLUMNS, sinkContract } from "../../support/sinks.ts";
import { tableOf } from "../../support/sources.ts";
import { unsteadyLink } from "./databases.ts";

const KEY = "PRIMARY KEY (k) NOT ENFORCED";
const ORDERS = "CREATE TABLE orders (k STRING NOT NULL, n INT); INSERT INTO orders VALUES ('a', 1), ('a', 2), ('A', 4)";
const TOTALS = "SELECT k, SUM(n) AS n FROM orders GROUP BY k";

export function sinkSuite(server) {
  const isPostgres = server.name === "Postgres";
  const start = async (script) => {
    const [t, db] = [await TestEngine.open(), await server.create(script)];
    await t.sql(ORDERS);
    return { t, db, rows: async (table) => (await db.lines(`SELECT * FROM ${table}`)).sort() };
  };

  const newTable = async () => {
    const db = await server.create();
    return { table: tableOf(CONTRACT_COLUMNS, db.optionsOf("t")), read: () => db.lines("SELECT * FROM t") };
  };
  // It publishes in `prepare`, so the kills in `served.ts` test what a restart does.
  sinkContract("jdbc", newTable, { isExactlyOnce: false });

  test("materialized tables of both modes and INSERT jobs create their tables, and keep them equal", async () => {
    const { t, db, rows } = await start();
    await t.sql(`CREATE MATERIALIZED TABLE live (${KEY}) ${db.on("live")} AS ${TOTALS};
      CREATE MATERIALIZED TABLE keyed (${KEY}) ${db.on("keyed")} REFRESH_MODE = FULL AS ${TOTALS};
      CREATE MATERIALIZED TABLE whole PARTITIONED BY (k) ${db.on("whole")} REFRESH_MODE = FULL AS ${TOTALS};
      CREATE TABLE job (k STRING, n INT, ${KEY}) ${db.on("job")}; INSERT INTO job ${TOTALS}; FLUSH`);
    const tables = ["live", "keyed", "whole", "job"];
    for (const table of tables) expect(await rows(table)).toEqual(["A|4", "a|3"]);
    await t.restart();
    await t.sql(`DELETE FROM orders WHERE k = 'A'; INSERT INTO orders VALUES ('a', 8), ('a ', NULL);
      ALTER MATERIALIZED TABLE keyed REFRESH; ALTER MATERIALIZED TABLE whole REFRESH; FLUSH`);
    for (const table of tables) expect(await rows(table)).toEqual(["a |NULL", "a|11"]);
    expect(t.logged.filter((line) => /^(error|warning)/.test(line))).toEqual([]);
  });

  test("a statement inserts or overwrites all its rows or none, and needs no table of versions", async () => {
    const { t, db, rows } = await start("CREATE TABLE t (k VARCHAR(3), n INT, other INT DEFAULT 7)");
    await t.sql(`CREATE TABLE t (K STRING, n BIGINT) ${db.on("t")}; INSERT INTO t VALUES ('a', 1), ('a', 1)`);
    expect(await rows("t")).toEqual(["a|1|7", "a|1|7"]);
    await refused(t, "INSERT OVERWRITE t VALUES ('b', 2), ('long', 3)", "too long");
    await refused(t, "INSERT INTO t VALUES ('b', 3000000000)", "of range");
    expect(await rows("t")).toEqual(["a|1|7", "a|1|7"]);
    await t.sql("INSERT OVERWRITE t VALUES ('c', 3)");
    expect(await rows("t")).toEqual(["c|3|7"]);
    await expect(rows("mtbin_sink_versions")).rejects.toThrow("exist");
  });

  test("a table that cannot take the rows is refused at CREATE, with the mend", async () => {
    const { t, db } = await start(
      "CREATE TABLE loose (k VARCHAR(9), n INT); CREATE TABLE narrow (k VARCHAR(9) PRIMARY KEY)",
    );
    const create = (clause, table) => `CREATE MATERIALIZED TABLE m ${clause} ${db.on(table)} AS ${TOTALS}`;
    await refused(t, create(`(${KEY})`, "loose"), "a unique index on exactly (k)");
    await refused(t, create(`(${KEY})`, "narrow"), "has no column 'n'");
    await refused(t, create("", "loose"), "declare a PRIMARY KEY");
  });

  test("a refresh never replaces rows that others wrote", async () => {
    const { t, db, rows } = await start("CREATE TABLE t (k VARCHAR(9), n INT); INSERT INTO t VALUES ('theirs', 1)");
    await t.sql(`CREATE MATERIALIZED TABLE m ${db.on("t")} REFRESH_MODE = FULL AS ${TOTALS}`);
    await refused(t, "FLUSH", "holds rows that this table did not write");
    expect(await rows("t")).toEqual(["theirs|1"]);
    await db.run("DELETE FROM t");
    await t.sql("ALTER MATERIALIZED TABLE m RESUME; FLUSH");
    expect(await rows("t")).toEqual(["A|4", "a|3"]);
  });

  test("keys that the database takes for one fail, and are not merged", async () => {
    const { t, db, rows } = await start(
      isPostgres
        ? "CREATE EXTENSION citext; CREATE TABLE t (k CITEXT UNIQUE, n INT UNIQUE)"
        : "CREATE TABLE t (k VARCHAR(9) UNIQUE, n INT UNIQUE)",
    );
    await t.sql(`CREATE TABLE t (k STRING, n INT, ${KEY}) ${db.on("t")}; INSERT INTO t VALUES ('a', 1)`);
    await t.sql("INSERT INTO t VALUES ('a', 2)");
    await refused(t, "INSERT INTO t VALUES ('A', 3)", "collation");
    await refused(t, "INSERT INTO t VALUES ('b', 2)", "unique");
    expect(await rows("t")).toEqual(["a|2"]);
  });

  test("an evolution adds its column, and a table that is dropped or restored is filled again", async () => {
    const { t, db, rows } = await start();
    await t.sql(`CREATE MATERIALIZED TABLE m (${KEY}) ${db.on("m")} AS ${TOTALS}; FLUSH;
      ALTER MATERIALIZED TABLE m AS SELECT k, SUM(n) AS n, COUNT(*) AS c FROM orders GROUP BY k; FLUSH`);
    expect(await rows("m")).toEqual(["A|4|1", "a|3|2"]);
    await db.run("DROP TABLE m");
    await refused(t, "INSERT INTO orders VALUES ('b', 1); FLUSH", "exist");
    await t.sql("ALTER MATERIALIZED TABLE m RESUME; FLUSH");
    expect(await rows("m")).toEqual(["A|4|1", "a|3|2", "b|1|1"]);
    await db.run("UPDATE mtbin_sink_versions SET version = 1; DELETE FROM m WHERE k = 'b'");
    await refused(t, "INSERT INTO orders VALUES ('c', 1); FLUSH", "has lost commits");
    await db.run("DELETE FROM m");
    await t.sql("ALTER MATERIALIZED TABLE m RESUME; FLUSH");
    expect(await rows("m")).toEqual(["A|4|1", "a|3|2", "b|1|1", "c|1|1"]);
  });

  test("a restored INSERT job stops, rather than add rows again", async () => {
    const { t, db, rows } = await start();
    await t.sql(`CREATE TABLE job (k STRING, n INT) ${db.on("job")}; INSERT INTO job TABLE orders; FLUSH`);
    backup(t.path("data"), t.path("saved"));
    await t.sql("INSERT INTO orders VALUES ('b', 8); FLUSH");
    await t.engine.close();
    await restore(t.path("saved"), t.path("restored"));
    t.options.dataDirectory = "restored";
    await t.restart();
    await refused(t, "INSERT INTO orders VALUES ('b', 8); FLUSH", "after the backup");
    expect(await rows("job")).toEqual(["A|4", "a|1", "a|2", "b|8"]);
  });

  test("a restored table mends the rows that have keys, and stops over rows that it cannot know to be its own", async () => {
    const { t, db, rows } = await start();
    await t.sql(`CREATE TABLE log (n INT) WITH ('changelog.mode' = 'append'); INSERT INTO log VALUES 1;
      SET 'table.exec.state.ttl' = '1 d';
      CREATE MATERIALIZED TABLE mended (${KEY}) ${db.on("mended")} AS ${TOTALS} HAVING k <> 'b';
      CREATE MATERIALIZED TABLE refilled (${KEY}) ${db.on("refilled")} AS ${TOTALS};
      RESET 'table.exec.state.ttl';
      CREATE MATERIALIZED TABLE shared (${KEY}) ${db.on("shared")} REFRESH_MODE = FULL AS ${TOTALS};
      CREATE MATERIALIZED TABLE copied ${db.on("copied")} AS TABLE log; FLUSH`);
    backup(t.path("data"), t.path("saved"));
    await t.sql(`INSERT INTO orders VALUES ('a', 8), ('b', 16); DELETE FROM orders WHERE k = 'A';
      INSERT INTO log VALUES 2; ALTER MATERIALIZED TABLE shared REFRESH; FLUSH`);
    await t.engine.close();
    await restore(t.path("saved"), t.path("restored"));
    t.options.dataDirectory = "restored";
    await t.restart();
    await t.sql("FLUSH mended");
    expect(await rows("mended")).toEqual(["A|4", "a|3"]);
    for (const table of ["refilled", "shared"]) await refused(t, `FLUSH ${table}`, "1 key that the table lacks");
    await refused(t, "INSERT INTO log VALUES 2; FLUSH copied", "would repeat them");
    expect([await rows("refilled"), await rows("copied")]).toEqual([
      ["A|4", "a|3", "b|16"],
      ["1", "2"],
    ]);

    await db.run("DELETE FROM refilled; DELETE FROM copied");
    await t.sql(`ALTER MATERIALIZED TABLE refilled RESUME; ALTER MATERIALIZED TABLE copied RESUME;
      ALTER MATERIALIZED TABLE shared RESUME WITH ('sink.repeat-rows' = 'true'); FLUSH`);
    await t.restart();
    await t.sql("INSERT INTO orders VALUES ('c', 1); ALTER MATERIALIZED TABLE shared REFRESH; FLUSH");
    for (const table of ["mended", "refilled"]) expect(await rows(table)).toEqual(["A|4", "a|3", "c|1"]);
    expect([await rows("shared"), await rows("copied")]).toEqual([
      ["A|4", "a|3", "b|16", "c|1"],
      ["1", "2"],
    ]);
  });

  test("a backup that is kept current is never behind the database", async () => {
    const usual = LIMITS.backupIntervalMs;
    onTestFinished(() => void Object.assign(LIMITS, { backupIntervalMs: usual }));
    Object.assign(LIMITS, { backupIntervalMs: 3_600_000 });
    const [t, db] = [await TestEngine.open({ backupTo: "current" }), await server.create()];
    await t.sql(`CREATE TABLE log (n INT) WITH ('changelog.mode' = 'append'); INSERT INTO log VALUES 1;
      CREATE MATERIALIZED TABLE m ${db.on("m")} AS TABLE log; FLUSH; INSERT INTO log VALUES 2; FLUSH`);
    await restore(t.path("current"), t.path("restored"));
    Object.assign(t.options, { dataDirectory: "restored", backupTo: undefined });
    await t.restart();
    await t.sql("INSERT INTO log VALUES 3; FLUSH");
    expect((await db.lines("SELECT * FROM m")).sort()).toEqual(["1", "2", "3"]);
  });

  test("a column that the query loses becomes NULL in the table's own rows, until it comes back", async () => {
    const { t, db, rows } = await start();
    const query = (more) => `SELECT k, SUM(n) AS n ${more} FROM orders GROUP BY k`;
    await t.sql(
      `CREATE MATERIALIZED TABLE m (${KEY}) ${db.on("m")} AS ${query(", COUNT(*) AS c, ARRAY[k] AS a")}; FLUSH`,
    );
    await db.run("INSERT INTO m (k, c) VALUES ('theirs', 7)");
    const before = await rows("m");
    await t.sql(`CREATE OR ALTER MATERIALIZED TABLE m (${KEY}) ${db.on("m")} AS ${query("")}; FLUSH`);
    expect(await rows("m")).toEqual(["A|4|NULL|NULL", "a|3|NULL|NULL", "theirs|NULL|7|NULL"]);
    await t.sql("ALTER MATERIALIZED TABLE m ROLLBACK; FLUSH");
    expect(await rows("m")).toEqual(before);

    await db.run("ALTER TABLE m DROP COLUMN a");
    await t.sql(`CREATE OR ALTER MATERIALIZED TABLE m (${KEY}) ${db.on("m")} AS ${query("")}; FLUSH`);
    expect(await rows("m")).toEqual(["A|4|NULL", "a|3|NULL", "theirs|NULL|7"]);
  });

  test("a database that falls silent holds up no statement, and is found again", async () => {
    const { t, db, rows } = await start();
    const link = await unsteadyLink(db);
    const on = (table, timeout) => db.on(table, { url: link.url, "connection.max-retry-timeout": timeout });
    await t.sql(`CREATE MATERIALIZED TABLE quick (${KEY}) ${on("quick", "2 s")} AS ${TOTALS};
      CREATE MATERIALIZED TABLE patient (${KEY}) ${on("patient", "1 h")} AS ${TOTALS}; FLUSH`);
    link.isSilent = true;
    await t.sql("INSERT INTO orders VALUES ('b', 8)");
    await until(async () => (await t.status("quick")) === "DEGRADED");
    await t.sql("DROP MATERIALIZED TABLE patient");
    link.isSilent = false;
    await until(async () => (await rows("quick")).length === 3);
  }, 120_000);

  test("in an outage the table is DEGRADED, and then catches up", async () => {
    const { t, db, rows } = await start();
    await t.sql(`CREATE MATERIALIZED TABLE m (${KEY}) ${db.on("m")} AS ${TOTALS};
      CREATE TABLE log (n INT) WITH ('changelog.mode' = 'append');
      CREATE TABLE copied (n INT) ${db.on("copied")}; INSERT INTO copied SELECT n FROM log;
      INSERT INTO log VALUES 1; FLUSH`);
    await server.crash();
    try {
      await t.sql("INSERT INTO orders VALUES ('b', 8); INSERT INTO log VALUES 2; INSERT INTO log VALUES 2");
      await until(async () => (await t.status("m")) === "DEGRADED");
    } finally {
      await server.start();
    }
    await until(async () => (await t.status("m")) === "RUNNING");
    await t.sql("FLUSH");
    expect([await rows("m"), await rows("copied")]).toEqual([
      ["A|4", "a|3", "b|8"],
      ["1", "2", "2"],
    ]);
  }, 120_000);
}
