/** Paimon's library writes tables that mtbin reads and follows, and reads those that mtbin keeps. */
import { describe, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { TestServer, until } from "../support/binary.ts";
import { refused, scratchFolder, TestEngine } from "../support/engine.ts";
import { seeded } from "../support/random.ts";
import { expectSameRows, usePaimon } from "./paimon.ts";
import { samples, TYPES } from "./paimon-types.ts";
import { newBucket, S3Proxy, slowDown, useS3 } from "./s3.ts";

const KILLS = Number(process.env.KILLS ?? 20);
const library = usePaimon();
const s3 = useS3();
const ALL = Object.keys(TYPES);
const CONTINUOUS = "FRESHNESS = INTERVAL '1' SECOND";
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

async function open(options) {
  const t = await TestEngine.open(options);
  await t.sql(
    `CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = '${t.path("lake")}'); CREATE DATABASE lake.db`,
  );
  return { t, table: (name) => library(t.path("lake"), `db.${name}`) };
}

/** `copy` follows the table `db.source`, and `lake.db.mirror` writes its rows back to the lake. */
async function follow(t, table, key = "") {
  await t.sql(`CREATE MATERIALIZED TABLE copy ${CONTINUOUS} AS SELECT * FROM lake.db.source;
    CREATE MATERIALIZED TABLE lake.db.mirror ${key} ${CONTINUOUS} AS SELECT * FROM lake.db.source`);
  return async () => {
    const expected = await table("source").read();
    await t.sql("FLUSH");
    expectSameRows(await t.sql("SELECT * FROM lake.db.source"), expected);
    expectSameRows(await t.sql("SELECT * FROM copy"), expected);
    expectSameRows(await table("mirror").read(), expected);
    // A rebuild would have counted as an error.
    expect(await t.status("copy", "error_count")).toBe(0);
    return expected;
  };
}

describe("every type, through updates, deletes, overwrites and compactions", () => {
  const KEYED = {
    "fixed buckets": { options: { bucket: 3 } },
    "dynamic buckets": { options: { "dynamic-bucket.target-row-num": 7 } },
    "deletion vectors": { options: { bucket: 2, "deletion-vectors.enabled": true } },
    Avro: { options: { bucket: 1, "file.format": "avro" }, names: ALL.filter((name) => name !== "c_nanos") },
  };
  test.each(Object.keys(KEYED))("in a table with a key and %s", async (kind) => {
    const { t, table } = await open();
    const { names = ALL, options } = KEYED[kind];
    const [source, { columns, rows }] = [table("source"), samples(names)];
    await source.create(columns, { key: ["id"], options });
    await source.insert(rows(range(0, 20)));
    await source.insert(rows(range(15, 25), 1));
    const check = await follow(t, table, "(PRIMARY KEY (id) NOT ENFORCED)");
    expect(await check()).toHaveLength(25);
    await source.insert(rows([1, 2, 30], 2));
    await source.delete(rows([2, 3, 99]));
    expect(await check()).toHaveLength(24);
    await source.ask("compact");
    await source.insert(rows([3, 4], 1));
    await t.restart();
    await check();
    await source.insert(rows([4, 5, 50], 3), { overwrite: {} });
    expect(await check()).toHaveLength(3);
  });

  test.each([false, true])("in an append table with deletion vectors, of 64 bits: %p", async (isWide) => {
    const { t, table } = await open();
    const [source, { columns, rows }] = [table("source"), samples(ALL)];
    const options = {
      "deletion-vectors.enabled": true,
      "deletion-vectors.bitmap64": isWide,
      "compaction.min.file-num": 2,
    };
    await source.create(columns, { partitionBy: ["c_boolean"], options });
    await source.insert(rows(range(0, 40)));
    const check = await follow(t, table, "PARTITIONED BY (c_boolean)");
    await source.insert(rows([1, 1, 2]));
    expect(await check()).toHaveLength(43);
    await source.ask("delete", { every: 5 });
    expect((await check()).length).toBeLessThan(40);
    await source.ask("delete", { every: 3 });
    await source.ask("compact");
    await check();
    await source.insert(rows([100]), { overwrite: { c_boolean: "true" } });
    await check();
  });
});

test("each type makes the same partition, bucket and bounds in both", async () => {
  const { t, table } = await open();
  const flat = ALL.filter((name) => typeof TYPES[name][0] === "string" && !/binary|bytes|float|double/.test(name));
  const { columns, rows } = samples(flat);
  const keyed = rows(range(0, 12)).filter((row) => row[1] !== null);
  await table("source").create(columns, { partitionBy: flat });
  await table("source").insert(rows(range(0, 12)));
  await table("keyed").create(columns, { key: ["id", ...flat], options: { bucket: 5 } });
  await table("keyed").insert(keyed);
  await t.sql(`CREATE MATERIALIZED TABLE lake.db.parted PARTITIONED BY (${flat}) ${CONTINUOUS} AS SELECT * FROM lake.db.source;
    CREATE MATERIALIZED TABLE lake.db.hashed (PRIMARY KEY (id, ${flat}) NOT ENFORCED) WITH ('bucket' = '5') ${CONTINUOUS}
    AS SELECT * FROM lake.db.keyed; FLUSH`);
  expectSameRows(await table("parted").read(), rows(range(0, 12)));
  for (const [index, name] of flat.entries()) {
    const equal = [name, keyed[0][index + 1]];
    const expected = keyed.filter((row) => row[index + 1] === equal[1]);
    expectSameRows(await table("parted").read({ equal }), expected);
    expectSameRows(await table("hashed").read({ equal }), expected);
  }
  // A delete in any other bucket would find no row.
  await table("hashed").delete(keyed.slice(1));
  expectSameRows(await table("hashed").read(), keyed.slice(0, 1));
});

describe("versions of a key", () => {
  const COLUMNS = { id: "INT", a: "STRING", b: "INT" };
  const ENGINES = {
    "a sequence field": { "sequence.field": "b" },
    "a descending sequence field": { "sequence.field": "b", "sequence.field.sort-order": "descending" },
    "partial updates": { "merge-engine": "partial-update", "ignore-delete": true },
    "the first row": { "merge-engine": "first-row", "changelog-producer": "lookup", "ignore-delete": true },
  };
  test.each(Object.keys(ENGINES))("are merged by %s", async (name) => {
    const { t, table } = await open();
    const source = table("source");
    await source.create(COLUMNS, { key: ["id"], options: { bucket: 2, ...ENGINES[name] } });
    await source.insert([
      [1, "a", 5],
      [2, "b", 5],
      [3, null, 5],
      [4, "d", null],
    ]);
    const check = await follow(t, table);
    await source.insert([
      [1, null, 4],
      [2, "newer", 6],
      [3, "same", 5],
      [4, null, 1],
      [5, "e", 1],
    ]);
    await check();
    await source.delete([
      [1, "a", 1],
      [2, "b", 9],
    ]);
    await check();
    await source.ask("compact");
    await source.insert([
      [2, "back", 7],
      [5, null, null],
    ]);
    await check();
  });

  test("may move between partitions", async () => {
    const { t, table } = await open();
    const source = table("source");
    await source.create(COLUMNS, { key: ["id"], partitionBy: ["a"] });
    await source.insert([
      [1, "x", 1],
      [2, "y", 1],
    ]);
    const check = await follow(t, table, "(PRIMARY KEY (id) NOT ENFORCED) PARTITIONED BY (a)");
    await check();
    await source.ask("write", {
      rows: [
        ["-D", 1, "x", 1],
        ["+I", 1, "y", 2],
        ["-D", 2, "y", 1],
        ["+I", 2, "x", 2],
      ],
    });
    expect(await check()).toHaveLength(2);
  });
});

test.each(["parquet", "avro"])("an evolved schema is read by its ids, in %s", async (format) => {
  const { t, table } = await open();
  const source = table("source");
  const nested = {
    type: "ROW",
    fields: [
      { id: 0, name: "x", type: "INT" },
      { id: 1, name: "y", type: "STRING" },
    ],
  };
  await source.create(
    { id: "INT", n: "INT", gone: "STRING", text: "INT", r: nested },
    { key: ["id"], options: { bucket: 1, "file.format": format } },
  );
  await source.insert([
    [1, 10, "old", 7, { x: 1, y: "a" }],
    [2, 20, "old", 8, null],
  ]);
  await t.sql(`CREATE MATERIALIZED TABLE totals ${CONTINUOUS} AS SELECT SUM(n) AS n FROM lake.db.source;
    CREATE MATERIALIZED TABLE lost ${CONTINUOUS} AS SELECT gone FROM lake.db.source; FLUSH`);
  for (const change of [
    ["rename", "n", "m"],
    ["retype", "m", "BIGINT"],
    ["drop", "gone"],
    ["retype", "text", "STRING"],
    ["rename", "r.x", "z"],
    ["drop", "r.y"],
    ["add", "r.y", "INT"],
  ]) {
    await source.alter(...change);
  }
  await source.insert([[2, 25, "text", { z: 2, y: 3 }]]);
  await t.sql("FLUSH totals");
  expect(await t.value("SELECT n FROM totals")).toBe(35);
  await refused(t, "FLUSH lost", "no longer has the column `gone`");
  await source.alter("add", "gone", "STRING");
  const expected = [
    [1, 10, "7", { z: 1, y: null }, null],
    [2, 25, "text", { z: 2, y: 3 }, null],
  ];
  expectSameRows(await source.read(), expected);
  expectSameRows(await t.sql("SELECT * FROM lake.db.source"), expected);
});

test("snapshots that expire unread, or are rolled back, are made up for", async () => {
  const { t, table } = await open();
  const source = table("source");
  await source.create({ id: "INT", v: "INT" }, { key: ["id"], options: { bucket: 1 } });
  await source.insert([
    [1, 1],
    [2, 2],
  ]);
  await t.sql(
    `CREATE MATERIALIZED TABLE copy ${CONTINUOUS} AS SELECT * FROM lake.db.source; FLUSH; ALTER MATERIALIZED TABLE copy SUSPEND`,
  );
  await source.delete([[1, 1]]);
  const kept = await source.ask("compact");
  await source.ask("expire");
  await source.insert([[3, 3]]);
  await t.sql("ALTER MATERIALIZED TABLE copy RESUME; FLUSH");
  expect(await t.sorted("SELECT * FROM copy")).toEqual([
    [2, 2],
    [3, 3],
  ]);
  await t.sql("ALTER MATERIALIZED TABLE copy SUSPEND");
  await source.ask("rollback", { snapshot: kept });
  await source.insert([[4, 4]]);
  await t.sql("ALTER MATERIALIZED TABLE copy RESUME; FLUSH");
  expect(await t.sorted("SELECT * FROM copy")).toEqual([
    [2, 2],
    [4, 4],
  ]);
  expect(await t.sql(`SELECT * FROM lake.db.source /*+ OPTIONS('scan.snapshot-id' = '${kept}') */`)).toEqual([[2, 2]]);
  await refused(t, "SELECT * FROM lake.db.source /*+ OPTIONS('scan.snapshot-id' = '1') */", "has no snapshot 1");
});

test("what cannot be read or written is refused by name", async () => {
  const { t, table } = await open();
  const columns = { id: "INT", v: "INT" };
  await table("orc").create(columns, { options: { "file.format": "orc" } });
  await table("summed").create(columns, { key: ["id"], options: { "merge-engine": "aggregation" } });
  await table("logged").create(columns, { key: ["id"], options: { "changelog-producer": "input" } });
  await table("varied").create({ v: "VARIANT" });
  await refused(t, "SELECT * FROM lake.db.orc", "is stored as ORC");
  await refused(t, "SELECT * FROM lake.db.summed", "the merge engine 'aggregation'");
  await refused(t, "INSERT INTO lake.db.logged VALUES (1, 1)", "'changelog-producer' = 'input'");
  await refused(t, "DROP TABLE lake.db.logged", "was not created here");
});

describe("INSERT writes beside Paimon's own writer", () => {
  test.each([
    ["fixed buckets", { bucket: 3 }],
    ["dynamic buckets", { "dynamic-bucket.target-row-num": 4 }],
    ["deletion vectors", { bucket: 2, "deletion-vectors.enabled": true }],
  ])("into %s", async (_, options) => {
    const { t, table } = await open();
    const [shared, expected] = [table("shared"), new Map()];
    await shared.create({ p: "STRING", id: "STRING", v: "INT" }, { key: ["p", "id"], partitionBy: ["p"], options });
    for (let turn = 0; turn < 14; turn++) {
      const rows = range(turn, turn + 8).map((id) => [`p${id % 2}`, `the key ${id}`, turn]);
      for (const row of rows) expected.set(row[1], row);
      if (turn % 7 === 0) await shared.insert(rows);
      else await t.sql(`INSERT INTO lake.db.shared VALUES ${rows.map(([p, id, v]) => `('${p}', '${id}', ${v})`)}`);
    }
    expectSameRows(await shared.read(), [...expected.values()]);
    await shared.ask("compact");
    await shared.ask("expire");
    await t.sql("INSERT OVERWRITE lake.db.shared VALUES ('p0', 'only', 1)");
    const rest = [...expected.values()].filter(([p]) => p === "p1");
    expectSameRows(await shared.read(), [...rest, ["p0", "only", 1]]);
    expectSameRows(await t.sql("SELECT * FROM lake.db.shared"), [...rest, ["p0", "only", 1]]);
  });
});

test.each(["CONTINUOUS", "FULL"])("a %s table evolves in one snapshot, even to another key", async (mode) => {
  const { t, table } = await open();
  const define = (clauses, query) =>
    t.sql(
      `CREATE OR ALTER MATERIALIZED TABLE lake.db.totals ${clauses} FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS ${query}; FLUSH`,
    );
  const snapshots = () =>
    readdirSync(t.path("lake/db.db/totals/snapshot")).filter((name) => name.startsWith("snapshot-")).length;
  await t.sql(
    "CREATE TABLE sales (shop STRING NOT NULL, item INT NOT NULL, n INT); INSERT INTO sales VALUES ('a', 1, 1), ('a', 2, 2), ('b', 1, 4)",
  );
  await define("(PRIMARY KEY (shop) NOT ENFORCED)", "SELECT shop, SUM(n) AS n FROM sales GROUP BY shop");
  expectSameRows(await table("totals").read(), [
    ["a", 3],
    ["b", 4],
  ]);
  const before = snapshots();
  await define(
    "(PRIMARY KEY (shop) NOT ENFORCED)",
    "SELECT shop, SUM(n) AS n, COUNT(*) AS sales FROM sales WHERE n < 4 GROUP BY shop",
  );
  expectSameRows(await table("totals").read(), [["a", 3, 2]]);
  expect(snapshots()).toBe(before + 1);
  await define("(PRIMARY KEY (item) NOT ENFORCED)", "SELECT item, SUM(n) AS n FROM sales GROUP BY item");
  expectSameRows(await table("totals").read({ equal: ["item", 1] }), [[1, 5]]);
  await table("totals").ask("compact");
  await t.sql("DROP MATERIALIZED TABLE lake.db.totals");
  expect(await t.sql("SHOW TABLES FROM lake.db")).toEqual([]);
});

test.each(["(PRIMARY KEY (k) NOT ENFORCED)", ""])("upkeep leaves few files, and spares a tag: %p", async (key) => {
  const { t, table } = await open();
  await t.sql(`CREATE TABLE events (k INT NOT NULL); INSERT INTO events VALUES (-1);
    CREATE MATERIALIZED TABLE lake.db.counts ${key} WITH ('snapshot.num-retained.max' = '10') ${CONTINUOUS}
    AS SELECT k, COUNT(*) AS n FROM events GROUP BY k; FLUSH`);
  await table("counts").ask("tag", { tag: "first" });
  for (let turn = 0; turn < 120; turn++) {
    await t.sql(`INSERT INTO events VALUES (${turn}), (${turn % 7}); FLUSH`);
    if (turn === 50) await table("counts").ask("compact");
  }
  expectSameRows(await table("counts").read(), await t.sql("SELECT k, COUNT(*) FROM events GROUP BY k"));
  expect(await table("counts").read({ options: { "scan.tag-name": "first" } })).toEqual([[-1, 1]]);
  expect(readdirSync(t.path("lake"), { recursive: true }).length).toBeLessThan(140);
});

test("the built executable loses and repeats no row, however often it is killed", async () => {
  await using server = await TestServer.start();
  const { below } = seeded(Number(process.env.SEED ?? 1));
  const table = (name) => library(server.path("lake"), `db.${name}`);
  const [orders, events] = [table("orders"), table("events")];
  await orders.create({ id: "INT", shop: "STRING NOT NULL", amount: "INT" }, { key: ["id"], options: { bucket: 2 } });
  await events.create({ turn: "INT", n: "INT" }, { options: { "compaction.min.file-num": 2 } });
  const totals = (columns) =>
    `CREATE OR ALTER MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS SELECT shop, ${columns} FROM orders GROUP BY shop`;
  const USE = "USE lake.db;";
  await server.sql(`CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = '${server.path("lake")}'); ${USE}
    CREATE MATERIALIZED TABLE copy (PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket' = '-1', 'snapshot.num-retained.max' = '10')
    FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM orders;
    ${totals("SUM(amount) AS total")};
    CREATE TABLE log (turn INT, n INT); INSERT INTO log SELECT * FROM events`);

  for (let turn = 0; turn < KILLS; turn++) {
    const changes = Array.from({ length: 300 }, () => [
      below(5) === 0 ? "-D" : "+I",
      below(1000),
      `shop ${below(40)}`,
      below(100),
    ]);
    await orders.ask("write", { rows: changes });
    await events.insert([
      [turn, 1],
      [turn, 2],
      [turn, 2],
    ]);
    if (turn % 6 === 5) for (const source of [orders, events]) await source.ask("compact");
    if (turn === KILLS >> 1) await server.sql(USE + totals("SUM(amount) AS total, COUNT(*) AS n"));
    // The kill comes at some moment of the work that a FLUSH sets off.
    server.sql("FLUSH").catch(() => {});
    await Bun.sleep(below(250));
    await server.restart("SIGKILL");
  }

  await server.sql("FLUSH");
  const rows = await orders.read();
  expect(rows.length).toBeGreaterThan(500);
  expectSameRows(await table("copy").read(), rows);
  expectSameRows(await table("log").read(), await events.read());
  const shops = [...Map.groupBy(rows, ([, shop]) => shop)];
  expectSameRows(
    await table("totals").read(),
    shops.map(([shop, own]) => [shop, own.reduce((sum, row) => sum + row[2], 0), own.length]),
  );
});

test("in a bucket, tables are DEGRADED while it answers 503, and then catch up", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await server.sql(`CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = '${bucket.url}/lake', ${bucket.sql});
    CREATE DATABASE lake.db; CREATE TABLE lake.db.names (id INT, name STRING, PRIMARY KEY (id) NOT ENFORCED);
    INSERT INTO lake.db.names VALUES (1, 'a/b c'), (2, 'ü+%'); CREATE TABLE sales (id INT, n INT);
    CREATE MATERIALIZED TABLE lake.db.totals PARTITIONED BY (name) WITH ('snapshot.num-retained.max' = '3') ${CONTINUOUS}
    AS SELECT name, SUM(n) AS n FROM sales JOIN lake.db.names USING (id) GROUP BY name`);
  for (let turn = 0; turn < 6; turn++) await server.sql("INSERT INTO sales VALUES (1, 1), (2, 2); FLUSH");
  proxy.intercept = slowDown;
  await server.sql("INSERT INTO sales VALUES (1, 10)");
  await until(async () => (await server.status("totals")) === "DEGRADED");
  proxy.up();
  await until(async () => (await server.status("totals")) === "RUNNING");
  await server.sql("FLUSH");
  const copy = scratchFolder();
  for (const key of await bucket.keys("lake/db.db/totals/")) {
    if (!key.endsWith("/")) await Bun.write(`${copy}/${key}`, await bucket.client.file(key).bytes());
  }
  expectSameRows(await library(`${copy}/lake`, "db.totals").read(), [
    ["a/b c", 16],
    ["ü+%", 12],
  ]);
  await server.sql("DROP DATABASE lake.db CASCADE");
  expect(await bucket.keys("lake/db.db")).toEqual([]);
});
