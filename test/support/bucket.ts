/**
 * A bucket in memory with only the abilities of S3, and the object store on it, for paths such as `memory://name/key`.
 * It has no rename, no append, no inode and no folders. Each request takes a turn of the event loop.
 */
import { setImmediate } from "node:timers/promises";
import { UnreachableError } from "../../core/errors.ts";
import type { ObjectStore } from "../../runtime/connectors/stores/object-store.ts";
import { STORES } from "../../runtime/connectors/stores/registry.ts";
import { newId } from "../../runtime/system/ids.ts";

const PAGE_KEYS = 3;
const LEAST_PART_BYTES = 16;
const BUCKETS = new Map<string, Bucket>();

export class Bucket {
  readonly url = `memory://${newId()}`;
  readonly objects = new Map<string, { bytes: Uint8Array; etag: string; writtenMs: number }>();
  /** After so many more requests, all fail. */
  requestsLeft = Infinity;
  bytesSent = 0;

  constructor() {
    BUCKETS.set(this.url, this);
  }

  async #request() {
    await setImmediate();
    if (this.requestsLeft-- <= 0) throw new UnreachableError("The bucket answers 503.");
  }

  async head(key) {
    await this.#request();
    return this.#describe(key);
  }

  #describe(key) {
    const object = this.objects.get(key);
    return object && { size: object.bytes.length, etag: object.etag, writtenMs: object.writtenMs };
  }

  async get(key, start = 0, end = Infinity) {
    await this.#request();
    const bytes = this.objects.get(key)?.bytes.subarray(start, end);
    this.bytesSent += bytes?.length ?? 0;
    return bytes;
  }

  async put(key, bytes, { ifAbsent = false } = {}) {
    await this.#request();
    if (ifAbsent && this.objects.has(key)) return false;
    this.objects.set(key, { bytes: Buffer.from(bytes), etag: Bun.MD5.hash(bytes, "hex"), writtenMs: Date.now() });
    return true;
  }

  async delete(key) {
    await this.#request();
    this.objects.delete(key);
  }

  /** One page. With a delimiter, the keys that have it after the prefix are rolled up, and come with no `object`. */
  async list(prefix, { delimiter = undefined, after = "" } = {}) {
    await this.#request();
    const rolledUp = (key) => key.slice(0, (delimiter && key.indexOf(delimiter, prefix.length) + 1) || undefined);
    const keys = new Set([...this.objects.keys()].filter((key) => key.startsWith(prefix)).map(rolledUp));
    const rest = [...keys].sort().filter((key) => key > after);
    const page = rest.slice(0, PAGE_KEYS).map((key) => ({ key, object: this.#describe(key) }));
    return { page, isTruncated: rest.length > PAGE_KEYS };
  }

  startMultipart(key) {
    const parts = [];
    return {
      upload: async (bytes) => {
        await this.#request();
        parts.push(bytes);
      },
      complete: async () => {
        if (parts.slice(0, -1).some(({ length }) => length < LEAST_PART_BYTES)) throw new Error("EntityTooSmall");
        await this.put(key, Buffer.concat(parts));
      },
    };
  }
}

function locate(path): [Bucket, string] {
  const [, url, key] = /^(memory:\/\/[^/]+)\/?(.*)$/s.exec(path);
  return [BUCKETS.get(url), key];
}

/** Calls the bucket's method for the key of a path. */
function send(method, path, ...args) {
  const [bucket, key] = locate(path);
  return bucket[method](key, ...args);
}

const prefixOf = (folder) => folder.replace(/\/?$/, "/");

async function listAll(folder, delimiter = undefined) {
  const [, prefix] = locate(prefixOf(folder));
  const all = [];
  for (let isTruncated = true; isTruncated; ) {
    const answer = await send("list", prefixOf(folder), { delimiter, after: all.at(-1)?.key });
    all.push(...answer.page);
    isTruncated = answer.isTruncated;
  }
  return all.map(({ key, object }) => ({ name: key.slice(prefix.length), object }));
}

function infoOf(object, isFolder = false) {
  const { size = 0, etag = "", writtenMs = Date.now() } = object ?? {};
  return { isFolder, size, modifiedMs: writtenMs, changedMs: writtenMs, fileId: etag };
}

async function removeFolder(folder) {
  for (const { name } of await listAll(folder)) await send("delete", prefixOf(folder) + name);
}

/** Each append is an object under the path, named by its offset. The first is removed first, and so stands for them all. */
function stagedObject(path) {
  const pieceAt = (offset) => `${path}/${String(offset).padStart(16, "0")}`;
  const pieces = async () => {
    const all = (await listAll(path)).map(({ name, object }) => ({ offset: Number(name), size: object.size }));
    return all[0]?.offset === 0 ? all : [];
  };
  const size = async () => {
    const last = (await pieces()).at(-1);
    return last && last.offset + last.size;
  };
  const read = async () =>
    Buffer.concat(await Array.fromAsync(await pieces(), ({ offset }) => send("get", pieceAt(offset))));
  return {
    size,
    read,
    async append(parts) {
      const [offset, bytes] = [(await size()) ?? 0, Buffer.concat(parts)];
      await send("put", pieceAt(offset), bytes);
      return offset + bytes.length;
    },
    sync: async () => {},
    async truncate(size) {
      for (const { offset } of (await pieces()).reverse()) if (offset >= size) await send("delete", pieceAt(offset));
    },
    async publish(to) {
      if ((await size()) === undefined) return;
      const [bytes, upload] = [await read(), send("startMultipart", to)];
      for (let at = 0; at < bytes.length; at += LEAST_PART_BYTES << 6) {
        await upload.upload(bytes.subarray(at, at + (LEAST_PART_BYTES << 6)));
      }
      await upload.complete();
      await removeFolder(path);
    },
  };
}

/** An empty folder is an empty object whose key ends in a slash, as in Hadoop and in Amazon's console. */
const bucketStore: ObjectStore = {
  resolve: (path) => path.replace(/\/+$/, ""),
  async stat(path) {
    const object = await send("head", path);
    if (object) return infoOf(object);
    const isFolder = locate(path)[1] === "" || (await send("list", prefixOf(path))).page.length > 0;
    return isFolder ? infoOf(undefined, true) : undefined;
  },
  async list(folder) {
    const entries = (await listAll(folder, "/")).filter(({ name }) => name !== "");
    return entries
      .map(({ name, object }) => ({
        name: name.replace(/\/$/, ""),
        stat: async () => infoOf(object, name.endsWith("/")),
      }))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  },
  open: async (path) => ({
    async fetch(start, end) {
      const bytes = Buffer.from((await send("get", path, start, end)) ?? []);
      return (target) => bytes.copy(target);
    },
    [Symbol.dispose]() {},
  }),
  read: async (path, start, end) => (await send("get", path, start, end)) ?? new Uint8Array(),
  get: (path) => send("get", path),
  put: async (path, bytes) => void (await send("put", path, bytes)),
  create: (path, bytes) => send("put", path, bytes, { ifAbsent: true }),
  staged: stagedObject,
  async remove(path) {
    await send("delete", path);
    await removeFolder(path);
  },
  createFolder: async (path) => void (await send("put", prefixOf(path), new Uint8Array())),
  async removeIfEmpty(folder) {
    if ((await bucketStore.list(folder)).length > 0 || (await send("head", folder))) return false;
    await send("delete", prefixOf(folder));
    return true;
  },
  sync: async () => {},
};

STORES.set("memory", () => () => bucketStore);
