/** The command of an installed package. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { RUNTIME_SETTINGS } from "../../../bin/runtime-settings.mjs";
import { Process } from "../../support/binary.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";

const LAUNCHER = join(import.meta.dir, "../../../bin/mtbin.mjs");

/** A server in a terminal, whose first line is its environment. */
async function launch(redirection = "") {
  const folder = scratchFolder();
  addFile(`${folder}/tell.ts`, ["console.log(JSON.stringify(process.env));", "export const enricher = () => ({});"]);
  const command = `exec node "$0" serve --port 0 --plugins tell.ts ${redirection}`;
  const options = { folder, binary: "/bin/sh", terminal: true, env: { PATH: process.env.PATH } };
  const server = Process.forTest(["-c", command, LAUNCHER], options);
  const [environment] = await server.shows(/\{.*\}/);
  await server.shows(/is serving/);
  return { server, environment: JSON.parse(environment) };
}

test("it tunes Bun as the executable does, and passes on a SIGINT that only it has had", async () => {
  const { server, environment } = await launch();
  expect(environment).toMatchObject(RUNTIME_SETTINGS);
  expect(await server.stop("SIGINT")).toBe(0);
});

test("one Ctrl-C is one request to stop, though the terminal is not the input", async () => {
  const { server } = await launch("</dev/null");
  server.type("\x03");
  expect(await server.exited).toBe(0);
});
