import { expect, test } from "bun:test";
import { createApp } from "../../../server/app/app.ts";
import { TestEngine } from "../../support/engine.ts";

test("from source, the console is bundled when asked for, and served without a token under a strict policy", async () => {
  const app = createApp((await TestEngine.open()).engine, { host: "127.0.0.1", requireToken: true, log: () => {} });
  const page = await app.request("/");
  const html = await page.text();
  const policy = page.headers.get("Content-Security-Policy");
  expect(policy).toStartWith("default-src 'none'; script-src 'self';");
  expect(policy).toContain(`'nonce-${/nonce="(.+?)"/.exec(html)[1]}'`);
  expect(policy).not.toContain("unsafe");

  const paths = [...html.matchAll(/(?:src|href)="(.+?)"/g)].map(([, path]) => `/${path}`);
  const files = await Promise.all(paths.map((path) => app.request(path)));
  expect(files.map(({ headers }) => headers.get("Content-Type").split(";")[0])).toEqual([
    "image/svg+xml",
    "text/css",
    "text/javascript",
  ]);
  expect(await files[2].text()).toContain("SQL editor");
  const headers = { "If-None-Match": files[2].headers.get("ETag") };
  expect((await app.request(paths[2], { headers })).status).toBe(304);
  expect((await app.request("/console/..%2Froutes.ts")).status).toBe(404);
});
