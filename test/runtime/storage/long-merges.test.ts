import { expect, onTestFinished, spyOn, test } from "bun:test";
import { InlineWorker } from "../../../runtime/workers/worker.ts";
import { until } from "../../support/binary.ts";
import { TestEngine } from "../../support/engine.ts";

test("small commits are merged while a long merge of the same table runs", async () => {
  const allowed = Promise.withResolvers();
  const merged = [];
  const { dispatch } = InlineWorker.prototype;
  const spy = spyOn(InlineWorker.prototype, "dispatch").mockImplementation(async function (task, request, options) {
    if (task !== "compact") return dispatch.call(this, task, request, options);
    const isLong = request.reachesOldest;
    if (isLong) await allowed.promise;
    const drafts = await dispatch.call(this, task, request, options);
    merged.push(isLong ? "long" : "short");
    return drafts;
  });
  onTestFinished(() => [allowed.resolve(), spy.mockRestore()]);
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, v STRING)");
  for (let k = 0; k < 8; k++) await t.sql(`INSERT INTO t VALUES (${k}, REPEAT('x', 300000))`);
  await t.sql("DELETE FROM t WHERE k = 0; UPDATE t SET v = 'new' WHERE k = 1");
  for (let k = 8; k < 16; k++) await t.sql(`INSERT INTO t VALUES (${k}, 'y')`);
  await until(() => merged.includes("short"));
  expect(merged).not.toContain("long");

  const summary = "SELECT COUNT(*), MIN(k), SUM(CHAR_LENGTH(v)) FROM t";
  expect(await t.sql(summary)).toEqual([[15, 1, 6 * 300_000 + 3 + 8]]);
  allowed.resolve();
  await t.restart();
  expect(merged).toContain("long");
  expect(await t.sql(summary)).toEqual([[15, 1, 6 * 300_000 + 3 + 8]]);
  expect(t.logged).toEqual([]);
});
