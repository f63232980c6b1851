import { expect, test } from "bun:test";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { TestEngine } from "../../support/engine.ts";

test.each(["CONTINUOUS", "FULL"])("a %s table is STOPPING until its job has let go of its work", async (mode) => {
  const [reading, allowed] = [Promise.withResolvers(), Promise.withResolvers()];
  const blob = (path) => {
    const file = systemDisk.blob(path);
    reading.resolve();
    return {
      size: file.size,
      slice: (...range) => ({ bytes: () => allowed.promise.then(() => file.slice(...range).bytes()) }),
    };
  };
  const t = await TestEngine.open({ disk: { ...systemDisk, blob } });
  // An INT that is read as a DOUBLE is left to parquet-wasm, which reads a large file through `blob`.
  await t.sql(`CREATE TABLE w (v INT, filler STRING) WITH ('connector' = 'filesystem', 'path' = 's', 'format' = 'parquet',
      'parquet.compression' = 'UNCOMPRESSED');
    INSERT INTO w VALUES (1, REPEAT('x', 100000));
    CREATE TABLE s (v DOUBLE) WITH ('connector' = 'filesystem', 'path' = 's', 'format' = 'parquet');
    CREATE MATERIALIZED TABLE m REFRESH_MODE = ${mode} AS SELECT * FROM s`);
  await reading.promise;
  expect(await t.status("m")).toBe("PENDING");

  const suspending = Array.fromAsync(t.engine.session().execute("ALTER MATERIALIZED TABLE m SUSPEND"));
  while ((await t.status("m")) === "PENDING") await Bun.sleep(1);
  expect(await t.status("m")).toBe("STOPPING");
  allowed.resolve();
  await suspending;
  expect(await t.status("m")).toBe("SUSPENDED");
});
