/** The built executable over a real S3: sources, sinks and mirrors, through outages and kills. */
import { expect, test } from "bun:test";
import { mtbin, TestServer, until } from "../support/binary.ts";
import { accessDenied, newBucket, S3Proxy, slowDown, useS3 } from "./s3.ts";

const s3 = useS3();
/** `OUTAGE_SECONDS=60` makes each outage last a minute. */
const OUTAGE_MS = 1000 * Number(process.env.OUTAGE_SECONDS ?? 0);
const KILLS = Number(process.env.KILLS ?? 6);
const SECOND = "FRESHNESS = INTERVAL '1' SECOND";

const at = (bucket, prefix, format = "json", more = "") =>
  `WITH ('connector' = 'filesystem', 'path' = '${bucket.url}/${prefix}', 'format' = '${format}', ${bucket.sql}${more})`;

/** Each batch has a hundred numbers of its own. */
const putBatch = (bucket, batch) =>
  bucket.client.write(
    `in/${String(batch).padStart(4, "0")}.json`,
    Array.from({ length: 100 }, (_, n) => `{"n":${100 * batch + n},"p":"p${n % 2}"}\n`).join(""),
  );

/** A source, a stream in each kind of format, a mirror and an INSERT job, all in the bucket. */
const pipeline = (bucket) => `
  CREATE TABLE src (n INT, p STRING) ${at(bucket, "in", "json", ", 'source.monitor-interval' = '200ms'")};
  CREATE MATERIALIZED TABLE total ${SECOND} AS SELECT COUNT(*) AS c FROM src;
  CREATE MATERIALIZED TABLE lines ${at(bucket, "lines")} ${SECOND} AS SELECT n, p FROM src;
  CREATE MATERIALIZED TABLE parts PARTITIONED BY (p) ${at(bucket, "parts", "parquet")} ${SECOND} AS SELECT n, p FROM src;
  CREATE MATERIALIZED TABLE mirror PARTITIONED BY (p) ${at(bucket, "mirror", "parquet")} ${SECOND} REFRESH_MODE = FULL
    AS SELECT n, p FROM src;
  CREATE TABLE copied (n INT, p STRING) ${at(bucket, "copied", "csv")};
  INSERT INTO copied SELECT n, p FROM src;
  CREATE TABLE lines_out (n INT, p STRING) ${at(bucket, "lines")};
  CREATE TABLE parts_out (n INT, p STRING) PARTITIONED BY (p) ${at(bucket, "parts", "parquet")};
  CREATE TABLE mirror_out (n INT, p STRING) PARTITIONED BY (p) ${at(bucket, "mirror", "parquet")}`;

const statusesOf = async (server) =>
  (await server.sql("SELECT DISTINCT status FROM information_schema.materialized_tables")).join();

async function expectEachRowOnce(server, batches) {
  const rows = 100 * batches;
  await server.sql("FLUSH");
  expect(await server.value("SELECT c FROM total")).toBe(rows);
  for (const table of ["lines_out", "parts_out", "mirror_out", "copied"]) {
    const counts = () => server.sql(`SELECT COUNT(*), COUNT(DISTINCT n) FROM ${table}`).catch(() => [[0, 0]]);
    // The mirror follows its schedule.
    await until(async () => (await counts())[0][1] === rows);
    expect([table, ...(await until(async () => (await counts()).find(([, n]) => n === rows)))]).toEqual([
      table,
      rows,
      rows,
    ]);
  }
}

test.each([
  ["answers 503", (proxy) => (proxy.intercept = slowDown)],
  ["is down", (proxy) => proxy.down()],
])("while the store %s tables are DEGRADED, and then they catch up", async (_, fail) => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await putBatch(bucket, 0);
  await server.sql(`${pipeline(bucket)}; CREATE TABLE local (n INT);
    CREATE MATERIALIZED TABLE sent ${at(bucket, "sent")} ${SECOND} AS SELECT n FROM local; FLUSH`);
  await fail(proxy);
  await putBatch(bucket, 1);
  await server.sql("INSERT INTO local VALUES (1), (2)");
  await until(async () => (await statusesOf(server)) === "DEGRADED");
  await Bun.sleep(OUTAGE_MS);
  expect([await statusesOf(server), await server.value("SELECT c FROM total")]).toEqual(["DEGRADED", 100]);
  expect(await until(() => server.status("total", "last_error"))).toContain(`${bucket.url}/in`);
  await expect(server.sql("SELECT * FROM src")).rejects.toThrow("Cannot list");

  proxy.up();
  await until(async () => (await statusesOf(server)) === "RUNNING");
  await expectEachRowOnce(server, 2);
  expect(await server.sql(`CREATE TABLE s (n INT) ${at(bucket, "sent")}; SELECT n FROM s`)).toEqual([[1], [2]]);
  expect(server.process.stderr).not.toMatch(/mtbin-secret|X-Amz/);
});

test("a store that never answers holds up no other table's folder", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE t (n INT); INSERT INTO t VALUES (1);
    CREATE MATERIALIZED TABLE far ${at(bucket, "far")} ${SECOND} AS SELECT n FROM t; FLUSH`);
  const { promise: isBack, resolve } = Promise.withResolvers();
  proxy.intercept = (_, forward) => isBack.then(forward);
  await server.restart("SIGKILL");
  const near = "WITH ('connector' = 'filesystem', 'path' = 'near', 'format' = 'json')";
  await server.sql(
    `CREATE MATERIALIZED TABLE near ${near} FRESHNESS = INTERVAL '1' DAY AS SELECT n FROM t; CREATE TABLE f (n INT) ${near}`,
  );
  await until(() => server.value("SELECT COUNT(*) FROM f"));
  resolve();
  await server.sql(`INSERT INTO t VALUES (2); FLUSH; CREATE TABLE g (n INT) ${at(bucket, "far")}`);
  expect(await server.sql("SELECT n FROM g")).toEqual([[1], [2]]);
});

test("tables go on by themselves once their keys are accepted again", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await putBatch(bucket, 0);
  await server.sql(`${pipeline(bucket)}; FLUSH`);
  for (const [batch, isRefused] of [({ method }) => method === "PUT", () => true].entries()) {
    proxy.intercept = (request, forward) => (isRefused(request) ? accessDenied() : forward());
    await putBatch(bucket, batch + 1);
    for (const table of ["lines", "mirror"]) {
      await until(async () => (await server.status(table, "last_error"))?.includes("AccessDenied"));
    }
    proxy.up();
    await until(async () => (await statusesOf(server)) === "RUNNING");
    await expectEachRowOnce(server, batch + 2);
  }
});

test("each row is there once after kills, on a store that loses requests and answers", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await server.sql(pipeline(bucket));
  for (let kill = 0; kill < KILLS; kill++) {
    const { promise: isDue, resolve } = Promise.withResolvers();
    let writesLeft = 1 + ((kill * 7) % 23);
    proxy.intercept = async (request, forward) => {
      const turn = proxy.requests.length % 17;
      const response = turn === 3 ? slowDown() : await forward();
      if (["PUT", "DELETE"].includes(request.method) && --writesLeft === 0) resolve();
      return turn === 11 ? slowDown() : response;
    };
    await putBatch(bucket, kill);
    await isDue;
    await server.restart("SIGKILL");
  }
  proxy.up();
  await expectEachRowOnce(server, KILLS);
});

test("a query fetches only its columns and row groups, and a quiet prefix costs one request a look", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE g (id INT, s STRING) WITH ('connector' = 'datagen', 'fields.s.length' = '100',
      'fields.id.kind' = 'sequence', 'fields.id.start' = '1', 'fields.id.end' = '400000', 'rows-per-second' = '100000000');
    CREATE TABLE wide (id INT, s STRING) ${at(bucket, "wide", "parquet")}; INSERT INTO wide SELECT * FROM g; FLUSH`);
  const [{ size, eTag }] = (await bucket.client.list({ prefix: "wide/part-" })).contents;
  expect(eTag).toMatch(/-\d+"$/);
  const share = async (query, answer) => {
    proxy.bytesSent = 0;
    expect(await server.value(query)).toBe(answer);
    return proxy.bytesSent / size;
  };
  expect(await share("SELECT MAX(id) FROM wide WHERE MOD(id, 2) = 0", 400_000)).toBeLessThan(0.15);
  expect(await share("SELECT CHAR_LENGTH(s) FROM wide WHERE id = 7", 100)).toBeLessThan(0.5);

  await Promise.all(Array.from({ length: 60 }, (_, p) => bucket.client.write(`many/p=${p}/a.json`, '{"n":1}')));
  await server.sql(`CREATE TABLE many (n INT, p INT) PARTITIONED BY (p) ${at(bucket, "many")};
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' MINUTE AS SELECT SUM(n) AS n FROM many; FLUSH`);
  proxy.requests = [];
  await server.sql("FLUSH");
  expect(proxy.requests.length).toBeLessThan(4);
  await bucket.client.write("many/p=0/b.json", '{"n":40}');
  proxy.requests = [];
  expect(await server.value("FLUSH; SELECT n FROM m")).toBe(100);
  expect(proxy.requests.length).toBeLessThan(6);
});

test("a prefix has one owner, strangers stay, and only the table's own prefix need be open", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  proxy.intercept = ({ url }, forward) =>
    /team\/(mirror|full)/.test(decodeURIComponent(url)) ? forward() : accessDenied();
  await using server = await TestServer.start();
  const mirror = (prefix) => `CREATE TABLE IF NOT EXISTS t (n INT); INSERT INTO t VALUES (1);
    CREATE MATERIALIZED TABLE m ${at(bucket, prefix)} FRESHNESS = INTERVAL '1' DAY AS SELECT COUNT(*) AS n FROM t; FLUSH`;
  await bucket.client.write("team/full/notes.txt", "mine");
  await expect(server.sql(mirror("team/full"))).rejects.toThrow("already holds 'notes.txt'");
  await server.sql(mirror("team/mirror"));
  await bucket.client.write("team/mirror/stranger.json", '{"n":7}');
  await server.sql("INSERT INTO t VALUES (1); ALTER MATERIALIZED TABLE m REFRESH; FLUSH");
  await server.sql(`CREATE TABLE f (n INT) ${at(bucket, "team/mirror")}`);
  expect(await server.sql("SELECT n FROM f ORDER BY n")).toEqual([[3], [7]]);

  // The owner seems to be on another machine, where its data directory cannot be seen.
  const [key] = await bucket
    .keys("team/mirror/.mtbin/owners/")
    .then((keys) => keys.filter((one) => !one.endsWith("/")));
  const claim = await bucket.client.file(key).json();
  await bucket.client.write(key, JSON.stringify({ ...claim, host: "afar", dataDirectory: "/nowhere" }));
  await using rival = await TestServer.start();
  await expect(rival.sql(mirror("team/mirror"))).rejects.toThrow("of the data directory /nowhere on afar");
  await server.sql("INSERT OVERWRITE f VALUES (9)");
  expect(await server.sql("SELECT n FROM f")).toEqual([[9]]);
});

test("a catalog whose path is in a bucket mirrors its FULL tables there", async () => {
  const bucket = newBucket(s3);
  await using server = await TestServer.start();
  const create = (prefix) =>
    `CREATE CATALOG c WITH ('type' = 'filesystem', 'path' = '${bucket.url}/${prefix}', ${bucket.sql})`;
  await bucket.client.write("taken/notes.txt", "mine");
  await expect(server.sql(create("taken"))).rejects.toThrow("already holds 'notes.txt'");
  await server.sql(`${create("c")}; CREATE DATABASE c.db; USE c.db;
    CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2);
    CREATE MATERIALIZED TABLE live ${SECOND} AS SELECT SUM(n) AS n FROM t;
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' DAY AS SELECT n FROM live; FLUSH`);
  const mirrored = async () => {
    await server.sql(`FLUSH; CREATE TABLE IF NOT EXISTS files (n INT) ${at(bucket, "c/db/m", "parquet")}`);
    return server.sql("SELECT n FROM files");
  };
  expect(await mirrored()).toEqual([[3]]);
  await server.sql("ALTER MATERIALIZED TABLE c.db.m AS SELECT 10 * n AS n FROM c.db.live");
  expect(await mirrored()).toEqual([[30]]);
  expect((await bucket.keys("c/")).filter((key) => key.endsWith(".parquet"))).toHaveLength(1);
  expect(await server.value("SHOW CREATE MATERIALIZED TABLE c.db.m")).not.toContain("s3");
  await server.sql("ALTER MATERIALIZED TABLE c.db.m SET ('format' = 'csv'); FLUSH");
  expect((await bucket.keys("c/")).flatMap((key) => /\.(csv|parquet)$/.exec(key)?.[1] ?? [])).toEqual(["csv"]);
  await expect(server.sql("ALTER MATERIALIZED TABLE c.db.m RENAME TO other")).rejects.toThrow("cannot be renamed");
  await server.sql(`CREATE OR ALTER MATERIALIZED TABLE c.db.m ${SECOND} REFRESH_MODE = CONTINUOUS AS SELECT n FROM c.db.live;
    INSERT INTO c.db.t VALUES (4); FLUSH`);
  expect(await server.sql("SELECT n FROM c.db.m")).toEqual([[7]]);
});

test("the AWS variables serve admins alone, and keys are never shown", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await putBatch(bucket, 0);
  await using server = await TestServer.start({ env: bucket.env });
  const plain = `'connector' = 'filesystem', 'path' = '${bucket.url}/in', 'format' = 'json'`;
  await server.sql(`CREATE TABLE src WITH (${plain}); CREATE TABLE keyed ${at(bucket, "in")}`);
  expect(await server.value("SELECT COUNT(*) FROM src")).toBe(100);
  const shown = JSON.stringify([
    await server.sql("SHOW CREATE TABLE keyed"),
    await server.sql("EXPLAIN SELECT * FROM keyed"),
  ]);
  expect(shown).toContain("'s3.secret-key' = '******'");
  expect(shown).not.toContain("mtbin-secret");

  const [[token]] = (await server.sql("CREATE USER ada ROLE writer")).map((row) =>
    row.filter((cell) => /^mtb_/.test(cell)),
  );
  await server.sql(`GRANT CREATE ON DATABASE default_database TO ada; GRANT SELECT ON src TO ada;
    GRANT OWNERSHIP ON keyed TO ada`);
  proxy.requests = [];
  for (const statement of [
    `CREATE TABLE mine WITH (${plain})`,
    `CREATE TEMPORARY TABLE mine (n INT) WITH (${plain})`,
    `CREATE MATERIALIZED TABLE mine WITH (${plain}) AS SELECT 1 AS n`,
    "CREATE TABLE mine LIKE src",
    `SELECT * FROM src /*+ OPTIONS('path' = '${bucket.url}/other') */`,
    "SELECT * FROM src /*+ OPTIONS('s3.endpoint' = 'http://127.0.0.1:1') */",
    "ALTER TABLE keyed RESET ('s3.access-key', 's3.secret-key')",
    `ALTER TABLE keyed SET ('path' = '${bucket.url}/other')`,
  ]) {
    const response = await server.post("/sql", statement, { Authorization: `Bearer ${token}` });
    expect([statement, response.status]).toEqual([statement, 403]);
  }
  expect(proxy.requests).toEqual([]);
});

test("with no keys, or with a token that is not theirs, nothing is sent", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start({
    env: { AWS_ENDPOINT_URL: bucket.env.AWS_ENDPOINT_URL, AWS_SESSION_TOKEN: "t" },
  });
  const plain = `WITH ('connector' = 'filesystem', 'path' = '${bucket.url}/in', 'format' = 'json')`;
  await expect(server.sql(`CREATE TABLE t ${plain}`)).rejects.toThrow("There are no credentials");
  await expect(server.sql(`CREATE TABLE t ${at(bucket, "in")}`)).rejects.toThrow("AWS_SESSION_TOKEN");
  expect(proxy.requests).toEqual([]);
});

test("after kill -9 and the loss of the disk, a restore from the bucket has all that was shipped, and goes on", async () => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  const target = `${bucket.url}/backup`;
  const start = { args: ["--backup-to", target], env: bucket.env };
  await using first = await TestServer.start(start);
  await putBatch(bucket, 0);
  await first.sql(`CREATE TABLE t (n INT, s STRING);
    CREATE TABLE src (n INT, p STRING) ${at(bucket, "in")};
    CREATE MATERIALIZED TABLE seen ${SECOND} AS SELECT COUNT(*) AS c FROM src;
    CREATE MATERIALIZED TABLE m ${SECOND} AS SELECT n, COUNT(*) AS c FROM t GROUP BY n`);
  const metric = async (server, name) =>
    Number(new RegExp(`^mtbin_backup_${name} (\\S+)`, "m").exec(await (await server.fetch("/metrics")).text())[1]);
  let uploads = 0;
  /** Every fourth is large enough to make a file. */
  const upload = async (server) => {
    const text = () => crypto.getRandomValues(new Uint8Array(uploads % 4 ? 4 : 4000)).toBase64();
    const body = Array.from({ length: 100 }, () => JSON.stringify({ n: uploads, s: text() })).join("\n");
    expect((await server.post("/tables/t/rows", body, { "Content-Type": "application/x-ndjson" })).ok).toBe(true);
    uploads++;
  };
  proxy.intercept = slowDown;
  await until(async () =>
    upload(first)
      .then(() => Bun.sleep(50))
      .then(() => metric(first, "errors_total")),
  );
  await Bun.sleep(OUTAGE_MS);
  expect(await metric(first, "lag_seconds")).toBeGreaterThan(0);
  proxy.up();
  await until(async () => (await metric(first, "lag_seconds")) === 0);
  await expect(TestServer.start(start)).rejects.toThrow("Two servers cannot write to one target");
  await upload(first);
  await until(async () => (await metric(first, "lag_seconds")) === 0);
  const shipped = uploads;
  // Files are shipped ahead of their commit, so the kill may find any number of these in the bucket.
  const bytes = await metric(first, "bytes_total");
  await until(async () => upload(first).then(async () => (await metric(first, "bytes_total")) > bytes + 1e6));
  await first.close();

  const restore = async (folder) => {
    const { code, stdout, stderr } = await mtbin(["restore", target, "--data", "data"], { folder, env: bucket.env });
    expect([code, stderr, stdout]).toEqual([0, "", expect.stringContaining(`Restored ${target} to `)]);
  };
  await using second = await TestServer.start({ ...start, prepare: restore });
  const state = (server) =>
    server.sql("FLUSH; SELECT COUNT(*), MAX(n) + 1, MIN(c), MAX(c), (SELECT c FROM seen) FROM m");
  const [[count, ...rest]] = await state(second);
  expect(count).toBeGreaterThanOrEqual(shipped);
  expect(rest).toEqual([count, 100, 100, 100]);
  uploads = count;
  await upload(second);
  await putBatch(bucket, 1);
  await second.sql("FLUSH");
  await second.process.stop();
  await using third = await TestServer.start({ prepare: restore });
  expect(await state(third)).toEqual([[count + 1, count + 1, 100, 100, 200]]);
  const checked = await mtbin(["check", "--data", target], { folder: third.folder, env: bucket.env });
  expect(checked.stdout).toContain(`${target} is sound`);
});

test.each([
  ["Paimon", "'type' = 'paimon'"],
  ["Iceberg", "'type' = 'iceberg', 'catalog-type' = 'hadoop'"],
])("an INSERT into %s whose commit loses its answer does not seem to have failed", async (_, type) => {
  const proxy = new S3Proxy(s3);
  const bucket = newBucket(s3, proxy);
  await using server = await TestServer.start();
  await server.sql(`CREATE CATALOG lake WITH (${type}, 'warehouse' = '${bucket.url}', ${bucket.sql});
    CREATE DATABASE lake.db; CREATE TABLE lake.db.t (n INT)`);
  proxy.intercept = async ({ method, url }, forward) => {
    const answer = await forward();
    return method === "PUT" && /snapshot-1|v2\.metadata/.test(url) ? slowDown() : answer;
  };
  await server.sql("INSERT INTO lake.db.t VALUES (1)");
  expect(await server.sql("SELECT n FROM lake.db.t")).toEqual([[1]]);
});
