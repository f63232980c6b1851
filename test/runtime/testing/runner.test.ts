import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { testFiles } from "../../../runtime/engine.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";
import { outsidePipeline, watchedAddress } from "../../support/pipeline.ts";

/** By name, the outcome of each assertion of each test, and then its error. */
async function outcomes(files, tests, folder = scratchFolder()) {
  const engine = { workingDirectory: folder, settings: { "table.local-time-zone": "UTC" } };
  const named = Object.entries(tests).map(([name, sql]) => ({ name, sql }));
  const reports = await Array.fromAsync(testFiles(engine, files, named, { signal: new AbortController().signal }));
  const said = ({ assertions, error }) => [
    ...assertions.map(({ failure }) => failure?.message ?? "ok"),
    ...(error ? [`${error.file}:${error.location.line}: ${error.message}`] : []),
  ];
  return Object.fromEntries(reports.map((report) => [report.file, said(report)]));
}

test("every outside system has a stand-in, and nothing is contacted or written", async () => {
  const [watch, folder] = [watchedAddress(), scratchFolder()];
  addFile(`${folder}/visits/a.csv`, ["page,n", "a,100"]);
  addFile(`${folder}/fixture.csv`, ["page,n", "a,1", "b,2"]);
  const jobs = `CREATE USER ana; GRANT SELECT ON TABLE alerts TO ana;
    CREATE TEMPORARY TABLE extra (id BIGINT) WITH ('connector' = 'datagen'); INSERT INTO alerts TABLE extra;
    INSERT INTO alerts /*+ OPTIONS('print-identifier' = 'x') */ SELECT id FROM orders WHERE amount > 5`;
  const found = await outcomes(
    [outsidePipeline(watch.address), { name: "jobs.sql", sql: jobs }],
    {
      windows: `
        INSERT INTO orders VALUES (1, 'Oslo', 1, '2026-01-01 11:30:00');
        INSERT INTO orders VALUES (2, 'Oslo', 10, '2026-01-01 10:30:00');
        ASSERT (TABLE hourly) EQUALS (VALUES ('2026-01-01 10:00:00', 20));
        INSERT INTO orders VALUES (3, 'Oslo', 100, '2026-01-01 10:45:00');
        ASSERT (TABLE daily) EQUALS (VALUES ('2026-01-01', 22));
        ASSERT (TABLE alerts) EQUALS (VALUES 2, 3);
        FLUSH WITH DRAIN;
        ASSERT (TABLE daily) EQUALS (VALUES ('2026-01-01', 22));
        INSERT INTO orders (id) VALUES (4)`,
      joins: `
        INSERT INTO orders VALUES (1, 'Oslo', 1, '2026-01-01 10:00:00', 7), (2, 'Lima', 2, '2026-01-01 10:00:00', 8);
        INSERT INTO shops VALUES (1, 'Oslo', 'a'), (2, 'Oslo', 'b');
        INSERT INTO rates VALUES ('Oslo', 2);
        FLUSH;
        UPDATE shops SET name = 'c' WHERE id = 1;
        DELETE FROM shops WHERE id = 2;
        INSERT INTO rates VALUES ('Oslo', 3);
        INSERT INTO orders VALUES (3, 'Oslo', 3, '2026-01-01 10:00:00');
        ASSERT (TABLE placed) EQUALS (VALUES (1, 7, 'a'), (1, 7, 'b'), (2, 8, NULL), (3, NULL, 'c'));
        ASSERT (TABLE lake.sales.taxes) EQUALS (VALUES (1, 3), (3, 9));
        ASSERT (SELECT name FROM orders o JOIN shops FOR SYSTEM_TIME AS OF o.now s ON o.city = s.city) EQUALS (VALUES 'c', 'c');
        INSERT INTO returns (id) VALUES (1), (2);
        DELETE FROM returns WHERE id = 1;
        ASSERT (TABLE remote) EQUALS (VALUES 2)`,
      files: `
        INSERT INTO visits SELECT * FROM 'fixture.csv';
        INSERT INTO \`visits/*.csv\` VALUES ('a', 5);
        ASSERT (TABLE kept.\`default\`.seen) EQUALS (SELECT SUM(n) FROM 'fixture.csv');
        ASSERT (TABLE by_path) EQUALS (VALUES 5);
        CREATE TABLE copy WITH ('connector' = 'filesystem', 'path' = 'copy', 'format' = 'csv') AS SELECT * FROM visits;
        ALTER MATERIALIZED TABLE by_path SET ('connector' = 'filesystem', 'path' = 'elsewhere', 'format' = 'json');
        ASSERT (TABLE copy) EQUALS (TABLE visits);
        SELECT * FROM 's3://b/a.csv' (a INT)`,
      declared: `
        CREATE TABLE guessed (n INT); CREATE TABLE crm.leads (n INT); CREATE TABLE lake.raw.events (n INT);
        CREATE TABLE topics.\`default\`.clicks (n INT); CREATE TABLE \`s3://b/*.csv\` (n INT);
        INSERT INTO guessed VALUES (1); INSERT INTO crm.leads VALUES (3); INSERT INTO lake.raw.events VALUES (4);
        INSERT INTO topics.\`default\`.clicks VALUES (5); INSERT INTO \`s3://b/*.csv\` VALUES (6);
        ASSERT (TABLE above UNION ALL TABLE by_crm UNION ALL TABLE by_lake UNION ALL TABLE by_topic UNION ALL TABLE by_bucket)
        EQUALS (VALUES 2, 3, 4, 5, 6)`,
      undeclared: "INSERT INTO guessed VALUES (1)",
      bucket: `CREATE VIEW v AS SELECT * FROM 's3://b/a.csv' (a INT)
        /*+ OPTIONS('s3.endpoint' = 'http://${watch.address}', 's3.access-key' = 'a', 's3.secret-key' = 'b') */;
        ASSERT (TABLE v) EQUALS ()`,
    },
    folder,
  );
  expect(found).toEqual({
    windows: [
      "ok",
      expect.stringMatching(/unexpected {2}\('2026-01-01', 20.00\).*wait for a watermark/s),
      "ok",
      "ok",
      expect.stringMatching(/^windows:10: FLUSH WITH DRAIN has ended the input/),
    ],
    joins: ["ok", "ok", "ok", "ok"],
    files: ["ok", "ok", "ok", "files:9: A test reads only files on this machine."],
    declared: ["ok"],
    undeclared: [expect.stringMatching(/'guessed' is left out, as only its source knows.*with a CREATE TABLE/s)],
    bucket: ["bucket:1: A test reads only files on this machine."],
  });
  expect([watch.connections, readdirSync(folder).sort()]).toEqual([0, ["fixture.csv", "visits"]]);
});

test("each reader of a path keeps its own columns, and metadata that is NOT NULL may be left out", async () => {
  const folder = scratchFolder();
  addFile(`${folder}/in/a.csv`, ["id,amount", "1,0.5"]);
  const sql = `CREATE MATERIALIZED TABLE inferred AS SELECT SUM(amount) AS total FROM 'in';
    CREATE MATERIALIZED TABLE exact AS SELECT SUM(amount) AS total FROM 'in' (*, amount DECIMAL(10, 2));
    CREATE VIEW listed AS SELECT * FROM 'in' (id STRING);
    CREATE TABLE named (id INT, name STRING NOT NULL METADATA FROM 'file.name')
    WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv')`;
  const test = `INSERT INTO \`in\` VALUES (1, 0.1), (2, 0.2); INSERT INTO named VALUES (3);
    ASSERT (TABLE inferred) EQUALS (VALUES 0.30000000000000004);
    ASSERT (TABLE exact) EQUALS (VALUES 0.3);
    ASSERT (TABLE listed) EQUALS (VALUES '1', '2');
    ASSERT (TABLE named) EQUALS (VALUES (3, NULL))`;
  expect(await outcomes([{ name: "p.sql", sql }], { test }, folder)).toEqual({ test: ["ok", "ok", "ok", "ok"] });
});

test("a test may put its own definitions in the place of others, and no other test sees them", async () => {
  const sql = `CREATE TABLE t (a INT);
    CREATE FUNCTION f(a INT) RETURNS INT LANGUAGE SQL AS a + 1;
    CREATE MATERIALIZED TABLE m AS SELECT f(a) AS a FROM t;
    CREATE MATERIALIZED TABLE total AS SELECT SUM(a) AS a FROM m`;
  const found = await outcomes([{ name: "p.sql", sql }], {
    table: "CREATE TABLE m (a INT); INSERT INTO m VALUES (5); ASSERT (TABLE total) EQUALS (VALUES 5)",
    function: `CREATE FUNCTION f(a INT) RETURNS INT LANGUAGE SQL AS -a;
      INSERT INTO t VALUES (1); ASSERT (TABLE total) EQUALS (VALUES -1)`,
    plain: "INSERT INTO t VALUES (1); ASSERT (TABLE total) EQUALS (VALUES 2)",
    broken: "CREATE TABLE t (b INT)",
  });
  expect(found).toEqual({
    table: ["ok"],
    function: ["ok"],
    plain: ["ok"],
    broken: [expect.stringMatching(/^p.sql:3: .*'a'/)],
  });
});

test("it warns once of each file that apply would refuse", async () => {
  const files = [
    { name: "tables.sql", sql: "CREATE TABLE a (n INT); CREATE TABLE b (n INT)" },
    { name: "jobs.sql", sql: "INSERT INTO b TABLE a; CREATE USER ana" },
  ];
  const tests = ["one", "two"].map((name) => ({ name, sql: "ASSERT (TABLE a) EQUALS (TABLE b)" }));
  const running = testFiles({ workingDirectory: scratchFolder() }, files, tests, {
    signal: new AbortController().signal,
  });
  const warnings = (await Array.fromAsync(running)).flatMap((report) => [...report.warnings]);
  expect(warnings).toEqual([expect.stringContaining("mtbin apply would refuse jobs.sql")]);
});
