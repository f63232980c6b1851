import { expect, test } from "bun:test";
import avsc from "avsc";
import { TestEngine } from "../support/engine.ts";
import { schemaRegistry } from "../support/schema-registry.ts";
import { ADDRESS, administer, createTopic, newName, onTopic, send, sendValues, UPSERT, withOptions } from "./peers.ts";

async function cloud() {
  const [engine, registry] = [await TestEngine.open(), await schemaRegistry({ userInfo: "me:hunter2" })];
  const options = withOptions({
    type: "generic_in_memory",
    "properties.bootstrap.servers": ADDRESS,
    "schema-registry.url": registry.url,
    "schema-registry.basic-auth.user-info": "me:hunter2",
  });
  await engine.sql(`CREATE CATALOG cloud ${options}; USE CATALOG cloud`);
  const [input, output] = [newName(), newName()];
  /** `src` and `dst` stand for names of this test's own. */
  const sql = (script) => engine.sorted(script.replaceAll("src", `\`${input}\``).replaceAll("dst", `\`${output}\``));
  return { engine, registry, input, output, sql };
}

test("a Confluent materialized table fills a topic of its name, and registers and evolves its subject", async () => {
  const { registry, input, output, sql } = await cloud();
  await sql(`CREATE TABLE src (id INT NOT NULL, price DECIMAL(6, 2)) DISTRIBUTED BY (id) INTO 2 BUCKETS;
    CREATE MATERIALIZED TABLE dst (PRIMARY KEY (id) NOT ENFORCED) AS SELECT id, SUM(price) total FROM src GROUP BY id;
    INSERT INTO src VALUES (1, 1.50), (2, 4), (1, 2); FLUSH;
    CREATE OR ALTER MATERIALIZED TABLE dst (PRIMARY KEY (id) NOT ENFORCED)
      AS SELECT id, SUM(price) total, MAX(price) most FROM src GROUP BY id; FLUSH;
    CREATE TABLE copy (id INT PRIMARY KEY NOT ENFORCED, most DECIMAL(6, 2), total DECIMAL(38, 2)) WITH ('topic' = '${output}')`);
  expect(await sql("SELECT id, CAST(total AS STRING), CAST(most AS STRING) FROM copy")).toEqual([
    [1, "3.50", "2.00"],
    [2, "4.00", "4.00"],
  ]);
  const names = (subject) =>
    registry.versionsOf(subject).map((text) => JSON.parse(text).fields.map(({ name }) => name));
  expect([names(`${output}-key`), names(`${output}-value`)]).toEqual([[["id"]], [["total"], ["total", "most"]]]);
  const partitions = async (topic) => (await administer((admin) => admin.fetchTopicOffsets(topic))).length;
  expect([await partitions(input), await partitions(output)]).toEqual([2, 6]);
  const incompatible =
    "CREATE OR ALTER MATERIALIZED TABLE dst (PRIMARY KEY (id) NOT ENFORCED) AS SELECT id, 'x' total FROM src GROUP BY id";
  await expect(sql(incompatible)).rejects.toThrow("incompatible");
  expect(String(await sql("SELECT definition FROM information_schema.definition_history"))).not.toContain("hunter2");
});

test("a catalog lists its topics as tables, which yield to what is declared", async () => {
  const { engine, input, output, sql } = await cloud();
  await Promise.all([createTopic(1, {}, input), createTopic(1, { "cleanup.policy": "compact" }, output)]);
  await send(input, [{ key: "a", value: { n: 1, at: "2025-01-02 03:04:05" } }, { value: { n: 2.5 } }]);
  const changes = [{ id: 1, s: "old" }, { id: 1, s: "new" }, { id: 2, s: "gone" }, { id: 2 }];
  await send(
    output,
    changes.map((row) => ({ key: { id: row.id }, value: row.s ? row : null })),
  );
  expect((await sql("SHOW TABLES")).flat()).toEqual(expect.arrayContaining([input, output]));
  expect(await sql("SELECT `key`, n, YEAR(`at`) FROM src")).toEqual(
    expect.arrayContaining([
      ["a", 1, 2025],
      [null, 2.5, null],
    ]),
  );
  expect(await sql("SELECT * FROM dst")).toEqual([[1, "new"]]);
  expect(String(await sql("SHOW CREATE TABLE dst"))).toMatch(/PRIMARY KEY \(`id`\).*'changelog.mode' = 'upsert'/s);
  expect((await engine.refusal("SELECT * FROM no_such_topic")).message).toContain("does not exist");

  await sql("CREATE TABLE src (n DOUBLE) WITH ('value.format' = 'json')");
  expect(await sql("SELECT * FROM src")).toEqual([[1], [2.5]]);
  expect(await sql("DROP TABLE src; SELECT COUNT(`key`) FROM src")).toEqual([[1]]);
  await sql("CREATE TABLE other (n INT); ALTER TABLE other RENAME TO src; DROP TABLE src");
  await sql("CREATE VIEW v AS SELECT s FROM dst");
  await expect(sql("CREATE TABLE dst (n INT)")).rejects.toThrow("already exists");
  await send(output, [{ key: { id: 3 }, value: { id: 3, s: "more", extra: true } }]);
  expect(await sql("ALTER TABLE dst ADD extra BOOLEAN; SELECT id, extra FROM dst")).toEqual([
    [1, null],
    [3, true],
  ]);
  expect(await sql("CREATE DATABASE d; USE d; SELECT COUNT(*) FROM src")).toEqual([[2]]);
  await sql(
    "USE `default`; DROP DATABASE d; DROP VIEW v; DROP TABLE dst; USE CATALOG default_catalog; DROP CATALOG cloud",
  );
  expect(await administer((admin) => admin.listTopics())).toEqual(expect.arrayContaining([input, output]));
});

test("apply infers the tables of a catalog that it creates, and does so once", async () => {
  const [engine, topic] = [await TestEngine.open(), await createTopic()];
  await sendValues(topic, { n: 1 });
  const text = `CREATE CATALOG c WITH ('type' = 'generic_in_memory', 'properties.bootstrap.servers' = '${ADDRESS}'); USE CATALOG c;
    CREATE TABLE t WITH ('topic' = '${topic}'); CREATE VIEW v AS SELECT t.n FROM t JOIN \`${topic}\` listed ON t.n = listed.n`;
  const actions = async () => (await engine.engine.apply([{ name: "a.sql", sql: text }])).map(({ action }) => action);
  expect([await actions(), await actions()]).toEqual([Array(3).fill("create"), Array(3).fill("nothing")]);
  expect(await engine.sql("SELECT * FROM c.`default`.v")).toEqual([[1]]);
});

test("a table with no columns takes them from its topic's first records", async () => {
  const [engine, rows, changes, empty] = [
    await TestEngine.open(),
    await createTopic(2),
    await createTopic(),
    await createTopic(),
  ];
  await send(rows, [
    { key: "7", value: { id: 1, tags: ["a"] } },
    { key: "8", value: { id: 2, price: 1.5 }, partition: 1 },
  ]);
  const key = { id: 1 };
  await send(changes, [
    { key, value: { after: { id: 1, s: "a" }, op: "c" } },
    { key, value: { after: { id: 1, s: "b" }, op: "u" } },
  ]);
  const columnsOf = async (options, topic = rows) =>
    (await engine.sql(`DROP TABLE IF EXISTS t; CREATE TABLE t ${onTopic(topic, options)}; DESCRIBE t`)).map(
      ([name, type]) => `${name} ${type}`,
    );
  expect(await columnsOf({})).toEqual(["id BIGINT", "tags ARRAY<STRING>", "price DOUBLE"]);
  expect(await columnsOf({ format: "raw" })).toEqual(["val STRING"]);
  expect((await columnsOf({ ...UPSERT, "key.format": "raw" }))[0]).toBe("key STRING");
  expect(await engine.sorted("SELECT `key`, id FROM t")).toEqual([
    ["7", 1],
    ["8", 2],
  ]);
  await columnsOf({ format: undefined }, changes);
  expect(await engine.sql("SELECT * FROM t")).toEqual([[1, "b"]]);
  await expect(columnsOf({}, empty)).rejects.toThrow("cannot be inferred");
});

test("an updating query without a key is a topic in retract mode", async () => {
  const { output, sql } = await cloud();
  await sql(`CREATE TABLE src (n INT); INSERT INTO src VALUES (1), (2);
    CREATE MATERIALIZED TABLE dst AS SELECT SUM(n) total FROM src; FLUSH; INSERT INTO src VALUES (4); FLUSH;
    CREATE TABLE copy (total INT) WITH ('topic' = '${output}', 'changelog.mode' = 'retract')`);
  expect(String(await sql("SHOW CREATE MATERIALIZED TABLE dst"))).toContain("'changelog.mode' = 'retract'");
  expect(await sql("SELECT total FROM copy")).toEqual([[7]]);
  expect(await sql("SELECT total FROM copy /*+ OPTIONS('changelog.mode' = 'append') */")).toEqual([[3], [3], [7]]);
  expect(await sql("CREATE DATABASE inferred; SELECT total FROM inferred.dst")).toEqual([[7]]);
});

test("avro-confluent reads each message with the schema that it names", async () => {
  const [engine, registry, topic] = [await TestEngine.open(), await schemaRegistry(), await createTopic()];
  const message = (fields, value) => {
    const schema = { type: "record", name: "r", fields };
    const id = registry.register(`${topic}-value`, { schema: JSON.stringify(schema) });
    return Buffer.concat([Buffer.of(0, 0, 0, 0, id), avsc.Type.forSchema(schema).toBuffer(value)]);
  };
  const [n, s] = [
    { name: "n", type: "int" },
    { name: "s", type: "string" },
  ];
  await sendValues(topic, message([n], { n: 1 }), message([s, n], { n: 2, s: "new" }));
  await engine.sql(
    `CREATE TABLE t (n BIGINT, s STRING) ${onTopic(topic, { format: "avro-confluent", "avro-confluent.url": registry.url })}`,
  );
  expect(await engine.sql("SELECT * FROM t")).toEqual([
    [1, null],
    [2, "new"],
  ]);
});
