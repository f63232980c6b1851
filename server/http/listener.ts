import type { Server } from "bun";
import { type Engine, messageOf, UserError } from "../../runtime/engine.ts";
import { LIMITS } from "../limits.ts";
import { type AppOptions, createApp } from "./app.ts";

export class PortInUseError extends UserError {}

/** In PEM. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

/** Holds a port, and answers 503 on it until it is told to serve an engine. */
export class Listener implements AsyncDisposable {
  readonly #server: Server<undefined>;
  #answer: (request: Request) => Response | Promise<Response> = () =>
    Response.json({ error: { message: "The server is starting." } }, { status: 503, headers: { "Retry-After": "1" } });

  /** Port 0 is any free port. */
  constructor(
    private readonly host: string,
    port: number,
    tls?: Certificate,
  ) {
    try {
      this.#server = Bun.serve({
        hostname: host,
        port,
        tls,
        reusePort: false,
        development: false,
        // A FLUSH or a query may be silent for as long as it needs.
        idleTimeout: 0,
        // The app has the limit, as Bun's own refusal has no body to name it in.
        maxRequestBodySize: Number.MAX_SAFE_INTEGER,
        fetch: (request) => this.#answer(request),
      });
    } catch (error) {
      if ((error as { code?: string }).code === "EADDRINUSE") {
        throw new PortInUseError(
          `Port ${port} of ${host} is in use. Stop what listens there, or choose another --port.`,
        );
      }
      throw new UserError(`Cannot listen on port ${port} of ${host}: ${messageOf(error)}`);
    }
  }

  get url(): string {
    return this.#server.url.origin;
  }

  serve(engine: Engine, options: Omit<AppOptions, "host">): void {
    this.#answer = createApp(engine, { ...options, host: this.host }).fetch;
  }

  /** Takes no more requests, and cancels those that do not end soon. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.race([this.#server.stop(), Bun.sleep(LIMITS.drainMs)]);
    await this.#server.stop(true);
  }
}
