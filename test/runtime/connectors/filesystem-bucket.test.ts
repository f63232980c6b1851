/** The filesystem connector over a store that has only the abilities of S3. The contract suites run over it too. */
import { expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import { UnreachableError } from "../../../core/errors.ts";
import { claimsOn } from "../../../runtime/connectors/folders/claims.ts";
import { sourceOf } from "../../../runtime/connectors/registry.ts";
import { withStore } from "../../../runtime/connectors/stores/registry.ts";
import { SourceReplacedError } from "../../../runtime/system/errors.ts";
import { TestEngine } from "../../support/engine.ts";
import { bucketTable } from "../../support/file-tables.ts";
import { openSink } from "../../support/sinks.ts";
import { contextOf, hastyClock, openSource, pollLines } from "../../support/sources.ts";

const WATCHED = { format: "csv", "source.monitor-interval": "1 s" };
const BY_P = { partitionBy: ["p"] };

test("an object is known by its contents, when it is put again, copied or compressed", async () => {
  const { table, bucket } = bucketTable("n INT", WATCHED);
  const put = (name, contents) => bucket.put(`table/${name}`, Buffer.from(contents));
  await put("a", "1\n");
  const reader = openSource(table);
  expect([await pollLines(reader), await reader.probe()]).toEqual([["1"], false]);
  await put("a", "1\n2\n");
  expect([await reader.probe(), await pollLines(reader)]).toEqual([true, ["2"]]);
  await put("a.gz", gzipSync("1\n2\n"));
  await bucket.delete("table/a");
  await put("b", "3\n");
  expect(await pollLines(reader)).toEqual(["3"]);
  await put("b", "4\n");
  await expect(pollLines(reader)).rejects.toThrow(SourceReplacedError);
});

test("an outage at any request of a poll loses no row and doubles none", async () => {
  for (let requests = 0, hasFailed = true; hasFailed; requests++) {
    const { table, bucket } = bucketTable("n INT", WATCHED);
    await bucket.put("table/a", gzipSync("1\n"));
    const reader = openSource(table);
    await pollLines(reader);
    await bucket.put("table/a", gzipSync("1\n2\n"));
    await bucket.put("table/b", Buffer.from("3\n"));
    const numbers = [];
    const poll = async () => {
      for await (const { batch } of reader.poll())
        if (batch) numbers.push(...batch.columns[0].values.slice(0, batch.length));
    };
    bucket.requestsLeft = requests;
    const failure = await poll().catch((error) => error);
    hasFailed = failure !== undefined;
    if (hasFailed) expect(failure).toBeInstanceOf(UnreachableError);
    bucket.requestsLeft = Infinity;
    await poll();
    expect(numbers).toEqual([2, 3]);
  }
});

test("columns are inferred, and a query fetches only the columns that it reads", async () => {
  const { table, bucket } = bucketTable("n INT, s STRING", { format: "parquet" });
  const job = await openSink(table);
  await job.write(Array.from({ length: 5000 }, (_, n) => [n, crypto.getRandomValues(new Uint8Array(400)).toBase64()]));
  await job.flush();
  expect((await sourceOf(table).inferColumns(table, contextOf())).fields.map(({ name }) => name)).toEqual(["n", "s"]);
  const { bytes } = await sourceOf(table).inspect(table, contextOf());
  bucket.bytesSent = 0;
  expect(await pollLines(openSource(table, { read: ["n"], snapshot: true }))).toHaveLength(5000);
  expect(bucket.bytesSent).toBeLessThan(bytes / 2);
});

/** Goes on from the record, until the bucket has answered so many requests. Returns whether it reached the end. */
async function run({ table, bucket }, commits, record, requests, settings = {}) {
  bucket.requestsLeft = requests;
  try {
    const job = await openSink(table, { state: record.state, ...settings });
    for (const { rows, ...commit } of commits.slice(record.commits)) {
      await job.write(rows.map((row) => [Number(row[0]), row[2]]));
      await job.prepare(commit);
      Object.assign(record, { state: job.state, commits: record.commits + 1 });
      await job.writer.complete();
    }
    return true;
  } catch (error) {
    if (error instanceof UnreachableError) return false;
    throw error;
  } finally {
    bucket.requestsLeft = Infinity;
  }
}

const newRecord = () => ({ state: null, commits: 0 });

test.each(["json", "parquet"])("a stream of %s that stops at any request publishes each row once", async (format) => {
  const commits = [{ rows: ["1|a", "2|b"] }, { rows: ["3|a"], flushes: true }, { rows: ["4|a"], ended: true }];
  let requests = 0;
  for (let isDone = false; !isDone; requests++) {
    const place = bucketTable("n INT, p STRING", { format, "sink.partition-commit.policy.kind": "success-file" }, BY_P);
    await place.bucket.put("table/", new Uint8Array());
    const record = newRecord();
    isDone = await run(place, commits, record, requests);
    const recorded = commits.slice(0, record.commits).flatMap(({ rows }) => rows);
    expect(recorded).toEqual(expect.arrayContaining(await place.read()));
    await run(place, commits, record, requests % 23);
    await run(place, commits, record, Infinity);
    expect((await place.read()).sort()).toEqual(["1|a", "2|b", "3|a", "4|a"]);
    const others = [...place.bucket.objects.keys()].filter((key) => !/^table\/(p=.\/part-|\.mtbin|$)/.test(key));
    expect(others.sort()).toEqual(["table/p=a/_SUCCESS", "table/p=b/_SUCCESS"]);
  }
  expect(requests).toBeGreaterThan(40);
});

test("an overwrite that stops at any request happens wholly or not at all", async () => {
  const old = [
    { rows: ["1|a", "2|b"], flushes: true },
    { rows: ["3|a"], ended: true },
  ];
  const outcomes = new Set();
  for (let requests = 0, isDone = false; !isDone; requests++) {
    const place = bucketTable("n INT, p STRING", {}, BY_P);
    await run(place, old, newRecord(), Infinity);
    const statement = { overwrite: [], writerId: "statement" };
    isDone = await run(place, [{ rows: ["5|a", "6|c"], ended: true }], newRecord(), requests, statement);
    await run(place, [], newRecord(), Infinity);
    outcomes.add((await place.read()).sort().join());
  }
  expect([...outcomes]).toEqual(["1|a,2|b,3|a", "2|b,5|a,6|c"]);
});

test("a reader takes a file that an overwrite removed for replaced, however many overwrites follow", async () => {
  const place = bucketTable("n INT, p STRING", WATCHED, BY_P);
  const overwrite = (rows) => run(place, [{ rows, ended: true }], newRecord(), Infinity, { overwrite: [] });
  await overwrite(["1|a", "2|b"]);
  const reader = openSource(place.table);
  await pollLines(reader);
  const job = await openSink(place.table, { overwrite: [["p", "a"]] });
  await job.commit();
  for (let count = 0; count < 40; count++) await overwrite(["2|b"]);
  expect([...place.bucket.objects.keys()].filter((key) => key.includes("overwrites/")).length).toBeLessThan(20);
  await expect(pollLines(reader)).rejects.toThrow("has been overwritten");
});

test("a mirror in a bucket claims its folder, replaces only its own files", async () => {
  const { table, bucket, path } = bucketTable("n INT");
  const engine = await TestEngine.open();
  const options = `('connector' = 'filesystem', 'path' = '${path}', 'format' = 'json')`;
  const mirror = (name) => `CREATE MATERIALIZED TABLE ${name} WITH ${options}
    FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = FULL AS SELECT MAX(n) AS n FROM t`;
  await engine.sql(`CREATE TABLE t (n INT); INSERT INTO t VALUES (1); ${mirror("m")}; FLUSH`);
  await bucket.put("table/stranger", Buffer.from('{"n":7}\n'));
  await engine.sql("INSERT INTO t VALUES (2); ALTER MATERIALIZED TABLE m REFRESH; FLUSH");
  expect(await engine.sorted(`CREATE TABLE f (n INT) WITH ${options}; SELECT n FROM f`)).toEqual([[2], [7]]);
  expect(await claimsOn(withStore(contextOf(), table.options).store, path)).toMatchObject([{ kind: "mirror" }]);
  const other = await TestEngine.open();
  await other.sql("CREATE TABLE t (n INT)");
  expect((await other.refusal(mirror("rival"))).message).toContain(`The folder '${path}' `);
});

test("a partition whose new object came just before its old one went is replaced, however late the next look is", async () => {
  const { table, bucket } = bucketTable("n INT, p STRING", WATCHED, BY_P);
  const clock = hastyClock();
  await bucket.put("table/p=a/old", Buffer.from("1\n"));
  const reader = openSource(table, { clock });
  await pollLines(reader);
  await bucket.put("table/p=a/new", Buffer.from("2\n"));
  expect(await pollLines(reader)).toEqual(["2|a"]);
  await bucket.delete("table/p=a/old");
  clock.timeMs += 30_000;
  await expect(pollLines(reader)).rejects.toThrow("has been replaced");
});

test("a watched prefix may be empty, and each small object costs one request", async () => {
  const { table, bucket } = bucketTable("n INT, p STRING", WATCHED, BY_P);
  bucket.pageKeys = 1000;
  const reader = openSource(table);
  expect(await pollLines(reader)).toEqual([]);
  for (let n = 0; n < 50; n++) await bucket.put(`table/p=${n}/f`, Buffer.from(`${n}\n`));
  bucket.requests = 0;
  expect([(await pollLines(reader)).length, bucket.requests]).toEqual([50, 51]);
  expect([await reader.probe(), bucket.requests]).toEqual([false, 52]);
  bucket.objects.clear();
  expect(await pollLines(reader)).toEqual([]);
});

test("a stream of small writes makes a piece each second, and not one for each write", async () => {
  const { bucket, path } = bucketTable("n INT");
  const engine = await TestEngine.open();
  await engine.sql(`CREATE TABLE t (n INT); CREATE MATERIALIZED TABLE m
    WITH ('connector' = 'filesystem', 'path' = '${path}', 'format' = 'json') FRESHNESS = INTERVAL '1' MINUTE AS SELECT n FROM t`);
  const startedMs = Date.now();
  for (let n = 0; n < 10; n++) await engine.sql(`INSERT INTO t VALUES (${n})`).then(() => Bun.sleep(30));
  const pieces = [...bucket.objects.keys()].filter((key) => /\.json\/\d+$/.test(key));
  expect(pieces.length).toBeLessThanOrEqual(1 + (Date.now() - startedMs) / 1000);
  await engine.sql(
    `FLUSH; CREATE TABLE f (n INT) WITH ('connector' = 'filesystem', 'path' = '${path}', 'format' = 'json')`,
  );
  expect(await engine.value("SELECT COUNT(*) FROM f")).toBe(10);
});
