import { expect, test } from "bun:test";
import { mtbin, TestServer } from "../../support/binary.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";

test.each(["--data", "--url"])("with %s, it plans, applies and prunes a folder, and places a mistake", async (flag) => {
  await using server = flag === "--url" ? await TestServer.start() : undefined;
  const folder = scratchFolder();
  const run = (command, ...args) => mtbin([command, flag, server?.url ?? "data", ...args], { folder });
  const actions = async (...args) => {
    const { code, stdout, stderr } = await run("apply", ...args);
    expect([code, stderr]).toEqual([0, ""]);
    return [...stdout.matchAll(/^(.+?) {2}.*?`(\w+)`: /gm)].map(([, action, name]) => `${action} ${name}`);
  };
  addFile(`${folder}/tables/a.sql`, ["CREATE MATERIALIZED TABLE total AS SELECT COUNT(*) AS n FROM orders"]);
  addFile(`${folder}/tables/sources/b.sql`, ["CREATE TABLE orders (amount INT)"]);
  addFile(`${folder}/tables/notes.txt`, ["not SQL"]);

  expect(await actions("--dry-run", "tables")).toEqual(["create orders", "create total"]);
  expect(await actions("tables", "./tables/a.sql")).toEqual(["create orders", "create total"]);
  addFile(`${folder}/tables/a.sql`, ["CREATE MATERIALIZED TABLE total AS", "SELECT SUM(amont) AS n FROM orders"]);
  expect(await run("apply", "tables")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("at tables/a.sql, line 2, column 12"),
  });
  expect(await actions("--prune", "tables/sources")).toEqual(["nothing orders", "drop total"]);
  expect((await run("sql", "--format", "csv", "-e", "SHOW TABLES")).stdout).toBe("table name\r\norders\r\n");
});
