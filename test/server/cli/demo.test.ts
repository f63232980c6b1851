import { expect, test } from "bun:test";
import { constants, copyFileSync, readdirSync } from "node:fs";
import { BINARY, Process } from "../../support/binary.ts";
import { scratchFolder } from "../../support/engine.ts";

async function ordersShown(demo, mode) {
  const [, orders] = await demo.shows(new RegExp(`\\(${mode}:[^(]*?\\| (?:cake|Berlin) +\\| +(\\d+) `));
  return Number(orders);
}

test("the executable, alone in a folder, shows both modes changing and leaves nothing behind", async () => {
  const folder = scratchFolder();
  const binary = `${folder}/mtbin`;
  copyFileSync(BINARY, binary, constants.COPYFILE_FICLONE);
  using taken = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response() });
  const piped = Process.forTest(["demo", "--port", String(taken.port)], { folder, binary });
  const drawn = Process.forTest(["demo", "--port", "0"], { folder, binary, terminal: true });

  const [url] = await piped.shows(/http:\S+(?= until)/);
  expect(await (await fetch(`${url}/health`, { proxy: false })).json()).toEqual({ status: "ok" });
  await piped.shows(new RegExp(`The console is at ${url}/`));
  expect(await (await fetch(`${url}/console/main.js`, { proxy: false })).text()).toContain("SQL editor");
  const first = [await ordersShown(piped, "CONTINUOUS"), await ordersShown(piped, "FULL")];
  expect(await ordersShown(piped, "CONTINUOUS")).toBeGreaterThan(first[0]);
  expect(await ordersShown(piped, "FULL")).toBeGreaterThan(first[1]);
  await ordersShown(drawn, "FULL");
  await drawn.shows(/The console is at http:.*\[\d+A/s);
  expect(piped.stdout).not.toContain("\x1b");

  drawn.type("\x03");
  expect([await piped.stop("SIGINT"), await drawn.exited, piped.stderr]).toEqual([0, 0, ""]);
  expect(readdirSync(folder)).toEqual(["mtbin"]);
});
