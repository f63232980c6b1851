/** Taking a result away from the console, and drawing it. */
import { describe, expect, test } from "bun:test";
import { parquetReadObjects } from "hyparquet";
import { TestServer, until } from "../support/binary.ts";
import { comesIntoView, fitsScreen, IMAGE, SCREENS, useConsole } from "./console-page.ts";

const openConsole = useConsole();

/** How many pixels of a series there are in the left half of the chart, and in the right. */
const inkOf = (page) =>
  page.locator(".chart canvas").evaluate((canvas) => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const halves = [0, 0];
    for (let at = 0; at < data.length; at += 4) {
      const isColoured = data[at + 3] > 200 && Math.abs(data[at] - data[at + 2]) > 80;
      if (isColoured) halves[Number((at / 4) % width > width / 2 + 15)]++;
    }
    return halves;
  });

describe.each(SCREENS)("on a %s", (_, screen) => {
  test("a whole result is downloaded in the editor's session, and no write runs again", async () => {
    await using server = await TestServer.start();
    await server.sql("CREATE DATABASE shop; CREATE TABLE shop.log (n INT); CREATE TABLE log (other INT)");
    const { page, run, open } = await openConsole(server, screen);
    const download = async (format, index) => {
      const button = page.getByRole("button", { name: `Download ${format}` }).nth(index);
      const [file] = await Promise.all([page.waitForEvent("download"), button.click()]);
      expect(file.suggestedFilename()).toBe(`result.${format.toLowerCase()}`);
      return Bun.file(await file.path());
    };
    await open("SQL editor");
    await run(`USE shop; INSERT INTO log VALUES (7);
      CREATE TEMPORARY TABLE g (id INT) WITH ('connector' = 'datagen',
        'fields.id.kind' = 'sequence', 'fields.id.start' = '1', 'fields.id.end' = '50000');
      SELECT -id AS id, '=1+' || CAST(n AS STRING) AS \`@sum\` FROM g, log ORDER BY id DESC; USE default_database`);
    await page.getByText("The first 1,000 of 50,000 rows").waitFor();
    await page.getByText("Done").waitFor();
    expect(await page.getByRole("button", { name: "Download CSV" }).count()).toBe(1);

    const lines = (await (await download("CSV", 0)).text()).split("\r\n");
    expect([lines.length, lines[0], lines[1], lines[50_000]]).toEqual([50_002, "id,'@sum", "-1,'=1+7", "-50000,'=1+7"]);
    const rows = await parquetReadObjects({ file: await (await download("Parquet", 0)).arrayBuffer() });
    expect([rows.length, rows.at(-1)]).toEqual([50_000, { id: -50_000, "@sum": "=1+7" }]);
    expect(await server.sql("TABLE shop.log")).toEqual([[7]]);

    await server.sql("DROP TABLE shop.log");
    await page.getByRole("button", { name: "Download CSV" }).click();
    expect(await page.getByRole("alert").textContent()).toMatch(/^No file was saved.*log/);

    await run("SELECT id, 1 / (id - 50000) AS failing_at_the_end FROM shop.g");
    await page.getByText("Failed").waitFor();
    await page.getByRole("button", { name: "Download CSV" }).click();
    await page.getByText("No file was saved").waitFor();
  });

  test("rows are copied as a spreadsheet takes them, and any cell opens in full", async () => {
    await using server = await TestServer.start();
    const options = { ...screen, permissions: ["clipboard-read", "clipboard-write"] };
    const { page, run, open, click } = await openConsole(server, options);
    const clipboard = () => page.evaluate(() => navigator.clipboard.readText());
    const cells = page.locator(".grid tbody td");
    const whole = page.getByRole("dialog").locator("pre");
    const long = `${"x".repeat(3000)}${IMAGE}`;
    await open("SQL editor");
    await run(`SELECT -1 AS n, '=A1' AS \`+f\`, U&'a\\000A"b"' AS two, CAST(NULL AS INT) AS nothing,
      MAP['k', ARRAY[9007199254740993]] AS nested, '${long}' AS long_text`);
    await click("Copy");
    const header = "n\t'+f\ttwo\tnothing\tnested\tlong_text";
    expect(await clipboard()).toBe(`${header}\n-1\t'=A1\t"a\n""b"""\t\t{"k": [9007199254740993]}\t${long}`);

    await page.locator(".grid").evaluate((grid) => {
      getSelection().setBaseAndExtent(grid.rows[0].cells[0], 0, grid.rows[1].cells[2], 0);
    });
    await page.getByRole("region", { name: "Rows" }).press("Control+c");
    expect(await clipboard()).toBe(`${header}\n-1\t'=A1`);

    await cells.nth(5).click();
    expect(await whole.textContent()).toBe(long);
    await comesIntoView(whole);
    await page.getByRole("dialog").getByRole("button", { name: "Copy" }).click();
    expect(await clipboard()).toBe(long);
    await page.keyboard.press("Escape");
    await whole.waitFor({ state: "hidden" });
    await cells.nth(5).press("ArrowLeft");
    await page.keyboard.press("Enter");
    await until(async () => (await whole.textContent()) === '{\n  "k": [\n    9007199254740993\n  ]\n}');
  });

  test("a result is drawn as bars or lines, which move under Watch", async () => {
    await using server = await TestServer.start();
    await server.sql(`CREATE TABLE sales (sold DATE, city STRING, amount DECIMAL(9, 2));
      INSERT INTO sales VALUES (DATE '2025-01-02', '${IMAGE}', 10), (DATE '2025-01-01', 'Oslo', 1.5)`);
    const { page, run, open, click } = await openConsole(server, screen);
    const legend = async () => (await page.locator(".chart figcaption").innerText()).replace(/\s+/g, " ");
    await open("SQL editor");
    await run("SELECT city, SUM(amount) AS total FROM sales GROUP BY city ORDER BY city");
    await click("Bar chart");
    await until(async () => await inkOf(page).then(([left, right]) => left > 3 * right && right > 0));
    expect(await legend()).toBe("Oslo total 1.5");

    await click("Watch");
    await page.getByText("Watching").waitFor();
    await server.sql("INSERT INTO sales VALUES (DATE '2025-01-03', 'Oslo', 100)");
    await until(async () => (await legend()) === "Oslo total 101.5");
    await until(async () => await inkOf(page).then(([left, right]) => right > 3 * left));

    await run("TABLE sales");
    await click("Line chart");
    await until(async () => (await legend()) === `2025-01-03 ${IMAGE} – Oslo 100`);
    await page.getByLabel("Split by").selectOption("Nothing");
    await until(async () => (await legend()) === "2025-01-03 amount 100");
    expect(await fitsScreen(page)).toBe(true);
  });
});
