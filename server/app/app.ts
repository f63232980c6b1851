/** The routes of the HTTP API. */
import { Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { z } from "zod";
import type { Engine, Log, LogFields, Session } from "../../runtime/engine.ts";
import { answerConfluentErrors, isConfluentPath } from "../confluent/errors.ts";
import { serveConfluent } from "../confluent/routes.ts";
import { serveConsole } from "../console/routes.ts";
import { answerGatewayErrors, isGatewayPath } from "../gateway/errors.ts";
import { serveGateway } from "../gateway/routes.ts";
import { limitBodies } from "../http/body.ts";
import { answerErrors } from "../http/errors.ts";
import { anyUser, identifyCaller, isLoopback, loopbackHostOnly, sameOriginOnly } from "../http/guards.ts";
import { described } from "../http/openapi.ts";
import { APPLY_ROUTE, applyFiles } from "../http/routes/apply.ts";
import { CHANGES_ROUTE, sendChanges } from "../http/routes/changes.ts";
import { createTable, INGEST_ROUTE, ingestRows, NEW_TABLE_ROUTE } from "../http/routes/ingest.ts";
import { Monitoring } from "../http/routes/monitoring.ts";
import { COMPLETION_ROUTE, completeSql, REPEAT_ROUTE, repeatQuery, runSql, SQL_ROUTE } from "../http/routes/sql.ts";
import { Sessions } from "../http/sessions.ts";

export interface AppOptions {
  /** The address that the server listens on. */
  readonly host: string;
  /** On loopback too. Any other address always does. */
  readonly requireToken?: boolean;
  readonly log: Log;
  readonly logRequest?: (fields: LogFields) => void;
}

export function createApp(engine: Engine, { host, requireToken, log, logRequest }: AppOptions): Hono {
  const app = new Hono({ strict: false });
  const monitoring = new Monitoring(logRequest);
  app.use(monitoring.observe);
  const requiresToken = requireToken || !isLoopback(host);
  if (!requiresToken) app.use(loopbackHostOnly);
  app.use(sameOriginOnly, identifyCaller(engine, requiresToken), limitBodies);
  monitoring.addRoutes(app);
  addRoutes(app, log);
  refuseTheRest(app);
  app.onError((error, context) => {
    const { path } = context.req;
    const answering = isConfluentPath(path)
      ? answerConfluentErrors
      : isGatewayPath(path)
        ? answerGatewayErrors
        : answerErrors;
    return answering(log)(error, context);
  });
  return app;
}

/** No engine is in reach here but the caller's, in the context. */
function addRoutes(app: Hono, log: Log): void {
  const sessions = new Sessions<Session>();
  serveConsole(app);
  serveGateway(app, log);
  serveConfluent(app);
  app.post("/sql", anyUser, described(SQL_ROUTE), (context) => runSql(context, log));
  app.post("/complete", anyUser, described(COMPLETION_ROUTE), (context) =>
    completeSql(context, context.var.engine.session()),
  );
  app.post("/apply", anyUser, described(APPLY_ROUTE), applyFiles);
  const opening = { summary: "Opens a session, in which USE and SET last", answer: z.object({ id: z.string() }) };
  app.post("/sessions", anyUser, described({ ...opening, status: 201 }), (context) => {
    const { engine } = context.var;
    return context.json({ id: sessions.open(engine, engine.session()) }, 201);
  });
  app.post("/sessions/:id/sql", anyUser, described(SQL_ROUTE), (context) =>
    runSql(context, log, sessions.use(context.var.engine.user, context.req.param("id"))),
  );
  app.get("/sessions/:id/results/:number", anyUser, described(REPEAT_ROUTE), (context) =>
    repeatQuery(
      context,
      log,
      sessions.use(context.var.engine.user, context.req.param("id")),
      context.req.param("number"),
    ),
  );
  app.post("/sessions/:id/complete", anyUser, described(COMPLETION_ROUTE), (context) =>
    completeSql(context, sessions.use(context.var.engine.user, context.req.param("id"))),
  );
  app.delete("/sessions/:id", anyUser, described({ summary: "Closes a session" }), (context) => {
    sessions.close(context.var.engine.user, context.req.param("id"));
    return context.body(null, 204);
  });
  app.get("/tables/:name/changes", anyUser, described(CHANGES_ROUTE), (context) =>
    sendChanges(context, context.req.param("name"), log),
  );
  app.post("/tables/:name", anyUser, described(NEW_TABLE_ROUTE), (context) =>
    createTable(context, context.req.param("name")),
  );
  app.post("/tables/:name/rows", anyUser, described(INGEST_ROUTE), (context) =>
    ingestRows(context, context.req.param("name")),
  );
}

/** Each once, though Hono lists a route for every one of its handlers. */
export function routesOf(app: Hono): { readonly method: string; readonly path: string }[] {
  const routes = app.routes.filter(({ method }) => method !== "ALL");
  return [...new Map(routes.map(({ method, path }) => [`${method} ${path}`, { method, path }])).values()];
}

function refuseTheRest(app: Hono): void {
  const routes = routesOf(app);
  for (const [path, handled] of Map.groupBy(routes, (route) => route.path)) {
    const allowed = handled.map(({ method }) => method).join(", ");
    app.all(path, (context) => {
      context.header("Allow", allowed);
      throw new HTTPException(405, { message: `${context.req.path} takes ${allowed}, not ${context.req.method}.` });
    });
  }
  const own = routes.flatMap(({ method, path }) =>
    isGatewayPath(path) || isConfluentPath(path) ? [] : `${method} ${path}`,
  );
  const known = `${own.join(", ")}, Flink's under /v1 to /v3, and Confluent's under /sql/v1`;
  app.all("*", ({ req: request }) => {
    throw new HTTPException(404, { message: `There is no route ${request.path}. The routes are: ${known}.` });
  });
}
