/** `kill -9` in the middle of a load. */
import { expect, test } from "bun:test";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { TestServer, until } from "../support/binary.ts";

const FILES = 12;
const ROWS_PER_FILE = 50_000;
const KEYS = 1000;
const ROWS = FILES * ROWS_PER_FILE;
const TOTALS = "SELECT COUNT(*), MIN(n), MAX(n), SUM(total) FROM sums";
const EXPECTED = [[KEYS, ROWS / KEYS, ROWS / KEYS, (FILES * ROWS_PER_FILE * (ROWS_PER_FILE - 1)) / 2]];

/** `condition` holds for every row, and is there to delay the load. */
async function startLoad(server, mode, condition) {
  const text = Array.from({ length: ROWS_PER_FILE }, (_, v) => `{"k":${v % KEYS},"v":${v}}\n`).join("");
  mkdirSync(server.path("in"));
  for (let file = 0; file < FILES; file++) writeFileSync(server.path("in", `part-${100 + file}`), text);
  await server.sql(`
    CREATE TABLE events (k INT, v BIGINT) WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = 'in');
    CREATE MATERIALIZED TABLE sums REFRESH_MODE = ${mode} AS
    SELECT k, COUNT(*) AS n, SUM(v) AS total FROM events WHERE ${condition} GROUP BY k`);
}

test("a CONTINUOUS table goes on from its last commit, reads only the rest, and counts every row once", async () => {
  await using server = await TestServer.start({ args: ["--set", "execution.checkpointing.interval=20ms"] });
  await startLoad(server, "CONTINUOUS", "k >= 100 OR MD5(CAST(v AS STRING)) <> ''");
  const counted = () => server.value("SELECT COALESCE(SUM(n), 0) FROM sums");
  const seen = new Set([0]);
  await until(async () => seen.add(await counted()).size > 3);
  const committed = Math.max(...seen);
  await server.process.stop("SIGKILL");
  expect(committed).toBeLessThan(ROWS);
  await server.restart();
  expect(await counted()).toBeGreaterThanOrEqual(committed);
  expect(await server.sql(`FLUSH; ${TOTALS}`)).toEqual(EXPECTED);
  const readAfterRestart = await server.value("SELECT SUM(rows_read) FROM information_schema.refresh_history");
  expect(readAfterRestart).toBeWithin(1, ROWS - committed + 1);
});

test("a FULL table shows nothing of a load that was killed, and loads again", async () => {
  await using server = await TestServer.start();
  const [reached, released] = [server.path("reached"), server.path("released")];
  await server.sql(`
    CREATE FUNCTION held(v BIGINT) RETURNS BOOLEAN LANGUAGE TYPESCRIPT AS $$
      import { existsSync, writeFileSync } from "node:fs";
      export default (v: bigint) => {
        if (v !== ${ROWS_PER_FILE - 1}n) return true;
        writeFileSync(${JSON.stringify(reached)}, "");
        while (!existsSync(${JSON.stringify(released)})) Bun.sleepSync(10);
        return true;
      };
    $$`);
  await startLoad(server, "FULL", "held(v)");
  await until(() => existsSync(reached));
  expect(await server.value("SELECT COUNT(*) FROM sums")).toBe(0);
  await server.process.stop("SIGKILL");
  writeFileSync(released, "");
  await server.restart();
  expect(await server.sql(`FLUSH; ${TOTALS}`)).toEqual(EXPECTED);
});
