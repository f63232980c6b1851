/** The console's SQL editor. */
import { expect, test } from "bun:test";
import { TestServer, until } from "../support/binary.ts";
import { comesIntoView, SCREENS, useConsole } from "./console-page.ts";

const openConsole = useConsole();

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

test("a misspelt keyword is underlined and named, and another dialect's spelling gets ours", async () => {
  await using server = await TestServer.start();
  await server.sql("CREATE TABLE orders (id INT, city STRING)");
  const { page, run, open } = await openConsole(server);
  await open("SQL editor");
  for (const [sql, underlined, advice] of [
    ["SELECT id FORM orders", "FORM", "Did you mean 'FROM'?"],
    ["SELECT 1;\nSELECT id FROM orders WHER id = 1", "WHER", "Did you mean 'WHERE'?"],
    ["SELECT DISTINT city FROM orders", "DISTINT", "Did you mean 'DISTINCT'?"],
    ["SELECT TOP 5 id FROM orders", "TOP", "Write LIMIT n"],
  ]) {
    await run(sql);
    await page.getByRole("alert").getByText(advice).waitFor();
    expect(await page.locator(".cm-lintRange-error").textContent()).toBe(underlined);
  }
});

test("a watched query keeps an order that it does not select", async () => {
  await using server = await TestServer.start();
  await server.sql(
    "CREATE TABLE sales (city STRING, amount INT); INSERT INTO sales VALUES ('a', 1), ('b', 3), ('c', 2)",
  );
  const { write, showsRows, open, click } = await openConsole(server);
  await open("SQL editor");
  await write("SELECT city FROM sales GROUP BY city ORDER BY SUM(amount) DESC");
  await click("Watch");
  await showsRows([["b"], ["c"], ["a"]]);
  await server.sql("INSERT INTO sales VALUES ('a', 9)");
  await showsRows([["a"], ["b"], ["c"]]);
});

test("a double click or a held key runs a script once", async () => {
  await using server = await TestServer.start();
  await server.sql("CREATE TABLE log (n INT)");
  const { page, editor, write, run, showsRows, open } = await openConsole(server);
  await open("SQL editor");
  await write("INSERT INTO log VALUES (1)");
  // The second press comes only when the first has been carried out.
  await page.getByRole("button", { name: /^Run/ }).click();
  await page.getByText("Done").waitFor();
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });

  await editor.focus();
  await write("INSERT INTO log VALUES (2); SELECT 'ran'");
  await page.keyboard.down("Control");
  await page.keyboard.down("Enter");
  await page.getByRole("cell", { name: "ran" }).waitFor();
  await page.getByText("Done").waitFor();
  await page.keyboard.down("Enter");
  await page.keyboard.up("Enter");
  await page.keyboard.up("Control");
  await run("SELECT n FROM log ORDER BY n");
  await showsRows([["1"], ["2"]]);
});

test.each(SCREENS)("on a %s, a script's last result or its error comes into view", async (_, screen) => {
  await using server = await TestServer.start();
  const { page, run, open, click } = await openConsole(server, screen);
  await open("SQL editor");
  const earlier = "SELECT 1; ".repeat(8);
  await run(`${earlier} SELECT 'the answer'`);
  await comesIntoView(page.getByRole("cell", { name: "the answer" }));
  await run(`${earlier} SELECT nothing`);
  await comesIntoView(page.getByRole("alert"));

  await run(`CREATE TEMPORARY TABLE g (n INT) WITH ('connector' = 'datagen', 'rows-per-second' = '3000');
    SELECT * FROM g LIMIT 1000000000`);
  const caption = page.getByText(/^The first 1,000 of at least [\d,]+ rows$/);
  await caption.waitFor();
  await click("Stop");
  await page.getByText("Stopped").waitFor();
  expect(await caption.count()).toBe(1);
});

test("completion replaces a whole word, sees into WITH and ROW, and outlasts a restart", async () => {
  await using server = await TestServer.start();
  await server.sql("CREATE TABLE orders (amount INT, buyer ROW<email STRING>)");
  const { page, editor, write, run, showsRows, open } = await openConsole(server);
  /** The list ignores a click just after it has opened, so each try starts afresh. */
  const completes = (marked, option, expected) =>
    until(async () => {
      const [before, after] = marked.split("|");
      await write(before + after);
      for (const _ of after) await page.keyboard.press("ArrowLeft");
      await page.keyboard.press("Control+Space");
      const offer = page.getByRole("option", { name: option }).first();
      await offer.click({ timeout: 2000 }).catch(() => {});
      return (await editor.textContent()) === expected;
    });
  await open("SQL editor");
  await completes("SELECT amo|nt FROM orders", "amount", "SELECT amount FROM orders");
  await completes("SELECT buyer.| FROM orders", "email", "SELECT buyer.email FROM orders");
  const definition = "WITH big AS (SELECT amount AS total FROM orders)";
  await completes(`${definition} SELECT to| FROM big`, "total", `${definition} SELECT total FROM big`);

  await run("SELECT 1");
  await showsRows([["1"]]);
  server.args = ["--port", new URL(server.url).port];
  await server.restart();
  await completes("SELECT * FROM ord|", "orders", "SELECT * FROM orders");
  await run("SELECT 2");
  await showsRows([["2"]]);
});
