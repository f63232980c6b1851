/** The routes by which a server is watched, and the account that it keeps of requests. */
import type { Hono, MiddlewareHandler } from "hono";
import { matchedRoutes } from "hono/route";
import { z } from "zod";
import type { LogFields } from "../../../runtime/engine.ts";
import { anyone } from "../guards.ts";
import { described, openApiOf } from "../openapi.ts";
import type { Metrics } from "./metrics.ts";

export class Monitoring {
  /** From the first scrape on, which spares any other server the library's start. */
  #metrics: Metrics | undefined;

  constructor(private readonly logRequest?: (fields: LogFields) => void) {}

  /** By route and not by path: a path may hold a session's id, and would let a caller make new series. */
  readonly observe: MiddlewareHandler = async (context, next) => {
    const startedMs = performance.now();
    await next();
    const ms = performance.now() - startedMs;
    const found = matchedRoutes(context).findLast(({ method }) => method !== "ALL");
    const request = { method: found?.method ?? "-", route: found?.path ?? "-", status: context.res.status };
    this.#metrics?.requests.observe(request, ms / 1000);
    this.logRequest?.({ ...request, ms: Math.round(ms), user: context.get("engine")?.user ?? "-" });
  };

  addRoutes(app: Hono): void {
    const health = described({
      summary: "Whether statements are accepted",
      answer: z.object({ status: z.literal("ok") }),
    });
    app.get("/health", anyone, health, (context) => context.json({ status: "ok" }));

    const metrics = described({ summary: "Prometheus metrics", answer: { "text/plain": null } });
    app.get("/metrics", metrics, async (context) => {
      const { Metrics } = await import("./metrics.ts");
      this.#metrics ??= new Metrics();
      return this.#metrics.answer(context);
    });

    const api = described({ summary: "This description", answer: z.looseObject({}) });
    app.get("/openapi.json", anyone, api, (context) => context.json(openApiOf(app)));
  }
}
