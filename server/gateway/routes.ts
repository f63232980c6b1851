/** Flink's SQL Gateway REST API. Each version has the routes of the one before. */
import type { Context, Hono } from "hono";
import type { ZodType } from "zod";
import type { Log } from "../../runtime/engine.ts";
import { jsonBody } from "../http/body.ts";
import { anyUser } from "../http/guards.ts";
import { described, type RouteDescription } from "../http/openapi.ts";
import { Gateway, withoutEffect } from "./gateway.ts";
import { Workflows } from "./scheduler.ts";
import * as Bodies from "./schemas.ts";

/** A client that does not know a listed version fails, and none needs V4. */
const VERSIONS = [1, 2, 3];
/** The release whose protocol and SQL these are, which is what a client wants to know. */
const INFO = { productName: "mtbin", version: "2.2.0" };

const SESSION = "/sessions/:session";
const OPERATION = `${SESSION}/operations/:operation`;
const SCHEDULER = "/workflow/embedded-scheduler";

interface Route<Body> extends RouteDescription {
  readonly since?: number;
  readonly isForAdmins?: boolean;
  readonly body?: ZodType<Body>;
}

type Handler<Body> = (context: Context, body: Body, version: number) => object | Promise<object>;
type AddRoute = <Body>(method: string, path: string, route: Route<Body>, handle: Handler<Body>) => void;

export function serveGateway(app: Hono, log: Log): void {
  const add: AddRoute = (method, path, route, handle) => {
    for (const version of VERSIONS.slice((route.since ?? 1) - 1)) {
      const full = `/v${version}${path}`;
      if (!route.isForAdmins) app.on(method, full, anyUser);
      app.on(method, full, described({ ...route, error: Bodies.Errors }), async (context) => {
        const body = route.body && (await jsonBody(context, route.body, {}));
        const answer = await handle(context, body as Parameters<typeof handle>[1], version);
        return answer instanceof Response ? answer : context.json(answer);
      });
    }
  };
  const gateway = new Gateway(log);
  add("GET", "/info", { summary: "Names the server", answer: Bodies.Info }, () => INFO);
  add("GET", "/api_versions", { summary: "Lists the versions of the protocol", answer: Bodies.Versions }, () => ({
    versions: VERSIONS.map((version) => `V${version}`),
  }));
  addSessionRoutes(add, gateway);
  addOperationRoutes(add, gateway);
  addSchedulerRoutes(add, gateway, new Workflows(log));
}

function addSessionRoutes(add: AddRoute, gateway: Gateway): void {
  const opening = { summary: "Opens a session", body: Bodies.OpenSession, answer: Bodies.SessionHandle };
  add("POST", "/sessions", opening, (context, body) => gateway.open(context, body));
  add("GET", SESSION, { summary: "Gives a session's settings", answer: Bodies.Properties }, async (context) => ({
    properties: await gateway.session(context).properties(),
  }));
  add("DELETE", SESSION, { summary: "Closes a session", answer: Bodies.Status }, (context) => gateway.close(context));
  add("POST", `${SESSION}/heartbeat`, { summary: "Keeps a session open", answer: Bodies.Nothing }, (context) => {
    gateway.session(context);
    return {};
  });
  const configuring = {
    since: 2,
    summary: "Runs a SET, a USE or DDL",
    body: Bodies.Configuration,
    answer: Bodies.Nothing,
  };
  add("POST", `${SESSION}/configure-session`, configuring, (context, body) => gateway.configure(context, body));
  const completing = { since: 2, summary: "Completes a statement", body: Bodies.Completion, answer: Bodies.Candidates };
  // Flink has only GET, whose body many HTTP clients cannot send.
  for (const method of ["GET", "POST"]) {
    add(method, `${SESSION}/complete-statement`, completing, (context, body) => gateway.complete(context, body));
  }
}

function addOperationRoutes(add: AddRoute, gateway: Gateway): void {
  const executing = { summary: "Starts a statement", body: Bodies.Statement, answer: Bodies.OperationHandle };
  add("POST", `${SESSION}/statements`, executing, (context, body) => gateway.execute(context, body));
  const refreshing = { since: 3, summary: "Starts a refresh", body: Bodies.Refresh, answer: Bodies.OperationHandle };
  add("POST", `${SESSION}/materialized-tables/:table/refresh`, refreshing, (context, body) =>
    gateway.refresh(context, body),
  );

  const answer = Bodies.Status;
  add("GET", `${OPERATION}/status`, { summary: "Gives an operation's status", answer }, (context) => ({
    status: gateway.operation(context).status,
  }));
  add("POST", `${OPERATION}/cancel`, { summary: "Cancels an operation", answer }, (context) => {
    const operation = gateway.operation(context);
    operation.cancel();
    return { status: operation.status };
  });
  add("DELETE", `${OPERATION}/close`, { summary: "Ends and forgets an operation", answer }, (context) => {
    gateway.session(context).closeOperation(context.req.param("operation") ?? "");
    return { status: "CLOSED" };
  });
  const query = { rowFormat: "JSON or, from v2 on, PLAIN_TEXT" };
  const fetching = { summary: "Gives a page of a result", query, answer: Bodies.ResultPage };
  add("GET", `${OPERATION}/result/:token`, fetching, (context, _, version) => gateway.fetch(context, version));
}

function addSchedulerRoutes(add: AddRoute, gateway: Gateway, workflows: Workflows): void {
  const route = <Body>(summary: string, body: ZodType<Body>, answer: ZodType = Bodies.Nothing): Route<Body> => ({
    since: 3,
    isForAdmins: true,
    summary,
    body,
    answer,
  });
  const done = (context: Context, work: () => Promise<void>): Promise<object> =>
    gateway.attempt(context, work).then(() => ({}));

  add(
    "POST",
    `${SCHEDULER}/create`,
    route("Schedules refreshes", Bodies.NewWorkflow, Bodies.Workflow),
    (context, body) => {
      const { materializedTableIdentifier: table, cronExpression, initConfig, restEndpointUrl } = body;
      const isElsewhere = restEndpointUrl && URL.parse(restEndpointUrl)?.host !== context.req.header("Host");
      const elsewhere = isElsewhere
        ? ["restEndpointUrl has no effect here: a tick refreshes this server's table."]
        : [];
      gateway.warn(context, [...elsewhere, ...withoutEffect(body.executionConfig)]);
      return gateway.attempt(context, () => workflows.create(context.var.engine, table, cronExpression, initConfig));
    },
  );
  add("POST", `${SCHEDULER}/suspend`, route("Suspends a workflow", Bodies.Workflow), (context, key) =>
    done(context, () => workflows.suspend(context.var.engine, key)),
  );
  add("POST", `${SCHEDULER}/resume`, route("Resumes a workflow", Bodies.Resumption), (context, body) => {
    gateway.warn(context, withoutEffect(body.dynamicOptions));
    return done(context, () => workflows.resume(context.var.engine, body));
  });
  add("DELETE", `${SCHEDULER}/delete`, route("Deletes a workflow", Bodies.Workflow), (context, key) =>
    done(context, () => workflows.delete(context.var.engine, key)),
  );
}
