import { describe, expect, test } from "bun:test";
import { nodesOf } from "../../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../../core/plan/properties.ts";
import { withPrimaryKey } from "../../../../core/plan/rewrite/planning.ts";
import { nanosFromMs } from "../../../../core/types/calendar.ts";
import { bound, continuous, nodes, Run, snapshot } from "./planned.ts";

const HOUR = 3_600_000;
const tumble = (table, column = "ts", size = 1) =>
  `TUMBLE(TABLE ${table}, DESCRIPTOR(${column}), INTERVAL '${size}' HOUR)`;
const sameWindow = "ON x.window_start = y.window_start AND x.window_end = y.window_end";
const hourly = `SELECT k, window_time AS ts, COUNT(*) AS n FROM ${tumble("bids")} GROUP BY k, window_start, window_end, window_time`;

describe("event time", () => {
  test.each([
    [hourly, ["aggregate"], ["bids"]],
    ["SELECT COUNT(*) FROM bids GROUP BY SESSION(ts, INTERVAL '1' HOUR)", ["aggregate"], ["bids"]],
    [`SELECT COUNT(*) FROM ${tumble("epochs")} GROUP BY window_start, window_end`, ["aggregate"], ["epochs"]],
    [`SELECT COUNT(*) FROM ${tumble("log", "$rowtime")} GROUP BY window_start, window_end`, ["aggregate"], ["log"]],
    [
      `WITH h AS (${hourly}) SELECT SUM(n) FROM ${tumble("h", "ts", 24)} GROUP BY window_start, window_end`,
      ["aggregate", "aggregate"],
      ["bids"],
    ],
    [
      `WITH u AS (TABLE bids UNION ALL TABLE asks) SELECT 1 FROM ${tumble("u")} GROUP BY window_start, window_end`,
      ["aggregate"],
      ["bids", "asks"],
    ],
    [
      `SELECT k FROM ${tumble("bids")} QUALIFY RANK() OVER (PARTITION BY window_start, window_end ORDER BY k) <= 2`,
      ["rank"],
      ["bids"],
    ],
    [`SELECT x.k FROM ${tumble("bids")} x FULL JOIN ${tumble("asks")} y ${sameWindow}`, ["join"], ["bids", "asks"]],
    [
      "SELECT x.k FROM bids x LEFT JOIN asks y ON y.ts BETWEEN x.ts AND x.ts + INTERVAL '1' HOUR",
      ["join"],
      ["bids", "asks"],
    ],
  ])("closes the state of %s", (sql, closing, watermarked) => {
    const plan = continuous(sql);
    expect([...nodesOf(plan)].filter((node) => node.closes).map((node) => node.kind)).toEqual(closing);
    expect(
      nodes(plan, "scan")
        .filter((scan) => scan.watermarked)
        .map((scan) => scan.relation.id),
    ).toEqual(watermarked);
    expect(isAppendOnly(plan)).toBe(!sql.includes("$rowtime"));
    expect([...nodesOf(snapshot(sql))].some((node) => node.closes || node.watermarked)).toBe(false);
  });

  test.each([
    "SELECT ts, COUNT(*) FROM bids GROUP BY ts",
    `SELECT COUNT(*) FROM ${tumble("bids")} GROUP BY window_start`,
    `SELECT COUNT(*) FROM ${tumble("bids", "other")} GROUP BY window_start, window_end`,
    `WITH j AS (SELECT ts FROM bids JOIN log USING (k)) SELECT 1 FROM ${tumble("j")} GROUP BY window_start, window_end`,
    `SELECT 1 FROM ${tumble("bids")} x JOIN ${tumble("asks", "ts", 2)} y ${sameWindow}`,
    "SELECT 1 FROM bids x JOIN asks y ON y.ts > x.ts",
    "SELECT 1 FROM bids x JOIN asks y ON y.other BETWEEN x.ts AND x.ts + INTERVAL '1' HOUR",
  ])("holds nothing back in %s", (sql) => {
    expect([...nodesOf(continuous(sql))].some((node) => node.closes || node.watermarked)).toBe(false);
  });

  test("an interval join keeps each row until its last match, and at least until its own time", () => {
    const sql =
      "SELECT 1 FROM bids x, asks y WHERE y.ts > x.ts + INTERVAL '1' HOUR AND y.ts - INTERVAL '3' HOUR <= x.ts";
    expect(nodes(continuous(sql), "join")[0].closes).toMatchObject({
      left: { delayMs: 3 * HOUR + 1 },
      right: { delayMs: 1 },
    });
  });

  test("a session with no watermark is refused", () => {
    expect(() => continuous("SELECT 1 FROM bids GROUP BY SESSION(other, INTERVAL '1' HOUR)")).toThrow(
      "'other' has none",
    );
  });
});

test("a TTL bounds the state that no watermark frees, unless a hint has", () => {
  const sql = `SELECT /*+ STATE_TTL('h' = '1 s') */ COUNT(*) FROM (${hourly}) h JOIN log ON h.k = log.k`;
  const plan = continuous(sql, { stateTtlMs: HOUR });
  expect(nodes(plan, "aggregate").map((node) => node.ttlMs)).toEqual([undefined, HOUR]);
  expect(nodes(plan, "join")[0].ttlMs).toEqual({ left: 1000, right: HOUR });
});

test.each([
  "SELECT k, UUID(), NOW() FROM a",
  "SELECT k FROM a WHERE RAND() < 0.5",
  "SELECT a.k FROM a JOIN a b ON a.k = b.k AND RAND() < 0.5",
  "SELECT x FROM a, UNNEST(ARRAY[RAND(), 1]) AS u (x)",
])("a delete retracts what %s stored", (sql) => {
  const rows = Array.from({ length: 40 }, (_, index) => [index % 30, 0, ""]);
  const run = new Run(continuous(sql));
  expect(run.push("a", rows).commit()).not.toEqual([]);
  run.nowMs += HOUR;
  expect(
    run
      .push(
        "a",
        rows,
        rows.map(() => -1),
      )
      .commit(),
  ).toEqual([]);
});

describe("a comparison with the clock stays true as time passes", () => {
  const timeZone = "Asia/Kolkata";
  const midnightMs = Date.UTC(2025, 1, 27, 18, 30);
  const moments = [-HOUR, -1, 0, 1, HOUR - 1, HOUR, HOUR + 1, 24 * HOUR - 1, 24 * HOUR, 48 * HOUR].map(
    (ms) => midnightMs + ms,
  );
  const rows = [0, 1, -HOUR, -28 * 24 * HOUR, -31 * 24 * HOUR].map((shiftMs) => {
    const localMs = Date.UTC(2025, 1, 28) + shiftMs;
    return [
      nanosFromMs(localMs),
      nanosFromMs(localMs) + 500_000n,
      nanosFromMs(midnightMs + shiftMs),
      Math.floor(localMs / (24 * HOUR)),
    ];
  });
  rows.push([null, null, null, null]);

  function followsClock(sql) {
    const run = new Run(continuous(sql, { timeZone }), { timeZone, nowMs: moments[0] }).push("times", rows);
    for (const nowMs of moments) {
      run.nowMs = nowMs;
      const expected = new Run(snapshot(sql, { timeZone }), { timeZone, nowMs }).push("times", rows).commit();
      expect(run.commit(), `${sql} at ${new Date(nowMs).toISOString()}`).toEqual(expected);
    }
  }

  test.each([
    "instant > NOW() - INTERVAL '1' HOUR",
    "ts >= CURRENT_TIMESTAMP - INTERVAL '1' HOUR",
    "fine + INTERVAL '1' HOUR > LOCALTIMESTAMP",
    "fine <= NOW()",
    "ts BETWEEN LOCALTIMESTAMP - INTERVAL '1' HOUR AND LOCALTIMESTAMP AND instant < NOW()",
    "day = CURRENT_DATE",
    "day >= CAST(NOW() AS DATE) - INTERVAL '1' DAY",
    "ts >= CURRENT_DATE",
    "instant >= FLOOR(NOW() TO DAY)",
    "fine < FLOOR(LOCALTIMESTAMP TO HOUR)",
    "ts + INTERVAL '1' DAY >= FLOOR(LOCALTIMESTAMP TO MONTH)",
    "ts + INTERVAL '2' DAY >= FLOOR(LOCALTIMESTAMP TO WEEK)",
    "fine - INTERVAL '58' DAY >= FLOOR(LOCALTIMESTAMP TO YEAR)",
    "UNIX_TIMESTAMP(CAST(ts AS STRING), 'yyyy-MM-dd HH:mm:ss.SSS') >= UNIX_TIMESTAMP() - 3600",
    "ts > LOCALTIMESTAMP - INTERVAL '1' MONTH",
    "instant > TIMESTAMPADD(HOUR, -1, NOW())",
    "TIMESTAMPDIFF(HOUR, ts, LOCALTIMESTAMP) < 1",
    "TIMESTAMPDIFF(DAY, ts, LOCALTIMESTAMP) = 0",
    "TIMESTAMPDIFF(HOUR, LOCALTIMESTAMP, ts) >= 0",
    "TIMESTAMPDIFF(HOUR, ts, LOCALTIMESTAMP) <= EXTRACT(HOUR FROM ts)",
    "UNIX_TIMESTAMP() - UNIX_TIMESTAMP(CAST(ts AS STRING)) < 3600",
    "UNIX_TIMESTAMP(CAST(ts AS STRING)) - UNIX_TIMESTAMP() >= 0",
    "UNIX_TIMESTAMP(CAST(ts AS STRING)) * 1000 + 1 > (UNIX_TIMESTAMP() - 3600) * 1000",
    "instant > NOW() - CAST(EXTRACT(HOUR FROM ts) AS INT) * INTERVAL '1' HOUR",
    "day > TIMESTAMPADD(DAY, -1, CURRENT_DATE)",
    "UNIX_TIMESTAMP(CAST(ts AS STRING)) + 0.5 > UNIX_TIMESTAMP()",
    "IF(day IS NULL, 9223372036854775807, 0) > UNIX_TIMESTAMP() - 60",
    "fine > CAST(NOW() AS TIMESTAMP(0))",
    "ts = CAST(LOCALTIMESTAMP AS TIMESTAMP(0))",
    "ts > TIMESTAMPADD(MONTH, -1, LOCALTIMESTAMP)",
    "NULLIF(day, CURRENT_DATE) IS NULL",
    "day <> CURRENT_DATE",
    "day IS DISTINCT FROM CURRENT_DATE",
    "day IN (CURRENT_DATE, CURRENT_DATE - INTERVAL '1' DAY)",
    "ts NOT BETWEEN LOCALTIMESTAMP - INTERVAL '1' HOUR AND LOCALTIMESTAMP",
    "instant > NOW() OR day < CURRENT_DATE",
    "CASE WHEN instant > NOW() THEN 1 WHEN day < CURRENT_DATE THEN 2 END = 2",
  ])("%s", (predicate) => {
    followsClock(`SELECT ts FROM times WHERE ${predicate}`);
    followsClock(`SELECT ts, ${predicate} FROM times`);
  });

  const recent = (time) => `${time} > NOW() - INTERVAL '1' HOUR`;
  const aged = "(SELECT ts, day, TIMESTAMPDIFF(MINUTE, ts, LOCALTIMESTAMP) AS age FROM times)";

  test.each([
    `SELECT COUNT(*) FILTER (WHERE ${recent("instant")}), SUM(IF(day = CURRENT_DATE, 1, 0)) FROM times`,
    `SELECT ${recent("instant")}, COUNT(*) FROM times GROUP BY ROLLUP (${recent("instant")})`,
    `SELECT day FROM times GROUP BY day HAVING ${recent("MAX(instant)")} OR COUNT(*) > 2`,
    `SELECT ts, SUM(IF(${recent("instant")}, 1, 0)) OVER (PARTITION BY day) FROM times`,
    `SELECT a.ts, b.ts FROM times a LEFT JOIN times b ON a.day = b.day AND ${recent("a.instant")}`,
    `SELECT a.ts, b.ts FROM times a FULL JOIN times b ON a.day = b.day AND (${recent("a.instant")} OR b.instant > NOW())`,
    `SELECT a.ts, b.ts FROM times a JOIN times b ON a.day = b.day AND ${recent("GREATEST(a.instant, b.instant)")}`,
    `SELECT ts FROM times a WHERE NOT EXISTS (SELECT 1 FROM times b WHERE a.day = b.day AND ${recent("a.instant")})`,
    `SELECT ts, (SELECT COUNT(*) FROM times b WHERE a.day = b.day AND ${recent("b.instant")}) FROM times a`,
    "SELECT ts FROM times WHERE instant > (SELECT NOW() - INTERVAL '1' HOUR)",
    "SELECT ts FROM times WHERE day IN (SELECT CURRENT_DATE)",
    "SELECT ts FROM times, (SELECT CURRENT_DATE AS today) WHERE day = today",
    "SELECT ts FROM (SELECT *, NOW() AS moment FROM times) WHERE instant <= moment",
    `SELECT ts FROM ${aged} WHERE age < 60`,
    `SELECT a.ts, b.ts, b.age < 60 FROM times a LEFT JOIN ${aged} b ON a.ts = b.ts + INTERVAL '1' HOUR`,
    `SELECT ts FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY day ORDER BY ts) AS n FROM ${aged}) WHERE n = 1 AND age < 60`,
    "SELECT CASE WHEN day IS NULL THEN FALSE ELSE CAST(COALESCE(CAST(ts AS STRING), 'none') AS TIMESTAMP(3)) > LOCALTIMESTAMP END FROM times",
  ])("%s", followsClock);
});

test.each([
  "SELECT k FROM log WHERE k > 0 AND s = DATE_FORMAT(NOW(), 'yyyy')",
  "SELECT COUNT(*) FILTER (WHERE k = EXTRACT(HOUR FROM NOW())) FROM log",
  "SELECT day FROM times GROUP BY day HAVING MAX(TIMESTAMPDIFF(DAY, ts, LOCALTIMESTAMP)) < 3",
  "SELECT a.ts FROM times a LEFT JOIN times b ON GREATEST(a.instant, b.instant) > NOW()",
])("a comparison with the clock that cannot be kept true is refused in a job alone: %s", (sql) => {
  expect(() => continuous(sql)).toThrow(/cannot keep .* true as time passes.*REFRESH_MODE = FULL/);
  expect(snapshot(sql).fields).toHaveLength(1);
});

test("under a PRIMARY KEY, an older row whose comparison changes does not become the latest", () => {
  const run = new Run(continuous(withPrimaryKey(bound("SELECT day, instant > NOW() FROM times"), [0])));
  run
    .push(
      "times",
      [1, 2].map((hours) => [null, null, nanosFromMs(hours * HOUR), 0]),
    )
    .commit();
  run.nowMs = HOUR;
  expect(run.commit()).toEqual([[0, true]]);
});

test("a column of PROCTIME() is the moment at which its row arrived", () => {
  const sql = "SELECT k FROM (SELECT k, PROCTIME() AS arrived FROM log) WHERE arrived > NOW() - INTERVAL '1' HOUR";
  const run = new Run(continuous(sql)).push("log", [[1, 1, "a"]]);
  expect(run.commit()).toEqual([[1]]);
  run.nowMs = HOUR;
  expect(run.commit()).toEqual([]);
});

test("a filter on the clock keeps a window's result, not its rows", () => {
  const plan = continuous(`SELECT * FROM (${hourly}) WHERE ts > LOCALTIMESTAMP - INTERVAL '1' DAY`);
  expect(nodes(nodes(plan, "clockFilter")[0], "aggregate")[0].closes).toBeDefined();
});

describe("a PRIMARY KEY", () => {
  const keyedByFirst = (sql) => withPrimaryKey(bound(sql), [0]);
  const rows = [
    [1, 9, ""],
    [1, 3, ""],
    [2, 5, ""],
  ];

  test("costs nothing where it is proven", () => {
    const plan = bound("SELECT k, COUNT(*) FROM a GROUP BY k");
    expect(withPrimaryKey(plan, [0])).toBe(plan);
  });

  test.each(["log", "plain"])("keeps the latest row of %s in both modes", (table) => {
    const plan = keyedByFirst(`SELECT k, v FROM ${table}`);
    for (const planned of [continuous(plan), snapshot(plan)])
      expect(new Run(planned).push(table, rows).commit()).toEqual([
        [1, 3],
        [2, 5],
      ]);
  });

  test("brings back the row before one that is deleted", () => {
    const run = new Run(continuous(keyedByFirst("SELECT k, v FROM plain"))).push("plain", rows);
    expect(run.push("plain", [rows[1]], [-1]).commit()).toEqual([
      [1, 9],
      [2, 5],
    ]);
  });

  test("keeps the latest window in both modes", () => {
    const plan = keyedByFirst(`SELECT k, COUNT(*) FROM ${tumble("bids")} GROUP BY k, window_start, window_end`);
    const bids = [2 * HOUR, 0, 1].map((ms) => [1, nanosFromMs(ms), null]);
    for (const planned of [continuous(plan), snapshot(plan)])
      expect(new Run(planned).push("bids", bids).commit({ ended: true })).toEqual([[1, 1n]]);
  });

  test("keeps a newer row when an older one expires", () => {
    const run = new Run(continuous(keyedByFirst("SELECT k, ts FROM bids WHERE ts > LOCALTIMESTAMP")));
    run
      .push("bids", [
        [1, nanosFromMs(10), null],
        [1, nanosFromMs(20), null],
      ])
      .commit();
    run.nowMs = 15;
    expect(run.commit()).toEqual([[1, nanosFromMs(20)]]);
  });

  test("makes a duplicate of an updating query an error", () => {
    expect(() => new Run(continuous(keyedByFirst("SELECT k, v FROM a"))).push("a", rows).commit()).toThrow(
      "primary key",
    );
  });
});
