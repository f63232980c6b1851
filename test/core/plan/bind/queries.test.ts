import { describe, expect, test } from "bun:test";
import { UserError } from "../../../../core/errors.ts";
import { nodesOf } from "../../../../core/plan/nodes/plan.ts";
import { typeName } from "../../../../core/types/sql-type.ts";
import { expectPlainWords } from "../../../support/messages.ts";
import { Database } from "../../../support/queries.ts";

const at = (second) => `2026-01-01 00:00:${String(second).padStart(2, "0")}`;
const TIMED = "ts TIMESTAMP(0), WATERMARK FOR ts AS ts - INTERVAL '1' MINUTE";

function shop() {
  return new Database()
    .table("t", "id INT NOT NULL, g STRING, v INT", ["1, a, 30", "2, a, NULL", "3, b, 5", "4, a, -30", "5, a, 21"])
    .table("u", "id BIGINT, w STRING", ["1, x", "9, y"])
    .table(
      "log",
      "k STRING, v INT",
      ["a, 1", "a, 2", "b, 7", "a, 3", "- a, 3", "- a, 1", "a, 0", "- z, 9"],
      "unchecked",
    )
    .table("keyed", "k STRING PRIMARY KEY NOT ENFORCED, v INT", ["a, 1", "b, 2", "c, 3", "a, 4", "- c, NULL"], "upsert")
    .table("kept", "k STRING", ["a", "b", "- a"], "retract")
    .table("events", `k STRING, ${TIMED}`, [`a, ${at(1)}`, `a, ${at(12)}`, `b, ${at(14)}`, `a, ${at(30)}`])
    .table("rates", `k STRING, r INT, ${TIMED}`, [
      `a, 1, ${at(0)}`,
      `a, 2, ${at(10)}`,
      `a, 3, ${at(10)}`,
      `a, -1, ${at(20)}`,
    ]);
}

const columnsOf = (sql) =>
  shop()
    .bind(sql)
    .plan.fields.map(({ name, type }) => `${name} ${typeName(type).replace(" NOT NULL", "!")}`)
    .join("; ");

test.each([
  ["SELECT t.id, u.id, 1 + 1, t.id FROM t, u", "id INT!; id0 BIGINT; EXPR$2 INT!; id1 INT!"],
  ["SELECT * FROM u LEFT JOIN t USING (id)", "id BIGINT; w STRING; g STRING; v INT"],
  ["SELECT $rowtime, * FROM u", "$rowtime TIMESTAMP_LTZ(3); id BIGINT; w STRING"],
  ["SELECT 0.50, 2147483648, 1e0, 'ab'", "EXPR$0 DECIMAL(3, 2)!; EXPR$1 BIGINT!; EXPR$2 DOUBLE!; EXPR$3 CHAR(2)!"],
  ["SELECT SUM(id) AS s, COUNT(v) AS n FROM t", "s INT; n BIGINT!"],
  ["SELECT SUM(id) AS s, AVG(v * 1.5) AS a FROM t GROUP BY g", "s INT!; a DECIMAL(38, 6)"],
  ["SELECT id, id + 1 AS next FROM t GROUP BY ROLLUP (id)", "id INT; next INT"],
  ["SELECT LISTAGG(CAST(g AS VARCHAR(5))) AS l, JSON_ARRAYAGG(v) AS j FROM t", "l VARCHAR(5); j VARCHAR(2000)!"],
  ["SELECT f * 1e0 AS a, 1e0 * f AS b FROM (SELECT CAST(v AS FLOAT) AS f FROM t)", "a FLOAT; b DOUBLE"],
  [
    `SELECT window_end, window_time
     FROM TUMBLE((SELECT CAST(ts AS TIMESTAMP(6)) AS exact FROM events), DESCRIPTOR(exact), INTERVAL '1' HOUR)`,
    "window_end TIMESTAMP(3)!; window_time TIMESTAMP(6)!",
  ],
  ["SELECT (SELECT COUNT(*) FROM u) AS n", "n BIGINT"],
  ["SELECT * FROM UNNEST(ARRAY[1]) AS x, UNNEST(ARRAY['a'])", "x INT!; EXPR$0 CHAR(1)!"],
  ["SELECT r.* FROM (SELECT CAST(ROW(v, g) AS ROW<a INT, b STRING>) AS r FROM t)", "a INT; b STRING"],
])("the columns of %s", (sql, columns) => {
  expect(columnsOf(sql)).toBe(columns);
});

describe.each(["snapshot", "continuous"])("in a %s plan", (mode) => {
  test.each([
    ["SELECT id FROM t WHERE (g, id) > ('a', 4) OR (id, g) IN ((1, 'a'), (2, 'b'))", ["1", "3", "5"]],
    ["SELECT id FROM t WHERE id BETWEEN SYMMETRIC 3 AND 2", ["2", "3"]],
    ["SELECT id, w FROM t FULL JOIN u USING (id) WHERE id > 4", ["5, NULL", "9, y"]],
    ["SELECT id, x FROM u LEFT JOIN UNNEST(ARRAY[id, 2]) AS e (x) ON x > 5", ["1, NULL", "9, 9"]],
    ["SELECT (v + 1) * 2, v > 0 FROM t WHERE id = 3 GROUP BY v + 1, v", ["12, TRUE"]],
    ["SELECT g, GROUPING(g), COUNT(*), ARRAY_AGG(v) FROM t WHERE id > 9 GROUP BY ROLLUP (g)", []],
    ["SELECT g, COUNT(*) FROM t GROUP BY ALL g", ["a, 4", "b, 1"]],
    ["SELECT x FROM (VALUES 1, 2) AS x", ["1", "2"]],
    ["SELECT r['b'], r[1] FROM (SELECT CAST(ROW(id, w) AS ROW<a BIGINT, b STRING>) AS r FROM u)", ["x, 1", "y, 9"]],
    ["SELECT id FROM t WHERE CAST(id / 10e0 AS FLOAT) IN (0.1, 0.3)", ["1", "3"]],
    [
      "SELECT PERCENTILE(id, 0.5, v), PERCENTILE(id, ARRAY[0.625], id - 3), PERCENTILE(id, 1, 0) FROM t",
      ["1.0, [5.0], NULL"],
    ],
    [
      `SELECT (ts - TIMESTAMP '2025-10-31 00:00:00.25') DAY TO SECOND, (DATE '2025-01-01' - ts) YEAR
       FROM events WHERE k = 'b'`,
      ["+62 00:00:13.750, -1-00"],
    ],
    [
      "SELECT g, GROUP_ID(), COUNT(*) FROM t WHERE id = 3 GROUP BY GROUPING SETS (g, g, ())",
      ["NULL, 0, 1", "b, 0, 1", "b, 1, 1"],
    ],
    ["SELECT VAR_POP(v), STDDEV_SAMP(v), VAR_POP(DISTINCT v * 1e0) FROM t WHERE g = 'a'", ["698, 32, 698.0"]],
    ["SELECT AVG(x), SUM0(CAST(NULL AS INT)) FROM (VALUES 2147483647, 2147483645) AS big (x)", ["2147483646, 0"]],
    ["SELECT PERCENTILE(v, 0.5), PERCENTILE(v, ARRAY[0, 1]) FROM t", ["13.0, [-30.0, 30.0]"]],
    ["SELECT SUM(10 / (id - 3)) FILTER (WHERE id > 3) FROM t", ["15"]],
    ["SELECT k, FIRST_VALUE(v), LAST_VALUE(v), ARRAY_AGG(v) FROM log GROUP BY k", ["a, 2, 0, [2, 0]", "b, 7, 7, [7]"]],
    ["SELECT LISTAGG(k, '>') FROM keyed", ["b>a"]],
    ["SELECT LISTAGG(g || w) FROM t JOIN u ON t.id < 4 AND t.id <> 2", ["ax,ay,bx,by"]],
    ["SELECT LISTAGG(x) FROM u, UNNEST(ARRAY['z', w]) AS e (x)", ["z,x,z,y"]],
    ["SELECT ARRAY_AGG(v ORDER BY v DESC) FROM t", ["[30, 21, 5, -30, NULL]"]],
    ["SELECT k, v FROM log QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY PROCTIME()) = 1", ["a, 2", "b, 7"]],
    ["SELECT r FROM rates WHERE r > 1 QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY ts DESC) = 1", ["3"]],
    [
      "SELECT g, SUM(COUNT(*)) OVER (), RANK() OVER w FROM t GROUP BY g WINDOW w AS (ORDER BY COUNT(*))",
      ["a, 5, 2", "b, 5, 1"],
    ],
    ["SELECT LAG(CAST(w AS CHAR(1)), 1, 'none') OVER (ORDER BY id) FROM u", ["none", "x"]],
    [
      "SELECT id, LAG(id, v / 10, 0) OVER (ORDER BY id), LEAD(id, v / 10) OVER (ORDER BY id) FROM t",
      ["1, 0, 4", "2, 2, 2", "3, 3, 3", "4, 0, 1", "5, 3, NULL"],
    ],
    ["SELECT LAG(id, -1, 0) OVER (ORDER BY id) FROM u", ["0", "9"]],
    ["SELECT COUNT(*) OVER (ORDER BY ts RANGE INTERVAL '2' SECOND PRECEDING) FROM events", ["1", "1", "1", "2"]],
    ["SELECT k, EXTRACT(SECOND FROM $rowtime) FROM kept", ["b, 1"]],
    ["SELECT g FROM t EXCEPT ALL VALUES ('a'), ('b'), ('b')", ["a", "a", "a"]],
    ["SELECT * FROM (VALUES (1, NULL), (RAND() * 0 + 2, (SELECT MAX(w) FROM u)))", ["1.0, NULL", "2.0, y"]],
    [
      "SELECT EXTRACT(SECOND FROM SESSION_END(ts, INTERVAL '15' SECOND)), k FROM events GROUP BY SESSION(ts, INTERVAL '15' SECOND), k",
      ["27, a", "29, b", "45, a"],
    ],
    [
      `WITH latest AS (SELECT * FROM rates QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY ts DESC) = 1),
         positive AS (SELECT k, r FROM latest WHERE r > 0)
       SELECT e.k, r FROM events e LEFT JOIN positive FOR SYSTEM_TIME AS OF e.ts AS p ON p.k = e.k`,
      ["a, 1", "a, 3", "a, NULL", "b, NULL"],
    ],
    ["WITH one AS (SELECT * FROM t ORDER BY g LIMIT 1) SELECT a.id, b.v FROM one a, one b", ["1, 30"]],
    ["SELECT id, (SELECT COUNT(*) FROM t WHERE t.v < x.v) FROM (SELECT * FROM t LIMIT 1) x", ["1, 3"]],
  ])("%s", (sql, rows) => {
    const database = shop();
    expect(database.run(sql, mode)).toEqual(rows);
    expect(database.bind(database.bind(sql).expanded).plan).toEqual(database.bind(sql).plan);
  });
});

test.each([
  ["SELECT id FROM t ORDER BY v", ["2", "4", "3", "5", "1"]],
  ["SELECT -id AS id FROM t ORDER BY id LIMIT 2 OFFSET 1", ["-4", "-3"]],
  ["SELECT g FROM t GROUP BY g ORDER BY MAX(v)", ["b", "a"]],
  ["SELECT DISTINCT g FROM t ORDER BY UPPER(g) DESC", ["b", "a"]],
  ["SELECT id FROM u UNION SELECT 5 ORDER BY 1 DESC", ["9", "5", "1"]],
])("the order of %s", (sql, rows) => {
  expect(shop().run(sql)).toEqual(rows);
});

test.each([
  ["SELECT G FROM t", "Did you mean 'g'?", "G"],
  ["SELECT id FROM t, u", "ambiguous", "id"],
  ["SELECT id FROM (SELECT t.id, u.id FROM t, u)", "ambiguous", "id"],
  ["SELECT t.w FROM t, u", "not found in table 't'", "w"],
  ["SELECT 1 FROM t, (SELECT v) x", "Column 'v' was not found", "v"],
  ["SELECT v + id FROM t GROUP BY v", "'id' is not being grouped", "id"],
  ["SELECT (SELECT 1 FROM u WHERE u.id = v) FROM t GROUP BY g", "'v' is not being grouped", "v"],
  ["SELECT 1 FROM t WHERE MAX(v) > 1", "cannot be used in WHERE", "MAX(v)"],
  ["SELECT SUM(MAX(v)) FROM t", "an aggregate's arguments", "MAX(v)"],
  ["SELECT COUNTT(v) FROM t", "Did you mean 'COUNT'?", "COUNTT"],
  ["SELECT RANK() FROM t", "needs an OVER clause", "RANK()"],
  ["SELECT GROUPING(v) FROM t GROUP BY g", "must be keys", "GROUPING(v)"],
  ["SELECT DISTINCT g FROM t ORDER BY v", "only what is selected", "v"],
  ["SELECT DATE '2026-02-30'", "not a valid DATE", "DATE '2026-02-30'"],
  ["SELECT ?", "has no value", "?"],
  ["SELECT 1 FROM t AS x (a, b)", "has 3 columns", "x (a, b)"],
  ["SELECT /*+ STATE_TTL('x' = '1d') */ 1 FROM t", "not in the FROM clause", "'x' = '1d'"],
  ["SELECT * FROM TABLE(TUMBLE(TABLE t, DESCRIPTOR(v), INTERVAL '1' DAY))", "must be a timestamp", "v"],
])("refuses %s", (sql, message, place) => {
  const error = errorOf(() => shop().bind(sql));
  expect(error.message).toContain(message);
  expect(sql.slice(error.span.start, error.span.end)).toEndWith(place);
});

function errorOf(action) {
  try {
    action();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    expectPlainWords(error.message);
    return error;
  }
  throw new Error("It was accepted");
}

test("a temporal join needs the whole key of a keyed table", () => {
  const join = (table, on) => () =>
    shop().bind(`SELECT 1 FROM events e JOIN ${table} FOR SYSTEM_TIME AS OF PROCTIME() r ON ${on}`);
  expect(join("rates", "e.k = r.k")).toThrow("PRIMARY KEY");
  expect(join("keyed", "e.k < r.k")).toThrow("whole primary key");
  expect([...nodesOf(join("keyed", "e.k = r.k")().plan)].map(({ mode }) => mode)).not.toContain("upsert");
});

test("the expanded text qualifies names, spells out stars and fills in placeholders", () => {
  const database = shop().view("view1", "SELECT id FROM t", ["n"]);
  database.params = ["it's", 2];
  const { expanded, dependencies } = database.bind("WITH t AS (TABLE view1) SELECT *, ? FROM t LIMIT ?");
  expect(expanded).toContain("`c`.`d`.`view1`");
  expect(expanded).not.toMatch(/[*?]/);
  expect(dependencies.map(({ name }) => name[2])).toEqual(["view1"]);
  expect(database.run(expanded)).toEqual(["1, it's", "2, it's"]);
});

test("an error in a view points at the view's name", () => {
  const database = shop().view("stale", "SELECT gone FROM t").view("loop", "SELECT 1 FROM `loop`");
  const error = errorOf(() => database.bind("SELECT * FROM stale"));
  expect(error.message).toStartWith("In view 'stale': Column 'gone'");
  expect(error.span).toEqual({ start: 14, end: 19 });
  expect(() => database.bind("SELECT * FROM `loop`")).toThrow("refers to itself");
});

test("hints reach the scan, the join and the aggregate", () => {
  const find = (sql, kind) => [...nodesOf(shop().bind(sql).plan)].find((node) => node.kind === kind);
  expect(find("SELECT * FROM t /*+ OPTIONS('a' = 'b') */", "scan").relation.id).toBe('t {"a":"b"}');
  expect(find("SELECT /*+ STATE_TTL('x' = '2s') */ 1 FROM t JOIN u x ON TRUE", "join").ttlMs).toEqual({ right: 2000 });
  expect(find("SELECT /*+ STATE_TTL('t' = '1min') */ g FROM t GROUP BY g", "aggregate").ttlMs).toBe(60_000);
});

test("the rows of a retracting table are kept only when its metadata is read", () => {
  const keeps = (sql) => [...nodesOf(shop().bind(sql).plan)].some(({ kind }) => kind === "normalize");
  expect([keeps("SELECT * FROM kept"), keeps("SELECT $rowtime FROM kept")]).toEqual([false, true]);
});
