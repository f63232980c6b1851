/** Tables in a Paimon catalog that a real Flink cluster reads, and that move to it and back. */
import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { urlOf } from "../../scripts/flink-cluster.ts";
import { until } from "../support/binary.ts";
import { refused, TestEngine } from "../support/engine.ts";
import { GatewayClient } from "../support/gateway.ts";
import { useCluster } from "./flink.ts";
import { expectSameRows } from "./paimon.ts";

const { cluster, onFlink, jobsOf } = useCluster({ taskManagers: 1 });
const ON_FLINK = `'engine' = 'flink', 'engine.url' = '${onFlink["engine.url"]}',`;

/** mtbin, and a batch session of Flink's, over one warehouse. */
async function open() {
  const t = await TestEngine.open();
  const gateway = { fetch: (path, init) => fetch(urlOf(cluster, "gateway") + path, init) };
  const flink = await GatewayClient.open(gateway, {
    properties: { "execution.runtime-mode": "batch", "table.dml-sync": "true" },
  });
  const catalog = `CREATE CATALOG paimon_catalog WITH ('type' = 'paimon', 'warehouse' = 'file://${t.path("lake")}')`;
  for (const statement of [catalog, "CREATE DATABASE paimon_catalog.db1", "USE paimon_catalog.db1"])
    await flink.run(statement);
  await t.sql(`${catalog}; USE paimon_catalog.db1`);
  return { t, flink };
}

test("the FULL table of Flink's manual, over tables that Flink has written, here and there", async () => {
  const { t, flink } = await open();
  await flink.run(
    "CREATE TABLE product_table (ds STRING, product_id BIGINT, product_name STRING, category STRING, PRIMARY KEY (product_id) NOT ENFORCED)",
  );
  await flink.run("CREATE TABLE sales_table (product_id BIGINT, sale_price DOUBLE, quantity INT)");
  await flink.run(
    `INSERT INTO product_table VALUES ('2026-03-01', 1, 'radio', 'electronics'), ('2026-03-02', 2, 'lamp', 'electronics'), ('2026-03-02', 3, 'pear', 'food')`,
  );
  await t.sql("INSERT INTO sales_table VALUES (1, 10, 1), (1, 15, 2), (3, 1, 9)");
  const define = (verb, engine) =>
    t.sql(`${verb} MATERIALIZED TABLE my_materialized_table_full PARTITIONED BY (ds)
      WITH (${engine} 'format' = 'json', 'partition.fields.ds.date-formatter' = 'yyyy-MM-dd')
      FRESHNESS = INTERVAL '1' HOUR
      AS SELECT p.ds, p.product_id, p.product_name, AVG(s.sale_price) AS avg_sale_price, SUM(s.quantity) AS total_quantity
      FROM paimon_catalog.db1.product_table p LEFT JOIN paimon_catalog.db1.sales_table s ON p.product_id = s.product_id
      WHERE p.category = 'electronics' GROUP BY p.ds, p.product_id, p.product_name; FLUSH`);
  const READ = "SELECT * FROM my_materialized_table_full";
  const radio = ["2026-03-01", 1, "radio", 12.5, 3];
  await define("CREATE", "");
  expectSameRows(await flink.rows(READ), [radio, ["2026-03-02", 2, "lamp", null, null]]);

  await t.sql("INSERT INTO sales_table VALUES (2, 4, 5)");
  await define("CREATE OR ALTER", ON_FLINK);
  const lamp = ["2026-03-02", 2, "lamp", 4, 5];
  expect(await jobsOf("my_materialized_table_full")).toContain("FINISHED");
  expectSameRows(await t.sql(READ), [radio, lamp]);

  // A date whose input is gone may only have expired, so the move back leaves it in the lake.
  await t.sql("INSERT OVERWRITE product_table VALUES ('2026-03-02', 2, 'torch', 'electronics')");
  await define("CREATE OR ALTER", "");
  expectSameRows(await flink.rows(READ), [radio, lamp.with(2, "torch")]);
});

test("a FULL run on Flink empties the partitions that get no rows", async () => {
  const { t } = await open();
  await t.sql(`CREATE TABLE sales (shop STRING, amount INT); INSERT INTO sales VALUES ('a', 1), ('b', 2), ('c', 3);
    CREATE MATERIALIZED TABLE daily PARTITIONED BY (shop) WITH (${ON_FLINK} 'sink.parallelism' = '1') FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM sales; FLUSH;
    INSERT OVERWRITE sales VALUES ('a', 5); ALTER MATERIALIZED TABLE daily REFRESH PARTITION (shop = 'b'); FLUSH`);
  expect(await t.sorted("SELECT * FROM daily")).not.toContainEqual(["b", 2]);
  await t.sql("ALTER MATERIALIZED TABLE daily REFRESH; FLUSH");
  expect(await t.sql("SELECT * FROM daily")).toEqual([["a", 5]]);
});

test("a CONTINUOUS table keeps its rows and its readers through a move each way", async () => {
  const { t, flink } = await open();
  await t.sql(`CREATE TABLE orders (id INT, shop STRING NOT NULL, amount INT, PRIMARY KEY (id) NOT ENFORCED);
    INSERT INTO orders VALUES (1, 'a', 1), (2, 'b', 2), (3, 'b', 3)`);
  const define = (engine, key, columns) =>
    `CREATE OR ALTER MATERIALIZED TABLE totals ${key} WITH (${engine} 'bucket' = '2') FRESHNESS = INTERVAL '2' SECOND AS SELECT shop, ${columns} FROM orders GROUP BY shop`;
  const [KEY, TOTAL] = ["(PRIMARY KEY (shop) NOT ENFORCED)", "SUM(amount) AS total"];
  const check = async () => {
    await t.sql("FLUSH");
    const expected = await t.sql("SELECT shop, SUM(amount) FROM orders GROUP BY shop");
    for (const table of ["totals", "default_catalog.default_database.follower"])
      expectSameRows(await t.sql(`SELECT shop, total FROM ${table}`), expected);
    return expected;
  };
  await t.sql(`${define("", KEY, TOTAL)};
    CREATE MATERIALIZED TABLE default_catalog.default_database.follower FRESHNESS = INTERVAL '2' SECOND AS SELECT shop, total FROM totals`);
  await check();
  await refused(t, define(`${ON_FLINK} 'bucket-key' = 'shop',`, "", TOTAL), "into a Paimon table with no key");

  await t.sql(define(ON_FLINK, KEY, `${TOTAL}, COUNT(*) AS n`));
  await check();
  expect(await jobsOf("totals")).toEqual(["RUNNING"]);
  await t.sql("INSERT INTO orders VALUES (1, 'c', 10), (4, 'b', 4)");
  await check();
  await t.sql("INSERT OVERWRITE orders VALUES (2, 'b', 20), (5, 'd', 5)");
  await check();

  await t.sql(`${define("", KEY, TOTAL)}; INSERT INTO orders VALUES (5, 'e', 6)`);
  const expected = await check();
  expect(await jobsOf("totals")).toEqual(["CANCELED"]);
  expectSameRows(await flink.rows("SELECT * FROM totals"), expected);
  await t.sql("DROP MATERIALIZED TABLE default_catalog.default_database.follower; DROP MATERIALIZED TABLE totals");
  await until(() => !existsSync(t.path("lake/db1.db/totals")));
});
