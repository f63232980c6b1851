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
  await t.sql(`CREATE TABLE s (v INT) WITH ('connector' = 'filesystem', 'path' = 's', 'format' = 'parquet');
    INSERT INTO s VALUES (1);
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
