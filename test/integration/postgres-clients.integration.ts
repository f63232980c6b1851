/** Real clients of Postgres, unchanged, against `--pg-port`. Node's `pg` is in `test/server/postgres`. */
import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { join } from "node:path";
import { condaEnvironment } from "../../scripts/conda.ts";
import { CACHE, install, QUICK_JVM } from "../../scripts/java.ts";
import { Process, type TestServer } from "../support/binary.ts";
import { scratchFolder } from "../support/engine.ts";
import { EVERY_TYPE, postgresPortOf, startWithPostgres } from "../support/postgres-port.ts";
import { runProgram } from "./postgres.ts";

const CLIENTS = join(import.meta.dir, "clients");
const JDBC = join(CACHE, "postgres-jdbc");

let server: TestServer;
let python: string;
beforeAll(async () => {
  python = join(condaEnvironment("postgres-clients", ["python=3.13", "psycopg", "sqlalchemy", "asyncpg"]), "python");
  install(JDBC, { withDependencies: ["org.postgresql:postgresql:42.7.7"] });
  server = await startWithPostgres({ script: EVERY_TYPE });
}, 900_000);
beforeEach(() => server.sql("DELETE FROM orders; DELETE FROM things WHERE id > 2; DROP TABLE IF EXISTS visits"));
afterAll(() => server.close());

const urlOf = (port, login = "ada") => `postgresql://${login}@127.0.0.1:${port}/default_catalog`;
const psql = (script, url = urlOf(server.pgPort)) =>
  runProgram("psql", ["-XAtq", "-v", "ON_ERROR_STOP=1", url], script);

async function run(command) {
  const child = Bun.spawn(command, { stderr: "pipe" });
  const [output, errors, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0) throw new Error(output + errors);
  return output;
}

test("psql lists and describes", async () => {
  expect(await psql("\\dt")).toBe(
    ["orders", "sales", "things"].map((name) => `default_database|${name}|table|mtbin\n`).join(""),
  );
  expect(await psql("\\d orders")).toBe(
    "id|bigint||not null|\ncity|text|||\namount|numeric(10,2)|||\nplaced|timestamp(3) without time zone|||\n",
  );
  expect(await psql("\\pset tuples_only off\n\\d+ things")).toMatch(
    /In euros.*"things_pkey" PRIMARY KEY, btree \(id\)/s,
  );
  expect(await psql("\\sv priced")).toContain("FROM `default_catalog`.`default_database`.`things`");
  expect(await psql("\\l")).toStartWith("default_catalog|mtbin|UTF8|");
  expect(await psql("\\dn")).toBe("default_database|mtbin\n");
});

test.each([
  "",
  "CSV HEADER",
  "(FORMAT csv, DELIMITER ';', NULL 'none', QUOTE '''', ESCAPE '\\')",
  "(DELIMITER '|', NULL '')",
  "BINARY",
])("psql copies every type out and in again with the options %p", async (options) => {
  const file = join(scratchFolder(), "rows");
  await server.sql(`INSERT INTO things (id, note) VALUES (3, E'\\\\.\\t|;''"\\r\\n\\\\N'), (4, 'none')`);
  const before = await server.sql("SELECT * FROM things ORDER BY id");
  await psql(
    `\\copy things TO '${file}' ${options}\nCREATE TABLE visits LIKE things;\n\\copy visits FROM '${file}' ${options}`,
  );
  expect(await server.sql("SELECT * FROM visits ORDER BY id")).toEqual(before);
});

test("psql signs in over TLS, and is refused without it", async () => {
  const folder = scratchFolder();
  const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(folder, name));
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"];
  await run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert, ...subject]);
  const token = "t".repeat(24);
  const flags = ["--port", "0", "--pg-port", "0", "--tls-cert", cert, "--tls-key", key, "--admin-token", token];
  const secure = Process.forTest(["serve", ...flags], { folder });
  await secure.shows(/https:/);
  const url = urlOf(postgresPortOf(secure), `admin:${token}`);
  const wide = "SELECT REPEAT('x', 3000000);";
  expect(await psql(wide, `${url}?sslmode=verify-full&sslrootcert=${cert}`)).toHaveLength(3_000_001);
  await expect(psql("SELECT 1", `${url}?sslmode=disable`)).rejects.toThrow("This server needs TLS");
});

test("the JDBC driver reads metadata, prepares, batches and fetches", async () => {
  const java = [
    "java",
    ...QUICK_JVM,
    "-Dfile.encoding=UTF-8",
    "-Dstdout.encoding=UTF-8",
    "-cp",
    join(JDBC, "lib", "*"),
  ];
  expect((await run([...java, join(CLIENTS, "PostgresJdbc.java"), String(server.pgPort)])).split("\n")).toEqual([
    "catalogs [default_catalog]",
    "current default_catalog default_database",
    "tables [orders TABLE, sales TABLE, things TABLE, priced VIEW]",
    "columns [id int8 0 NO, city text 0 YES, amount numeric 2 YES, placed timestamp 3 YES]",
    "keys [id]",
    "indexes [orders_pkey]",
    "foreign keys []",
    "types true 2 true",
    "values [[true, -7, 9007199254740993, 1.1, -12345.60, Zoë, [0, -1], 1999-12-31, 08:30:00.250, " +
      '2025-03-01 12:00:00.123456, 2025-07-01T10:00:00.500Z, [x y, null, null], {"k":1}, numeric, 2]]',
    "batch 500",
    "fetched 12474.30",
    "rollback 0A000",
    "copied 7,,0.70,2025-01-01 07:00:00",
    "timeout 57014",
    "",
  ]);
});

test.each(["psycopg", "SQLAlchemy", "asyncpg"])("%s works", async (client) => {
  expect(await run([python, join(CLIENTS, "clients.py"), client, String(server.pgPort)])).toBe("");
});
