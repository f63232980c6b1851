import { expect, test } from "bun:test";
import { createApp } from "../../../server/app/app.ts";

test("a fault is a 500, and is logged with its stack", async () => {
  const logged = [];
  const caller = { role: "admin", ingest: () => Promise.reject(new Error("the disk is on fire")) };
  const broken = { anonymous: () => caller };
  const app = createApp(broken, { host: "127.0.0.1", log: (...entry) => logged.push(entry) });
  const response = await app.request("/tables/t/rows", { method: "POST", body: "[]" });
  expect([response.status, await response.json()]).toEqual([500, { error: { message: "the disk is on fire" } }]);
  expect(logged).toEqual([
    ["error", expect.stringMatching(/^POST \/tables\/t\/rows failed: .*on fire\n.*errors\.test/)],
  ]);
});
