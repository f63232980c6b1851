import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { OPERATORS } from "../../core/physical/operators/registry.ts";
import { TestServer } from "../support/binary.ts";
import { scratchFolder } from "../support/engine.ts";
import { digestOf, fixtureOf, sortedRows } from "./fixture.ts";
import { AFTER } from "./pipeline.ts";

const unpack = (version, folder) => new Bun.Archive(readFileSync(fixtureOf(version))).extract(folder);
/** The formats that have been released. */
const versions = [1, 2];
/** Under the second budget every key is evicted. */
const cases = versions.flatMap((version) => ["4gb", "1kb"].map((memory) => [version, memory]));

test.each(cases)(
  "data of format version %d opens whole in %s, and its jobs go on from their state",
  async (version, memory) => {
    await using server = await TestServer.start({
      args: ["--memory", memory],
      prepare: (folder) => unpack(version, folder),
    });
    const { digests, continuous, full, token } = await Bun.file(server.path("manifest.json")).json();
    for (const [table, digest] of Object.entries(digests)) expect(await digestOf(server, table), table).toBe(digest);

    if (token) {
      const read = (table) => server.post("/sql", `SELECT * FROM ${table}`, { Authorization: `Bearer ${token}` });
      expect([(await read("sums")).status, (await read("plain")).ok]).toEqual([200, false]);
    }

    const runs = `SELECT job_id FROM information_schema.refresh_history
    WHERE table_name NOT IN ('${Object.keys(full).join("', '")}')`;
    const runsBefore = await sortedRows(server, runs);
    for (const [path, lines] of Object.entries(AFTER.files)) server.addFile(path, lines);
    const refreshes = Object.keys(full).map((table) => `ALTER MATERIALIZED TABLE ${table} REFRESH`);
    await server.sql([AFTER.sql, ...refreshes, "FLUSH"].join(";\n"));

    for (const [table, query] of Object.entries({ ...continuous, ...full })) {
      expect(await sortedRows(server, `SELECT * FROM ${table}`), table).toEqual(await sortedRows(server, query));
      expect(await digestOf(server, table), `${table} has changed`).not.toBe(digests[table]);
    }
    expect(await sortedRows(server, runs), "nothing was rebuilt").toEqual(runsBefore);
    expect(server.process.stderr).toBe("");
  },
);

test("the newest fixture has every operator", async () => {
  const folder = scratchFolder();
  await unpack(versions.at(-1), folder);
  using catalog = new Database(join(folder, "data/catalog.sqlite"));
  const plans = catalog.query("SELECT group_concat(json) AS text FROM jobs").get().text;
  const kinds = Object.keys(OPERATORS).sort();
  // A job keeps its first rows by rank, and never sorts. The migration adds the checks of time. The others are newer than it.
  const absent = kinds.filter((kind) => !plans.includes(`"kind":"${kind}"`));
  expect(absent).toEqual(["changelog", "lookupJoin", "match", "sort", "timeCheck"]);
});
