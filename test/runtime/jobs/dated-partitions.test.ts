import { describe, expect, test } from "bun:test";
import { appendFileSync, readdirSync, rmSync } from "node:fs";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { TestEngine } from "../../support/engine.ts";
import { FakeClock } from "../../support/fake-clock.ts";

const DAILY = "'partition.fields.ds.date-formatter' = 'yyyy-MM-dd'";
const FILES = `CREATE TABLE events (ts TIMESTAMP(3), v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv')`;
const BY_DAY = "SELECT DATE_FORMAT(ts, 'yyyy-MM-dd') AS ds, v FROM events";

const define = (query, options = DAILY, partitions = "ds") =>
  `CREATE OR ALTER MATERIALIZED TABLE t PARTITIONED BY (${partitions}) WITH (${options}) FRESHNESS = INTERVAL '1' DAY AS ${query}; FLUSH`;

async function open(files = {}, options = {}) {
  const clock = new FakeClock("2025-03-04T12:00:00Z");
  const t = await TestEngine.open({ clock, ...options });
  for (const [name, lines] of Object.entries(files)) t.addFile(`in/${name}`, lines);
  return Object.assign(t, {
    clock,
    rows: (table = "t") => t.sorted(`SELECT * FROM ${table}`),
    lastRun: async (table = "t") =>
      (
        await t.sql(
          `SELECT kind, partitions, rows_read, error FROM information_schema.refresh_history WHERE table_name = '${table}'`,
        )
      ).at(-1),
    async nextDay() {
      clock.move(24 * 3_600_000);
      await t.sql("FLUSH");
    },
  });
}

const THREE_DAYS = {
  a: ["2025-03-01 10:00:00,1"],
  b: ["2025-03-01 11:00:00,2"],
  c: ["2025-03-02 10:00:00,3"],
  d: ["2025-03-04 10:00:00,4"],
};

describe("a scheduled run", () => {
  test("reads only the files of its own dates and of late input, across a restart", async () => {
    const t = await open(THREE_DAYS);
    await t.sql(`${FILES}; ${define(BY_DAY)}`);
    await t.restart();
    t.addFile("in/e", ["2025-03-02 23:00:00,5", "2025-03-04 23:00:00,6"]);
    await t.nextDay();
    expect(await t.lastRun()).toEqual(["SCHEDULED", "ds=2025-03-02, ds=2025-03-04", 4, null]);
    expect((await t.rows()).map(([, v]) => v)).toEqual([1, 2, 3, 5, 4, 6]);
  });

  test("follows a file that grows, and one that is written again", async () => {
    const t = await open(THREE_DAYS);
    await t.sql(`${FILES}; ${define(BY_DAY)}`);
    appendFileSync(t.path("in/c"), "2025-02-01 00:00:00,7\n");
    await t.nextDay();
    expect((await t.lastRun())[1]).toBe("ds=2025-02-01");
    t.addFile("in/b", ["2025-03-02 11:00:00,20"]);
    await t.nextDay();
    expect(await t.lastRun()).toEqual(["SCHEDULED", "ds=2025-03-01, ds=2025-03-02", 4, null]);
    expect(await t.rows()).toEqual(await t.sorted(BY_DAY));
  });

  test("starts over if a file is written again between its survey and its query", async () => {
    let onOpen = () => {};
    const disk = { ...systemDisk, open: (path) => onOpen(path) ?? systemDisk.open(path) };
    const t = await open(THREE_DAYS, { disk });
    await t.sql(`${FILES}; ${define(BY_DAY)}`);
    t.addFile("in/e", ["2025-03-01 12:00:00,5"]);
    onOpen = (path) => {
      if (!path.endsWith("/e")) return;
      onOpen = () => {};
      t.addFile("in/b", ["2025-03-01 11:00:00,9"]);
    };
    await t.nextDay();
    expect(await t.rows()).toEqual(await t.sorted(BY_DAY));
  });

  test("covers every hour of the day before, and the ticks that it missed", async () => {
    const t = await open({
      a: [
        "2025-03-03 00:00:00,0",
        "2025-03-04 00:30:00,0",
        "2025-03-04 23:30:00,0",
        "2025-03-06 07:00:00,0",
        "2025-03-07 01:00:00,0",
      ],
    });
    const hourly =
      "SELECT DATE_FORMAT(ts, 'yyyy-MM-dd') AS ds, DATE_FORMAT(ts, 'HH') AS hr, CURRENT_DATE AS made FROM events";
    await t.sql(`${FILES}; ${define(hourly, `${DAILY}, 'partition.fields.hr.date-formatter' = 'HH'`, "ds, hr")}`);
    t.clock.move("2025-03-07T00:10:00Z");
    await t.sql("FLUSH");
    expect((await t.lastRun())[1]).toBe("ds=2025-03-04/hr=00, ds=2025-03-04/hr=23, ds=2025-03-06/hr=07");
  });

  test("with scheduled-only takes one partition a tick, even if its input came earlier", async () => {
    const t = await open(THREE_DAYS);
    await t.sql(`${FILES}; ${define(BY_DAY, `${DAILY}, 'partition.refresh' = 'scheduled-only'`)}`);
    t.addFile(
      "in/e",
      ["01", "04", "05", "06", "07", "08"].map((day) => `2025-03-${day} 12:00:00,9`),
    );
    await t.nextDay();
    expect((await t.lastRun())[1]).toBe("ds=2025-03-04");
    await t.nextDay();
    expect((await t.lastRun())[1]).toBe("ds=2025-03-05");
    t.clock.move("2025-03-08T00:00:00Z");
    await t.sql("FLUSH");
    expect((await t.lastRun())[1]).toBe("ds=2025-03-06, ds=2025-03-07");
  });

  test("still takes the late input that a refresh of another partition saw", async () => {
    const t = await open(THREE_DAYS);
    await t.sql(`${FILES}; ${define(BY_DAY)}`);
    t.addFile("in/e", ["2025-03-01 12:00:00,5", "2025-03-02 12:00:00,6"]);
    await t.sql("ALTER MATERIALIZED TABLE t REFRESH PARTITION (ds = '2025-03-02'); FLUSH");
    expect(await t.lastRun()).toEqual(["MANUAL", "ds=2025-03-02", 3, null]);
    await t.nextDay();
    expect((await t.lastRun())[1]).toBe("ds=2025-03-01");
  });

  test.each([
    ["without a key", ""],
    ["with a key", ", PRIMARY KEY (id) NOT ENFORCED"],
  ])("follows updates and deletes of a stored table %s, and of a FULL table over it", async (_, key) => {
    const t = await open();
    await t.sql(`CREATE TABLE events (id INT, ts TIMESTAMP(3), v INT ${key});
      INSERT INTO events VALUES (1, TIMESTAMP '2025-01-01 01:00:00', 1), (2, TIMESTAMP '2025-01-01 02:00:00', 2),
        (3, TIMESTAMP '2025-01-02 01:00:00', 3), (4, TIMESTAMP '2025-01-03 01:00:00', 4), (5, TIMESTAMP '2025-01-03 01:00:00', 5);
      ${define(BY_DAY)}; ${define("SELECT * FROM t").replace("TABLE t", "TABLE u")}`);
    for (const change of [
      "UPDATE events SET v = 30 WHERE id = 3",
      "DELETE FROM events WHERE id = 1",
      "UPDATE events SET ts = TIMESTAMP '2025-01-02 05:00:00' WHERE id = 4",
    ]) {
      await t.sql(change);
      await t.nextDay();
      expect(await t.rows()).toEqual(await t.sorted(BY_DAY));
      expect(await t.rows("u")).toEqual(await t.rows());
    }
    expect((await t.lastRun("u"))[2]).toBe(3);
    expect(readdirSync(t.path("data/tables/default_catalog/default_database/t/ds=2025-01-02"))).toHaveLength(1);
  });

  test("traces dates through a window, an aggregate and a join, and refreshes all when the dimension changes", async () => {
    const t = await open(THREE_DAYS);
    const query = `SELECT CAST(window_start AS DATE) AS ds, SUM(v * rate) AS total
      FROM TUMBLE(TABLE events, DESCRIPTOR(ts), INTERVAL '1' DAY) CROSS JOIN rates GROUP BY window_start, window_end`;
    await t.sql(`${FILES}; CREATE TABLE rates (rate INT); INSERT INTO rates VALUES (1); ${define(query)}`);
    t.addFile("in/e", ["2025-03-02 23:00:00,5"]);
    await t.nextDay();
    expect(await t.lastRun()).toEqual(["SCHEDULED", "ds=2025-03-02", 4, null]);
    await t.sql("UPDATE rates SET rate = 10");
    await t.nextDay();
    expect(await t.rows()).toEqual([
      ["2025-03-01", 30],
      ["2025-03-02", 80],
      ["2025-03-04", 40],
    ]);
    expect(readdirSync(t.path("data/tables/default_catalog/default_database/t"))).toContain("ds=2025-03-02");
  });
});

describe("expired input", () => {
  const UNTRACEABLE = `${BY_DAY} ORDER BY v LIMIT 100`;

  async function expired(query = BY_DAY) {
    const t = await open(THREE_DAYS);
    await t.sql(`${FILES}; ${define(query)}`);
    rmSync(t.path("in/a"));
    rmSync(t.path("in/c"));
    return t;
  }

  test.each([BY_DAY, UNTRACEABLE])("costs no run a row of %s", async (query) => {
    const t = await expired(query);
    const before = await t.rows();
    t.addFile("in/e", ["2025-03-01 12:00:00,5", "2025-03-05 12:00:00,6"]);
    await t.nextDay();
    const after = [...before, ["2025-03-05", 6]];
    expect(await t.rows()).toEqual(after);
    expect(await t.status("t", "last_error")).toContain("keep their rows: ds=2025-03-01.");
    expect(await t.status("t")).toBe("RUNNING");
    await t.restart();
    await t.sql(
      "ALTER MATERIALIZED TABLE t REFRESH; ALTER MATERIALIZED TABLE t REFRESH PARTITION (ds = '2025-03-01'); FLUSH",
    );
    expect(await t.rows()).toEqual(after);
    expect(readdirSync(t.path("data/tables/default_catalog/default_database/t/ds=2025-03-01"))).toHaveLength(1);
  });

  test("outlasts REFRESH PARTITION of a date that has none left, until the option accepts the loss", async () => {
    const t = await expired();
    const refreshDate = "ALTER MATERIALIZED TABLE t REFRESH PARTITION (ds = '2025-03-02'); FLUSH";
    await t.sql(refreshDate);
    expect((await t.rows()).map(([, v]) => v)).toEqual([1, 2, 3, 4]);
    expect(await t.status("t", "last_error")).toContain("keep their rows: ds=2025-03-02.");
    await t.sql(`ALTER MATERIALIZED TABLE t SET ('evolution.allow-data-loss' = 'true'); ${refreshDate}`);
    expect((await t.rows()).map(([, v]) => v)).toEqual([1, 2, 4]);
    await t.sql("ALTER MATERIALIZED TABLE t REFRESH; FLUSH");
    expect((await t.rows()).map(([, v]) => v)).toEqual([2, 4]);
    expect(await t.status("t", "last_error")).toBeNull();
  });

  test("keeps its partitions through evolutions, in the new columns", async () => {
    const t = await expired();
    const widened = "SELECT DATE_FORMAT(ts, 'yyyy-MM-dd') AS ds, 'new' AS tag, CAST(v * 10 AS BIGINT) AS v FROM events";
    await t.sql(define(widened));
    const kept = [
      ["2025-03-01", null, 1],
      ["2025-03-01", null, 2],
      ["2025-03-02", null, 3],
    ];
    expect(await t.rows()).toEqual([...kept, ["2025-03-04", "new", 40]]);
    await t.sql(`${define(`${widened} WHERE v < 4`)}; ALTER MATERIALIZED TABLE t REFRESH; FLUSH`);
    expect(await t.rows()).toEqual(kept);
  });

  test("refuses an evolution that cannot keep them", async () => {
    const t = await expired();
    const before = await t.rows();
    expect((await t.refusal("ALTER MATERIALIZED TABLE t SET REFRESH_MODE = CONTINUOUS")).message).toContain(
      "allow-data-loss",
    );
    const retyped = define("SELECT CAST(ts AS DATE) AS ds, v FROM events");
    expect((await t.refusal(retyped)).message).toContain("'ds' must keep its type");
    expect(await t.rows()).toEqual(before);
    expect(readdirSync(t.path("data/tables/default_catalog/default_database/t/ds=2025-03-04"))).toHaveLength(1);
  });

  test("is not what a redefined view leaves out of a stored table", async () => {
    const t = await open();
    await t.sql(`CREATE TABLE raw (ts TIMESTAMP(3), v INT); CREATE VIEW events AS TABLE raw;
      INSERT INTO raw VALUES (TIMESTAMP '2025-03-01 01:00:00', 1), (TIMESTAMP '2025-03-02 01:00:00', 2); ${define(BY_DAY)}`);
    await t.sql("ALTER VIEW events AS SELECT * FROM raw WHERE v > 1; FLUSH");
    expect(await t.rows()).toEqual([["2025-03-02", 2]]);
  });

  test("outlasts the removal of the formatter", async () => {
    const t = await expired();
    const before = await t.rows();
    await t.sql("ALTER MATERIALIZED TABLE t RESET ('partition.fields.ds.date-formatter')");
    await expect(t.nextDay()).rejects.toThrow("allow-data-loss");
    expect(await t.rows()).toEqual(before);
    await t.sql(
      "ALTER MATERIALIZED TABLE t SET ('evolution.allow-data-loss' = 'true'); ALTER MATERIALIZED TABLE t REFRESH; FLUSH",
    );
    expect(await t.rows()).toEqual(await t.sorted(BY_DAY));
  });

  test("is also what a stored source's retention removes", async () => {
    const t = await open();
    const insert = (ts, v) => t.sql(`INSERT INTO events VALUES (TIMESTAMP '${ts}', ${v})`);
    await t.sql("CREATE TABLE events (ts TIMESTAMP(3), v INT) WITH ('retention.time' = '36 h')");
    await insert("2025-03-04 01:00:00", 1);
    await t.sql(define(BY_DAY));
    await t.nextDay();
    await t.nextDay();
    await t.restart();
    await insert("2025-03-04 02:00:00", 2);
    await insert("2025-03-06 02:00:00", 3);
    await t.nextDay();
    expect(await t.rows()).toEqual([
      ["2025-03-04", 1],
      ["2025-03-06", 3],
    ]);
    expect((await t.lastRun())[3]).toContain("ds=2025-03-04");
  });
});

describe("REFRESH PARTITION", () => {
  const DAYS = 20;
  const ROWS = 5;
  const dayOf = (day) => `2025-01-${String(day + 1).padStart(2, "0")}`;

  /** Over files of one day each, whose rows lie at its very ends. */
  async function overParquet(type) {
    const t = await open();
    await t.sql(`CREATE TABLE raw (d STRING, ts ${type}, v INT)`);
    const times = ["00:00:00", "06:00:00", "12:00:00", "18:00:00", "23:59:59.999"];
    const lines = Array.from({ length: DAYS }, (_, day) =>
      times.map((time, v) => `('${dayOf(day)}', CAST('${dayOf(day)} ${time}' AS ${type}), ${v})`),
    );
    await t.sql(`INSERT INTO raw VALUES ${lines.flat()};
      CREATE MATERIALIZED TABLE events PARTITIONED BY (d) FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM raw; FLUSH`);
    return t;
  }

  test.each([
    ["a stored partition", "SELECT d AS ds, v FROM events"],
    ["DATE_FORMAT", BY_DAY],
    ["CAST", "SELECT CAST(ts AS DATE) AS ds, v FROM events"],
    ["two CASTs", "SELECT CAST(CAST(ts AS DATE) AS STRING) AS ds, v FROM events"],
    [
      "a window",
      "SELECT DATE_FORMAT(window_start, 'yyyy-MM-dd') AS ds, v FROM TUMBLE(TABLE events, DESCRIPTOR(ts), INTERVAL '1' HOUR)",
      1,
    ],
  ])("reads one day where the column is %s", async (_, query, spareDays = 0) => {
    const t = await overParquet("TIMESTAMP(3)");
    await t.sql(
      `${define(query, "'evolution.allow-data-loss' = 'false'")}; ALTER MATERIALIZED TABLE t REFRESH PARTITION (ds = '2025-01-07'); FLUSH`,
    );
    expect(await t.lastRun()).toEqual(["MANUAL", "", ROWS * (1 + spareDays), null]);
  });

  test("skips the row groups of Parquet files in any zone, and the folders of a Hive table", async () => {
    const t = await overParquet("TIMESTAMP_LTZ(3)");
    const options =
      "WITH ('connector' = 'filesystem', 'path' = 'data/tables/default_catalog/default_database/events', 'format' = 'parquet')";
    await t.sql(`SET 'table.local-time-zone' = 'America/New_York';
      CREATE TABLE files (d STRING, ts TIMESTAMP_LTZ(3), v INT) PARTITIONED BY (d) ${options}`);
    for (const [column, days] of [
      ["DATE_FORMAT(ts, 'yyyy-MM-dd')", 2],
      ["CAST(ts AS DATE)", 2],
      ["d", 1],
    ]) {
      await t.sql(`${define(`SELECT ${column} AS ds, v FROM files`, "'evolution.allow-data-loss' = 'false'")};
        ALTER MATERIALIZED TABLE t REFRESH PARTITION (ds = '2025-01-07'); FLUSH`);
      expect(await t.lastRun()).toEqual(["MANUAL", "", ROWS * days, null]);
    }
  });
});
