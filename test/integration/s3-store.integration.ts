/** The S3 store against a real server, and against one that misbehaves. */
import { describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { UnreachableError } from "../../core/errors.ts";
import { FileChangedError } from "../../runtime/connectors/stores/object-store.ts";
import { withStore } from "../../runtime/connectors/stores/registry.ts";
import { contextOf } from "../support/sources.ts";
import { storeContract } from "../support/stores.ts";
import { accessDenied, newBucket, S3Proxy, slowDown, useS3 } from "./s3.ts";

const server = useS3();
const EVERYTHING = { sees: () => true, enters: () => true };

describe("the contract", () =>
  storeContract(() => {
    const { url, options } = newBucket(server);
    return { path: url, ...options };
  }));

function start(overrides = {}) {
  const proxy = new S3Proxy(server);
  const bucket = newBucket(server, proxy);
  const { store } = withStore(contextOf(), { ...bucket.options, ...overrides }, bucket.url);
  return { proxy, bucket, store, at: (key) => `${bucket.url}/${key}` };
}

test("a walk costs a request for each thousand objects, however many folders they are in", async () => {
  const { proxy, bucket, store, at } = start();
  for (let start = 0; start < 1100; start += 50) {
    await Promise.all(
      Array.from({ length: 50 }, (_, n) => bucket.client.write(`t/p=${(start + n) % 200}/${start}`, "x")),
    );
  }
  expect(await store.walk(at("t"), EVERYTHING)).toHaveLength(1100);
  expect(proxy.requests).toHaveLength(2);
  const found = await store.walk(at("t"), { ...EVERYTHING, enters: (folder) => folder === "p=99" });
  expect(found.map(({ name }) => name.split("/")[0])).toEqual(Array(6).fill("p=99"));
});

test("a key with characters that mean something in a URL or in XML stays as it is", async () => {
  const { bucket, store, at } = start();
  const name = `a&b<c>"' +%2F?#=é😀`;
  await store.put(at(`t/${name}/${name}`), Buffer.from("x"));
  expect(await bucket.keys()).toEqual([`t/${name}/${name}`]);
  const [found] = await store.walk(at(`t/${name}`), EVERYTHING);
  expect([found.name, await store.read(found.path, 0, 1, found)]).toEqual([name, Buffer.from("x")]);
  await expect(store.get(at("t\\a"))).rejects.toThrow("no backslash");
  await expect(store.get(at("t/../a"))).rejects.toThrow("must be a name");
});

test("a large object goes up in parts, and an upload that fails leaves nothing", async () => {
  const { proxy, bucket, store, at } = start();
  const bytes = randomBytes(40 << 20);
  proxy.intercept = (request, forward) => (request.url.includes("partNumber=2") ? accessDenied() : forward());
  await expect(store.put(at("big"), bytes)).rejects.toThrow("AccessDenied");
  expect(await bucket.keys()).toEqual([]);
  proxy.up();
  await store.put(at("big"), bytes);
  expect((await store.stat(at("big"))).fileId).toEndWith("-3");
  expect(bytes.equals(await store.get(at("big")))).toBe(true);
  expect(proxy.requests.some(({ method, url }) => method === "DELETE" && url.search.includes("uploadId"))).toBe(true);
});

test("a read of a version fails once the object is another", async () => {
  const { store, at } = start();
  await store.put(at("f"), Buffer.from("old"));
  const version = await store.stat(at("f"));
  await store.put(at("f"), Buffer.from("new"));
  await expect(store.read(at("f"), 0, 3, version)).rejects.toThrow(FileChangedError);
});

test("passing failures are tried again, and lasting ones never look like an empty bucket", async () => {
  const { proxy, store, at } = start();
  proxy.intercept = (_, forward) => (proxy.requests.length % 3 === 0 ? forward() : slowDown());
  await store.put(at("t/f"), Buffer.from("x"));
  expect([(await store.list(at("t"))).length, (await store.stat(at("t/f"))).size]).toEqual([1, 1]);
  const all = () => [store.stat(at("t")), store.list(at("t")), store.get(at("t/f")), store.read(at("t/f"), 0, 1)];
  for (const fail of [
    () => (proxy.intercept = slowDown),
    () => (proxy.intercept = () => new Response("<html>Not here</html>", { status: 404 })),
    () => proxy.down(),
  ]) {
    await fail();
    for (const { reason } of await Promise.allSettled(all())) {
      expect(reason).toBeInstanceOf(UnreachableError);
      expect(Bun.inspect(reason)).not.toContain("X-Amz");
    }
  }
});

test("wrong keys and a missing bucket are named at once", async () => {
  const wrong = start({ "s3.secret-key": "not-the-secret" });
  await expect(wrong.store.stat(wrong.at("f"))).rejects.toThrow("Check 's3.access-key' and 's3.secret-key'");
  await expect(wrong.store.list(wrong.at("f"))).rejects.toThrow("SignatureDoesNotMatch");
  expect(wrong.proxy.requests).toHaveLength(2);
  const { store } = start();
  await expect(store.stat("s3://missing/f")).rejects.toThrow("Create the bucket first");
  await expect(store.get("s3://missing/f")).rejects.toThrow("Create the bucket first");
});

test("a writer whose answer was lost still knows that it created the object", async () => {
  const { proxy, store, at } = start();
  proxy.intercept = async (request, forward) => {
    const response = await forward();
    return request.url.includes("/commit?") && request.method === "PUT" && response.ok ? slowDown() : response;
  };
  expect(await store.create(at("commit"), Buffer.from("first"))).toBe(true);
  expect(await store.create(at("commit"), Buffer.from("second"))).toBe(false);
});

test("a server that ignores If-None-Match is refused before it can replace anything", async () => {
  const { proxy, bucket, store, at } = start();
  await bucket.client.write("commit", "theirs");
  proxy.intercept = (request, forward) => {
    request.headers.delete("if-none-match");
    return forward();
  };
  await expect(store.create(at("commit"), Buffer.from("ours"))).rejects.toThrow("ignores 'If-None-Match'");
  expect([await bucket.keys(), await bucket.client.file("commit").text()]).toEqual([["commit"], "theirs"]);
});
