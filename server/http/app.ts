/** The routes of the HTTP API. */
import { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import type { Engine } from "../../runtime/engine.ts";
import { applyFiles } from "./apply.ts";
import { bytesBody } from "./body.ts";
import { answerErrors, type Log } from "./errors.ts";
import { isLoopback, loopbackHostOnly, sameOriginOnly } from "./guards.ts";
import { Sessions } from "./sessions.ts";
import { runSql } from "./sql.ts";

export interface AppOptions {
  /** The address that the server listens on. */
  readonly host: string;
  readonly maxBodyBytes: number;
  readonly log: Log;
}

export function createApp(engine: Engine, { host, maxBodyBytes, log }: AppOptions): Hono {
  const app = new Hono({ strict: false });
  const sessions = new Sessions(engine);
  if (isLoopback(host)) app.use(loopbackHostOnly);
  app.use(sameOriginOnly, (context, next) => {
    context.set("maxBodyBytes", maxBodyBytes);
    return next();
  });

  app.get("/health", (context) => context.json({ status: "ok" }));
  app.post("/sql", (context) => runSql(context, engine.session(), log));
  app.post("/apply", (context) => applyFiles(context, engine));
  app.post("/sessions", (context) => context.json({ id: sessions.open() }, 201));
  app.post("/sessions/:id/sql", (context) => runSql(context, sessions.use(context.req.param("id")), log));
  app.delete("/sessions/:id", (context) => {
    sessions.close(context.req.param("id"));
    return context.body(null, 204);
  });
  app.post("/tables/:name/rows", async (context) => {
    const { req: request } = context;
    const rows = await engine.ingest(request.param("name"), await bytesBody(context), {
      contentType: request.header("Content-Type") ?? "",
      idempotencyKey: request.header("Idempotency-Key") || undefined,
    });
    return context.json({ rows });
  });

  refuseTheRest(app);
  app.onError(answerErrors(log));
  return app;
}

function refuseTheRest(app: Hono): void {
  const routes = app.routes.filter(({ method }) => method !== "ALL");
  for (const [path, handled] of Map.groupBy(routes, (route) => route.path)) {
    const allowed = handled.map(({ method }) => method).join(", ");
    app.all(path, (context) => {
      context.header("Allow", allowed);
      throw new HTTPException(405, { message: `${context.req.path} takes ${allowed}, not ${context.req.method}.` });
    });
  }
  const known = routes.map(({ method, path }) => `${method} ${path}`).join(", ");
  app.all("*", ({ req: request }) => {
    throw new HTTPException(404, { message: `There is no route ${request.path}. The routes are: ${known}.` });
  });
}
