/** The two ways to install mtbin with npm, each in an empty folder. */
import { expect, test } from "bun:test";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import { Client } from "pg";
import { mtbin, Process } from "../support/binary.ts";
import { scratchFolder } from "../support/engine.ts";

const ROOT = join(import.meta.dir, "../..");
const INSTALL = ["install", "--no-audit", "--no-fund", "--prefer-offline"];

/** Each of these loads files of its own, and only when it is first used. */
async function expectServing(options) {
  const demo = Process.forTest(["demo", "--port", "0", "--pg-port", "0"], options);
  const [url] = await demo.shows(/http:\/\/[\d.:]+/);
  const { hostname, port, pathname } = new URL((await demo.shows(/postgres\S*:\/\/\S+/))[0]);
  await demo.shows(/FULL/);
  const get = async (path) => (await fetch(new URL(path, url), { proxy: false })).text();
  const assets = [...(await get("/")).matchAll(/(?:src|href)="(.*?\.(?:js|css))(?:\?.*?)?"/g)];
  expect(assets).toHaveLength(2);
  for (const [, asset] of assets) expect((await get(asset)).length).toBeGreaterThan(10_000);
  expect(await get("/metrics")).toContain("sales_by_city");

  const client = new Client({ host: hostname, port: Number(port), database: pathname.slice(1), user: "anyone" });
  await client.connect();
  const valueOfQuery = async (text) => (await client.query({ text, rowMode: "array" })).rows[0][0];
  expect(await valueOfQuery("SELECT relname FROM pg_catalog.pg_class WHERE relname = 'orders'")).toBe("orders");
  await client.query(`
    CREATE FUNCTION twice(n INT) RETURNS INT LANGUAGE TYPESCRIPT AS $$ return n * 2 $$;
    CREATE TABLE packed (n INT) WITH ('connector' = 'filesystem', 'path' = 'packed', 'format' = 'avro', 'avro.codec' = 'xz');
    CREATE CATALOG lake WITH ('type' = 'iceberg', 'catalog-type' = 'hadoop', 'warehouse' = 'lake');
    CREATE DATABASE lake.d;
    CREATE TABLE lake.d.t (n INT);
    INSERT INTO packed VALUES (1);
    INSERT INTO lake.d.t VALUES (20)`);
  expect(await valueOfQuery("SELECT twice(packed.n + t.n) FROM packed, lake.d.t")).toBe(42);
  await client.end();
  expect(await demo.stop("SIGTERM")).toBe(0);
}

async function expectWorking(folder) {
  // Neither of these may be read.
  writeFileSync(join(folder, "bunfig.toml"), 'preload = ["./missing.ts"]\n');
  writeFileSync(join(folder, ".env"), "MTBIN_PORT=none\n");
  const binary = join(folder, "node_modules/.bin/mtbin");
  const options = { folder, binary, env: { PATH: process.env.PATH } };
  await expectServing(options);

  const shop = "node_modules/mtbin/examples/shop";
  expect(await mtbin(["test", shop], options)).toMatchObject({ code: 0, stderr: "" });
  expect(await mtbin(["apply", shop, "--dry-run", "--offline"], options)).toMatchObject({ code: 0, stderr: "" });

  // The bundler follows every import, the late ones too, so it finds any that only a developer's folder has.
  const entries = ["server/main.ts", "runtime/execution/thread-main.ts", "runtime/catalog/sqlite/writer-main.ts"];
  await Bun.build({ entrypoints: entries.map((entry) => join(folder, "node_modules/mtbin", entry)), target: "bun" });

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
