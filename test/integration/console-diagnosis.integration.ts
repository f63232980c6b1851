/** Finding out what is wrong with a table in the console, and undoing a change. */
import { describe, expect, test } from "bun:test";
import { TestServer, until } from "../support/binary.ts";
import { fitsScreen, IMAGE, SCREENS, useConsole } from "./console-page.ts";

const openConsole = useConsole();

const SALES =
  "CREATE TABLE sales (city STRING, amount INT); INSERT INTO sales VALUES ('Oslo', 1), ('Oslo', 20), ('Rome', 3);";
describe.each(SCREENS)("on a %s", (_, screen) => {
  test("the plan is a profile in both modes, with the figures that SQL gives", async () => {
    await using server = await TestServer.start();
    const query = "SELECT city, SUM(amount) AS total FROM sales WHERE amount > 1 GROUP BY city";
    await server.sql(`${SALES} CREATE MATERIALIZED TABLE live REFRESH_MODE = CONTINUOUS AS ${query};
      CREATE MATERIALIZED TABLE whole REFRESH_MODE = FULL AS ${query}; FLUSH`);
    const { page, openTable } = await openConsole(server, screen);
    for (const table of ["live", "whole"]) {
      await openTable(`${table}/plan`);
      await page.getByRole("heading", { name: table }).waitFor();
      const cells = (operator) =>
        page
          .locator(".plan tr", { has: page.getByText(operator, { exact: true }) })
          .locator("td.number")
          .allTextContents();
      await page.getByText("Costliest").waitFor();
      expect((await cells("Scan")).slice(0, 2)).toEqual(["3", expect.stringMatching(/^[23]$/)]);
      expect(await cells("Aggregate")).toEqual([
        "2",
        "2",
        expect.stringMatching(/ m?s \d+%$/),
        expect.stringMatching(/^2 rows/),
      ]);
      const costliest = `SELECT operator FROM information_schema.operators WHERE table_name = '${table}' ORDER BY busy_ms DESC LIMIT 1`;
      const marked = page.locator(".operator", { hasText: "Costliest" }).locator("strong");
      await until(async () => (await marked.textContent()) === (await server.value(costliest)));
      expect(await fitsScreen(page)).toBe(true);
    }
  });

  test("a late table shows its watermark and what it waits for, and its bad records with their text", async () => {
    const lines = [{ n: 1, at: "2025-01-02 03:04:05" }, `{"n": ${IMAGE}`];
    await using server = await TestServer.start({ files: { "in/1.json": lines } });
    await server.sql(`CREATE TABLE input (n INT, \`at\` TIMESTAMP(3), WATERMARK FOR \`at\` AS \`at\`) WITH ('connector' = 'filesystem',
        'path' = 'in', 'format' = 'json', 'json.ignore-parse-errors' = 'true', 'source.monitor-interval' = '100 ms');
      CREATE MATERIALIZED TABLE hourly REFRESH_MODE = CONTINUOUS AS SELECT window_start, SUM(n) AS n
        FROM TUMBLE(TABLE input, DESCRIPTOR(\`at\`), INTERVAL '1' HOUR) GROUP BY window_start, window_end;
      CREATE MATERIALIZED TABLE total REFRESH_MODE = CONTINUOUS AS SELECT SUM(n) AS n FROM hourly; FLUSH`);
    const { page, openTable, click } = await openConsole(server, { ...screen, timezoneId: "Asia/Tokyo" });
    await openTable("hourly");
    await page.getByText("Watermark 2025-01-02 03:04:05.000 UTC").waitFor();

    server.addFile("in/2.json", [{ n: 2, at: "2025-01-01 00:00:00" }]);
    await page.getByRole("link", { name: "Skipped records" }).click();
    const records = page.locator(".skipped li");
    await records.nth(1).waitFor();
    expect(await records.locator(".badge").allTextContents()).toEqual(["Late", "Skipped"]);
    expect(await records.nth(1).locator("pre").textContent()).toBe(lines[1]);
    expect(await records.nth(1).textContent()).toContain("line 2");
    expect(await fitsScreen(page)).toBe(true);
    await click("Query them all");
    await click(/^Run/);
    await page.getByText("2 rows").waitFor();

    await server.sql("ALTER MATERIALIZED TABLE hourly SUSPEND");
    await openTable("total");
    await page.getByText(/It waits for .*hourly.*, which is suspended/).waitFor();
  });

  test("a bad record is skipped from the page of the table that failed on it", async () => {
    await using server = await TestServer.start();
    await server.sql(`CREATE TABLE numbers (n INT); INSERT INTO numbers VALUES (1);
      CREATE MATERIALIZED TABLE ratios REFRESH_MODE = CONTINUOUS AS SELECT 4 / n AS n FROM numbers; FLUSH`);
    const { page, openTable, click, hasStatus } = await openConsole(server, screen);
    await openTable("ratios");
    await hasStatus("Running");
    expect(await page.getByRole("button", { name: "Skip" }).count()).toBe(0);
    await server.sql("INSERT INTO numbers VALUES (0), (2)");
    await hasStatus("Failed");
    expect(await fitsScreen(page)).toBe(true);
    page.once("dialog", (dialog) => dialog.accept());
    await click("Skip");
    await hasStatus("Running");
    expect(await server.value("FLUSH; SELECT SUM(n) FROM ratios")).toBe(6);
    await page.getByRole("link", { name: "Skipped records" }).click();
    await page.locator(".skipped pre", { hasText: '"n":0' }).waitFor();

    await server.sql("CREATE MATERIALIZED TABLE single REFRESH_MODE = CONTINUOUS AS SELECT (TABLE numbers) AS n");
    await openTable("single");
    await hasStatus("Failed");
    expect(await page.getByRole("button", { name: "Skip" }).count()).toBe(0);
  });

  test("two versions are compared, and the table is rolled back", async () => {
    await using server = await TestServer.start();
    const query = (call) => `SELECT city, ${call}(amount) AS total FROM sales GROUP BY city`;
    await server.sql(`${SALES} CREATE MATERIALIZED TABLE totals AS ${query("SUM")}; FLUSH`);
    const { page, openTable, click, showsRows } = await openConsole(server, screen);
    const marked = (tag) => page.locator(`.difference ${tag}`).allTextContents();
    await openTable("totals/definition");
    await page.locator("pre", { hasText: "CREATE MATERIALIZED TABLE" }).waitFor();
    expect(await page.getByRole("button", { name: "Roll back" }).count()).toBe(0);

    await server.sql(`ALTER MATERIALIZED TABLE totals AS ${query("MIN")}; FLUSH`);
    await page.getByRole("link", { name: "Pipeline" }).click();
    await page
      .getByRole("cell", { name: /^Version 2 \d{4}-/ })
      .getByRole("link")
      .click();
    await page.getByText("Version 1 is kept").waitFor();
    await page.locator("ins").waitFor();
    expect([await marked("del"), await marked("ins"), await fitsScreen(page)]).toEqual([["SUM"], ["MIN"], true]);
    page.once("dialog", (dialog) => dialog.dismiss());
    await click("Roll back");
    expect(await server.status("totals", "definition_version")).toBe(2);
    page.once("dialog", (dialog) => dialog.accept());
    await click("Roll back");
    await page.getByText("Rolled back to version 1.").waitFor();
    await until(async () => Bun.deepEquals(await marked("ins"), ["SUM"]));
    await page.getByLabel("Compare from").selectOption("Version 1");
    await until(async () => (await marked("ins")).length === 0);
    await page.getByRole("link", { name: "Rows" }).click();
    await showsRows([
      ["Oslo", "21"],
      ["Rome", "3"],
    ]);
  });
});
