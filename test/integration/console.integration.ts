/** The console of the built binary, in a real browser. */
import { afterAll, beforeAll, expect, onTestFinished, test } from "bun:test";
import type { Browser } from "playwright-core";
import { TestServer, until } from "../support/binary.ts";
import { FlinkStandIn } from "../support/flink-stand-in.ts";
import { launchBrowser } from "./browser.ts";

const SCRIPT = "<script>window.ran = true</script>";
const IMAGE = "<img src=x onerror=window.ran=true>";

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
}, 120_000);
afterAll(() => browser.close());

/** A page that must throw nothing, break no rule of its policy, run nobody's text and call no other server. */
async function openConsole(server, options = {}) {
  const page = await browser.newPage(options);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Security Policy|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(server.url) || faults.push(request.url()));
  onTestFinished(async () => {
    const ran = await page.evaluate(() => window.ran);
    await page.close();
    expect([faults, ran]).toEqual([[], undefined]);
  });
  await page.goto(server.url);
  const sidebar = page.getByRole("navigation", { name: "Console" });
  const editor = page.getByRole("textbox", { name: "SQL" });
  const write = async (sql) => {
    await editor.press("Control+a");
    await page.keyboard.insertText(sql);
  };
  const rows = () =>
    page
      .locator(".grid:visible tbody tr")
      .evaluateAll((all) => all.map((row) => [...row.cells].slice(0, -1).map((cell) => cell.textContent)));
  const showsRows = async (expected) => {
    let shown = [];
    await until(
      async () => {
        shown = await rows();
        return Bun.deepEquals(shown, expected);
      },
      () => JSON.stringify(shown),
    );
  };
  const open = (name) => sidebar.getByRole("link", { name }).click();
  const click = (name) => page.getByRole("button", { name, exact: true }).click();
  const hasStatus = (status) => page.getByRole("heading", { level: 1 }).getByText(status).waitFor();
  return { page, editor, write, rows, showsRows, open, click, hasStatus };
}

test("creates a table, watches it change, suspends it and reads its error", async () => {
  await using server = await TestServer.start();
  const { page, editor, write, showsRows, open, click, hasStatus } = await openConsole(server);
  await page.getByRole("heading", { name: "No tables yet" }).waitFor();
  await open("SQL editor");
  await write(`CREATE TABLE notes (author STRING, stars INT); INSERT INTO notes VALUES ('${SCRIPT}', 2);
    CREATE MATERIALIZED TABLE scores FRESHNESS = INTERVAL '5' SECOND AS
    SELECT author, SUM(60 / stars) AS score FROM notes GROUP BY author;`);
  await editor.press("Control+Enter");
  await open("scores");
  await showsRows([[SCRIPT, "30"]]);
  await server.sql(`INSERT INTO notes VALUES ('${SCRIPT}', 3), ('ann', 1)`);
  await showsRows([
    [SCRIPT, "50"],
    ["ann", "60"],
  ]);
  await click("score");
  await click(/^score/);
  await showsRows([
    ["ann", "60"],
    [SCRIPT, "50"],
  ]);
  await page.locator(".plot canvas").first().waitFor();
  await page.getByRole("link", { name: "Plan" }).click();
  await page.getByRole("row", { name: /^Aggregate .* a row per group 2 \d+ B \d+ B \d+ [\d.]+ m?s$/ }).waitFor();

  await click("Suspend");
  await hasStatus("Suspended");
  expect(await server.status("scores")).toBe("SUSPENDED");
  await server.sql("INSERT INTO notes VALUES ('bo', 0)");
  await click("Resume");
  await hasStatus("Failed");
  expect(await page.getByRole("alert").textContent()).toBe(`Last error${await server.status("scores", "last_error")}`);
  await open("Pipeline");
  await page.locator('.node[data-status="FAILED"]', { hasText: "scores" }).click();

  await server.sql("DELETE FROM notes WHERE stars = 0");
  page.once("dialog", (dialog) => dialog.accept());
  await click("Refresh");
  await page.getByRole("link", { name: "Refreshes" }).click();
  await page.getByRole("row", { name: /Manual Finished/ }).waitFor();
  await page.getByRole("link", { name: "Definitions" }).click();
  await page.getByText("CREATE MATERIALIZED TABLE").and(page.locator("pre")).waitFor();
});

test("the editor completes, marks a mistake in place, keeps its session and watches a query", async () => {
  await using server = await TestServer.start();
  await server.sql("CREATE DATABASE shop; CREATE TABLE shop.visits (stall STRING, stay BIGINT)");
  await server.sql("INSERT INTO shop.visits VALUES ('tea', 9007199254740993)");
  const { page, editor, write, showsRows, open, click } = await openConsole(server);
  await open("SQL editor");
  await write("USE shop;\nSELECT '😀', staal FROM visits;");
  await editor.press("Control+Enter");
  expect(await page.getByRole("alert").textContent()).toStartWith("Line 2Column 'staal'");
  expect(await page.locator(".cm-lintRange-error").textContent()).toBe("staal");

  // The list ignores keys just after it has opened, and a Tab that it ignores closes it. So each try types afresh.
  await until(async () => {
    await write("SELECT * FROM ");
    await page.keyboard.type("vi");
    await page.getByRole("option", { name: "visits" }).waitFor();
    await page.waitForTimeout(150);
    await editor.press("Tab");
    return (await editor.textContent()) === "SELECT * FROM visits";
  });
  await page.keyboard.insertText(" ORDER BY stay DESC;");
  await click("Watch");
  await showsRows([["tea", "9007199254740993"]]);
  await server.sql("INSERT INTO shop.visits VALUES ('jam', 9), ('pie', 10)");
  await showsRows([
    ["tea", "9007199254740993"],
    ["pie", "10"],
    ["jam", "9"],
  ]);
  await click("Stop");
  await page.getByText("Stopped").waitFor();

  await write(
    "CREATE TEMPORARY TABLE g (n INT) WITH ('connector' = 'datagen', 'number-of-rows' = '1500'); SELECT * FROM g",
  );
  await editor.press("Control+Enter");
  await page.getByText("The first 1,000 of 1,500 rows").waitFor();
});

test("names, comments and errors stay text, and a keyboard reaches a table", async () => {
  await using server = await TestServer.start();
  const name = `${IMAGE}/%2F'\`#`;
  const quoted = `\`${name.replace("`", "``")}\``;
  await server.sql(`CREATE TABLE s (v STRING); INSERT INTO s VALUES ('1');
    CREATE MATERIALIZED TABLE ${quoted} COMMENT '${SCRIPT}' REFRESH_MODE = CONTINUOUS AS
    SELECT CAST(v AS INT) AS ${quoted} FROM s`);
  const { page, showsRows, hasStatus } = await openConsole(server);
  await page.locator(".node", { hasText: name }).waitFor();
  await page.keyboard.press("/");
  await page.keyboard.type("img");
  await page.keyboard.press("Enter");
  await showsRows([["1"]]);
  expect(await page.title()).toBe(`${name} · mtbin`);
  await page.getByText(SCRIPT).waitFor();
  await server.sql(`INSERT INTO s VALUES ('${IMAGE}')`);
  await page.getByRole("alert").getByText(IMAGE).waitFor();

  const focused = () => page.evaluate(() => document.activeElement.textContent.trim());
  await until(() => page.keyboard.press("Tab").then(async () => (await focused()) === "Query"));
  await page.keyboard.press("Enter");
  await page.locator(".cm-focused").waitFor();
  await page.keyboard.press("Control+Enter");
  await page.getByText("Done").waitFor();
  await showsRows([["1"]]);
  await page.goBack();
  await hasStatus("Failed");
});

test("runs its example, shows the newest rows, remembers a theme and notices a lost server", async () => {
  await using server = await TestServer.start();
  const { page, editor, rows, open, click } = await openConsole(server, { colorScheme: "dark" });
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  await click("Start with an example");
  await editor.press("Control+Enter");
  await open("clicks_by_page");
  await until(async () => (await rows()).length === 5);
  await server.sql(`CREATE TABLE log (n INT); SET 'execution.runtime-mode' = 'batch';
    INSERT INTO log SELECT 1 FROM clicks LIMIT 150; INSERT INTO log VALUES (2)`);
  await open("log");
  await page.getByText("The newest 100 of 151 rows").waitFor();
  expect((await rows())[0]).toEqual(["2"]);
  await open("clicks_by_page");
  const dark = await background();
  await click("Light theme");
  await page.reload();
  await page.getByRole("button", { name: "Dark theme" }).waitFor();
  expect(await background()).not.toBe(dark);
  await until(async () => (await rows()).length === 5);
  await server.process.stop();
  await page.getByText("What you see may be out of date").waitFor();
});

test("links a table on Flink to its job, without the cluster's password", async () => {
  await using server = await TestServer.start({ files: { "in/1.json": [{ n: 1 }] } });
  const flink = new FlinkStandIn();
  const url = flink.url.replace("//", "//ann:secret@");
  await server.sql(`CREATE TABLE input (n INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    CREATE MATERIALIZED TABLE remote WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'json',
      'engine' = 'flink', 'engine.url' = '${url}', 'engine.jobmanager-url' = '${url}') AS SELECT n FROM input`);
  const { page, open } = await openConsole(server);
  await open("remote");
  const href = await page.getByRole("link", { name: "Open its job" }).getAttribute("href");
  expect(href).toBe(`${flink.url}/#/job/running/${[...flink.jobs.keys()][0]}/overview`);
});

test("asks for a token when the server wants one, and shows a reader only what is theirs", async () => {
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE hidden (n INT); INSERT INTO hidden VALUES (1);
    CREATE MATERIALIZED TABLE shared AS SELECT n FROM hidden`);
  const token = (await server.sql("CREATE USER ann ROLE reader"))[0].at(-1);
  await server.sql("GRANT SELECT ON shared TO ann");
  server.args = ["--require-token"];
  await server.restart();
  const { page, showsRows, open, click } = await openConsole(server);
  await page.getByLabel("Token").fill("mtb_wrong");
  await click("Sign in");
  await page.getByText("did not accept").waitFor();
  await page.getByLabel("Token").fill(token);
  await click("Sign in");
  await open("shared");
  await showsRows([["1"]]);
  expect(await page.getByRole("link", { name: "hidden" }).count()).toBe(0);
  await click("Suspend");
  expect(await page.getByRole("alert").textContent()).toContain("ann");
  await click("Sign out");
  await page.getByLabel("Token").waitFor();
});
