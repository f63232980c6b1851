import { expect, test } from "bun:test";
import { refused, TestEngine } from "../../support/engine.ts";

const NASTY = "a'b\"c\\d\te\nf\r{g},NULL`é😀\\N\\";
const sqlText = (text) => `'${text.replaceAll("'", "''")}'`;

/** Each of our types, with values at its edges. */
const OURS = {
  BOOLEAN: ["TRUE", "FALSE"],
  TINYINT: ["-128", "127"],
  SMALLINT: ["-32768", "32767"],
  INT: ["-2147483648", "2147483647"],
  BIGINT: ["-9223372036854775808", "9223372036854775807"],
  FLOAT: ["16777216", "1.2345678E-30"],
  DOUBLE: ["0.30000000000000004E0", "-1.7976931348623157E308"],
  "DECIMAL(38, 10)": ["'-9999999999999999999999999999.9999999999'", "0.0000000001"],
  "CHAR(3)": ["'a'", "''"],
  STRING: [sqlText(NASTY), "''"],
  BYTES: ["x'005c0a27ff'", "x''"],
  DATE: ["'0001-01-01'", "'9999-12-31'"],
  "TIME(3)": ["'00:00:00'", "'23:59:59.999'"],
  "TIMESTAMP(6)": ["'1000-01-01 00:00:00.000001'", "'9999-12-31 23:59:59.999999'"],
  "TIMESTAMP_LTZ(6)": ["'2026-03-29 03:00:00.000001'", "'1971-01-01 00:00:00'"],
  VARIANT: [`CAST(MAP[${sqlText(NASTY)}, 1.5] AS VARIANT)`, "PARSE_JSON('null')"],
  "ARRAY<STRING>": [`ARRAY[${sqlText(NASTY)}, NULL, 'NULL', '']`, "ARRAY[' ']"],
  "ARRAY<BYTES>": ["ARRAY[x'5c', NULL]", "ARRAY[x'']"],
  "ARRAY<ARRAY<INT>>": ["ARRAY[ARRAY[1], ARRAY[2, 3]]", "ARRAY[ARRAY[1, NULL]]"],
  "MAP<STRING, BIGINT>": ["MAP['a', 9223372036854775807]", `MAP[${sqlText(NASTY)}, 1]`],
  "ROW<a INT, b TIMESTAMP(3)>": ["ROW(1, '2026-01-01 00:00:00.5')", "ROW(2, NULL)"],
};

/** A database's own type, a value in its SQL, and the type and the text that we read. */
const THEIRS = {
  Postgres: [
    ["uuid", "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'", "STRING", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
    ["mood", "'glad'", "STRING", "glad"],
    ["jsonb", `'{"a":[1,null]}'`, "STRING", '{"a": [1, null]}'],
    ["json", `'{"a" :1}'`, "STRING", '{"a" :1}'],
    ["inet", "'10.0.0.1'", "STRING", "10.0.0.1"],
    ["interval", "'1 mon 2 s'", "STRING", "1 mon 00:00:02"],
    ["bit(3)", "B'101'", "STRING", "101"],
    ["money", "-1234.5", "DECIMAL(19, 2)", "-1234.50"],
    ["numeric", "1.500000000000000001", "DECIMAL(38, 18)", "1.500000000000000001"],
    ["numeric(50, 2)", "1e45", "STRING", `1${"0".repeat(45)}.00`],
    ["float8", "'-Infinity'", "DOUBLE", "-Infinity"],
    ["float4", "'NaN'", "FLOAT", "NaN"],
    ["int[][]", "'{{1,2},{3,NULL}}'", "ARRAY<ARRAY<INT>>", "[[1, 2], [3, NULL]]"],
    ["mood[]", "'{glad}'", "ARRAY<STRING>", "[glad]"],
    ["timestamptz", "'2026-01-01 00:00:00+05'", "TIMESTAMP_LTZ(6)", "2025-12-31 20:00:00.000000"],
  ],
  MySQL: [
    ["TINYINT UNSIGNED", "255", "SMALLINT", "255"],
    ["INT UNSIGNED ZEROFILL", "4294967295", "BIGINT", "4294967295"],
    ["BIGINT UNSIGNED", "18446744073709551615", "DECIMAL(20, 0)", "18446744073709551615"],
    ["BOOLEAN", "TRUE", "BOOLEAN", "TRUE"],
    ["BIT(1)", "b'1'", "BOOLEAN", "TRUE"],
    ["BIT(64)", "~0", "DECIMAL(20, 0)", "18446744073709551615"],
    ["YEAR", "2026", "SMALLINT", "2026"],
    ["FLOAT", "1.2345678", "FLOAT", "1.2345678"],
    ["DECIMAL(65, 2)", "1e45", "STRING", `1${"0".repeat(45)}.00`],
    ["ENUM('sad', 'glad')", "'glad'", "STRING", "glad"],
    ["SET('a', 'b')", "'b,a'", "STRING", "a,b"],
    ["JSON", `'{"a":[1,null]}'`, "STRING", '{"a": [1, null]}'],
    ["TEXT CHARACTER SET latin1", "'é\\0'", "STRING", "é\0"],
    ["TIMESTAMP(6) NULL", "'2026-01-01 00:00:00+05:00'", "TIMESTAMP_LTZ(6)", "2025-12-31 20:00:00.000000"],
  ],
};

/** Values that no type of ours has. */
const BEYOND = {
  Postgres: [
    ["date", "'infinity'", "DATE"],
    ["timestamp", "'0001-01-01 BC'", "TIMESTAMP(6)"],
    ["numeric", "'NaN'", "DECIMAL(38, 18)"],
    ["numeric", "1e30", "DECIMAL(38, 18)"],
    ["numeric", "1.0 / 3", "DECIMAL(38, 18)"],
    ["numeric[]", "'{0.0000000000000000001}'", "ARRAY<DECIMAL(38, 18)>"],
    ["time", "'01:02:03.000004'", "TIME(3)"],
    ["bigint", "3000000000", "INT"],
    ["numeric(3, 1)", "1.5", "INT"],
  ],
  MySQL: [
    ["DATE", "'0000-00-00'", "DATE"],
    ["DATETIME", "'2026-00-10 00:00:00'", "TIMESTAMP(0)"],
    ["TIME", "'-01:00:00'", "TIME"],
    ["TIME", "'25:00:00'", "TIME"],
    ["TIME(6)", "'01:02:03.000004'", "TIME(6)"],
    ["BOOLEAN", "5", "BOOLEAN"],
    ["BIGINT UNSIGNED", "~0", "BIGINT"],
  ],
};

export function valuesSuite(server) {
  const isPostgres = server.name === "Postgres";
  const start = async (script) => {
    const [t, db] = [await TestEngine.open(), await server.create(script)];
    await t.sql("SET 'table.local-time-zone' = 'Europe/Berlin'");
    return { t, db };
  };

  test("each of our types comes back as it was written", async () => {
    const { t, db } = await start();
    const types = Object.keys(OURS);
    const columns = `id INT, ${types.map((type, index) => `c${index} ${type}`).join(", ")}`;
    const row = (id) => `(${id}, ${types.map((type) => `CAST(${OURS[type][id] ?? "NULL"} AS ${type})`).join(", ")})`;
    await t.sql(`CREATE TABLE here (${columns}); CREATE TABLE there (${columns}) ${db.on("t")};
      INSERT INTO here VALUES ${[0, 1, 2].map(row).join(", ")};
      SET 'execution.runtime-mode' = 'batch'; INSERT INTO there TABLE here`);
    expect(await t.sql("SELECT * FROM there ORDER BY id")).toEqual(await t.sql("SELECT * FROM here ORDER BY id"));
  });

  test("each of the database's types is read, found by its value, and written back", async () => {
    const cases = THEIRS[server.name];
    const columns = cases.map(([type], index) => `c${index} ${type}`).join(", ");
    const { t, db } = await start(`${isPostgres ? "CREATE TYPE mood AS ENUM ('sad', 'glad');" : ""}
      CREATE TABLE t (${columns}); CREATE TABLE u (${columns});
      INSERT INTO t VALUES (${cases.map(([, value]) => value).join(", ")})`);
    await t.sql(`CREATE TABLE t ${db.on("t")}; CREATE TABLE u ${db.on("u")}`);
    expect(t.warnings).toHaveLength(isPostgres ? 2 : 1);
    expect((await t.sql("DESCRIBE t")).map(([, type]) => type)).toEqual(cases.map(([, , type]) => type));
    const texts = await t.sql(`SELECT ${cases.map((_, index) => `CAST(c${index} AS STRING)`).join(", ")} FROM t`);
    expect(texts).toEqual([cases.map(([, , , text]) => text)]);
    const strings = cases.flatMap(([, , type, text], index) =>
      type === "STRING" ? [[`c${index}`, sqlText(text)]] : [],
    );
    const found = strings.map(([name, text]) => `${name} IN (${text}, 'nonsense')`).join(" AND ");
    expect(await t.value(`SELECT COUNT(*) FROM t WHERE ${found}`)).toBe(1);
    await t.sql("SET 'execution.runtime-mode' = 'batch'; INSERT INTO u TABLE t");
    expect(await db.lines("SELECT * FROM u")).toEqual(await db.lines("SELECT * FROM t"));
  });

  test("a value that its declared type lacks is an error, and can be read as a STRING", async () => {
    const { t, db } = await start();
    for (const [index, [theirs, value, ours]] of BEYOND[server.name].entries()) {
      await db.run(
        `${isPostgres ? "" : "SET sql_mode = '';"} CREATE TABLE t${index} (v ${theirs}); INSERT INTO t${index} VALUES (${value})`,
      );
      await refused(t, `CREATE TABLE t${index} (v ${ours}) ${db.on(`t${index}`)}; TABLE t${index}`, "`v`");
      const text = await t.value(`CREATE TABLE s${index} (v STRING) ${db.on(`t${index}`)}; TABLE s${index}`);
      expect([text]).toEqual(await db.lines(`SELECT * FROM t${index}`));
    }
    if (isPostgres) return;
    await refused(t, "TABLE t0", "zeroDateTimeBehavior=CONVERT_TO_NULL");
    await t.sql(`CREATE TABLE z ${db.on("t0", { url: `${db.url}?zeroDateTimeBehavior=CONVERT_TO_NULL` })}`);
    expect(await t.sql("SELECT * FROM z WHERE v IS NULL")).toEqual([[null]]);
  });

  test("a value that the database would round or cannot hold is refused", async () => {
    const { t, db } = await start(
      `CREATE TABLE t (d DECIMAL(5, 2), i INT, ts ${isPostgres ? "TIMESTAMP(0)" : "DATETIME"}, dt DATE, f DOUBLE PRECISION, s TEXT)`,
    );
    await t.sql(
      `CREATE TABLE t (d DECIMAL(9, 4), i DOUBLE, ts TIMESTAMP(3), dt TIMESTAMP(0), f DOUBLE, s STRING) ${db.on("t")}`,
    );
    const insert = (column, value) => `INSERT INTO t (${column}) VALUES (${value})`;
    const noon = "TIMESTAMP '2026-01-01 12:00:00";
    for (const [column, value] of Object.entries({ d: "1.005", i: "1.5", ts: `${noon}.5'`, dt: `${noon}'` })) {
      await refused(t, insert(column, value), `of the column \`${column}\` does not fit`);
    }
    if (isPostgres) await refused(t, insert("s", "'a\0'"), "`s` holds a NUL");
    else await refused(t, insert("f", "CAST('NaN' AS DOUBLE)"), "'f'");
    await t.sql(insert("d, i, ts, dt", `1.25, 2, ${noon}', TIMESTAMP '2026-01-01 00:00:00'`));
    await t.sql(`SET 'table.exec.lossy-values' = 'flink'; ${insert("d", "1.005")}`);
    expect(await db.lines("SELECT d, i, ts, dt FROM t ORDER BY d")).toEqual([
      "1.01|NULL|NULL|NULL",
      "1.25|2|2026-01-01 12:00:00|2026-01-01",
    ]);
  });

  test("a wall-clock time and an instant are converted in the session's zone", async () => {
    const { t, db } = await start(
      isPostgres ? "CREATE TABLE t (a TIMESTAMPTZ, b TIMESTAMP)" : "CREATE TABLE t (a TIMESTAMP NULL, b DATETIME)",
    );
    await t.sql(`CREATE TABLE t (a TIMESTAMP(0), b TIMESTAMP_LTZ(0)) ${db.on("t")};
      INSERT INTO t VALUES (TIMESTAMP '2026-07-01 12:00:00', TIMESTAMP '2026-07-01 12:00:00')`);
    expect((await db.lines("SELECT * FROM t"))[0]).toMatch(/^2026-07-01 10:00:00(\+00)?\|2026-07-01 12:00:00$/);
    const noon = "2026-07-01 12:00:00";
    expect(await t.sql("SELECT CAST(a AS STRING), CAST(b AS STRING) FROM t")).toEqual([[noon, noon]]);
  });

  test("names and keys stay text", async () => {
    const { t, db } = await start("CREATE TABLE victim (n INT)");
    const name = "x\"`'; DROP TABLE victim; -- ? $1 \\";
    const column = `\`${name.replaceAll("`", "``")}\``;
    await t.sql(`CREATE TABLE here (${column} STRING NOT NULL, pt AS PROCTIME());
      INSERT INTO here VALUES (${sqlText(name)}), (${sqlText(NASTY)}), ('\\');
      CREATE MATERIALIZED TABLE m (PRIMARY KEY (${column}) NOT ENFORCED) ${db.on(name)} AS SELECT ${column} FROM here; FLUSH;
      CREATE TABLE there ${db.on(name)}`);
    expect(await t.value(`SELECT COUNT(*) FROM here JOIN there FOR SYSTEM_TIME AS OF pt USING (${column})`)).toBe(3);
    await t.sql(`DELETE FROM here WHERE ${column} <> ${sqlText(NASTY)}; FLUSH`);
    expect(await t.sql(`SELECT * FROM there WHERE ${column} IN (${sqlText(NASTY)}, ${sqlText(name)})`)).toEqual([
      [NASTY],
    ]);
    expect(await db.lines("SELECT COUNT(*) FROM victim")).toEqual(["0"]);
  });
}
