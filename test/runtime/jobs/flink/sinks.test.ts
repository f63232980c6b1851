/** Who may write to the sink of a table on Flink, and who may read it. */
import { expect, test } from "bun:test";
import { readdirSync, symlinkSync } from "node:fs";
import { until } from "../../../support/binary.ts";
import { refused } from "../../../support/engine.ts";
import { flinkFile, setUp } from "./set-up.ts";

const files = (path, format = "json") => `'connector' = 'filesystem', 'path' = '${path}', 'format' = '${format}'`;
const local = (name, options, source, mode = "CONTINUOUS") =>
  `CREATE OR ALTER MATERIALIZED TABLE ${name} ${options && `WITH (${options})`}
  FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS SELECT n FROM ${source};`;

test("what takes only inserts is refused a FULL table on Flink, however it reads it, and the rest follow its runs", async () => {
  const { flink, db, define } = await setUp();
  const finish = async (n) => {
    await until(() => flink.jobs.size === n);
    db.addFile(`out/${flinkFile(n)}`, [{ n }]);
    flink.lastJob.state = "FINISHED";
    await db.sql("FLUSH");
  };
  await db.sql(define({ mode: "FULL" }));
  await finish(1);
  await db.sql(`CREATE VIEW seen AS TABLE t; ${local("copied", "", "seen")} CREATE TABLE target (n INT)`);
  for (const source of ["t", "seen", "copied"]) {
    await refused(db, local("u", files("u"), source), "The rows of 't' can change at each run on Flink, but");
    await refused(db, `INSERT INTO target SELECT n FROM ${source}`, "An INSERT job cannot follow 't'");
  }

  await db.sql(`${local("mirrored", files("mirrored"), "t", "FULL")} ${local("logged", files("logged", "debezium-json"), "t")}
    CREATE TABLE mirror (n INT) WITH (${files("mirrored")}); CREATE TABLE log (n INT) WITH (${files("logged", "debezium-json")});
    FLUSH; ALTER MATERIALIZED TABLE t REFRESH`);
  await finish(2);
  await db.sql("ALTER MATERIALIZED TABLE mirrored REFRESH; FLUSH");
  for (const table of ["copied", "mirror", "log"]) expect(await db.sql(`TABLE ${table}`)).toEqual([[2]]);
});

test.each([
  ["a CONTINUOUS table", local("u", files("./out/"), "input")],
  ["a FULL table", local("u", files("./out/"), "input", "FULL")],
  ["an INSERT job", `CREATE TABLE u (n INT) WITH (${files("./out/")}); INSERT INTO u SELECT n FROM input;`],
])("%s writes nothing where the job of a dropped table may still run", async (_, statement) => {
  const { flink, db, define } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  flink.isDown = true;
  await db.sql(`DROP MATERIALIZED TABLE t; ${statement}`);
  await refused(db, "FLUSH u", "The job that wrote to the sink before has not been stopped yet");
  expect(readdirSync(db.path("out")).filter((name) => name !== ".mtbin")).toEqual([]);
  flink.isDown = false;
  await until(async () => !(await db.sql("SHOW JOBS")).some(([, , status]) => status === "CANCELLING"));
  expect(await db.sql(`FLUSH; CREATE TABLE written (n INT) WITH (${files("out")}); TABLE written`)).toEqual([[1]]);
  expect(flink.states).toEqual(["CANCELED"]);
});

test("a table on Flink shares its folder with no other, however the path is spelled", async () => {
  const { db, define } = await setUp();
  await db.sql(define({ mode: "FULL" }));
  symlinkSync(db.path("out"), db.path("link"));
  for (const path of ["out", "./out/", "link", db.path("out"), `file://${db.path("in", "..", "out")}/`]) {
    await refused(db, local("u", files(path), "input"), `\`t\` already writes to '${path}'`);
  }
  await db.sql(`DROP MATERIALIZED TABLE t; ${local("u", files("link"), "input")}`);
  await refused(db, define({ mode: "FULL" }), "`u` already writes to 'out'");
});

test("another spelling of its path neither restarts a job on Flink nor lets it move", async () => {
  const { flink, db, define } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  db.addFile("out/part-0", [{ n: 1 }]);
  await db.sql(`ALTER MATERIALIZED TABLE t SET ('path' = 'file://${db.path("out")}/')`);
  flink.lastJob.checkpoint = "s3://b/chk-1";
  await until(async () => (await db.status("t", "state_bytes")) > 0);
  expect([flink.states, await db.sql("TABLE t")]).toEqual([["RUNNING"], [[1]]]);
  await refused(db, local("t", files("./out"), "input"), "Give it a new topic, path or table. ");
});

test("another spelling of its path does not make a local table publish its rows again", async () => {
  const { db } = await setUp();
  await db.sql(`${local("u", files("out"), "input")} FLUSH; ${local("u", files("./out/"), "input")}`);
  db.addFile("in/2.json", [{ n: 2 }]);
  expect(await db.sorted(`FLUSH; CREATE TABLE written (n INT) WITH (${files("out")}); TABLE written`)).toEqual([
    [1],
    [2],
  ]);
  await refused(db, local("u", files("out"), "input WHERE n > 1"), "takes only inserts");
});
