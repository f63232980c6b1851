import { expect, onTestFinished, spyOn, test } from "bun:test";
import { Storage } from "../../../runtime/services/storage.ts";
import { TestEngine } from "../../support/engine.ts";

test("RESUME holds, although a manual refresh of the suspended table ends in the same moment", async () => {
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE s (a INT); INSERT INTO s VALUES (1);
    CREATE MATERIALIZED TABLE m REFRESH_MODE = CONTINUOUS AS SELECT COUNT(*) AS n FROM s;
    FLUSH; ALTER MATERIALIZED TABLE m SUSPEND`);
  const resumed = Promise.withResolvers();
  const spy = spyOn(Storage.prototype, "commitFiles").mockImplementation(function (...args) {
    spy.mockRestore();
    const waiting = this.commitFiles(...args);
    resumed.resolve(Array.fromAsync(t.engine.session().execute("ALTER MATERIALIZED TABLE m RESUME")));
    return waiting;
  });
  onTestFinished(() => spy.mockRestore());
  await t.sql("ALTER MATERIALIZED TABLE m REFRESH");
  await resumed.promise;
  expect(await t.status("m")).toBe("RUNNING");
});
