import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { cpSync, readFileSync } from "node:fs";
import { Engine } from "../../../runtime/engine.ts";
import { filesUnder } from "../../support/damage.ts";
import { TestEngine } from "../../support/engine.ts";

const contentsOf = (folder) => filesUnder(folder).map((path) => [path, readFileSync(path).toHex()]);

test("data of a newer format is refused with no byte changed, also if only its log has the new version", async () => {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (a INT, b INT) PARTITIONED BY (b); INSERT INTO t VALUES (1, 2)");
  await t.engine.close();
  t.addFile("data/tmp/unknown", ["to this version"]);
  const sqlite = new Database(t.path("data/catalog.sqlite"));
  sqlite.run("DELETE FROM segments; PRAGMA user_version = 999");
  cpSync(t.path("data"), t.path("killed #1?"), { recursive: true });
  sqlite.close();

  for (const dataDirectory of ["data", "killed #1?"]) {
    const before = contentsOf(t.path(dataDirectory));
    await expect(Engine.open({ ...t.options, dataDirectory })).rejects.toThrow("has format version 999");
    expect(contentsOf(t.path(dataDirectory))).toEqual(before);
  }
});
