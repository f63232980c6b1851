import { expect, test } from "bun:test";
import { until } from "../support/binary.ts";
import { usePostgres } from "./postgres.ts";
import { follow } from "./postgres-cdc.ts";

const postgres = usePostgres();

const ORDERS = `CREATE TABLE orders (id int PRIMARY KEY, customer text NOT NULL, amount int);
  INSERT INTO orders SELECT n, 'c' || n % 3, n FROM generate_series(1, 10) n;`;
/** Text that does not compress, and so is stored apart from its row. */
const LARGE = "(SELECT string_agg(md5(random()::text), '') FROM generate_series(1, 400))";
const SLOTS = "SELECT slot_name FROM pg_replication_slots WHERE database = current_database()";

test("a table has its snapshot, and then follows inserts, updates, deletes, a change of key and TRUNCATE", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, ORDERS);
  expect(await mtbin.value(`CREATE TABLE orders ${on("orders")}; SELECT COUNT(*) FROM orders`)).toBe(10);
  expect(await mtbin.value("SHOW CREATE TABLE orders")).toMatch(/PRIMARY KEY \(`id`\).*'password' = '\*+'/s);
  await mtbin.sql(
    "CREATE MATERIALIZED TABLE totals AS SELECT customer, SUM(amount) AS total FROM orders GROUP BY customer",
  );
  for (const change of [
    "INSERT INTO orders VALUES (11, E'tab\\there', NULL); UPDATE orders SET amount = 0 WHERE id < 3; DELETE FROM orders WHERE id = 5",
    "UPDATE orders SET id = id + 100 WHERE id > 8",
    "INSERT INTO orders VALUES (20, 'x', 1); TRUNCATE orders; INSERT INTO orders VALUES (1, 'y', 2)",
  ]) {
    await source.run(change);
    await agree("SELECT * FROM orders");
    await agree("SELECT * FROM totals", "SELECT customer, SUM(amount) FROM orders GROUP BY customer");
  }
  await source.run("INSERT INTO orders VALUES (2, 'y', 5)");
  await until(async () => (await mtbin.value("SELECT total FROM totals")) === 7);
  await expect(mtbin.sql("DELETE FROM orders")).rejects.toThrow("its rows come from Postgres");
});

test("every common type is read alike from the snapshot and from the stream", async () => {
  const cases = [
    ["boolean", "true", "BOOLEAN", "TRUE"],
    ["smallint", "-32768", "SMALLINT"],
    ["bigint", "9223372036854775807", "BIGINT"],
    ["real", "1.5", "FLOAT"],
    ["double precision", "-Infinity", "DOUBLE"],
    ["numeric(30, 4)", "12345678901234567890123456.7891", "DECIMAL(30, 4)"],
    ["numeric", "1.25", "DECIMAL(38, 18)", "1.250000000000000000"],
    ["money", "-1234.5", "DECIMAL(19, 2)", "-1234.50"],
    ["char(3)", "a", "CHAR(3)", "a  "],
    ["varchar(9)", "é\t\n\\N😀", "VARCHAR(9)"],
    ["bytea", "\\x6869", "BYTES", "hi"],
    ["date", "0001-02-03", "DATE"],
    ["time", "01:02:03.456", "TIME(3)"],
    ["timestamp", "1969-12-31 23:59:59.999999", "TIMESTAMP(6)"],
    ["timestamptz(3)", "2024-02-29 12:00:00.123+05:30", "TIMESTAMP_LTZ(3)", "2024-02-29 06:30:00.123"],
    ["interval", "1 year 2 days 03:00:00", "STRING"],
    ["uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "STRING"],
    ["jsonb", '{"a": [1, "b"]}', "STRING"],
    ["inet", "10.0.0.0/8", "STRING"],
    ["mood", "glad", "STRING"],
    ["price", "1.5", "DECIMAL(6, 2)", "1.50"],
    ["int[]", "{1,NULL,3}", "ARRAY<INT>", "[1, NULL, 3]"],
    ["text[][]", '{{"a b"},{"c,d"}}', "ARRAY<ARRAY<STRING>>", "[[a b], [c,d]]"],
  ];
  const insert = (id) =>
    `INSERT INTO t VALUES (${id}, ${cases.map(([, text]) => `'${text}'`)}); INSERT INTO t VALUES (${id + 1});`;
  const { source, mtbin, on } = await follow(
    postgres,
    `CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN price AS numeric(6, 2);
     CREATE TABLE t (id int PRIMARY KEY, ${cases.map(([type], index) => `c${index} ${type}`)}); ${insert(1)}`,
  );
  // The server's own defaults must not change how values are spelled.
  await source.run(
    `ALTER DATABASE ${source.name} SET DateStyle = 'German'; ALTER DATABASE ${source.name} SET TimeZone = 'Asia/Tokyo'`,
  );
  await mtbin.sql(`CREATE TABLE t ${on("t")}; FLUSH`);
  await source.run(insert(3));
  expect((await mtbin.sql("DESCRIBE t")).slice(1).map(([, type]) => type)).toEqual(cases.map(([, , type]) => type));
  const [values, nulls] = [cases.map(([, text, , shown]) => shown ?? text), cases.map(() => null)];
  const columns = cases.map((_, index) => `CAST(c${index} AS STRING)`);
  expect(await mtbin.sql(`FLUSH; SELECT ${columns} FROM t ORDER BY id`)).toEqual([values, nulls, values, nulls]);
});

test.each([
  ["the default identity", "", ""],
  ["REPLICA IDENTITY FULL", "ALTER TABLE docs REPLICA IDENTITY FULL", ""],
  ["no key", "ALTER TABLE docs DROP CONSTRAINT docs_pkey, REPLICA IDENTITY FULL", ""],
  ["a watermark", "", "(WATERMARK FOR at AS at)"],
])("large values that an update leaves out stay, with %s", async (_, setup, elements) => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `CREATE TABLE docs (id int PRIMARY KEY, n int, body text NOT NULL, tags text[] NOT NULL, at timestamp(3) NOT NULL DEFAULT now());
     INSERT INTO docs SELECT n, 0, n || ${LARGE}, ARRAY[${LARGE}] FROM generate_series(1, 200) n; ${setup}`,
  );
  await mtbin.sql(`CREATE TABLE docs ${elements} ${on("docs")}; FLUSH`);
  for (const change of [
    "UPDATE docs SET n = 1",
    `UPDATE docs SET body = ${LARGE} WHERE id = 1; UPDATE docs SET n = 2 WHERE id < 3; UPDATE docs SET id = -id WHERE id < 4`,
    `INSERT INTO docs VALUES (1, 0, ${LARGE}, '{a}'); UPDATE docs SET n = 3; DELETE FROM docs WHERE id IN (-2, 9)`,
  ]) {
    await source.run(change);
    await agree("SELECT id, n, MD5(body), MD5(tags[1]) FROM docs");
  }
});

test("a jsonb column may be declared VARIANT, and stays when an update leaves it out", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `CREATE TABLE docs (id int PRIMARY KEY, n int, doc jsonb NOT NULL, extra json);
     INSERT INTO docs VALUES (1, 0, jsonb_build_object('body', ${LARGE}, 'n', 0.12345678901234567890123), 'null')`,
  );
  const columns = "id INT PRIMARY KEY NOT ENFORCED, n INT, doc VARIANT NOT NULL, extra VARIANT";
  await mtbin.sql(`CREATE TABLE docs (${columns}) ${on("docs")}; FLUSH`);
  await source.run(`UPDATE docs SET n = 1; INSERT INTO docs VALUES (2, 0, '{"n": 1.50}', NULL)`);
  await agree(
    "SELECT id, n, CAST(doc['body'] AS STRING), CAST(doc['n'] AS STRING), JSON_STRING(extra) FROM docs",
    "SELECT id, n, doc ->> 'body', doc ->> 'n', extra::text FROM docs",
  );
});

test("a partitioned table follows its partitions as they are made, attached, emptied and dropped", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
     CREATE TABLE t0 PARTITION OF t FOR VALUES FROM (0) TO (10); INSERT INTO t VALUES (1, 'a'), (2, 'b')`,
  );
  await mtbin.sql(`CREATE TABLE t ${on("t")}; FLUSH`);
  await source.run("CREATE TABLE t1 PARTITION OF t FOR VALUES FROM (10) TO (20)");
  await source.run("INSERT INTO t VALUES (11, 'c'); UPDATE t SET id = 12 WHERE id = 2");
  await agree("SELECT * FROM t");
  expect(mtbin.process.stderr).not.toContain("new snapshot");
  for (const change of [
    "CREATE TABLE t2 (v text, id int PRIMARY KEY); INSERT INTO t2 VALUES ('d', 21); ALTER TABLE t ATTACH PARTITION t2 FOR VALUES FROM (20) TO (30)",
    "INSERT INTO t VALUES (22, 'e')",
    "TRUNCATE t1",
    "DROP TABLE t0",
    "TRUNCATE t; INSERT INTO t VALUES (13, 'f')",
  ]) {
    await source.run(change);
    await agree("SELECT * FROM t");
  }
});

test("a column that is added is harmless, and one that is dropped or retyped fails what reads it, by name", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, ORDERS);
  await mtbin.sql(`CREATE TABLE orders ${on("orders")}; CREATE MATERIALIZED TABLE n AS SELECT COUNT(*) AS n FROM orders;
    CREATE MATERIALIZED TABLE total AS SELECT SUM(amount) AS total FROM orders; FLUSH`);
  await source.run("ALTER TABLE orders ADD note text DEFAULT 'none'; INSERT INTO orders VALUES (11, 'a', 1, 'new')");
  await agree("SELECT * FROM orders", "SELECT id, customer, amount FROM orders");
  await mtbin.sql("ALTER TABLE orders ADD note STRING");
  await agree("SELECT * FROM orders");

  await source.run("ALTER TABLE orders ALTER amount TYPE numeric(12, 1) USING amount / 2.0");
  await expect(mtbin.sql("FLUSH")).rejects.toThrow(
    /`amount` of "public"."orders" has changed from integer to numeric\(12,1\)/,
  );
  await mtbin.sql("ALTER TABLE orders MODIFY amount DECIMAL(12, 1)");
  await agree("SELECT CAST(total AS STRING) FROM total", "SELECT SUM(amount) FROM orders");

  await source.run("ALTER TABLE orders DROP amount; INSERT INTO orders VALUES (12, 'a')");
  await until(async () => (await mtbin.status("total")) === "FAILED");
  expect(await mtbin.status("total", "last_error")).toContain('`amount` of "public"."orders" has been dropped');
  for (const query of ["SELECT * FROM orders", "SELECT amount FROM orders WHERE id = 1"]) {
    await expect(mtbin.sql(query)).rejects.toThrow("`amount`");
  }
  expect(await (await mtbin.fetch("/tables/orders/changes?follow=false")).text()).toContain("`amount` of");
  await source.run("DELETE FROM orders WHERE id < 3");
  expect(await mtbin.sql("FLUSH n; SELECT n, (SELECT MAX(id) FROM orders) FROM n")).toEqual([[10, 12]]);
  await source.run("ALTER TABLE orders ADD amount numeric(12, 1) DEFAULT 2");
  await agree("SELECT CAST(total AS STRING) FROM total", "SELECT SUM(amount) FROM orders");
});

test("a table that loses its key fails whole, and the others on its slot go on", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, `${ORDERS} CREATE TABLE other (id int PRIMARY KEY)`);
  await mtbin.sql(
    `CREATE DATABASE shop ${on()}; CREATE MATERIALIZED TABLE n AS SELECT COUNT(*) AS n FROM shop.orders; FLUSH`,
  );
  await source.run(
    "ALTER TABLE orders RENAME id TO number; DELETE FROM orders WHERE number = 1; INSERT INTO other VALUES (1)",
  );
  await expect(mtbin.sql("FLUSH n")).rejects.toThrow('`id` of "public"."orders" has been dropped or renamed');
  expect(await mtbin.status("n")).toBe("FAILED");
  expect(await mtbin.sql("FLUSH shop.other; SELECT * FROM shop.other")).toEqual([[1]]);
  await source.run("ALTER TABLE orders RENAME number TO id");
  await agree("SELECT * FROM n", "SELECT COUNT(*) FROM orders");
});

test("a table with no key goes on without a NOT NULL column that nothing reads", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `${ORDERS} ALTER TABLE orders DROP CONSTRAINT orders_pkey, REPLICA IDENTITY FULL`,
  );
  await mtbin.sql(`CREATE TABLE orders ${on("orders")}; CREATE MATERIALIZED TABLE ids AS SELECT id FROM orders; FLUSH`);
  for (const change of [
    "ALTER TABLE orders DROP customer; DELETE FROM orders WHERE id = 1",
    "DELETE FROM orders WHERE id = 2",
  ]) {
    await source.run(change);
    await agree(
      "SELECT id FROM ids UNION ALL SELECT amount FROM orders",
      "SELECT id FROM orders UNION ALL SELECT amount FROM orders",
    );
  }
});

test("a value that its column cannot hold fails the table by name, until it is mended in Postgres", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    "CREATE TABLE t (id int PRIMARY KEY, day date); INSERT INTO t VALUES (1, 'infinity')",
  );
  await expect(mtbin.sql(`CREATE TABLE t ${on("t")}; SELECT * FROM t`)).rejects.toThrow("for the column `day`");
  await source.run("UPDATE t SET day = NULL");
  await agree("SELECT * FROM t");
  await source.run("INSERT INTO t VALUES (2, '-infinity')");
  await expect(mtbin.sql("FLUSH")).rejects.toThrow("'-infinity' is not a valid DATE");
  const token = await mtbin.value("CREATE VIEW ids AS SELECT id FROM t; CREATE USER bo ROLE reader");
  await mtbin.sql("GRANT SELECT ON ids TO bo");
  for (const statement of ["SELECT * FROM ids", "FLUSH ids"]) {
    const answer = await mtbin.post("/sql", statement, { Authorization: `Bearer ${token}` });
    expect(await answer.text()).toContain("The cause is withheld");
  }
  await source.run("UPDATE t SET day = NULL");
  await agree("SELECT * FROM t");
});

test("a table goes on with the nearest values once it is told to, and its readers stay", async () => {
  const { source, mtbin, on } = await follow(
    postgres,
    "CREATE TABLE t (id int PRIMARY KEY, d date, ts timestamp, tz timestamptz, at time, n numeric, ds date[])",
  );
  await mtbin.sql(`CREATE TABLE t ${on("t")}; CREATE MATERIALIZED TABLE copy AS SELECT * FROM t; FLUSH`);
  await source.run("INSERT INTO t VALUES (1, 'infinity', 'infinity', 'infinity', '24:00', 'NaN', '{infinity}')");
  await expect(mtbin.sql("FLUSH")).rejects.toThrow("SET ('scan.out-of-range-values' = 'nearest')");
  await source.run("SELECT pg_logical_emit_message(true, 'noise', '')");
  const [[lsn]] = await source.rows("SELECT pg_current_wal_lsn()::text");
  await until(async () => (await source.rows(`${SLOTS} AND confirmed_flush_lsn >= '${lsn}'`)).length === 1);
  await until(async () => (await mtbin.value("SELECT lag_ms FROM information_schema.replicated_tables")) > 1500);
  await mtbin.sql("ALTER TABLE t SET ('scan.out-of-range-values' = 'nearest'); FLUSH");
  await source.run("INSERT INTO t VALUES (2, '0044-03-15 BC', '-infinity', '12345-01-01', '1:00', '-Infinity', '{}')");
  await source.run("INSERT INTO t (id, at, n) VALUES (3, '1:00:00.1232', 2 / 3.0)");
  const [first, last] = ["0001-01-01", "9999-12-31"];
  const midnight = (day) => `${day} 00:00:00.000000`;
  expect(await mtbin.sql("FLUSH; SELECT * FROM copy ORDER BY id")).toEqual([
    [1, last, midnight(last), midnight(last), "23:59:59.999", null, [last]],
    [2, first, midnight(first), midnight(last), "01:00:00.0", null, []],
    [3, null, null, null, "01:00:00.123", "0.666666666666666667", null],
  ]);
});

test("a query sees whole transactions while a table above it is rebuilt", async () => {
  const { source, mtbin, on } = await follow(
    postgres,
    "CREATE TABLE a (id int PRIMARY KEY, v int); CREATE TABLE b (LIKE a INCLUDING ALL); INSERT INTO a VALUES (1, 0); INSERT INTO b TABLE a",
  );
  await mtbin.sql(`CREATE DATABASE d ${on()}; CREATE MATERIALIZED TABLE upper_half AS SELECT id, SUM(v) AS v FROM d.b GROUP BY id;
    CREATE MATERIALIZED TABLE lower_half AS SELECT SUM(v) AS v FROM upper_half; FLUSH`);
  let isDone = false;
  const repeat = async (work) => {
    while (!isDone) await work();
  };
  const answers = new Set();
  const read = async () => {
    const { results, error } = await (await mtbin.post("/sql", "SELECT a.v - l.v FROM d.a, lower_half l")).json();
    answers.add(JSON.stringify(error ?? [results[0].rows, results[0].warnings ?? []]));
  };
  const others = [
    repeat(() => source.run("UPDATE a SET v = v + 1; UPDATE b SET v = v + 1; SELECT pg_sleep(0.005)")),
    repeat(read),
    repeat(read),
  ];
  for (let round = 0; round < 8; round++) await mtbin.sql("ALTER MATERIALIZED TABLE upper_half REBUILD; FLUSH");
  isDone = true;
  await Promise.all(others);
  expect([...answers]).toEqual(["[[[0]],[]]"]);
});

test("no two keys become one", async () => {
  const { mtbin, on, agree } = await follow(
    postgres,
    `CREATE TABLE slots (k time PRIMARY KEY); INSERT INTO slots VALUES ('1:00:00.0001'), ('1:00:00.0002');
     CREATE TABLE prices (k numeric(10, 2) PRIMARY KEY); CREATE TABLE ids (k bigint PRIMARY KEY);
     CREATE TABLE moments (k timestamp PRIMARY KEY); CREATE TABLE ratios (k float8 PRIMARY KEY)`,
  );
  for (const [table, type] of [
    ["slots", "TIME(0)"],
    ["prices", "DECIMAL(10, 1)"],
    ["ids", "DOUBLE"],
    ["moments", "TIMESTAMP(3)"],
    ["ratios", "FLOAT"],
    ["ratios", "DECIMAL(10, 2)"],
  ]) {
    await expect(mtbin.sql(`CREATE TABLE t (k ${type}) ${on(table)}`)).rejects.toThrow("two keys could become one");
  }
  await mtbin.sql(`CREATE TABLE narrow (k INT) ${on("ids", { "connect.pool.size": 5 })}`);
  await mtbin.sql(`CREATE TABLE slots ${on("slots", { "scan.out-of-range-values": "nearest" })}`);
  await expect(mtbin.sql("SELECT * FROM slots")).rejects.toThrow("over 3 digits");
  await mtbin.sql("ALTER TABLE slots MODIFY k STRING");
  await agree("SELECT k FROM slots", "SELECT k::text FROM slots");
});

test("a label of an enum that is renamed changes its rows, and one that is added costs nothing", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    "CREATE TYPE mood AS ENUM ('sad'); CREATE TABLE t (id int PRIMARY KEY, m mood); INSERT INTO t VALUES (1, 'sad')",
  );
  await mtbin.sql(`CREATE TABLE t ${on("t")}; FLUSH`);
  await source.run("ALTER TYPE mood ADD VALUE 'glad'");
  await source.run("INSERT INTO t VALUES (2, 'glad')");
  await agree("SELECT * FROM t");
  expect(mtbin.process.stderr).not.toContain("new snapshot");
  await source.run("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'");
  await agree("SELECT * FROM t");
});

test("a table that loses its replica identity leaves the publication, so that Postgres can still update it", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, ORDERS);
  await mtbin.sql(`CREATE TABLE orders ${on("orders")}; FLUSH`);
  await source.run("ALTER TABLE orders DROP CONSTRAINT orders_pkey");
  await expect(mtbin.sql("FLUSH")).rejects.toThrow("has no key");
  await source.run("UPDATE orders SET id = id + 10");
  await source.run("ALTER TABLE orders ADD PRIMARY KEY (id)");
  await agree("SELECT id FROM orders");
});

test("the slot moves on while its tables are quiet, and goes with the last of them", async () => {
  const { source, mtbin, on } = await follow(
    postgres,
    `${ORDERS} CREATE TABLE items (id int PRIMARY KEY); CREATE TABLE noise (n int)`,
  );
  await mtbin.sql(`CREATE TABLE orders ${on("orders")}; CREATE TABLE items ${on("items")}; FLUSH`);
  await source.run("INSERT INTO noise SELECT generate_series(1, 10000)");
  const [[lsn]] = await source.rows("SELECT pg_current_wal_lsn()::text");
  await until(async () => (await source.rows(`${SLOTS} AND confirmed_flush_lsn >= '${lsn}'`)).length === 1);
  await mtbin.sql("DROP TABLE orders; FLUSH");
  expect(await source.rows("SELECT tablename FROM pg_publication_tables")).toEqual([["items"]]);
  await mtbin.sql("DROP TABLE items");
  expect(await source.rows(`${SLOTS} UNION ALL SELECT pubname FROM pg_publication`)).toEqual([]);
  expect(await mtbin.sql("SHOW JOBS")).toEqual([]);
});

test("a table can start at the latest offset, at the slot's own, or with a snapshot alone", async () => {
  const { source, mtbin, on } = await follow(postgres, `${ORDERS} CREATE PUBLICATION mine FOR ALL TABLES`);
  await source.run(`SELECT pg_create_logical_replication_slot('${source.name}', 'pgoutput')`);
  await source.run("INSERT INTO orders VALUES (11, 'a', 1)");
  const from = (mode) => on("orders", { "scan.startup.mode": mode, "debezium.publication.name": "mine" });
  await mtbin.sql(`CREATE TABLE committed ${from("committed-offset")}; CREATE TABLE once ${from("snapshot")}; FLUSH;
    CREATE TABLE latest ${from("latest-offset")}`);
  await source.run("INSERT INTO orders VALUES (12, 'a', 1); DELETE FROM orders WHERE id = 1");
  const counts =
    "FLUSH; SELECT (SELECT COUNT(*) FROM committed), (SELECT SUM(id) FROM once), (SELECT COUNT(*) FROM latest)";
  expect(await mtbin.sql(counts)).toEqual([[2, 66, 1]]);
  await mtbin.sql("DROP TABLE committed; DROP TABLE latest");
  await until(async () => (await source.rows(SLOTS)).length === 0);
  expect(await source.rows("SELECT pubname FROM pg_publication")).toEqual([["mine"]]);
  expect(await mtbin.value("SELECT COUNT(*) FROM once")).toBe(11);
});

test("a key that moves between partitions ends where it went last", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `CREATE TABLE t (id int, state text) PARTITION BY LIST (state);
     CREATE TABLE a PARTITION OF t (PRIMARY KEY (id)) FOR VALUES IN ('a');
     CREATE TABLE b PARTITION OF t (PRIMARY KEY (id)) FOR VALUES IN ('b'); INSERT INTO t VALUES (1, 'a'), (2, 'b')`,
  );
  await expect(mtbin.sql(`CREATE TABLE t ${on("t")}`)).rejects.toThrow(
    "by (`id`). Declare those columns as the PRIMARY KEY",
  );
  await mtbin.sql(`CREATE TABLE t (PRIMARY KEY (id) NOT ENFORCED) ${on("t")}; FLUSH`);
  await source.run("UPDATE t SET state = translate(state, 'ab', 'ba'); UPDATE t SET state = 'a'");
  await agree("SELECT * FROM t");
});

test("metadata columns say where and when a row changed, and a temporal join can go by that time", async () => {
  const { source, mtbin, on } = await follow(postgres, ORDERS);
  await mtbin.sql(`CREATE TABLE orders (
      origin STRING METADATA FROM 'table_name' VIRTUAL, id INT, op_ts TIMESTAMP_LTZ(3) METADATA VIRTUAL, amount INT,
      WATERMARK FOR op_ts AS op_ts) ${on("orders")}; FLUSH`);
  expect(await mtbin.value("SHOW CREATE TABLE orders")).toContain("METADATA FROM 'table_name' VIRTUAL");
  await source.run("UPDATE orders SET amount = 0 WHERE id = 1; DELETE FROM orders WHERE id > 2");
  expect(
    await mtbin.sql(
      "FLUSH; SELECT origin, id, amount, op_ts > CURRENT_TIMESTAMP - INTERVAL '1' HOUR, YEAR(op_ts) = 1970 FROM orders ORDER BY id",
    ),
  ).toEqual([
    ["orders", 1, 0, true, false],
    ["orders", 2, 2, false, true],
  ]);
  const joined = `CREATE TABLE asks (id INT, at TIMESTAMP_LTZ(3), WATERMARK FOR at AS at);
    INSERT INTO asks VALUES (1, TO_TIMESTAMP_LTZ(5, 0)), (1, CURRENT_TIMESTAMP + INTERVAL '1' HOUR);
    SELECT amount FROM asks JOIN orders FOR SYSTEM_TIME AS OF at ON asks.id = orders.id ORDER BY at`;
  expect(await mtbin.sql(joined)).toEqual([[1], [0]]);
});

test("one statement declares a schema's tables, and applying it again takes up new ones", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `${ORDERS} CREATE TABLE log (line text); CREATE VIEW v AS SELECT 1`,
  );
  const sql = `CREATE DATABASE shop ${on()}; CREATE MATERIALIZED TABLE shop.n AS SELECT COUNT(*) AS n FROM shop.orders`;
  const apply = async () => {
    const body = JSON.stringify({ files: [{ name: "shop.sql", sql }], prune: true, wait: true });
    const { changes, error } = await (await mtbin.post("/apply", body, { "Content-Type": "application/json" })).json();
    expect(error).toBeUndefined();
    return changes;
  };
  expect((await apply())[0].warnings.join()).toContain("The table 'log' is left out");
  await agree("SELECT * FROM shop.n", "SELECT COUNT(*) FROM orders");
  await source.run(
    "ALTER TABLE log REPLICA IDENTITY FULL; INSERT INTO log VALUES ('a'), ('a'); ALTER TABLE orders ADD note text",
  );
  const changed = (await apply()).filter(({ action }) => action !== "nothing");
  expect(changed.map(({ object, action }) => [object, action])).toEqual([["`default_catalog`.`shop`.`log`", "create"]]);
  await source.run("DELETE FROM log WHERE ctid = (SELECT MIN(ctid) FROM log); CREATE TABLE late (id int PRIMARY KEY)");
  await agree("SELECT * FROM shop.log", "SELECT * FROM log");
  await mtbin.sql("ALTER DATABASE shop SET ('connect.timeout' = '5 s'); ALTER TABLE shop.orders RENAME TO shop.sales");
  await source.run("DELETE FROM orders WHERE id > 1");
  await agree("SELECT id FROM shop.sales UNION ALL SELECT id FROM shop.late", "SELECT id FROM orders");
  expect(JSON.stringify(await mtbin.sql("DESCRIBE DATABASE EXTENDED shop"))).toMatch(/password[^*]{1,9}\*{6}/);
  expect(await (await mtbin.fetch("/metrics")).text()).toMatch(
    /mtbin_replicated_table_status\{.*"sales".*"RUNNING"\} 1/,
  );
  await mtbin.sql("DROP DATABASE shop CASCADE");
  expect(await source.rows(SLOTS)).toEqual([]);
});

test("odd names stay names, a source that is made again is copied again, and every kind of job can read it", async () => {
  const [table, quoted] = [`It''s "odd"; --`, `"My schema"."It's ""odd""; --"`];
  const create = `CREATE TABLE ${quoted} ("Key ""1""" text, "é" int, twice int GENERATED ALWAYS AS (2 * "é") STORED, PRIMARY KEY ("é", "Key ""1"""))`;
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `CREATE SCHEMA "My schema"; ${create}; INSERT INTO ${quoted} VALUES ('a', 1)`,
  );
  const declare = `CREATE TABLE t ${on(table, { "schema-name": "My schema", "debezium.database.sslmode": "disable" })}`;
  await mtbin.sql(`${declare}; DROP TABLE t; ${declare};
    CREATE MATERIALIZED TABLE daily FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM t;
    CREATE TABLE inserted (k STRING, n INT); INSERT INTO inserted SELECT * FROM t`);
  await agree("SELECT * FROM daily", "SELECT 'a', 1");
  await source.run(`DROP TABLE ${quoted}; ${create}; INSERT INTO ${quoted} VALUES ('b', 2)`);
  await agree("SELECT * FROM inserted", "SELECT 'b', 2");
  await source.run(`UPDATE ${quoted} SET "é" = 3`);
  await agree(
    "ALTER MATERIALIZED TABLE daily REFRESH; FLUSH; SELECT * FROM daily UNION ALL SELECT * FROM inserted",
    "VALUES ('b', 3), ('b', 3)",
  );
});
