/** It listens with `node:http`, as `Bun.serve` drops the body of a GET, in which Flink's clients ask for completion. */
import { once } from "node:events";
import { createServer, type Server, type ServerOptions } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { type AddressInfo, isIPv6 } from "node:net";
import { getRequestListener } from "@hono/node-server";
import type { Hono } from "hono";
import { type Engine, limit } from "../../runtime/engine.ts";
import { LIMITS } from "../http/limits.ts";
import { type Certificate, listenOn } from "../http/ports.ts";
import { settlesWithin } from "../http/waiting.ts";
import { type AppOptions, createApp } from "./app.ts";

export interface ListenerOptions {
  readonly tls?: Certificate;
  /** The adapter's faster `Request` and `Response` replace the global ones, and Bun's own functions refuse them. */
  readonly hasUserCode?: boolean;
}

/** An upload, a FLUSH or a query may take as long as it needs, and a client may keep its connection. Only headers must hurry. */
function timeouts(): ServerOptions {
  const headersTimeout = limit("header-time");
  return { requestTimeout: 0, keepAliveTimeout: 0, headersTimeout, connectionsCheckingInterval: headersTimeout };
}

/** Holds a port, and answers 503 on it until it is told to serve an engine. */
export class Listener implements AsyncDisposable {
  readonly #server: Server;
  #answer: Hono["fetch"] = () =>
    Response.json({ error: { message: "The server is starting." } }, { status: 503, headers: { "Retry-After": "1" } });

  private constructor(
    private readonly host: string,
    private readonly options: ListenerOptions,
  ) {
    const { tls, hasUserCode } = options;
    const handle = getRequestListener((request, bindings) => this.#answer(request, bindings), {
      hostname: "localhost",
      overrideGlobalObjects: !hasUserCode,
    });
    this.#server = tls ? createSecureServer({ ...timeouts(), ...tls }, handle) : createServer(timeouts(), handle);
  }

  /** Port 0 is any free port. */
  static async open(host: string, port: number, options: ListenerOptions = {}): Promise<Listener> {
    const listener = new Listener(host, options);
    await listenOn(listener.#server, host, port, "--port");
    return listener;
  }

  get url(): string {
    const { port } = this.#server.address() as AddressInfo;
    const scheme = this.options.tls ? "https" : "http";
    return new URL(`${scheme}://${isIPv6(this.host) ? `[${this.host}]` : this.host}:${port}`).origin;
  }

  serve(engine: Engine, options: Omit<AppOptions, "host">): void {
    this.#answer = createApp(engine, { ...options, host: this.host }).fetch;
  }

  /** Takes no more requests, and cancels those that do not end soon. */
  async [Symbol.asyncDispose](): Promise<void> {
    await settlesWithin(once(this.#server.close(), "close"), LIMITS.drainMs);
    this.#server.closeAllConnections();
  }
}
