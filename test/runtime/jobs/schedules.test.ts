import { describe, expect, test } from "bun:test";
import { scheduleOf } from "../../../runtime/options/schedule.ts";
import { TestEngine } from "../../support/engine.ts";
import { FakeClock } from "../../support/fake-clock.ts";

const HOUR_MS = 3_600_000;
const HOURLY = "FRESHNESS = INTERVAL '1' HOUR";
const DAILY = "FRESHNESS = INTERVAL '1' DAY";

async function open(options = {}) {
  const clock = new FakeClock("2024-01-01T00:30:00Z");
  const t = await TestEngine.open({ clock, ...options });
  await t.sql("CREATE TABLE s (ds STRING, v INT); INSERT INTO s VALUES ('2024-01-01', 1)");
  return Object.assign(t, {
    clock,
    runs: async (table = "m") =>
      (await t.sql("SELECT kind, status FROM information_schema.refresh_history WHERE table_name = ?", [table])).map(
        (run) => run.join(" "),
      ),
    values: async (table = "m") => (await t.sorted(`SELECT v FROM ${table}`)).flat(),
    pass(ms) {
      clock.move(ms);
      return t.sql("FLUSH");
    },
  });
}

describe("a FULL freshness", () => {
  test.each([
    ["'45' MINUTE", "Use INTERVAL '30' MINUTE or INTERVAL '1' HOUR"],
    ["'60' MINUTE", "Use INTERVAL '1' HOUR,"],
    ["'7' SECOND", "Use INTERVAL '6' SECOND or INTERVAL '10' SECOND"],
    ["'24' HOUR", "Use INTERVAL '1' DAY,"],
    ["'2' DAY", "Use INTERVAL '1' DAY,"],
    ["'1' WEEK", "refresh.cron"],
  ])("of %s is refused, naming the nearest", async (interval, advice) => {
    const t = await open();
    const refusal = await t.refusal(
      `CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL ${interval} REFRESH_MODE = FULL AS SELECT * FROM s`,
    );
    expect(refusal.message).toContain(advice);
  });

  const ticks = (timeZone, [count, unit], after, options = {}) => {
    const schedule = scheduleOf({
      options,
      materialization: { freshness: { count, unit }, settings: { "table.local-time-zone": timeZone } },
    });
    const times = [Date.parse(after)];
    for (let tick = 0; tick < 4; tick++) times.push(schedule.next(times[tick]));
    for (let tick = 2; tick <= 4; tick++) {
      expect([schedule.previous(times[tick]), schedule.previous(times[tick] - 1)]).toEqual([
        times[tick],
        times[tick - 1],
      ]);
    }
    return times.slice(1).map((ms) => new Date(ms).toISOString().slice(5, 16));
  };

  test("ticks in the table's zone, through its clock changes", () => {
    expect(ticks("Europe/Berlin", [1, "DAY"], "2025-03-28T12:00Z")).toEqual([
      "03-28T23:00",
      "03-29T23:00",
      "03-30T22:00",
      "03-31T22:00",
    ]);
    expect(ticks("GMT+05:30", [6, "HOUR"], "2025-01-01T00:00Z")).toEqual([
      "01-01T00:30",
      "01-01T06:30",
      "01-01T12:30",
      "01-01T18:30",
    ]);
    expect(ticks("Europe/Berlin", [1, "HOUR"], "2025-03-29T23:10Z")).toEqual([
      "03-30T00:00",
      "03-30T01:00",
      "03-30T02:00",
      "03-30T03:00",
    ]);
    expect(ticks("Europe/Berlin", [30, "MINUTE"], "2025-10-26T00:10Z")).toEqual([
      "10-26T00:30",
      "10-26T01:00",
      "10-26T01:30",
      "10-26T02:00",
    ]);
    expect(ticks("America/Santiago", [1, "DAY"], "2025-09-05T12:00Z")).toEqual([
      "09-06T04:00",
      "09-07T04:00",
      "09-08T03:00",
      "09-09T03:00",
    ]);
  });

  test("gives way to refresh.cron, in Unix's form or Quartz's", () => {
    const mondays = ["01-06T06:15", "01-13T06:15", "01-20T06:15", "01-27T06:15"];
    for (const cron of ["15 6 * * 1", "0 15 6 ? * 2", "0 15 6 ? * MON *"])
      expect(ticks("UTC", [1, "WEEK"], "2025-01-01T00:00Z", { "refresh.cron": cron })).toEqual(mondays);
    for (const cron of ["often", "0 0 30 2 *", "2025-01-01T00:00:00"])
      expect(() => ticks("UTC", [1, "DAY"], "2025-01-01T00:00Z", { "refresh.cron": cron })).toThrow("'refresh.cron'");
  });
});

describe("a schedule", () => {
  test("survives a restart, makes one run of missed ticks, and skips a tick with no new input", async () => {
    const t = await open();
    await t.sql(`CREATE MATERIALIZED TABLE m ${HOURLY} AS SELECT * FROM s; FLUSH; INSERT INTO s VALUES ('', 2); FLUSH`);
    await t.restart();
    expect([await t.values(), await t.status("m", "next_refresh_at")]).toEqual([[1], "2024-01-01 01:00:00.000"]);
    await t.pass(HOUR_MS);
    expect(await t.values()).toEqual([1, 2]);
    await t.pass(HOUR_MS);
    await t.sql("INSERT INTO s VALUES ('', 3)");
    await t.engine.close();
    t.clock.move(5 * HOUR_MS);
    await t.restart();
    await t.sql("FLUSH; ALTER MATERIALIZED TABLE m REFRESH; FLUSH");
    expect(await t.runs()).toEqual(["INITIAL FINISHED", "SCHEDULED FINISHED", "SCHEDULED FINISHED", "MANUAL FINISHED"]);
    expect([await t.values(), await t.status("m")]).toEqual([[1, 2, 3], "RUNNING"]);
  });

  test("skips no tick of a query that reads the clock, and none comes while it is suspended", async () => {
    const t = await open();
    await t.sql(`CREATE MATERIALIZED TABLE m ${HOURLY} AS SELECT CAST(HOUR(LOCALTIMESTAMP) AS INT) AS v FROM s; FLUSH`);
    await t.pass(HOUR_MS);
    expect(await t.values()).toEqual([1]);
    await t.sql("ALTER MATERIALIZED TABLE m SUSPEND");
    await t.pass(3 * HOUR_MS);
    expect([await t.values(), await t.status("m"), await t.status("m", "next_refresh_at")]).toEqual([
      [1],
      "SUSPENDED",
      null,
    ]);
    await t.sql("ALTER MATERIALIZED TABLE m RESUME; FLUSH");
    expect([await t.values(), (await t.runs()).length]).toEqual([[4], 3]);
  });

  test("runs upstream first, and follows a new freshness", async () => {
    const t = await open();
    await t.sql(`CREATE MATERIALIZED TABLE up ${DAILY} AS SELECT * FROM s; CREATE MATERIALIZED TABLE m ${HOURLY} AS SELECT * FROM up; FLUSH;
      ALTER MATERIALIZED TABLE up SET ${HOURLY}; INSERT INTO s VALUES ('', 2)`);
    t.clock.move(HOUR_MS);
    while ((await t.values()).length < 2) await Bun.sleep(5);
    expect(await t.runs()).toEqual(["INITIAL FINISHED", "SCHEDULED FINISHED"]);
  });

  test("keeps the old rows when a run fails, and tries again at the next tick", async () => {
    const t = await open();
    await t.sql(
      `CREATE MATERIALIZED TABLE m ${HOURLY} AS SELECT 6 / v AS v FROM s; FLUSH; INSERT INTO s VALUES ('', 0), ('', 2)`,
    );
    await expect(t.pass(HOUR_MS)).rejects.toThrow("zero");
    expect([await t.values(), await t.status("m")]).toEqual([[6], "FAILED"]);
    await t.sql("DELETE FROM s WHERE v = 0");
    await t.pass(HOUR_MS);
    expect([await t.values(), await t.status("m")]).toEqual([[3, 6], "RUNNING"]);
    expect(await t.runs()).toEqual(["INITIAL FINISHED", "SCHEDULED FAILED", "SCHEDULED FINISHED"]);
  });
});

describe("an outside scheduler", () => {
  function recorder(failing) {
    const calls = [];
    const told =
      (action) =>
      async ({ table, cron, timeZone }) => {
        calls.push(`${action} ${table.split(".")[2]} ${cron} ${timeZone}`);
        if (action === failing) throw new Error("there is no such schedule");
      };
    return {
      calls,
      scheduler: Object.fromEntries(["create", "suspend", "resume", "delete"].map((action) => [action, told(action)])),
    };
  }

  test("is told of each schedule, and a DROP does not depend on it", async () => {
    const { calls, scheduler } = recorder("delete");
    const t = await open({ scheduler });
    await t.sql(`SET 'table.local-time-zone' = 'Asia/Tokyo'; CREATE MATERIALIZED TABLE c AS SELECT * FROM s;
      CREATE MATERIALIZED TABLE m ${HOURLY} AS SELECT * FROM s; FLUSH; ALTER MATERIALIZED TABLE m SUSPEND`);
    await t.restart();
    await t.sql(
      `ALTER MATERIALIZED TABLE m RESUME; ALTER MATERIALIZED TABLE m SET ${DAILY}; DROP MATERIALIZED TABLE m`,
    );
    expect(calls).toEqual([
      ...["create", "suspend", "create", "suspend", "resume", "delete"].map(
        (action) => `${action} \`m\` 0 0 0/1 * * ? Asia/Tokyo`,
      ),
      ...["create", "delete"].map((action) => `${action} \`m\` 0 0 0 * * ? Asia/Tokyo`),
    ]);
    expect(t.logged.at(-1)).toContain("there is no such schedule");
  });

  test("alone starts the periodic runs, which cover what their time and the options say", async () => {
    const t = await open(recorder());
    const formatter = "'partition.fields.ds.date-formatter' = 'yyyy-MM-dd'";
    const tables = {
      whole: "'refresh.cron' = '0 0 * * *'",
      dated: formatter,
      narrow: `${formatter}, 'partition.refresh' = 'scheduled-only'`,
    };
    for (const [name, options] of Object.entries(tables))
      await t.sql(
        `CREATE MATERIALIZED TABLE ${name} PARTITIONED BY (ds) WITH (${options}) ${DAILY} AS SELECT * FROM s; FLUSH`,
      );
    await t.sql("INSERT INTO s VALUES ('2024-01-01', 2), ('2024-01-02', 3), ('2024-01-03', 4)");
    await t.pass(72 * HOUR_MS);
    expect([await t.runs("whole"), await t.status("whole")]).toEqual([["INITIAL FINISHED"], "DEGRADED"]);

    const ids = [];
    for (const name of Object.keys(tables))
      ids.push(await t.engine.refresh(name, { scheduleTime: "2024-01-03 00:00:00" }));
    await t.sql("FLUSH");
    expect([await t.values("whole"), await t.values("dated"), await t.values("narrow")]).toEqual([
      [1, 2, 3, 4],
      [1, 2, 3, 4],
      [1, 3],
    ]);
    expect(
      await t.sql("SELECT kind, partitions FROM information_schema.refresh_history WHERE job_id = ?", [ids[2]]),
    ).toEqual([["SCHEDULED", "ds=2024-01-02"]]);
    await t.engine.refresh("default_database.narrow", { partition: { ds: "2024-01-03" } });
    await t.sql("FLUSH");
    expect(await t.values("narrow")).toEqual([1, 3, 4]);
  });

  test("is refused a refresh that makes no sense, and may refresh a CONTINUOUS table", async () => {
    const t = await open();
    await t.sql(
      `CREATE MATERIALIZED TABLE m PARTITIONED BY (ds) ${DAILY} AS SELECT * FROM s; CREATE MATERIALIZED TABLE c AS SELECT * FROM s; FLUSH`,
    );
    for (const [table, request, message] of [
      ["m", { isPeriodic: true }, "`m` needs a schedule time."],
      ["m", { scheduleTime: "20240103 00:00:00.000" }, "'yyyy-MM-dd HH:mm:ss', not '20240103 00:00:00.000'"],
      ["m", { scheduleTime: "2024-02-30 00:00:00" }, "not '2024-02-30 00:00:00'"],
      ["m", { partition: { v: "1" } }, "not a partition column"],
      ["s", {}, "not a materialized table"],
    ])
      await expect(t.engine.refresh(table, request)).rejects.toThrow(message);
    const id = await t.engine.refresh("c");
    expect(await t.sql("FLUSH; SELECT status FROM information_schema.refresh_history WHERE job_id = ?", [id])).toEqual([
      ["FINISHED"],
    ]);
  });
});
