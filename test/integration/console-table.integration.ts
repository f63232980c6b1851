/** A table's page in the console. */
import { expect, test } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { FlinkStandIn } from "../support/flink-stand-in.ts";
import { comesIntoView, SCREENS, SCRIPT, useConsole } from "./console-page.ts";

const openConsole = useConsole();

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

test("the newest rows of one commit are its last, and a sort goes with its column", async () => {
  await using server = await TestServer.start();
  const ids = Array.from({ length: 1000 }, (_, index) => index + 1);
  await server.sql(`CREATE TABLE events (id INT); INSERT INTO events VALUES ${ids.map((id) => `(${id})`)};
    CREATE MATERIALIZED TABLE few REFRESH_MODE = CONTINUOUS AS SELECT id, -id AS minus FROM events WHERE id < 3`);
  const { page, showsRows, open, click } = await openConsole(server);
  await open("events");
  await showsRows(
    ids
      .slice(-100)
      .map((id) => [String(id)])
      .reverse(),
  );

  await open("few");
  await click("minus");
  await showsRows([
    ["2", "-2"],
    ["1", "-1"],
  ]);
  await server.sql("CREATE OR ALTER MATERIALIZED TABLE few AS SELECT id FROM events WHERE id < 3");
  await showsRows([["1"], ["2"]]);
  expect(await page.getByRole("alert").count()).toBe(0);
});

test.each(SCREENS)("on a %s, a double click suspends once, and Resume says that it failed again", async (_, screen) => {
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE numbers (n INT); INSERT INTO numbers VALUES (1);
    CREATE MATERIALIZED TABLE ratios REFRESH_MODE = CONTINUOUS AS SELECT 1 / n AS n FROM numbers; FLUSH`);
  const { page, openTable, click, hasStatus } = await openConsole(server, screen);
  await openTable("ratios");
  await click("Suspend");
  await hasStatus("Suspended");
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  await server.sql("INSERT INTO numbers VALUES (0)");
  expect(await server.status("ratios")).toBe("SUSPENDED");

  await click("Resume");
  await hasStatus("Failed");
  await click("Resume");
  const again = page.getByText(/^It was resumed at .*, and has failed again\./);
  await comesIntoView(again);
  await server.sql("DELETE FROM numbers WHERE n = 0; ALTER MATERIALIZED TABLE ratios REFRESH");
  await hasStatus("Running");
  await again.waitFor({ state: "detached" });
});

test("an evolution of a suspended table says that it waits", async () => {
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE numbers (n INT); CREATE MATERIALIZED TABLE copy AS SELECT n FROM numbers; FLUSH;
    ALTER MATERIALIZED TABLE copy SUSPEND; ALTER MATERIALIZED TABLE copy AS SELECT n + 1 AS n FROM numbers`);
  const { page, open, click } = await openConsole(server);
  await open("copy");
  await page.getByText("It waits for RESUME, which builds its new version.").waitFor();
  await page.getByRole("link", { name: "Refreshes" }).click();
  await page.getByRole("row", { name: /Evolution Suspended/ }).waitFor();
  await click("Resume");
  await page.getByRole("row", { name: /Evolution Finished/ }).waitFor();
});
