/**
 * A bucket in memory with only the abilities of S3, for paths such as `memory://name/key`. The store on it is the one
 * that S3 has. Each request takes a turn of the event loop, and a page of a listing is short.
 */
import { setImmediate } from "node:timers/promises";
import { UnreachableError } from "../../core/errors.ts";
import { bucketStore } from "../../runtime/connectors/stores/bucket.ts";
import type { BucketClient } from "../../runtime/connectors/stores/bucket-client.ts";
import type { Stamp } from "../../runtime/connectors/stores/object-store.ts";
import { STORES } from "../../runtime/connectors/stores/registry.ts";
import { systemClock } from "../../runtime/system/clock.ts";
import { newId } from "../../runtime/system/ids.ts";

const BUCKETS = new Map<string, Bucket>();

export class Bucket {
  readonly url = `memory://${newId()}`;
  readonly objects = new Map<string, { bytes: Uint8Array; stamp: Stamp }>();
  pageKeys = 3;
  /** After so many more requests, all fail. */
  requestsLeft = Infinity;
  requests = 0;
  bytesSent = 0;

  constructor() {
    BUCKETS.set(this.url, this);
  }

  async #request() {
    await setImmediate();
    this.requests++;
    if (this.requestsLeft-- <= 0) throw new UnreachableError("The bucket answers 503.");
  }

  async head(key) {
    await this.#request();
    return this.objects.get(key)?.stamp;
  }

  async get(key, { start = 0, end = Infinity, version = undefined } = {}) {
    await this.#request();
    const object = this.objects.get(key);
    if (!object || (version && version.fileId !== object.stamp.fileId)) return undefined;
    const bytes = object.bytes.subarray(start, end);
    this.bytesSent += bytes.length;
    return bytes;
  }

  async put(key, bytes, { ifAbsent = false } = {}) {
    await this.#request();
    if (ifAbsent && this.objects.has(key)) return false;
    const nowMs = Date.now();
    const stamp = { size: bytes.length, modifiedMs: nowMs, changedMs: nowMs, fileId: Bun.MD5.hash(bytes, "hex") };
    this.objects.set(key, { bytes: Buffer.from(bytes), stamp });
    return true;
  }

  async delete(key) {
    await this.#request();
    this.objects.delete(key);
  }

  async list(prefix, { isShallow = false, most = Infinity, after = undefined, token = after } = {}) {
    await this.#request();
    const all = [...this.objects.keys()].filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
    const names = new Set(all.map((name) => (isShallow ? name.replace(/\/.*/s, "/") : name)));
    const rest = [...names].sort().filter((name) => token === undefined || name > token);
    const page = rest.slice(0, Math.min(most, this.pageKeys));
    const isFolder = (name) => isShallow && name.endsWith("/");
    return {
      objects: page.flatMap((name) => (isFolder(name) ? [] : { name, ...this.objects.get(prefix + name).stamp })),
      folders: page.filter(isFolder).map((name) => name.slice(0, -1)),
      next: rest.length > page.length ? page.at(-1) : undefined,
    };
  }
}

/** Calls the bucket's method for the key of a path. */
function send(method, path, ...args) {
  const [, url, key] = /^(memory:\/\/[^/]+)\/?(.*)$/s.exec(path);
  return BUCKETS.get(url)[method](key, ...args);
}

const client: BucketClient = {
  head: (path) => send("head", path),
  get: (path, range) => send("get", path, range),
  put: async (path, { parts }) => void (await send("put", path, Buffer.concat(await Array.fromAsync(parts())))),
  putIfAbsent: (path, bytes) => send("put", path, bytes, { ifAbsent: true }),
  delete: (path) => send("delete", path),
  list: (prefix, query) => send("list", prefix, query),
};

STORES.set("memory", () => () => bucketStore(client, systemClock));
