import { expect, test } from "bun:test";
import { z } from "zod";
import { createApp, routesOf } from "../../../server/app/app.ts";
import { mtbin, Process, TestServer, until } from "../../support/binary.ts";
import { scratchFolder, TestEngine } from "../../support/engine.ts";

const FAILING = `CREATE TABLE t (s STRING); INSERT INTO t VALUES ('x');
  CREATE MATERIALIZED TABLE broken FRESHNESS = INTERVAL '1' SECOND AS SELECT CAST(s AS INT) AS n FROM t`;

test("metrics follow each table, whatever its name, and count requests by route", async () => {
  await using server = await TestServer.start();
  const scrape = async () => (await (await server.fetch("/metrics")).text()).split("\n");
  await scrape();
  const name = '`a"} 1\nb\\`';
  await server.sql(`${FAILING};
    CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '5' SECOND AS SELECT s, COUNT(*) AS n FROM t GROUP BY s;
    INSERT INTO t VALUES ('y'), ('y'); FLUSH ${name}`);
  await until(async () => (await server.status("broken")) === "FAILED");
  await server.post("/tables/nothing/rows", "");

  const lines = await scrape();
  const labels = (table) => `catalog="default_catalog",database="default_database",table="${table}",mode="CONTINUOUS"`;
  const value = (series) => Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length));
  const of = (metric) => value(`mtbin_table_${metric}{${labels('a\\"} 1\\nb\\\\')}}`);
  expect(["rows", "rows_read_total", "lag_seconds", "freshness_seconds", "errors_total"].map(of)).toEqual([
    2, 3, 0, 5, 0,
  ]);
  expect(of("state_bytes")).toBeGreaterThan(0);
  expect(of("refreshes_total")).toBeGreaterThan(0);
  // It tries once more if it had failed before the second INSERT.
  expect(value(`mtbin_table_errors_total{${labels("broken")}}`)).toBeOneOf([1, 2]);
  expect(value(`mtbin_table_status{${labels("broken")},status="FAILED"}`)).toBe(1);
  expect(value('mtbin_http_request_seconds_count{method="POST",route="/tables/:name/rows",status="404"}')).toBe(1);

  await server.sql("DROP MATERIALIZED TABLE broken");
  expect((await scrape()).join()).not.toContain("broken");
});

test("the API's description has every route, and real answers fit it", async () => {
  const app = createApp((await TestEngine.open()).engine, { host: "127.0.0.1", log: () => {} });
  const { paths, components } = await (await app.request("/openapi.json")).json();
  const isPage = ({ path }) => path === "/" || path.startsWith("/console/");
  const missing = routesOf(app)
    .filter((route) => !isPage(route))
    .filter(({ method, path }) => !paths[path.replace(/:(\w+)(\{.*?\})?/g, "{$1}")]?.[method.toLowerCase()]?.summary);
  expect(missing).toEqual([]);
  expect(paths["/health"].get.security).toEqual([]);
  expect(paths["/metrics"].get.description).toBe("For admins.");
  expect(paths["/sql"].post.requestBody.content["application/json"].schema.required).toEqual(["sql"]);

  const requests = [
    ["/sql", { sql: "SET 'odd' = '1'; CREATE TABLE t (n INT); SELECT 1" }],
    ["/sql", { sql: "SELEC" }],
    ["/apply", { files: [{ name: "v.sql", sql: "CREATE VIEW v AS SELECT 1 AS n" }] }],
    ["/complete", { sql: "SELECT * FROM " }],
    ["/sessions", {}],
    ["/v3/sessions", { properties: 1 }],
    ["/tables/{name}/rows", [{ n: 1 }]],
  ];
  for (const [path, body] of requests) {
    const init = { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
    const response = await app.request(path.replace("{name}", "t"), init);
    const { content = components.responses.error.content } =
      paths[path].post.responses[response.ok ? response.status : "default"];
    const { error } = z.fromJSONSchema(content["application/json"].schema).safeParse(await response.json());
    expect(error, path).toBeUndefined();
  }
});

test("the JSON log has an object on each line", async () => {
  await using server = await TestServer.start({
    args: ["--log-format", "json", "--log-requests", "--set", "odd=%s\n"],
  });
  await server.sql(FAILING);
  await until(() => server.process.stderr.includes("broken"));
  await server.process.stop();
  const entries = server.process.stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(entries[0]).toMatchObject({ level: "warn", msg: expect.stringContaining("odd") });
  expect(entries.find(({ job }) => job)).toMatchObject({ level: "error", job: expect.stringContaining("broken") });
  expect(entries.find(({ route }) => route)).toMatchObject({ method: "POST", route: "/sql", status: 200 });
  expect(entries.filter(({ time }) => Number.isNaN(Date.parse(time)))).toEqual([]);
});

test("flags come from the environment, and those that are typed win", async () => {
  const folder = scratchFolder();
  const env = { MTBIN_DATA: "kept", MTBIN_PORT: "0", MTBIN_SET: "a=1\nb=2", MTBIN_REQUIRE_TOKEN: "false" };
  const [url] = await Process.forTest(["serve"], { folder, env }).shows(/(?<=kept at )http:\S+(?=\n)/);
  const run = (args, more) => mtbin(["sql", ...args], { folder, env: { ...env, MTBIN_FORMAT: "csv", ...more } });
  expect((await run(["--url", url, "-e", "SET"])).stdout).toMatch(/^a,1\r?\nb,2$/m);
  const typed = await run(["--data", "other", "--format", "jsonl"], { MTBIN_URL: url, MTBIN_EXECUTE: "SET" });
  expect(typed).toMatchObject({ code: 0, stdout: expect.not.stringContaining('"a"') });

  expect((await run(["--url", url, "--limit", "queries=1", "-e", "SET"])).stderr).toContain("cannot be used with");
  const wrong = await mtbin(["serve"], { folder, env: { MTBIN_PORT: "http" } });
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining("MTBIN_PORT is invalid") });
});
