/** The console of the built binary in a real browser, and the steps that its tests share. */
import { afterAll, beforeAll, expect, onTestFinished } from "bun:test";
import type { Browser } from "playwright-core";
import { until } from "../support/binary.ts";
import { launchBrowser } from "./browser.ts";

export const SCRIPT = "<script>window.ran = true</script>";
export const IMAGE = "<img src=x onerror=window.ran=true>";

export const DESKTOP = { viewport: { width: 1280, height: 720 } };
export const LAPTOP = { viewport: { width: 1150, height: 700 } };
export const PHONE = { viewport: { width: 390, height: 760 }, hasTouch: true, isMobile: true };
/** For `test.each`. */
export const SCREENS = [
  ["desktop", DESKTOP],
  ["phone", PHONE],
];

/** Keeps one browser for the tests of a file, and returns the function that opens a server's console in it. */
export function useConsole() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  }, 120_000);
  afterAll(() => browser.close());
  return async (server, options = DESKTOP) => stepsOn(await guardedPage(browser, server, options));
}

/** A page that must throw nothing, break no rule of its policy, run nobody's text and call no other server. */
async function guardedPage(browser, server, options) {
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
  return page;
}

function stepsOn(page) {
  const sidebar = page.getByRole("navigation", { name: "Console" });
  const editor = page.getByRole("textbox", { name: "SQL" });
  const search = page.getByRole("searchbox", { name: "Find a table" });
  const write = async (sql) => {
    await editor.press("Control+a");
    await page.keyboard.insertText(sql);
  };
  const run = async (sql) => {
    await write(sql);
    await editor.press("Control+Enter");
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
  /** A phone lists no tables beside the page, so this goes by the address. */
  const openTable = (table, database = "default_database") =>
    page.goto(new URL(`#/tables/default_catalog/${database}/${table}`, page.url()).href);
  const click = (name) => page.getByRole("button", { name, exact: true }).click();
  const hasStatus = (status) => page.getByRole("heading", { level: 1 }).getByText(status).waitFor();
  return { page, sidebar, editor, search, write, run, rows, showsRows, open, openTable, click, hasStatus };
}

/** Waits until all of the element can be seen without scrolling. */
export function comesIntoView(locator) {
  const shownShare = (element) =>
    new Promise((resolve) => new IntersectionObserver(([entry]) => resolve(entry.intersectionRatio)).observe(element));
  return until(
    async () => (await locator.evaluate(shownShare)) > 0.98,
    () => `${locator} is not in view`,
  );
}

/** A phone widens `innerWidth` to hold what overflows, so this compares with the viewport that was asked for. */
export async function fitsScreen(page) {
  return (await page.evaluate(() => document.documentElement.scrollWidth)) <= page.viewportSize().width;
}
