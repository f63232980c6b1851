/** The two ways to install mtbin with npm, each in an empty folder. */
import { expect, test } from "bun:test";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import { Process } from "../support/binary.ts";
import { scratchFolder } from "../support/engine.ts";

const ROOT = join(import.meta.dir, "../..");
const INSTALL = ["install", "--no-audit", "--no-fund", "--prefer-offline"];

async function expectWorking(folder) {
  // Neither of these may be read.
  writeFileSync(join(folder, "bunfig.toml"), 'preload = ["./missing.ts"]\n');
  writeFileSync(join(folder, ".env"), "MTBIN_PORT=none\n");
  const binary = join(folder, "node_modules/.bin/mtbin");
  const demo = Process.forTest(["demo", "--port", "0"], { folder, binary, env: { PATH: process.env.PATH } });
  const [url] = await demo.shows(/http:\/\/[\d.:]+/);
  await demo.shows(/FULL/);
  const page = await (await fetch(url, { proxy: false })).text();
  const script = await fetch(new URL(/src="(.*?)"/.exec(page)[1], url), { proxy: false });
  expect((await script.text()).length).toBeGreaterThan(10_000);
  expect(await demo.stop("SIGTERM")).toBe(0);

  const program = join(folder, "program");
  cpSync(join(folder, "node_modules/mtbin/examples/library"), program, { recursive: true });
  const printed = await $`${process.execPath} main.ts`.cwd(program).text();
  expect(printed).toContain('[ "+I", "example.org", 1n ]');
  expect(printed).toEndWith("example.com has 2 sign-ups\n");
}

function emptyProject() {
  const folder = join(scratchFolder(), "project");
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  return folder;
}

test("the tarball installs, even with scripts off, and its types hold", async () => {
  const folder = emptyProject();
  await $`npm pack --silent --pack-destination ${folder}`.cwd(ROOT).quiet();
  const [tarball] = new Bun.Glob("*.tgz").scanSync(folder);
  await $`npm ${INSTALL} --ignore-scripts ./${tarball}`.cwd(folder).quiet();
  expect(existsSync(join(folder, "node_modules/mtbin/dist/mtbin"))).toBe(false);
  await expectWorking(folder);

  const wrong = 'defineFunction({ parameters: ["BIGINT"], returns: "INT", evaluate: (n) => n });';
  writeFileSync(join(folder, "program/wrong.ts"), `import { defineFunction } from "mtbin";\n${wrong}\n`);
  const compilerOptions = {
    ...{ strict: true, noEmit: true, skipLibCheck: true, target: "ESNext", module: "Preserve" },
    ...{ typeRoots: [join(ROOT, "node_modules")], types: ["bun-types"] },
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, include: ["program/*.ts"] }));
  const errors = await $`${join(ROOT, "node_modules/.bin/tsc")} --pretty false`.cwd(folder).nothrow().text();
  expect(errors.match(/^\S+(?=\(\d+,\d+\): error)/gm)).toEqual(["program/wrong.ts"]);
});

test("a git URL installs", async () => {
  const folder = emptyProject();
  await $`npm ${INSTALL} ${`git+file://${ROOT}`}`.cwd(folder).quiet();
  await expectWorking(folder);
});
