/** Iceberg's library and PyIceberg write tables that mtbin reads and follows, and read those that mtbin keeps. */
import { describe, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { TestServer, until } from "../support/binary.ts";
import { refused, scratchFolder, TestEngine } from "../support/engine.ts";
import { seeded } from "../support/random.ts";
import { s3Properties, useLibrary, usePyIceberg, useRestCatalog } from "./iceberg/peers.ts";
import { columnsOfVersion, samples } from "./iceberg/types.ts";
import { expectSameRows } from "./paimon.ts";
import { newBucket, S3Proxy, slowDown, useS3 } from "./s3.ts";

const s3 = useS3();
const restUri = useRestCatalog(s3);
const library = useLibrary();
const pyIceberg = usePyIceberg();

const CONTINUOUS = "FRESHNESS = INTERVAL '1' SECOND";
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

/** A new database, as mtbin and the peers reach it. `store` is the S3 server, or a proxy of it that only mtbin uses. */
function lakeOn(kind, store = s3) {
  const database = `db_${crypto.randomUUID().slice(0, 8)}`;
  const bucket = kind === "hadoop on S3" && newBucket(s3);
  const place = kind === "rest" ? { uri: restUri } : { warehouse: bucket ? bucket.url : scratchFolder() };
  const type = kind === "rest" ? "rest" : "hadoop";
  const { "client.region": _, ...ownS3 } = kind === "hadoop" ? {} : s3Properties(store);
  const options = Object.entries({ type: "iceberg", "catalog-type": type, ...place, ...ownS3 });
  const catalog = { type, ...place, ...s3Properties(s3) };
  return {
    ...place,
    database,
    sql: `CREATE CATALOG lake WITH (${options.map(([key, value]) => `'${key}' = '${value}'`)}); CREATE DATABASE lake.${database}`,
    java: (name) => library(catalog, `${database}.${name}`),
    python: (name) => pyIceberg(catalog, `${database}.${name}`),
  };
}

async function open(kind) {
  const [t, lake] = [await TestEngine.open(), lakeOn(kind)];
  await t.sql(`${lake.sql}; USE lake.${lake.database}`);
  return { t, ...lake };
}

/** `mirror` follows the table `source`, and writes its rows back to the lake. */
async function follow({ t, java }, clauses = "", columns = "*") {
  await t.sql(`CREATE MATERIALIZED TABLE mirror ${clauses} ${CONTINUOUS} AS SELECT ${columns} FROM source`);
  return async (pick = (row) => row) => {
    const expected = await java("source")("read");
    await t.sql("FLUSH");
    expectSameRows(await t.sql("SELECT * FROM source"), expected);
    expectSameRows(await t.sql("SELECT * FROM mirror"), expected.map(pick));
    expectSameRows(await java("mirror")("read"), expected.map(pick));
    // A rebuild would have counted as an error.
    expect(await t.status("mirror", "error_count")).toBe(0);
    return expected;
  };
}

describe("every type, through updates, deletes and compactions", () => {
  test.each([
    ["hadoop", 2, "parquet", ""],
    ["hadoop", 2, "avro", "(PRIMARY KEY (id) NOT ENFORCED)"],
    ["hadoop", 3, "parquet", "PARTITIONED BY (c_boolean)"],
    ["rest", 2, "parquet", "PARTITIONED BY (c_string, c_small, c_date, c_instant, c_time, c_twenty)"],
    ["rest", 3, "parquet", "(PRIMARY KEY (id) NOT ENFORCED) DISTRIBUTED BY (id) INTO 3 BUCKETS"],
  ])("%s, version %d, %s %s", async (kind, version, format, clauses) => {
    const lake = await open(kind);
    const [source, { definition, rows }] = [
      lake.java("source"),
      samples(columnsOfVersion(version), [["c_boolean", "identity"]]),
    ];
    await source("create", {
      ...definition,
      properties: { "format-version": version, "write.format.default": format },
    });
    await source("change", { rows: rows(range(0, 24)) });
    const agree = await follow(lake, clauses);
    expectSameRows(await agree(), rows(range(0, 24)));
    for (const change of [
      { delete: [1, 2, 3], rows: rows([2, 3], 1) },
      { delete: [4, 5, 2] },
      { delete: [6, 7, 3], byEquality: true, rows: rows([7, 30], 2) },
    ]) {
      await source("change", change);
      await agree();
    }
    const deletes = new Set((await lake.java("mirror")("files")).flatMap((file) => file.deletes));
    if (!clauses.includes("c_string"))
      expect([...deletes]).toEqual([`POSITION_DELETES ${version === 3 ? "PUFFIN" : "PARQUET"}`]);
    await source("compact");
    await lake.java("mirror")("compact");
    await lake.java("mirror")("expire");
    await source("change", { delete: [8, 30], rows: rows([8, 31], 1) });
    const expected = await agree();
    expect(expected).toHaveLength(19);
    // PyIceberg cannot spell nanoseconds.
    if (version === 2) expectSameRows(await lake.python("mirror")("read"), expected);
  });
});

test("mtbin's own types become Iceberg's, with bounds that let no row be missed", async () => {
  const { t, java, python } = await open("hadoop");
  await t.sql(`CREATE MATERIALIZED TABLE kinds WITH ('format-version' = '3') ${CONTINUOUS} AS
    SELECT CAST(n AS TINYINT) AS tiny, CAST(s AS VARCHAR(40)) AS s, CAST('ab' AS CHAR(3)) AS padded, CAST(n AS DOUBLE) AS d,
      TIMESTAMP '2026-03-01 12:00:00.5' AS ts, ARRAY[CAST(n AS SMALLINT)] AS list, COLLECT(s) AS bag
    FROM (VALUES (0, 'a'), (1, 'zzzzzzzzzzzzzzzzzzzzzz')) AS v (n, s) GROUP BY n, s; FLUSH`);
  const long = "z".repeat(22);
  const expected = [[1, long, "ab ", 1, "2026-03-01 12:00:00.500000", [1], { [long]: 1 }]];
  expect(await java("kinds")("read", { where: ["s", long] })).toEqual(expected);
  await t.sql("ALTER MATERIALIZED TABLE kinds AS SELECT * FROM (VALUES (1, 'a'), (2, 'b')) AS v (tiny, s); FLUSH");
  expect(await python("kinds")("read", { where: "tiny > 1" })).toEqual([[2, "b"]]);
  await refused(
    t,
    `CREATE MATERIALIZED TABLE odd ${CONTINUOUS} AS SELECT INTERVAL '1' DAY AS span`,
    "Iceberg has no type",
  );
});

test("rows are put in the partitions that Iceberg's own transforms give", async () => {
  const { t, java } = await open("hadoop");
  const transforms = [
    ...[
      "c_int",
      "c_long",
      "c_small",
      "c_wide",
      "c_string",
      "c_uuid",
      "c_fixed",
      "c_date",
      "c_time",
      "c_instant",
      "c_nanos",
    ].map((name) => [name, "bucket[97]"]),
    ...["c_int", "c_medium", "c_string", "c_binary"].map((name) => [name, "truncate[3]"]),
    ["c_date", "month"],
    ["c_timestamp", "year"],
    ["c_instant", "hour"],
    ["c_nanos", "day"],
    ["c_boolean", "void"],
    ["c_twenty", "identity"],
  ];
  const { definition, rows } = samples(columnsOfVersion(3), transforms);
  for (const name of ["source", "target"])
    await java(name)("create", {
      ...definition,
      properties: {
        "format-version": 3,
        "write.object-storage.enabled": true,
        "write.object-storage.partitioned-paths": false,
      },
    });
  await java("source")("change", { rows: rows(range(0, 24)) });
  await t.sql("SET 'execution.runtime-mode' = 'batch'; INSERT INTO target SELECT * FROM source");
  expectSameRows(await java("target")("files"), await java("source")("files"));
  expectSameRows(await java("target")("read"), rows(range(0, 24)));
});

test.each(["hadoop", "rest"])("a follower goes on through others' evolutions and rollbacks (%s)", async (kind) => {
  const lake = await open(kind);
  const [source, { definition, rows }] = [lake.java("source"), samples(["c_int", "c_float", "c_string", "c_struct"])];
  await source("create", { ...definition, properties: {} });
  await source("change", { rows: rows(range(0, 8)) });
  const agree = await follow(lake, "", "id, c_int");
  const firstTwo = (row) => row.slice(0, 2);
  await agree(firstTwo);
  await source("change", { delete: [0] });
  for (const [action, ...rest] of [
    ["set", "format-version", "3"],
    ["set", "write.metadata.compression-codec", "gzip"],
    ["renameColumn", "c_int", "number"],
    ["promote", "number", "long"],
    ["promote", "c_float", "double"],
    ["dropColumn", "c_string"],
    ["addColumn", "c_string", "string", "unset"],
    ["renameColumn", "c_struct.a", "b"],
    ["partitionBy", "number"],
  ]) {
    await source(action, { with: rest });
  }
  await source("change", { delete: [1, 2], rows: [[20, 7, 0.5, { b: 1 }, "new"]] });
  expect(await agree(firstTwo)).toContainEqual([4, 2147483647, "NaN", { b: 1, inner: { d: "2026-01-02" } }, "unset"]);
  await lake.t.sql("INSERT INTO source (id, number) VALUES (21, 8)");
  expect(await agree(firstTwo)).toHaveLength(7);
  await source("rollback");
  expect(await agree(firstTwo)).toHaveLength(6);
});

test.each(["hadoop", "rest"])(
  "an evolution changes the columns and the partitions in one snapshot (%s)",
  async (kind) => {
    const { t, java, python } = await open(kind);
    const rows = "(VALUES (1, 'eu', 5), (2, 'us', 7)) AS v (id, region, n)";
    await t.sql(
      `CREATE MATERIALIZED TABLE t PARTITIONED BY (region) FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM ${rows}; FLUSH`,
    );
    const before = await java("t")("operations");
    await t.sql(`CREATE OR ALTER MATERIALIZED TABLE t PARTITIONED BY (n) FRESHNESS = INTERVAL '1' DAY
    AS SELECT CAST(id AS BIGINT) AS id, CAST(n AS STRING) AS n, n * 1.5 AS more FROM ${rows}; FLUSH`);
    expect(await java("t")("operations")).toEqual([...before, "overwrite"]);
    for (const peer of [java, python])
      expectSameRows(await peer("t")("read"), [
        [1, "5", "7.5"],
        [2, "7", "10.5"],
      ]);
    await t.sql("DROP MATERIALIZED TABLE t");
    expect(await t.sql("SHOW TABLES")).toEqual([]);
  },
);

test("PyIceberg's appends and deletes are followed", async () => {
  const lake = await open("rest");
  await lake.t.sql("CREATE TABLE source (id INT, name STRING) PARTITIONED BY (name)");
  const agree = await follow(lake);
  await lake.python("source")("append", { rows: range(0, 9).map((id) => [id, `n${id % 2}`]) });
  await agree();
  await lake.python("source")("delete", { where: "id < 3" });
  await lake.t.sql("INSERT INTO source VALUES (20, 'n0')");
  expectSameRows(await lake.python("source")("read"), await agree());
  expect(await lake.t.value("SELECT COUNT(*) FROM mirror")).toBe(7);
});

test.each(["hadoop", "rest"])("upkeep loses no other writer's commit, no tag and no row's id (%s)", async (kind) => {
  const { t, java, warehouse, database } = await open(kind);
  const src = "default_catalog.default_database.src";
  await t.sql(`CREATE TABLE ${src} (id INT, n INT, PRIMARY KEY (id) NOT ENFORCED); INSERT INTO ${src} VALUES (0, 0), (1, 0);
    CREATE MATERIALIZED TABLE t WITH ('format-version' = '3', 'snapshot.num-retained.max' = '12') ${CONTINUOUS} AS SELECT * FROM ${src}; FLUSH`);
  await java("t")("tag");
  const lineageOfFirst = async () => (await java("t")("lineage")).find(([id]) => id === 0);
  const lineage = await lineageOfFirst();
  const theirs = [];
  for (let round = 1; round <= 30; round++) {
    // Java's rename on a local disk is not atomic, so there the writers take turns.
    const ours = t.sql(`INSERT INTO ${src} VALUES (1, ${round}), (${round + 1}, 0); FLUSH`);
    if (kind === "hadoop") await ours;
    await Promise.all([ours, java("t")("change", { rows: [[-round, 0]] })]);
    theirs.push([-round, 0]);
  }
  expectSameRows(await java("t")("read"), [...(await t.sql("SELECT * FROM t")), ...theirs]);
  expect(await java("t")("countTagged")).toBe(2);
  expect(await lineageOfFirst()).toEqual(lineage);
  expect((await java("t")("files")).length).toBeLessThan(12);
  expect((await java("t")("operations")).length).toBeLessThan(20);
  // The other writer's files are not ours to remove.
  if (warehouse)
    expect(readdirSync(`${warehouse}/${database}/t/data`).filter((name) => /^0.*parquet$/.test(name))).toHaveLength(30);
});

test("a table that another engine rolls back is put right", async () => {
  const lake = await open("hadoop");
  await lake.t.sql("CREATE TABLE source (id INT)");
  const agree = await follow(lake);
  for (const id of [1, 2]) await lake.t.sql(`INSERT INTO source VALUES (${id}); FLUSH`);
  await agree();
  await lake.java("mirror")("rollback");
  await lake.t.sql("INSERT INTO source VALUES (3)");
  await until(async () => (await lake.java("mirror")("read")).length === 3);
});

test("the keys that a REST catalog lends open its tables", async () => {
  const { t: owner, database } = await open("rest");
  await owner.sql("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)");
  using lender = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    async fetch(request) {
      const { method, body, url } = request;
      const init = { method, body: body && (await request.text()), headers: { "content-type": "application/json" } };
      const answer = await fetch(url.replace(lender.url.origin, restUri), init);
      const lent = JSON.stringify([{ prefix: "s3://warehouse", config: s3Properties(s3) }]);
      return new Response((await answer.text()).replace(/^\{(?="metadata)/, `{"storage-credentials":${lent},`), {
        status: answer.status,
      });
    },
  });
  const t = await TestEngine.open();
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'iceberg', 'catalog-type' = 'rest', 'uri' = '${lender.url}');
    USE lake.${database}; INSERT INTO t VALUES (2); ALTER TABLE t ADD note STRING`);
  expect(await t.sorted("SELECT * FROM t")).toEqual([
    [1, null],
    [2, null],
  ]);
});

test("ORC and a catalog of another kind are refused by name", async () => {
  const { t, java } = await open("hadoop");
  const { definition, rows } = samples(["c_int"]);
  await java("t")("create", { ...definition, properties: { "write.format.default": "orc" } });
  await java("t")("change", { rows: rows([1]) });
  await refused(t, "SELECT * FROM t", "the format ORC");
  await refused(t, "CREATE CATALOG h WITH ('type' = 'iceberg', 'catalog-type' = 'hive')", "'hive' is not supported");
});

describe("the built executable", () => {
  async function serve(lake) {
    const server = await TestServer.start({
      args: lake.warehouse?.startsWith("/") ? ["--allow-path", lake.warehouse] : [],
    });
    const name = (table) => `lake.${lake.database}.${table}`;
    await server.sql(`${lake.sql};
      CREATE TABLE src (id INT, n BIGINT, PRIMARY KEY (id) NOT ENFORCED);
      CREATE TABLE ${name("sums")} (rest INT, total BIGINT) WITH ('format-version' = '3');
      CREATE MATERIALIZED TABLE ${name("t")} WITH ('snapshot.num-retained.max' = '30') ${CONTINUOUS} AS SELECT id % 7 AS rest, n FROM src;
      INSERT INTO ${name("sums")} SELECT id % 7, SUM(n) FROM src GROUP BY id % 7;
      CREATE MATERIALIZED TABLE follower ${CONTINUOUS} AS SELECT * FROM ${name("sums")}`);
    const agree = async () => {
      await server.sql("FLUSH");
      const sums = await server.sql("SELECT id % 7, SUM(n) FROM src GROUP BY id % 7");
      expectSameRows(await lake.python("t")("read"), await server.sql("SELECT id % 7, n FROM src"));
      expectSameRows(await lake.python("sums")("read"), sums);
      expectSameRows(await server.sql("SELECT * FROM follower"), sums);
    };
    return { server, agree };
  }

  test.each([
    ["hadoop", 20],
    ["hadoop on S3", 6],
    ["rest", 6],
  ])("keeps each row once through kills (%s)", async (kind, kills) => {
    const { server, agree } = await serve(lakeOn(kind));
    await using _server = server;
    const { below } = seeded(kills);
    for (let kill = 0; kill < Number(process.env.KILLS ?? kills); kill++) {
      const write = () =>
        server.sql(
          `INSERT INTO src VALUES ${range(0, 20).map(() => `(${below(200)}, ${below(5)})`)}; DELETE FROM src WHERE id = ${below(200)}; FLUSH`,
        );
      await write();
      const writing = (async () => {
        for (;;) await write();
      })().catch(() => {});
      await Bun.sleep(below(200));
      await server.process.stop("SIGKILL");
      await writing;
      await server.restart();
    }
    await agree();
  });

  test("is DEGRADED while the store answers 503, and then catches up", async () => {
    const proxy = new S3Proxy(s3);
    const { server, agree } = await serve(lakeOn("rest", proxy));
    await using _server = server;
    await server.sql("INSERT INTO src VALUES (1, 1), (2, 2); FLUSH");
    proxy.intercept = slowDown;
    await server.sql("INSERT INTO src VALUES (1, 5), (3, 3)");
    await until(async () => (await server.status("t")) === "DEGRADED");
    await Bun.sleep(1000 * Number(process.env.OUTAGE_SECONDS ?? 0));
    proxy.up();
    await until(async () => (await server.status("t")) === "RUNNING");
    await agree();
  });
});
