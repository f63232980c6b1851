/** A course that chance seldom takes, so it is laid out by hand. */
import { expect, test } from "bun:test";
import { mkdirSync } from "node:fs";
import { Engine } from "../../runtime/engine.ts";
import { scratchFolder } from "../support/engine.ts";
import { seeded } from "../support/random.ts";
import { FaultyDisk } from "./faulty-disk.ts";
import { FileSystem, systemError } from "./file-system.ts";
import { layOut } from "./mirrored-sqlite.ts";
import { SimulatedClock } from "./time.ts";

test("a sink keeps the files of a commit that failed, for as long as a crash could bring it back", async () => {
  const [root, random] = [scratchFolder(), seeded(1)];
  const clock = new SimulatedClock(random);
  const files = new FileSystem(random, clock);
  const newDisk = () => new FaultyDisk({ files, random, note() {}, count() {} });
  const open = (disk) => Engine.open({ dataDirectory: "data", workingDirectory: root, clock, disk });
  const sql = async (engine, script) =>
    (await clock.during(Array.fromAsync(engine.session().execute(script), (result) => result.rows()))).at(-1);
  mkdirSync(`${root}/data`);
  const disk = newDisk();
  const engine = await open(disk);
  await sql(
    engine,
    `CREATE TABLE t (a INT);
    CREATE TABLE folder (a INT) WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = 'out');
    INSERT INTO folder SELECT * FROM t; FLUSH`,
  );

  // The commit that records the sink's file reaches the log, but its sync fails. The process dies before the next.
  const { syncFile, replace } = FaultyDisk.prototype;
  disk.syncFile = (path) => {
    if (!path.endsWith("-wal") || files.filesUnder(`${root}/out`).length === 0) return syncFile.call(disk, path);
    disk.replace = (next, bytes) => {
      disk.isDead ||= next === path;
      replace.call(disk, next, bytes);
    };
    throw systemError("EIO", path);
  };
  await expect(sql(engine, "INSERT INTO t VALUES (7); FLUSH")).rejects.toThrow("The process is dead");
  await clock.during(engine.close());

  layOut(files, `${root}/data/catalog.sqlite`);
  const restarted = await open(newDisk());
  expect(await sql(restarted, "FLUSH; SELECT * FROM folder")).toEqual([[7]]);
  await clock.during(restarted.close());
});
