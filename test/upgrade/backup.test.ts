import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { backup, check, Engine, restore } from "../../runtime/engine.ts";
import { systemClock } from "../../runtime/system/clock.ts";
import { scratchFolder } from "../support/engine.ts";
import { fixtureOf } from "./fixture.ts";

test.each([1, 2])("a directory of format version %d is checked, backed up and restored as it is", async (version) => {
  const folder = scratchFolder();
  await new Bun.Archive(readFileSync(fixtureOf(version))).extract(folder);
  const [data, copy, restored] = ["data", "copy", "restored"].map((name) => join(folder, name));
  backup(data, copy);
  await restore(copy, restored);
  for (const directory of [data, copy, restored]) expect((await check(directory)).damage).toEqual([]);
  {
    using catalog = new Database(join(restored, "catalog.sqlite"), { readonly: true });
    expect(catalog.query("PRAGMA user_version").values()).toEqual([[version]]);
  }

  await using engine = await Engine.open({ dataDirectory: restored, workingDirectory: folder, clock: systemClock });
  const counts = "FLUSH downstream; TABLE downstream UNION ALL SELECT COUNT(*) FROM plain";
  expect(await engine.sql(`DELETE FROM plain WHERE v = 9; ${counts}`)).toEqual([{ n: 3n }, { n: 3n }]);
});
