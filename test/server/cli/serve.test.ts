import { expect, test } from "bun:test";
import { version } from "../../../package.json";
import { mtbin, TestServer, until } from "../../support/binary.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";

const source = (name, path) =>
  `CREATE TABLE ${name} (n INT) WITH ('connector' = 'filesystem', 'format' = 'json', 'path' = '${path}',
    'source.monitor-interval' = '1s');`;

test("--version, --help and wrong flags", async () => {
  const options = { folder: scratchFolder() };
  addFile(`${options.folder}/bunfig.toml`, ['preload = ["./missing.ts"]']);
  addFile(`${options.folder}/empty.ts`, ["export {};"]);
  expect(await mtbin(["--version"], options)).toEqual({ code: 0, stdout: `${version}\n`, stderr: "" });
  expect((await mtbin(["--help"], options)).stdout).toMatch(/serve.*sql.*apply.*demo/s);
  for (const [args, cause] of [
    [["serve", "--port", "http"], "--port"],
    [["serve", "--set", "zone"], "KEY=VALUE"],
    [["serve", "--max-body-mb", "1"], "Use --limit body-size"],
    [["serve", "--init", "missing.sql"], "Cannot read missing.sql"],
    [["serve", "--plugins", "missing.ts"], "Cannot load --plugins missing.ts"],
    [["serve", "--plugins", "empty.ts"], "must export enricher"],
    [["apply", "missing"], "Cannot read missing"],
    [["apply", "."], "holds no .sql file"],
    [["sql", "--data", "d", "--url", "nowhere"], "cannot be used with"],
  ]) {
    expect(await mtbin(args, options)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  }
});

test("--init runs before the first request, under --set, and paths reach only the allowed folders", async () => {
  const [allowed, other] = [scratchFolder(), scratchFolder()];
  for (const folder of [allowed, other]) addFile(`${folder}/a.json`, [{ n: 7 }]);
  await using server = await TestServer.start({
    args: ["--init", "init.sql", "--allow-path", allowed, "--set", "table.local-time-zone=Asia/Tokyo"],
    files: { "init.sql": [source("near", allowed)] },
  });
  expect(await server.sql("SELECT n, HOUR(TO_TIMESTAMP_LTZ(0, 3)) FROM near")).toEqual([[7, 9]]);
  await expect(server.sql(`${source("far", other)} SELECT * FROM far`)).rejects.toThrow("--allow-path");
  await expect(server.sql(`${source("own", "data")} SELECT * FROM own`)).rejects.toThrow("data directory");

  server.addFile("wrong.sql", ["SELECT 1;", "SELECT nothing"]);
  expect(await mtbin(["serve", "--data", "new", "--port", "0", "--init", "wrong.sql"], server)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("wrong.sql, line 2, column 8"),
  });
});

test("--plugins loads an enricher written in TypeScript", async () => {
  await using server = await TestServer.start({
    args: ["--plugins", "plugins.ts"],
    files: { "plugins.ts": ['export const enricher = (_: unknown) => ({ freshness: { count: 7, unit: "SECOND" } });'] },
  });
  await server.sql("CREATE TABLE t (n INT); CREATE MATERIALIZED TABLE m AS SELECT n FROM t");
  expect(await server.status("m", "freshness_seconds")).toBe(7);
});

test("a plug-in keeps Bun's own Response, and so can serve HTTP", async () => {
  const plugin = [
    'const { url } = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("mine") });',
    'await Bun.write("url", url.href);',
    "export const enricher = () => ({});",
  ];
  await using server = await TestServer.start({ args: ["--plugins", "plugins.ts"], files: { "plugins.ts": plugin } });
  const response = await fetch(await Bun.file(server.path("url")).text(), { proxy: false });
  expect(await response.text()).toBe("mine");
});

test("a second server is told what the first one holds, and the first goes on", async () => {
  await using server = await TestServer.start();
  const { port } = new URL(server.url);
  const [sameData, samePort] = await Promise.all([
    mtbin(["serve", "--data", "data", "--port", "0"], server),
    mtbin(["serve", "--data", "second", "--port", port], server),
  ]);
  expect(sameData).toMatchObject({ code: 1, stderr: expect.stringContaining(`${server.path("data")} is in use`) });
  expect(samePort).toMatchObject({ code: 1, stderr: expect.stringContaining(`Port ${port} of 127.0.0.1 is in use`) });
  expect(await server.value("SELECT 1")).toBe(1);
});

test("a malformed line fails its table alone, and SIGTERM and SIGINT exit 0 with all committed", async () => {
  await using server = await TestServer.start({ files: { "good/1": [{ n: 1 }], "bad/1": [{ n: 1 }] } });
  for (const name of ["good", "bad"]) {
    await server.sql(`${source(name, name)} CREATE MATERIALIZED TABLE ${name}_sum AS SELECT SUM(n) AS n FROM ${name}`);
  }
  await server.sql("FLUSH");
  server.addFile("bad/2", [{ n: 2 }, '{"n": oops}']);
  const place = `${server.path("bad/2")}', line 2, column 7`;
  await expect(server.sql("FLUSH bad_sum")).rejects.toThrow(place);
  await until(() => server.process.stderr.includes(place));
  server.addFile("good/2", [{ n: 2 }]);
  await server.sql("FLUSH good_sum");

  for (const signal of ["SIGTERM", "SIGINT"]) {
    expect(await server.process.stop(signal)).toBe(0);
    await server.restart();
    expect(await server.sql("SELECT * FROM good_sum, bad_sum")).toEqual([[3, 1]]);
  }
  expect([await server.status("good_sum"), await server.status("bad_sum")]).toEqual(["RUNNING", "FAILED"]);
});
