import { expect, test } from "bun:test";
import { TestEngine } from "../../../support/engine.ts";
import { FakeClock } from "../../../support/fake-clock.ts";

const CATALOG = `CREATE CATALOG cloud WITH ('type' = 'generic_in_memory', 'properties.bootstrap.servers' = 'broker.invalid:9092',
  'properties.security.protocol' = 'SASL_SSL', 'properties.sasl.mechanism' = 'PLAIN',
  'properties.sasl.jaas.config' = 'Module required username="me" password="hunter2";',
  'schema-registry.url' = 'https://me:hunter2@registry.invalid'); USE CATALOG cloud;`;

test("in a catalog with brokers a table is a topic, and creating it contacts nothing", async () => {
  const engine = await TestEngine.open();
  await engine.sql(`${CATALOG} CREATE TABLE t (id INT PRIMARY KEY NOT ENFORCED, s STRING) DISTRIBUTED INTO 3 BUCKETS
    WITH ('connector' = 'confluent', 'kafka.cleanup-policy' = 'compact', 'kafka.retention.time' = '0 ms',
      'kafka.max-message-size' = '2097164 bytes', 'kafka.retention.size' = '0 bytes', 'key.format' = 'avro-registry',
      'kafka.consumer.isolation-level' = 'read-uncommitted', 'scan.bounded.mode' = 'unbounded',
      'scan.startup.mode' = 'earliest-offset', 'value.format' = 'avro-registry')`);
  expect(engine.warnings).toEqual([]);
  const shown = await engine.value("SHOW CREATE TABLE t");
  expect(shown).toContain("'changelog.mode' = 'upsert'");
  expect(shown).not.toMatch(/properties|'topic'/);
  expect(await engine.value(`DROP TABLE t; ${shown}; SHOW CREATE TABLE t`)).toBe(shown);
  expect(await engine.value("CREATE TABLE u LIKE t; SHOW CREATE TABLE u")).not.toContain("'topic'");
  expect(await engine.value("ALTER TABLE t RENAME TO v; SHOW CREATE TABLE v")).toContain("'topic' = 't'");
});

test("what a topic cannot be is refused by name", async () => {
  const engine = await TestEngine.open();
  await engine.sql(CATALOG);
  for (const [rest, message] of [
    ["WITH ('changelog.mode' = 'upsert')", "needs a PRIMARY KEY"],
    ["WITH ('value.format' = 'thrift-registry')", "'thrift-registry' is not supported"],
    ["WITH ('kafka.retention.tim' = '1 d')", "Did you mean 'kafka.retention.time'?"],
    ["WITH ('connector' = 'hbase')", "'hbase' is not supported"],
  ]) {
    expect((await engine.refusal(`CREATE TABLE t (id INT) ${rest}`)).message).toContain(message);
  }
});

test.each(["'connector' = 'confluent'", "'changelog.mode' = 'append'", "'kafka.retention.time' = '1 d'"])(
  "elsewhere a Confluent table with %s is stored, with a warning",
  async (option) => {
    const engine = await TestEngine.open();
    await engine.sql(`CREATE TABLE t (id INT) WITH (${option})`);
    expect(engine.warnings).toEqual([expect.stringContaining("stores this table")]);
  },
);

test("no statement shows a secret", async () => {
  const engine = await TestEngine.open();
  await engine.sql(`${CATALOG} CREATE TABLE t (id INT) WITH ('properties.ssl.key.password' = 'hunter2')`);
  for (const statement of ["SHOW CREATE CATALOG cloud", "DESCRIBE CATALOG EXTENDED cloud", "SHOW CREATE TABLE t"]) {
    const text = String(await engine.sql(statement));
    expect([text.includes("******"), text.includes("hunter2")]).toEqual([true, false]);
  }
});

test("the sample orders join the sample customers and products on $rowtime", async () => {
  const clock = new FakeClock("2025-01-01T00:00:00Z");
  const engine = await TestEngine.open({ clock });
  await engine.sql(`CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS
    SELECT o.order_id, o.price, c.name, c.address, c.postcode, c.city, c.email, p.brand
    FROM examples.marketplace.orders o
    JOIN examples.marketplace.customers FOR SYSTEM_TIME AS OF o.$rowtime c ON o.customer_id = c.customer_id
    JOIN examples.marketplace.products FOR SYSTEM_TIME AS OF o.$rowtime p ON o.product_id = p.product_id; FLUSH`);
  for (let step = 0; step < 3; step++) {
    clock.move(5000);
    await engine.sql("FLUSH");
  }
  expect(await engine.value("SELECT COUNT(*) FROM m WHERE email LIKE '%@%' AND price >= 10")).toBeGreaterThan(50);
});

test("a SELECT of the endless samples is told of a LIMIT only where one would end it", async () => {
  const engine = await TestEngine.open();
  await engine.sql("USE CATALOG examples");
  await expect(engine.sql("SELECT * FROM orders")).rejects.toThrow("Add a LIMIT");
  const join = `SELECT order_id, name FROM orders o
    JOIN customers FOR SYSTEM_TIME AS OF o.$rowtime c ON o.customer_id = c.customer_id LIMIT 2`;
  await expect(engine.sql(join)).rejects.toThrow("CONTINUOUS materialized table");
});

test("the samples can be listed and used, but not changed", async () => {
  const engine = await TestEngine.open();
  expect((await engine.sql("USE CATALOG examples; SHOW TABLES")).flat()).toEqual([
    "clicks",
    "customers",
    "orders",
    "products",
  ]);
  expect(await engine.sql("SELECT user_id, url FROM clicks LIMIT 3")).toHaveLength(3);
  for (const statement of [
    "DROP TABLE orders",
    "CREATE TABLE t (n INT)",
    "ALTER TABLE orders SET ('rows-per-second' = '1')",
    "CREATE DATABASE d",
  ]) {
    expect((await engine.refusal(statement)).message).toContain("cannot be changed");
  }
});

test.each([
  "SET 'my.password' = 'hunter2'; SELECT nothing",
  "CREATE TABLE t (a INT) WITH ('connector' = 'kafka', 'properties.sasl.jaas.config' = 'password=\"hunter2\";')",
  "CREATE TABLE t (a INT) WITH ('connector' = 'kafka', 'avro-confluent.url' = 'http://me:hunter2@host')",
  "CREATE TABLE t (a INT) WITH ('my.password' = 'hunter2",
])("the snippet of an error stars out the secret in %s", async (script) => {
  const engine = await TestEngine.open();
  const { message, location } = await engine.refusal(script);
  expect(location.snippet).toContain("*******");
  expect(message + location.snippet).not.toContain("hunter2");
});
