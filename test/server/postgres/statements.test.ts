/** Values, transactions and settings, as node's `pg` has them. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import type { TestServer } from "../../support/binary.ts";
import { connect, EVERY_TYPE, startWithPostgres } from "../../support/postgres-port.ts";

let server: TestServer;
beforeAll(async () => {
  server = await startWithPostgres({ script: EVERY_TYPE });
});
afterAll(() => server.close());

test("every type is read, and written back as a parameter", async () => {
  const client = await connect(server);
  const { rows, fields } = await client.query("SELECT * FROM things WHERE id = $1", [1]);
  expect(fields.map(({ dataTypeID }) => dataTypeID)).toEqual([
    23, 16, 21, 20, 700, 701, 1700, 1043, 25, 17, 1082, 1083, 1114, 1184, 1009, 114,
  ]);
  expect(rows[0]).toMatchObject({
    ...{
      flag: true,
      tiny: -7,
      big: "9007199254740993",
      ratio: 1.1,
      price: "-12345.60",
      name: "Zoë",
      raw: Buffer.of(0, 255),
    },
    ...{
      opens: "08:30:00.25",
      sent: new Date("2025-07-01T10:00:00.5Z"),
      tags: ["x y", null, "null"],
      counts: { k: 1 },
    },
  });
  const [[, ...texts]] = await client.rows("SELECT * FROM things WHERE id = 1");
  const { rowCount } = await client.query(
    `INSERT INTO things VALUES (3, ${texts.map((_, index) => `$${index + 1}`)})`,
    texts,
  );
  expect([rowCount, await client.rows("SELECT * FROM things WHERE id = 3")]).toEqual([1, [["3", ...texts]]]);
});

test("unusual values have Postgres's text", async () => {
  const client = await connect(server, { options: "-c TimeZone=Europe/Berlin" });
  const texts = {
    "TIMESTAMPTZ '1850-01-01 00:00:00Z'": "1850-01-01 00:53:28+00:53:28",
    "TIMESTAMP '2025-01-01 00:00:00.123456789'": "2025-01-01 00:00:00.123456",
    "DATE '0001-01-01' - INTERVAL '1' DAY": "0001-12-31 BC",
    "CAST('-Infinity' AS DOUBLE)": "-Infinity",
    "12345678901234567890123456789.123456789": "12345678901234567890123456789.123456789",
    "INTERVAL '-26 hours'": "-1 days -02:00:00",
    "INTERVAL '14 months'": "1 year 2 mons",
    "ARRAY[ARRAY[1], ARRAY[2, 3]]": "[[1],[2,3]]",
    "CAST(X'61ff' AS STRING)": "a\ufffd",
  };
  expect(await client.rows(`SELECT ${Object.keys(texts)} FROM things WHERE id = 1`)).toEqual([Object.values(texts)]);
});

test("a uuid parameter equals its usual text, however its driver spells it", async () => {
  const client = await connect(server);
  const uuid = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
  const types = Object.assign([2950, 2951], { getTypeParser: () => String });
  const values = [uuid.replaceAll("-", ""), `{${uuid.toUpperCase()}}`];
  const { rows } = await client.query({ text: "SELECT $1, $2[1]", values, types, rowMode: "array" });
  expect(rows).toEqual([[uuid, uuid]]);
});

test("a parameter keeps its digits, and may stand in several places", async () => {
  const client = await connect(server);
  const count = async (condition, ...values) =>
    (await client.rows(`SELECT id FROM things WHERE id = 1 AND ${condition}`, values)).length;
  expect([await count("price > $1", "-12345.604"), await count("price = $1", "-12345.604")]).toEqual([1, 0]);
  expect([await count("sent < $1", "2025-07-01 10:00:00.5004Z"), await count("tiny < $1", 300)]).toEqual([1, 1]);
  expect([await count("name ILIKE $2 AND id = ANY($1)", [1, 5], "zo%"), await count("id = ANY($1)", [])]).toEqual([
    1, 0,
  ]);
  for (const id of [1, 2]) {
    expect(
      await client.rows("SELECT id + $1, DATE_TRUNC($2, DATE '2025-05-05') FROM things WHERE id = $1 LIMIT $3", [
        id,
        "year",
        1,
      ]),
    ).toEqual([[String(2 * id), "2025-01-01 00:00:00"]]);
  }
});

test.each([
  ["SELECT * FORM things", "42601"],
  ["SELECT * FROM nothing", "42P01"],
  ["SELECT * FROM nowhere.t", "3F000"],
  ["SELECT nothing(id) FROM things", "42883"],
  ["SELECT id, COUNT(*) FROM things", "42803"],
  ["CREATE TABLE things (n INT)", "42P07"],
  ["SELECT big * big FROM things", "22003"],
  ["SELECT name::int FROM things", "22P02"],
  ["INSERT INTO things (flag) VALUES (TRUE)", "23502"],
  ["MERGE INTO things", "0A000"],
  ["CREATE UNIQUE INDEX i ON things (name)", "42601"],
  ["CREATE INDEX i ON things (name)", "none"],
  ["SHOW no_setting", "42704"],
])("%s has the error %s", async (text, sqlState) => {
  expect(await (await connect(server)).refusal(text)).toBe(sqlState);
});

test("a text that is prepared again sees what has changed since", async () => {
  const client = await connect(server);
  const read = () => client.rows("SELECT * FROM changing WHERE n = $1", [1]);
  await client.query("CREATE TABLE changing (n INT PRIMARY KEY); INSERT INTO changing VALUES (1)");
  for (let run = 0; run < 20; run++) expect(await read()).toEqual([["1"]]);
  await server.sql("ALTER TABLE changing ADD m INT; UPDATE changing SET m = 2");
  expect(await read()).toEqual([["1", "2"]]);
  await client.query("CREATE TEMPORARY VIEW changing AS SELECT 1 AS n");
  expect(await read()).toEqual([["1"]]);
});

test("SQL can prepare a statement too", async () => {
  const client = await connect(server);
  await client.query("PREPARE named (numeric) AS SELECT name FROM things WHERE price < $1 AND id = $2");
  expect(await client.rows("EXECUTE Named (-1.5, '1')")).toEqual([["Zoë"]]);
  expect([await client.refusal("EXECUTE named (1)"), await client.refusal("DEALLOCATE named; EXECUTE named")]).toEqual([
    "42601",
    "26000",
  ]);
});

test("an error says where it is in the client's text", async () => {
  const client = await connect(server);
  await expect(client.query("SELECT '😀'; COPY (SELECT nope FROM things) TO STDOUT")).rejects.toMatchObject({
    position: "26",
  });
});

test("a rollback never claims to have undone a write", async () => {
  const client = await connect(server);
  const insert = (id) => `INSERT INTO orders (id) VALUES (${id})`;
  const kept = { code: "0A000", message: expect.stringContaining("1 earlier write has been committed") };
  expect((await client.query("BEGIN; SELECT 1; ROLLBACK")).at(-1).command).toBe("ROLLBACK");
  await expect(client.query(`BEGIN; ${insert(1)}; ROLLBACK`)).rejects.toMatchObject(kept);
  await expect(client.query(`BEGIN; SAVEPOINT a; ${insert(2)}; ROLLBACK TO a`)).rejects.toMatchObject(kept);
  expect(await client.refusal("SELECT 1")).toBe("25P02");
  await expect(client.query("COMMIT")).rejects.toMatchObject(kept);
  await expect(client.query(`${insert(3)}; SELECT * FROM nothing`)).rejects.toMatchObject({ detail: kept.message });

  expect(await client.refusal(`BEGIN; ${insert(4)}; SAVEPOINT a; SELECT * FROM nothing`)).toBe("42P01");
  expect((await client.query("ROLLBACK TO SAVEPOINT a; COMMIT")).at(-1).command).toBe("COMMIT");
  expect(await client.refusal(`BEGIN READ ONLY; ${insert(5)}`)).toBe("25006");
  expect((await client.query("COMMIT")).command).toBe("ROLLBACK");
  for (const reset of ["RESET ALL", "DISCARD ALL"])
    expect(await client.refusal(`ROLLBACK; BEGIN READ ONLY; ${reset}; ${insert(5)}`)).toBe("25006");
  await client.query("ROLLBACK");
  expect(await client.rows("SELECT id FROM orders ORDER BY id")).toEqual([["1"], ["2"], ["3"], ["4"]]);
});

test("settings are the session's, and end with their transaction as in Postgres", async () => {
  const client = await connect(server);
  const warnings = [];
  client.on("notice", ({ message }) => warnings.push(message));
  const sent = async (script) =>
    (await client.query(`${script}; SELECT sent::text AS t FROM default_database.things WHERE id = 1`)).at(-1).rows[0]
      .t;
  expect(await sent("SET TIME ZONE 'GMT-02:00'")).toContain(" 12:00");
  expect(await sent("BEGIN; SET LOCAL timezone TO 3")).toContain(" 13:00");
  expect(await sent("COMMIT; BEGIN; SET timezone = 'Asia/Tokyo'; ROLLBACK")).toContain(" 12:00");
  await client.query(
    "CREATE SCHEMA other; SET search_path TO nothing, other; SET work_mem = '1GB'; CREATE TEMPORARY VIEW v AS SELECT 1",
  );
  expect([await client.rows("SHOW search_path"), warnings]).toEqual([
    [["other"]],
    ["The setting 'work_mem' has no effect here."],
  ]);
  expect(await sent("DISCARD ALL")).toContain(" 10:00");
  expect([await client.refusal("TABLE other.v"), await client.rows("SHOW CURRENT DATABASE")]).toEqual([
    "42P01",
    [["default_database"]],
  ]);
});
