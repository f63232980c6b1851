import { expect, onTestFinished, test } from "bun:test";
import { rmSync } from "node:fs";
import { backup, check, restore, VersionGoneError } from "../../../runtime/engine.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { until } from "../../support/binary.ts";
import { Replica, readable } from "../../support/changes.ts";
import { TestEngine } from "../../support/engine.ts";
import { FakeClock } from "../../support/fake-clock.ts";

const TOTALS = "MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS SELECT k, SUM(v) AS total FROM t";

async function withTotals(options) {
  const t = await TestEngine.open(options);
  await t.sql(`CREATE TABLE t (k STRING, v INT); INSERT INTO t VALUES ('a', 1); CREATE ${TOTALS} GROUP BY k; FLUSH`);
  return t;
}

function follow(t, table, options) {
  const commits = t.engine.subscribe(table, options)[Symbol.asyncIterator]();
  const replica = new Replica();
  return { replica, commits, next: async () => replica.take((await commits.next()).value) };
}

/** Brings the replica up to the present, and returns the rows of each commit. */
async function catchUp(t, table, replica) {
  const commits = [];
  for await (const commit of t.engine.subscribe(table, { after: replica.version, follow: false })) {
    commits.push(await replica.take(commit));
  }
  return commits;
}

function withLimits(limits) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => Object.assign(LIMITS, before));
}

const filesOf = (t) => [...new Bun.Glob("{tables,state}/**/*.parquet").scanSync({ cwd: t.path("data"), dot: true })];

test("a snapshot comes first, then each commit, with updates paired", async () => {
  const t = await withTotals();
  const { next } = follow(t, "totals");
  expect(await next()).toEqual([["+I", "a", 1]]);
  await t.sql("INSERT INTO t VALUES ('a', 2), ('b', 5); FLUSH; DELETE FROM t WHERE k = 'b'; FLUSH");
  expect(await next()).toEqual([
    ["-U", "a", 1],
    ["+U", "a", 3],
    ["+I", "b", 5],
  ]);
  expect(await next()).toEqual([["-D", "b", 5]]);
  const waiting = next();
  await t.sql("INSERT INTO t VALUES ('c', 7)");
  expect(await waiting).toEqual([["+I", "c", 7]]);
});

test.each([
  ["no key", "k STRING, v INT, at TIMESTAMP(3)", ""],
  ["a key", "k STRING PRIMARY KEY NOT ENFORCED, v INT, at TIMESTAMP(3)", ""],
  ["partitions", "k STRING, v INT, at TIMESTAMP(3)", "PARTITIONED BY (v)"],
  ["a history", "k STRING PRIMARY KEY NOT ENFORCED, v INT, at TIMESTAMP(3), WATERMARK FOR at AS at", ""],
])("a replica of a table with %s stays equal to it through writes, merges and restarts", async (_, columns, rest) => {
  const t = await TestEngine.open();
  const row = (k, v) => `('${k}', ${v}, TIMESTAMP '2024-01-01 00:00:00')`;
  await t.sql(
    `CREATE TABLE t (${columns}) ${rest}; INSERT INTO t VALUES ${row("a", 0)}; INSERT INTO t VALUES ${row("a", 0)}`,
  );
  const replica = new Replica();
  await catchUp(t, "t", replica);
  for (const statement of [
    "UPDATE t SET v = v + 1 WHERE k = 'k1'",
    "DELETE FROM t WHERE k = 'k2'",
    `INSERT OVERWRITE t VALUES ${row("k1", 1)}, ${row("z", 2)}`,
  ]) {
    for (let n = 0; n < 40; n++) await t.sql(`INSERT INTO t VALUES ${row(`k${n % 5}`, n % 3)}`);
    await t.sql(statement);
    await t.restart();
    expect(await catchUp(t, "t", replica)).toHaveLength(41);
    expect(replica.rows).toEqual(await t.sorted("SELECT * FROM t"));
  }
  expect(await catchUp(t, "t", replica)).toEqual([]);
  const fresh = new Replica();
  await catchUp(t, "t", fresh);
  expect(fresh.rows).toEqual(replica.rows);
});

test("an evolution that keeps the columns is one commit of the difference", async () => {
  const t = await withTotals();
  await t.sql("INSERT INTO t VALUES ('b', 5); FLUSH");
  const replica = new Replica();
  await catchUp(t, "totals", replica);
  await t.sql(`CREATE OR ALTER ${TOTALS} WHERE v > 1 GROUP BY k; FLUSH`);
  await t.restart();
  expect(await catchUp(t, "totals", replica)).toEqual([[["-D", "a", 1]]]);
});

test("new columns give a live subscriber a new snapshot, and refuse one that resumes, even when they change back", async () => {
  const t = await withTotals();
  const { next, replica, commits } = follow(t, "totals");
  await next();
  const after = replica.version;
  await t.sql(`CREATE OR ALTER ${TOTALS.replace("SUM(v)", "CAST(SUM(v) AS STRING)")} GROUP BY k; FLUSH`);
  expect(await next()).toEqual([["+I", "a", "1"]]);
  await commits.return();
  await t.sql(`CREATE OR ALTER ${TOTALS} GROUP BY k; FLUSH`);
  expect(() => t.engine.subscribe("totals", { after })).toThrow(VersionGoneError);
  expect(() => t.engine.subscribe("totals", { after: replica.version })).toThrow("its columns have changed");
});

test("a FULL table sends what each refresh changed, and its folder holds only its current rows", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE t (k STRING, v INT); INSERT INTO t VALUES ('a', 1), ('b', 1);
    CREATE MATERIALIZED TABLE f FRESHNESS = INTERVAL '1' DAY AS SELECT k, SUM(v) AS v FROM t GROUP BY k; FLUSH`);
  const replica = new Replica();
  await catchUp(t, "f", replica);
  for (const _ of [1, 2]) await t.sql("INSERT INTO t VALUES ('a', 1); ALTER MATERIALIZED TABLE f REFRESH; FLUSH");
  await until(() => filesOf(t).filter((file) => file.includes("/f/")).length === 1);
  expect(filesOf(t)).toHaveLength(3);
  await t.restart();
  expect((await catchUp(t, "f", replica)).flat().map((row) => row.join())).toEqual([
    "-D,a,1",
    "+I,a,2",
    "-D,a,2",
    "+I,a,3",
  ]);
  await t.sql("DROP MATERIALIZED TABLE f");
  await until(() => filesOf(t).length === 0);
});

test("after a restore, a subscriber that has seen lost commits must take a snapshot", async () => {
  const t = await TestEngine.open();
  const refresh = "INSERT INTO t VALUES (1); ALTER MATERIALIZED TABLE f REFRESH; FLUSH";
  await t.sql(`CREATE TABLE t (v INT); INSERT INTO t VALUES (1);
    CREATE MATERIALIZED TABLE f FRESHNESS = INTERVAL '1' DAY AS SELECT SUM(v) AS v FROM t; FLUSH`);
  const replica = new Replica();
  await catchUp(t, "f", replica);
  await t.sql(refresh);
  await until(() => filesOf(t).some((file) => file.includes(".changes")));
  backup(t.path("data"), t.path("saved"));
  await t.sql(refresh);
  await catchUp(t, "f", replica);
  await t.engine.close();
  for (const folder of ["data", "saved"]) expect((await check(t.path(folder))).damage).toEqual([]);

  rmSync(t.path("data"), { recursive: true });
  await restore(t.path("saved"), t.path("data"));
  await t.restart();
  expect(await catchUp(t, "f", new Replica())).toEqual([[["+I", 2]]]);
  expect(() => t.engine.subscribe("f", { after: replica.version })).toThrow(VersionGoneError);
  await until(() => filesOf(t).length === 1);
});

test("a drop ends the subscription, and a new table of that name does not go on from it", async () => {
  const t = await withTotals();
  const { next, replica } = follow(t, "totals");
  await next();
  const ending = next().catch((error) => error.message);
  await t.sql(`DROP MATERIALIZED TABLE totals; CREATE ${TOTALS} GROUP BY k; FLUSH`);
  expect(await ending).toBe("The table 'totals' has been dropped.");
  await catchUp(t, "totals", new Replica());
  expect(() => t.engine.subscribe("totals", { after: replica.version })).toThrow(VersionGoneError);
});

test("the changelog is kept for a day after the last subscriber, and within its limits", async () => {
  withLimits({ retainedSegments: 5 });
  const clock = new FakeClock("2024-01-01T00:00:00Z");
  const t = await TestEngine.open({ clock });
  await t.sql("CREATE TABLE t (v INT)");
  const [early, late] = [new Replica(), new Replica()];
  await catchUp(t, "t", early);
  for (let v = 0; v < 12; v++) {
    await t.sql(`INSERT OVERWRITE t VALUES (${v})`);
    if (v === 8) await catchUp(t, "t", late);
  }
  const isGone = ({ version }) => Promise.try(() => !t.engine.subscribe("t", { after: version })).catch(() => true);
  clock.move(LIMITS.leaseCheckMs);
  await until(() => isGone(early));
  await t.restart();
  expect(await catchUp(t, "t", late)).toHaveLength(3);
  expect(late.rows).toEqual([[11]]);
  clock.move(LIMITS.leaseMs + LIMITS.leaseRenewalMs);
  await until(() => isGone(late));
});

test("a subscriber that stalls while the table is rewritten is ended, and lets go of it", async () => {
  withLimits({ retainedSegments: 2 });
  const clock = new FakeClock("2024-01-01T00:00:00Z");
  const t = await TestEngine.open({ clock });
  await t.sql("CREATE TABLE t (v INT); INSERT INTO t VALUES (0)");
  const { next } = follow(t, "t");
  await next();
  for (let v = 1; v < 5; v++) await t.sql(`INSERT OVERWRITE t VALUES (${v})`);
  for (const _ of [1, 2]) clock.move(LIMITS.leaseCheckMs);
  await expect(next()).rejects.toThrow("The client has fallen too far behind the changes of 't'");
});

test("flattened, each row has its version, and the last of each commit says so", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (v INT)");
  const replica = new Replica();
  await catchUp(t, "t", replica);
  await t.sql("INSERT INTO t VALUES (1), (2); DELETE FROM t WHERE v = 1");
  const after = replica.version;
  const rows = readable(await t.engine.subscribe("t", { after, follow: false }).flattened().rows());
  expect(rows.map(([version, ...rest]) => [version - rows[0][0], ...rest])).toEqual([
    [0, false, "+I", 1],
    [0, true, "+I", 2],
    [1, true, "-D", 1],
  ]);
});

test("what cannot be subscribed to is refused at once", async () => {
  const t = await withTotals();
  await t.sql("CREATE VIEW v AS SELECT * FROM t; CREATE TABLE g (n INT) WITH ('connector' = 'datagen')");
  expect(() => t.engine.subscribe("v")).toThrow("'v' is a view, which has no versions");
  expect(() => t.engine.subscribe("g")).toThrow("behind a connector");
  expect(() => t.engine.subscribe("total")).toThrow("Did you mean 'totals'?");
  expect(() => t.engine.subscribe("t", { after: 1e9 })).toThrow("has no version 1000000000 yet");
  expect(() => t.engine.subscribe("t", { after: 0.5 })).toThrow("A version is a whole number");
});

test("it ends with its signal, a REVOKE, or the engine", async () => {
  const t = await withTotals({ threads: true });
  await t.sql("CREATE USER ann ROLE reader; GRANT SELECT ON t TO ann");
  const leaving = new AbortController();
  const all = [follow(t, "t", { signal: leaving.signal }), follow({ engine: t.engine.as("ann") }, "t"), follow(t, "t")];
  for (const { next } of all) await next();
  const [left, revoked, closed] = all.map(({ next }) => next().catch((error) => error.message));
  leaving.abort(new Error("Left"));
  expect(await left).toBe("Left");
  await t.sql("REVOKE SELECT ON t FROM ann");
  expect(await revoked).toContain("lacks SELECT");
  await t.engine.close();
  expect(await closed).toBe("The engine is shutting down.");
});

/** Subscribers that have each taken the snapshot. */
async function audienceOf(t, table, size) {
  const all = Array.from({ length: size }, () => t.engine.subscribe(table)[Symbol.asyncIterator]());
  for (const commits of all) await (await commits.next()).value.rows();
  return all;
}

const nextText = async (commits) => Array.fromAsync((await commits.next()).value.text("json rows"));

test("subscribers share the decoding and the text of a commit, and none waits for another", async () => {
  const t = await withTotals();
  const [first, second, slow] = await audienceOf(t, "t", 3);
  const texts = [];
  for (const v of [2, 3]) {
    await t.sql(`INSERT INTO t VALUES ('b', ${v})`);
    const [[one], [other]] = await Promise.all([first, second].map(nextText));
    expect(Buffer.from(one).toString()).toBe(`["+I","b",${v}]`);
    expect(other).toBe(one);
    texts.push(one);
  }
  await first.return();
  for (const text of texts) expect((await nextText(slow))[0]).toBe(text);
});

test.each([
  ["is too large", { sharedCommitBytes: 1 }],
  ["has been pushed out", { sharedChangesBytes: 1 }],
])("a subscriber decodes for itself a commit that %s", async (_, limits) => {
  withLimits(limits);
  const t = await withTotals();
  const [first, second] = await audienceOf(t, "t", 2);
  await t.sql("INSERT INTO t VALUES ('b', 2)");
  const [[one], [other]] = [await nextText(first), await nextText(second)];
  expect(other).not.toBe(one);
  expect(other).toEqual(one);
});
