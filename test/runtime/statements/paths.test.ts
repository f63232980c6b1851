import { describe, expect, test } from "bun:test";
import { rmSync, writeFileSync } from "node:fs";
import { Bucket } from "../../support/bucket.ts";
import { refused, TestEngine } from "../../support/engine.ts";

async function withOrders(options) {
  const t = await TestEngine.open(options);
  t.addFile("orders/a.csv", ["id,city,amount", "1,Oslo,1.5", "2,Rome,2"]);
  t.addFile("orders/b.csv", ["amount;id;city", "4;3;Oslo"]);
  return t;
}

const TOTALS = "SELECT city, SUM(amount) AS total FROM 'orders/*.csv' GROUP BY city";
const columnsOf = async (t, name) => (await t.sql(`DESCRIBE ${name}`)).map(([column, type]) => `${column} ${type}`);
const flushed = (t, table) => t.sorted(`FLUSH; SELECT * FROM ${table}`);

describe("a query", () => {
  test("reads a file, a folder or a glob, in any place of a table", async () => {
    const t = await withOrders();
    t.addFile("cities.JSONL", [{ city: "Oslo", at: "2025-01-02 03:04:05" }]);
    writeFileSync(t.path("old.tsv.gz"), Bun.gzipSync("id\tcity\n0\tBern, BE\n"));
    expect(await t.sql("TABLE 'orders/b.csv'")).toEqual([[4, 3, "Oslo"]]);
    expect(await t.sql("SELECT * FROM 'old.tsv.gz'")).toEqual([[0, "Bern, BE"]]);
    expect(await columnsOf(t, "'orders'")).toEqual(["id BIGINT", "city STRING", "amount DOUBLE"]);
    const joined = "SELECT orders.id FROM 'orders/*.csv' JOIN 'cities.JSONL' c ON orders.city = c.city";
    expect(await t.sorted(joined)).toEqual([[1], [3]]);
    const windows = "SELECT window_start FROM TUMBLE(TABLE 'cities.JSONL', DESCRIPTOR(`at`), INTERVAL '1' DAY)";
    expect(await t.sql(windows)).toEqual([["2025-01-02 00:00:00.000"]]);
    await t.sql("CREATE TABLE copy AS SELECT * FROM 'orders/a.csv'; FLUSH");
    await t.sql("INSERT INTO copy SELECT id, city, amount FROM 'orders/b.csv'; FLUSH");
    expect(await t.value("SELECT SUM(amount) FROM copy")).toBe(7.5);
  });

  test("a glob matches a name at a time, and a file may have a glob's name", async () => {
    const t = await TestEngine.open();
    const names = ["x/a.csv", "x/b.csv", "x/x/a.csv", "x/y/z/c.csv", "x/r1.csv", "x/r[1].csv", "x/_hidden.csv"];
    for (const [n, name] of names.entries()) t.addFile(name, ["n", `${n}`]);
    const read = async (path) => (await t.sorted(`SELECT n FROM '${path}'`)).flat();
    expect(await read("x/*.csv")).toEqual([0, 1, 4, 5]);
    expect(await read("x/**/?.csv")).toEqual([0, 1, 2, 3]);
    expect(await read("x/*/a.csv")).toEqual([2]);
    expect(await read(t.path("x/{a,b}.csv"))).toEqual([0, 1]);
    expect(await read("x/r[1].csv")).toEqual([5]);
    expect(await read("x/r[0-9].csv")).toEqual([4]);
  });

  test.each(["parquet", "avro"])("k=v folders give columns, beside those of %s files in a bucket", async (format) => {
    const t = await TestEngine.open();
    const { url } = new Bucket();
    await t.sql(`
      CREATE TABLE sink (n INT, d DATE, k STRING) PARTITIONED BY (d, k)
      WITH ('connector' = 'filesystem', 'path' = '${url}/events', 'format' = '${format}');
      INSERT INTO sink VALUES (1, DATE '2025-01-02', 'a/b'), (2, DATE '2025-01-03', NULL); FLUSH`);
    expect(await columnsOf(t, `'${url}/events'`)).toEqual(["n INT", "d DATE", "k STRING"]);
    expect(await t.sql(`SELECT * FROM '${url}/events/**/*.${format}' WHERE d < '2025-01-03'`)).toEqual([
      [1, "2025-01-02", "a/b"],
    ]);
  });

  test("takes declared columns and options, and infers again when it is run again", async () => {
    const t = await TestEngine.open();
    t.addFile("p.csv", ["zip;price;day", "1234;1,50;03/04/2025"]);
    await refused(t, "TABLE 'p.csv'", "decimal-separator");
    expect(await t.sql("TABLE 'p.csv' (*, price STRING, zip STRING)")).toEqual([["1234", "1,50", "03/04/2025"]]);
    expect(t.warnings.join()).toContain("csv.date-order");
    const hint = "/*+ OPTIONS('csv.decimal-separator' = ',', 'csv.date-order' = 'DMY') */";
    expect(await t.sql(`SELECT * FROM 'p.csv' ${hint} AS p`)).toEqual([[1234, 1.5, "2025-04-03"]]);
    expect(await t.sql(`SELECT * FROM 'p.csv' ${hint} (price DECIMAL(5, 2))`)).toEqual([["1.50"]]);
    t.addFile("p.csv", ["other", "true"]);
    expect(await t.sql(`SELECT * FROM 'p.csv' ${hint} AS p`)).toEqual([[true]]);
    expect((await t.session.prepare("TABLE 'p.csv'")).isCurrent).toBe(false);
  });

  test("infers again from a large file that has been written again", async () => {
    const t = await TestEngine.open();
    for (const name of ["one", "other"]) {
      t.addFile("big.csv", [name, ...Array(20_000).fill("7")]);
      expect(await t.value(`SELECT SUM(${name}) FROM 'big.csv'`)).toBe(140_000);
    }
  });

  test("says why a path is no table", async () => {
    const t = await withOrders();
    t.addFile("orders/README.md", ["Orders"]);
    t.addFile("dump", ["a,b", "1,2"]);
    t.addFile("empty.csv", []);
    await refused(t, "TABLE 'orders/*.json'", "No file matches 'orders/*.json'");
    await refused(t, "TABLE 'nothing.csv'", "The path 'nothing.csv' does not exist");
    await refused(t, "TABLE 'orders'", "Choose some, as in 'orders/*.csv'");
    t.addFile("odd.json", [{ a: 1, b: { "": 2 } }]);
    await refused(t, "TABLE 'odd.json'", "has no name");
    await refused(t, 'TABLE "orders/a.csv"', "A path takes single quotes: 'orders/a.csv'");
    await refused(t, "TABLE 'empty.csv'", "holds no record");
    await refused(t, "TABLE 'dump'", "OPTIONS('format' = 'csv')");
    expect(await t.sql("TABLE 'dump' /*+ OPTIONS('format' = 'csv') */")).toEqual([[1, 2]]);
    await refused(t, "TABLE 'orders/a.csv' /*+ OPTIONS('path' = 'dump') */", "cannot be a hint here");
    await refused(t, "TABLE 'orders/a.csv' /*+ OPTIONS('csv.heder' = 'true') */", "csv.header");
  });
});

describe.each(["CONTINUOUS", "FULL"])("a %s table", (mode) => {
  const definition = (query) =>
    `CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS ${query}`;
  const apply = async (t, sql) => (await t.engine.apply([{ name: "f", sql }])).map(({ action }) => action);

  test("follows its path, and keeps its columns whatever later files would give", async () => {
    const t = await withOrders();
    const view = "CREATE VIEW every AS TABLE 'orders/a.csv'";
    expect(await apply(t, `${definition(TOTALS)}; ${view}`)).toEqual(["create", "create"]);
    await t.sql("FLUSH");
    t.addFile("orders/a.csv", ["id,city,amount,note", "1,Oslo,1,", "2,Rome,2,"]);
    t.addFile("orders/c.csv", ["id,city,amount,note", "4,Rome,5,late"]);
    await t.restart();
    if (mode === "FULL") await t.sql("ALTER MATERIALIZED TABLE totals REFRESH");
    expect(await flushed(t, "totals")).toEqual([
      ["Oslo", 5],
      ["Rome", 7],
    ]);
    expect(await apply(t, `${definition(TOTALS)}; ${view}`)).toEqual(["nothing", "nothing"]);
    expect(await columnsOf(t, "every")).toEqual(["id BIGINT", "city STRING", "amount DOUBLE"]);
    const shown = await t.value("SHOW CREATE MATERIALIZED TABLE totals");
    expect(shown).toContain("FROM 'orders/*.csv' (`id` BIGINT, `city` STRING, `amount` DOUBLE) /*+ OPTIONS(");

    await t.sql("ALTER MATERIALIZED TABLE totals AS SELECT note, amount FROM 'orders/*.csv' WHERE id = 4");
    expect(await flushed(t, "totals")).toEqual([["late", 5]]);
    expect(await columnsOf(t, "totals")).toEqual(["note STRING", "amount DOUBLE"]);
    await t.sql(`DROP MATERIALIZED TABLE totals; ${shown}`);
    expect(await flushed(t, "totals")).toHaveLength(2);
  });
});

describe("a materialized table", () => {
  test("of every column stops at a file that has another, until that is declared", async () => {
    const t = await withOrders();
    await t.sql("CREATE MATERIALIZED TABLE every AS SELECT * FROM 'orders'; FLUSH");
    t.addFile("orders/c.csv", ["id,city,amount,note", "4,Rome,5,late"]);
    await refused(t, "FLUSH", "no column for `note`");
    await t.sql("ALTER MATERIALIZED TABLE every AS SELECT * FROM 'orders' (*, note STRING)");
    expect((await flushed(t, "every")).at(-1)).toEqual([4, "Rome", 5, "late"]);
  });

  test.each(["json", "parquet"])(
    "passes over a new %s column that it does not need, but changes no value",
    async (format) => {
      const t = await TestEngine.open();
      const write = (name, select) =>
        t.sql(
          `CREATE TABLE ${name} WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = '${format}') AS ${select}; FLUSH`,
        );
      await write("one", "SELECT 1 AS n");
      await t.sql("CREATE MATERIALIZED TABLE sums AS SELECT SUM(n) AS n FROM 'in'");
      await write("two", "SELECT 2 AS n, 'x' AS other");
      expect(await flushed(t, "sums")).toEqual([[3]]);
      await expect(write("three", "SELECT 0.5 AS n").then(() => t.sql("FLUSH"))).rejects.toThrow("0.5");
    },
  );

  test("is not rebuilt without the rows of a file that has expired, under other hints either", async () => {
    const t = await withOrders();
    await t.sql(`CREATE MATERIALIZED TABLE totals AS ${TOTALS}; FLUSH`);
    rmSync(t.path("orders/b.csv"));
    const alter = (option) =>
      `ALTER MATERIALIZED TABLE totals AS ${TOTALS.replace(" GROUP", ` /*+ OPTIONS(${option}) */ GROUP`)}`;
    await refused(t, alter("'csv.ignore-parse-errors' = 'true'"), "would lose rows");
    await t.sql(alter("'source.removed-files' = 'retract'"));
    expect((await flushed(t, "totals"))[0]).toEqual(["Oslo", 1.5]);
  });

  test("keeps neither a list of columns nor a hint that its query no longer has", async () => {
    const t = await withOrders();
    const lenient = "/*+ OPTIONS('csv.strict' = 'false') */";
    for (const clauses of ["(id INT) /*+ OPTIONS('csv.header' = 'true') */", lenient, ""]) {
      await t.sql(`CREATE OR ALTER MATERIALIZED TABLE every AS SELECT * FROM 'orders/*.csv' ${clauses}; FLUSH`);
    }
    expect(await columnsOf(t, "every")).toEqual(["id BIGINT", "city STRING", "amount DOUBLE"]);
    expect(await t.value("SHOW CREATE MATERIALIZED TABLE every")).toContain("'csv.strict' = 'true'");
  });

  test("may not write where its glob leads", async () => {
    const t = await withOrders();
    const create = (glob) =>
      `CREATE MATERIALIZED TABLE out WITH ('connector' = 'filesystem', 'path' = 'orders/out', 'format' = 'csv')
       AS SELECT id FROM '${glob}'`;
    await refused(t, create("orders/**/*.csv"), "overlaps 'orders', which its query reads");
    await t.sql(create("orders/*.csv"));
    const lineage = "SELECT table_name, source_catalog, source_name FROM information_schema.dependencies";
    expect(await t.sql(lineage)).toEqual([["out", null, "orders/*.csv"]]);
  });
});

test("only an admin names a path, and shares it through a view, whose rows and secrets no error shows", async () => {
  const t = await withOrders();
  await t.sql(`
    CREATE VIEW ids AS SELECT id FROM 'orders/*.csv';
    CREATE VIEW far AS SELECT * FROM 's3://b/x.csv' (n INT) /*+ OPTIONS('s3.access-key' = 'k', 's3.secret-key' = 'hush') */;
    CREATE USER ada ROLE writer; GRANT SELECT ON ids TO ada; GRANT SELECT ON far TO ada`);
  const ada = t.engine.as("ada");
  await t.sql("SELECT id FROM 'orders/a.csv' (id INT)");
  for (const sql of [
    "SELECT id FROM 'orders/a.csv' (id INT)",
    "DESCRIBE 'nothing.csv'",
    "CREATE TEMPORARY VIEW v AS TABLE 'orders'",
  ]) {
    await expect(ada.sql(sql)).rejects.toThrow("Only an admin may name a path");
  }
  expect(await ada.sql("TABLE ids")).toHaveLength(3);
  expect(Bun.inspect(await ada.sql("SHOW CREATE VIEW far"))).not.toContain("hush");
  t.addFile("orders/c.csv", ["id,city,amount", "private,Bern,1"]);
  await expect(ada.sql("TABLE ids")).rejects.toThrow("The cause is withheld");
});
