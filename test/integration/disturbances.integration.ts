/** The built binary is stopped, and has its files changed, in the middle of a load. */
import { expect, test } from "bun:test";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { TestServer, until } from "../support/binary.ts";

const ROWS = 400_000;
const TOTALS = "SELECT COUNT(*), MIN(v), MAX(v) FROM m";

const lines = (value) => Array.from({ length: ROWS }, (_, id) => `{"id":${id},"v":${value}}\n`).join("");

/** Returns once the file is being read. The hashes make that slow. */
async function startLoad(mode) {
  const server = await TestServer.start();
  mkdirSync(server.path("in"));
  writeFileSync(server.path("in/a"), lines(1));
  await server.sql(`
    CREATE TABLE s (id INT, v INT) WITH (
      'connector' = 'filesystem', 'format' = 'json', 'path' = 'in', 'source.monitor-interval' = '1 s');
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS
      SELECT * FROM s WHERE SHA256(REPEAT(CAST(id AS STRING), 150)) <> ''`);
  expect(await until(() => server.status("m", "load_rows_read"))).toBeLessThan(ROWS);
  return server;
}

for (const mode of ["CONTINUOUS", "FULL"]) {
  test(`SIGTERM in a ${mode} load exits 0, and the next start ends the load`, async () => {
    await using server = await startLoad(mode);
    const flushing = server.sql("FLUSH").catch(() => {});
    expect(await server.process.stop("SIGTERM")).toBe(0);
    await flushing;
    await server.restart();
    // The freshness is far off, so only the stop can have made a commit.
    if (mode === "CONTINUOUS") expect(await server.value(TOTALS)).toBeGreaterThan(0);
    expect(await server.sql(`FLUSH; ${TOTALS}`)).toEqual([[ROWS, 1, 1]]);
  });

  test(`a ${mode} table has only the new rows of a file that is written again under it`, async () => {
    const later = lines(22);
    await using server = await startLoad(mode);
    writeFileSync(server.path("in/a"), later);
    expect(await server.sql(`FLUSH; ${TOTALS}`)).toEqual([[ROWS, 22, 22]]);
  });

  test(`a ${mode} table reads to the end of a file that is deleted under it`, async () => {
    await using server = await startLoad(mode);
    rmSync(server.path("in/a"));
    expect(await server.sql(`FLUSH; ${TOTALS}`)).toEqual([[ROWS, 1, 1]]);
  });
}

test("SIGTERM ends a server with 0 although a job never comes back", async () => {
  const evaluate = '() => { console.log("stalled"); Bun.sleepSync(1e9); }';
  const plugins = [
    `export const functions = { STALL: { parameters: ["INT"], returns: "INT", evaluate: ${evaluate} } };`,
  ];
  await using server = await TestServer.start({ args: ["--plugins", "stall.js"], files: { "stall.js": plugins } });
  await server.sql(`CREATE TABLE t (a INT); INSERT INTO t VALUES (1);
    CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS SELECT STALL(a) AS a FROM t`);
  await server.process.shows(/stalled/);
  expect(await server.process.stop("SIGTERM")).toBe(0);
  expect(server.process.stderr, "the job was stopped, and not left behind").toBe("");
});
