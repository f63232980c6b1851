/**
 * S3, on Bun's client. That client lists, uploads in parts and signs. It cannot make a request conditional, stop one, or
 * tell one status from another, so the requests for a single object are sent to the addresses that it has signed.
 */
import { Readable } from "node:stream";
import { S3Client } from "bun";
import { UserError } from "../../../core/errors.ts";
import type { OptionReader } from "../../../core/option-reader.ts";
import { newId } from "../../system/ids.ts";
import { bucketPath, bucketStore } from "./bucket.ts";
import type { BucketClient, Contents, Page, PageQuery, Range } from "./bucket-client.ts";
import type { OpenStore, Stamp } from "./object-store.ts";
import { type Attempt, S3Failure, withRetries } from "./s3-requests.ts";
import { checkBucketName, type S3Settings, s3SettingsOf } from "./s3-settings.ts";

/** A larger object is uploaded in parts of this size, or of the size that keeps them within S3's count. */
const PART_BYTES = 16 << 20;
const MOST_PARTS = 10_000;
const PARALLEL_PARTS = 4;
/** S3 allows its clients' clocks to be this far off. */
const SIGNATURE_SECONDS = 900;

/** The endpoints that this thread has seen refuse to create an object twice. */
const provenEndpoints = new Set<string>();

export function configureS3Store(path: string, options: OptionReader): OpenStore {
  checkBucketName(partsOf(path).bucket);
  bucketPath(path);
  const settings = s3SettingsOf(options);
  return ({ clock }) => ({
    ...bucketStore(new S3(settings), clock),
    // Hadoop and Flink have their own schemes for the same buckets.
    resolve: (given) => bucketPath(given).replace(/^s3[ap]:/, "s3:"),
  });
}

/** One try at a request about one key. */
interface Call extends Attempt {
  readonly client: S3Client;
  readonly key: string;
  /** It throws unless the request succeeds, or ends with one of the `expected` statuses. */
  send(method: Method, request?: RequestInit, ...expected: number[]): Promise<Response>;
}

type Method = "GET" | "HEAD" | "PUT" | "DELETE";

class S3 implements BucketClient {
  readonly #buckets = new Map<string, { client: S3Client; endpoint: string }>();

  constructor(private readonly settings: S3Settings) {}

  head(path: string): Promise<Stamp | undefined> {
    return this.#call("reach", path, async ({ send }) => {
      const { ok, headers } = await send("HEAD", {}, 404);
      if (!ok) return undefined;
      return stampOf(Number(headers.get("content-length")), headers.get("last-modified"), headers.get("etag"));
    });
  }

  get(path: string, range?: Range): Promise<Uint8Array | undefined> {
    const headers = new Headers();
    if (range) headers.set("range", `bytes=${range.start}-${Number.isFinite(range.end) ? range.end - 1 : ""}`);
    if (range?.version?.fileId) headers.set("if-match", `"${range.version.fileId}"`);
    return this.#call("read", path, async ({ send, expect }) => {
      const response = await send("GET", { headers }, 404, 412, 416);
      expect(Number(response.headers.get("content-length")));
      if (response.ok) {
        const bytes = await response.bytes();
        // A server may answer a range with all of the object.
        return range && response.status === 200 ? bytes.subarray(range.start, range.end) : bytes;
      }
      const failure = await S3Failure.of(response);
      if (response.status === 404 && failure.code !== "NoSuchKey") throw failure;
      return response.status === 416 ? new Uint8Array() : undefined;
    });
  }

  async put(path: string, { size, parts }: Contents): Promise<void> {
    if (size <= PART_BYTES) {
      const all = await Array.fromAsync(parts());
      await this.#call("write to", path, (call) => putWhole(call, all.length === 1 ? all[0] : Buffer.concat(all)));
      return;
    }
    const partSize = Math.max(PART_BYTES, Math.ceil(size / MOST_PARTS));
    await this.#call("write to", path, ({ client, key, expect }) => {
      expect(size);
      const stream = Readable.toWeb(Readable.from(parts())) as unknown as ReadableStream;
      // If the stream or a part fails, the client aborts the upload.
      return client.write(key, new Response(stream), { partSize, queueSize: PARALLEL_PARTS });
    });
  }

  async putIfAbsent(path: string, bytes: Uint8Array): Promise<boolean> {
    if (bytes.length > 0) await this.#proveConditions(path);
    return this.#putIfAbsent(path, bytes);
  }

  async #putIfAbsent(path: string, bytes: Uint8Array): Promise<boolean> {
    const outcome = await this.#call("write to", path, async (call) => {
      const { ok } = await putWhole(call, bytes, { "if-none-match": "*" }, 412);
      return ok || (call.isRepeated && "in doubt");
    });
    if (outcome !== "in doubt") return outcome;
    // The object may be that of our own earlier try, whose answer was lost.
    const found = await this.get(path);
    return found !== undefined && Buffer.compare(found, bytes) === 0;
  }

  /** Some servers ignore the condition and replace the object, which would silently lose another writer's commit. */
  async #proveConditions(beside: string): Promise<void> {
    const { endpoint } = this.#bucket(partsOf(beside).bucket);
    if (provenEndpoints.has(endpoint)) return;
    const path = beside.replace(/[^/]*$/, `.${newId()}`);
    await this.#putIfAbsent(path, Uint8Array.of(1));
    const isReplaced = await this.#putIfAbsent(path, Uint8Array.of(2));
    await this.delete(path);
    if (isReplaced) {
      throw new UserError(
        `Cannot write to '${beside}': ${endpoint} ignores 'If-None-Match', which keeps writers apart. Upgrade it.`,
      );
    }
    provenEndpoints.add(endpoint);
  }

  async delete(path: string): Promise<void> {
    await this.#call("remove", path, ({ send }) => send("DELETE", {}, 404));
  }

  list(path: string, { isShallow, most, after, token }: PageQuery): Promise<Page> {
    return this.#call("list", path, async ({ client, key: prefix }) => {
      const {
        contents = [],
        commonPrefixes = [],
        isTruncated,
        nextContinuationToken,
      } = await client.list({
        prefix,
        delimiter: isShallow ? "/" : undefined,
        maxKeys: most,
        startAfter: after === undefined ? undefined : prefix + after,
        continuationToken: token,
      });
      if (isTruncated && !nextContinuationToken) throw new Error("its listing breaks off");
      return {
        objects: contents.map(({ key, size = 0, lastModified, eTag }) => ({
          name: key.slice(prefix.length),
          ...stampOf(size, lastModified, eTag),
        })),
        folders: commonPrefixes.map((folder) => folder.prefix.slice(prefix.length, -1)),
        next: isTruncated ? nextContinuationToken : undefined,
      };
    });
  }

  async #call<T>(verb: string, path: string, request: (call: Call) => Promise<T>): Promise<T> {
    // The client would take another key for one that no address can name.
    bucketPath(path);
    const { bucket, key } = partsOf(path);
    const { client, endpoint } = this.#bucket(bucket);
    return withRetries(`${verb} '${path}' at ${endpoint}`, (attempt) => {
      const send: Call["send"] = async (method, init, ...expected) => {
        const url = client.presign(key, { method, expiresIn: SIGNATURE_SECONDS });
        const headers = new Headers(init?.headers);
        // Sizes and ranges are those of the bytes as they are stored.
        headers.set("accept-encoding", "identity");
        const { signal } = attempt;
        const response = await fetch(url, { ...init, method, headers, signal, redirect: "manual", decompress: false });
        if (response.ok || expected.includes(response.status)) return response;
        throw await S3Failure.of(response);
      };
      return request({ ...attempt, client, key, send });
    });
  }

  #bucket(name: string): { client: S3Client; endpoint: string } {
    return this.#buckets.getOrInsertComputed(name, () => {
      checkBucketName(name);
      const options = this.settings(name);
      return { client: new S3Client(options), endpoint: options.endpoint };
    });
  }
}

function putWhole({ send, expect }: Call, bytes: Uint8Array, headers = {}, ...expected: number[]): Promise<Response> {
  expect(bytes.length);
  return send("PUT", { body: bytes as Uint8Array<ArrayBuffer>, headers }, ...expected);
}

function partsOf(path: string): { bucket: string; key: string } {
  const [, bucket = "", key = ""] = /^[^/]+\/\/([^/]*)\/?(.*)$/s.exec(path) ?? [];
  return { bucket, key };
}

/** A listing may give the time more finely than a header can. */
function stampOf(size: number, modified: string | null | undefined, etag: string | null | undefined): Stamp {
  const modifiedMs = 1000 * Math.floor(Date.parse(modified ?? "") / 1000) || 0;
  return { size, modifiedMs, changedMs: modifiedMs, fileId: etag?.replace(/^W\/|"/g, "") ?? "" };
}
