import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Engine } from "../../runtime/engine.ts";
import { systemDisk } from "../../runtime/system/disk.ts";
import { scratchFolder } from "../support/engine.ts";
import { FILES_FIXTURE } from "./files-fixture.ts";
import { SHARING_QUERIES } from "./shared-fixture.ts";

async function unpack(fixture) {
  const folder = scratchFolder();
  await new Bun.Archive(readFileSync(fixture)).extract(folder);
  return folder;
}

const open = (folder, disk = systemDisk) => Engine.open({ dataDirectory: "data", workingDirectory: folder, disk });

/** The catalog takes so many transactions, and fails the next one just before it would commit. */
function fullAfter(transactions) {
  const openDatabase = (path) => {
    const sqlite = new Database(path, { strict: true });
    const transaction = sqlite.transaction.bind(sqlite);
    sqlite.transaction = (work) => {
      const isOutermost = !sqlite.inTransaction;
      return transaction((...parameters) => {
        const result = work(...parameters);
        if (!isOutermost || transactions-- > 0) return result;
        throw Object.assign(new Error("database or disk is full"), { code: "SQLITE_FULL" });
      });
    };
    return sqlite;
  };
  return { ...systemDisk, openDatabase };
}

/** Each start gets one transaction further than the last, until none is left to do. */
async function upgradeByFailedStarts(folder) {
  await expect(open(folder, fullAfter(0))).rejects.toThrow("full");
  for (let failures = 1; ; failures++) {
    const engine = await open(folder, fullAfter(1)).catch((error) => expect(error.message).toContain("full"));
    if (!engine) continue;
    await engine.close();
    return failures;
  }
}

test("an upgrade that keeps meeting a full disk reads no file twice", async () => {
  const folder = await unpack(FILES_FIXTURE);
  expect(await upgradeByFailedStarts(folder)).toBeGreaterThan(5);
  await using engine = await open(folder);
  const sums = "FLUSH; SELECT SUM(v) AS v FROM copied UNION ALL TABLE logs_sum UNION ALL SELECT SUM(v) FROM logs";
  expect((await engine.sql(sums)).map(({ v }) => Number(v))).toEqual([1_036_107, 1_036_107, 1_036_107]);
});

test("an upgrade that keeps meeting a full disk loses no state", async () => {
  const folder = await unpack(join(import.meta.dir, "format-1-shared.tar.gz"));
  expect(await upgradeByFailedStarts(folder)).toBeGreaterThan(2);
  await using engine = await open(folder);
  await engine.sql("DELETE FROM few WHERE s = 'a'; DELETE FROM many WHERE s = 'b'; FLUSH");
  for (const [table, query] of Object.entries(SHARING_QUERIES)) {
    expect(await engine.sql(`TABLE ${table}`)).toEqual(await engine.sql(query));
  }
});
