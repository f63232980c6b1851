import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { mtbin, Process, TestServer } from "../../support/binary.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";

const CTRL_C = "\x03";
const CTRL_D = "\x04";
const UP = "\x1b[A";

let server: TestServer;
beforeAll(async () => {
  server = await TestServer.start();
});
afterAll(() => server.close());

describe.each(["--data", "--url"])("with %s", (flag) => {
  const command = (...args) => ["sql", flag, flag === "--url" ? server.url : "data", ...args];

  test("prints results up to the first error, and points at it", async () => {
    const folder = scratchFolder();
    addFile(`${folder}/script.sql`, [
      "SET 'idle' = '1';",
      "SELECT * FROM (VALUES (9007199254740993, '日本語'), (2, CHR(27) || '[2J' || CHR(10)), (NULL, 'x')) AS t (n, s);",
      "SELECT '日本', nothing;",
      "SELECT 'not reached'",
    ]);
    const { code, stdout, stderr } = await mtbin(command("-f", "script.sql"), { folder });
    expect(stdout.split("\n")).toEqual([
      "OK",
      "+------------------+-------------+",
      "|                n | s           |",
      "+------------------+-------------+",
      "| 9007199254740993 | 日本語      |",
      "|                2 | \\u001b[2J\\n |",
      "|           <NULL> | x           |",
      "+------------------+-------------+",
      "3 rows",
      "",
    ]);
    expect(stderr).toStartWith("warning: The setting 'idle' has no effect");
    expect(stderr).toEndWith("at script.sql, line 3, column 14:\n  SELECT '日本', nothing;\n                 ^\n");
    expect(code).toBe(1);
  });

  test("the shell keeps one session, cancels with Ctrl-C and remembers its lines", async () => {
    const folder = scratchFolder();
    const shell = Process.forTest(command(), { folder, terminal: true });
    const enter = async (keys, answer) => {
      await shell.shows(/mtbin> /);
      shell.type(keys);
      await shell.shows(answer);
    };
    await enter("CREATE DATABASE shop; USE shop; SET 'my.password' = 'hunter2';\r", /OK.*OK.*OK/s);
    await enter("CREATE TEMPORARY VIEW v AS\r  SELECT 'a;\r", /-> /);
    shell.type("b' AS s;\r");
    await shell.shows(/OK/);
    await enter("SELECT nothing;\r", /error: .*\^/s);
    await enter(`SELECT 'abandoned\rline${CTRL_C}`, /\^C/);
    await enter(
      "CREATE TABLE g (n INT) WITH ('connector' = 'datagen'); SELECT * FROM g WHERE n IS NULL LIMIT 1;\rUSE default_database;\r",
      /OK/,
    );
    shell.type(CTRL_C);
    await shell.shows(/Cancelled/);
    const answer = /\| shop +\|.*\| a;\\nb \|/s;
    await enter("SHOW CURRENT DATABASE; SELECT * FROM v;\r", answer);
    await enter(`${UP}\r`, answer);
    await shell.shows(/mtbin> /);
    shell.type(CTRL_D);
    expect(await shell.exited).toBe(0);
    const history = readFileSync(`${folder}/.mtbin_history`, "utf8");
    expect(history).toContain("SELECT nothing;\n");
    expect(history).not.toContain("hunter2");
  });
});

test("csv, spreadsheet and jsonl print only data, and json is the HTTP answer", async () => {
  const stdin = "USE default_database; SELECT -1 AS n, '=A1' AS s";
  const [csv, spreadsheet, jsonl, json] = await Promise.all(
    ["csv", "spreadsheet", "jsonl", "json"].map((format) =>
      mtbin(["sql", "--url", server.url, "--format", format], { folder: server.folder, stdin }),
    ),
  );
  expect(csv).toEqual({
    code: 0,
    stdout: "n,s\r\n-1,=A1\r\n",
    stderr: expect.stringContaining("--format spreadsheet"),
  });
  expect(spreadsheet).toEqual({ code: 0, stdout: "\uFEFFn,s\r\n-1,'=A1\r\n", stderr: "" });
  expect(jsonl.stdout).toBe('{"n":-1,"s":"=A1"}\n');
  expect(json.stdout).toBe(await (await server.post("/sql", stdin)).text());
});

test("a URL that is not mtbin's is named", async () => {
  using other = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("hello") });
  const { code, stderr } = await mtbin(["sql", "--url", other.url.origin, "-e", "SELECT 1"], server);
  expect([code, stderr]).toEqual([
    1,
    `error: ${other.url.origin} does not answer as an mtbin server does (HTTP 200).\n`,
  ]);
});

test("embedded, it reaches any path and waits for its tables; one that fails is an error once", async () => {
  const [folder, elsewhere] = [scratchFolder(), scratchFolder()];
  const sql = (script) => mtbin(["sql", "--format", "csv", "-e", script], { folder });
  addFile(`${elsewhere}/1`, [{ n: 1 }, { n: 2 }]);
  const created =
    await sql(`CREATE TABLE t (n INT) WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = '${elsewhere}');
    CREATE MATERIALIZED TABLE total AS SELECT SUM(n) AS n FROM t`);
  expect(created).toEqual({ code: 0, stdout: "", stderr: "" });
  addFile(`${elsewhere}/2`, ["oops"]);
  const cause = expect.stringContaining("line 1, column 1");
  expect(await sql("CREATE MATERIALIZED TABLE broken AS SELECT n FROM t")).toMatchObject({ code: 1, stderr: cause });
  expect(await sql("SELECT n FROM total")).toEqual({ code: 0, stdout: "n\r\n3\r\n", stderr: cause });
});

test("on a terminal a long load shows its progress, until Ctrl-C", async () => {
  const script = `CREATE TABLE g (n INT) WITH ('connector' = 'datagen', 'number-of-rows' = '1000000000000',
      'rows-per-second' = '1000000000000');
    CREATE MATERIALIZED TABLE slow REFRESH_MODE = FULL AS SELECT n FROM g WHERE n IS NULL`;
  const command = Process.forTest(["sql", "-e", script], { folder: scratchFolder(), terminal: true });
  await command.shows(/Loading slow \[[#.]+\] \d+%, [\d,]+ rows read/);
  command.type(CTRL_C);
  expect(await command.exited).toBe(130);
});
