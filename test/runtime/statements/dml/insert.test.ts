import { expect, test } from "bun:test";
import { LIMITS } from "../../../../runtime/system/limits.ts";
import { refused, TestEngine } from "../../../support/engine.ts";

const statuses = async (t) => (await t.sql("SHOW JOBS")).map(([, , status]) => status);
const set = (...inserts) => `EXECUTE STATEMENT SET BEGIN ${inserts.join("; ")}; END`;

test.each([
  ["plain", ")"],
  ["keyed", ", PRIMARY KEY (id) NOT ENFORCED)"],
  ["partitioned", ") PARTITIONED BY (p)"],
  ["keyed and partitioned", ", PRIMARY KEY (id, p) NOT ENFORCED) PARTITIONED BY (p)"],
])("a %s table and its reader see each change of rows", async (_, ending) => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (id INT, p STRING${ending}; CREATE MATERIALIZED TABLE m AS TABLE t`);
  for (const [statement, count, rows] of [
    ["INSERT INTO t VALUES (1, 'a'), (2, 'a'), (3, 'b')", 3, "1a 2a 3b"],
    ["UPDATE t SET id = id + 1, p = 'b' WHERE id > 1", 2, "1a 3b 4b"],
    ["DELETE FROM t WHERE id = 3", 1, "1a 4b"],
    ["INSERT OVERWRITE t SELECT id * 2, p FROM t", 2, "2a 8b"],
    ["TRUNCATE TABLE t", "OK", ""],
  ]) {
    expect(await t.value(statement)).toBe(count);
    for (const table of ["t", "m"])
      expect((await t.sorted(`FLUSH; TABLE ${table}`)).map((row) => row.join("")).join(" ")).toBe(rows);
  }
});

test("INSERT OVERWRITE replaces the partitions that it names or fills", async () => {
  const t = await TestEngine.open();
  await t.sql(
    "CREATE TABLE t (n INT, p STRING) PARTITIONED BY (p); INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c'), (4, 'd')",
  );
  await t.sql(
    set("INSERT OVERWRITE t VALUES (5, 'a')", "INSERT OVERWRITE t PARTITION (p = 'b') SELECT n FROM t WHERE FALSE"),
  );
  expect(await t.sorted("TABLE t")).toEqual([
    [3, "c"],
    [4, "d"],
    [5, "a"],
  ]);
  await refused(t, "INSERT INTO t PARTITION (n = 1) VALUES ('a')", "not a partition column");
});

test("an upload is taken whole or not at all, and once for each key", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (n INT NOT NULL)");
  const upload = (text, idempotencyKey) =>
    t.engine.ingest("t", Buffer.from(text), { contentType: "application/x-ndjson", idempotencyKey });
  expect(await upload('{"n":1}\n{}\n', "a").catch((error) => error.message)).toContain("NOT NULL");
  expect(await Promise.all([upload('{"n":1}\n', "a"), upload('{"n":1}\n', "a")])).toEqual([1, 1]);
  await t.restart();
  await upload('{"n":1}\n', "a");
  await upload('{"n":2}\n', "b");
  expect(await t.sorted("TABLE t")).toEqual([[1], [2]]);
});

test("a job keeps its state through a restart, until it is stopped", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE src (k STRING); CREATE TABLE counts (k STRING PRIMARY KEY NOT ENFORCED, n BIGINT)");
  const id = await t.value(
    "SET 'pipeline.name' = 'counter'; INSERT INTO counts SELECT k, COUNT(*) FROM src GROUP BY k",
  );
  await t.sql("INSERT INTO src VALUES ('a'); FLUSH");
  await t.restart();
  expect(await t.sql("INSERT INTO src VALUES ('a'); FLUSH; TABLE counts")).toEqual([["a", 2]]);
  await refused(t, "DROP TABLE src", `the job '${id}' (counter)`);
  expect(await t.sql(`STOP JOB '${id}'; INSERT INTO src VALUES ('a'); FLUSH; TABLE counts`)).toEqual([["a", 2]]);
  expect(await statuses(t)).toEqual(["CANCELED"]);
  await refused(t, "STOP JOB 'nothing'", "does not exist");
});

test("a statement set is one job, and starts whole or not at all", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE src (n INT); CREATE TABLE a (n INT NOT NULL); CREATE TABLE b (n INT)");
  await refused(t, set("INSERT INTO b VALUES (1)", "INSERT INTO a VALUES (NULLIF(1, 1))"), "NOT NULL");
  await refused(
    t,
    set("INSERT INTO b VALUES (1)", "INSERT INTO a TABLE b", "INSERT INTO b TABLE a"),
    "would read what it writes",
  );
  expect([await t.sql("TABLE b"), await statuses(t)]).toEqual([[], []]);
  const id = await t.value(
    set(
      "INSERT INTO a TABLE src",
      "INSERT INTO b TABLE src",
      "INSERT INTO a SELECT -n FROM src",
      "INSERT INTO b VALUES (7)",
    ),
  );
  const name = `insert-into_${["a_1", "b", "a_2"].map((table) => `default_catalog.default_database.${table}`)}`;
  expect((await t.sql("SHOW JOBS")).map((row) => row.slice(0, 3))).toEqual([[id, name, "RUNNING"]]);
  await t.sql(`INSERT INTO src VALUES (1); FLUSH; STOP JOB '${id}'; INSERT INTO src VALUES (2); FLUSH`);
  expect([await t.sorted("TABLE a"), await t.sorted("TABLE b"), await statuses(t)]).toEqual([
    [[-1], [1]],
    [[1], [7]],
    ["CANCELED"],
  ]);
});

test("only the latest of the jobs that have ended are remembered", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE a (n INT) WITH ('connector' = 'datagen', 'number-of-rows' = '1'); CREATE TABLE b (n INT)");
  const ids = [];
  for (let round = 0; round <= LIMITS.endedJobs; round++) ids.push(await t.value("INSERT INTO b TABLE a"));
  const last = await t.value("FLUSH; INSERT INTO b TABLE a");
  expect((await t.sql("SHOW JOBS")).map(([id]) => id)).toEqual([...ids.slice(1), last]);
});
