/** POST /tables/{name} makes a table of a file. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { TestServer } from "../../support/binary.ts";

const [PARQUET, ARROW] = ["application/vnd.apache.parquet", "application/vnd.apache.arrow.stream"];

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start({ args: ["--limit", "body-size=8mb"] });
});
afterAll(() => server.close());

async function create(name, body, type, query = {}) {
  const path = `/tables/${encodeURIComponent(name)}?${new URLSearchParams(query)}`;
  const response = await server.post(path, body, { "Content-Type": type });
  const { columns, error, ...rest } = await response.json();
  const list = columns?.map(({ name, type }) => `${name} ${type}`).join(", ") ?? columns;
  return { status: response.status, columns: list, message: error?.message, ...rest };
}

const exported = async (sql, type) => (await server.post("/sql", sql, { Accept: type })).bytes();
const exists = async (name) => (await server.sql("SHOW TABLES")).flat().includes(name);

test.each([
  ["CSV", "text/csv", "id,city\n1,Oslo\n2,\n"],
  ["CSV that Excel saved", "text/csv", "\uFEFFid;city\r\n1;Oslo\r\n2;\r\n"],
  ["gzipped TSV", "text/csv", Bun.gzipSync("id\tcity\n1\tOslo\n2\t\n")],
  ["JSON lines", "application/json", '{"id":1,"city":"Oslo"}\n{"id":2,"city":null}'],
  ["an array", "application/json", '[\n{"id":1,"city":"Oslo"},\n{"id":2}\n]'],
])("%s becomes a table", async (name, type, body) => {
  expect(await create(name, body, type)).toMatchObject({ status: 201, columns: "id BIGINT, city STRING", rows: 2 });
  expect(await server.sql(`SELECT id, NULLIF(city, '') FROM \`${name}\` ORDER BY id`)).toEqual([
    [1, "Oslo"],
    [2, null],
  ]);
});

test.each([PARQUET, ARROW])("a result in %s comes back with its types and its values", async (type) => {
  const query = `SELECT TRUE AS b, CAST(1 AS SMALLINT) AS i, 1.50 AS d, 1e300 AS f, X'FF' AS x, DATE '2025-01-02' AS dt,
    CAST('2025-01-02 03:04:05.678901' AS TIMESTAMP(6)) AS ts, ARRAY[1] AS a, MAP['k', 2] AS m, CAST(ROW('v') AS ROW<s STRING>) AS r`;
  const name = type.split(".")[2];
  expect((await create(name, await exported(query, type), type)).columns).toBe(
    "b BOOLEAN, i SMALLINT, d DECIMAL(3, 2), f DOUBLE, x BYTES, dt DATE, ts TIMESTAMP(6), a ARRAY<INT>, m MAP<STRING, INT>, r ROW<`s` STRING>",
  );
  expect(await server.sql(`TABLE \`${name}\``)).toEqual(await server.sql(query));
});

const LINES = Array.from({ length: 110_000 }, (_, id) => `{"id":${id},"amount":10,"note":"${"x".repeat(12)}"}\n`).join(
  "",
);

test.each([
  ["", "text/csv", "holds no record"],
  ['{"id": 1,\n "a" 2}', "application/json", "line 2, column 6"],
  ["PK\x03\x04 a workbook", "text/csv", "an Excel workbook"],
  [Buffer.from("name\nJos\xe9\n", "latin1"), "text/csv", "'csv.charset'"],
  ['{"": 1, "a": 2}', "application/json", "empty name"],
  ["a,a\n1,2\n", "text/csv", "twice"],
  ["id\n1\n", PARQUET, "Parquet"],
  ["id\n1\n", ARROW, "Arrow"],
  ["id\n1\n", "text/csv; heder=true", "heder"],
  [`${LINES}{"id":0,"amount":19.99}`, "application/json", "line 110001"],
  [`${LINES}{"id":0,"coupon":"a"}`, "application/json", "coupon"],
])("a bad file is explained, and leaves nothing: %#", async (body, type, message) => {
  expect(await create("bad", body, type)).toMatchObject({ status: 400, message: expect.stringContaining(message) });
  expect([await exists("bad"), existsSync(server.path("data/tables/default_catalog/default_database/bad"))]).toEqual([
    false,
    false,
  ]);
});

test("columns and options may be given, and a name is taken only once", async () => {
  const columns = "id INT PRIMARY KEY NOT ENFORCED, name STRING";
  const file = Buffer.from("1,Jo\n1,Jos\xe9\n", "latin1");
  const both = await Promise.all([0, 1].map(() => create("people", file, "text/csv; charset=latin1", { columns })));
  expect(both.map(({ status }) => status).sort()).toEqual([201, 400]);
  expect(await server.sql("TABLE people")).toEqual([[1, "José"]]);
});

test("a preview needs only the ends of a file, makes nothing, and refuses one that is too large", async () => {
  const previewed = (file, bytes, type, preview = file.length) =>
    create("seen", Buffer.concat([file.subarray(0, bytes), file.subarray(-bytes)]), type, { preview });
  const json = Buffer.from(LINES + LINES.slice(0, 3 << 20));
  expect(await previewed(json, 3 << 20, "application/json")).toMatchObject({
    status: 200,
    columns: "id BIGINT, amount BIGINT, note STRING",
  });
  expect(await previewed(json, 1000, "application/json")).toMatchObject({ status: 200, columns: null });
  await server.sql("CREATE TABLE noise (s STRING) WITH ('connector' = 'datagen', 'number-of-rows' = '5000')");
  expect((await previewed(await exported("TABLE noise", PARQUET), 70_000, PARQUET)).columns).toBe("s STRING");
  expect(await previewed(json, 1000, "application/json", 9 << 20)).toMatchObject({
    status: 413,
    message: expect.stringContaining("body-size"),
  });
  expect(await exists("seen")).toBe(false);
});
