import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { mtbin, TestServer } from "../../support/binary.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";
import { variable } from "../../support/pipeline.ts";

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

test.each(["--data", "--url"])("with %s, one folder serves two environments, and a change is shown", async (flag) => {
  await using server = flag === "--url" ? await TestServer.start() : undefined;
  const folder = scratchFolder();
  const run = (command, ...args) => mtbin([command, flag, server?.url ?? "data", ...args], { folder });
  const table = `CREATE TABLE log (a INT) WITH ('connector' = 'print', 'print-identifier' = '${variable("label")}')`;
  addFile(`${folder}/tables/log.sql`, [table]);
  addFile(`${folder}/tables/log.test.sql`, ["INSERT INTO log VALUES (1)"]);
  // As PowerShell saves it.
  writeFileSync(`${folder}/dev.env`, `\ufeff# Development\r\nlabel = "Ana's #1" # hers\r\n`, "utf16le");
  addFile(`${folder}/cut.env`, ["label=pass#word"]);
  addFile(`${folder}/yaml.env`, ["key='a", "b#c'", "", "label: prod"]);

  const [applied, cut, yaml] = await Promise.all([
    run("apply", "tables", "--vars", "dev.env"),
    run("apply", "tables", "--vars", "cut.env"),
    run("apply", "tables", "--vars", "yaml.env"),
  ]);
  expect([applied.code, cut.code]).toEqual([0, 1]);
  expect(cut.stderr).toContain("the value of 'label' would end at its #");
  expect(yaml.stderr).toContain("In yaml.env, line 4, a variable must have the form name=value.");
  const { stdout } = await run("apply", "tables", "--dry-run", "--offline", "--vars", "dev.env", "--var", "label=a=b");
  expect(stdout).toContain("    -   'print-identifier' = 'Ana''s #1'\n    +   'print-identifier' = 'a=b'\n");
  const script = `SET 'pipeline.name' = '${variable("label")}'; SET; ASSERT (VALUES 1) EQUALS (VALUES 2)`;
  expect(await run("sql", "--vars", "dev.env", "--format", "csv", "-e", script)).toMatchObject({
    code: 1,
    stdout: "key,value\r\npipeline.name,Ana's #1\r\n",
    stderr: expect.stringContaining("  unexpected  (1)\n  missing     (2)\n"),
  });
});
