/** What others see while the writer is at work on a commit. */
import { expect, onTestFinished, spyOn, test } from "bun:test";
import { statSync } from "node:fs";
import { CatalogWriter } from "../../../runtime/catalog/sqlite/catalog-writer.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { TestEngine } from "../../support/engine.ts";

/** Lets the writer make the next commit, and holds its answer back until `release`. */
function holdNextCommit() {
  const { commit } = CatalogWriter.prototype;
  const [written, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const spy = spyOn(CatalogWriter.prototype, "commit").mockImplementation(async function (transaction) {
    spy.mockRestore();
    await commit.call(this, transaction);
    written.resolve();
    await released.promise;
  });
  onTestFinished(() => spy.mockRestore());
  return { written: written.promise, release: released.resolve, fail: released.reject };
}

async function withRows() {
  const t = await TestEngine.open();
  await t.sql("CREATE TABLE t (a INT); INSERT INTO t VALUES (1), (2)");
  return t;
}

test("a commit is neither seen nor acknowledged until the writer has answered", async () => {
  const t = await withRows();
  const held = holdNextCommit();
  const altering = t.engine.sql("ALTER TABLE t ADD b INT");
  await held.written;
  expect(await t.sql("SELECT * FROM t")).toEqual([[1], [2]]);
  expect(Bun.peek.status(altering)).toBe("pending");
  held.release();
  await altering;
  expect(await t.sql("SELECT * FROM t")).toEqual([
    [1, null],
    [2, null],
  ]);
});

test("a reader that begins while a commit is written keeps the rows that it removes", async () => {
  const t = await withRows();
  const held = holdNextCommit();
  const truncating = t.engine.sql("TRUNCATE TABLE t");
  await held.written;
  const pages = (await t.session.execute("SELECT * FROM t", { follow: true }).next()).value.pages();
  const rows = (await pages.next()).value;
  held.release();
  await truncating;
  while (rows.length < 4) rows.push(...(await pages.next()).value);
  await pages.return();
  expect(rows.map(String).sort()).toEqual(["+I,1", "+I,2", "-D,1", "-D,2"]);
});

test("a commit counts if its writer dies after making it", async () => {
  const t = await withRows();
  const held = holdNextCommit();
  const inserting = t.sql("INSERT INTO t VALUES (3)");
  await held.written;
  held.fail(new Error("A worker died"));
  await inserting;
  expect(await t.value("SELECT SUM(a) FROM t")).toBe(6);
});

test.each([false, true])("the catalog's log starts afresh, with threads: %p", async (threads) => {
  const t = await TestEngine.open({ threads });
  await t.sql("CREATE TABLE t (s STRING)");
  const { catalogLogWrites } = LIMITS;
  onTestFinished(() => Object.assign(LIMITS, { catalogLogWrites }));
  LIMITS.catalogLogWrites = 20;
  const logBytesAfter = async (commits) => {
    for (let commit = 0; commit < commits; commit++) await t.engine.ingest("t", [{ s: "x" }]);
    return statSync(t.path("data/catalog.sqlite-wal")).size;
  };
  const early = await logBytesAfter(10);
  expect(await logBytesAfter(60)).toBeLessThan(2 * early);
});

test("a definition that is declared while an evolution's last commit is written is compared with the new version", async () => {
  const t = await withRows();
  const declare = (least) => t.sql(`CREATE OR ALTER MATERIALIZED TABLE m AS SELECT a FROM t WHERE a >= ${least}`);
  await declare(2);
  await t.sql("FLUSH");
  await declare(1);
  const held = holdNextCommit();
  await held.written;
  const undoing = declare(2);
  await Bun.sleep(20);
  held.release();
  await undoing;
  expect(await t.sql("FLUSH; TABLE m")).toEqual([[2]]);
});
