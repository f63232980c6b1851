/** A reader sees no more through this port than through HTTP. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import type { TestServer } from "../../support/binary.ts";
import { connect, startWithPostgres } from "../../support/postgres-port.ts";

let server: TestServer;
let token: string;
beforeAll(async () => {
  server = await startWithPostgres({ args: ["--limit", "sessions=3"] });
  await server.sql(`
    CREATE TABLE payroll (salary INT PRIMARY KEY NOT ENFORCED COMMENT 'payroll in euros') COMMENT 'The payroll';
    CREATE TABLE "it's ""open""" (n INT PRIMARY KEY NOT ENFORCED, pg_rating STRING);
    INSERT INTO "it's ""open""" VALUES (1, 'PG-13')`);
  token = await server.value("CREATE USER ada");
});
afterAll(() => server.close());

const OPEN = `"it's ""open"""`;
const asReader = async () => {
  await server.sql(`GRANT SELECT ON ${OPEN} TO ada`);
  return connect(server, { password: token });
};

test("the password is the token of the user that is named", async () => {
  for (const login of [{ password: "mtb_wrong" }, { user: "admin", password: token }]) {
    await expect(connect(server, login)).rejects.toMatchObject({ code: "28P01" });
  }
  for (let open = 0; open < 3; open++) await asReader();
  await expect(asReader()).rejects.toMatchObject({ code: "53300" });
});

test("grants hold for every way to rows", async () => {
  const ada = await asReader();
  const refused = ["TABLE payroll", "COPY payroll TO STDOUT", `COPY ${OPEN} FROM STDIN`, `DELETE FROM ${OPEN}`];
  for (const text of [...refused, "DECLARE c CURSOR WITH HOLD FOR WATCH TABLE payroll"])
    expect(await ada.refusal(text)).toBe("42501");
  const read = { name: "read", text: `SELECT pg_rating FROM ${OPEN} WHERE n = $1`, values: [1] };
  for (let run = 0; run < 30; run++) expect((await ada.query(read)).rows).toEqual([{ pg_rating: "PG-13" }]);
  await server.sql(`REVOKE SELECT ON ${OPEN} FROM ada`);
  expect(await ada.refusal(read)).toBe("42501");
});

test("the catalog holds only what its user may see at that moment, and can only be read", async () => {
  const [ada, admin] = [await asReader(), await connect(server, { user: "admin", password: server.adminToken })];
  const views = [
    "pg_class",
    "pg_attribute",
    "pg_description",
    "pg_type",
    "pg_constraint",
    "pg_stat_activity",
    "pg_roles",
  ];
  const search = `SELECT count(*) FROM (${views.map((view) => `SELECT v::text AS line FROM ${view} v`).join(" UNION ALL ")}) lines WHERE line ~ ('pay' || 'roll|sal' || 'ary')`;
  const found = async (client) => Number((await client.rows(search))[0][0]);
  const [all, none] = await Promise.all([found(admin), found(ada)]);
  expect([all > 0, none]).toEqual([true, 0]);
  await server.sql("GRANT SELECT ON payroll TO ada");
  expect(await found(ada)).toBe(all);
  await server.sql("REVOKE SELECT ON payroll FROM ada");
  expect(await found(ada)).toBe(0);
  const tables =
    "SELECT table_name, has_table_privilege(quote_ident(table_name), 'INSERT') FROM information_schema.tables WHERE table_schema = current_schema()";
  expect(await ada.rows(tables)).toEqual([[`it's "open"`, "f"]]);

  const refusals = {
    "SELECT pg_read_file('postgresql.conf')": "42501",
    "SELECT * FROM pg_authid": "42501",
    "SELECT set_config('session_authorization', 'mtbin', false)": "55P02",
    "SELECT set_own_config('role', 'mtbin', false) FROM pg_am": "42501",
    "SELECT query_to_xml('SELECT 1', true, true, '') FROM pg_am": "42501",
    "WITH gone AS (DELETE FROM pg_class RETURNING 1) SELECT * FROM gone": "25006",
    "SELECT * INTO copied FROM pg_class": "0A000",
    // The mirror of a table is empty, so the catalog must never answer for one.
    [`SELECT pg_typeof(n) FROM ${OPEN}`]: "42883",
  };
  expect(await Array.fromAsync(Object.keys(refusals), (text) => ada.refusal(text))).toEqual(Object.values(refusals));

  const oid = "SELECT oid FROM pg_class WHERE relname LIKE 'it''s %' AND relkind = 'r'";
  expect(await ada.rows(oid)).toEqual(await admin.rows(oid));
  await ada.query("SET statement_timeout = 200");
  const endless = ada.refusal(
    "WITH RECURSIVE r AS (SELECT 1 FROM pg_am UNION ALL SELECT 1 FROM r) SELECT count(*) FROM r",
  );
  expect([await admin.rows("SELECT current_user, current_database()"), await endless]).toEqual([
    [["admin", "default_catalog"]],
    "57014",
  ]);

  await ada.query("RESET statement_timeout");
  const { rows } = await admin.query({ name: "reset", text: "ALTER USER ada RESET TOKEN" });
  expect([await ada.refusal(oid), await ada.refusal(`TABLE ${OPEN}`)]).toEqual(["42501", "42501"]);
  token = rows[0].token;
  expect(token).toStartWith("mtb_");
});

test("a cursor has the rows of its DECLARE, and gives none once its grant or its token has gone", async () => {
  await server.sql("CREATE TABLE news (n INT); INSERT INTO news VALUES (1), (2), (3); GRANT SELECT ON news TO ada");
  const ada = await asReader();
  const declare = (name, query = "TABLE news") => ada.query(`DECLARE ${name} CURSOR WITH HOLD FOR ${query}`);
  for (const name of ["whole", "unread", "begun"]) await declare(name);
  await declare("live", "WATCH TABLE news");
  await server.sql("INSERT INTO news VALUES (4)");
  expect(await ada.rows("FETCH ALL FROM whole")).toEqual([["1"], ["2"], ["3"]]);
  for (const name of ["begun", "live"]) await ada.query(`FETCH 1 FROM ${name}`);
  await server.sql("REVOKE SELECT ON news FROM ada");
  for (const name of ["unread", "begun", "live"]) expect(await ada.refusal(`FETCH 1 FROM ${name}`)).toBe("42501");

  await declare("last", `TABLE ${OPEN}`);
  for (let more = 0; more < 2; more++) await asReader();
  token = await server.value("ALTER USER ada RESET TOKEN");
  expect(await ada.refusal("FETCH 1 FROM last")).toBe("42501");
  // The old token's connections had all of the user's sessions.
  expect(await (await asReader()).rows("SELECT 1")).toEqual([["1"]]);
});
