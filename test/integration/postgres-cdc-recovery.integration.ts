/** `postgres-cdc` when either side is lost, put back or badly set up. */
import { expect, onTestFinished, test } from "bun:test";
import { rmSync } from "node:fs";
import { SQL } from "bun";
import fc from "fast-check";
import { run } from "../../scripts/java.ts";
import { certificateOf, dataOf, restartPostgres, startPostgres, stopPostgres } from "../../scripts/postgres-server.ts";
import { mtbin as command, TestServer, until } from "../support/binary.ts";
import { usePostgres } from "./postgres.ts";
import { follow } from "./postgres-cdc.ts";

const postgres = usePostgres();

const ITEMS =
  "CREATE TABLE items (id int PRIMARY KEY, n int); INSERT INTO items SELECT n, n FROM generate_series(1, 100) n;";

test("CREATE says what is missing, and takes a user who has just enough", async () => {
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `${ITEMS} CREATE TABLE log (line text); CREATE VIEW v AS SELECT 1; CREATE USER ann PASSWORD 'it is secret'`,
    { env: { MTBIN_SECRET_PG: "it is secret" }, prepare: (folder) => run(["cp", certificateOf(postgres), folder]) },
  );
  const refuses = (clauses, message) => expect(mtbin.sql(`CREATE TABLE t ${clauses}`)).rejects.toThrow(message);
  await refuses(on("log"), "Give it a primary key, or run there: ALTER TABLE log REPLICA IDENTITY FULL");
  await refuses(on("Items"), 'The table "public"."Items" does not exist');
  await refuses(on("v"), "is no table");
  await refuses(`(id INT, m INT) ${on("items")}`, "The column `m` does not exist");
  await refuses(`(id INT, n DATE) ${on("items")}`, "is integer, which cannot be read as DATE. Declare it INT.");
  await refuses(`(n INT) ${on("items")}`, "Declare those columns as the PRIMARY KEY");
  await refuses(on("items", { password: "wrong" }), "password authentication failed");
  await refuses(on("items", { "slot.name": "No" }), "lower-case letters");
  await refuses(on("items", { "debezium.database.sslmode": "verify-full" }), /certificate/);

  const asAnn = on("items", {
    username: "ann",
    password: "$" + "{env:MTBIN_SECRET_PG}",
    "debezium.database.sslmode": "verify-full",
    "debezium.database.sslrootcert": "server.crt",
  });
  for (const lacked of ["ALTER ROLE", "GRANT SELECT", "CREATE PUBLICATION"]) {
    const { message } = await mtbin.sql(`CREATE TABLE t ${asAnn}`).catch((error) => error);
    const [, mend] = /run there: (.*)/i.exec(message);
    expect(mend).toStartWith(lacked);
    await source.run(mend);
  }
  await mtbin.sql(`CREATE TABLE items ${asAnn}; FLUSH`);
  await source.run("UPDATE items SET n = 0 WHERE id < 5");
  await agree("SELECT * FROM items");
  expect(
    await source.rows("SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'ann'"),
  ).toEqual([[true]]);
  await mtbin.sql("DROP TABLE items");

  await restartPostgres(postgres, "fast", { wal_level: "replica" });
  await refuses(on("items"), "ALTER SYSTEM SET wal_level = logical");
  await restartPostgres(postgres, "fast", { wal_level: "logical" });
});

test.each([
  ["is gone", "pg_drop_replication_slot(slot_name)"],
  ["is past what mtbin has committed", "pg_replication_slot_advance(slot_name, pg_current_wal_flush_lsn())"],
])("a slot that %s takes a new snapshot, and readers get only the difference", async (state, loss) => {
  const { source, mtbin, on, agree } = await follow(postgres, ITEMS);
  await mtbin.sql(`CREATE TABLE items ${on("items")}; CREATE MATERIALIZED TABLE copy AS SELECT * FROM items; FLUSH`);
  await mtbin.process.stop();
  await source.run(
    "UPDATE items SET n = 0 WHERE id = 1; DELETE FROM items WHERE id = 2; INSERT INTO items VALUES (101, 1)",
  );
  const lose = `SELECT ${loss}::text FROM pg_replication_slots WHERE slot_name = '${source.name}' AND NOT active`;
  await until(async () => (await source.rows(lose)).length > 0);
  await mtbin.restart();
  await agree("SELECT * FROM copy", "SELECT * FROM items");
  expect(await mtbin.status("copy", "rows_read")).toBe(3);
  expect(mtbin.process.stderr).toContain(`takes a new snapshot, as the slot ${state}`);
});

test.each([
  ["has not reached the old position", 0],
  ["has passed the old position", 20_000],
])("a source that is put back, and whose WAL %s, takes a new snapshot", async (_, noise) => {
  const { source, mtbin, on, agree } = await follow(postgres, `${ITEMS} CREATE TABLE noise (n int)`);
  const backup = `${dataOf(postgres)}.backup`;
  await mtbin.sql(`CREATE TABLE items ${on("items")}; FLUSH`);
  await stopPostgres(postgres);
  run(["cp", "-a", dataOf(postgres), backup]);
  await startPostgres(postgres);
  await source.run("UPDATE items SET n = -n; INSERT INTO noise SELECT generate_series(1, 5000)");
  await agree("SELECT * FROM items");
  expect(mtbin.process.stderr).not.toContain("new snapshot");

  await mtbin.process.stop();
  await stopPostgres(postgres);
  rmSync(dataOf(postgres), { recursive: true });
  run(["mv", backup, dataOf(postgres)]);
  await startPostgres(postgres);
  await source.run(`INSERT INTO noise SELECT generate_series(1, ${noise})`);
  await mtbin.restart();
  await agree("SELECT * FROM items");
  expect(mtbin.process.stderr).toContain("the database has been restored");
});

test("a restored backup leaves the slot alone while the original reads it, and then takes it over", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, `${ITEMS} CREATE TABLE later (id int PRIMARY KEY)`);
  await mtbin.sql(`CREATE TABLE items ${on("items")}; FLUSH`);
  await command(["backup", "--data", "data", "backup"], { folder: mtbin.folder });
  await mtbin.sql(`CREATE TABLE later ${on("later")}; FLUSH`);
  await source.run("DELETE FROM items WHERE id > 10");
  await agree("SELECT * FROM items");

  await using copy = await TestServer.start({
    prepare: (folder) => command(["restore", mtbin.path("backup"), "--data", "data"], { folder }),
  });
  const status = async () => (await copy.sql("SELECT status, last_error FROM information_schema.replicated_tables"))[0];
  await until(async () => (await status())[0] === "DEGRADED");
  expect((await status())[1]).toContain("is in use");
  expect(await copy.value("SELECT COUNT(*) FROM items")).toBe(100);
  await source.run("INSERT INTO later VALUES (1)");
  await agree("SELECT * FROM later");
  expect(mtbin.process.stderr).not.toContain("new snapshot");

  await mtbin.process.stop();
  await until(async () => (await copy.value("SELECT COUNT(*) FROM items")) === 10);
});

test("a slot goes on as soon as its tables have the new password", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, `${ITEMS} CREATE USER cy SUPERUSER PASSWORD 'old'`);
  await mtbin.sql(`CREATE TABLE items ${on("items", { username: "cy", password: "old" })}; FLUSH`);
  await source.run("ALTER USER cy PASSWORD 'new'; DELETE FROM items WHERE id > 1");
  await mtbin.restart();
  await expect(mtbin.sql("FLUSH")).rejects.toThrow("password authentication failed");
  await mtbin.sql("ALTER TABLE items SET ('password' = 'new')");
  await agree("SELECT * FROM items");
});

test("a snapshot waits for a transaction that is open, while the slot's other tables go on", async () => {
  const { source, mtbin, on, agree } = await follow(postgres, `${ITEMS} CREATE TABLE later (id int PRIMARY KEY)`);
  await mtbin.sql(`CREATE TABLE items ${on("items")}; FLUSH`);
  const other = new SQL(source.url, { max: 1 });
  onTestFinished(() => other.close({ timeout: 0 }));
  await other.unsafe("BEGIN; INSERT INTO later VALUES (1); DELETE FROM items WHERE id = 1").simple();
  await mtbin.sql(`CREATE TABLE later ${on("later")}; CREATE MATERIALIZED TABLE n AS SELECT COUNT(*) AS n FROM later`);
  await source.run("INSERT INTO items VALUES (101, 0); INSERT INTO later VALUES (2)");
  await until(async () => (await mtbin.value("SELECT COUNT(*) FROM items")) === 101);
  expect(await mtbin.sql("SELECT table_name, status FROM information_schema.replicated_tables")).toEqual([
    ["items", "RUNNING"],
    ["later", "PENDING"],
  ]);
  expect(await mtbin.status("n", "waiting_for")).toContain("which is loading");
  await other.unsafe("COMMIT").simple();
  await agree(
    "SELECT (SELECT COUNT(*) FROM items), (SELECT n FROM n)",
    "SELECT (SELECT COUNT(*) FROM items), (SELECT COUNT(*) FROM later)",
  );
});

test("a transaction that is larger than memory arrives whole", async () => {
  const rows = Number(process.env.CDC_LARGE_ROWS ?? 100_000);
  const { source, mtbin, on, agree } = await follow(postgres, "CREATE TABLE t (id int PRIMARY KEY, v text)", {
    args: ["--memory", "256MB"],
  });
  await mtbin.sql(`CREATE TABLE t ${on("t")}; FLUSH`);
  await source.run(
    `INSERT INTO t SELECT n, repeat(md5(n::text), 30) FROM generate_series(1, ${rows}) n; DELETE FROM t WHERE id % 10 = 0`,
  );
  expect(await until(() => mtbin.value("SELECT COUNT(*) FROM t"))).toBe(rows * 0.9);
  await agree("SELECT SUM(CAST(id AS BIGINT)), MAX(v) FROM t");
});

test("a slot that cannot be dropped now is dropped when its server is back", async () => {
  const { source, mtbin, on } = await follow(postgres, ITEMS);
  await mtbin.sql(`CREATE TABLE items ${on("items")}; FLUSH`);
  await stopPostgres(postgres);
  expect(await mtbin.value("SELECT COUNT(*) FROM items")).toBe(100);
  await expect(mtbin.sql("FLUSH")).rejects.toThrow("Cannot connect to PostgreSQL");
  expect(await (await mtbin.post("/sql", "DROP TABLE items")).text()).toContain("is not dropped yet");
  await startPostgres(postgres);
  await mtbin.restart();
  await until(async () => (await mtbin.sql("SHOW JOBS")).length === 0);
  expect(await source.rows(`SELECT 1 FROM pg_replication_slots WHERE slot_name = '${source.name}'`)).toEqual([]);
});

test("random transactions, with tables that join the slot late and restarts, end as in Postgres", async () => {
  const seed = Number(process.env.SEED ?? 1);
  const columns = "id int, n int, body text";
  const { source, mtbin, on, agree } = await follow(
    postgres,
    `CREATE TABLE keyed (${columns}, PRIMARY KEY (id)); CREATE TABLE bag (${columns}); ALTER TABLE bag REPLICA IDENTITY FULL;
     CREATE TABLE parted (${columns}, PRIMARY KEY (id)) PARTITION BY HASH (id);
     ${[0, 1].map((part) => `CREATE TABLE p${part} PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER ${part});`).join("")}`,
  );
  const names = ["keyed", "bag", "parted"];
  const body = (n) =>
    n % 2 ? "NULL" : `(SELECT string_agg(md5(${n} || '-' || i), '') FROM generate_series(1, 300) i)`;
  const statement = fc
    .tuple(fc.constantFrom(...names), fc.nat(12), fc.nat(12), fc.nat(19))
    .map(([table, a, b, kind]) => {
      if (kind < 7)
        return `INSERT INTO ${table} SELECT i, ${b}, ${body(b)} FROM generate_series(${a}, ${a + 3}) i ON CONFLICT DO NOTHING`;
      if (kind < 11) return `UPDATE ${table} SET n = n + 1 WHERE id >= ${a}`;
      if (kind < 13) return `UPDATE ${table} SET body = ${body(b)} WHERE id = ${a}`;
      if (kind < 16) return `DELETE FROM ${table} WHERE id = ${b}; UPDATE ${table} SET id = ${b} WHERE id = ${a}`;
      if (kind < 19)
        return `SAVEPOINT s; DELETE FROM ${table}; ROLLBACK TO s; DELETE FROM ${table} WHERE id % 4 = ${a % 4}`;
      return `TRUNCATE ${table}`;
    });
  const transactions = fc.sample(fc.array(statement, { minLength: 1, maxLength: 6 }), { seed, numRuns: 240 });
  const declared = [];
  for (const [index, statements] of transactions.entries()) {
    await source.run(`BEGIN; ${statements.join(";")}; COMMIT`);
    if (index % 40 === 5) {
      const [name, table] = [`t${index}`, names[declared.length % names.length]];
      declared.push([name, table]);
      await mtbin.sql(`CREATE TABLE ${name} ${on(table)}`);
    }
    if (index % 100 === 60) await mtbin.restart("SIGKILL");
    if (index % 30 !== 29) continue;
    for (const [name, table] of declared)
      await agree(`SELECT id, n, MD5(body) FROM ${name}`, `SELECT id, n, MD5(body) FROM ${table}`);
    expect(mtbin.process.stderr).not.toMatch(/new snapshot|failed/);
  }
});
