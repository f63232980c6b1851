/** What a request must pass before it reaches a route. */
import { isIPv4 } from "node:net";
import type { Context, MiddlewareHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import { matchedRoutes } from "hono/route";
import { findTargetHandler } from "hono/utils/handler";
import { DeniedError, type Engine, TOKEN_PREFIX } from "../../runtime/engine.ts";

declare module "hono" {
  interface ContextVariableMap {
    /** With the caller's rights. No route has any other. */
    engine: Engine;
  }
}

/** Marks a route that needs no token, and so gets no engine. A route with no mark is for admins. */
export const anyone: MiddlewareHandler = (_context, next) => next();

/** Marks a route that any user may call, as the engine checks their grants. */
export const anyUser: MiddlewareHandler = (_context, next) => next();

/** Gives the route its engine. Unless a token is required, a caller who sends none has all rights until a user exists. */
export function identifyCaller(engine: Engine, requiresToken: boolean): MiddlewareHandler {
  return (context, next) => {
    const routes = matchedRoutes(context);
    const marks = routes.map(({ handler }) => findTargetHandler(handler));
    if (marks.includes(anyone)) return next();
    const token = tokenIn(context.req.header("Authorization"));
    // A proxy may pass on credentials of its own.
    const needsToken = requiresToken || token?.startsWith(TOKEN_PREFIX);
    const caller = (token && engine.signIn(token)) || (needsToken ? undefined : engine.anonymous());
    if (!caller) throw unauthorized(context, token);
    if (caller.role === "admin" || marks.includes(anyUser)) context.set("engine", caller);
    // With no route for its method, the request goes on to a 404 or a 405.
    else if (routes.some(({ method }) => method !== "ALL")) {
      throw new DeniedError(`Only an admin may call ${context.req.method} ${context.req.path}.`);
    }
    return next();
  };
}

/** Terraform and Airflow send a login, whose password is the token. The token alone says who the user is. */
function tokenIn(authorization = ""): string | undefined {
  const [, scheme, credentials] = /^(Bearer|Basic) +(\S+)$/i.exec(authorization) ?? [];
  if (scheme?.toLowerCase() !== "basic") return credentials;
  return /:(.+)/s.exec(Buffer.from(credentials, "base64").toString())?.[1];
}

function unauthorized(context: Context, token: string | undefined): HTTPException {
  context.header("WWW-Authenticate", 'Bearer realm="mtbin"');
  const message =
    token === undefined
      ? "This server needs a token. Send it as `Authorization: Bearer TOKEN`, or give mtbin MTBIN_TOKEN. " +
        "An admin's is in the data directory's admin.token, or can be set with MTBIN_ADMIN_TOKEN at a start."
      : "The token is not known here. It may have been reset, or its user dropped.";
  return new HTTPException(401, { message });
}

export function isLoopback(host: string): boolean {
  return ["localhost", "::1", "[::1]"].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith("127."));
}

/** A web page whose own name has been pointed at this machine passes for same-origin, but its Host gives it away. */
export const loopbackHostOnly: MiddlewareHandler = (context, next) => {
  const host = context.req.header("Host");
  if (host === undefined || isLoopback(URL.parse(`http://${host}`)?.hostname ?? "")) return next();
  const message = `The Host '${host}' is refused: this server answers only to localhost and loopback addresses.`;
  throw new HTTPException(403, { message });
};

/** A browser lets any page send a POST here, and says in Origin which page it was. An image or a script has no Origin. */
export const sameOriginOnly: MiddlewareHandler = (context, next) => {
  const origin = context.req.header("Origin");
  context.header("X-Content-Type-Options", "nosniff");
  if (context.req.header("Sec-Fetch-Site")?.endsWith("-site") && context.req.header("Sec-Fetch-Dest") !== "document") {
    throw new HTTPException(403, { message: "Other sites may not use this server." });
  }
  if (origin === undefined || URL.parse(origin)?.host === context.req.header("Host")?.toLowerCase()) return next();
  throw new HTTPException(403, { message: `The Origin '${origin}' is refused: other sites may not use this server.` });
};
