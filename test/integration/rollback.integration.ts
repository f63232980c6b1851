/** What a ROLLBACK sends to each kind of sink, and what it needs of a replication slot. */
import { expect, test } from "bun:test";
import { refused, TestEngine } from "../support/engine.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { createTopic, EXACTLY_ONCE, newName, onTopic, UPSERT, withOptions } from "./peers.ts";
import { usePostgres } from "./postgres.ts";
import { follow } from "./postgres-cdc.ts";

const postgres = usePostgres();

const SOURCE = "CREATE TABLE src (k STRING NOT NULL, v INT); INSERT INTO src VALUES ('a', 5), ('b', 50)";
const GOOD = "SELECT k, SUM(v) AS s FROM src GROUP BY k";
const BAD = "SELECT k, SUM(v) AS s FROM src WHERE v > 10 GROUP BY k";
const KEY = "(k STRING NOT NULL, PRIMARY KEY (k) NOT ENFORCED)";
const ROLLBACK = "ALTER MATERIALIZED TABLE t ROLLBACK; FLUSH";
const define = (clauses, query) => `CREATE OR ALTER MATERIALIZED TABLE t ${clauses} AS ${query}; FLUSH`;

async function recordsOf(db, topic) {
  const raw = { format: "raw", "key.format": "raw", "key.fields": "k", "value.fields-include": "EXCEPT_KEY" };
  await db.sql(`CREATE TEMPORARY TABLE IF NOT EXISTS \`${topic}\` (k STRING, v STRING) ${onTopic(topic, raw)}`);
  return (await db.sql(`SELECT v FROM \`${topic}\``)).flat();
}

test.each([{}, EXACTLY_ONCE])("an upsert topic gets one record for the one key that differs: %j", async (more) => {
  const [db, topic] = [await TestEngine.open(), newName()];
  const clauses = `${KEY} ${onTopic(topic, { ...UPSERT, ...more })}`;
  await db.sql(`${SOURCE}; ${define(clauses, GOOD)}; ${define(clauses, BAD)}; INSERT INTO src VALUES ('c', 70); FLUSH`);
  const before = await recordsOf(db, topic);
  await db.sql(ROLLBACK);
  expect(await recordsOf(db, topic)).toEqual([...before, '{"k":"a","s":5}']);
});

test.each([{}, EXACTLY_ONCE])("a topic that the table had left goes on where it stopped: %j", async (more) => {
  const [db, old, next] = [await TestEngine.open(), newName(), newName()];
  await db.sql(`CREATE TABLE src (v INT) WITH ('changelog.mode' = 'append'); INSERT INTO src VALUES (1);
    ${define(onTopic(old, more), "TABLE src")}; ${define(onTopic(next, more), "SELECT -v AS v FROM src")};
    INSERT INTO src VALUES (2); FLUSH`);
  await db.restart();
  await db.sql(`${ROLLBACK}; INSERT INTO src VALUES (3); FLUSH`);
  expect(await recordsOf(db, old)).toEqual(['{"v":1}', '{"v":2}', '{"v":3}']);
  expect(await recordsOf(db, next)).toEqual(['{"v":-1}', '{"v":-2}']);
});

test("a topic that was behind when the table left it gets what it lacks, and nothing of the other version", async () => {
  const [db, old] = [await TestEngine.open(), await createTopic(1, { "max.message.bytes": "500" })];
  const into = (topic) => `${KEY} ${onTopic(topic, UPSERT)}`;
  const long = crypto.getRandomValues(new Uint8Array(1000)).toHex();
  await db.sql(`${SOURCE}; ${define(into(old), GOOD)}`);
  await refused(db, `INSERT INTO src VALUES ('${long}', 1); FLUSH`, "large");
  await db.sql("DELETE FROM src WHERE k <> 'b'; FLUSH").catch(() => {});
  await db.sql(`${define(into(newName()), "SELECT k, SUM(-v) AS s FROM src GROUP BY k")};
    INSERT INTO src VALUES ('c', 7); FLUSH`);
  await db.restart();
  await db.sql(ROLLBACK);
  expect(await recordsOf(db, old)).toEqual(['{"k":"a","s":5}', '{"k":"b","s":50}', null, '{"k":"c","s":7}']);
});

test("a table between two of Postgres goes back, with the changes that came through the slot meanwhile", async () => {
  const { source, mtbin, on } = await follow(
    postgres,
    "CREATE TABLE src (id int PRIMARY KEY, k text NOT NULL, v int); INSERT INTO src VALUES (1, 'a', 5), (2, 'b', 50)",
  );
  const { host, port, name, username, password } = source;
  const url = `jdbc:postgresql://${host}:${port}/${name}`;
  const into = (table) => `${KEY} ${withOptions({ connector: "jdbc", url, "table-name": table, username, password })}`;
  const sums = async () => (await source.rows("SELECT k, s FROM sums ORDER BY k")).join(" ");
  await mtbin.sql(`CREATE TABLE src ${on("src")}; ${define(into("sums"), GOOD)}; ${define(into("sums"), BAD)}`);
  await source.run("INSERT INTO src VALUES (3, 'c', 1); UPDATE src SET v = 6 WHERE id = 1");
  await mtbin.sql("FLUSH");
  await mtbin.restart("SIGKILL");
  await mtbin.sql(ROLLBACK);
  expect(await sums()).toBe("a,6 b,50 c,1");

  await mtbin.sql(define(into("others"), BAD));
  await source.run("DELETE FROM src WHERE id = 3");
  await mtbin.sql(ROLLBACK);
  expect(await sums()).toBe("a,6 b,50");
});

test.each(
  ["'type' = 'paimon'", "'type' = 'iceberg', 'catalog-type' = 'hadoop'"].flatMap((type) =>
    ["CONTINUOUS", "FULL"].map((mode) => [type, mode]),
  ),
)("a lake's table has its old rows and columns again: %s, %s", async (type, mode) => {
  const [db, reader] = [
    await TestEngine.open({ clock: new FakeClock("2026-03-10T12:10:00Z") }),
    await TestEngine.open(),
  ];
  const catalog = `CREATE CATALOG lake WITH (${type}, 'warehouse' = '${db.path("lake")}')`;
  const inLake = (script) => script.replaceAll("TABLE t ", "TABLE lake.db.t ");
  const clauses = `${KEY} REFRESH_MODE = ${mode}`;
  await db.sql(`${SOURCE}; ${catalog}; CREATE DATABASE lake.db; ${inLake(define(clauses, GOOD))}`);
  await reader.sql(catalog);
  for (const [round, bad] of [BAD, "SELECT k, CAST(MAX(v) AS STRING) AS most FROM src GROUP BY k"].entries()) {
    await db.sql(inLake(`${define(clauses, bad)}; INSERT INTO src VALUES ('c', 1); ${ROLLBACK}`));
    expect((await reader.sorted("SELECT k, s FROM lake.db.t")).join(" ")).toBe(`a,5 b,50 c,${round + 1}`);
  }
});
