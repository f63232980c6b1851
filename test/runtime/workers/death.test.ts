import { expect, test } from "bun:test";
import { existsSync, writeFileSync } from "node:fs";
import { TestServer, until } from "../../support/binary.ts";

/** `risky` ends its thread in the way that a file names, once for each such file. */
const MODULE = `import { existsSync, rmSync } from "node:fs";
const hoard = [];
const ENDS = {
  exit: () => process.exit(1),
  "uncaught error": () => queueMicrotask(() => { throw new Error("a stray error"); }),
  "lack of memory": () => queueMicrotask(() => { for (let size = 2 ** 30; ; size *= 1024) hoard.push(new ArrayBuffer(size)); }),
};
export const functions = { risky: { parameters: ["INT"], returns: "INT", evaluate(n) {
  for (const [name, end] of Object.entries(ENDS)) {
    if (existsSync(name)) { rmSync(name); end(); }
  }
  return n;
} } };`;

test("when a worker dies the server stays, and the worker's jobs go on from their last commits", async () => {
  const files = { "functions.js": [MODULE], "in/0": ["1"] };
  await using server = await TestServer.start({ args: ["--plugins", "functions.js"], files });
  // Jobs that read one source share a worker, so the innocent one dies too.
  await server.sql(`CREATE TABLE numbers (n INT)
      WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv', 'source.monitor-interval' = '20ms');
    CREATE MATERIALIZED TABLE guilty AS SELECT COUNT(*) AS n, SUM(risky(n)) AS total FROM numbers;
    CREATE MATERIALIZED TABLE innocent AS SELECT COUNT(*) AS n, SUM(n) AS total FROM numbers; FLUSH`);

  let [count, total] = [1, 1];
  for (const [end, report] of [
    ["exit", "it exited"],
    ["uncaught error", "a stray error"],
    ["lack of memory", "Out of memory"],
  ]) {
    writeFileSync(server.path(end), "");
    server.addFile(`in/${count}`, [String(++count)]);
    total += count;
    for (const table of ["guilty", "innocent"]) {
      await until(async () => (await server.value(`SELECT n FROM ${table}`)) >= count);
      expect(await server.sql(`SELECT * FROM ${table}`)).toEqual([[count, total]]);
    }
    expect(existsSync(server.path(end))).toBe(false);
    expect(server.process.stderr).toMatch(new RegExp(`A worker died: [^]*${report}`));
  }

  writeFileSync(server.path("exit"), "");
  await expect(server.sql("SELECT risky(n) FROM numbers")).rejects.toThrow();
  expect(await server.value("SELECT SUM(risky(n)) FROM numbers")).toBe(total);
  expect(
    await server.sql("FLUSH; SELECT DISTINCT status, last_error FROM information_schema.materialized_tables"),
  ).toEqual([["RUNNING", null]]);
}, 60_000);
