import { expect, test } from "bun:test";
import { until } from "../../support/binary.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const CUSTOMERS = `CREATE TABLE customers (id INT PRIMARY KEY, name VARCHAR(9), town VARCHAR(9), bad VARCHAR(9));
  INSERT INTO customers VALUES (1, 'ann', 'Rome', '1'), (2, 'bob', 'Rome', '2'), (3, 'cy', 'rome', '3'), (9, 'zed', NULL, 'x')`;
const NOW = "FOR SYSTEM_TIME AS OF o.pt AS c";

export function lookupSuite(server) {
  const start = async (options = {}, mode = "retract") => {
    const [t, db] = [await TestEngine.open(), await server.create(CUSTOMERS)];
    await t.sql(`CREATE TABLE customers (id INT, name STRING, town STRING, bad INT, one AS 1) ${db.on("customers", options)};
      CREATE TABLE orders (n INT, customer BIGINT, town STRING, pt AS PROCTIME()) WITH ('changelog.mode' = '${mode}')`);
    return { t, db };
  };
  const NAMES = `SELECT n, c.name FROM orders o LEFT JOIN customers ${NOW} ON o.customer = c.id`;

  test.each([
    ["JOIN", "o.customer = c.id", "c.name, c.bad", ["1|ann|1", "2|bob|2", "5|ann|1"]],
    ["LEFT JOIN", "o.customer = c.id", "c.one", ["1|1", "2|1", "3|", "4|", "5|1"]],
    ["LEFT JOIN", "o.town = c.town", "c.id", ["1|1", "1|2", "2|3", "3|", "4|", "5|1", "5|2"]],
    ["LEFT JOIN", "o.town = c.town AND c.id > o.n", "c.id", ["1|2", "2|3", "3|", "4|", "5|"]],
    ["JOIN", "o.town = c.town AND c.id = o.customer", "c.name", ["1|ann", "5|ann"]],
    ["JOIN", "c.town = 'Rome' AND c.id = o.customer AND c.name <> 'ann'", "c.name", ["2|bob"]],
  ])(
    "%s ON %s finds the same rows in a query, a FULL table and both kinds of job",
    async (join, on, columns, expected) => {
      const { t } = await start();
      const query = (orders) => `SELECT n, ${columns} FROM ${orders} o ${join} customers ${NOW} ON ${on}`;
      const rows = "VALUES (1, 1, 'Rome'), (2, 2, 'rome'), (3, NULL, NULL), (4, 4294967297, 'Rome '), (5, 1, 'Rome')";
      await t.sql(`CREATE TABLE log WITH ('changelog.mode' = 'append') LIKE orders; INSERT INTO orders ${rows}; INSERT INTO log ${rows};
      CREATE MATERIALIZED TABLE batch REFRESH_MODE = FULL AS ${query("orders")};
      CREATE MATERIALIZED TABLE changing AS ${query("orders")};
      CREATE MATERIALIZED TABLE growing AS ${query("log")}; FLUSH`);
      for (const source of [query("orders"), "TABLE batch", "TABLE changing", "TABLE growing"]) {
        expect((await t.sorted(source)).map((row) => row.join("|"))).toEqual(expected);
      }
    },
  );

  test("a row keeps what it found, and its delete takes just that back, also after a restart", async () => {
    const { t, db } = await start();
    await t.sql(
      `CREATE MATERIALIZED TABLE m AS ${NAMES}; INSERT INTO orders VALUES (1, 1, ''), (2, 7, ''), (3, 1, ''); FLUSH`,
    );
    await db.run("UPDATE customers SET name = 'anne' WHERE id = 1; INSERT INTO customers (id, name) VALUES (7, 'new')");
    await t.restart();
    await t.sql("DELETE FROM orders WHERE n < 3; INSERT INTO orders VALUES (4, 1, ''), (5, 7, ''); FLUSH");
    expect((await t.sorted("TABLE m")).join(" ")).toBe("3,ann 4,anne 5,new");
  });

  const PARTIAL = { "lookup.cache": "PARTIAL", "lookup.partial-cache.max-rows": "100" };
  test.each([
    [{}, "anne", "new"],
    [PARTIAL, "ann", null],
    [{ ...PARTIAL, "lookup.partial-cache.cache-missing-key": "false" }, "ann", "new"],
    [{ ...PARTIAL, "lookup.partial-cache.max-rows": "1" }, "anne", null],
    [{ ...PARTIAL, "lookup.partial-cache.expire-after-write": "1 ms" }, "anne", "new"],
    [{ ...PARTIAL, "lookup.partial-cache.expire-after-access": "1 ms" }, "anne", "new"],
    [{ "lookup.cache.max-rows": "100", "lookup.cache.ttl": "1 h" }, "ann", null],
  ])("the cache of %j", async (options, known, unknown) => {
    const { t, db } = await start(options, "append");
    await t.sql(`CREATE MATERIALIZED TABLE m AS ${NAMES}; INSERT INTO orders VALUES (1, 1, ''), (2, 7, ''); FLUSH`);
    await db.run("UPDATE customers SET name = 'anne' WHERE id = 1; INSERT INTO customers (id, name) VALUES (7, 'new')");
    await Bun.sleep(2);
    await t.sql("INSERT INTO orders VALUES (3, 1, ''), (4, 7, ''); FLUSH");
    expect((await t.sorted("TABLE m")).map(([, name]) => name)).toEqual(["ann", null, known, unknown]);
  });

  test("a key may be of any exact type, and of several columns", async () => {
    const [uuid, wide] = server.name === "Postgres" ? ["UUID", "NUMERIC"] : ["CHAR(36)", "DECIMAL(30, 20)"];
    const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    const [t, db] = [
      await TestEngine.open(),
      await server.create(`CREATE TABLE t (u ${uuid} UNIQUE, n ${wide} UNIQUE, d DATE UNIQUE, ts TIMESTAMP(6), b BOOLEAN);
      INSERT INTO t VALUES ('${id}', 1.5, '2026-01-01', '2026-01-01 00:00:00.5', TRUE)`),
    ];
    const time = server.name === "Postgres" ? "TIMESTAMP(3)" : "TIMESTAMP_LTZ(3)";
    const columns = `u STRING, n DECIMAL(5, 2), d DATE, ts ${time}, b BOOLEAN`;
    await t.sql(`CREATE TABLE t (${columns}) ${db.on("t")}; CREATE TABLE o (${columns}, pt AS PROCTIME());
      INSERT INTO o VALUES ('${id}', 1.5, DATE '2026-01-01', TIMESTAMP '2026-01-01 00:00:00.5', TRUE),
        ('no uuid', 2, DATE '0001-01-01', TIMESTAMP '9999-01-01 00:00:00', FALSE)`);
    for (const key of ["u", "n", "d", "ts", "b", "u, n, d, ts, b", "n, d, ts, b"]) {
      expect([key, await t.value(`SELECT COUNT(*) FROM o JOIN t ${NOW} USING (${key})`)]).toEqual([key, 1]);
    }
  });

  test("many keys are asked for in batches, and the plan says so", async () => {
    const { t } = await start();
    await t.sql(`CREATE TABLE o (id INT, pt AS PROCTIME())
      WITH ('connector' = 'datagen', 'fields.id.kind' = 'sequence', 'fields.id.start' = '-20000', 'fields.id.end' = '8')`);
    const query = `SELECT COUNT(*), SUM(c.bad) FROM o LEFT JOIN customers ${NOW} ON o.id = c.id`;
    expect(await t.sql(query)).toEqual([[20_009, 6]]);
    expect((await t.sql(`EXPLAIN ${query}`)).join()).toContain("left with customers (id, bad)");
    await refused(t, `SELECT 1 FROM o JOIN customers ${NOW} ON o.id < c.id`, "must equate a column of 'customers'");
  });

  test("an outage holds rows back, and drops none", async () => {
    const { t } = await start({}, "append");
    await t.sql(`CREATE MATERIALIZED TABLE m AS ${NAMES}; INSERT INTO orders VALUES (1, 1, ''); FLUSH`);
    await server.crash();
    try {
      await t.sql("INSERT INTO orders VALUES (2, 2, '')");
      await until(async () => (await t.status("m")) === "DEGRADED");
    } finally {
      await server.start();
    }
    await t.sql("FLUSH");
    expect((await t.sorted("TABLE m")).join(" ")).toBe("1,ann 2,bob");
  }, 120_000);
}
