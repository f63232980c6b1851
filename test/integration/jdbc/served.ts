/** Through the built executable. */
import { expect, test } from "bun:test";
import { copyFileSync } from "node:fs";
import { TestServer, until } from "../../support/binary.ts";
import { seeded } from "../../support/random.ts";

const KILLS = Number(process.env.KILLS ?? 5);

export function servedSuite(server) {
  test("a secret comes from the environment and is never shown, and a certificate is checked", async () => {
    const db = await server.create("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)");
    const env = { MTBIN_SECRET_DB: db.password, PGPASSWORD: db.password, MYSQL_PASSWORD: db.password };
    await using mtbin = await TestServer.start({ env });
    copyFileSync(server.certificate, mtbin.path("ca.pem"));
    const read = (query, password) =>
      mtbin.sql(
        `DROP TABLE IF EXISTS t; CREATE TABLE t (n INT) ${db.on("t", { url: `${db.url}?${query}`, password })}; TABLE t`,
      );
    const reference = ["$", "{env:MTBIN_SECRET_DB}"].join("");
    const [verifying, trusting] =
      server.name === "Postgres"
        ? ["sslmode=verify-full", "sslrootcert=ca.pem"]
        : ["sslMode=VERIFY_CA", "trustCertificateKeyStoreUrl=file:ca.pem"];
    expect(await read(`${verifying}&${trusting}`, reference)).toEqual([[1]]);
    await expect(read(verifying, reference)).rejects.toThrow("self signed certificate");
    expect(await read(`password=${reference}`)).toEqual([[1]]);
    await expect(read("")).rejects.toThrow(/password authentication failed|Access denied/);
    const refusal = await read("password=hunter2").catch(({ message }) => message);
    const shown = [refusal, await mtbin.value("SHOW CREATE TABLE t"), mtbin.process.stdout, mtbin.process.stderr];
    expect(shown.join()).not.toContain("hunter2");
    expect(shown[1]).toContain("password=******");
  }, 120_000);

  test(
    `${KILLS} kills of mtbin and a crash of the database lose and repeat nothing, and each commit is whole`,
    async () => {
      const random = seeded(Number(process.env.SEED ?? 1));
      const db = await server.create();
      await using mtbin = await TestServer.start();
      const sums = "SELECT account, SUM(amount) AS amount FROM moves GROUP BY account HAVING SUM(amount) <> 0";
      const key = "PRIMARY KEY (account) NOT ENFORCED";
      await mtbin.sql(`CREATE TABLE moves (id INT, account INT NOT NULL, amount INT) WITH ('changelog.mode' = 'append');
        CREATE MATERIALIZED TABLE sums (${key}) ${db.on("sums")} AS ${sums};
        CREATE MATERIALIZED TABLE log ${db.on("log")} AS TABLE moves;
        CREATE TABLE job_sums (account INT, amount INT, ${key}) ${db.on("job_sums")}; INSERT INTO job_sums ${sums};
        CREATE TABLE job_log (id INT, account INT, amount INT) ${db.on("job_log")}; INSERT INTO job_log TABLE moves`);
      const tables = { sums, job_sums: sums, log: "TABLE moves", job_log: "TABLE moves" };
      let moves = 0;
      const move = () => `(${++moves}, ${random.below(20)}, 1), (${moves}, ${random.below(20)}, -1)`;
      const write = async () => {
        for (;;)
          await mtbin.sql(`INSERT INTO moves VALUES ${Array.from({ length: 1 + random.below(30) }, move).join()}`);
      };
      for (let kill = 0; kill < KILLS; kill++) {
        const writing = write().catch(() => {});
        const crashes = kill % 5 === 2;
        const goal = moves + 100 + random.below(300);
        await until(async () => {
          for (const table of Object.keys(tables)) {
            expect(await db.lines(`SELECT COALESCE(SUM(amount), 0) FROM ${table}`)).toEqual(["0"]);
          }
          return moves > goal;
        });
        if (crashes) await server.crash();
        await mtbin.process.stop("SIGKILL");
        await writing;
        await mtbin.restart();
        if (crashes) await server.start();
      }
      await mtbin.sql("FLUSH");
      for (const [table, query] of Object.entries(tables)) {
        const expected = (await mtbin.sql(query)).map((row) => row.join("|"));
        expect((await db.lines(`SELECT * FROM ${table}`)).sort()).toEqual(expected.sort());
      }
    },
    60_000 * KILLS,
  );

  test("an INSERT job that is killed goes on after its last key, while the table changes", async () => {
    const db =
      await server.create(`CREATE TABLE digits (d INT); INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
      CREATE TABLE t (id INT PRIMARY KEY, n INT);
      INSERT INTO t SELECT a.d + 10 * b.d + 100 * c.d + 1000 * e.d + 10000 * f.d, 0 FROM digits a, digits b, digits c, digits e, digits f`);
    await using mtbin = await TestServer.start();
    // The job fails at a row in the middle, after it has committed those before.
    await db.run("UPDATE t SET n = 1 WHERE id = 90000");
    await mtbin.sql(`SET 'execution.checkpointing.interval' = '1 ms'; CREATE TABLE t ${db.on("t")};
      CREATE TABLE copied (id INT, n INT); INSERT INTO copied SELECT id, 1 / (1 - n) FROM t`);
    await until(async () => (await mtbin.value("SELECT COUNT(*) FROM copied")) > 0);
    await mtbin.process.stop("SIGKILL");
    await db.run("UPDATE t SET n = 0 WHERE id = 90000; UPDATE t SET n = 2 WHERE id = 0");
    await mtbin.restart();
    const totals = () => mtbin.sql("SELECT COUNT(*), COUNT(DISTINCT id), SUM(n) FROM copied");
    await until(async () => (await totals())[0][0] >= 100_000);
    expect(await totals()).toEqual([[100_000, 100_000, 100_000]]);
  }, 120_000);
}
