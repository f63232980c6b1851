/** The API's description, made from the routes that the app really has and from the schemas that check their bodies. */
import type { Hono, MiddlewareHandler } from "hono";
import { findTargetHandler } from "hono/utils/handler";
import { type ZodType, z } from "zod";
import { version } from "../../package.json";
import { anyone, anyUser } from "./guards.ts";
import { ErrorAnswer } from "./schemas.ts";

/** By media type. Null is for a form that has no JSON schema. */
type Forms = Readonly<Record<string, ZodType | null>>;

export interface RouteDescription {
  readonly summary: string;
  /** A bare schema is JSON. */
  readonly body?: ZodType | Forms;
  readonly answer?: ZodType | Forms;
  /** The body of a refusal or a fault, where it is not the usual one. */
  readonly error?: ZodType;
  /** Of a success. By default 200, or 204 with no `answer`. */
  readonly status?: number;
  /** What each optional parameter does. */
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
}

const descriptions = new WeakMap<object, RouteDescription>();

/** Marks a route with what `/openapi.json` says of it. */
export function described(description: RouteDescription): MiddlewareHandler {
  const mark: MiddlewareHandler = (_context, next) => next();
  descriptions.set(mark, description);
  return mark;
}

export function openApiOf(app: Hono): object {
  const paths: Record<string, Record<string, object>> = {};
  const routes = app.routes.map((route) => ({ ...route, handler: findTargetHandler(route.handler) }));
  for (const { method, path, handler } of routes) {
    const description = descriptions.get(handler);
    if (!description) continue;
    const marks = routes.filter((other) => covers(other, method, path)).map((other) => other.handler);
    const template = path.replace(/:(\w+)(\{.*?\})?/g, "{$1}");
    paths[template] = { ...paths[template], [method.toLowerCase()]: operationOf(template, description, marks) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "mtbin", version },
    paths,
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer", description: "Needed unless on loopback." } },
      responses: { error: errorResponse(ErrorAnswer) },
    },
  };
}

function covers(route: { readonly method: string; readonly path: string }, method: string, path: string): boolean {
  if (route.method !== method && route.method !== "ALL") return false;
  return route.path.endsWith("*") ? path.startsWith(route.path.slice(0, -1)) : route.path === path;
}

function operationOf(template: string, description: RouteDescription, marks: readonly unknown[]): object {
  const { summary, body, answer, error, status = answer ? 200 : 204, query = {}, headers = {} } = description;
  const schema = { type: "string" };
  const optional = (place: string, named: Readonly<Record<string, string>>): object[] =>
    Object.entries(named).map(([name, text]) => ({ name, in: place, description: text, schema }));
  const inPath = [...template.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: "path", required: true, schema }));
  return {
    summary,
    description: marks.includes(anyone) || marks.includes(anyUser) ? undefined : "For admins.",
    security: marks.includes(anyone) ? [] : [{ token: [] }, {}],
    parameters: [...inPath, ...optional("query", query), ...optional("header", headers)],
    requestBody: body && { content: contentOf(body) },
    responses: {
      [status]: { description: "Success", content: answer && contentOf(answer) },
      default: error ? errorResponse(error) : { $ref: "#/components/responses/error" },
    },
  };
}

function errorResponse(schema: ZodType): object {
  return { description: "A refusal, or a fault", content: contentOf(schema) };
}

function contentOf(given: ZodType | Forms): object {
  const forms = given instanceof z.ZodType ? { "application/json": given } : given;
  const media = (schema: ZodType | null): object =>
    schema ? { schema: z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }) } : {};
  return Object.fromEntries(Object.entries(forms).map(([type, schema]) => [type, media(schema)]));
}
