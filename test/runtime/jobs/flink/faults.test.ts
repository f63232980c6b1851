import { expect, onTestFinished, test } from "bun:test";
import { rootCauseOf } from "../../../../runtime/jobs/flink/cluster/root-cause.ts";
import { until } from "../../../support/binary.ts";
import { FlinkStandIn } from "../../../support/flink-stand-in.ts";
import { flinkFile, setUp } from "./set-up.ts";

test.each(["CONTINUOUS", "FULL"])(
  "%s: a submission that a restart interrupts is made again with its id",
  async (mode) => {
    const { flink, db, define } = await setUp();
    flink.held = [];
    await db.sql(define({ mode }));
    await until(() => flink.held.length === 1);
    await db.restart();
    await until(() => flink.held.length === 2);
    // As if the first had been on its way already.
    flink.held[0].isClosed = false;
    flink.release();
    await until(() => db.status("t", "engine_job_url"));
    expect([flink.states, await db.status("t", "last_error")]).toEqual([["RUNNING"], null]);
  },
);

test("a table on Flink warns that it cannot refuse lossy values, if that was asked for", async () => {
  const { db, define } = await setUp();
  await db.sql(`SET 'table.exec.lossy-values' = 'error'; ${define()}`);
  expect(db.warnings.join()).toContain("'table.exec.lossy-values' has no effect");
});

test("a job that reaches the cluster just after its table was dropped is cancelled", async () => {
  const { flink, db, define } = await setUp();
  flink.held = [];
  await db.sql(define());
  const [session] = await until(() => flink.held.length === 1 && flink.held);
  const dropping = db.sql("DROP MATERIALIZED TABLE t");
  await until(() => session.isClosed);
  session.isClosed = false;
  flink.release();
  await dropping;
  expect(flink.states).toEqual(["CANCELED"]);
});

test("a table that is dropped while its cluster is away has its job cancelled later, before any other starts", async () => {
  const { flink, db, define, becomes } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  flink.isDown = true;
  await becomes("DEGRADED");
  await db.sql("DROP MATERIALIZED TABLE t");
  expect(db.warnings.join()).toContain("has not stopped yet");
  await db.restart();
  expect((await db.sql("SHOW JOBS")).map(([, , status]) => status)).toEqual(["CANCELLING"]);
  flink.isDown = false;
  flink.refuses = (statement) =>
    statement.startsWith("INSERT") && flink.states.includes("RUNNING") ? "Two jobs" : undefined;
  await db.sql(define());
  await until(() => flink.jobs.size === 2);
  expect([flink.states, flink.lastJob.trace]).toEqual([["CANCELED", "RUNNING"], undefined]);
});

test("STOP JOB gives up on a cluster that is gone for good", async () => {
  const { flink, db, define } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  flink.isDown = true;
  await db.sql("DROP MATERIALIZED TABLE t");
  const stop = `STOP JOB '${await db.value("SHOW JOBS")}'`;
  await db.sql("CREATE USER bob ROLE writer");
  await expect(db.engine.as("bob").sql(stop)).rejects.toThrow("does not exist");
  await db.sql(stop);
  await until(async () => (await db.sql("SHOW JOBS")).length === 0);
  expect(flink.states).toEqual(["RUNNING"]);
});

test("only an admin gives up on a job, even of a table that another owns", async () => {
  const { flink, db, define } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  flink.isDown = true;
  await db.sql(`CREATE USER bob ROLE writer; GRANT OWNERSHIP ON t TO bob;
    CREATE OR ALTER MATERIALIZED TABLE t FRESHNESS = INTERVAL '1' SECOND AS SELECT n FROM input`);
  const [id] = await until(async () => (await db.sql("SHOW JOBS")).find(([, , status]) => status === "CANCELLING"));
  await expect(db.engine.as("bob").sql(`STOP JOB '${id}'`)).rejects.toThrow("give up on a job of a cluster");
});

test("a job that the cluster's trouble ends starts again from its checkpoint, and one that its input ends waits", async () => {
  const { flink, db, define, becomes } = await setUp();
  await db.sql(define());
  const ends = async (count, end) => {
    await until(() => flink.jobs.size === count);
    Object.assign(flink.lastJob, end);
  };
  await ends(1, { state: "FAILED", checkpoint: "s3://b/chk-4", trace: "a.b.NoResourceAvailableException: No slots" });
  await ends(2, { state: "CANCELED" });
  await ends(3, {
    state: "FAILED",
    trace: "a.JobException: No\n\tat x\nCaused by: java.io.IOException: Bad\n record\n\tat y",
  });
  expect(flink.lastJob.config["execution.state-recovery.path"]).toBe("s3://b/chk-4");
  await becomes("FAILED");
  expect([await db.status("t", "last_error"), flink.jobs.size]).toEqual(["Flink: IOException: Bad record", 3]);
});

test("a lost job of which no checkpoint can be found does not start from nothing by itself", async () => {
  const { flink, db, define, becomes } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  flink.isDown = true;
  await becomes("DEGRADED");
  flink.isDown = false;
  flink.jobs.clear();
  await becomes("FAILED");
  expect(await db.status("t", "last_error")).toContain("may write rows twice");
  await db.sql("ALTER MATERIALIZED TABLE t RESUME");
  await until(() => flink.jobs.size === 1);
});

test.each(["RUNNING", "SUSPENDED"])(
  "%s: a job that wrote rows and was lost, all before mtbin heard of it, does not start from nothing by itself",
  async (status) => {
    const { flink, db, define } = await setUp();
    flink.held = [];
    await db.sql(define());
    await until(() => flink.held.length === 1);
    flink.isDown = true;
    await db.restart();
    db.addFile("out/part-0", [{ n: 1 }]);
    if (status === "SUSPENDED") await db.sql("ALTER MATERIALIZED TABLE t SUSPEND");
    Object.assign(flink, { held: undefined, isDown: false });
    await until(async () => (await db.status("t", "last_error"))?.includes("may write rows twice"));
    expect([await db.status("t"), flink.states]).toEqual([status === "RUNNING" ? "FAILED" : status, []]);
    await db.sql("ALTER MATERIALIZED TABLE t RESUME");
    await until(() => flink.jobs.size === 1);
  },
);

test("a lost job whose checkpoints cannot be listed starts from the last that was seen, or not at all", async () => {
  const { flink, db, define, becomes } = await setUp();
  await db.sql(define());
  await until(() => flink.jobs.size === 1);
  flink.lastJob.checkpoint = "s3://b/chk-4";
  await until(async () => (await db.status("t", "state_bytes")) > 0);
  flink.jobs.clear();
  for (const count of [1, 2]) {
    await until(() => flink.jobs.size === count);
    expect(flink.lastJob.config["execution.state-recovery.path"]).toBe("s3://b/chk-4");
    Object.assign(flink.lastJob, { state: "FAILED", trace: "java.io.FileNotFoundException: Cannot find chk-4" });
    await becomes("FAILED");
    expect(await db.status("t", "last_error")).toContain("Cannot find chk-4");
    await db.sql("ALTER MATERIALIZED TABLE t RESUME");
  }
});

test("a job that is lost while it is being suspended says what RESUME would do", async () => {
  const { flink, db, define, becomes } = await setUp();
  await db.sql(define());
  await until(() => db.status("t", "engine_job_url"));
  flink.isDown = true;
  await db.sql("ALTER MATERIALIZED TABLE t SUSPEND");
  flink.jobs.clear();
  flink.isDown = false;
  await becomes("SUSPENDED");
  await until(async () => (await db.status("t", "last_error"))?.includes("may write rows twice"));
  expect(await db.status("t")).toBe("SUSPENDED");
});

test.each(["sent", "being sent"])(
  "a bounded job that is forgotten once %s does not run again by itself",
  async (moment) => {
    const { flink, db, define, becomes } = await setUp();
    flink.config["execution.checkpointing.dir"] = db.path("checkpoints");
    flink.held = moment === "sent" ? undefined : [];
    await db.sql(`ALTER TABLE input RESET ('source.monitor-interval'); ${define()}`);
    await until(() => (flink.held ? flink.held.length === 1 : db.status("t", "engine_job_url")));
    // What a job that has finished leaves behind.
    const { config } = flink.held?.[0] ?? flink.lastJob;
    db.addFile(`checkpoints/${config["$internal.pipeline.job-id"]}/shared/.keep`, []);
    flink.jobs.clear();
    await db.restart();
    await becomes("FAILED");
    expect([await db.status("t", "last_error"), flink.states]).toEqual([
      expect.stringContaining("may have finished"),
      [],
    ]);
  },
);

test("the JobManager of another cluster does not make a job seem lost, and be sent again", async () => {
  const { flink, db, define, becomes } = await setUp();
  const more = `, 'engine.jobmanager-url' = '${new FlinkStandIn().url}'`;
  await db.sql(define({ more }));
  await becomes("FAILED");
  expect([await db.status("t", "last_error"), flink.jobs.size]).toEqual([
    expect.stringContaining("'engine.jobmanager-url'"),
    1,
  ]);

  flink.jobs.clear();
  await db.sql(`${define()}; ALTER MATERIALIZED TABLE t RESUME`);
  await until(() => db.status("t", "engine_job_url"));
  await db.sql(define({ more }));
  flink.lastJob.checkpoint = "s3://b/chk-1";
  await until(async () => (await db.status("t", "state_bytes")) > 0);
  expect([flink.states, await db.status("t", "last_error")]).toEqual([["RUNNING"], null]);
});

test("a streaming job is refused a folder with files, to which it would add the same rows again", async () => {
  const { db, define } = await setUp();
  await db.sql(define());
  db.addFile("out/part-0", [{ n: 1 }]);
  await db.sql("ALTER MATERIALIZED TABLE t SET ('engine.config.parallelism.default' = '2')");
  db.addFile("other/part-1", [{ n: 1 }]);
  const moved = await db.refusal("ALTER MATERIALIZED TABLE t SET ('path' = 'other')");
  expect(moved.message).toContain("'other' already holds 'part-1'");
  await db.sql("DROP MATERIALIZED TABLE t");
  expect((await db.refusal(define())).message).toContain("'out' already holds 'part-0'");
});

test("a dated table that moves back replaces the files that Flink wrote", async () => {
  const { flink, db } = await setUp();
  const sink = "'connector' = 'filesystem', 'path' = 'out', 'format' = 'json'";
  const define = (engine) => `CREATE OR ALTER MATERIALIZED TABLE t PARTITIONED BY (ds)
    WITH (${engine} ${sink}, 'partition.fields.ds.date-formatter' = 'yyyy-MM-dd')
    FRESHNESS = INTERVAL '1' DAY AS SELECT n, CONCAT('2025-03-0', CAST(n AS STRING)) AS ds FROM input`;
  await db.sql(define(`'engine' = 'flink', 'engine.url' = '${flink.url}',`));
  await until(() => flink.jobs.size === 1);
  db.addFile(`out/ds=2025-03-01/${flinkFile(0)}`, [{ n: 1 }]);
  flink.lastJob.state = "FINISHED";
  await db.sql(
    `FLUSH; ${define("")}; FLUSH; CREATE TABLE outsider (n INT, ds STRING) PARTITIONED BY (ds) WITH (${sink})`,
  );
  expect(await db.sql("TABLE outsider")).toEqual([[1, "2025-03-01"]]);
});

test("a scheduled run overwrites the partitions of its dates, and leaves the others", async () => {
  const { flink, db } = await setUp();
  await db.sql(`CREATE MATERIALIZED TABLE t PARTITIONED BY (ds)
    WITH ('engine' = 'flink', 'engine.url' = '${flink.url}', 'connector' = 'filesystem', 'path' = 'out', 'format' = 'json',
      'partition.fields.ds.date-formatter' = 'yyyy-MM-dd') FRESHNESS = INTERVAL '1' DAY AS SELECT n, CAST(n AS STRING) AS ds FROM input`);
  db.addFile(`out/ds=2025-03-01/${flinkFile(0)}`, [{ n: 1 }]);
  const finish = async (count) => {
    await until(() => flink.jobs.size === count);
    flink.lastJob.state = "FINISHED";
    return db.sql("FLUSH; SELECT * FROM t");
  };
  await finish(1);
  await db.engine.refresh("t", { scheduleTime: "2025-03-02 00:00:00" });
  expect(await finish(2)).toEqual([[1, "2025-03-01"]]);
  expect(flink.lastJob.statements.at(-1)).toMatch(
    /^INSERT OVERWRITE .*WHERE \(`ds` = CAST\('2025-03-01' AS STRING\)\) OR \(`ds` = CAST\('2025-03-02' AS STRING\)\)$/s,
  );
  await db.sql("ALTER MATERIALIZED TABLE t REFRESH PARTITION (ds = '2025-03-01')");
  expect(await finish(3)).toEqual([]);
});

test("secrets reach Flink, and come back in no error, link or script", async () => {
  const { flink, db, define } = await setUp();
  process.env.MTBIN_SECRET_FLINK = "from-outside";
  onTestFinished(() => delete process.env.MTBIN_SECRET_FLINK);
  const reference = "$" + "{env:MTBIN_SECRET_FLINK}";
  const more = `, 'engine.config.s3.secret-key' = 'written-here', 'engine.config.x.password' = '${reference}'`;
  const statement = define({ url: flink.url.replace("//", "//ann:written-here@"), more });
  flink.refuses = () => "a.ValidationException: No written-here, from-outside";
  expect((await db.refusal(statement)).message).toBe("Flink: ValidationException: No ******, ******");
  flink.refuses = () => undefined;
  await db.sql(statement);
  await until(() => db.status("t", "engine_job_url"));
  expect(flink.lastJob.config).toMatchObject({ "s3.secret-key": "written-here", "x.password": "from-outside" });
  expect(flink.logins).toEqual(new Set([`Basic ${btoa("ann:written-here")}`, null]));
  for (const view of ["materialized_tables", "flink_scripts", "definition_history"]) {
    expect(Bun.inspect(await db.sql(`SELECT * FROM information_schema.${view}`))).not.toMatch(
      /written-here|from-outside/,
    );
  }
});

test("a cluster with no place for checkpoints is refused a CONTINUOUS table", async () => {
  const { flink, db, define } = await setUp();
  flink.config["execution.checkpointing.dir"] = undefined;
  expect((await db.refusal(define())).message).toContain("'engine.config.execution.checkpointing.dir'");
  expect(await db.sql("SHOW MATERIALIZED TABLES")).toEqual([]);
});

test("the root cause is the last one that is not suppressed", () => {
  const trace =
    "a.A: one\n\tat x\nCaused by: b.c.B: two\n\tat y\n\tSuppressed: C: three\n\tCaused by: D: four\n\t... 3 more";
  expect(rootCauseOf(trace)).toBe("B: two");
});
