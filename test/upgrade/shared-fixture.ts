/**
 * Writes a data directory of format version 1, whose jobs kept the state of a subplan once for each use:
 *
 *   bun test/upgrade/shared-fixture.ts EXECUTABLE_OF_FORMAT_1
 */
import { join, resolve } from "node:path";
import { TestServer } from "../support/binary.ts";
import { writeArchive } from "./archive.ts";

const twice = (table) => `WITH counts AS (SELECT s, COUNT(*) AS n FROM ${table} GROUP BY s)
  SELECT n, COUNT(*) AS keys FROM (TABLE counts UNION ALL TABLE counts) GROUP BY n`;

/** The state of the second is too large for SQLite, and so lies in a file. */
export const SHARING_QUERIES = { in_blobs: twice("few"), in_files: twice("many") };

async function writeFixture(binary) {
  await using server = await TestServer.start({ binary });
  await server.sql(`
    CREATE TABLE few (s STRING); INSERT INTO few VALUES ('a'), ('a'), ('b');
    CREATE TABLE many (s STRING); INSERT INTO many VALUES (REPEAT('a', 300000)), ('b')`);
  for (const [name, query] of Object.entries(SHARING_QUERIES)) {
    await server.sql(`CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '1' MINUTE AS ${query}; FLUSH`);
  }
  await server.process.stop();
  await writeArchive(join(import.meta.dir, "format-1-shared.tar.gz"), server.folder);
}

if (import.meta.main) await writeFixture(resolve(process.argv[2]));
