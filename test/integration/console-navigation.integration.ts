/** The console's pipeline, and the ways from one page to another. */
import { expect, test } from "bun:test";
import { TestServer, until } from "../support/binary.ts";
import { comesIntoView, IMAGE, LAPTOP, SCREENS, SCRIPT, useConsole } from "./console-page.ts";

const openConsole = useConsole();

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

/** Enough that the pipeline is several screens long. The last one fails. */
async function longPipeline(server) {
  const tables = Array.from({ length: 14 }, (_, n) => `CREATE VIEW v${n} AS SELECT n FROM numbers`);
  await server.sql(`CREATE TABLE numbers (n INT); INSERT INTO numbers VALUES (1); ${tables.join(";")};
    CREATE MATERIALIZED TABLE doubled REFRESH_MODE = CONTINUOUS AS SELECT 2 * n AS n FROM numbers;
    CREATE MATERIALIZED TABLE ratios REFRESH_MODE = CONTINUOUS AS SELECT 1 / n AS n FROM numbers;
    INSERT INTO numbers VALUES (0)`);
  await until(async () => (await server.status("ratios")) === "FAILED");
}

test.each(SCREENS)("on a %s, a table opens at its heading, and Back returns to the same place", async (_, screen) => {
  await using server = await TestServer.start();
  await longPipeline(server);
  const { page, open } = await openConsole(server, screen);
  const link = page.getByRole("cell").getByRole("link", { name: "ratios" });
  await link.scrollIntoViewIfNeeded();
  await page.locator(".graph").evaluate((graph) => graph.scrollTo(40, 200));
  const places = async () => [await link.boundingBox(), await page.locator(".node").first().boundingBox()];
  const before = await places();
  await link.click();
  await comesIntoView(page.getByRole("heading", { name: "ratios" }));
  await page.goBack();
  await until(async () => Bun.deepEquals(await places(), before));
  await link.click();
  await open("Pipeline");
  await comesIntoView(page.getByRole("heading", { name: "Pipeline" }));
});

test.each(SCREENS)("on a %s, Enter opens the table that is named exactly", async (_, screen) => {
  await using server = await TestServer.start();
  const names = ["sales.orders_daily", "sales.orders", "sales.back_orders", "presales.orders", "orders"];
  await server.sql(`CREATE DATABASE sales; CREATE DATABASE presales;
    ${names.map((name) => `CREATE TABLE ${name} (n INT)`).join(";")}`);
  const { page, search, open } = await openConsole(server, screen);
  const opens = (name) => page.getByRole("heading", { level: 1, name, exact: true }).waitFor();
  await page.locator(".node").first().waitFor();
  for (const [typed, name] of [
    ["sales.orders", "sales.orders"],
    ["orders", "orders"],
    ["`default_catalog`.`sales`.`orders`", "sales.orders"],
    ["ORDERS_D", "sales.orders_daily"],
  ]) {
    await search.fill(typed);
    await search.press("Enter");
    await opens(name);
  }
  await search.fill("back");
  await open("back_orders");
  await opens("sales.back_orders");
});

test.each([...SCREENS, ["laptop", LAPTOP]])("on a %s, like names are told apart", async (_, screen) => {
  await using server = await TestServer.start();
  const regions = ["north", "south", "east", "west"];
  const long = "revenue_by_customer_segment_and_product_category_per_week";
  const all = regions.map((region) => `SELECT n FROM ${region}.orders`).join(" UNION ALL ");
  await server.sql(`${regions.map((name) => `CREATE DATABASE ${name}; CREATE TABLE ${name}.orders (n INT)`).join(";")};
    CREATE MATERIALIZED TABLE ${long}_v1 REFRESH_MODE = CONTINUOUS AS ${all};
    CREATE MATERIALIZED TABLE ${long}_v2 REFRESH_MODE = CONTINUOUS AS SELECT 1 / n AS n FROM ${long}_v1;
    INSERT INTO north.orders VALUES (0)`);
  const { page } = await openConsole(server, screen);
  const cutNames = () =>
    page.locator(".table-name:visible").evaluateAll((names) =>
      names
        .filter((name) => {
          const [own, room] = [name, name.closest("a, h1")].map((one) => one.getBoundingClientRect());
          const holder = name.closest(".node") ?? name;
          return own.right > room.right + 1 || holder.scrollHeight > holder.clientHeight + 1;
        })
        .map((name) => name.textContent),
    );
  const failed = page.getByRole("cell", { name: "Failed", exact: true });
  await failed.evaluate((cell) => cell.closest(".card").scrollIntoView());
  await comesIntoView(failed.locator(".badge"));
  expect(await cutNames()).toEqual([]);

  await page
    .getByRole("cell")
    .getByRole("link", { name: `${long}_v1` })
    .click();
  await comesIntoView(page.getByRole("heading", { level: 1 }).getByText("Running"));
  const neighbours = await page.locator(".facts a").allTextContents();
  expect(neighbours).toEqual([...regions.toSorted().map((region) => `${region}.orders`), `${long}_v2`]);
  expect(await cutNames()).toEqual([]);
});

test.each(SCREENS)("on a %s, a server that hangs or stops is noticed in view", async (_, screen) => {
  await using server = await TestServer.start();
  await longPipeline(server);
  const { page } = await openConsole(server, screen);
  const running = page.getByRole("cell").getByText("Running");
  const colour = () => running.evaluate((badge) => getComputedStyle(badge).color);
  const notice = page.getByText("What you see may be out of date");
  await running.scrollIntoViewIfNeeded();
  const green = await colour();

  server.process.child.kill("SIGSTOP");
  await comesIntoView(notice);
  expect(await colour()).not.toBe(green);
  server.process.child.kill("SIGCONT");
  await notice.waitFor({ state: "detached" });
  expect(await colour()).toBe(green);
  await server.process.stop();
  await comesIntoView(notice);
});

test("an INSERT job that fails is listed with its cause", async () => {
  await using server = await TestServer.start({ files: { "in/1.json": [{ n: 1 }] } });
  await server.sql(`CREATE TABLE ratios (n INT);
    CREATE TABLE input (n INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json',
      'source.monitor-interval' = '100 ms');
    INSERT INTO ratios SELECT 1 / n FROM input`);
  const { page } = await openConsole(server);
  await page.getByRole("row", { name: /^ratios Running INSERT job/ }).waitFor();
  server.addFile("in/2.json", [{ n: 0 }]);
  await page.getByRole("row", { name: /^ratios .*by zero.* Failed INSERT job/ }).waitFor();
});
