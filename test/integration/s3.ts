/** A real S3 for the tests of one file, on a free port, with a bucket for each test and a proxy that can fail. */
import { afterAll, beforeAll, onTestFinished } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePortRange, HOST } from "../../scripts/java.ts";
import { clientOf, createBucket, environmentOf, optionsOf, startS3, stopS3 } from "../../scripts/s3-server.ts";

/** Call it at the top of a test file. */
export function useS3() {
  const server = { directory: mkdtempSync(join(tmpdir(), "mtbin-s3-")), port: freePortRange(1) };
  beforeAll(() => startS3(server), 240_000);
  afterAll(async () => {
    await stopS3(server, "SIGKILL");
    rmSync(server.directory, { recursive: true, force: true });
  }, 60_000);
  return server;
}

/** A new, empty bucket. Its `options` and `env` lead through the proxy if one is given, and its `client` never does. */
export function newBucket(server, proxy = server) {
  const name = `test-${crypto.randomUUID().slice(0, 8)}`;
  createBucket(server, name);
  const client = clientOf(server, name);
  const options = optionsOf(proxy);
  return {
    name,
    url: `s3://${name}`,
    client,
    options,
    /** The options, to go inside a WITH clause. */
    sql: Object.entries(options)
      .map(([key, value]) => `'${key}' = '${value}'`)
      .join(", "),
    env: environmentOf(proxy),
    async keys(prefix = "") {
      const keys = [];
      let continuationToken: string | undefined;
      do {
        const { contents = [], nextContinuationToken } = await client.list({ prefix, continuationToken });
        keys.push(...contents.map(({ key }) => key));
        continuationToken = nextContinuationToken;
      } while (continuationToken);
      return keys;
    },
  };
}

export const slowDown = () =>
  new Response("<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>", {
    status: 503,
  });

export const accessDenied = () =>
  new Response("<Error><Code>AccessDenied</Code><Message>Access Denied.</Message></Error>", { status: 403 });

/** It stands before the server until the test ends, and notes each request. */
export class S3Proxy {
  readonly port = freePortRange(1);
  requests: { method: string; url: URL }[] = [];
  bytesSent = 0;
  /** Set it to answer in the server's place, as `slowDown` does. `forward` passes the request on. */
  intercept: ((request: Request, forward: () => Promise<Response>) => Response | Promise<Response>) | undefined;
  #listener;

  constructor(private readonly server) {
    this.up();
    onTestFinished(() => this.down());
  }

  /** Connections are refused until `up`. */
  async down() {
    await this.#listener?.stop(true);
    this.#listener = undefined;
  }

  up() {
    this.intercept = undefined;
    this.#listener ??= Bun.serve({
      hostname: HOST,
      port: this.port,
      idleTimeout: 0,
      fetch: async (request) => {
        this.requests.push({ method: request.method, url: new URL(request.url) });
        const body = request.body && (await request.bytes());
        const forward = () => this.#forward(request, body);
        return this.intercept?.(request, forward) ?? forward();
      },
    });
  }

  /** The Host header stays, as the signature covers it. */
  async #forward({ url, method, headers }, body) {
    const target = url.replace(`:${this.port}/`, `:${this.server.port}/`);
    const response = await fetch(target, { method, headers, body, decompress: false, proxy: false });
    const bytes = method === "HEAD" ? null : await response.bytes();
    this.bytesSent += bytes?.length ?? 0;
    return new Response(bytes?.length ? bytes : null, response);
  }
}
