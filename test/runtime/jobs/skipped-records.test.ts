import { describe, expect, test } from "bun:test";
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { until } from "../../support/binary.ts";
import { refused, TestEngine } from "../../support/engine.ts";
import { KafkaStandIn } from "../../support/kafka-stand-in.ts";

const folder = (format, more = "") =>
  `WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = '${format}', 'source.monitor-interval' = '1 h'${more})`;
const lenient = (format) => folder(format, `, '${format}.ignore-parse-errors' = 'true'`);
const create = (name, mode, query) =>
  `CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS ${query}; FLUSH ${name}`;
const skip = (name = "t") =>
  `ALTER MATERIALIZED TABLE ${name} RESUME WITH ('scan.skip-failed' = 'true'); FLUSH ${name}`;
const kept = (db, columns = "record", table = "t") =>
  db.sql(`SELECT ${columns} FROM information_schema.skipped_records WHERE table_name = '${table}'`);
const having = expect.stringContaining;

describe.each(["CONTINUOUS", "FULL"])("a %s table", (mode) => {
  test("keeps the text, the place and the cause of what it skipped or nulled", async () => {
    const db = await TestEngine.open();
    db.addFile("in/1", [{ v: 1 }, "{oops é", { v: "x" }, { v: 2 }]);
    await db.sql(`CREATE TABLE src (v INT) ${lenient("json")}; ${create("t", mode, "SELECT v FROM src")}`);
    await db.sql("ALTER MATERIALIZED TABLE t REFRESH; FLUSH");
    await db.restart();
    expect(await kept(db, "kind, record, place, cause")).toEqual([
      ["SKIPPED", "{oops é", having("in/1', line 2,"), having("malformed JSON")],
      ["NULLED", '{"v":"x"}', having("in/1', line 3,"), having("'x' is not a valid INT")],
    ]);
    await db.sql(`DROP MATERIALIZED TABLE t; ${create("t", mode, "SELECT 1 AS one")}`);
    expect(await kept(db)).toEqual([]);
  });

  test.each([
    [
      "json",
      [
        { id: 1, v: 1 },
        { id: 2, v: "x" },
        { id: 3, v: 3 },
      ],
      '{"id":2,"v":"x"}',
    ],
    ["json", ['[{"id":1,"v":1},', '  {"id":2,"v":"x"}, {"id":3,"v":3}]'], '{"id":2,"v":"x"}'],
    ["csv", ["id,v\r", "2,x\r", "1,1\r", "3,3\r"], "2,x"],
  ])("decides a skip once for its %s source, until the column's type is mended", async (format, lines, text) => {
    const db = await TestEngine.open();
    db.addFile("in/1", lines);
    await db.sql(`CREATE TABLE src (id INT, v INT) ${folder(format)}`);
    for (const name of ["t", "twin"]) await refused(db, create(name, mode, "SELECT id, v FROM src"), "'x'");
    await db.sql(`${skip()}; ${create("ids", mode, "SELECT id FROM src")}; ALTER MATERIALIZED TABLE t REBUILD; FLUSH`);
    const ids = async () => {
      const found = [];
      for (const name of ["src", "t", "twin", "ids"]) found.push((await db.sorted(`SELECT id FROM ${name}`)).join());
      return new Set(found);
    };
    expect([await ids(), await kept(db, "TRIM(record)"), await kept(db, "TRIM(record)", "ids")]).toEqual([
      new Set(["1,3"]),
      [[text]],
      [[text]],
    ]);
    await db.sql("ALTER TABLE src MODIFY v STRING; FLUSH");
    expect([await ids(), await kept(db)]).toEqual([new Set(["1,2,3"]), []]);
  });

  test("passes over the same failing rows in a new version, but over no new one", async () => {
    const db = await TestEngine.open();
    await db.sql("CREATE TABLE src (id INT, v INT); INSERT INTO src VALUES (1, 5), (2, 0), (3, 0)");
    await refused(db, create("t", mode, "SELECT id, 10 / v AS r FROM src"), "by zero");
    await db.sql(`${skip()}; ALTER MATERIALIZED TABLE t REFRESH; FLUSH`);
    await db.sql("ALTER MATERIALIZED TABLE t AS SELECT id, 10 / v AS r, v FROM src; FLUSH");
    expect([await db.sql("TABLE t"), await db.status("t", "skipped_rows")]).toEqual([[[1, 2, 5]], 2]);
    expect(await kept(db, "record, cause")).toEqual([2, 3].map((id) => [`{"id":${id},"v":0}`, having("10 / v")]));
    await refused(db, "INSERT INTO src VALUES (4, 0); ALTER MATERIALIZED TABLE t REFRESH; FLUSH", "by zero");
  });
});

test("a record stays passed over when it moves, and an equal one is another", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", ["x", 1, "y", 2]);
  await refused(
    db,
    `CREATE TABLE src (v INT NOT NULL) ${folder("csv", ", 'csv.ignore-first-line' = 'false'")}; ${create("t", "CONTINUOUS", "TABLE src")}`,
    "'x'",
  );
  await refused(db, skip(), "'y'");
  await db.sql(skip());
  db.addFile("in/2", ["x"]);
  await refused(db, "FLUSH", "in/2");
  rmSync(db.path("in/2"));
  db.addFile("in/1", [300, 1, "y", 2]);
  expect([await db.sorted("FLUSH; TABLE t"), await kept(db)]).toEqual([[[1], [2], [300]], [["y"]]]);
  db.addFile("in/1", ["x", 1, "y", 2]);
  writeFileSync(db.path("1.gz"), Bun.gzipSync(readFileSync(db.path("in/1"))));
  rmSync(db.path("in/1"));
  renameSync(db.path("1.gz"), db.path("in/1.gz"));
  expect(await db.sorted("TABLE src")).toEqual([[1], [2]]);
});

test("a record on which only a new version fails can be passed over", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [
    { id: 1, v: 1 },
    { id: 2, v: "x" },
  ]);
  await db.sql(
    `CREATE TABLE src (id INT, v INT) ${folder("json")}; ${create("t", "CONTINUOUS", "SELECT id FROM src")}`,
  );
  const evolve = "ALTER MATERIALIZED TABLE t AS SELECT id, v FROM src; FLUSH";
  await refused(db, evolve, "'x'");
  await db.sql("ALTER MATERIALIZED TABLE t RESUME WITH ('scan.skip-failed' = 'true')");
  expect(db.warnings).toEqual([having("Make the change again")]);
  expect(await db.sql(`${evolve}; TABLE t`)).toEqual([[1, 1]]);
});

test("the latest 10,000 are kept across commits, and one far into a file is placed by its byte", async () => {
  const db = await TestEngine.open();
  const bad = (from, count) => Array.from({ length: count }, (_, at) => `{${from + at}`);
  db.addFile("in/1", bad(0, 9000));
  await db.sql(`CREATE TABLE src (v INT) ${lenient("json")}; ${create("t", "CONTINUOUS", "TABLE src")}`);
  db.addFile("in/2", [...bad(9000, 1999), ...Array(40_000).fill({ v: 1 }), "{last"]);
  await db.sql("FLUSH");
  const records = await kept(db, "record, place");
  expect([records.length, records[0], records.at(-1), await db.status("t", "skipped_rows")]).toEqual([
    10_000,
    ["{1000", having("in/1', line 1001,")],
    ["{last", having("in/2', byte 33")],
    11_000,
  ]);
});

test("bytes that are no text are escaped, and a long record is cut", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [`{${"é".repeat(50_000)}`]);
  writeFileSync(db.path("in/2"), Buffer.from('{"v":"caf\xe9\\n"}\n', "latin1"));
  await db.sql(`CREATE TABLE src (v STRING) ${lenient("json")}; ${create("t", "CONTINUOUS", "TABLE src")}`);
  expect(await kept(db)).toEqual([[`{${"é".repeat(32_767)}… (100001 bytes in all)`], ['{"v":"caf\\xE9\\x5Cn"}']]);
});

test.each([1, 3])("late rows and rows with no time are kept, in %d shards", async (shards) => {
  const db = await TestEngine.open();
  const at = (k, second) => ({ k, ts: second && `2025-01-01 00:00:${second}` });
  db.addFile("in/1", [at("a", "01"), at("b", 25)]);
  await db.sql(`CREATE TABLE src (k STRING, ts TIMESTAMP(0), WATERMARK FOR ts AS ts) ${lenient("json")};
    SET 'parallelism.min' = '${shards}'; ${create("t", "CONTINUOUS", `SELECT k, COUNT(*) AS n FROM TUMBLE(TABLE src, DESCRIPTOR(ts), INTERVAL '10' SECOND) GROUP BY k, window_start, window_end`)}`);
  db.addFile("in/2", [at("timeless", null), at("tardy", "04")]);
  await db.sql("FLUSH");
  expect(await kept(db, "kind, record, cause")).toEqual([
    ["SKIPPED", '{"k":"timeless","ts":null}', "The event time 'ts' is NULL."],
    [
      "LATE",
      '{"k":"tardy","window_start":"2025-01-01 00:00:00.000","window_end":"2025-01-01 00:00:10.000","ts":"2025-01-01 00:00:04"}',
      having("after the watermark"),
    ],
  ]);
});

test("an INSERT job's records are listed under its table, and can be inserted from there", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ v: 1 }, { v: "two" }]);
  await db.sql(`CREATE TABLE src (v INT NOT NULL) ${lenient("json")}; CREATE TABLE t (v INT); INSERT INTO t TABLE src; FLUSH;
    INSERT INTO src SELECT CHAR_LENGTH(JSON_VALUE(record, '$.v')) FROM information_schema.skipped_records; FLUSH`);
  expect(await db.sorted("TABLE t")).toEqual([[1], [3]]);
});

test("the delete of a row that was passed over takes no other row from a reader of fewer columns", async () => {
  const db = await TestEngine.open();
  const [good, bad] = [7, "x"].map((v) => ({ id: 1, v }));
  db.addFile("in/1", [
    { op: "c", after: good },
    { op: "c", after: bad },
    { op: "d", before: bad },
  ]);
  await db.sql(`CREATE TABLE src (id INT, v INT) ${folder("debezium-json")}`);
  await refused(db, create("t", "FULL", "TABLE src"), "'x'");
  expect([await db.sql(`${skip()}; TABLE t`), await db.sql("SELECT id FROM src")]).toEqual([[[1, 7]], [[1]]]);
});

test("a topic's binary record is kept, and passed over by its offset", async () => {
  using broker = await KafkaStandIn.start();
  const [log] = broker.create("t");
  log.append([Buffer.of(2, 2), Buffer.of(2, 4, 0xff), Buffer.of(2, 6)]);
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (v INT) ${broker.with({ topic: "t", format: "avro" })}`);
  await refused(db, create("t", "CONTINUOUS", "TABLE src"), "offset 1");
  expect([await db.sql(`${skip()}; TABLE src`), await kept(db)]).toEqual([[[1], [3]], [["\\x02\\x04\\xFF"]]]);
  log.append([Buffer.of(2, 4, 0xff)]);
  await refused(db, "FLUSH", "offset 3");
});

test("a row that is late for a join is listed with its own columns", async () => {
  const db = await TestEngine.open();
  const at = (k, hour) => ({ k, ts: `2025-01-01 ${hour}:00:00` });
  db.addFile("in/1", [at("a", 11)]);
  const query = "SELECT l.k FROM src l JOIN src r ON l.k = r.k AND l.ts BETWEEN r.ts AND r.ts + INTERVAL '1' MINUTE";
  await db.sql(`CREATE TABLE src (k STRING, ts TIMESTAMP(0), WATERMARK FOR ts AS ts) ${folder("json")};
    ${create("t", "CONTINUOUS", query)}`);
  db.addFile("in/2", [at("b", 10)]);
  await db.sql("FLUSH");
  expect(await kept(db, "kind, record")).toEqual(Array(2).fill(["LATE", JSON.stringify(at("b", 10))]));
});

test("a path in FROM keeps its decisions for as long as a table reads it", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1.json", [{ v: 1 }, "{oops", { v: 2 }]);
  const query = "SELECT v FROM 'in/*.json' (v INT)";
  await refused(db, create("t", "CONTINUOUS", query), "line 2");
  expect([await db.sql(`${skip()}; TABLE t`), await db.sql(query)]).toEqual(Array(2).fill([[1], [2]]));
  await refused(db, `DROP MATERIALIZED TABLE t; ${query}`, "line 2");
});

test("the records of two files are passed over at the same offset, also by a query of no column", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ v: "a text that is longer than the other file" }, { v: 1 }]);
  db.addFile("in/2", [{ v: "x" }]);
  await refused(db, `CREATE TABLE src (v INT) ${folder("json")}; ${create("t", "CONTINUOUS", "TABLE src")}`, "in/1");
  await refused(db, skip(), "in/2");
  expect(await db.value(`${skip()}; SELECT COUNT(*) FROM src`)).toBe(1);
});

test("a topic's record flows in once its format's option is mended", async () => {
  using broker = await KafkaStandIn.start();
  broker.create("t")[0].append([{ day: "2025-01-31" }, { day: "03/04/2025" }]);
  const db = await TestEngine.open();
  await db.sql(`CREATE TABLE src (\`day\` DATE) ${broker.with({ topic: "t" })}`);
  await refused(db, create("t", "CONTINUOUS", "TABLE src"), "offset 1");
  await db.sql(`${skip()}; ALTER TABLE src SET ('json.date-order' = 'DMY'); FLUSH`);
  expect([await db.sorted("TABLE t"), await kept(db)]).toEqual([[["2025-01-31"], ["2025-04-03"]], []]);
});

test.each([
  ["csv", ["id,v", "1,x", "2,y", "3,3"], "1,1000"],
  [
    "json",
    [
      { id: 1, v: "x" },
      { id: 2, v: "y" },
      { id: 3, v: 3 },
    ],
    { id: 1, v: 1_000_000 },
  ],
])(
  "a %s record that has been shifted stays passed over for a query of other columns",
  async (format, lines, mended) => {
    const db = await TestEngine.open();
    db.addFile("in/1", lines);
    await refused(
      db,
      `CREATE TABLE src (id INT, v INT) ${folder(format)}; ${create("t", "CONTINUOUS", "TABLE src")}`,
      "'x'",
    );
    await refused(db, skip(), "'y'");
    await db.sql(`${skip()}; ${create("ids", "CONTINUOUS", "SELECT id FROM src")}`);
    db.addFile("in/1", lines.with(-3, mended));
    const queries = ["FLUSH; TABLE ids", "SELECT id FROM t", "SELECT id FROM src"];
    for (const query of queries) expect(await db.sorted(query)).toEqual([[1], [3]]);
  },
);

test("an INSERT job skips a record for its source or a row for itself, and follows a table's skip", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ v: 1 }, { v: "x" }, { v: 0 }, { v: 5 }]);
  const id = await db.value(`CREATE TABLE src (v INT) ${folder("json")}; CREATE TABLE t (v INT);
    INSERT INTO t SELECT 10 / v FROM src`);
  const resume = `RESUME JOB '${id}' WITH ('scan.skip-failed' = 'true'); FLUSH`;
  const failure = () => until(async () => (await db.sql(`DESCRIBE JOB '${id}'`))[0][2] === "FAILED");
  await refused(db, "FLUSH", "'x'");
  await refused(db, resume, "by zero");
  expect([await db.sorted(`${resume}; TABLE t`), await db.sorted("TABLE src")]).toEqual([
    [[2], [10]],
    [[0], [1], [5]],
  ]);
  db.addFile("in/2", [{ v: "y" }, { v: 10 }]);
  await refused(db, create("copy", "CONTINUOUS", "TABLE src"), "'y'");
  await refused(db, "FLUSH", "'y'");
  await failure();
  expect(await db.sorted(`${skip("copy")}; FLUSH; TABLE t`)).toEqual([[1], [2], [10]]);
  expect((await kept(db)).flat().sort()).toEqual(['{"v":"x"}', '{"v":"y"}', '{"v":0}']);
});

test.each([
  ["json", [{ a: 1, s: "x" }, { s: "y" }, { a: "q", s: "z" }]],
  ["csv", ["1,x", ",y", "q,z"]],
  ["debezium-json", [1, null, "q"].map((a) => ({ op: "c", after: { a, s: "x" } }))],
  ["maxwell-json", [1, null, "q"].map((a) => ({ type: "insert", data: { a, s: "x" } }))],
])("a %s record that lacks a NOT NULL value is left out whichever columns are read", async (format, lines) => {
  const db = await TestEngine.open();
  db.addFile("in/1", lines);
  await db.sql(`CREATE TABLE src (a INT NOT NULL, s STRING) ${lenient(format)};
    ${create("t", "CONTINUOUS", "SELECT s FROM src")}`);
  expect([await db.sql("TABLE t"), await db.value("SELECT COUNT(*) FROM src")]).toEqual([[["x"]], 1]);
  expect(await kept(db, "kind")).toEqual([["SKIPPED"], ["SKIPPED"]]);
});

test("a message with a bad value is left out whichever columns are read", async () => {
  using broker = await KafkaStandIn.start();
  const named = (a, ...text) => Buffer.of(8, a, 18, text.length, ...text);
  broker.create("t")[0].append([named(1, 97), named(2, 0xff), named(3, 99)]);
  const db = await TestEngine.open();
  const options = { topic: "t", format: "protobuf", "protobuf.ignore-parse-errors": "true" };
  await db.sql(`CREATE TABLE src (a INT, s STRING) ${broker.with(options)}`);
  const queries = ["SELECT a FROM src", "SELECT s FROM src", "SELECT COUNT(*) FROM src"];
  const answers = [];
  for (const query of queries) answers.push((await db.sql(query)).flat());
  expect(answers).toEqual([[1, 3], ["a", "c"], [2]]);
});

test("a record whose ROW lacks a NOT NULL member is left out whichever members are read", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ r: { a: 1, s: "x" } }, { r: { a: "q", s: "y" } }]);
  await db.sql(`CREATE TABLE src (r ROW<a INT NOT NULL, s STRING> NOT NULL) ${lenient("json")}`);
  const counts = [];
  for (const read of ["r", "r.s", "1"]) counts.push((await db.sql(`SELECT ${read} FROM src`)).length);
  expect(counts).toEqual([1, 1, 1]);
});

test.each(["CONTINUOUS", "FULL"])("can_skip says whether skipping mends a %s table", async (mode) => {
  const db = await TestEngine.open();
  db.addFile("in/1", ["1", "x"]);
  await db.sql(`CREATE TABLE src (n INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv');
    CREATE TABLE numbers (n INT); INSERT INTO numbers VALUES 0, 1;
    CREATE MATERIALIZED TABLE unread REFRESH_MODE = ${mode} AS TABLE src;
    CREATE MATERIALIZED TABLE ratios REFRESH_MODE = ${mode} AS SELECT 4 / n AS n FROM numbers;
    CREATE MATERIALIZED TABLE single REFRESH_MODE = ${mode} AS SELECT (TABLE numbers) AS n`);
  for (const [table, canSkip] of Object.entries({ unread: true, ratios: true, single: false })) {
    await db.refusal(`FLUSH ${table}`);
    expect([table, await db.status(table, "can_skip")]).toEqual([table, canSkip]);
    await db
      .sql(`ALTER MATERIALIZED TABLE ${table} RESUME WITH ('scan.skip-failed' = 'true'); FLUSH ${table}`)
      .catch(() => {});
    expect([await db.status(table), await db.status(table, "can_skip")]).toEqual([
      canSkip ? "RUNNING" : "FAILED",
      false,
    ]);
  }
});
