import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { applyOffline } from "../../../runtime/engine.ts";
import { addFile, scratchFolder, TestEngine } from "../../support/engine.ts";
import { outsidePipeline, watchedAddress } from "../../support/pipeline.ts";

const lastName = ({ object }) => /`([^`]+)`$/.exec(object)[1];

test("an offline dry run contacts nothing, writes nothing and needs no secret, and names what it cannot check", async () => {
  const [watch, folder] = [watchedAddress(), scratchFolder()];
  addFile(`${folder}/visits/a.csv`, ["page,n", "a,1"]);
  const check = (...files) =>
    applyOffline({ dataDirectory: "data", workingDirectory: folder }, files, { dryRun: true });
  const pipeline = outsidePipeline(watch.address);
  const { create, unchecked } = Object.groupBy(await check(pipeline), ({ action }) => action);
  expect(unchecked.map(lastName)).toEqual([
    "guessed",
    "by_bucket",
    "by_guess",
    "by_crm",
    "by_lake",
    "by_topic",
    "above",
  ]);
  expect(create.map(lastName)).toContainValues(["orders", "rates", "remote", "taxes", "seen", "by_path"]);

  for (const [right, wrong, message] of [
    ["SUM(gross) AS gross FROM T", "SUM(gros) AS gross FROM T", "Did you mean 'gross'?"],
    ["'topic' = 'orders'", "'topic' = 'orders', 'scan.startup.mod' = 'x'", "'scan.startup.mod'"],
    ["FROM returns", "FROM retruns", "Did you mean 'returns'?"],
    ["SUM(visits.n)", "SUM(visits.nn)", "'nn'"],
  ]) {
    await expect(check({ ...pipeline, sql: pipeline.sql.replace(right, wrong) })).rejects.toThrow(message);
  }
  expect([watch.connections, readdirSync(folder)]).toEqual([0, ["visits"]]);
});

test("it compares the files with a catalog that is in use, and shows no secret in a difference", async () => {
  const [watch, t] = [watchedAddress(), await TestEngine.open()];
  const files = (table, password, comment) => [
    {
      name: "a.sql",
      sql: `CREATE DATABASE d COMMENT '${comment}';
        CREATE TABLE shops (id INT) WITH ('connector' = 'jdbc', 'url' = 'jdbc:postgresql://${watch.address}/d',
          'table-name' = '${table}', 'username' = 'u', 'password' = '${password}');
        CREATE FUNCTION f() RETURNS STRING LANGUAGE SQL AS '${comment}'`,
    },
  ];
  await t.engine.apply(files("old", "hunter1", "one"));
  const next = [
    ...files("new", "hunter2", "two"),
    { name: "b.sql", sql: "CREATE MATERIALIZED TABLE m AS TABLE shops" },
  ];
  const changes = await applyOffline(t.options, next, { dryRun: true });
  expect(await t.engine.apply(next, { dryRun: true, offline: true })).toEqual(changes);
  const changed = (side) => changes.map(({ definition }) => definition?.[side].match(/'(?:old|new|one|two)'/)[0]);
  expect(changed("before")).toEqual(["'one'", "'old'", "'one'", undefined]);
  expect(changed("after")).toEqual(["'two'", "'new'", "'two'", undefined]);
  expect([JSON.stringify(changes).includes("hunter"), watch.connections]).toEqual([false, 0]);
  await expect(t.engine.apply(next, { offline: true })).rejects.toThrow("Only a dry run can be offline");
});
