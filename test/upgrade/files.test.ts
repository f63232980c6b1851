import { expect, onTestFinished, spyOn, test } from "bun:test";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Engine } from "../../runtime/engine.ts";
import { StreamDriver } from "../../runtime/jobs/continuous/driver.ts";
import { TestServer } from "../support/binary.ts";
import { FILES_FIXTURE, lines } from "./files-fixture.ts";

/** Unpacking has already given every file another time and inode. */
function changeFiles(folder) {
  const at = (path) => join(folder, path);
  const move = (from, to) => fs.renameSync(at(from), at(to));
  fs.appendFileSync(at("logs/app.log"), lines(20));
  move("logs/app.log", "logs/app.log.1");
  fs.writeFileSync(at("logs/app.log"), lines(300));
  fs.writeFileSync(at("logs/rotated.1.gz"), gzipSync(fs.readFileSync(at("logs/rotated"))));
  move("logs/packed.gz", "logs/moved.gz");
  fs.appendFileSync(at("latin/a"), Buffer.from("né,2\n", "latin1"));
  move(join("columnar", fs.readdirSync(at("columnar"))[0]), "columnar/renamed");
  fs.writeFileSync(at("days/d=2024-01-01/b"), lines(10));
  move("days/d=2024-01-03/a", "days/d=2024-01-03/b");
  for (const path of ["logs/rotated", "logs/deleted", "cleared", "days/d=2024-01-01/a", "days/d=2024-01-02"]) {
    fs.rmSync(at(path), { recursive: true });
  }
}

test("the files that were read in format version 2 are known again, whatever became of them meanwhile", async () => {
  await using server = await TestServer.start({
    async prepare(folder) {
      await new Bun.Archive(fs.readFileSync(FILES_FIXTURE)).extract(folder);
      changeFiles(folder);
    },
  });
  const sums = async () => {
    const tables = ["logs_sum", "copied", "columnar_sum", "unwatched_sum_sum", "cleared_sum"];
    await server.sql("ALTER MATERIALIZED TABLE daily REFRESH; FLUSH");
    return Promise.all(tables.map((table) => server.value(`SELECT SUM(v) FROM ${table}`)));
  };
  expect(await sums()).toEqual([1_036_427, 1_036_427, 3, 5, 5]);

  await server.restart("SIGKILL");
  fs.appendFileSync(server.path("logs/touched"), lines(4000));
  fs.renameSync(server.path("latin/a"), server.path("latin/b"));
  fs.writeFileSync(server.path("unwatched/b"), lines(6));
  await server.sql("INSERT INTO columnar VALUES (10)");
  expect(await sums()).toEqual([1_040_427, 1_040_427, 13, 11, 5]);
  expect(await server.sql("SELECT s FROM words ORDER BY s")).toEqual([["café"], ["né"]]);
  expect(await server.sql("SELECT v FROM daily ORDER BY d")).toEqual([[10], [2], [3]]);
  expect(server.process.stderr).toBe("");
});

test.each([
  ["before the next start", true],
  ["while the server runs", false],
])("files that are out of reach at the upgrade are known again when they come back %s", async (_, restarts) => {
  await using server = await TestServer.start({
    async prepare(folder) {
      await new Bun.Archive(fs.readFileSync(FILES_FIXTURE)).extract(folder);
      fs.renameSync(join(folder, "logs"), join(folder, "unmounted"));
      fs.mkdirSync(join(folder, "logs"));
    },
  });
  await server.sql("FLUSH logs_sum");
  if (restarts) await server.process.stop();
  fs.appendFileSync(server.path("unmounted/app.log"), lines(15));
  server.addFile("unmounted/new", [{ v: 5 }]);
  fs.renameSync(server.path("unmounted"), server.path("logs"));
  if (restarts) await server.restart();
  const sums = "FLUSH logs_sum; FLUSH copied; TABLE logs_sum UNION ALL SELECT SUM(v) FROM copied";
  expect(await server.sql(sums)).toEqual([[1_036_127], [1_036_127]]);
});

test("a step during which such files come back is not committed", async () => {
  const folder = fs.mkdtempSync(join(tmpdir(), "mtbin-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const [logs, unmounted] = [join(folder, "logs"), join(folder, "unmounted")];
  await new Bun.Archive(fs.readFileSync(FILES_FIXTURE)).extract(folder);
  fs.appendFileSync(join(logs, "app.log"), lines(20));
  fs.renameSync(logs, unmounted);
  fs.mkdirSync(logs);
  await using engine = await Engine.open({ dataDirectory: "data", workingDirectory: folder });
  await engine.sql("FLUSH");

  const { step } = StreamDriver.prototype;
  using _mounting = spyOn(StreamDriver.prototype, "step").mockImplementation(function (...args) {
    if (fs.existsSync(unmounted)) fs.renameSync(unmounted, logs);
    return step.apply(this, args);
  });
  expect(await engine.sql("FLUSH logs_sum; TABLE logs_sum")).toEqual([{ v: 1_036_127 }]);
});
