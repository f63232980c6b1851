/**
 * Writes the fixture of the format version that an executable stores. Run it once, when that version is released:
 *
 *   bun test/upgrade/fixture.ts [EXECUTABLE]
 */
import { Database } from "bun:sqlite";
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { BINARY, TestServer } from "../support/binary.ts";
import { BEFORE, FULL_QUERIES, INPUTS, QUERIES } from "./pipeline.ts";

export const fixtureOf = (version) => join(import.meta.dir, `format-${version}.tar.gz`);

export const sortedRows = async (server, query) => (await server.sql(query)).map((row) => JSON.stringify(row)).sort();

export const digestOf = async (server, table) =>
  String(Bun.hash.xxHash64((await sortedRows(server, `SELECT * FROM ${table}`)).join("\n")));

async function writeFixture(binary) {
  await using server = await TestServer.start({ binary, files: BEFORE.files });
  const creations = (queries, clauses) =>
    Object.entries(queries).map(([name, query]) => `CREATE MATERIALIZED TABLE ${name} ${clauses} AS ${query}`);
  const continuous = creations(QUERIES, "FRESHNESS = INTERVAL '1' MINUTE");
  const full = creations(FULL_QUERIES, "PARTITIONED BY (k) FRESHNESS = INTERVAL '1' DAY");
  await server.sql([INPUTS, BEFORE.first, ...continuous].join(";\n"));
  await server.sql(BEFORE.sql);
  await server.sql([...full, "FLUSH"].join(";\n"));

  const digests = {};
  for (const [table] of await server.sql("SHOW TABLES")) digests[table] = await digestOf(server, table);
  const token = (await server.sql("CREATE USER analyst ROLE reader"))[0].at(-1);
  await server.sql("GRANT SELECT ON sums TO analyst");
  const manifest = { digests, continuous: QUERIES, full: FULL_QUERIES, token };
  await Bun.write(server.path("manifest.json"), JSON.stringify(manifest));
  await server.process.stop();

  const paths = [...new Bun.Glob("**").scanSync(server.folder)].sort();
  const files = Object.fromEntries(paths.map((path) => [path, readFileSync(server.path(path))]));
  using catalog = new Database(server.path("data/catalog.sqlite"));
  const fixture = fixtureOf(catalog.query("PRAGMA user_version").get().user_version);
  await Bun.write(fixture, await new Bun.Archive(files, { compress: "gzip", level: 9 }).bytes());
  console.log(`Wrote ${fixture}`);
}

if (import.meta.main) await writeFixture(resolve(process.argv[2] ?? BINARY));
