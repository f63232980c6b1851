import { expect, test } from "bun:test";
import { rmSync, statSync } from "node:fs";
import { mtbin, TestServer, until } from "../../support/binary.ts";
import { filesUnder, flipByte } from "../../support/damage.ts";
import { FILES, Ledger, PIPELINE } from "../../support/ledger.ts";

test("a backup taken under writes is one commit, and a server goes on from it; check names a damaged file", async () => {
  await using server = await TestServer.start({ files: FILES });
  const run = (...args) => mtbin(args, { folder: server.folder });
  const ledger = new Ledger(server);
  await server.sql(`${PIPELINE}; FLUSH`);
  await ledger.upload(2000);
  const before = new Set(ledger.acknowledged);
  let outcome: object | undefined;
  run("backup", "--data", "data", "saved").then((ended) => (outcome = ended));
  while (!outcome) await Promise.all([ledger.upload(ledger.sizes.length === 5 ? 2000 : 3), Bun.sleep(30)]);
  expect(outcome).toMatchObject({ code: 0, stderr: "", stdout: expect.stringContaining("Backed up") });
  expect(statSync(server.path("saved")).mode & 0o777).toBe(0o700);
  await ledger.upload(1);
  expect((await run("sql", "--data", "saved", "-e", "SHOW TABLES")).stderr).toContain("use mtbin restore");

  await server.process.stop("SIGKILL");
  rmSync(server.path("data"), { recursive: true });
  expect(await run("restore", "saved", "--data", "data")).toMatchObject({ code: 0, stderr: "" });
  await server.restart();
  ledger.acknowledged = before;
  const restored = await ledger.verifyUploads();
  expect([...restored].sort((a, b) => a - b)).toEqual([...ledger.sizes.keys()].slice(0, restored.size));
  expect(restored.size).toBeLessThan(ledger.sizes.length);
  await ledger.verifyAll();
  await ledger.verifyDeeply();

  expect(await server.process.stop()).toBe(0);
  const [file] = filesUnder(server.path("data/tables/default_catalog/default_database/firsts"));
  flipByte(file);
  const { code, stdout, stderr } = await run("check", "--data", "data");
  expect([code, stderr]).toEqual([1, `error: ${server.path("data")} has 1 problem.\n`]);
  expect(stdout).toContain(`'${file}' is damaged`);
  await server.restart();
  await expect(server.sql("SELECT * FROM firsts")).rejects.toThrow(`'${file}' is damaged`);
  await ledger.verifyAll();
  expect((await run("check", "--data", "data")).stdout).toContain("is sound");
});

test("after a kill and a restore from a current backup, an INSERT job has given a lake each row once", async () => {
  await using server = await TestServer.start({ args: ["--backup-to", "current"] });
  await server.sql(`CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = 'lake'); CREATE DATABASE lake.db;
    CREATE TABLE lake.db.log (n INT);
    CREATE TABLE numbers (n INT) WITH ('connector' = 'datagen', 'rows-per-second' = '500',
      'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '1000000');
    INSERT INTO lake.db.log TABLE numbers`);
  const counts = async () => {
    const query = "SET 'execution.runtime-mode' = 'batch'; SELECT COUNT(*), COALESCE(MAX(n), 0) FROM lake.db.log";
    return (await server.sql(query))[0];
  };
  const passes = (rows) => until(async () => (await counts())[0] > rows);
  await passes(100);
  await server.process.stop("SIGKILL");
  rmSync(server.path("data"), { recursive: true });
  expect(await mtbin(["restore", "current", "--data", "data"], { folder: server.folder })).toMatchObject({ code: 0 });
  await server.restart();
  await passes((await counts())[0] + 100);
  const [rows, last] = await counts();
  expect(rows).toBe(last);
});
