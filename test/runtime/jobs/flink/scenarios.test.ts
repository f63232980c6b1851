/** The situations that Flink's own integration tests put a materialized table in, each with mtbin's rule for it. */
import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { systemDisk } from "../../../../runtime/system/disk.ts";
import { TestEngine } from "../../../support/engine.ts";
import { FakeClock } from "../../../support/fake-clock.ts";

const QUERY = "SELECT ds, shop, COUNT(*) AS visits FROM visits GROUP BY ds, shop";
const FORMATTER = "WITH ('partition.fields.ds.date-formatter' = 'yyyy-MM-dd')";
const CONTINUOUS = "FRESHNESS = INTERVAL '30' SECOND";
const FULL = "FRESHNESS = INTERVAL '1' DAY";
const JOB = "Materialized_table_`default_catalog`.`default_database`.`t`";

async function withTable(clauses, { before = "", ...options } = {}) {
  const db = await TestEngine.open({ clock: new FakeClock("2024-01-02T12:00:00Z"), ...options });
  await db.sql(`CREATE TABLE visits (ds STRING NOT NULL, shop INT NOT NULL);
    INSERT INTO visits VALUES ('2024-01-01', 1), ('2024-01-02', 2); ${before};
    CREATE MATERIALIZED TABLE t ${clauses} PARTITIONED BY (ds) AS ${QUERY}; FLUSH`);
  db.alter = (change) => db.sql(`ALTER MATERIALIZED TABLE t ${change}`);
  db.visitAgain = () => db.sql("INSERT INTO visits VALUES ('2024-01-01', 1), ('2024-01-02', 2)");
  db.visits = async () => (await db.sql("FLUSH; SELECT visits FROM t ORDER BY ds")).flat();
  db.jobs = async () => (await db.sql("SHOW JOBS")).map(([id, name, status]) => ({ id, name, status }));
  return db;
}

/** How many commits the first load of three files makes, if reading each takes 40 seconds. */
async function commitsOfSlowLoad(settings) {
  const clock = new FakeClock("2024-01-01T00:00:00Z");
  const slow = new Set();
  const open = (path) => {
    if (!slow.has(path)) clock.move(40_000);
    slow.add(path);
    return systemDisk.open(path);
  };
  const db = await TestEngine.open({ clock, disk: { ...systemDisk, open } });
  for (const file of [1, 2, 3]) db.addFile(`in/${file}`, [{ v: file }]);
  await db.sql(`${settings}; CREATE TABLE src (v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    CREATE MATERIALIZED TABLE t ${CONTINUOUS} AS SELECT v FROM src; FLUSH`);
  return db.value("SELECT COUNT(DISTINCT `$rowtime`) FROM t");
}

test("1. a freshness of 30 seconds is CONTINUOUS, with a running job that commits that often", async () => {
  const db = await withTable(CONTINUOUS);
  expect(await db.status("t", "refresh_mode || ' ' || status")).toBe("CONTINUOUS RUNNING");
  expect(await db.jobs()).toEqual([
    { id: expect.stringMatching(/^[0-9a-f]{32}$/), name: `${JOB}_continuous_refresh_job`, status: "RUNNING" },
  ]);
  expect(await commitsOfSlowLoad("")).toBe(3);
});

test("2. a checkpoint interval that was SET wins over the freshness", async () => {
  expect(await commitsOfSlowLoad("SET 'execution.checkpointing.interval' = '60s'")).toBe(2);
});

test("3. a FULL table is scheduled under its creator's settings", async () => {
  const db = await withTable(FULL, { before: "SET 'table.local-time-zone' = 'Asia/Tokyo'" });
  await db.restart();
  expect(await db.status("t", "next_refresh_at")).toBe("2024-01-02 15:00:00.000");
});

test("4. an updating query into JSON files fails, and leaves no table", async () => {
  const db = await withTable(CONTINUOUS);
  const create = `CREATE MATERIALIZED TABLE u WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json') AS ${QUERY}`;
  expect((await db.refusal(create)).message).toContain("takes only inserts");
  expect(await db.sql("SHOW MATERIALIZED TABLES")).toEqual([["t"]]);
  expect(existsSync(db.path("out"))).toBe(false);
});

test("5. REFRESH PARTITION of a CONTINUOUS table reflects a removed source row", async () => {
  const db = await withTable(CONTINUOUS);
  await db.sql("ALTER MATERIALIZED TABLE t SUSPEND; DELETE FROM visits WHERE shop = 2");
  const [[id, cluster]] = await db.alter("REFRESH PARTITION (ds = '2024-01-02')");
  expect(cluster).toEqual({ "execution.target": "local" });
  expect(await db.visits()).toEqual([1]);
  expect((await db.jobs()).map((job) => job.id)).toEqual([id]);
  expect(await db.status("t")).toBe("SUSPENDED");
});

test("6. REFRESH with a column that is unknown, or no partition column, fails", async () => {
  const db = await withTable(CONTINUOUS);
  for (const column of ["nope", "shop"]) {
    const { message } = await db.refusal(`ALTER MATERIALIZED TABLE t REFRESH PARTITION (${column} = 1)`);
    expect(message).toBe(`'${column}' is not a partition column of 't'. Its partition columns are: ds.`);
  }
});

test("7, 8. SUSPEND needs no savepoint directory and finishes the job; RESUME WITH goes on, and stores no option", async () => {
  const db = await withTable(CONTINUOUS);
  await db.alter("SUSPEND");
  await db.visitAgain();
  expect(await db.visits()).toEqual([1, 1]);
  expect(await db.jobs()).toMatchObject([{ status: "FINISHED" }]);
  await db.alter("RESUME WITH ('debezium-json.ignore-parse-errors' = 'true')");
  expect(await db.visits()).toEqual([2, 2]);
  expect(await db.value("SHOW CREATE MATERIALIZED TABLE t")).not.toContain("ignore-parse-errors");
});

for (const [mode, freshness] of Object.entries({ CONTINUOUS, FULL })) {
  test(`9. a repeated SUSPEND or RESUME warns (${mode})`, async () => {
    const db = await withTable(freshness);
    for (const [change, warning] of [
      ["SUSPEND", "already suspended"],
      ["RESUME", "already resumed"],
    ]) {
      await db.alter(change);
      expect(db.warnings).toEqual([]);
      await db.alter(change);
      expect(db.warnings).toEqual([expect.stringContaining(warning)]);
    }
  });

  test(`11, 12. DROP takes the job and the schedule along, whether or not they are active (${mode})`, async () => {
    const db = await withTable(freshness);
    expect((await db.refusal("DROP TABLE t")).message).toContain("Use DROP MATERIALIZED TABLE");
    expect((await db.refusal("DROP MATERIALIZED TABLE IF EXISTS visits")).message).toContain(
      "not a materialized table",
    );
    await db.sql(
      `CREATE MATERIALIZED TABLE idle ${freshness} AS SELECT * FROM visits; ALTER MATERIALIZED TABLE idle SUSPEND`,
    );
    await db.sql("DROP MATERIALIZED TABLE t; DROP MATERIALIZED TABLE idle; DROP MATERIALIZED TABLE IF EXISTS t");
    expect((await db.refusal("DROP MATERIALIZED TABLE t")).message).toContain("does not exist");
    db.options.clock.move("2024-01-05T00:00:00Z");
    expect(await db.sql("FLUSH; SHOW JOBS")).toEqual([]);
    expect(db.logged).toEqual([]);
  });
}

test("10. SUSPEND pauses a schedule, and RESUME makes up for the missed ticks in one run", async () => {
  const db = await withTable(FULL);
  await db.alter("SUSPEND");
  await db.visitAgain();
  db.options.clock.move("2024-01-05T00:00:00Z");
  expect(await db.visits()).toEqual([1, 1]);
  await db.alter("RESUME WITH ('sink.parallelism' = '2')");
  expect(db.warnings).toEqual([expect.stringContaining("'sink.parallelism' has no effect")]);
  expect(await db.visits()).toEqual([2, 2]);
  expect((await db.jobs()).map(({ name }) => name)).toEqual([
    `${JOB}_one_time_refresh_job`,
    `${JOB}_periodic_refresh_job`,
  ]);
});

test("13. a refresh of one partition leaves the others alone", async () => {
  const db = await withTable(FULL);
  await db.visitAgain();
  await db.alter("REFRESH PARTITION (ds = '2024-01-02')");
  expect(await db.visits()).toEqual([1, 2]);
});

test("14. a periodic refresh with no formatter covers every partition", async () => {
  const db = await withTable(FULL);
  await db.visitAgain();
  await db.engine.refresh("t", { scheduleTime: "2024-01-03 00:00:00" });
  expect(await db.visits()).toEqual([2, 2]);
});

test("15. a periodic refresh covers the day before, and late input too unless the table says otherwise", async () => {
  const onlyScheduled = FORMATTER.replace(")", ", 'partition.refresh' = 'scheduled-only')");
  for (const [options, expected] of [
    [FORMATTER, [2, 2]],
    [onlyScheduled, [1, 2]],
  ]) {
    const db = await withTable(`${FULL} ${options}`);
    await db.visitAgain();
    await db.engine.refresh("t", { scheduleTime: "2024-01-03 00:00:00" });
    expect(await db.visits()).toEqual(expected);
  }
});

test("16. a periodic refresh with a time that cannot be read fails", async () => {
  const db = await withTable(`${FULL} ${FORMATTER}`);
  for (const scheduleTime of ["", "20240103 00:00:00.000"]) {
    await expect(db.engine.refresh("t", { scheduleTime })).rejects.toThrow("yyyy-MM-dd HH:mm:ss");
  }
});

test("17. ALTER AS adds a column, keeps the key and starts a new job", async () => {
  const db = await withTable(`(PRIMARY KEY (ds, shop) NOT ENFORCED) ${CONTINUOUS}`);
  const [before] = await db.jobs();
  await db.alter(
    "AS SELECT ds, shop, COUNT(*) AS visits, MAX(NULLIF(shop, 1)) AS other FROM visits GROUP BY ds, shop; FLUSH",
  );
  expect((await db.sql("DESCRIBE t")).map((row) => row.slice(0, 4))).toEqual([
    ["ds", "STRING", false, "PRI(ds, shop)"],
    ["shop", "INT", false, "PRI(ds, shop)"],
    ["visits", "BIGINT", false, null],
    ["other", "INT", true, null],
  ]);
  expect(await db.jobs()).toEqual([{ ...before, id: expect.not.stringMatching(before.id) }]);
  expect(await db.sql("SELECT other FROM t ORDER BY ds")).toEqual([[null], [2]]);
});

test("18. ALTER AS of a suspended table keeps its freshness, and it starts from nothing when resumed", async () => {
  const db = await withTable(CONTINUOUS);
  await db.alter("SUSPEND");
  await db.alter("AS SELECT ds, shop, COUNT(*) * 10 AS visits FROM visits GROUP BY ds, shop");
  expect(await db.status("t", "status || ' ' || CAST(freshness_seconds AS STRING)")).toBe("SUSPENDED 30");
  expect(await db.value("SHOW CREATE MATERIALIZED TABLE t")).toContain("* 10");
  await db.alter("RESUME");
  expect(await db.visits()).toEqual([10, 10]);
});
